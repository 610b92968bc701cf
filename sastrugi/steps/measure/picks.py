"""Measure one stack: group and phase velocity, their errors, and the figures that the cuts use."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store.table import FLOATS
from sastrugi.compute.dispersion import curves, energy, phase
from sastrugi.compute.dispersion.curves import CLEAR_SNR, Reading
from sastrugi.compute.dispersion.phase import Cycles
from sastrugi.compute.dispersion.wave_packets import TIME
from sastrugi.compute.sources.waves import probe
from sastrugi.engine.settings import Settings
from sastrugi.steps.measure import quality, reasons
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
from sastrugi.steps.measure.sides import Sides, compare_sides

# Each kind and method of a stack's curves.
_CURVES = (("group", "ftan"), ("phase", "ftan"), ("phase", "zero-crossing"))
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
LEAST_SHARP_ALPHA = 25
# A group time agrees with the one that the phase predicts if it lies within this many errors of it.
# Noise alone hardly ever moves it further.
_AGREEMENT_SIGMAS = 3
# An envelope is too fast only by what lies beyond this many errors. A cut at less would remove
# noise of one sign.
_SURE_SIGMAS = 2
# Within this many radians of beat from an edge of the spectrum, an envelope is so long that the two
# sides of the correlation nearly touch. Its errors then grow faster than its sigma,
_NEAR_EDGE_RAD = 3 * np.pi
# and so it is measured only where that is under this share.
_MOST_ERROR_NEAR_EDGE = 0.018


def first_curve(stack: Stack, settings: Settings) -> Columns | None:
    """The unguided curve at the filters' periods, as the arrays of a row of `first_curves`."""
    analysis = analyse(stack, settings)
    if analysis is None:
        return None
    ftan, omegas = analysis.ftan, analysis.ftan.centres
    spectrum = ftan.spectrum(stack.side(stack.linear, settings[MeasureSettings].side))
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
        "log_spectrum": energy.log_spectrum(spectrum, ftan.step, omegas),
    }


def measure_pair(stack: Stack, guide: Guide, settings: Settings) -> list[Columns]:
    """Columns of `picks` for each kind and method, with a value for each reported period.

    Where there is no velocity it is NaN, and has a `reason`.
    """
    measure = settings[MeasureSettings]
    periods_s, omegas = np.array(reported_periods_s(settings)), reported_omegas(settings)
    analysis = analyse(stack, settings, guide)
    if analysis is None:
        unmeasured = {"period_s": periods_s, "reason": reasons.for_whole_stack(stack)}
        curves_wanted = _CURVES if measure.zero_crossings else _CURVES[:-1]
        return [unmeasured | {"kind": kind, "method": method} for kind, method in curves_wanted]
    ftan = analysis.ftan
    errors, shared = quality.uncertainty(stack, analysis, omegas, measure.side)
    shared |= quality.ridge_figures(stack, analysis, omegas, measure.side)
    sides = compare_sides(stack, analysis, guide, omegas)
    velocities = _Velocities(stack, analysis, guide, periods_s, omegas, sides)

    by_phase = velocities.by_phase("ftan", ridge_lags(analysis, guide, omegas), errors.phase_rad)
    is_sure = by_phase["cycle_margin"] >= phase.SURE_MARGIN
    sure_phase_km_s = np.where(is_sure, by_phase["velocity_km_s"], np.nan)
    results = [velocities.by_group(errors.time_s, sure_phase_km_s), by_phase]
    if measure.zero_crossings:
        crossings = crossing_lags(analysis, guide, omegas)
        errors_rad = np.hypot(errors.phase_rad, crossings.errors_rad)
        by_zeros = velocities.by_phase("zero-crossing", crossings.cycles, errors_rad)
        alphas = ftan.interpolate(phase.crossing_alphas(ftan, analysis.curve), omegas)
        results.append(by_zeros | {"crossing_mismatch": crossings.mismatch, "alpha": alphas})
    shared |= velocities.for_sources(by_phase["velocity_km_s"])
    shared["group_over_phase"] = velocities.group_over_phase(errors.time_s, sure_phase_km_s)
    return [shared | columns for columns in results]


