"""The figure of which station has which days."""

from __future__ import annotations

import math

import duckdb
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sastrugi.drawing.canvas import BLUE, ORANGE, columns, date_axis, new_figure

# With more stations than this, the figure stops growing and only some are labelled.
_MOST_LABELS = 70
# What a cell of the image holds, and its colour.
_NO_RECORD = 0
_REJECTED = 1
_ACCEPTED = 2
_COLOURS = ("white", ORANGE, BLUE)
# Days are counted from 1970, as matplotlib counts them.
_STATION_DAYS = """
    SELECT station, day - DATE '1970-01-01' AS day, bool_or(accepted) AS accepted
    FROM chunks
    GROUP BY ALL
"""


def timeline(database: duckdb.DuckDBPyConnection) -> Figure:
    """A row for each station and a cell for each day, coloured by whether it was accepted."""
    days = columns(database, _STATION_DAYS)
    names, rows = np.unique(days["station"].astype(str), return_inverse=True)
    first, last = days["day"].min(), days["day"].max()
    image = np.full((len(names), last - first + 1), _NO_RECORD, np.uint8)
    image[rows, days["day"] - first] = np.where(days["accepted"], _ACCEPTED, _REJECTED)
    figure = new_figure(10, 1.3 + 0.14 * min(len(names), _MOST_LABELS))
    axes = figure.add_subplot()
    axes.imshow(
        image,
        aspect="auto",
        interpolation="nearest",
        extent=(first, last + 1, len(names) - 0.5, -0.5),
        cmap=ListedColormap(_COLOURS),
        vmin=_NO_RECORD,
        vmax=_ACCEPTED,
    )
    _label_stations(axes, names, first, last)
    date_axis(axes)
    figure.legend(
        handles=[Patch(color=BLUE, label="Accepted"), Patch(color=ORANGE, label="Rejected")],
        loc="outside upper right",
        ncols=2,
        frameon=False,
    )
    return figure


def _label_stations(axes: Axes, names: np.ndarray, first_day: int, last_day: int) -> None:
    stride = math.ceil(len(names) / _MOST_LABELS)
    axes.set_yticks(range(0, len(names), stride), names[::stride].tolist(), fontsize=7)
    if stride == 1:  # the rows are tall enough for lines between them
        axes.hlines(np.arange(len(names) - 1) + 0.5, first_day, last_day + 1, color="white", lw=1.5)
