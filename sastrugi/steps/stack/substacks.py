"""Read the correlations, which are stored by time, pair by pair.

The plans of several steps import this module, so it loads kernels and SciPy only on use.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.engine.settings import Settings
from sastrugi.engine.study import Study
from sastrugi.steps.stack import epochs
from sastrugi.steps.stack.settings import StackSettings

KEY_COLUMNS = ("station_a", "station_b", "components")
# The values of those columns.
Key = tuple[str, str, str]
# A row of `station_faults`.
Fault = dict[str, Any]

# Two sampling rates are taken to be in a ratio of whole numbers up to this.
_LARGEST_STEP = 2000
_PARTNERS_BY_FILE = """
    SELECT station_a, unit, min(station_b), max(station_b)
    FROM correlations
    GROUP BY ALL
"""


@dataclass(frozen=True)
class Substacks:
    """One pair's correlations of one component product, in order of time.

    traces: (substacks, lags); positive lag is travel from a to b.
    weights: (substacks,), the seconds that were correlated.
    start_days, end_days: the first and the last day in each substack.
    days: (substacks,), how many days each holds.
    lag_start_s: the lag of the first sample.
    delta_s: the sampling interval.
    source: the file of the first substack, if they were imported.
    """

    traces: np.ndarray
    weights: np.ndarray
    start_days: list[date]
    end_days: list[date]
    days: np.ndarray
    lag_start_s: float
    delta_s: float
    source: str | None = None

    @property
    def zero(self) -> int:
        """The index of lag 0."""
        return round(-self.lag_start_s / self.delta_s)

    @property
    def linear(self) -> np.ndarray:
        """The weighted mean of the traces, (lags,)."""
        from sastrugi.compute.correlation.stacking import linear

        return linear(self.traces, self.weights)

    def take(self, rows: Sequence[int]) -> Substacks:
        """The substacks at these indices, which ascend without repeats."""
        if len(rows) == len(self.traces):
            return self
        indices = list(rows)
        return replace(
            self,
            traces=self.traces[indices],
            weights=self.weights[indices],
            start_days=[self.start_days[row] for row in rows],
            end_days=[self.end_days[row] for row in rows],
            days=self.days[indices],
        )

    def resampled(self, delta_s: float) -> Substacks:
        """At another sampling interval, as imports may need, without a shift in time."""
        from scipy.signal import resample_poly

        ratio = Fraction(self.delta_s / delta_s).limit_denominator(_LARGEST_STEP)
        if ratio == 1:
            return self
        # Lag 0 stays on a sample if a whole number of steps lies before it.
        skipped = self.zero % ratio.denominator
        zero = (self.zero - skipped) * ratio.numerator // ratio.denominator
        traces = resample_poly(self.traces[:, skipped:], ratio.numerator, ratio.denominator, axis=1)
        return replace(
            self, traces=traces[:, : 2 * zero + 1], lag_start_s=-zero * delta_s, delta_s=delta_s
        )

    def epochs(self, names: Iterable[str], settings: Settings) -> dict[str, list[int]]:
        """The rows of each epoch. A substack belongs to the epochs that hold its middle day."""
        spans = zip(self.start_days, self.end_days, strict=True)
        middles = [start + (end - start) // 2 for start, end in spans]
        return epochs.members(names, settings[StackSettings].seasons, middles)


class _Partners(NamedTuple):
    """In the file `unit`, one station_a has partners whose names run from `first` to `last`."""

    unit: str
    first: str
    last: str


class Index:
    """Which files of `correlations` can hold which pairs."""

    def __init__(self, study: Study) -> None:
        self._stored: dict[str, list[_Partners]] = defaultdict(list)
        with working(study, "correlations", with_units=True) as database:
            for station_a, unit, first, last in database.sql(_PARTNERS_BY_FILE).fetchall():
                self._stored[station_a].append(_Partners(unit, first, last))

    def units(self, keys: Iterable[Key]) -> list[str]:
        """The sorted names of the files that may hold any of `keys`."""
        wanted = defaultdict(list)
        for station_a, station_b, _ in keys:
            wanted[station_a].append(station_b)
        units = set()
        for station_a, partners in wanted.items():
            first, last = min(partners), max(partners)
            for stored in self._stored[station_a]:
                if stored.first <= last and stored.last >= first:
                    units.add(stored.unit)
        return sorted(units)


def faults_in_force(study: Study) -> dict[str, list[Fault]]:
    """By station, the rows of `station_faults`, unless ``stack.faults`` ignores them."""
    faults = defaultdict(list)
    if study.settings[StackSettings].faults != "ignore":
        for fault in study.read("station_faults").to_pylist():
            faults[fault["station"]].append(fault)
    return faults


def read(
    study: Study, units: Iterable[str], keys: Collection[Key], as_recorded: bool = False
) -> dict[Key, Substacks]:
    """The substacks of `keys` from the named files. A key that has none is absent.

    ``stack.faults`` is applied to them, unless they are wanted `as_recorded`.
    """
    wanted, stations_a = set(keys), sorted({station_a for station_a, _, _ in keys})
    rows = defaultdict(list)
    for unit in sorted(units):
        table = parquet.read_matching(study.path("correlations", unit), "station_a", stations_a)
        for key, row in _rows_of(table, wanted):
            rows[key].append(row)
    faults = {} if as_recorded else faults_in_force(study)
    by_key = {}
    for key in list(rows):
        substacks = _joined(rows.pop(key))  # popped, so that only one pair is ever held twice
        station_a, station_b, _ = key
        if station_a in faults or station_b in faults:
            correct = study.settings[StackSettings].faults == "correct"
            substacks = _mended(substacks, key, faults, correct)
        if len(substacks.traces):
            by_key[key] = substacks
    return by_key


class _Row(NamedTuple):
    """One substack, under the names of its columns in `correlations`."""

    samples: np.ndarray
    overlap_s: float
    start_day: date
    end_day: date
    days: int
    lag_start_s: float
    delta_s: float
    source: str | None


def _rows_of(table: pa.Table, wanted: set[Key]) -> Iterator[tuple[Key, _Row]]:
    def values_of(columns: Iterable[str]) -> Iterator[Any]:
        return zip(*(table[column].to_pylist() for column in columns), strict=True)

    if "source" not in table.column_names:  # older files lack it
        table = table.append_column("source", pa.nulls(len(table)))
    scalar_columns = [column for column in _Row._fields if column != "samples"]
    waveforms = parquet.waveforms(table["samples"])
    for key, samples, scalars in zip(
        values_of(KEY_COLUMNS), waveforms, values_of(scalar_columns), strict=True
    ):
        if key in wanted:
            yield key, _Row(samples.copy(), *scalars)  # a view would keep the whole file in memory


def _joined(rows: list[_Row]) -> Substacks:
    return Substacks(
        traces=np.array([row.samples for row in rows]),
        weights=np.array([row.overlap_s for row in rows]),
        start_days=[row.start_day for row in rows],
        end_days=[row.end_day for row in rows],
        days=np.array([row.days for row in rows]),
        lag_start_s=rows[0].lag_start_s,
        delta_s=rows[0].delta_s,
        source=rows[0].source,
    )


def _mended(
    substacks: Substacks, key: Key, faults: dict[str, list[Fault]], correct: bool
) -> Substacks:
    """Leave out the substacks during either station's faults or, with `correct`, undo those."""
    station_a, station_b, components = key
    count = len(substacks.traces)
    starts = np.array(substacks.start_days, "datetime64[D]")
    late_s, signs, faulty = np.zeros(count), np.ones(count, np.float32), np.zeros(count, bool)
    # Lag is time at b less time at a, so the two clocks move a correlation in opposite directions.
    ends = ((station_a, components[0], -1), (station_b, components[1], 1))
    for station, component, direction in ends:
        for fault in faults.get(station, ()):
            during = (starts >= fault["start_day"]) & (starts <= fault["end_day"])
            faulty |= during
            if fault["fault"] == "clock":
                late_s[during] += direction * fault["size"]
            elif component == "Z":
                signs[during] *= -1
    if not correct:
        return substacks.take(np.flatnonzero(~faulty).tolist())
    traces = substacks.traces * signs[:, None]
    if (is_late := late_s != 0).any():
        traces[is_late] = _advanced(traces[is_late], late_s[is_late], substacks.delta_s)
    return replace(substacks, traces=traces)


def _advanced(traces: np.ndarray, by_s: np.ndarray, delta_s: float) -> np.ndarray:
    """Each of `traces` (substacks, lags), moved towards earlier lags by its seconds in `by_s`."""
    from scipy import fft

    samples = traces.shape[1]
    size = fft.next_fast_len(2 * samples, real=True)  # doubled, so that nothing wraps around
    turns = np.exp(2j * np.pi * np.outer(by_s, fft.rfftfreq(size, delta_s)))
    return np.asarray(fft.irfft(fft.rfft(traces, size) * turns, size)[:, :samples])
