"""Figures of a map: velocity, rays and error, and how well it is resolved."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import duckdb
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.drawing.basemap import COAST_CREDIT, Basemap
from sastrugi.drawing.canvas import (
    BLUE,
    RED,
    Choice,
    Database,
    Drawings,
    columns,
    new_figure,
    nothing_to_draw,
)
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid

MapKey = tuple[str, str, float]
_OF_MAP = "WHERE wave = ? AND kind = ? AND period_s = ?"
_MOST_RAYS = 4000


@dataclass(frozen=True)
class MapView:
    """One map's rows, and the means to paint a value per cell."""

    key: MapKey
    grid: Grid
    cells: dict[str, np.ndarray]
    model: dict[str, Any]
    ends: np.ndarray
    ray_velocities: np.ndarray

    @classmethod
    def read(cls, database: duckdb.DuckDBPyConnection, key: MapKey) -> MapView:
        model = {
            name: values[0]
            for name, values in columns(database, f"FROM models {_OF_MAP}", *key).items()
        }
        cells = columns(database, f"FROM maps {_OF_MAP} ORDER BY cell", *key)
        sphere = CubedSphere.with_cells(
            model["cell_km"], model["face_latitude"], model["face_longitude"]
        )
        rays = columns(
            database,
            "SELECT lat_a, lon_a, lat_b, lon_b, avg(velocity_km_s) AS v "
            f"FROM (FROM rays UNION ALL FROM epoch_rays) {_OF_MAP} AND epoch = ? "
            "GROUP BY 1, 2, 3, 4 ORDER BY hash(lat_a, lon_b)",
            *key,
            model["epoch"],
        )
        ends = np.stack(
            [unit_vectors(rays[f"lat_{end}"], rays[f"lon_{end}"]) for end in "ab"], axis=1
        )
        return cls(key, Grid(sphere, cells["cell"]), cells, model, ends, rays["v"])

    @property
    def title(self) -> str:
        wave, kind, period_s = self.key
        epoch = f", {self.model['epoch']}" * (self.model["epoch"] != "all")
        return f"{wave.capitalize()} {kind} velocity at {period_s:g} s{epoch}"

    @cached_property
    def basemap(self) -> Basemap:
        return Basemap.around(
            self.grid.sphere.corners(self.grid.cells[self.opacity > 0]).reshape(-1, 3)
        )

    @cached_property
    def opacity(self) -> np.ndarray:
        """Full with three rays, faint with one, and none for a cell with no ray in or beside it."""
        hits = self.cells["hits"]
        around = np.where(self.grid.neighbours >= 0, hits[self.grid.neighbours], 0)
        enclosed = (around > 0).sum(axis=1) >= 3
        return np.asarray(
            np.interp(
                np.where(enclosed, np.maximum(hits, around.mean(axis=1)), hits),
                (0, 0.7, 3),
                (0, 0.5, 1),
            )
        )

    @cached_property
    def _pixel_cells(self) -> np.ndarray:
        points = self.basemap.pixels()
        on_earth = np.isfinite(points).all(axis=-1)
        found = np.full(on_earth.shape, -1)
        found[on_earth] = self.grid.positions_of(self.grid.sphere.locate(points[on_earth]))
        return found

    def velocity_scale(self, *more: np.ndarray) -> Normalize:
        values = np.concatenate(
            [own[self.cells["hits"] > 0] for own in (self.cells["velocity_km_s"], *more)]
        )
        half = max(np.percentile(np.abs(values - values.mean()), 98), 0.002 * values.mean())
        return Normalize(values.mean() - half, values.mean() + half)

    def panels(self, count: int, across: int, title: str) -> tuple[Figure, list[Axes]]:
        across = min(across, 2 if count > 3 else 1) if self.basemap.is_world else across
        width, down = (
            7.0 if self.basemap.is_world else 4.3 / max(1, self.basemap.aspect) ** 0.5,
            -(-count // across),
        )
        figure = new_figure(
            width * across, ((width - 0.5) * self.basemap.aspect + 1.15) * down + 0.45
        )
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
        where = self._pixel_cells
        opacity = np.where(where >= 0, (self.opacity if fade else self.opacity > 0)[where], 0.0)
        axes.set_facecolor("0.88")
        self.finish(
            axes, self.basemap.image(axes, values[where], alpha=opacity, **style), title, label
        )

    def finish(self, axes: Axes, coloured: Any, title: str, label: str) -> None:
        self.basemap.decorate(axes)
        self.basemap.stations(axes, np.unique(self.ends.reshape(-1, 3), axis=0))
        axes.set_title(title)
        bar = axes.figure.colorbar(
            coloured,
            ax=axes,
            orientation="horizontal",
            shrink=0.75,
            aspect=28,
            pad=0.02,
            label=label,
            extend="max" if coloured.norm.vmin == 0 else "both",
            alpha=1,
        )
        bar.ax.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=(1, 2, 5, 10)))
        if isinstance(coloured.norm, LogNorm):
            wide = coloured.norm.vmax > 30 * coloured.norm.vmin  # type: ignore[operator]
            bar.ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1,) if wide else (1, 2, 3, 5)))
            bar.ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            bar.ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def velocity_map(database: duckdb.DuckDBPyConnection, key: MapKey) -> Figure:
    view = MapView.read(database, key)
    figure, (left, middle, right) = view.panels(3, 3, view.title)
    mean = 1 / np.mean(1 / view.ray_velocities)
    percent = 100 * (view.ray_velocities[:_MOST_RAYS] / mean - 1)
    limit = max(np.percentile(np.abs(percent), 95), 0.2)
    width = float(np.clip(12 / len(percent) ** 0.5, 0.2, 1.6))
    lines = view.basemap.paths(
        left,
        view.ends[:_MOST_RAYS],
        array=percent,
        cmap="RdBu",
        clim=(-limit, limit),
        linewidths=width,
    )
    left.set_facecolor("0.88")
    shown = f"{len(percent):,} of " * (len(view.ends) > _MOST_RAYS)
    view.finish(
        left,
        lines,
        f"(a) {shown}{len(view.ends):,} paths",
        f"Difference from the mean of {mean:.3g} km/s (%)",
    )
    title = f"(b) Map, explaining {view.model['variance_reduction']:.0%} of the variance"
    view.paint(
        middle,
        view.cells["velocity_km_s"],
        title,
        "Velocity (km/s); faded under 3 rays",
        cmap="RdBu",
        norm=view.velocity_scale(),
    )
    sigma = view.cells["sigma_km_s"]
    top = np.percentile(sigma[view.cells["hits"] > 0], 98)
    view.paint(
        right,
        sigma,
        "(c) Standard deviation",
        "Sigma (km/s)",
        fade=False,
        cmap="viridis",
        vmin=0,
        vmax=top,
    )
    return figure


