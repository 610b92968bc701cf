"""One map from the velocities of paths, by straight-ray travel-time tomography.

The model is each cell's slowness relative to the prior's, and a datum is a path's travel time
relative to the prior's. Both methods are then the same Gaussian problem with another prior.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sastrugi.errors import SastrugiError
from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.grid.parametrisation import Grids
from sastrugi.inversion.maps import outliers, resolution, weights
from sastrugi.inversion.maps.outliers import Verdict
from sastrugi.inversion.maps.paths import Equations, Paths, Weighted
from sastrugi.inversion.maps.posterior import Posterior, draw, posterior
from sastrugi.inversion.maps.priors import Matern
from sastrugi.inversion.maps.resolution import PatternTest
from sastrugi.inversion.maps.weights import Wanted

# A cell of this relative slowness is ten times as fast as the prior. No earth is, so the weights
# are too weak, and at -1 the velocity would be infinite.
_LEAST_MODEL = -0.9
# A Gaussian draw can pass zero slowness, so it is held at this share of the prior's.
_LEAST_SAMPLE_SLOWNESS = 0.01
# Keeps data that the prior fits exactly from dividing by zero.
_LEAST_DATA_NORM = 1e-20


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
class Map:
    """One map. The keys are columns of the step's tables, which describe them."""

    # (cells,) columns of `maps`.
    cells: dict[str, np.ndarray]
    # (paths,) columns of `residuals`.
    paths: dict[str, np.ndarray]
    # (factors,) columns of `l_curves`.
    l_curve: dict[str, np.ndarray]
    # Values of its row in `models`.
    summary: dict[str, Any]
    tests: dict[str, PatternTest]
    # (samples, cells) velocities in km/s, drawn from the posterior of the likeliest weights.
    samples: np.ndarray


@dataclass(frozen=True)
class _Solution:
    """The posterior of the model. Arrays are (cells,) unless a field gives another shape."""

    model: np.ndarray
    sigma: np.ndarray
    resolution: np.ndarray
    # (samples, cells): each drawn map's slowness over the prior's.
    samples: np.ndarray
    tests: dict[str, PatternTest]
    sigma_scale: float
    variance_reduction: float
    solver_name: str


def invert(
    paths: Paths, grids: Grids, priors_km_s: tuple[np.ndarray, np.ndarray], options: Options
) -> Map:
    """Choose the weights and the paths on the search grid, and then solve on the map's grid.

    `priors_km_s` are the prior's (cells,) velocities on the map's grid and on the search grid.

    >>> from sastrugi.compute.earth.geodesy import unit_vectors
    >>> from sastrugi.inversion.grid.parametrisation import choose_grids
    >>> stations = np.array([[0, 1], [0, 2], [1, 2]])
    >>> ends = unit_vectors([0, 0, 3], [0, 4, 0])[stations]
    >>> distances, velocities = np.array([445.0, 332, 555]), np.full(3, 3.2)
    >>> paths = Paths(ends, stations, distances, velocities, np.full(3, 0.01), np.zeros(3, int))
    >>> grids = choose_grids(ends, cell_km=100)
    >>> prior = np.full(len(grids.map), 3.0)
    >>> options = Options("bayesian", "auto", "auto", 0.2, 500, 4, "auto", samples=0, seed=0)
    >>> invert(paths, grids, (prior, prior), options).paths["predicted_km_s"].round(2)
    array([3.2, 3.2, 3.2])
    """
    grid = grids.map
    prior_km_s, search_prior_km_s = priors_km_s
    wanted = _wanted(options, float(prior_km_s.mean()))
    coarse = Equations.of(grids.search, paths, search_prior_km_s)
    verdict = outliers.judge(coarse, paths, wanted, grid.sphere.cell_km, options.max_residual)
    del coarse  # one ray matrix at a time
    equations = Equations.of(grid, paths, prior_km_s)
    if grids.search is not grid and not verdict.used.all():
        verdict = outliers.readmit(equations, verdict, options.max_residual)
    # The map's weights over the likeliest ones.
    factor = 1.0
    if wanted.method == "least-squares" and wanted.is_free:
        factor = weights.smoothest_factor(verdict.l_curve)
    coverage = resolution.coverage(equations, paths, verdict.used)
    checker_km = _checker_km(options, verdict, factor, grid, coverage.hits)
    solution = _solve(equations, verdict, factor, checker_km, wanted.is_free, options)
    return Map(
        cells=_cell_columns(equations, solution) | coverage._asdict(),
        paths={
            "predicted_km_s": equations.predicted_km_s(solution.model),
            "deviations": verdict.deviations,
            "rejected": ~verdict.used,
        },
        l_curve=verdict.l_curve | {"factor": verdict.l_curve["factor"] / factor},
        summary=_summary(verdict, factor, solution, prior_km_s) | {"checker_km": checker_km},
        tests=solution.tests,
        samples=prior_km_s / np.maximum(solution.samples, _LEAST_SAMPLE_SLOWNESS),
    )


