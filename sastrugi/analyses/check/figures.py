"""The figure of the stations' clocks and polarities."""

from __future__ import annotations

import itertools

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from sastrugi.drawing.canvas import Choice, Database, columns, date_axis, new_figure

# The rows that fit on a page.
_MOST_STATIONS = 60
# The colour scale spans this at least, so that the jitter of good clocks stays pale.
_LEAST_RANGE_S = 1
# The share of the colour map that is used. Its ends are too dark to show the black of a reversal.
_COLOUR_SHARE = 0.9

_ERRORS = """
    FROM clock_errors
    SEMI JOIN (
        SELECT station
        FROM clock_errors
        GROUP BY station
        ORDER BY station IN (SELECT station FROM station_faults) DESC, station
        LIMIT ?
    ) USING (station)
    ORDER BY station, start_day
"""


def clocks_figure(database: Database, choice: Choice) -> Figure:
    """Each station's clock error and reversals. Of a large network, the faulty ones are chosen."""
    rows = columns(database, _ERRORS, _MOST_STATIONS)
    stations, numbers = np.unique(rows["station"], return_inverse=True)
    figure = new_figure(9, 1.8 + 0.17 * len(stations))
    axes = figure.subplots()
    largest_s = max(np.abs(rows["error_s"]).max(initial=0), _LEAST_RANGE_S)
    lengths = rows["end_day"] - rows["start_day"] + np.timedelta64(1, "D")
    colours = colormaps["PuOr_r"](0.5 + _COLOUR_SHARE / 2 * rows["error_s"] / largest_s)
    for number in range(len(stations)):
        of_station = numbers == number
        spans = list(zip(rows["start_day"][of_station], lengths[of_station], strict=True))
        axes.broken_barh(spans, (number - 0.45, 0.9), facecolors=colours[of_station])
        if reversed_spans := list(itertools.compress(spans, rows["sign"][of_station] < 0)):
            axes.broken_barh(reversed_spans, (number - 0.12, 0.24), facecolors="black")
    axes.set(facecolor="0.75", ylim=(len(stations) - 0.5, -0.5))
    axes.set_xlim(rows["start_day"].min(), (rows["start_day"] + lengths).max())
    axes.set_title("Clock errors. Black: reversed polarity. Grey: no correlations")
    axes.set_yticks(range(len(stations)), stations, fontsize=7)
    date_axis(axes)
    # The bars have no scale of their own, so an empty scatter carries that of the colour bar.
    end_s = largest_s / _COLOUR_SHARE
    scale = axes.scatter([], [], c=[], cmap="PuOr_r", vmin=-end_s, vmax=end_s)
    figure.colorbar(scale, label="Clock ahead (s)")
    return figure
