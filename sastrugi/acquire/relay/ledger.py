"""What one outbox has delivered to one destination: its rows of `transfers`."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import TRANSFERS

Row = dict[str, Any]


@dataclass(frozen=True)
class Version:
    """A file's content at one moment. `grew` if it starts with what was last delivered under its
    name."""

    name: str
    size_bytes: int
    modified_ns: int
    sha256: str
    grew: bool


Entry = tuple[Version | str, Row]


def as_text(name: str) -> str:
    return os.fsencode(name).decode(errors="backslashreplace")


class Ledger:
    def __init__(self, store: Store, outbox: Path, destination: str) -> None:
        self._store, self._outbox = store, outbox
        self._names = {"outbox": as_text(str(outbox)), "destination": as_text(destination)}
        self.key = digest(self._names)
        self._latest: dict[str, Row] = {}
        self._remote: dict[str, Row] = {}
        self._holders: dict[str, str] = {}

    def load(self) -> None:
        for unit in self._store.units("transfers"):
            if unit.endswith(self.key):
                self._remember(parquet.read(self._store.path("transfers", unit)).to_pylist())

    def version(self, name: str) -> Version:
        """The file as it is now. One that was dealt with, and not touched since, is not read."""
        known, remote = self._latest.get(as_text(name)), self._remote.get(as_text(name))
        with (self._outbox / name).open("rb") as file:
            found = os.fstat(file.fileno())
            marks = found.st_size, found.st_mtime_ns
            # A time stamp can be copied, so a change after the ledger's row is read anew.
            is_old = known and found.st_ctime < known["time"].replace(tzinfo=UTC).timestamp()
            if known and is_old and (known["size_bytes"], known["modified_ns"]) == marks:
                return Version(name, *marks, known["sha256"], False)
            total, left = hashlib.sha256(), remote["size_bytes"] if remote else 0
            while left and (block := file.read(min(left, 1 << 20))):
                total.update(block)
                left -= len(block)
            grew = remote is not None and total.hexdigest() == remote["sha256"]
            while block := file.read(1 << 20):
                total.update(block)
        return Version(name, *marks, total.hexdigest(), grew)

    def knows(self, version: Version) -> bool:
        return bool(self._latest.get(as_text(version.name), {}).get("sha256") == version.sha256)

    def holder(self, version: Version) -> str | None:
        """The name under which the destination got this content. An empty file says all by its
        name."""
        for name in (
            version.name,
            self._holders.get(version.sha256) if version.size_bytes else None,
        ):
            if name and self._remote.get(as_text(name), {}).get("sha256") == version.sha256:
                return name
        return None

    def add(self, entries: list[Entry]) -> None:
        """Each entry is a file, or only its name, and the columns that say what happened to it."""
        if not entries:
            return
        now = datetime.now(UTC).replace(tzinfo=None)
        rows = []
        for file, columns in entries:
            name = as_text(file if isinstance(file, str) else file.name)
            row = (
                self._names | {"time": now, "path": name, "folder": os.path.dirname(name)} | columns
            )
            rows.append(row if isinstance(file, str) else vars(file) | row)
        path = self._store.path("transfers", f"{now:%Y-%m-%d}_{self.key}")
        earlier = parquet.read(path).to_pylist() if path.exists() else []
        parquet.write_import(path, parquet.conform(TRANSFERS, earlier + rows))
        self._remember(rows)

    def _remember(self, rows: list[Row]) -> None:
        for row in rows:
            if row["status"] in ("delivered", "duplicate"):
                self._latest[row["path"]] = row
            if row["status"] == "delivered":
                self._remote[row["path"]], self._holders[row["sha256"]] = row, row["path"]
            elif row["status"] == "deleted":
                self._latest.pop(row["path"], None)
            elif row["status"] == "missing":
                self._latest.pop(row["path"], None)
                self._remote.pop(row["same_as"], None)
