"""Figures of dispersion: one pair's FTAN diagram, and the histogram of all measurements."""

from __future__ import annotations

from functools import partial

import duckdb
import numpy as np
from matplotlib import ticker
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sastrugi.compute.correlation.stacking import one_side
from sastrugi.compute.dispersion.ftan import Ftan, auto_alpha, filter_periods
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
from sastrugi.steps.measure.settings import MeasureSettings, reported_periods_s
from sastrugi.steps.select.settings import SelectSettings
from sastrugi.steps.stack.lookup import choose_stack

_OF_PAIR = "WHERE station_a = ? AND station_b = ? AND components = ? AND epoch = 'all'"
_SERIES = (
    ("group", "ftan", "o", RED, "Group"),
    ("phase", "ftan", "s", "black", "Phase"),
    ("phase", "zero-crossing", "^", ORANGE, "Phase, zero crossings"),
)


def ftan_diagram(database: duckdb.DuckDBPyConnection, settings: Settings, choice: Choice) -> Figure:
    key, own = choose_stack(database, choice), settings[MeasureSettings]
    [(distance, start, delta, samples)] = database.sql(
        f"SELECT distance_km, lag_start_s, delta_s, samples FROM stacks {_OF_PAIR}",
        params=list(key),
    ).fetchall()
    signal = one_side(np.array(samples), round(-start / delta), own.side)
    alpha = auto_alpha(distance) if own.alpha == "auto" else own.alpha
    ftan = Ftan(
        len(signal),
        delta,
        distance,
        own.velocity_window_km_s,
        filter_periods(reported_periods_s(settings)),
        alpha,
    )
    if not ftan.is_possible:
        raise nothing_to_draw(f"arrival between {key[0]} and {key[1]}", "stack")
    velocities = np.linspace(*own.velocity_window_km_s, 300)
    times, envelopes = ftan.diagram(signal)
    image = np.array([np.interp(distance / velocities, times, row) for row in envelopes])
    figure = new_figure(7, 6.2)
    axes, below = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    mesh = axes.pcolormesh(
        ftan.periods_s,
        velocities,
        (image / (image.max(axis=1, keepdims=True) + 1e-300)).T,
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
    found = columns(
        database,
        f"""SELECT m.*, r.period_s IS NOT NULL AS kept FROM (FROM measurements {_OF_PAIR}) AS m
        LEFT JOIN rays AS r USING (station_a, station_b, components, epoch, kind, method, period_s)
        ORDER BY m.period_s""",
        *key,
    )
    for kind, method, marker, colour, label in _SERIES[::-1]:
        series = (found["kind"] == kind) & (found["method"] == method)
        for kept in (True, False):
            if (rows := series & (found["kept"] == kept)).any():
                values = (found[name][rows] for name in ("period_s", "velocity_km_s", "sigma_km_s"))
                size = 7 if method == "zero-crossing" else 4
                axes.errorbar(
                    *values,
                    fmt=marker,
                    ms=size,
                    lw=0.8,
                    color=colour,
                    mfc=colour if kept else "white",
                    label=label if kept else None,
                )
    axes.plot([], [], "o", color=GREY, mfc="white", ms=4, label="Cut")
    axes.legend(loc="lower right")
    axes.set(
        ylim=own.velocity_window_km_s,
        ylabel="Velocity (km/s)",
        title=f"{key[0]} to {key[1]}, {key[2]}, {distance:.4g} km",
    )
    group = found["kind"] == "group"
    below.plot(found["period_s"][group], found["snr"][group], "o-", color=BLUE, ms=3)
    below.axhline(settings[SelectSettings].min_snr, color=GREY, ls="--", lw=0.8)
    below.set(ylabel="SNR", ylim=(0, None))
    period_axis(
        below, reported_periods_s(settings)[0] / 1.1, reported_periods_s(settings)[-1] * 1.1
    )
    return figure


def histogram_figure(database: duckdb.DuckDBPyConnection, wave: str, kind: str) -> Figure:
    """All measurements and the rays, in the bins of the histogram cut, with the regions' curves."""
    bins = columns(
        database,
        """
        SELECT h.period_s, h.velocity_km_s, width_km_s, count, count(r.period_s) AS rays
        FROM histogram AS h
        LEFT JOIN rays AS r ON (r.wave, r.kind, r.period_s) = (h.wave, h.kind, h.period_s)
            AND r.velocity_km_s >= h.velocity_km_s - width_km_s / 2 AND r.velocity_km_s <
            h.velocity_km_s + width_km_s / 2
        WHERE h.wave = ? AND h.kind = ? AND count > 0
        GROUP BY ALL
        """,
        wave,
        kind,
    )
    periods, column = np.unique(bins["period_s"], return_inverse=True)
    width, lowest = bins["width_km_s"][0], bins["velocity_km_s"].min()
    row = np.round((bins["velocity_km_s"] - lowest) / width).astype(int)
    middles = np.sqrt(periods[1:] * periods[:-1])
    edges = np.array([periods[0] / 1.1, *middles, periods[-1] * 1.1])
    figure = new_figure(9.5, 4.4)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name, title in zip(
        panels,
        ("count", "rays"),
        ("(a) All {:,} measurements", "(b) The {:,} that pass every cut"),
        strict=True,
    ):
        image = np.full((row.max() + 1, len(periods)), np.nan)
        image[row, column] = np.where(bins[name] > 0, bins[name], np.nan)
        scale = LogNorm(1, max(2, bins["count"].max()))
        mesh = axes.pcolormesh(
            edges,
            lowest + width * (np.arange(len(image) + 1) - 0.5),
            image,
            cmap="viridis_r",
            norm=scale,
        )
        axes.set_title(title.format(bins[name].sum()))
        period_axis(axes, edges[0], edges[-1])
    bar = figure.colorbar(
        mesh,
        ax=panels,
        label="Measurements in the bin",
        pad=0.015,
        format="{x:g}",
        ticks=ticker.LogLocator(subs=(1, 2, 5)),
    )
    bar.ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    curves = columns(
        database, "FROM region_curves WHERE wave = ? AND kind = ? ORDER BY ALL", wave, kind
    )
    for region, colour in zip(
        np.unique(curves["region"]), (BLUE, RED, "black", GREEN, ORANGE), strict=False
    ):
        own = curves["region"] == region
        panels[1].plot(
            curves["period_s"][own],
            curves["velocity_km_s"][own],
            "o-",
            color=colour,
            mec="white",
            ms=5,
            label=f"Mean in {region}",
        )
    if len(curves["region"]):
        panels[1].legend(loc="lower right")
    panels[0].set_ylabel(f"{wave.capitalize()} {kind} velocity (km/s)")
    return figure


def plan_ftan(study: Study, database: Database, choice: Choice) -> Drawings:
    stem = "_".join(("ftan", *choose_stack(database, choice)))
    return {stem: partial(ftan_diagram, database, study.settings, choice)}


def plan_histograms(study: Study, database: Database, choice: Choice) -> Drawings:
    query = """
        SELECT DISTINCT wave, kind
        FROM histogram
        WHERE coalesce(wave = ?, true) AND coalesce(kind = ?, true)
        ORDER BY ALL
    """
    keys = database.sql(query, params=[choice.wave, choice.kind]).fetchall()
    if not keys and not choice.overview:
        raise nothing_to_draw("such histogram", "select")
    return {
        "_".join(("histogram", *key)): partial(histogram_figure, database, *key) for key in keys
    }