def _wanted(options: Options, mean_km_s: float) -> Wanted:
    def given(setting: float | Literal["auto"]) -> float | None:
        return None if setting == "auto" else setting

    sigma_km_s = given(options.prior_sigma_km_s)
    return Wanted(
        options.method,
        damping=given(options.damping),
        smoothing=given(options.smoothing),
        sigma=None if sigma_km_s is None else sigma_km_s / mean_km_s,
        correlation_km=given(options.correlation_km),
    )


def _checker_km(
    options: Options, verdict: Verdict, factor: float, grid: Grid, hits: np.ndarray
) -> float:
    """The side of the checkerboard's squares: a whole number of cells."""
    side_km = options.checker_km
    if side_km == "auto":
        parameters = np.interp(factor, verdict.l_curve["factor"], verdict.l_curve["parameters"])
        side_km = resolution.resolvable_square_km(grid, hits, float(parameters))
    return max(1, round(side_km / grid.sphere.cell_km)) * grid.sphere.cell_km


def _solve(
    equations: Equations,
    verdict: Verdict,
    factor: float,
    checker_km: float,
    is_free: bool,
    options: Options,
) -> _Solution:
    """The map under `factor` times the likeliest weights, with errors from the likeliest ones."""
    grid, random = equations.grid, np.random.default_rng(options.seed)
    weighted = equations.weighted(verdict.used / verdict.sigma)
    right = weighted.matrix.T @ weighted.data
    solver = posterior(weighted.matrix, verdict.prior.root(grid))
    model = likeliest = solver.solve(right)
    objective = _squared_misfit(weighted, likeliest) + np.square(solver.root @ likeliest).sum()
    scale = weights.noise_scale(objective, int(verdict.used.sum()), is_free)
    samples = 1 + likeliest + scale * _draws(solver, options.samples, random)
    if factor != 1:
        likeliest_spread = solver.spread(random)
        del solver  # one dense factor at a time
        solver = posterior(weighted.matrix, verdict.prior.times(factor).root(grid))
        model = solver.solve(right)
    # The tests come first, because an exact solver can solve nothing after giving its spread.
    tests = resolution.pattern_tests(solver, grid, checker_km)
    spread = solver.spread(random)
    if factor == 1:
        likeliest_spread = spread
    if model.min() <= _LEAST_MODEL:
        raise SastrugiError(
            "the map has negative slownesses.\nRaise invert.damping or invert.smoothing."
        )
    data_norm = max(weighted.data @ weighted.data, _LEAST_DATA_NORM)
    return _Solution(
        model=model,
        # A map smoother than the likeliest one errs by their difference too.
        sigma=np.sqrt(scale**2 * likeliest_spread.variance + (model - likeliest) ** 2),
        resolution=spread.resolution.clip(0, 1),
        samples=samples,
        tests=tests,
        sigma_scale=scale,
        variance_reduction=1 - _squared_misfit(weighted, model) / data_norm,
        solver_name=solver.name,
    )


def _squared_misfit(weighted: Weighted, model: np.ndarray) -> float:
    return float(np.square(weighted.data - weighted.matrix @ model).sum())


def _draws(solver: Posterior, count: int, random: np.random.Generator) -> np.ndarray:
    """(count, cells) draws about the posterior mean."""
    if not count:
        return np.empty((0, solver.matrix.shape[1]))
    return draw(solver, count, random).models.T


def _cell_columns(equations: Equations, solution: _Solution) -> dict[str, np.ndarray]:
    prior_km_s = equations.prior_km_s
    velocity_km_s = prior_km_s / (1 + solution.model)
    return {
        "velocity_km_s": velocity_km_s,
        "sigma_km_s": solution.sigma * velocity_km_s**2 / prior_km_s,
        "prior_km_s": prior_km_s,
        "resolution": solution.resolution,
        "resolution_km": resolution.resolution_km(equations.grid, solution.resolution),
    }


def _summary(
    verdict: Verdict, factor: float, solution: _Solution, prior_km_s: np.ndarray
) -> dict[str, Any]:
    prior = verdict.prior
    damping, smoothing = prior.times(factor).weights()
    summary = {
        "paths": int(verdict.used.sum()),
        "damping": damping,
        "smoothing": smoothing,
        "sigma_scale": solution.sigma_scale,
        "variance_reduction": solution.variance_reduction,
        "parameters": solution.resolution.sum(),
        "posterior": solution.solver_name,
    }
    if isinstance(prior, Matern):
        summary["prior_sigma_km_s"] = solution.sigma_scale * prior.sigma * prior_km_s.mean()
        summary["correlation_km"] = prior.correlation_km
    return summary
