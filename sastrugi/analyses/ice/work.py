"""From one station's windows to its thickness of ice, or to the reason why there is none."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sastrugi.analyses.ice.records import Days, Row
from sastrugi.analyses.ice.selection import judge, locate
from sastrugi.analyses.ice.settings import IceSettings
from sastrugi.analyses.ice.tables import AUTOCORRELOGRAMS, ICE_STACKS, ICE_WINDOWS
from sastrugi.analyses.ice.windows import cut_components
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.table import Table
from sastrugi.compute.earth import reflections
from sastrugi.compute.earth.reflections import Processing, Reflection
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.wording import counted

# The bootstrap's stacks. This many give a standard deviation to about 5 %.
_RESAMPLES = 200
# Autocorrelograms last this many one-way times of the slowest S through the thickest ice: four
# to reach its first multiple, and 5 % more for the moveout.
_ONE_WAY_TIMES = 4.2
# P's troughs within this factor of the limits compete, since the second multiple of thin ice is a
# trough too. S is sought only within its limits.
_P_REACH = 3
_S_REACH = 1


class _Waveform(NamedTuple):
    """The other columns of a row, and its samples at ``ice.sampling_rate_hz``."""

    row: Row
    samples: np.ndarray


class _Attempt(NamedTuple):
    """One component of one event: its row as in `ice_events`, and its samples if it was cut."""

    row: Row
    samples: np.ndarray | None


def measure_station(study: Study, place: Row, events: list[Row], days: Days) -> Results:
    """All tables of `ice` for the station of the row `place`."""
    settings, name = study.settings[IceSettings], {"station": place["station"]}
    processing = _processing(settings)
    common = name | {"delta_s": processing.delta_s}
    log, windows = [], []
    for event in events:
        for row, samples in _attempts(study, place, event, days):
            # The transverse is kept only to be looked at: it is neither logged nor stacked.
            is_used = row["component"] != "T"
            row = common | row | {"accepted": is_used and row["reason"] is None}
            if is_used:
                log.append(row)
            if samples is not None:
                windows.append(_Waveform(row, samples))
    autocorrelograms = [
        _Waveform(window.row, processing.autocorrelogram(window.samples))
        for window in windows
        if window.row["accepted"]
    ]
    traces = _at_vertical_incidence(autocorrelograms, settings)
    return {
        "ice": [name | _interpret(traces, processing, settings)],
        "ice_events": log,
        "ice_windows": _rows(ICE_WINDOWS, windows),
        "autocorrelograms": _rows(AUTOCORRELOGRAMS, autocorrelograms),
        "ice_stacks": _rows(ICE_STACKS, _stacks(traces, common, settings.order)),
    }


def _processing(settings: IceSettings) -> Processing:
    delta_s = 1 / settings.sampling_rate_hz
    _, thickest_m = settings.thickness_m
    _, highest_ratio = settings.vp_vs
    longest_s = _ONE_WAY_TIMES * thickest_m / 1000 / settings.vp_km_s * highest_ratio
    lags = math.ceil(longest_s / delta_s)
    return Processing(delta_s, settings.whiten_hz, settings.taper_s, settings.band_hz, lags)


def _attempts(study: Study, place: Row, event: Row, days: Days) -> Iterator[_Attempt]:
    """Cut and judge each component of one event."""
    settings = study.settings[IceSettings]
    columns, window = locate(event, place, settings)
    if window is None:
        yield _Attempt(columns | {"component": "Z"}, None)
        return
    for component, cut in cut_components(study, days, window).items():
        row = columns | {"component": component}
        if isinstance(cut, str):
            yield _Attempt(row | {"reason": cut}, None)
        else:
            yield _Attempt(row | judge(cut, window, settings)._asdict(), cut.samples)


def _at_vertical_incidence(
    autocorrelograms: list[_Waveform], settings: IceSettings
) -> dict[str, np.ndarray]:
    """(events, lags) of Z and of R. The vertical holds the echoes of P, and the radial of S."""
    vs_km_s = settings.vp_km_s / float(np.mean(settings.vp_vs))
    traces = {}
    for component, velocity_km_s in (("Z", settings.vp_km_s), ("R", vs_km_s)):
        corrected = [
            reflections.to_vertical(samples, row["slowness_s_km"], velocity_km_s)
            for row, samples in autocorrelograms
            if row["component"] == component
        ]
        traces[component] = np.array(corrected)
    return traces


def _stacks(traces: dict[str, np.ndarray], common: Row, order: float) -> list[_Waveform]:
    stacks = []
    for component, by_event in traces.items():
        if len(by_event):
            row = common | {"component": component, "events": len(by_event)}
            stacks.append(_Waveform(row, reflections.stack(by_event, order)))
    return stacks


def _rows(table: Table, waveforms: list[_Waveform]) -> parquet.Rows:
    rows = [waveform.row for waveform in waveforms]
    return parquet.with_waveforms(table, rows, samples=[waveform.samples for waveform in waveforms])


def _interpret(traces: dict[str, np.ndarray], processing: Processing, settings: IceSettings) -> Row:
    """The station's row of `ice`: the thickness from P, and then Vp/Vs from S."""
    random = np.random.default_rng(settings.seed)

    def find(component: str, limits_s: tuple[float, float], reach: float) -> Reflection:
        count = len(traces[component])
        draws = random.integers(count, size=(_RESAMPLES, count))
        return reflections.find_reflection(
            traces[component], processing, limits_s, settings.order, draws, reach
        )

    verticals, radials = len(traces["Z"]), len(traces["R"])
    row: Row = {"events": verticals}
    if verticals < settings.min_events:
        reason = f"{counted(verticals, 'event')} accepted"
        return row | {"status": "too few events", "reason": reason}
    thinnest_m, thickest_m = settings.thickness_m
    p_limits_s = (thinnest_m / settings.metres_per_s, thickest_m / settings.metres_per_s)
    p_wave = find("Z", p_limits_s, _P_REACH)
    row["strength"] = p_wave.strength
    if p_wave.doubt:
        return row | {"status": "no reflection", "reason": p_wave.doubt}
    row |= {"status": "ok"} | _thickness_columns(p_wave, processing, settings)
    if radials < settings.min_events:
        return row | {"reason": f"no S: {counted(radials, 'radial')} accepted"}
    lowest_ratio, highest_ratio = settings.vp_vs
    s_wave = find("R", (lowest_ratio * p_wave.time_s, highest_ratio * p_wave.time_s), _S_REACH)
    if s_wave.doubt:
        return row | {"reason": f"no S: {s_wave.doubt}"}
    return row | _ratio_columns(p_wave, s_wave, processing)


def _thickness_columns(p_wave: Reflection, processing: Processing, settings: IceSettings) -> Row:
    sigma_s = _sigma_s(p_wave, processing)
    return {
        "p_time_s": p_wave.time_s,
        "p_sigma_s": sigma_s,
        "thickness_m": p_wave.time_s * settings.metres_per_s,
        "sigma_m": sigma_s * settings.metres_per_s,
    }


def _ratio_columns(p_wave: Reflection, s_wave: Reflection, processing: Processing) -> Row:
    p_sigma_s, s_sigma_s = _sigma_s(p_wave, processing), _sigma_s(s_wave, processing)
    relative_error = math.hypot(s_sigma_s / s_wave.time_s, p_sigma_s / p_wave.time_s)
    return {
        "s_time_s": s_wave.time_s,
        "s_sigma_s": s_sigma_s,
        "vp_vs": s_wave.time_s / p_wave.time_s,
        "vp_vs_sigma": relative_error * s_wave.time_s / p_wave.time_s,
    }


def _sigma_s(reflection: Reflection, processing: Processing) -> float:
    """The bootstrap's error. A pick is never surer than the steps that it is sought in."""
    return math.hypot(reflection.samples_s.std(), processing.pick_step_s)
