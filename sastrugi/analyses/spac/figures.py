"""The figure of an array's SPAC curve and its fit."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sastrugi.drawing.canvas import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Choice,
    Database,
    columns,
    new_figure,
    plain_ticks,
)


def spac_figure(database: Database, choice: Choice) -> Figure:
    """The curve, its fit and the sources above; below, the coherences at three frequencies."""
    curve = columns(database, "FROM spac_curve ORDER BY frequency_hz")
    figure = new_figure(12, 6.5)
    panels = figure.subplot_mosaic("abs;cde")
    _draw_velocities(panels["a"], curve)
    _draw_quality(panels["b"], curve)
    for axes in (panels["a"], panels["b"]):
        axes.set(xscale="log", xlabel="Frequency (Hz)")
        plain_ticks(axes, "x")
        axes.legend()
    _draw_sources(panels["s"], database, curve["frequency_hz"])
    frequencies_hz, is_resolved = curve["frequency_hz"], np.isfinite(curve["velocity_km_s"])
    if is_resolved.any():
        frequencies_hz = frequencies_hz[is_resolved]
    # The middle of each third of those frequencies.
    for name, sixths in (("c", 1), ("d", 3), ("e", 5)):
        _draw_coherences(panels[name], database, frequencies_hz[len(frequencies_hz) * sixths // 6])
    panels["c"].set_ylabel("Coherence")
    panels["c"].legend()
    return figure


def _draw_velocities(axes: Axes, curve: dict[str, np.ndarray]) -> None:
    frequencies_hz, velocities = curve["frequency_hz"], curve["velocity_km_s"]
    margins = 2 * curve["sigma_km_s"]
    axes.plot(frequencies_hz, curve["prior_km_s"], color=GREY, ls="--", label="Prior")
    axes.fill_between(
        frequencies_hz, velocities - margins, velocities + margins, alpha=0.3, color=BLUE
    )
    axes.plot(frequencies_hz, velocities, ".-", color=BLUE, label="Fit, with two sigma")
    shifts = curve["source_shift_km_s"]
    if np.nansum(np.abs(shifts)):
        axes.plot(frequencies_hz, velocities - shifts, color=ORANGE, lw=1, label="J0 alone")
    if (beyond := np.array([bool(flag) for flag in curve["beyond_array"]])).any():
        marked = frequencies_hz[beyond], velocities[beyond]
        axes.plot(*marked, "o", color=RED, mfc="none", ms=5, label="Longer than the array")
    axes.set_ylabel("Phase velocity (km/s)")


def _draw_sources(axes: Axes, database: Database, frequencies_hz: np.ndarray) -> None:
    sources = columns(database, "FROM spac_sources")
    if not len(sources["energy"]):
        axes.set_axis_off()
        return
    azimuths_deg, rows = np.unique(sources["back_azimuth_deg"], return_inverse=True)
    image = np.full((len(azimuths_deg), len(frequencies_hz)), np.nan)
    image[rows, np.searchsorted(frequencies_hz, sources["frequency_hz"])] = sources["energy"]
    mesh = axes.pcolormesh(frequencies_hz, azimuths_deg, image, shading="nearest", vmin=0)
    axes.set(xscale="log", xlabel="Frequency (Hz)", ylabel="Back azimuth (degrees)")
    axes.set_yticks(range(0, 360, 90))
    plain_ticks(axes, "x")
    axes.figure.colorbar(mesh, label="Source energy over its mean")


def _draw_quality(axes: Axes, curve: dict[str, np.ndarray]) -> None:
    frequencies_hz, ratios = curve["frequency_hz"], curve["imaginary_ratio"]
    axes.plot(frequencies_hz, curve["explained"], color=BLUE, label="Variance explained")
    axes.plot(frequencies_hz, ratios, color=ORANGE, label="Imaginary over real part")
    axes.set_ylim(bottom=0)


def _draw_coherences(axes: Axes, database: Database, frequency_hz: float) -> None:
    query = "FROM coherences WHERE frequency_hz = ? ORDER BY distance_km"
    pairs = columns(database, query, frequency_hz)
    distances_km = pairs["distance_km"]
    axes.plot(distances_km, pairs["imaginary"], ".", color=ORANGE, ms=2, label="Imaginary")
    axes.plot(distances_km, pairs["real"], ".", color=BLUE, ms=3, label="Real")
    axes.plot(
        distances_km, pairs["predicted"], "_", color="black", ms=3, mew=0.5, label="Fit to the real"
    )
    axes.set(title=f"{frequency_hz:.3g} Hz", xlabel="Distance (km)")
