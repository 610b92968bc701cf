"""Draw parallels and meridians at round numbers, and label them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from sastrugi.compute.earth.geodesy import positions, unit_vectors
from sastrugi.drawing.projection import DATE_LINE_DEG, Projection

# A white rim that keeps a label legible on any map.
HALO = [withStroke(linewidth=2, foreground="white")]
# A coarse image is enough to find the range of latitudes and longitudes in view.
_PROBE_PIXELS = 70
# A map that shows a wider range of longitudes than this surrounds a pole.
_POLAR_FROM_DEG = 300
# Enough for a whole circle to look smooth.
_LINE_POINTS = 400
# Around a pole, the parallels are labelled midway between the meridians 0 and 30 E.
_LABEL_LONGITUDE_DEG = 15
# Labels are rounded to about 0.1 m, which removes the noise of floating point.
_LABEL_DECIMALS = 6


class _Graticule(NamedTuple):
    """In degrees: the lines to draw, and the points along each parallel and each meridian."""

    parallels: np.ndarray
    meridians: np.ndarray
    longitudes: np.ndarray
    latitudes: np.ndarray
    is_polar: bool


def draw_graticule(axes: Axes, projection: Projection) -> None:
    """Parallels are labelled at the left edge and meridians at the bottom.

    Around a pole, parallels are labelled on the map and meridians at both those edges. A map of
    the world has no labels.
    """
    graticule, lines = _choose(projection), []
    bottom_labels: dict[float, str] = {}
    left_labels: dict[float, str] = {}
    for latitude in graticule.parallels[np.abs(graticule.parallels) < 90]:
        lines.append(line := projection.line(unit_vectors(latitude, graticule.longitudes)))
        label = _degrees(latitude, "N", "S")
        if graticule.is_polar:
            _label_on_map(axes, projection, latitude, label)
        elif not projection.is_world:
            left_labels |= dict.fromkeys(_at_left_edge(line, projection), label)
    for longitude in graticule.meridians:
        lines.append(line := projection.line(unit_vectors(graticule.latitudes, longitude)))
        label = _degrees((longitude + 180) % 360 - 180, "E", "W")
        if not projection.is_world:
            bottom_labels |= dict.fromkeys(_at_bottom_edge(line, projection), label)
        if graticule.is_polar:
            left_labels |= dict.fromkeys(_at_left_edge(line, projection), label)
    # As one line with breaks, which is far quicker to draw than many.
    broken = np.concatenate([np.vstack([line, [np.nan, np.nan]]) for line in lines])
    axes.plot(*broken.T, color="0.45", lw=0.3, zorder=2)
    axes.set_xticks(list(bottom_labels), list(bottom_labels.values()), fontsize=7)
    axes.set_yticks(list(left_labels), list(left_labels.values()), fontsize=7)


def _choose(projection: Projection) -> _Graticule:
    all_around = np.linspace(-DATE_LINE_DEG, DATE_LINE_DEG, _LINE_POINTS)
    if projection.is_world:
        meridians = np.array([-DATE_LINE_DEG, -120, -60, 0, 60, 120, DATE_LINE_DEG])
        pole_to_pole = np.linspace(-90, 90, _LINE_POINTS)
        return _Graticule(np.arange(-60, 61, 30), meridians, all_around, pole_to_pole, False)
    seen_latitudes, seen_longitudes = positions(projection.pixels(_PROBE_PIXELS))
    # Longitudes run on through the date line, within half a turn of the centre's.
    _, middle = map(float, positions(projection.centre))
    seen_longitudes = (seen_longitudes - middle + 180) % 360 - 180 + middle
    parallels = _round_values(seen_latitudes)
    south, north = np.clip(parallels[[0, -1]], -90, 90).tolist()
    latitudes = np.linspace(south, north, _LINE_POINTS)
    if np.ptp(seen_longitudes) > _POLAR_FROM_DEG:
        return _Graticule(parallels, np.arange(-150, 181, 30), all_around, latitudes, True)
    meridians = _round_values(seen_longitudes)
    longitudes = np.linspace(meridians[0], meridians[-1], _LINE_POINTS)
    return _Graticule(parallels, meridians, longitudes, latitudes, False)


def _round_values(degrees: np.ndarray) -> np.ndarray:
    """A few round numbers that span these."""
    locator = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    return np.asarray(locator.tick_values(degrees.min(), degrees.max()))


def _label_on_map(axes: Axes, projection: Projection, latitude: float, label: str) -> None:
    x, y = projection.project(unit_vectors(latitude, _LABEL_LONGITUDE_DEG))
    axes.annotate(label, (x, y), fontsize=6, ha="center", color="0.25", path_effects=HALO, zorder=4)


def _at_bottom_edge(line: np.ndarray, projection: Projection) -> list[float]:
    x, y = line.T
    left, right, bottom, _ = projection.extent
    return [place for place in _crossings(x, y - bottom) if left < place < right]


def _at_left_edge(line: np.ndarray, projection: Projection) -> list[float]:
    x, y = line.T
    left, _, bottom, top = projection.extent
    return [place for place in _crossings(y, x - left) if bottom < place < top]


def _crossings(along: np.ndarray, beyond: np.ndarray) -> list[float]:
    """The values of `along` at which `beyond` changes sign, by linear interpolation."""
    rows = np.flatnonzero(beyond[:-1] * beyond[1:] < 0)
    before, after = beyond[rows], beyond[rows + 1]
    return (along[rows] + np.diff(along)[rows] * before / (before - after)).tolist()


def _degrees(value: float, positive: str, negative: str) -> str:
    """With the letter of its hemisphere, unless it is 0 or 180."""
    rounded = round(value, _LABEL_DECIMALS)
    label = f"{abs(rounded):.9g}°"
    if rounded % 180 == 0:
        return label
    return label + (negative if value < 0 else positive)
