"""Channel epochs from SAC pole-zero files, which give the response to displacement."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from obspy.core.inventory import InstrumentSensitivity, PolesZerosResponseStage, Response

from sastrugi.catalog.formats import metadata
from sastrugi.catalog.formats.records import seed_id
from sastrugi.catalog.formats.station_lists import parse_time
from sastrugi.errors import BadDataError

_COMMENT = re.compile(
    r"^\*\s*([A-Z][A-Z ]*?(?: \(SEED\))?)\s*(?:\(\w+\))?\s*:[ \t]*(.*?)\s*$", re.MULTILINE
)
_NAMES = (
    re.compile(
        r"SAC_PZs_(?P<NETWORK>[^_]*)_(?P<STATION>[^_]+)_(?P<CHANNEL>[^_]+)_(?P<LOCATION>[^_]*)_*(?P<START>\d{4}[\d.]+)?_?(?P<END>\d{4}[\d.]+)?"
    ),
    re.compile(
        r"(?:SACPZ\.)?(?P<NETWORK>\w{0,2})\.(?P<STATION>\w+)\.(?P<LOCATION>[\w-]{0,2})\.(?P<CHANNEL>\w{3})\b"
    ),
)
_KEYWORD = re.compile(r"^\s*(ZEROS|POLES|CONSTANT)\b", re.MULTILINE | re.IGNORECASE)


def read_epochs(name: str, text: str) -> list[dict[str, Any]]:
    """The channel is named by the comments of each block, or else by the file's name."""
    named = next((found.groupdict() for pattern in _NAMES if (found := pattern.match(name))), {})
    starts = [
        0,
        *(
            found.start() + 1
            for found in re.finditer(r"\n\*", text)
            if _follows_numbers(text, found.start())
        ),
    ]
    blocks = [text[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]
    return [
        _epoch(block, named | dict(_COMMENT.findall(block)))
        for block in blocks
        if _KEYWORD.search(block)
    ]


def _follows_numbers(text: str, position: int) -> bool:
    """Whether the comment here opens a new block, as it does after a CONSTANT line."""
    return text[:position].rstrip().rpartition("\n")[2].lstrip().upper().startswith("CONSTANT")


def _epoch(block: str, fields: dict[str, Any]) -> dict[str, Any]:
    def number(key: str) -> float | None:
        found = re.match(r"[+-]?\d+\.?\d*", fields.get(key) or "")
        return float(found[0]) if found else None

    codes = (fields.get(key) or "" for key in ("NETWORK", "STATION", "LOCATION", "CHANNEL"))
    epoch: dict[str, Any] = {"seed_id": seed_id(*codes), "azimuth_deg": number("AZIMUTH")}
    epoch |= {f"{key.lower()}_time": parse_time(fields.get(key) or "") for key in ("START", "END")}
    epoch |= metadata.position(number("LATITUDE"), number("LONGITUDE"), number("ELEVATION"))
    # A plain DIP is SEED's dip from some writers and SAC's inclination from others.
    vertical: dict[float | None, float] = {0: -90, -90: -90, 180: 90}
    plain = vertical.get(number("DIP")) if epoch["seed_id"][-1] == "Z" else None
    epoch["dip_deg"] = number("DIP (SEED)") if "DIP (SEED)" in fields else plain
    return epoch | metadata.response_columns(_response(block, fields.get("INPUT UNIT") or "M"))


def _response(block: str, units: str) -> Response:
    body = "\n".join(line for line in block.splitlines() if not line.lstrip().startswith("*"))
    _, *parts = _KEYWORD.split(body)
    try:
        sections = {
            key.upper(): np.array(text.split(), float)
            for key, text in zip(parts[::2], parts[1::2], strict=True)
        }
        if 2 * len(sections) != len(parts):
            raise ValueError("a keyword is repeated")
        roots = {}
        for key in ("ZEROS", "POLES"):
            count, listed = int(sections[key][0]), sections[key][1:].view(complex)
            roots[key] = [*listed, *[0j] * (count - len(listed))]  # those not listed are zero
        [constant] = sections["CONSTANT"]
    except (ValueError, KeyError, IndexError) as error:
        raise BadDataError(f"not a whole set of ZEROS, POLES and CONSTANT: {error}") from None
    s = 2j * np.pi * 0.1
    shape = abs(np.prod(s - np.array(roots["ZEROS"])) / np.prod(s - np.array(roots["POLES"])))
    stage = PolesZerosResponseStage(
        1,
        constant * shape,
        0.1,
        units,
        "COUNTS",
        "LAPLACE (RADIANS/SECOND)",
        0.1,
        roots["ZEROS"],
        roots["POLES"],
        1 / shape,
    )
    return Response(
        instrument_sensitivity=InstrumentSensitivity(constant * shape, 0.1, units, "COUNTS"),
        response_stages=[stage],
    )
