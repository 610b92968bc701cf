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
# A text table is held in memory to align its columns, so it is cut off here.
_TABLE_ROWS = 10_000
# Of a list in such a table, such as a waveform, so many values are shown.
_LIST_VALUES = 6
# Rows are streamed in batches of the size in which DuckDB works.
_BATCH_ROWS = 2048
# So many batches are read before anything is written. More would catch later errors, and cost
# memory.
_BATCHES_AHEAD = 8
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_query(
    connect: Callable[[], duckdb.DuckDBPyConnection],
    query: str,
    format: str | None,
    output: Path | None,
) -> None:
    """Run the query, and write its rows to `output` or else to standard output.

    Without a `format`, the ending of `output` chooses it, and otherwise it is a text table.
    """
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
    reader = relation.to_arrow_reader(_BATCH_ROWS)
    first_batches = list(islice(reader, _BATCHES_AHEAD))
    return pa.RecordBatchReader.from_batches(reader.schema, chain(first_batches, reader))


def spreadsheet_safe(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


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
            _write_csv(text, names, rows)
        elif format == "json":
            _write_json(text, names, rows)
        else:
            text.write(_table(names, rows))
    finally:
        text.detach()  # or closing the wrapper would close the file


def _write_csv(text: IO[str], names: list[str], rows: Iterator[list[Any]]) -> None:
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(spreadsheet_safe, names))
    writer.writerows([_csv_cell(value) for value in row] for row in rows)


def _write_json(text: IO[str], names: list[str], rows: Iterator[list[Any]]) -> None:
    text.write("[")
    separator = ""
    for row in rows:
        text.write(separator + json.dumps(dict(zip(names, row, strict=True))))
        separator = ",\n"
    text.write("]\n")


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
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.hex()
    return str(value)


def _csv_cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict | bool) else spreadsheet_safe(value)


def _table(names: list[str], rows: Iterator[list[Any]]) -> str:
    shown = list(islice(rows, _TABLE_ROWS))
    columns = [_column(name, [row[index] for row in shown]) for index, name in enumerate(names)]
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    if next(rows, None) is not None:
        lines.append(f"... only the first {_TABLE_ROWS:,} rows are shown; --format csv gives all")
    return "\n".join(lines) + "\n"


def _column(name: str, values: list[Any]) -> list[str]:
    """The name, a rule and the values, all of one width. Numbers are aligned to the right."""
    cells = [_cell(value) for value in (name, *values)]
    width = max(map(len, cells))
    cells.insert(1, "-" * width)
    if any(isinstance(value, int | float) for value in values):
        return [cell.rjust(width) for cell in cells]
    return [cell.ljust(width) for cell in cells]


def _cell(value: Any) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, list):
        items = [_cell(item) for item in value[:_LIST_VALUES]]
        if len(value) > _LIST_VALUES:
            items.append(f"... {len(value)} values")
        return f"[{', '.join(items)}]"
    if isinstance(value, str):
        return value if value.isprintable() else repr(value)[1:-1]  # escaped, without the quotes
    if isinstance(value, float):
        return f"{value:.7g}"
    return json.dumps(value)
