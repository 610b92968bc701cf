"""The dispersion curves and sensitivity kernels of a user's layered model."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import matplotlib
import numpy as np
import polars as pl

from sastrugi.analyses.depth.forward_figure import ByWaveAndKind, forward_figure
from sastrugi.catalog.formats.tables.columns import parse_periods
from sastrugi.catalog.imports.account import block
from sastrugi.drawing.canvas import STYLE, save
from sastrugi.errors import UsageError
from sastrugi.inversion.earth import layered
from sastrugi.inversion.earth.layered import Layers
from sastrugi.inversion.earth.reference import account, load_layers

_WAVES = ("rayleigh", "love")
# A longer wave is over 2000 km long, and feels the earth below the built-in models' 1600 km.
_LONGEST_PERIOD_S = 500
# The kernels' top layer is this share of the shortest S wavelength. Empirical: thinner layers show
# more of the kernels' shape, and each needs two more solutions.
_THINNEST_IN_WAVELENGTHS = 0.15
# The layers are subdivided to this depth per second of the longest period: most of a wavelength.
_DEPTH_KM_PER_S = 3


def forward_table(
    model: str, periods: str, kernels: bool, figure: Path | None, say: Callable[[str], None]
) -> str:
    """CSV of the curves, or of the kernels. A wave that the model does not have is left empty.

    `model` is "ak135", "prem" or a file of layers. With `figure`, both are also drawn there.
    `say` is told how the file was read.
    """
    periods_s = _parse_periods(periods)
    layers = load_layers(Path(), model)
    if remarks := account(Path(), model):
        say("\n".join(block(Path(model).name, remarks)))
    if layers.is_afloat:
        say(f"The model has floating ice. {layered.ABOUT_SHELVES} Gravity is left out.")
    curves = {}
    for wave in _WAVES:
        curves[wave, "phase"] = layered.phase_velocity(layers, periods_s, wave)
        curves[wave, "group"] = layered.group_velocity(layers, periods_s, wave)
    table = _curve_table(periods_s, curves)
    if kernels or figure:
        fine = _subdivided(layers, periods_s)
        kinds = ("phase", "group") if kernels else ("phase",)  # the figure shows only phase
        slopes = {
            (wave, kind): layered.kernels(fine, periods_s, wave, kind)
            for wave in _WAVES
            for kind in kinds
        }
    if figure:
        phase_slopes = {wave: slopes[wave, "phase"] for wave in _WAVES}
        with matplotlib.rc_context(STYLE):
            save(forward_figure(Path(model).name, fine, periods_s, curves, phase_slopes), figure)
    if kernels:
        table = _kernel_table(periods_s, fine, slopes)
    return table.fill_nan(None).write_csv(float_precision=5)


def _parse_periods(periods: str) -> np.ndarray:
    """In seconds, ascending and without repeats."""
    periods_s = np.unique(parse_periods(periods))
    if periods_s[-1] > _LONGEST_PERIOD_S:
        raise UsageError(f"--periods takes seconds up to {_LONGEST_PERIOD_S}.")
    return periods_s


def _subdivided(layers: Layers, periods_s: np.ndarray) -> Layers:
    least_vs_km_s = layers.vs_km_s[layers.vs_km_s > 0].min()
    thinnest_km = _THINNEST_IN_WAVELENGTHS * periods_s[0] * least_vs_km_s
    return layered.subdivided(layers, thinnest_km, _DEPTH_KM_PER_S * periods_s[-1])


def _curve_table(periods_s: np.ndarray, curves: ByWaveAndKind) -> pl.DataFrame:
    columns = {"period_s": periods_s}
    for (wave, kind), velocities in curves.items():
        columns[f"{wave}_{kind}_km_s"] = velocities
    return pl.DataFrame(columns)


def _kernel_table(periods_s: np.ndarray, layers: Layers, kernels: ByWaveAndKind) -> pl.DataFrame:
    """One row per period and layer."""
    period_s, top_km = np.meshgrid(periods_s, layers.tops_km, indexing="ij")
    columns = {"period_s": period_s.ravel(), "top_km": top_km.ravel()}
    for (wave, kind), kernel in kernels.items():
        columns[f"{wave}_{kind}"] = kernel.ravel()
    return pl.DataFrame(columns)
