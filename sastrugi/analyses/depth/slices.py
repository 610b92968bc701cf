"""Maps of the 3-D model at chosen depths, and of its checkerboard."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sastrugi.analyses.depth.volume import Volume, base_view, require_cells
from sastrugi.drawing.canvas import Choice, Database, Drawings, columns, nothing_to_draw
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError
from sastrugi.steps.invert.figures import SCALE_PERCENTILE
from sastrugi.steps.invert.map_view import LEAST_SCALE_SHARE

# The default slices are among the depths with at least this share of the most resolved cells ...
_WELL_RESOLVED_SHARE = 0.6
# ... and lie at these shares of the way down through those.
_SLICE_SHARES = (0.12, 0.4, 0.8)
# The scale of Vsh / Vsv spans at least this many per cent either way.
_LEAST_ANISOTROPY_PERCENT = 2


def slices_figure(database: Database, choice: Choice) -> Figure:
    """Vs at `choice.depth_km` or at three resolved depths, any anisotropy, and the Moho."""
    volume = Volume.read(database)
    levels = _slice_levels(volume, choice.depth_km)
    count = len(levels) * (1 + volume.has_vsh) + volume.has_moho
    across = 2 if count == 4 else min(3, count)
    figure, panels = volume.view.panels(count, across, "Shear velocity; grey is not resolved")
    for axes, level in zip(panels, levels, strict=False):
        _paint_velocity(axes, volume, level)
    if volume.has_vsh:
        for axes, level in zip(panels[len(levels) :], levels, strict=False):
            _paint_anisotropy(axes, volume, level)
    if volume.has_moho:
        _paint_moho(panels[-1], volume)
    return figure


def _paint_velocity(axes: Axes, volume: Volume, level: int) -> None:
    title, label = f"{'Vsv' if volume.has_vsh else 'Vs'} at {volume.depths_km[level]:g} km", "km/s"
    is_seen = volume.resolved[:, level]
    if is_seen.any():
        label += f"; sigma about {np.median(volume.sigma_km_s[is_seen, level]):.2g}"
        velocities = volume.vs_km_s[is_seen, level]
    else:
        title += ": the data do not resolve this depth"
        velocities = volume.vs_km_s[:, level]
    mean = np.nanmean(velocities)
    half = np.nanpercentile(np.abs(velocities - mean), SCALE_PERCENTILE)
    half = max(half, LEAST_SCALE_SHARE * mean)
    values, scale = volume.seen_km_s[:, level], Normalize(mean - half, mean + half)
    volume.view.paint(axes, values, title, label, fade=False, cmap="RdBu", norm=scale)


def _paint_moho(axes: Axes, volume: Volume) -> None:
    """Its scale is no narrower than its error."""
    low_km, high_km = np.nanmin(volume.moho_km), np.nanmax(volume.moho_km)
    sigma_km = np.nanmedian(volume.moho_sigma_km)
    margin_km = max(0, sigma_km - (high_km - low_km) / 2)
    label, scale = (
        f"Depth (km); sigma about {sigma_km:.2g}",
        Normalize(low_km - margin_km, high_km + margin_km),
    )
    volume.view.paint(axes, volume.moho_km, "Moho", label, False, cmap="viridis_r", norm=scale)


def _paint_anisotropy(axes: Axes, volume: Volume, level: int) -> None:
    percent = 100 * (volume.vsh_km_s[:, level] / volume.seen_km_s[:, level] - 1)
    percent[~volume.vsh_resolved[:, level]] = np.nan
    half = np.nanmax(np.abs(percent), initial=_LEAST_ANISOTROPY_PERCENT)
    title, scale = f"Radial anisotropy at {volume.depths_km[level]:g} km", Normalize(-half, half)
    volume.view.paint(axes, percent, title, "Vsh / Vsv - 1 (%)", False, cmap="PuOr_r", norm=scale)


def _slice_levels(volume: Volume, chosen_km: float | None) -> list[int]:
    """The indices of the slices' depths."""
    if chosen_km is None:
        counts = volume.resolved.sum(axis=0)
        good = np.flatnonzero(counts >= _WELL_RESOLVED_SHARE * counts.max())
        return sorted({int(good[int(share * len(good))]) for share in _SLICE_SHARES})
    if not 0 <= chosen_km <= volume.depths_km[-1]:
        raise UsageError(f"the profiles reach from 0 to {volume.depths_km[-1]:g} km.")
    return [int(np.abs(volume.depths_km - chosen_km).argmin())]


def checkerboard_figure(database: Database) -> Figure:
    """Each layer of the 3-D checkerboard as it is recovered, after the pattern of the first."""
    view = base_view(database)
    rows = columns(database, "FROM direct_checkerboard ORDER BY depth_km, cell")
    depths_km = np.unique(rows["depth_km"])
    maps = [(rows["input"][: len(view.grid)], "The top layer; each next one is its opposite")]
    for depth_km in depths_km:
        maps.append(
            (
                rows["recovered"][rows["depth_km"] == depth_km],
                f"Recovered at {float(f'{depth_km:.2g}'):g} km",
            )
        )
    figure, panels = view.panels(len(maps), 3, "3-D checkerboard")
    for axes, (values, title) in zip(panels, maps, strict=True):
        view.paint(axes, values, title, "Share of input", False, cmap="RdBu", norm=Normalize(-1, 1))
    return figure


def plan_slices(study: Study, database: Database, choice: Choice) -> Drawings:
    """The file of `sastrugi plot slices`."""
    require_cells(database)
    return {"slices": partial(slices_figure, database, choice)}


def plan_checkerboard(study: Study, database: Database, choice: Choice) -> Drawings:
    """The file of `sastrugi plot depth-checkerboard`."""
    if not study.count("direct_checkerboard"):
        raise nothing_to_draw("3-D model of the method direct", "depth")
    return {"depth-checkerboard": partial(checkerboard_figure, database)}
