"""The Gaussian posterior of ``data = matrix @ model + noise``, with unit noise and a zero prior
mean.

Its precision is ``matrix' matrix + root' root`` (Tarantola 2005, Inverse Problem Theory, 3.2).
"""

from __future__ import annotations

import mmap
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from sastrugi.compute.earth.normal_equations import add_gram, quadratic_forms
from sastrugi.errors import SastrugiError

# The triangle of a dense matrix of this order takes 1 GB.
MAX_EXACT_CELLS = 16_000
_PROBES, _PROBES_AT_ONCE = 128, 32
_TOLERANCE, _MAX_ITERATIONS = 1e-6, 5000


@dataclass(frozen=True)
class Spread:
    """Per cell, the posterior variance and the resolution matrix's diagonal."""

    variance: np.ndarray
    resolution: np.ndarray


def gram(matrix: sparse.csr_array) -> np.ndarray:
    """``matrix' matrix`` in the upper triangle. The other half is never touched, and takes no
    memory."""
    order = matrix.shape[1]
    dense = np.frombuffer(mmap.mmap(-1, 8 * order * order, access=mmap.ACCESS_COPY)).reshape(
        order, order
    )
    add_gram(matrix.indptr, matrix.indices, matrix.data, dense)
    return dense


class Exact:
    """By a dense Cholesky factorisation, in place of `normal` if that is given."""

    name = "exact"

    def __init__(
        self, matrix: sparse.csr_array, root: sparse.csr_array, normal: np.ndarray | None = None
    ) -> None:
        self.matrix, self.root = matrix, root
        self._prior = sparse.coo_array(root.T @ root)
        upper = sparse.triu(self._prior)
        dense = gram(matrix) if normal is None else normal
        dense[upper.row, upper.col] += upper.data
        self._factor, failed = lapack.dpotrf(dense.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise SastrugiError(
                "the weights are too small to determine every cell.\n"
                "Raise invert.damping or invert.smoothing."
            )
        self.log_determinant = 2 * float(np.log(self._factor.diagonal()).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        return np.asarray(lapack.dpotrs(self._factor, right, lower=True)[0])

    def spread(self, random: np.random.Generator) -> Spread:
        return Spread(self._covariance.diagonal().copy(), self.resolution())

    def resolution(self) -> np.ndarray:
        rows, columns = self._prior.row, self._prior.col
        terms = (
            self._covariance[np.minimum(rows, columns), np.maximum(rows, columns)]
            * self._prior.data
        )
        return 1 - np.bincount(rows, terms)

    def leverages(self, rows: sparse.csr_array) -> np.ndarray:
        """The posterior variance of each row's prediction."""
        return np.asarray(quadratic_forms(rows.indptr, rows.indices, rows.data, self._covariance))

    def covariance(self) -> np.ndarray:
        """In full, which takes twice the memory of all else here."""
        return np.asarray(self._covariance + np.triu(self._covariance, 1).T)

    @cached_property
    def _covariance(self) -> np.ndarray:
        """The inverse takes the factor's place, so nothing can be solved after this."""
        inverse = lapack.dpotri(self._factor, lower=True, overwrite_c=True)[0]
        del self._factor
        return np.asarray(inverse.T)


class Stochastic:
    """By conjugate gradients, with the spread estimated from random draws."""

    name = "stochastic"

    def __init__(self, matrix: sparse.csr_array, root: sparse.csr_array) -> None:
        self.matrix, self.root = matrix, root
        self._prior = sparse.csr_array(root.T @ root)
        self._diagonal = np.bincount(matrix.indices, matrix.data**2, matrix.shape[1])
        self._near = _factorise(self._prior + sparse.diags_array(self._diagonal))

    def solve(self, right: np.ndarray) -> np.ndarray:
        residual = right.reshape(len(right), -1).copy()
        solution, direction = np.zeros_like(residual), self._near.solve(residual)
        size = (residual * direction).sum(axis=0)
        goal = size * _TOLERANCE**2
        for _ in range(_MAX_ITERATIONS):
            if (size <= goal).all():
                return solution.reshape(right.shape)
            image = self.matrix.T @ (self.matrix @ direction) + self._prior @ direction
            step = size / np.maximum((direction * image).sum(axis=0), 1e-300)
            solution += step * direction
            residual -= step * image
            guess = self._near.solve(residual)
            size, previous = (residual * guess).sum(axis=0), size
            direction = guess + size / np.maximum(previous, 1e-300) * direction
        raise SastrugiError(
            "the inversion did not converge.\n"
            "Raise invert.damping, invert.smoothing or invert.cell_km."
        )

    def spread(self, random: np.random.Generator) -> Spread:
        """Sigma comes out to about 6 %. The resolution is noisier, and is averaged locally."""
        variance, resolution = np.zeros((2, self.matrix.shape[1]))
        for _ in range(_PROBES // _PROBES_AT_ONCE):
            draws, from_data = draw(self, _PROBES_AT_ONCE, random)
            variance += (draws**2).sum(axis=1) / _PROBES
            resolution += (draws * from_data).sum(axis=1) / _PROBES
        near = (self._prior != 0).astype(float)
        weights = np.maximum(self._diagonal * variance, 1e-300)
        totals = np.column_stack([resolution, weights])
        for _ in range(3):
            totals = near @ totals
        return Spread(variance, np.clip(weights * totals[:, 0] / totals[:, 1], 0, 1))


Posterior = Exact | Stochastic


def posterior(matrix: sparse.csr_array, root: sparse.csr_array) -> Posterior:
    return Exact(matrix, root) if matrix.shape[1] <= MAX_EXACT_CELLS else Stochastic(matrix, root)


def posterior_mean(
    matrix: sparse.csr_array, root: sparse.csr_array, data: np.ndarray
) -> np.ndarray:
    """The mean alone needs no factorisation, so conjugate gradients are quicker at any size."""
    return Stochastic(matrix, root).solve(matrix.T @ data)


def draw(
    solver: Posterior, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(cells, count) exact draws of the posterior about its mean, by perturbing data and prior.

    Also returns the data's part of the perturbation.
    """
    from_data, from_prior = (
        np.column_stack([part.T @ random.standard_normal(part.shape[0]) for _ in range(count)])
        for part in (solver.matrix, solver.root)
    )
    return solver.solve(from_data + from_prior), from_data


def prior_log_determinant(root: sparse.csr_array) -> float:
    is_square = root.shape[0] == root.shape[1]
    factor = _factorise(root if is_square else root.T @ root)
    return (1 + is_square) * float(np.log(np.abs(factor.U.diagonal())).sum())


def _factorise(matrix: sparse.sparray) -> sparse.linalg.SuperLU:
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
