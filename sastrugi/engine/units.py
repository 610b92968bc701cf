"""Units of work: find those that are due, and have them done."""

from __future__ import annotations

import shutil
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.snapshots import FileState, Snapshot, file_states
from sastrugi.catalog.store.table import Table
from sastrugi.compute import workspace
from sastrugi.engine.guard import Guard, Overtaken
from sastrugi.engine.marks import Ledger
from sastrugi.engine.pools import ClusterPool, LocalPool
from sastrugi.engine.sections import ClusterSettings
from sastrugi.engine.study import Study
from sastrugi.errors import DamagedFileError, SastrugiError, UsageError

# By table. Rows that are too many to hold come in batches, from inputs that were read beforehand.
Results = Mapping[str, parquet.Rows | Iterator[pa.RecordBatch]]
# Less disk than this is not worth a message, or a look at the free space.
_ANNOUNCED_BYTES = 200e6
# Where there is no terminal for a progress bar, a line is printed this often.
_REPORT_EVERY_S = 30


@dataclass(frozen=True, slots=True)
class Unit:
    """`function(*arguments)` gives the rows of one file, named `name`, in each of its tables."""

    name: str
    fingerprint: str
    function: Callable[..., Results]
    # Or a function that makes them when its turn comes, if those of all units would be large.
    arguments: tuple[Any, ...] | Callable[[], tuple[Any, ...]]
    # About how much disk its files take.
    size_bytes: int = 0
    # Whether it uses the large arrays that the unit before it left in `compute.workspace`.
    keeps_workspace: bool = False
    # Whether it reads the files of other units of its update, and so starts after those.
    is_late: bool = False


@dataclass
class Tally:
    """What the updates of one step came to: the units computed, the fingerprints of all units
    planned, and the state in which each table and each of its files was left."""

    computed: int = 0
    fingerprints: list[str] = field(default_factory=list)
    snapshots: dict[str, Snapshot] = field(default_factory=dict)
    ledger: dict[tuple[str, str], tuple[int, int, str]] = field(default_factory=dict)


