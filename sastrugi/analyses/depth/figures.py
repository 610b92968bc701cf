"""Figures of depth: a site's ensemble and fit, slices, a cross-section, and a model's kernels."""

from __future__ import annotations

from functools import partial

import duckdb
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sastrugi.compute.earth.geodesy import (
    EARTH_RADIUS_KM,
    angle_between,
    great_circle,
    unit_vectors,
)
from sastrugi.drawing.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Choice,
    Database,
    Drawings,
    columns,
    new_figure,
    nothing_to_draw,
    period_axis,
)
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError
from sastrugi.inversion.earth.layered import Layers
from sastrugi.steps.invert.figures import MapView

_COLOURS = {
    ("rayleigh", "group"): RED,
    ("rayleigh", "phase"): BLUE,
    ("love", "group"): ORANGE,
    ("love", "phase"): GREEN,
}


def profile_figure(database: duckdb.DuckDBPyConnection, site: str) -> Figure:
    [(status, misfit, moho, spread)] = database.sql(
        "SELECT status, misfit, moho_km, moho_sigma_km FROM depth_sites WHERE site = ?",
        params=[site],
    ).fetchall()
    figure = new_figure(9, 5)
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    figure.suptitle(site + f": {status}" * (status != "ok"))
    own = columns(database, "FROM profiles WHERE site = ? ORDER BY depth_km", site)
    if len(depths := own["depth_km"]):
        drawn = columns(
            database,
            "FROM depth_models WHERE site = ? AND stage = 'posterior' ORDER BY hash(vs_km_s) "
            "LIMIT 150",
            site,
        )
        for thickness, vs in zip(drawn["thickness_km"], drawn["vs_km_s"], strict=True):
            left.stairs(
                vs,
                np.append(0, np.cumsum(thickness)),
                orientation="horizontal",
                baseline=None,
                color="0.6",
                lw=0.3,
                alpha=0.4,
            )
        mean, sigma = own["vs_km_s"], own["sigma_km_s"]
        left.fill_betweenx(
            depths, mean - sigma, mean + sigma, color=BLUE, alpha=0.3, lw=0, zorder=2
        )
        left.plot(mean, depths, color=BLUE, label="Mean and spread")
        left.plot(own["best_vs_km_s"], depths, color=RED, lw=0.9, label="Best model")
        left.set(ylim=(depths[-1], 0), xlim=((mean - 3 * sigma).min(), (mean + 3 * sigma).max()))
        left.legend(loc="lower left")
    left.set(
        xlabel="Vs (km/s)",
        ylabel="Depth (km)",
        title="(a) Ensemble" + (f"; Moho at {moho:.1f} ± {spread:.1f} km" if moho else ""),
    )
    fits = columns(database, "FROM depth_fits WHERE site = ? ORDER BY period_s", site)
    for (wave, kind), colour in _COLOURS.items():
        if (rows := (fits["wave"] == wave) & (fits["kind"] == kind)).any():
            values = [fits[name][rows] for name in ("period_s", "velocity_km_s", "sigma_km_s")]
            right.errorbar(
                values[0],
                values[1],
                values[2],
                fmt="o",
                ms=3,
                lw=0.8,
                color=colour,
                label=f"{wave.capitalize()} {kind}",
            )
            right.plot(values[0], fits["predicted_km_s"][rows], color=colour, lw=1)
    if misfit is not None:
        period_axis(right, fits["period_s"][0] / 1.1, fits["period_s"][-1] * 1.1)
        right.set(
            ylabel="Velocity (km/s)", title=f"(b) Data and best model, {misfit:.2f} sigma apart"
        )
        right.legend()
    return figure


def has_cells(database: duckdb.DuckDBPyConnection) -> bool:
    return bool(database.sql("SELECT 1 FROM profiles WHERE cell IS NOT NULL LIMIT 1").fetchall())


