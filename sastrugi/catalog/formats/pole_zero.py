"""Channel epochs from SAC pole-zero files, which give the response to displacement."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from sastrugi.catalog.formats import metadata, times
from sastrugi.catalog.formats.records import ANY_CODE, seed_id
from sastrugi.errors import BadDataError

# A comment such as "* NETWORK (KNETWK): IU" or "* INPUT UNIT   NM", as its key and value.
_COMMENT = re.compile(
    r"^[ \t]*\*[ \t]*(NETWORK|STATION|LOCATION|CHANNEL|COMPONENT|START|END|EFFECTIVE|ENDDATE"
    r"|LATITUDE|LONGITUDE|ELEVATION|AZIMUTH|DIP(?! \(SEED)|INPUT[ _]UNIT|OUTPUT[ _]UNIT"
    r"|UNIT|SENSITIVITY|A0)S?\b"
    r"[ \t]*(?:\(\w+\))?[ \t]*[:=]?(.*)$|^[ \t]*\*[ \t]*(DIP \(SEED\))[ \t]*:?(.*)$",
    re.MULTILINE | re.IGNORECASE,
)
_SAME_KEYS = {"COMPONENT": "CHANNEL", "EFFECTIVE": "START", "ENDDATE": "END", "UNIT": "INPUT UNIT"}
_CODES = ("NETWORK", "STATION", "LOCATION", "CHANNEL")
_FILE_NAMES = (
    # SAC_PZs_NET_STA_CHA, and perhaps _LOC_START_END
    re.compile(
        r"SAC_?PZs?_(?P<NETWORK>[^_]*)_(?P<STATION>[^_]+)_(?P<CHANNEL>[^_.]{3})"
        r"(?:_(?P<LOCATION>[^_.]{0,2})(?![^_.])_*(?P<START>\d{4}[\d.]+)?_?(?P<END>\d{4}[\d.]+)?)?"
    ),
    # SACPZ.NET.STA.LOC.CHA, and the same without its location
    re.compile(
        r"(?:(?:SAC_?)?PZs?[._])?(?P<NETWORK>\w{0,2})\.(?P<STATION>\w+)"
        r"(?:\.(?P<LOCATION>[\w-]{0,2}))?\.(?P<CHANNEL>[A-Z0-9]{3})(?<!SAC)(?![A-Za-z0-9])"
    ),
)
_KEYWORD = re.compile(r"^[ \t]*(ZEROS|POLES|CONSTANT)\b", re.MULTILINE | re.IGNORECASE)
# No instrument has nearly so many poles or zeros.
_MOST_ROOTS = 200
# A plain DIP is SEED's dip from some writers and SAC's inclination from others. These values of a
# vertical channel can mean only one thing, given here as SEED's dip.
_VERTICAL_DIPS: dict[float | None, float] = {0: -90, -90: -90, 180: 90}


class _Transfer(NamedTuple):
    """H(s) = constant * prod(s - zeros) / prod(s - poles), with the roots in rad/s."""

    zeros: list[complex]
    poles: list[complex]
    constant: float


def read_epochs(name: str, text: str) -> list[dict[str, Any]]:
    """One epoch per block. Its comments name the channel, or else the file's name does.

    A block that states no location holds for any, and one that names no station has none.
    """
    from_name = _fields_in_name(name)
    return [
        _epoch(block, from_name | _fields_in_comments(block))
        for block in _blocks(text)
        if _KEYWORD.search(block)
    ]


def _fields_in_name(name: str) -> dict[str, str]:
    for pattern in _FILE_NAMES:
        if match := pattern.match(name):
            return {key: value for key, value in match.groupdict().items() if value is not None}
    return {}


def _fields_in_comments(block: str) -> dict[str, str]:
    fields: dict[str, str] = {}
    for comment in _COMMENT.finditer(block):
        key = (comment[1] or comment[3]).upper().replace("_", " ")
        key, value = _SAME_KEYS.get(key, key), (comment[2] or comment[4] or "").strip()
        # Prose can start with a key too, as "CHANNEL(NSCL)" and "Station moved in May" do.
        is_prose = key in _CODES and re.search(r"[\s:(]", value)
        if not (is_prose or (key in ("START", "END") and value[:1].isalpha())):
            fields.setdefault(key, value)
    return fields


def _blocks(text: str) -> list[str]:
    """The text, split before each comment that follows a CONSTANT line."""
    blocks: list[list[str]] = [[]]
    has_ended = False
    for line in text.splitlines():
        if has_ended and line.lstrip().startswith("*"):
            blocks.append([])
        if line.strip():
            has_ended = line.lstrip().upper().startswith("CONSTANT")
        blocks[-1].append(line)
    return ["\n".join(lines) for lines in blocks]


def _epoch(block: str, fields: dict[str, str]) -> dict[str, Any]:
    def text(key: str) -> str:
        return fields.get(key, "")

    def number(key: str) -> float | None:
        match = re.match(r"[+-]?\d{1,9}(\.\d*)?([eE][+-]?\d\d?)?", text(key))
        return float(match[0]) if match else None

    location = fields.get("LOCATION", ANY_CODE).replace("??", "")
    name = seed_id(text("NETWORK"), text("STATION"), location, text("CHANNEL") or ANY_CODE)
    dip = None
    if "DIP (SEED)" in fields:
        dip = number("DIP (SEED)")
    elif name.endswith("Z"):
        dip = _VERTICAL_DIPS.get(number("DIP"))
    transfer, sensitivity, normalisation = _transfer(block), number("SENSITIVITY"), number("A0")
    # CONSTANT should be their product, but some writers leave the sensitivity out of it.
    if (
        sensitivity
        and normalisation
        and np.isclose(transfer.constant, [1, normalisation], rtol=1e-3, atol=0).any()
    ):
        transfer = transfer._replace(constant=sensitivity * normalisation)
    output = "V" if text("OUTPUT UNIT").upper().startswith("V") else "COUNTS"
    response = metadata.pole_zero_response(*transfer, text("INPUT UNIT") or "M", output)
    return {
        "seed_id": name,
        "azimuth_deg": number("AZIMUTH"),
        "start_time": _time(text("START"), times.parse_time),
        "end_time": _time(text("END"), times.parse_end),
        **metadata.position(number("LATITUDE"), number("LONGITUDE"), number("ELEVATION")),
        "dip_deg": dip,
        **metadata.response_columns(response),
    }


def _time(text: str, parse: Callable[[str], datetime | None]) -> datetime | None:
    """None for an open end. rdseed writes that as 99999, and a day's end as 24.60.60."""
    if text.startswith("9999"):
        return None
    time = parse(re.sub(r"\.24\.60\.60[.\d]*$", ".24.00.00", text.rstrip(".")))
    if time is None and re.search(r"\d", text):
        raise BadDataError(f"its epoch has the date {text[:40]!r}; write it as 2010-03-31T12:00:00")
    return time


