"""Parquet with the columns of `stacks` or of `correlations`. A column `day` dates a row too."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sastrugi.catalog.formats import times
from sastrugi.catalog.formats.correlations.correlation import (
    DAYS,
    LINEAR_STACK,
    OTHER_STACK,
    Correlation,
    File,
    When,
    index_of_zero,
    later,
    number,
    places_in,
)
from sastrugi.catalog.formats.tables.reading import PARQUET_START
from sastrugi.constants import DAY_S
from sastrugi.errors import BadDataError

NAME = "Parquet"
_NEEDED = ("station_a", "station_b", "delta_s", "samples")
_FIRST_DAYS = ("start_day", "day", "date")
_OPTIONAL = (
    *("components", "lag_start_s", "lat_a", "lon_a", "lat_b", "lon_b", "distance_km", "epoch"),
    *(*_FIRST_DAYS, "end_day", "days", "overlap_s"),
)
# Rows become Python objects this many at a time.
_BATCH_ROWS = 256


def recognises(file: File) -> bool:
    """Any Parquet table with samples of pairs."""
    if not file.head.startswith(PARQUET_START):
        return False
    try:
        return {"samples", "station_a"} <= set(pq.read_schema(file.path).names)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise BadDataError(f"not a readable Parquet table: {error}") from None


def read(file: File) -> Iterator[Correlation]:
    """Of stacks in several epochs, that of all days is taken."""
    try:
        with pq.ParquetFile(file.path) as table:
            names = table.schema_arrow.names
            if missing := [name for name in _NEEDED if name not in names]:
                raise BadDataError(f"it has no column {', '.join(missing)}")
            used = [name for name in names if name in (*_NEEDED, *_OPTIONAL)]
            unused = [name for name in names if name not in used]
            remark = f"not used: {', '.join(unused)}" if unused else ""
            for batch in table.iter_batches(_BATCH_ROWS, columns=used):
                rows = batch.drop_columns("samples").to_pylist()
                for row, samples in zip(rows, batch["samples"], strict=True):
                    stated = {key: value for key, value in row.items() if value is not None}
                    yield _correlation(stated, samples, remark)
    except (pa.ArrowException, OSError, UnicodeDecodeError, OverflowError) as error:
        raise BadDataError(f"not a readable Parquet table: {error}") from None


def _correlation(row: dict[str, Any], samples: Any, remark: str) -> Correlation:
    if getattr(samples, "values", None) is None or not {"station_a", "station_b"} <= row.keys():
        raise BadDataError("a row has no stations, or no list of samples")
    delta_s, when, epoch = number(row, "delta_s"), _when(row), str(row.get("epoch", "all"))
    return Correlation(
        stations=(str(row["station_a"]), str(row["station_b"])),
        components=str(row["components"]).upper() if "components" in row else None,
        samples=np.asarray(samples.values.cast(pa.float64()).to_numpy(zero_copy_only=False)),
        delta_s=delta_s,
        zero=index_of_zero(number(row, "lag_start_s"), delta_s) if "lag_start_s" in row else None,
        places=places_in(row, "lat_a", "lon_a", "lat_b", "lon_b"),
        distance_km=number(row, "distance_km") if "distance_km" in row else None,
        when=when,
        days=round(number(row, "days")) if "days" in row else None,
        series="" if epoch == "all" else f"epoch {epoch}",
        rank=DAYS if when else LINEAR_STACK if epoch == "all" else OTHER_STACK,
        remark=remark,
    )


def _when(row: dict[str, Any]) -> When | None:
    column = next((name for name in _FIRST_DAYS if name in row), None)
    if column is None:
        return None
    start = _time(row, column)
    end = later(_time(row, "end_day"), DAY_S) if "end_day" in row else start
    return When(start, end, number(row, "overlap_s") if "overlap_s" in row else None)


def _time(row: dict[str, Any], column: str) -> datetime:
    if time := times.parse_time(str(row[column])):
        return time
    raise BadDataError(f"{column} is {row[column]!r}; write it as {times.FORMS}")
