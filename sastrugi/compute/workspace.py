"""Large arrays that outlive a unit of work.

Fresh memory costs a page fault for each page, which for correlation is as dear as the arithmetic.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike

# Arrays start on a cache line, so that no load of a vector register straddles two.
_ALIGNMENT_BYTES = 64
# A buffer serves a smaller array until it is this many times too large, plus the spare bytes.
# Both are empirical: they trade idle memory against page faults.
_MAX_OVERSIZE = 2
_SPARE_BYTES = 16 * 2**20
# glibc returns large freed blocks to the system, and faults them in again, until it has seen a
# larger one freed. It learns so only from blocks of up to 32 MiB.
_LARGEST_KEPT_BYTES = 31 * 2**20

# Freeing this block at once makes glibc keep the temporaries of FFTs and of a day's samples.
np.empty(_LARGEST_KEPT_BYTES, np.uint8)
_this_thread = threading.local()
# The name, among the buffers, of what `kept` holds.
_KEPT = "kept by label"
Kept = TypeVar("Kept")


def borrow(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An uninitialised array that is valid until this thread borrows `name` again.

    >>> borrow("example", (2, 3), np.float32).shape
    (2, 3)
    """
    size_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    buffers = vars(_this_thread)
    if name not in buffers or not _suits(buffers[name], size_bytes):
        buffers.pop(name, None)  # freed first, so that both never take memory at once
        buffers[name] = np.empty(size_bytes + _ALIGNMENT_BYTES, np.uint8)
    start = -buffers[name].ctypes.data % _ALIGNMENT_BYTES
    return np.asarray(buffers[name][start : start + size_bytes].view(dtype).reshape(shape))


def kept(label: str, make: Callable[[], Kept]) -> Kept:
    """What `make` gives. It is made only once for each `label`, until this thread's `release`."""
    held = vars(_this_thread).setdefault(_KEPT, {})
    if label not in held:
        held[label] = make()
    return cast(Kept, held[label])


def release() -> None:
    """Let go of all that this thread holds."""
    vars(_this_thread).clear()


def _suits(buffer: np.ndarray, size_bytes: int) -> bool:
    return size_bytes + _ALIGNMENT_BYTES <= len(buffer) <= _MAX_OVERSIZE * size_bytes + _SPARE_BYTES
