"""Convergence in 20 steps, against one measurement of the pair: 365 days of 3001 samples."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
from scipy import fft, special

from benchmarks.timing import cpu_time, report
from sastrugi.analyses.convergence.work import converge_pair
from sastrugi.compute.signal.band import Band
from sastrugi.engine.definitions import sections_of
from sastrugi.engine.settings_file import validate
from sastrugi.engine.study import Study
from sastrugi.inversion.earth.reference import reference_velocities
from sastrugi.registry import REGISTRY
from sastrugi.steps.measure.picks import pick
from sastrugi.steps.measure.settings import reported_periods_s
from sastrugi.steps.measure.stacks import Stack
from sastrugi.steps.measure.stored import reference_guide
from sastrugi.steps.stack.substacks import Substacks
from sastrugi.steps.stack.work import stack_pair


def run(scratch: Path) -> None:
    settings = validate({"convergence": {"epochs": []}}, sections_of(REGISTRY))
    frequencies = fft.rfftfreq(8192)
    spectrum = special.j0(2 * np.pi * frequencies * 500 / (3 + 0.9 * np.exp(-frequencies / 0.06)))
    noise = np.random.default_rng(0).standard_normal((365, len(frequencies), 2)).view(complex)
    traces = fft.irfft((spectrum + 0.3 * noise[..., 0]) * Band(5, 50, 1).shape(frequencies))
    traces = np.float32(np.roll(traces, 1500, axis=1)[:, :3001])
    days = [date(2010, 1, 1) + timedelta(n) for n in range(365)]
    substacks = Substacks(traces, np.ones(365), days, days, np.ones(365, int), -1500, 1.0)
    stack = Stack("ZZ", 500, -1500, 1.0, stack_pair(substacks, settings), substacks)
    guide = reference_guide(Study(scratch, REGISTRY, settings, {}), "ZZ")
    reference = reference_velocities(
        scratch, "ak135", np.array(reported_periods_s(settings)), "rayleigh"
    )
    once = cpu_time(lambda: pick([stack], [guide], settings))
    steps = cpu_time(lambda: converge_pair(stack, guide, reference, settings))
    report(
        "20 steps, each stacked and measured, over one measurement", f"{steps / once:.1f}", "< 25"
    )
    bare = Stack("ZZ", 500, -1500, 1.0, stack.samples, None)
    once = cpu_time(lambda: (stack_pair(substacks, settings), pick([bare], [guide], settings)))
    report("the same over one stack and measurement without resampling", f"{steps / once:.1f}")
