"""Errors of a curve from measuring it again on parts of the data.

The parts are linear stacks, and each is measured along the ridge of the whole, through both
passes. Errors are those of the whole: a part's larger scatter is scaled down by its share.

`signals` is (substacks, samples), one-sided and in order of time, and `weights` is (substacks,).
`omegas` is (frequencies,), in rad/s.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sastrugi.compute.correlation.stacking import linear, prestack
from sastrugi.compute.dispersion.curves import CLEAR_SNR, Reading, wrap
from sastrugi.compute.dispersion.ftan import Curve, Ftan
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


@dataclass(frozen=True)
class Values:
    """The group time, phase lag and SNR of several stacks. Each is (stacks, frequencies)."""

    times_s: np.ndarray
    phases_rad: np.ndarray
    snr: np.ndarray


@dataclass(frozen=True)
class Errors:
    """Standard errors of the group time and the phase lag.

    Each is (frequencies,), and NaN where the parts give too few values.
    """

    time_s: np.ndarray
    phase_rad: np.ndarray


class Seasonal(NamedTuple):
    """What the 3-month stacks say.

    errors : those of the whole stack
    clear_seasons : (frequencies,), how many of the stacks show a clear wave
    """

    errors: Errors
    clear_seasons: np.ndarray


def remeasure(
    ftan: Ftan, curve: Curve, signals: np.ndarray, omegas: np.ndarray, reuse_noise: bool = False
) -> Values:
    """Measure each of `signals` at the peaks nearest to those of `curve`.

    With `reuse_noise`, the noise level is taken from `curve` instead of from each signal.
    """
    times_s, phases_rad, snr = [], [], []
    for signal, spectrum in zip(signals, ftan.spectrum(signals), strict=True):
        noise = curve.noise if reuse_noise else ftan.noise(signal)
        again = ftan.refine(spectrum, noise, curve.peaks[TIME], curve.log_shape)
        reading = Reading.of(again.peaks, ftan.centres, omegas)
        times_s.append(reading.times_s)
        phases_rad.append(reading.phases())
        snr.append(reading.linear(again.snr))
    return Values(np.array(times_s), np.array(phases_rad), np.array(snr))


def jackknife(
    ftan: Ftan, curve: Curve, signals: np.ndarray, weights: np.ndarray, omegas: np.ndarray
) -> Errors:
    """Errors from leaving out one run of consecutive substacks at a time.

    The variance is the sum over the runs of ``(1 - share) departure^2``. For n equal runs that is
    the usual jackknife, with its factor (n - 1) / n.
    """
    groups, shares = prestack(signals, weights / weights.sum(), _JACKKNIFE_GROUPS)
    whole = linear(groups, shares)
    without_each = (whole - shares[:, None] * groups) / (1 - shares[:, None])
    values = remeasure(ftan, curve, np.vstack([whole, without_each]), omegas, reuse_noise=True)
    has_peak = np.isfinite(values.times_s[1:])
    fewest = max(_FEWEST_JACKKNIFE_VALUES, _LEAST_JACKKNIFE_SHARE * len(shares))
    return _scatter(values, has_peak, len(shares) * (1 - shares), fewest)


def season_weights(months: np.ndarray, days: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weights (seasons, substacks) of the 3-month stacks, as shares of the whole.

    Each substack starts in one of `months`, 1 to 12, and holds so many `days`. A season starts in
    every month, and is pooled over the years. If too few are usable, the result has no rows.
    """
    first_months = np.arange(1, 13)[:, None]
    members = (months[None, :] - first_months) % 12 < _SEASON_MONTHS
    members = np.unique(members[members @ days >= _LEAST_SEASON_DAYS], axis=0)
    seasons = members * (weights / weights.sum())
    seasons = seasons[seasons.sum(axis=1) <= _LARGEST_SEASON_SHARE]
    return np.asarray(seasons if len(seasons) >= FEWEST_SEASONS else seasons[:0])


def seasonal(
    ftan: Ftan,
    curve: Curve,
    signals: np.ndarray,
    weights: np.ndarray,
    seasons: np.ndarray,
    omegas: np.ndarray,
) -> Seasonal:
    """Errors from the scatter of the 3-month stacks (Bensen et al. 2007).

    `seasons` comes from `season_weights`. A part that holds a share of the data departs from the
    whole with (1 - share) / share times the whole's variance, and that factor is divided out.
    """
    stacks = np.array([linear(signals, stack_weights) for stack_weights in (weights, *seasons)])
    values = remeasure(ftan, curve, stacks, omegas)
    clear = values.snr[1:] >= CLEAR_SNR
    shares = seasons.sum(axis=1)
    fewest = max(FEWEST_SEASONS, _LEAST_CLEAR_SHARE * len(seasons))
    return Seasonal(_scatter(values, clear, shares / (1 - shares), fewest), clear.sum(axis=0))


def _scatter(values: Values, used: np.ndarray, factors: np.ndarray, fewest: float) -> Errors:
    """The rms of the parts about the whole, which comes first in `values`.

    `used` is (parts, frequencies), and `factors`, (parts,), scale the squared departures.
    """
    count = used.sum(axis=0)

    def rms(departures: np.ndarray) -> np.ndarray:
        total = factors @ np.where(used, departures, 0) ** 2
        return np.where(count >= fewest, np.sqrt(total / np.maximum(count, 1)), np.nan)

    times, phases = values.times_s, values.phases_rad
    return Errors(rms(times[1:] - times[0]), rms(wrap(phases[1:] - phases[0])))
