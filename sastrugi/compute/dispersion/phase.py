"""From the phase of a correlation to phase velocity: the pi/4 term, and the cycle.

In a diffuse field the cross-spectrum is J0(kr) for ZZ (Aki 1957), and J0(kr) - J2(kr) for RR
and TT. Its causal part lags by ``kr - pi/4 + b / (8 kr)``, with b = -1 and b = 7. Here r is the
distance and k = omega / c, with omega in rad/s and c the phase velocity. `vertical` means ZZ:
it is one flag, or (paths, 1).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sastrugi.compute.jit import kernel

# The log-odds from which a cycle is taken as known: about 7 to 1.
SURE_MARGIN = 2.0
# Guides have heavy tails, so their errors are given Student's t with this many degrees of freedom.
# Empirical: with more, a wrong guide would give a wrong cycle with confidence.
GUIDE_FREEDOM = 4
# What a guide cannot know of one path's phase, however good its velocity: uneven sources.
# Empirical: more lowers every margin.
_SOURCE_PHASE_RAD = 0.4
# Within a wavelength the two sides of the correlation run into each other. This variance, of a
# third of a cycle, leaves those periods almost no say in the choice of the cycle.
_OVERLAP_VARIANCE_RAD2 = 4.0


class Cycles(NamedTuple):
    """Phase lags with their whole cycles. Both fields are (paths, frequencies).

    lags_rad : the lag of the causal part
    margins : the log-odds of the chosen cycle against the next best
    """

    lags_rad: np.ndarray
    margins: np.ndarray


def wavenumber_distance(lag: np.ndarray, vertical: np.ndarray | bool) -> np.ndarray:
    """kr from the phase lag of the causal part, both in rad; NaN within the first half wavelength.

    >>> wavenumber_distance(np.array([1.0, 20.0]), vertical=True).round(3).tolist()
    [nan, 20.791]
    """
    far_field = np.where(lag + np.pi / 4 > np.pi, lag + np.pi / 4, np.nan)
    return np.asarray(far_field - _near_field(vertical) / far_field)


def travel_times_s(
    delays_s: np.ndarray, omegas: np.ndarray, vertical: np.ndarray | bool
) -> np.ndarray:
    """Group travel times from the causal part's group delays.

    The delay is the lag's derivative by omega, so it is the travel time times 1 - b / (8 (kr)^2).
    In that small term kr is taken as omega times the delay, and as at least half a wavelength.
    """
    kr = np.maximum(omegas * delays_s, np.pi)
    return np.asarray(delays_s * (1 + _near_field(vertical) / kr**2))


def expected_lags(
    omegas: np.ndarray, guide_times_s: np.ndarray, group_times_s: np.ndarray
) -> np.ndarray:
    """kr in rad from a guide's phase times r / c, which are limited to the measured group times.

    A fundamental mode's crests are hardly ever slower than its envelope, whatever the guide says.
    """
    return np.asarray(omegas * np.fmin(guide_times_s, group_times_s))


def choose_cycles(
    lags: np.ndarray,
    errors: np.ndarray,
    segments: np.ndarray,
    expected: np.ndarray,
    spread: np.ndarray,
) -> Cycles:
    """Add to each segment's phase lags the whole cycles that bring kr nearest to `expected`.

    All arrays are (paths, filters). `lags` and `segments` are those of `curves.unwrap`, `errors`
    are the lags' in rad, and `spread` is the relative uncertainty of `expected`. The periods at
    which a cycle is widest against those errors decide, normally the longest.
    """
    variances = (expected * spread) ** 2 + errors**2 + _SOURCE_PHASE_RAD**2
    variances += np.where(expected < 2 * np.pi, _OVERLAP_VARIANCE_RAD2, 0.0)
    chosen = Cycles(*np.full((2, *lags.shape), np.nan))
    _choose(lags, segments, expected - np.pi / 4 - lags, variances, chosen)
    return chosen


@kernel
def _choose(
    lags: np.ndarray,
    segments: np.ndarray,
    misses: np.ndarray,
    variances: np.ndarray,
    chosen: Cycles,
) -> None:
    filters = lags.shape[1]
    for path in range(len(lags)):
        for first in range(filters):
            number = segments[path, first]
            if math.isnan(number) or not math.isnan(chosen.margins[path, first]):
                continue
            total = offset = variance = 0.0
            for row in range(first, filters):
                if segments[path, row] == number and math.isfinite(
                    variances[path, row] + misses[path, row]
                ):
                    weight = 1 / variances[path, row] ** 2
                    total += weight
                    offset += weight * misses[path, row]
                    variance += weight * variances[path, row]
            if total == 0:
                continue
            cycles = np.rint(offset / total / (2 * np.pi))
            miss = abs(offset / total - 2 * np.pi * cycles)
            # Errors of a guide persist from period to period, so more periods do not shrink them.
            # Student's density falls as (freedom variance + miss^2) ^ -((freedom + 1) / 2).
            scale = GUIDE_FREEDOM * variance / total
            ratio = (scale + (2 * np.pi - miss) ** 2) / (scale + miss**2)
            margin = (GUIDE_FREEDOM + 1) / 2 * math.log(ratio)
            for row in range(first, filters):
                if segments[path, row] == number:
                    chosen.lags_rad[path, row] = lags[path, row] + 2 * np.pi * cycles
                    chosen.margins[path, row] = margin


def _near_field(vertical: np.ndarray | bool) -> np.ndarray:
    """b / 8, the factor of the lag's term in 1 / kr."""
    return np.where(vertical, -1 / 8, 7 / 8)
