"""The options of every numba kernel."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile and cache, with the meaning of NaN and the order of sums intact."""
    return _compile(function, {"contract"})


def summing_kernel(function: Callable[..., Any]) -> Any:
    """Sums may be reordered, so that they vectorise. That lets the compiler drop tests for NaN
    too, so these kernels must have none."""
    return _compile(function, {"contract", "reassoc", "nsz"})


def _compile(function: Callable[..., Any], liberties: set[str]) -> Any:
    return numba.njit(cache=True, nogil=True, fastmath=liberties, error_model="numpy")(function)
