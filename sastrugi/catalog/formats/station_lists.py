"""Positions from FDSN station text and plain tables, in degrees or in local metres."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from sastrugi.catalog.formats import times
from sastrugi.catalog.formats.records import ANY_CODE, seed_id
from sastrugi.catalog.formats.tables import columns, reading, units
from sastrugi.catalog.formats.tables.coordinates import Positions, read_position
from sastrugi.catalog.formats.tables.decoding import lines_of
from sastrugi.catalog.formats.tables.headers import Column, Layout
from sastrugi.catalog.formats.tables.table import MISSING, TextTable
from sastrugi.catalog.formats.tables.units import spellings
from sastrugi.compute.earth.geodesy import from_local_metres
from sastrugi.errors import BadDataError, ForeignFileError

_DATE = ("date",)
LAYOUT = Layout(
    {
        "network": Column(spellings("network net", "_ code")),
        "station": Column(
            [
                *spellings("station sta stn", "_ code"),
                "code",
                *spellings("station sta stn", "id name"),
                "name",
            ],
            is_ranked=True,
        ),
        "location": Column(spellings("location loc", "_ code")),
        "channel": Column(spellings("channel cha chan", "_ code")),
        "latitude": columns.LATITUDE,
        "longitude": columns.LONGITUDE,
        "x_m": Column(spellings("x east easting"), ("length", "longitude")),
        "y_m": Column(spellings("y north northing"), ("length", "latitude")),
        "zone": Column(spellings("_ utm", "zone"), is_minor=True, is_ranked=True),
        "elevation_m": Column(
            spellings("elevation elev altitude alt stel z"), ("length",), is_minor=True
        ),
        "azimuth_deg": Column(spellings("azimuth cmpaz"), ("angle",)),
        "dip_deg": Column(["dip"], ("angle",)),
        "incidence_deg": Column(spellings("incidence inclination cmpinc"), ("angle",)),
        "sensitivity": Column(["scale", "sensitivity"], is_minor=True),
        "start_time": Column(spellings("start on begin", "_ time"), _DATE),
        "start_date": Column(spellings("start on begin", "date day"), _DATE),
        "end_time": Column(spellings("end off stop", "_ time"), _DATE),
        "end_date": Column(spellings("end off stop", "date day"), _DATE),
    }
)
# The optional columns of numbers, each with its largest size and its unit. No place on earth lies
# 12 km above or below sea level. A dip of 180 is SAC's way of saying down.
_LIMITS = {
    "elevation_m": (12_000, "m"),
    "azimuth_deg": (360, ""),
    "dip_deg": (180, ""),
    "sensitivity": (np.inf, ""),
}
# A list needs a name and two coordinates.
_FEWEST_COLUMNS = 3
# Every file of an unknown format is searched for a header. These limits keep that quick, and make
# it unlikely that other text is taken for a list.
_HEADER_LINES = 30
_LONGEST_HEADER = 2000
# Forty epochs for each of the 5,000 stations that a project can have. A table of picks is longer.
MOST_ROWS = 200_000
# A code that stands at more places than this at one time belongs to a log of positions or events.
_MOST_PLACES_AT_ONCE = 10
# Beyond this distance from the origin, x and y are taken for map coordinates such as UTM's.
LARGEST_LOCAL_M = 200_000
# NET.STA and NET_STA, as network and station.
_WITH_DOT, _WITH_UNDERSCORE = (
    re.compile(r"([^._]{1,8})\.(.+)"),
    re.compile(r"([A-Za-z0-9]{1,2})_(.+)"),
)


def has_header(text: str) -> bool:
    """Whether a line near the start names a station column and two coordinates."""
    for line in lines_of(text)[:_HEADER_LINES]:
        if len(line) >= _LONGEST_HEADER:
            continue
        # A space may lie within a header or between two, so the line is split both ways.
        cells = re.split(r"[,;|\t]", line) + re.split(r"[\s,;|]", line)
        named = {header.column for cell in cells if (header := LAYOUT.parse(cell))}
        if "station" in named and len(named & {"latitude", "longitude", "x_m", "y_m"}) > 1:
            return True
    return False


def parse(name: str, text: str, header: Sequence[str]) -> TextTable:
    """The list as a table. `header` is used only if the list has no header line."""
    if (rows := max(text.count("\n"), text.count("\r"))) > MOST_ROWS:
        raise ForeignFileError(f"a table of {rows:,} lines, which is too long for a station list")
    if has_header(text):
        header = ()
    return reading.parse(name, text, LAYOUT, header, fewest=_FEWEST_COLUMNS)


def read_epochs(table: TextTable, origin: tuple[float, float]) -> list[dict[str, Any]]:
    """One epoch per row. Local metres east and north are laid on the ellipsoid at `origin`.

    A row that names a channel, in a list without locations, holds for any location.
    """
    table.require("station")
    numbers = _numbers(table, origin)
    starts = _times(table, "start_time", times.parse_time)
    ends = _times(table, "end_time", times.parse_end)
    codes = [
        table.texts(column) if column in table else [""] * len(table)
        for column in ("network", "station", "location", "channel")
    ]
    epochs = []
    for row, (network, station, location, channel) in enumerate(zip(*codes, strict=True)):
        if not station:
            raise table.error(row, "station is missing.")
        start, end = starts[row], ends[row]
        if start and end and end < start:
            raise table.error(row, "end_time is before start_time.")
        if channel and "location" not in table:
            location = ANY_CODE
        epoch = {
            key: None if np.isnan(values[row]) else float(values[row])
            for key, values in numbers.items()
        }
        name = _seed_id(network, station, location, channel)
        epochs.append({"seed_id": name, "start_time": start, "end_time": end, **epoch})
    if not epochs:
        raise BadDataError(f"{table.name} lists no station.")
    _refuse_log(epochs)
    return epochs


def _seed_id(network: str, station: str, location: str, channel: str) -> str:
    """The station's cell may hold further codes. An underscore may be part of its own."""
    if station.count(".") in (2, 3):  # NET.STA.LOC and NET.STA.LOC.CHA
        network, station, location, *more = station.split(".")
        channel = more[0] if more else channel
    elif (joined := _WITH_DOT.fullmatch(station)) or (
        (joined := _WITH_UNDERSCORE.fullmatch(station))
        and network.upper() in ("", joined[1].upper())
    ):
        network, station = joined.groups()
    return seed_id(network, station, location, channel)


