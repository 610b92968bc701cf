"""A cell's mean slowness, and its patterns of one and two cycles around the compass.

Sources in one direction see the same errors, so each bin counts as one datum however full it is.
The 2-psi pattern is anisotropy. No rock gives a 1-psi pattern, which therefore shows a bias.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM
from sastrugi.inversion.eikonal.gradients import BINS, Binned
from sastrugi.inversion.grid import directions
from sastrugi.inversion.grid.cubed_sphere import Grid

# A cell needs this many directions, or its mean and the mean's error mean little.
FEWEST_BINS = 5
# With fewer, five terms would leave no misfit by which to know their errors.
_FEWEST_BINS_FOR_PATTERNS = 8
# A bin of n sources has the weight n / (n + this): a lone source is noisy, but many err alike.
_SOURCES_FOR_HALF_WEIGHT = 1
# Where directions are missing, the terms are held by a belief that they are within this size.
_LARGEST_PATTERN = 0.05
# No bin is better than this share, which keeps exact data from dividing by zero.
_LEAST_ERROR = 1e-4
# Patterns are averaged under a Gaussian of this standard deviation, in station spacings.
_SMOOTHING_SPACINGS = 0.7


class Pattern(NamedTuple):
    """By cell, in its own axes: the complex `values` of the velocity's pattern, and the mean of
    the squared size (`variances`) and of the square (`skews`) of their errors."""

    values: np.ndarray
    variances: np.ndarray
    skews: np.ndarray


class Means(NamedTuple):
    """(cells,): the mean log slowness and its error; NaN where there are too few directions."""

    logs: np.ndarray
    sigmas: np.ndarray


def bin_angles(grid: Grid) -> np.ndarray:
    """(cells, BINS): the middle of each bin, as an angle in the cell's own axes."""
    return directions.north_angles(grid)[:, None] - (np.arange(BINS) + 0.5) * 2 * np.pi / BINS


def means(binned: Binned, grid: Grid, fabric: np.ndarray | None = None) -> Means:
    """Over the directions, after the (cells,) `fabric` has been taken out."""
    weights, logs = _weights(binned), binned.logs
    if fabric is not None:
        logs = logs + (fabric.conj()[:, None] * np.exp(2j * bin_angles(grid))).real
    filled = (weights > 0).sum(axis=1)
    total = np.where(filled >= FEWEST_BINS, weights.sum(axis=1), np.nan)
    centres = (weights * logs).sum(axis=1) / total
    squares = (weights * (logs - centres[:, None]) ** 2).sum(axis=1) / total
    return Means(centres, np.sqrt(squares / np.maximum(filled - 1, 1)))


def patterns(binned: Binned, grid: Grid, spacing_km: float) -> tuple[Pattern, Pattern]:
    """Those of 1 psi and of 2 psi, each averaged with the cells around."""
    angles, weights = bin_angles(grid), _weights(binned)
    waves = [part(order * angles) for order in (1, 2) for part in (np.cos, np.sin)]
    design = np.stack([np.ones_like(angles), *waves], axis=-1)
    terms, filled = design.shape[-1], (weights > 0).sum(axis=1)
    gram = np.einsum("cb,cbi,cbj->cij", weights, design, design)
    pulls = np.einsum("cb,cbi->ci", -weights * binned.logs, design)  # of the velocity
    has_data = filled >= _FEWEST_BINS_FOR_PATTERNS
    gram[~has_data], pulls[~has_data] = np.eye(terms), 0
    misses = -binned.logs - np.einsum("cbi,ci->cb", design, _solved(np.linalg.pinv(gram), pulls))
    noise = (weights * misses**2).sum(axis=1) / np.maximum(filled - terms, 1) + _LEAST_ERROR**2
    # One cell's misfit is a poor estimate of its noise, and would give a few cells all the weight.
    nearby = gaussian_weights(grid, _SMOOTHING_SPACINGS * spacing_km) * has_data
    noise = (nearby @ noise + _LEAST_ERROR**3) / (nearby.sum(axis=1) + _LEAST_ERROR)
    belief = np.diag([0, *[_LARGEST_PATTERN**-2] * (terms - 1)])
    covariances = np.linalg.inv(gram / noise[:, None, None] + belief)
    fitted = _solved(covariances, pulls / noise[:, None])
    found = []
    for order, first in ((1, 1), (2, 3)):
        real, imaginary, mixed = (
            covariances[:, first + i, first + j] for i, j in ((0, 0), (1, 1), (0, 1))
        )
        own = Pattern(
            fitted[:, first] + 1j * fitted[:, first + 1],
            real + imaginary,
            real - imaginary + 2j * mixed,
        )
        found.append(_averaged(own, sparse.csr_array(nearby), grid, order, spacing_km))
    return found[0], found[1]


def patch_km2(spacing_km: float) -> float:
    """The area over which the averaged patterns share their errors."""
    return spacing_km**2 * (1 + 4 * np.pi * _SMOOTHING_SPACINGS**2)


def _weights(binned: Binned) -> np.ndarray:
    return np.asarray(binned.counts / (binned.counts + _SOURCES_FOR_HALF_WEIGHT))


def _solved(inverses: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("cij,cj->ci", inverses, pulls))


def gaussian_weights(grid: Grid, width_km: float) -> sparse.csr_array:
    """(cells, cells), out to two widths. On a fine grid, only some of the cells are drawn on."""
    step = max(1, int(width_km / grid.sphere.cell_km / 2))
    _, i, j = grid.sphere.indices(grid.cells)
    sampled = np.flatnonzero((i % step == 0) & (j % step == 0))
    width = width_km / EARTH_RADIUS_KM
    found = KDTree(grid.centres).sparse_distance_matrix(
        KDTree(grid.centres[sampled]), 2 * width, output_type="ndarray"
    )
    entries = np.exp(-0.5 * (found["v"] / width) ** 2), (found["i"], sampled[found["j"]])
    return sparse.csr_array(entries, (len(grid), len(grid)))


def _averaged(
    own: Pattern, nearby: sparse.csr_array, grid: Grid, order: int, spacing_km: float
) -> Pattern:
    """Cells within a spacing share their stations, so the error falls only by the area beyond."""
    weights = sparse.csr_array(nearby * (1 / own.variances))
    totals = weights.sum(axis=1)
    shares = sparse.csr_array(weights * (1 / np.where(totals > 0, totals, 1))[:, None])
    width_km = _SMOOTHING_SPACINGS * spacing_km
    independent = 1 + np.pi * width_km**2 / max(spacing_km, grid.sphere.cell_km) ** 2
    return Pattern(
        values=directions.carried(shares, grid, grid, order) @ own.values,
        variances=np.where(
            totals > 0, shares @ own.variances / independent, 2 * _LARGEST_PATTERN**2
        ),
        skews=directions.carried(shares, grid, grid, 2 * order) @ own.skews / independent,
    )