class Runner:
    """Brings units up to date. The same files result from any number of workers."""

    def __init__(self, study: Study, workers: int | None = None, quiet: bool = False) -> None:
        from rich.console import Console  # on use, since `status` loads this module too

        if workers is not None and workers < 1:
            raise UsageError(f"workers must be 1 or more, not {workers}.")
        self.study = study
        self.guard = Guard()
        self.tally = Tally()
        # The fingerprints of the step's files when it last finished.
        self.ledger: Ledger = {}
        # What the step's ``inputs`` returned.
        self.inputs: Any = ""
        self._console = Console(stderr=True, quiet=quiet, highlight=False, markup=False)
        address = study.settings[ClusterSettings].scheduler
        self.is_local = not address
        self._pool = ClusterPool(address, study.folder, self.say) if address else LocalPool(workers)

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    def update(
        self,
        tables: Sequence[str],
        units: Sequence[Unit],
        reuses_old: bool = False,
        *,
        is_bookkeeping: bool = False,
        dropped: Collection[tuple[str, str]] = (),
        check: Callable[[Sequence[Unit]], None] | None = None,
    ) -> None:
        """Make the files of `tables` exactly those of `units`, computing only what is due.

        Files that are out of date go first, so that a query never sees old and new rows mixed;
        with `reuses_old` they stay for their units to read. Units of plans and indices are
        `is_bookkeeping`, and do not count as computed. The files that are `dropped`, by table and
        unit, may be absent. `check` sees the units that are due before anything is changed.
        """
        step = str(self.study.tables[tables[0]].step)
        planned = {unit.name: unit.fingerprint for unit in units}
        before = {table: file_states(self.study.directory(table)) for table in tables}
        due = [unit for unit in units if not self._is_done(unit, before, dropped)]
        self._check_disk(step, tables[0], due)
        if check and due:
            check(due)
        self.guard.check()
        due_names = {unit.name for unit in due}
        for table in tables:
            self._remove_outdated(table, planned, () if reuses_old else due_names)
        for is_late in (False, True):
            if turn := [unit for unit in due if unit.is_late == is_late]:
                self._compute(step, tables, turn, is_bookkeeping)
        for table in tables:
            known = {name: state for name, state in before[table].items() if name not in due_names}
            self._settle(table, planned, known, dropped)
        self.tally.fingerprints += [unit.fingerprint for unit in units]

    def accept(self, table: str) -> None:
        """Guard a table of the step as it is, since no unit of work writes it."""
        self._guard(table, Snapshot.take(self.study.directory(table)))

    def close(self) -> None:
        workspace.release()
        self._pool.close()

    def _is_done(
        self,
        unit: Unit,
        states: Mapping[str, Mapping[str, FileState]],
        dropped: Collection[tuple[str, str]],
    ) -> bool:
        try:
            return all(
                self._fingerprint(table, unit.name, files[unit.name]) == unit.fingerprint
                if unit.name in files
                else (table, unit.name) in dropped
                for table, files in states.items()
            )
        except FileNotFoundError:
            return False
        except DamagedFileError as error:
            self.say(f"{error.args[0]} is damaged; rebuilding it")
            Path(error.args[0]).unlink(missing_ok=True)
            return False

    def _fingerprint(self, table: str, name: str, state: FileState) -> str:
        """From the ledger if the file is as it was then, or else from its footer."""
        entry = self.ledger.get((table, name))
        if entry is not None and entry[:2] == state:
            return entry[2]
        return parquet.fingerprint_of(self.study.path(table, name))

    def _remove_outdated(
        self, table: str, planned: Mapping[str, str], due: Collection[str]
    ) -> None:
        for name in self.study.units(table):
            # Asked again just before deleting: another run may have written it meanwhile.
            if name not in planned or (name in due and not self._has(table, name, planned[name])):
                self.study.path(table, name).unlink(missing_ok=True)

    def _has(self, table: str, name: str, fingerprint: str) -> bool:
        return parquet.has_fingerprint(self.study.path(table, name), fingerprint)

    def _compute(
        self, step: str, tables: Sequence[str], units: Sequence[Unit], is_bookkeeping: bool
    ) -> None:
        from rich.progress import MofNCompleteColumn, Progress

        jobs = _Jobs(self.study, tables, units, self.guard)
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        has_bar = self._console.is_terminal
        with Progress(*columns, console=self._console, transient=True, disable=not has_bar) as bar:
            task = bar.add_task(step, total=len(jobs))
            reported = time.monotonic()
            for done, _ in enumerate(self._pool.run(_perform, jobs), 1):
                self.tally.computed += not is_bookkeeping
                bar.advance(task)
                if not has_bar and time.monotonic() - reported > _REPORT_EVERY_S:
                    self.say(f"{step}: {done} of {len(jobs)} units")
                    reported = time.monotonic()

    def _settle(
        self,
        table: str,
        planned: Mapping[str, str],
        known: Mapping[str, FileState],
        dropped: Collection[tuple[str, str]],
    ) -> None:
        """Check that the table's files are those planned, and guard them from here on. A file
        that is still in its `known` state has been checked already."""
        snapshot = Snapshot.take(self.study.directory(table))
        if any((table, name) not in dropped for name in planned.keys() - snapshot.files.keys()):
            raise Overtaken
        for name, state in snapshot.files.items():
            if name not in planned or not (
                known.get(name) == state or self._has(table, name, planned[name])
            ):
                raise Overtaken
            self.tally.ledger[table, name] = (*state, planned[name])
        self._guard(table, snapshot)

    def _guard(self, table: str, snapshot: Snapshot) -> None:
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


@dataclass(frozen=True)
class _Jobs(Sequence[Any]):
    """The arguments of `_perform` for each unit, made only when a pool asks for them."""

    study: Study
    tables: Sequence[str]
    units: Sequence[Unit]
    guard: Guard

    def __len__(self) -> int:
        return len(self.units)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, number: Any) -> Any:
        unit: Unit = self.units[number]
        if callable(unit.arguments):
            unit = replace(unit, arguments=unit.arguments())
        files = {self.study.path(name, unit.name): self.study.tables[name] for name in self.tables}
        return unit, files, self.guard


def _perform(unit: Unit, files: Mapping[Path, Table], guard: Guard) -> None:
    if all(parquet.has_fingerprint(path, unit.fingerprint) for path in files):
        return  # another run was quicker
    if not unit.keeps_workspace:
        workspace.release()
    assert not callable(unit.arguments)
    results = unit.function(*unit.arguments)
    guard.check()
    for path, table in files.items():
        given = results[table.name]
        if isinstance(given, Iterator):
            rows = parquet.conform_stream(table, given)
        else:
            rows = parquet.conform(table, given)
        try:
            parquet.write(path, rows, unit.fingerprint, keep_equal=True, definition=table)
        except FileNotFoundError:  # `gc` removed the folder
            raise Overtaken from None
