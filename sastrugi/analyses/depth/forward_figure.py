"""The figure of `sastrugi forward`: a layered model, its curves and its kernels."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sastrugi.analyses.depth.profile_figure import CURVE_COLOURS, depth_stairs, padded_period_axis
from sastrugi.drawing.canvas import BLUE, GREEN, GREY, ORANGE, new_figure
from sastrugi.inversion.earth.layered import Layers

ByWaveAndKind = dict[tuple[str, str], np.ndarray]

# The panels reach this share of the longest Rayleigh wavelength, about twice the depth at which
# its kernel peaks.
_DEPTH_IN_WAVELENGTHS = 0.6
# This velocity gives the panels some depth if the model has no Rayleigh wave.
_FALLBACK_KM_S = 0.1
# One for each period whose kernel is drawn.
_KERNEL_COLOURS = (GREY, ORANGE, GREEN, BLUE)


def forward_figure(
    name: str,
    layers: Layers,
    periods_s: np.ndarray,
    curves: ByWaveAndKind,
    kernels: dict[str, np.ndarray],
) -> Figure:
    """`kernels` are each wave's (periods, layers) of phase velocity to Vs; a few are drawn."""
    figure = new_figure(12, 4.6)
    model, dispersion, *kernel_panels = figure.subplots(1, 4, width_ratios=(1, 1.8, 1, 1))
    figure.suptitle(name)
    fastest_km_s = np.nanmax(curves["rayleigh", "phase"], initial=_FALLBACK_KM_S)
    deepest_km = _DEPTH_IN_WAVELENGTHS * periods_s[-1] * fastest_km_s
    # The half-space gets a bottom that lies out of sight.
    edges_km = np.append(layers.tops_km, max(2 * deepest_km, layers.tops_km[-1] + 1))
    shown = np.count_nonzero(layers.tops_km <= deepest_km)
    depth_stairs(model, layers.vs_km_s[:shown], edges_km[: shown + 1], color="k")
    model.set(ylim=(deepest_km, 0), xlabel="Vs (km/s)", ylabel="Depth (km)", title="(a) Model")
    _draw_curves(dispersion, periods_s, curves)
    for axes, letter, wave in zip(kernel_panels, "cd", kernels, strict=True):
        _draw_kernels(axes, kernels[wave] / np.diff(edges_km), edges_km, periods_s)
        title = f"({letter}) {wave.capitalize()} kernels"
        axes.set(ylim=(deepest_km, 0), xlabel="dc/dVs, scaled to its peak", title=title)
    return figure


def _draw_curves(axes: Axes, periods_s: np.ndarray, curves: ByWaveAndKind) -> None:
    for (wave, kind), velocities in curves.items():
        label = f"{wave.capitalize()} {kind}"
        axes.plot(periods_s, velocities, ".-", color=CURVE_COLOURS[wave, kind], label=label)
    padded_period_axis(axes, periods_s)
    axes.set(ylabel="Velocity (km/s)", title="(b) Dispersion")
    axes.legend()


def _draw_kernels(
    axes: Axes, kernels_per_km: np.ndarray, edges_km: np.ndarray, periods_s: np.ndarray
) -> None:
    even_rows = np.linspace(0, len(periods_s) - 1, len(_KERNEL_COLOURS))
    for row, colour in zip(np.unique(even_rows.round().astype(int)), _KERNEL_COLOURS, strict=False):
        kernel = np.nan_to_num(kernels_per_km[row])
        peak = kernel.max() or 1  # a wave that the model lacks has a kernel of zeros
        depth_stairs(axes, kernel / peak, edges_km, color=colour, label=f"{periods_s[row]:g} s")
    axes.legend(loc="lower right")
