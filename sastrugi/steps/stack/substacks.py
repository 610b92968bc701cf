"""Read the correlations, which are stored by time, pair by pair.

The plans of several steps import this module, so it loads kernels and SciPy only on use.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.store import addresses, lookups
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
# Between the parts of a key that is written as one text. No name holds it.
_SEPARATOR = "\0"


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
        names = list(names)
        if names == ["all"] and self.start_days:  # by far the commonest, and it needs no dates
            return {"all": list(range(len(self.start_days)))}
        spans = zip(self.start_days, self.end_days, strict=True)
        middles = [start + (end - start) // 2 for start, end in spans]
        return epochs.members(names, settings[StackSettings].seasons, middles)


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
    """The substacks of `keys`, from the named parts of `correlation_index`, in the order of the
    keys. A key that has none is absent. No other row of `correlations` is read.

    ``stack.faults`` is applied to them, unless they are wanted `as_recorded`.
    """
    faults = {} if as_recorded else faults_in_force(study)
    by_key = _recorded(study, sorted(units), sorted(set(keys)))
    for key in list(by_key):
        station_a, station_b, _ = key
        if station_a in faults or station_b in faults:
            correct = study.settings[StackSettings].faults == "correct"
            by_key[key] = _mended(by_key[key], key, faults, correct)
            if not len(by_key[key].traces):
                del by_key[key]
    return by_key


def positions_among(table: pa.Table, keys: Sequence[Key]) -> pa.ChunkedArray:
    """For each row of a table, the index of its key in `keys`; NULL if it is not among them."""
    joined = pc.binary_join_element_wise(*(table[column] for column in KEY_COLUMNS), _SEPARATOR)
    return pc.index_in(joined, pa.array(map(_SEPARATOR.join, keys), pa.string()))


def _recorded(study: Study, units: list[str], keys: list[Key]) -> dict[Key, Substacks]:
    if not (units and keys):
        return {}
    entries = _entries(study, units, keys)
    positions, weights, days = (entries[name].to_numpy() for name in ("key", "overlap_s", "days"))
    start_days, end_days = (entries[name].to_numpy().tolist() for name in ("start_day", "end_day"))
    firsts = np.flatnonzero(np.diff(positions, prepend=-1))
    shared = entries.select(["key", "length", "lag_start_s", "delta_s", "source"]).take(firsts)
    spans = pairwise([*firsts.tolist(), len(entries)])
    by_key = {}
    for (first, stop), row in zip(spans, shared.to_pylist(), strict=True):
        by_key[keys[row["key"]]] = Substacks(
            traces=np.empty((stop - first, row["length"]), np.float32),
            weights=weights[first:stop],
            start_days=start_days[first:stop],
            end_days=end_days[first:stop],
            days=days[first:stop],
            lag_start_s=row["lag_start_s"],
            delta_s=row["delta_s"],
            source=row["source"],
        )
    _fill(study, entries, [trace for substacks in by_key.values() for trace in substacks.traces])
    return by_key


def _entries(study: Study, units: list[str], keys: list[Key]) -> pa.Table:
    """The keys' rows of the index, by key and then by time. The column `key` counts the keys."""
    stations_a, stations_b = ({key[end] for key in keys} for end in (0, 1))
    paths = (study.path("correlation_index", unit) for unit in units)
    entries = pa.concat_tables(
        lookups.matching(path, station_a=stations_a, station_b=stations_b) for path in paths
    )
    entries = entries.append_column("key", positions_among(entries, keys))
    return entries.filter(entries["key"].is_valid()).sort_by("key")


def _fill(study: Study, entries: pa.Table, traces: list[np.ndarray]) -> None:
    """Read the samples of each entry into its trace, a file at a time."""
    files = entries["unit"].combine_chunks().dictionary_encode()
    numbers = files.indices.to_numpy()
    order = np.argsort(numbers, kind="stable")
    columns = [
        [traces[entry] for entry in order.tolist()],
        *(entries[name].to_numpy()[order].tolist() for name in ("row", "first_byte", "checksum")),
    ]
    spans = pairwise([0, *np.cumsum(np.bincount(numbers)).tolist()])
    directory = str(study.directory("correlations"))
    for unit, (first, stop) in zip(files.dictionary.to_pylist(), spans, strict=True):
        path = f"{directory}/{unit}.parquet"  # a Path would take longer than the reading
        addresses.read_into(path, *(column[first:stop] for column in columns))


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
