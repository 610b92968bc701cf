"""Measure one stack: group and phase velocity, their errors, and the figures that the cuts use."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sastrugi.compute.correlation.stacking import one_side
from sastrugi.compute.dispersion import curves, phase, repeatability
from sastrugi.compute.dispersion.curves import CLEAR_SNR, Reading
from sastrugi.compute.dispersion.ftan import Curve, Ftan, GroupGuide, auto_alpha, filter_periods
from sastrugi.compute.dispersion.wave_packets import AMPLITUDE, OMEGA, TIME
from sastrugi.engine.settings import Settings
from sastrugi.steps.measure.settings import MeasureSettings, reported_periods_s
from sastrugi.steps.stack.substacks import Substacks

Columns = dict[str, Any]
# The method's own typical bias on clean signals, without and with a shape from the network.
# It is part of every sigma.
_BIAS = {"group": (0.0025, 0.0007), "phase": (0.0004, 0.0002)}
# Two sides are compared only where each is clear enough to be measured by itself.
_SIDE_SNR = 5.0


@dataclass(frozen=True)
class Stack:
    """A row of `stacks`, with the substacks behind it unless it was imported."""

    components: str
    distance_km: float
    lag_start_s: float
    delta_s: float
    samples: np.ndarray
    substacks: Substacks | None

    def side(self, traces: np.ndarray, side: str) -> np.ndarray:
        return one_side(traces, round(-self.lag_start_s / self.delta_s), side).astype(float)

    @property
    def linear(self) -> np.ndarray:
        """Noise is judged on the linear stack: a phase weight quiets pure noise too."""
        own = self.substacks
        return self.samples if own is None else own.linear


@dataclass(frozen=True)
class Analysis:
    """A stack's curve, with the SNR of the linear stack along it."""

    ftan: Ftan
    signal: np.ndarray
    curve: Curve
    plain: Curve

    @property
    def snr(self) -> np.ndarray:
        return self.plain.snr

    def read(self, omegas: np.ndarray) -> Reading:
        return Reading.of(self.curve.peaks, self.ftan.centres, omegas)


def analyse(stack: Stack, settings: Settings, guide: GroupGuide | None = None) -> Analysis | None:
    """None if the path is too short, or the lags too few, to hold an arrival."""
    own = settings[MeasureSettings]
    signal = stack.side(stack.samples, own.side)
    alpha = auto_alpha(stack.distance_km) if own.alpha == "auto" else own.alpha
    periods = filter_periods(reported_periods_s(settings))
    ftan = Ftan(
        len(signal), stack.delta_s, stack.distance_km, own.velocity_window_km_s, periods, alpha
    )
    return analyse_with(ftan, stack, settings, guide) if ftan.is_possible and signal.any() else None


def analyse_with(
    ftan: Ftan, stack: Stack, settings: Settings, guide: GroupGuide | None
) -> Analysis:
    own = settings[MeasureSettings]
    signal = stack.side(stack.samples, own.side)
    curve = plain = ftan.measure(signal, guide)
    if stack.substacks is not None:
        unweighted = stack.side(stack.linear, own.side)
        peaks = curve.peaks.copy()
        peaks[AMPLITUDE] = ftan.along(curve, ftan.spectrum(unweighted))
        plain = replace(curve, peaks=peaks, noise=ftan.noise(unweighted))
    return Analysis(ftan, signal, curve, plain)


def first_curve(stack: Stack, settings: Settings) -> Columns | None:
    """The unguided curve at the filters' own periods, where the wave is clear."""
    found = analyse(stack, settings)
    if found is None:
        return None
    ftan, curve = found.ftan, found.curve
    reading = found.read(ftan.centres)
    snr, times = reading.linear(found.snr), reading.times_s
    clear = np.where((snr >= CLEAR_SNR + 1) & (times * ftan.centres > 2 * np.pi), 1.0, np.nan)
    narrow = replace(ftan, alpha=max(2 * ftan.alpha, 25), sharp=True)
    sharp = narrow.refine(
        narrow.spectrum(found.signal), curve.noise, curve.peaks[TIME], curve.log_shape
    )
    unwrapped, segments = curves.unwrap(curve.peaks, found.snr)
    return {
        "group_times_s": times * clear,
        "sharp_times_s": Reading.of(sharp.peaks, ftan.centres, ftan.centres).times_s * clear,
        "segments": reading.segments(segments),
        "phases_rad": reading.phases(unwrapped),
        "phase_errors_rad": curves.phase_error_rad(snr) * clear,
    }


def group_guide(guide: Columns) -> GroupGuide:
    return GroupGuide(
        *(guide[key].astype(float) for key in ("group_km_s", "group_spread", "log_shape"))
    )


