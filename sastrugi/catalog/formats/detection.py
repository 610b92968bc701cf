"""Tell a raw file's format from its content, and index it."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple

from sastrugi.catalog.formats import packing, station_lists
from sastrugi.catalog.formats.records import Contents, Span
from sastrugi.catalog.formats.tables.decoding import decode, lines_of
from sastrugi.errors import BadDataError, ForeignFileError
from sastrugi.wording import counted

Row = dict[str, Any]
# The format is told from this much of the start, so that a large foreign file is never read.
_HEAD_BYTES = 1 << 16
_METADATA_FORMATS = {
    "stationxml": re.compile(rb"<(\w{1,20}:)?FDSNStationXML"),
    "seiscomp": re.compile(rb"<seiscomp[^>]{0,500}>\s*<Inventory"),
    "resp": re.compile(rb"^B050F03", re.MULTILINE),
    "sacpz": re.compile(rb"^[ \t]*POLES[ \t]+\d", re.MULTILINE | re.IGNORECASE),
}
# A row of a station list that has no header: one or two codes, and two coordinates.
_LIST_ROW = re.compile(r"[\w.-]{1,40}([ \t,;|]+\w{1,40})?([ \t,;|]+[-+]?\d[\d.,]{0,40}){2}")
_LONGEST_ROW = 300
_UNKNOWN = "no known format of records or metadata"
_HEADERLESS = "; if it is a station list, give it a header or set data.station_columns"
_NO_STATION = (
    "the pole-zero file names no station. Add the comments * STATION and * CHANNEL, "
    "or name it in data.response"
)
# So many problems within one archive are spelt out.
_PROBLEMS_NAMED = 3
_LISTS = ("spans", "pieces", "epochs", "events")


class ListLayout(NamedTuple):
    """For station lists: the header of those that have none, and where x_m and y_m count from."""

    columns: tuple[str, ...]
    origin: tuple[float, float]


class _Task(NamedTuple):
    """How a file is to be indexed. A response that `is_for_all` channels need name none."""

    records_wanted: bool
    lists: ListLayout
    is_for_all: bool


def index(path: Path, records_wanted: bool, lists: ListLayout, is_for_all: bool = False) -> Row:
    """The file's status, format, spans, pieces and channel epochs. Never raises for bad data."""
    task = _Task(records_wanted, lists, is_for_all)
    try:
        return _empty_row() | _index_file(path, task)
    except BadDataError as error:
        return _empty_row() | {"status": "error", "reason": str(error)}
    except OSError as error:
        # Without its time of modification, the next scan tries the file again.
        failure = {"status": "error", "reason": f"cannot be read: {error.strerror}"}
        return _empty_row() | failure | {"modified_ns": -1}


def _empty_row() -> Row:
    return {key: [] for key in _LISTS}


def _index_file(path: Path, task: _Task) -> Row:
    with path.open("rb") as file:
        head = packing.read_start(file, _HEAD_BYTES)
    format = packing.archive_of(head) or _detect(head, task.lists)
    if format is None:
        return _unrecognised(head)
    if path.stat().st_size > packing.MAX_BYTES:
        raise BadDataError(f"over {packing.MAX_GIB} GiB; split it into days")
    unpacked = packing.decompress(path.read_bytes())
    problems = [] if unpacked.is_whole else [f"the {unpacked.stream_name} stream is cut short"]
    if packing.archive_of(head):
        row = _index_archive(unpacked.content, task, problems)
    else:
        row = _index_content(path.name, unpacked.content, format, task, problems)
    return row | {"format": ".".join(filter(None, (format, unpacked.compression)))}


def _index_archive(content: bytes, task: _Task, problems: list[str]) -> Row:
    """All that its files hold. Each piece says in which of them it lies."""
    row, passed_over = _empty_row(), []
    readings: list[str] = []
    try:
        for member in packing.members(content):
            head, name = member.content[:_HEAD_BYTES], member.name.rpartition("/")[2]
            if packing.archive_of(head):
                problems.append(f"{member.name} is an archive within an archive; unpack it")
            elif format := _detect(head, task.lists):
                inner = _index_content(name, member.content, format, task, [])
                for piece in inner["pieces"]:
                    piece["member"] = member.key
                for key in _LISTS:
                    row[key] += inner[key]
                readings += (inner["reading"] or "").splitlines()
                if inner["status"] in ("partial", "error"):
                    problems.append(f"{member.name}: {inner['reason']}")
            else:
                passed_over.append(member.name)
    except BadDataError as error:
        problems.insert(0, str(error))
    if len(problems) > _PROBLEMS_NAMED:
        problems[_PROBLEMS_NAMED:] = [f"and {len(problems) - _PROBLEMS_NAMED:,} more problems"]
    if passed_over and not (problems or row["pieces"] or row["epochs"]):
        return {"status": "skipped", "reason": f"an archive whose files are of {_UNKNOWN}"}
    if passed_over:
        readings.append(
            f"{counted(len(passed_over), 'file')} in it passed over, as {passed_over[0]}"
        )
    return (
        row
        | _verdict(row, problems, task)
        | {"reading": "\n".join(dict.fromkeys(readings)) or None}
    )


