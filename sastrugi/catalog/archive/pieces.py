"""Read a channel's day from the files that hold it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from pathlib import Path

from sastrugi.catalog.archive.instruments import ChannelDay, Piece
from sastrugi.catalog.archive.listing import locate
from sastrugi.catalog.formats import miniseed, packing
from sastrugi.catalog.formats.records import Records
from sastrugi.compute.signal import runs
from sastrugi.compute.signal.runs import Run
from sastrugi.errors import BadDataError, SastrugiError

# A file's packing is told from this much of its start.
_HEAD_BYTES = 512


def read_runs(folder: Path, day: date, channel: ChannelDay) -> list[Run]:
    """The day's samples, timed from its midnight and not yet merged."""
    day_number = (day - date(1970, 1, 1)).days
    by_version: dict[int, list[Run]] = defaultdict(list)
    without_copies = {piece.checksum: piece for piece in channel.pieces}
    for piece in without_copies.values():
        path = locate(folder, piece.path)
        try:
            records = _records(path, piece)
        except OSError as error:
            # Not a row with a reason: that would be kept after the disk came back.
            raise SastrugiError(
                f"{path} could not be read: {error.strerror}.\nRun again once it is back."
            ) from error
        except BadDataError as error:
            raise BadDataError(f"unreadable: {piece.path}: {error}") from error
        for version, alike in records.by_version().items() if records else ():
            by_version[version] += alike.runs(day_number)
    # Formats without versions are neither better nor worse than any.
    unversioned = by_version.pop(0, [])
    return unversioned + _preferred(
        by_version[version] for version in sorted(by_version, reverse=True)
    )


def _preferred(versions: Iterable[list[Run]]) -> list[Run]:
    """The runs of miniSEED's highest version, which comes first, and what lower ones add to it.

    Where two differ the higher has been corrected, so the lower one's scraps must not fill its
    gaps. Only if they are most of the day are they kept.
    """
    kept: list[Run] = []
    for lower in versions:
        if kept and runs.merge(kept + lower).conflict_s:
            lower = [part for run in lower for part in _outside(run, kept)]
            if runs.duration_s(lower) <= runs.duration_s(kept):
                continue
        kept += lower
    return kept


def _outside(run: Run, others: list[Run]) -> list[Run]:
    return run.without(
        [(run.index_at(other.start_s), run.index_at(other.end_s)) for other in others]
    )


def _records(path: Path, piece: Piece) -> Records | None:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        is_plain = piece.member is None and not packing.compression_of(head)
        if is_plain and piece.format in ("miniseed", "seed"):
            file.seek(piece.first_byte)
            return _unpacked_channel(file.read(piece.last_byte - piece.first_byte), piece)
    state = path, path.stat().st_mtime_ns, piece.member
    if piece.format in ("miniseed", "seed"):
        return _unpacked_channel(
            _content(*state).content[piece.first_byte : piece.last_byte], piece
        )
    return _channels(*state, piece.format).get(piece.recorded_id)


def _unpacked_channel(content: bytes, piece: Piece) -> Records | None:
    return miniseed.read(content, unpack=piece.recorded_id).channels.get(piece.recorded_id)


@lru_cache(maxsize=1)
def _channels(path: Path, modified_ns: int, member: int | None, format: str) -> dict[str, Records]:
    """A file of many channels is decoded once for all of them."""
    from sastrugi.catalog.formats import waveforms

    file = _content(path, modified_ns, member)
    return waveforms.read(file.content, format, file.name.rpartition("/")[2]).channels


def _content(path: Path, modified_ns: int, member: int | None) -> packing.Member:
    content = _decompressed(path, modified_ns)
    if member is None:
        return packing.Member(0, path.name, content)
    return next(packing.members(content, only=member), packing.Member(member, "", b""))


@lru_cache(maxsize=1)
def _decompressed(path: Path, modified_ns: int) -> bytes:
    return packing.decompress(path.read_bytes()).content
