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

from sastrugi.inversion.maps import stations
from sastrugi.inversion.maps.expectations import Expectations, Simulation, exact_expectations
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
# Simulation may move a path across the limit of the outliers. At this mean leverage, that moves
# the map by less than a tenth of its sigma. Empirical: in the Alps, at 0.02, it is a fifth.
_MOST_SIMULATED_LEVERAGE = 0.015


class Round(NamedTuple):
    fit: Fit
    is_settled: bool


class _Score(NamedTuple):
    """Of the log marginal likelihood by the log scales: (scales,) and (scales, scales)."""

    gradient: np.ndarray
    information: np.ndarray


class Guide(NamedTuple):
    """A fine problem's twin on the search grid, with the cell of it that each fine cell lies in."""

    problem: Problem
    fit: Fit
    nearest: np.ndarray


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


def learn_once(
    problem: Problem, fit: Fit, held: Sequence[int] = (), guide: Guide | None = None
) -> Round:
    """One round, in which the scales that are `held` stay as they are.

    With a `guide` and many paths, the problem is not factorised: see `expectations.py`.
    """
    is_learned, belief = problem.scales.learned.copy(), problem.scales.belief
    is_learned[list(held)] = False
    linear, score, expected = _scored(problem, fit, is_learned, guide)
    gradient = score.gradient - (fit.logs - belief.usual) / belief.breadth**2
    curvature = score.information + np.diag(belief.breadth**-2)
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


def _delay_squares(linear: Linearised, expected: Expectations) -> np.ndarray:
    """(stations,): the posterior mean of the square of each station term."""
    return np.asarray(linear.solution.delays_s**2 + expected.delay_variances)


def _scored(
    problem: Problem, fit: Fit, is_learned: np.ndarray, guide: Guide | None
) -> tuple[Linearised, _Score, Expectations]:
    """With V the covariance of the data d, the information is ``y' V^-1 y / 2``, in which each
    scale has a column ``y = dV V^-1 d``."""
    simulation = _simulation(guide, is_learned) if guide else None
    linear = Linearised(problem, fit, exact=simulation is None, is_interim=True)
    fields, variance_slopes = fields_of(problem, fit, is_learned), _variance_slopes(linear)
    changes = _changes(linear, fields, variance_slopes)
    pulls = linear.matrix.transposed_times(changes)
    if simulation is None:
        moves = linear.solver.solve_roughly(pulls)
        expected = exact_expectations(linear, fields)
    else:
        solved = linear.solver.solve(np.hstack([pulls, simulation.right_for(linear)]))
        moves, errors = np.split(solved, [len(fit.logs)], axis=1)
        expected = simulation.expectations(linear, fields, errors)
    taken = pulls.T @ moves
    information = changes.T @ changes - taken - taken.T + precision_between(linear.solver, moves)
    gradient = _gradient(linear, fields, variance_slopes, expected)
    return linear, _Score(gradient, information / 2), expected


def _simulation(guide: Guide, is_learned: np.ndarray) -> Simulation | None:
    """None if the paths are too few for it."""
    search = Linearised(guide.problem, guide.fit, exact=True)
    simulation = Simulation(search, guide.nearest, is_learned)
    is_fit = search.has_little_leverage(search.prediction_variances, _MOST_SIMULATED_LEVERAGE)
    return simulation if is_fit else None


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
    linear: Linearised, fields: list[Field], variance_slopes: np.ndarray, expected: Expectations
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
