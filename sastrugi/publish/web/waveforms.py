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
    Reply,
    choice,
    matches,
    overlaps,
)

# A row of the table `traces`, with its four codes.
Trace = dict[str, Any]
# A trace that is cut to the samples from ``first`` up to ``stop``, with their times.
Span = dict[str, Any]
# This bounds a reply to 200 MB of 32-bit samples.
MAX_SAMPLES = 50_000_000
# Longer than any stack: 30 years.
_LONGEST_S = 1e9
# A sample this fraction of an interval outside the wanted times is included, since times are
# rounded to microseconds.
_TIME_TOLERANCE = 1e-3
# Stacks have the quality code D, and so are also the best that there is, B.
_STACK_QUALITY = "D"
_BEST_QUALITY = "B"
_QUALITY = Parameter("quality", "codes")
DATASELECT = (
    *SELECTION,
    _QUALITY,
    Parameter("minimumlength", "number", options=(0, _LONGEST_S)),
    Parameter("longestonly", "flag"),
    choice("format", "miniseed"),
    NODATA,
)
AVAILABILITY = (
    *SELECTION,
    _QUALITY,
    Parameter("merge", "codes"),
    Parameter("mergegaps", "number", options=(0, _LONGEST_S)),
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
_REQUEST_COLUMNS = ("Network", "Station", "Location", "Channel", "Earliest", "Latest")


class WaveformService:
    """Answers from the stacks of a release that was made at the time `created`."""

    def __init__(self, database: duckdb.DuckDBPyConnection, created: datetime) -> None:
        self._database = database
        self._created = created
        self._by_station: dict[tuple[str, str], list[Trace]] = {}
        for trace in database.sql("FROM traces ORDER BY seed_id").to_arrow_table().to_pylist():
            trace |= dict(zip(CODES, trace["seed_id"].split("."), strict=True))
            self._by_station.setdefault((trace["network"], trace["station"]), []).append(trace)

    def dataselect(self, queries: list[Query]) -> Reply | None:
        """The samples that any of the queries asks for, as miniSEED."""
        if any("starttime" not in query or "endtime" not in query for query in queries):
            raise Refusal(400, "starttime and endtime are required. Lag 0 is 2000-01-01T00:00:00.")
        spans = self._spans(queries)
        samples = sum(map(_sample_count, spans))
        if samples > MAX_SAMPLES:
            raise Refusal(413, f"{samples} samples are more than the limit of {MAX_SAMPLES}.")
        return Reply("application/vnd.fdsn.mseed", self._records(spans)) if spans else None

    def availability(self, queries: list[Query], extent: bool = False) -> Reply | None:
        """The times of the stacks. None has gaps, so there is nothing to merge and one order."""
        options = queries[0]  # the queries differ only in their codes and times
        if set(options.get("merge", ())) - {"samplerate", "quality", "overlap"}:
            raise Refusal(400, "merge takes samplerate, quality and overlap.")
        spans = self._spans(queries)
        if limit := options.get("limit"):
            spans = spans[:limit]
        rows = [self._describe(span, options, extent) for span in spans]
        return _availability_reply(rows, options["format"], extent) if rows else None

    def _spans(self, queries: list[Query]) -> list[Span]:
        """The traces that are asked for, cut to their query's times, in order and each once."""
        spans = {}
        for query in queries:
            for trace in self._traces(query):
                span = _cut(trace, query)
                if _sample_count(span) > query.get("minimumlength", 0) * trace["sampling_rate_hz"]:
                    spans[trace["seed_id"], span["first"], span["stop"]] = span
        return [spans[key] for key in sorted(spans)]

    def _traces(self, query: Query) -> Iterator[Trace]:
        if not matches(query, quality=_STACK_QUALITY) and query["quality"] != [_BEST_QUALITY]:
            return
        for (network, station), traces in self._by_station.items():
            if not matches(query, network=network, station=station):
                continue
            for trace in traces:
                is_named = matches(query, location=trace["location"], channel=trace["channel"])
                if is_named and overlaps(query, trace["start_time"], trace["end_time"]):
                    yield trace

    def _records(self, spans: list[Span]) -> Iterator[bytes]:
        columns = (*_KEY, "seed_id", "start_time", "sampling_rate_hz", "first", "stop")
        wanted = pa.table({name: [span[name] for span in spans] for name in columns})
        with self._database.cursor() as cursor:
            cursor.register("wanted", wanted)
            for row in read_traces(cursor, "wanted"):
                samples = row["samples"][row["first"] : row["stop"]]
                yield pack(row["seed_id"], row["start_time"], row["sampling_rate_hz"], samples)

    def _describe(self, span: Span, options: Query, extent: bool) -> dict[str, Any]:
        """A row of fdsnws-availability, without the columns that are merged."""
        row = {name.capitalize(): span[name] for name in CODES}
        row |= {
            "Quality": _STACK_QUALITY,
            "SampleRate": span["sampling_rate_hz"],
            "Earliest": f"{span['start_time']:%Y-%m-%dT%H:%M:%S.%fZ}",
            "Latest": f"{span['end_time']:%Y-%m-%dT%H:%M:%S.%fZ}",
        }
        if extent or options["show"]:
            row["Updated"] = f"{self._created:%Y-%m-%dT%H:%M:%SZ}"
        if extent:
            row |= {"TimeSpans": 1, "Restriction": "OPEN"}
        merged = options.get("merge", ())
        return {name: value for name, value in row.items() if name.lower() not in merged}


def _cut(trace: Trace, query: Query) -> Span:
    start: datetime = trace["start_time"]
    end: datetime = trace["end_time"]
    rate_hz = trace["sampling_rate_hz"]
    from_s = (max(start, query.get("starttime", start)) - start).total_seconds()
    to_s = (min(end, query.get("endtime", end)) - start).total_seconds()
    first = math.ceil(from_s * rate_hz - _TIME_TOLERANCE)
    last = math.floor(to_s * rate_hz + _TIME_TOLERANCE)
    return trace | {
        "start_time": start + timedelta(seconds=first / rate_hz),
        "end_time": start + timedelta(seconds=last / rate_hz),
        "first": first,
        "stop": last + 1,
    }


def _sample_count(span: Span) -> int:
    return span["stop"] - span["first"]


def _availability_reply(rows: list[dict[str, Any]], format: str, extent: bool) -> Reply:
    if format == "geocsv":
        return Reply("text/csv", encode(pa.Table.from_pylist(rows).to_reader(), "geocsv"))
    if format == "json":
        return Reply("application/json", iter([_availability_json(rows, extent)]))
    if format == "request":  # the body of a POST to dataselect
        names, header = list(_REQUEST_COLUMNS), ""
    else:
        names = list(rows[0])
        header = f"#{' '.join(names)}\n"
    lines = [" ".join(str(row[name]) for name in names) + "\n" for row in rows]
    return Reply("text/plain", iter([header, "".join(lines)]))


def _availability_json(rows: list[dict[str, Any]], extent: bool) -> str:
    sources = []
    for row in rows:
        source = {_json_name(column): value for column, value in row.items()}
        if not extent:
            source["timespans"] = [[source.pop("earliest"), source.pop("latest")]]
        sources.append(source)
    created = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
    return json.dumps({"created": created, "version": 1.0, "datasources": sources})


def _json_name(column: str) -> str:
    return "timespanCount" if column == "TimeSpans" else column.lower()