def _sharp_times_s(analysis: Analysis) -> np.ndarray:
    """The group times of the same ridge through narrower filters, at the filters' centres."""
    ftan, curve = analysis.ftan, analysis.curve
    alpha = max(_SHARP_ALPHA_FACTOR * ftan.alpha, LEAST_SHARP_ALPHA)
    narrow = replace(ftan, alpha=alpha, sharp=True)
    spectrum = narrow.spectrum(analysis.signal)
    sharp = narrow.refine(spectrum, curve.noise, curve.peaks[TIME], curve.log_shape)
    return Reading.of(sharp.peaks, ftan.centres, ftan.centres).times_s


@dataclass(frozen=True)
class _Velocities:
    """Turns one stack's times and phases at `periods_s`, or `omegas`, into velocities."""

    stack: Stack
    analysis: Analysis
    guide: Guide
    periods_s: np.ndarray
    omegas: np.ndarray
    sides: Sides

    def by_phase(self, method: str, cycles: Cycles, errors_rad: np.ndarray) -> Columns:
        """The columns of a phase velocity."""
        kr = phase.wavenumber_distance(cycles.lags_rad, self.stack.is_vertical)
        velocity = self.omegas * self.stack.distance_km / kr
        no_lag = reasons.NO_CYCLE if method == "ftan" else reasons.FEW_CROSSINGS
        causes = (np.isnan(cycles.lags_rad), no_lag), (np.isnan(kr), reasons.NEAR_FIELD)
        # Envelopes that lie closer than this still have the same crests in them.
        are_apart = self.sides.conflicts * self._delays_s > self.periods_s / 2
        return self._columns("phase", velocity, velocity * errors_rad / kr, *causes) | {
            "method": method,
            "wavelengths": self._wavelengths(velocity),
            "cycle_margin": cycles.margins,
            "side_difference": self.sides.phases_rad / kr,
            "side_conflict": np.fmax(
                np.abs(self.sides.phases_rad / kr),
                np.where(are_apart, self.sides.conflicts, np.nan),
            ),
        }

    def by_group(self, errors_s: np.ndarray, sure_phase_km_s: np.ndarray) -> Columns:
        """The columns of the group velocity.

        A cut on a figure that is made from the group velocity itself would remove its errors of
        one sign and keep those of the other. So the wavelength and the scale of sigma come from
        the far more precise phase velocity, with the guide's ratio of group to phase, where those
        are known and agree.
        """
        distance_km, times_s = self.stack.distance_km, self._times_s
        expected_s = distance_km / (sure_phase_km_s * self._usual_ratio)
        agrees = np.abs(expected_s - times_s) < _AGREEMENT_SIGMAS * errors_s
        scale_s = np.where(agrees, expected_s, times_s)
        guide_km_s = self._from_guide("phase_km_s")
        phase_km_s = np.where(np.isfinite(sure_phase_km_s), sure_phase_km_s, guide_km_s)
        usual_s = distance_km / (phase_km_s * np.nan_to_num(self._usual_ratio, nan=1))
        shares, is_at_edge = self._with_ringing(errors_s / scale_s, usual_s)
        columns = self._columns(
            "group",
            distance_km / times_s,
            shares * distance_km / scale_s,
            (is_at_edge, reasons.AT_EDGE),
        )
        return columns | {
            "method": "ftan",
            # Crests are hardly ever slower than the envelope, whatever the guide says.
            "wavelengths": self._wavelengths(np.fmax(phase_km_s, columns["velocity_km_s"])),
            "side_difference": self.sides.times_s / self._delays_s,
            "side_conflict": self.sides.conflicts,
        }

    def _with_ringing(
        self, shares: np.ndarray, times_s: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The relative errors `shares` of group times that are about `times_s`, with what an edge
        of the spectrum adds; and whether each is too near to one."""
        widths = self.omegas / np.sqrt(2 * self._alphas)
        ringing = energy.ringing_shares(self._edge_gaps, times_s, widths)
        # Among thousands of paths, a few seem clear enough by chance.
        usual = self._from_guide("usual_error_rad") / (math.sqrt(2) * widths * times_s)
        is_poor = np.hypot(np.fmax(shares, usual), ringing) > _MOST_ERROR_NEAR_EDGE
        is_at_edge = is_poor & (self._edge_gaps * times_s < _NEAR_EDGE_RAD)
        is_at_edge |= ~energy.is_clear_of_edges(self._edge_gaps, times_s)
        return np.hypot(shares, ringing), is_at_edge

    def group_over_phase(self, errors_s: np.ndarray, sure_phase_km_s: np.ndarray) -> np.ndarray:
        """The slowest that the envelope may be, over the fastest that its crests may be.

        An arrival that outruns its crests is a body wave, or a wave from beside the path. Such a
        wave gives itself a fast cycle, so the neighbours' crests count too. Where their envelopes
        outrun their crests as well, as under a stiff lid, that is allowed for.
        """
        near_km_s = self._from_guide("near_phase_km_s")
        spreads = np.where(np.isfinite(sure_phase_km_s), _SURE_SIGMAS, 1)
        near_km_s *= 1 + spreads * self._from_guide("near_phase_spread")
        crests_km_s = np.fmin(sure_phase_km_s, near_km_s)
        by_guide_km_s = self._from_guide("phase_km_s") * (1 + self._from_guide("phase_spread"))
        crests_km_s = np.where(np.isfinite(crests_km_s), crests_km_s, by_guide_km_s)
        envelope_km_s = self.stack.distance_km / (self._times_s + _SURE_SIGMAS * errors_s)
        return np.asarray(envelope_km_s / crests_km_s / np.fmax(self._usual_ratio, 1))

    def for_sources(self, phase_km_s: np.ndarray) -> Columns:
        """What the correction for uneven sources needs to know of the arrival."""
        by_guide_km_s, ftan = self._from_guide("phase_km_s"), self.analysis.ftan
        samples, lag_start_s = self.stack.two_sided(ftan.samples)
        peak = np.abs(samples).max() or 1.0  # the probes are stored in single precision
        probes = probe(samples / peak, lag_start_s, ftan.delta_s, self.omegas, self._times_s)
        return {
            "probes": pa.array(list(probes.astype(np.complex64).view(np.float32)), FLOATS),
            "peak": peak,
            "alpha": self._alphas,
            "phase_km_s": np.where(np.isfinite(phase_km_s), phase_km_s, by_guide_km_s),
            "group_km_s": self.stack.distance_km / self._times_s,
            "is_folded": not self.stack.has_two_sides(ftan.samples),
        }

    @cached_property
    def _delays_s(self) -> np.ndarray:
        return self.analysis.read(self.omegas).times_s

    @cached_property
    def _times_s(self) -> np.ndarray:
        return phase.travel_times_s(self._delays_s, self.omegas, self.stack.is_vertical)

    @cached_property
    def _alphas(self) -> np.ndarray:
        return self.analysis.read(self.omegas).linear(self.analysis.ftan.alphas)

    @cached_property
    def _usual_ratio(self) -> np.ndarray:
        """The guide's group velocity over its phase velocity."""
        ratios = self.guide["group_km_s"] / self.guide["phase_km_s"]
        return self.analysis.ftan.interpolate(ratios, self.omegas)

    @cached_property
    def _edge_gaps(self) -> np.ndarray:
        return self._from_guide("edge_gaps")

    @cached_property
    def _general_reasons(self) -> np.ndarray:
        return reasons.for_any_kind(self.analysis, self._edge_gaps, self.omegas)

    def _from_guide(self, column: str) -> np.ndarray:
        return self.analysis.ftan.interpolate(self.guide[column], self.omegas)

    def _columns(
        self,
        kind: str,
        velocity_km_s: np.ndarray,
        errors_km_s: np.ndarray,
        *causes: tuple[np.ndarray, str],
    ) -> Columns:
        """A velocity is dropped for any of the `causes`. The method's bias is added to the rest."""
        general = self._general_reasons
        has_no_error = ~np.isfinite(velocity_km_s + errors_km_s)
        reason = reasons.first_of(
            (general.astype(bool), general), *causes, (has_no_error, reasons.NO_ERROR)
        )
        velocity_km_s = np.where(reason.astype(bool), np.nan, velocity_km_s)
        of_neighbours = "group" if kind == "group" else "near_phase"
        biases = _BIAS_SHAPED if self.analysis.curve.has_shape else _BIAS_ALONE
        return {
            "kind": kind,
            "period_s": self.periods_s,
            "velocity_km_s": velocity_km_s,
            "sigma_km_s": np.hypot(errors_km_s, biases[kind] * velocity_km_s),
            "reason": reason,
            "expected_km_s": self._from_guide(f"{of_neighbours}_km_s"),
            "expected_spread": self._from_guide(f"{of_neighbours}_spread"),
        }

    def _wavelengths(self, phase_km_s: np.ndarray) -> np.ndarray:
        return np.asarray(self.stack.distance_km / (phase_km_s * self.periods_s))
