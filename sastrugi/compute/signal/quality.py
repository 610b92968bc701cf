"""Find what is not ground motion in raw samples: flat stretches, NaN, spikes and clipping.

A "step" is the absolute difference of two neighbouring samples. A "glitch" is one sample, or a few
equal ones, to which the record jumps and from which it jumps back.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sastrugi.compute.jit import kernel
from sastrugi.compute.signal.runs import Run

# These three are empirical: they trade missed glitches against sharp onsets taken for one.
# A glitch jumps this many typical steps away and back ...
_GLITCH_STEPS = 30.0
# ... and this many times further than the samples around it move, which an earthquake does not.
_GLITCH_CONTRAST = 8.0
# "Around" is this many steps on each side.
_GLITCH_NEIGHBOURS = 4
# A flat stretch has at least this many samples. Empirical: a quiet record of whole counts repeats
# a value a few times by chance.
_MIN_FLAT_SAMPLES = 20
# The typical step is the median of about this many, which is far quicker than that of a whole day.
_SAMPLED_STEPS = 2000
# A sample within this share of the range from an extreme is at it, which allows for rounding.
_CLIPPING_MARGIN = 1e-6
# Samples that pass the fast screen together. It sets only the speed: longer blocks vectorise
# better, but each defect sends its whole block through the slow search.
_SCREENED_SAMPLES = 256
# Above any real step but finite, so that an infinite step fails even where no jump is too large.
_LARGEST_STEP = 1e300

# The kinds of defect.
_FLAT = 0
_NAN = 1
_SPIKE = 2


@dataclass(frozen=True)
class Quality:
    """The shares of all samples that are constant, not finite or clipped, and the spikes' count."""

    flat_fraction: float
    nan_fraction: float
    clipped_fraction: float
    spikes: int


class Cleaned(NamedTuple):
    """The usable `runs`, and the `quality` of the samples that they came from."""

    runs: list[Run]
    quality: Quality


def clean(runs: Sequence[Run], flat_s: float) -> Cleaned:
    """Cut out NaN and constant stretches of `flat_s` or longer, and repair one-sample spikes.

    A shorter constant stretch is cut too if the record jumps to it and back, as it does
    where a recorder filled a gap with zeros. Clipped samples are only counted.

    >>> samples = np.sin(np.arange(1000.0))
    >>> samples[100], samples[500:600] = 1e6, 0
    >>> run = Run(samples, np.array([0, 999]), np.array([0.0, 999]), delta_s=1.0)
    >>> usable, quality = clean([run], flat_s=20)
    >>> [(part.start_s, part.end_s) for part in usable], quality.flat_fraction, quality.spikes
    ([(0.0, 500.0), (600.0, 1000.0)], 0.1, 1)
    """
    usable: list[Run] = []
    affected = {_FLAT: 0, _NAN: 0, _SPIKE: 0}
    for run in runs:
        flat_samples = max(_MIN_FLAT_SAMPLES, round(flat_s / run.delta_s))
        jump = _GLITCH_STEPS * _typical_step(run.samples)
        spikes, holes = [], []
        for kind, first, stop in _defects(run.samples, flat_samples, jump):
            affected[kind] += stop - first
            if kind == _SPIKE:
                spikes.append(first)
            else:
                holes.append((first, stop))
        usable += _repaired(run, spikes).without(holes)
    total = max(1, sum(len(run.samples) for run in runs))
    quality = Quality(
        flat_fraction=affected[_FLAT] / total,
        nan_fraction=affected[_NAN] / total,
        clipped_fraction=_count_clipped(usable) / total,
        spikes=affected[_SPIKE],
    )
    return Cleaned(usable, quality)


def _repaired(run: Run, spikes: list[int]) -> Run:
    """The run with each spike replaced by the mean of its two neighbours."""
    if not spikes:
        return run
    indices = np.array(spikes, dtype=np.int64)
    samples = run.samples.copy()
    samples[indices] = 0.5 * (samples[indices - 1] + samples[indices + 1])
    return replace(run, samples=samples)


def _typical_step(samples: np.ndarray) -> float:
    """The median of the steps that are not zero; infinite if there is none."""
    stride = max(1, len(samples) // _SAMPLED_STEPS)
    with np.errstate(invalid="ignore"):
        steps = np.abs(samples[1::stride] - samples[:-1:stride])
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) else np.inf


def _count_clipped(runs: Sequence[Run]) -> int:
    """Samples at the lowest or highest value, beyond the two that any record has there."""
    if not runs:
        return 0
    low = min(run.samples.min() for run in runs)
    high = max(run.samples.max() for run in runs)
    margin = _CLIPPING_MARGIN * (high - low)
    at_extremes = sum(_count_outside(run.samples, low + margin, high - margin) for run in runs)
    return max(0, at_extremes - 2)


@kernel
def _count_outside(samples: np.ndarray, low: float, high: float) -> int:
    count = 0
    for index in range(len(samples)):
        count += (samples[index] <= low) | (samples[index] >= high)
    return count


@kernel
def _defects(samples: np.ndarray, flat_samples: int, jump: float) -> list[tuple[int, int, int]]:
    """Each defect as (kind, first, stop), in order. A glitch's steps are larger than `jump`."""
    defects = [(0, 0, 0) for _ in range(0)]  # an empty list whose type numba can tell
    size, first, next_screen = len(samples), 0, 0
    while first < size:
        if first >= next_screen:
            next_screen = first + _SCREENED_SAMPLES
            is_inner = first > 0 and next_screen < size
            if is_inner and _is_plain(samples[first - 1 : next_screen + 1], flat_samples, jump):
                first = next_screen
                # A constant stretch may have begun at the end of the plain block.
                while samples[first - 1] == samples[first]:
                    first -= 1
                next_screen = first
                continue
        value, stop = samples[first], first + 1
        if not np.isfinite(value):
            while stop < size and not np.isfinite(samples[stop]):
                stop += 1
            defects.append((_NAN, first, stop))
        else:
            while stop < size and samples[stop] == value:
                stop += 1
            jumps_away = first > 0 and stop < size and abs(value - samples[first - 1]) > jump
            if stop - first >= flat_samples:
                defects.append((_FLAT, first, stop))
            elif jumps_away and _jumps_back(samples, first, stop, jump):
                defects.append((_SPIKE if stop - first == 1 else _FLAT, first, stop))
        first = stop
    return defects


@kernel
def _is_plain(samples: np.ndarray, flat_samples: int, jump: float) -> bool:
    """A vectorised screen: no jump, no NaN, and too few repeats to make a flat stretch."""
    suspects = repeats = 0
    before, after = samples[:-1], samples[1:]
    for index in range(len(after)):
        step = abs(after[index] - before[index])
        suspects += not step <= min(jump, _LARGEST_STEP)  # unlike `>`, this counts NaN
        repeats += step == 0
    return suspects == 0 and repeats < min(flat_samples - 1, len(after) // 2)


@kernel
def _jumps_back(samples: np.ndarray, first: int, stop: int, jump: float) -> bool:
    """Whether the record returns from the equal samples `first` to `stop` as from a glitch."""
    away = samples[first] - samples[first - 1]
    back = samples[first] - samples[stop]
    around_first = max(1, first - _GLITCH_NEIGHBOURS)
    around_stop = min(len(samples), stop + 1 + _GLITCH_NEIGHBOURS)
    largest_around = 0.0
    for index in range(around_first, around_stop):
        if index < first or index > stop:
            largest_around = max(largest_around, abs(samples[index] - samples[index - 1]))
    return away * back > 0 and abs(back) > max(jump, _GLITCH_CONTRAST * largest_around)
