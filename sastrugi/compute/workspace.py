"""Large arrays that outlive a unit of work.

Fresh memory costs a page fault for each page, which for correlation is as dear as the arithmetic.
"""

from __future__ import annotations

import math
import threading

import numpy as np
from numpy.typing import DTypeLike

_ALIGNMENT = 64
_local = threading.local()
# glibc returns large freed blocks to the system, and faults them in again, until it has seen a
# larger one freed. This one makes it keep the temporaries of FFTs and of a day's samples.
np.empty(31 << 20, np.uint8)


def borrow(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An uninitialised array that is valid until `name` is borrowed again."""
    size, buffers = math.prod(shape) * np.dtype(dtype).itemsize, vars(_local)
    if name not in buffers or not size + _ALIGNMENT <= len(buffers[name]) <= 2 * size + (1 << 24):
        buffers.pop(name, None)
        buffers[name] = np.empty(size + _ALIGNMENT, np.uint8)
    start = -buffers[name].ctypes.data % _ALIGNMENT
    return np.asarray(buffers[name][start : start + size].view(dtype).reshape(shape))


def release() -> None:
    vars(_local).clear()
