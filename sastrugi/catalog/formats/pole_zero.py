"""Channel epochs from SAC pole-zero files, which give the response to displacement."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from obspy.core.inventory import InstrumentSensitivity, PolesZerosResponseStage, Response

from sastrugi.catalog.formats import metadata
from sastrugi.catalog.formats.records import seed_id
from sastrugi.catalog.formats.station_lists import parse_time
from sastrugi.errors import BadDataError

# A comment such as "* NETWORK (KNETWK): IU", as its key and value.
_COMMENT = re.compile(
    r"^\*\s*([A-Z][A-Z ]*?(?: \(SEED\))?)\s*(?:\(\w+\))?\s*:[ \t]*(.*?)\s*$", re.MULTILINE
)
_FILE_NAMES = (
    # SAC_PZs_NET_STA_CHA_LOC_START_END
    re.compile(
        r"SAC_PZs_(?P<NETWORK>[^_]*)_(?P<STATION>[^_]+)_(?P<CHANNEL>[^_]+)_(?P<LOCATION>[^_]*)"
        r"_*(?P<START>\d{4}[\d.]+)?_?(?P<END>\d{4}[\d.]+)?"
    ),
    # SACPZ.NET.STA.LOC.CHA
    re.compile(
        r"(?:SACPZ\.)?(?P<NETWORK>\w{0,2})\.(?P<STATION>\w+)"
        r"\.(?P<LOCATION>[\w-]{0,2})\.(?P<CHANNEL>\w{3})\b"
    ),
)
_KEYWORD = re.compile(r"^\s*(ZEROS|POLES|CONSTANT)\b", re.MULTILINE | re.IGNORECASE)
# A plain DIP is SEED's dip from some writers and SAC's inclination from others. These values of a
# vertical channel can mean only one thing, given here as SEED's dip.
_VERTICAL_DIPS: dict[float | None, float] = {0: -90, -90: -90, 180: 90}
# StationXML splits CONSTANT into a gain and a normalisation at one frequency. Their product, and
# so the response, is the same at any choice of it.
_NORMALISATION_HZ = 0.1


class _Transfer(NamedTuple):
    """H(s) = constant * prod(s - zeros) / prod(s - poles), with the roots in rad/s."""

    zeros: list[complex]
    poles: list[complex]
    constant: float


def read_epochs(name: str, text: str) -> list[dict[str, Any]]:
    """One epoch per block. Its comments name the channel, or else the file's name does."""
    from_name = _fields_in_name(name)
    return [
        _epoch(block, from_name | dict(_COMMENT.findall(block)))
        for block in _blocks(text)
        if _KEYWORD.search(block)
    ]


def _fields_in_name(name: str) -> dict[str, Any]:
    for pattern in _FILE_NAMES:
        if match := pattern.match(name):
            return match.groupdict()
    return {}


def _blocks(text: str) -> list[str]:
    """The text, split before each comment that follows a CONSTANT line."""
    starts = [0]
    for comment in re.finditer(r"\n\*", text):
        line_before = text[: comment.start()].rstrip().rpartition("\n")[2]
        if line_before.lstrip().upper().startswith("CONSTANT"):
            starts.append(comment.start() + 1)
    return [text[start:end] for start, end in pairwise([*starts, len(text)])]


def _epoch(block: str, fields: dict[str, Any]) -> dict[str, Any]:
    def text(key: str) -> str:
        return fields.get(key) or ""

    def number(key: str) -> float | None:
        match = re.match(r"[+-]?\d+\.?\d*", text(key))
        return float(match[0]) if match else None

    name = seed_id(text("NETWORK"), text("STATION"), text("LOCATION"), text("CHANNEL"))
    dip = None
    if "DIP (SEED)" in fields:
        dip = number("DIP (SEED)")
    elif name.endswith("Z"):
        dip = _VERTICAL_DIPS.get(number("DIP"))
    return {
        "seed_id": name,
        "azimuth_deg": number("AZIMUTH"),
        "start_time": parse_time(text("START")),
        "end_time": parse_time(text("END")),
        **metadata.position(number("LATITUDE"), number("LONGITUDE"), number("ELEVATION")),
        "dip_deg": dip,
        **metadata.response_columns(_response(_transfer(block), text("INPUT UNIT") or "M")),
    }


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
    count = int(numbers[0])
    listed = list(numbers[1:].view(complex))
    return listed + [0j] * (count - len(listed))


def _response(transfer: _Transfer, units: str) -> Response:
    s = 2j * np.pi * _NORMALISATION_HZ
    shape = abs(np.prod(s - np.array(transfer.zeros)) / np.prod(s - np.array(transfer.poles)))
    gain = transfer.constant * shape
    stage = PolesZerosResponseStage(
        stage_sequence_number=1,
        stage_gain=gain,
        stage_gain_frequency=_NORMALISATION_HZ,
        input_units=units,
        output_units="COUNTS",
        pz_transfer_function_type="LAPLACE (RADIANS/SECOND)",
        normalization_frequency=_NORMALISATION_HZ,
        zeros=transfer.zeros,
        poles=transfer.poles,
        normalization_factor=1 / shape,
    )
    sensitivity = InstrumentSensitivity(gain, _NORMALISATION_HZ, units, "COUNTS")
    return Response(instrument_sensitivity=sensitivity, response_stages=[stage])
