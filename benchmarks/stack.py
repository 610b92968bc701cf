"""Stacking a year of daily correlations, in the widest frame, as the ts-PWS program does by
default."""

from pathlib import Path

import numpy as np

from benchmarks.timing import cpu_time, report, unit_b
from sastrugi.compute.correlation import stacking
from sastrugi.compute.correlation.wavelets import Frame


def run(scratch: Path) -> None:
    traces, weights = (
        np.random.default_rng(0).standard_normal((365, 3001), np.float32),
        np.ones(365),
    )
    frame, plain, unbiased = Frame(2, 8), stacking.Weight(), stacking.Weight(2, True)
    methods = {
        "pws": (lambda: stacking.pws(traces, weights, plain), ""),
        "tf-pws": (lambda: stacking.tf_pws(traces, weights, plain, 0.3), ""),
        "ts-pws": (lambda: stacking.ts_pws(traces, weights, plain, frame), "60 B or less"),
        "two-stage": (
            lambda: stacking.ts_pws(*stacking.prestack(traces, weights, 10), unbiased, frame),
            "3 B or less",
        ),
    }
    for name, (work, target) in methods.items():
        report(
            f"{name}, 365 traces of 3001 samples", f"{cpu_time(work, 5) / unit_b():.1f} B", target
        )
