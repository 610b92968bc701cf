"""Compile the slowest kernels on toy data: ``python -m sastrugi.demo.warm_up``.

Numba caches them, so workers that start later need not each do it. The demo runs this on the core
that is idle while it writes its records.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, special

from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.work import layer_ranges
from sastrugi.compute.dispersion.ftan import filter_periods
from sastrugi.engine.definitions import sections_of
from sastrugi.engine.settings_file import validate
from sastrugi.inversion.depth.problem import Curves, DepthProblem
from sastrugi.inversion.depth.space import DepthSpace
from sastrugi.registry import REGISTRY
from sastrugi.steps.measure.analysis import Stack
from sastrugi.steps.measure.pair import measure_pair
from sastrugi.steps.measure.settings import reported_periods_s


def warm_up() -> None:
    settings, random = validate({}, sections_of(REGISTRY)), np.random.default_rng(0)
    wave = np.roll(fft.irfft(special.j0(2 * np.pi * fft.rfftfreq(2000) * 100)), 1000)[1:]
    ones = np.ones(len(filter_periods(reported_periods_s(settings))))
    guide = {"phase_km_s": 3 * ones, "group_km_s": 3 * ones, "log_shape": 0 * ones}
    guide |= {"phase_spread": 0.1 * ones, "group_spread": 0.1 * ones}
    measure_pair(Stack("ZZ", 300.0, -999.0, 1.0, wave, None), guide, settings)
    periods, velocities = np.array([10.0, 20, 40]), np.array([3.2, 3.5, 3.9])
    curves = Curves(
        np.full(3, "rayleigh"), np.full(3, "phase"), periods, velocities, velocities / 50
    )
    DepthProblem(
        DepthSpace(layer_ranges(settings[DepthSettings]), 40.0, 0.0, 0.0), curves
    ).neighbourhood(1000, random)


if __name__ == "__main__":
    warm_up()
