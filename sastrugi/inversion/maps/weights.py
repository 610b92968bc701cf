"""Choose the prior's weights from the data, and measure how far each ray lies from the map.

All of it runs on one grid that is small enough to factorise many times. Matrices and data are
divided by the rays' sigmas, so residuals are in sigmas.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.maps.posterior import Exact, gram, prior_log_determinant
from sastrugi.inversion.maps.priors import Matern, Prior, Regularisation

# The multiples of the likeliest weights on the L-curve. They lie closer where a map's is chosen.
FACTORS = (0.125, 0.25, 0.5, 1.0, 2**0.5, 2.0, 2**1.5, 4.0, 2**2.5, 8.0, 16.0)
# A map's weights are at most this many times the likeliest. Empirical: left-out stations of a
# sparse network are predicted badly by any map, and would accept a flat one.
_LARGEST_FACTOR = 8
# A smoother map may predict left-out stations worse by this many standard errors, the usual limit
# of a difference by chance.
_HOLDOUT_ERRORS = 2

# With few rays the data say little about the weights, so three beliefs count as a few more data.
# The first is that the sigmas are about right, and it is worth this many rays.
_SIGMA_BELIEF = 4
# The second is that the earth's slowness varies by about this share.
_USUAL_SIGMA = 0.03
# The third is that it does so over about this share of the grid's width.
_USUAL_LENGTH_SHARE = 0.3
# The standard deviation of those two in log: they hold only within a factor of about four.
_LOG_BREADTH = 1.3
# Given weights presume the sigmas right until the misfit is this many standard errors too large.
_REFUTING_ERRORS = 3

# The search's limits on the prior's relative sigma: far beyond any earth's on both sides.
_SIGMA_RANGE = (1e-5, 10)
# A correlation shorter than this many cells looks like independent cells.
_SHORTEST_IN_CELLS = 0.5
# One longer than this many times the grid's width looks like a uniform shift.
_LONGEST_IN_WIDTHS = 3
# The search's first step, in log: a factor of two.
_FIRST_LOG_STEP = 0.7
# That of a repeated search, which starts near its answer.
_RESTART_LOG_STEP = 0.25
# Its last step. Empirical: the weights to 4 %, since each finer step costs factorisations.
_LAST_LOG_STEP = 0.04
# This bounds the time where the likelihood is flat.
_MOST_EVALUATIONS = 60

# At most this many stations are left out in turn. Empirical: more give a surer misfit, more slowly.
_HELD_STATIONS = 300
# At most this many rays of each, since the time grows with the cube of their number.
_HELD_RAYS = 120
# A blunder counts as no more than this many typical residuals.
_WORST_MISS = 10
# Keeps the equations of a station regular where its rays alone determine a part of the map.
_HOLDOUT_RIDGE = 1e-9
# Keeps a perfect prediction from dividing by zero.
_LEAST_MEAN_SQUARE = 1e-30
# A ray that alone determines its cells has a leverage of one, and would divide by zero.
_LEAST_RESIDUAL_VARIANCE = 1e-6


@dataclass(frozen=True)
class Wanted:
    """A method and the weights that the user gave. None leaves a weight to be sought."""

    method: str
    # Of least-squares.
    damping: float | None
    smoothing: float | None
    # Of bayesian: the prior's sigma as a share of its velocity, and its correlation length.
    sigma: float | None
    correlation_km: float | None

    @property
    def is_free(self) -> bool:
        """Whether no given number ties the weights to the scale of the rays' sigmas."""
        if self.method == "bayesian":
            return self.sigma is None
        return not (self.damping or self.smoothing)

    @property
    def searched(self) -> list[bool]:
        """Whether the search varies its sigma, and whether it varies its length.

        With one weight of least-squares given, the sigma alone is enough to find the second.
        """
        if self.method == "bayesian":
            return [self.sigma is None, self.correlation_km is None]
        missing = (self.damping is None, self.smoothing is None)
        return [any(missing), all(missing)]

    def prior(self, sigma: float, length_km: float, cell_km: float) -> Prior:
        """The prior that the search's relative sigma and length stand for. Given weights win."""
        if self.method == "bayesian":
            correlation_km = length_km if self.correlation_km is None else self.correlation_km
            return Matern(self.sigma or sigma, correlation_km, cell_km)
        damping, smoothing = Matern(sigma, length_km, cell_km).weights()
        if self.smoothing is not None:
            damping, smoothing = 1 / sigma, self.smoothing
        if self.damping is not None:
            damping = self.damping
        return Regularisation(damping, smoothing, cell_km)


class Likeliest(NamedTuple):
    """The likeliest prior, and the search's `point`: the logs of its sigma and its length in km."""

    prior: Prior
    point: np.ndarray


class HoldoutMisfit(NamedTuple):
    """The rms misfit of left-out stations in sigmas, and its standard error."""

    rms: float
    error: float


