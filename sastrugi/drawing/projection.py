"""A map projection that suits the study, and what lies where on its map.

Points on the earth are unit vectors, (..., 3). Points on the map are x and y in km, (..., 2).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from pyproj import Proj

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between, positions, unit_vectors

# A line ends just short of the date line, so that it stays on its side of a map of the world.
DATE_LINE_DEG = 179.999
_SPHERE: dict[str, Any] = {"R": EARTH_RADIUS_KM * 1000, "units": "km"}
# Points that reach further than this from their centre fill most of a hemisphere, which an
# azimuthal map would distort too much. They get a map of the world.
_WORLD_FROM_DEG = 80
# So do points whose mean vector is shorter than this, since they have no clear centre.
_WORLD_BELOW_MEAN = 0.3
# Mollweide's ellipse is 2 sqrt(2) R high and twice as wide. The last factor keeps its rim in view.
_WORLD_HALF_HEIGHT_KM = 2**0.5 * EARTH_RADIUS_KM * 1.005
# A polar map is true to scale at this latitude, as the usual maps of Antarctica (EPSG:3031) are.
_TRUE_SCALE_DEG = 71
# As fractions of the longer side of the points' bounding box: the margin around it, and the length
# to which the shorter side is padded, so that a line of stations still gets a map.
_MARGIN = 0.04
_SHORTEST_SIDE = 0.6
# An azimuthal map breaks down towards the antipode, so nothing beyond 120 degrees is drawn.
_FARTHEST_COSINE = -0.5
# A step across the date line that is longer than this on the map has gone to its other edge.
_JUMP_KM = 0.1 * EARTH_RADIUS_KM
# The side of a square image. More pixels would give sharper cells and slower figures.
_PIXELS = 700


class Extent(NamedTuple):
    """The edges of a map, in km."""

    left: float
    right: float
    bottom: float
    top: float


@dataclass(frozen=True)
class Projection:
    """The map's coordinate system. `centre` is the unit vector amid the points that it shows."""

    proj: Proj
    centre: np.ndarray
    extent: Extent
    is_world: bool

    @classmethod
    def around(cls, points: np.ndarray) -> Self:
        """Polar stereographic near a pole, Mollweide for the world, else Lambert's equal-area."""
        mean = points.mean(axis=0)
        centre = mean / (np.linalg.norm(mean) or 1)
        radius_deg = np.degrees(angle_between(points, centre).max())
        if radius_deg > _WORLD_FROM_DEG or np.linalg.norm(mean) < _WORLD_BELOW_MEAN:
            half_km = _WORLD_HALF_HEIGHT_KM
            world = Extent(-2 * half_km, 2 * half_km, -half_km, half_km)
            return cls(Proj(proj="moll", **_SPHERE), centre, world, is_world=True)
        proj = _azimuthal(centre, radius_deg)
        latitudes, longitudes = positions(points)
        x, y = proj(longitudes, latitudes)
        return cls(proj, centre, _extent_around(x, y), is_world=False)

    @property
    def aspect(self) -> float:
        """Height over width."""
        left, right, bottom, top = self.extent
        return (top - bottom) / (right - left)

    def project(self, points: np.ndarray) -> np.ndarray:
        """(..., 2) in km; NaN on the far side of the earth."""
        latitudes, longitudes = positions(points)
        places = np.stack(self.proj(longitudes, latitudes), axis=-1)
        shown = np.isfinite(places).all(axis=-1)
        if not self.is_world:
            shown &= points @ self.centre > _FARTHEST_COSINE
        return np.where(shown[..., None], places, np.nan)

    def line(self, points: np.ndarray) -> np.ndarray:
        """Lines along the second last axis, broken where they jump across the map."""
        places = self.project(points)
        if self.is_world:
            _, longitudes = positions(points)
            jumps = np.abs(np.diff(places[..., 0], axis=-1)) > _JUMP_KM
            wraps = np.abs(np.diff(longitudes, axis=-1)) > 180
            places[..., 1:, :][jumps & wraps] = np.nan
        return places

    def pixels(self, across: int = _PIXELS) -> np.ndarray:
        """The unit vector under each pixel of an image of the map; NaN off the earth.

        The shape is (rows, columns, 3), from the bottom left, with about `across` squared pixels.
        """
        left, right, bottom, top = self.extent
        width = round(across / self.aspect**0.5)
        height = round(width * self.aspect)
        x, y = np.meshgrid(_pixel_centres(left, right, width), _pixel_centres(bottom, top, height))
        longitudes, latitudes = self.proj(x, y, inverse=True)
        on_earth = np.isfinite(latitudes)
        if self.is_world:  # within Mollweide's ellipse
            on_earth &= (x / 2) ** 2 + y**2 < 2 * EARTH_RADIUS_KM**2
        return unit_vectors(
            np.where(on_earth, latitudes, np.nan), np.where(on_earth, longitudes, np.nan)
        )


def _azimuthal(centre: np.ndarray, radius_deg: float) -> Proj:
    latitude, longitude = map(float, positions(centre))
    if 90 - abs(latitude) < radius_deg:  # the pole lies among the points
        pole, true_scale = np.copysign(90, latitude), np.copysign(_TRUE_SCALE_DEG, latitude)
        return Proj(proj="stere", lat_0=pole, lat_ts=true_scale, **_SPHERE)
    return Proj(proj="laea", lat_0=latitude, lon_0=longitude, **_SPHERE)


def _extent_around(x: np.ndarray, y: np.ndarray) -> Extent:
    size = max(np.ptp(x), np.ptp(y))
    pad_x = _MARGIN * size + max(0, _SHORTEST_SIDE * size - np.ptp(x)) / 2
    pad_y = _MARGIN * size + max(0, _SHORTEST_SIDE * size - np.ptp(y)) / 2
    return Extent(x.min() - pad_x, x.max() + pad_x, y.min() - pad_y, y.max() + pad_y)


def _pixel_centres(low: float, high: float, count: int) -> np.ndarray:
    edges = np.linspace(low, high, count + 1)
    return (edges[1:] + edges[:-1]) / 2
