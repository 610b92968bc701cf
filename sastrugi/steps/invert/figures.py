"""Paint values on a map's cells, and draw the figure of its rays, velocity and error."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from sastrugi.drawing.basemap import COAST_CREDIT, Basemap
from sastrugi.drawing.canvas import Choice, Database, Drawings, columns, new_figure, nothing_to_draw
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid
from sastrugi.steps.invert.map_key import OF_MAP, MapKey
from sastrugi.steps.invert.rays import path_ends

# What shows through where there is no value.
NO_DATA_GREY = "0.88"
# Colour scales end at this percentile of the cells, so that a few extreme ones do not pale the map.
SCALE_PERCENTILE = 98
# Single rays scatter more than cells, so their scale ends sooner.
_RAY_SCALE_PERCENTILE = 95
# A scale spans at least this share of the mean either way, so that a uniform map looks uniform.
_LEAST_SCALE_SHARE = 0.002
# More lines than this hide each other, and are slow to draw.
_MOST_RAYS = 4000
# A cell is drawn in full with this many rays, as the colour bar's label says.
_FULL_HITS = 3
# It is half transparent at this many, so that a cell with one ray is faint but still legible.
_HALF_HITS = 0.7
# A cell with rays in this many of its four neighbours is a gap between rays, and is drawn too.
_ENCLOSING_NEIGHBOURS = 3
# A logarithmic scale over a wider ratio than this has room for ticks only at powers of ten.
_WIDE_LOG_RATIO = 30
# A period that the user types matches within this share, since it is shown rounded.
_PERIOD_TOLERANCE = 1e-4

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
        cells = columns(database, f"FROM maps {OF_MAP} ORDER BY cell", *key)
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
        """Full with three rays, faint with one, and none for a cell with no ray in or around it."""
        hits = self.cells["hits"]
        around = np.where(self.grid.neighbours >= 0, hits[self.grid.neighbours], 0)
        is_enclosed = (around > 0).sum(axis=1) >= _ENCLOSING_NEIGHBOURS
        filled_hits = np.where(is_enclosed, np.maximum(hits, around.mean(axis=1)), hits)
        return np.asarray(np.interp(filled_hits, (0, _HALF_HITS, _FULL_HITS), (0, 0.5, 1)))

    @cached_property
    def _pixel_cells(self) -> np.ndarray:
        """Each pixel's position in the grid, or -1."""
        points = self.basemap.pixels()
        on_earth = np.isfinite(points).all(axis=-1)
        cells = np.full(on_earth.shape, -1)
        cells[on_earth] = self.grid.positions_of(self.grid.sphere.locate(points[on_earth]))
        return cells

    def velocity_scale(self, *more_maps: np.ndarray) -> Normalize:
        """A scale about the mean of the crossed cells, of this map and of any more on its grid."""
        is_crossed = self.cells["hits"] > 0
        maps = (self.cells["velocity_km_s"], *more_maps)
        values = np.concatenate([velocities[is_crossed] for velocities in maps])
        mean = values.mean()
        reach = np.percentile(np.abs(values - mean), SCALE_PERCENTILE)
        half = max(reach, _LEAST_SCALE_SHARE * mean)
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
        if self.basemap.has_coast:
            figure.supxlabel(COAST_CREDIT, x=0.995, ha="right", fontsize=6, color="0.4")
        return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]

    def paint(
        self,
        axes: Axes,
        values: np.ndarray,
        title: str,
        label: str,
        fade: bool = True,
        **style: Any,
    ) -> None:
        """Draw (cells,) values with a colour bar. With `fade`, cells with few rays are faint."""
        pixel_cells = self._pixel_cells
        cell_opacity = self.opacity if fade else self.opacity > 0
        opacity = np.where(pixel_cells >= 0, cell_opacity[pixel_cells], 0.0)
        axes.set_facecolor(NO_DATA_GREY)
        image = self.basemap.image(axes, values[pixel_cells], alpha=opacity, **style)
        self.finish(axes, image, title, label)

    def finish(self, axes: Axes, coloured: Any, title: str, label: str) -> None:
        """Add the basemap, the stations, the title, and a colour bar for the artist `coloured`."""
        self.basemap.decorate(axes)
        self.basemap.stations(axes, self.stations)
        axes.set_title(title)
        _colour_bar(axes, coloured, label)


