"""Figures of an array: its response, and the directions of its beams."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from sastrugi.drawing.canvas import (
    BLUE,
    Choice,
    Database,
    columns,
    new_figure,
)

_MOST_BANDS, _MOST_SEASONS = 6, 4


def response_figure(database: Database, choice: Choice) -> Figure:
    bands = _bands(database)
    figure = new_figure(1.2 + 3.3 * len(bands), 3.9)
    figure.suptitle(
        f"Response of {bands[0]['stations']} stations; dashed: the resolution and the alias limit"
    )
    panels = figure.subplots(1, len(bands), squeeze=False)[0]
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
    bands = _bands(database)
    counts = columns(
        database,
        """SELECT min_frequency_hz AS low, max_frequency_hz AS high, coalesce(season,
        'other months') AS season,
        floor(back_azimuth_deg / 10) AS bin, count(*) AS n FROM beams WHERE NOT at_edge GROUP BY
        ALL""",
    )
    seasons = sorted(set(counts["season"]))[:_MOST_SEASONS] or ["none inside the grid"]
    figure = new_figure(3.2 * len(bands), 0.4 + 3.4 * len(seasons))
    figure.suptitle("Windows by back azimuth")
    grid = figure.subplots(len(seasons), len(bands), squeeze=False, subplot_kw={"polar": True})
    for season, row in zip(seasons, grid, strict=True):
        for band, axes in zip(bands, row, strict=True):
            own = (counts["low"] == band["min_frequency_hz"]) & (counts["season"] == season)
            own &= counts["high"] == band["max_frequency_hz"]
            axes.bar(
                np.radians(10 * counts["bin"][own] + 5),
                counts["n"][own],
                np.radians(10),
                color=BLUE,
            )
            axes.set(theta_zero_location="N", theta_direction=-1, title=f"{_label(band)}, {season}")
            axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    return figure


def _bands(database: Database) -> list[dict[str, Any]]:
    rows = database.sql("FROM array_responses ORDER BY 1, 2").to_arrow_table().to_pylist()
    return list(rows[:: -(-len(rows) // _MOST_BANDS)])


def _label(band: dict[str, Any]) -> str:
    return f"{band['min_frequency_hz']:.3g} to {band['max_frequency_hz']:.3g} Hz"
