"""The Gaussian posterior of ``data = matrix @ model + noise``.

The noise has unit variance, so the (paths, cells) `matrix` and the data come divided by their
sigmas. The prior has a zero mean and the precision ``root' root``. The posterior's precision is
then ``matrix' matrix + root' root`` (Tarantola 2005, Inverse Problem Theory, 3.2).
"""

from __future__ import annotations

import mmap
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from sastrugi.compute.earth.normal_equations import add_gram, quadratic_forms
from sastrugi.errors import SastrugiError

# The triangle of a dense matrix of this order takes 1 GB.
MAX_EXACT_CELLS = 16_000
# The sigma of n draws errs by 1 / sqrt(2 n), which is 6 % for this many.
_PROBES = 128
# Draws solved together share each pass over the rays, and each takes a vector of the paths' length.
_PROBES_AT_ONCE = 32
# The stochastic resolution is averaged over the prior's stencil this many times. Empirical: more
# rounds leave less noise and less detail.
_AVERAGING_ROUNDS = 3
# Conjugate gradients end when the residual has fallen by this much, far below any map's error.
_TOLERANCE = 1e-6
# A problem that needs more iterations than this is taken to be too weakly regularised.
_MOST_ITERATIONS = 5000
# A prior differs only near the edge of the grid, so the median of a few cells gives its sigma.
_SAMPLED_CELLS = 15
# A floor that keeps zero from being divided by zero.
_TINY = 1e-300


@dataclass(frozen=True)
class Spread:
    """The model's posterior variance, and the resolution matrix's diagonal. Both are (cells,)."""

    variance: np.ndarray
    resolution: np.ndarray


class Draws(NamedTuple):
    """Random draws of the posterior. Both fields are (cells, draws)."""

    # Models, less the posterior mean.
    models: np.ndarray
    # ``matrix' noise``: the part of each draw's right-hand side that perturbs the data.
    from_data: np.ndarray


def gram(matrix: sparse.csr_array) -> np.ndarray:
    """``matrix' matrix`` in the upper triangle of a (cells, cells) array.

    The array lies in freshly mapped pages, so the half that is never touched takes no memory.
    """
    cells = matrix.shape[1]
    pages = mmap.mmap(-1, np.dtype(float).itemsize * cells * cells, access=mmap.ACCESS_COPY)
    dense = np.frombuffer(pages).reshape(cells, cells)
    add_gram(matrix.indptr, matrix.indices, matrix.data, dense)
    return dense


