"""Read the file in which a user rejects stations, pairs or periods by hand."""

from __future__ import annotations

import duckdb
import numpy as np
import pyarrow as pa

from sastrugi.catalog.archive.listing import locate
from sastrugi.catalog.formats import columns, text_tables
from sastrugi.catalog.formats.text_tables import TextTable, spellings
from sastrugi.engine.study import Study
from sastrugi.steps.select.settings import SelectSettings

_HEADERS = {
    "station_a": [*columns.STATION_A, "station", "sta"],
    "station_b": columns.STATION_B,
    "wave": columns.WAVE,
    "kind": columns.KIND,
    "period_s": columns.PERIOD,
    "min_period_s": [*spellings("minperiod periodmin", "_ s"), "tmin"],
    "max_period_s": [*spellings("maxperiod periodmax", "_ s"), "tmax"],
}
_SCHEMA = pa.schema(
    [
        ("station_a", pa.string()),
        ("station_b", pa.string()),
        ("wave", pa.string()),
        ("kind", pa.string()),
        ("min_period_s", pa.float64()),
        ("max_period_s", pa.float64()),
        ("line", pa.float64()),
    ]
)
_MEASURED_STATIONS = """
    SELECT station_a FROM measurements
    UNION
    SELECT station_b FROM measurements
"""


def read_rejections(study: Study, database: duckdb.DuckDBPyConnection) -> pa.Table:
    """One row for each line of ``select.rejections``. NULL, from an empty cell, matches anything.

    `database` holds the table `measurements`.
    """
    path = study.settings[SelectSettings].rejections
    if not path:
        return _SCHEMA.empty_table()
    table = text_tables.read_file(locate(study.folder, path), _HEADERS, fewest=1)
    columns.require(table, "station_a")
    stations = {name for (name,) in database.sql(_MEASURED_STATIONS).fetchall()}
    stations |= set(study.read("stations", ["station"])["station"].to_pylist())
    empty = [""] * len(table)
    texts = {
        "station_a": _station_names(table, "station_a", stations),
        "station_b": _station_names(table, "station_b", stations | {""}),
        "wave": columns.read_waves(table) if "wave" in table else empty,
        "kind": columns.read_kinds(table) if "kind" in table else empty,
    }
    cells = {column: [text or None for text in values] for column, values in texts.items()}
    # A single period is a range that starts and ends there.
    exact_s = _periods_s(table, "period_s")
    shortest_s = np.fmax(_periods_s(table, "min_period_s"), exact_s)
    longest_s = np.fmin(_periods_s(table, "max_period_s"), exact_s)
    numbers = {
        "min_period_s": pa.array(shortest_s, mask=np.isnan(shortest_s)),
        "max_period_s": pa.array(longest_s, mask=np.isnan(longest_s)),
        "line": table.lines,
    }
    return pa.table(cells | numbers, _SCHEMA)


def _station_names(table: TextTable, column: str, allowed: set[str]) -> list[str]:
    """The names in a column. A misspelt one is an error, since it would silently reject nothing."""
    names = table.texts(column) if column in table else [""] * len(table)
    for row, name in enumerate(names):
        if name not in allowed:
            raise table.error(row, f"the project has no station {name!r}.")
    return names


def _periods_s(table: TextTable, column: str) -> np.ndarray:
    """NaN for an empty cell, and for a column that the file lacks."""
    if column not in table:
        return np.full(len(table), np.nan)
    return table.numbers(column, 0, optional=True)
