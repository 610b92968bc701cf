"""The dispersion curves and sensitivity kernels of a user's layered model."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
import polars as pl

from sastrugi.analyses.depth.figures import forward_figure
from sastrugi.drawing.canvas import STYLE, save
from sastrugi.errors import UsageError
from sastrugi.inversion.earth import layered
from sastrugi.inversion.earth.reference import load_layers

_WAVES = ("rayleigh", "love")


def forward_table(model: str, periods: Sequence[str], kernels: bool, figure: Path | None) -> str:
    """CSV of the curves, or of the kernels. A wave that the model does not have is left empty."""
    try:
        periods_s = np.unique(np.array(periods, float))
    except ValueError:
        periods_s = np.empty(0)
    if not len(periods_s) or not (periods_s[0] > 0 and periods_s[-1] <= 500):
        raise UsageError(
            "--periods takes seconds, above 0 and up to 500, with commas between them."
        )
    layers = load_layers(Path(), model)
    solvers = {"phase": layered.phase_velocity, "group": layered.group_velocity}
    curves = {
        (wave, kind): solve(layers, periods_s, wave)
        for wave in _WAVES
        for kind, solve in solvers.items()
    }
    table = pl.DataFrame(
        {"period_s": periods_s}
        | {f"{wave}_{kind}_km_s": own for (wave, kind), own in curves.items()}
    )
    if kernels or figure:
        fine = layered.subdivided(
            layers,
            0.15 * periods_s[0] * layers.vs_km_s[layers.vs_km_s > 0].min(),
            3 * periods_s[-1],
        )
        found = {
            key: layered.kernels(fine, periods_s, *key)
            for key in curves
            if kernels or key[1] == "phase"
        }
    if figure:
        with matplotlib.rc_context(STYLE):
            save(
                forward_figure(
                    Path(model).name,
                    fine,
                    periods_s,
                    curves,
                    {wave: found[wave, "phase"] for wave in _WAVES},
                ),
                figure,
            )
    if kernels:
        period, top = np.meshgrid(periods_s, fine.tops_km, indexing="ij")
        table = pl.DataFrame(
            {"period_s": period.ravel(), "top_km": top.ravel()}
            | {f"{w}_{k}": own.ravel() for (w, k), own in found.items()}
        )
    return table.fill_nan(None).write_csv(float_precision=5)
