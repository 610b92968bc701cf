"""Learn a map's scales and its paths' weights from the data, together with the map.

Each round linearises the problem, factorises it once, and takes one step of each of these:

* Gauss-Newton for the map and the station terms.
* Newton for the log scales, towards their greatest marginal likelihood. The gradient is exact, and
  the curvature is the average information (Gilmour, Thompson & Cullis 1995, Biometrics 51).
* The robust weights, from each path's residual against the map of the other paths.
* The factors of `stations.py`, and the shares of `bundles.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.inversion.maps import stations
from sastrugi.inversion.maps.posterior import Exact, factorise, prior_log_determinant
from sastrugi.inversion.maps.problem import Fit, Linearised, Problem, about_level
from sastrugi.inversion.maps.scales import FABRIC_LENGTH, FABRIC_SIGMA, STATION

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
# For derivatives by the log scales: far above rounding, and far below their curvature.
_DIFFERENCE = 1e-3


class Round(NamedTuple):
    fit: Fit
    is_settled: bool


class _Score(NamedTuple):
    """Of the log marginal likelihood by the log scales: (scales,) and (scales, scales)."""

    gradient: np.ndarray
    information: np.ndarray


class _PriorSlope(NamedTuple):
    """By one log scale: the derivative of a prior's precision, over the unknowns up to its own,
    and that of the logarithm of its determinant."""

    precision: sparse.csr_array
    log_determinant: float


def solve(problem: Problem, fit: Fit) -> Fit:
    """The map and the station terms alone, by conjugate gradients."""
    for _ in range(_MOST_GAUSS_NEWTON_STEPS):
        before, fit = (
            fit,
            replace(fit, earth=Linearised(problem, fit, exact=False).improved_earth()),
        )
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
    assert isinstance(linear.solver, Exact)
    score = _score(linear, linear.solver, is_learned)
    gradient = score.gradient - (fit.logs - belief.usual) / belief.breadth**2
    curvature = score.information + np.diag(belief.breadth**-2)
    is_blocked = np.where(gradient < 0, fit.logs <= belief.lowest, fit.logs >= belief.highest)
    step = _newton_step(curvature, gradient, is_learned & ~is_blocked)
    logs = (fit.logs + step).clip(belief.lowest, belief.highest)

    left_out = linear.left_out()
    deviations = left_out.residuals / left_out.sigmas
    weights = problem.robust_weights(deviations)
    learned = Fit(
        linear.improved_earth(),
        logs,
        curvature,
        deviations,
        weights,
        station_factors=stations.term_factors(_delay_squares(linear, linear.solver), logs),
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


def _delay_squares(linear: Linearised, solver: Exact) -> np.ndarray:
    """(stations,): the posterior mean of the square of each station term."""
    delays_s = linear.solution.delays_s
    return np.asarray(delays_s**2 + solver.variances()[linear.solution.of_delays])


def _score(linear: Linearised, solver: Exact, is_learned: np.ndarray) -> _Score:
    """The gradient is the posterior mean of that of the log density of data and unknowns.

    With V the covariance of the data d, the information is ``y' V^-1 y / 2``, in which each scale
    has a column ``y = dV V^-1 d``: the change that it makes to the part of the data that it fits.
    """
    problem, fit, earth = linear.problem, linear.fit, linear.solution
    cells = len(earth.anomalies)
    of_earth = earth.vector[: cells + 1]
    prior_slopes = {
        scale: _prior_slope(problem, fit.logs, scale)
        for scale in problem.scales.of_prior
        if is_learned[scale]
    }
    variance_slopes = _variance_slopes(linear)
    misses = linear.row_weights * linear.residuals

    moved_unknowns = np.zeros((len(earth.vector), len(fit.logs)))
    moved_unknowns[earth.of_delays, STATION] = 2 * earth.delays_s
    if prior_slopes:
        cell_root = problem.cell_root(fit.logs)
        prior_covariance = factorise(cell_root.T @ cell_root)
        for scale, slope in prior_slopes.items():
            pull = (slope.precision @ of_earth)[:cells]
            moved_unknowns[:cells, scale] = -prior_covariance.solve(pull)
    fabric_slopes = _fabric_slopes(problem, fit.logs, len(earth.vector), is_learned)
    if fabric_slopes:
        root, of_fabric = problem.fabric_root(fit.logs), slice(earth.of_delays.stop, None)
        prior_covariance = factorise(root.T @ root)
        for scale, slope in fabric_slopes.items():
            pull = (slope.precision @ earth.vector)[of_fabric]
            moved_unknowns[of_fabric, scale] = -prior_covariance.solve(pull)
    changes = linear.matrix @ moved_unknowns + variance_slopes * misses[:, None]
    pulls = linear.matrix.T @ changes
    information = (changes.T @ changes - pulls.T @ solver.solve(pulls)) / 2

    squares = misses**2 + linear.row_weights**2 * linear.prediction_variances
    gradient = (squares - (fit.weights > 0) * fit.shares) @ variance_slopes / 2
    gradient[STATION] = (_delay_squares(linear, solver) / fit.station_sigmas_s**2 - 1).sum()
    for scale, slope in (prior_slopes | fabric_slopes).items():
        unknowns = earth.vector[: slope.precision.shape[0]]
        penalty = unknowns @ slope.precision @ unknowns + solver.trace_with(slope.precision)
        gradient[scale] += (slope.log_determinant - penalty) / 2
    return _Score(gradient, information)


def _variance_slopes(linear: Linearised) -> np.ndarray:
    """(paths, scales): the derivative of the logarithm of each variance by each log scale."""
    logs, scales = linear.fit.logs, linear.problem.scales
    times_s = linear.problem.rays.map_times_s(linear.fit.earth)
    moved = [scales.variances(logs + step, times_s) for step in _DIFFERENCE * np.eye(len(logs))]
    return np.asarray(np.log(moved / scales.variances(logs, times_s)).T / _DIFFERENCE)


def _prior_slope(problem: Problem, logs: np.ndarray, scale: int) -> _PriorSlope:
    return _slope(problem.cell_root, logs, scale, about_level)


def _fabric_slopes(
    problem: Problem, logs: np.ndarray, unknowns: int, is_learned: np.ndarray
) -> dict[int, _PriorSlope]:
    def among_all(root: sparse.csr_array) -> sparse.csr_array:
        before = sparse.csr_array((root.shape[0], unknowns - root.shape[1]))
        return sparse.csr_array(sparse.hstack([before, root]))

    return {
        scale: _slope(problem.fabric_root, logs, scale, among_all)
        for scale in (FABRIC_SIGMA, FABRIC_LENGTH)
        if problem.fabric is not None and is_learned[scale]
    }


def _slope(
    root_at: Callable[[np.ndarray], sparse.csr_array],
    logs: np.ndarray,
    scale: int,
    widened: Callable[[sparse.csr_array], sparse.csr_array],
) -> _PriorSlope:
    """By central differences: its terms nearly cancel, being sums over all cells.

    `widened` gives a root the columns of the unknowns that it acts on.
    """
    step = _DIFFERENCE * np.eye(len(logs))[scale]
    above, below = root_at(logs + step), root_at(logs - step)
    volume_change = prior_log_determinant(above) - prior_log_determinant(below)
    above, below = widened(above), widened(below)
    change = sparse.csr_array(above.T @ above - below.T @ below)
    return _PriorSlope(change / (2 * _DIFFERENCE), volume_change / (2 * _DIFFERENCE))
