"""The options of every numba kernel."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile and cache. Sums may be reordered, so that they vectorise; NaN keeps its meaning."""
    options = {"reassoc", "contract", "nsz"}
    return numba.njit(cache=True, nogil=True, fastmath=options, error_model="numpy")(function)
