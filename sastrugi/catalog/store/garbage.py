"""Delete the results of recipes that are no longer wanted, and what killed runs left."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from sastrugi.catalog.store.layout import SPILL_ENDING, Store
from sastrugi.catalog.store.snapshots import units_in

# A temporary file this old belongs to no running writer.
_ABANDONED_S = 3600


def collect(store: Store, wanted: Collection[str], described: Collection[str]) -> int:
    """Keep the results of the `wanted` recipes, the rows in `recipes` of those `described`, and
    all imports. Returns the bytes freed."""
    files: list[Path] = []
    folders: list[Path] = []
    for name, table in store.tables.items():
        root = store.folder / "tables" / name
        if table.step:
            others = root.glob("recipe=*")
            folders += [path for path in others if path.name.removeprefix("recipe=") not in wanted]
        files += _abandoned(store.directory(name), ".tmp")
    folders += _abandoned(store.folder / "tables", SPILL_ENDING)
    for name, kept in (("completed", wanted), ("warnings", wanted), ("recipes", described)):
        units = units_in(store.directory(name))
        files += [store.path(name, unit) for unit in units if unit not in kept]
    return sum(map(_remove_folder, folders)) + sum(map(remove_file, files))


def _abandoned(directory: Path, ending: str) -> Iterator[Path]:
    for path in directory.glob(f".*{ending}"):
        with suppress(FileNotFoundError):  # its writer has finished
            if path.stat().st_mtime < time.time() - _ABANDONED_S:
                yield path


def _remove_folder(folder: Path) -> int:
    freed = sum(map(remove_file, list(folder.glob("*"))))
    with suppress(OSError):  # a run has written into it again
        folder.rmdir()
    return freed


def remove_file(path: Path) -> int:
    """Returns the bytes freed."""
    try:
        size_bytes = path.stat().st_size
        path.unlink()
    except FileNotFoundError:  # a run has renamed or removed it
        return 0
    return size_bytes
