"""Bring in earthquakes from QuakeML, or from CSV and FDSN text."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sastrugi.catalog.archive.listing import expand
from sastrugi.catalog.formats import times
from sastrugi.catalog.formats.tables import columns, reading
from sastrugi.catalog.formats.tables.coordinates import read_position
from sastrugi.catalog.formats.tables.decoding import read_bytes
from sastrugi.catalog.formats.tables.headers import Column, Layout
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.catalog.formats.tables.units import spellings
from sastrugi.catalog.imports.account import Account
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import EVENTS
from sastrugi.compute.earth.geodesy import angle_between, unit_vectors
from sastrugi.errors import BadDataError

Row = dict[str, Any]
_DATE = ("date",)
_TIME_PARTS = {
    "year": "year yr yyyy",
    "month": "month mon mo mm",
    "day": "day dy dd",
    "day_of_year": "dayofyear doy jday julday",
    "hour": "hour hr hh",
    "minute": "minute min mn mi",
    "second": "second seconds sec ss",
}
# Of several magnitudes, the first here that a row has is taken: it saturates last.
_MAGNITUDES = ("magnitude", "mw", "mww", "mwc", "mwb", "mwr", "ms", "mb", "ml", "md")
_LAYOUT = Layout(
    {
        "time": Column(spellings("time origintime datetime eventtime"), _DATE),
        "date": Column(spellings("date origindate"), _DATE),
        "latitude": Column([*columns.LATITUDE.names, "evla"], ("latitude",)),
        "longitude": Column([*columns.LONGITUDE.names, "evlo"], ("longitude",)),
        "depth_km": Column(spellings("depth dep evdp"), ("length",)),
        **{name: Column([name], is_minor=True, is_ranked=True) for name in _MAGNITUDES},
        "magnitude": Column(["magnitude", "mag", "m"], is_ranked=True),
        "half": Column(["ampm"], values=("am", "pm")),
        "zone": Column(spellings("timezone tz utcoffset")),
        **{part: Column(spellings(names)) for part, names in _TIME_PARTS.items()},
    }
)
_LOCAL_TIME = re.compile(
    r"\b(UTC|GMT) ?[+-] ?0?[1-9]|\b(JST|CES?T|[ECMP][SD]T|NZ[SD]T)\b|(?i:local time)"
)
# Two catalogues' origins this close are one earthquake.
_SAME_S = 10
_SAME_DEG = 1.0
# An origin is compared with this many before it in time; far fewer fall within `_SAME_S`.
_RECENT_ORIGINS = 9
# QuakeML names itself in its root element, which is looked for within these bytes.
_HEAD_BYTES = 4096
# Generous limits, which only catch a wrong column or unit. A negative depth is above sea level.
_SHALLOWEST_KM = -10
_SMALLEST_MAGNITUDE = -5
_LARGEST_MAGNITUDE = 10


class _Listed(NamedTuple):
    """An event's row, and its place in the list that it came in."""

    order: int
    row: Row


def import_events(store: Store, paths: Iterable[Path], account: Account) -> int:
    """Returns the number of different earthquakes in these files and folders."""
    rows = []
    for path in expand(paths):
        content = read_bytes(path)
        head = content[:_HEAD_BYTES].replace(b"\0", b"")  # UTF-16 too
        if b"quakeml" in head.lower():
            events = from_quakeml(path.name, content)
            account.add(path.name, "QuakeML, by each event's preferred origin and magnitude")
        else:
            table = reading.read_content(path.name, content, _LAYOUT)
            events = _from_table(table)
            account.add(path.name, *table.account())
        if not events:
            raise BadDataError(f"{path.name} lists no event.")
        rows += events
    return add_events(store, rows)


def add_events(store: Store, rows: list[Row]) -> int:
    """Returns how many different events `rows` has. Each replaces an earlier entry of itself."""
    new = distinct(rows)
    merged = distinct([*store.read("events").to_pylist(), *new])
    parquet.write_import(store.path("events"), parquet.conform(EVENTS, merged))
    return len(new)


def from_quakeml(name: str, content: bytes) -> list[Row]:
    """Rows of `events` with the source `name`, from each preferred origin or else the first."""
    from obspy import read_events

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            catalogue = read_events(io.BytesIO(content), "QUAKEML")
    except Exception as error:  # ObsPy's parsers raise bare Exception among others
        raise BadDataError(f"{name} cannot be read as QuakeML: {error}") from error
    rows = []
    for event in catalogue:
        origin = event.preferred_origin() or next(iter(event.origins), None)
        magnitude = event.preferred_magnitude() or next(iter(event.magnitudes), None)
        if origin is None or None in (origin.time, origin.latitude, origin.longitude):
            raise BadDataError(f"{name}: the event {event.resource_id} has no time and place.")
        rows.append(
            {
                "time": origin.time.datetime,
                "latitude": origin.latitude,
                "longitude": origin.longitude,
                "depth_km": None if origin.depth is None else origin.depth / 1000,
                "magnitude": magnitude.mag if magnitude else None,
                "source": name,
            }
        )
    return rows


