"""One map's rows, and the means to paint a value on each of its cells."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from matplotlib import rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from sastrugi.compute.earth.geodesy import path_ends
from sastrugi.drawing.axis_bars import AxisField, draw_bars
from sastrugi.drawing.basemap import Basemap
from sastrugi.drawing.canvas import SAVED_DPI, Database, columns, new_figure
from sastrugi.drawing.projection import Extent
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid
from sastrugi.steps.invert.map_key import OF_MAP, MapKey

# What shows through where there is no value.
NO_DATA_GREY = "0.88"
# A scale spans at least this share of the mean either way, so that a uniform map looks uniform.
LEAST_SCALE_SHARE = 0.01
# A map from before the column `resolved` counts as resolved where this many rays cross.
_FORMER_RESOLVING_HITS = 3
# A cell that has rays but is not resolved is this faint: legible, and plainly not the map proper.
_UNRESOLVED_OPACITY = 0.35
# A cell with rays in this many of its four neighbours is a gap between rays, and is drawn too.
_ENCLOSING_NEIGHBOURS = 3
# A logarithmic scale over a wider ratio than this has room for ticks only at powers of ten.
_WIDE_LOG_RATIO = 30
# The side of a square as large as a panel, whose image needs no more pixels than are saved.
_IMAGE_INCHES = 4.375
# By whether there are values below, and above, a colour bar.
_ARROWS: dict[tuple[bool, bool], Any] = {
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}
_CELLS = f"""
    SELECT * REPLACE (
        coalesce(resolved, hits >= {_FORMER_RESOLVING_HITS}) AS resolved,
        coalesce(anisotropy_significant, false) AS anisotropy_significant
    )
    FROM maps
    {OF_MAP}
    ORDER BY cell
"""
# The order of the hash shuffles the paths, so that the first ones are a fair sample.
_PATHS = f"""
    SELECT lat_a, lon_a, lat_b, lon_b, avg(velocity_km_s) AS velocity_km_s
    FROM (FROM rays UNION ALL FROM epoch_rays)
    {OF_MAP} AND epoch = ?
    GROUP BY lat_a, lon_a, lat_b, lon_b
    ORDER BY hash(lat_a, lon_b)
