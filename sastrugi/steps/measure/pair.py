"""Measure one stack: group and phase velocity, their errors, and the figures that the cuts use."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sastrugi.compute.dispersion import curves, phase
from sastrugi.compute.dispersion.curves import CLEAR_SNR, Reading
from sastrugi.compute.dispersion.phase import Cycles
from sastrugi.compute.dispersion.wave_packets import TIME
from sastrugi.engine.settings import Settings
from sastrugi.steps.measure import quality
from sastrugi.steps.measure.analysis import (
    Analysis,
    Columns,
    Guide,
    Stack,
    analyse,
    reported_omegas,
)
from sastrugi.steps.measure.cycles import crossing_lags, ridge_lags
from sastrugi.steps.measure.settings import MeasureSettings, reported_periods_s

# The method's typical relative bias on clean signals, which is part of every sigma.
_BIAS_ALONE = {"group": 0.0025, "phase": 0.0004}
# The same with a shape from the network.
_BIAS_SHAPED = {"group": 0.0007, "phase": 0.0002}
# A curve that guides other paths must be clearer than one that is merely not noise. Empirical: a
# higher limit leaves fewer paths to make guides from.
_GUIDING_SNR = CLEAR_SNR + 1
# The filters from which the network's shape is made have this many times the path's alpha,
_SHARP_ALPHA_FACTOR = 2
# and at least this alpha. Both are empirical: narrower filters keep sharper bends, and more noise.
_LEAST_SHARP_ALPHA = 25
# A group time agrees with the one that the phase predicts if it lies within this many errors of it.
# Noise alone hardly ever moves it further.
_AGREEMENT_SIGMAS = 3


def first_curve(stack: Stack, settings: Settings) -> Columns | None:
    """The unguided curve at the filters' periods, as the arrays of a row of `first_curves`."""
    analysis = analyse(stack, settings)
    if analysis is None:
        return None
    omegas = analysis.ftan.centres
    reading = analysis.read(omegas)
    snr = reading.linear(analysis.snr)
    # Within one period of lag 0, the two sides of the correlation run into each other.
    clear = (snr >= _GUIDING_SNR) & (reading.times_s * omegas > 2 * np.pi)
    unwrapped = curves.unwrap(analysis.curve.peaks, analysis.snr)
    return {
        "group_times_s": np.where(clear, reading.times_s, np.nan),
        "sharp_times_s": np.where(clear, _sharp_times_s(analysis), np.nan),
        "segments": reading.segments(unwrapped.segments),
        "phases_rad": reading.phases(unwrapped.lags_rad),
        "phase_errors_rad": np.where(clear, curves.phase_error_rad(snr), np.nan),
    }


def measure_pair(stack: Stack, guide: Guide, settings: Settings) -> list[Columns]:
    """Columns of `measurements` for each kind and method, with a value for each reported period.

    The velocity is NaN where there is none. The list is empty if the stack can hold no arrival.
    """
    analysis = analyse(stack, settings, guide)
    if analysis is None:
        return []
    measure = settings[MeasureSettings]
    periods_s, omegas = np.array(reported_periods_s(settings)), reported_omegas(settings)
    errors, shared = quality.uncertainty(stack, analysis, omegas, measure.side)
    shared |= quality.ridge_figures(stack, analysis, omegas, measure.side)
    sides = quality.side_differences(stack, analysis.ftan, omegas)
    velocities = _Velocities(stack, analysis, guide, periods_s, omegas, sides)

    by_phase = velocities.by_phase("ftan", ridge_lags(analysis, guide, omegas), errors.phase_rad)
    is_sure = by_phase["cycle_margin"] >= phase.SURE_MARGIN
    sure_phase_km_s = np.where(is_sure, by_phase["velocity_km_s"], np.nan)
    results = [velocities.by_group(errors.time_s, sure_phase_km_s), by_phase]
    if measure.zero_crossings:
        crossings = crossing_lags(analysis, guide, omegas)
        errors_rad = np.hypot(errors.phase_rad, crossings.errors_rad)
        by_zeros = velocities.by_phase("zero-crossing", crossings.cycles, errors_rad)
        results.append(by_zeros | {"crossing_mismatch": crossings.mismatch})
    return [shared | columns for columns in results]


