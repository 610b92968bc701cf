"""Figures of an array: its response, and the directions of its beams."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from sastrugi.drawing.canvas import BLUE, Choice, Database, columns, new_figure

# The columns and the rows of panels that stay legible on a page.
_MOST_BANDS = 6
_MOST_SEASONS = 4
# The width of the histograms' bins. Narrower ones would need more windows to fill.
_BIN_DEG = 10

_COUNTS = f"""
    SELECT
        min_frequency_hz,
        max_frequency_hz,
        coalesce(season, 'other months') AS season,
        floor(back_azimuth_deg / {_BIN_DEG}) AS bin,
        count(*) AS windows
    FROM beams
    WHERE NOT at_edge
    GROUP BY ALL
"""


def response_figure(database: Database, choice: Choice) -> Figure:
    """The beam of a vertical wave, with a panel for each band."""
    bands = _bands(database)
    figure = new_figure(1.2 + 3.3 * len(bands), 3.9)
    figure.suptitle(
        f"Response of {bands[0]['stations']} stations; dashed: the resolution and the alias limit"
    )
    [panels] = figure.subplots(1, len(bands), squeeze=False)
    for axes, band in zip(panels, bands, strict=True):
        edge, size = band["max_slowness_s_km"], math.isqrt(len(band["response"]))
        image = axes.imshow(
            np.reshape(band["response"], (size, size)),
            origin="lower",
            extent=(-edge, edge, -edge, edge),
            vmin=0,
            vmax=1,
        )
        for radius in (band["resolution_s_km"], band["alias_s_km"]):
            axes.add_patch(Circle((0, 0), radius, fill=False, color="white", ls="--", lw=0.7))
        axes.set(title=_label(band), xlabel="Slowness east (s/km)")
    panels[0].set_ylabel("Slowness north (s/km)")
    figure.colorbar(image, ax=panels, label="Power", shrink=0.8)
    return figure


def beams_figure(database: Database, choice: Choice) -> Figure:
    """Polar histograms of back azimuth: a row for each season, a column for each band."""
    bands, counts = _bands(database), columns(database, _COUNTS)
    seasons = sorted(set(counts["season"]))[:_MOST_SEASONS] or ["none inside the grid"]
    figure = new_figure(3.2 * len(bands), 0.4 + 3.4 * len(seasons))
    figure.suptitle("Windows by back azimuth")
    grid = figure.subplots(len(seasons), len(bands), squeeze=False, subplot_kw={"polar": True})
    for season, panels in zip(seasons, grid, strict=True):
        for band, axes in zip(bands, panels, strict=True):
            shown = counts["season"] == season
            shown &= counts["min_frequency_hz"] == band["min_frequency_hz"]
            shown &= counts["max_frequency_hz"] == band["max_frequency_hz"]
            centres = np.radians(_BIN_DEG * (counts["bin"][shown] + 0.5))
            axes.bar(centres, counts["windows"][shown], np.radians(_BIN_DEG), color=BLUE)
            axes.set(theta_zero_location="N", theta_direction=-1, title=f"{_label(band)}, {season}")
            axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    return figure


def _bands(database: Database) -> list[dict[str, Any]]:
    """Rows of `array_responses`, thinned evenly if there are too many to show."""
    query = "FROM array_responses ORDER BY min_frequency_hz, max_frequency_hz"
    bands = database.sql(query).to_arrow_table().to_pylist()
    stride = math.ceil(len(bands) / _MOST_BANDS)
    return list(bands[::stride])


def _label(band: dict[str, Any]) -> str:
    return f"{band['min_frequency_hz']:.3g} to {band['max_frequency_hz']:.3g} Hz"
