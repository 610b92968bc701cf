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
# What a project writes into its folder is no raw data, even if the archive is that same folder.
_PROJECT_NAMES = ("tables", "figures", "releases", "sastrugi.toml", "report.html")


class Patterns(NamedTuple):
    """The files, folders and globs of ``data.waveforms`` and ``data.metadata``."""

    waveforms: tuple[str, ...]
    metadata: tuple[str, ...]


class Entry(NamedTuple):
    """A file as the folder lists it, or with a `problem` something that cannot be indexed.

    `records_wanted` is true under ``data.waveforms``, and false under ``data.metadata``.
    """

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
            files = sorted(child for child in path.rglob("[!.]*") if child.is_file())
            if not files:
                raise UsageError(f"{path} holds no files.")
            yield from files
        elif path.is_file():
            yield path
        else:
            raise UsageError(f"{path} does not exist.")


def list_archive(folder: Path, patterns: Patterns) -> Iterator[Entry]:
    """The files under ``data.waveforms`` and then ``data.metadata``. A file comes once for each
    pattern that names it."""
    excluded = {os.path.join(os.path.realpath(folder), name) for name in _PROJECT_NAMES}
    for key, records_wanted in (("waveforms", True), ("metadata", False)):
        for pattern in getattr(patterns, key):
            for root in _matches(folder, key, pattern):
                yield from _walk(str(locate(folder, root)), root, records_wanted, excluded, set())


def check_paths(folder: Path, patterns: Patterns) -> None:
    """Raise `UsageError` for the first pattern that matches nothing."""
    for key in ("waveforms", "metadata"):
        for pattern in getattr(patterns, key):
            _matches(folder, key, pattern)


def _matches(folder: Path, key: str, pattern: str) -> list[str]:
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


def _walk(
    real_path: str, shown_path: str, records_wanted: bool, excluded: set[str], visited: set[str]
) -> Iterator[Entry]:
    """The entries at and below `real_path`, named from `shown_path` as the settings spell it.

    `visited` collects the folders on the way, so that links cannot lead in a circle.
    """

    def unusable(problem: str) -> Entry:
        printable = os.fsencode(shown_path).decode(errors="replace")
        return Entry(printable, 0, 0, 0, problem, records_wanted)

    try:
        shown_path.encode()  # raises for a name that a table could not hold
        info = os.stat(real_path)
        mode = info.st_mode
        if stat.S_ISREG(mode):
            yield Entry(shown_path, info.st_size, info.st_mtime_ns, mode, None, records_wanted)
        elif not stat.S_ISDIR(mode):
            yield unusable("not a regular file")
        elif (real_path := _resolved(real_path, visited)) in visited:
            yield unusable("a link to a folder that is already indexed")
        else:
            yield from _walk_folder(real_path, shown_path, records_wanted, excluded, visited)
    except UnicodeEncodeError:
        yield unusable("the name is not UTF-8; rename it")
    except OSError as error:
        dangling = isinstance(error, FileNotFoundError) and os.path.islink(real_path)
        yield unusable("a link to nothing" if dangling else f"cannot be read: {error.strerror}")


def _resolved(folder: str, visited: set[str]) -> str:
    """Without links. Below the first folder that was `visited`, only the last name can be one."""
    return folder if visited and not os.path.islink(folder) else os.path.realpath(folder)


def _walk_folder(
    real_path: str, shown_path: str, records_wanted: bool, excluded: set[str], visited: set[str]
) -> Iterator[Entry]:
    is_root = not visited
    visited.add(real_path)
    prefix = "" if shown_path == "." else shown_path.rstrip(os.sep) + os.sep
    names = sorted(os.listdir(real_path))
    if not names and not is_root:
        yield Entry(shown_path, 0, 0, 0, EMPTY_FOLDER, records_wanted)
    for name in names:
        child = f"{real_path}{os.sep}{name}"
        # Hidden names are other programs' unfinished transfers and bookkeeping.
        if name.startswith(".") or child in excluded:
            continue
        # Nearly all names are of plain files, which are worth this short cut.
        try:
            info = os.stat(child)
        except OSError:
            info = None
        if info and stat.S_ISREG(mode := info.st_mode) and name.isascii():
            yield Entry(prefix + name, info.st_size, info.st_mtime_ns, mode, None, records_wanted)
        else:
            yield from _walk(child, prefix + name, records_wanted, excluded, visited)
