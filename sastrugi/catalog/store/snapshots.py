"""What a table's folder held at one moment, and whether it still does."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sastrugi.catalog.store.hashing import digest

# File times advance in ticks of the kernel's clock, which has at least 100 a second.
_TICK_S = 0.01
_SECOND_NS = 10**9
_ENDING = ".parquet"


class FileState(NamedTuple):
    size_bytes: int
    modified_ns: int


@dataclass(frozen=True)
class Stamp:
    """A snapshot in brief, which can travel with each unit of work."""

    directory: Path
    modified_ns: int | None
    files_hash: str

    def still_holds(self, thorough: bool = False) -> bool:
        """Whether no file was added, removed or replaced since.

        Any of those changes the time of the folder, so one look at that is usually enough. But a
        file system may keep whole seconds, or cache the time: `thorough` looks at every file.
        """
        is_coarse = self.modified_ns is not None and self.modified_ns % _SECOND_NS == 0
        if not (thorough or is_coarse) and _modified_ns(self.directory) == self.modified_ns:
            return True
        return _hash(file_states(self.directory)) == self.files_hash


@dataclass(frozen=True)
class Snapshot:
    """`files` has the state of each unit's file."""

    stamp: Stamp
    files: Mapping[str, FileState]

    @classmethod
    def take(cls, directory: Path) -> Snapshot:
        modified_ns = _modified_ns(directory)
        if modified_ns is not None and abs(time.time() - modified_ns / _SECOND_NS) < _TICK_S:
            time.sleep(_TICK_S)  # or else a further change could get the same time
        files = file_states(directory)
        return cls(Stamp(directory, modified_ns, _hash(files)), files)


def units_in(directory: Path) -> list[str]:
    """The names of the finished files, without their ending."""
    try:
        names = os.listdir(directory)
    except FileNotFoundError:
        return []
    end = -len(_ENDING)
    return sorted([name[:end] for name in names if name[end:] == _ENDING and name[0] != "."])


def file_states(directory: Path) -> dict[str, FileState]:
    states, prefix = {}, f"{directory}{os.sep}"
    for unit in units_in(directory):
        try:
            status = os.stat(f"{prefix}{unit}{_ENDING}")
        except FileNotFoundError:  # another run has just removed it
            continue
        states[unit] = FileState(status.st_size, status.st_mtime_ns)
    return states


def listing_hash(tables: Mapping[str, Mapping[str, FileState]]) -> str:
    """One hash of the files of several tables, as `completed` stores it."""
    return digest(
        [
            f"{table} {unit} {state.size_bytes} {state.modified_ns}"
            for table, files in tables.items()
            for unit, state in files.items()
        ]
    )


def _hash(files: Mapping[str, FileState]) -> str:
    return listing_hash({"": files})


def _modified_ns(directory: Path) -> int | None:
    try:
        return directory.stat().st_mtime_ns
    except FileNotFoundError:
        return None
