"""Figures of depth: a site's ensemble and fit, and slices and a section through the cells."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sastrugi.analyses.depth.volume import Volume, has_cells
from sastrugi.compute.earth.geodesy import (
    EARTH_RADIUS_KM,
    angle_between,
    great_circle,
    unit_vectors,
)
from sastrugi.drawing.canvas import (
    BLUE,
    GREEN,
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
from sastrugi.steps.invert.figures import SCALE_PERCENTILE
from sastrugi.steps.invert.map_view import NO_DATA_GREY, MapView

CURVE_COLOURS = {
    ("rayleigh", "group"): RED,
    ("rayleigh", "phase"): BLUE,
    ("love", "group"): ORANGE,
    ("love", "phase"): GREEN,
}
# More posterior models than this would merge into one grey band.
_MOST_DRAWN_MODELS = 150
# The velocity axis holds this many sigmas around the mean, and so nearly all of those models.
_SHOWN_SIGMAS = 3
# The default slices, as shares of the profiles' depth. With the default layers they lie near 12, 37
# and 75 km: in the crust, about the Moho, and in the mantle.
_SLICE_SHARES = (0.08, 0.25, 0.5)
# A slice's scale spans at least this either way, so that a uniform slice looks uniform.
_LEAST_SCALE_KM_S = 0.01
# Points along a section: enough for several in each cell of an automatic grid.
_SECTION_POINTS = 600
# The default section ends at the cell whose angle from its start has the cosine nearest to this.
# That is the furthest one, but well short of the antipode, to which no single great circle leads.
_SECTION_COSINE = -0.9
# A section's scale starts at this percentile, so that a thin slow top does not take up its colours.
_SECTION_LOW_PERCENTILE = 2


def depth_stairs(axes: Axes, values: np.ndarray, edges_km: np.ndarray, **style: Any) -> None:
    """Draw one value per layer against depth."""
    axes.stairs(values, edges_km, orientation="horizontal", baseline=None, **style)


def padded_period_axis(axes: Axes, periods_s: np.ndarray) -> None:
    """A period axis with a margin around the ascending periods."""
    period_axis(axes, periods_s[0] / 1.1, periods_s[-1] * 1.1)


def profile_figure(database: Database, site: str) -> Figure:
    """A site's ensemble of profiles, and the fit of the best one."""
    query = """
        SELECT status, misfit, moho_km, moho_sigma_km
        FROM depth_sites
        WHERE site = ?
    """
    [(status, misfit, moho_km, moho_sigma_km)] = database.sql(query, params=[site]).fetchall()
    figure = new_figure(9, 5)
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    figure.suptitle(site if status == "ok" else f"{site}: {status}")
    profile = columns(database, "FROM profiles WHERE site = ? ORDER BY depth_km", site)
    if len(profile["depth_km"]):
        _draw_posterior_models(left, database, site)
        _draw_profile(left, profile)
    title = "(a) Ensemble"
    if moho_km:
        title += f"; Moho at {moho_km:.1f} ± {moho_sigma_km:.1f} km"
    left.set(xlabel="Vs (km/s)", ylabel="Depth (km)", title=title)
    if misfit is not None:
        fits = columns(database, "FROM depth_fits WHERE site = ? ORDER BY period_s", site)
        _draw_fits(right, fits, misfit)
    return figure


def _draw_posterior_models(axes: Axes, database: Database, site: str) -> None:
    # The order of the hash shuffles the models, so that the first ones are a fair sample.
    query = f"""
        FROM depth_models
        WHERE site = ? AND stage = 'posterior'
        ORDER BY hash(vs_km_s)
        LIMIT {_MOST_DRAWN_MODELS}
    """
    models = columns(database, query, site)
    for thickness_km, vs_km_s in zip(models["thickness_km"], models["vs_km_s"], strict=True):
        edges_km = np.append(0, np.cumsum(thickness_km))
        depth_stairs(axes, vs_km_s, edges_km, color="0.6", lw=0.3, alpha=0.4)


def _draw_profile(axes: Axes, profile: dict[str, np.ndarray]) -> None:
    depths_km, mean, sigma = profile["depth_km"], profile["vs_km_s"], profile["sigma_km_s"]
    axes.fill_betweenx(depths_km, mean - sigma, mean + sigma, color=BLUE, alpha=0.3, lw=0, zorder=2)
    axes.plot(mean, depths_km, color=BLUE, label="Mean and spread")
    axes.plot(profile["best_vs_km_s"], depths_km, color=RED, lw=0.9, label="Best model")
    margin = _SHOWN_SIGMAS * sigma
    axes.set(ylim=(depths_km[-1], 0), xlim=((mean - margin).min(), (mean + margin).max()))
    axes.legend(loc="lower left")


def _draw_fits(axes: Axes, fits: dict[str, np.ndarray], misfit: float) -> None:
    for (wave, kind), colour in CURVE_COLOURS.items():
        rows = (fits["wave"] == wave) & (fits["kind"] == kind)
        if rows.any():
            axes.errorbar(
                fits["period_s"][rows],
                fits["velocity_km_s"][rows],
                fits["sigma_km_s"][rows],
                fmt="o",
                ms=3,
                lw=0.8,
                color=colour,
                label=f"{wave.capitalize()} {kind}",
            )
            axes.plot(fits["period_s"][rows], fits["predicted_km_s"][rows], color=colour, lw=1)
    padded_period_axis(axes, fits["period_s"])
    axes.set(ylabel="Velocity (km/s)", title=f"(b) Data and best model, {misfit:.2f} sigma apart")
    axes.legend()


