"""One map from the velocities of paths, by straight-ray travel-time tomography.

The model is each cell's slowness relative to the prior's, and a datum is a path's travel time
relative to the prior's. Both methods are then the same Gaussian problem with another prior.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from sastrugi.compute.earth.arcs import direction_sums
from sastrugi.errors import SastrugiError
from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.maps import weights
from sastrugi.inversion.maps.posterior import Posterior, draw, posterior, posterior_mean
from sastrugi.inversion.maps.priors import Matern, Prior
from sastrugi.inversion.maps.weights import Problem, Wanted

# Paths without a sigma start at this share of their velocity; the misfit then scales it.
_DEFAULT_SIGMA = 0.01
# An estimated sigma is sometimes far too small by chance, and one such path would rule the map.
_LEAST_SIGMA_SHARE = 0.3
_FEWEST_TO_JUDGE, _ROBUST_ROUNDS = 10, 4


@dataclass(frozen=True)
class Options:
    """How to make one map. Each field is the setting of that name in ``[invert]``."""

    method: str
    damping: float | Literal["auto"]
    smoothing: float | Literal["auto"]
    prior_sigma_km_s: float | Literal["auto"]
    correlation_km: float | Literal["auto"]
    max_residual: float
    checker_km: float | Literal["auto"]
    samples: int
    seed: int


@dataclass(frozen=True)
class Paths:
    """`ends` is (paths, 2, 3) unit vectors, `stations` (paths, 2) numbers. `sigma_km_s` may be
    NaN. Paths with one number in `sources` have errors of one kind."""

    ends: np.ndarray
    stations: np.ndarray
    distance_km: np.ndarray
    velocity_km_s: np.ndarray
    sigma_km_s: np.ndarray
    sources: np.ndarray


@dataclass(frozen=True)
class Map:
    """Columns by cell, by path and for the L-curve, and the figures of the whole map."""

    cells: dict[str, np.ndarray]
    paths: dict[str, np.ndarray]
    l_curve: dict[str, np.ndarray]
    summary: dict[str, Any]
    tests: dict[str, tuple[np.ndarray, np.ndarray]]
    samples: np.ndarray


@dataclass(frozen=True)
class _Linear:
    """The paths on one grid: ``data = matrix @ model``, unweighted."""

    grid: Grid
    matrix: sparse.csr_array
    data: np.ndarray
    prior_slowness: np.ndarray

    @classmethod
    def of(cls, grid: Grid, paths: Paths, prior_km_s: np.ndarray) -> _Linear:
        matrix = grid.ray_matrix(paths.ends[:, 0], paths.ends[:, 1])
        slowness = matrix @ (1 / prior_km_s)
        matrix.data /= prior_km_s[matrix.indices]
        matrix.data /= np.repeat(slowness, np.diff(matrix.indptr))
        return cls(grid, matrix, 1 / (paths.velocity_km_s * slowness) - 1, slowness)

    def weighted(self, factors: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        values = np.repeat(factors, np.diff(self.matrix.indptr))
        values *= self.matrix.data
        return sparse.csr_array(
            (values, self.matrix.indices, self.matrix.indptr), self.matrix.shape
        ), self.data * factors


@dataclass(frozen=True)
class _Choice:
    """The weights, the paths' relative sigmas, and the verdict on each path."""

    prior: Prior
    sigma: np.ndarray
    used: np.ndarray
    deviations: np.ndarray
    l_curve: dict[str, np.ndarray]


def mean_velocity(paths: Paths) -> float:
    return float(1 / np.mean(1 / paths.velocity_km_s))


