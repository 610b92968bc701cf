"""The parameters of an FDSN-style query: their definitions, their parsing, and what they match."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from sastrugi.catalog.formats.times import parse_time

CODES = ("network", "station", "location", "channel")
# Lengths are limited, so that a request can neither ask for endless matching nor overflow a count.
_CODES_TEXT = re.compile(r"[\w*?~., -]{0,2000}")
_COUNT_TEXT = re.compile("[0-9]{1,9}")
_NUMBER_TEXT = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# So much of a wrong name or value is quoted in the refusal.
_QUOTED_CHARACTERS = 60
# Longitudes are not among these, since a box may span the date line.
_RANGES = (
    ("starttime", "endtime"),
    ("minlatitude", "maxlatitude"),
    ("minradius", "maxradius"),
    ("minperiod", "maxperiod"),
)
# Parsed values by the parameters' long names.
Query = dict[str, Any]


class Reply(NamedTuple):
    """The data for a request, as pieces of text or bytes that are sent one after the other."""

    media_type: str
    content: Iterator[Any]


class Refusal(Exception):
    """A request that gets an HTTP status and a cause instead of data."""

    def __init__(self, status: int, cause: str) -> None:
        self.status, self.cause = status, cause


@dataclass(frozen=True)
class Parameter:
    """A parameter with its long and `short` name.

    `kind` is codes, choice, flag, time, count or number. The `options` of a choice are its values,
    and those of a number its two limits.
    """

    name: str
    kind: str
    short: str = ""
    options: Sequence[Any] = ()

    def parse(self, text: str) -> Any:
        """The value that the text stands for. Raises a `Refusal` if it is not a valid one."""
        value = self._value(text)
        if value is None:
            quoted = repr(text[:_QUOTED_CHARACTERS])
            raise Refusal(400, f"{self.name} is {quoted}, and must be {self.expectation}.")
        return value

    def _value(self, text: str) -> Any:
        if self.kind == "codes" and _CODES_TEXT.fullmatch(text):
            codes = [code.strip() for code in text.split(",")]
            return ["" if code == "--" else code for code in codes]
        if self.kind == "choice" and text.lower() in self.options:
            return text.lower()
        if self.kind == "flag":
            return {"true": True, "false": False}.get(text.lower())
        if self.kind == "time":
            return parse_time(text)
        if self.kind == "count" and _COUNT_TEXT.fullmatch(text):
            return int(text)
        if self.kind == "number" and _NUMBER_TEXT.fullmatch(text):
            low, high = self.options
            return float(text) if low <= float(text) <= high else None
        return None

    @property
    def default(self) -> Any:
        """Of a choice: its first option."""
        return self.options[0]

    @property
    def expectation(self) -> str:
        """What a valid value is, in words."""
        if self.kind == "number":
            low, high = self.options
            return f"a number from {low:g} to {high:g}"
        return {
            "codes": "codes with commas between them; * and ? match",
            "choice": "one of " + ", ".join(map(str, self.options)),
            "flag": "true or false",
            "time": "a time such as 2000-01-01T00:00:00",
            "count": "a whole number",
        }[self.kind]


def choice(name: str, *options: str) -> Parameter:
    """A parameter that takes one of these words, by default the first."""
    return Parameter(name, "choice", options=options)


SELECTION = (
    Parameter("network", "codes", "net"),
    Parameter("station", "codes", "sta"),
    Parameter("location", "codes", "loc"),
    Parameter("channel", "codes", "cha"),
    Parameter("starttime", "time", "start"),
    Parameter("endtime", "time", "end"),
)
REGION = (
    Parameter("minlatitude", "number", "minlat", (-90, 90)),
    Parameter("maxlatitude", "number", "maxlat", (-90, 90)),
    Parameter("latitude", "number", "lat", (-90, 90)),
    Parameter("minlongitude", "number", "minlon", (-180, 180)),
    Parameter("maxlongitude", "number", "maxlon", (-180, 180)),
    Parameter("longitude", "number", "lon", (-180, 180)),
    Parameter("minradius", "number", options=(0, 180)),
    Parameter("maxradius", "number", options=(0, 180)),
)
NODATA = choice("nodata", "204", "404")


def parse(pairs: Iterable[tuple[str, str]], known: Sequence[Parameter]) -> Query:
    """The query of these names and texts. A choice that is not given has its default."""
    query: Query = {}
    for name, text in pairs:
        parameter = _find(name, known)
        if parameter.name in query:
            raise Refusal(400, f"{parameter.name} is given twice.")
        query[parameter.name] = parameter.parse(text)
    for low, high in _RANGES:
        if low in query and high in query and query[low] > query[high]:
            raise Refusal(400, f"{low} is greater than {high}.")
    choices = [parameter for parameter in known if parameter.kind == "choice"]
    return {parameter.name: parameter.default for parameter in choices} | query


def _find(name: str, known: Sequence[Parameter]) -> Parameter:
    for parameter in known:
        if name and name in (parameter.name, parameter.short):
            return parameter
    names = ", ".join(parameter.name for parameter in known)
    raise Refusal(400, f"There is no parameter {name[:_QUOTED_CHARACTERS]!r}. Known are {names}.")


def parse_post(body: bytes, known: Sequence[Parameter]) -> list[Query]:
    """One query per line of codes and times, each with all the ``key=value`` lines."""
    try:
        lines = body.decode().splitlines()
    except UnicodeDecodeError:
        raise Refusal(400, "The body is not text.") from None
    common, selections = [], []
    for line in lines:
        name, equals, text = line.partition("=")
        if equals:
            common.append((name.strip(), text.strip()))
        elif line.strip():
            selections.append(line.split())
    selects_channels = any(parameter.name == "channel" for parameter in known)
    if not selects_channels and not selections:
        return [parse(common, known)]
    lengths = (len(CODES), len(SELECTION))  # without the times, or with both
    if not selections or any(len(words) not in lengths for words in selections):
        raise Refusal(
            400, "The body needs lines of NET STA LOC CHA START END, after any key=value lines."
        )
    return [parse(common + _named(words), known) for words in selections]


def _named(words: list[str]) -> list[tuple[str, str]]:
    """The words of a line of codes and times, with their names. A time of * is left open."""
    return [
        (parameter.name, word)
        for parameter, word in zip(SELECTION, words, strict=False)
        if not (parameter.kind == "time" and word == "*")
    ]


def matches(query: Query, **codes: str) -> bool:
    """Whether each code fits one of the query's patterns for that name, if it has any."""
    return all(
        any(fnmatchcase(code, pattern) for pattern in query.get(name, "*"))
        for name, code in codes.items()
    )


