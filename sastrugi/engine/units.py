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
from sastrugi.catalog.store.snapshots import FileState, Snapshot, file_states
from sastrugi.catalog.store.table import Table
from sastrugi.compute import workspace
from sastrugi.engine.guard import Guard, Overtaken
from sastrugi.engine.pools import ClusterPool, LocalPool
from sastrugi.engine.sections import ClusterSettings
from sastrugi.engine.study import Study
from sastrugi.errors import DamagedFileError, SastrugiError, UsageError

Results = Mapping[str, parquet.Rows]
# Less disk than this is not worth a message, or a look at the free space.
_ANNOUNCED_BYTES = 200e6
# Where there is no terminal for a progress bar, a line is printed this often.
_REPORT_EVERY_S = 30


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
    # Whether it reads the files of other units of its update, and so starts after those.
    is_late: bool = False


@dataclass
class Tally:
    """What the updates of one step came to: the units computed, the fingerprints of all units
    planned, and the state in which each table was left."""

    computed: int = 0
    fingerprints: list[str] = field(default_factory=list)
    snapshots: dict[str, Snapshot] = field(default_factory=dict)


class Runner:
    """Brings units up to date. The same files result from any number of workers."""

    def __init__(self, study: Study, workers: int | None = None, quiet: bool = False) -> None:
        if workers is not None and workers < 1:
            raise UsageError(f"workers must be 1 or more, not {workers}.")
        self.study = study
        self.guard = Guard()
        self.tally = Tally()
        self._console = Console(stderr=True, quiet=quiet, highlight=False, markup=False)
        address = study.settings[ClusterSettings].scheduler
        self._pool = ClusterPool(address, study.folder, self.say) if address else LocalPool(workers)

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    def update(
        self, tables: Sequence[str], units: Sequence[Unit], reuses_old: bool = False
    ) -> None:
        """Make the files of `tables` exactly those of `units`, computing only what is due.

        Files that are out of date go first, so that a query never sees old and new rows mixed;
        with `reuses_old` they stay for their units to read.
        """
        step = str(self.study.tables[tables[0]].step)
        planned = {unit.name: unit.fingerprint for unit in units}
        before = {table: file_states(self.study.directory(table)) for table in tables}
        due = [unit for unit in units if not self._is_done(tables, unit)]
        self._check_disk(step, tables[0], due)
        self.guard.check()
        for table in tables:
            self._remove_outdated(table, planned, [] if reuses_old else due)
        for is_late in (False, True):
            if turn := [unit for unit in due if unit.is_late == is_late]:
                self._compute(step, tables, turn)
        due_names = {unit.name for unit in due}
        for table in tables:
            known = {name: state for name, state in before[table].items() if name not in due_names}
            self._settle(table, planned, known)
        self.tally.fingerprints += [unit.fingerprint for unit in units]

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

    def _remove_outdated(self, table: str, planned: Mapping[str, str], due: Sequence[Unit]) -> None:
        for name in self.study.units(table):
            if name not in planned:
                self.study.path(table, name).unlink(missing_ok=True)
        for unit in due:
            # Asked again just before deleting: another run may have written it meanwhile.
            path = self.study.path(table, unit.name)
            if path.exists() and not parquet.has_fingerprint(path, unit.fingerprint):
                path.unlink(missing_ok=True)

    def _compute(self, step: str, tables: Sequence[str], units: Sequence[Unit]) -> None:
        jobs = []
        for unit in units:
            files = {self.study.path(name, unit.name): self.study.tables[name] for name in tables}
            jobs.append((unit, files, self.guard))
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        has_bar = self._console.is_terminal
        with Progress(*columns, console=self._console, transient=True, disable=not has_bar) as bar:
            task = bar.add_task(step, total=len(jobs))
            reported = time.monotonic()
            for done, _ in enumerate(self._pool.run(_perform, jobs), 1):
                self.tally.computed += 1
                bar.advance(task)
                if not has_bar and time.monotonic() - reported > _REPORT_EVERY_S:
                    self.say(f"{step}: {done} of {len(jobs)} units")
                    reported = time.monotonic()

    def _settle(
        self, table: str, planned: Mapping[str, str], known: Mapping[str, FileState]
    ) -> None:
        """Check that the table's files are those planned, and guard them from here on. A file
        that is still in its `known` state has been checked already."""
        snapshot = Snapshot.take(self.study.directory(table))
        unchecked = (name for name, state in snapshot.files.items() if known.get(name) != state)
        if snapshot.files.keys() != planned.keys() or not all(
            parquet.has_fingerprint(self.study.path(table, name), planned[name])
            for name in unchecked
        ):
            raise Overtaken
        self.tally.snapshots[table] = snapshot
        self.guard = self.guard.including([snapshot])

    def _check_disk(self, step: str, table: str, due: Sequence[Unit]) -> None:
        needed = sum(unit.size_bytes for unit in due)
        if needed < _ANNOUNCED_BYTES:
            return
        replaced = (self.study.path(table, unit.name) for unit in due)
        free = shutil.disk_usage(self.study.folder).free
        free += sum(path.stat().st_size for path in replaced if path.exists())
        sizes = f"about {needed / 1e9:.1f} GB of disk, and {free / 1e9:.1f} GB is free"
        if needed > free:
            raise SastrugiError(
                f"{step} needs {sizes}.\nFree some space (`sastrugi gc` drops the results of "
                "old settings), raise correlate.substack_days, or select fewer pairs."
            )
        self.say(f"{step}: needs {sizes}")


def _perform(unit: Unit, files: Mapping[Path, Table], guard: Guard) -> None:
    if all(parquet.has_fingerprint(path, unit.fingerprint) for path in files):
        return  # another run was quicker
    if not unit.keeps_workspace:
        workspace.release()
    results = unit.function(*unit.arguments)
    guard.check()
    for path, table in files.items():
        rows = parquet.conform(table, results[table.name])
        try:
            parquet.write(path, rows, unit.fingerprint, keep_equal=True)
        except FileNotFoundError:  # `gc` removed the folder
            raise Overtaken from None
