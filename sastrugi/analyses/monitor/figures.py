"""Figures of velocity changes, and of a pair's curves by epoch."""

from __future__ import annotations

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sastrugi.drawing.canvas import (
    BLUE,
    GREY,
    ORANGE,
    Choice,
    Database,
    columns,
    date_axis,
    new_figure,
    nothing_to_draw,
    period_axis,
)
from sastrugi.steps.stack.lookup import OF_PAIR, choose_stack

# A year of months. More curves could not be told apart, so longer series are thinned evenly.
_MOST_CURVES = 12

_PAIR_CHANGES = f"""
    FROM velocity_changes
    {OF_PAIR}
    ORDER BY start_day
"""
_NETWORK_CHANGES = """
    FROM network_velocity_changes
    ORDER BY start_day
"""
_CURVES = f"""
    FROM dispersion_changes
    LEFT JOIN epoch_spectra USING (station_a, station_b, components, epoch, period_s)
    {OF_PAIR} AND kind = ?
    ORDER BY start_day, epoch, period_s
"""


def monitor_figure(database: Database, choice: Choice) -> Figure:
    """dv/v of one pair, or of the network, with a panel for each band."""
    if choice.pair:
        station_a, station_b, components = choose_stack(database, choice, "velocity_changes")
        rows = columns(database, _PAIR_CHANGES, station_a, station_b, components)
        title = f"{station_a} to {station_b}, {components}"
    else:
        rows = columns(database, _NETWORK_CHANGES)
        title = f"Mean of up to {rows['pairs'].max(initial=0):,} pairs"
    if not np.isfinite(rows["dv_v"]).any():
        raise nothing_to_draw("dv/v", "monitor")
    bands = sorted(set(zip(rows["min_period_s"], rows["max_period_s"], strict=True)))
    figure = new_figure(9, 1 + 2.6 * len(bands))
    figure.suptitle(f"{title}: velocity change, with one sigma")
    panels = figure.subplots(len(bands), sharex=True, squeeze=False)[:, 0]
    for axes, (shortest_s, longest_s) in zip(panels, bands, strict=True):
        in_band = (rows["min_period_s"] == shortest_s) & (rows["max_period_s"] == longest_s)
        _draw_changes(axes, _where(rows, in_band))
        axes.set_title(f"{shortest_s:g} to {longest_s:g} s")
    return figure


def epochs_figure(database: Database, choice: Choice) -> Figure:
    """A pair's curve in each epoch, beside the spectra that could explain the differences."""
    station_a, station_b, components = choose_stack(database, choice, "dispersion_changes")
    kind = choice.kind or "group"
    rows = columns(database, _CURVES, station_a, station_b, components, kind)
    epochs = list(dict.fromkeys(rows["epoch"]))
    stride = max(1, math.ceil(len(epochs) / _MOST_CURVES))
    epochs = epochs[::stride]
    figure = new_figure(12, 4)
    figure.suptitle(f"{station_a} to {station_b}, {components}: {kind} velocity by epoch")
    curves, changes, spectra = panels = figure.subplots(1, 3)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(epochs)))
    for epoch, colour in zip(epochs, colours, strict=True):
        curve = _where(rows, rows["epoch"] == epoch)
        periods_s = curve["period_s"]
        curves.plot(periods_s, curve["velocity_km_s"], ".-", color=colour, label=epoch)
        changes.errorbar(periods_s, 100 * curve["dv_v"], 100 * curve["sigma"], color=colour, lw=1)
        spectra.plot(periods_s, curve["power_db"], ".-", color=colour)
    labels = ("Velocity (km/s)", "Change from the reference (%)", "Power of the direct wave (dB)")
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label)
        if epochs:
            period_axis(axes, rows["period_s"].min() / 1.1, rows["period_s"].max() * 1.1)
    changes.axhline(0, color=GREY, lw=0.6)
    figure.legend(loc="outside right center")
    return figure


def _draw_changes(axes: Axes, rows: dict[str, np.ndarray]) -> None:
    """One band's dv/v by each method, at the middle of each epoch."""
    axes.axhline(0, color=GREY, lw=0.6)
    for method, colour, marker in (("stretching", BLUE, "o"), ("mwcs", ORANGE, "x")):
        series = _where(rows, rows["method"] == method)
        if len(series["dv_v"]):
            middles = series["start_day"] + (series["end_day"] - series["start_day"]) / 2
            percent, errors = 100 * series["dv_v"], 100 * series["sigma"]
            axes.errorbar(
                middles, percent, errors, fmt=marker, color=colour, ms=4, lw=1, label=method
            )
    axes.set_ylabel("dv/v (%)")
    axes.legend()
    date_axis(axes)


def _where(rows: dict[str, np.ndarray], wanted: np.ndarray) -> dict[str, np.ndarray]:
    return {name: values[wanted] for name, values in rows.items()}
