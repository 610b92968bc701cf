"""Bring in earthquakes from QuakeML, or from CSV and FDSN text."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterable
from datetime import timedelta
from pathlib import Path
from typing import Any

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
_SAME_S, _SAME_DEG = 10, 1.0


def import_events(store: Store, paths: Iterable[Path]) -> int:
    rows = []
    for path in expand(paths):
        content = text_tables.read_bytes(path)
        if b"quakeml" in content[:4096].replace(b"\0", b"").lower():
            found = from_quakeml(path.name, content)
        else:
            found = _from_table(text_tables.read_file(path, _ALIASES))
        if not found:
            raise BadDataError(f"{path.name} lists no event.")
        rows += found
    return add_events(store, rows)


def add_events(store: Store, rows: list[Row]) -> int:
    """Returns how many different events `rows` has. Each replaces an earlier entry of itself."""
    new = distinct(rows)
    merged = distinct([*store.read("events").to_pylist(), *new])
    parquet.write_import(store.path("events"), parquet.conform(EVENTS, merged))
    return len(new)


def from_quakeml(name: str, content: bytes) -> list[Row]:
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
        size = event.preferred_magnitude() or next(iter(event.magnitudes), None)
        if origin is None or None in (origin.time, origin.latitude, origin.longitude):
            raise BadDataError(f"{name}: the event {event.resource_id} has no time and place.")
        rows.append(
            {
                "time": origin.time.datetime,
                "latitude": origin.latitude,
                "longitude": origin.longitude,
            }
            | {"depth_km": None if origin.depth is None else origin.depth / 1000}
            | {"magnitude": size.mag if size else None, "source": name}
        )
    return rows


def _from_table(table: TextTable) -> list[Row]:
    columns.require(table, *["time"] * ("date" not in table), "latitude", "longitude", "depth_km")
    latitudes, longitudes = columns.read_position(table, "latitude", "longitude")
    per_km = 1000 if table.headers["depth_km"] in ("depthm", "depm", "evdpm") else 1
    values = {
        "depth_km": table.numbers("depth_km", -10 * per_km, 800 * per_km, optional=True) / per_km
    }
    if "magnitude" in table:
        values["magnitude"] = table.numbers("magnitude", -5, 10, optional=True)
    rows = []
    for row in range(len(table)):
        text = " ".join(table.cells[column][row] for column in ("date", "time") if column in table)
        # A day alone, or a minute, would put the window in the wrong place.
        if (time := parse_time(text)) is None or text.replace(".", ":").count(":") < 2:
            raise table.error(row, f"the time is {text!r}. Write it as 2010-03-31T12:34:56.7.")
        rows.append(
            {
                "time": time,
                "latitude": latitudes[row],
                "longitude": longitudes[row],
                "source": table.name,
            }
            | {key: None if np.isnan(own[row]) else own[row] for key, own in values.items()}
        )
    return rows


def distinct(rows: list[Row]) -> list[Row]:
    """By time; of two entries of one earthquake, the later in `rows`."""
    kept: list[tuple[int, Row]] = []
    for order, row in sorted(enumerate(rows), key=lambda item: item[1]["time"]):
        recent = range(len(kept) - 1, max(-1, len(kept) - 10), -1)
        same = next((n for n in recent if _is_same(kept[n][1], row)), None)
        if same is None:
            kept.append((order, row))
        elif order > kept[same][0]:
            kept[same] = order, row
    return sorted((row for _, row in kept), key=lambda row: row["time"])


def _is_same(a: Row, b: Row) -> bool:
    if abs(a["time"] - b["time"]) > timedelta(seconds=_SAME_S):
        return False
    ends = (unit_vectors(own["latitude"], own["longitude"]) for own in (a, b))
    return bool(np.degrees(angle_between(*ends)) < _SAME_DEG)
