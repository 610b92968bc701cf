"""Compile the slowest kernels on toy data: ``python -m sastrugi.demo.warm_up``.

Numba caches them, so workers that start later need not each do it. The demo runs this on the core
that is idle while it writes its records.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, special

from sastrugi.compute.dispersion.ftan import filter_periods
from sastrugi.engine.definitions import sections_of
from sastrugi.engine.settings import Settings
from sastrugi.engine.settings_file import validate
from sastrugi.inversion.depth.layers import automatic_layers
from sastrugi.inversion.depth.problem import Curves, DepthProblem
from sastrugi.inversion.depth.space import DepthSpace
from sastrugi.registry import REGISTRY
from sastrugi.steps.measure.analysis import lone_guide
from sastrugi.steps.measure.picks import pick
from sastrugi.steps.measure.settings import reported_periods_s
from sastrugi.steps.measure.stacks import Stack


def warm_up() -> None:
    """Run each slow kernel once. Only the types of the toy data matter, not their values."""
    settings = validate({}, sections_of(REGISTRY))
    _measure_a_pair(settings)
    _invert_a_curve()


def _measure_a_pair(settings: Settings) -> None:
    distance_km, velocity_km_s, delta_s, half = 300.0, 3.0, 1.0, 1000
    kr = 2 * np.pi * fft.rfftfreq(2 * half, delta_s) * (distance_km / velocity_km_s)
    correlation = np.roll(fft.irfft(special.j0(kr)), half)[1:]
    lag_start_s = -(half - 1) * delta_s
    periods = len(filter_periods(reported_periods_s(settings)))
    guide = lone_guide(np.full(periods, velocity_km_s), np.full(periods, 0.1))
    pick([Stack("ZZ", distance_km, lag_start_s, delta_s, correlation, None)], [guide], settings)


def _invert_a_curve() -> None:
    periods_s, velocities_km_s = np.array([10.0, 20, 40]), np.array([3.2, 3.5, 3.9])
    waves, kinds = np.full(len(periods_s), "rayleigh"), np.full(len(periods_s), "phase")
    sigmas_km_s = velocities_km_s / 50
    curves = Curves(waves, kinds, periods_s, velocities_km_s, sigmas_km_s)
    ice_km, water_km, models = 0.0, 0.0, 1000
    space = DepthSpace(automatic_layers(curves.measured), float(periods_s.max()), ice_km, water_km)
    DepthProblem(space, curves).neighbourhood(models, np.random.default_rng(0))


if __name__ == "__main__":
    warm_up()
