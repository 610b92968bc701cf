"""Find what is not ground motion in raw samples: flat stretches, NaN, spikes and clipping."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sastrugi.compute.jit import kernel
from sastrugi.compute.signal.runs import Run

# A glitch jumps this many typical steps away and back ...
_GLITCH_STEPS = 30.0
# ... and this many times further than the samples around it move, which an earthquake does not.
_GLITCH_CONTRAST = 8.0
_SCREENED = 256
_FLAT, _NAN, _SPIKE = 0, 1, 2


@dataclass(frozen=True)
class Quality:
    flat_fraction: float
    nan_fraction: float
    clipped_fraction: float
    spikes: int


def clean(runs: Sequence[Run], flat_s: float) -> tuple[list[Run], Quality]:
    """Cut out NaN and constant stretches of `flat_s` or longer, and repair one-sample spikes.

    A shorter constant stretch is cut too if the record jumps to it and back, as it does
    where a recorder filled a gap with zeros.
    """
    cleaned: list[Run] = []
    lost = [0, 0, 0]
    for run in runs:
        longest = max(20, round(flat_s / run.delta_s))
        found = _defects(run.samples, longest, _GLITCH_STEPS * _typical_step(run.samples))
        for kind, first, stop in found:
            lost[kind] += stop - first
        spikes = np.array([first for kind, first, _ in found if kind == _SPIKE], dtype=np.int64)
        if len(spikes):
            samples = run.samples.copy()
            samples[spikes] = 0.5 * (samples[spikes - 1] + samples[spikes + 1])
            run = replace(run, samples=samples)
        cleaned += run.without((first, stop) for kind, first, stop in found if kind != _SPIKE)
    total = max(1, sum(len(run.samples) for run in runs))
    clipped = _at_extremes(cleaned) / total
    return cleaned, Quality(lost[_FLAT] / total, lost[_NAN] / total, clipped, lost[_SPIKE])


def _typical_step(samples: np.ndarray) -> float:
    stride = max(1, len(samples) // 2000)
    with np.errstate(invalid="ignore"):
        steps = np.abs(samples[1::stride] - samples[:-1:stride])
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) else np.inf


def _at_extremes(runs: Sequence[Run]) -> int:
    """Samples at the lowest or highest value, beyond the two that any record has there."""
    if not runs:
        return 0
    low = min(run.samples.min() for run in runs)
    high = max(run.samples.max() for run in runs)
    margin = 1e-6 * (high - low)
    return max(0, sum(_outside(run.samples, low + margin, high - margin) for run in runs) - 2)


@kernel
def _outside(samples: np.ndarray, low: float, high: float) -> int:
    count = 0
    for index in range(len(samples)):
        count += (samples[index] <= low) | (samples[index] >= high)
    return count


@kernel
def _is_plain(samples: np.ndarray, longest: int, jump: float) -> bool:
    """A vectorised screen: no jump, no NaN, and too few repeats to make a flat stretch."""
    odd = repeats = 0
    before, after = samples[:-1], samples[1:]
    for index in range(len(after)):
        step = abs(after[index] - before[index])
        odd += not step <= min(jump, 1e300)
        repeats += step == 0
    return odd == 0 and repeats < min(longest - 1, len(after) // 2)


@kernel
def _defects(samples: np.ndarray, longest: int, jump: float) -> list[tuple[int, int, int]]:
    found = [(0, 0, 0) for _ in range(0)]
    size, first, checked = len(samples), 0, 0
    while first < size:
        if first >= checked:
            checked = first + _SCREENED
            if (
                first > 0
                and checked < size
                and _is_plain(samples[first - 1 : checked + 1], longest, jump)
            ):
                first = checked
                while samples[first - 1] == samples[first]:  # back to the start of a stretch
                    first -= 1
                checked = first
                continue
        value, stop = samples[first], first + 1
        if not np.isfinite(value):
            while stop < size and not np.isfinite(samples[stop]):
                stop += 1
            found.append((_NAN, first, stop))
        else:
            while stop < size and samples[stop] == value:
                stop += 1
            if stop - first >= longest:
                found.append((_FLAT, first, stop))
            elif first > 0 and stop < size and abs(value - samples[first - 1]) > jump:
                away, back = value - samples[first - 1], value - samples[stop]
                around = 0.0
                for index in range(max(1, first - 4), min(size, stop + 5)):
                    if index < first or index > stop:
                        around = max(around, abs(samples[index] - samples[index - 1]))
                if away * back > 0 and abs(back) > max(jump, _GLITCH_CONTRAST * around):
                    found.append((_SPIKE if stop - first == 1 else _FLAT, first, stop))
        first = stop
    return found
