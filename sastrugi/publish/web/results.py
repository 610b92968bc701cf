"""Queries for measurements and maps, in the style of the FDSN services."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import duckdb
import pyarrow as pa

from sastrugi.publish.release.geocsv import MEASUREMENT_ORDER, MEASUREMENTS, encode
from sastrugi.publish.web.parameters import (
    NODATA,
    REGION,
    Parameter,
    Query,
    Refusal,
    Reply,
    choice,
    in_region,
    matches,
)

# This bounds the time that one request can take.
MAX_ROWS = 1_000_000
# Rows are sent this many at a time, so that memory does not grow with the reply.
_BATCH_ROWS = 5000
# Longer than any period of a study, so it also stands for no limit.
_LONGEST_PERIOD_S = 1e6
# A period that was asked for matches a stored one that differs from it only by rounding.
_PERIOD_TOLERANCE = 1e-9
MAPS = (
    Parameter("period", "number", options=(0, _LONGEST_PERIOD_S)),
    Parameter("minperiod", "number", options=(0, _LONGEST_PERIOD_S)),
    Parameter("maxperiod", "number", options=(0, _LONGEST_PERIOD_S)),
    choice("wave", "", "rayleigh", "love"),
    choice("kind", "", "group", "phase"),
    *REGION,
    choice("format", "csv", "geocsv", "json"),
    NODATA,
)
PATHS = (*MAPS, Parameter("station", "codes", "sta"), Parameter("includecut", "flag"))
_OF_WANTED_MAPS = f"""
    $wave IN ('', wave)
    AND $kind IN ('', kind)
    AND period_s BETWEEN $low * (1 - {_PERIOD_TOLERANCE}) AND $high * (1 + {_PERIOD_TOLERANCE})
"""
# `inside` and `named` are lists of keys that are registered for one request.
_MEASUREMENT_ROWS = f"""
    FROM ({MEASUREMENTS})
    WHERE {_OF_WANTED_MAPS}
        AND station_a IN (FROM inside)
        AND station_b IN (FROM inside)
        AND (station_a IN (FROM named) OR station_b IN (FROM named))
"""
_MAP_ROWS = f"""
    FROM maps
    WHERE {_OF_WANTED_MAPS}
        AND cell IN (FROM inside)
"""
_MAP_ORDER = "wave, kind, period_s, cell"
_AZIMUTH_ROWS = f"""
    FROM (
        SELECT
            wave, kind, period_s, cell, latitude, longitude,
            azimuth_deg, velocity_km_s, sigma_km_s, count
        FROM azimuth_bins
        JOIN cells USING (cell)
    )
    WHERE {_OF_WANTED_MAPS}
        AND cell IN (FROM inside)
"""
_STATION_PLACES = """
    SELECT station, latitude, longitude
    FROM stations
    WHERE latitude IS NOT NULL
"""


class ResultService:
    """The statements are fixed; a request supplies only bound values and lists of keys."""

    def __init__(self, database: duckdb.DuckDBPyConnection) -> None:
        self._database = database
        self._stations = database.sql(_STATION_PLACES).fetchall()
        self._cells = database.sql("SELECT cell, latitude, longitude FROM cells").fetchall()

    def measurements(self, queries: list[Query]) -> Reply | None:
        """Those whose two ends lie in the region, and of which one end matches `station`."""
        [query] = queries
        inside = _inside(query, self._stations)
        named = [name for name in inside if _is_named(query, name)]
        keys = {"inside": pa.array(inside, pa.string()), "named": pa.array(named, pa.string())}
        rows = _MEASUREMENT_ROWS
        if not query.get("includecut"):
            rows += " AND accepted"
        return self._answer(query, rows, MEASUREMENT_ORDER, keys)

    def maps(self, queries: list[Query]) -> Reply | None:
        """The values of the cells whose centres lie in the region."""
        return self._of_cells(queries, _MAP_ROWS, _MAP_ORDER)

    def azimuths(self, queries: list[Query]) -> Reply | None:
        """The velocities by azimuth of the same cells. Only maps with anisotropy have them."""
        return self._of_cells(queries, _AZIMUTH_ROWS, f"{_MAP_ORDER}, azimuth_deg")

    def _of_cells(self, queries: list[Query], rows: str, order: str) -> Reply | None:
        [query] = queries
        keys = {"inside": pa.array(_inside(query, self._cells), pa.int64())}
        return self._answer(query, rows, order, keys)

    def _answer(
        self, query: Query, rows: str, order: str, keys: dict[str, pa.Array]
    ) -> Reply | None:
        values = _bound_values(query)
        cursor = self._database.cursor()
        for name, listed in keys.items():
            cursor.register(name, pa.table({"key": listed}))
        [(count,)] = cursor.sql(f"SELECT count(*) {rows}", params=values).fetchall()
        if count > MAX_ROWS:
            raise Refusal(
                413, f"{count} rows are more than the limit of {MAX_ROWS}. Ask for fewer periods."
            )
        if not count:
            return None

        def stream() -> Iterator[str]:
            with cursor:
                ordered = cursor.sql(f"{rows} ORDER BY {order}", params=values)
                yield from encode(ordered.to_arrow_reader(_BATCH_ROWS), query["format"])

        return Reply("application/json" if query["format"] == "json" else "text/csv", stream())


def _inside(query: Query, places: list[tuple[Any, ...]]) -> list[Any]:
    return [key for key, latitude, longitude in places if in_region(query, latitude, longitude)]


def _is_named(query: Query, station: str) -> bool:
    """A station may be asked for with or without its network."""
    _, _, code = station.partition(".")
    return matches(query, station=station) or matches(query, station=code)


def _bound_values(query: Query) -> dict[str, Any]:
    longest_s = _LONGEST_PERIOD_S
    return {
        "wave": query["wave"],
        "kind": query["kind"],
        "low": max(query.get("minperiod", 0), query.get("period", 0)),
        "high": min(query.get("maxperiod", longest_s), query.get("period", longest_s)),
    }
