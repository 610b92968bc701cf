"""Figures of an array: its response, the directions of its beams, and its SPAC curve."""

from __future__ import annotations

import math
from typing import Any

import duckdb
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from sastrugi.drawing.canvas import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Choice,
    columns,
    new_figure,
    plain_ticks,
)

Database = duckdb.DuckDBPyConnection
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


def spac_figure(database: Database, choice: Choice) -> Figure:
    curve = columns(database, "FROM spac_curve ORDER BY frequency_hz")
    frequencies, velocities, sigmas = (
        curve[name] for name in ("frequency_hz", "velocity_km_s", "sigma_km_s")
    )
    known = frequencies[np.isfinite(velocities)] if np.isfinite(velocities).any() else frequencies
    figure = new_figure(11, 6.5)
    panels = figure.subplot_mosaic("aaabbb;ccddee")
    panels["a"].plot(frequencies, curve["prior_km_s"], color=GREY, ls="--", label="Prior")
    panels["a"].fill_between(
        frequencies, velocities - 2 * sigmas, velocities + 2 * sigmas, alpha=0.3, color=BLUE
    )
    panels["a"].plot(frequencies, velocities, ".-", color=BLUE, label="Fit, with two sigma")
    panels["a"].set_ylabel("Phase velocity (km/s)")
    panels["b"].plot(frequencies, curve["explained"], color=BLUE, label="Variance explained")
    panels["b"].plot(
        frequencies, curve["imaginary_ratio"], color=ORANGE, label="Imaginary over real part"
    )
    panels["b"].set_ylim(bottom=0)
    for name in "ab":
        panels[name].set(xscale="log", xlabel="Frequency (Hz)")
        plain_ticks(panels[name], "x")
        panels[name].legend()
    for name, share in zip("cde", (1, 3, 5), strict=True):
        frequency, axes = known[len(known) * share // 6], panels[name]
        own = columns(
            database, "FROM coherences WHERE frequency_hz = ? ORDER BY distance_km", frequency
        )
        axes.plot(own["distance_km"], own["imaginary"], ".", color=ORANGE, ms=2, label="Imaginary")
        axes.plot(own["distance_km"], own["real"], ".", color=BLUE, ms=3, label="Real")
        axes.plot(own["distance_km"], own["predicted"], color=RED, lw=1, label="Fit")
        axes.set(title=f"{frequency:.3g} Hz", xlabel="Distance (km)")
    panels["c"].set_ylabel("Coherence")
    panels["c"].legend()
    return figure


def _bands(database: Database) -> list[dict[str, Any]]:
    rows = database.sql("FROM array_responses ORDER BY 1, 2").to_arrow_table().to_pylist()
    return list(rows[:: -(-len(rows) // _MOST_BANDS)])


def _label(band: dict[str, Any]) -> str:
    return f"{band['min_frequency_hz']:.3g} to {band['max_frequency_hz']:.3g} Hz"
