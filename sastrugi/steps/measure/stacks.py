"""The stacks that are measured, one by one and in batches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sastrugi.compute.correlation.stacking import one_side
from sastrugi.steps.stack.substacks import Substacks

# The limits of a batch. Both are empirical: a larger one spends less time in Python, and a smaller
# one stays in the cache. A batch is padded to its longest stack, and errors take ten copies of it.
_MOST_STACKS = 200
_MOST_SAMPLES = 500_000


@dataclass(frozen=True)
class Stack:
    """A row of `stacks`, with the substacks behind it unless it was imported."""

    components: str
    distance_km: float
    lag_start_s: float
    delta_s: float
    samples: np.ndarray
    substacks: Substacks | None

    @cached_property
    def linear(self) -> np.ndarray:
        """The linear stack, on which noise is judged: a phase weight quiets pure noise too."""
        return self.samples if self.substacks is None else self.substacks.linear

    def side(self, traces: np.ndarray, side: str) -> np.ndarray:
        """One side, from lag 0 on, of traces that have this stack's lags."""
        return one_side(traces, round(-self.lag_start_s / self.delta_s), side)

    def mirrored(self) -> tuple[np.ndarray, float]:
        """The symmetric part of the linear stack on both sides, and its first lag in s."""
        folded = self.side(self.linear, "symmetric")
        return np.concatenate([folded[:0:-1], folded]), -(len(folded) - 1) * self.delta_s


class Signals(NamedTuple):
    """One side of each of some stacks, from lag 0 on.

    values : (paths, most samples), with zeros after each one's end
    samples : (paths,), their lengths
    """

    values: np.ndarray
    samples: np.ndarray

    @classmethod
    def of(cls, sides: Sequence[np.ndarray]) -> Signals:
        samples = np.array([len(side) for side in sides], int)
        values = np.zeros((len(sides), samples.max(initial=0)))
        for row, side in zip(values, sides, strict=True):
            row[: len(side)] = side
        return cls(values, samples)


def batch_size(samples: int) -> int:
    """How many stacks of so many `samples` are measured together."""
    return max(1, min(_MOST_STACKS, _MOST_SAMPLES // max(1, samples)))


def batches_of(stacks: Sequence[Stack]) -> Iterator[np.ndarray]:
    """The numbers of `stacks`, in batches of about one length."""
    waiting = np.argsort([-len(stack.samples) for stack in stacks], kind="stable")
    while len(waiting):
        size = batch_size(len(stacks[waiting[0]].samples))
        yield waiting[:size]
        waiting = waiting[size:]
