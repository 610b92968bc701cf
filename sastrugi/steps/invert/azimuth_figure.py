"""The figure of one cell's velocity against azimuth."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.drawing.canvas import (
    BLUE,
    GREY,
    RED,
    Choice,
    Database,
    Drawings,
    columns,
    new_figure,
)
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.inversion.grid.cubed_sphere import CubedSphere
from sastrugi.steps.invert.figures import chosen_maps
from sastrugi.steps.invert.map_key import OF_MAP, MapKey
from sastrugi.steps.invert.map_view import LEAST_SCALE_SHARE, MapView

_BINS = f"""
    FROM azimuth_bins
    {OF_MAP} AND cell = ?
    ORDER BY azimuth_deg
"""
# Cells that are significant come first, then those with most directions. Among these, the one
# whose amplitude is nearest the median stands for the map better than the strongest would.
_TYPICAL_CELL = f"""
    SELECT cell
    FROM maps
    JOIN (
        SELECT cell, count(sigma_km_s) AS directions
        FROM azimuth_bins
        {OF_MAP}
        GROUP BY cell
    ) USING (cell)
    {OF_MAP}
    ORDER BY
        anisotropy_significant DESC,
        directions DESC,
        abs(
            anisotropy_percent
            - median(anisotropy_percent) OVER (PARTITION BY anisotropy_significant)
        ),
        cell
    LIMIT 1
"""


def plan_azimuth(study: Study, database: Database, choice: Choice) -> Drawings:
    """The files of `sastrugi plot azimuth`: one for each chosen map that has bins in the cell."""
    keys = [key for key in chosen_maps(database, choice) if _is_anisotropic(database, key)]
    if not keys:
        raise SastrugiError(
            "the maps were made without anisotropy, so they have no velocities by azimuth.\n"
            "Set invert.anisotropy = true, and run `sastrugi invert`."
        )
    drawings: Drawings = {}
    for key in keys:
        cell = _cell_at(database, key, choice.at) if choice.at else typical_cell(database, key)
        if cell is not None:
            stem = key.file_stem("azimuth") + ("_{:g}_{:g}".format(*choice.at) if choice.at else "")
            drawings[stem] = partial(azimuth_figure, database, key, cell)
    if drawings:
        return drawings
    if choice.at is None:
        raise SastrugiError("no cell has velocities by azimuth: the maps resolve too little.")
    latitude, longitude = choice.at
    raise UsageError(
        f"the cell at latitude {latitude:g}, longitude {longitude:g} has no velocities by azimuth: "
        "it is outside the maps, not resolved, or crossed by too few rays.\n"
        "Choose a place that `sastrugi plot map` shows unfaded, or leave out --at."
    )


def typical_cell(database: Database, key: MapKey) -> int | None:
    """A well-sampled cell with the map's usual anisotropy; None if no cell has bins."""
    rows = database.sql(_TYPICAL_CELL, params=[*key, *key]).fetchall()
    return rows[0][0] if rows else None


def _is_anisotropic(database: Database, key: MapKey) -> bool:
    query = f"FROM maps {OF_MAP} AND anisotropy_percent IS NOT NULL LIMIT 1"
    return bool(database.sql(query, params=list(key)).fetchall())


def _cell_at(database: Database, key: MapKey, place: tuple[float, float]) -> int | None:
    """The cell that holds a latitude and longitude; None if it has no bins."""
    query = f"SELECT cell_km, face_latitude, face_longitude FROM models {OF_MAP}"
    [layout] = database.sql(query, params=list(key)).fetchall()
    [cell] = CubedSphere.with_cells(*layout).locate(unit_vectors(*place)[None]).tolist()
    return cell if database.sql(_BINS, params=[*key, cell]).fetchall() else None


