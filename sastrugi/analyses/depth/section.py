"""A vertical section through the 3-D model, along a great circle."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sastrugi.analyses.depth.volume import Volume, require_cells
from sastrugi.compute.earth.geodesy import (
    EARTH_RADIUS_KM,
    angle_between,
    great_circle,
    unit_vectors,
)
from sastrugi.drawing.canvas import RED, Choice, Database, Drawings, new_figure
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError
from sastrugi.steps.invert.map_view import NO_DATA_GREY, MapView

# Points along a section: enough for several in each cell of an automatic grid.
_POINTS = 600
# The default section ends at the cell whose angle from its start has the cosine nearest to this.
# That is the furthest one, but well short of the antipode, to which no single great circle leads.
_END_COSINE = -0.9
# Its ends are among the cells that are resolved at this share of as many depths as the best.
_WELL_RESOLVED_SHARE = 0.5
# The scale starts at this percentile, so that a thin slow top does not take up its colours.
_LOW_PERCENTILE = 2
# The axis ends this many times as deep as the deepest resolved node.
_DEPTH_MARGIN = 1.1
_ICE_COLOUR, _WATER_COLOUR = "white", "lightskyblue"


def cross_section(database: Database, choice: Choice) -> Figure:
    """Vs along `choice.line`, or else between the two resolved cells that are furthest apart."""
    volume = Volume.read(database)
    ends = _ends(volume, choice)
    if np.isnan(_along(volume, ends, volume.vs_km_s)).all():
        raise UsageError("that line crosses no cell with a profile.")
    figure = new_figure(11, 3.8)
    overview, section = figure.subplots(1, 2, width_ratios=(1, 2.6))
    _draw_line(overview, volume.view, ends)
    draw_section(section, volume, ends)
    return figure


def draw_section(
    axes: Axes, volume: Volume, ends: np.ndarray, scale: Normalize | None = None
) -> None:
    """Between (2, 3) unit vectors, with its colour bar. What is not resolved stays grey."""
    along_km = np.linspace(0, angle_between(ends[0], ends[1]) * EARTH_RADIUS_KM, _POINTS)
    vs_km_s, bottom_km = _along(volume, ends, volume.seen_km_s), volume.depths_km[-1]
    if (is_seen := np.isfinite(vs_km_s).any(axis=0)).any():
        bottom_km = min(bottom_km, _DEPTH_MARGIN * volume.depths_km[is_seen].max())
        scale = scale or Normalize(*np.nanpercentile(vs_km_s, [_LOW_PERCENTILE, 100]))
    mesh = axes.pcolormesh(
        along_km, volume.depths_km, vs_km_s.T, cmap="viridis", norm=scale, rasterized=True
    )
    ice_km, water_km = (
        np.nan_to_num(_along(volume, ends, one)) for one in (volume.ice_km, volume.water_km)
    )
    axes.fill_between(along_km, ice_km + water_km, color=_WATER_COLOUR, lw=0)
    axes.fill_between(along_km, ice_km, color=_ICE_COLOUR, lw=0)
    axes.plot(along_km, _along(volume, ends, volume.moho_km), color="black", lw=1.2)
    title = "Shear velocity; grey is not resolved"
    if volume.has_moho:
        title += ", and the black line is the Moho"
    axes.set(
        ylim=(bottom_km, 0),
        xlabel="Distance from the dot (km)",
        ylabel="Depth (km)",
        title=title,
        facecolor=NO_DATA_GREY,
    )
    axes.figure.colorbar(mesh, ax=axes, label="Vs (km/s)", pad=0.015, extend="min")


def _along(volume: Volume, ends: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The (cells, ...) values at even points of the line, and NaN outside the grid."""
    grid = volume.view.grid
    cells = grid.positions_of(grid.sphere.locate(great_circle(ends[0], ends[1], _POINTS)))
    found = values[cells]
    found[cells < 0] = np.nan
    return np.asarray(found)


def _ends(volume: Volume, choice: Choice) -> np.ndarray:
    """(2, 3) unit vectors."""
    if choice.line is not None:
        start_latitude, start_longitude, end_latitude, end_longitude = choice.line
        return unit_vectors([start_latitude, end_latitude], [start_longitude, end_longitude])
    counts = volume.resolved.sum(axis=1)
    is_good = np.isfinite(volume.vs_km_s[:, 0]) & (counts >= _WELL_RESOLVED_SHARE * counts.max())
    if is_good.sum() < 2:
        is_good = np.isfinite(volume.vs_km_s[:, 0])
    centres = volume.view.grid.centres[is_good]
    outermost = centres[np.argmin(centres @ centres.mean(axis=0))]
    opposite = centres[np.argmin(np.abs(centres @ outermost - _END_COSINE))]
    return np.array([outermost, opposite])


def _draw_line(axes: Axes, view: MapView, ends: np.ndarray) -> None:
    """Where the section runs, with a dot at its start."""
    view.basemap.decorate(axes)
    view.basemap.stations(axes, view.stations)
    view.basemap.paths(axes, ends[None], colors=RED, linewidths=2)
    axes.plot(*view.basemap.project(ends[0]), "o", color=RED)


def plan_cross_section(study: Study, database: Database, choice: Choice) -> Drawings:
    """The file of `sastrugi plot cross-section`."""
    require_cells(database)
    return {"cross-section": partial(cross_section, database, choice)}
