"""The figure of how a pair's curve settles as days add up."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sastrugi.drawing.canvas import (
    BLUE,
    GREEN,
    RED,
    Choice,
    Database,
    columns,
    edges,
    new_figure,
    plain_ticks,
)
from sastrugi.steps.stack.lookup import OF_PAIR, choose_stack

_MOST_EPOCHS = 4


def convergence_figure(database: Database, choice: Choice) -> Figure:
    """One column per epoch: the curve against the full stack's and the reference, and the SNR."""
    key, kind = choose_stack(database, choice, "convergence"), choice.kind or "group"
    epochs = columns(
        database,
        f"SELECT DISTINCT epoch FROM convergence {OF_PAIR} ORDER BY epoch != 'all', 1",
        *key,
    )["epoch"][:_MOST_EPOCHS]
    figure = new_figure(2.2 + 3.4 * len(epochs), 9.5)
    figure.suptitle("{} to {}, {}: convergence of ".format(*key) + f"{kind} velocity")
    grid = figure.subplots(4, len(epochs), sharex=True, sharey="row", squeeze=False)
    limit = 5 if kind == "group" else 2
    for epoch, column in zip(epochs, grid.T, strict=True):
        own = f"{OF_PAIR} AND epoch = ?"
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


def _snr_growth(
    axes: Axes, database: Database, key: tuple[str, ...], rows: dict[str, np.ndarray]
) -> None:
    fits = columns(database, f"FROM snr_growth {OF_PAIR} AND epoch = ?", *key)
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