def _transfer(block: str) -> _Transfer:
    body = "\n".join(line for line in block.splitlines() if not line.lstrip().startswith("*"))
    parts = _KEYWORD.split(body)
    keywords, texts = parts[1::2], parts[2::2]
    try:
        sections = {
            keyword.upper(): np.array(text.split(), float)
            for keyword, text in zip(keywords, texts, strict=True)
        }
        if len(sections) != len(keywords):
            raise ValueError("a keyword is repeated")
        zeros, poles = _roots(sections["ZEROS"]), _roots(sections["POLES"])
        [constant] = sections["CONSTANT"]
    except (ValueError, KeyError, IndexError) as error:
        raise BadDataError(f"not a whole set of ZEROS, POLES and CONSTANT: {error}") from None
    return _Transfer(zeros, poles, constant)


def _roots(numbers: np.ndarray) -> list[complex]:
    """From a count followed by real and imaginary parts. The roots that are not listed are zero."""
    if not np.isfinite(numbers).all():
        raise ValueError("a value is not a number")
    count, listed = int(numbers[0]), list(numbers[1:].view(complex))
    if not len(listed) <= count <= _MOST_ROOTS:
        raise ValueError(f"{count} roots are announced, and {len(listed)} listed")
    return listed + [0j] * (count - len(listed))
