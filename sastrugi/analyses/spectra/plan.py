"""Power spectral densities of the raw records, the microseisms in them, and their storms."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import asdict
from datetime import date
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from sastrugi.analyses.spectra.settings import SpectraSettings
from sastrugi.catalog.archive import raw
from sastrugi.catalog.archive.instruments import ChannelDay
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.constants import DAY_S
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import BadDataError, SastrugiError
from sastrugi.steps.stack.epochs import season_of
from sastrugi.steps.stack.settings import StackSettings
from sastrugi.wording import counted

Columns = dict[str, Any]
_TABLES = ("spectra", "swell_spectra", "microseisms", "spectra_days")
_FEWEST_SEGMENTS = 3
_FLAT_S = 10


def run(runner: Runner) -> None:
    study, patterns = runner.study, runner.study.settings[SpectraSettings].channels

    def is_wanted(seed_id: str) -> bool:
        return any(
            fnmatchcase(name, own) for own in patterns for name in (seed_id, seed_id.split(".")[3])
        )

    months: dict[tuple[str, str], dict[str, dict[date, ChannelDay]]] = {}
    for day, station, channels in raw.station_days(study, is_wanted):
        for channel in channels:
            months.setdefault((station, channel.seed_id), defaultdict(dict))[f"{day:%Y-%m}"][
                day
            ] = channel
    units, searches = [], []
    for key, own in months.items():
        planned = [
            Unit(
                f"{digest(key)}_{month}",
                digest([(day, channel.content) for day, channel in days.items()]),
                spectra_of_month,
                (study, key, days),
            )
            for month, days in own.items()
        ]
        units += planned
        fingerprint, names = digest([u.fingerprint for u in planned]), [u.name for u in planned]
        searches.append(Unit(digest(key), fingerprint, storms_of_channel, (study, key, names)))
    runner.update(_TABLES, units)
    runner.update(["storms"], searches)


def outcome(study: Study) -> str:
    days = study.read("spectra_days").to_pydict()
    reasons = Counter(reason.split(":")[0] for reason in days["reason"] if reason)
    failed = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
    if not days["day"]:
        raise SastrugiError(
            "no channel matches spectra.channels.\nThe table `availability` lists them."
        )
    if not sum(days["windows"]):
        way_out = (
            "Add responses to data.metadata, or set spectra.remove_response = false."
            if "response" in failed
            else "Shorten spectra.window_s; the table `spectra_days` has each reason."
        )
        raise SastrugiError(f"no day of any channel has a spectrum: {failed}.\n{way_out}")
    return (
        f"{counted(sum(days['windows']), 'window')} of "
        f"{counted(len(set(days['seed_id'])), 'channel')}, "
        f"{counted(study.count('storms'), 'storm ridge')}"
        + f"; days without: {failed}"
        * bool(failed)
    )


def spectra_of_month(study: Study, key: tuple[str, str], days: dict[date, ChannelDay]) -> Results:
    names, parts, log = {"station": key[0], "seed_id": key[1]}, defaultdict(list), []
    for day, channel in days.items():
        try:
            found = _day_tables(study, day, channel)
        except BadDataError as error:
            log.append(names | {"day": day, "windows": 0, "reason": str(error)})
            continue
        log.append(names | {"day": day, "windows": len(set(found["spectra"]["start_time"]))})
        for table, columns in found.items():
            parts[table].append(names | columns)
    tables = {
        table: parquet.from_columns(study.tables[table], parts[table]) for table in _TABLES[:3]
    }
    return tables | {"spectra_days": log}


def storms_of_channel(study: Study, key: tuple[str, str], units: list[str]) -> Results:
    from sastrugi.compute.signal.storms import FREQUENCIES_HZ, find_storms

    tables = [parquet.read(study.path("swell_spectra", unit)) for unit in units]
    spectra = [row for table in tables for row in parquet.waveforms(table["power_db"])]
    if not spectra:
        return {"storms": []}
    half = np.timedelta64(round(study.settings[SpectraSettings].window_s / 2), "s")
    middles = np.concatenate([table["start_time"].to_numpy() for table in tables]) + half
    hours = np.round((middles - middles[0]) / np.timedelta64(1, "h")).astype(int)
    hourly = np.full((hours[-1] + 1, len(FREQUENCIES_HZ)), np.nan, np.float32)
    hourly[hours] = spectra
    rows = []
    for storm in map(asdict, find_storms(hourly)):
        for name in ("origin", "start", "end"):
            storm[f"{name}_time"] = middles[0] + np.timedelta64(round(60 * storm[f"{name}_h"]), "m")
        rows.append({"station": key[0], "seed_id": key[1]} | storm)
    return {"storms": rows}


def _day_tables(study: Study, day: date, channel: ChannelDay) -> dict[str, Columns]:
    from sastrugi.compute.signal.storms import FREQUENCIES_HZ

    settings = study.settings[SpectraSettings]
    welch, starts_s, densities = _densities(study, day, channel)
    times = np.datetime64(day, "us") + (starts_s * 1e6).astype("timedelta64[us]")
    tables: dict[str, Columns] = {
        "spectra": {
            "start_time": np.repeat(times, len(welch.periods_s)),
            "period_s": np.tile(welch.periods_s, len(times)),
            "power_db": welch.smooth_db(densities, settings.smoothing_octaves).round(1).ravel(),
            "calibrated": settings.remove_response,
        }
    }
    swell = welch.mean_between(
        densities, np.append(FREQUENCIES_HZ - 0.001, FREQUENCIES_HZ[-1] + 0.001)
    )
    if (swell > 0).all():
        levels = (10 * np.log10(swell)).round(1).astype(np.float32)
        tables["swell_spectra"] = {"start_time": times, "power_db": list(levels)}
    bands = {"primary": settings.primary_s, "secondary": settings.secondary_s}
    powers = {
        name: np.median(welch.mean_between(densities, 1 / np.array([high, low])))
        * (1 / low - 1 / high)
        for name, (low, high) in bands.items()
    }
    if powers := {name: own for name, own in powers.items() if own > 0}:
        tables["microseisms"] = {
            "day": day,
            "season": [season_of(day, study.settings[StackSettings].seasons)] * len(powers),
            "band": list(powers),
            "power_db": 10 * np.log10(list(powers.values())),
        }
    return tables


def _densities(study: Study, day: date, channel: ChannelDay) -> tuple[Any, np.ndarray, np.ndarray]:
    """The estimator, and the start and the density of each window that has enough records."""
    from sastrugi.compute.signal import quality, runs
    from sastrugi.compute.signal.psd import Welch

    settings = study.settings[SpectraSettings]
    parts = [part for part in channel.parts if part.response_ids or not settings.remove_response]
    if not parts:
        raise BadDataError("no response: no metadata give the instrument's response on this day")
    welch = Welch(settings.window_s, 1 / float(f"{channel.sampling_rate_hz:.5g}"))
    if welch.size < 32:
        raise BadDataError(
            f"sampling rate: {channel.sampling_rate_hz:g} Hz is too slow for the window"
        )
    usable = quality.clean(runs.merge(raw.read_runs(study.folder, day, channel))[0], _FLAT_S)[0]
    usable = [run for run in usable if abs(run.delta_s / welch.delta_s - 1) < runs.RATE_TOLERANCE]
    starts_s, frequencies = np.arange(0, DAY_S, settings.window_s), welch.frequencies_hz
    sums, counts = np.zeros((len(starts_s), len(frequencies))), np.zeros(len(starts_s))
    for part in parts:
        factor = np.ones(1)
        if settings.remove_response:
            response = raw.response_at(study, part.response_ids, frequencies)
            factor = np.abs(2 * np.pi * frequencies / response) ** 2
        for run in usable:
            first, last = max(run.start_s, part.start_s), min(run.end_s, part.end_s)
            for row in np.flatnonzero((starts_s < last) & (starts_s + settings.window_s > first)):
                end_s = min(last, starts_s[row] + settings.window_s)
                power, count = welch.add_up(run, max(first, starts_s[row]), end_s)
                sums[row] += power * factor
                counts[row] += count
    if not (kept := (counts >= _FEWEST_SEGMENTS) & (sums > 0).all(axis=1)).any():
        raise BadDataError("coverage: no window has unbroken, varying records for three segments")
    return welch, starts_s[kept], sums[kept] / counts[kept, None]
