"""Tables as CSV, GeoCSV and JSON, a batch of rows at a time."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterator
from pathlib import Path

import duckdb
import pyarrow as pa

from sastrugi.publish.query import plain_rows, spreadsheet_safe

# Every measurement, with the rules that it fails; `accepted` is true if it fails none.
MEASUREMENTS = """
    SELECT
        station_a, station_b, components, epoch, wave, kind, method, period_s,
        lat_a, lon_a, lat_b, lon_b, distance_km, velocity_km_s, sigma_km_s, snr, wavelengths,
        source, cuts IS NULL AS accepted, cuts
    FROM measurements
    LEFT JOIN (
        SELECT station_a, station_b, components, epoch, wave, kind, method, period_s,
            string_agg(DISTINCT rule, ' ' ORDER BY rule) AS cuts
        FROM cuts GROUP BY ALL
    ) USING (station_a, station_b, components, epoch, wave, kind, method, period_s)
"""
MEASUREMENT_ORDER = "wave, kind, period_s, station_a, station_b, components, epoch, method"
_UNITS = {
    "_km_s": "km/s",
    "_km": "km",
    "_s": "s",
    "lat_a": "degrees_north",
    "lat_b": "degrees_north",
    "latitude": "degrees_north",
    "lon_a": "degrees_east",
    "lon_b": "degrees_east",
    "longitude": "degrees_east",
    "SampleRate": "hertz",
}


def write_measurements(path: Path, database: duckdb.DuckDBPyConnection) -> None:
    reader = database.sql(f"{MEASUREMENTS} ORDER BY {MEASUREMENT_ORDER}").to_arrow_reader(10_000)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(encode(reader, "geocsv"))


def encode(reader: pa.RecordBatchReader, format: str) -> Iterator[str]:
    names, delimiter = reader.schema.names, "|" if format == "geocsv" else ","
    if format == "geocsv":
        units = (
            next((unit for end, unit in _UNITS.items() if name.endswith(end)), "unitless")
            for name in names
        )
        types = (_type(kind) for kind in reader.schema.types)
        yield (
            f"#dataset: GeoCSV 2.0\n#delimiter: |\n#field_unit: {'|'.join(units)}\n"
            f"#field_type: {'|'.join(types)}\n"
        )
    yield "[" if format == "json" else delimiter.join(names) + "\n"
    separator = ""
    for batch in (own for own in reader if len(own)):
        rows = plain_rows([batch])
        if format == "json":
            yield separator + ",\n".join(
                json.dumps(dict(zip(names, row, strict=True))) for row in rows
            )
            separator = ",\n"
        else:
            text = io.StringIO()
            cells = (
                [str(v).lower() if isinstance(v, bool) else spreadsheet_safe(v) for v in row]
                for row in rows
            )
            csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(cells)
            yield text.getvalue()
    yield "]\n" if format == "json" else ""


def _type(kind: pa.DataType) -> str:
    return (
        "float"
        if pa.types.is_floating(kind)
        else "integer"
        if pa.types.is_integer(kind)
        else "string"
    )
