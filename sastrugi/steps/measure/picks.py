"""Measure stacks: group and phase velocity, their errors, and the figures that the cuts use."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.compute.dispersion import crossings, energy, phase
from sastrugi.compute.dispersion.phase import Cycles
from sastrugi.compute.sources.waves import probe
from sastrugi.engine.settings import Settings
from sastrugi.steps.measure import quality, reasons
from sastrugi.steps.measure.analysis import Analysis, Columns, Guide, analyse
from sastrugi.steps.measure.cycles import crossing_lags, ridge_lags
from sastrugi.steps.measure.settings import MeasureSettings, reported_periods_s
from sastrugi.steps.measure.sides import Sides, compare_sides
from sastrugi.steps.measure.stacks import Stack, batches_of
from sastrugi.steps.measure.tables import PICKS

# Each kind and method of a stack's curves.
_CURVES = (("group", "ftan"), ("phase", "ftan"), ("phase", "zero-crossing"))
# The method's typical relative bias on clean signals, which is part of every sigma.
_BIAS_ALONE = {"group": 0.0025, "phase": 0.0004}
# The same with a shape from the network.
_BIAS_SHAPED = {"group": 0.0007, "phase": 0.0002}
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


def pick(stacks: Sequence[Stack], guides: Sequence[Guide], settings: Settings) -> pa.Table:
    """A row of `picks` for each stack, then each kind and method, then each reported period.

    The columns that name the stack are NULL. Where there is no velocity, there is a `reason`.
    """
    periods_s = np.array(reported_periods_s(settings), float)
    wanted = _CURVES if settings[MeasureSettings].zero_crossings else _CURVES[:-1]
    parts, places = [], [np.empty(0, int)]
    for numbers, curves in _curves(stacks, guides, settings):
        shape = len(numbers), len(periods_s)
        for index, ((kind, method), columns) in enumerate(zip(wanted, curves, strict=False)):
            named = columns | {"kind": kind, "method": method, "period_s": periods_s}
            parts.append({name: _as_rows(values, shape) for name, values in named.items()})
            firsts = (numbers * len(wanted) + index) * len(periods_s)
            places.append(np.add.outer(firsts, np.arange(len(periods_s))).ravel())
    return parquet.from_columns(PICKS, parts).take(np.argsort(np.concatenate(places)))


def _as_rows(values: object, shape: tuple[int, int]) -> object:
    return np.broadcast_to(values, shape).ravel() if isinstance(values, np.ndarray) else values


def _curves(
    stacks: Sequence[Stack], guides: Sequence[Guide], settings: Settings
) -> Iterator[tuple[np.ndarray, list[Columns]]]:
    """The numbers of some stacks, and their columns for each of `_CURVES` that is wanted."""
    is_left = np.ones(len(stacks), bool)
    for batch in batches_of(stacks):
        analysis = analyse([stacks[n] for n in batch], settings, [guides[n] for n in batch])
        if analysis is not None:
            is_left[batch[analysis.numbers]] = False
            yield batch[analysis.numbers], _measured(analysis, settings)
    if len(left := np.flatnonzero(is_left)):
        why = np.array(
            [[reasons.for_whole_stack(stacks[number])] for number in left.tolist()], object
        )
        yield left, [{"reason": why}] * len(_CURVES)


def _measured(analysis: Analysis, settings: Settings) -> list[Columns]:
    errors, shared = quality.uncertainty(analysis)
    shared |= quality.ridge_figures(analysis)
    periods_s = np.array(reported_periods_s(settings))
    velocities = _Velocities(analysis, periods_s, analysis.omegas, compare_sides(analysis))

    by_phase = velocities.by_phase("ftan", ridge_lags(analysis), errors.phase_rad)
    is_sure = by_phase["cycle_margin"] >= phase.SURE_MARGIN
    sure_phase_km_s = np.where(is_sure, by_phase["velocity_km_s"], np.nan)
    results = [velocities.by_group(errors.time_s, sure_phase_km_s), by_phase]
    if settings[MeasureSettings].zero_crossings:
        zeros = crossing_lags(analysis)
        errors_rad = np.hypot(errors.phase_rad, zeros.errors_rad)
        by_zeros = velocities.by_phase("zero-crossing", zeros.cycles, errors_rad)
        at_filters = crossings.crossing_alphas(analysis.ftan, analysis.curves.matched)
        alphas = analysis.ftan.interpolate(at_filters, analysis.omegas)
        results.append(by_zeros | {"crossing_mismatch": zeros.mismatch, "alpha": alphas})
    shared |= velocities.for_sources(by_phase["velocity_km_s"])
    shared["group_over_phase"] = velocities.group_over_phase(errors.time_s, sure_phase_km_s)
    return [shared | columns for columns in results]


@dataclass(frozen=True)
class _Velocities:
    """Turns the stacks' times and phases at `periods_s`, or `omegas`, into velocities.

    Its arrays are (paths, periods).
    """

    analysis: Analysis
    periods_s: np.ndarray
    omegas: np.ndarray
    sides: Sides

    def by_phase(self, method: str, cycles: Cycles, errors_rad: np.ndarray) -> Columns:
        """The columns of a phase velocity."""
        kr = phase.wavenumber_distance(cycles.lags_rad, self.analysis.are_vertical)
        velocity = self.omegas * self.analysis.distances_km / kr
        no_lag = reasons.NO_CYCLE if method == "ftan" else reasons.FEW_CROSSINGS
        causes = (np.isnan(cycles.lags_rad), no_lag), (np.isnan(kr), reasons.NEAR_FIELD)
        # Envelopes that lie closer than this still have the same crests in them.
        are_apart = self.sides.conflicts * self._delays_s > self.periods_s / 2
        return self._columns("phase", velocity, velocity * errors_rad / kr, *causes) | {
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
        distance_km, times_s = self.analysis.distances_km, self._times_s
        expected_s = distance_km / (sure_phase_km_s * self._usual_ratio)
        agrees = np.abs(expected_s - times_s) < _AGREEMENT_SIGMAS * errors_s
        scale_s = np.where(agrees, expected_s, times_s)
        guide_km_s = self.analysis.from_guide("phase_km_s")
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
        usual = self.analysis.from_guide("usual_error_rad") / (math.sqrt(2) * widths * times_s)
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
        near_km_s = self.analysis.from_guide("near_phase_km_s")
        spreads = np.where(np.isfinite(sure_phase_km_s), _SURE_SIGMAS, 1)
        near_km_s *= 1 + spreads * self.analysis.from_guide("near_phase_spread")
        crests_km_s = np.fmin(sure_phase_km_s, near_km_s)
        by_guide_km_s = self.analysis.from_guide("phase_km_s") * (
            1 + self.analysis.from_guide("phase_spread")
        )
        crests_km_s = np.where(np.isfinite(crests_km_s), crests_km_s, by_guide_km_s)
        envelope_km_s = self.analysis.distances_km / (self._times_s + _SURE_SIGMAS * errors_s)
        return np.asarray(envelope_km_s / crests_km_s / np.fmax(self._usual_ratio, 1))

    def for_sources(self, phase_km_s: np.ndarray) -> Columns:
        """What the correction for uneven sources needs to know of the arrival."""
        by_guide_km_s, probes, peaks = self.analysis.from_guide("phase_km_s"), [], []
        paths = zip(self.analysis.stacks, self.sides.are_two, self._times_s, strict=True)
        for stack, has_two_sides, times_s in paths:
            two_sided = (stack.linear, stack.lag_start_s) if has_two_sides else stack.mirrored()
            samples, lag_start_s = two_sided[0].astype(float), two_sided[1]
            peaks.append(np.abs(samples).max() or 1.0)
            probes.append(probe(samples, lag_start_s, stack.delta_s, self.omegas, times_s))
        # The probes are stored in single precision.
        scaled = (np.array(probes) / np.array(peaks)[:, None, None]).astype(np.complex64)
        return {
            "probes": parquet.list_column(scaled.view(np.float32).reshape(phase_km_s.size, -1)),
            "peak": np.array(peaks)[:, None],
            "alpha": self._alphas,
            "phase_km_s": np.where(np.isfinite(phase_km_s), phase_km_s, by_guide_km_s),
            "group_km_s": self.analysis.distances_km / self._times_s,
            "is_folded": ~self.sides.are_two[:, None],
        }

    @cached_property
    def _delays_s(self) -> np.ndarray:
        return self.analysis.at_periods.times_s

    @cached_property
    def _times_s(self) -> np.ndarray:
        return phase.travel_times_s(self._delays_s, self.omegas, self.analysis.are_vertical)

    @cached_property
    def _alphas(self) -> np.ndarray:
        return self.analysis.at_periods.linear(self.analysis.ftan.alphas)

    @cached_property
    def _usual_ratio(self) -> np.ndarray:
        """The guide's group velocity over its phase velocity."""
        guide = self.analysis.guide
        assert guide is not None
        ratios = guide["group_km_s"] / guide["phase_km_s"]
        return self.analysis.ftan.interpolate(ratios, self.omegas)

    @cached_property
    def _edge_gaps(self) -> np.ndarray:
        return self.analysis.from_guide("edge_gaps")

    def _columns(
        self,
        kind: str,
        velocity_km_s: np.ndarray,
        errors_km_s: np.ndarray,
        *causes: reasons.Cause,
    ) -> Columns:
        """A velocity is dropped for any of the `causes`. The method's bias is added to the rest."""
        general = reasons.for_any_kind(self.analysis, self._edge_gaps)
        has_no_error = ~np.isfinite(velocity_km_s + errors_km_s)
        reason = reasons.first_of(*general, *causes, (has_no_error, reasons.NO_ERROR))
        velocity_km_s = np.where(reason.astype(bool), np.nan, velocity_km_s)
        of_neighbours = "group" if kind == "group" else "near_phase"
        bias = np.where(self.analysis.curves.has_shape, _BIAS_SHAPED[kind], _BIAS_ALONE[kind])
        return {
            "velocity_km_s": velocity_km_s,
            "sigma_km_s": np.hypot(errors_km_s, bias * velocity_km_s),
            "reason": reason,
            "expected_km_s": self.analysis.from_guide(f"{of_neighbours}_km_s"),
            "expected_spread": self.analysis.from_guide(f"{of_neighbours}_spread"),
        }

    def _wavelengths(self, phase_km_s: np.ndarray) -> np.ndarray:
        return np.asarray(self.analysis.distances_km / (phase_km_s * self.periods_s))