def _refuse_log(epochs: list[dict[str, Any]]) -> None:
    places = defaultdict(set)
    for epoch in epochs:
        places[epoch["seed_id"], epoch["start_time"]].add((epoch["latitude"], epoch["longitude"]))
    (name, _), most = max(places.items(), key=lambda item: len(item[1]))
    if len(most) > _MOST_PLACES_AT_ONCE:
        raise ForeignFileError(
            f"no station list, since it puts {name.strip('.')} at {len(most):,} places at once"
        )


def _numbers(table: TextTable, origin: tuple[float, float]) -> dict[str, np.ndarray]:
    """The position, and those optional columns of numbers that the table has."""
    if "latitude" in table or "x_m" not in table:
        positions = read_position(table, "latitude", "longitude")
    else:
        positions = _from_x_and_y(table, origin)
    numbers = {"latitude": positions.latitudes, "longitude": positions.longitudes}
    for column, (limit, unit) in _LIMITS.items():
        # A whole station has no one azimuth, and the column may be one towards something else.
        if column in table and (column != "azimuth_deg" or "channel" in table):
            numbers[column] = table.numbers(column, -limit, limit, optional=True, unit=unit)
    if "incidence_deg" in table and "channel" in table and "dip_deg" not in table:
        numbers["dip_deg"] = table.numbers("incidence_deg", 0, 180, optional=True) - 90
    return numbers


def _from_x_and_y(table: TextTable, origin: tuple[float, float]) -> Positions:
    table.require("y_m")
    unit_x, unit_y = table.unit("x_m"), table.unit("y_m")
    stated = unit_x or unit_y
    if unit_x and unit_y and (unit_x.quantity == "length") != (unit_y.quantity == "length"):
        raise BadDataError(f"{table.name}: x is in {unit_x.label}, and y in {unit_y.label}.")
    if stated and stated.quantity != "length":
        table.rename("x_m", "longitude")
        table.rename("y_m", "latitude")
        return read_position(table, "latitude", "longitude")
    if stated is None:
        _refuse_degrees(table)
    for column in ("x_m", "y_m"):
        table.set_unit(column, table.unit(column) or stated or units.find("m", ["length"]))
    if "zone" in table and len(zones := set(table.texts("zone"))) > 1:
        raise BadDataError(
            f"{table.name} has x and y of {len(zones)} zones. Give latitude and longitude."
        )
    limit_m = 100 * LARGEST_LOCAL_M  # half of the way around the earth
    east, north = (table.numbers(key, -limit_m, limit_m, unit="m") for key in ("x_m", "y_m"))
    if len(table):
        table.remarks.append(f"the array is {np.hypot(np.ptp(east), np.ptp(north)):,.1f} m across")
    if len(table) and np.hypot(east, north).max() > LARGEST_LOCAL_M:
        # Only offsets matter, so the first station is put at the origin.
        east, north = east - east[0], north - north[0]
    return Positions(*from_local_metres(origin, east, north))


def _refuse_degrees(table: TextTable) -> None:
    """Local metres count from a station, a corner or the middle of the array. Degrees seldom do."""
    x, y = table.as_written("x_m"), table.as_written("y_m")
    sizes = sorted(np.abs(values).max(initial=0) for values in (x, y))
    could_be_degrees = sizes[0] <= 90 and sizes[1] <= 360 and x.all() and y.all()
    is_one_sided = any((values > 0).all() or (values < 0).all() for values in (x, y))
    if could_be_degrees and is_one_sided and (x % 1).any() and (y % 1).any():
        raise BadDataError(
            f"{table.name}: x and y name no unit, and look like degrees. Call the columns "
            "longitude and latitude if they are, or else x_m and y_m."
        )


def _times(
    table: TextTable, column: str, parse: Callable[[str], datetime | None]
) -> list[datetime | None]:
    """From the column of times, that of dates, or both together."""
    parts = [table.texts(key) for key in (column.replace("time", "date"), column) if key in table]
    if not parts:
        return [None] * len(table)
    cells = [" ".join(row).strip() for row in zip(*parts, strict=True)]
    parsed = {cell: parse(cell) for cell in set(cells)}
    for row, cell in enumerate(cells):
        if parsed[cell] is None and cell.lower() not in (
            *MISSING,
            "-1",
            "open",
            "present",
            "ongoing",
        ):
            raise table.error(row, f"{column} is {cell!r}. Write it as {times.FORMS}.")
    return [parsed[cell] for cell in cells]
