"""The parameters of an FDSN-style query: their definitions, parsing, WADL and OpenAPI."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any
from xml.sax.saxutils import quoteattr

from sastrugi.catalog.formats.station_lists import parse_time

CODES = ("network", "station", "location", "channel")
_XSD = {
    "codes": "string",
    "choice": "string",
    "time": "dateTime",
    "number": "double",
    "count": "int",
    "flag": "boolean",
}
Query = dict[str, Any]


class Refusal(Exception):
    """A request that gets an HTTP status and a cause instead of data."""

    def __init__(self, status: int, cause: str) -> None:
        self.status, self.cause = status, cause


@dataclass(frozen=True)
class Parameter:
    """A choice's first option is its default; a number's options are its limits."""

    name: str
    kind: str
    short: str = ""
    options: Sequence[Any] = ()

    def parse(self, text: str) -> Any:
        value: Any = None
        if self.kind == "codes" and re.fullmatch(r"[\w*?~., -]{0,2000}", text):
            value = ["" if code.strip() in ("--", "") else code.strip() for code in text.split(",")]
        elif self.kind == "choice" and text.lower() in self.options:
            value = text.lower()
        elif self.kind == "flag":
            value = {"true": True, "false": False}.get(text.lower())
        elif self.kind == "time":
            value = parse_time(text)
        elif self.kind == "count" and re.fullmatch("[0-9]{1,9}", text):
            value = int(text)
        elif self.kind == "number" and re.fullmatch(
            r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", text
        ):
            value = float(text) if self.options[0] <= float(text) <= self.options[1] else None
        if value is None:
            raise Refusal(400, f"{self.name} is {text[:60]!r}, and must be {self.expectation}.")
        return value

    @property
    def expectation(self) -> str:
        if self.kind == "number":
            return "a number from {:g} to {:g}".format(*self.options)
        return {
            "codes": "codes with commas between them; * and ? match",
            "choice": "one of " + ", ".join(map(str, self.options)),
            "flag": "true or false",
            "time": "a time such as 2000-01-01T00:00:00",
            "count": "a whole number",
        }[self.kind]


def choice(name: str, *options: str) -> Parameter:
    return Parameter(name, "choice", options=options)


SELECTION = (
    *(Parameter(name, "codes", name[:3]) for name in CODES),
    Parameter("starttime", "time", "start"),
    Parameter("endtime", "time", "end"),
)
REGION = (
    *(
        Parameter(f"{side}latitude", "number", f"{side}lat", (-90, 90))
        for side in ("min", "max", "")
    ),
    *(
        Parameter(f"{side}longitude", "number", f"{side}lon", (-180, 180))
        for side in ("min", "max", "")
    ),
    *(Parameter(f"{side}radius", "number", "", (0, 180)) for side in ("min", "max")),
)
NODATA = choice("nodata", "204", "404")


def parse(pairs: Iterable[tuple[str, str]], known: Sequence[Parameter]) -> Query:
    by_name = {name: own for own in known for name in (own.name, own.short) if name}
    query: Query = {}
    for name, text in pairs:
        if name not in by_name:
            raise Refusal(
                400,
                f"There is no parameter {name[:60]!r}. Known are "
                f"{', '.join(own.name for own in known)}.",
            )
        if by_name[name].name in query:
            raise Refusal(400, f"{by_name[name].name} is given twice.")
        query[by_name[name].name] = by_name[name].parse(text)
    for low, high in (
        ("starttime", "endtime"),
        *((f"min{what}", f"max{what}") for what in ("latitude", "radius", "period")),
    ):
        if low in query and high in query and query[low] > query[high]:
            raise Refusal(400, f"{low} is greater than {high}.")
    return {own.name: own.options[0] for own in known if own.kind == "choice"} | query


def parse_post(body: bytes, known: Sequence[Parameter]) -> list[Query]:
    """One query per line of codes and times, each with the ``key=value`` lines above."""
    try:
        lines = [line.strip() for line in body.decode().splitlines() if line.strip()]
    except UnicodeDecodeError:
        raise Refusal(400, "The body is not text.") from None
    common = [
        (name.strip(), text.strip())
        for name, equals, text in (line.partition("=") for line in lines)
        if equals
    ]
    selections = [line.split() for line in lines if "=" not in line]
    if not any(own.name == "channel" for own in known) and not selections:
        return [parse(common, known)]
    if not selections or any(len(words) not in (4, 6) for words in selections):
        raise Refusal(
            400, "The body needs lines of NET STA LOC CHA START END, after any key=value lines."
        )
    names = [own.name for own in SELECTION]
    # A time of * is open.
    return [
        parse(
            [
                *common,
                *((n, w) for n, w in zip(names, words, strict=False) if n in CODES or w != "*"),
            ],
            known,
        )
        for words in selections
    ]


def matches(query: Query, **codes: str) -> bool:
    return all(
        any(fnmatchcase(code, pattern) for pattern in query.get(name, "*"))
        for name, code in codes.items()
    )


def overlaps(query: Query, start: datetime, end: datetime) -> bool:
    return bool(
        start <= query.get("endtime", datetime.max) and end >= query.get("starttime", datetime.min)
    )


def in_region(query: Query, latitude: float, longitude: float) -> bool:
    """A box whose minlongitude exceeds its maxlongitude spans the date line."""
    west, east = query.get("minlongitude", -180), query.get("maxlongitude", 180)
    in_box = query.get("minlatitude", -90) <= latitude <= query.get("maxlatitude", 90)
    in_box &= west <= longitude <= east if west <= east else not east < longitude < west
    a, b = math.radians(latitude), math.radians(query.get("latitude", 0))
    across = math.sin(math.radians(longitude - query.get("longitude", 0)) / 2) ** 2
    degrees = math.degrees(
        2
        * math.asin(
            min(1, math.sqrt(math.sin((a - b) / 2) ** 2 + math.cos(a) * math.cos(b) * across))
        )
    )
    return bool(in_box and query.get("minradius", 0) <= degrees <= query.get("maxradius", 180))


def wadl(base: str, methods: Sequence[str], known: Sequence[Parameter]) -> str:
    listed = "".join(
        f'<param name="{own.name}" style="query" type="xs:{_XSD[own.kind]}"'
        + (
            f' default="{own.options[0]}">' + "".join(f'<option value="{o}"/>' for o in own.options)
            if own.kind == "choice"
            else ">"
        )
        + "</param>\n"
        for own in known
    )
    queries = "".join(
        f'<resource path="{name}"><method name="GET" id="{name}"><request>\n'
        f"{listed}</request></method>"
        '<method name="POST"><request><representation '
        'mediaType="text/plain"/></request></method></resource>\n'
        for name in methods
    )
    others = "".join(
        f'<resource path="{name}"><method name="GET"/></resource>\n'
        for name in ("version", "application.wadl")
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<application xmlns="http://wadl.dev.java.net/2009/02" '
        f'xmlns:xs="http://www.w3.org/2001/XMLSchema">\n<resources base={quoteattr(base)}>\n'
        f"{queries}{others}</resources></application>\n"
    )


def openapi(known: Sequence[Parameter]) -> dict[str, Any]:
    types = {"number": "number", "count": "integer", "flag": "boolean"}
    return {
        "parameters": [
            {
                "name": own.name,
                "in": "query",
                "description": own.expectation + f" (short: {own.short})" * bool(own.short),
                "schema": {"type": types.get(own.kind, "string")}
                | ({"enum": list(own.options)} if own.kind == "choice" else {}),
            }
            for own in known
        ]
    }
