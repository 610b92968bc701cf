"""Errors of a curve from measuring it again on parts of the data.

The parts are linear stacks, and each is measured along the ridge of the whole, through both
passes. Errors are those of the whole: a part's larger scatter is scaled down by its share.

`traces` is one path's (substacks, lags), in order of time, and `weights` is (substacks,). `omegas`
is (frequencies,), in rad/s.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sastrugi.compute.correlation.stacking import linear, prestack
from sastrugi.compute.dispersion.curves import CLEAR_SNR, Reading, wrap
from sastrugi.compute.dispersion.ftan import Curves, Ftan
from sastrugi.compute.dispersion.wave_packets import TIME

# The counts and shares here are empirical. Lower ones give more pairs an error from their own data,
# but a scatter of few values is itself uncertain.
FEWEST_SUBSTACKS = 5
FEWEST_SEASONS = 6
# Each group costs one more measurement of the curve.
_JACKKNIFE_GROUPS = 10
# A period needs a value from this many of the jackknife's stacks,
_FEWEST_JACKKNIFE_VALUES = 4
# and from this share of them: those that lose the peak are those that would scatter most.
_LEAST_JACKKNIFE_SHARE = 0.7
# Likewise, a period needs a clear wave in this share of the seasons.
_LEAST_CLEAR_SHARE = 0.8
# As in Bensen et al. (2007).
_SEASON_MONTHS = 3
# A third of a season's days.
_LEAST_SEASON_DAYS = 30
# A season with more of the weight than this is nearly the whole, and says little about its error.
_LARGEST_SEASON_SHARE = 0.6


class Parts(NamedTuple):
    """One path's stacks that are measured again.

    stacks : (1 + parts, lags), with the whole first
    factors : (parts,), which scale a part's squared departure to the variance of the whole
    fewest : the number of parts that must have a value at a period
    """

    stacks: np.ndarray
    factors: np.ndarray
    fewest: float


class Errors(NamedTuple):
    """Standard errors of the group time and the phase lag, each (paths, frequencies)."""

    time_s: np.ndarray
    phase_rad: np.ndarray


class Scatter(NamedTuple):
    """The `errors` of each whole stack, which are NaN where too few parts have a value, and the
    (paths, frequencies) `counts` of those that have one."""

    errors: Errors
    counts: np.ndarray


def jackknife_parts(traces: np.ndarray, weights: np.ndarray) -> Parts:
    """The stacks that each leave out one run of consecutive substacks.

    The variance is the sum over the runs of ``(1 - share) departure^2``. For n equal runs that is
    the usual jackknife, with its factor (n - 1) / n.
    """
    groups, shares = prestack(traces, weights / weights.sum(), _JACKKNIFE_GROUPS)
    whole = linear(groups, shares)
    without_each = (whole - shares[:, None] * groups) / (1 - shares[:, None])
    fewest = max(_FEWEST_JACKKNIFE_VALUES, _LEAST_JACKKNIFE_SHARE * len(shares))
    return Parts(np.vstack([whole, without_each]), len(shares) * (1 - shares), fewest)


def season_weights(months: np.ndarray, days: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weights (seasons, substacks) of the 3-month stacks, as shares of the whole.

    Each substack starts in one of `months`, 1 to 12, and holds so many `days`. A season starts in
    every month, and is pooled over the years. If too few are usable, the result has no rows.
    """
    first_months = np.arange(1, 13)[:, None]
    members = (months[None, :] - first_months) % 12 < _SEASON_MONTHS
    long_enough = np.flatnonzero(members @ days >= _LEAST_SEASON_DAYS)
    members = members[list({members[row].tobytes(): row for row in long_enough}.values())]
    seasons = members * (weights / weights.sum())
    seasons = seasons[seasons.sum(axis=1) <= _LARGEST_SEASON_SHARE]
    return np.asarray(seasons if len(seasons) >= FEWEST_SEASONS else seasons[:0])


def seasonal_parts(traces: np.ndarray, weights: np.ndarray, seasons: np.ndarray) -> Parts:
    """The 3-month stacks (Bensen et al. 2007), for `seasons` from `season_weights`.

    A part that holds a share of the data departs from the whole with (1 - share) / share times the
    whole's variance, and that factor is divided out.
    """
    mixtures, shares = np.vstack([weights, seasons]), seasons.sum(axis=1)
    stacks = mixtures / mixtures.sum(axis=1, keepdims=True) @ traces
    fewest = max(FEWEST_SEASONS, _LEAST_CLEAR_SHARE * len(seasons))
    return Parts(stacks, shares / (1 - shares), fewest)


def scatter(
    ftan: Ftan,
    curves: Curves,
    paths: np.ndarray,
    parts: Sequence[Parts],
    omegas: np.ndarray,
    must_be_clear: bool,
) -> Scatter:
    """Measure the one-sided `parts` of some `paths` at the peaks nearest to those of `curves`.

    If they `must_be_clear`, each part is judged by its own noise. Otherwise it takes that of the
    whole, and counts wherever it has a peak.
    """
    sizes = np.array([len(of_path.stacks) for of_path in parts])
    wholes, owners = np.cumsum(sizes) - sizes, np.repeat(paths, sizes)
    signals = np.zeros((len(owners), max(of_path.stacks.shape[1] for of_path in parts)))
    for first, (stacks, _, _) in zip(wholes, parts, strict=True):
        signals[first : first + len(stacks), : stacks.shape[1]] = stacks
    ftan = ftan.take(owners)
    noise = ftan.noise(signals) if must_be_clear else curves.noise[owners]
    starts_s, log_shape = curves.peaks[TIME, owners], curves.log_shape[owners]
    again = ftan.refine(ftan.spectra(signals), noise, starts_s, log_shape)
    reading = Reading.of(again.peaks, ftan.centres, omegas)
    times_s, phases_rad, whole_of_row = reading.times_s, reading.phases(), np.repeat(wholes, sizes)
    is_used = reading.linear(again.snr) >= CLEAR_SNR if must_be_clear else np.isfinite(times_s)
    is_used[wholes] = False
    counts = np.add.reduceat(is_used, wholes, dtype=int)
    factors = np.concatenate([np.append(0, of_path.factors) for of_path in parts])[:, None]
    are_enough = counts >= np.array([[of_path.fewest] for of_path in parts])

    def rms(departures: np.ndarray) -> np.ndarray:
        totals = np.add.reduceat(factors * np.where(is_used, departures, 0) ** 2, wholes)
        return np.where(are_enough, np.sqrt(totals / np.maximum(counts, 1)), np.nan)

    of_times = rms(times_s - times_s[whole_of_row])
    return Scatter(Errors(of_times, rms(wrap(phases_rad - phases_rad[whole_of_row]))), counts)
