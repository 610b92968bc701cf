"""What one outbox has delivered to one destination: its rows of `transfers`."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any, NamedTuple

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import TRANSFERS

Row = dict[str, Any]
# Files are hashed in blocks, so that memory does not grow with their size.
_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True)
class Version:
    """A file's content at one moment.

    `grew` is true if it starts with what was last delivered under its name.
    """

    name: str
    size_bytes: int
    modified_ns: int
    sha256: str
    grew: bool


class Entry(NamedTuple):
    """A file, or only its name, and the columns of `transfers` that say what happened to it."""

    file: Version | str
    columns: Row

    @property
    def path(self) -> str:
        """The file's name as the table holds it."""
        return as_text(self.file if isinstance(self.file, str) else self.file.name)


def as_text(name: str) -> str:
    """A file's name with escapes for the bytes that are not UTF-8."""
    return os.fsencode(name).decode(errors="backslashreplace")


class Ledger:
    """Writes the rows of `transfers`, and answers from them what the destination holds."""

    def __init__(self, store: Store, outbox: Path, destination: str) -> None:
        self._store, self._outbox = store, outbox
        self._names = {"outbox": as_text(str(outbox)), "destination": as_text(destination)}
        self.key = digest(self._names)
        # By path: the row that settled the local file, as delivered or as a duplicate.
        self._latest: dict[str, Row] = {}
        # By path: the row of what the destination holds under it.
        self._remote: dict[str, Row] = {}
        # By checksum: the path under which that content was last delivered.
        self._holders: dict[str, str] = {}

    def load(self) -> None:
        """Read what earlier runs have recorded."""
        for unit in self._store.units("transfers"):
            if unit.endswith(self.key):
                self._remember(parquet.read(self._store.path("transfers", unit)).to_pylist())

    def version(self, name: str) -> Version:
        """The file as it is now. One that was dealt with, and not touched since, is not read."""
        known, remote = self._latest.get(as_text(name)), self._remote.get(as_text(name))
        with (self._outbox / name).open("rb") as file:
            info = os.fstat(file.fileno())
            if known and _is_untouched(info, known):
                sha256, grew = known["sha256"], False
            else:
                sha256, grew = _hash(file, remote)
        return Version(name, info.st_size, info.st_mtime_ns, sha256, grew)

    def knows(self, version: Version) -> bool:
        """Whether this content under this name is on record as delivered or as a duplicate."""
        return bool(self._latest.get(as_text(version.name), {}).get("sha256") == version.sha256)

    def holder(self, version: Version) -> str | None:
        """The name under which the destination got this content, if it did.

        All that an empty file says is its name, so no other file stands in for it.
        """
        twin = self._holders.get(version.sha256) if version.size_bytes else None
        for name in (version.name, twin):
            if name and self._remote.get(as_text(name), {}).get("sha256") == version.sha256:
                return name
        return None

    def add(self, entries: list[Entry]) -> None:
        """Append a row for each entry to the day's file."""
        if not entries:
            return
        now = datetime.now(UTC).replace(tzinfo=None)
        rows = [self._row(entry, now) for entry in entries]
        path = self._store.path("transfers", f"{now:%Y-%m-%d}_{self.key}")
        earlier = parquet.read(path).to_pylist() if path.exists() else []
        parquet.write_import(path, parquet.conform(TRANSFERS, earlier + rows))
        self._remember(rows)

    def _row(self, entry: Entry, time: datetime) -> Row:
        version = {} if isinstance(entry.file, str) else vars(entry.file)
        place = {"path": entry.path, "folder": os.path.dirname(entry.path)}
        return {**version, **self._names, "time": time, **place, **entry.columns}

    def _remember(self, rows: list[Row]) -> None:
        for row in rows:
            if row["status"] in ("delivered", "duplicate"):
                self._latest[row["path"]] = row
            if row["status"] == "delivered":
                self._remote[row["path"]] = row
                self._holders[row["sha256"]] = row["path"]
            elif row["status"] == "deleted":
                self._latest.pop(row["path"], None)
            elif row["status"] == "missing":
                self._latest.pop(row["path"], None)
                self._remote.pop(row["same_as"], None)


def _is_untouched(info: os.stat_result, row: Row) -> bool:
    # A modification time can be copied, so a file whose inode changed after the row is read anew.
    is_older = info.st_ctime < row["time"].replace(tzinfo=UTC).timestamp()
    return is_older and (row["size_bytes"], row["modified_ns"]) == (info.st_size, info.st_mtime_ns)


def _hash(file: IO[bytes], remote: Row | None) -> tuple[str, bool]:
    """The file's SHA-256, and whether the file starts with the content of the `remote` one."""
    checksum = hashlib.sha256()
    left_bytes = remote["size_bytes"] if remote else 0
    while left_bytes and (block := file.read(min(left_bytes, _BLOCK_BYTES))):
        checksum.update(block)
        left_bytes -= len(block)
    grew = remote is not None and checksum.hexdigest() == remote["sha256"]
    while block := file.read(_BLOCK_BYTES):
        checksum.update(block)
    return checksum.hexdigest(), grew
