"""Unbroken runs of raw samples that keep the time of every record, and how they merge."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

# Rates that differ by less than this are one clock, written with different rounding.
RATE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Run:
    """Samples whose times are linear between knots: sample ``indices[k]`` is at ``times_s[k]``."""

    samples: np.ndarray
    indices: np.ndarray
    times_s: np.ndarray
    delta_s: float

    @property
    def start_s(self) -> float:
        return float(self.times_s[0])

    @property
    def end_s(self) -> float:
        """When the sample after the last would be."""
        return float(self.times_s[-1]) + self.delta_s

    def index_at(self, time_s: float) -> int:
        """The nearest sample, or the number of samples for a time after the last."""
        times = np.append(self.times_s, self.end_s)
        return round(np.interp(time_s, times, np.append(self.indices, len(self.samples))))

    def time_at(self, index: float) -> float:
        return float(np.interp(index, self.indices, self.times_s))

    def cut(self, first: int, stop: int) -> Run:
        inner = self.indices[(self.indices > first) & (self.indices < stop - 1)]
        indices = np.concatenate([[first], inner, [stop - 1]])
        times = np.interp(indices, self.indices, self.times_s)
        return Run(self.samples[first:stop], indices - first, times, self.delta_s)

    def without(self, holes: Iterable[tuple[int, int]]) -> list[Run]:
        """What remains around index ranges that are sorted by their starts."""
        parts, first, size = [], 0, len(self.samples)
        for start, stop in [*holes, (size, size)]:
            if start > first:
                parts.append(self if start - first == size else self.cut(first, start))
            first = max(first, stop)
        return parts


def runs_of_records(
    samples: np.ndarray, starts_s: np.ndarray, counts: np.ndarray, deltas_s: np.ndarray
) -> list[Run]:
    """Split consecutive records wherever one starts over half a sample from the last one's end."""
    ends = starts_s + counts * deltas_s
    torn = np.abs(starts_s[1:] - ends[:-1]) > 0.5 * deltas_s[1:]
    torn |= np.abs(deltas_s[1:] / deltas_s[:-1] - 1) > RATE_TOLERANCE
    bounds = [0, *(np.flatnonzero(torn) + 1), len(counts)]
    firsts = np.concatenate([[0], np.cumsum(counts)])
    indices = np.column_stack([firsts[:-1], firsts[1:] - 1])
    times = np.column_stack([starts_s, ends - deltas_s])
    return [
        Run(
            samples[firsts[a] : firsts[b]],
            indices[a:b].ravel() - firsts[a],
            times[a:b].ravel(),
            float(deltas_s[a]),
        )
        for a, b in itertools.pairwise(bounds)
    ]


def merge(runs: Iterable[Run]) -> tuple[list[Run], float, float]:
    """Sorted runs without overlaps, the seconds recorded twice alike, and those in conflict.

    Where two runs disagree there is no telling which is right, so that time becomes a gap.
    """
    kept: list[Run] = []
    conflicts: list[tuple[float, float]] = []
    repeated_s = 0.0
    for run in sorted(runs, key=lambda run: run.start_s):
        for earlier in reversed(kept):
            if earlier.end_s <= run.start_s + 0.5 * run.delta_s:
                break
            alike_s, conflict = _compare(earlier, run)
            repeated_s += alike_s
            conflicts += conflict
        covered = run.index_at(kept[-1].end_s) if kept else 0
        kept += run.without([(0, covered)])
    conflicts.sort()
    merged = []
    for run in kept:
        inside = [(a, b) for a, b in conflicts if a < run.end_s and b > run.start_s]
        merged += run.without((run.index_at(a), run.index_at(b)) for a, b in inside)
    return join(merged), repeated_s, duration_s(kept) - duration_s(merged)


def join(runs: Sequence[Run], bridge_s: float = 0.0) -> list[Run]:
    """Join sorted runs that touch, and bridge gaps up to `bridge_s` with a straight line."""
    groups: list[list[Run]] = []
    for run in runs:
        last = groups[-1][-1] if groups else None
        if (
            last is not None
            and abs(run.delta_s / last.delta_s - 1) <= RATE_TOLERANCE
            and run.start_s - last.end_s <= max(bridge_s, 0.5 * run.delta_s)
        ):
            groups[-1].append(run)
        else:
            groups.append([run])
    return [_concatenate(group) for group in groups]


def duration_s(runs: Iterable[Run]) -> float:
    return float(sum(run.end_s - run.start_s for run in runs))


def _concatenate(runs: Sequence[Run]) -> Run:
    if len(runs) == 1:
        return runs[0]
    samples, indices = [runs[0].samples], [runs[0].indices]
    size = len(runs[0].samples)
    for before, run in itertools.pairwise(runs):
        missing = max(0, round((run.start_s - before.end_s) / run.delta_s))
        samples += [np.linspace(before.samples[-1], run.samples[0], missing + 2)[1:-1], run.samples]
        indices.append(run.indices + size + missing)
        size += missing + len(run.samples)
    times = np.concatenate([run.times_s for run in runs])
    return Run(np.concatenate(samples), np.concatenate(indices), times, runs[0].delta_s)


def _compare(earlier: Run, later: Run) -> tuple[float, list[tuple[float, float]]]:
    """The seconds in which two overlapping runs agree, and the span in which they do not."""
    start, end = max(earlier.start_s, later.start_s), min(earlier.end_s, later.end_s)
    if end <= start:
        return 0.0, []
    if abs(earlier.delta_s / later.delta_s - 1) > RATE_TOLERANCE:
        return 0.0, [(start, end)]
    first = earlier.index_at(start)
    ours = earlier.samples[first : earlier.index_at(end)]
    theirs = later.samples[later.index_at(start) :][: len(ours)]
    ours = ours[: len(theirs)]
    # The tolerance is the rounding of counts that were stored as 32-bit floats.
    differing = np.flatnonzero(~np.isclose(ours, theirs, rtol=2e-7, atol=0, equal_nan=True))
    if not len(differing):
        return end - start, []
    start_s = earlier.time_at(first + differing[0])
    end_s = earlier.time_at(first + differing[-1]) + earlier.delta_s
    return max(0.0, end - start - (end_s - start_s)), [(start_s, end_s)]
