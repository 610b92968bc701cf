"""fdsnws-dataselect and fdsnws-availability, for the stacks."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import duckdb
import pyarrow as pa

from sastrugi.publish.release.geocsv import encode
from sastrugi.publish.release.stacks import pack, read_traces
from sastrugi.publish.web.parameters import (
    CODES,
    NODATA,
    SELECTION,
    Parameter,
    Query,
    Refusal,
    choice,
    matches,
    overlaps,
)

MAX_SAMPLES = 50_000_000
_QUALITY = Parameter("quality", "codes")
DATASELECT = (
    *SELECTION,
    _QUALITY,
    Parameter("minimumlength", "number", options=(0, 1e9)),
    Parameter("longestonly", "flag"),
    choice("format", "miniseed"),
    NODATA,
)
AVAILABILITY = (
    *SELECTION,
    _QUALITY,
    Parameter("merge", "codes"),
    Parameter("mergegaps", "number", options=(0, 1e9)),
    choice(
        "orderby",
        "nslc_time_quality_samplerate",
        "latestupdate",
        "latestupdate_desc",
        "timespancount",
        "timespancount_desc",
    ),
    Parameter("limit", "count"),
    Parameter("includerestricted", "flag"),
    choice("show", "", "latestupdate"),
    choice("format", "text", "geocsv", "json", "request"),
    NODATA,
)
_KEY = ("station_a", "station_b", "components", "epoch")


class WaveformService:
    def __init__(self, database: duckdb.DuckDBPyConnection, created: datetime) -> None:
        self._database, self._created = database, created
        rows = database.sql("FROM traces ORDER BY seed_id").to_arrow_table().to_pylist()
        self._stations: dict[tuple[str, str], list[dict[str, Any]]] = {}
        for row in rows:
            row |= dict(zip(CODES, row["seed_id"].split("."), strict=True))
            self._stations.setdefault((row["network"], row["station"]), []).append(row)

    def dataselect(self, queries: list[Query]) -> tuple[str, Iterator[Any]] | None:
        if any("starttime" not in query or "endtime" not in query for query in queries):
            raise Refusal(400, "starttime and endtime are required. Lag 0 is 2000-01-01T00:00:00.")
        spans = self._spans(queries)
        if (samples := sum(span["stop"] - span["first"] for span in spans)) > MAX_SAMPLES:
            raise Refusal(413, f"{samples} samples are more than the limit of {MAX_SAMPLES}.")
        return ("application/vnd.fdsn.mseed", self._records(spans)) if spans else None

    def availability(
        self, queries: list[Query], extent: bool = False
    ) -> tuple[str, Iterator[Any]] | None:
        """A stack has no gaps, so there is nothing to merge and only one order."""
        query, spans = queries[0], self._spans(queries)
        if set(query.get("merge", ())) - {"samplerate", "quality", "overlap"}:
            raise Refusal(400, "merge takes samplerate, quality and overlap.")
        rows = [self._describe(span, query, extent) for span in spans[: query.get("limit") or None]]
        if not rows:
            return None
        if query["format"] == "geocsv":
            return "text/csv", encode(pa.Table.from_pylist(rows).to_reader(), "geocsv")
        if query["format"] == "json":
            return "application/json", iter([_availability_json(rows, extent)])
        names = (
            [*map(str.capitalize, CODES), "Earliest", "Latest"]
            if query["format"] == "request"
            else list(rows[0])
        )
        lines = (" ".join(str(row[name]) for name in names) + "\n" for row in rows)
        return "text/plain", iter(
            [f"#{' '.join(names)}\n" * (query["format"] == "text"), "".join(lines)]
        )

    def _spans(self, queries: list[Query]) -> list[dict[str, Any]]:
        """The traces that are asked for, each cut to the samples within its times, and each
        once."""
        spans = {}
        for query in (
            own for own in queries if matches(own, quality="D") or own["quality"] == ["B"]
        ):
            for (network, station), rows in self._stations.items():
                for row in rows if matches(query, network=network, station=station) else ():
                    if matches(
                        query, location=row["location"], channel=row["channel"]
                    ) and overlaps(query, row["start_time"], row["end_time"]):
                        span = _cut(row, query)
                        if (
                            span["stop"] - span["first"]
                            > query.get("minimumlength", 0) * row["sampling_rate_hz"]
                        ):
                            spans[row["seed_id"], span["first"], span["stop"]] = span
        return [spans[key] for key in sorted(spans)]

    def _records(self, spans: list[dict[str, Any]]) -> Iterator[bytes]:
        columns = (*_KEY, "seed_id", "start_time", "sampling_rate_hz", "first", "stop")
        with self._database.cursor() as cursor:
            cursor.register(
                "wanted", pa.table({name: [span[name] for span in spans] for name in columns})
            )
            for row in read_traces(cursor, "wanted"):
                yield pack(
                    row["seed_id"],
                    row["start_time"],
                    row["sampling_rate_hz"],
                    row["samples"][row["first"] : row["stop"]],
                )

    def _describe(self, span: dict[str, Any], query: Query, extent: bool) -> dict[str, Any]:
        row = {name.capitalize(): span[name] for name in CODES} | {
            "Quality": "D",
            "SampleRate": span["sampling_rate_hz"],
        }
        row |= {
            "Earliest": f"{span['start_time']:%Y-%m-%dT%H:%M:%S.%fZ}",
            "Latest": f"{span['end_time']:%Y-%m-%dT%H:%M:%S.%fZ}",
        }
        if extent or query["show"]:
            row["Updated"] = f"{self._created:%Y-%m-%dT%H:%M:%SZ}"
        row |= {"TimeSpans": 1, "Restriction": "OPEN"} if extent else {}
        return {
            name: value for name, value in row.items() if name.lower() not in query.get("merge", ())
        }


def _cut(row: dict[str, Any], query: Query) -> dict[str, Any]:
    start, rate_hz = row["start_time"], row["sampling_rate_hz"]
    low, high = (
        max(start, query.get("starttime", start)),
        min(row["end_time"], query.get("endtime", datetime.max)),
    )
    first = math.ceil((low - start).total_seconds() * rate_hz - 1e-3)
    stop = math.floor((high - start).total_seconds() * rate_hz + 1e-3) + 1
    times = {
        "start_time": start + timedelta(seconds=first / rate_hz),
        "end_time": start + timedelta(seconds=(stop - 1) / rate_hz),
    }
    return row | times | {"first": first, "stop": stop}


def _availability_json(rows: list[dict[str, Any]], extent: bool) -> str:
    sources = []
    for row in rows:
        source = {
            {"TimeSpans": "timespanCount"}.get(name, name.lower()): value
            for name, value in row.items()
        }
        if not extent:
            source["timespans"] = [[source.pop("earliest"), source.pop("latest")]]
        sources.append(source)
    return json.dumps(
        {
            "created": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
            "version": 1.0,
            "datasources": sources,
        }
    )
