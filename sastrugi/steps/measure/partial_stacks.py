"""Compare the dispersion of some of a pair's days with that of a fuller stack."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sastrugi.compute.dispersion import curves, phase
from sastrugi.engine.settings import Settings
from sastrugi.steps.measure.pair import (
    Analysis,
    Columns,
    Stack,
    analyse,
    analyse_with,
    group_guide,
    phase_lags,
)
from sastrugi.steps.measure.settings import reported_periods_s
from sastrugi.steps.stack.plan import stack_pair
from sastrugi.steps.stack.substacks import Substacks


@dataclass(frozen=True)
class Difference:
    """By kind and period: the relative change of velocity, and the error that the SNR implies."""

    changes: dict[str, np.ndarray]
    sigmas: dict[str, np.ndarray]
    snr: np.ndarray
    correlation: float


@dataclass(frozen=True)
class Yardstick:
    """The fuller stack's curves. Its phase velocity is NaN where the cycle is in doubt."""

    stack: Stack
    found: Analysis
    guide: Columns
    settings: Settings
    velocities_km_s: dict[str, np.ndarray]

    @classmethod
    def of(cls, stack: Stack, guide: Columns, settings: Settings) -> Yardstick | None:
        if (found := analyse(stack, settings, group_guide(guide))) is None:
            return None
        omegas, vertical = (
            2 * np.pi / np.array(reported_periods_s(settings)),
            stack.components == "ZZ",
        )
        lags, margins, _ = phase_lags(stack, found, guide, omegas)
        kr = phase.wavenumber_distance(
            np.where(margins >= phase.SURE_MARGIN, lags, np.nan), vertical
        )
        times_s = phase.travel_times_s(found.read(omegas).times_s, omegas, vertical)
        velocities = {
            "group": stack.distance_km / times_s,
            "phase": omegas * stack.distance_km / kr,
        }
        return cls(stack, found, guide, settings, velocities)

    def compare(self, part: Substacks) -> Difference:
        """The part finds its own ridge: led to the fuller stack's, noise would seem to agree."""
        ftan, omegas = self.found.ftan, 2 * np.pi / np.array(reported_periods_s(self.settings))
        stack = replace(self.stack, samples=stack_pair(part, self.settings), substacks=part)
        found = analyse_with(ftan, stack, self.settings, group_guide(self.guide))
        own, full = found.read(omegas), self.found.read(omegas)
        times_s = phase.travel_times_s(own.times_s, omegas, stack.components == "ZZ")
        kr = omegas * stack.distance_km / self.velocities_km_s["phase"]
        changes = {
            "group": stack.distance_km / times_s / self.velocities_km_s["group"] - 1,
            "phase": kr / (kr + curves.wrap(own.phases() - full.phases())) - 1,
        }
        snr = own.linear(found.snr)
        sigmas = {
            "group": curves.time_error_s(snr, omegas, ftan.alpha, False) / full.times_s,
            "phase": curves.phase_error_rad(snr) / kr,
        }
        a, b = (one.signal[np.abs(ftan.lags)] * ftan.window for one in (found, self.found))
        return Difference(
            changes, sigmas, snr, float(a @ b / (np.sqrt((a @ a) * (b @ b)) + 1e-300))
        )
