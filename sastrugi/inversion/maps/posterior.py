"""The Gaussian posterior of ``data = matrix @ model + noise``.

The noise has unit variance, so the (paths, cells) `matrix` and the data come divided by their
sigmas. The prior has a zero mean and the precision ``root' root``. The posterior's precision is
then ``matrix' matrix + root' root`` (Tarantola 2005, Inverse Problem Theory, 3.2).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.errors import SastrugiError
from sastrugi.inversion.maps.exact import Exact
from sastrugi.inversion.maps.ray_matrix import RayMatrix
from sastrugi.inversion.maps.sparse_factors import quickly_factorised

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
# A step of some tens of sigmas is then right to a hundredth of one.
_ROUGH_TOLERANCE = 1e-4
# A problem that needs more iterations than this is taken to be too weakly regularised.
_MOST_ITERATIONS = 5000
# A prior ties a cell to 25 others at most, and a part of a fabric to twice as many.
_MOST_NEIGHBOURS = 100
# Search directions that agree to within this share of their squared size count as one.
_LEAST_INDEPENDENCE = 1e-12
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


class Stochastic:
    """The posterior by preconditioned conjugate gradients, with its spread from random draws.

    With `is_rough`, solutions are only good enough for a step that later ones will correct.
    """

    name = "stochastic"

    def __init__(
        self, matrix: sparse.csr_array | RayMatrix, root: sparse.csr_array, is_rough: bool = False
    ) -> None:
        self.matrix, self.root = RayMatrix.of(matrix), root
        self._tolerance = _ROUGH_TOLERANCE if is_rough else _TOLERANCE
        self._prior = sparse.csr_array(root.T @ root)
        self._gram_diagonal = self.matrix.column_squares()
        self._draws: list[np.ndarray] = []
        # The precision without the rays' coupling of cells, which leaves it sparse.
        self._preconditioner = quickly_factorised(
            _without_dense_rows(self._prior) + sparse.diags_array(self._gram_diagonal, format="csr")
        )

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The covariance times `right`, (cells,) or (cells, n). ``matrix' data`` gives the mean.

        Each column gains from the search directions of all (O'Leary 1980, Linear Algebra Appl.
        29), so that many together need far fewer iterations than one.
        """
        residual = right.reshape(len(right), -1).copy()
        solution, directions = np.zeros_like(residual), self._preconditioner.solve(residual)
        squared_norms = _dots(residual, directions)
        goals = squared_norms * self._tolerance**2
        for _ in range(_MOST_ITERATIONS):
            if (squared_norms <= goals).all():
                return solution.reshape(right.shape)
            images = self.matrix.normal_times(directions) + self._prior @ directions
            inverse = _pseudo_inverse(directions.T @ images)
            steps = inverse @ (directions.T @ residual)
            solution += directions @ steps
            residual -= images @ steps
            preconditioned = self._preconditioner.solve(residual)
            squared_norms = _dots(residual, preconditioned)
            directions = preconditioned - directions @ (inverse @ (images.T @ preconditioned))
        raise SastrugiError(
            "the inversion did not converge.\nRaise invert.cell_km, or any weights that you gave."
        )

    def solve_roughly(self, right: np.ndarray) -> np.ndarray:
        """As `Exact.solve_roughly`, though no quicker than `solve`."""
        return self.solve(right)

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

    def leverages(self, rows: sparse.csr_array | RayMatrix) -> np.ndarray:
        """As `Exact.leverages`, to about 12 %, from the draws that `spread` has made."""
        squares = [RayMatrix.of(rows).mean_squares(draws) for draws in self._draws]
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


def _without_dense_rows(prior: sparse.csr_array) -> sparse.csr_array:
    """The level is tied to every cell, which would spoil a band. It keeps only its diagonal."""
    is_dense, entries = np.diff(prior.indptr) > _MOST_NEIGHBOURS, prior.tocoo()
    is_cut = (is_dense[entries.row] | is_dense[entries.col]) & (entries.row != entries.col)
    values = np.where(is_cut, 0, prior.data)
    without = sparse.csr_array((values, prior.indices, prior.indptr), prior.shape, copy=True)
    without.eliminate_zeros()
    return without


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("ij,ij->j", left, right))


def _pseudo_inverse(products: np.ndarray) -> np.ndarray:
    """Of the (n, n) products of some directions, which may differ in size or repeat each other."""
    if not np.isfinite(products).all():
        raise np.linalg.LinAlgError("conjugate gradients overflowed")
    sizes = np.sqrt(np.maximum(products.diagonal(), _TINY))
    values, vectors = np.linalg.eigh(products / sizes / sizes[:, None])
    is_kept = values > _LEAST_INDEPENDENCE
    vectors = vectors[:, is_kept] / sizes[:, None]
    return np.asarray(vectors / values[is_kept] @ vectors.T)


def spread(solver: Posterior, random: np.random.Generator) -> Spread:
    """Nothing can be solved exactly after this."""
    if isinstance(solver, Exact):
        return Spread(solver.variances(), solver.resolution())
    return solver.spread(random)


def precision_between(solver: Posterior, models: np.ndarray) -> np.ndarray:
    """(n, n): the posterior's precision between the columns of (cells, n) `models`.

    With x a rough solution for the right-hand side b, ``2 b'x`` less this is ``b' covariance b``
    but for the square of x's error.
    """
    of_prior = solver.root @ models
    return np.asarray(solver.matrix.products_with_itself(models) + of_prior.T @ of_prior)


def posterior_mean(
    matrix: sparse.csr_array, root: sparse.csr_array, data: np.ndarray
) -> np.ndarray:
    """The mean model, (cells,), for (paths,) `data`.

    The mean alone needs no factorisation, so conjugate gradients are quicker at any size.
    """
    return Stochastic(matrix, root).solve(matrix.T @ data)


def draw(solver: Posterior, count: int, random: np.random.Generator) -> Draws:
    """`count` exact draws of the posterior about its mean, by perturbing the data and the prior."""

    def perturbations(rows: RayMatrix) -> np.ndarray:
        columns = [
            rows.transposed_times(random.standard_normal(rows.shape[0])) for _ in range(count)
        ]
        return np.column_stack(columns)

    from_data = perturbations(solver.matrix)
    from_prior = perturbations(RayMatrix.of(solver.root))
    return Draws(solver.solve(from_data + from_prior), from_data)


def typical_sigma(root: sparse.csr_array) -> float:
    """The median standard deviation of a cell under the prior of precision ``root' root``."""
    count = root.shape[1]
    cells = np.unique(np.linspace(0, count - 1, _SAMPLED_CELLS).astype(int))
    picks = np.equal.outer(np.arange(count), cells) * 1.0
    covariances = quickly_factorised(sparse.csr_array(root.T @ root)).solve(picks)
    return float(np.sqrt(np.median(covariances[cells, np.arange(len(cells))])))
