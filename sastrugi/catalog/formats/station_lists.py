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
from sastrugi.catalog.formats.columns import Positions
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
# The optional columns of numbers, each with its largest size. No place on earth lies 12 km above
# or below sea level.
_LIMITS = {"elevation_m": 12_000, "azimuth_deg": 360, "dip_deg": 90, "sensitivity": np.inf}
# A list needs a name and two coordinates.
_FEWEST_COLUMNS = 3
# Every file of an unknown format is searched for a header. These limits keep that quick, and make
# it unlikely that other text is taken for a list.
_HEADER_LINES = 30
_LONGEST_HEADER = 2000
# Beyond this distance from the origin, x and y are taken for map coordinates such as UTM's.
_LARGEST_LOCAL_M = 200_000
# NET.STA and NET_STA, as network and station.
_JOINED_NAMES = (re.compile(r"([^._]{1,8})\.(.+)"), re.compile(r"([A-Za-z0-9]{1,2})_(.+)"))
# The year and its day, and perhaps hour, minute and second.
_ORDINAL_TIME = re.compile(r"(\d{4})[.,-](\d{3})(?:[.,T ](\d\d)[:.](\d\d)[:.](\d\d)(?:\.\d*)?)?")


def has_header(text: str) -> bool:
    """Whether a line near the start names a station column and two coordinates."""
    coordinates = {word for key in ("latitude", "longitude", "x_m", "y_m") for word in COLUMNS[key]}
    for line in text.splitlines()[:_HEADER_LINES]:
        if len(line) >= _LONGEST_HEADER:
            continue
        # A space may lie within a header or between two, so the line is split both ways.
        cells = re.split(r"[,;|\t]", line) + re.split(r"[\s,;|]", line)
        words = {text_tables.simplify(cell) for cell in cells}
        if words & set(COLUMNS["station"]) and len(words & coordinates) > 1:
            return True
    return False


def parse(name: str, text: str, header: Sequence[str]) -> TextTable:
    """The list as a table. `header` is used only if the list has no header line."""
    if has_header(text):
        header = ()
    return text_tables.parse(name, text, COLUMNS, header, fewest=_FEWEST_COLUMNS)


def read_epochs(table: TextTable, origin: tuple[float, float]) -> list[dict[str, Any]]:
    """One epoch per row. Local metres east and north are laid on the ellipsoid at `origin`."""
    columns.require(table, "station")
    numbers = _numbers(table, origin)
    codes = [
        table.texts(column) if column in table else [""] * len(table)
        for column in ("network", "station", "location", "channel")
    ]
    epochs = []
    for row, (network, station, location, channel) in enumerate(zip(*codes, strict=True)):
        if not station:
            raise table.error(row, "station is missing.")
        network, station = _split_joined(network, station)
        epoch: dict[str, Any] = {
            column: None if np.isnan(values[row]) else float(values[row])
            for column, values in numbers.items()
        }
        epoch |= {key: _time(table, key, row) for key in ("start_time", "end_time") if key in table}
        epochs.append(epoch | {"seed_id": seed_id(network, station, location, channel)})
    if not epochs:
        raise BadDataError(f"{table.name} lists no station.")
    return epochs


def positions_by_name(path: Path, header: Sequence[str] = ()) -> dict[str, tuple[float, float]]:
    """Latitude and longitude under STA, NET.STA and NET_STA, if that name has just one position."""
    table = parse(path.name, text_tables.decode(path.read_bytes()), header)
    places = defaultdict(set)
    for epoch in read_epochs(table, origin=(0, 0)):
        network, station, *_ = epoch["seed_id"].split(".")
        for name in (station, f"{network}.{station}", f"{network}_{station}"):
            places[name].add((epoch["latitude"], epoch["longitude"]))
    return {name: positions.pop() for name, positions in places.items() if len(positions) == 1}


def parse_time(text: str) -> datetime | None:
    """ISO 8601, or year and day of the year; None if it is neither. Other forms are ambiguous."""
    try:
        if ordinal := _ORDINAL_TIME.fullmatch(text):
            year, day, hour, minute, second = (int(part or 0) for part in ordinal.groups())
            if not 1 <= day <= 366:
                return None
            since_new_year = timedelta(days=day - 1, hours=hour, minutes=minute, seconds=second)
            return datetime(year, 1, 1) + since_new_year
        with_dashes = re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", text)
        time = datetime.fromisoformat(with_dashes)
        return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
    except (ValueError, OverflowError):
        return None


def _split_joined(network: str, station: str) -> tuple[str, str]:
    """A network that is part of the station's name beats the network column."""
    for pattern in _JOINED_NAMES:
        if joined := pattern.fullmatch(station):
            return joined[1], joined[2]
    return network, station


def _numbers(table: TextTable, origin: tuple[float, float]) -> dict[str, np.ndarray]:
    """The position, and those optional columns of numbers that the table has."""
    if "latitude" in table or "x_m" not in table:
        columns.require(table, "latitude", "longitude")
        positions = columns.read_position(table, "latitude", "longitude")
    else:
        positions = _from_local_metres(table, origin)
    numbers = {"latitude": positions.latitudes, "longitude": positions.longitudes}
    for column, limit in _LIMITS.items():
        if column in table:
            numbers[column] = table.numbers(column, -limit, limit, optional=True)
    return numbers


def _from_local_metres(table: TextTable, origin: tuple[float, float]) -> Positions:
    from pyproj import Geod

    columns.require(table, "y_m")
    east, north = table.numbers("x_m"), table.numbers("y_m")
    if len(table) and np.hypot(east, north).max() > _LARGEST_LOCAL_M:
        # Only offsets matter, so the first station is put at the origin.
        east, north = east - east[0], north - north[0]
    azimuths_deg = np.degrees(np.arctan2(east, north)).tolist()
    distances_m = np.hypot(east, north).tolist()
    latitude, longitude = origin
    longitudes, latitudes, _ = Geod(ellps="WGS84").fwd(
        [longitude] * len(table), [latitude] * len(table), azimuths_deg, distances_m
    )
    return Positions(np.array(latitudes), np.array(longitudes))


def _time(table: TextTable, column: str, row: int) -> datetime | None:
    text = table.cells[column][row]
    time = parse_time(text)
    if text and time is None:
        raise table.error(row, f"{column} is {text!r}. Write it as 2010-03-31 or 2010.090.")
    return time
