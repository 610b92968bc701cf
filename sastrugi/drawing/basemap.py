"""A map to draw on, with stations, paths, coastline, graticule and scale."""

from __future__ import annotations

from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from sastrugi.compute.earth.geodesy import great_circle, unit_vectors
from sastrugi.drawing.graticule import HALO, draw_graticule
from sastrugi.drawing.projection import DATE_LINE_DEG, Projection

COAST_CREDIT = "Coastline: Natural Earth"
_COUNTRIES_FILE = "tests/fixtures/naturalearth_lowres/naturalearth_lowres.shp"
# The coastline is drawn to 1:110 million, and would mislead on a map smaller than this.
_COAST_FROM_KM = 500
# Countries are snapped to this grid when they are joined, so that no border is left as a sliver.
_SNAP_DEG = 1e-4
# Antarctica's outline is closed by a cut along the date line to the pole, which is no coast.
_CUT_BELOW_DEG = -89
# Enough for a great circle across the world to look smooth.
_PATH_POINTS = 48
# More stations than this would hide the map, and are not drawn.
_MOST_STATIONS = 1500


class Basemap(Projection):
    """A projection that draws. Make one with ``Basemap.around(points)``."""

    @property
    def has_coast(self) -> bool:
        """Whether `decorate` draws the coastline, for which the figure owes `COAST_CREDIT`."""
        return self.extent.right - self.extent.left > _COAST_FROM_KM and bool(_coastlines())

    def image(self, axes: Axes, values: np.ndarray, **style: Any) -> Any:
        """Show a value for each of `pixels`. Returns the image, for a colour bar."""
        return axes.imshow(
            values, extent=self.extent, origin="lower", interpolation="nearest", **style
        )

    def paths(self, axes: Axes, ends: np.ndarray, **style: Any) -> LineCollection:
        """Draw the great circles between pairs of unit vectors, (paths, 2, 3)."""
        points = great_circle(ends[:, 0], ends[:, 1], _PATH_POINTS)
        lines = LineCollection(list(self.line(points)), rasterized=True, **style)
        axes.add_collection(lines)
        return lines

    def stations(self, axes: Axes, points: np.ndarray) -> None:
        """Draw a triangle at each unit vector; the more there are, the smaller."""
        if len(points) > _MOST_STATIONS:
            return
        size = float(np.clip(60 / len(points) ** 0.5, 1, 6))
        x, y = self.project(points).T
        axes.plot(x, y, "^", ms=size, mfc="black", mec="white", mew=size / 12, zorder=5)

    def decorate(self, axes: Axes) -> None:
        """Fit the axes to the map, and add the coastline, the graticule and a scale bar."""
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
            coasts = [self.line(coast) for coast in _coastlines()]
            axes.add_collection(LineCollection(coasts, colors="0.15", linewidths=0.6, zorder=3))
        draw_graticule(axes, self)
        if not self.is_world:
            self._scale_bar(axes)

    def _scale_bar(self, axes: Axes) -> None:
        """At the bottom left, as long as a seventh of the map, rounded up to 1, 2 or 5."""
        left, right, bottom, top = self.extent
        locator = ticker.MaxNLocator(1, steps=[1, 2, 5, 10])
        length_km = locator.tick_values(0, (right - left) / 7)[-1]
        x, y = left + 0.04 * (right - left), bottom + 0.04 * (top - bottom)
        axes.plot([x, x + length_km], [y, y], "k", lw=2, solid_capstyle="butt", zorder=6)
        axes.annotate(
            f"{length_km:g} km" if length_km >= 1 else f"{1000 * length_km:g} m",
            (x + length_km / 2, y),
            (0, 3),
            textcoords="offset points",
            ha="center",
            fontsize=7,
            path_effects=HALO,
            zorder=6,
        )


@cache
def _coastlines() -> list[np.ndarray]:
    """Natural Earth's 1:110m land, which pyogrio ships; none if a later pyogrio drops it."""
    import pyogrio.raw
    import shapely

    path = resources.files("pyogrio").joinpath(_COUNTRIES_FILE)
    if not path.is_file():
        return []
    _, _, geometries, _ = pyogrio.raw.read(str(path))
    countries = shapely.make_valid(shapely.from_wkb(geometries))
    land = shapely.union_all(countries, grid_size=_SNAP_DEG)
    lines = []
    for ring in shapely.get_rings(shapely.get_parts(land)):
        longitudes, latitudes = shapely.get_coordinates(ring).T
        latitudes = np.where(latitudes < _CUT_BELOW_DEG, np.nan, latitudes)
        lines.append(unit_vectors(latitudes, longitudes.clip(-DATE_LINE_DEG, DATE_LINE_DEG)))
    return lines
