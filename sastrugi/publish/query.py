"""Write the result of a query as a text table, CSV, JSON or Parquet."""

from __future__ import annotations

import csv
import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from sastrugi.catalog.store.database import despite_a_run
from sastrugi.catalog.store.parquet import atomic
from sastrugi.errors import SastrugiError, UsageError

FORMATS = ("table", "csv", "json", "parquet")
_TABLE_ROWS = 10_000


def write_query(
    connect: Callable[[], duckdb.DuckDBPyConnection],
    query: str,
    format: str | None,
    output: Path | None,
) -> None:
    ending = output.suffix[1:].lower() if output else ""
    format = format or (ending if ending in FORMATS else "table")
    if format not in FORMATS:
        raise UsageError(f"there is no format {format!r}. Choose {', '.join(FORMATS)}.")
    if format == "parquet" and output is None and sys.stdout.isatty():
        raise UsageError("Parquet is not text. Name a file with --output.")
    try:
        reader = despite_a_run(lambda: _start(connect(), query))
        if reader is None:
            return
        if output is None:
            _write(reader, format, sys.stdout.buffer)
        else:
            with atomic(output) as temporary, temporary.open("wb") as file:
                _write(reader, format, file)
    except (duckdb.ProgrammingError, duckdb.DataError) as error:
        raise UsageError(str(error).strip()) from None
    except (duckdb.Error, pa.ArrowException) as error:
        raise SastrugiError(f"{error}\nIf a file is damaged, `sastrugi run` rebuilds it.") from None


def _start(database: duckdb.DuckDBPyConnection, query: str) -> pa.RecordBatchReader | None:
    """The result with its first rows already read, so that most errors come before any output."""
    relation = database.sql(query)
    if relation is None:
        return None
    reader = relation.to_arrow_reader(2048)
    return pa.RecordBatchReader.from_batches(reader.schema, chain(list(islice(reader, 8)), reader))


def spreadsheet_safe(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@") else value


def _write(reader: pa.RecordBatchReader, format: str, file: IO[bytes]) -> None:
    if format == "parquet":
        with pq.ParquetWriter(file, reader.schema, compression="zstd") as writer:
            for batch in reader:
                writer.write_batch(batch)
        return
    text = io.TextIOWrapper(file, "utf-8", newline="")
    names, rows = reader.schema.names, plain_rows(reader)
    try:
        if format == "csv":
            lines = csv.writer(text, lineterminator="\n")
            lines.writerow(map(spreadsheet_safe, names))
            lines.writerows([_csv_cell(value) for value in row] for row in rows)
        elif format == "json":
            text.write("[")
            for number, row in enumerate(rows):
                text.write(",\n" * (number > 0) + json.dumps(dict(zip(names, row, strict=True))))
            text.write("]\n")
        else:
            text.write(_table(names, rows))
    finally:
        text.detach()


def plain_rows(batches: Iterable[pa.RecordBatch]) -> Iterator[list[Any]]:
    """Rows of values that JSON can hold."""
    for batch in batches:
        for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            yield [_plain(value) for value in row]


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return (
        value.isoformat()
        if isinstance(value, date)
        else value.hex()
        if isinstance(value, bytes)
        else str(value)
    )


def _csv_cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict | bool) else spreadsheet_safe(value)


def _table(names: list[str], rows: Iterator[list[Any]]) -> str:
    shown = [row for _, row in zip(range(_TABLE_ROWS), rows, strict=False)]
    cells = [[_cell(value) for value in row] for row in [names, *shown]]
    widths = [max(len(row[column]) for row in cells) for column in range(len(names))]
    pads = [
        str.rjust if any(isinstance(row[column], int | float) for row in shown) else str.ljust
        for column in range(len(names))
    ]
    cells.insert(1, ["-" * width for width in widths])
    lines = [
        "  ".join(pad(c, w) for c, w, pad in zip(row, widths, pads, strict=True)).rstrip()
        for row in cells
    ]
    if next(rows, None) is not None:
        lines.append(f"... only the first {_TABLE_ROWS:,} rows are shown; --format csv gives all")
    return "\n".join(lines) + "\n"


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return (
            "["
            + ", ".join(map(_cell, value[:6]))
            + (f", ... {len(value)} values]" if value[6:] else "]")
        )
    if isinstance(value, str):
        return value if value.isprintable() else repr(value)[1:-1]
    return (
        "NULL"
        if value is None
        else f"{value:.7g}"
        if isinstance(value, float)
        else json.dumps(value)
    )
