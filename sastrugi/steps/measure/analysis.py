"""Run the frequency-time analysis of a batch of stacks, as the settings ask."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sastrugi.compute.dispersion import curves, energy
from sastrugi.compute.dispersion.curves import Reading, Unwrapped
from sastrugi.compute.dispersion.ftan import Curves, Ftan, GroupGuide, filter_periods
from sastrugi.compute.dispersion.wave_packets import AMPLITUDE, Spectra
from sastrugi.engine.settings import Settings
from sastrugi.steps.measure.settings import MeasureSettings, reported_periods_s
from sastrugi.steps.measure.stacks import Signals, Stack

# Some rows of a table, by column: an array, or one value that stands for all of them.
Columns = dict[str, Any]
# The arrays of the table `guides`, by column: (filters,) for one path, (paths, filters) for many.
Guide = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Analysis:
    """The curves of those stacks of a batch that can hold an arrival. Arrays have a row for each.

    numbers : their places in the batch
    guide : None for the first, unguided measurement
    side : ``measure.side``
    omegas : the reported frequencies in rad/s
    signals : that side of the stacks
    """

    numbers: np.ndarray
    stacks: Sequence[Stack]
    guide: Guide | None
    side: str
    omegas: np.ndarray
    ftan: Ftan
    signals: np.ndarray

    @cached_property
    def curves(self) -> Curves:
        if self.guide is None:
            return self.ftan.measure(self.signals)
        arrays = (self.guide[name] for name in ("group_km_s", "group_spread", "log_shape"))
        return self.ftan.measure(self.signals, GroupGuide(*arrays))

    @cached_property
    def linear_curves(self) -> Curves:
        """The same ridges, with the amplitudes and the noise of the linear stacks."""
        is_imported = np.array([[stack.substacks is None] for stack in self.stacks])
        if is_imported.all():
            return self.curves
        peaks, amplitudes = self.curves.peaks.copy(), self.ftan.along(self.curves, self.compressed)
        peaks[AMPLITUDE] = np.where(is_imported, peaks[AMPLITUDE], amplitudes)
        return replace(self.curves, peaks=peaks, noise=self.ftan.noise(self._linear_signals))

    @cached_property
    def linear_spectra(self) -> Spectra:
        return self.ftan.spectra(self._linear_signals)

    @cached_property
    def compressed(self) -> Spectra:
        """The linear stacks' spectra through the matched filters."""
        return self.curves.matched.compress(self.linear_spectra)

    @property
    def snr(self) -> np.ndarray:
        """The linear stacks' signal-to-noise ratio, (paths, filters)."""
        return self.linear_curves.snr

    @cached_property
    def unwrapped(self) -> Unwrapped:
        return curves.unwrap(self.curves.peaks, self.snr)

    @cached_property
    def at_periods(self) -> Reading:
        """Where the reported frequencies lie on the curves."""
        return Reading.of(self.curves.peaks, self.ftan.centres, self.omegas)

    @cached_property
    def at_filters(self) -> Reading:
        """Where the filters' centres lie on the curves."""
        return Reading.of(self.curves.peaks, self.ftan.centres, self.ftan.centres)

    @property
    def distances_km(self) -> np.ndarray:
        """(paths, 1)."""
        return self.ftan.distances_km[:, None]

    @cached_property
    def are_vertical(self) -> np.ndarray:
        """(paths, 1): whether both components are, which decides the phase's near-field term."""
        return np.array([[stack.components == "ZZ"] for stack in self.stacks])

    def from_guide(self, column: str, omegas: np.ndarray | None = None) -> np.ndarray:
        """A column of the guides at `omegas`, or else at the reported frequencies."""
        assert self.guide is not None
        return self.ftan.interpolate(self.guide[column], self.omegas if omegas is None else omegas)

    def linear_side(self, side: str) -> Signals:
        return Signals.of([stack.side(stack.linear, side) for stack in self.stacks])

    @cached_property
    def _linear_signals(self) -> np.ndarray:
        return self.linear_side(self.side).values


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


def make_ftan(
    samples: np.ndarray, delta_s: np.ndarray, distances_km: np.ndarray, settings: Settings
) -> Ftan:
    """The windows and filters for paths whose one-sided signals have so many `samples`."""
    measure = settings[MeasureSettings]
    alpha = None if measure.alpha == "auto" else float(measure.alpha)
    periods_s = filter_periods(reported_periods_s(settings))
    return Ftan.of(samples, delta_s, distances_km, measure.velocity_window_km_s, periods_s, alpha)


def analyse(
    stacks: Sequence[Stack], settings: Settings, guides: Sequence[Guide] | None = None
) -> Analysis | None:
    """Without the stacks that are empty, or whose path or lags are too short for a wave; None if
    no stack is left. `guides` has one for each stack."""
    measure = settings[MeasureSettings]
    signals = Signals.of([stack.side(stack.samples, measure.side) for stack in stacks])
    delta_s = np.array([stack.delta_s for stack in stacks], float)
    distances_km = np.array([stack.distance_km for stack in stacks], float)
    ftan = make_ftan(signals.samples, delta_s, distances_km, settings)
    numbers = np.flatnonzero(ftan.windows.are_possible & signals.values.any(axis=1))
    if not len(numbers):
        return None
    ftan, guide, chosen = ftan.take(numbers), None, numbers.tolist()
    if guides is not None:
        guide = {name: np.array([guides[n][name] for n in chosen], float) for name in guides[0]}
        if measure.alpha == "auto":
            times_s = ftan.distances_km[:, None] / guide["phase_km_s"]
            narrowest = energy.narrowest_alphas(ftan.centres, times_s)
            ftan = ftan.narrowed(np.fmin(guide["level_alphas"], narrowest))
    omegas = 2 * np.pi / np.array(reported_periods_s(settings), float)
    kept = [stacks[number] for number in chosen]
    return Analysis(numbers, kept, guide, measure.side, omegas, ftan, signals.values[numbers])
