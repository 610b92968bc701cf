"""Factorisations of the sparse positive definite matrices that priors make."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

# Up to this many diagonals, LAPACK's blocked factorisation of the whole band is quicker than
# SuperLU's of fewer entries. Empirical; it is a grid about 150 cells wide.
_WIDEST_BAND = 300
# A band of this many values takes 100 MB.
_MOST_BAND_VALUES = 12_000_000
# From this many right-hand sides, a solution by blocks of the band beats one for each in turn.
_FEWEST_SOLVED_TOGETHER = 8
# Smaller blocks would cost more in calls than in arithmetic.
_FEWEST_BLOCK_ROWS = 64


def factorise(matrix: sparse.sparray) -> sparse.linalg.SuperLU:
    """SuperLU without pivoting, which keeps the factors of a symmetric pattern sparse."""
    options = {"SymmetricMode": True}
    try:
        return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    except RuntimeError as error:  # its way of saying that the matrix is singular
        raise np.linalg.LinAlgError(str(error)) from None


class General:
    """The factors of a symmetric matrix of any pattern."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self._factors = factorise(matrix)

    @property
    def log_determinant(self) -> float:
        return float(np.log(np.abs(self._factors.U.diagonal())).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The inverse times `right`, (order,) or (order, n)."""
        return np.asarray(self._factors.solve(right))


class _Step(NamedTuple):
    """Some `rows` of a banded factor: the inverse of their diagonal block, and the block `before`
    it, whose columns are the rows of the step before."""

    rows: slice
    inverse: np.ndarray
    before: np.ndarray


class Banded:
    """The Cholesky factor of a matrix that is a narrow band if its rows come in this `order`."""

    def __init__(self, entries: sparse.coo_array, order: np.ndarray) -> None:
        self._order, places = order, np.argsort(order)
        rows, columns = places[entries.row], places[entries.col]
        is_lower = rows >= columns
        below, columns = (rows - columns)[is_lower], columns[is_lower]
        band = np.zeros((below.max() + 1, len(order)), order="F")
        band[below, columns] = entries.data[is_lower]
        factor = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
        self._band = np.asfortranarray(factor)

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self._band[0]).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The inverse times `right`, (order,) or (order, n)."""
        solution, ordered = np.empty(right.shape), np.asarray(right[self._order], float)
        if right.size < _FEWEST_SOLVED_TOGETHER * len(right):
            solution[self._order] = cho_solve_banded(
                (self._band, True), ordered, check_finite=False
            )
            return solution
        for step in self._steps:
            earlier = ordered[step.rows.start - step.before.shape[1] : step.rows.start]
            ordered[step.rows] = step.inverse @ (ordered[step.rows] - step.before @ earlier)
        for step in reversed(self._steps):
            ordered[step.rows] = step.inverse.T @ ordered[step.rows]
            earlier = ordered[step.rows.start - step.before.shape[1] : step.rows.start]
            earlier -= step.before.T @ ordered[step.rows]
        solution[self._order] = ordered
        return solution

    @cached_property
    def _steps(self) -> list[_Step]:
        width, order = self._band.shape[0] - 1, self._band.shape[1]
        # LAPACK keeps the entry (i, j) at ``i + j * width``. Outside the band this view is junk.
        strides = self._band.itemsize, self._band.itemsize * width
        lower = as_strided(self._band, (order, order), strides, writeable=False)
        steps, size = [], max(width, _FEWEST_BLOCK_ROWS)
        for first in range(0, order, size):
            rows = slice(first, min(first + size, order))
            inverse, _ = lapack.dtrtri(np.triu(np.tril(lower[rows, rows]), -width), lower=True)
            before = np.triu(lower[rows, first - width : first]) if first else lower[rows, :0]
            steps.append(_Step(rows, inverse, before))
        return steps


def quickly_factorised(matrix: sparse.csr_array) -> Banded | General:
    """As a band if it is a narrow one, in its own order or in that of Cuthill and McKee.

    >>> quickly_factorised(sparse.csr_array([[4.0, 0.0], [0.0, 1.0]])).solve(np.ones(2)).tolist()
    [0.25, 1.0]
    """
    entries, count = matrix.tocoo(), matrix.shape[0]
    widest = min(_WIDEST_BAND, _MOST_BAND_VALUES // count)
    if np.abs(entries.row - entries.col).max() <= widest:
        return Banded(entries, np.arange(count))
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    places = np.argsort(order)
    if np.abs(places[entries.row] - places[entries.col]).max() <= widest:
        return Banded(entries, order)
    return General(matrix)
