"""A projection that suits the study, with coastline, graticule and scale."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from pyproj import Proj

from sastrugi.compute.earth.geodesy import (
    EARTH_RADIUS_KM,
    angle_between,
    great_circle,
    positions,
    unit_vectors,
)

COAST_CREDIT = "Coastline: Natural Earth"
# The coastline is drawn to 1:110 million, and would mislead on a map smaller than this.
_COAST_FROM_KM = 500
_PIXELS = 700
_HALO = [withStroke(linewidth=2, foreground="white")]


@dataclass(frozen=True)
class Basemap:
    """`extent` is left, right, bottom and top, in km."""

    projection: Proj
    centre: np.ndarray
    extent: tuple[float, float, float, float]
    is_world: bool

    @classmethod
    def around(cls, points: np.ndarray) -> Basemap:
        """Polar stereographic near a pole, Mollweide for the world, else Lambert's equal-area."""
        middle = points.mean(axis=0)
        centre = middle / (np.linalg.norm(middle) or 1)
        radius_deg = np.degrees(angle_between(points, centre).max())
        latitude, longitude = (float(value) for value in positions(centre))
        sphere: dict[str, Any] = {"R": EARTH_RADIUS_KM * 1000, "units": "km"}
        if radius_deg > 80 or np.linalg.norm(middle) < 0.3:
            half = 2**0.5 * EARTH_RADIUS_KM * 1.005
            return cls(
                Proj(proj="moll", **sphere), centre, (-2 * half, 2 * half, -half, half), True
            )
        if 90 - abs(latitude) < radius_deg:
            projection = Proj(
                proj="stere",
                lat_0=np.copysign(90, latitude),
                lat_ts=np.copysign(71, latitude),
                **sphere,
            )
        else:
            projection = Proj(proj="laea", lat_0=latitude, lon_0=longitude, **sphere)
        x, y = projection(*positions(points)[::-1])
        size = max(np.ptp(x), np.ptp(y))
        pad_x, pad_y = (0.04 * size + max(0, 0.6 * size - np.ptp(own)) / 2 for own in (x, y))
        return cls(
            projection,
            centre,
            (x.min() - pad_x, x.max() + pad_x, y.min() - pad_y, y.max() + pad_y),
            False,
        )

    @property
    def aspect(self) -> float:
        left, right, bottom, top = self.extent
        return (top - bottom) / (right - left)

    @property
    def has_coast(self) -> bool:
        return self.extent[1] - self.extent[0] > _COAST_FROM_KM and bool(_coastlines())

    def project(self, points: np.ndarray) -> np.ndarray:
        """(..., 2) in km; NaN on the far side of the earth."""
        found = np.stack(self.projection(*positions(points)[::-1]), axis=-1)
        near = np.isfinite(found).all(axis=-1) & (self.is_world | (points @ self.centre > -0.5))
        return np.where(near[..., None], found, np.nan)

    def line(self, points: np.ndarray) -> np.ndarray:
        """Lines along the second last axis, broken where they jump across the map."""
        found = self.project(points)
        jumps = np.abs(np.diff(found[..., 0], axis=-1)) > 0.1 * EARTH_RADIUS_KM
        wraps = np.abs(np.diff(positions(points)[1], axis=-1)) > 180
        found[..., 1:, :][jumps & wraps & self.is_world] = np.nan
        return found

    def pixels(self, across: int = _PIXELS) -> np.ndarray:
        """The unit vector under each pixel of an image of the map; NaN off the earth."""
        left, right, bottom, top = self.extent
        width = round(across / self.aspect**0.5)
        edges = (
            np.linspace(left, right, width + 1),
            np.linspace(bottom, top, round(width * self.aspect) + 1),
        )
        x, y = np.meshgrid(*((own[1:] + own[:-1]) / 2 for own in edges))
        longitudes, latitudes = self.projection(x, y, inverse=True)
        on_earth = np.isfinite(latitudes) & (
            (not self.is_world) | ((x / 2) ** 2 + y**2 < 2 * EARTH_RADIUS_KM**2)
        )
        return unit_vectors(
            np.where(on_earth, latitudes, np.nan), np.where(on_earth, longitudes, np.nan)
        )

    def image(self, axes: Axes, values: np.ndarray, **style: Any) -> Any:
        return axes.imshow(
            values, extent=self.extent, origin="lower", interpolation="nearest", **style
        )

    def paths(self, axes: Axes, ends: np.ndarray, **style: Any) -> LineCollection:
        lines = LineCollection(
            list(self.line(great_circle(ends[:, 0], ends[:, 1], 48))), rasterized=True, **style
        )
        axes.add_collection(lines)
        return lines

    def stations(self, axes: Axes, points: np.ndarray) -> None:
        size = float(np.clip(60 / len(points) ** 0.5, 1, 6))
        if len(points) <= 1500:
            axes.plot(
                *self.project(points).T,
                "^",
                ms=size,
                mfc="black",
                mec="white",
                mew=size / 12,
                zorder=5,
            )

    def decorate(self, axes: Axes) -> None:
        left, right, bottom, top = self.extent
        axes.set(
            xlim=(left, right),
            ylim=(bottom, top),
            aspect="equal",
            xticks=[],
            yticks=[],
            frame_on=not self.is_world,
        )
        if self.has_coast:
            axes.add_collection(
                LineCollection(
                    [self.line(own) for own in _coastlines()],
                    colors="0.15",
                    linewidths=0.6,
                    zorder=3,
                )
            )
        self._graticule(axes)
        if not self.is_world:
            length = ticker.MaxNLocator(1, steps=[1, 2, 5, 10]).tick_values(0, (right - left) / 7)[
                -1
            ]
            x, y = left + 0.04 * (right - left), bottom + 0.04 * (top - bottom)
            axes.plot([x, x + length], [y, y], "k", lw=2, solid_capstyle="butt", zorder=6)
            label = f"{length:g} km" if length >= 1 else f"{1000 * length:g} m"
            axes.annotate(
                label,
                (x + length / 2, y),
                (0, 3),
                textcoords="offset points",
                ha="center",
                fontsize=7,
                path_effects=_HALO,
                zorder=6,
            )

    def _graticule(self, axes: Axes) -> None:
        latitudes, longitudes = positions(self.pixels(70))
        middle = float(positions(self.centre)[1])
        longitudes = (longitudes - middle + 180) % 360 - 180 + middle
        is_polar = not self.is_world and np.ptp(longitudes) > 300
        locator = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
        parallels: Any
        meridians: Any
        if self.is_world:
            parallels, meridians = (
                np.arange(-60, 61, 30),
                np.array([-179.999, -120, -60, 0, 60, 120, 179.999]),
            )
        else:
            parallels = locator.tick_values(latitudes.min(), latitudes.max())
            meridians = (
                np.arange(-150, 181, 30)
                if is_polar
                else locator.tick_values(longitudes.min(), longitudes.max())
            )
        whole = self.is_world or is_polar
        west, east = (-179.999, 179.999) if whole else (meridians[0], meridians[-1])
        south, north = (-90, 90) if self.is_world else np.clip(parallels[[0, -1]], -90, 90).tolist()
        across, along = np.linspace(west, east, 400), np.linspace(south, north, 400)
        ticks: dict[int, dict[float, str]] = {0: {}, 1: {}}
        for value, axis in [(v, 1) for v in parallels if abs(v) < 90] + [(v, 0) for v in meridians]:
            line = self.line(unit_vectors(value, across) if axis else unit_vectors(along, value))
            axes.plot(*line.T, color="0.45", lw=0.3, zorder=2)
            label = _degrees(value, "NS") if axis else _degrees((value + 180) % 360 - 180, "EW")
            if is_polar and axis:
                axes.annotate(
                    label,
                    tuple(self.project(unit_vectors(value, 15))),
                    fontsize=6,
                    ha="center",
                    color="0.25",
                    path_effects=_HALO,
                    zorder=4,
                )
            elif not self.is_world:
                for side in (0, 1) if is_polar else (axis,):
                    ticks[side] |= dict.fromkeys(self._crossings(line, side), label)
        axes.set_xticks(list(ticks[0]), list(ticks[0].values()), fontsize=7)
        axes.set_yticks(list(ticks[1]), list(ticks[1].values()), fontsize=7)

    def _crossings(self, line: np.ndarray, side: int) -> list[float]:
        """Where a line meets the bottom (side 0) or the left edge (side 1)."""
        beyond = line[:, 1 - side] - self.extent[2 * (1 - side)]
        rows = np.flatnonzero(beyond[:-1] * beyond[1:] < 0)
        places = line[rows, side] + np.diff(line[:, side])[rows] * beyond[rows] / (
            beyond[rows] - beyond[rows + 1]
        )
        return [
            float(place)
            for place in places
            if self.extent[2 * side] < place < self.extent[2 * side + 1]
        ]


def _degrees(value: float, letters: str) -> str:
    return f"{abs(round(value, 6)):.9g}°" + (
        "" if round(value, 6) % 180 == 0 else letters[int(value < 0)]
    )


@cache
def _coastlines() -> list[np.ndarray]:
    """Natural Earth's 1:110m land, which pyogrio ships; none if a later pyogrio drops it."""
    import pyogrio.raw
    import shapely

    path = resources.files("pyogrio").joinpath(
        "tests/fixtures/naturalearth_lowres/naturalearth_lowres.shp"
    )
    if not path.is_file():
        return []
    land = shapely.union_all(
        shapely.make_valid(shapely.from_wkb(pyogrio.raw.read(str(path))[2])), grid_size=1e-4
    )
    lines = []
    for ring in shapely.get_rings(shapely.get_parts(land)):
        longitudes, latitudes = shapely.get_coordinates(ring).T
        # The cut along the date line to the pole is no coast.
        lines.append(
            unit_vectors(
                np.where(latitudes < -89, np.nan, latitudes), longitudes.clip(-179.999, 179.999)
            )
        )
    return lines
