"""Bring in earthquakes from QuakeML, or from CSV and FDSN text."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sastrugi.catalog.archive.listing import expand
from sastrugi.catalog.formats import columns, text_tables
from sastrugi.catalog.formats.station_lists import parse_time
from sastrugi.catalog.formats.text_tables import TextTable, spellings
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import EVENTS
from sastrugi.compute.earth.geodesy import angle_between, unit_vectors
from sastrugi.errors import BadDataError

Row = dict[str, Any]
_ALIASES = {
    "time": spellings("time origintime datetime eventtime", "_ utc"),
    "date": spellings("date origindate", "_ utc"),
    "latitude": [*columns.LATITUDE, "evla"],
    "longitude": [*columns.LONGITUDE, "evlo"],
    "depth_km": spellings("depth dep evdp", "_ km m"),
    "magnitude": ["mag", "mw", "mww", "mb"],
}
# Two catalogues' origins this close are one earthquake.
_SAME_S = 10
_SAME_DEG = 1.0
# An origin is compared with this many before it in time; far fewer fall within `_SAME_S`.
_RECENT_ORIGINS = 9
# QuakeML names itself in its root element, which is looked for within these bytes.
_HEAD_BYTES = 4096
_DEPTH_IN_METRES = ("depthm", "depm", "evdpm")
# Generous limits, which only catch a wrong column or unit. A negative depth is above sea level.
_SHALLOWEST_KM = -10
_SMALLEST_MAGNITUDE = -5
_LARGEST_MAGNITUDE = 10


class _Listed(NamedTuple):
    """An event's row, and its place in the list that it came in."""

    order: int
    row: Row


def import_events(store: Store, paths: Iterable[Path]) -> int:
    """Returns the number of different earthquakes in these files and folders."""
    rows = []
    for path in expand(paths):
        content = text_tables.read_bytes(path)
        head = content[:_HEAD_BYTES].replace(b"\0", b"")  # UTF-16 too
        if b"quakeml" in head.lower():
            events = from_quakeml(path.name, content)
        else:
            events = _from_table(text_tables.read_file(path, _ALIASES))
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
    when = "date" if "date" in table else "time"
    columns.require(table, when, "latitude", "longitude", "depth_km")
    latitudes, longitudes = columns.read_position(table, "latitude", "longitude")
    numbers = {"latitude": latitudes, "longitude": longitudes, "depth_km": _depths_km(table)}
    if "magnitude" in table:
        numbers["magnitude"] = table.numbers(
            "magnitude", _SMALLEST_MAGNITUDE, _LARGEST_MAGNITUDE, optional=True
        )
    rows = []
    for row in range(len(table)):
        event: Row = {"time": _origin_time(table, row), "source": table.name}
        for column, values in numbers.items():
            event[column] = None if np.isnan(values[row]) else values[row]
        rows.append(event)
    return rows


def _depths_km(table: TextTable) -> np.ndarray:
    per_km = 1000 if table.headers["depth_km"] in _DEPTH_IN_METRES else 1
    low, high = _SHALLOWEST_KM * per_km, columns.DEEPEST_EVENT_KM * per_km
    return table.numbers("depth_km", low, high, optional=True) / per_km


def _origin_time(table: TextTable, row: int) -> datetime:
    text = " ".join(table.cells[column][row] for column in ("date", "time") if column in table)
    time = parse_time(text)
    # A day alone, or a minute, would put the window in the wrong place.
    has_seconds = text.count(":") + text.count(".") >= 2
    if time is None or not has_seconds:
        raise table.error(row, f"the time is {text!r}. Write it as 2010-03-31T12:34:56.7.")
    return time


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