def _sharp_times_s(analysis: Analysis) -> np.ndarray:
    """The group times of the same ridge through narrower filters, at the filters' centres."""
    ftan, curve = analysis.ftan, analysis.curve
    alpha = max(_SHARP_ALPHA_FACTOR * ftan.alpha, _LEAST_SHARP_ALPHA)
    narrow = replace(ftan, alpha=alpha, sharp=True)
    spectrum = narrow.spectrum(analysis.signal)
    sharp = narrow.refine(spectrum, curve.noise, curve.peaks[TIME], curve.log_shape)
    return Reading.of(sharp.peaks, ftan.centres, ftan.centres).times_s


@dataclass(frozen=True)
class _Velocities:
    """Turns one stack's times and phases at `periods_s`, or `omegas`, into velocities.

    `sides` is the difference between the stack's two sides.
    """

    stack: Stack
    analysis: Analysis
    guide: Guide
    periods_s: np.ndarray
    omegas: np.ndarray
    sides: quality.Arrivals

    def by_phase(self, method: str, cycles: Cycles, errors_rad: np.ndarray) -> Columns:
        """The columns of a phase velocity."""
        kr = phase.wavenumber_distance(cycles.lags_rad, self.stack.is_vertical)
        velocity = self.omegas * self.stack.distance_km / kr
        return self._columns("phase", velocity, velocity * errors_rad / kr) | {
            "method": method,
            "wavelengths": self._wavelengths(velocity),
            "cycle_margin": cycles.margins,
            "side_difference": self.sides.phases_rad / kr,
        }

    def by_group(self, errors_s: np.ndarray, sure_phase_km_s: np.ndarray) -> Columns:
        """The columns of the group velocity.

        A cut on a figure that is made from the group velocity itself would remove its errors of
        one sign and keep those of the other. So the wavelength and the scale of sigma come from
        the far more precise phase velocity, with the guide's ratio of group to phase, where those
        are known and agree.
        """
        ftan, distance_km = self.analysis.ftan, self.stack.distance_km
        delays_s = self.analysis.read(self.omegas).times_s
        times_s = phase.travel_times_s(delays_s, self.omegas, self.stack.is_vertical)
        ratio = ftan.interpolate(self.guide["group_km_s"] / self.guide["phase_km_s"], self.omegas)
        expected_s = distance_km / (sure_phase_km_s * ratio)
        agrees = np.abs(expected_s - times_s) < _AGREEMENT_SIGMAS * errors_s
        scale_s = np.where(agrees, expected_s, times_s)
        columns = self._columns("group", distance_km / times_s, distance_km * errors_s / scale_s**2)
        guide_km_s = ftan.interpolate(self.guide["phase_km_s"], self.omegas)
        phase_km_s = np.where(np.isfinite(sure_phase_km_s), sure_phase_km_s, guide_km_s)
        return columns | {
            "method": "ftan",
            # Crests are hardly ever slower than the envelope, whatever the guide says.
            "wavelengths": self._wavelengths(np.fmax(phase_km_s, columns["velocity_km_s"])),
            "side_difference": self.sides.times_s / delays_s,
        }

    def _columns(self, kind: str, velocity_km_s: np.ndarray, errors_km_s: np.ndarray) -> Columns:
        """A velocity with no error is dropped, and the method's bias is added to the rest."""
        velocity_km_s = np.where(np.isfinite(errors_km_s), velocity_km_s, np.nan)
        biases = _BIAS_SHAPED if self.analysis.curve.has_shape else _BIAS_ALONE
        return {
            "kind": kind,
            "period_s": self.periods_s,
            "velocity_km_s": velocity_km_s,
            "sigma_km_s": np.hypot(errors_km_s, biases[kind] * velocity_km_s),
        }

    def _wavelengths(self, phase_km_s: np.ndarray) -> np.ndarray:
        return np.asarray(self.stack.distance_km / (phase_km_s * self.periods_s))
