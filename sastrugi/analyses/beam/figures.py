"""Figures of an array: its response, the directions of its beams, and their dispersion curve."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from sastrugi.drawing.canvas import (
    BLUE,
    GREY,
    RED,
    Choice,
    Database,
    columns,
    new_figure,
    plain_ticks,
)

# The columns and the rows of panels that stay legible on a page.
_MOST_BANDS = 6
_MOST_SEASONS = 4
# The width of the histograms' bins. Narrower ones would need more windows to fill.
_BIN_DEG = 10
# The most picks that are drawn. More would only blacken the figure.
_MOST_PICKS = 20_000
# The axis of velocity reaches this factor beyond the curve, to show the scatter about it.
_MARGIN = 1.4

_PICKS = """
    SELECT frequency_hz, 1 / slowness_s_km AS velocity_km_s
    FROM beam_picks
    WHERE NOT at_edge AND slowness_s_km > 0
    ORDER BY hash(start_time), frequency_hz
    LIMIT ?
"""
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


def curve_figure(database: Database, choice: Choice) -> Figure:
    """Each window's phase velocity, the curve through them, and the array's limits."""
    curve = columns(database, "FROM beam_curve ORDER BY frequency_hz")
    picks = columns(database, _PICKS, _MOST_PICKS)
    frequencies_hz, velocities = curve["frequency_hz"], curve["velocity_km_s"]
    figure = new_figure(7.5, 4.8)
    axes = figure.subplots()
    axes.plot(*picks.values(), ".", color=BLUE, ms=3, alpha=0.3, label="Windows")
    margins = 2 * curve["sigma_km_s"]
    axes.errorbar(
        frequencies_hz, velocities, margins, fmt="o-", color=RED, label="Median, two sigma"
    )
    axes.plot(frequencies_hz, 1 / curve["resolution_s_km"], "--", color=GREY, label="Resolution")
    axes.plot(frequencies_hz, 1 / curve["alias_s_km"], ":", color=GREY, label="Alias limit")
    axes.set(xscale="log", xlabel="Frequency (Hz)", ylabel="Phase velocity (km/s)")
    if np.isfinite(velocities).any():
        axes.set_ylim(np.nanmin(velocities) / _MARGIN, np.nanmax(velocities) * _MARGIN)
    axes.set_title("Dispersion of the beams")
    plain_ticks(axes, "x")
    axes.legend()
    return figure


def _bands(database: Database) -> list[dict[str, Any]]:
    """Rows of `array_responses`, thinned evenly if there are too many to show."""
    query = "FROM array_responses ORDER BY min_frequency_hz, max_frequency_hz"
    bands = database.sql(query).to_arrow_table().to_pylist()
    stride = math.ceil(len(bands) / _MOST_BANDS)
    return list(bands[::stride])


def _label(band: dict[str, Any]) -> str:
    return f"{band['min_frequency_hz']:.3g} to {band['max_frequency_hz']:.3g} Hz"
