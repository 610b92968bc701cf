"""Hold the rows of an import on disk until all are read, so that memory does not grow with them."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.table import TEXT, TIME, Table
from sastrugi.catalog.store.tables import IMPORTED_SUBSTACKS
from sastrugi.constants import DAY_S
from sastrugi.errors import BadDataError

Row = dict[str, Any]
_STAGED = Table(
    "staged",
    "Correlations that have been read",
    (
        *IMPORTED_SUBSTACKS.columns,
        ("series", TEXT, "Which of the pair's series it belongs to"),
        ("start_time", TIME, "Start of its first window"),
    ),
)
# So many bytes of samples are held in memory before they are written.
_MOST_BYTES = 100e6


class Staging:
    """Rows by the name of the file that they are meant for."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._waiting: dict[str, list[Row]] = defaultdict(list)
        self._written: dict[str, list[Path]] = defaultdict(list)
        self._bytes = 0

    @property
    def names(self) -> list[str]:
        """Of the files that have rows, sorted."""
        return sorted({*self._waiting, *self._written})

    def add(self, name: str, row: Row) -> None:
        """The row's `samples` are an array."""
        self._waiting[name].append(row)
        self._bytes += row["samples"].nbytes
        if self._bytes > _MOST_BYTES:
            for waiting, rows in self._waiting.items():
                path = self._folder / f"{waiting}_{len(self._written[waiting])}.parquet"
                parquet.write(path, as_table(_STAGED, rows), "")
                self._written[waiting].append(path)
            self._waiting.clear()
            self._bytes = 0

    def take(self, name: str) -> list[Row]:
        """Remove the rows of one file, in the order in which they came."""
        rows = [row for path in self._written.pop(name, ()) for row in as_rows(parquet.read(path))]
        return rows + self._waiting.pop(name, [])


def as_table(table: Table, rows: list[Row]) -> pa.Table:
    """Rows whose `samples` are arrays, in the schema of `table`."""
    scalars = [row | {"samples": None} for row in rows]
    return parquet.with_waveforms(table, scalars, samples=[row["samples"] for row in rows])


def as_rows(table: pa.Table) -> list[Row]:
    """The inverse of `as_table`."""
    rows = table.drop_columns("samples").to_pylist()
    return [
        row | {"samples": samples}
        for row, samples in zip(rows, parquet.waveforms(table["samples"]), strict=True)
    ]


def summed(rows: list[Row]) -> Row:
    """The mean of one pair's rows, each weighted by the time that it covers."""
    first = rows[0]
    if len(rows) == 1:
        return first
    if len({(row["lag_start_s"], row["delta_s"], len(row["samples"])) for row in rows}) > 1:
        raise BadDataError(
            f"the correlations of {first['station_a']} and {first['station_b']} "
            "differ in their lags"
        )
    weights = np.array([row["overlap_s"] for row in rows])
    samples = np.average([row["samples"] for row in rows], axis=0, weights=weights)
    first_day, last_day = min(row["start_day"] for row in rows), max(row["end_day"] for row in rows)
    span_days = (last_day - first_day).days + 1
    return first | {
        "samples": samples.astype(np.float32),
        "start_day": first_day,
        "end_day": last_day,
        "days": min(span_days, sum(row["days"] or 1 for row in rows)),
        "overlap_s": float(min(weights.sum(), span_days * DAY_S)),
    }
