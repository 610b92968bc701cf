"""Compare the dispersion of some of a pair's days with that of a fuller stack."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from sastrugi.compute.dispersion import curves, phase
from sastrugi.engine.settings import Settings
from sastrugi.steps.measure.analysis import Analysis, Guide, analyse
from sastrugi.steps.measure.cycles import ridge_lags
from sastrugi.steps.measure.stacks import Signals, Stack, batch_size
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

    analysis: Analysis
    settings: Settings
    velocities_km_s: dict[str, np.ndarray]

    @classmethod
    def of(cls, stack: Stack, guide: Guide, settings: Settings) -> Yardstick | None:
        """Measure the fuller stack; None if it can hold no arrival."""
        analysis = analyse([stack], settings, [guide])
        if analysis is None:
            return None
        cycles = ridge_lags(analysis)
        sure_lags = np.where(cycles.margins >= phase.SURE_MARGIN, cycles.lags_rad, np.nan)
        [kr] = phase.wavenumber_distance(sure_lags, analysis.are_vertical)
        [times_s] = _travel_times_s(analysis)
        velocities = {
            "group": stack.distance_km / times_s,
            "phase": analysis.omegas * stack.distance_km / kr,
        }
        return cls(analysis, settings, velocities)

    def compare(self, parts: Iterable[Substacks]) -> Iterator[Difference]:
        """Stack and measure each of `parts`. A phase takes the cycle nearest to the fuller stack's.

        A part finds a ridge by itself: led to the fuller stack's, noise would seem to agree.
        """
        [whole] = self.analysis.stacks
        stacks = (self._stacked(whole, part) for part in parts)
        while batch := list(islice(stacks, batch_size(len(whole.samples)))):
            yield from self._differences(self._analysed(batch))

    def _stacked(self, whole: Stack, part: Substacks) -> Stack:
        """It keeps only the linear stack of its substacks, which spares the memory of a batch."""
        linear = replace(part.take([0]), traces=part.linear[None])
        return replace(whole, samples=stack_pair(part, self.settings), substacks=linear)

    def _analysed(self, stacks: list[Stack]) -> Analysis:
        """With the fuller stack's filters and guide."""
        full, copies = self.analysis, np.zeros(len(stacks), int)
        assert full.guide is not None
        return replace(
            full,
            numbers=np.arange(len(stacks)),
            stacks=stacks,
            guide={name: values[copies] for name, values in full.guide.items()},
            ftan=full.ftan.take(copies),
            signals=Signals.of([stack.side(stack.samples, full.side) for stack in stacks]).values,
        )

    def _differences(self, parts: Analysis) -> Iterator[Difference]:
        omegas, reading, full_reading = parts.omegas, parts.at_periods, self.analysis.at_periods
        kr = omegas * parts.distances_km / self.velocities_km_s["phase"]
        changes = {
            "group": parts.distances_km / _travel_times_s(parts) / self.velocities_km_s["group"]
            - 1,
            "phase": kr / (kr + curves.wrap(reading.phases() - full_reading.phases())) - 1,
        }
        snr, alphas = reading.linear(parts.snr), reading.linear(parts.ftan.alphas)
        sigmas = {
            "group": curves.time_error_s(snr, omegas, alphas, has_shape=False)
            / full_reading.times_s,
            "phase": curves.phase_error_rad(snr) / kr,
        }
        [full] = _windowed(self.analysis)
        for row, part in enumerate(_windowed(parts)):
            yield Difference(
                changes={kind: values[row] for kind, values in changes.items()},
                sigmas={kind: values[row] for kind, values in sigmas.items()},
                snr=snr[row],
                correlation=float(part @ full / (np.sqrt((part @ part) * (full @ full)) + _TINY)),
            )


def _travel_times_s(analysis: Analysis) -> np.ndarray:
    return phase.travel_times_s(analysis.at_periods.times_s, analysis.omegas, analysis.are_vertical)


def _windowed(analysis: Analysis) -> np.ndarray:
    return analysis.ftan.windows.windowed(analysis.signals, analysis.ftan.sizes)
