"""Read measured curves at any period, and judge how far they can be trusted there.

`peaks` is (4, paths, filters), as in `wave_packets`, and other arrays are (paths, filters) unless
said otherwise. Frequencies are angular, in rad/s, and `log_step` is the distance between two
filters in log period.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sastrugi.compute.dispersion.wave_packets import OMEGA, PHASE, TIME
from sastrugi.compute.jit import kernel

# Below this signal-to-noise ratio a peak may as well be noise, and the phase may slip a cycle.
CLEAR_SNR = 3.0

# The limits below are empirical. Looser ones give more measurements and longer segments, and more
# of those are wrong.
# In log period: how far a filter's centre may be from a period that it measures.
_MAX_PULL = 0.4
# In log period: how far apart two peaks may be for a period between them to be interpolated.
_MAX_GAP = 0.25
# In log period: how far to each side a notch's rims are sought.
_NOTCH_REACH = 0.4
# How far the phase may depart from what the group delay predicts, within one segment.
_MAX_PHASE_STEP_RAD = 0.7
# Two arrivals a period and a half apart are two waves, whatever their phases,
_MAX_TIME_STEP_RAD = 3 * np.pi
# unless that is under this share of the travel time: on a long path, dispersion alone does that.
_MAX_TIME_STEP_SHARE = 0.1

# What the second pass adds to the errors of a plain Gaussian filter. Empirical: the tests require
# that 60 to 80 % of the errors on synthetic networks lie within one sigma.
_SECOND_PASS_FACTOR = 1.1
# The same for the group time of a path that must resolve its bends by itself.
_UNSHAPED_FACTOR = 1.25


@dataclass(frozen=True)
class Reading:
    """Where some frequencies lie on each curve. Its methods return (paths, frequencies).

    peaks : the curves
    places : (paths, frequencies), the flat index of the peak that comes just before the frequency
    share : (paths, frequencies), how far it is from that peak to the next, 0 to 1. It is NaN for
        a frequency that no two neighbouring peaks enclose.

    >>> centres = np.array([1.0, 0.9])
    >>> peaks = np.array([[100.0, 110.0], centres, [0.0, 0.0], [1.0, 1.0]])[:, None]
    >>> Reading.of(peaks, centres, np.array([0.95, 0.5])).times_s.round(1).tolist()
    [[105.0, nan]]
    """

    peaks: np.ndarray
    places: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, peaks: np.ndarray, centres: np.ndarray, omegas: np.ndarray) -> Reading:
        """Place `omegas`, (frequencies,), among the instantaneous frequencies of the
        filters about `centres`."""
        measured = np.ascontiguousarray(peaks[OMEGA])
        rows = np.zeros((len(measured), len(omegas)), np.int64)
        share = np.full(rows.shape, np.nan)
        _enclose(measured, omegas, np.abs(np.log(omegas / centres[:, None])), rows, share)
        return cls(peaks, rows + len(centres) * np.arange(len(rows))[:, None], share)

    def around(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`values` at the two enclosing peaks."""
        return values.take(self.places), values.take(self.places + 1)

    def linear(self, values: np.ndarray) -> np.ndarray:
        """`values`, interpolated between the two enclosing peaks."""
        before, after = self.around(values)
        return np.asarray(before + self.share * (after - before))

    def worst(self, values: np.ndarray) -> np.ndarray:
        """The larger of `values` at the two enclosing peaks."""
        return np.asarray(np.fmax(*self.around(values)))

    @cached_property
    def times_s(self) -> np.ndarray:
        """The group delay."""
        return self.linear(self.peaks[TIME])

    def phases(self, unwrapped: np.ndarray | None = None) -> np.ndarray:
        """The phase lag in rad, carried from both enclosing peaks along the group delay.

        It has the whole cycles of the lags `unwrapped`, or else those of the peaks.
        """
        lags = self.peaks[PHASE] if unwrapped is None else unwrapped
        omegas = self.linear(self.peaks[OMEGA])
        enclosing = map(self.around, (lags, self.peaks[TIME], self.peaks[OMEGA]))
        before, after = (
            lag + 0.5 * (self.times_s + time_s) * (omegas - omega)
            for lag, time_s, omega in zip(*enclosing, strict=True)
        )
        return np.asarray(before + self.share * wrap(after - before))

    def segments(self, numbers: np.ndarray) -> np.ndarray:
        """Of the segment `numbers`, the one of both enclosing peaks; NaN if none is."""
        before, after = self.around(numbers)
        return np.where((before == after) & np.isfinite(self.share), before, np.nan)


class Unwrapped(NamedTuple):
    """The curves' phase lags, made continuous. Both fields are NaN with no peak.

    lags_rad : the lag, up to one whole number of cycles for each segment
    segments : the number, from 1, of the stretch along which the lag is continuous
    """

    lags_rad: np.ndarray
    segments: np.ndarray


def wrap(phase: np.ndarray) -> np.ndarray:
    """A phase in rad, brought between -pi and pi."""
    return np.asarray(phase - 2 * np.pi * np.rint(phase / (2 * np.pi)))


def time_error_s(
    snr: np.ndarray, omegas: np.ndarray, alphas: np.ndarray, has_shape: np.ndarray | bool
) -> np.ndarray:
    """The standard error of a group time in stationary noise.

    A Gaussian filter gives sqrt(alpha) / (omega snr). The second pass adds less to that if the
    path `has_shape` from the network.
    """
    factor = np.where(has_shape, _SECOND_PASS_FACTOR, _UNSHAPED_FACTOR)
    return np.asarray(factor * np.sqrt(alphas) / (omegas * snr))


def phase_error_rad(snr: np.ndarray) -> np.ndarray:
    """The standard error of a phase in stationary noise: 1 / snr, and the second pass's share."""
    return np.asarray(_SECOND_PASS_FACTOR / snr)


