"""Power spectral densities of the raw records, the microseisms in them, and their storms."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import asdict
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from sastrugi.analyses.spectra.settings import SpectraSettings
from sastrugi.catalog.archive import raw
from sastrugi.catalog.archive.instruments import ChannelDay, Part
from sastrugi.catalog.archive.pieces import read_runs
from sastrugi.catalog.store import parquet
from sastrugi.compute.signal import quality, runs
from sastrugi.compute.signal.psd import Welch
from sastrugi.compute.signal.storms import FREQUENCIES_HZ, FREQUENCY_STEP_HZ, find_storms
from sastrugi.constants import DAY_S
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.errors import BadDataError
from sastrugi.steps.stack.epochs import season_of
from sastrugi.steps.stack.settings import StackSettings

Columns = dict[str, Any]

# Of a window's eight segments. Empirical: fewer keep more windows with gaps, but noisier ones.
_FEWEST_SEGMENTS = 3
# A shorter segment spans under two octaves between its longest period and the anti-alias filter.
_FEWEST_SAMPLES = 32
# A record that is constant for this long is taken for a gap. Empirical: a quiet, coarsely
# digitised channel can hold one value for a shorter time.
_FLAT_S = 10
# A sampling rate is rounded to these digits, so that its jitter does not move the frequencies.
_RATE_DIGITS = 5
# Levels are stored to 0.1 dB, which is finer than their scatter and compresses well.
_DB_DECIMALS = 1


class _Densities(NamedTuple):
    """One day's windows that have enough records.

    `starts_s` is (windows,), from midnight. `values` is (windows, ``welch.frequencies_hz``), in
    (m/s^2)^2/Hz, or in counts^2/Hz if the response is not removed.
    """

    welch: Welch
    starts_s: np.ndarray
    values: np.ndarray


def spectra_of_month(
    study: Study, station: str, seed_id: str, days: dict[date, ChannelDay]
) -> Results:
    """One channel's spectra and microseisms on these days, and why any day has none."""
    names = {"station": station, "seed_id": seed_id}
    parts, log = defaultdict(list), []
    for day, channel in days.items():
        try:
            densities = _densities(study, day, channel)
        except BadDataError as error:
            log.append(names | {"day": day, "windows": 0, "reason": str(error)})
            continue
        log.append(names | {"day": day, "windows": len(densities.starts_s)})
        for table, columns in _day_tables(study, day, densities).items():
            parts[table].append(names | columns)
    tables = {
        table: parquet.from_columns(study.tables[table], parts[table])
        for table in ("spectra", "swell_spectra", "microseisms")
    }
    return tables | {"spectra_days": log}


def storms_of_channel(study: Study, station: str, seed_id: str, units: list[str]) -> Results:
    """The storms in one channel's files of `swell_spectra`, which `units` names in order."""
    tables = [parquet.read(study.path("swell_spectra", unit)) for unit in units]
    spectra = [row for table in tables for row in parquet.waveforms(table["power_db"])]
    if not spectra:
        return {"storms": []}
    half_window = np.timedelta64(round(study.settings[SpectraSettings].window_s / 2), "s")
    middles = np.concatenate([table["start_time"].to_numpy() for table in tables]) + half_window
    hours = np.round((middles - middles[0]) / np.timedelta64(1, "h")).astype(int)
    hourly = np.full((hours[-1] + 1, len(FREQUENCIES_HZ)), np.nan, np.float32)
    hourly[hours] = spectra

    def time_at(hour: float) -> np.datetime64:
        return middles[0] + np.timedelta64(round(60 * hour), "m")

    rows = [
        {
            "station": station,
            "seed_id": seed_id,
            "origin_time": time_at(storm.origin_h),
            "start_time": time_at(storm.start_h),
            "end_time": time_at(storm.end_h),
            **asdict(storm),
        }
        for storm in find_storms(hourly)
    ]
    return {"storms": rows}


