"""Positions from FDSN station text and plain tables, in degrees or in local metres."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from sastrugi.catalog.formats import columns, text_tables
from sastrugi.catalog.formats.records import seed_id
from sastrugi.catalog.formats.text_tables import TextTable, spellings
from sastrugi.errors import BadDataError

COLUMNS = {
    "network": spellings("network net", "_ code"),
    "station": [*spellings("station sta stn", "_ code name id"), "code", "name"],
    "location": spellings("location loc", "_ code"),
    "channel": spellings("channel cha chan", "_ code"),
    "latitude": columns.LATITUDE,
    "longitude": columns.LONGITUDE,
    "x_m": spellings("x east easting", "_ m"),
    "y_m": spellings("y north northing", "_ m"),
    "elevation_m": spellings("elevation elev altitude alt stel z", "_ m"),
    "azimuth_deg": spellings("azimuth", "_ deg"),
    "dip_deg": spellings("dip", "_ deg"),
    "sensitivity": ["scale", "sensitivity"],
    "start_time": spellings("start on", "_ time date"),
    "end_time": spellings("end off", "_ time date"),
}


def has_header(text: str) -> bool:
    """Whether a line near the start names a station column and a coordinate."""
    coordinates = {word for key in ("latitude", "longitude", "x_m", "y_m") for word in COLUMNS[key]}
    for line in text.splitlines()[:30]:
        words = {
            text_tables.simplify(word)
            for split in (r"[,;|\t]", r"[\s,;|]")
            for word in re.split(split, line)
        }
        if len(line) < 2000 and words & set(COLUMNS["station"]) and len(words & coordinates) > 1:
            return True
    return False


def parse(name: str, text: str, header: Sequence[str]) -> TextTable:
    """`header` is used only if the list has none of its own."""
    return text_tables.parse(name, text, COLUMNS, () if has_header(text) else header, fewest=3)


def read_epochs(table: TextTable, origin: tuple[float, float]) -> list[dict[str, Any]]:
    """One epoch per row. Local metres east and north are laid on the ellipsoid at `origin`."""
    columns.require(table, "station")
    values = dict(zip(("latitude", "longitude"), _positions(table, origin), strict=True))
    limits = {"elevation_m": 12_000, "azimuth_deg": 360, "dip_deg": 90, "sensitivity": np.inf}
    values |= {
        c: table.numbers(c, -limit, limit, optional=True)
        for c, limit in limits.items()
        if c in table
    }
    codes = [
        table.texts(c) if c in table else [""] * len(table)
        for c in ("network", "station", "location", "channel")
    ]
    epochs = []
    for row, (network, station, location, channel) in enumerate(zip(*codes, strict=True)):
        if not station:
            raise table.error(row, "station is missing.")
        if joined := re.fullmatch(r"([^._]{1,8})\.(.+)|([A-Za-z0-9]{1,2})_(.+)", station):
            network, station = joined[1] or joined[3], joined[2] or joined[4]
        epoch: dict[str, Any] = {
            key: None if np.isnan(own[row]) else float(own[row]) for key, own in values.items()
        }
        epoch |= {key: _time(table, key, row) for key in ("start_time", "end_time") if key in table}
        epochs.append(epoch | {"seed_id": seed_id(network, station, location, channel)})
    if not epochs:
        raise BadDataError(f"{table.name} lists no station.")
    return epochs


def positions_by_name(path: Path, header: Sequence[str] = ()) -> dict[str, tuple[float, float]]:
    """Under both NET.STA and STA, for each name that has just one position."""
    places = defaultdict(set)
    for epoch in read_epochs(
        parse(path.name, text_tables.decode(path.read_bytes()), header), (0, 0)
    ):
        network, station, *_ = epoch["seed_id"].split(".")
        for name in (station, f"{network}.{station}", f"{network}_{station}"):
            places[name].add((epoch["latitude"], epoch["longitude"]))
    return {name: own.pop() for name, own in places.items() if len(own) == 1}


def parse_time(text: str) -> datetime | None:
    """ISO 8601, or year and day of the year; None if it is neither. Other forms are ambiguous."""
    try:
        if ordinal := re.fullmatch(
            r"(\d{4})[.,-](\d{3})(?:[.,T ](\d\d)[:.](\d\d)[:.](\d\d)(?:\.\d*)?)?", text
        ):
            year, day, hour, minute, second = (int(part or 0) for part in ordinal.groups())
            return (
                datetime(year, 1, 1) + timedelta(day - 1, second, minutes=minute, hours=hour)
                if 1 <= day <= 366
                else None
            )
        time = datetime.fromisoformat(re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", text))
        return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
    except (ValueError, OverflowError):
        return None


def _positions(table: TextTable, origin: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    if "latitude" in table or "x_m" not in table:
        columns.require(table, "latitude", "longitude")
        return columns.read_position(table, "latitude", "longitude")
    from pyproj import Geod

    columns.require(table, "y_m")
    east, north = table.numbers("x_m"), table.numbers("y_m")
    if len(table) and np.hypot(east, north).max() > 200_000:  # map coordinates: only offsets matter
        east, north = east - east[0], north - north[0]
    azimuths, distances = (
        np.degrees(np.arctan2(east, north)).tolist(),
        np.hypot(east, north).tolist(),
    )
    longitudes, latitudes, _ = Geod(ellps="WGS84").fwd(
        [origin[1]] * len(table), [origin[0]] * len(table), azimuths, distances
    )
    return np.array(latitudes), np.array(longitudes)


def _time(table: TextTable, column: str, row: int) -> datetime | None:
    text = table.cells[column][row]
    time = parse_time(text)
    if text and time is None:
        raise table.error(row, f"{column} is {text!r}. Write it as 2010-03-31 or 2010.090.")
    return time
