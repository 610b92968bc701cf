"""The measured paths, and the linear equations that they make on a grid.

The model is each cell's slowness over the prior's, less one. A datum is a path's travel time over
the prior's, less one. Both have no unit, and are positive where the earth is slower than the prior.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.inversion.grid.cubed_sphere import Grid


@dataclass(frozen=True)
class Paths:
    """The data of one map. A field has the shape (paths,) unless it gives another."""

    # (paths, 2, 3) unit vectors.
    ends: np.ndarray
    # (paths, 2) numbers of the stations at the ends.
    stations: np.ndarray
    distance_km: np.ndarray
    velocity_km_s: np.ndarray
    # NaN where it is not known.
    sigma_km_s: np.ndarray
    # Paths with the same number have errors of one kind.
    sources: np.ndarray

    @property
    def mean_velocity_km_s(self) -> float:
        """The velocity of the paths' mean slowness."""
        return float(1 / np.mean(1 / self.velocity_km_s))


class Weighted(NamedTuple):
    """The (paths, cells) `matrix` and the (paths,) `data`, with each path times its weight."""

    matrix: sparse.csr_array
    data: np.ndarray


@dataclass(frozen=True)
class Equations:
    """The paths on one grid: ``data = matrix @ model``, unweighted."""

    grid: Grid
    # (paths, cells): each cell's share of the path's travel time through the prior.
    matrix: sparse.csr_array
    # (paths,)
    data: np.ndarray
    # (cells,)
    prior_km_s: np.ndarray
    # (paths,): the prior's mean slowness along each path, in s/km.
    prior_slowness: np.ndarray

    @classmethod
    def of(cls, grid: Grid, paths: Paths, prior_km_s: np.ndarray) -> Equations:
        """Trace straight rays through a prior of (cells,) velocities."""
        matrix = grid.ray_matrix(paths.ends[:, 0], paths.ends[:, 1])
        slowness = matrix @ (1 / prior_km_s)
        matrix.data /= prior_km_s[matrix.indices]
        matrix.data /= np.repeat(slowness, np.diff(matrix.indptr))
        return cls(grid, matrix, 1 / (paths.velocity_km_s * slowness) - 1, prior_km_s, slowness)

    def weighted(self, factors: np.ndarray) -> Weighted:
        """Each path times its one of (paths,) `factors`. The matrices share their indices."""
        values = np.repeat(factors, np.diff(self.matrix.indptr))
        values *= self.matrix.data
        entries = (values, self.matrix.indices, self.matrix.indptr)
        return Weighted(sparse.csr_array(entries, self.matrix.shape), self.data * factors)

    def predicted_km_s(self, model: np.ndarray) -> np.ndarray:
        """Each path's velocity, (paths,), through a (cells,) model."""
        return np.asarray(1 / (self.prior_slowness * (1 + self.matrix @ model)))