def _from_table(table: TextTable) -> list[Row]:
    table.require("latitude", "longitude", "depth_km")
    latitudes, longitudes = read_position(table, "latitude", "longitude")
    limits_km = _SHALLOWEST_KM, columns.DEEPEST_EVENT_KM
    numbers = {
        "latitude": latitudes,
        "longitude": longitudes,
        "depth_km": table.numbers("depth_km", *limits_km, optional=True, unit="km"),
        "magnitude": _magnitudes(table),
    }
    rows = []
    for row, text in enumerate(_time_texts(table)):
        event: Row = {"time": _origin_time(table, row, text), "source": table.name}
        for column, values in numbers.items():
            event[column] = None if np.isnan(values[row]) else values[row]
        rows.append(event)
    return rows


def _magnitudes(table: TextTable) -> np.ndarray:
    """Catalogues write 0 under a scale that they have no value for."""
    magnitudes = np.full(len(table), np.nan)
    for column in _MAGNITUDES:
        if column in table and not (column == "ms" and _holds_milliseconds(table)):
            values = table.numbers(column, _SMALLEST_MAGNITUDE, _LARGEST_MAGNITUDE, optional=True)
            is_open = np.isnan(magnitudes) | ((magnitudes == 0) & ~np.isnan(values))
            magnitudes[is_open] = values[is_open]
    return magnitudes


def _holds_milliseconds(table: TextTable) -> bool:
    """Whether the column `ms` follows the seconds, and is written in whole numbers."""
    order = list(table.headers)
    follows = "second" in order and order.index("ms") == order.index("second") + 1
    return follows and all(map(str.isdigit, table.cells["ms"]))


def _time_texts(table: TextTable) -> list[str]:
    """Each row's day and time of day as one text, from however many columns they have."""
    if "zone" in table and set(map(str.upper, table.texts("zone"))) - {"UTC", "GMT", "Z", "0", ""}:
        raise BadDataError(f"{table.name} has a time zone. Give the times in UTC.")
    if _LOCAL_TIME.search(table.title):
        raise BadDataError(f"{table.name} says that its times are local. Give them in UTC.")
    halves = table.texts("half") if "half" in table else [""] * len(table)
    return [
        f"{text} {half}".strip() for text, half in zip(_days_and_clocks(table), halves, strict=True)
    ]


def _days_and_clocks(table: TextTable) -> list[str]:
    first_day = next(iter(table.cells.get("time", ())), "")
    if "date" not in table and ("year" not in table or times.parse_time(first_day)):
        table.require("time")
        return table.texts("time")
    if "date" in table:
        days = table.texts("date")
    elif "day_of_year" in table and "month" not in table:
        days = [f"{year}.{day:0>3}" for year, day in _cells(table, "year", "day_of_year")]
    else:
        days = ["-".join(parts) for parts in _cells(table, "year", "month", "day")]
    if "time" in table:
        clocks = table.texts("time")
    elif "hour" in table:
        clocks = [":".join(parts) for parts in _cells(table, "hour", "minute", "second")]
    else:
        return days
    return [f"{day} {clock}" for day, clock in zip(days, clocks, strict=True)]


def _cells(table: TextTable, *names: str) -> list[tuple[str, ...]]:
    table.require(*names)
    return list(zip(*map(table.texts, names), strict=True))


def _origin_time(table: TextTable, row: int, text: str) -> datetime:
    moment = times.parse_moment(text)
    # A day alone, or a minute, would put the window in the wrong place.
    if moment is None or moment.part != "second":
        raise table.error(row, f"the time is {text!r}. Write it as 2010-03-31T12:34:56.7.")
    return moment.time


def distinct(rows: list[Row]) -> list[Row]:
    """The events by time. Of two entries of one earthquake, the later in `rows` is kept."""
    listed = [_Listed(order, row) for order, row in enumerate(rows)]
    kept: list[_Listed] = []
    for event in sorted(listed, key=lambda event: event.row["time"]):
        recent = reversed(range(len(kept))[-_RECENT_ORIGINS:])
        same = next((index for index in recent if _is_same(kept[index].row, event.row)), None)
        if same is None:
            kept.append(event)
        elif event.order > kept[same].order:
            kept[same] = event
    return sorted((event.row for event in kept), key=lambda row: row["time"])


def _is_same(first: Row, second: Row) -> bool:
    if abs(first["time"] - second["time"]) > timedelta(seconds=_SAME_S):
        return False
    angle = angle_between(
        unit_vectors(first["latitude"], first["longitude"]),
        unit_vectors(second["latitude"], second["longitude"]),
    )
    return bool(np.degrees(angle) < _SAME_DEG)