def _index_content(name: str, content: bytes, format: str, task: _Task, problems: list[str]) -> Row:
    from sastrugi.catalog.formats import waveforms

    row, remarks = _empty_row(), []
    try:
        if format == "stations":
            table = station_lists.parse(name, decode(content), task.lists.columns)
            epochs = station_lists.read_epochs(table, task.lists.origin)
            row["epochs"] = [epoch | {"origin": "list"} for epoch in epochs]
            remarks = [counted(len(table), "row"), *table.account()]
        elif format in _METADATA_FORMATS:
            row["epochs"] = _read_metadata(name, content, format, task)
        else:
            contents = waveforms.read(content, format, name, task.lists.origin)
            row["epochs"], remarks = contents.epochs, contents.remarks
            problems += contents.problems
            if task.records_wanted:
                problems += _index_records(row, contents, content, format)
    except ForeignFileError as error:
        return row | {"status": "skipped", "reason": str(error), "reading": None}
    except BadDataError as error:
        problems.append(str(error))
    return row | _verdict(row, problems, task) | {"reading": "\n".join(remarks) or None}


def _unrecognised(head: bytes) -> Row:
    """The status and reason of a file of no known format."""
    if not head:
        return {"status": "error", "reason": "the file is empty"}
    if packed_by := packing.unsupported(head):
        return {"status": "skipped", "reason": f"packed with {packed_by}; unpack it"}
    return {
        "status": "skipped",
        "reason": _UNKNOWN + (_HEADERLESS if _starts_like_list(head) else ""),
    }


def _verdict(row: Row, problems: list[str], task: _Task) -> Row:
    """The status of a file of a known format, with a reason unless it is ok."""
    is_usable = bool(row["pieces"] or row["epochs"])
    if problems:
        return {"status": "partial" if is_usable else "error", "reason": "; ".join(problems)}
    if not is_usable:
        reason = (
            "no waveform records" if task.records_wanted else "records, but not in data.waveforms"
        )
        return {"status": "skipped", "reason": reason}
    return {"status": "ok"}


def _detect(head: bytes, lists: ListLayout) -> str | None:
    from sastrugi.catalog.formats import waveforms

    if format := waveforms.recognise(head):
        return format
    text = head.replace(b"\0", b"")  # UTF-16 too
    for format, pattern in _METADATA_FORMATS.items():
        if pattern.search(text):
            return format
    if station_lists.has_header(decode(head)):
        return "stations"
    if format := waveforms.recognise_rest(head):
        return format
    return "stations" if lists.columns and _starts_like_list(head) else None


def _starts_like_list(head: bytes) -> bool:
    rows = (line for line in lines_of(decode(head)) if line.strip() and not line.startswith("#"))
    return bool(_LIST_ROW.match(next(rows, "").strip()[:_LONGEST_ROW]))


def _read_metadata(name: str, content: bytes, format: str, task: _Task) -> list[Row]:
    from sastrugi.catalog.formats import metadata, pole_zero

    if format == "sacpz":
        epochs = pole_zero.read_epochs(name, decode(content))
        if not task.is_for_all and not all(epoch["seed_id"].split(".")[1] for epoch in epochs):
            raise ForeignFileError(_NO_STATION)
        return epochs
    if format == "resp":
        content = decode(content).encode("ascii", errors="replace")
    return metadata.from_inventory(content, format)


def _index_records(row: Row, contents: Contents, content: bytes, format: str) -> list[str]:
    """Add the spans, pieces and earthquakes to `row`. Returns the problems."""
    problems = []
    for name, records in contents.channels.items():
        if records.has_sound_times:
            pieces = records.pieces(None if contents.is_decoded else content)
            row["spans"] += [_span_row(name, span) for span in records.spans()]
            row["pieces"] += [{"seed_id": name, "format": format, **piece} for piece in pieces]
        else:
            problems.append(f"{name} has an impossible sampling rate")
    row["events"] = contents.events
    return problems


def _span_row(seed_id: str, span: Span) -> Row:
    """Tables hold times in microseconds."""
    return {
        "seed_id": seed_id,
        "start_time": span.start_ns // 1000,
        "end_time": span.end_ns // 1000,
        "sampling_rate_hz": span.rate_hz,
    }
