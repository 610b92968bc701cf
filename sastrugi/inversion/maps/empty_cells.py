"""Take the cells that no ray crosses out of the dense equations, exactly.

Only the prior ties such cells, e, to the kept unknowns, k, and only to those on their border, b.
With Q the prior's precision, they are ``-X m_b`` plus an independent part of precision ``Q_ee``,
where ``X = Q_ee^-1 Q_eb``. The kept unknowns then have the prior's Schur complement,
``Q_kk - Q_be X`` (Rue & Held 2005, Gaussian Markov Random Fields, 2.2). A margin of a sixth of the
cells takes nearly half of the work of a dense factorisation.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from sastrugi.inversion.maps.dense import Cholesky, entries_at, zeros

# X and its products are held whole. With this many values each takes 100 MB.
_MOST_COUPLINGS = 12_000_000


class EmptyCells:
    """The unknowns that `is_empty` flags, under the (unknowns, unknowns) `prior` precision.

    `empty` and `kept` are numbers of unknowns, and `border` has positions within `kept`.
    """

    def __init__(self, prior: sparse.csr_array, is_empty: np.ndarray) -> None:
        self.empty, self.kept = np.flatnonzero(is_empty), np.flatnonzero(~is_empty)
        rows = prior[self.empty]
        self.border = np.flatnonzero(np.bincount(rows.indices, None, len(is_empty))[self.kept])
        self._coupling = rows[:, self.kept[self.border]]
        self._own = sparse.coo_array(rows[:, self.empty])

    @property
    def is_worthwhile(self) -> bool:
        """Whether it saves arithmetic. Its own is in double precision, and so counts twice."""
        empty, kept, border = len(self.empty), len(self.kept), len(self.border)
        cost = 2 * empty * (empty**2 + 2 * empty * border + 2 * border**2) + kept**3
        return 0 < empty * border <= _MOST_COUPLINGS and cost < (empty + kept) ** 3

    @cached_property
    def factor(self) -> Cholesky:
        """Of ``Q_ee``."""
        dense = zeros(len(self.empty), np.float64)
        is_upper = self._own.row <= self._own.col
        dense[self._own.row[is_upper], self._own.col[is_upper]] = self._own.data[is_upper]
        return Cholesky(dense)

    @cached_property
    def _following(self) -> np.ndarray:
        """X, (empty, border)."""
        return np.ascontiguousarray(self.factor.solve(self._coupling.toarray(order="F")))

    @cached_property
    def relief(self) -> np.ndarray:
        """(border, border): ``Q_be X``, by which the kept unknowns' prior is weaker."""
        return np.asarray(self._coupling.T @ self._following)

    def reduced(self, right: np.ndarray) -> np.ndarray:
        """The (kept, n) right-hand side that stands for an (unknowns, n) one."""
        of_kept = right[self.kept]
        of_kept[self.border] -= self._following.T @ right[self.empty]
        return np.asarray(of_kept)

    def completed(self, of_kept: np.ndarray, right: np.ndarray | None = None) -> np.ndarray:
        """The (unknowns, n) solution, from its (kept, n) part and the whole right-hand side."""
        solution = np.empty((len(self.empty) + len(self.kept), of_kept.shape[1]))
        solution[self.kept] = of_kept
        solution[self.empty] = -self._following @ of_kept[self.border]
        if right is not None:
            solution[self.empty] += self.factor.solve(right[self.empty])
        return solution

    def carried(self, of_border: np.ndarray) -> np.ndarray:
        """(empty, border): X times the (border, border) posterior covariance."""
        return np.asarray(self._following @ of_border)

    def variances(self, carried: np.ndarray) -> np.ndarray:
        """(empty,): the posterior's."""
        inherited = np.einsum("ij,ij->i", carried, self._following)
        return np.asarray(self.factor.inverse.diagonal() + inherited)

    def trace_with(self, symmetric: sparse.csr_array, carried: np.ndarray) -> float:
        """What the empty cells add to the trace of the covariance times a matrix that couples
        only what the prior couples."""
        rows = symmetric[self.empty]
        own, across = sparse.coo_array(rows[:, self.empty]), rows[:, self.kept[self.border]].tocoo()
        independent = entries_at(self.factor.inverse, own.row, own.col) @ own.data
        inherited = np.vdot(own.tocsr() @ self._following, carried)
        return float(independent + inherited - 2 * carried[across.row, across.col] @ across.data)

    def split(self, rows: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Rows over all unknowns, as rows over the kept ones and over the independent part."""
        of_empty = rows[:, self.empty]
        inherited = sparse.csr_array(of_empty @ self._following)
        entries = inherited.data, self.border[inherited.indices], inherited.indptr
        of_kept = rows[:, self.kept] - sparse.csr_array(entries, (rows.shape[0], len(self.kept)))
        of_kept.sort_indices()
        return of_kept, of_empty