def measure_pair(stack: Stack, guide: Columns, settings: Settings) -> list[Columns]:
    """Columns by period for each kind and method; the velocity is NaN where there is none."""
    found = analyse(stack, settings, group_guide(guide))
    if found is None:
        return []
    periods = np.array(reported_periods_s(settings))
    omegas, reading = 2 * np.pi / periods, found.read(2 * np.pi / periods)
    time_error, phase_error, common = _errors(stack, found, omegas, settings)
    common |= {"period_s": periods, **_ridge_figures(stack, found, reading, settings)}
    time_difference, phase_difference = _side_differences(stack, found, omegas)

    def phase_columns(
        method: str, lags: np.ndarray, error: np.ndarray, margin: np.ndarray
    ) -> Columns:
        kr = phase.wavenumber_distance(lags, stack.components == "ZZ")
        own = {"method": method, "cycle_margin": margin, "side_difference": phase_difference / kr}
        velocity = omegas * stack.distance_km / kr
        return common | own | _velocities("phase", velocity, velocity * error / kr, velocity)

    lags, margin, segments = phase_lags(stack, found, guide, omegas)
    by_phase = phase_columns("ftan", lags, phase_error, margin)
    sure = np.where(margin >= phase.SURE_MARGIN, by_phase["velocity_km_s"], np.nan)
    ratio = np.interp(-omegas, -found.ftan.centres, guide["group_km_s"] / guide["phase_km_s"])
    times_s = phase.travel_times_s(reading.times_s, omegas, stack.components == "ZZ")
    group = _group_columns(stack.distance_km, times_s, time_error, sure, ratio)
    guessed = np.interp(-omegas, -found.ftan.centres, guide["phase_km_s"])
    group["crest_km_s"] = np.fmax(
        np.where(np.isfinite(sure), sure, guessed), group["velocity_km_s"]
    )
    results = [common | group | {"side_difference": time_difference / reading.times_s}, by_phase]
    if settings[MeasureSettings].zero_crossings:
        lag, margin, mismatch, scatter = _zero_crossings(stack, found, guide, segments, omegas)
        columns = phase_columns("zero-crossing", lag, np.hypot(phase_error, scatter), margin)
        results.append(columns | {"crossing_mismatch": mismatch})
    for own in results:
        bias = _BIAS[own["kind"]][bool(found.curve.log_shape.any())]
        own["sigma_km_s"] = np.hypot(own["sigma_km_s"], bias * own["velocity_km_s"])
    return [
        own | {"wavelengths": stack.distance_km / (own.pop("crest_km_s") * periods)}
        for own in results
    ]


