"""Choose the prior's weights from the data, and find the rays that no map explains.

All of it runs on one grid that is small enough to factorise many times.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, sparse

from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.maps.posterior import Exact, gram, prior_log_determinant
from sastrugi.inversion.maps.priors import Matern, Prior, Regularisation

FACTORS = (0.125, 0.25, 0.5, 1.0, 2**0.5, 2.0, 2**1.5, 4.0, 2**2.5, 8.0, 16.0)
# With few rays the data say little about weights, so three beliefs count as a few more data:
# the sigmas are about right, the earth varies by some 3 %, and does so across part of the network.
_SIGMA_BELIEF, _USUAL_SIGMA, _LOG_BREADTH = 4, 0.03, 1.3
_HELD_STATIONS, _HELD_RAYS = 300, 120
# A blunder counts as no more than this many typical residuals.
_WORST_MISS = 10


@dataclass(frozen=True)
class Wanted:
    """A method and its two weights, each None for auto: damping and smoothing, or the prior's
    relative sigma and correlation length."""

    method: str
    first: float | None
    second: float | None

    @property
    def is_free(self) -> bool:
        """Whether no given number ties the weights to the scale of the rays' sigmas."""
        return self.first is None if self.method == "bayesian" else not (self.first or self.second)


@dataclass(frozen=True)
class Fit:
    solver: Exact
    model: np.ndarray
    residuals: np.ndarray
    penalty: float

    @property
    def objective(self) -> float:
        return float(self.residuals @ self.residuals + self.penalty)


@dataclass(frozen=True)
class Problem:
    """`matrix` and `data` are divided by sigma."""

    grid: Grid
    matrix: sparse.csr_array
    data: np.ndarray

    @cached_property
    def _normal(self) -> np.ndarray:
        return gram(self.matrix)

    def fit(self, prior: Prior) -> Fit:
        root = prior.root(self.grid)
        solver = Exact(self.matrix, root, self._normal.copy())
        model = solver.solve(self.matrix.T @ self.data)
        return Fit(
            solver, model, self.data - self.matrix @ model, float(np.square(root @ model).sum())
        )

    def log_evidence(self, fit: Fit, free_scale: bool) -> float:
        """The log marginal likelihood, with a common factor on all sigmas integrated out if
        free."""
        volume = prior_log_determinant(fit.solver.root) - fit.solver.log_determinant
        misfit = (len(self.data) + _SIGMA_BELIEF) * math.log(fit.objective + _SIGMA_BELIEF)
        return 0.5 * (volume - (misfit if free_scale else fit.objective))


