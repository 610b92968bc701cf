"""Read the correlations, which are stored by time, pair by pair."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np

from sastrugi.catalog import parquet
from sastrugi.catalog.store import Store

Key = tuple[str, str, str]


@dataclass(frozen=True)
class Substacks:
    """One pair's correlations of one component product, in order of time."""

    traces: np.ndarray
    weights: np.ndarray
    start_days: list[date]
    days: np.ndarray
    lag_start_s: float
    delta_s: float

    @property
    def zero(self) -> int:
        """The index of lag 0."""
        return round(-self.lag_start_s / self.delta_s)


def read(store: Store, units: Iterable[str], keys: Collection[Key]) -> dict[Key, Substacks]:
    """The substacks of (station_a, station_b, components) keys from the named files."""
    wanted, sources = set(keys), sorted({key[0] for key in keys})
    rows = defaultdict(list)
    for unit in sorted(units):
        table = parquet.read_matching(store.path("correlations", unit), "station_a", sources)
        names = (
            "station_a",
            "station_b",
            "components",
            "overlap_s",
            "start_day",
            "days",
            "lag_start_s",
            "delta_s",
        )
        columns = (table[name].to_pylist() for name in names)
        for samples, *row in zip(parquet.waveforms(table["samples"]), *columns, strict=True):
            if (key := tuple(row[:3])) in wanted:
                rows[key].append((samples.copy(), *row[3:]))  # a copy lets the file's rest go
    found = {}
    for key in list(rows):
        traces, weights, start_days, days, lag_start_s, delta_s = zip(*rows.pop(key), strict=True)
        found[key] = Substacks(
            np.array(traces),
            np.array(weights),
            list(start_days),
            np.array(days),
            lag_start_s[0],
            delta_s[0],
        )
    return found
