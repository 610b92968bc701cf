"""The slowness and direction of each source's wave in each cell, gathered by direction."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM
from sastrugi.constants import MAD_TO_SIGMA
from sastrugi.inversion.eikonal.surfaces import Surfaces
from sastrugi.inversion.grid import directions
from sastrugi.inversion.grid.cubed_sphere import Grid

# Bins of 20 degrees, as Lin et al. have them.
BINS = 18
# A cell lies among a source's receivers if they leave no gap of three of these sectors in a row.
# Then none is as wide as a half circle, and the surface is not extrapolated.
_SECTORS, _WIDEST_GAP = 8, 3
# Only a cell's nearest stations count for that, out to this many times the network's spacing.
_NEAREST_STATIONS, _REACH_SPACINGS = 20, 3
# A source's wave is not plane within a wavelength, nor is its surface known within a spacing.
_NEAR_WAVELENGTHS = 1
# A slowness this many standard deviations from the cell's median is left out.
_OUTLIER_SIGMAS = 4
_CELLS_AT_ONCE = 500


class Binned(NamedTuple):
    """By cell and by the direction in which the waves run, each (cells, BINS).

    The bins count clockwise from the cell's north. `logs` is the mean log slowness and `squares`
    its variance among the `counts` sources; both are 0 in an empty bin.
    """

    counts: np.ndarray
    logs: np.ndarray
    squares: np.ndarray


@dataclass(frozen=True)
class Sweep:
    """The gradients of all `surfaces` on a grid."""

    surfaces: Surfaces
    grid: Grid

    def binned(self, slownesses_s_km: np.ndarray) -> Binned:
        """For these (pairs,) mean slownesses."""
        fitted, north = self.surfaces.through(slownesses_s_km), directions.north_angles(self.grid)
        all_axes, sums = directions.cell_axes(self.grid), np.zeros((3, len(self.grid), BINS))
        covered = np.flatnonzero(self._is_usable.any(axis=1))
        for first in range(0, len(covered), _CELLS_AT_ONCE):
            cells = covered[first : first + _CELLS_AT_ONCE]
            points, axes = self.grid.centres[cells], all_axes[cells]
            along = axes.transpose(1, 0, 2)
            outwards = -(along @ self._sources.T)
            outwards /= np.maximum(np.hypot(*outwards), np.finfo(float).tiny)
            gradients = self.surfaces.kernel_gradients(points, axes) @ fitted.splines
            gradients += along @ fitted.slopes.T + outwards * fitted.cones
            # A wave that runs back towards its source is a wrinkle of the surface.
            is_used = self._is_usable[cells] & ((gradients * outwards).sum(axis=0) > 0)
            logs = np.log(np.hypot(*gradients), out=np.full(is_used.shape, np.nan), where=is_used)
            rows, sources = np.nonzero(_is_usual(logs))
            angles = np.arctan2(gradients[1, rows, sources], gradients[0, rows, sources])
            bins = ((north[cells][rows] - angles) / (2 * np.pi) % 1 * BINS).astype(int) % BINS
            for power in range(3):
                totals = np.bincount(
                    rows * BINS + bins, logs[rows, sources] ** power, len(cells) * BINS
                )
                sums[power, cells] = totals.reshape(-1, BINS)
        means, squares = sums[1:] / np.maximum(sums[0], 1)
        return Binned(sums[0], means, (squares - means**2).clip(0))

    @cached_property
    def local_spacing_km(self) -> np.ndarray:
        """(cells,): the side of the square that each of the nearest stations has to itself."""
        distances, _ = self._nearest
        count = min(_SECTORS, distances.shape[1])
        return np.asarray(EARTH_RADIUS_KM * distances[:, count - 1] * np.sqrt(np.pi / count))

    @cached_property
    def _sources(self) -> np.ndarray:
        return np.asarray(self.surfaces.places[[fan.source for fan in self.surfaces.fans]])

    @cached_property
    def _nearest(self) -> tuple[np.ndarray, np.ndarray]:
        count = min(_NEAREST_STATIONS, len(self.surfaces.places))
        distances, stations = KDTree(self.surfaces.places).query(self.grid.centres, count)
        return distances, stations

    @cached_property
    def _is_usable(self) -> np.ndarray:
        """(cells, sources): whether the cell lies among the receivers, and far from the source."""
        surfaces, (distances, stations) = self.surfaces, self._nearest
        receives = np.zeros((len(surfaces.places), len(surfaces.fans)), np.float32)
        for number, fan in enumerate(surfaces.fans):
            receives[fan.receivers, number] = 1
        cells, ranks = np.nonzero(
            EARTH_RADIUS_KM * distances <= _REACH_SPACINGS * surfaces.spacing_km
        )
        near = stations[cells, ranks]
        angles = directions.angles_of(surfaces.places[near], directions.cell_axes(self.grid)[cells])
        sectors = (angles / (2 * np.pi) % 1 * _SECTORS).astype(int)
        wavelength_km = surfaces.pairs.median_km_s * surfaces.pairs.period_s
        near_km = max(_NEAR_WAVELENGTHS * wavelength_km, surfaces.spacing_km)
        is_usable = EARTH_RADIUS_KM * cdist(self.grid.centres, self._sources) >= near_km
        for start in range(_SECTORS):
            inside = (sectors - start) % _SECTORS < _WIDEST_GAP
            entries = np.ones(inside.sum(), np.float32), (cells[inside], near[inside])
            is_usable &= sparse.csr_array(entries, (len(self.grid), len(receives))) @ receives > 0
        return np.asarray(is_usable)


def _is_usual(logs: np.ndarray) -> np.ndarray:
    """(cells, sources): false for NaN, and for an outlier among its cell's values."""
    offsets = np.abs(logs - _medians(logs))
    return np.asarray(offsets <= _OUTLIER_SIGMAS * MAD_TO_SIGMA * _medians(offsets))


def _medians(values: np.ndarray) -> np.ndarray:
    """(rows, 1), without NaN, which sorts last."""
    middles = np.isfinite(values).sum(axis=1, keepdims=True) // 2
    return np.take_along_axis(np.sort(values, axis=1), middles, axis=1)
