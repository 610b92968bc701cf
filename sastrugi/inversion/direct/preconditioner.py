"""Nearly the inverse of the 3-D model's precision, for its conjugate gradients.

It pretends that the data measure each cell alone. That leaves out how rays couple the cells, which
costs a few dozen iterations. It keeps how the data couple a cell's vertical modes, which differs
from cell to cell, and would cost hundreds. With the cells in a good order the matrix is block
tridiagonal, and is factorised by dense blocks.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sastrugi.inversion.maps.sparse_factors import factorise

# The dense blocks take at most these bytes. Modes that do not fit are solved one by one.
_MOST_BYTES = 6e8
# So are those in which the data weigh less than this beside the prior.
_WEAK_MODE = 1.0


class Preconditioner:
    """For the prior's (cells, cells) `precision` and the data's (cells, modes, modes) `blocks`.

    `strengths` (modes,) is the data's weight over the prior's, and falls from mode to mode.
    """

    def __init__(
        self, precision: sparse.csr_array, blocks: np.ndarray, strengths: np.ndarray
    ) -> None:
        self._order = reverse_cuthill_mckee(sparse.csr_matrix(precision), symmetric_mode=True)
        ordered = sparse.coo_array(precision[self._order][:, self._order])
        width = max(1, int(np.abs(ordered.row - ordered.col).max()))
        affordable = int(np.sqrt(_MOST_BYTES / (8 * width * len(blocks))))
        self._joint = joint = min(affordable, int((strengths > _WEAK_MODE).sum()))
        self._singles = [
            factorise(precision + sparse.diags_array(blocks[:, mode, mode]))
            for mode in range(joint, len(strengths))
        ]
        # For each block of rows: where it is, its tie to the one before, and its pivot's inverse.
        self._rows: list[slice] = []
        self._ties: list[sparse.csr_array] = []
        self._inverses: list[np.ndarray] = []
        if joint:
            places = np.arange(len(blocks) + 1)
            of_data = sparse.bsr_array((blocks[self._order, :joint, :joint], places[:-1], places))
            of_prior = sparse.kron(ordered, sparse.eye_array(joint), format="csr")
            self._factorise(sparse.csr_array(of_prior + of_data.tocsr()), width * joint)

    def __call__(self, right: np.ndarray) -> np.ndarray:
        """Both `right` and the result are (cells, modes, n)."""
        solution, joint = np.empty_like(right), self._joint
        for mode, single in enumerate(self._singles, joint):
            solution[:, mode] = single.solve(right[:, mode])
        if joint:
            ordered = right[self._order, :joint]
            solved = self._solve(ordered.reshape(-1, right.shape[2]))
            solution[self._order, :joint] = solved.reshape(ordered.shape)
        return solution

    def _factorise(self, matrix: sparse.csr_array, size: int) -> None:
        for first in range(0, matrix.shape[0], size):
            rows = slice(first, first + size)
            pivot, tie = matrix[rows, rows].toarray(), matrix[rows, max(0, first - size) : first]
            if self._inverses:
                pivot -= tie @ (tie @ self._inverses[-1]).T
            factor, failed = lapack.dpotrf(pivot.T, lower=True, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("the 3-D model's precision is not positive")
            half = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
            self._rows.append(rows)
            self._ties.append(tie)
            self._inverses.append(half + np.triu(half, 1).T)

    def _solve(self, right: np.ndarray) -> np.ndarray:
        parts = [self._inverses[0] @ right[self._rows[0]]]
        for rows, tie, inverse in zip(
            self._rows[1:], self._ties[1:], self._inverses[1:], strict=True
        ):
            parts.append(inverse @ (right[rows] - tie @ parts[-1]))
        for block in range(len(parts) - 2, -1, -1):
            parts[block] -= self._inverses[block] @ (self._ties[block + 1].T @ parts[block + 1])
        return np.concatenate(parts)
