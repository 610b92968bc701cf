"""Compare the dispersion of some of a pair's days with that of a fuller stack."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sastrugi.compute.dispersion import curves, phase
from sastrugi.engine.settings import Settings
from sastrugi.steps.measure.analysis import (
    Analysis,
    Guide,
    Stack,
    analyse,
    analyse_with,
    reported_omegas,
)
from sastrugi.steps.measure.cycles import ridge_lags
from sastrugi.steps.stack.substacks import Substacks
from sastrugi.steps.stack.work import stack_pair

# Keeps the correlation finite for a stack of zeros.
_TINY = 1e-300


@dataclass(frozen=True)
class Difference:
    """How a part differs from the fuller stack. Each array has a value for each reported period.

    changes : by kind, the relative change of velocity; positive if the part is faster
    sigmas : by kind, the relative error that the part's SNR implies
    snr : the part's signal-to-noise ratio
    correlation : that of the two waveforms, across the arrivals
    """

    changes: dict[str, np.ndarray]
    sigmas: dict[str, np.ndarray]
    snr: np.ndarray
    correlation: float


@dataclass(frozen=True)
class Yardstick:
    """The fuller stack's curves. Its phase velocity is NaN where the cycle is in doubt."""

    stack: Stack
    analysis: Analysis
    guide: Guide
    settings: Settings
    velocities_km_s: dict[str, np.ndarray]

    @classmethod
    def of(cls, stack: Stack, guide: Guide, settings: Settings) -> Yardstick | None:
        """Measure the fuller stack; None if it can hold no arrival."""
        analysis = analyse(stack, settings, guide)
        if analysis is None:
            return None
        omegas = reported_omegas(settings)
        cycles = ridge_lags(analysis, guide, omegas)
        sure_lags = np.where(cycles.margins >= phase.SURE_MARGIN, cycles.lags_rad, np.nan)
        kr = phase.wavenumber_distance(sure_lags, stack.is_vertical)
        times_s = phase.travel_times_s(analysis.read(omegas).times_s, omegas, stack.is_vertical)
        velocities = {
            "group": stack.distance_km / times_s,
            "phase": omegas * stack.distance_km / kr,
        }
        return cls(stack, analysis, guide, settings, velocities)

    def compare(self, part: Substacks) -> Difference:
        """Stack and measure `part`. Its phase takes the cycle nearest to the fuller stack's.

        It finds a ridge by itself: led to the fuller stack's, noise would seem to agree.
        """
        ftan, omegas = self.analysis.ftan, reported_omegas(self.settings)
        stack = replace(self.stack, samples=stack_pair(part, self.settings), substacks=part)
        analysis = analyse_with(ftan, stack, self.settings, self.guide)
        reading, full_reading = analysis.read(omegas), self.analysis.read(omegas)
        times_s = phase.travel_times_s(reading.times_s, omegas, stack.is_vertical)
        kr = omegas * stack.distance_km / self.velocities_km_s["phase"]
        changes = {
            "group": stack.distance_km / times_s / self.velocities_km_s["group"] - 1,
            "phase": kr / (kr + curves.wrap(reading.phases() - full_reading.phases())) - 1,
        }
        snr = reading.linear(analysis.snr)
        errors_s = curves.time_error_s(snr, omegas, reading.linear(ftan.alphas), has_shape=False)
        sigmas = {
            "group": errors_s / full_reading.times_s,
            "phase": curves.phase_error_rad(snr) / kr,
        }
        return Difference(changes, sigmas, snr, self._correlation(analysis.signal))

    def _correlation(self, signal: np.ndarray) -> float:
        ftan = self.analysis.ftan
        part = signal[np.abs(ftan.lags)] * ftan.window
        full = self.analysis.signal[np.abs(ftan.lags)] * ftan.window
        return float(part @ full / (np.sqrt((part @ part) * (full @ full)) + _TINY))
