"""The figure of which station has which days."""

from __future__ import annotations

import duckdb
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sastrugi.drawing.canvas import BLUE, ORANGE, columns, date_axis, new_figure

_MOST_LABELS = 70


def timeline(database: duckdb.DuckDBPyConnection) -> Figure:
    days = columns(
        database,
        "SELECT station, day - DATE '1970-01-01' AS day, bool_or(accepted) AS accepted FROM "
        "chunks GROUP BY ALL",
    )
    names, rows = np.unique(days["station"].astype(str), return_inverse=True)
    first, last = days["day"].min(), days["day"].max()
    image = np.zeros((len(names), last - first + 1), np.uint8)
    image[rows, days["day"] - first] = 1 + days["accepted"]
    figure = new_figure(10, 1.3 + 0.14 * min(len(names), _MOST_LABELS))
    axes = figure.add_subplot()
    extent = (first, last + 1, len(names) - 0.5, -0.5)
    axes.imshow(
        image,
        aspect="auto",
        interpolation="nearest",
        extent=extent,
        cmap=ListedColormap(["white", ORANGE, BLUE]),
        vmin=0,
        vmax=2,
    )
    stride = -(-len(names) // _MOST_LABELS)
    axes.set_yticks(range(0, len(names), stride), names[::stride].tolist(), fontsize=7)
    if stride == 1:
        axes.hlines(np.arange(len(names) - 1) + 0.5, first, last + 1, color="white", lw=1.5)
    date_axis(axes)
    figure.legend(
        handles=[Patch(color=BLUE, label="Accepted"), Patch(color=ORANGE, label="Rejected")],
        loc="outside upper right",
        ncols=2,
        frameon=False,
    )
    return figure
