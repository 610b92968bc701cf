"""Resampling at arbitrary times with a zero-phase FIR filter.

The filter is a Kaiser-windowed sinc. It is flat to 1e-5 up to the highest frequency wanted, and
100 dB down wherever a frequency would alias into that range. A "slow" sample is one of the slower
of the two rates.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sastrugi.compute.jit import kernel, summing_kernel
from sastrugi.compute.signal.runs import Run

# Kaiser's design formulas (`scipy.signal.kaiserord`) give these two for 100 dB: the window's shape,
# and its half width in slow samples times the transition band in cycles per slow sample.
_KAISER_BETA = 10.0
_HALF_WIDTH_TIMES_TRANSITION = 3.2
# The flat range ends here at the latest, in cycles per slow sample. The filter would grow without
# bound towards the Nyquist frequency, 0.5.
_HIGHEST_FLAT = 0.4
# The ratio of the rates and the half width are rounded to these, so that clocks that are slightly
# off share one cached table of filters.
_RATIO_DIGITS = 4
_HALF_WIDTH_DECIMALS = 2
# Linear interpolation between this many shifts per slow sample errs by under 1e-6.
_SHIFTS = 1024
# A position this little before an input sample is that sample, missed by rounding. In samples.
_POSITION_ROUNDING = 1e-7
# Taps serve again until the shift has moved by this many samples. So at a whole ratio of rates
# they are blended only once.
_SHIFT_TOLERANCE = 1e-6


class Resampled(NamedTuple):
    """``values[k]`` is at the time ``(first + k) * delta_s``, in the unit of the run's samples."""

    first: int
    values: np.ndarray


def resample(run: Run, delta_s: float, size: int, highest_hz: float) -> Resampled:
    """The run at those of the times ``k * delta_s``, ``0 <= k < size``, that it covers.

    Frequencies up to `highest_hz` pass unchanged. The filter is centred on each output time, as
    the records give it, so there is no delay and no snapping to the nearest sample.

    >>> times_s = 2.03 + np.arange(2000) / 20
    >>> run = Run(np.sin(times_s), np.array([0, 1999]), times_s[[0, -1]], delta_s=0.05)
    >>> first, values = resample(run, delta_s=1.0, size=100, highest_hz=0.3)
    >>> first, bool(abs(values[50 - first] - np.sin(50)) < 1e-4)
    (3, True)
    """
    slack_s = 0.5 * run.delta_s
    first = max(0, math.ceil((run.start_s - slack_s) / delta_s))
    stop = min(size, math.ceil((run.end_s - slack_s) / delta_s))
    # One more knot at each end places the outputs that lie within the slack.
    knot_times_s = np.concatenate([[run.start_s - run.delta_s], run.times_s, [run.end_s]])
    knot_indices = np.concatenate([[-1], run.indices, [len(run.samples)]])
    positions = np.interp(np.arange(first, stop) * delta_s, knot_times_s, knot_indices)
    filters = _filters_between(run.delta_s, delta_s, highest_hz)
    return Resampled(first, _interpolate(run.samples, positions, filters))


def _filters_between(input_delta_s: float, output_delta_s: float, highest_hz: float) -> np.ndarray:
    exact_ratio = max(1.0, output_delta_s / input_delta_s)
    ratio = float(f"{exact_ratio:.{_RATIO_DIGITS}g}")
    highest_flat = min(_HIGHEST_FLAT, highest_hz * max(output_delta_s, input_delta_s))
    # The transition runs from the highest flat frequency to the lowest one that aliases onto it.
    transition = 1 - 2 * highest_flat
    slow_half_width = round(_HALF_WIDTH_TIMES_TRANSITION / transition, _HALF_WIDTH_DECIMALS)
    return _filters(ratio, math.ceil(slow_half_width * ratio))


@lru_cache(maxsize=16)
def _filters(ratio: float, half_width: int) -> np.ndarray:
    """Row ``p`` holds the taps for an output ``p / (rows - 1)`` of a sample after an input.

    `ratio` is the input samples to a slow one, and `half_width` is in input samples.
    """
    shifts = np.linspace(0, 1, math.ceil(_SHIFTS / ratio) + 1)
    offsets = np.arange(1 - half_width, half_width + 1) - shifts[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (offsets / half_width) ** 2, 0, None)))
    taps = np.sinc(offsets / ratio) * window
    # Each row passes a constant exactly, so a large offset leaves no ripple.
    return np.asarray(taps / taps.sum(axis=1, keepdims=True))


@kernel
def _interpolate(samples: np.ndarray, positions: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """The samples at fractional indices, each by a blend of the two nearest rows of `filters`."""
    shifts, taps = filters.shape[0] - 1, filters.shape[1]
    values = np.empty(len(positions))
    padded, blended = np.empty(taps), np.empty(taps)
    blended_for = -1.0  # no shift is negative, so the first output blends its taps
    for output in range(len(positions)):
        whole = math.floor(positions[output] + _POSITION_ROUNDING)
        shift = max(0.0, positions[output] - whole) * shifts
        if abs(shift - blended_for) > _SHIFT_TOLERANCE * shifts:
            row = min(int(shift), shifts - 1)
            below, above, share = filters[row], filters[row + 1], shift - row
            for tap in range(taps):
                blended[tap] = below[tap] + share * (above[tap] - below[tap])
            blended_for = shift
        start = whole + 1 - taps // 2
        if start >= 0 and start + taps <= len(samples):
            values[output] = _dot(samples[start : start + taps], blended)
        else:
            # Beyond its ends, the run holds its first and its last value.
            for tap in range(taps):
                padded[tap] = samples[min(max(start + tap, 0), len(samples) - 1)]
            values[output] = _dot(padded, blended)
    return values


@summing_kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total
