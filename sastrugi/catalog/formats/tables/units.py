"""The units that tables name, in the ways that they are spelt."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple


class Unit(NamedTuple):
    """`per_base` of this unit make one of its quantity's first, such as 1,000 m for a km."""

    quantity: str
    label: str
    per_base: float


def simplify(text: str) -> str:
    """Lower-case letters and digits only.

    >>> simplify("Velocity (km/s)"), simplify("g/cm³"), simplify("Error [%]")
    ('velocitykms', 'gcm3', 'errorpercent')
    """
    return "".join(words(text))


def words(text: str) -> list[str]:
    """The runs of letters and digits, in lower case, with symbols spelt out."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower()
        for symbol, word in _SYMBOLS.items():
            text = text.replace(symbol, word)
    return re.findall(r"[a-z0-9]+", text.lower().replace("%", " percent "))


def spellings(*parts: str) -> list[str]:
    """All joinings of one word from each space-separated list; ``_`` is the empty word.

    >>> spellings("lat latitude", "_ 1")
    ['lat', 'lat1', 'latitude', 'latitude1']
    """
    joined = [""]
    for part in parts:
        joined = [start + word.strip("_") for start in joined for word in part.split()]
    return joined


def find(spelling: str, quantities: Iterable[str]) -> Unit | None:
    """The unit with this simplified spelling, of the first of the quantities that has one.

    >>> find("ms", ["velocity"]).label, find("ms", ["time"]).label, find("ms", ["length"])
    ('m/s', 'ms', None)
    """
    for quantity in quantities:
        if unit := _BY_SPELLING.get((quantity, spelling)):
            return unit
    return None


def is_unit(spelling: str) -> bool:
    """Whether the simplified spelling is that of any unit."""
    return find(spelling, _UNITS) is not None


def labels(quantities: Iterable[str]) -> str:
    """The units of these quantities, for a message."""
    return ", ".join(label for quantity in quantities for label in _UNITS[quantity])


_SYMBOLS = {
    "°": " deg ",
    "‰": " permille ",
    "\N{GREEK SMALL LETTER MU}": "u",
    "\N{GREEK SMALL LETTER RHO}": "rho",
    "\N{GREEK SMALL LETTER SIGMA}": "sigma",
}
_KM = "km kilometre kilometres kilometer kilometers"
_M = "m metre metres meter meters"
_FT = "ft foot feet"
_FEET_PER_KM = 1000 / 0.3048
_S = "s sec secs second seconds"
_PER_S = "s sec ps pers s1 sec1 persec persecond"
_DEG = "deg degree degrees"
# Names of coordinate systems stand for their unit.
_PLAIN_DEG = [
    *spellings("_ decimal dec", _DEG, "_ wgs84"),
    *spellings("dd decimal dec wgs84 nad83 etrs89 gda94 itrf epsg4326 geographic latlon lonlat"),
]
_RAD = (math.pi / 180, spellings("rad radian radians"))
# By quantity and label: how many make the first, and their spellings.
_UNITS: dict[str, dict[str, tuple[float, list[str]]]] = {
    "length": {
        "km": (1, spellings(_KM, "_ asl")),
        "m": (1e3, [*spellings(_M, "_ asl amsl"), "utm"]),
        "cm": (1e5, ["cm"]),
        "mm": (1e6, ["mm"]),
        "ft": (_FEET_PER_KM, spellings(_FT, "_ asl")),
    },
    "velocity": {
        "km/s": (1, spellings(_KM, _PER_S)),
        "m/s": (1e3, spellings(_M, _PER_S)),
        "cm/s": (1e5, spellings("cm", _PER_S)),
        "ft/s": (_FEET_PER_KM, [*spellings(_FT, _PER_S), "fps"]),
    },
    "time": {"s": (1, spellings(_S)), "ms": (1e3, spellings("ms msec millisecond milliseconds"))},
    # No seismologist means megahertz.
    "frequency": {
        "Hz": (1, spellings("hz hertz 1s s1")),
        "mHz": (1e3, ["mhz"]),
        "rad/s": (2 * math.pi, spellings("rad", _PER_S)),
    },
    "density": {
        "g/cm3": (1, [*spellings("g gm gr", "_ per", "cm3 cc ccm"), "tm3"]),
        "kg/m3": (1e3, spellings("kg", "_ per", "m3")),
    },
    "ratio": {"no unit": (1, spellings("ratio linear"))},
    "share": {"%": (100, spellings("percent pct perc"))},
    "angle": {"degrees": (1, _PLAIN_DEG), "radians": _RAD},
    "latitude": {
        "degrees north": (1, [*_PLAIN_DEG, *spellings(f"_ {_DEG}", "n north")]),
        "degrees south": (-1, [*spellings("_ deg degrees", "s south"), "degreesouth"]),
        "radians": _RAD,
    },
    "longitude": {
        "degrees east": (1, [*_PLAIN_DEG, *spellings(f"_ {_DEG}", "e east")]),
        "degrees west": (-1, spellings(f"_ {_DEG}", "w west")),
        "radians": _RAD,
    },
    "date": {"UTC": (1, spellings("utc ut gmt iso iso8601 yyyymmdd hhmmss yyyymmddhhmmss"))},
}
_BY_SPELLING = {
    (quantity, spelling): Unit(quantity, label, per_base)
    for quantity, units in _UNITS.items()
    for label, (per_base, spelt) in units.items()
    for spelling in spelt
}
