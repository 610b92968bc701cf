"""Turn data whose errors are correlated within small groups into data with independent errors."""

from __future__ import annotations

import numpy as np

from sastrugi.compute.jit import kernel


@kernel
def whitening_rows(
    members: np.ndarray, offsets: np.ndarray, kinds: np.ndarray, shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, columns and row offsets of a sparse matrix W with ``W C W' = 1``.

    Group g has the data ``members[offsets[g]:offsets[g + 1]]``, and W has a row for each of
    `members`, in their order. Each datum has unit variance and one of the (data,) `kinds`. Two in
    one group correlate as `shared` (kinds, kinds) says, whose diagonal is under 1. Each row is what
    a datum adds to the earlier ones of its group.

    >>> values, _, _ = whitening_rows(
    ...     np.arange(2), np.array([0, 2]), np.zeros(2, int), np.array([[0.6]])
    ... )
    >>> values.round(2)
    array([ 1.  , -0.75,  1.25])
    """
    sizes = offsets[1:] - offsets[:-1]
    values = np.empty((sizes * (sizes + 1) // 2).sum())
    columns, row_offsets = np.empty(len(values), np.int32), np.zeros(len(members) + 1, np.int32)
    inverse, factors = np.zeros((sizes.max(), sizes.max())), np.zeros(sizes.max())
    filled = 0
    for group, size in enumerate(sizes):
        data = members[offsets[group] : offsets[group + 1]]
        for row in range(size):
            # The next row of Cholesky's factor, and from that the next row of its inverse.
            left = 1.0
            for earlier in range(row):
                factors[earlier] = 0.0
                for column in range(earlier + 1):
                    correlation = shared[kinds[data[row]], kinds[data[column]]]
                    factors[earlier] += inverse[earlier, column] * correlation
                left -= factors[earlier] ** 2
            for column in range(row + 1):
                total = 1.0 if column == row else 0.0
                for earlier in range(column, row):
                    total -= factors[earlier] * inverse[earlier, column]
                inverse[row, column] = values[filled] = total / np.sqrt(left)
                columns[filled] = data[column]
                filled += 1
            row_offsets[offsets[group] + row + 1] = filled
    return values, columns, row_offsets