class _LCurveRow(NamedTuple):
    """The fields are columns of the table `l_curves`."""

    factor: float
    misfit: float
    roughness: float
    log_evidence: float
    parameters: float
    holdout_misfit: float
    holdout_sigma: float


@dataclass(frozen=True)
class Fit:
    """The (cells,) `model` under one prior, its (rays,) `residuals`, and ``|root @ model|^2``."""

    solver: Exact
    model: np.ndarray
    residuals: np.ndarray
    penalty: float

    @property
    def objective(self) -> float:
        """What the model minimises: the squared residuals plus the prior's penalty."""
        return float(self.residuals @ self.residuals + self.penalty)


@dataclass(frozen=True)
class Problem:
    """The (rays, cells) `matrix` and (rays,) `data` of the used rays, divided by their sigmas."""

    grid: Grid
    matrix: sparse.csr_array
    data: np.ndarray

    @cached_property
    def _normal(self) -> np.ndarray:
        return gram(self.matrix)

    def fit(self, prior: Prior) -> Fit:
        """The posterior mean under `prior`. Residuals are the data less their prediction."""
        root = prior.root(self.grid)
        solver = Exact(self.matrix, root, self._normal.copy())
        model = solver.solve(self.matrix.T @ self.data)
        penalty = float(np.square(root @ model).sum())
        return Fit(solver, model, self.data - self.matrix @ model, penalty)

    def log_evidence(self, fit: Fit, free_scale: bool) -> float:
        """The log marginal likelihood of the fit's prior, up to a constant.

        With `free_scale`, a common factor on all sigmas is integrated out.
        """
        log_volume = prior_log_determinant(fit.solver.root) - fit.solver.log_determinant
        misfit = fit.objective
        if free_scale:
            misfit = (len(self.data) + _SIGMA_BELIEF) * math.log(fit.objective + _SIGMA_BELIEF)
        return 0.5 * (log_volume - misfit)


@dataclass(frozen=True)
class Holdout:
    """Predict each station's rays from the map made without that station.

    Rejected rays are predicted too: they were picked by their misfit to a detailed map, and
    without them detail would always seem to pay.
    """

    # (rays, cells) and (rays,), of all rays.
    matrix: sparse.csr_array
    data: np.ndarray
    # (rays, 2) station numbers.
    stations: np.ndarray
    # (rays,) flags on those that the fits use.
    used: np.ndarray
    # In sigmas.
    typical_residual: float

    @cached_property
    def _groups(self) -> list[np.ndarray]:
        """The rays of each station; an even selection of both where there are very many."""
        ray_ends = self.stations.ravel()
        order = np.argsort(ray_ends, kind="stable")
        rays = order // 2
        groups = np.split(rays, np.flatnonzero(np.diff(ray_ends[order])) + 1)
        held = groups[:: math.ceil(len(groups) / _HELD_STATIONS)]
        return [group[:: math.ceil(len(group) / _HELD_RAYS)] for group in held]

    def misfit(self, fit: Fit) -> HoldoutMisfit:
        """How well the fit's weights predict the stations that are left out."""
        covariance = fit.solver.covariance()
        totals = np.array([self._squared_miss(group, fit, covariance) for group in self._groups])
        counts = np.array([len(group) for group in self._groups])
        mean = max(totals.sum() / counts.sum(), _LEAST_MEAN_SQUARE)
        # Each ray is in two groups, so the groups are half as many independent ones.
        mean_error = math.sqrt(2 * np.square(totals - mean * counts).sum()) / counts.sum()
        return HoldoutMisfit(math.sqrt(mean), 0.5 * mean_error / math.sqrt(mean))

    def _squared_miss(self, group: np.ndarray, fit: Fit, covariance: np.ndarray) -> float:
        """No new inversion is needed. With H the group's block of the hat matrix, its residuals
        against the map made without it are ``(1 - H)^-1`` times those against the whole map."""
        rows = self.matrix[group]
        hat = rows @ (rows @ covariance).T * self.used[group]
        residuals = self.data[group] - rows @ fit.model
        missed = np.linalg.solve((1 + _HOLDOUT_RIDGE) * np.eye(len(group)) - hat, residuals)
        return float(np.minimum(missed**2, (_WORST_MISS * self.typical_residual) ** 2).sum())


def noise_scale(objective: float, rays: int, is_free: bool) -> float:
    """The factor on the rays' sigmas that a fit's `objective` calls for.

    Given weights presume the sigmas right, so then it is 1 unless the misfit refutes that.
    """
    if is_free:
        return math.sqrt((objective + _SIGMA_BELIEF) / (rays + _SIGMA_BELIEF))
    standard_error = math.sqrt(2 / rays)  # of a chi-square per degree of freedom
    return math.sqrt(max(1.0, objective / rays - _REFUTING_ERRORS * standard_error))


