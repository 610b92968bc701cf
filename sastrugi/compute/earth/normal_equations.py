"""Products of a sparse ray matrix, in compressed rows with sorted columns, with dense matrices.

A dense symmetric matrix is held in the upper triangle of a C-ordered array, which is the lower
triangle that LAPACK sees.
"""

from __future__ import annotations

import numpy as np

from sastrugi.compute.jit import kernel, summing_kernel


@kernel
def add_gram(
    offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, matrix: np.ndarray
) -> None:
    """Add the sparse matrix's transpose times itself."""
    # A band of the dense matrix at a time stays in the cache while all rays pass over it.
    band = max(64, 4_000_000 // len(matrix))
    cursors = offsets[:-1].copy()
    for limit in range(band, len(matrix) + band, band):
        for row in range(len(cursors)):
            entry, stop = cursors[row], offsets[row + 1]
            while entry < stop and columns[entry] < limit:
                target, value = matrix[columns[entry]], values[entry]
                others, factors = columns[entry:stop], values[entry:stop]
                for k in range(len(others)):
                    target[np.uint64(others[k])] += value * factors[k]
                entry += 1
            cursors[row] = entry


@summing_kernel
def quadratic_forms(
    offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """``row @ matrix @ row`` for each sparse row."""
    forms = np.zeros(len(offsets) - 1)
    for row in range(len(forms)):
        stop = offsets[row + 1]
        for entry in range(offsets[row], stop):
            source, total = matrix[columns[entry]], 0.0
            others, factors = columns[entry + 1 : stop], values[entry + 1 : stop]
            for k in range(len(others)):
                total += source[np.uint64(others[k])] * factors[k]
            forms[row] += values[entry] * (2 * total + values[entry] * source[columns[entry]])
    return forms
