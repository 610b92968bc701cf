"""Figures of velocity changes, and of a pair's curves by epoch."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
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

_MOST_CURVES = 12


def monitor_figure(database: Database, choice: Choice) -> Figure:
    """dv/v of one pair, or of the network, with a panel for each band."""
    if choice.pair:
        key = choose_stack(database, choice, "velocity_changes")
        rows = columns(database, f"FROM velocity_changes {OF_PAIR} ORDER BY start_day", *key)
        title = "{} to {}, {}".format(*key)
    else:
        rows = columns(database, "FROM network_velocity_changes ORDER BY start_day")
        title = f"Mean of up to {rows['pairs'].max(initial=0):,} pairs"
    if not np.isfinite(rows["dv_v"]).any():
        raise nothing_to_draw("dv/v", "monitor")
    bands = sorted(set(zip(rows["min_period_s"], rows["max_period_s"], strict=True)))
    figure = new_figure(9, 1 + 2.6 * len(bands))
    figure.suptitle(f"{title}: velocity change, with one sigma")
    middle = rows["start_day"] + (rows["end_day"] - rows["start_day"]) / 2
    panels = figure.subplots(len(bands), sharex=True, squeeze=False)[:, 0]
    for axes, (low, high) in zip(panels, bands, strict=False):
        axes.axhline(0, color=GREY, lw=0.6)
        for method, colour, marker in (("stretching", BLUE, "o"), ("mwcs", ORANGE, "x")):
            own = (rows["method"] == method) & (rows["min_period_s"] == low)
            if (own := own & (rows["max_period_s"] == high)).any():
                values, errors = 100 * rows["dv_v"][own], 100 * rows["sigma"][own]
                axes.errorbar(
                    middle[own], values, errors, fmt=marker, color=colour, ms=4, lw=1, label=method
                )
        axes.set(title=f"{low:g} to {high:g} s", ylabel="dv/v (%)")
        axes.legend()
        date_axis(axes)
    return figure


def epochs_figure(database: Database, choice: Choice) -> Figure:
    """A pair's curve in each epoch, beside the spectra that could explain the differences."""
    key, kind = choose_stack(database, choice, "dispersion_changes"), choice.kind or "group"
    rows = columns(
        database,
        f"""FROM dispersion_changes LEFT JOIN epoch_spectra
        USING (station_a, station_b, components, epoch, period_s)
        {OF_PAIR} AND kind = ? ORDER BY start_day, epoch, period_s""",
        *key,
        kind,
    )
    epochs = list(dict.fromkeys(rows["epoch"]))
    epochs = epochs[:: max(1, -(-len(epochs) // _MOST_CURVES))]
    figure = new_figure(12, 4)
    figure.suptitle("{} to {}, {}".format(*key) + f": {kind} velocity by epoch")
    curves, changes, spectra = panels = figure.subplots(1, 3)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(epochs)))
    for epoch, colour in zip(epochs, colours, strict=True):
        own = {name: values[rows["epoch"] == epoch] for name, values in rows.items()}
        periods = own["period_s"]
        curves.plot(periods, own["velocity_km_s"], ".-", color=colour, label=epoch)
        changes.errorbar(periods, 100 * own["dv_v"], 100 * own["sigma"], color=colour, lw=1)
        spectra.plot(periods, own["power_db"], ".-", color=colour)
    labels = ("Velocity (km/s)", "Change from the reference (%)", "Power of the direct wave (dB)")
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label)
        if epochs:
            period_axis(axes, rows["period_s"].min() / 1.1, rows["period_s"].max() * 1.1)
    changes.axhline(0, color=GREY, lw=0.6)
    figure.legend(loc="outside right center")
    return figure
