"""The prior of the 3-D model.

A `model` is a (cells + 1, unknowns, n) array. Its last row is what all cells have in common, and
the others are each cell's own part. The own parts are a Matern field across the map, and are
correlated with depth as ``exp(-distance / length)`` in the column's levels. The common part has
that vertical correlation too. A few scales set the strengths and lengths, and are learned.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from sastrugi.inversion.direct.column import Column
from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.maps.priors import Matern
from sastrugi.inversion.maps.sparse_factors import factorise

# The places in the vector of log scales. The first three are the standard deviations of log Vs at
# the top, the middle and the bottom of the depths that the waves feel.
TOP, MIDDLE, BOTTOM, LENGTH, HEIGHT, MOHO, VSH, COMMON_VSH = range(8)
# What is usual for each scale from `HEIGHT` on, and by what factor of e it may well be off.
_USUAL = {HEIGHT: (1.0, 0.5), MOHO: (0.08, 1.0), VSH: (0.007, 1.5), COMMON_VSH: (0.007, 2.0)}
# The same factor for the strength as a whole, for its change from one depth to the next, and for
# the length, which is usually this share of the grid's width.
_STRENGTH_BREADTH, _CHANGE_BREADTH, _LENGTH_BREADTH, _USUAL_WIDTH_SHARE = 2.0, 0.7, 1.0, 0.25
# No standard deviation of a logarithm is beyond these, and no length under so many cells.
_LEAST_SIGMA, _MOST_SIGMA, _FEWEST_CELLS = 5e-4, 0.5, 2
# Beyond this share of the grid's width, the data tell only the ratio of strength to length.
_LONGEST_WIDTH_SHARE = 0.5
# No wave tells depths apart that are closer in level. A shorter length would only fit errors.
_LEAST_HEIGHT = 0.5
# The common part may depart from the reference by this share of what the layers' ranges allow,
# and is correlated over this distance in level.
_COMMON_SHARE, _COMMON_HEIGHT = 0.5, 0.7
# A fixed layer may still be off by this much in log Vs, or in the logarithm of its depth.
_LEAST_COMMON_SIGMA = 0.02
# The step in a log scale by which the covariance is differentiated.
_STEP = 1e-4


@dataclass(frozen=True)
class Prior:
    """`felt_levels` are the first and last level that the waves feel."""

    grid: Grid
    column: Column
    felt_levels: tuple[float, float]
    # The log scales, and those that are usual.
    logs: np.ndarray
    usual_logs: np.ndarray

    @classmethod
    def first(
        cls,
        grid: Grid,
        column: Column,
        felt_km: tuple[float, float],
        sigma: float,
    ) -> Prior:
        """With the usual scales, for an earth whose log Vs varies by about `sigma`."""
        length_km = _USUAL_WIDTH_SHARE * math.sqrt(grid.areas_km2.sum())
        sigma = min(max(sigma, _LEAST_SIGMA), _MOST_SIGMA)
        logs = np.log([sigma, sigma, sigma, length_km, *(usual for usual, _ in _USUAL.values())])
        first, last = np.interp(felt_km, column.depths_km, column.levels)
        return cls(grid, column, (first, last), logs, logs)

    def with_logs(self, logs: np.ndarray) -> Prior:
        """The prior of these log scales, as far as they are within their limits."""
        limited = logs.clip(math.log(_LEAST_SIGMA), math.log(_MOST_SIGMA))
        longest = self.usual_logs[LENGTH] + math.log(_LONGEST_WIDTH_SHARE / _USUAL_WIDTH_SHARE)
        shortest = math.log(_FEWEST_CELLS * self.grid.sphere.cell_km)
        limited[LENGTH] = max(min(logs[LENGTH], longest), shortest)
        limited[HEIGHT] = max(logs[HEIGHT], math.log(_LEAST_HEIGHT))
        return replace(self, logs=limited)

    @cached_property
    def belief(self) -> np.ndarray:
        """(scales, scales): the precision of the log scales about the usual ones."""
        rows = np.zeros((len(self.logs), len(self.logs)))
        rows[TOP, [TOP, MIDDLE]] = rows[BOTTOM, [BOTTOM, MIDDLE]] = (
            np.array([1, -1]) / _CHANGE_BREADTH
        )
        rows[MIDDLE, MIDDLE], rows[LENGTH, LENGTH] = 1 / _STRENGTH_BREADTH, 1 / _LENGTH_BREADTH
        for scale, (_, breadth) in _USUAL.items():
            rows[scale, scale] = 1 / breadth
        return np.asarray(rows.T @ rows)

    @property
    def length_km(self) -> float:
        """The distance across the map at which the correlation has fallen to 0.14."""
        return math.exp(self.logs[LENGTH])

    @cached_property
    def root(self) -> sparse.csr_array:
        """(cells, cells): it turns a field of unit variance into white noise."""
        return Matern(1, self.length_km, self.grid.sphere.cell_km).root(self.grid)

    @cached_property
    def precision(self) -> sparse.csr_array:
        """(cells, cells): of such a field."""
        return sparse.csr_array(self.root.T @ self.root)

    @cached_property
    def vertical(self) -> np.ndarray:
        """(unknowns, unknowns): the covariance of one cell's own part."""
        levels, height = self.column.node_levels, math.exp(self.logs[HEIGHT])
        at_knots = np.linspace(*self.felt_levels, BOTTOM + 1)
        sigmas = np.exp(np.interp(levels, at_knots, self.logs[: BOTTOM + 1]))
        return self._blocks(sigmas, math.exp(self.logs[MOHO]), math.exp(self.logs[VSH]), height)

    @cached_property
    def common(self) -> np.ndarray:
        """The same for the common part."""
        column = self.column
        spreads = np.append(column.at_nodes(column.prior_spreads), column.prior_moho_spread)
        sigmas = np.fmax(_COMMON_SHARE * spreads, _LEAST_COMMON_SIGMA)
        vsh = math.exp(self.logs[COMMON_VSH])
        return self._blocks(sigmas[self.column.of_vs], sigmas[-1], vsh, _COMMON_HEIGHT)

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """So many models."""
        white = random.standard_normal((len(self.grid) + 1, self.column.size, count))
        fields = self._factor.solve(self.root.T @ white[:-1].reshape(len(self.grid), -1))
        own = np.linalg.cholesky(self.vertical) @ fields.reshape(white[:-1].shape)
        return np.concatenate([own, [np.linalg.cholesky(self.common) @ white[-1]]])

    def pulls(self, models: np.ndarray) -> np.ndarray:
        """The inverse of the covariance times `models`."""
        across = (self.precision @ models[:-1].reshape(len(self.grid), -1)).reshape(
            models[1:].shape
        )
        common = np.linalg.solve(self.common, models[-1])
        return np.concatenate([np.linalg.inv(self.vertical) @ across, [common]])

    def slopes(self, pulls: np.ndarray) -> list[np.ndarray]:
        """For each log scale, the derivative of the covariance times `pulls`."""
        smoothed, slopes = self._smoothed(pulls), []
        before = self._covariance_times(smoothed)
        for scale, step in enumerate(_STEP * np.eye(len(self.logs))):
            other = replace(self, logs=self.logs + step)
            after = other._covariance_times(other._smoothed(pulls) if scale == LENGTH else smoothed)
            slopes.append((after - before) / _STEP)
        return slopes

    @cached_property
    def _factor(self) -> sparse.linalg.SuperLU:
        return factorise(self.precision)

    def _smoothed(self, pulls: np.ndarray) -> np.ndarray:
        fields = self._factor.solve(pulls[:-1].reshape(len(self.grid), -1))
        return np.concatenate([fields.reshape(pulls[1:].shape), pulls[-1:]])

    def _covariance_times(self, smoothed: np.ndarray) -> np.ndarray:
        return np.concatenate([self.vertical @ smoothed[:-1], [self.common @ smoothed[-1]]])

    def _blocks(self, vs: np.ndarray, moho: float, vsh: float, height: float) -> np.ndarray:
        levels = self.column.node_levels
        correlation = np.exp(-np.abs(levels[:, None] - levels) / height)
        blocks = [vs[:, None] * correlation * vs]
        if self.column.has_moho:
            blocks.append(np.array([[moho**2]]))
        if self.column.is_anisotropic:
            blocks.append(vsh**2 * correlation)
        return np.asarray(linalg.block_diag(*blocks))


def totals(models: np.ndarray) -> np.ndarray:
    """(cells, unknowns, n): each cell's own part and the common part together."""
    return np.asarray(models[:-1] + models[-1])
