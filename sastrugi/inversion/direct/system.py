"""The linear problem around one 3-D model, solved by conjugate gradients without its matrix.

A map's log times change by ``rays @ (kernels . unknowns)``, so only the sparse rays and the cells'
kernels are kept. The part that all cells have in common is eliminated exactly.

The iterations run on vertical modes, which are independent under the prior, and come in the order
in which the data see them.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.errors import SastrugiError
from sastrugi.inversion.direct.errors import Errors
from sastrugi.inversion.direct.preconditioner import Preconditioner
from sastrugi.inversion.direct.prior import Prior

# The iterations end when the last so many have lowered the chi-square by less than this for each
# cell. A draw of the posterior changes it by one for each unknown.
_WATCHED_ITERATIONS, _TOLERANCE = 8, 3e-4
_MOST_ITERATIONS = 3000
# The coupling to the common part is found for this many modes at once, which bounds its memory.
_MODES_AT_ONCE = 4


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
        blocks = _cell_precisions(shares, hits, kernels, errors)
        self._basis, strengths = _vertical_modes(blocks.sum(axis=0), prior)
        self._inverse = np.linalg.inv(self._basis)
        self._kernels, self._mean_kernels = kernels @ self._basis, means @ self._basis
        units = np.zeros((len(kernels) + 1, len(strengths), len(strengths)))
        units[-1] = np.eye(len(strengths))
        batches = np.split(units, range(_MODES_AT_ONCE, len(strengths), _MODES_AT_ONCE), axis=2)
        coupling = np.dstack([self._data_times(batch) for batch in batches])
        # (cells * modes, modes): how the data tie each own part to the common one.
        self._coupling = coupling[:-1].reshape(-1, len(strengths))
        of_prior = self._basis.T @ np.linalg.solve(prior.common, self._basis)
        self._common_covariance = np.linalg.inv(coupling[-1] + of_prior)
        blocks = self._basis.T @ blocks @ self._basis
        self._precondition = Preconditioner(prior.precision, blocks, strengths)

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

    def _iterate(self, residual: np.ndarray) -> np.ndarray:
        solution, direction = np.zeros_like(residual), self._precondition(residual)
        left, tiny = dots(residual, direction), np.finfo(float).tiny
        gains: deque[np.ndarray] = deque([left], _WATCHED_ITERATIONS)
        for _ in range(_MOST_ITERATIONS):
            if np.sum(gains, axis=0).max() <= _TOLERANCE * len(residual):
                return solution
            image = self._precision_times(direction)
            step = left / np.maximum(dots(direction, image), tiny)
            gains.append(step * left)
            solution += step * direction
            residual -= step * image
            preconditioned = self._precondition(residual)
            before, left = left, dots(residual, preconditioned)
            direction *= left / np.maximum(before, tiny)
            direction += preconditioned
        raise SastrugiError("the 3-D inversion did not converge.\nSet depth.method = linearised.")


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(n,): the dot products of two sets of models."""
    return np.asarray(np.einsum("cun,cun->n", first, second))


def _cell_precisions(
    shares: list[sparse.csr_array], hits: np.ndarray, kernels: np.ndarray, errors: Errors
) -> np.ndarray:
    """(cells, unknowns, unknowns): the data's precision, as if they measured each cell alone.

    `hits` (maps, cells) is each cell's share of each map's rays. A ray sees one cell only by
    that cell's share of its length.
    """
    numbers = errors.times.map_numbers
    in_maps = sparse.csr_array((np.ones(len(numbers)), numbers, np.arange(len(numbers) + 1)))
    white = errors.whitening @ in_maps
    cells_per_ray = sum(one.nnz for one in shares) / len(numbers)
    of_maps = (white.T @ white).toarray() / cells_per_ray
    weighted = np.sqrt(hits.T)[:, :, None] * kernels
    return np.asarray(weighted.transpose(0, 2, 1) @ of_maps @ weighted)


def _vertical_modes(precision: np.ndarray, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """For the data's (unknowns, unknowns) `precision` over all cells: the (unknowns, modes) basis,
    and the data's falling weight on each mode within one correlation length, over the prior's."""
    root = np.linalg.cholesky(prior.vertical)
    strengths, axes = np.linalg.eigh(root.T @ precision @ root)
    patches = max(1, prior.grid.areas_km2.sum() / prior.length_km**2)
    return root @ axes[:, ::-1], strengths[::-1] / patches