def most_likely(
    problem: Problem, wanted: Wanted, cell_km: float, start: np.ndarray | None = None
) -> Likeliest:
    """The prior of greatest marginal likelihood, for a map with cells of `cell_km`.

    Both methods are searched by a relative sigma and a length. `start` is the point of an earlier
    search on nearly the same rays.
    """
    width_km = math.sqrt(problem.grid.areas_km2.sum())
    usual = np.log([_USUAL_SIGMA, max(_USUAL_LENGTH_SHARE * width_km, cell_km)])
    point = usual.copy() if start is None else start.copy()
    searched = wanted.searched

    def prior_at_point() -> Prior:
        sigma, length_km = np.exp(point)
        return wanted.prior(sigma, length_km, cell_km)

    def cost(values: np.ndarray) -> float:
        point[searched] = values
        fit = problem.fit(prior_at_point())
        # A free scale multiplies the prior's sigma along with the rays'.
        scale = noise_scale(fit.objective, len(problem.data), True) if wanted.is_free else 1.0
        scaled_point = point + np.array([math.log(scale), 0])
        surprise = np.square((scaled_point - usual)[searched] / _LOG_BREADTH).sum()
        return float(0.5 * surprise - problem.log_evidence(fit, wanted.is_free))

    if any(searched):
        least_sigma, most_sigma = _SIGMA_RANGE
        low = np.log([least_sigma, _SHORTEST_IN_CELLS * problem.grid.sphere.cell_km])
        high = np.log([most_sigma, max(_LONGEST_IN_WIDTHS * width_km, cell_km)])
        bounds = optimize.Bounds(low[searched], high[searched])
        first_step = _FIRST_LOG_STEP if start is None else _RESTART_LOG_STEP
        point[searched] = _minimise(cost, point.clip(low, high)[searched], bounds, first_step)
    return Likeliest(prior_at_point(), point)


def _minimise(
    cost: Callable[[np.ndarray], float], start: np.ndarray, bounds: optimize.Bounds, step: float
) -> np.ndarray:
    """By a method that needs few evaluations and no slopes, since each is a factorisation."""
    options = {
        "initial_tr_radius": step,
        "final_tr_radius": _LAST_LOG_STEP,
        "maxfev": _MOST_EVALUATIONS,
    }
    result = optimize.minimize(cost, start, method="COBYQA", bounds=bounds, options=options)
    return np.asarray(result.x)


def l_curve(
    problem: Problem, holdout: Holdout, prior: Prior, free_scale: bool
) -> dict[str, np.ndarray]:
    """The columns of the table `l_curves`, with one row for each of `FACTORS` on the prior."""
    rows = []
    for factor in FACTORS:
        fit = problem.fit(prior.times(factor))
        held_out = holdout.misfit(fit)
        row = _LCurveRow(
            factor=factor,
            misfit=math.sqrt(np.mean(fit.residuals**2)),
            roughness=math.sqrt(fit.penalty) / factor,
            log_evidence=problem.log_evidence(fit, free_scale),
            parameters=fit.solver.resolution().sum(),
            holdout_misfit=held_out.rms,
            holdout_sigma=held_out.error,
        )
        rows.append(row)
    curve = dict(zip(_LCurveRow._fields, np.array(rows).T, strict=True))
    curve["log_evidence"] -= curve["log_evidence"].max()
    return curve


def smoothest_factor(curve: dict[str, np.ndarray]) -> float:
    """The largest factor, from 1 to 8, that predicts left-out stations about as well as the best.

    `curve` is the result of `l_curve`. Likelihood takes the rays' errors as independent. But rays
    that share a station share its site, clock and noise sources, and detail that rests on one
    station is not worth drawing.
    """
    best = np.argmin(curve["holdout_misfit"])
    rising_misfit = np.maximum.accumulate(curve["holdout_misfit"][best:])
    limit = rising_misfit[0] + _HOLDOUT_ERRORS * curve["holdout_sigma"][best]
    log_factor = np.interp(limit, rising_misfit, np.log(curve["factor"][best:]))
    return float(np.clip(np.exp(log_factor), 1, _LARGEST_FACTOR))


def deviations(
    fit: Fit, matrix: sparse.csr_array, data: np.ndarray, used: np.ndarray
) -> np.ndarray:
    """Each ray's residual against the map made without it, over its expected size, (rays,).

    It is positive for a ray slower than the map. `matrix` and `data` hold all rays, and `used`
    flags those of the fit. With h a ray's leverage, the variance of its residual is ``1 - h`` if it
    pulled the map toward itself, and ``1 + h`` if it was left out.
    """
    leverages = fit.solver.leverages(matrix)
    variances = np.where(used, np.maximum(1 - leverages, _LEAST_RESIDUAL_VARIANCE), 1 + leverages)
    return np.asarray((data - matrix @ fit.model) / np.sqrt(variances))
