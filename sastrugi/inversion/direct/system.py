"""The linear problem around one 3-D model, solved by conjugate gradients without its matrix.

A map's log times change by ``rays @ (kernels . unknowns)``, so only the sparse rays and the cells'
kernels are kept. The part that all cells have in common is eliminated exactly.

The iterations run on vertical modes, which are independent under the prior, and under the data too
as far as all cells have the same kernels. Each mode is then nearly a map problem of its own, and
solving those is the preconditioner.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.errors import SastrugiError
from sastrugi.inversion.direct.errors import Errors
from sastrugi.inversion.direct.prior import Prior
from sastrugi.inversion.maps.posterior import Exact, factorise

# The iterations end when what is left would change the chi-square by less than this.
_TOLERANCE = 0.05
_MOST_ITERATIONS = 3000
# A mode gets a dense factor if its data outweigh its prior by this much, and as long as all such
# factors fit in these bytes. The others leave out how the rays couple the cells.
_STRONG_MODE, _DENSE_BYTES = 2, 1.2e9
# A mode whose data weigh less than this beside its prior needs no factor of its own.
_WEAK_MODE = 0.3
# The preconditioner is made from at most this many crossings of a cell by a ray.
_MOST_CROSSINGS = 8_000_000


class Trial(NamedTuple):
    """Random models of the prior, and what the inversion makes of their noisy times."""

    true: np.ndarray
    recovered: np.ndarray


class System:
    """`shares` has for each map the (paths, cells) share of each time that is spent in each cell.
    `kernels` is (cells, maps, unknowns). Models are as in `prior.py`, and data as in `errors.py`.
    """

    def __init__(
        self, shares: list[sparse.csr_array], kernels: np.ndarray, errors: Errors, prior: Prior
    ) -> None:
        self.shares, self.errors, self.prior = shares, errors, prior
        # The mean of all cells gets the mean kernels. With the cells' own it would learn to steepen
        # them, for one by a sharper Moho, just to make the cells' departures cheaper.
        hits = np.array([one.sum(axis=0) / one.shape[0] for one in shares])
        means = np.einsum("mc,cmu->mu", hits, kernels)
        self._coverage = hits.sum(axis=0) / hits.sum()
        self._basis, strengths = _vertical_modes(means, errors, prior)
        self._inverse = np.linalg.inv(self._basis)
        self._kernels, self._mean_kernels = kernels @ self._basis, means @ self._basis
        units = np.zeros((len(kernels) + 1, len(strengths), len(strengths)))
        units[-1] = np.eye(len(strengths))
        coupling = np.dstack([self._data_times(some) for some in np.array_split(units, 2, axis=2)])
        # (cells * modes, modes): how the data tie each own part to the common one.
        self._coupling = coupling[:-1].reshape(-1, len(strengths))
        of_prior = self._basis.T @ np.linalg.solve(prior.common, self._basis)
        self._common_covariance = np.linalg.inv(coupling[-1] + of_prior)
        common = self._inverse @ prior.common @ self._inverse.T
        self._solvers = list(self._mode_solvers(strengths, common.diagonal()))

    def predict(self, models: np.ndarray) -> np.ndarray:
        """The white change of the times."""
        return self._forward(self._inverse @ models)

    def solve(self, white: np.ndarray) -> np.ndarray:
        """The likeliest models for (members, n) data."""
        right = self._backward(white)
        tied = self._coupling @ (self._common_covariance @ right[-1])
        own = self._iterate(right[:-1] - tied.reshape(right[:-1].shape))
        common = self._common_covariance @ right[-1] - self._tied(own)
        return np.asarray(self._basis @ np.concatenate([own, [common]]))

    def trial(
        self, count: int, random: np.random.Generator, more_noise: np.ndarray | int = 0
    ) -> Trial:
        """True less recovered is an exact draw of the posterior's error."""
        true = self.prior.draw(count, random)
        noise = self.errors.noise(count, random) + more_noise
        return Trial(true, self.solve(self.predict(true) + noise))

    def _forward(self, modes: np.ndarray) -> np.ndarray:
        mean = np.tensordot(self._coverage, modes[:-1], 1)
        slownesses = self._kernels @ (modes[:-1] - mean) + self._mean_kernels @ (modes[-1] + mean)
        changes = [one @ slownesses[:, number] for number, one in enumerate(self.shares)]
        return np.asarray(self.errors.whitening @ np.concatenate(changes))

    def _backward(self, white: np.ndarray) -> np.ndarray:
        pulls = self.errors.whitening.T @ self.errors.unexplained(white)
        both = zip(self.shares, self.errors.times.slices, strict=True)
        by_map = np.stack([one.T @ pulls[rows] for one, rows in both], axis=1)
        common = self._mean_kernels.T @ by_map.sum(axis=0)
        own = self._kernels.transpose(0, 2, 1) @ by_map
        own += self._coverage[:, None, None] * (common - own.sum(axis=0))
        return np.concatenate([own, [common]])

    def _data_times(self, modes: np.ndarray) -> np.ndarray:
        return self._backward(self._forward(modes))

    def _tied(self, own: np.ndarray) -> np.ndarray:
        """By how much the common part gives way to these own parts."""
        pulls = self._coupling.T @ own.reshape(len(self._coupling), -1)
        return np.asarray(self._common_covariance @ pulls)

    def _precision_times(self, own: np.ndarray) -> np.ndarray:
        of_data = self._data_times(np.concatenate([own, [-self._tied(own)]]))[:-1]
        of_prior = self.prior.precision @ own.reshape(len(own), -1)
        return np.asarray(of_data + of_prior.reshape(own.shape))

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        return np.stack([solve(residual[:, mode]) for mode, solve in enumerate(self._solvers)], 1)

    def _iterate(self, residual: np.ndarray) -> np.ndarray:
        solution, direction = np.zeros_like(residual), self._precondition(residual)
        left, tiny = dots(residual, direction), np.finfo(float).tiny
        for _ in range(_MOST_ITERATIONS):
            if (left <= _TOLERANCE).all():
                return solution
            image = self._precision_times(direction)
            step = left / np.maximum(dots(direction, image), tiny)
            solution += step * direction
            residual -= step * image
            preconditioned = self._precondition(residual)
            before, left = left, dots(residual, preconditioned)
            direction *= left / np.maximum(before, tiny)
            direction += preconditioned
        raise SastrugiError("the 3-D inversion did not converge.\nRaise invert.cell_km.")

    def _mode_solvers(
        self, strengths: np.ndarray, common_variances: np.ndarray
    ) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
        """For each mode, from the strongest on, nearly the inverse of its precision."""
        prior, cells = self.prior, len(self._kernels)
        patches = max(1, prior.grid.areas_km2.sum() / prior.length_km**2)
        sample = _Sample.of(self.shares, self.errors)
        alone = factorise(prior.precision)
        for mode, strength in enumerate(strengths / patches):
            if strength < _WEAK_MODE:
                yield alone.solve
                continue
            matrix = sample.matrix(self._kernels[:, :, mode])
            if strength > _STRONG_MODE and 4 * cells**2 * (mode + 1) < _DENSE_BYTES:
                solve, of_level = Exact(matrix, prior.root).solve, matrix.T @ matrix.sum(axis=1)
            else:
                of_level = np.bincount(matrix.indices, matrix.data**2, cells)
                solve = factorise(prior.precision + sparse.diags_array(of_level)).solve
            yield _with_free_level(solve, of_level, common_variances[mode])


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(n,): the dot products of two sets of models."""
    return np.asarray(np.einsum("cun,cun->n", first, second))


class _Sample(NamedTuple):
    """Some pairs that stand for all: their (times, cells) `shares`, the map of each entry of those,
    and their `whitening`."""

    shares: sparse.csr_array
    maps: np.ndarray
    whitening: sparse.csr_array

    @classmethod
    def of(cls, shares: list[sparse.csr_array], errors: Errors) -> _Sample:
        times, stride = errors.times, 1 + sum(one.nnz for one in shares) // _MOST_CROSSINGS
        is_taken = times.groups % stride == 0
        some = [one[is_taken[rows]] for one, rows in zip(shares, times.slices, strict=True)]
        maps = np.repeat(np.arange(len(some), dtype=np.int32), [one.nnz for one in some])
        whitening = errors.whitening[is_taken[times.members]][:, is_taken]
        return cls(sparse.vstack(some, format="csr"), maps, np.sqrt(stride) * whitening)

    def matrix(self, kernels: np.ndarray) -> sparse.csr_array:
        """From one mode in each cell to the white times, for its (cells, maps) `kernels`."""
        values = self.shares.data * kernels[self.shares.indices, self.maps]
        entries = values, self.shares.indices, self.shares.indptr
        matrix = self.whitening @ sparse.csr_array(entries, self.shares.shape)
        matrix.sort_indices()
        return matrix


def _vertical_modes(
    kernels: np.ndarray, errors: Errors, prior: Prior
) -> tuple[np.ndarray, np.ndarray]:
    """For (maps, unknowns) `kernels`: the (unknowns, modes) basis, and the data's falling weight on
    each mode, over the prior's."""
    root = np.linalg.cholesky(prior.vertical)
    of_maps = errors.whitening @ np.eye(len(kernels))[errors.times.map_numbers]
    strengths, axes = np.linalg.eigh(root.T @ kernels.T @ (of_maps.T @ of_maps) @ kernels @ root)
    return root @ axes[:, ::-1], strengths[::-1]


def _with_free_level(
    solve: Callable[[np.ndarray], np.ndarray], of_level: np.ndarray, variance: float
) -> Callable[[np.ndarray], np.ndarray]:
    """`solve` when a level of this `variance` is fitted too, by Sherman and Morrison's formula.

    `of_level` (cells,) is the data's precision times a field of ones.
    """
    response = solve(of_level)
    precision = max(of_level.sum() - of_level @ response, 0) + 1 / variance
    return lambda right: solve(right) + np.outer(response, response @ right / precision)