def phase_lags(
    stack: Stack, found: Analysis, guide: Columns, omegas: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At `omegas`, the lags with their cycles and the margin of that choice; by filter, the
    segments."""
    reading = found.read(omegas)
    unwrapped, segments = curves.unwrap(found.curve.peaks, found.snr)
    lags, margins = _resolve(stack, found, guide, unwrapped, segments, found.curve.peaks[OMEGA])
    margin = np.where(np.isfinite(reading.segments(segments)), reading.linear(margins), 0)
    return reading.phases(lags), margin, segments


def _group_columns(
    distance_km: float,
    times_s: np.ndarray,
    errors_s: np.ndarray,
    phase_km_s: np.ndarray,
    ratio: np.ndarray,
) -> Columns:
    """A cut on a figure that is made from the group velocity itself would remove its high errors
    and keep its low ones. So the wavelength and the scale of sigma come from the far more precise
    phase velocity, with the network's `ratio` of group to phase, where those are known and
    agree."""
    expected_s = distance_km / (phase_km_s * ratio)
    scale_s = np.where(np.abs(expected_s - times_s) < 3 * errors_s, expected_s, times_s)
    velocity = distance_km / times_s
    columns = _velocities("group", velocity, distance_km * errors_s / scale_s**2, velocity)
    return columns | {"method": "ftan"}


def _velocities(
    kind: str, velocity: np.ndarray, error: np.ndarray, crest_km_s: np.ndarray
) -> Columns:
    known = np.where(np.isfinite(error), velocity, np.nan)
    return {"kind": kind, "velocity_km_s": known, "sigma_km_s": error, "crest_km_s": crest_km_s}


def _errors(
    stack: Stack, found: Analysis, omegas: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray, Columns]:
    """Errors of group time and of phase, by the best means that each period allows."""
    ftan, own = found.ftan, stack.substacks
    snr = found.read(omegas).linear(found.snr)
    columns: Columns = {"snr": snr, "sigma_from": np.full(len(omegas), "snr", object)}
    time_error, phase_error = (
        curves.time_error_s(snr, omegas, ftan.alpha, bool(found.curve.log_shape.any())),
        curves.phase_error_rad(snr),
    )
    if own is None or len(own.traces) < repeatability.FEWEST_SUBSTACKS:
        return time_error, phase_error, columns
    signals = stack.side(own.traces, settings[MeasureSettings].side)
    estimates = {
        "substacks": repeatability.jackknife(ftan, found.plain, signals, own.weights, omegas)
    }
    months = np.array([day.month for day in own.start_days])
    if len(seasons := repeatability.season_weights(months, own.days, own.weights)):
        estimates["seasons"], good = repeatability.seasonal(
            ftan, found.plain, signals, own.weights, seasons, omegas
        )
        columns |= {"seasons": np.full(len(omegas), len(seasons)), "good_seasons": good}
    for name, errors in estimates.items():
        known = np.isfinite(errors.time_s) & np.isfinite(errors.phase_rad)
        time_error[known], phase_error[known] = errors.time_s[known], errors.phase_rad[known]
        columns["sigma_from"][known] = name
    return time_error, phase_error, columns


def _ridge_figures(stack: Stack, found: Analysis, reading: Reading, settings: Settings) -> Columns:
    ftan = found.ftan
    log_step = math.log(ftan.periods_s[1] / ftan.periods_s[0])
    spectrum = ftan.spectrum(stack.side(stack.linear, settings[MeasureSettings].side))
    # The measuring filters are wide enough to bridge a notch; narrower ones fall into it.
    density = ftan.along(found.curve, spectrum, narrowing=2.5) / ftan.centres
    depths = curves.notch_depths_db(density, log_step)
    wanted = reading.linear(found.curve.peaks[OMEGA])
    return {
        "notch_db": np.interp(-wanted, -ftan.centres, np.nan_to_num(depths)),
        "jump": reading.worst(curves.slopes(found.curve.peaks, log_step)),
        "ridge_snr": reading.worst(
            curves.ridge_snr(found.curve.peaks, found.snr, log_step, ftan.alpha)
        ),
    }


def _side_differences(
    stack: Stack, found: Analysis, omegas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Acausal less causal group time and phase lag; NaN unless both sides are clear."""
    sides = [stack.side(stack.linear, side)[: found.ftan.samples] for side in ("causal", "acausal")]
    if min(map(len, sides)) < found.ftan.samples or np.array_equal(sides[0], sides[1]):
        return np.full(len(omegas), np.nan), np.full(len(omegas), np.nan)
    values = []
    for signal in sides:  # each finds its own ridge: a wrong clock moves them far apart
        curve = found.ftan.measure(signal)
        reading = Reading.of(curve.peaks, found.ftan.centres, omegas)
        clear = np.where(reading.linear(curve.snr) >= _SIDE_SNR, 1.0, np.nan)
        values.append((reading.times_s * clear, reading.phases() * clear))
    return values[1][0] - values[0][0], curves.wrap(values[1][1] - values[0][1])


def _resolve(
    stack: Stack,
    found: Analysis,
    guide: Columns,
    lags: np.ndarray,
    segments: np.ndarray,
    omegas: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    velocity, spread = (
        np.interp(-omegas, -found.ftan.centres, guide[key])
        for key in ("phase_km_s", "phase_spread")
    )
    expected = phase.expected_lags(omegas, stack.distance_km / velocity, found.curve.peaks[TIME])
    errors = np.nan_to_num(curves.phase_error_rad(found.snr), nan=1.0)
    resolved, margins = phase.choose_cycles(lags, errors, segments, expected, spread)
    return resolved, margins


def _zero_crossings(
    stack: Stack, found: Analysis, guide: Columns, segments: np.ndarray, omegas: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Phase lag, cycle margin, mismatch and error at `omegas`."""
    centres = found.ftan.centres
    lags, mismatch, error = phase.zero_crossings(found.ftan, found.signal, found.curve)
    own = found.read(centres).segments(segments)
    # A stretch without zeros ends a segment, as a break in the ridge does.
    own = own + len(own) * np.cumsum(np.isnan(lags))
    lags, margins = _resolve(stack, found, guide, lags, own, centres)
    delays = np.interp(
        centres / found.ftan.step, np.arange(len(found.curve.delays)), found.curve.delays
    )
    reading = Reading.of(np.array([delays, centres, lags]), centres, omegas)
    margin = np.where(np.isfinite(reading.segments(own)), reading.linear(margins), 0)
    return reading.phases(), margin, reading.linear(mismatch), reading.linear(error)
