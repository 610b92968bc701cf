"""Read miniSEED 2 and 3 and the data of full SEED, record by record, with libmseed.

Readers that return whole traces hide tears in time of under half a sample, which add up.
"""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pymseed
from pymseed import clibmseed, ffi

from sastrugi.catalog.formats.records import Records, seed_id

RECORD_START = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03")
VOLUME_START = re.compile(rb"[0-9]{6}V 0(?:05|08|10)")
_NOISE_RECORDS = re.compile(rb"[0-9 \0]*")
_SAMPLE_TYPES = {b"i": np.int32, b"f": np.float32, b"d": np.float64}


def control_header_bytes(content: bytes) -> int:
    """The length of the control headers with which a full SEED volume begins; else zero."""
    if not VOLUME_START.match(content) or not content[19:21].strip().isdigit():
        return 0
    record_bytes, offset = 1 << int(content[19:21]), 0
    while offset < len(content) and content[offset + 6 : offset + 7] in (
        b"V",
        b"A",
        b"S",
        b"T",
        b" ",
    ):
        offset += record_bytes
    return min(offset, len(content))


def read(content: bytes, unpack: str | None = None) -> tuple[dict[str, Records], int]:
    """The waveform records by channel, and the number of bytes that are no whole record.

    With `unpack`, only that channel is returned, with its samples. Records that fail their
    own integrity check are left out, and so become gaps.
    """
    pymseed.configure_logging()
    pointer, record = ffi.from_buffer(content), ffi.new("MS3Record **")
    flags = clibmseed.MSF_VALIDATECRC | clibmseed.MSF_ATENDOFFILE
    parse, text, size = clibmseed.msr3_parse, ffi.string, len(content)
    names: dict[bytes, str] = {}
    rows: dict[str, list[tuple[int, int, float, int, int]]] = defaultdict(list)
    decoded: list[tuple[bytes, bytes]] = []
    offset, unreadable = control_header_bytes(content), 0
    try:
        while offset < size:
            if parse(pointer + offset, size - offset, record, flags, 0):
                following = RECORD_START.search(content, offset + 1)
                resume = following.start() if following else size
                padding = _NOISE_RECORDS.fullmatch(content, offset, resume)
                unreadable += 0 if padding else resume - offset
                offset = resume
                pymseed.clear_error_messages()
                continue
            header = record[0]
            first, offset = offset, offset + header.reclen
            source, count, rate = text(header.sid), header.samplecnt, header.samprate
            name = names.get(source) or names.setdefault(source, _channel_name(source))
            if not (count > 0 and rate and header.encoding) or unpack not in (None, name):
                continue  # a log, or another channel
            if unpack:
                if clibmseed.msr3_unpack_data(header, 0) != count or _failed_integrity_check():
                    unreadable += offset - first
                    continue
                kind = header.sampletype
                samples = ffi.buffer(header.datasamples, count * (8 if kind == b"d" else 4))
                decoded.append((kind, samples[:]))
            # A negative rate is a period.
            rows[name].append(
                (header.starttime, count, rate if rate > 0 else -1 / rate, first, offset)
            )
    finally:
        clibmseed.msr3_free(record)
    joined = _join(decoded) if decoded else None
    return {name: _records(found, joined) for name, found in rows.items()}, unreadable


_MESSAGE = ffi.new("char[]", 256)


def _failed_integrity_check() -> bool:
    failed = False
    while clibmseed.ms_rlog_pop(ffi.NULL, _MESSAGE, len(_MESSAGE), 0) > 0:
        failed |= b"integrity" in ffi.string(_MESSAGE)
    return failed


def _channel_name(source: bytes) -> str:
    codes = source.decode("ascii", errors="replace").removeprefix("FDSN:").split("_", 3)
    network, station, location, channel = [*codes, "", "", ""][:4]
    return seed_id(network, station, location, channel.replace("_", ""))


def _records(rows: list[Any], samples: np.ndarray | None) -> Records:
    starts, counts, rates, firsts, lasts = map(np.array, zip(*rows, strict=True))
    return Records(starts, counts, rates, firsts, lasts, samples)


def _join(decoded: list[tuple[bytes, bytes]]) -> np.ndarray:
    parts = [np.frombuffer(raw, _SAMPLE_TYPES[kind]) for kind, raw in decoded]
    with np.errstate(invalid="ignore"):
        return np.concatenate(parts, dtype=np.float64)
