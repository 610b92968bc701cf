"""The figure of the stations' clocks and polarities."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from sastrugi.drawing.canvas import (
    Choice,
    Database,
    columns,
    date_axis,
    new_figure,
)

_MOST_STATIONS = 60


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
