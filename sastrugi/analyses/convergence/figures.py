"""The figure of how a pair's curve settles as days add up."""

from __future__ import annotations

from collections.abc import Sequence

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

# More columns than this would not fit a page.
_MOST_EPOCHS = 4
# The ends of the colour scale, in per cent from the full stack. Phase velocity scatters less.
_GROUP_LIMIT_PERCENT = 5
_PHASE_LIMIT_PERCENT = 2
# The scale against the reference is this much wider, since the earth itself differs from that.
_REFERENCE_WIDENING = 3

_EPOCHS = f"""
    SELECT DISTINCT epoch
    FROM convergence
    {OF_PAIR}
    ORDER BY epoch != 'all', epoch
"""
_CURVES = f"""
    FROM convergence
    {OF_PAIR} AND epoch = ? AND kind = ?
    ORDER BY period_s, days
"""
_WAVEFORMS = f"""
    FROM waveform_convergence
    {OF_PAIR} AND epoch = ?
    ORDER BY days
"""
_POWER_LAWS = f"""
    FROM snr_growth
    {OF_PAIR} AND epoch = ?
"""


def convergence_figure(database: Database, choice: Choice) -> Figure:
    """One column per epoch: the curve against the full stack's and the reference, and the SNR."""
    station_a, station_b, components = pair = choose_stack(database, choice, "convergence")
    kind = choice.kind or "group"
    epochs = columns(database, _EPOCHS, *pair)["epoch"][:_MOST_EPOCHS]
    figure = new_figure(2.2 + 3.4 * len(epochs), 9.5)
    figure.suptitle(f"{station_a} to {station_b}, {components}: convergence of {kind} velocity")
    grid = figure.subplots(4, len(epochs), sharex=True, sharey="row", squeeze=False)
    for epoch, panels in zip(epochs, grid.T, strict=True):
        _draw_epoch(panels, database, pair, epoch, kind)
    for row, yardstick in zip(grid[:2], ("the full stack", "the reference"), strict=True):
        mesh = row[0].collections[0]
        figure.colorbar(mesh, ax=row, label=f"% from {yardstick}", extend="both")
    labels = ("Period (s)", "Period (s)", "Correlation with the full stack", "SNR")
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    return figure


def _draw_epoch(
    panels: Sequence[Axes], database: Database, pair: tuple[str, str, str], epoch: str, kind: str
) -> None:
    from_full, from_reference, correlation, snr = panels
    rows = columns(database, _CURVES, *pair, epoch, kind)
    limit = _GROUP_LIMIT_PERCENT if kind == "group" else _PHASE_LIMIT_PERCENT
    _draw_differences(from_full, rows, "from_full", limit)
    _draw_differences(from_reference, rows, "from_reference", limit * _REFERENCE_WIDENING)
    waveforms = columns(database, _WAVEFORMS, *pair, epoch)
    correlation.plot(waveforms["days"], waveforms["correlation"], "o-", color=BLUE, ms=3)
    _draw_snr_growth(snr, rows, columns(database, _POWER_LAWS, *pair, epoch))
    from_full.set_title(f"{epoch}, {rows['days'].max()} days")
    snr.set(xscale="log", yscale="log", xlabel="Days stacked")
    plain_ticks(snr, "xy")


def _draw_differences(
    axes: Axes, rows: dict[str, np.ndarray], column: str, limit_percent: float
) -> None:
    days, periods_s = np.unique(rows["days"]), np.unique(rows["period_s"])
    axes.set(facecolor="0.8", yscale="log")
    axes.pcolormesh(
        np.exp(edges(np.log(days))),
        np.exp(edges(np.log(periods_s))),
        100 * rows[column].reshape(len(periods_s), -1),
        cmap="RdBu",
        vmin=-limit_percent,
        vmax=limit_percent,
    )
    plain_ticks(axes, "y")


def _draw_snr_growth(axes: Axes, rows: dict[str, np.ndarray], laws: dict[str, np.ndarray]) -> None:
    """The SNR, and its power law where one was fitted, at the middle of each third of the band."""
    periods_s = np.unique(rows["period_s"])
    shown = np.unique([periods_s[len(periods_s) * sixths // 6] for sixths in (1, 3, 5)])
    for period_s, colour in zip(shown, (BLUE, GREEN, RED), strict=False):
        at_period = rows["period_s"] == period_s
        days, label = rows["days"][at_period], f"{period_s:g} s"
        for law in np.flatnonzero(laws["period_s"] == period_s):
            exponent = laws["exponent"][law]
            axes.plot(days, laws["snr_of_one_day"][law] * days**exponent, color=colour, lw=0.8)
            label += f": power {exponent:.2f}"
        axes.plot(days, rows["snr"][at_period], "o", color=colour, ms=3, label=label)
    axes.legend()