def slices_figure(database: Database, choice: Choice) -> Figure:
    """Maps of Vs at `choice.depth_km`, or else at three depths, and a map of the Moho."""
    volume = Volume.read(database)
    levels = _slice_levels(volume.depths_km, choice.depth_km)
    count = len(levels) + 1 if volume.has_moho else len(levels)
    figure, panels = volume.view.panels(count, min(2, count), "Shear velocity")
    for axes, level in zip(panels, levels, strict=False):
        vs_km_s = volume.vs_km_s[:, level]
        mean = np.nanmean(vs_km_s)
        half = max(np.nanpercentile(np.abs(vs_km_s - mean), SCALE_PERCENTILE), _LEAST_SCALE_KM_S)
        title, scale = f"Vs at {volume.depths_km[level]:g} km", Normalize(mean - half, mean + half)
        volume.view.paint(axes, vs_km_s, title, "Vs (km/s)", fade=False, cmap="RdBu", norm=scale)
    if volume.has_moho:
        volume.view.paint(
            panels[-1], volume.moho_km, "Moho", "Depth (km)", fade=False, cmap="viridis_r"
        )
    return figure


def _slice_levels(depths_km: np.ndarray, chosen_km: float | None) -> list[int]:
    """The indices of the depths that lie nearest to the slices."""
    deepest_km = depths_km[-1]
    if chosen_km is None:
        wanted_km = [deepest_km * share for share in _SLICE_SHARES]
    elif 0 <= chosen_km <= deepest_km:
        wanted_km = [chosen_km]
    else:
        raise UsageError(f"the profiles reach from 0 to {deepest_km:g} km.")
    return [int(np.abs(depths_km - depth_km).argmin()) for depth_km in wanted_km]


def cross_section(database: Database, choice: Choice) -> Figure:
    """Vs along `choice.line`, or else between the two resolved cells that are furthest apart."""
    volume = Volume.read(database)
    grid, ends = volume.view.grid, _section_ends(volume, choice)
    start, end = ends
    cells = grid.positions_of(grid.sphere.locate(great_circle(start, end, _SECTION_POINTS)))
    if np.isnan(volume.vs_km_s[cells[cells >= 0]]).all():
        raise UsageError("that line crosses no cell with a profile.")
    figure = new_figure(11, 3.8)
    overview, section = figure.subplots(1, 2, width_ratios=(1, 2.6))
    _draw_line(overview, volume.view, ends)
    _draw_section(section, volume, cells, float(angle_between(start, end) * EARTH_RADIUS_KM))
    return figure


def _section_ends(volume: Volume, choice: Choice) -> np.ndarray:
    """(2, 3) unit vectors."""
    if choice.line is not None:
        start_latitude, start_longitude, end_latitude, end_longitude = choice.line
        return unit_vectors([start_latitude, end_latitude], [start_longitude, end_longitude])
    resolved = volume.view.grid.centres[np.isfinite(volume.vs_km_s[:, 0])]
    outermost = resolved[np.argmin(resolved @ resolved.mean(axis=0))]
    opposite = resolved[np.argmin(np.abs(resolved @ outermost - _SECTION_COSINE))]
    return np.array([outermost, opposite])


def _draw_line(axes: Axes, view: MapView, ends: np.ndarray) -> None:
    """Where the section runs, with a dot at its start."""
    view.basemap.decorate(axes)
    view.basemap.stations(axes, view.stations)
    view.basemap.paths(axes, ends[None], colors=RED, linewidths=2)
    axes.plot(*view.basemap.project(ends[0]), "o", color=RED)


def _draw_section(axes: Axes, volume: Volume, cells: np.ndarray, length_km: float) -> None:
    """`cells` are the positions in the grid of even points along the line, or -1 outside it."""
    along_km = np.linspace(0, length_km, len(cells))
    vs_km_s = np.where(cells[:, None] >= 0, volume.vs_km_s[cells], np.nan)
    slowest = np.nanpercentile(vs_km_s, _SECTION_LOW_PERCENTILE)
    mesh = axes.pcolormesh(
        along_km, volume.depths_km, vs_km_s.T, cmap="viridis", vmin=slowest, rasterized=True
    )
    axes.plot(along_km, np.where(cells >= 0, volume.moho_km[cells], np.nan), color="white", lw=1.2)
    title = "Shear velocity"
    if volume.has_moho:
        title += "; the white line is the Moho"
    axes.set(
        ylim=(volume.depths_km[-1], 0),
        xlabel="Distance from the dot (km)",
        ylabel="Depth (km)",
        title=title,
        facecolor=NO_DATA_GREY,
    )
    axes.figure.colorbar(mesh, ax=axes, label="Vs (km/s)", pad=0.015, extend="min")


def plan_profiles(study: Study, database: Database, choice: Choice) -> Drawings:
    """The files of `sastrugi plot profile`: the chosen site, or else every named one."""
    query = """
        SELECT site
        FROM depth_sites
        WHERE coalesce(site = ?, cell IS NULL)
        ORDER BY site
    """
    sites = [site for (site,) in database.sql(query, params=[choice.site]).fetchall()]
    if not sites:
        raise nothing_to_draw("such site", "depth")
    return {f"profile_{site}": partial(profile_figure, database, site) for site in sites}


def plan_slices(study: Study, database: Database, choice: Choice) -> Drawings:
    """The file of `sastrugi plot slices`."""
    _require_cells(database)
    return {"slices": partial(slices_figure, database, choice)}


def plan_cross_section(study: Study, database: Database, choice: Choice) -> Drawings:
    """The file of `sastrugi plot cross-section`."""
    _require_cells(database)
    return {"cross-section": partial(cross_section, database, choice)}


def _require_cells(database: Database) -> None:
    if not has_cells(database):
        raise nothing_to_draw("profile of cells (depth.sites)", "depth")
