"""Latitudes and longitudes that come with a hemisphere, or in degrees, minutes and seconds."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from sastrugi.catalog.formats.tables.headers import Header
from sastrugi.catalog.formats.tables.table import Other, TextTable
from sastrugi.catalog.formats.tables.units import simplify
from sastrugi.errors import BadDataError

# Computed values are rounded, so that they equal the same value as another table would write it.
_DECIMALS = 10
_SIDES = {
    "latitude": {"n": 1, "north": 1, "s": -1, "south": -1},
    "longitude": {"e": 1, "east": 1, "w": -1, "west": -1},
}
_ALL_SIDES = {*_SIDES["latitude"], *_SIDES["longitude"]}
_AXIS_WORDS = {"latitude": "latitude|lat|ns", "longitude": "longitude|long|lon|ew|we"}
_SIDE_HEADER = re.compile(r"^hem|hemi(sphere)?[12ab]?$|^l\w+hem[12ab]?$|^(ns|ew|we)[12ab]?$")
_PARTS = {60: re.compile(r"min|mins|minutes?|m"), 3600: re.compile(r"sec|secs|seconds?|s")}
# Such as 77.85S, S 77 51.0 or 77°51'00"S.
_WRITTEN_OUT = re.compile(
    r"""(?P<before>[NSEW])?\ ?(?P<minus>[-\N{MINUS SIGN}])?
    (?P<degrees>\d{1,3}(?:\.\d+)?)
    (?:(?:[°º:]\ ?|\ )(?P<minutes>\d\d?(?:\.\d+)?)
        (?:(?:['\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}:]\ ?|\ )(?P<seconds>\d\d?(?:\.\d+)?))?
    )?
    [°º'"\u2032\u2033\u2019\u201d]{0,2}  # primes, and the quotes that stand for them
    \ ?(?P<after>[NSEW])?""",
    re.VERBOSE | re.ASCII,
)
_NOT_PLAIN = re.compile(r"[NSEW :]|[°º]\d")


class Positions(NamedTuple):
    """Degrees north, and degrees east within -180 to 180. Both are (rows,)."""

    latitudes: np.ndarray
    longitudes: np.ndarray


def read_position(table: TextTable, latitude: str, longitude: str) -> Positions:
    """The two columns of these names. The table may count longitudes to 360."""
    table.require(latitude, longitude)
    latitudes = _read_axis(table, latitude, "latitude", 90)
    longitudes = _read_axis(table, longitude, "longitude", 360)
    wrapped = np.round((longitudes + 180) % 360 - 180, _DECIMALS)
    return Positions(latitudes, np.where(np.abs(longitudes) > 180, wrapped, longitudes))


def _read_axis(table: TextTable, column: str, axis: str, limit: float) -> np.ndarray:
    written = table.cells[column]
    table.cells[column] = [
        _in_degrees(table, column, axis, row) if _NOT_PLAIN.search(cell) else cell
        for row, cell in enumerate(written)
    ]
    values = table.numbers(column, -limit, limit)
    values = _with_minutes(table, column, values)
    values = _with_hemisphere(table, column, axis, values)
    if (beyond := np.abs(values) > limit).any():
        raise table.error(int(beyond.argmax()), f"{column} is beyond {limit:g} degrees.")
    return values


def _in_degrees(table: TextTable, column: str, axis: str, row: int) -> str:
    """A cell that is written out, as a plain number. Anything else is left as it is."""
    cell = table.cells[column][row]
    parts = _WRITTEN_OUT.fullmatch(cell)
    if parts is None:
        return cell
    side = (parts["before"] or "") + (parts["after"] or "")
    minutes, seconds = float(parts["minutes"] or 0), float(parts["seconds"] or 0)
    has_two_fractions = ("." in parts["degrees"] and parts["minutes"]) or (
        parts["seconds"] and "." in parts["minutes"]
    )
    is_wrong_side = side and (side.lower() not in _SIDES[axis] or parts["minus"])
    if is_wrong_side or has_two_fractions or max(minutes, seconds) >= 60:
        raise table.error(row, f"{column} is {cell!r}, which is no {axis}.")
    degrees = round(float(parts["degrees"]) + minutes / 60 + seconds / 3600, _DECIMALS)
    unit = table.unit(column)
    # The letter is the side itself, whatever the header says.
    sign = _SIDES[axis][side.lower()] * (unit.per_base if unit else 1) if side else 1
    return repr(-degrees if parts["minus"] else sign * degrees)


def _with_minutes(table: TextTable, column: str, degrees: np.ndarray) -> np.ndarray:
    """Add the columns of minutes and seconds, if the degrees are whole."""
    if (degrees != np.round(degrees)).any():
        return degrees
    size, name = np.abs(degrees), table.headers[column].name
    for per_degree, word in _PARTS.items():
        for other in list(table.others):
            header = simplify(other.header)
            stem = next((stem for stem in (name, name[:3]) if header.startswith(stem)), "")
            if (stem or other.after == column) and word.fullmatch(header.removeprefix(stem)):
                table.others.remove(other)
                if (part := _as_numbers(table, other)) is None:
                    table.others.append(other)
                    continue
                size = size + part / per_degree
                table.remarks.append(f"{other.header} is added to {column}")
                break
    return np.asarray(np.round(np.copysign(size, degrees), _DECIMALS))


def _as_numbers(table: TextTable, other: Other) -> np.ndarray | None:
    """Minutes or seconds; None if the column holds letters, as a hemisphere's does."""
    if all(cell.isalpha() for cell in other.cells):
        return None
    header = Header(other.header, other.header, "")
    alone = TextTable(table.name, {other.header: header}, {other.header: other.cells}, table.lines)
    return alone.numbers(other.header, 0, 60)


def _with_hemisphere(table: TextTable, column: str, axis: str, degrees: np.ndarray) -> np.ndarray:
    sides = _SIDES[axis]
    for other in table.others:
        if not _is_hemisphere(table, column, axis, other):
            continue
        signs = np.array([sides.get(cell.lower(), 0) for cell in other.cells])
        # A negative number in the south is that place in the eyes of all but a pedant.
        wrong = (signs == 0) | ((signs > 0) & (degrees < 0))
        if wrong.any():
            row = int(wrong.argmax())
            raise table.error(
                row, f"{other.header} is {other.cells[row]!r}, and {column} is {degrees[row]:g}."
            )
        table.others.remove(other)
        table.remarks.append(f"{other.header or 'a column'} gives the side of {column}")
        return np.asarray(signs * np.abs(degrees))
    return degrees


def _is_hemisphere(table: TextTable, column: str, axis: str, other: Other) -> bool:
    """Told by its place or its header, since N may also stand for no, and E for a component."""
    sides, header = _SIDES[axis], simplify(other.header)
    letters = {cell.lower() for cell in other.cells if cell}
    if letters and _SIDE_HEADER.search(header) and not letters & _ALL_SIDES:
        raise BadDataError(f"{table.name}: write the column {other.header} as N, S, E or W.")
    if not letters & sides.keys():
        return False
    is_named = bool(_SIDE_HEADER.search(header) or re.match(_AXIS_WORDS[axis], header))
    if not (is_named or letters <= sides.keys()):
        return False
    alike = [key for key in table.headers if key.startswith(axis[:3])]
    if other.after == column and not (is_named and _end(header) and len(alike) > 1):
        return is_named or not header or any(sides[letter] < 0 for letter in letters)
    if not is_named or len(alike) == 1:
        return is_named
    if not _end(header) and other.after not in alike:
        raise BadDataError(
            f"{table.name}: it is not clear which {axis} {other.header!r} belongs to. "
            "Give the side by the sign of each."
        )
    return _end(header) == column[-1]


def _end(header: str) -> str:
    """Which end of a path a header names: 1, 2, or neither."""
    digits = re.findall("[12]", header)
    return digits[0] if digits else {"a": "1", "b": "2"}.get(header[-1:], "")