"""


@dataclass(frozen=True)
class MapView:
    """One map's rows, and the means to paint a value per cell."""

    key: MapKey
    grid: Grid
    # Its columns of `maps`, in the grid's order.
    cells: dict[str, np.ndarray]
    # Its row of `models`.
    model: dict[str, Any]
    # (paths, 2, 3) unit vectors.
    ends: np.ndarray
    # (paths,) in km/s.
    ray_velocities: np.ndarray

    @classmethod
    def read(cls, database: Database, key: tuple[str, str, float]) -> MapView:
        """Read the map of a wave, kind and period."""
        model_columns = columns(database, f"FROM models {OF_MAP}", *key)
        model = {name: values[0] for name, values in model_columns.items()}
        cells = columns(database, _CELLS, *key)
        sphere = CubedSphere.with_cells(
            model["cell_km"], model["face_latitude"], model["face_longitude"]
        )
        paths = columns(database, _PATHS, *key, model["epoch"])
        grid = Grid(sphere, cells["cell"])
        return cls(MapKey(*key), grid, cells, model, path_ends(paths), paths["velocity_km_s"])

    @property
    def title(self) -> str:
        """What the map is of, with its epoch unless that is the whole time."""
        title = f"{self.key.quantity} at {self.key.period_s:g} s"
        if self.model["epoch"] != "all":
            title += f", {self.model['epoch']}"
        return title

    @property
    def is_eikonal(self) -> bool:
        """Whether it was made from the gradients of phase times, and not by fitting rays."""
        return bool(self.model["method"] == "eikonal")

    @property
    def is_anisotropic(self) -> bool:
        """Whether anisotropy was fitted, be it significant or not."""
        return bool(np.isfinite(self.cells["anisotropy_percent"]).any())

    @cached_property
    def stations(self) -> np.ndarray:
        """(stations, 3) unit vectors."""
        return np.unique(self.ends.reshape(-1, 3), axis=0)

    @cached_property
    def basemap(self) -> Basemap:
        """A projection that holds the visible cells."""
        visible = self.grid.cells[self.opacity > 0]
        return Basemap.around(self.grid.sphere.corners(visible).reshape(-1, 3))

    @cached_property
    def opacity(self) -> np.ndarray:
        """Full if resolved, faint if not, and none for a cell with no ray in or around it."""
        hits = self.cells["hits"]
        around = np.where(self.grid.neighbours >= 0, hits[self.grid.neighbours], 0)
        is_sampled = (hits > 0) | ((around > 0).sum(axis=1) >= _ENCLOSING_NEIGHBOURS)
        return np.where(self.cells["resolved"], 1.0, np.where(is_sampled, _UNRESOLVED_OPACITY, 0))

    @property
    def shown(self) -> np.ndarray:
        """(cells,): those that set the colour scales, which are the resolved ones if any are."""
        return np.asarray(self.opacity == self.opacity.max())

    @cached_property
    def _pixel_cells(self) -> np.ndarray:
        """Each pixel's position in the grid, or -1."""
        basemap, dpi = self.basemap, rcParams["savefig.dpi"]
        across = round(_IMAGE_INCHES * (SAVED_DPI if dpi == "figure" else dpi))
        cells = _cells_under(
            _Image(basemap, basemap.proj.srs, basemap.extent, across, self.grid.sphere)
        )
        return np.where(cells >= 0, self.grid.positions_of(cells.clip(0)), -1)

    def velocity_scale(self, *more_maps: np.ndarray) -> Normalize:
        """A scale about the mean that holds every resolved cell, of this map and of any more on
        its grid. It is no narrower than the errors, which would draw noise as structure."""
        maps = (self.cells["velocity_km_s"], *more_maps)
        values = np.concatenate([velocities[self.shown] for velocities in maps])
        mean, sigma = values.mean(), np.median(self.cells["sigma_km_s"][self.shown])
        half = max(np.abs(values - mean).max(), 2 * sigma, LEAST_SCALE_SHARE * mean)
        return Normalize(mean - half, mean + half)

    def panels(self, count: int, across: int, title: str) -> tuple[Figure, list[Axes]]:
        """A figure of `count` panels in this map's shape, with at most `across` in a row."""
        if self.basemap.is_world:  # its panels are wide, so fewer fit in a row
            across = min(across, 2 if count > 3 else 1)
            width_in = 7.0
        else:
            width_in = 4.3 / max(1, self.basemap.aspect) ** 0.5
        height_in = (width_in - 0.5) * self.basemap.aspect + 1.15
        down = math.ceil(count / across)
        figure = new_figure(width_in * across, height_in * down + 0.45)
        figure.suptitle(title, fontsize=12)
        self.credit_coasts(figure)
        return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]

    def credit_coasts(self, figure: Figure) -> None:
        """Name the sources of the coasts, if the map shows any."""
        if self.basemap.coast_credit:
            figure.supxlabel(
                self.basemap.coast_credit, x=0.995, ha="right", fontsize=6, color="0.4"
            )

    def draw_fast_axes(self, axes: Axes) -> None:
        """Add bars for the significant fast axes to a painted panel, if there are any."""
        is_significant = self.cells["anisotropy_significant"]
        if is_significant.any():
            names = ("latitude", "longitude", "fast_azimuth_deg", "anisotropy_percent")
            bars = AxisField(*(self.cells[name][is_significant] for name in names))
            draw_bars(axes, self.basemap, bars, self.grid.sphere.cell_km)

    def paint(
        self,
        axes: Axes,
        values: np.ndarray,
        title: str,
        label: str,
        fade: bool = True,
        **style: Any,
    ) -> None:
        """Draw (cells,) values with a colour bar. With `fade`, unresolved cells are faint."""
        pixel_cells = self._pixel_cells
        cell_opacity = self.opacity if fade else self.opacity > 0
        opacity = np.where(pixel_cells >= 0, cell_opacity[pixel_cells], 0.0)
        axes.set_facecolor(NO_DATA_GREY)
        image = self.basemap.image(axes, values[pixel_cells], alpha=opacity, **style)
        self.finish(axes, image, title, label, values[self.opacity > 0])

    def finish(self, axes: Axes, coloured: Any, title: str, label: str, values: np.ndarray) -> None:
        """Add the basemap, the stations, the title, and a colour bar for the artist `coloured`,
        which has an arrow at an end only if some of the `values` lie beyond it."""
        self.basemap.decorate(axes)
        self.basemap.stations(axes, self.stations)
        axes.set_title(title)
        _colour_bar(axes, coloured, label, values)


@dataclass(frozen=True)
class _Image:
    """A map's pixels on a sphere's cells. It equals another whose pixels lie alike."""

    basemap: Basemap = field(compare=False)
    projection: str
    extent: Extent
    across: int
    sphere: CubedSphere


@lru_cache(maxsize=2)
def _cells_under(image: _Image) -> np.ndarray:
    """Each pixel's cell, or -1 off the earth. The maps of most periods share them."""
    points = image.basemap.pixels(image.across)
    on_earth = np.isfinite(points).all(axis=-1)
    cells = np.full(on_earth.shape, -1)
    cells[on_earth] = image.sphere.locate(points[on_earth])
    return cells


def _colour_bar(axes: Axes, coloured: Any, label: str, values: np.ndarray) -> None:
    norm = coloured.norm
    beyond = bool((values < norm.vmin).any()), bool((values > norm.vmax).any())
    bar = axes.figure.colorbar(
        coloured,
        ax=axes,
        orientation="horizontal",
        shrink=0.75,
        aspect=28,
        pad=0.02,
        label=label,
        extend=_ARROWS[beyond],
        alpha=1,
    )
    bar.ax.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=(1, 2, 5, 10)))
    if isinstance(norm, LogNorm):
        is_wide = norm.vmax > _WIDE_LOG_RATIO * norm.vmin  # type: ignore[operator]
        bar.ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1,) if is_wide else (1, 2, 3, 5)))
        bar.ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        bar.ax.xaxis.set_minor_formatter(ticker.NullFormatter())
