"""Tables as CSV, GeoCSV and JSON, a batch of rows at a time."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from sastrugi.publish.query import plain_rows, spreadsheet_safe
from sastrugi.sql import with_key

# Every measurement, with the rules that it fails; `accepted` is true if it fails none.
MEASUREMENTS = with_key("""
    SELECT
        station_a, station_b, components, epoch, wave, kind, method, period_s,
        lat_a, lon_a, lat_b, lon_b, distance_km, velocity_km_s, sigma_km_s, snr, wavelengths,
        source, cuts IS NULL AS accepted, cuts
    FROM (
        SELECT measurements.*, failed.cuts
        FROM measurements
        LEFT JOIN (
            SELECT {key}, string_agg(DISTINCT rule, ' ' ORDER BY rule) AS cuts
            FROM cuts
            GROUP BY ALL
        ) AS failed ON {same_key(measurements, failed, cuts)}
    )
""")
MEASUREMENT_ORDER = with_key("wave, kind, period_s, {key}")
# Rows become Python objects this many at a time, so that memory does not grow with the table.
_BATCH_ROWS = 10_000
# By the ending of a column's name. The first that fits applies.
_UNITS = {
    "_km_s": "km/s",
    "_km": "km",
    "_s": "s",
    "_percent": "percent",
    "_deg": "degrees",
    "lat_a": "degrees_north",
    "lat_b": "degrees_north",
    "latitude": "degrees_north",
    "lon_a": "degrees_east",
    "lon_b": "degrees_east",
    "longitude": "degrees_east",
    "SampleRate": "hertz",
}


def write_measurements(path: Path, database: duckdb.DuckDBPyConnection) -> None:
    """Write all measurements as GeoCSV, with the cuts that each fails."""
    query = f"{MEASUREMENTS} ORDER BY {MEASUREMENT_ORDER}"
    reader = database.sql(query).to_arrow_reader(_BATCH_ROWS)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(encode(reader, "geocsv"))


def encode(reader: pa.RecordBatchReader, format: str) -> Iterator[str]:
    """The text of the table, piece by piece, in the format ``csv``, ``geocsv`` or ``json``."""
    if format == "json":
        yield from _json(reader)
    elif format == "geocsv":
        yield _geocsv_header(reader.schema)
        yield from _delimited(reader, "|")
    else:
        yield from _delimited(reader, ",")


def _json(reader: pa.RecordBatchReader) -> Iterator[str]:
    names = reader.schema.names
    yield "["
    separator = ""
    for batch in reader:
        objects = [json.dumps(dict(zip(names, row, strict=True))) for row in plain_rows([batch])]
        if objects:
            yield separator + ",\n".join(objects)
            separator = ",\n"
    yield "]\n"


def _delimited(reader: pa.RecordBatchReader, delimiter: str) -> Iterator[str]:
    yield delimiter.join(reader.schema.names) + "\n"
    for batch in reader:
        text = io.StringIO()
        writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
        writer.writerows([_cell(value) for value in row] for row in plain_rows([batch]))
        yield text.getvalue()


def _cell(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else spreadsheet_safe(value)


def _geocsv_header(schema: pa.Schema) -> str:
    return (
        "#dataset: GeoCSV 2.0\n"
        "#delimiter: |\n"
        f"#field_unit: {'|'.join(map(_unit, schema.names))}\n"
        f"#field_type: {'|'.join(map(_type, schema.types))}\n"
    )


def _unit(column: str) -> str:
    return next((unit for ending, unit in _UNITS.items() if column.endswith(ending)), "unitless")


def _type(kind: pa.DataType) -> str:
    if pa.types.is_floating(kind):
        return "float"
    if pa.types.is_integer(kind):
        return "integer"
    return "string"
