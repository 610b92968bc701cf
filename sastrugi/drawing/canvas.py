"""What all figures share: their look, the user's choice of what to draw, and saving."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from sastrugi.catalog.store.parquet import atomic
from sastrugi.errors import SastrugiError, UsageError

Database = duckdb.DuckDBPyConnection
# By the stem of its file name, the function that draws each figure.
Drawings = dict[str, Callable[[], Figure]]
# Names from data are drawn as they are, never as mathematics.
STYLE: Any = {"font.size": 9, "axes.titlesize": 10, "legend.fontsize": 8, "text.parse_math": False}
# Okabe and Ito's colours, which all kinds of colour vision tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
GREY = "#777777"
SAVED_DPI = 160
_ENDINGS = (".png", ".pdf", ".svg")
# An axis whose periods span a smaller ratio than this has room for seven labels in a decade.
_NARROW_RATIO = 15
# A lone cell has no neighbour to take its width from. Any width would do, as it fills the axis.
_LONE_HALF_WIDTH = 0.1


@dataclass(frozen=True)
class Choice:
    """What the user asked `sastrugi plot` to show. None leaves the choice to the figure."""

    pair: tuple[str, str] | None = None
    period_s: float | None = None
    wave: str | None = None
    kind: str | None = None
    components: str | None = None
    site: str | None = None
    depth_km: float | None = None
    line: tuple[float, float, float, float] | None = None
    station: str | None = None
    # Latitude and longitude.
    at: tuple[float, float] | None = None
    # No figure was named: draw only the most telling of each kind, and nothing if there is none.
    overview: bool = False


def new_figure(width_in: float, height_in: float) -> Figure:
    """An empty figure that lays itself out, and of which pyplot keeps no record."""
    return Figure((width_in, height_in), layout="constrained")


def save(figure: Figure, path: Path) -> Path:
    """Write the whole file or none, in the format that its ending names. Returns `path`."""
    if path.suffix.lower() not in _ENDINGS:
        raise UsageError(f"{path.name} must end in {', '.join(_ENDINGS)}.")
    with atomic(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=SAVED_DPI)
    return path


def columns(database: duckdb.DuckDBPyConnection, query: str, *values: Any) -> dict[str, np.ndarray]:
    """The result of a query as arrays by column. `values` are the query's parameters."""
    table = database.sql(query, params=list(values)).to_arrow_table()
    return {name: table[name].to_numpy() for name in table.column_names}


def nothing_to_draw(what: str, step: str) -> SastrugiError:
    """The error to raise if there is no `what`, which the command `step` would make."""
    return SastrugiError(
        f"there is no {what} to draw.\nRun `sastrugi {step}` first, or choose another."
    )


def period_axis(axes: Axes, low_s: float, high_s: float) -> None:
    """Make x a logarithmic axis of period, labelled with plain numbers."""
    axes.set(xscale="log", xlim=(low_s, high_s), xlabel="Period (s)")
    steps = (1, 1.5, 2, 3, 4, 5, 7) if high_s < _NARROW_RATIO * low_s else (1, 2, 5)
    _plain_numbers(axes.xaxis, ticker.LogLocator(subs=steps, numticks=20))


def date_axis(axes: Axes) -> None:
    """Label x with dates, as briefly as their range allows."""
    locator = dates.AutoDateLocator()
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def edges(centres: np.ndarray) -> np.ndarray:
    """The bounds of cells around ascending centres."""
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([_LONE_HALF_WIDTH])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([centres[:1] - halves[0], inner, centres[-1:] + halves[-1]])


def plain_ticks(axes: Axes, which: str) -> None:
    """Label the logarithmic axes ``x``, ``y`` or ``xy`` with 1, 2, 5, 10 and so on."""
    for name in which:
        _plain_numbers(getattr(axes, f"{name}axis"), ticker.LogLocator(subs=(1, 2, 5)))


def _plain_numbers(axis: Axis, locator: ticker.Locator) -> None:
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
