"""The average phase velocity of a network, found without knowing any path's whole cycles.

The average group slowness gives the wavenumber up to one constant. Only the right constant makes
paths of different lengths agree on the phase. This is stage 2 of `guides`, which has the equations.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sastrugi.compute.dispersion.network import (
    FEWEST_PATHS,
    Estimate,
    FirstCurves,
    medians,
    smoothed,
    whole_network,
)
from sastrugi.compute.dispersion.phase import GUIDE_FREEDOM
from sastrugi.compute.jit import kernel

# All values here are empirical.
# A path's phase velocity departs from its neighbours' by about this share of what its group
# velocity does.
_PHASE_PER_GROUP = 0.6
# The scatter of phase velocity that those departures leave, as a share of that of group velocity.
# More takes the say from long paths; less lets the earth's own variation pass for a wrong trial.
_UNEXPLAINED_SHARE = 0.5
# Its floor, for networks whose group velocities happen to agree closely.
_LEAST_UNEXPLAINED = 0.02
# The spread grows by this with each filter beyond the measured ones, where the curve is a guess.
_SPREAD_PER_FILTER_BEYOND = 0.01

# The trial ratios of group to phase velocity at the longest period. They run from very strong
# normal dispersion to reversed dispersion, in steps of 0.5 %: a quarter of _LEAST_UNEXPLAINED.
_TRIAL_RATIOS = np.geomspace(0.35, 1.4, 281)
# In rad/km. It keeps the logarithm finite for a trial that reaches zero at long periods.
_LEAST_WAVENUMBER = 1e-9
# The shortest paths say most, so only this many are considered,
_SHORTEST_PATHS = 4000
# and they are thinned evenly to between this many and twice as many, which saves time.
_ENOUGH_PATHS = 400

# The wrapped Cauchy distribution's rho for a path with no error. Under 1, it limits how much one
# path can count for or against a trial.
_LARGEST_RHO = 0.7
# With a smaller rho the distribution is flat to 2 %, and is not worth evaluating.
_LEAST_RHO = 0.01
# About this many neighbouring filters see the same wave, and count as one observation.
_FILTERS_PER_OBSERVATION = 6


def phase_departures(group_departures: np.ndarray) -> np.ndarray:
    """The departures of log phase velocity that go with those of log group velocity.

    Both are (paths, filters), and positive for faster. The result is 0 far from any value.
    """
    return _PHASE_PER_GROUP * smoothed(group_departures)


class Average(NamedTuple):
    """The network's `phase` velocity, and the median of its `log_group` velocities: (filters,)."""

    phase: Estimate
    log_group: np.ndarray

    def of_paths(self, log_group: np.ndarray) -> Estimate:
        """Each path's phase velocity, (paths, filters), as the average plus its departure."""
        log_velocity = self.phase.log_velocity + phase_departures(log_group - self.log_group)
        return Estimate(log_velocity, np.broadcast_to(self.phase.spread, log_group.shape))


def average_phase(curves: FirstCurves, log_group: np.ndarray, reference: Estimate) -> Average:
    """`log_group`, (paths, filters), is the log of the group velocity in km/s. `reference` is a
    phase velocity, (filters,), and stands for the average if no filter has `FEWEST_PATHS`."""
    [median], [scatter] = medians(log_group, whole_network(len(log_group)), FEWEST_PATHS)
    filters = np.arange(len(curves.omegas))
    measured = np.flatnonzero(np.isfinite(median))
    if not len(measured):
        return Average(reference, median)
    slowness = np.exp(-np.interp(filters, measured, median[measured]))
    scatter = np.interp(filters, measured, scatter[measured])
    unexplained = np.maximum(_UNEXPLAINED_SHARE * scatter, _LEAST_UNEXPLAINED)
    departures = phase_departures(log_group - median)

    wavenumbers = _trial_wavenumbers(curves.omegas, slowness, anchor=measured[-1])
    trials = np.log(curves.omegas / wavenumbers)
    likelihood = _log_likelihood(curves, wavenumbers, departures, unexplained, measured)
    scores = likelihood + _log_prior(trials, reference, measured)
    best = trials[np.argmax(scores)]
    odds = np.exp(scores - scores.max())
    doubt = np.sqrt(odds @ (trials - best) ** 2 / odds.sum())

    filters_beyond = np.abs(filters - filters.clip(measured[0], measured[-1]))
    spread = np.hypot(doubt, unexplained) + filters_beyond * _SPREAD_PER_FILTER_BEYOND
    return Average(Estimate(best, spread), median)


