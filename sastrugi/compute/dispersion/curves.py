"""Read a measured curve at any period, and judge how far it can be trusted there."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sastrugi.compute.dispersion.wave_packets import OMEGA, PHASE, TIME
from sastrugi.compute.jit import kernel

# Below this signal-to-noise ratio a peak may as well be noise, and the phase may slip a cycle.
CLEAR_SNR = 3.0
# In log period: how far a filter may be from the period it measures, and two peaks apart.
_MAX_PULL, _MAX_GAP = 0.4, 0.25
_NOTCH_REACH = 0.4


@dataclass(frozen=True)
class Reading:
    """Where frequencies lie on a curve: after filter `rows`, a `share` of the way to the next.

    `share` is NaN for a frequency that no two neighbouring peaks enclose.
    """

    peaks: np.ndarray
    rows: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, peaks: np.ndarray, centres: np.ndarray, omegas: np.ndarray) -> Reading:
        return cls(peaks, *_enclose(peaks[OMEGA], centres, omegas))

    def linear(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(
            values[self.rows] + self.share * (values[self.rows + 1] - values[self.rows])
        )

    def worst(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.fmax(values[self.rows], values[self.rows + 1]))

    @property
    def times_s(self) -> np.ndarray:
        return self.linear(self.peaks[TIME])

    def phases(self, unwrapped: np.ndarray | None = None) -> np.ndarray:
        """The phase lag, carried from both enclosing peaks along the group delay."""
        known = self.peaks[PHASE] if unwrapped is None else unwrapped
        omega, time = self.linear(self.peaks[OMEGA]), self.times_s
        before, after = (
            known[rows] + 0.5 * (time + self.peaks[TIME, rows]) * (omega - self.peaks[OMEGA, rows])
            for rows in (self.rows, self.rows + 1)
        )
        return np.asarray(before + self.share * wrap(after - before))

    def segments(self, numbers: np.ndarray) -> np.ndarray:
        """The number of the segment that holds both enclosing peaks; NaN if none does."""
        before, after = numbers[self.rows], numbers[self.rows + 1]
        return np.where((before == after) & np.isfinite(self.share), before, np.nan)


def wrap(phase: np.ndarray) -> np.ndarray:
    return np.asarray((phase + np.pi) % (2 * np.pi) - np.pi)


def time_error_s(snr: np.ndarray, omegas: np.ndarray, alpha: float, has_shape: bool) -> np.ndarray:
    """The standard error of a group time in stationary noise.

    A Gaussian filter gives sqrt(alpha) / (omega snr). The second pass adds a tenth to that,
    or a quarter if the path must resolve its own bends.
    """
    return np.asarray((1.1 if has_shape else 1.25) * math.sqrt(alpha) / (omegas * snr))


def phase_error_rad(snr: np.ndarray) -> np.ndarray:
    return np.asarray(1.1 / snr)


def slopes(peaks: np.ndarray, log_step: float) -> np.ndarray:
    """Per filter, the steeper of the steps in log time to its two neighbours, per log period."""
    rows = np.flatnonzero(np.isfinite(peaks[TIME]))
    steps = np.abs(np.diff(np.log(peaks[TIME, rows]))) / (np.diff(rows) * log_step)
    steepest = np.full(peaks.shape[1], np.nan)
    if len(steps):
        steepest[rows] = np.maximum(np.append(steps, 0), np.append(0, steps))
    return steepest


def ridge_snr(peaks: np.ndarray, snr: np.ndarray, log_step: float, alpha: float) -> np.ndarray:
    """Per filter, the SNR of the whole unbroken stretch of ridge that it belongs to.

    The squares of independent filters' SNRs add. Noise has high peaks too, but they last only
    a filter's width, so this tells a weak end of a real curve from a lucky patch of noise.
    """
    segments = np.nan_to_num(unwrap(peaks, snr)[1]).astype(int)
    independent = log_step / math.sqrt(math.pi / (2 * alpha))
    return np.asarray(
        np.sqrt(np.bincount(segments, np.nan_to_num(snr) ** 2) * independent)[segments]
    )


@kernel
def notch_depths_db(amplitudes: np.ndarray, log_step: float) -> np.ndarray:
    """How far each amplitude lies below the lower of the highest ones on its two sides."""
    reach = max(1, round(_NOTCH_REACH / log_step))
    depths = np.zeros(len(amplitudes))
    for row in range(len(amplitudes)):
        left = right = amplitudes[row]
        for other in range(max(0, row - reach), min(len(amplitudes), row + reach + 1)):
            if other < row and amplitudes[other] > left:
                left = amplitudes[other]
            elif other > row and amplitudes[other] > right:
                right = amplitudes[other]
        depths[row] = 20 * np.log10(min(left, right) / amplitudes[row])
    return depths


@kernel
def unwrap(peaks: np.ndarray, snr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phase lag made continuous along the group delay, and the segments in which it is.

    A segment ends where the phase departs from that, or the wave fades into the noise or
    rises out of it.
    """
    phases, segments = peaks[PHASE].copy(), np.full(peaks.shape[1], np.nan)
    number = 0
    for row in range(peaks.shape[1]):
        if math.isnan(phases[row]):
            continue
        joined = row > 0 and not math.isnan(phases[row - 1])
        if joined:
            time = 0.5 * (peaks[TIME, row] + peaks[TIME, row - 1])
            expected = phases[row - 1] + time * (peaks[OMEGA, row] - peaks[OMEGA, row - 1])
            phases[row] += 2 * np.pi * np.round((expected - phases[row]) / (2 * np.pi))
            joined = abs(phases[row] - expected) < 0.7
            joined &= (snr[row] >= CLEAR_SNR) == (snr[row - 1] >= CLEAR_SNR)
            # Two arrivals a period and a half apart are two waves, whatever their phases.
            joined &= abs(peaks[TIME, row] - peaks[TIME, row - 1]) * peaks[OMEGA, row] < max(
                3 * np.pi, 0.1 * time * peaks[OMEGA, row]
            )
        number += not joined
        segments[row] = number
    return phases, segments


@kernel
def _enclose(
    measured: np.ndarray, centres: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    rows, share = np.zeros(len(wanted), np.int64), np.full(len(wanted), np.nan)
    for index, omega in enumerate(wanted):
        nearest = _MAX_PULL
        for row in range(len(centres) - 1):
            high, low = measured[row], measured[row + 1]
            if high >= omega >= low and high > low and math.log(high / low) <= _MAX_GAP:
                pull = abs(math.log(omega / centres[row]))
                if pull < nearest:
                    nearest, rows[index], share[index] = pull, row, (high - omega) / (high - low)
    return rows, share
