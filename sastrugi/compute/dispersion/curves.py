"""Read a measured curve at any period, and judge how far it can be trusted there.

`peaks` is (4, filters), as in `wave_packets`. Frequencies are angular, in rad/s, and `log_step` is
the distance between two filters in log period.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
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
    """Where some frequencies lie on a curve. Its methods return one value for each of them.

    peaks : (4, filters), the curve
    rows : (frequencies,), the filter whose peak comes just before the frequency
    share : (frequencies,), how far it is from that peak to the next, 0 to 1. It is NaN for a
        frequency that no two neighbouring peaks enclose.

    >>> centres = np.array([1.0, 0.9])
    >>> peaks = np.array([[100.0, 110.0], centres, [0.0, 0.0], [1.0, 1.0]])
    >>> Reading.of(peaks, centres, np.array([0.95, 0.5])).times_s.round(1).tolist()
    [105.0, nan]
    """

    peaks: np.ndarray
    rows: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, peaks: np.ndarray, centres: np.ndarray, omegas: np.ndarray) -> Reading:
        """Place `omegas` among the instantaneous frequencies of the filters about `centres`."""
        rows, share = _enclose(peaks[OMEGA], centres, omegas)
        return cls(peaks, rows, share)

    def linear(self, values: np.ndarray) -> np.ndarray:
        """`values`, (filters,), interpolated between the two enclosing peaks."""
        before, after = values[self.rows], values[self.rows + 1]
        return np.asarray(before + self.share * (after - before))

    def worst(self, values: np.ndarray) -> np.ndarray:
        """The larger of `values`, (filters,), at the two enclosing peaks."""
        return np.asarray(np.fmax(values[self.rows], values[self.rows + 1]))

    @property
    def times_s(self) -> np.ndarray:
        """The group delay."""
        return self.linear(self.peaks[TIME])

    def phases(self, unwrapped: np.ndarray | None = None) -> np.ndarray:
        """The phase lag in rad, carried from both enclosing peaks along the group delay.

        It has the whole cycles of the lags `unwrapped`, (filters,), or else those of the peaks.
        """
        lags = self.peaks[PHASE] if unwrapped is None else unwrapped
        omegas, times_s = self.linear(self.peaks[OMEGA]), self.times_s

        def carried_from(rows: np.ndarray) -> np.ndarray:
            mean_delays_s = 0.5 * (times_s + self.peaks[TIME, rows])
            return np.asarray(lags[rows] + mean_delays_s * (omegas - self.peaks[OMEGA, rows]))

        before, after = carried_from(self.rows), carried_from(self.rows + 1)
        return np.asarray(before + self.share * wrap(after - before))

    def segments(self, numbers: np.ndarray) -> np.ndarray:
        """Of the segment `numbers`, (filters,), the one of both enclosing peaks; NaN if none is."""
        before, after = numbers[self.rows], numbers[self.rows + 1]
        return np.where((before == after) & np.isfinite(self.share), before, np.nan)


class Unwrapped(NamedTuple):
    """A curve's phase lag, made continuous. Both fields are (filters,), and NaN with no peak.

    lags_rad : the lag, up to one whole number of cycles for each segment
    segments : the number, from 1, of the stretch along which the lag is continuous
    """

    lags_rad: np.ndarray
    segments: np.ndarray


def wrap(phase: np.ndarray) -> np.ndarray:
    """A phase in rad, brought between -pi and pi."""
    return np.asarray((phase + np.pi) % (2 * np.pi) - np.pi)


def time_error_s(
    snr: np.ndarray, omegas: np.ndarray, alphas: np.ndarray, has_shape: bool
) -> np.ndarray:
    """The standard error of a group time in stationary noise.

    A Gaussian filter gives sqrt(alpha) / (omega snr). The second pass adds less to that if the
    path `has_shape` from the network.
    """
    factor = _SECOND_PASS_FACTOR if has_shape else _UNSHAPED_FACTOR
    return np.asarray(factor * np.sqrt(alphas) / (omegas * snr))


def phase_error_rad(snr: np.ndarray) -> np.ndarray:
    """The standard error of a phase in stationary noise: 1 / snr, and the second pass's share."""
    return np.asarray(_SECOND_PASS_FACTOR / snr)


def slopes(peaks: np.ndarray, log_step: float) -> np.ndarray:
    """The size of d log(time) / d log(period), (filters,), towards the steeper neighbour."""
    rows = np.flatnonzero(np.isfinite(peaks[TIME]))
    steps = np.abs(np.diff(np.log(peaks[TIME, rows]))) / (np.diff(rows) * log_step)
    steepest = np.full(peaks.shape[1], np.nan)
    if len(steps):
        to_next, to_previous = np.append(steps, 0), np.append(0, steps)
        steepest[rows] = np.maximum(to_next, to_previous)
    return steepest


