"""The demo's 3-D model beside the truth."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import Normalize

from sastrugi.analyses.depth.section import draw_section
from sastrugi.analyses.depth.volume import Volume
from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.demo import synthetic_antarctica as truth
from sastrugi.drawing.canvas import STYLE, new_figure, save

# At the first the West is mantle and the East still crust. At the second the West is the warmer.
_DEPTHS_KM = (35, 100)
# The section runs from Marie Byrd Land past the pole to the far coast: latitudes and longitudes.
_SECTION = ((-75.5, -71), (-110, 75))
_SECTION_KM_S = (3.3, 4.8)
# A colour scale reaches this share of the true contrast beyond the two regions' values.
_MARGIN_SHARE = 0.2


def true_volume(volume: Volume) -> Volume:
    """The truth, wherever the model has a profile."""
    shares = truth.west_share(volume.view.grid.centres)
    east_km, west_km = map(truth.moho_km, truth.PROFILES)
    has_profile = np.isfinite(volume.vs_km_s)
    return replace(
        volume,
        vs_km_s=truth.true_vs(shares, volume.depths_km),
        resolved=has_profile,
        moho_km=np.where(has_profile[:, 0], east_km + shares * (west_km - east_km), np.nan),
    )


def compare(volume: Volume) -> list[str]:
    """A few lines on how the resolved part matches the truth."""
    true, lines = true_volume(volume), ["3-D model, in the cells that it resolves"]
    for title, _, true_values, values in _maps(true, volume):
        is_seen = np.isfinite(values)
        correlation = np.corrcoef(values[is_seen], true_values[is_seen])[0, 1]
        lines.append(f"{title}: correlation {correlation:.2f} in {is_seen.sum():,} cells")
    is_within = (np.abs(volume.vs_km_s - true.vs_km_s) < volume.sigma_km_s)[volume.resolved]
    return [*lines, f"The true Vs is within one sigma at {is_within.mean():.0%} of the nodes"]


def draw(volume: Volume, path: Path) -> Path:
    """True maps above the recovered ones, and then a section of each."""
    true, view = true_volume(volume), volume.view
    with matplotlib.rc_context(STYLE):
        figure = new_figure(12, 11)
        figure.suptitle("Synthetic Antarctica: shear velocity. Grey is not resolved", fontsize=12)
        maps, sections = figure.subfigures(2, squeeze=False, height_ratios=(3, 1))[:, 0]
        panels = maps.subplots(2, len(_DEPTHS_KM) + 1)
        for (title, label, *both), column in zip(_maps(true, volume), panels.T, strict=True):
            low, high = np.nanmin(both[0]), np.nanmax(both[0])
            margin, colours = (
                _MARGIN_SHARE * (high - low),
                "viridis_r" if title == "Moho" else "RdBu",
            )
            style: dict[str, Any] = {
                "cmap": colours,
                "norm": Normalize(low - margin, high + margin),
            }
            for axes, name, values in zip(column, ("True", "Recovered"), both, strict=True):
                view.paint(axes, values, f"{name} {title}", label, fade=False, **style)
        ends = unit_vectors(*_SECTION)
        view.basemap.paths(panels[0, 0], ends[None], colors="black", linewidths=1.2)
        for axes, name, one in zip(
            sections.subplots(1, 2), ("True", "Recovered"), (true, volume), strict=True
        ):
            draw_section(axes, one, ends, Normalize(*_SECTION_KM_S))
            axes.set(title=f"{name}, along the line", xlabel="Distance from the West (km)")
            axes.set_ylim(volume.depths_km[-1], 0)
        return save(figure, path)


def _maps(true: Volume, volume: Volume) -> list[tuple[str, str, np.ndarray, np.ndarray]]:
    """The title, the label, and the true and the recovered (cells,) values of each map."""
    maps = []
    for depth_km in _DEPTHS_KM:
        level = np.abs(volume.depths_km - depth_km).argmin()
        both = true.seen_km_s[:, level], volume.seen_km_s[:, level]
        maps.append((f"Vs at {depth_km} km", "Vs (km/s)", *both))
    return [*maps, ("Moho", "Depth (km)", true.moho_km, volume.moho_km)]
