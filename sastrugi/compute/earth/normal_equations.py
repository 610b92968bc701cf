"""Products of a sparse ray matrix with dense symmetric matrices.

The sparse (rays, cells) matrix comes as compressed rows with sorted columns: `offsets`, `columns`
and `values` are SciPy's ``indptr``, ``indices`` and ``data``. A dense symmetric (cells, cells)
`matrix` is held in the upper triangle of a C-ordered array, which is the lower triangle that LAPACK
sees. Indices are cast to unsigned in the inner loops, so that numba tests none for being negative.
"""

from __future__ import annotations

import numpy as np

from sastrugi.compute.jit import kernel, summing_kernel

# A band of the dense matrix with this many values (32 MB) stays in the cache
# while all rays pass over it. Empirical: smaller bands need more passes over the rays.
_BAND_VALUES = 4_000_000
# This bounds the number of those passes for a very large matrix.
_FEWEST_BAND_ROWS = 64


@kernel
def add_gram(
    offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, matrix: np.ndarray
) -> None:
    """Add the sparse matrix's transpose times itself to the upper triangle of `matrix`, in place.

    >>> matrix = np.zeros((2, 2))
    >>> add_gram(np.array([0, 2]), np.array([0, 1]), np.array([2.0, 3.0]), matrix)
    >>> matrix.tolist()
    [[4.0, 6.0], [0.0, 9.0]]
    """
    band_rows = max(_FEWEST_BAND_ROWS, _BAND_VALUES // len(matrix))
    cursors = offsets[:-1].copy()  # each ray's first entry that no band has taken yet
    for band_stop in range(band_rows, len(matrix) + band_rows, band_rows):
        for ray in range(len(cursors)):
            entry, stop = cursors[ray], offsets[ray + 1]
            while entry < stop and columns[entry] < band_stop:
                dense_row, value = matrix[columns[entry]], values[entry]
                later_columns, later_values = columns[entry:stop], values[entry:stop]
                for index in range(len(later_columns)):
                    dense_row[np.uint64(later_columns[index])] += value * later_values[index]
                entry += 1
            cursors[ray] = entry


@summing_kernel
def quadratic_forms(
    offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """``row @ matrix @ row`` for each sparse row, with the shape (rays,)."""
    forms = np.zeros(len(offsets) - 1)
    for ray in range(len(forms)):
        stop = offsets[ray + 1]
        for entry in range(offsets[ray], stop):
            dense_row, total = matrix[columns[entry]], 0.0
            later_columns, later_values = columns[entry + 1 : stop], values[entry + 1 : stop]
            for index in range(len(later_columns)):
                total += dense_row[np.uint64(later_columns[index])] * later_values[index]
            # Terms above the diagonal stand for those below it too.
            forms[ray] += values[entry] * (2 * total + values[entry] * dense_row[columns[entry]])
    return forms