def _colour_bar(axes: Axes, coloured: Any, label: str) -> None:
    norm = coloured.norm
    bar = axes.figure.colorbar(
        coloured,
        ax=axes,
        orientation="horizontal",
        shrink=0.75,
        aspect=28,
        pad=0.02,
        label=label,
        extend="max" if norm.vmin == 0 else "both",
        alpha=1,
    )
    bar.ax.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=(1, 2, 5, 10)))
    if isinstance(norm, LogNorm):
        is_wide = norm.vmax > _WIDE_LOG_RATIO * norm.vmin  # type: ignore[operator]
        bar.ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1,) if is_wide else (1, 2, 3, 5)))
        bar.ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        bar.ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def velocity_map(database: Database, key: MapKey) -> Figure:
    """The paths, the map and its standard deviation."""
    view = MapView.read(database, key)
    figure, (left, middle, right) = view.panels(3, 3, view.title)
    _draw_paths(left, view)
    title = f"(b) Map, explaining {view.model['variance_reduction']:.0%} of the variance"
    label = f"Velocity (km/s); faded under {_FULL_HITS} rays"
    velocities, scale = view.cells["velocity_km_s"], view.velocity_scale()
    view.paint(middle, velocities, title, label, cmap="RdBu", norm=scale)
    sigma = view.cells["sigma_km_s"]
    top = np.percentile(sigma[view.cells["hits"] > 0], SCALE_PERCENTILE)
    title, label = "(c) Standard deviation", "Sigma (km/s)"
    view.paint(right, sigma, title, label, fade=False, cmap="viridis", vmin=0, vmax=top)
    return figure


def _draw_paths(axes: Axes, view: MapView) -> None:
    mean_km_s = 1 / np.mean(1 / view.ray_velocities)
    percent = 100 * (view.ray_velocities[:_MOST_RAYS] / mean_km_s - 1)
    limit = max(np.percentile(np.abs(percent), _RAY_SCALE_PERCENTILE), 100 * _LEAST_SCALE_SHARE)
    lines = view.basemap.paths(
        axes,
        view.ends[:_MOST_RAYS],
        array=percent,
        cmap="RdBu",
        clim=(-limit, limit),
        linewidths=float(np.clip(12 / len(percent) ** 0.5, 0.2, 1.6)),
    )
    axes.set_facecolor(NO_DATA_GREY)
    shown = f"{len(view.ends):,} paths"
    if len(view.ends) > _MOST_RAYS:
        shown = f"{_MOST_RAYS:,} of {shown}"
    label = f"Difference from the mean of {mean_km_s:.3g} km/s (%)"
    view.finish(axes, lines, f"(a) {shown}", label)


def plan_maps(study: Study, database: Database, choice: Choice) -> Drawings:
    """The files of `sastrugi plot map`."""
    return {
        key.file_stem("map"): partial(velocity_map, database, key)
        for key in chosen_maps(database, choice)
    }


def chosen_maps(database: Database, choice: Choice) -> list[MapKey]:
    """The chosen maps. An overview has only the map of each wave and kind with most rays."""
    query = """
        SELECT wave, kind, period_s
        FROM models
        WHERE coalesce(wave = ?, true) AND coalesce(kind = ?, true)
        ORDER BY rays, period_s
    """
    rows = database.sql(query, params=[choice.wave, choice.kind]).fetchall()
    keys = [MapKey(*row) for row in rows]
    if keys and choice.period_s is not None:
        keys = _at_period(keys, choice.period_s)
    if choice.overview:
        last_of_each = {(key.wave, key.kind): key for key in keys}
        return sorted(last_of_each.values())
    if not keys:
        raise nothing_to_draw("such map", "invert")
    return sorted(keys)


def _at_period(keys: list[MapKey], period_s: float) -> list[MapKey]:
    near = [key for key in keys if abs(key.period_s - period_s) <= _PERIOD_TOLERANCE * key.period_s]
    if not near:
        periods_s = sorted({key.period_s for key in keys})
        listed = ", ".join(f"{mapped_s:g}" for mapped_s in periods_s)
        raise UsageError(f"there is no map at {period_s:g} s, only at {listed} s.")
    return near
