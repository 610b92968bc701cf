"""Figures through time: convergence, velocity changes, epochs and clocks."""

from __future__ import annotations

import duckdb
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sastrugi.drawing.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Choice,
    columns,
    date_axis,
    edges,
    new_figure,
    nothing_to_draw,
    period_axis,
    plain_ticks,
)
from sastrugi.steps.stack.figures import choose_stack

Database = duckdb.DuckDBPyConnection
_OF_PAIR = "WHERE station_a = ? AND station_b = ? AND components = ?"
_MOST_EPOCHS, _MOST_CURVES, _MOST_STATIONS = 4, 12, 60


def convergence_figure(database: Database, choice: Choice) -> Figure:
    """One column per epoch: the curve against the full stack's and the reference, and the SNR."""
    key, kind = choose_stack(database, choice, "convergence"), choice.kind or "group"
    epochs = columns(
        database,
        f"SELECT DISTINCT epoch FROM convergence {_OF_PAIR} ORDER BY epoch != 'all', 1",
        *key,
    )["epoch"][:_MOST_EPOCHS]
    figure = new_figure(2.2 + 3.4 * len(epochs), 9.5)
    figure.suptitle("{} to {}, {}: convergence of ".format(*key) + f"{kind} velocity")
    grid = figure.subplots(4, len(epochs), sharex=True, sharey="row", squeeze=False)
    limit = 5 if kind == "group" else 2
    for epoch, column in zip(epochs, grid.T, strict=True):
        own = f"{_OF_PAIR} AND epoch = ?"
        rows = columns(
            database,
            f"FROM convergence {own} AND kind = ? ORDER BY period_s, days",
            *key,
            epoch,
            kind,
        )
        days, periods = np.unique(rows["days"]), np.unique(rows["period_s"])
        for axes, name, top in zip(column, ("from_full", "from_reference"), (1, 3), strict=False):
            values = 100 * rows[name].reshape(len(periods), -1)
            axes.set(facecolor="0.8", yscale="log")
            axes.pcolormesh(
                np.exp(edges(np.log(days))),
                np.exp(edges(np.log(periods))),
                values,
                cmap="RdBu",
                vmin=-limit * top,
                vmax=limit * top,
            )
            plain_ticks(axes, "y")
        match = columns(database, f"FROM waveform_convergence {own} ORDER BY days", *key, epoch)
        column[2].plot(match["days"], match["correlation"], "o-", color=BLUE, ms=3)
        _snr_growth(column[3], database, (*key, epoch), rows)
        column[0].set_title(f"{epoch}, {days[-1]} days")
        column[3].set(xscale="log", yscale="log", xlabel="Days stacked")
        plain_ticks(column[3], "xy")
    for row, label in zip(grid, ("the full stack", "the reference"), strict=False):
        figure.colorbar(row[0].collections[0], ax=row, label=f"% from {label}", extend="both")
    labels = ("Period (s)", "Period (s)", "Correlation with the full stack", "SNR")
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    return figure


def monitor_figure(database: Database, choice: Choice) -> Figure:
    """dv/v of one pair, or of the network, with a panel for each band."""
    if choice.pair:
        key = choose_stack(database, choice, "velocity_changes")
        rows = columns(database, f"FROM velocity_changes {_OF_PAIR} ORDER BY start_day", *key)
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
        {_OF_PAIR} AND kind = ? ORDER BY start_day, epoch, period_s""",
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


def clocks_figure(database: Database, choice: Choice) -> Figure:
    """Each station's clock error and reversals; of a large network, the faulty ones first."""
    rows = columns(
        database,
        """FROM clock_errors SEMI JOIN (
            SELECT station FROM clock_errors GROUP BY 1
            ORDER BY station IN (SELECT station FROM station_faults) DESC, 1 LIMIT ?
        ) USING (station) ORDER BY station, start_day""",
        _MOST_STATIONS,
    )
    stations, place = np.unique(rows["station"], return_inverse=True)
    figure = new_figure(9, 1.8 + 0.17 * len(stations))
    axes = figure.subplots()
    limit = max(np.abs(rows["error_s"]).max(initial=0), 1)
    lengths = rows["end_day"] - rows["start_day"] + np.timedelta64(1, "D")
    colours = colormaps["PuOr_r"](0.5 + 0.45 * rows["error_s"] / limit)
    for number in range(len(stations)):
        own = place == number
        spans = list(zip(rows["start_day"][own], lengths[own], strict=True))
        axes.broken_barh(spans, (number - 0.45, 0.9), facecolors=colours[own])
        if flipped := [
            span for span, sign in zip(spans, rows["sign"][own], strict=True) if sign < 0
        ]:
            axes.broken_barh(flipped, (number - 0.12, 0.24), facecolors="black")
    axes.set(facecolor="0.75", ylim=(len(stations) - 0.5, -0.5))
    axes.set_xlim(rows["start_day"].min(), (rows["start_day"] + lengths).max())
    axes.set_title("Clock errors. Black: reversed polarity. Grey: no correlations")
    axes.set_yticks(range(len(stations)), stations, fontsize=7)
    date_axis(axes)
    scale = axes.scatter([], [], c=[], cmap="PuOr_r", vmin=-limit / 0.9, vmax=limit / 0.9)
    figure.colorbar(scale, label="Clock ahead (s)")
    return figure


def _snr_growth(
    axes: Axes, database: Database, key: tuple[str, ...], rows: dict[str, np.ndarray]
) -> None:
    fits = columns(database, f"FROM snr_growth {_OF_PAIR} AND epoch = ?", *key)
    periods = np.unique(rows["period_s"])
    shown = dict.fromkeys(periods[len(periods) * share // 6] for share in (1, 3, 5))
    for period, colour in zip(shown, (BLUE, GREEN, RED), strict=False):
        own, label = rows["period_s"] == period, f"{period:g} s"
        for index in np.flatnonzero(fits["period_s"] == period):
            power, days = fits["exponent"][index], rows["days"][own]
            axes.plot(days, fits["snr_of_one_day"][index] * days**power, color=colour, lw=0.8)
            label += f": power {power:.2f}"
        axes.plot(rows["days"][own], rows["snr"][own], "o", color=colour, ms=3, label=label)
    axes.legend()
