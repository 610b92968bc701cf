"""List the files that the data settings name."""

from __future__ import annotations

import glob
import hashlib
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from sastrugi.errors import UsageError

EMPTY_FOLDER = "an empty folder"
_OWN_NAMES = ("tables", "figures", "releases", "sastrugi.toml", "report.html")


class Patterns(NamedTuple):
    """The files, folders and globs of ``data.waveforms`` and ``data.metadata``."""

    waveforms: tuple[str, ...]
    metadata: tuple[str, ...]


class Entry(NamedTuple):
    path: str
    size_bytes: int
    modified_ns: int
    mode: int
    problem: str | None
    records_wanted: bool


def locate(folder: Path, path: str) -> Path:
    """A path from the settings or the tables as one that can be opened."""
    return folder / os.path.expanduser(path)


def file_digest(folder: Path, setting: str, path: str) -> str:
    """A hash of the file that a setting names, so that editing it makes its step due."""
    try:
        return hashlib.sha256(locate(folder, path).read_bytes()).hexdigest()
    except OSError as error:
        raise UsageError(
            f"{locate(folder, path)} in {setting} cannot be read: {error.strerror}.\n"
            "Correct the path."
        ) from None


def expand(paths: Iterable[Path]) -> Iterator[Path]:
    """The files named, and those within the folders named."""
    for path in paths:
        if path.is_dir():
            found = sorted(p for p in path.rglob("[!.]*") if p.is_file())
            if not found:
                raise UsageError(f"{path} holds no files.")
            yield from found
        elif path.is_file():
            yield path
        else:
            raise UsageError(f"{path} does not exist.")


def list_archive(folder: Path, patterns: Patterns) -> dict[str, list[Entry]]:
    """The files under each entry of ``data.waveforms`` and ``data.metadata``, each file once."""
    own = {os.path.join(os.path.realpath(folder), name) for name in _OWN_NAMES}
    seen: set[str] = set()
    listed: dict[str, list[Entry]] = {}
    for key, wanted in (("waveforms", True), ("metadata", False)):
        for pattern in getattr(patterns, key):
            entries = listed.setdefault(pattern, [])
            for root in _expand(folder, key, pattern):
                for entry in _walk(str(locate(folder, root)), root, wanted, own, set()):
                    if entry.path not in seen:
                        seen.add(entry.path)
                        entries.append(entry)
    return listed


def check_paths(folder: Path, patterns: Patterns) -> None:
    for key in ("waveforms", "metadata"):
        for pattern in getattr(patterns, key):
            _expand(folder, key, pattern)


def _expand(folder: Path, key: str, pattern: str) -> list[str]:
    if locate(folder, pattern).exists():
        return [os.path.normpath(pattern)]
    matches = glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True)
    if not matches:
        cause = "matches no file" if {"*", "?"} & set(pattern) else "does not exist"
        raise UsageError(
            f"{locate(folder, pattern)} in data.{key} {cause}.\n"
            "Correct the path, or mount the disk that holds it."
        )
    return sorted(os.path.normpath(match) for match in matches)


def _walk(real: str, shown: str, wanted: bool, own: set[str], visited: set[str]) -> Iterator[Entry]:
    def unusable(problem: str) -> Entry:
        return Entry(os.fsencode(shown).decode(errors="replace"), 0, 0, 0, problem, wanted)

    try:
        shown.encode()
        found = os.stat(real)
        if stat.S_ISREG(found.st_mode):
            yield Entry(shown, found.st_size, found.st_mtime_ns, found.st_mode, None, wanted)
        elif not stat.S_ISDIR(found.st_mode):
            yield unusable("not a regular file")
        elif (real := os.path.realpath(real)) in visited:
            yield unusable("a link to a folder that is already indexed")
        else:
            visited.add(real)
            prefix = "" if shown == "." else shown.rstrip(os.sep) + os.sep
            names = sorted(os.listdir(real))
            if not names and visited != {real}:
                yield Entry(shown, 0, 0, 0, EMPTY_FOLDER, wanted)
            for name in names:
                # Hidden names are other programs' unfinished transfers and bookkeeping.
                if name[0] != "." and (child := f"{real}{os.sep}{name}") not in own:
                    yield from _walk(child, prefix + name, wanted, own, visited)
    except UnicodeEncodeError:
        yield unusable("the name is not UTF-8; rename it")
    except OSError as error:
        dangling = isinstance(error, FileNotFoundError) and os.path.islink(real)
        yield unusable("a link to nothing" if dangling else f"cannot be read: {error.strerror}")
