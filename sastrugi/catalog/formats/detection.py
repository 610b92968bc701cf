"""Tell a raw file's format from its content, index it, and read one channel's day from it."""

from __future__ import annotations

import gzip
import re
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from sastrugi.catalog.formats import miniseed, station_lists, text_tables
from sastrugi.catalog.formats.records import Records, Span
from sastrugi.compute.signal.runs import Run
from sastrugi.constants import DAY_S
from sastrugi.errors import BadDataError

# A file is indexed whole in memory, so its size is limited.
_MAX_FILE_GIB = 4
MAX_FILE_BYTES = _MAX_FILE_GIB << 30
# A record that seems to last more than five years has a corrupt rate or time.
_MAX_RECORD_S = 5 * 366 * DAY_S
# The format is told from this much of the start, so that a large foreign file is never read.
_HEAD_BYTES = 1 << 16
# Text can start like a miniSEED record, but a real header has a binary field within these bytes.
_BINARY_WITHIN_BYTES = 64
# A gzip file is unpacked in blocks, so that one which is too large is noticed in time.
_BLOCK_BYTES = 1 << 20
# The value of zlib's `wbits` for a gzip stream.
_GZIP_WBITS = 16 + zlib.MAX_WBITS
_TEXT_FORMATS = {
    "stationxml": re.compile(rb"<(\w+:)?FDSNStationXML"),
    "resp": re.compile(rb"^B050F03", re.MULTILINE),
    "sacpz": re.compile(rb"^\s*POLES\s+\d", re.MULTILINE | re.IGNORECASE),
}
# The start of a station list that has no header.
_LIST_ROW = re.compile(
    rb"(\xef\xbb\xbf|\xff\xfe)?"  # a byte order mark
    rb"(#.*\n|\s*\n)*"  # comments and empty lines
    rb"[\w.-]+([ \t,;|]+\w+)?"  # one or two codes
    rb"([ \t,;|]+[-+]?\d[\d.,]*){2}"  # two coordinates
)
_UNKNOWN = "no known format of records or metadata"
_HEADERLESS = "; if it is a station list, give it a header or set data.station_columns"


class ListLayout(NamedTuple):
    """For station lists: the header of those that have none, and where x_m and y_m count from."""

    columns: tuple[str, ...]
    origin: tuple[float, float]


def index(path: Path, records_wanted: bool, lists: ListLayout) -> dict[str, Any]:
    """The file's status, format, spans, pieces and channel epochs. Never raises for bad data."""
    row: dict[str, Any] = {"status": "ok", "spans": [], "pieces": [], "epochs": []}
    problems = []
    try:
        head, packed = _read_head(path)
        format = _detect(head, lists)
        if format is None:
            return row | _unrecognised(head)
        row["format"] = f"{format}.gz" if packed else format
        content, whole = _read_content(path, packed)
        if not whole:
            problems.append("the gzip stream is cut short")
        problems += _index_records(row, content, format, records_wanted)
        if format not in ("sac", "miniseed"):
            row["epochs"] = _read_epochs(path.name, content, format, lists)
    except (BadDataError, zlib.error) as error:
        problems.append(str(error))
    except OSError as error:
        problems = [f"cannot be read: {error.strerror}"]
        row["modified_ns"] = -1  # so that the next scan tries again
    return row | _verdict(bool(row["pieces"] or row["epochs"]), problems, records_wanted)


def read_day(
    path: Path, format: str, channel: str, day: int, first_byte: int, last_byte: int
) -> list[Run]:
    """One channel's samples on a day that counts from 1970."""
    if format.startswith("sac"):
        first_byte = 0
    if format.endswith(".gz"):
        content = _unpack_cached(path, path.stat().st_mtime_ns)[first_byte:last_byte]
    else:
        with path.open("rb") as file:
            file.seek(first_byte)
            content = file.read(last_byte - first_byte)
    if format.startswith("sac"):
        from sastrugi.catalog.formats import sac

        return sac.read(content).records().runs(day)
    records = miniseed.read(content, unpack=channel).channels.get(channel)
    return records.runs(day) if records else []


def _read_head(path: Path) -> tuple[bytes, bool]:
    """The start of the file, unpacked, and whether the file is gzip."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(text_tables.GZIP_START):
        return zlib.decompressobj(wbits=_GZIP_WBITS).decompress(head, _HEAD_BYTES), True
    return head, False


def _read_content(path: Path, packed: bool) -> tuple[bytes, bool]:
    """As much of the file as can be read, and whether that is all of it."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise BadDataError(f"over {_MAX_FILE_GIB} GiB; split it into days")
    return _unpack(path) if packed else (path.read_bytes(), True)


def _unrecognised(head: bytes) -> dict[str, str]:
    """The status and reason of a file of no known format."""
    if not head:
        return {"status": "error", "reason": "the file is empty"}
    advice = _HEADERLESS if _LIST_ROW.match(head) else ""
    return {"status": "skipped", "reason": _UNKNOWN + advice}


