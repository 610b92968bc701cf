"""What the posterior says of a fitted fabric: its errors, its evidence, and what leaks into it."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sastrugi.inversion.grid.directions import north_angles, real_form
from sastrugi.inversion.maps.anisotropy import FabricGrid
from sastrugi.inversion.maps.fast_axes import Columns, Fabrics
from sastrugi.inversion.maps.paths import Earth
from sastrugi.inversion.maps.problem import Linearised

# Twelve bins draw a cycle of 180 degrees well.
_BIN_DEG = 15
# A mean of fewer rays has no error to speak of.
_FEWEST_IN_BIN = 3


def leak(linear: Linearised, earth: Earth, grid: FabricGrid) -> np.ndarray:
    """(cells,): the fabric that is made of the isotropic map, sent without noise through the rays.

    Where rays cross a basin's edge from few directions, it passes for anisotropy.
    """
    isotropic = np.zeros(len(earth.vector))
    isotropic[: len(earth.anomalies)] = earth.anomalies - earth.level
    recovered = linear.solver.solve(linear.matrix.normal_times(isotropic))
    return grid.at_cells(recovered[-grid.unknowns :])


def evidence(linear: Linearised) -> float:
    """The logarithm of the Bayes factor for a fabric against none, under the same other scales.

    It is the prior's density at no fabric over the posterior's (Dickey 1971, Ann. Math. Stat. 42).
    """
    fabric = linear.solution.fabric
    picks = np.eye(
        len(linear.solution.vector), len(fabric), k=len(fabric) - len(linear.solution.vector)
    )
    covariance = linear.solver.solve(picks)[-len(fabric) :]
    prior = linear.problem.fabric_precision(linear.fit.logs)
    volume = prior.log_determinant + np.linalg.slogdet(covariance).logabsdet
    return float(volume + fabric @ np.linalg.solve(covariance, fabric)) / 2


def with_errors(linear: Linearised, earth: Earth, grid: FabricGrid, leaks: np.ndarray) -> Fabrics:
    """The solver's `spread` must have been taken."""
    cells = len(grid.cells)
    before = sparse.csr_array((2 * cells, len(earth.vector) - grid.unknowns))
    parts = sparse.csr_array(sparse.hstack([before, real_form(grid.onto_cells)], format="csr"))
    rows = [parts[:cells], parts[cells:], parts[:cells] + parts[cells:]]
    for matrix in rows:
        matrix.sort_indices()
    real, imaginary, both = map(linear.solver.leverages, rows)
    skews = real - imaginary + 1j * (both - real - imaginary)
    return Fabrics(grid.at_cells(earth.fabric), real + imaginary, skews, leaks)


def azimuth_bins(
    linear: Linearised,
    earth: Earth,
    grid: FabricGrid,
    turns: sparse.csr_array,
    is_wanted: np.ndarray,
) -> Columns:
    """For each wanted cell and direction: the fit there, with the mean residual of its rays.

    Rays that a 2-psi pattern suits lie about its curve, and others stand out.
    """
    rays, entries, count = linear.problem.rays, sparse.coo_array(turns), 180 // _BIN_DEG
    north = north_angles(grid.cells)
    azimuths_deg = np.degrees(north[entries.col] - np.angle(entries.data) / 2) % 180
    bins = entries.col * count + (azimuths_deg // _BIN_DEG).astype(int) % count
    weights = linear.row_weights[entries.row] ** 2 * is_wanted[entries.col]
    residuals = rays.residuals(earth)[entries.row]
    size = count * len(grid.cells)
    counts = np.bincount(bins, weights > 0, size)
    used = np.flatnonzero(counts >= _FEWEST_IN_BIN)
    total, first, second = (
        np.bincount(bins, weights * residuals**power, size)[used] for power in range(3)
    )
    means = first / total
    cells, middles_deg = used // count, (used % count + 0.5) * _BIN_DEG
    turned = np.exp(2j * (north[cells] - np.radians(middles_deg)))
    gains = (grid.at_cells(earth.fabric)[cells].conj() * turned).real
    velocities = np.exp(gains - means) / rays.slowness_s_km(earth)[cells]
    return {
        "cell": grid.cells.cells[cells],
        "azimuth_deg": middles_deg,
        "velocity_km_s": velocities,
        "sigma_km_s": velocities
        * np.sqrt((second / total - means**2).clip(0) / (counts[used] - 1)),
        "count": counts[used].astype(np.int64),
    }
