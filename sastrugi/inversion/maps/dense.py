"""Dense positive definite matrices, each held in the upper triangle of a C-ordered array."""

from __future__ import annotations

import mmap
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from sastrugi.compute.earth import normal_equations

# A larger array lies in freshly mapped pages, where the half that is never touched takes no
# memory. A smaller one is quicker to take from the heap.
_LARGEST_WHOLE_BYTES = 200e6


def zeros(order: int, dtype: DTypeLike) -> np.ndarray:
    """(order, order)."""
    size_bytes = np.dtype(dtype).itemsize * order * order
    if size_bytes <= _LARGEST_WHOLE_BYTES:
        return np.zeros((order, order), dtype)
    pages = mmap.mmap(-1, size_bytes, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, dtype).reshape(order, order)


def entries_at(upper: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The entries at these places on either side of the diagonal, in double precision."""
    return np.asarray(upper[np.minimum(rows, columns), np.maximum(rows, columns)], float)


def quadratic_forms(rows: sparse.csr_array, upper: np.ndarray) -> np.ndarray:
    """``row @ matrix @ row`` for each of the `rows`, whose columns are sorted."""
    offsets, columns = (part.astype(np.int32, copy=False) for part in (rows.indptr, rows.indices))
    return np.asarray(normal_equations.quadratic_forms(offsets, columns, rows.data, upper))


class Cholesky:
    """The factor L of ``L L'``, in the place and the precision of the matrix.

    The inverse takes the factor's place, so `solve` and `coloured` must come before the rest.
    Raises `numpy.linalg.LinAlgError` if that is not positive definite, as far as can be told.
    """

    def __init__(self, upper: np.ndarray) -> None:
        self.dtype = upper.dtype
        names = "potrf", "potrs", "trtri", "lauum"
        potrf, self._potrs, self._trtri, self._lauum = get_lapack_funcs(names, (upper,))
        self._lower, failed = potrf(upper.T, lower=True, clean=False, overwrite_a=True)
        if failed or not np.isfinite(self._lower.diagonal()).all():
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self.log_determinant = 2 * float(np.log(self._lower.diagonal(), dtype=float).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The inverse times `right`, (order, n)."""
        if right.shape[1] == 1:  # for which these are several times quicker
            trsv = get_blas_funcs("trsv", (self._lower,))
            halfway = trsv(self._lower, right[:, 0].astype(self.dtype), lower=True)
            return np.asarray(trsv(self._lower, halfway, lower=True, trans=1), float)[:, None]
        solution, _ = self._potrs(self._lower, right.astype(self.dtype), lower=True)
        return np.asarray(solution, float)

    def coloured(self, white: np.ndarray) -> np.ndarray:
        """``L'^-1 white``: (order, n) vectors whose covariance is the inverse."""
        trsm = get_blas_funcs("trsm", (self._lower,))
        return np.asarray(trsm(1, self._lower, white, lower=True, trans_a=1), float)

    def covariances(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A few entries of the inverse for each row, for half of the work of all of them."""
        if "inverse" in vars(self):
            return entries_at(self.inverse, rows, columns)
        places = (part.astype(np.int32, copy=False) for part in (rows, columns))
        return np.asarray(normal_equations.row_products(self._inverted, *places))

    def among(self, rows: np.ndarray) -> np.ndarray:
        """The whole block of the inverse in these ascending rows and columns."""
        if "inverse" in vars(self):
            upper = self.inverse[np.ix_(rows, rows)]
            return np.where(np.tri(len(rows), dtype=bool), upper.T, upper).astype(float)
        part = self._inverted[rows]
        part[np.arange(part.shape[1]) < rows[:, None]] = 0
        return np.asarray(part @ part.T, float)

    @cached_property
    def _inverted(self) -> np.ndarray:
        """``L'^-1`` in the upper triangle."""
        lower, _ = self._trtri(self._lower, lower=True, overwrite_c=True)
        del self._lower
        return np.asarray(lower.T)

    @cached_property
    def inverse(self) -> np.ndarray:
        """Its upper triangle."""
        lower, _ = self._lauum(self._inverted.T, lower=True, overwrite_c=True)
        del self._inverted
        return np.asarray(lower.T)