def _trial_wavenumbers(omegas: np.ndarray, slowness: np.ndarray, anchor: int) -> np.ndarray:
    """Wavenumbers in rad/km, (trials, filters), that all have the group `slowness` in s/km.

    They differ in their value at the filter `anchor`.
    """
    steps = 0.5 * (slowness[1:] + slowness[:-1]) * np.diff(omegas)
    integral = np.concatenate([[0], np.cumsum(steps)])
    at_anchor = omegas[anchor] * slowness[anchor] * _TRIAL_RATIOS
    wavenumbers = at_anchor[:, None] + integral - integral[anchor]
    return np.asarray(np.maximum(wavenumbers, _LEAST_WAVENUMBER))


def _log_likelihood(
    curves: FirstCurves,
    wavenumbers: np.ndarray,
    departures: np.ndarray,
    unexplained: np.ndarray,
    measured: np.ndarray,
) -> np.ndarray:
    """How well each trial predicts the short paths' phases at the filters `measured`, (trials,)."""
    shortest = np.argsort(curves.distances_km)[:_SHORTEST_PATHS]
    paths = shortest[:: max(1, len(shortest) // _ENOUGH_PATHS)]
    # A fast path has the phase of a shorter one at the average velocity.
    equivalent_km = curves.distances_km[paths, None] * np.exp(-departures[paths])
    agreement = _agreement(
        np.ascontiguousarray(wavenumbers[:, measured]),
        np.ascontiguousarray(equivalent_km[:, measured]),
        curves.phases_rad[np.ix_(paths, measured)],
        curves.phase_errors_rad[np.ix_(paths, measured)],
        unexplained[measured],
    )
    return np.asarray(agreement / _FILTERS_PER_OBSERVATION)


def _log_prior(trials: np.ndarray, reference: Estimate, measured: np.ndarray) -> np.ndarray:
    """Student's t on each trial's rms distance from the reference, which may be far off."""
    if not np.isfinite(reference.log_velocity[measured]).any():
        return np.zeros(len(trials))
    distances = (trials - reference.log_velocity) / reference.spread
    misfit = np.nanmean(distances[:, measured] ** 2, axis=1)
    return np.asarray(-(GUIDE_FREEDOM + 1) / 2 * np.log1p(misfit / GUIDE_FREEDOM))


@kernel
def _agreement(
    wavenumbers: np.ndarray,
    distances: np.ndarray,
    lags: np.ndarray,
    errors: np.ndarray,
    spread: np.ndarray,
) -> np.ndarray:
    """The log likelihood of each trial's wavenumbers, under a wrapped Cauchy distribution.

    `wavenumbers` is (trials, filters), `spread` is (filters,), and the rest are (paths, filters).
    """
    score = np.zeros(len(wavenumbers))
    for path in range(len(lags)):
        for row in range(lags.shape[1]):
            if np.isfinite(lags[path, row] + errors[path, row]):
                for trial in range(len(wavenumbers)):
                    kr = wavenumbers[trial, row] * distances[path, row]
                    variance = (kr * spread[row]) ** 2 + errors[path, row] ** 2
                    rho = _LARGEST_RHO * math.exp(-0.5 * variance)
                    if rho > _LEAST_RHO:
                        cosine = math.cos(kr - 0.25 * np.pi - lags[path, row])
                        density = (1 - rho * rho) / (1 + rho * rho - 2 * rho * cosine)
                        score[trial] += math.log(density)
    return score
