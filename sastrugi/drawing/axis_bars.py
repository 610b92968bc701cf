"""Axes, such as those of anisotropy, as bars on a map."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.drawing.basemap import label_scale
from sastrugi.drawing.projection import Projection

# About this many bars fit along the side of a square map.
_BARS_ACROSS = 17
# No two bars are closer than this share of their usual spacing.
_LEAST_GAP = 0.75
# A bar of this percentile of the sizes is this share of the spacing long, so few bars touch.
_LONG_PERCENTILE = 85
_LONG_SHARE = 0.85
# A step along an axis, in radians: 6 m, over which no projection bends.
_STEP = 1e-6
# The rim keeps a bar legible on the darkest colours of a map.
_RIM = [withStroke(linewidth=2.2, foreground="white")]
_BAR_WIDTH = 1.3
_STATION_OPACITY = 0.25


class AxisField(NamedTuple):
    """Axes at points on the earth. Each field is (points,)."""

    latitude: np.ndarray
    longitude: np.ndarray
    # Clockwise from north. At a pole, north is as on the meridian of the point's longitude.
    azimuth_deg: np.ndarray
    # Above zero.
    percent: np.ndarray


def headings(latitude: ArrayLike, longitude: ArrayLike, azimuth_deg: ArrayLike) -> np.ndarray:
    """(..., 3) unit vectors that leave points in degrees at azimuths clockwise from north.

    >>> headings(0, 0, 90).round(9) + 0
    array([0., 1., 0.])
    """
    east = unit_vectors(0, np.add(longitude, 90))
    north = np.cross(unit_vectors(latitude, longitude), east)
    azimuths = np.radians(azimuth_deg)[..., None]
    return np.asarray(np.cos(azimuths) * north + np.sin(azimuths) * east)


def draw_bars(axes: Axes, projection: Projection, field: AxisField, cell_km: float) -> None:
    """Draw evenly spaced bars with lengths by size, and their scale.

    `field` has one point or more, which are centres of cells of the width `cell_km`.
    """
    left, right, bottom, top = projection.extent
    wanted_km = math.sqrt((right - left) * (top - bottom)) / _BARS_ACROSS
    # A whole number of cells, or the gaps between bars would be now wider and now narrower.
    spacing_km = max(1, round(wanted_km / cell_km)) * cell_km
    places = projection.project(unit_vectors(field.latitude, field.longitude))
    kept = _thinned(places, spacing_km)
    long_percent = float(np.percentile(field.percent, _LONG_PERCENTILE))
    km_per_percent = _LONG_SHARE * spacing_km / long_percent
    halves = km_per_percent * field.percent[:, None] / 2 * _map_directions(projection, field)
    bars = LineCollection(
        list(np.stack([places - halves, places + halves], axis=1)[kept]),
        colors="black",
        linewidths=_BAR_WIDTH,
        path_effects=_RIM,
        zorder=4,
        gid="axis bars",
    )
    axes.add_collection(bars, autolim=False)
    for line in axes.lines:
        if line.get_gid() == "stations":  # black triangles would hide the bars
            line.set(alpha=_STATION_OPACITY, zorder=bars.get_zorder() - 0.5)
    _draw_scale(axes, projection, float(f"{long_percent:.1g}"), km_per_percent)


def _map_directions(projection: Projection, field: AxisField) -> np.ndarray:
    """(points, 2) unit vectors on the map, where north need not be up."""
    points = unit_vectors(field.latitude, field.longitude)
    steps = _STEP * headings(field.latitude, field.longitude, field.azimuth_deg)
    places = projection.project(points)
    ahead, behind = (projection.project(points + step) - places for step in (steps, -steps))
    # On a map of the world, one of the two may cross the date line and land at the other edge.
    is_shorter = np.linalg.norm(ahead, axis=1) < np.linalg.norm(behind, axis=1)
    directions = np.where(is_shorter[:, None], ahead, -behind)
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def _thinned(places: np.ndarray, spacing_km: float) -> np.ndarray:
    """The indices of the (points, 2) places that lie nearest to the nodes of a square lattice.

    A patch that lies between nodes still keeps a place, unless that would crowd another.
    """
    middle = places[np.argmin(np.linalg.norm(places - places.mean(axis=0), axis=1))]
    in_spacings = (places - middle) / spacing_km
    off_node = np.linalg.norm(in_spacings - in_spacings.round(), axis=1)
    tree, is_free = KDTree(in_spacings), np.ones(len(places), bool)
    kept = []
    for index in np.argsort(off_node, kind="stable"):
        if is_free[index]:
            kept.append(index)
            is_free[tree.query_ball_point(in_spacings[index], _LEAST_GAP)] = False
    return np.array(kept)


def _draw_scale(axes: Axes, projection: Projection, percent: float, km_per_percent: float) -> None:
    """At the bottom right, opposite the scale of distance."""
    left, right, bottom, top = projection.extent
    length_km = percent * km_per_percent
    x, y = right - 0.05 * (right - left) - length_km, bottom + 0.04 * (top - bottom)
    axes.plot(
        [x, x + length_km],
        [y, y],
        "k",
        lw=_BAR_WIDTH,
        solid_capstyle="butt",
        path_effects=_RIM,
        zorder=6,
        gid="axis scale",
    )
    label_scale(axes, f"{percent:g} %", (x + length_km / 2, y))
