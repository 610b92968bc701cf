"""The posterior of `posterior.py` by a dense Cholesky factorisation.

A large matrix is factorised in single precision, which takes half of the time and of the memory.
That factor is tried against the true equations, and is made again in double precision if it is
not accurate. Solutions are refined in double precision.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.compute.earth.normal_equations import add_gram
from sastrugi.errors import SastrugiError
from sastrugi.inversion.maps import dense
from sastrugi.inversion.maps.empty_cells import EmptyCells
from sastrugi.inversion.maps.ray_matrix import RayMatrix

# Fewer unknowns take only milliseconds to invert whole, and in double precision.
_FEWEST_TO_SHORTEN = 800
# The relative errors of a single-precision factor, in all directions together, may have this root
# sum of squares, and no sigma can be wrong by more than half of it. It is usually under 0.001.
_MOST_ROUNDING = 0.03
# Each couple of random vectors measures that sum once. These 28 couples give it to about a third.
_TRIAL_VECTORS = 8
# The mean of n squares errs by sqrt(2 / n).
_LEVERAGE_VECTORS = 32


class _Upper(NamedTuple):
    """The entries of a symmetric sparse matrix on and above its diagonal."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Gram:
    """``matrix' matrix``, for one posterior or, if `is_shared`, for several with other priors.

    `is_empty` (unknowns,) flags columns that are known to have no entry.
    """

    def __init__(
        self, matrix: RayMatrix, is_empty: np.ndarray | None = None, is_shared: bool = False
    ) -> None:
        self.matrix, self._is_shared = matrix, is_shared
        self.is_empty = np.zeros(matrix.shape[1], bool) if is_empty is None else is_empty
        self._made: dict[tuple[int, type], np.ndarray] = {}

    def among(self, kept: np.ndarray, dtype: type) -> np.ndarray:
        """The upper triangle for the `kept` unknowns: all, or those that are not empty."""
        key = len(kept), dtype
        if key in self._made:
            return self._made[key].copy()
        upper = dense.zeros(len(kept), dtype)
        for _, rows in self.matrix.batches(_places(kept, len(self.is_empty))):
            add_gram(rows.indptr, rows.indices, rows.data, upper)
        if self._is_shared:
            self._made[key] = upper.copy()
        return upper


