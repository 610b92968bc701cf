"""Run the frequency-time analysis of one stack, as the settings ask."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sastrugi.compute.correlation.stacking import one_side
from sastrugi.compute.dispersion import energy
from sastrugi.compute.dispersion.curves import Reading
from sastrugi.compute.dispersion.ftan import Curve, Ftan, GroupGuide, auto_alpha, filter_periods
from sastrugi.compute.dispersion.wave_packets import AMPLITUDE
from sastrugi.engine.settings import Settings
from sastrugi.steps.measure.settings import MeasureSettings, reported_periods_s
from sastrugi.steps.stack.substacks import Substacks

# Some rows of a table, by column: an array, or one value that stands for all of them.
Columns = dict[str, Any]
# The arrays in one row of the table `guides`, by column. Each is (filters,).
Guide = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Stack:
    """A row of `stacks`, with the substacks behind it unless it was imported."""

    components: str
    distance_km: float
    lag_start_s: float
    delta_s: float
    samples: np.ndarray
    substacks: Substacks | None

    @property
    def is_vertical(self) -> bool:
        """Whether both components are vertical, which decides the phase's near-field term."""
        return self.components == "ZZ"

    @cached_property
    def linear(self) -> np.ndarray:
        """The linear stack, on which noise is judged: a phase weight quiets pure noise too."""
        return self.samples if self.substacks is None else self.substacks.linear

    def has_two_sides(self, samples: int) -> bool:
        """Whether both sides have so many samples, and are not one the other's mirror image."""
        causal, acausal = (self.side(self.linear, side)[:samples] for side in ("causal", "acausal"))
        return len(causal) == len(acausal) == samples and not np.array_equal(causal, acausal)

    def two_sided(self, samples: int) -> tuple[np.ndarray, float]:
        """The linear stack and its first lag in s. Without two sides, it is mirrored."""
        if self.has_two_sides(samples):
            return self.linear.astype(float), self.lag_start_s
        folded = self.side(self.linear, "symmetric")
        return np.concatenate([folded[:0:-1], folded]), -(len(folded) - 1) * self.delta_s

    def side(self, traces: np.ndarray, side: str) -> np.ndarray:
        """One side, from lag 0 on, of traces that have this stack's lags."""
        return one_side(traces, round(-self.lag_start_s / self.delta_s), side).astype(float)


@dataclass(frozen=True)
class Analysis:
    """The `curve` of `signal`, which is one side of a stack.

    `linear_curve` has the same ridge, with the amplitudes and the noise of the linear stack.
    """

    ftan: Ftan
    signal: np.ndarray
    curve: Curve
    linear_curve: Curve

    @property
    def snr(self) -> np.ndarray:
        """The linear stack's signal-to-noise ratio, (filters,)."""
        return self.linear_curve.snr

    def read(self, omegas: np.ndarray) -> Reading:
        """Where the frequencies `omegas`, in rad/s, lie on the curve."""
        return Reading.of(self.curve.peaks, self.ftan.centres, omegas)


def lone_guide(phase_km_s: np.ndarray, phase_spread: np.ndarray) -> dict[str, np.ndarray]:
    """The guide of a path with no network around it, from a reference at the filters' periods."""
    ones = np.ones(len(phase_km_s))
    return {
        "phase_km_s": phase_km_s,
        "phase_spread": phase_spread,
        "group_km_s": np.nan * ones,
        "group_spread": ones,
        "log_shape": 0 * ones,
        "near_phase_km_s": np.nan * ones,
        "near_phase_spread": ones,
        "level_alphas": ones,
        "usual_error_rad": np.nan * ones,
        "edge_gaps": np.inf * ones,
    }


def reported_omegas(settings: Settings) -> np.ndarray:
    """The angular frequencies, in rad/s, of ``measure.periods_s``."""
    return 2 * np.pi / np.array(reported_periods_s(settings))


def make_ftan(samples: int, delta_s: float, distance_km: float, settings: Settings) -> Ftan:
    """The windows and filters for a path whose one-sided signal has so many `samples`."""
    measure = settings[MeasureSettings]
    alpha = auto_alpha(distance_km) if measure.alpha == "auto" else measure.alpha
    periods_s = filter_periods(reported_periods_s(settings))
    return Ftan(samples, delta_s, distance_km, measure.velocity_window_km_s, periods_s, alpha)


def analyse(stack: Stack, settings: Settings, guide: Guide | None = None) -> Analysis | None:
    """The stack's curve; None if the stack is empty, or its path or lags too short for a wave."""
    signal = stack.side(stack.samples, settings[MeasureSettings].side)
    ftan = make_ftan(len(signal), stack.delta_s, stack.distance_km, settings)
    if not ftan.is_possible or not signal.any():
        return None
    if guide is not None and settings[MeasureSettings].alpha == "auto":
        narrowest = energy.narrowest_alphas(ftan.centres, stack.distance_km / guide["phase_km_s"])
        ftan = replace(ftan, least_alphas=np.fmin(guide["level_alphas"], narrowest))
    return analyse_with(ftan, stack, settings, guide)


def analyse_with(ftan: Ftan, stack: Stack, settings: Settings, guide: Guide | None) -> Analysis:
    """The stack's curve, through filters that are already made."""
    side = settings[MeasureSettings].side
    signal = stack.side(stack.samples, side)
    curve = ftan.measure(signal, None if guide is None else _group_guide(guide))
    if stack.substacks is None:
        return Analysis(ftan, signal, curve, linear_curve=curve)
    linear = stack.side(stack.linear, side)
    peaks = curve.peaks.copy()
    peaks[AMPLITUDE] = ftan.along(curve, ftan.spectrum(linear))
    return Analysis(ftan, signal, curve, replace(curve, peaks=peaks, noise=ftan.noise(linear)))


def _group_guide(guide: Guide) -> GroupGuide:
    return GroupGuide(
        velocity_km_s=guide["group_km_s"].astype(float),
        spread=guide["group_spread"].astype(float),
        log_shape=guide["log_shape"].astype(float),
    )
