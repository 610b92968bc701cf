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
    choice,
    in_region,
    matches,
)

MAX_ROWS = 1_000_000
MAPS = (
    *(Parameter(f"{side}period", "number", options=(0, 1e6)) for side in ("", "min", "max")),
    choice("wave", "", "rayleigh", "love"),
    choice("kind", "", "group", "phase"),
    *REGION,
    choice("format", "csv", "geocsv", "json"),
    NODATA,
)
PATHS = (*MAPS, Parameter("station", "codes", "sta"), Parameter("includecut", "flag"))
_COMMON = """$wave IN ('', wave) AND $kind IN ('', kind) AND period_s BETWEEN $low * (1 - 1e-9) AND
$high * (1 + 1e-9)"""


class ResultService:
    """The statements are fixed; a request supplies only bound values and lists of keys."""

    def __init__(self, database: duckdb.DuckDBPyConnection) -> None:
        self._database = database
        self._stations = database.sql(
            "SELECT station, latitude, longitude FROM stations WHERE latitude IS NOT NULL"
        ).fetchall()
        self._cells = database.sql("SELECT cell, latitude, longitude FROM cells").fetchall()

    def measurements(self, queries: list[Query]) -> tuple[str, Iterator[Any]] | None:
        """Both ends lie in the region, and one matches `station`."""
        [query] = queries
        inside = [name for name, *place in self._stations if in_region(query, *place)]
        named = [
            name
            for name in inside
            if matches(query, station=name) or matches(query, station=name.partition(".")[2])
        ]
        where = (
            """station_a IN (FROM inside) AND station_b IN (FROM inside)
            AND (station_a IN (FROM named) OR station_b IN (FROM named))"""
            + " AND accepted" * (not query.get("includecut"))
        )
        keys = {"inside": pa.array(inside, pa.string()), "named": pa.array(named, pa.string())}
        return self._answer(
            query, f"FROM ({MEASUREMENTS}) WHERE {_COMMON} AND {where}", MEASUREMENT_ORDER, keys
        )

    def maps(self, queries: list[Query]) -> tuple[str, Iterator[Any]] | None:
        [query] = queries
        inside = pa.array(
            [cell for cell, *place in self._cells if in_region(query, *place)], pa.int64()
        )
        return self._answer(
            query,
            f"FROM maps WHERE {_COMMON} AND cell IN (FROM inside)",
            "wave, kind, period_s, cell",
            {"inside": inside},
        )

    def _answer(
        self, query: Query, rows: str, order: str, keys: dict[str, pa.Array]
    ) -> tuple[str, Iterator[Any]] | None:
        values = {"wave": query["wave"], "kind": query["kind"]}
        values["low"] = max(query.get("minperiod", 0), query.get("period", 0))
        values["high"] = min(query.get("maxperiod", 1e6), query.get("period", 1e6))
        cursor = self._database.cursor()
        for name, own in keys.items():
            cursor.register(name, pa.table({"key": own}))
        [(count,)] = cursor.sql(f"SELECT count(*) {rows}", params=values).fetchall()
        if count > MAX_ROWS:
            raise Refusal(
                413, f"{count} rows are more than the limit of {MAX_ROWS}. Ask for fewer periods."
            )

        def stream() -> Iterator[str]:
            with cursor:
                yield from encode(
                    cursor.sql(f"{rows} ORDER BY {order}", params=values).to_arrow_reader(5000),
                    query["format"],
                )

        return (
            ("application/json" if query["format"] == "json" else "text/csv", stream())
            if count
            else None
        )
