"""Read miniSEED 2 and 3 and the data of full SEED, record by record, with libmseed.

Readers that return whole traces hide tears in time of under half a sample, which add up.
"""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pymseed
from pymseed import clibmseed, ffi

from sastrugi.catalog.formats.records import Records, seed_id

# miniSEED 2 starts with a sequence number and a quality code, and miniSEED 3 with MS and a 3.
RECORD_START = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03")
# Full SEED starts with a sequence number, the type V, and blockette 5, 8 or 10.
VOLUME_START = re.compile(rb"[0-9]{6}V 0(?:05|08|10)")
_NOISE_RECORDS = re.compile(rb"[0-9 \0]*")
_SAMPLE_TYPES = {b"i": np.int32, b"f": np.float32, b"d": np.float64}
# Where a volume's first blockette gives the length of its records, as a power of two.
_LENGTH_EXPONENT = slice(19, 21)
# A record's type follows its sequence number of six digits.
_TYPE_OFFSET = 6
# Volume, abbreviation, station and time span headers, and blank records.
_CONTROL_TYPES = (b"V", b"A", b"S", b"T", b" ")
# Room for one message of libmseed's log.
_MESSAGE = ffi.new("char[]", 256)


class Contents(NamedTuple):
    """The waveform records by seed id, and the number of bytes that are no whole record."""

    channels: dict[str, Records]
    unreadable_bytes: int


def control_header_bytes(content: bytes) -> int:
    """The length of the control headers with which a full SEED volume begins; else zero."""
    exponent = content[_LENGTH_EXPONENT]
    if not VOLUME_START.match(content) or not exponent.strip().isdigit():
        return 0
    record_bytes = 1 << int(exponent)
    offset = 0
    while content[offset + _TYPE_OFFSET : offset + _TYPE_OFFSET + 1] in _CONTROL_TYPES:
        offset += record_bytes
    return min(offset, len(content))


def read(content: bytes, unpack: str | None = None) -> Contents:
    """Index the waveform records. With `unpack`, return only that channel, with its samples.

    Records that fail their own integrity check are left out, and so become gaps.
    """
    pymseed.configure_logging()
    pointer, record = ffi.from_buffer(content), ffi.new("MS3Record **")
    flags = clibmseed.MSF_VALIDATECRC | clibmseed.MSF_ATENDOFFILE
    # The loop runs once per record of the archive, so it uses locals and plain tuples.
    parse, text, size = clibmseed.msr3_parse, ffi.string, len(content)
    names: dict[bytes, str] = {}
    rows: dict[str, list[tuple[int, int, float, int, int]]] = defaultdict(list)
    decoded: list[tuple[bytes, bytes]] = []
    offset, unreadable_bytes = control_header_bytes(content), 0
    try:
        while offset < size:
            if parse(pointer + offset, size - offset, record, flags, 0):  # not 0: an error
                offset, lost_bytes = _skip_to_next_record(content, offset)
                unreadable_bytes += lost_bytes
                continue
            header = record[0]
            first_byte, offset = offset, offset + header.reclen
            source, count, rate = text(header.sid), header.samplecnt, header.samprate
            name = names.get(source) or names.setdefault(source, _channel_name(source))
            if not (count > 0 and rate and header.encoding) or unpack not in (None, name):
                continue  # a log, or another channel
            if unpack:
                if clibmseed.msr3_unpack_data(header, 0) != count or _failed_integrity_check():
                    unreadable_bytes += offset - first_byte
                    continue
                sample_type = header.sampletype
                sample_bytes = 8 if sample_type == b"d" else 4
                samples = ffi.buffer(header.datasamples, count * sample_bytes)
                decoded.append((sample_type, samples[:]))
            rate_hz = rate if rate > 0 else -1 / rate  # a negative rate is a period
            rows[name].append((header.starttime, count, rate_hz, first_byte, offset))
    finally:
        clibmseed.msr3_free(record)
    joined = _join(decoded) if decoded else None
    channels = {name: _records(channel_rows, joined) for name, channel_rows in rows.items()}
    return Contents(channels, unreadable_bytes)


def _skip_to_next_record(content: bytes, offset: int) -> tuple[int, int]:
    """Where to go on after bytes that are no record, and how many are lost. Padding is no loss."""
    pymseed.clear_error_messages()
    following = RECORD_START.search(content, offset + 1)
    resume = following.start() if following else len(content)
    is_padding = _NOISE_RECORDS.fullmatch(content, offset, resume)
    return resume, 0 if is_padding else resume - offset


def _failed_integrity_check() -> bool:
    """Empty libmseed's log, which is the only place where it reports that."""
    failed = False
    while clibmseed.ms_rlog_pop(ffi.NULL, _MESSAGE, len(_MESSAGE), 0) > 0:
        failed |= b"integrity" in ffi.string(_MESSAGE)
    return failed


def _channel_name(source: bytes) -> str:
    """``NET.STA.LOC.CHA`` from ``FDSN:NET_STA_LOC_C_H_A``. Codes that are lacking are empty."""
    codes = source.decode("ascii", errors="replace").removeprefix("FDSN:").split("_", 3)
    codes += [""] * (4 - len(codes))
    network, station, location, channel = codes
    return seed_id(network, station, location, channel.replace("_", ""))


def _records(rows: list[Any], samples: np.ndarray | None) -> Records:
    starts_ns, counts, rates_hz, first_bytes, last_bytes = map(np.array, zip(*rows, strict=True))
    return Records(starts_ns, counts, rates_hz, first_bytes, last_bytes, samples)


def _join(decoded: list[tuple[bytes, bytes]]) -> np.ndarray:
    parts = [np.frombuffer(raw, _SAMPLE_TYPES[sample_type]) for sample_type, raw in decoded]
    with np.errstate(invalid="ignore"):
        return np.concatenate(parts, dtype=np.float64)