@dataclass(frozen=True)
class Holdout:
    """Predict each station's rays from the map of all other stations.

    Rejected rays are predicted too: they were picked by their misfit to a detailed map, and
    without them detail would always seem to pay. `stations` is (rays, 2) station numbers, and
    `size` a typical residual.
    """

    matrix: sparse.csr_array
    data: np.ndarray
    stations: np.ndarray
    used: np.ndarray
    size: float

    @cached_property
    def _groups(self) -> list[np.ndarray]:
        """The rays of each station; an even selection of both where there are very many."""
        order = np.argsort(self.stations.ravel(), kind="stable")
        groups = np.split(order // 2, np.flatnonzero(np.diff(self.stations.ravel()[order])) + 1)
        return [
            group[:: -(-len(group) // _HELD_RAYS)]
            for group in groups[:: -(-len(groups) // _HELD_STATIONS)]
        ]

    def misfit(self, fit: Fit) -> tuple[float, float]:
        """The rms and its standard error. No new inversion is needed, only the hat matrix."""
        covariance, totals = fit.solver.covariance(), np.zeros(len(self._groups))
        for index, group in enumerate(self._groups):
            rows = self.matrix[group]
            hat = rows @ (rows @ covariance).T * self.used[group]
            missed = np.linalg.solve(
                (1 + 1e-9) * np.eye(len(group)) - hat, self.data[group] - rows @ fit.model
            )
            totals[index] = np.minimum(missed**2, (_WORST_MISS * self.size) ** 2).sum()
        counts = np.array([len(group) for group in self._groups])
        mean = max(totals.sum() / counts.sum(), 1e-30)
        # Each ray is in two groups, so the groups are half as many independent ones.
        error = math.sqrt(2 * np.square(totals - mean * counts).sum()) / counts.sum()
        return math.sqrt(mean), 0.5 * error / math.sqrt(mean)


def noise_scale(objective: float, rays: int, is_free: bool) -> float:
    """The factor on the rays' sigmas. Given weights presume the sigmas right, so then it is 1
    unless the misfit refutes that."""
    if is_free:
        return math.sqrt((objective + _SIGMA_BELIEF) / (rays + _SIGMA_BELIEF))
    return math.sqrt(max(1.0, objective / rays - 3 * math.sqrt(2 / rays)))


def most_likely(
    problem: Problem, wanted: Wanted, cell_km: float, start: np.ndarray | None = None
) -> tuple[Prior, np.ndarray]:
    """The prior of greatest marginal likelihood, and the point of the search, to start again
    from."""
    extent_km = math.sqrt(problem.grid.areas_km2.sum())
    usual = np.log([_USUAL_SIGMA, max(0.3 * extent_km, cell_km)])
    free, build = _family(wanted, cell_km)
    point = usual.copy() if start is None else start.copy()

    def cost(values: np.ndarray) -> float:
        point[free] = values
        fit = problem.fit(build(*np.exp(point)))
        scale = noise_scale(fit.objective, len(problem.data), True) if wanted.is_free else 1.0
        surprise = np.square(
            (point + np.array([math.log(scale), 0]) - usual)[free] / _LOG_BREADTH
        ).sum()
        return float(0.5 * surprise - problem.log_evidence(fit, wanted.is_free))

    if any(free):
        low = np.log([1e-5, 0.5 * problem.grid.sphere.cell_km])
        high = np.log([10, max(3 * extent_km, cell_km)])
        options = {
            "initial_tr_radius": 0.7 if start is None else 0.25,
            "final_tr_radius": 0.04,
            "maxfev": 60,
        }
        bounds = optimize.Bounds(low[free], high[free])
        point[free] = optimize.minimize(
            cost, point.clip(low, high)[free], method="COBYQA", bounds=bounds, options=options
        ).x
    return build(*np.exp(point)), point


def _family(wanted: Wanted, cell_km: float) -> tuple[list[bool], Callable[[float, float], Prior]]:
    """Which of a relative sigma and a length are searched, and the prior that they stand for."""
    first, second = wanted.first, wanted.second

    def bayesian(sigma: float, length_km: float) -> Prior:
        return Matern(first or sigma, length_km if second is None else second, cell_km)

    def least_squares(sigma: float, length_km: float) -> Prior:
        damping, smoothing = Matern(sigma, length_km, cell_km).weights()
        if first is None and second is not None:
            damping = 1 / sigma
        return Regularisation(
            damping if first is None else first, smoothing if second is None else second, cell_km
        )

    if wanted.method == "bayesian":
        return [first is None, second is None], bayesian
    return [first is None or second is None, first is None and second is None], least_squares


def l_curve(
    problem: Problem, holdout: Holdout, prior: Prior, free_scale: bool
) -> dict[str, np.ndarray]:
    """For each of `FACTORS` on the weights: the misfit, the model's norm, the evidence, and the
    misfit of stations that are left out, with its standard error."""
    rows = []
    for factor in FACTORS:
        fit = problem.fit(prior.times(factor))
        misfit, norm = math.sqrt(np.mean(fit.residuals**2)), math.sqrt(fit.penalty) / factor
        evidence, parameters = problem.log_evidence(fit, free_scale), fit.solver.resolution().sum()
        rows.append((factor, misfit, norm, evidence, parameters, *holdout.misfit(fit)))
    names = (
        "factor",
        "misfit",
        "roughness",
        "log_evidence",
        "parameters",
        "holdout_misfit",
        "holdout_sigma",
    )
    curve = dict(zip(names, np.array(rows).T, strict=True))
    curve["log_evidence"] -= curve["log_evidence"].max()
    return curve


def smoothest_factor(curve: dict[str, np.ndarray]) -> float:
    """The strongest weights, from 1 to 8 times, that predict left-out stations within two
    standard errors of the best.

    Likelihood takes the rays' errors as independent. Rays that share a station share its site,
    clock and noise sources, and detail that rests on one station is not worth drawing.
    """
    best = np.argmin(curve["holdout_misfit"])
    misfit = np.maximum.accumulate(curve["holdout_misfit"][best:])
    limit = misfit[0] + 2 * curve["holdout_sigma"][best]
    return float(np.clip(np.exp(np.interp(limit, misfit, np.log(curve["factor"][best:]))), 1, 8))


def deviations(
    fit: Fit, matrix: sparse.csr_array, data: np.ndarray, used: np.ndarray
) -> np.ndarray:
    """Each ray's residual against the map of the other used rays, over its expected size."""
    leverages = fit.solver.leverages(matrix)
    return np.asarray(
        (data - matrix @ fit.model)
        / np.sqrt(np.where(used, np.maximum(1 - leverages, 1e-6), 1 + leverages))
    )
