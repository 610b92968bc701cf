"""Unbroken runs of raw samples that keep the time of every record, and how they merge.

Times are in seconds from an origin that the caller chooses, such as the day's midnight.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# Rates that differ by less than this share are one clock, written with different rounding.
RATE_TOLERANCE = 1e-3
# Samples that differ by less than this share are equal: counts that were stored as 32-bit floats
# are only good to 1.2e-7.
_SAMPLE_TOLERANCE = 2e-7


@dataclass(frozen=True)
class Run:
    """Samples whose times are linear between knots: sample ``indices[k]`` is at ``times_s[k]``.

    `samples` is (samples,), in counts. `indices` and `times_s` are (knots,) and include the first
    and the last sample. `delta_s` is the nominal sampling interval.
    """

    samples: np.ndarray
    indices: np.ndarray
    times_s: np.ndarray
    delta_s: float

    @property
    def start_s(self) -> float:
        """When the first sample is."""
        return float(self.times_s[0])

    @property
    def end_s(self) -> float:
        """When the sample after the last would be."""
        return float(self.times_s[-1]) + self.delta_s

    def index_at(self, time_s: float) -> int:
        """The nearest sample, or the number of samples for a time after the last."""
        times_s = np.append(self.times_s, self.end_s)
        indices = np.append(self.indices, len(self.samples))
        return round(np.interp(time_s, times_s, indices))

    def time_at(self, index: float) -> float:
        """The time in seconds of a sample, or of a place between two."""
        return float(np.interp(index, self.indices, self.times_s))

    def cut(self, first: int, stop: int) -> Run:
        """The samples from `first` up to, but not including, `stop`, with their times."""
        inner = self.indices[(self.indices > first) & (self.indices < stop - 1)]
        indices = np.concatenate([[first], inner, [stop - 1]])
        times_s = np.interp(indices, self.indices, self.times_s)
        return Run(self.samples[first:stop], indices - first, times_s, self.delta_s)

    def without(self, holes: Iterable[tuple[int, int]]) -> list[Run]:
        """What remains around holes, which are (first, stop) indices sorted by their first."""
        size = len(self.samples)
        parts, first = [], 0
        # An empty hole at the end closes the last part.
        for hole_first, hole_stop in [*holes, (size, size)]:
            if hole_first > first:
                is_whole = hole_first - first == size
                parts.append(self if is_whole else self.cut(first, hole_first))
            first = max(first, hole_stop)
        return parts


class Merged(NamedTuple):
    """Sorted `runs` without overlaps.

    `repeated_s` seconds were recorded twice alike, and count once. `conflict_s` seconds were
    recorded twice with different values, and are left out.
    """

    runs: list[Run]
    repeated_s: float
    conflict_s: float


class _Conflict(NamedTuple):
    """From the first to the last sample on which two runs disagree, in seconds."""

    start_s: float
    end_s: float


def runs_of_records(
    samples: np.ndarray, starts_s: np.ndarray, counts: np.ndarray, deltas_s: np.ndarray
) -> list[Run]:
    """Split consecutive records wherever one starts over half a sample from the last one's end.

    A change of rate splits them too. `samples` holds all records end to end. The other arrays are
    (records,): the time of each one's first sample, its number of samples, and their interval.
    """
    ends_s = starts_s + counts * deltas_s
    torn = np.abs(starts_s[1:] - ends_s[:-1]) > 0.5 * deltas_s[1:]
    torn |= np.abs(deltas_s[1:] / deltas_s[:-1] - 1) > RATE_TOLERANCE
    bounds = [0, *(np.flatnonzero(torn) + 1), len(counts)]
    offsets = np.concatenate([[0], np.cumsum(counts)])
    # Each record gives two knots: its first and its last sample.
    knot_indices = np.column_stack([offsets[:-1], offsets[1:] - 1])
    knot_times_s = np.column_stack([starts_s, ends_s - deltas_s])
    return [
        Run(
            samples[offsets[first] : offsets[stop]],
            knot_indices[first:stop].ravel() - offsets[first],
            knot_times_s[first:stop].ravel(),
            float(deltas_s[first]),
        )
        for first, stop in itertools.pairwise(bounds)
    ]


def merge(runs: Iterable[Run]) -> Merged:
    """Put runs of one channel in order of time, and resolve their overlaps.

    Where two runs disagree there is no telling which is right, so that time becomes a gap.

    >>> knots = np.array([0, 3])
    >>> early = Run(np.array([1.0, 2, 3, 4]), knots, np.array([0.0, 3]), delta_s=1.0)
    >>> late = Run(np.array([3.0, 4, 5, 6]), knots, np.array([2.0, 5]), delta_s=1.0)
    >>> merged = merge([late, early])
    >>> merged.runs[0].samples.tolist(), merged.repeated_s, merged.conflict_s
    ([1.0, 2.0, 3.0, 4.0, 5.0, 6.0], 2.0, 0.0)
    """
    kept: list[Run] = []
    conflicts: list[_Conflict] = []
    repeated_s = 0.0
    for run in sorted(runs, key=lambda run: run.start_s):
        for earlier in reversed(kept):
            if earlier.end_s <= run.start_s + 0.5 * run.delta_s:
                break
            alike_s, conflict = _compare(earlier, run)
            repeated_s += alike_s
            if conflict is not None:
                conflicts.append(conflict)
        covered = run.index_at(kept[-1].end_s) if kept else 0
        kept += run.without([(0, covered)])
    conflicts.sort()
    agreed = [part for run in kept for part in _without_conflicts(run, conflicts)]
    return Merged(join(agreed), repeated_s, duration_s(kept) - duration_s(agreed))


def join(runs: Sequence[Run], bridge_s: float = 0.0) -> list[Run]:
    """Join sorted runs that touch, and bridge gaps up to `bridge_s` with a straight line."""
    groups: list[list[Run]] = []
    for run in runs:
        if groups and _continues(groups[-1][-1], run, bridge_s):
            groups[-1].append(run)
        else:
            groups.append([run])
    return [_concatenate(group) for group in groups]


def duration_s(runs: Iterable[Run]) -> float:
    """The summed length of the runs, in seconds."""
    return float(sum(run.end_s - run.start_s for run in runs))


def _continues(before: Run, run: Run, bridge_s: float) -> bool:
    has_same_rate = abs(run.delta_s / before.delta_s - 1) <= RATE_TOLERANCE
    return has_same_rate and run.start_s - before.end_s <= max(bridge_s, 0.5 * run.delta_s)


def _concatenate(runs: Sequence[Run]) -> Run:
    if len(runs) == 1:
        return runs[0]
    samples, indices = [runs[0].samples], [runs[0].indices]
    size = len(runs[0].samples)
    for before, run in itertools.pairwise(runs):
        missing = max(0, round((run.start_s - before.end_s) / run.delta_s))
        bridge = np.linspace(before.samples[-1], run.samples[0], missing + 2)[1:-1]
        samples += [bridge, run.samples]
        indices.append(run.indices + size + missing)
        size += missing + len(run.samples)
    times_s = np.concatenate([run.times_s for run in runs])
    return Run(np.concatenate(samples), np.concatenate(indices), times_s, runs[0].delta_s)


def _compare(earlier: Run, later: Run) -> tuple[float, _Conflict | None]:
    """The seconds in which two overlapping runs agree, and the time in which they do not."""
    start_s, end_s = max(earlier.start_s, later.start_s), min(earlier.end_s, later.end_s)
    if end_s <= start_s:
        return 0.0, None
    if abs(earlier.delta_s / later.delta_s - 1) > RATE_TOLERANCE:
        return 0.0, _Conflict(start_s, end_s)
    first = earlier.index_at(start_s)
    of_earlier = earlier.samples[first : earlier.index_at(end_s)]
    of_later = later.samples[later.index_at(start_s) :]
    size = min(len(of_earlier), len(of_later))
    alike = np.isclose(
        of_earlier[:size], of_later[:size], rtol=_SAMPLE_TOLERANCE, atol=0, equal_nan=True
    )
    differing = np.flatnonzero(~alike)
    if not len(differing):
        return end_s - start_s, None
    conflict = _Conflict(
        start_s=earlier.time_at(first + differing[0]),
        end_s=earlier.time_at(first + differing[-1]) + earlier.delta_s,
    )
    return max(0.0, end_s - start_s - (conflict.end_s - conflict.start_s)), conflict


def _without_conflicts(run: Run, conflicts: Sequence[_Conflict]) -> list[Run]:
    return run.without(
        (run.index_at(conflict.start_s), run.index_at(conflict.end_s))
        for conflict in conflicts
        if conflict.start_s < run.end_s and conflict.end_s > run.start_s
    )
