"""The figure of an array's SPAC curve and its fit."""

from __future__ import annotations

import numpy as np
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
