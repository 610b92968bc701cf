"""A map to draw on, with stations, paths, coastline, graticule and scale."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from sastrugi.compute.earth.geodesy import angle_between, great_circle
from sastrugi.drawing.coasts import Kind, Layer, credit, layers_in_view
from sastrugi.drawing.graticule import HALO, draw_graticule
from sastrugi.drawing.projection import Projection

_LAYER_STYLES: dict[Kind, dict[str, Any]] = {
    "coastline": {"color": "0.15", "linewidth": 0.6},
    "ice front": {"color": "0.4", "linewidth": 0.4},
    "borders": {"color": "0.25", "linewidth": 0.5, "linestyle": (0, (4, 2))},
}
# Enough for a great circle across the world to look smooth. Shorter ones need fewer.
_PATH_POINTS = 48
# More stations than this would hide the map, and are not drawn.
_MOST_STATIONS = 1500


class Basemap(Projection):
    """A projection that draws. Make one with ``Basemap.around(points)``."""

    @cached_property
    def layers(self) -> list[Layer]:
        """The coasts, ice fronts and borders that `decorate` draws."""
        return layers_in_view(self)

    @property
    def coast_credit(self) -> str:
        """The sources of what `decorate` draws on this map; empty if it draws no layer."""
        return credit(self.layers)

    def image(self, axes: Axes, values: np.ndarray, **style: Any) -> Any:
        """Show a value for each of `pixels`. Returns the image, for a colour bar."""
        return axes.imshow(
            values, extent=self.extent, origin="lower", interpolation="nearest", **style
        )

    def paths(self, axes: Axes, ends: np.ndarray, **style: Any) -> LineCollection:
        """Draw the great circles between pairs of unit vectors, (paths, 2, 3)."""
        longest_rad = angle_between(ends[:, 0], ends[:, 1]).max(initial=0)
        count = _PATH_POINTS if self.is_world else 3 + int(_PATH_POINTS * longest_rad / np.pi)
        points = great_circle(ends[:, 0], ends[:, 1], count)
        lines = LineCollection(list(self.line(points)), rasterized=True, **style)
        axes.add_collection(lines)
        return lines

    def stations(self, axes: Axes, points: np.ndarray) -> None:
        """Draw a triangle at each unit vector; the more there are, the smaller."""
        if len(points) > _MOST_STATIONS:
            return
        size = float(np.clip(60 / len(points) ** 0.5, 1, 6))
        x, y = self.project(points).T
        axes.plot(x, y, "k^", ms=size, mec="white", mew=size / 12, zorder=5, gid="stations")

    def decorate(self, axes: Axes) -> None:
        """Fit the axes to the map, and add its `layers`, the graticule and a scale bar."""
        left, right, bottom, top = self.extent
        axes.set(
            xlim=(left, right),
            ylim=(bottom, top),
            aspect="equal",
            xticks=[],
            yticks=[],
            frame_on=not self.is_world,
        )
        for layer in self.layers:
            axes.plot(*layer.line.T, gid=layer.kind, zorder=3, **_LAYER_STYLES[layer.kind])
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
        text = f"{length_km:g} km" if length_km >= 1 else f"{1000 * length_km:g} m"
        label_scale(axes, text, (x + length_km / 2, y))


def label_scale(axes: Axes, text: str, middle: tuple[float, float]) -> None:
    """Write above the middle of a scale bar."""
    axes.annotate(
        text,
        middle,
        (0, 3),
        textcoords="offset points",
        ha="center",
        fontsize=7,
        path_effects=HALO,
        zorder=6,
    )