def slopes(peaks: np.ndarray, log_step: float) -> np.ndarray:
    """The size of d log(time) / d log(period), towards the steeper neighbour."""
    paths, rows = np.nonzero(np.isfinite(peaks[TIME]))
    steps = np.full(len(rows) + 1, np.nan)
    rises, runs = np.abs(np.diff(np.log(peaks[TIME, paths, rows]))), np.diff(rows) * log_step
    np.divide(rises, runs, out=steps[1:-1], where=np.diff(paths) == 0)
    steepest = np.full(peaks.shape[1:], np.nan)
    steepest[paths, rows] = np.fmax(steps[:-1], steps[1:])
    return steepest


def ridge_snr(
    segments: np.ndarray, snr: np.ndarray, log_step: float, alphas: np.ndarray
) -> np.ndarray:
    """For each filter, the SNR of the whole unbroken stretch of ridge that it belongs to.

    The squares of independent filters' SNRs add. Noise has high peaks too, but they last only
    a filter's width, so this tells a weak end of a real curve from a lucky patch of noise.
    """
    labels = _labels(segments)
    # The integral of a filter's squared gain over log frequency.
    filter_widths = np.sqrt(math.pi / (2 * alphas))
    squares = np.nan_to_num(snr) ** 2 * (log_step / filter_widths)
    return np.asarray(np.sqrt(np.bincount(labels.ravel(), squares.ravel()))[labels])


def ridge_spans(peaks: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """For each filter, the longest period of its unbroken stretch of ridge over the shortest."""
    labels, has_peak = _labels(segments), np.isfinite(segments)
    highest, lowest = np.zeros(labels.max() + 1), np.full(labels.max() + 1, np.inf)
    np.maximum.at(highest, labels[has_peak], peaks[OMEGA][has_peak])
    np.minimum.at(lowest, labels[has_peak], peaks[OMEGA][has_peak])
    return np.asarray((highest / lowest)[labels])


def _labels(segments: np.ndarray) -> np.ndarray:
    """A number for each segment of each path, and one for a path's filters without a peak."""
    paths, filters = segments.shape
    return np.nan_to_num(segments).astype(int) + (filters + 1) * np.arange(paths)[:, None]


def notch_depths_db(amplitudes: np.ndarray, log_step: float) -> np.ndarray:
    """How far each of `amplitudes` lies below the lower of the rims on its two sides.

    A rim is the highest amplitude nearby. So the depth is 0 on a plain slope, and never negative.
    """
    left, right = amplitudes.copy(), amplitudes.copy()
    for shift in range(1, max(1, round(_NOTCH_REACH / log_step)) + 1):
        np.fmax(left[:, shift:], amplitudes[:, :-shift], out=left[:, shift:])
        np.fmax(right[:, :-shift], amplitudes[:, shift:], out=right[:, :-shift])
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(20 * np.log10(np.minimum(left, right) / amplitudes))


def unwrap(peaks: np.ndarray, snr: np.ndarray) -> Unwrapped:
    """Make the phase lag continuous, by d lag / d omega = group delay.

    A segment ends where the phase departs from that, where the time jumps, and where the wave
    fades into the noise or rises out of it.
    """
    times, omegas, lags = peaks[TIME], peaks[OMEGA], peaks[PHASE]
    mean_times = 0.5 * (times[:, 1:] + times[:, :-1])
    shortfalls = mean_times * np.diff(omegas) - np.diff(lags)
    cycles = np.rint(shortfalls / (2 * np.pi))
    phase_follows = np.abs(shortfalls - 2 * np.pi * cycles) < _MAX_PHASE_STEP_RAD
    equally_clear = ~np.diff(snr >= CLEAR_SNR)
    longest_steps = np.maximum(
        _MAX_TIME_STEP_RAD, _MAX_TIME_STEP_SHARE * mean_times * omegas[:, 1:]
    )
    time_follows = np.abs(np.diff(times)) * omegas[:, 1:] < longest_steps
    has_peak, before_first = np.isfinite(lags), ((0, 0), (1, 0))
    is_joined = np.pad(phase_follows & equally_clear & time_follows, before_first)
    segments = np.where(has_peak, np.cumsum(has_peak & ~is_joined, axis=1), np.nan)
    # The cycles add up along each run of peaks, from 0 at its first.
    totals = np.pad(np.cumsum(np.nan_to_num(cycles), axis=1), before_first)
    last_gaps = np.maximum.accumulate(np.where(has_peak, 0, np.arange(lags.shape[1])), axis=1)
    return Unwrapped(
        lags + 2 * np.pi * (totals - np.take_along_axis(totals, last_gaps, 1)), segments
    )


@kernel
def _enclose(
    measured: np.ndarray, wanted: np.ndarray, pulls: np.ndarray, rows: np.ndarray, share: np.ndarray
) -> None:
    """For the frequencies `wanted`, the filter whose peak comes just before, and `Reading.share`.

    The `measured` frequencies need not fall steadily, so several pairs of peaks may enclose one
    frequency. The pair whose filter is centred nearest to it is taken: `pulls`, (filters, wanted),
    has those distances in log frequency.
    """
    for path in range(len(measured)):
        for row in range(measured.shape[1] - 1):
            high, low = measured[path, row], measured[path, row + 1]
            if not (low < high <= low * math.exp(_MAX_GAP)):
                continue
            for index in range(len(wanted)):
                if (high >= wanted[index]) & (wanted[index] >= low):
                    is_first = math.isnan(share[path, index])
                    least_pull = _MAX_PULL if is_first else pulls[rows[path, index], index]
                    if pulls[row, index] < least_pull:
                        rows[path, index] = row
                        share[path, index] = (high - wanted[index]) / (high - low)
