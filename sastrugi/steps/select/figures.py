"""Figures of dispersion: one pair's FTAN diagram, and the histogram of all measurements."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sastrugi.compute.correlation.stacking import one_side
from sastrugi.compute.dispersion.ftan import Ftan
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
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.sql import with_key
from sastrugi.steps.measure.analysis import make_ftan
from sastrugi.steps.measure.settings import MeasureSettings, reported_periods_s
from sastrugi.steps.select.settings import SelectSettings
from sastrugi.steps.stack.lookup import OF_PAIR, choose_stack

# Keeps the scaling finite for a filter that passes nothing.
_TINY = 1e-300
# Colours are blended between so many rows. More would take longer to draw, and look the same.
_DIAGRAM_VELOCITIES = 200

_STACK = f"""
    SELECT distance_km, lag_start_s, delta_s, samples
    FROM stored.stack_of_pair
    {OF_PAIR} AND epoch = 'all'
"""
# Those of the stack that is drawn. An imported table's rows have another method.
_PICKS = with_key(f"""
    SELECT measured.*, rays.period_s IS NOT NULL AS kept
    FROM (FROM measurements {OF_PAIR} AND epoch = 'all') AS measured
    SEMI JOIN stored.stack_of_pair AS drawn
        ON (drawn.station_a, drawn.station_b, drawn.components, drawn.epoch)
            = (measured.station_a, measured.station_b, measured.components, measured.epoch)
        AND drawn.source IS NOT DISTINCT FROM measured.source
    LEFT JOIN (FROM rays {OF_PAIR}) AS rays ON {{same_key(measured, rays)}}
    ORDER BY measured.period_s
""")
_HISTOGRAMS = """
    SELECT DISTINCT wave, kind
    FROM histogram
    WHERE coalesce(wave = ?, true) AND coalesce(kind = ?, true)
    ORDER BY ALL
"""
_BINS = """
    SELECT bins.period_s, bins.velocity_km_s, width_km_s, count, count(rays.period_s) AS rays
    FROM histogram AS bins
    LEFT JOIN rays
        ON (rays.wave, rays.kind, rays.period_s) = (bins.wave, bins.kind, bins.period_s)
        AND rays.velocity_km_s >= bins.velocity_km_s - width_km_s / 2
        AND rays.velocity_km_s < bins.velocity_km_s + width_km_s / 2
    WHERE bins.wave = ? AND bins.kind = ? AND count > 0
    GROUP BY ALL
"""
_REGION_CURVES = """
    FROM region_curves
    WHERE wave = ? AND kind = ?
    ORDER BY ALL
"""


class _Series(NamedTuple):
    """How the measurements of one kind and method are drawn."""

    kind: str
    method: str
    label: str
    marker: str
    size: int
    colour: str


# From the bottom layer to the top. The triangles are larger, so that they show behind the squares.
_SERIES = (
    _Series("phase", "zero-crossing", "Phase, zero crossings", marker="^", size=7, colour=ORANGE),
    _Series("phase", "ftan", "Phase", marker="s", size=4, colour="black"),
    _Series("group", "ftan", "Group", marker="o", size=4, colour=RED),
)


def plan_ftan(study: Study, database: Database, choice: Choice) -> Drawings:
    """The file of `sastrugi plot ftan`."""
    stem = "_".join(("ftan", *choose_stack(database, choice)))
    return {stem: partial(ftan_diagram, database, study.settings, choice)}


def plan_histograms(study: Study, database: Database, choice: Choice) -> Drawings:
    """The files of `sastrugi plot histogram`: one for each wave and kind."""
    keys = database.sql(_HISTOGRAMS, params=[choice.wave, choice.kind]).fetchall()
    if not keys and not choice.overview:
        raise nothing_to_draw("such histogram", "select")
    return {
        f"histogram_{wave}_{kind}": partial(histogram_figure, database, wave, kind)
        for wave, kind in keys
    }


def ftan_diagram(database: Database, settings: Settings, choice: Choice) -> Figure:
    """One pair's measurements on its frequency-time diagram, with their SNR below."""
    station_a, station_b, components = pair = choose_stack(database, choice)
    [(distance_km, lag_start_s, delta_s, samples)] = database.sql(_STACK, params=pair).fetchall()
    zero = round(-lag_start_s / delta_s)
    signal = one_side(np.array(samples), zero, settings[MeasureSettings].side)
    ftan = make_ftan(
        np.array([len(signal)]), np.array([delta_s]), np.array([distance_km]), settings
    )
    if not ftan.windows.are_possible.all():
        raise nothing_to_draw(f"arrival between {station_a} and {station_b}", "stack")
    figure = new_figure(7, 6.2)
    axes, below = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    window_km_s = settings[MeasureSettings].velocity_window_km_s
    _draw_envelopes(figure, axes, ftan, signal, window_km_s)
    picks = columns(database, _PICKS, *pair, *pair)
    _draw_picks(axes, picks)
    axes.set(
        ylim=window_km_s,
        ylabel="Velocity (km/s)",
        title=f"{station_a} to {station_b}, {components}, {distance_km:.4g} km",
    )
    group = picks["kind"] == "group"
    below.plot(picks["period_s"][group], picks["snr"][group], "o-", color=BLUE, ms=3)
    below.axhline(settings[SelectSettings].min_snr, color=GREY, ls="--", lw=0.8)
    below.set(ylabel="SNR", ylim=(0, None))
    periods_s = reported_periods_s(settings)
    period_axis(below, periods_s[0] / 1.1, periods_s[-1] * 1.1)
    return figure


