"""Build a large sparse matrix from batches of rows, without holding it twice."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse


def stacked(batches: Iterable[sparse.csr_array], width: int) -> sparse.csr_array:
    """The rows of all `batches`, with 32-bit indices. Each batch can be freed before the next.

    >>> stacked([sparse.csr_array([[1.0, 0]]), sparse.csr_array([[0, 2.0]])], 2).toarray().tolist()
    [[1.0, 0.0], [0.0, 2.0]]
    """
    counts, columns, values = [np.zeros(1, np.int32)], np.empty(0, np.int32), np.empty(0)
    for rows in batches:
        counts.append(np.diff(rows.indptr))
        for whole, part in ((columns, rows.indices), (values, rows.data)):
            # The system extends a large block without copying it.
            whole.resize(len(whole) + len(part), refcheck=False)
            whole[len(whole) - len(part) :] = part
    offsets = np.cumsum(np.concatenate(counts)).astype(np.int32)
    return sparse.csr_array((values, columns, offsets), (len(offsets) - 1, width))
