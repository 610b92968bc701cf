"""Both FTAN passes, with the ridge search and the SNR, at 64 periods on 3601 samples."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft, special

from benchmarks.timing import cpu_time, report, unit_b
from sastrugi.compute.dispersion.ftan import Ftan
from sastrugi.compute.signal.band import Band

# So many are measured at once.
PATHS = 100


def run(scratch: Path) -> None:
    frequencies = fft.rfftfreq(16_384)
    velocities = 3 + 0.9 * np.exp(-frequencies / 0.06)
    noise = 0.05 * np.random.default_rng(0).standard_normal(len(frequencies))
    for distance_km in (224, 1000, 3000):
        spectrum = special.j0(2 * np.pi * frequencies * distance_km / velocities) + noise
        signal = fft.irfft(spectrum * Band(4, 30, 1).shape(frequencies))[:3601]
        cost = cpu_time(partial(_measure, signal, distance_km), 5) / PATHS / unit_b()
        report(f"a path of {distance_km} km, 4 to 30 s", f"{cost:.2f} B", "1 B or less")


def _measure(signal: np.ndarray, distance_km: float) -> None:
    ones, periods_s = np.ones(PATHS), np.geomspace(4, 30, 64)
    ftan = Ftan.of(np.full(PATHS, len(signal)), ones, distance_km * ones, (1.5, 5), periods_s)
    ftan.measure(np.tile(signal, (PATHS, 1)))