def histogram_figure(database: Database, wave: str, kind: str) -> Figure:
    """All measurements and the rays, in the bins of the histogram cut, with the regions' curves."""
    bins = columns(database, _BINS, wave, kind)
    figure = new_figure(9.5, 4.4)
    before, after = panels = figure.subplots(1, 2, sharey=True)
    _draw_bins(before, bins, bins["count"])
    before.set_title(f"(a) All {bins['count'].sum():,} measurements")
    mesh = _draw_bins(after, bins, bins["rays"])
    after.set_title(f"(b) The {bins['rays'].sum():,} that pass every cut")
    bar = figure.colorbar(
        mesh,
        ax=panels,
        label="Measurements in the bin",
        pad=0.015,
        format="{x:g}",
        ticks=ticker.LogLocator(subs=(1, 2, 5)),
    )
    bar.ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    _draw_region_curves(after, columns(database, _REGION_CURVES, wave, kind))
    before.set_ylabel(f"{wave.capitalize()} {kind} velocity (km/s)")
    return figure


def _draw_envelopes(
    figure: Figure, axes: Axes, ftan: Ftan, signal: np.ndarray, window_km_s: tuple[float, float]
) -> None:
    velocities = np.linspace(*window_km_s, _DIAGRAM_VELOCITIES)
    times_s, envelopes = ftan.diagram(signal)
    image = np.array([np.interp(ftan.distances_km / velocities, times_s, row) for row in envelopes])
    mesh = axes.pcolormesh(
        ftan.periods_s,
        velocities,
        (image / (image.max(axis=1, keepdims=True) + _TINY)).T,
        cmap="Blues",
        vmin=0,
        vmax=1.25,
        shading="gouraud",
        rasterized=True,
    )
    figure.colorbar(
        mesh,
        ax=axes,
        label="Envelope, scaled at each period",
        boundaries=np.linspace(0, 1, 101),
        ticks=np.linspace(0, 1, 6),
        pad=0.02,
    )


def _draw_picks(axes: Axes, picks: dict[str, np.ndarray]) -> None:
    """Filled markers for the measurements that are kept, and open ones for those that are cut."""
    for series in _SERIES:
        in_series = (picks["kind"] == series.kind) & (picks["method"] == series.method)
        for kept in (True, False):
            rows = in_series & (picks["kept"] == kept)
            if rows.any():
                axes.errorbar(
                    picks["period_s"][rows],
                    picks["velocity_km_s"][rows],
                    picks["sigma_km_s"][rows],
                    fmt=series.marker,
                    ms=series.size,
                    lw=0.8,
                    color=series.colour,
                    mfc=series.colour if kept else "white",
                    label=series.label if kept else None,
                )
    axes.plot([], [], "o", color=GREY, mfc="white", ms=4, label="Cut")
    axes.legend(loc="lower right")


def _draw_bins(axes: Axes, bins: dict[str, np.ndarray], counts: np.ndarray) -> QuadMesh:
    """Colour `bins` by `counts`, on the scale of their counts before any cut."""
    periods_s, column = np.unique(bins["period_s"], return_inverse=True)
    width, lowest = bins["width_km_s"][0], bins["velocity_km_s"].min()
    row = np.round((bins["velocity_km_s"] - lowest) / width).astype(int)
    image = np.full((row.max() + 1, len(periods_s)), np.nan)
    image[row, column] = np.where(counts > 0, counts, np.nan)
    middles_s = np.sqrt(periods_s[1:] * periods_s[:-1])
    period_edges = np.array([periods_s[0] / 1.1, *middles_s, periods_s[-1] * 1.1])
    velocity_edges = lowest + width * (np.arange(len(image) + 1) - 0.5)
    scale = LogNorm(1, max(2, bins["count"].max()))
    mesh = axes.pcolormesh(period_edges, velocity_edges, image, cmap="viridis_r", norm=scale)
    period_axis(axes, period_edges[0], period_edges[-1])
    return mesh


def _draw_region_curves(axes: Axes, curves: dict[str, np.ndarray]) -> None:
    """As many regions as there are colours."""
    colours = (BLUE, RED, "black", GREEN, ORANGE)
    for region, colour in zip(np.unique(curves["region"]), colours, strict=False):
        rows = curves["region"] == region
        axes.plot(
            curves["period_s"][rows],
            curves["velocity_km_s"][rows],
            "o-",
            color=colour,
            mec="white",
            ms=5,
            label=f"Mean in {region}",
        )
    if len(curves["region"]):
        axes.legend(loc="lower right")