def resolution_figure(database: duckdb.DuckDBPyConnection, key: MapKey) -> Figure:
    view = MapView.read(database, key)
    figure, axes = view.panels(6, 3, f"{view.title}: resolution")
    cells, size_km = view.cells, view.model["checker_km"]
    size = f"{size_km:.0f} km" if size_km >= 100 else f"{size_km:.2g} km"
    for panel, test, letter in zip(axes, ("checkerboard", "spikes"), "ab", strict=False):
        own = columns(
            database, f"FROM resolution_tests {_OF_MAP} AND test = ? ORDER BY cell", *key, test
        )
        title = f"({letter}) {test.capitalize()} of {size}"
        view.paint(
            panel,
            own["recovered"],
            title,
            "Recovered; the input is ±1",
            fade=False,
            cmap="RdBu",
            vmin=-1,
            vmax=1,
        )
    for panel, column, title, label, colours in (
        (axes[2], "resolution_km", "(c) Resolution length", "Length (km)", "viridis"),
        (axes[3], "hits", "(d) Ray density", "Paths through the cell", "magma"),
    ):
        values = np.where(cells["hits"] > 0, cells[column], np.nan)
        low, high = np.nanpercentile(values, (1, 97)) if np.isfinite(values).any() else (1, 2)
        view.paint(
            panel,
            values,
            title,
            label,
            fade=False,
            cmap=colours,
            norm=LogNorm(low, max(high, 2.5 * low)),
        )
    label = "0: parallel paths, 1: all directions"
    view.paint(
        axes[4],
        cells["azimuthal_coverage"],
        "(e) Azimuthal coverage",
        label,
        fade=False,
        cmap="cividis",
        vmin=0,
        vmax=1,
    )
    _l_curve(axes[5], columns(database, f"FROM l_curves {_OF_MAP} ORDER BY factor", *key))
    return figure


def _l_curve(axes: Axes, curve: dict[str, np.ndarray]) -> None:
    norm = curve["roughness"]
    axes.plot(norm, curve["misfit"], "o-", color=BLUE, ms=3, label="All rays")
    axes.errorbar(
        norm,
        curve["holdout_misfit"],
        curve["holdout_sigma"],
        fmt="s-",
        color=RED,
        ms=3,
        lw=1,
        label="Stations left out",
    )
    axes.axvline(
        np.interp(0, np.log(curve["factor"]), norm), color="k", ls="--", lw=0.8, label="This map"
    )
    axes.set(title="(f) L-curve", xlabel="Model norm", ylabel="Rms residual / sigma")
    axes.legend()


def plan_maps(study: Study, database: Database, choice: Choice) -> Drawings:
    return {
        "map_{}_{}_{:g}s".format(*key): partial(velocity_map, database, key)
        for key in _chosen_maps(database, choice)
    }


def plan_resolution(study: Study, database: Database, choice: Choice) -> Drawings:
    return {
        "resolution_{}_{}_{:g}s".format(*key): partial(resolution_figure, database, key)
        for key in _chosen_maps(database, choice)
    }


def _chosen_maps(database: Database, choice: Choice) -> list[MapKey]:
    """For an overview, only the map of each wave and kind that has most rays."""
    query = """
        SELECT wave, kind, period_s
        FROM models
        WHERE coalesce(wave = ?, true) AND coalesce(kind = ?, true)
        ORDER BY rays, period_s
    """
    keys = database.sql(query, params=[choice.wave, choice.kind]).fetchall()
    if choice.period_s is not None:
        periods = sorted({key[2] for key in keys})
        keys = [key for key in keys if abs(key[2] - choice.period_s) <= 1e-4 * key[2]]
        if periods and not keys:
            raise UsageError(
                f"there is no map at {choice.period_s:g} s, only at "
                f"{', '.join(f'{period:g}' for period in periods)} s."
            )
    if choice.overview:
        keys = list({key[:2]: key for key in keys}.values())
    elif not keys:
        raise nothing_to_draw("such map", "invert")
    return sorted(keys)