class Exact:
    """`log_determinant` is that of the posterior's precision.

    Call `solve` first: the other methods put the inverse in the factor's place.

    One datum of 2 and a prior of 0, equally sure, meet halfway:

    >>> unit = sparse.csr_array([[1.0]])
    >>> solver = Exact(matrix=unit, root=unit)
    >>> solver.solve(unit.T @ np.array([2.0])).round(9), solver.resolution().round(9)
    (array([1.]), array([0.5]))
    """

    name = "exact"

    def __init__(self, matrix: sparse.csr_array | RayMatrix | Gram, root: sparse.csr_array) -> None:
        gram = matrix if isinstance(matrix, Gram) else Gram(RayMatrix.of(matrix))
        self.matrix, self.root = gram.matrix, root
        prior, unknowns = root.T.tocsr() @ root, root.shape[1]
        self._kept, self._empty = np.arange(unknowns), None
        if unknowns >= _FEWEST_TO_SHORTEN:
            empty = EmptyCells(prior, gram.is_empty)
            if empty.is_worthwhile:
                self._kept, self._empty = empty.kept, empty
        self._places = _places(self._kept, unknowns)
        self._prior = self._among_kept(prior)
        try:
            self._factor = self._single_factor(gram) or self._factorised(gram, np.float64)
        except np.linalg.LinAlgError:
            raise SastrugiError(
                "the weights are too small to determine every cell.\n"
                "Raise those that you gave in [invert], or set them to auto."
            ) from None
        self.log_determinant = self._factor.log_determinant
        if self._empty:
            self.log_determinant += self._empty.factor.log_determinant

    @property
    def is_single(self) -> bool:
        """Whether the factor is of single precision."""
        return bool(self._factor.dtype == np.float32)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The covariance times `right`, (cells,) or (cells, n). ``matrix' data`` gives the mean."""
        solution = self.solve_roughly(right)
        if self.is_single:  # one refinement squares the relative error
            image = self.matrix.normal_times(solution) + self.root.T @ (self.root @ solution)
            solution += self.solve_roughly(right - image)
        return solution

    def solve_roughly(self, right: np.ndarray) -> np.ndarray:
        """Without the refinement: right to 3 % at worst, and usually to five digits."""
        columns = right.reshape(len(right), -1)
        if not self._empty:
            return self._factor.solve(columns).reshape(right.shape)
        of_kept = self._factor.solve(self._empty.reduced(columns))
        return self._empty.completed(of_kept, columns).reshape(right.shape)

    def variances(self) -> np.ndarray:
        """The covariance's diagonal, (cells,)."""
        variances, diagonal = np.empty(len(self._places)), np.arange(len(self._kept))
        variances[self._kept] = self._factor.covariances(diagonal, diagonal)
        if self._empty:
            variances[self._empty.empty] = self._empty.variances(self._carried)
        return variances

    def resolution(self) -> np.ndarray:
        """The diagonal, (cells,), of the resolution matrix ``1 - covariance @ root' root``."""
        rows, columns, values = self._prior
        terms = self._factor.covariances(rows, columns) * values
        of_kept = 1 - np.bincount(rows, terms) - np.bincount(columns, terms * (rows != columns))
        if self._empty:
            of_kept[self._empty.border] += (self._of_border * self._empty.relief).sum(axis=1)
        diagonal = np.zeros(len(self._places))
        diagonal[self._kept] = of_kept
        return diagonal

    def sampled_leverages(self, rows: RayMatrix) -> np.ndarray:
        """The `leverages` of `rows` that are the matrix's own but for factors, each to a quarter.

        It needs no inverse, and must come before any.
        """
        assert rows.has_entries_of(self.matrix)
        return rows.mean_squares(self._trials(self._factor, _LEVERAGE_VECTORS)[1])

    def leverages(self, rows: sparse.csr_array | RayMatrix) -> np.ndarray:
        """The posterior variance of the prediction of each of (paths, cells) `rows`, (paths,)."""
        rows, inverse = RayMatrix.of(rows), self._factor.inverse
        forms = np.empty(rows.shape[0])
        if not self._empty or rows.has_entries_of(self.matrix):
            for paths, batch in rows.batches(self._places):
                forms[paths] = dense.quadratic_forms(batch, inverse)
            return forms
        for paths, batch in rows.batches():
            of_kept, of_empty = self._empty.split(batch)
            forms[paths] = dense.quadratic_forms(of_kept, inverse)
            forms[paths] += dense.quadratic_forms(of_empty, self._empty.factor.inverse)
        return forms

    def trace_with(self, symmetric: sparse.csr_array) -> float:
        """The trace of the covariance times a matrix that couples only what the prior couples."""
        rows, columns, values = self._among_kept(symmetric)
        terms = self._factor.covariances(rows, columns) * values
        trace = 2 * terms.sum() - terms[rows == columns].sum()
        if self._empty:
            trace += self._empty.trace_with(symmetric, self._carried)
        return float(trace)

    def _among_kept(self, symmetric: sparse.csr_array) -> _Upper:
        rows = np.repeat(self._places, np.diff(symmetric.indptr))
        columns = self._places.take(symmetric.indices)
        is_wanted = (rows >= 0) & (columns >= rows)
        return _Upper(rows[is_wanted], columns[is_wanted], symmetric.data[is_wanted])

    def _factorised(self, gram: Gram, dtype: type) -> dense.Cholesky:
        upper = gram.among(self._kept, dtype)
        upper[self._prior.rows, self._prior.columns] += self._prior.values
        if self._empty:
            border = self._empty.border
            upper[np.ix_(border, border)] -= self._empty.relief
        return dense.Cholesky(upper)

    def _single_factor(self, gram: Gram) -> dense.Cholesky | None:
        """None if it would not pay, or is not accurate."""
        if len(self._kept) >= _FEWEST_TO_SHORTEN:
            with suppress(np.linalg.LinAlgError), np.errstate(over="ignore", invalid="ignore"):
                factor = self._factorised(gram, np.float32)
                if self._rounding(factor) <= _MOST_ROUNDING:
                    return factor
        return None

    def _rounding(self, factor: dense.Cholesky) -> float:
        """About the Frobenius norm of ``L^-1 H L'^-1 - 1``, with H the true precision.

        That is the rms of the matrix's products with two independent vectors of white noise.
        """
        white, trials = self._trials(factor, _TRIAL_VECTORS)
        of_prior = self.root @ trials
        errors = self.matrix.products_with_itself(trials) + of_prior.T @ of_prior - white.T @ white
        return float(np.sqrt(np.mean(errors[np.triu_indices(_TRIAL_VECTORS, 1)] ** 2)))

    def _trials(self, factor: dense.Cholesky, count: int) -> tuple[np.ndarray, np.ndarray]:
        """(kept, count) random signs, and the (unknowns, count) deviations that they make."""
        white = np.random.default_rng(0).choice([-1.0, 1.0], (len(self._kept), count))
        trials = factor.coloured(white)
        return white, self._empty.completed(trials) if self._empty else trials

    @cached_property
    def _of_border(self) -> np.ndarray:
        """(border, border): the covariance of the unknowns beside the empty cells."""
        assert self._empty
        return self._factor.among(self._empty.border)

    @cached_property
    def _carried(self) -> np.ndarray:
        assert self._empty
        return self._empty.carried(self._of_border)


def _places(kept: np.ndarray, unknowns: int) -> np.ndarray:
    """(unknowns,): the position of each among the `kept`, or -1."""
    places = np.full(unknowns, -1, np.int32)
    places[kept] = np.arange(len(kept))
    return places