def _verdict(is_usable: bool, problems: list[str], records_wanted: bool) -> dict[str, str]:
    """The status of a file of a known format, with a reason unless it is ok."""
    if problems:
        return {"status": "partial" if is_usable else "error", "reason": "; ".join(problems)}
    if not is_usable:
        reason = "no waveform records" if records_wanted else "records, but not in data.waveforms"
        return {"status": "skipped", "reason": reason}
    return {"status": "ok"}


def _detect(head: bytes, lists: ListLayout) -> str | None:
    from sastrugi.catalog.formats import sac

    if miniseed.VOLUME_START.match(head):
        return "seed"
    is_binary = not head[:_BINARY_WITHIN_BYTES].decode("latin-1").isprintable()
    if miniseed.RECORD_START.match(head) and is_binary:
        return "miniseed"
    if sac.byte_order(head):
        return "sac"
    text = head.replace(b"\0", b"")  # UTF-16 too
    for format, pattern in _TEXT_FORMATS.items():
        if pattern.search(text):
            return format
    # A recorder's file can start with a damaged or foreign block.
    if miniseed.RECORD_START.search(head) and miniseed.read(head).channels:
        return "miniseed"
    if lists.columns and _LIST_ROW.match(text):
        return "stations"
    return "stations" if station_lists.has_header(text_tables.decode(head)) else None


def _read_epochs(name: str, content: bytes, format: str, lists: ListLayout) -> list[dict[str, Any]]:
    from sastrugi.catalog.formats import metadata, pole_zero

    if format == "stations":
        table = station_lists.parse(name, text_tables.decode(content), lists.columns)
        return station_lists.read_epochs(table, lists.origin)
    if format == "sacpz":
        return pole_zero.read_epochs(name, text_tables.decode(content))
    if format == "resp":
        content = text_tables.decode(content).encode("ascii", errors="replace")
    if header_bytes := miniseed.control_header_bytes(content):
        content = content[:header_bytes]
    return metadata.from_inventory(content, format)


def _index_records(row: dict[str, Any], content: bytes, format: str, wanted: bool) -> list[str]:
    """Add what the file's records hold to `row`. Returns the problems."""
    channels: dict[str, Records] = {}
    problems: list[str] = []
    if format == "sac":
        channels, problems = _index_sac(row, content, wanted)
    elif format in ("seed", "miniseed"):
        channels, unreadable_bytes = miniseed.read(content)
        if unreadable_bytes:
            problems.append(f"{unreadable_bytes} bytes are not whole records")
    if not wanted:
        return problems
    for name, records in channels.items():
        if (records.counts / records.rates_hz < _MAX_RECORD_S).all():
            row["spans"] += [_span_row(name, span) for span in records.spans()]
            row["pieces"] += [{"seed_id": name, **piece} for piece in records.pieces(content)]
        else:
            problems.append(f"{name} has an impossible sampling rate")
    return problems


def _index_sac(
    row: dict[str, Any], content: bytes, wanted: bool
) -> tuple[dict[str, Records], list[str]]:
    """Add the header's epoch and earthquake to `row`. Returns the channel and the problems."""
    from sastrugi.catalog.formats import metadata, sac

    trace = sac.read(content)
    records = trace.records()
    start_us, end_us = int(records.starts_ns[0]) // 1000, int(records.ends_ns[0]) // 1000
    row["epochs"] = [metadata.from_sac(trace, start_us, end_us)]
    row["events"] = metadata.sac_events(trace, start_us, end_us) if wanted else []
    problems = []
    if len(trace.samples) < trace.header["npts"]:
        problems.append(f"cut short: {len(trace.samples)} of {trace.header['npts']} samples")
    return {trace.seed_id: records}, problems


def _span_row(seed_id: str, span: Span) -> dict[str, Any]:
    """Tables hold times in microseconds."""
    return {
        "seed_id": seed_id,
        "start_time": span.start_ns // 1000,
        "end_time": span.end_ns // 1000,
        "sampling_rate_hz": span.rate_hz,
    }


def _unpack(path: Path) -> tuple[bytes, bool]:
    """As much of a gzip file as can be read, and whether that is all of it."""
    blocks, size = [], 0
    try:
        with gzip.open(path) as file:
            while block := file.read1(_BLOCK_BYTES):
                blocks.append(block)
                size += len(block)
                if size > MAX_FILE_BYTES:
                    raise BadDataError(f"unpacks to over {_MAX_FILE_GIB} GiB")
    except EOFError:
        return b"".join(blocks), False
    except (gzip.BadGzipFile, zlib.error) as error:
        raise BadDataError(f"the gzip stream is damaged: {error}") from error
    return b"".join(blocks), True


@lru_cache(maxsize=1)
def _unpack_cached(path: Path, modified_ns: int) -> bytes:
    """A volume of many channels is unpacked once for all of them."""
    content, _ = _unpack(path)
    return content
