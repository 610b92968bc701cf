"""Resampling at arbitrary times with a zero-phase FIR filter."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from sastrugi.compute.jit import kernel, summing_kernel
from sastrugi.compute.signal.runs import Run

# A Kaiser-windowed sinc that is flat to 1e-5 up to the highest frequency wanted, at most 0.4 of
# the slower rate, and 100 dB down wherever a frequency would alias into that range.
_WIDTH_TIMES_TRANSITION = 3.2
_KAISER_BETA = 10.0
# Linear interpolation between this many shifts per slow sample errs by under 1e-6.
_SHIFTS = 1024


def resample(run: Run, delta_s: float, size: int, highest_hz: float) -> tuple[int, np.ndarray]:
    """The run at those of the times ``k * delta_s``, ``0 <= k < size``, that it covers.

    Returns the first ``k`` and the values. The filter is centred on each output time, as the
    records give it, so there is no delay and no snapping to the nearest sample.
    """
    slack = 0.5 * run.delta_s
    first = max(0, math.ceil((run.start_s - slack) / delta_s))
    stop = min(size, math.ceil((run.end_s - slack) / delta_s))
    times = np.concatenate([[run.start_s - run.delta_s], run.times_s, [run.end_s]])
    indices = np.concatenate([[-1], run.indices, [len(run.samples)]])
    positions = np.interp(np.arange(first, stop) * delta_s, times, indices)
    ratio = float(f"{max(1.0, delta_s / run.delta_s):.4g}")
    transition = 1 - 2 * min(0.4, highest_hz * max(delta_s, run.delta_s))
    half = math.ceil(round(_WIDTH_TIMES_TRANSITION / transition, 2) * ratio)
    return first, _interpolate(run.samples, positions, _filters(ratio, half))


@lru_cache(maxsize=16)
def _filters(ratio: float, half: int) -> np.ndarray:
    """Row ``p`` holds the taps for an output ``p / (rows - 1)`` of a sample after an input."""
    shifts = np.linspace(0, 1, math.ceil(_SHIFTS / ratio) + 1)
    offsets = np.arange(1 - half, half + 1) - shifts[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (offsets / half) ** 2, 0, None)))
    taps = np.sinc(offsets / ratio) * window
    # Each row passes a constant exactly, so a large offset leaves no ripple.
    return np.asarray(taps / taps.sum(axis=1, keepdims=True))


@kernel
def _interpolate(samples: np.ndarray, positions: np.ndarray, filters: np.ndarray) -> np.ndarray:
    shifts, taps = filters.shape[0] - 1, filters.shape[1]
    values = np.empty(len(positions))
    padded, blended = np.empty(taps), np.empty(taps)
    blended_for = -1.0
    for output in range(len(positions)):
        whole = math.floor(positions[output] + 1e-7)
        shift = max(0.0, positions[output] - whole) * shifts
        if abs(shift - blended_for) > 1e-6 * shifts:
            row = min(int(shift), shifts - 1)
            below, above, share = filters[row], filters[row + 1], shift - row
            for tap in range(taps):
                blended[tap] = below[tap] + share * (above[tap] - below[tap])
            blended_for = shift
        start = whole + 1 - taps // 2
        if start >= 0 and start + taps <= len(samples):
            values[output] = _dot(samples[start : start + taps], blended)
        else:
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
