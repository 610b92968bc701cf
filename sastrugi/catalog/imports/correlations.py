"""Bring in other people's correlations. Nothing is written unless all can be read.

Those without dates become stacks. Dated ones are kept by the day, and `correlate` takes them in.
"""

from __future__ import annotations

import math
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sastrugi.catalog.imports import series
from sastrugi.catalog.imports.account import Account
from sastrugi.catalog.imports.correlation_files import Reader
from sastrugi.catalog.imports.oriented import Stated
from sastrugi.catalog.imports.series import Choice, Key, key_of
from sastrugi.catalog.imports.staging import Staging, as_rows, as_table, summed
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.layout import Store
from sastrugi.errors import BadDataError

Row = dict[str, Any]
_STACKS, _SUBSTACKS = "imported_correlations", "imported_substacks"
# Stacks are spread over this many files by a hash of their pair, and each month's substacks by one
# of station a, so that a small import rewrites only a part of them. With another number, an import
# would miss the rows that it replaces.
_FILES = 16
# What all substacks of a pair must have in common.
_AXIS = ("lag_start_s", "delta_s")


class Counts(NamedTuple):
    """How many `stacks` and dated `substacks` an import brought."""

    stacks: int
    substacks: int


def import_correlations(
    store: Store, paths: Sequence[Path], stated: Stated, account: Account
) -> Counts:
    """A stack replaces an earlier one of its pair and components; a substack, of its days too."""
    with tempfile.TemporaryDirectory(prefix=".import-", dir=store.folder) as folder:
        work = _Import(store, Path(folder), account, stated.is_dated)
        work.stage(Reader(stated, account).rows(paths))
        if not work.ranks:
            cause = f"no series has {stated.only!r} in its name" if stated.only else "all are blank"
            raise BadDataError(f"the files hold no correlation to import: {cause}.")
        choice = series.choose(work.ranks)
        account.add("all files", *choice.remarks)
        substacks = work.draft_substacks(choice)
        counts = Counts(work.draft_stacks(choice), substacks)
        work.check_lags()
        for (table, name), draft in work.drafts.items():
            store.directory(table).mkdir(parents=True, exist_ok=True)
            draft.replace(store.path(table, name))
    return counts


