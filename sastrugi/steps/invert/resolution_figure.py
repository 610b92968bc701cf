"""The figure of how well a map is resolved."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sastrugi.drawing.canvas import BLUE, RED, Choice, Database, Drawings, columns
from sastrugi.engine.study import Study
from sastrugi.steps.invert.figures import chosen_maps
from sastrugi.steps.invert.map_key import OF_MAP, MapKey
from sastrugi.steps.invert.map_view import MapView

# A logarithmic scale spans these percentiles, so that a few extreme cells do not pale the panel.
_LOG_PERCENTILES = (1, 97)
# It spans at least this ratio, so that even a uniform panel has ticks on its colour bar.
_LEAST_LOG_RATIO = 2.5


def plan_resolution(study: Study, database: Database, choice: Choice) -> Drawings:
    """The files of `sastrugi plot resolution`."""
    return {
        key.file_stem("resolution"): partial(resolution_figure, database, key)
        for key in chosen_maps(database, choice)
    }


def resolution_figure(database: Database, key: MapKey) -> Figure:
    """Pattern tests, resolution length, the rays' density and directions, and the L-curve.

    An eikonal map has no weights and so no L-curve. Its virtual sources are shown instead.
    """
    view = MapView.read(database, key)
    figure, panels = view.panels(6, 3, f"{view.title}: resolution")
    checkerboard, spikes, length, density, directions, last = panels
    _paint_test(checkerboard, database, view, "checkerboard", "a")
    _paint_test(spikes, database, view, "spikes", "b")
    _paint_log(length, view, "resolution_km", "(c) Resolution length", "Length (km)", "viridis")
    _paint_log(density, view, "hits", "(d) Ray density", "Paths through the cell", "magma")
    title, label = "(e) Azimuthal coverage", "0: parallel paths, 1: all directions"
    coverage = view.cells["azimuthal_coverage"]
    view.paint(directions, coverage, title, label, fade=False, cmap="cividis", vmin=0, vmax=1)
    if view.is_eikonal:
        title, label = "(f) Virtual sources", "Sources whose surfaces reach the cell"
        sources = view.cells["virtual_sources"]
        view.paint(last, sources, title, label, fade=False, cmap="magma", vmin=0)
    else:
        _draw_l_curve(last, columns(database, f"FROM l_curves {OF_MAP} ORDER BY factor", *key))
    return figure


def _paint_test(axes: Axes, database: Database, view: MapView, test: str, letter: str) -> None:
    query = f"""
        FROM resolution_tests
        {OF_MAP} AND test = ?
        ORDER BY cell
    """
    recovered = columns(database, query, *view.key, test)["recovered"]
    size_km = view.model["checker_km"]
    size = f"{size_km:.0f}" if size_km >= 100 else f"{size_km:.2g}"
    title, label = f"({letter}) {test.capitalize()} of {size} km", "Recovered; the input is ±1"
    view.paint(axes, recovered, title, label, fade=False, cmap="RdBu", vmin=-1, vmax=1)


def _paint_log(axes: Axes, view: MapView, column: str, title: str, label: str, cmap: str) -> None:
    """A column of the crossed cells, on a logarithmic scale."""
    values = np.where(view.cells["hits"] > 0, view.cells[column], np.nan)
    low = high = 1.0
    if np.isfinite(values).any():
        low, high = np.nanpercentile(values, _LOG_PERCENTILES)
    scale = LogNorm(low, max(high, _LEAST_LOG_RATIO * low))
    view.paint(axes, values, title, label, fade=False, cmap=cmap, norm=scale)


def _draw_l_curve(axes: Axes, curve: dict[str, np.ndarray]) -> None:
    norms = curve["roughness"]
    axes.plot(norms, curve["misfit"], "o-", color=BLUE, ms=3, label="All rays")
    axes.errorbar(
        norms,
        curve["holdout_misfit"],
        curve["holdout_sigma"],
        fmt="s-",
        color=RED,
        ms=3,
        lw=1,
        label="Each path left out",
    )
    map_norm = np.interp(0, np.log(curve["factor"]), norms)  # the map's factor is 1
    axes.axvline(map_norm, color="k", ls="--", lw=0.8, label="This map")
    axes.set(title="(f) L-curve", xlabel="Model norm", ylabel="Rms residual / sigma")
    axes.legend()