def ridge_snr(
    peaks: np.ndarray, snr: np.ndarray, log_step: float, alphas: np.ndarray
) -> np.ndarray:
    """For each filter, the SNR of the whole unbroken stretch of ridge that it belongs to.

    The squares of independent filters' SNRs add. Noise has high peaks too, but they last only
    a filter's width, so this tells a weak end of a real curve from a lucky patch of noise.
    """
    segments = np.nan_to_num(unwrap(peaks, snr).segments).astype(int)
    # The integral of a filter's squared gain over log frequency.
    filter_widths = np.sqrt(math.pi / (2 * alphas))
    squares = np.bincount(segments, np.nan_to_num(snr) ** 2 * (log_step / filter_widths))
    return np.asarray(np.sqrt(squares)[segments])


def ridge_spans(peaks: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """For each filter, the longest period of its unbroken stretch of ridge over the shortest."""
    segments = unwrap(peaks, snr).segments
    is_together = segments[:, None] == segments
    highest = np.where(is_together, peaks[OMEGA], 0).max(axis=1)
    return np.asarray(highest / np.where(is_together, peaks[OMEGA], np.inf).min(axis=1))


@kernel
def notch_depths_db(amplitudes: np.ndarray, log_step: float) -> np.ndarray:
    """How far each of `amplitudes`, (filters,), lies below the lower of the rims on its two sides.

    A rim is the highest amplitude nearby. So the depth is 0 on a plain slope, and never negative.
    """
    reach = max(1, round(_NOTCH_REACH / log_step))
    depths = np.zeros(len(amplitudes))
    for row in range(len(amplitudes)):
        left = right = amplitudes[row]
        for nearby in range(max(0, row - reach), min(len(amplitudes), row + reach + 1)):
            if nearby < row and amplitudes[nearby] > left:
                left = amplitudes[nearby]
            elif nearby > row and amplitudes[nearby] > right:
                right = amplitudes[nearby]
        depths[row] = 20 * np.log10(min(left, right) / amplitudes[row])
    return depths


@kernel
def unwrap(peaks: np.ndarray, snr: np.ndarray) -> Unwrapped:
    """Make the phase lag continuous, by d lag / d omega = group delay. `snr` is (filters,).

    A segment ends where the phase departs from that, where the time jumps, and where the wave
    fades into the noise or rises out of it.
    """
    times, omegas = peaks[TIME], peaks[OMEGA]
    lags = peaks[PHASE].copy()
    segments = np.full(len(lags), np.nan)
    number = 0
    for row in range(len(lags)):
        if math.isnan(lags[row]):
            continue
        joined = False
        if row > 0 and not math.isnan(lags[row - 1]):
            time = 0.5 * (times[row] + times[row - 1])
            expected = lags[row - 1] + time * (omegas[row] - omegas[row - 1])
            lags[row] += 2 * np.pi * np.round((expected - lags[row]) / (2 * np.pi))
            phase_follows = abs(lags[row] - expected) < _MAX_PHASE_STEP_RAD
            equally_clear = (snr[row] >= CLEAR_SNR) == (snr[row - 1] >= CLEAR_SNR)
            longest_step = max(_MAX_TIME_STEP_RAD, _MAX_TIME_STEP_SHARE * time * omegas[row])
            time_follows = abs(times[row] - times[row - 1]) * omegas[row] < longest_step
            joined = phase_follows and equally_clear and time_follows
        if not joined:
            number += 1
        segments[row] = number
    return Unwrapped(lags, segments)


@kernel
def _enclose(
    measured: np.ndarray, centres: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Reading.rows` and `Reading.share` for the frequencies `wanted`.

    The `measured` frequencies need not fall steadily, so several pairs of peaks may enclose one
    frequency. The pair whose filter is centred nearest to it is taken.
    """
    rows = np.zeros(len(wanted), np.int64)
    share = np.full(len(wanted), np.nan)
    for index, omega in enumerate(wanted):
        least_pull = _MAX_PULL
        for row in range(len(centres) - 1):
            high, low = measured[row], measured[row + 1]
            if high >= omega >= low and high > low and math.log(high / low) <= _MAX_GAP:
                pull = abs(math.log(omega / centres[row]))
                if pull < least_pull:
                    least_pull = pull
                    rows[index] = row
                    share[index] = (high - omega) / (high - low)
    return rows, share