def invert(
    paths: Paths,
    grids: tuple[Grid, Grid],
    priors_km_s: tuple[np.ndarray, np.ndarray],
    options: Options,
) -> Map:
    """`grids` are the map's and the one on which weights are sought; `priors_km_s` is on each."""
    grid, prior_km_s = grids[0], priors_km_s[0]
    wanted = _wanted(options, float(prior_km_s.mean()))
    choice = _choose(
        _Linear.of(grids[1], paths, priors_km_s[1]), paths, wanted, grid.sphere.cell_km, options
    )
    linear = _Linear.of(grid, paths, prior_km_s)
    if grids[1] is not grid and not choice.used.all():
        choice = _readmit(linear, choice, options.max_residual)
    matrix, data = linear.weighted(choice.used / choice.sigma)
    random = np.random.default_rng(options.seed)
    factor = (
        weights.smoothest_factor(choice.l_curve)
        if wanted.method == "least-squares" and wanted.is_free
        else 1.0
    )
    coverage = _coverage(linear, paths, choice.used, prior_km_s)

    solver = posterior(matrix, choice.prior.root(grid))
    model = likeliest = solver.solve(matrix.T @ data)
    objective = np.square(data - matrix @ model).sum() + np.square(solver.root @ model).sum()
    scale = weights.noise_scale(objective, int(choice.used.sum()), wanted.is_free)
    draws = (
        scale * draw(solver, options.samples, random)[0].T
        if options.samples
        else np.empty((0, len(grid)))
    )
    if factor != 1:
        variance = solver.spread(random).variance
        del solver
        solver = posterior(matrix, choice.prior.times(factor).root(grid))
        model = solver.solve(matrix.T @ data)
    checker_km = _checker_km(options, choice, factor, grid, coverage["hits"])
    tests = _pattern_tests(solver, grid, checker_km)
    spread = solver.spread(random)
    # A map smoother than the likeliest one errs by their difference too.
    sigma = np.sqrt(
        scale**2 * (spread.variance if factor == 1 else variance) + (model - likeliest) ** 2
    )
    if model.min() <= -0.9:
        raise SastrugiError(
            "the map has negative slownesses.\nRaise invert.damping or invert.smoothing."
        )

    velocity, resolution = prior_km_s / (1 + model), spread.resolution.clip(0, 1)
    predicted = linear.prior_slowness * (1 + linear.matrix @ model)
    damping, smoothing = choice.prior.times(factor).weights()
    summary = {
        "paths": int(choice.used.sum()),
        "damping": damping,
        "smoothing": smoothing,
        "sigma_scale": scale,
        "variance_reduction": 1 - np.square(data - matrix @ model).sum() / max(data @ data, 1e-20),
        "parameters": resolution.sum(),
        "posterior": solver.name,
        "checker_km": checker_km,
    }
    if isinstance(choice.prior, Matern):
        prior_sigma = scale * choice.prior.sigma * prior_km_s.mean()
        summary |= {"prior_sigma_km_s": prior_sigma, "correlation_km": choice.prior.correlation_km}
    cells = {
        "velocity_km_s": velocity,
        "sigma_km_s": sigma * velocity**2 / prior_km_s,
        "prior_km_s": prior_km_s,
    }
    return Map(
        cells
        | coverage
        | {"resolution": resolution, "resolution_km": _resolution_km(grid, resolution)},
        {
            "predicted_km_s": 1 / predicted,
            "deviations": choice.deviations,
            "rejected": ~choice.used,
        },
        choice.l_curve | {"factor": choice.l_curve["factor"] / factor},
        summary,
        tests,
        prior_km_s / np.maximum(1 + likeliest + draws, 0.01),
    )


def _wanted(options: Options, mean_km_s: float) -> Wanted:
    if options.method == "least-squares":
        first, second = options.damping, options.smoothing
    else:
        sigma, second = options.prior_sigma_km_s, options.correlation_km
        first = sigma if sigma == "auto" else sigma / mean_km_s
    return Wanted(
        options.method, None if first == "auto" else first, None if second == "auto" else second
    )


def _relative_sigmas(paths: Paths, data: np.ndarray) -> np.ndarray:
    sigma = paths.sigma_km_s / paths.velocity_km_s
    known = np.isfinite(sigma)
    if known.any():
        sigma = np.maximum(sigma, _LEAST_SIGMA_SHARE * np.median(sigma[known]))
    return np.asarray(np.where(known, sigma, _DEFAULT_SIGMA) * (1 + data))


def _choose(
    linear: _Linear, paths: Paths, wanted: Wanted, cell_km: float, options: Options
) -> _Choice:
    """Alternate between the weights and the verdict on the paths, until the verdict stands."""
    sigma, used = _relative_sigmas(paths, linear.data), np.ones(len(linear.data), bool)
    kinds = 2 * paths.sources + np.isfinite(paths.sigma_km_s)
    point = None
    for remaining in reversed(range(_ROBUST_ROUNDS)):
        matrix, data = linear.weighted(1 / sigma)
        problem = Problem(linear.grid, matrix if used.all() else matrix[used], data[used])
        prior, point = weights.most_likely(problem, wanted, cell_km, point)
        raw = weights.deviations(problem.fit(prior), matrix, data, used)
        sizes = _typical_sizes(raw, kinds, floor=np.where(np.isfinite(paths.sigma_km_s), 0.5, 0.1))
        judges = options.max_residual and len(used) >= _FEWEST_TO_JUDGE
        verdict = np.abs(raw / sizes) <= options.max_residual if judges else used
        uneven = sizes / np.median(sizes)
        if not remaining or ((verdict == used).all() and np.abs(np.log(uneven)).max() < 0.1):
            break
        used, sigma = verdict, sigma * uneven
    everyone = weights.Holdout(matrix, data, paths.stations, used, float(np.median(sizes)))
    return _Choice(
        prior,
        sigma,
        verdict,
        raw / sizes,
        weights.l_curve(problem, everyone, prior, wanted.is_free),
    )


