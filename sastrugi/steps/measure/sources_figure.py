"""The figure of where the noise comes from."""

from __future__ import annotations

from typing import cast

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes

from sastrugi.drawing.canvas import GREY, Choice, Database, columns, new_figure
from sastrugi.errors import SastrugiError

_ENERGY = """
    FROM source_energy
    WHERE epoch = 'all' AND coalesce(wave = ?, true) AND coalesce(period_s = ?, true)
    ORDER BY wave DESC, period_s, back_azimuth_deg
"""
# More periods than this are told apart by a colour bar, and not by a legend.
_MOST_IN_LEGEND = 8
# The end of the colour map is too pale to see on white.
_COLOURS = colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))


def draw(database: Database, choice: Choice) -> Figure:
    """For each wave, a rose of the noise's energy by back azimuth, with a line for each period."""
    rows = columns(database, _ENERGY, choice.wave, choice.period_s)
    if not len(rows["wave"]):
        raise SastrugiError(
            "there are no sources to draw: the noise is not clearly uneven at any such period, or "
            "the paths are too few to tell.\nThe table `source_fits` has each period's paths."
        )
    waves = list(dict.fromkeys(rows["wave"]))
    figure = new_figure(1.2 + 4.6 * len(waves), 5)
    scale = colors.LogNorm(rows["period_s"].min(), 1.001 * rows["period_s"].max())
    for number, wave in enumerate(waves, 1):
        axes = cast(PolarAxes, figure.add_subplot(1, len(waves), number, projection="polar"))
        _rose(axes, {name: values[rows["wave"] == wave] for name, values in rows.items()}, scale)
    periods_s = np.unique(rows["period_s"])
    if len(periods_s) > _MOST_IN_LEGEND:
        bar = figure.colorbar(ScalarMappable(scale, _COLOURS), ax=figure.axes, shrink=0.6)
        bar.set_ticks(list(periods_s[:: len(periods_s) // 4]), labels=None)
        bar.ax.yaxis.set_major_formatter("{x:g}")
        bar.minorticks_off()
        bar.set_label("Period (s)")
    else:
        lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
        figure.legend(handles=list(lines.values()), loc="outside right center")
    figure.suptitle("Where the noise comes from: its energy over the mean, by back azimuth")
    return figure


def _rose(axes: PolarAxes, rows: dict[str, np.ndarray], scale: colors.Normalize) -> None:
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    circle = np.linspace(0, 2 * np.pi, 181)
    axes.plot(circle, np.ones(len(circle)), "--", color=GREY, linewidth=1, label="even")
    for period_s in np.unique(rows["period_s"]):
        chosen = np.flatnonzero(rows["period_s"] == period_s)
        closed = np.append(chosen, chosen[0])
        angles = np.unwrap(np.radians(rows["back_azimuth_deg"][closed]))
        colour = _COLOURS(scale(period_s))
        axes.plot(angles, rows["energy"][closed], color=colour, label=f"{period_s:g} s")
    axes.set_rmin(0)
    latitude, longitude = rows["latitude"][0], rows["longitude"][0]
    place = f"at {latitude:.1f}°, {longitude:.1f}°"
    if abs(latitude) == 90:
        # Every way is north or south there. Seen from above, longitudes grow clockwise around the
        # south pole, and anticlockwise around the north pole.
        angles_deg = np.arange(0, 360, 45)
        longitudes = (angles_deg if latitude < 0 else 180 - angles_deg) % 360
        names = [f"{360 - east}° W" if east > 180 else f"{east}° E" for east in longitudes]
        axes.set_thetagrids(angles_deg, names)
        place = "at the pole, by the longitude that they come along"
    axes.set_title(f"{rows['wave'][0].capitalize()} waves {place}", pad=14)