def cell_volume(
    database: duckdb.DuckDBPyConnection,
) -> tuple[MapView, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A map for its grid; the depths; Vs and its sigma as (cells, depths); and the Moho by cell."""
    [key] = database.sql(
        "SELECT wave, kind, period_s FROM models ORDER BY rays DESC, 1, 2, 3 LIMIT 1"
    ).fetchall()
    view, rows = (
        MapView.read(database, key),
        columns(database, "FROM profiles WHERE cell IS NOT NULL"),
    )
    depths, level = np.unique(rows["depth_km"], return_inverse=True)
    values, moho = (
        np.full((2, len(view.grid), len(depths)), np.nan),
        np.full(len(view.grid), np.nan),
    )
    values[:, view.grid.positions_of(rows["cell"]), level] = rows["vs_km_s"], rows["sigma_km_s"]
    sites = columns(database, "SELECT cell, moho_km FROM depth_sites WHERE cell IS NOT NULL")
    moho[view.grid.positions_of(sites["cell"])] = sites["moho_km"]
    return view, depths, values[0], values[1], moho


def slices_figure(database: duckdb.DuckDBPyConnection, choice: Choice) -> Figure:
    view, depths, vs, _, moho = cell_volume(database)
    wanted = (
        [depths[-1] * share for share in (0.08, 0.25, 0.5)]
        if choice.depth_km is None
        else [choice.depth_km]
    )
    if not 0 <= wanted[0] <= depths[-1]:
        raise UsageError(f"the profiles reach from 0 to {depths[-1]:g} km.")
    levels, has_moho = (
        [int(np.abs(depths - own).argmin()) for own in wanted],
        bool(np.isfinite(moho).any()),
    )
    figure, panels = view.panels(
        len(levels) + has_moho, min(2, len(levels) + has_moho), "Shear velocity"
    )
    for axes, level in zip(panels, levels, strict=False):
        middle = np.nanmean(vs[:, level])
        half = max(np.nanpercentile(np.abs(vs[:, level] - middle), 98), 0.01)
        view.paint(
            axes,
            vs[:, level],
            f"Vs at {depths[level]:g} km",
            "Vs (km/s)",
            fade=False,
            cmap="RdBu",
            norm=Normalize(middle - half, middle + half),
        )
    if has_moho:
        view.paint(panels[-1], moho, "Moho", "Depth (km)", fade=False, cmap="viridis_r")
    return figure


def cross_section(database: duckdb.DuckDBPyConnection, choice: Choice) -> Figure:
    """Along `choice.line`, or else between the two resolved cells that are furthest apart."""
    view, depths, vs, _, moho = cell_volume(database)
    if choice.line is None:
        resolved = view.grid.centres[np.isfinite(vs[:, 0])]
        start = resolved[np.argmin(resolved @ resolved.mean(axis=0))]
        # Well short of the antipode, to which no single great circle leads.
        ends = np.array([start, resolved[np.argmin(np.abs(resolved @ start + 0.9))]])
    else:
        ends = unit_vectors(choice.line[::2], choice.line[1::2])
    cells = view.grid.positions_of(view.grid.sphere.locate(great_circle(ends[0], ends[1], 600)))
    along = np.linspace(0, angle_between(ends[0], ends[1]) * EARTH_RADIUS_KM, len(cells))
    image = np.where(cells[:, None] >= 0, vs[cells], np.nan)
    if np.isnan(image).all():
        raise UsageError("that line crosses no cell with a profile.")
    figure = new_figure(11, 3.8)
    where, axes = figure.subplots(1, 2, width_ratios=(1, 2.6))
    view.basemap.decorate(where)
    view.basemap.stations(where, np.unique(view.ends.reshape(-1, 3), axis=0))
    view.basemap.paths(where, ends[None], colors=RED, linewidths=2)
    where.plot(*view.basemap.project(ends[0]), "o", color=RED)
    mesh = axes.pcolormesh(
        along, depths, image.T, cmap="viridis", vmin=np.nanpercentile(image, 2), rasterized=True
    )
    axes.plot(along, np.where(cells >= 0, moho[cells], np.nan), color="white", lw=1.2)
    title = "Shear velocity" + "; the white line is the Moho" * bool(np.isfinite(moho).any())
    axes.set(
        ylim=(depths[-1], 0),
        xlabel="Distance from the dot (km)",
        ylabel="Depth (km)",
        title=title,
        facecolor="0.88",
    )
    figure.colorbar(mesh, ax=axes, label="Vs (km/s)", pad=0.015, extend="min")
    return figure


def forward_figure(
    name: str,
    layers: Layers,
    periods_s: np.ndarray,
    curves: dict[tuple[str, str], np.ndarray],
    kernels: dict[str, np.ndarray],
) -> Figure:
    """`kernels` are (periods, layers) of phase velocity to Vs; a few periods are drawn."""
    figure = new_figure(12, 4.6)
    model, dispersion, *panels = figure.subplots(1, 4, width_ratios=(1, 1.8, 1, 1))
    figure.suptitle(name)
    deepest = 0.6 * periods_s[-1] * np.nanmax(curves["rayleigh", "phase"], initial=0.1)
    edges = np.append(layers.tops_km, max(2 * deepest, layers.tops_km[-1] + 1))
    shown = np.count_nonzero(layers.tops_km <= deepest)
    model.stairs(
        layers.vs_km_s[:shown],
        edges[: shown + 1],
        orientation="horizontal",
        baseline=None,
        color="k",
    )
    model.set(ylim=(deepest, 0), xlabel="Vs (km/s)", ylabel="Depth (km)", title="(a) Model")
    for (wave, kind), values in curves.items():
        dispersion.plot(
            periods_s, values, ".-", color=_COLOURS[wave, kind], label=f"{wave.capitalize()} {kind}"
        )
    period_axis(dispersion, periods_s[0] / 1.1, periods_s[-1] * 1.1)
    dispersion.set(ylabel="Velocity (km/s)", title="(b) Dispersion")
    dispersion.legend()
    for axes, letter, (wave, own) in zip(panels, "cd", kernels.items(), strict=True):
        _kernels(axes, own / np.diff(edges), edges, periods_s)
        axes.set(
            ylim=(deepest, 0),
            xlabel="dc/dVs, scaled to its peak",
            title=f"({letter}) {wave.capitalize()} kernels",
        )
    return figure


def _kernels(axes: Axes, kernels: np.ndarray, edges: np.ndarray, periods_s: np.ndarray) -> None:
    rows = np.unique(np.linspace(0, len(periods_s) - 1, 4).round().astype(int))
    for row, colour in zip(rows, (GREY, ORANGE, GREEN, BLUE), strict=False):
        values = np.nan_to_num(kernels[row])
        axes.stairs(
            values / (values.max() or 1),
            edges,
            orientation="horizontal",
            baseline=None,
            color=colour,
            label=f"{periods_s[row]:g} s",
        )
    axes.legend(loc="lower right")


def plan_profiles(study: Study, database: Database, choice: Choice) -> Drawings:
    query = "SELECT site FROM depth_sites WHERE coalesce(site = ?, cell IS NULL) ORDER BY 1"
    if not (sites := database.sql(query, params=[choice.site]).fetchall()):
        raise nothing_to_draw("such site", "depth")
    return {f"profile_{site}": partial(profile_figure, database, site) for (site,) in sites}


def plan_slices(study: Study, database: Database, choice: Choice) -> Drawings:
    _require_cells(database)
    return {"slices": partial(slices_figure, database, choice)}


def plan_cross_section(study: Study, database: Database, choice: Choice) -> Drawings:
    _require_cells(database)
    return {"cross-section": partial(cross_section, database, choice)}


def _require_cells(database: Database) -> None:
    if not has_cells(database):
        raise nothing_to_draw("profile of cells (depth.sites)", "depth")