class _Import:
    """The staged rows, and the `drafts` of the files that they will make, by table and name."""

    def __init__(self, store: Store, folder: Path, account: Account, is_dated: bool) -> None:
        self._is_dated = is_dated
        self._store, self._folder, self._account = store, folder, account
        self._undated, self._dated = Staging(folder / "undated"), Staging(folder / "dated")
        self.ranks: dict[Key, dict[str, float]] = defaultdict(dict)
        self.drafts: dict[tuple[str, str], Path] = {}
        # By key and series: up to two of the times that may be mere labels.
        self._labels: dict[tuple[Key, str], set[Any]] = defaultdict(set)

    def stage(self, rows: Iterable[Row]) -> None:
        for row in rows:
            key = key_of(row)
            self.ranks[key][row["series"]] = row["rank"]
            if row["may_be_label"] and len(labels := self._labels[key, row["series"]]) < 2:
                labels.add(row["start_time"])
            if row["start_day"] is None:
                self._stage_stack(row)
            else:
                self._dated.add(f"{row['start_day']:%Y-%m}_{_share(row['station_a'])}", row)

    def _stage_stack(self, row: Row) -> None:
        self._undated.add(_share((row["station_a"], row["station_b"])), row | {"start_day": None})

    def draft_substacks(self, choice: Choice) -> int:
        """Month by month, so that a moving stack can be told from the one before it."""
        count, last_days = 0, dict[Key, date]()
        for name in self._dated.names:
            rows = []
            for row in filter(choice.takes, self._dated.take(name)):
                if self._is_stack(row):
                    self._account.add(
                        row["source"], "a stack, being its pair's only date; see --dated"
                    )
                    self._stage_stack(row)
                else:
                    span_days = (row["end_day"] - row["start_day"]).days + 1
                    rows.append(row | {"days": min(row["days"] or span_days, span_days)})
            new = list(series.products(list(self._apart_in_time(rows, last_days)), choice))
            if new:
                self._draft(_SUBSTACKS, name, _replacing(self._stored(_SUBSTACKS, name), new))
            count += len(new)
        return count

    def _is_stack(self, row: Row) -> bool:
        """Whether the row's date is a mere label: the pair has no other, here or in the project."""
        is_alone = len(self._labels.get((key_of(row), row["series"]), ())) == 1
        return is_alone and not self._is_dated and key_of(row) not in self._dated_before

    @cached_property
    def _dated_before(self) -> set[Key]:
        table = self._store.read(_SUBSTACKS, ["station_a", "station_b", "components"])
        return set(map(key_of, table.group_by(table.column_names).aggregate([]).to_pylist()))

    def _apart_in_time(self, rows: list[Row], last_days: dict[Key, date]) -> Iterator[Row]:
        """One row for each day, or stretch of days. A copy or an overlap counts once."""
        distinct = _one_of_each(rows, lambda row: (key_of(row), row["start_time"]))
        in_order = (distinct[key] for key in sorted(distinct))
        for (key, first, last), alike in groupby(
            in_order, lambda row: (key_of(row), row["start_day"], row["end_day"])
        ):
            if key in last_days and first <= last_days[key]:
                self._account.add("all files", "of stacks that overlap in time, the first is taken")
                continue
            last_days[key] = last
            yield self._two_sided(summed(list(alike)))

    def _two_sided(self, row: Row) -> Row:
        """Substacks reach equally far on both sides."""
        samples, zero = row["samples"], round(-row["lag_start_s"] / row["delta_s"])
        if zero == 0:
            self._account.add("all files", "one side is mirrored, so `check` cannot see a clock")
            samples, zero = np.concatenate([samples[:0:-1], samples]), len(samples) - 1
        reach = min(zero, len(samples) - 1 - zero)
        if reach < len(samples) // 4:
            raise BadDataError(
                f"{row['source']}: its two sides differ much in length. Cut them alike."
            )
        return row | {
            "samples": samples[zero - reach : zero + reach + 1],
            "lag_start_s": -reach * row["delta_s"],
        }

    def draft_stacks(self, choice: Choice) -> int:
        count = 0
        for name in self._undated.names:
            rows = list(
                _one_of_each(filter(choice.takes, self._undated.take(name)), key_of).values()
            )
            new = {key_of(row): row | {"epoch": "all"} for row in series.products(rows, choice)}
            if new:
                merged = {key_of(row): row for row in self._stored(_STACKS, name)} | new
                self._draft(_STACKS, name, [merged[key] for key in sorted(merged)])
            count += len(new)
        return count

    def check_lags(self) -> None:
        """All substacks of a pair, with those of earlier imports, must have one axis of lags."""
        drafted = {name: path for (table, name), path in self.drafts.items() if table == _SUBSTACKS}
        stored = {
            name: self._store.path(_SUBSTACKS, name) for name in self._store.units(_SUBSTACKS)
        }
        axes: dict[Key, Row] = {}
        for path in (stored | drafted).values() if drafted else ():
            table = parquet.read(path, ["station_a", "station_b", "components", *_AXIS])
            for row in table.group_by(table.column_names).aggregate([]).to_pylist():
                first = axes.setdefault(key_of(row), row)
                if not all(math.isclose(first[key], row[key], rel_tol=1e-6) for key in _AXIS):
                    both = (
                        f"to {-one['lag_start_s']:g} s by {one['delta_s']:g} s"
                        for one in (first, row)
                    )
                    raise BadDataError(
                        f"the dated correlations of {' '.join(key_of(row))} have lags "
                        f"{' and '.join(both)}. Import those of one kind. Nothing was imported."
                    )

    def _stored(self, table: str, name: str) -> list[Row]:
        path = self._store.path(table, name)
        return as_rows(parquet.read(path)) if path.exists() else []

    def _draft(self, table: str, name: str, rows: list[Row]) -> None:
        self.drafts[table, name] = self._folder / table / f"{name}.parquet"
        parquet.write_import(self.drafts[table, name], as_table(self._store.tables[table], rows))


def _share(value: Any) -> str:
    return f"{int(digest(value), 16) % _FILES:02d}"


def _one_of_each(rows: Iterable[Row], identity: Callable[[Row], Any]) -> dict[Any, Row]:
    """Copies count once. Traces that differ cannot both be right."""
    distinct: dict[Any, Row] = {}
    for row in rows:
        first = distinct.setdefault(identity(row), row)
        if not np.array_equal(first["samples"], row["samples"]):
            day = f" of {row['start_day']}" if row["start_day"] else ""
            raise BadDataError(
                f"{first['source']} and {row['source']} are both {' '.join(key_of(row))}{day}. "
                "Import one of them; --components names their components if the headers do not."
            )
    return distinct


def _replacing(stored: list[Row], new: list[Row]) -> list[Row]:
    """The new rows, and the stored ones of other days, by pair and time."""
    spans = defaultdict(list)
    for row in new:
        spans[key_of(row)].append((row["start_day"], row["end_day"]))
    kept = [
        row
        for row in stored
        if not any(
            first <= row["end_day"] and row["start_day"] <= last
            for first, last in spans[key_of(row)]
        )
    ]
    return sorted(kept + new, key=lambda row: (key_of(row), row["start_day"]))