def _day_tables(study: Study, day: date, densities: _Densities) -> dict[str, Columns]:
    """One day's columns by table. The microseisms are left out if the spectra do not reach them."""
    settings, welch = study.settings[SpectraSettings], densities.welch
    times = np.datetime64(day, "us") + (densities.starts_s * 1e6).astype("timedelta64[us]")
    smooth_db = welch.smooth_db(densities.values, settings.smoothing_octaves)
    tables: dict[str, Columns] = {
        "spectra": {
            "start_time": np.repeat(times, len(welch.periods_s)),
            "period_s": np.tile(welch.periods_s, len(times)),
            "power_db": smooth_db.round(_DB_DECIMALS).ravel(),
            "calibrated": settings.remove_response,
        }
    }
    half_step_hz = FREQUENCY_STEP_HZ / 2
    edges_hz = np.append(FREQUENCIES_HZ - half_step_hz, FREQUENCIES_HZ[-1] + half_step_hz)
    swell = welch.mean_between(densities.values, edges_hz)
    if (swell > 0).all():
        swell_db = (10 * np.log10(swell)).round(_DB_DECIMALS).astype(np.float32)
        tables["swell_spectra"] = {"start_time": times, "power_db": list(swell_db)}
    if powers := _microseism_powers(densities, settings):
        tables["microseisms"] = {
            "day": day,
            "season": [season_of(day, study.settings[StackSettings].seasons)] * len(powers),
            "band": list(powers),
            "power_db": 10 * np.log10(list(powers.values())),
        }
    return tables


def _microseism_powers(densities: _Densities, settings: SpectraSettings) -> dict[str, float]:
    """The median window's power in each band that lies within the spectrum."""
    bands = {"primary": settings.primary_s, "secondary": settings.secondary_s}
    powers = {}
    for name, (shortest_s, longest_s) in bands.items():
        low_hz, high_hz = 1 / longest_s, 1 / shortest_s
        means = densities.welch.mean_between(densities.values, np.array([low_hz, high_hz]))
        if (power := np.median(means) * (high_hz - low_hz)) > 0:
            powers[name] = float(power)
    return powers


def _densities(study: Study, day: date, channel: ChannelDay) -> _Densities:
    """Raises `BadDataError` if the day has no spectrum."""
    settings = study.settings[SpectraSettings]
    parts = [part for part in channel.parts if part.response_ids or not settings.remove_response]
    if not parts:
        raise BadDataError("no response: no metadata give the instrument's response on this day")
    welch = _estimator(settings.window_s, channel.sampling_rate_hz)
    usable = _usable_runs(study, day, channel, welch.delta_s)
    starts_s = np.arange(0, DAY_S, settings.window_s)
    ends_s = starts_s + settings.window_s
    sums, counts = np.zeros((len(starts_s), len(welch.frequencies_hz))), np.zeros(len(starts_s))
    for part in parts:
        calibration = _calibration(study, part, welch.frequencies_hz)
        for run in usable:
            first_s, last_s = max(run.start_s, part.start_s), min(run.end_s, part.end_s)
            for row in np.flatnonzero((starts_s < last_s) & (ends_s > first_s)):
                total = welch.add_up(run, max(first_s, starts_s[row]), min(last_s, ends_s[row]))
                sums[row] += total.densities * calibration
                counts[row] += total.segments
    kept = (counts >= _FEWEST_SEGMENTS) & (sums > 0).all(axis=1)
    if not kept.any():
        raise BadDataError("coverage: no window has unbroken, varying records for three segments")
    return _Densities(welch, starts_s[kept], sums[kept] / counts[kept, None])


def _estimator(window_s: float, rate_hz: float) -> Welch:
    welch = Welch(window_s, 1 / float(f"{rate_hz:.{_RATE_DIGITS}g}"))
    if welch.size < _FEWEST_SAMPLES:
        raise BadDataError(f"sampling rate: {rate_hz:g} Hz is too slow for the window")
    return welch


def _usable_runs(study: Study, day: date, channel: ChannelDay, delta_s: float) -> list[runs.Run]:
    """The day's records without their defects, as far as they have this sampling interval."""
    merged, _, _ = runs.merge(read_runs(study.folder, day, channel))
    cleaned, _ = quality.clean(merged, _FLAT_S)
    return [run for run in cleaned if abs(run.delta_s / delta_s - 1) < runs.RATE_TOLERANCE]


def _calibration(study: Study, part: Part, frequencies_hz: np.ndarray) -> np.ndarray:
    """The factor from a density of counts to one of acceleration, or 1 if counts are wanted."""
    if not study.settings[SpectraSettings].remove_response:
        return np.ones(1)
    counts_per_m_s = raw.response_at(study, part.response_ids, frequencies_hz)
    return np.asarray(np.abs(2 * np.pi * frequencies_hz / counts_per_m_s) ** 2)