class Exact:
    """The posterior by a dense Cholesky factorisation.

    `log_determinant` is that
    of the posterior's precision. Call `solve` first: the other methods put the inverse in the
    factor's place.

    One datum of 2 and a prior of 0, equally sure, meet halfway:

    >>> unit = sparse.csr_array([[1.0]])
    >>> solver = Exact(matrix=unit, root=unit)
    >>> solver.solve(unit.T @ np.array([2.0])).round(9), solver.resolution().round(9)
    (array([1.]), array([0.5]))
    """

    name = "exact"

    def __init__(self, matrix: sparse.csr_array, root: sparse.csr_array) -> None:
        self.matrix, self.root = matrix, root
        self._prior = sparse.coo_array(root.T @ root)
        upper = sparse.triu(self._prior)
        dense = gram(matrix)
        dense[upper.row, upper.col] += upper.data
        self._factor, failed = lapack.dpotrf(dense.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise SastrugiError(
                "the weights are too small to determine every cell.\n"
                "Raise those that you gave in [invert], or set them to auto."
            )
        self.log_determinant = 2 * float(np.log(self._factor.diagonal()).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The covariance times `right`, (cells,) or (cells, n). ``matrix' data`` gives the mean."""
        solution, _ = lapack.dpotrs(self._factor, right, lower=True)
        return np.asarray(solution)

    def spread(self, random: np.random.Generator) -> Spread:
        """The exact variance and resolution. `random` is unused, and matches `Stochastic`."""
        return Spread(self._covariance.diagonal().copy(), self.resolution())

    def resolution(self) -> np.ndarray:
        """The diagonal, (cells,), of the resolution matrix ``1 - covariance @ root' root``."""
        rows, columns = self._prior.row, self._prior.col
        covariances = self._covariance[np.minimum(rows, columns), np.maximum(rows, columns)]
        return 1 - np.bincount(rows, covariances * self._prior.data)

    def leverages(self, rows: sparse.csr_array) -> np.ndarray:
        """The posterior variance of the prediction of each of (paths, cells) `rows`, (paths,)."""
        return np.asarray(quadratic_forms(rows.indptr, rows.indices, rows.data, self._covariance))

    def variances(self) -> np.ndarray:
        """The covariance's diagonal, (cells,)."""
        return np.asarray(self._covariance.diagonal())

    def trace_with(self, symmetric: sparse.sparray) -> float:
        """The trace of the covariance times a matrix, which may lack the last rows and columns."""
        entries = sparse.coo_array(symmetric)
        upper = np.minimum(entries.row, entries.col), np.maximum(entries.row, entries.col)
        return float(self._covariance[upper] @ entries.data)

    @cached_property
    def _covariance(self) -> np.ndarray:
        """Its upper triangle. That takes the factor's place, so nothing can be solved later."""
        inverse, _ = lapack.dpotri(self._factor, lower=True, overwrite_c=True)
        del self._factor
        return np.asarray(inverse.T)


class Stochastic:
    """The posterior by preconditioned conjugate gradients, with its spread from random draws."""

    name = "stochastic"

    def __init__(self, matrix: sparse.csr_array, root: sparse.csr_array) -> None:
        self.matrix, self.root = matrix, root
        self._prior = sparse.csr_array(root.T @ root)
        self._gram_diagonal = np.bincount(matrix.indices, matrix.data**2, matrix.shape[1])
        self._draws: list[np.ndarray] = []
        # The precision without the rays' coupling of cells, which leaves it sparse.
        self._preconditioner = factorise(self._prior + sparse.diags_array(self._gram_diagonal))

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The covariance times `right`, (cells,) or (cells, n). ``matrix' data`` gives the mean."""
        residual = right.reshape(len(right), -1).copy()
        solution, direction = np.zeros_like(residual), self._preconditioner.solve(residual)
        squared_norm = (residual * direction).sum(axis=0)
        goal = squared_norm * _TOLERANCE**2
        for _ in range(_MOST_ITERATIONS):
            if (squared_norm <= goal).all():
                return solution.reshape(right.shape)
            image = self.matrix.T @ (self.matrix @ direction) + self._prior @ direction
            step = squared_norm / np.maximum((direction * image).sum(axis=0), _TINY)
            solution += step * direction
            residual -= step * image
            preconditioned = self._preconditioner.solve(residual)
            previous_norm = squared_norm
            squared_norm = (residual * preconditioned).sum(axis=0)
            direction = preconditioned + squared_norm / np.maximum(previous_norm, _TINY) * direction
        raise SastrugiError(
            "the inversion did not converge.\nRaise invert.cell_km, or any weights that you gave."
        )

    def spread(self, random: np.random.Generator) -> Spread:
        """Sigma comes out to about 6 %. The resolution is noisier, and is averaged locally."""
        variance, resolution = np.zeros((2, self.matrix.shape[1]))
        for _ in range(_PROBES // _PROBES_AT_ONCE):
            draws = draw(self, _PROBES_AT_ONCE, random)
            self._draws.append(draws.models.astype(np.float32))
            variance += (draws.models**2).sum(axis=1) / _PROBES
            # This product's expectation is the diagonal of ``covariance @ matrix' matrix``.
            resolution += (draws.models * draws.from_data).sum(axis=1) / _PROBES
        return Spread(variance, self._averaged(resolution, variance))

    def leverages(self, rows: sparse.csr_array) -> np.ndarray:
        """As `Exact.leverages`, to about 12 %, from the draws that `spread` has made."""
        squares = [np.square(rows @ draws).mean(axis=1) for draws in self._draws]
        return np.asarray(np.mean(squares, axis=0))

    def _averaged(self, resolution: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Share out each neighbourhood's total by what the rays' diagonal alone would resolve."""
        stencil = (self._prior != 0).astype(float)
        shares = np.maximum(self._gram_diagonal * variance, _TINY)
        totals = np.column_stack([resolution, shares])
        for _ in range(_AVERAGING_ROUNDS):
            totals = stencil @ totals
        total_resolution, total_shares = totals.T
        return np.asarray(np.clip(shares * total_resolution / total_shares, 0, 1))


Posterior = Exact | Stochastic


def posterior_mean(
    matrix: sparse.csr_array, root: sparse.csr_array, data: np.ndarray
) -> np.ndarray:
    """The mean model, (cells,), for (paths,) `data`.

    The mean alone needs no factorisation, so conjugate gradients are quicker at any size.
    """
    return Stochastic(matrix, root).solve(matrix.T @ data)


def draw(solver: Posterior, count: int, random: np.random.Generator) -> Draws:
    """`count` exact draws of the posterior about its mean, by perturbing the data and the prior."""

    def perturbations(rows: sparse.csr_array) -> np.ndarray:
        columns = [rows.T @ random.standard_normal(rows.shape[0]) for _ in range(count)]
        return np.column_stack(columns)

    from_data = perturbations(solver.matrix)
    from_prior = perturbations(solver.root)
    return Draws(solver.solve(from_data + from_prior), from_data)


def typical_sigma(root: sparse.csr_array) -> float:
    """The median standard deviation of a cell under the prior of precision ``root' root``."""
    count = root.shape[1]
    cells = np.unique(np.linspace(0, count - 1, _SAMPLED_CELLS).astype(int))
    covariances = factorise(root.T @ root).solve(np.equal.outer(np.arange(count), cells) * 1.0)
    return float(np.sqrt(np.median(covariances[cells, np.arange(len(cells))])))


def prior_log_determinant(root: sparse.csr_array) -> float:
    """The logarithm of the determinant of the prior's precision, ``root' root``."""
    if root.shape[0] == root.shape[1]:
        return 2 * _log_determinant(root)
    return _log_determinant(root.T @ root)


def _log_determinant(matrix: sparse.sparray) -> float:
    return float(np.log(np.abs(factorise(matrix).U.diagonal())).sum())


def factorise(matrix: sparse.sparray) -> sparse.linalg.SuperLU:
    """SuperLU without pivoting, which keeps the factors of a symmetric pattern sparse."""
    options = {"SymmetricMode": True}
    try:
        return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    except RuntimeError as error:  # its way of saying that the matrix is singular
        raise np.linalg.LinAlgError(str(error)) from None
