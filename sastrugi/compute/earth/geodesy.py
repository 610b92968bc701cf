"""Distances and directions on the WGS84 ellipsoid, and points on the unit sphere."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_KM = 6371.0


def geodesic(
    lat_a: ArrayLike, lon_a: ArrayLike, lat_b: ArrayLike, lon_b: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distance in km, the azimuth of b seen from a, and that of a seen from b, in degrees."""
    from pyproj import Geod

    ends = [np.atleast_1d(v).astype(float) for v in np.broadcast_arrays(lon_a, lat_a, lon_b, lat_b)]
    forward, back, metres = Geod(ellps="WGS84").inv(*(v.tolist() for v in ends))
    return np.array(metres) / 1000, np.array(forward) % 360, np.array(back) % 360


def unit_vectors(latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Points in degrees as vectors, shape (..., 3)."""
    lat, lon = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def positions(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude in degrees of vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def angle_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Radians between unit vectors, accurate near 0 and near pi."""
    return np.asarray(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(axis=-1)))


def great_circle(a: np.ndarray, b: np.ndarray, points: int) -> np.ndarray:
    """Evenly spaced points of the arcs from unit vectors `a` to `b`, shape (..., points, 3)."""
    angle = np.maximum(angle_between(a, b), 1e-12)[..., None, None]
    share = np.linspace(0, 1, points)[:, None]
    mixed = np.sin((1 - share) * angle) * a[..., None, :] + np.sin(share * angle) * b[..., None, :]
    return np.asarray(mixed / np.linalg.norm(mixed, axis=-1, keepdims=True))


def wrap_longitude(longitude: float) -> float:
    return longitude if -180 <= longitude <= 180 else (longitude + 180) % 360 - 180


def array_centre(latitudes: ArrayLike, longitudes: ArrayLike) -> tuple[float, float]:
    """The mean position; or, where north would turn within the array, the pole on longitude 0."""
    points = unit_vectors(latitudes, longitudes)
    mean = points.sum(axis=0) / np.linalg.norm(points.sum(axis=0))
    latitude, longitude = map(float, positions(mean))
    if np.radians(90 - abs(latitude)) <= angle_between(points, mean).max():
        return float(np.copysign(90, latitude)), 0.0
    return latitude, longitude


def east_north_km(
    centre: tuple[float, float], latitudes: ArrayLike, longitudes: ArrayLike
) -> np.ndarray:
    """(points, 2) on the plane that keeps distances and azimuths from `centre`."""
    distances, azimuths, _ = geodesic(*centre, latitudes, longitudes)
    return np.asarray((distances * [np.sin(np.radians(azimuths)), np.cos(np.radians(azimuths))]).T)
