"""Distances and directions on the WGS84 ellipsoid, and points on the unit sphere.

Latitude is positive north and longitude positive east, and azimuths run clockwise from north. All
are in degrees. A unit vector has z toward the north pole and x toward longitude 0.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# The mean radius.
EARTH_RADIUS_KM = 6371.0
# In radians. An arc of no length would give its ends the weights zero and zero.
_SHORTEST_ARC = 1e-12


class Geodesics(NamedTuple):
    """The shortest paths from points a to points b. Each field has the shape (paths,)."""

    distance_km: np.ndarray
    # Of b seen from a, from 0 to 360.
    azimuth_deg: np.ndarray
    # Of a seen from b, from 0 to 360.
    back_azimuth_deg: np.ndarray


class Positions(NamedTuple):
    """Points in degrees, as two arrays of one shape. Longitudes lie from -180 to 180."""

    latitude: np.ndarray
    longitude: np.ndarray


def geodesic(lat_a: ArrayLike, lon_a: ArrayLike, lat_b: ArrayLike, lon_b: ArrayLike) -> Geodesics:
    """The WGS84 geodesics between points in degrees, given as numbers or as (paths,) arrays.

    >>> path = geodesic(0, 0, 0, 1)
    >>> path.distance_km.round(2), path.azimuth_deg, path.back_azimuth_deg
    (array([111.32]), array([90.]), array([270.]))
    """
    from pyproj import Geod

    coordinates = [
        np.atleast_1d(degrees).astype(float).tolist()
        for degrees in np.broadcast_arrays(lon_a, lat_a, lon_b, lat_b)
    ]
    forward, back, metres = Geod(ellps="WGS84").inv(*coordinates)
    return Geodesics(np.array(metres) / 1000, np.array(forward) % 360, np.array(back) % 360)


def from_local_metres(origin: tuple[float, float], east: ArrayLike, north: ArrayLike) -> Positions:
    """Points that lie so many metres, (points,), east and north of `origin`, in degrees.

    >>> from_local_metres((0, 0), [111_319.5], [0]).longitude.round(4)
    array([1.])
    """
    from pyproj import Geod

    azimuths_deg = np.degrees(np.arctan2(east, north)).tolist()
    distances_m = np.hypot(east, north).tolist()
    latitude, longitude = origin
    longitudes, latitudes, _ = Geod(ellps="WGS84").fwd(
        [longitude] * len(distances_m), [latitude] * len(distances_m), azimuths_deg, distances_m
    )
    return Positions(np.array(latitudes), np.array(longitudes))


def unit_vectors(latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Points in degrees as unit vectors, shape (..., 3).

    >>> unit_vectors(0, 90).round(9)
    array([0., 1., 0.])
    """
    lat, lon = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def path_ends(paths: Mapping[str, ArrayLike]) -> np.ndarray:
    """(paths, 2, 3) unit vectors, from the columns `lat_a`, `lon_a`, `lat_b` and `lon_b`."""
    starts = unit_vectors(paths["lat_a"], paths["lon_a"])
    ends = unit_vectors(paths["lat_b"], paths["lon_b"])
    return np.stack([starts, ends], axis=1)


def positions(vectors: np.ndarray) -> Positions:
    """Where (..., 3) vectors of any length point: the inverse of `unit_vectors`."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return Positions(np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x)))


def angle_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Radians between (..., 3) unit vectors, accurate near 0 and near pi."""
    sine = np.linalg.norm(np.cross(a, b), axis=-1)
    cosine = (a * b).sum(axis=-1)
    return np.asarray(np.arctan2(sine, cosine))


def great_circle(a: np.ndarray, b: np.ndarray, points: int) -> np.ndarray:
    """Evenly spaced points of the arcs from (..., 3) unit vectors `a` to `b`, ends included.

    Returns unit vectors of the shape (..., points, 3).
    """
    angle = np.maximum(angle_between(a, b), _SHORTEST_ARC)[..., None, None]
    share = np.linspace(0, 1, points)[:, None]
    mixed = np.sin((1 - share) * angle) * a[..., None, :] + np.sin(share * angle) * b[..., None, :]
    return np.asarray(mixed / np.linalg.norm(mixed, axis=-1, keepdims=True))


def wrap_longitude(longitude: float) -> float:
    """The same meridian from -180 to 180 degrees. A value in that range is returned as it is."""
    return longitude if -180 <= longitude <= 180 else (longitude + 180) % 360 - 180


def array_centre(latitudes: ArrayLike, longitudes: ArrayLike) -> tuple[float, float]:
    """The latitude and longitude of the stations' mean position, in degrees.

    If a pole lies within the array's radius, north differs from station to station. The centre is
    then that pole, on longitude 0.
    """
    points = unit_vectors(latitudes, longitudes)
    mean = points.sum(axis=0) / np.linalg.norm(points.sum(axis=0))
    latitude, longitude = map(float, positions(mean))
    angle_to_pole = np.radians(90 - abs(latitude))
    if angle_to_pole <= angle_between(points, mean).max():
        return float(np.copysign(90, latitude)), 0.0
    return latitude, longitude


def east_north_km(
    centre: tuple[float, float], latitudes: ArrayLike, longitudes: ArrayLike
) -> np.ndarray:
    """Km east and north of `centre`, a latitude and longitude, with the shape (points, 2).

    The projection is azimuthal equidistant: it keeps distances and azimuths from the centre.
    """
    paths = geodesic(*centre, latitudes, longitudes)
    azimuths = np.radians(paths.azimuth_deg)
    return np.asarray((paths.distance_km * [np.sin(azimuths), np.cos(azimuths)]).T)
