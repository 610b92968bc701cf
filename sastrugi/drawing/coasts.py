"""Choose the coasts, ice fronts and borders that suit a map's size, and cut them to its view."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import shapely

from sastrugi.compute.earth.geodesy import positions
from sastrugi.drawing import outlines
from sastrugi.drawing.outlines import Band, Feature, read_gshhg, read_natural_earth
from sastrugi.drawing.projection import Projection

Kind = Literal["coastline", "ice front", "borders"]

# The size of a map is its longer side. Natural Earth's coast has a point every 8 km (the median),
# and would mislead on a map that is not ten such steps across.
_NATURAL_EARTH_FROM_KM = 80
# GSHHG's intermediate resolution has a point every 3 km. This limit is a choice: it lets a basin
# keep a rough shore, and gives none to an array that could land on the wrong side of it.
_GSHHG_FROM_KM = 20
# Above this size such a step is under a pixel. Natural Earth's coast then serves as well, with
# GSHHG's borders and ice front at low resolution.
_FINE_UP_TO_KM = 2000
# An island or a lake narrower than this share of the map would be a speck of ink.
_SPECK_SHARE = 1 / 200
# GSHHG's shores leave out Antarctica and its islands, which lie in this band.
_ANTARCTIC = Band(-90, -60)
# A coarse image finds the latitudes in view, to within a pixel.
_PROBE_PIXELS = 70


class Layer(NamedTuple):
    """Lines of one kind from one source. `line` is (points, 2) in km, with NaN between pieces."""

    kind: Kind
    source: str
    line: np.ndarray


class _Outlines(NamedTuple):
    """A layer before it is projected. `points` is (points, 3) unit vectors."""

    kind: Kind
    source: str
    points: np.ndarray


def layers_in_view(projection: Projection) -> list[Layer]:
    """The layers that have something to show on this map, the lowest first."""
    layers = []
    for kind, source, points in _choose(projection):
        line = _within_view(projection.line(points), projection)
        if len(line):
            layers.append(Layer(kind, source, line))
    return layers


def credit(layers: list[Layer]) -> str:
    """Such as "Coastline: Natural Earth; borders: GSHHG". Empty for no layers."""
    kinds_by_source: dict[str, list[str]] = {}
    for layer in reversed(layers):
        kinds_by_source.setdefault(layer.source, []).append(layer.kind)
    text = "; ".join(f"{', '.join(kinds)}: {source}" for source, kinds in kinds_by_source.items())
    return text[:1].upper() + text[1:]


def _choose(projection: Projection) -> Iterator[_Outlines]:
    left, right, bottom, top = projection.extent
    size_km = max(right - left, top - bottom)
    band = land_band = _band_in_view(projection)
    folder = outlines.gshhg_folder()
    if folder and size_km >= _GSHHG_FROM_KM and not projection.is_world:
        resolution = "i" if size_km <= _FINE_UP_TO_KM else "l"
        speck_km2 = int((_SPECK_SHARE * size_km) ** 2)
        yield _Outlines("borders", "GSHHG", read_gshhg(folder, Feature.BORDERS, resolution, band))
        ice_front = read_gshhg(folder, Feature.ICE_FRONT, resolution, band, speck_km2)
        yield _Outlines("ice front", "GSHHG", ice_front)
        if size_km <= _FINE_UP_TO_KM:
            shores = read_gshhg(folder, Feature.SHORES, resolution, band, speck_km2)
            yield _Outlines("coastline", "GSHHG", shores)
            land_band = _ANTARCTIC
    if size_km >= _NATURAL_EARTH_FROM_KM and band.south_deg <= land_band.north_deg:
        yield _Outlines("coastline", "Natural Earth", read_natural_earth(land_band))


def _band_in_view(projection: Projection) -> Band:
    if projection.is_world:
        return Band(-90, 90)
    latitudes, _ = positions(projection.pixels(_PROBE_PIXELS))
    pixel_deg = np.nanmax(np.abs(np.diff(latitudes, axis=0)))
    south, north = np.nanmin(latitudes) - pixel_deg, np.nanmax(latitudes) + pixel_deg
    return Band(math.floor(south), math.ceil(north))


def _within_view(line: np.ndarray, projection: Projection) -> np.ndarray:
    """The segments of a (points, 2) line that touch the map, with one NaN after each run."""
    left, right, bottom, top = projection.extent
    starts, ends = line[:-1], line[1:]
    # Bounding boxes rule out most segments cheaply, and all that have a NaN.
    is_shown = (np.maximum(starts, ends) >= (left, bottom)).all(axis=1)
    is_shown &= (np.minimum(starts, ends) <= (right, top)).all(axis=1)
    # Of the remainder, only a segment that starts outside can still miss the map.
    starts_outside = ((starts < (left, bottom)) | (starts > (right, top))).any(axis=1)
    doubtful = np.flatnonzero(is_shown & starts_outside)
    segments = shapely.linestrings(np.stack([starts[doubtful], ends[doubtful]], axis=1))
    is_shown[doubtful] = shapely.intersects(segments, shapely.box(left, bottom, right, top))
    is_kept = np.append(is_shown, False) | np.append(False, is_shown)
    ends_run = ~np.append(is_shown, False)[is_kept]
    return np.insert(line[is_kept], np.flatnonzero(ends_run) + 1, np.nan, axis=0)
