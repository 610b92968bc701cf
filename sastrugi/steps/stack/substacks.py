"""Read the correlations, which are stored by time, pair by pair."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.steps.stack import epochs
from sastrugi.steps.stack.settings import StackSettings

Key = tuple[str, str, str]
_COLUMNS = ("station_a", "station_b", "components", "overlap_s", "start_day", "end_day", "days")


@dataclass(frozen=True)
class Substacks:
    """One pair's correlations of one component product, in order of time."""

    traces: np.ndarray
    weights: np.ndarray
    start_days: list[date]
    end_days: list[date]
    days: np.ndarray
    lag_start_s: float
    delta_s: float

    @property
    def zero(self) -> int:
        """The index of lag 0."""
        return round(-self.lag_start_s / self.delta_s)

    @property
    def linear(self) -> np.ndarray:
        from sastrugi.compute.correlation.stacking import linear

        return linear(self.traces, self.weights)

    def take(self, rows: Sequence[int]) -> Substacks:
        if len(rows) == len(self.traces):
            return self
        index = list(rows)
        starts, ends = ([days[row] for row in rows] for days in (self.start_days, self.end_days))
        return replace(
            self,
            traces=self.traces[index],
            weights=self.weights[index],
            start_days=starts,
            end_days=ends,
            days=self.days[index],
        )

    def epochs(self, names: Iterable[str], settings: Settings) -> dict[str, list[int]]:
        """The rows of each epoch. A substack is where its middle day is."""
        middles = [a + (b - a) // 2 for a, b in zip(self.start_days, self.end_days, strict=True)]
        return epochs.members(names, settings[StackSettings].seasons, middles)


class Index:
    """Which files of `correlations` can hold which pairs."""

    def __init__(self, study: Study) -> None:
        self._files: dict[str, list[tuple[str, str, str]]] = defaultdict(list)
        with working(study, "correlations", with_units=True) as database:
            for station, *rest in database.sql(
                "SELECT station_a, unit, min(station_b), max(station_b) FROM correlations GROUP "
                "BY ALL"
            ).fetchall():
                self._files[station].append(tuple(rest))

    def units(self, keys: Iterable[Key]) -> list[str]:
        partners = defaultdict(list)
        for a, b, _ in keys:
            partners[a].append(b)
        limits = {a: (min(own), max(own)) for a, own in partners.items()}
        return sorted(
            {
                unit
                for a, (low, high) in limits.items()
                for unit, first, last in self._files[a]
                if first <= high and last >= low
            }
        )


def faults_in_force(study: Study) -> dict[str, list[dict[str, Any]]]:
    """By station, the rows of `station_faults`, unless ``stack.faults`` ignores them."""
    found = defaultdict(list)
    if study.settings[StackSettings].faults != "ignore":
        for row in study.read("station_faults").to_pylist():
            found[row["station"]].append(row)
    return found


def read(
    study: Study, units: Iterable[str], keys: Collection[Key], as_recorded: bool = False
) -> dict[Key, Substacks]:
    """The substacks of (station_a, station_b, components) keys from the named files, with
    ``stack.faults`` applied. A key with none left is absent."""
    wanted, sources = set(keys), sorted({key[0] for key in keys})
    rows = defaultdict(list)
    for unit in sorted(units):
        table = parquet.read_matching(study.path("correlations", unit), "station_a", sources)
        columns = (table[name].to_pylist() for name in (*_COLUMNS, "lag_start_s", "delta_s"))
        for samples, *row in zip(parquet.waveforms(table["samples"]), *columns, strict=True):
            if (key := tuple(row[:3])) in wanted:
                rows[key].append((samples.copy(), *row[3:]))  # a copy lets the file's rest go
    faults, found = {} if as_recorded else faults_in_force(study), {}
    for key in list(rows):
        traces, weights, starts, ends, days, lag_s, delta_s = zip(*rows.pop(key), strict=True)
        arrays = np.array(traces), np.array(weights), list(starts), list(ends), np.array(days)
        own = Substacks(*arrays, lag_s[0], delta_s[0])
        if key[0] in faults or key[1] in faults:
            own = _mended(own, key, faults, study.settings[StackSettings].faults == "correct")
        if len(own.traces):
            found[key] = own
    return found


def _mended(
    own: Substacks, key: Key, faults: dict[str, list[dict[str, Any]]], correct: bool
) -> Substacks:
    from scipy import fft

    count, samples = own.traces.shape
    starts = np.array(own.start_days, "datetime64[D]")
    late_s, signs, faulty = np.zeros(count), np.ones(count, np.float32), np.zeros(count, bool)
    for station, component, direction in zip(key, key[2], (-1, 1), strict=False):
        for row in faults.get(station, ()):
            during = (starts >= row["start_day"]) & (starts <= row["end_day"])
            faulty |= during
            if row["fault"] == "clock":
                late_s[during] += direction * row["size"]
            elif component == "Z":
                signs[during] *= -1
    if not correct:
        return own.take(np.flatnonzero(~faulty).tolist())
    traces = own.traces * signs[:, None]
    if (moved := late_s != 0).any():
        size = fft.next_fast_len(2 * samples, real=True)
        turns = np.exp(2j * np.pi * np.outer(late_s[moved], fft.rfftfreq(size, own.delta_s)))
        traces[moved] = fft.irfft(fft.rfft(traces[moved], size) * turns, size)[:, :samples]
    return replace(own, traces=traces)
