"""The ice and water on top of cells and places, from the maps of `import cover`."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
from scipy.spatial import KDTree

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, unit_vectors
from sastrugi.engine.study import Study
from sastrugi.inversion.grid.cubed_sphere import Grid

# A map of one point has no spacing. It still holds at that place, give or take a rounded position.
_LEAST_REACH_KM = 0.01


class Cover(NamedTuple):
    """Thicknesses, each (places,). The water lies under the ice.

    Each is NaN by itself where no map states it: bathymetry gives water, and NaN for ice.
    """

    ice_km: np.ndarray
    water_km: np.ndarray


class _Points(NamedTuple):
    """Imported points with one thickness. `vectors` is (points, 3), and the rest are (points,)."""

    vectors: np.ndarray
    thickness_km: np.ndarray
    spacing_km: np.ndarray
    # A number for each file.
    files: np.ndarray


def mapped_cover(study: Study, grid: Grid) -> Cover:
    """The mean of the imported points in each cell, in the grid's order.

    A cell without a point takes the one nearest to its centre, if that is within its map's spacing.
    """

    def in_cells(points: _Points) -> np.ndarray:
        positions = grid.positions_of(grid.sphere.locate(points.vectors))
        is_inside = positions >= 0
        counts = np.bincount(positions[is_inside], minlength=len(grid))
        sums_km = np.bincount(positions[is_inside], points.thickness_km[is_inside], len(grid))
        means_km = sums_km / np.maximum(counts, 1)
        means_km[counts == 0] = _nearest(points, grid.centres[counts == 0])
        return np.asarray(means_km)

    return _combine(study, len(grid), in_cells)


def cover_at(study: Study, points: np.ndarray) -> Cover:
    """At (n, 3) unit vectors: the nearest imported point, if that is within its map's spacing."""
    return _combine(study, len(points), lambda imported: _nearest(imported, points))


def _combine(study: Study, count: int, sample: Callable[[_Points], np.ndarray]) -> Cover:
    """Maps that state the ice come first, and the others give the water where those do not."""
    table = study.read("imported_cover")
    if not len(table) or not count:
        return Cover(np.full(count, np.nan), np.full(count, np.nan))
    vectors = unit_vectors(table["latitude"].to_numpy(), table["longitude"].to_numpy())
    ice_km, water_km, spacing_km = (
        table[column].to_numpy() for column in ("ice_km", "water_km", "spacing_km")
    )
    files = pc.index_in(table["source"], pc.unique(table["source"])).to_numpy()

    def sampled(thickness_km: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
        rows = is_wanted & np.isfinite(thickness_km)
        if not rows.any():
            return np.full(count, np.nan)
        return sample(_Points(vectors[rows], thickness_km[rows], spacing_km[rows], files[rows]))

    has_ice = np.isfinite(ice_km)
    is_from_heights = pc.equal(table["water_from"], "elevation").to_numpy()
    cover = Cover(sampled(ice_km, has_ice), sampled(water_km, has_ice))
    stated_km = sampled(water_km, ~has_ice & ~is_from_heights)
    # A bed below sea level is no water if ice rests on it.
    sea_km = np.where(cover.ice_km > 0, np.nan, sampled(water_km, ~has_ice & is_from_heights))
    for fallback_km in (stated_km, sea_km):
        np.copyto(cover.water_km, fallback_km, where=np.isnan(cover.water_km))
    return cover


def _nearest(points: _Points, places: np.ndarray) -> np.ndarray:
    """(places,): the thickness at the nearest point that reaches so far, or NaN.

    Each file is searched by itself, so that the edge of a fine map does not hide a coarse one.
    """
    thickness_km, best_km = np.full(len(places), np.nan), np.full(len(places), np.inf)
    for file in np.unique(points.files) if len(places) else ():
        rows = np.flatnonzero(points.files == file)
        reach_km = np.maximum(points.spacing_km[rows], _LEAST_REACH_KM)
        chords, nearest = KDTree(points.vectors[rows]).query(
            places, distance_upper_bound=reach_km.max() / EARTH_RADIUS_KM
        )
        # Beyond the bound the distance is infinite, and the index is one past the end.
        distance_km, nearest = chords * EARTH_RADIUS_KM, np.minimum(nearest, len(rows) - 1)
        is_better = (distance_km <= reach_km[nearest]) & (distance_km < best_km)
        thickness_km[is_better] = points.thickness_km[rows[nearest[is_better]]]
        best_km[is_better] = distance_km[is_better]
    return thickness_km
