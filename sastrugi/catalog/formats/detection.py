"""Tell a raw file's format from its content, index it, and read one channel's day from it."""

from __future__ import annotations

import gzip
import re
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from sastrugi.catalog.formats import miniseed, station_lists, text_tables
from sastrugi.catalog.formats.records import Records
from sastrugi.compute.signal.runs import Run
from sastrugi.errors import BadDataError

MAX_FILE_BYTES = 4 << 30
# Beyond this a record's rate or time is corrupt.
_MAX_RECORD_S = 5 * 366 * 86_400
_HEAD_BYTES = 1 << 16
_TEXT_FORMATS = {
    "stationxml": re.compile(rb"<(\w+:)?FDSNStationXML"),
    "resp": re.compile(rb"^B050F03", re.MULTILINE),
    "sacpz": re.compile(rb"^\s*POLES\s+\d", re.MULTILINE | re.IGNORECASE),
}
_LIST_ROW = re.compile(
    rb"(\xef\xbb\xbf|\xff\xfe)?(#.*\n|\s*\n)*[\w.-]+([ \t,;|]+\w+)?([ \t,;|]+[-+]?\d[\d.,]*){2}"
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
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        packed = head.startswith(b"\x1f\x8b")
        if packed:
            head = zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES)
        format = _detect(head, lists)
        if format is None:
            cause = (
                _UNKNOWN + _HEADERLESS * bool(_LIST_ROW.match(head))
                if head
                else "the file is empty"
            )
            return row | {"status": "skipped" if head else "error", "reason": cause}
        row["format"] = format + ".gz" * packed
        if path.stat().st_size > MAX_FILE_BYTES:
            raise BadDataError(f"over {MAX_FILE_BYTES >> 30} GiB; split it into days")
        content, whole = _unpack(path) if packed else (path.read_bytes(), True)
        problems += [] if whole else ["the gzip stream is cut short"]
        problems += _index_records(row, content, format, records_wanted)
        if format not in ("sac", "miniseed"):
            row["epochs"] = _read_epochs(path.name, content, format, lists)
    except (BadDataError, zlib.error) as error:
        problems.append(str(error))
    except OSError as error:
        problems = [f"cannot be read: {error.strerror}"]
        row["modified_ns"] = -1  # so that the next scan tries again
    if problems:
        usable = row["pieces"] or row["epochs"]
        row |= {"status": "partial" if usable else "error", "reason": "; ".join(problems)}
    elif not (row["pieces"] or row["epochs"]):
        cause = "no waveform records" if records_wanted else "records, but not in data.waveforms"
        row |= {"status": "skipped", "reason": cause}
    return row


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
    records = miniseed.read(content, unpack=channel)[0].get(channel)
    return records.runs(day) if records else []


def _detect(head: bytes, lists: ListLayout) -> str | None:
    from sastrugi.catalog.formats import sac

    if miniseed.VOLUME_START.match(head):
        return "seed"
    if miniseed.RECORD_START.match(head) and not head[:64].decode("latin-1").isprintable():
        return "miniseed"
    if sac.byte_order(head):
        return "sac"
    text = head.replace(b"\0", b"")  # UTF-16 too
    for format, pattern in _TEXT_FORMATS.items():
        if pattern.search(text):
            return format
    # A recorder's file can start with a damaged or foreign block.
    if miniseed.RECORD_START.search(head) and miniseed.read(head)[0]:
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
    return metadata.from_inventory(
        content[: miniseed.control_header_bytes(content) or None], format
    )


def _index_records(row: dict[str, Any], content: bytes, format: str, wanted: bool) -> list[str]:
    from sastrugi.catalog.formats import metadata, sac

    problems = []
    channels: dict[str, Records] = {}
    if format == "sac":
        trace = sac.read(content)
        channels[trace.seed_id] = records = trace.records()
        start_us, end_us = int(records.starts_ns[0]) // 1000, int(records.ends_ns[0]) // 1000
        row["epochs"] = [metadata.from_sac(trace, start_us, end_us)]
        row["events"] = metadata.sac_events(trace, start_us, end_us) if wanted else []
        if len(trace.samples) < trace.header["npts"]:
            problems.append(f"cut short: {len(trace.samples)} of {trace.header['npts']} samples")
    elif format in ("seed", "miniseed"):
        channels, unreadable = miniseed.read(content)
        if unreadable:
            problems.append(f"{unreadable} bytes are not whole records")
    for name, records in channels.items() if wanted else ():
        if not (records.counts / records.rates_hz < _MAX_RECORD_S).all():
            problems.append(f"{name} has an impossible sampling rate")
            continue
        row["spans"] += [
            {"seed_id": name, "start_time": a // 1000, "end_time": b // 1000, "sampling_rate_hz": r}
            for a, b, r in records.spans()
        ]
        row["pieces"] += [{"seed_id": name, **piece} for piece in records.pieces(content)]
    return problems


def _unpack(path: Path) -> tuple[bytes, bool]:
    """As much of a gzip file as can be read, and whether that is all of it."""
    blocks, size = [], 0
    try:
        with gzip.open(path) as file:
            while block := file.read1(1 << 20):
                blocks.append(block)
                size += len(block)
                if size > MAX_FILE_BYTES:
                    raise BadDataError(f"unpacks to over {MAX_FILE_BYTES >> 30} GiB")
    except EOFError:
        return b"".join(blocks), False
    except (gzip.BadGzipFile, zlib.error) as error:
        raise BadDataError(f"the gzip stream is damaged: {error}") from error
    return b"".join(blocks), True


@lru_cache(maxsize=1)
def _unpack_cached(path: Path, modified_ns: int) -> bytes:
    """A volume of many channels is unpacked once for all of them."""
    return _unpack(path)[0]