def _typical_sizes(residuals: np.ndarray, kinds: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The robust spread of the residuals of each kind of path. Earthquake and noise paths, or
    paths with and without a sigma, are thus weighed against each other by how well they fit."""
    sizes = np.full(len(residuals), 1.4826 * np.median(np.abs(residuals)))
    for kind in np.unique(kinds):
        if (own := kinds == kind).sum() >= 3 * _FEWEST_TO_JUDGE:
            sizes[own] = 1.4826 * np.median(np.abs(residuals[own]))
    return np.asarray(np.maximum(sizes, floor))


def _readmit(linear: _Linear, choice: _Choice, limit: float) -> _Choice:
    """Take back the paths that only the coarse grid could not explain."""
    matrix, data = linear.weighted(choice.used / choice.sigma)
    model = posterior_mean(matrix, choice.prior.root(linear.grid), data)
    residuals = (linear.data - linear.matrix @ model) / choice.sigma
    fine = residuals / max(1.4826 * np.median(np.abs(residuals)), 1e-12)
    cleared = ~choice.used & (np.abs(fine) <= limit)
    return replace(
        choice, used=choice.used | cleared, deviations=np.where(cleared, fine, choice.deviations)
    )


def _coverage(
    linear: _Linear, paths: Paths, used: np.ndarray, prior_km_s: np.ndarray
) -> dict[str, np.ndarray]:
    grid = linear.grid
    lengths = linear.weighted(used * paths.distance_km * linear.prior_slowness)[0]
    hits = np.zeros(len(grid), np.int64)
    for first in range(0, lengths.nnz, 1 << 20):
        some = slice(first, first + (1 << 20))
        hits += np.bincount(lengths.indices[some][lengths.data[some] > 0], minlength=len(grid))
    total = lengths.T @ np.ones(len(used))
    across = np.cross(grid.centres, grid.sphere.points(grid.cells, 1.0, 0.5))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    axes = np.stack([across, np.cross(grid.centres, across)], axis=1)
    poles = np.cross(paths.ends[:, 0], paths.ends[:, 1])
    aligned = np.abs(direction_sums(lengths.indptr, lengths.indices, lengths.data, poles, axes))
    return {
        "hits": hits,
        "ray_density": total * prior_km_s / np.sqrt(grid.areas_km2),
        "azimuthal_coverage": np.where(
            hits > 0, np.clip(1 - aligned / np.maximum(total, 1e-300), 0, 1), 0
        ),
    }


def _resolution_km(grid: Grid, resolution: np.ndarray) -> np.ndarray:
    """The diagonal follows each cell's own hits, so it is first averaged with the cells around."""
    density = resolution / grid.areas_km2
    for _ in range(3):
        around = np.where(grid.neighbours >= 0, density[grid.neighbours], 0)
        density = (density + around.sum(axis=1)) / 5
    lengths = 2 / np.sqrt(np.pi * np.maximum(density, 1e-300))
    return np.where(lengths < 10 * math.sqrt(grid.areas_km2.sum()), lengths, np.nan)


def _checker_km(
    options: Options, choice: _Choice, factor: float, grid: Grid, hits: np.ndarray
) -> float:
    """A whole number of cells; for auto, squares that hold a few resolved parameters each."""
    size = options.checker_km
    if size == "auto":
        parameters = np.interp(factor, choice.l_curve["factor"], choice.l_curve["parameters"])
        size = max(
            2 * grid.sphere.cell_km,
            math.sqrt(grid.areas_km2[hits > 0].sum() / max(parameters / 4, 6)),
        )
    return max(1, round(size / grid.sphere.cell_km)) * grid.sphere.cell_km


def _pattern_tests(
    solver: Posterior, grid: Grid, size_km: float
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    n, width = grid.sphere.per_edge, round(size_km / grid.sphere.cell_km)
    i, j = (grid.cells // n % n - n // 2) // width, (grid.cells % n - n // 2) // width
    patterns = {
        "checkerboard": (-1.0) ** (i + j),
        "spikes": (-1.0) ** (i // 3 + j // 3) * ((i % 3 == 0) & (j % 3 == 0)),
    }
    return {
        name: (own, solver.solve(solver.matrix.T @ (solver.matrix @ own)))
        for name, own in patterns.items()
    }
