"""Units of work: find those that are due, and have them done."""

from __future__ import annotations

import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.table import Table
from sastrugi.compute import workspace
from sastrugi.engine.pools import ClusterPool, LocalPool
from sastrugi.engine.sections import ClusterSettings
from sastrugi.engine.study import Study
from sastrugi.errors import DamagedFileError, SastrugiError, UsageError

Results = Mapping[str, parquet.Rows]
_ANNOUNCED_BYTES = 200e6


@dataclass(frozen=True)
class Unit:
    """`function(*arguments)` gives the rows of one file, named `name`, in each of its tables."""

    name: str
    fingerprint: str
    function: Callable[..., Results]
    arguments: tuple[Any, ...]
    # About how much disk its files take.
    size_bytes: int = 0
    # Whether it uses the large arrays that the unit before it left in `compute.workspace`.
    keeps_workspace: bool = False


@dataclass
class Runner:
    """Brings units up to date. The same files result from any number of workers."""

    study: Study
    workers: int | None = None
    quiet: bool = False
    computed: int = 0
    fingerprints: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise UsageError(f"workers must be 1 or more, not {self.workers}.")
        self.console = Console(stderr=True, quiet=self.quiet, highlight=False, markup=False)
        address = self.study.settings[ClusterSettings].scheduler
        self._pool = (
            ClusterPool(address, self.study.folder, self.say)
            if address
            else LocalPool(self.workers)
        )

    def say(self, message: str) -> None:
        self.console.print(message, soft_wrap=True)

    def update(
        self, tables: Sequence[str], units: Sequence[Unit], reuses_old: bool = False
    ) -> None:
        """Make the files of `tables` exactly those of `units`, computing only what is due.

        Files that are out of date go first, so that a query never sees old and new rows mixed;
        with `reuses_old` they stay for their units to read.
        """
        label = str(self.study.tables[tables[0]].step)
        due = [unit for unit in units if not self._is_done(tables, unit)]
        self._check_disk(label, tables[0], due)
        planned, pending = (
            {unit.name for unit in units},
            {unit.name: unit.fingerprint for unit in due},
        )
        for table in tables:
            for name in self.study.units(table):
                path = self.study.path(table, name)
                # Asked again just before deleting: another run may have written it meanwhile.
                is_stale = name in pending and not reuses_old and not _has(path, pending[name])
                if is_stale or name not in planned:
                    path.unlink(missing_ok=True)
        self.fingerprints += [unit.fingerprint for unit in units]
        if not due:
            return
        jobs = [
            (unit, {self.study.path(t, unit.name): self.study.tables[t] for t in tables})
            for unit in due
        ]
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        shown = self.console.is_terminal
        with Progress(*columns, console=self.console, transient=True, disable=not shown) as bar:
            task = bar.add_task(label, total=len(jobs))
            reported = time.monotonic()
            for done, _ in enumerate(self._pool.run(_perform, jobs), 1):
                self.computed += 1
                bar.advance(task)
                if not shown and time.monotonic() - reported > 30:
                    self.say(f"{label}: {done} of {len(jobs)} units")
                    reported = time.monotonic()

    def close(self) -> None:
        workspace.release()
        self._pool.close()

    def _is_done(self, tables: Sequence[str], unit: Unit) -> bool:
        try:
            paths = (self.study.path(table, unit.name) for table in tables)
            return all(parquet.fingerprint_of(path) == unit.fingerprint for path in paths)
        except FileNotFoundError:
            return False
        except DamagedFileError as error:
            self.say(f"{error.args[0]} is damaged; rebuilding it")
            Path(error.args[0]).unlink(missing_ok=True)
            return False

    def _check_disk(self, label: str, table: str, due: Sequence[Unit]) -> None:
        needed = sum(unit.size_bytes for unit in due)
        if needed < _ANNOUNCED_BYTES:
            return
        replaced = (self.study.path(table, unit.name) for unit in due)
        free = shutil.disk_usage(self.study.folder).free
        free += sum(path.stat().st_size for path in replaced if path.exists())
        sizes = f"about {needed / 1e9:.1f} GB of disk, and {free / 1e9:.1f} GB is free"
        if needed > free:
            raise SastrugiError(
                f"{label} needs {sizes}.\nFree some space (`sastrugi gc` drops the results of "
                "old settings), raise correlate.substack_days, or select fewer pairs."
            )
        self.say(f"{label}: needs {sizes}")


def _has(path: Path, fingerprint: str) -> bool:
    try:
        return parquet.fingerprint_of(path) == fingerprint
    except (FileNotFoundError, DamagedFileError):
        return False


def _perform(unit: Unit, files: Mapping[Path, Table]) -> None:
    if all(_has(path, unit.fingerprint) for path in files):
        return  # another run was quicker
    if not unit.keeps_workspace:
        workspace.release()
    results = unit.function(*unit.arguments)
    for path, table in files.items():
        parquet.write(path, parquet.conform(table, results[table.name]), unit.fingerprint)
