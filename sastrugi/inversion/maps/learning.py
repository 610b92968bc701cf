"""Learn a map's scales and its paths' weights from the data, together with the map.

Each round linearises the problem, factorises it once, and takes one step of each of these:

* Gauss-Newton for the map and the station terms.
* Newton for the log scales, towards their greatest marginal likelihood. The gradient is exact, and
  the curvature is the average information (Gilmour, Thompson & Cullis 1995, Biometrics 51).
* The robust weights, from each path's residual against the map of the other paths.
* The factors of `stations.py`, and the shares of `bundles.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.inversion.maps import stations
from sastrugi.inversion.maps.exact import Exact
from sastrugi.inversion.maps.fields import DIFFERENCE, Field, fields_of
from sastrugi.inversion.maps.posterior import precision_between
from sastrugi.inversion.maps.problem import Fit, Linearised, Problem
from sastrugi.inversion.maps.scales import STATION

# The curvature holds only nearby, so no scale moves by more than a factor e in a round.
_LONGEST_STEP = 1.0
# Scales have settled once they move by less than 5 %, which no map would show ...
_SETTLED_STEP = 0.05
# ... or gain far less than the 0.5 of log likelihood that one standard error costs.
_SETTLED_GAIN = 0.1
# A step of 0.02 in log slowness leaves the linearisation wrong by 0.02 %, far below any error.
_SETTLED_ANOMALY = 0.02
# Gauss-Newton alone settles in two or three steps, even at contrasts of 50 %.
_MOST_GAUSS_NEWTON_STEPS = 5
# Up to this mean leverage, a sample of each path's changes its deviation by about 0.1 %, and so
# seldom takes one across the limit of the outliers.
_MOST_SAMPLED_LEVERAGE = 0.015
# Only the last rounds, on a fine grid, may sample. The many on the search grid can magnify a small
# change where the scales do not settle, and would gain little time.
_FEWEST_CELLS_TO_SAMPLE = 3500


class Round(NamedTuple):
    fit: Fit
    is_settled: bool


class _Expectations(NamedTuple):
    """What a round needs of the posterior's covariance. None of it depends on the residuals."""

    # (paths,) and (stations,): the posterior variance of each log time and of each station term.
    prediction_variances: np.ndarray
    delay_variances: np.ndarray
    # By scale: the mean of ``x' dQ x`` for the solution x, with dQ the slope of its precision.
    penalties: dict[int, float]


def solve(problem: Problem, fit: Fit) -> Fit:
    """The map and the station terms alone, by conjugate gradients."""
    for _ in range(_MOST_GAUSS_NEWTON_STEPS):
        linear = Linearised(problem, fit, exact=False, is_interim=True)
        before, fit = fit, replace(fit, earth=linear.improved_earth())
        if _has_settled(before, fit):
            break
    return fit


def learn(problem: Problem, fit: Fit, rounds: int, held: Sequence[int] = ()) -> Fit:
    """Up to `rounds` of `learn_once`."""
    for _ in range(rounds):
        fit, is_settled = learn_once(problem, fit, held)
        if is_settled:
            break
    return fit


def learn_once(problem: Problem, fit: Fit, held: Sequence[int] = ()) -> Round:
    """One round, in which the scales that are `held` stay as they are."""
    is_learned, belief = problem.scales.learned.copy(), problem.scales.belief
    is_learned[list(held)] = False
    linear = Linearised(problem, fit, exact=True)
    fields, variance_slopes = fields_of(problem, fit, is_learned), _variance_slopes(linear)
    curvature = _information(linear, _changes(linear, fields, variance_slopes))
    curvature += np.diag(belief.breadth**-2)
    expected = _expectations(linear, fields)
    gradient = _gradient(linear, fields, variance_slopes, expected)
    gradient -= (fit.logs - belief.usual) / belief.breadth**2
    is_blocked = np.where(gradient < 0, fit.logs <= belief.lowest, fit.logs >= belief.highest)
    step = _newton_step(curvature, gradient, is_learned & ~is_blocked)
    logs = (fit.logs + step).clip(belief.lowest, belief.highest)

    left_out = linear.left_out(expected.prediction_variances)
    deviations = left_out.residuals / left_out.sigmas
    weights = problem.robust_weights(deviations)
    learned = Fit(
        linear.improved_earth(),
        logs,
        curvature,
        deviations,
        weights,
        station_factors=stations.term_factors(_delay_squares(linear, expected), logs),
        station_noise=stations.noise_factors(problem, fit, deviations, weights),
        shares=_shares(problem, deviations, weights),
    )
    scales_stay = np.abs(step).max() < _SETTLED_STEP or gradient @ step / 2 < _SETTLED_GAIN
    mended = stations.rescued(problem, learned)
    return Round(mended, bool(scales_stay) and _has_settled(fit, learned) and mended is learned)


def readmit(problem: Problem, fit: Fit) -> Fit:
    """Take back the outliers that this fit explains, as a finer grid or bent rays may."""
    variances = problem.variances(fit)
    present = problem.rays.residuals(fit.earth) / np.sqrt(variances)
    is_cleared = (fit.weights == 0) & (np.abs(present) < np.abs(fit.deviations))
    deviations = np.where(is_cleared, present, fit.deviations)
    return replace(fit, deviations=deviations, weights=problem.robust_weights(deviations))


