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

from sastrugi.catalog.formats.records import Contents, Records, seed_id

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
# Text can start like a miniSEED record, but a real header has a binary field within these bytes.
_BINARY_WITHIN_BYTES = 64
# Where miniSEED 2 has the ten-thousandths of its start, and 10,000 of them in either byte order.
_FRACTION = slice(28, 30)
_WHOLE_SECOND = (b"\x27\x10", b"\x10\x27")
_LONGEST_RECORD = 1 << 16
# Where it has network, station, location and channel.
_CODE_FIELDS = (slice(18, 20), slice(8, 13), slice(13, 15), slice(15, 18))
# Room for one message of libmseed's log.
_MESSAGE = ffi.new("char[]", 256)


def recognise(head: bytes) -> str | None:
    """``seed`` or ``miniseed``, from the start of a file."""
    if VOLUME_START.match(head):
        return "seed"
    is_binary = not head[:_BINARY_WITHIN_BYTES].decode("latin-1").isprintable()
    return "miniseed" if RECORD_START.match(head) and is_binary else None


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
    rows: dict[str, list[tuple[int, int, float, int, int, int]]] = defaultdict(list)
    decoded: list[tuple[bytes, bytes]] = []
    offset, unreadable_bytes = control_header_bytes(content), 0
    try:
        while offset < size:
            carried_ns = 0
            if parse(pointer + offset, size - offset, record, flags, 0):  # not 0: an error
                mended = _without_whole_second(content, offset)
                if not mended or parse(ffi.from_buffer(mended), len(mended), record, flags, 0):
                    offset, lost_bytes = _skip_to_next_record(content, offset)
                    unreadable_bytes += lost_bytes
                    continue
                carried_ns = 10**9
            header = record[0]
            first_byte, offset = offset, offset + header.reclen
            source, count, rate = text(header.sid), header.samplecnt, header.samprate
            if (name := names.get(source)) is None:
                name = names[source] = _channel_name(source, content[first_byte:offset])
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
            start_ns = header.starttime + carried_ns
            rows[name].append((start_ns, count, rate_hz, first_byte, offset, header.pubversion))
    finally:
        clibmseed.msr3_free(record)
    joined = _join(decoded) if decoded else None
    channels = {name: _records(channel_rows, joined) for name, channel_rows in rows.items()}
    problems = [f"{unreadable_bytes} bytes are not whole records"] if unreadable_bytes else []
    return Contents(channels, problems=problems)


def _without_whole_second(content: bytes, offset: int) -> bytes:
    """A copy of a record that starts 10,000 ten-thousandths into a second, with 0 there instead.

    Some recorders round up without carrying, and libmseed refuses that. Empty for other records.
    """
    start, stop = offset + _FRACTION.start, offset + _FRACTION.stop
    if content[start:stop] not in _WHOLE_SECOND or not RECORD_START.match(content, offset):
        return b""
    pymseed.clear_error_messages()
    return content[offset:start] + bytes(2) + content[stop : offset + _LONGEST_RECORD]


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


def _channel_name(source: bytes, record: bytes) -> str:
    """``NET.STA.LOC.CHA`` from ``FDSN:NET_STA_LOC_C_H_A``. Codes that are lacking are empty.

    miniSEED 2 has a field for each code, which may hold an underscore itself.
    """
    fields = [record[place].decode("ascii", errors="replace") for place in _CODE_FIELDS]
    if not record.startswith(b"MS") and "_" in "".join(fields):
        return seed_id(*fields)
    codes = source.decode("ascii", errors="replace").removeprefix("FDSN:").split("_", 3)
    codes += [""] * (4 - len(codes))
    network, station, location, channel = codes
    return seed_id(network, station, location, channel.replace("_", ""))


def _records(rows: list[Any], samples: np.ndarray | None) -> Records:
    starts_ns, counts, rates_hz, firsts, lasts, versions = map(np.array, zip(*rows, strict=True))
    return Records(starts_ns, counts, rates_hz, firsts, lasts, samples, versions)


def _join(decoded: list[tuple[bytes, bytes]]) -> np.ndarray:
    parts = [np.frombuffer(raw, _SAMPLE_TYPES[sample_type]) for sample_type, raw in decoded]
    with np.errstate(invalid="ignore"):
        return np.concatenate(parts, dtype=np.float64)
