"""Compressed files, and archives of files. All is unpacked in memory, and within limits."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

from sastrugi.errors import BadDataError

# A file is indexed whole in memory, so its size is limited, and so is all that it unpacks to.
MAX_GIB = 4
MAX_BYTES = MAX_GIB << 30
MAX_MEMBERS = 100_000
# Content is unpacked in blocks, so that what is too large is noticed in time.
_BLOCK_BYTES = 1 << 20
# By the ending that it adds to a format's name: how a compressed stream starts, and what opens it.
_COMPRESSIONS: dict[str, tuple[re.Pattern[bytes], Callable[[Any], Any]]] = {
    "gz": (re.compile(rb"\x1f\x8b"), gzip.open),
    "bz2": (re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"), bz2.open),
    "xz": (re.compile(rb"\xfd7zXZ\x00"), lzma.open),
}
_UNSUPPORTED = {
    b"7z\xbc\xaf\x27\x1c": "7z",
    b"Rar!\x1a\x07": "rar",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x1f\x9d": "compress (.Z)",
}
_ZIP_START = b"PK\x03\x04"
_TAR_MARK = slice(257, 262)
# A damaged bzip2 stream raises OSError, an encrypted member RuntimeError, and an unknown method
# NotImplementedError, which is a RuntimeError too.
_DAMAGE = (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError)


class Unpacked(NamedTuple):
    """As much `content` as could be read, whether that is all, and the `compression` undone."""

    content: bytes
    is_whole: bool = True
    compression: str = ""

    @property
    def stream_name(self) -> str:
        """The compression as its program is called."""
        return "gzip" if self.compression == "gz" else self.compression


class Member(NamedTuple):
    """A file within an archive. Its `key` finds it again, even if another has the same `name`."""

    key: int
    name: str
    content: bytes


def compression_of(head: bytes) -> str:
    """``gz``, ``bz2`` or ``xz`` from the start of a file; else empty."""
    return next((name for name, (start, _) in _COMPRESSIONS.items() if start.match(head)), "")


def archive_of(head: bytes) -> str:
    """``zip`` or ``tar`` from the start of a file that is not compressed; else empty."""
    if head.startswith(_ZIP_START):
        return "zip"
    return "tar" if head[_TAR_MARK] == b"ustar" else ""


def unsupported(head: bytes) -> str:
    """The name of a packing that is not read; else empty."""
    return next((name for start, name in _UNSUPPORTED.items() if head.startswith(start)), "")


def read_start(file: IO[bytes], size: int) -> bytes:
    """The first `size` bytes of an open file, decompressed, without reading the rest."""
    head = file.read(size)
    if not (compression := compression_of(head)):
        return head
    file.seek(0)
    _, opener = _COMPRESSIONS[compression]
    return _read_within(opener(file), size, compression).content[:size]


def decompress(content: bytes, limit: int = MAX_BYTES) -> Unpacked:
    """The content itself if it is not compressed. A stream that is cut short gives what it has."""
    if not (compression := compression_of(content)):
        return Unpacked(content)
    _, opener = _COMPRESSIONS[compression]
    unpacked = _read_within(opener(io.BytesIO(content)), limit + 1, compression)
    if len(unpacked.content) > limit:
        raise _too_large()
    return unpacked


def members(content: bytes, only: int | None = None) -> Iterator[Member]:
    """The regular files of a zip or tar archive, each decompressed; or `only` the one of that key.

    Names are never used as paths, and links are not followed. Raises `BadDataError` where the
    archive breaks off or passes a limit, after the members up to there.
    """
    kind, room = archive_of(content), MAX_BYTES
    try:
        for key, (name, opener) in enumerate(_entries(content, kind)):
            if key >= MAX_MEMBERS:
                raise BadDataError(f"holds over {MAX_MEMBERS:,} files; unpack it")
            # Hidden names are other programs' bookkeeping, as they are in a folder.
            if only not in (None, key) or opener is None or PurePosixPath(name).name[:1] == ".":
                continue
            stored = _read_within(opener(), room + 1, kind)
            unpacked = decompress(stored.content, room)
            if (room := room - len(unpacked.content)) < 0:
                raise _too_large()
            yield Member(key, name.encode(errors="replace").decode(), unpacked.content)
            if not (stored.is_whole and unpacked.is_whole):
                raise BadDataError(f"{name!r} in it is cut short")
            if only == key:
                return
    except (*_DAMAGE, EOFError, ValueError, OverflowError) as error:
        raise BadDataError(f"the {kind} archive cannot be unpacked: {error}") from None


def _entries(content: bytes, kind: str) -> Iterator[tuple[str, Callable[[], Any] | None]]:
    """Each entry's name, and what opens it if it is a regular file."""
    if kind == "zip":
        with zipfile.ZipFile(io.BytesIO(content)) as zipped:
            for info in zipped.infolist():
                yield info.filename, None if info.is_dir() else partial(zipped.open, info)
    else:
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tar:
            for entry in tar:
                yield entry.name, partial(tar.extractfile, entry) if entry.isfile() else None


def _read_within(file: Any, most_bytes: int, packing: str) -> Unpacked:
    """What the stream holds, up to the block in which it passes `most_bytes`."""
    buffer, is_whole = io.BytesIO(), True
    try:
        with file:
            while buffer.tell() < most_bytes and (
                block := file.read1(min(_BLOCK_BYTES, most_bytes))
            ):
                buffer.write(block)
    except EOFError:
        is_whole = False
    except _DAMAGE as error:
        name = "gzip" if packing == "gz" else packing
        raise BadDataError(f"the {name} stream is damaged: {error}") from None
    return Unpacked(buffer.getvalue(), is_whole, packing)


def _too_large() -> BadDataError:
    return BadDataError(f"unpacks to over {MAX_GIB} GiB; unpack it, and split it into days")