def azimuth_figure(database: Database, key: MapKey, cell: int) -> Figure:
    """Where the cell lies, and its velocities by azimuth with the map's 2-psi curve."""
    view = MapView.read(database, key)
    [position] = view.grid.positions_of(np.array([cell]))
    row = {name: values[position] for name, values in view.cells.items()}
    figure = new_figure(11, 4.8)
    figure.suptitle(f"{view.title}, by azimuth", fontsize=12)
    view.credit_coasts(figure)
    overview, pattern = figure.subplots(1, 2, width_ratios=(1, 1.6))
    title = "(a) Latitude {latitude:.5g}, longitude {longitude:.5g}".format(**row)
    velocities, scale = view.cells["velocity_km_s"], view.velocity_scale()
    view.paint(overview, velocities, title, "Velocity (km/s)", cmap="RdBu", norm=scale)
    view.draw_fast_axes(overview)
    place = view.basemap.project(view.grid.centres[position])
    overview.plot(*place, "o", ms=9, mfc="yellow", mec="black", zorder=8)
    _draw_bins(pattern, columns(database, _BINS, *key, cell), view.is_eikonal)
    # A ray is the same from either end; a wavefront is not.
    _draw_fit(pattern, row, 360 if view.is_eikonal else 180)
    pattern.set_title(_fit_in_words(row))
    legend = pattern.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)
    legend.set_in_layout(False)  # it lies in the room of the map's colour bar
    return figure


def _draw_bins(axes: Axes, bins: dict[str, np.ndarray], is_eikonal: bool) -> None:
    azimuths_deg, velocities = bins["azimuth_deg"], bins["velocity_km_s"]
    has_error = np.isfinite(bins["sigma_km_s"])
    mean_of = "Mean of the sources" if is_eikonal else "The fit with its rays' mean residual"
    axes.errorbar(
        azimuths_deg[has_error],
        velocities[has_error],
        bins["sigma_km_s"][has_error],
        fmt="o",
        color=BLUE,
        ms=4,
        capsize=2,
        label=f"{mean_of}, ± its error",
    )
    if not has_error.all():
        lone = azimuths_deg[~has_error], velocities[~has_error]
        axes.plot(*lone, "o", color=BLUE, mfc="white", ms=4, label="One source: error unknown")


def _draw_fit(axes: Axes, row: dict[str, Any], last_deg: int) -> None:
    azimuths_deg, mean_km_s = np.arange(last_deg + 1), row["velocity_km_s"]
    wave = np.cos(2 * np.radians(azimuths_deg - row["fast_azimuth_deg"]))
    curve_km_s = mean_km_s * (1 + row["anisotropy_percent"] / 100 * wave)
    axes.plot(azimuths_deg, curve_km_s, color=RED, label="The map: c (1 + A cos 2(azimuth - fast))")
    axes.axhline(mean_km_s, color=GREY, ls="--", lw=0.8, label=f"c = {mean_km_s:.4g} km/s")
    # A pattern of next to no size must not fill the panel.
    low, high = axes.get_ylim()
    least = LEAST_SCALE_SHARE * mean_km_s
    axes.set(
        xlim=(0, last_deg),
        ylim=(min(low, mean_km_s - least), max(high, mean_km_s + least)),
        xticks=np.linspace(0, last_deg, 9 if last_deg > 180 else 7),
        xlabel="Azimuth of travel (degrees clockwise from north)",
        ylabel="Velocity (km/s)",
    )


def _fit_in_words(row: dict[str, Any]) -> str:
    text = (
        "(b) A = {anisotropy_percent:.2f} ± {anisotropy_sigma_percent:.2f} %, "
        "fast axis {fast_azimuth_deg:.0f} ± {fast_azimuth_sigma_deg:.2g}°"
    ).format(**row)
    if not row["anisotropy_significant"]:
        text += ": not significant"
    text += f"\nLeak from the isotropic map {row['anisotropy_leak_percent']:.2f} %"
    if np.isfinite(row["one_psi_percent"]):
        text += f", 1-psi term {row['one_psi_percent']:.2f} %"
    return text