def overlaps(query: Query, start: datetime, end: datetime) -> bool:
    """Whether any of the time from `start` to `end` is asked for."""
    return bool(
        start <= query.get("endtime", datetime.max) and end >= query.get("starttime", datetime.min)
    )


def in_region(query: Query, latitude: float, longitude: float) -> bool:
    """Whether a place lies within both the query's box and its radii."""
    south, north = query.get("minlatitude", -90), query.get("maxlatitude", 90)
    west, east = query.get("minlongitude", -180), query.get("maxlongitude", 180)
    if west > east:  # the box spans the date line
        in_longitude = longitude >= west or longitude <= east
    else:
        in_longitude = west <= longitude <= east
    if not (in_longitude and south <= latitude <= north):
        return False
    radius_deg = _degrees_from_centre(query, latitude, longitude)
    return bool(query.get("minradius", 0) <= radius_deg <= query.get("maxradius", 180))


def _degrees_from_centre(query: Query, latitude: float, longitude: float) -> float:
    """The angle on a sphere, by the haversine formula."""
    lat, centre_lat = math.radians(latitude), math.radians(query.get("latitude", 0))
    along = math.sin((lat - centre_lat) / 2) ** 2
    across = math.sin(math.radians(longitude - query.get("longitude", 0)) / 2) ** 2
    haversine = along + math.cos(lat) * math.cos(centre_lat) * across
    return math.degrees(2 * math.asin(min(1, math.sqrt(haversine))))