def _shares(problem: Problem, deviations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weights that the user gives presume independent paths."""
    if not problem.scales.wanted.is_free:
        return problem.rays.paths.shares_of_pair
    return problem.bundles.shares(weights * deviations, weights > 0)


def _has_settled(before: Fit, after: Fit) -> bool:
    return bool(np.abs(after.earth.anomalies - before.earth.anomalies).max() < _SETTLED_ANOMALY)


def _newton_step(curvature: np.ndarray, gradient: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """For the scales that are flagged in `moves`, damped as by Levenberg until it is short."""
    step, damping = np.zeros(len(gradient)), 0.0
    while True:
        damped = curvature[np.ix_(moves, moves)] + damping * np.eye(moves.sum())
        step[moves] = np.linalg.solve(damped, gradient[moves])
        if not np.abs(step).max() > _LONGEST_STEP:
            break
        damping = 2 * damping + 1
    # The likelihood is nearly quadratic in a variance, not in its logarithm. A step up is
    # therefore taken in the variance, where it does not overshoot.
    return np.where(step > 0, np.log1p(2 * np.abs(step)) / 2, step)


def _delay_squares(linear: Linearised, expected: _Expectations) -> np.ndarray:
    """(stations,): the posterior mean of the square of each station term."""
    return np.asarray(linear.solution.delays_s**2 + expected.delay_variances)


def _information(linear: Linearised, changes: np.ndarray) -> np.ndarray:
    """(scales, scales). With V the covariance of the data d, it is ``y' V^-1 y / 2``, in which each
    scale has a column of `changes`, ``y = dV V^-1 d``."""
    pulls = linear.matrix.transposed_times(changes)
    moves = linear.solver.solve_roughly(pulls)
    taken = pulls.T @ moves
    unexplained = changes.T @ changes - taken - taken.T + precision_between(linear.solver, moves)
    return np.asarray(unexplained / 2)


def _expectations(linear: Linearised, fields: list[Field]) -> _Expectations:
    """Nothing can be solved after this."""
    solver, penalties = linear.solver, {}
    assert isinstance(solver, Exact)
    if len(linear.problem.rays.grid) < _FEWEST_CELLS_TO_SAMPLE:
        of_paths = linear.prediction_variances
    else:
        of_paths = linear.rough_prediction_variances(_MOST_SAMPLED_LEVERAGE)
    for field in fields:
        for scale, slope in field.slopes.items():
            among_all = sparse.csr_array(field.picks.T.tocsr() @ slope.matrix @ field.picks)
            penalties[scale] = slope.log_determinant - solver.trace_with(among_all)
    return _Expectations(of_paths, solver.variances()[linear.solution.of_delays], penalties)


def _changes(linear: Linearised, fields: list[Field], variance_slopes: np.ndarray) -> np.ndarray:
    """(paths, scales): the change that each scale makes to the part of the data that it fits."""
    earth = linear.solution
    moved_unknowns = np.zeros((len(earth.vector), len(linear.fit.logs)))
    moved_unknowns[earth.of_delays, STATION] = 2 * earth.delays_s
    for field in fields:
        values = field.picks @ earth.vector
        for scale, slope in field.slopes.items():
            moved_unknowns[field.columns, scale] = -field.precision.solve(slope.matrix @ values)
    misses = linear.row_weights * linear.residuals
    return np.asarray(linear.matrix @ moved_unknowns + variance_slopes * misses[:, None])


def _gradient(
    linear: Linearised, fields: list[Field], variance_slopes: np.ndarray, expected: _Expectations
) -> np.ndarray:
    """(scales,): the posterior mean of that of the log density of data and unknowns."""
    fit = linear.fit
    squares = linear.row_weights**2 * (linear.residuals**2 + expected.prediction_variances)
    gradient = (squares - (fit.weights > 0) * fit.shares) @ variance_slopes / 2
    gradient[STATION] = (_delay_squares(linear, expected) / fit.station_sigmas_s**2 - 1).sum()
    for field in fields:
        values = field.picks @ linear.solution.vector
        for scale, slope in field.slopes.items():
            gradient[scale] += (expected.penalties[scale] - values @ (slope.matrix @ values)) / 2
    return np.asarray(gradient)


def _variance_slopes(linear: Linearised) -> np.ndarray:
    """(paths, scales): the derivative of the logarithm of each variance by each log scale."""
    logs, scales = linear.fit.logs, linear.problem.scales
    times_s = linear.problem.rays.map_times_s(linear.fit.earth)
    slopes, unmoved = np.zeros((len(times_s), len(logs))), scales.variances(logs, times_s)
    for scale in scales.of_errors:
        moved = scales.variances(logs + DIFFERENCE * np.eye(len(logs))[scale], times_s)
        slopes[:, scale] = np.log(moved / unmoved) / DIFFERENCE
    return slopes
