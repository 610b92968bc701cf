"""Units of work: find those that are due, and run them on this machine's cores."""

from __future__ import annotations

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from sastrugi.catalog import parquet
from sastrugi.catalog.store import Store
from sastrugi.compute import workspace
from sastrugi.errors import DamagedFileError, SastrugiError, UsageError

Results = Mapping[str, parquet.Rows]
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ANNOUNCED_BYTES = 200e6


@dataclass(frozen=True)
class Unit:
    """`function(*arguments)` gives the rows of one file, named `name`, in each of its tables."""

    name: str
    fingerprint: str
    function: Callable[..., Results]
    arguments: tuple[Any, ...]
    size_bytes: int = 0


@dataclass
class Runner:
    """Brings units up to date. The same files result from any number of workers."""

    store: Store
    workers: int | None = None
    quiet: bool = False
    computed: int = 0
    fingerprints: list[str] = field(default_factory=list)
    _pool: Any = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise UsageError(f"workers must be 1 or more, not {self.workers}.")
        self.console = Console(stderr=True, quiet=self.quiet, highlight=False, markup=False)

    def say(self, message: str) -> None:
        self.console.print(message, soft_wrap=True)

    def update(
        self, label: str, tables: Sequence[str], units: Sequence[Unit], reuses_old: bool = False
    ) -> None:
        """Make the files of `tables` exactly those of `units`, computing only what is due.

        Files that are out of date go first, so that a query never sees old and new rows mixed;
        with `reuses_old` they stay for their units to read.
        """
        due = [unit for unit in units if not self._is_done(tables, unit)]
        self._check_disk(label, tables[0], due)
        kept = {unit.name for unit in units} - {unit.name for unit in due if not reuses_old}
        for table in tables:
            for name in set(self.store.units(table)) - kept:
                self.store.path(table, name).unlink(missing_ok=True)
        self.fingerprints += [unit.fingerprint for unit in units]
        if not due:
            return
        jobs = [(unit, {t: self.store.path(t, unit.name) for t in tables}) for unit in due]
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        shown = self.console.is_terminal
        with Progress(*columns, console=self.console, transient=True, disable=not shown) as bar:
            task = bar.add_task(label, total=len(jobs))
            reported = time.monotonic()
            for done, _ in enumerate(self._execute(jobs), 1):
                self.computed += 1
                bar.advance(task)
                if not shown and time.monotonic() - reported > 30:
                    self.say(f"{label}: {done} of {len(jobs)} units")
                    reported = time.monotonic()

    def close(self) -> None:
        workspace.release()
        if self._pool is not None:
            self._pool.shutdown(wait=True, kill_workers=True)
            self._pool = None

    def _is_done(self, tables: Sequence[str], unit: Unit) -> bool:
        try:
            paths = (self.store.path(table, unit.name) for table in tables)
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
        replaced = (self.store.path(table, unit.name) for unit in due)
        free = shutil.disk_usage(self.store.folder).free
        free += sum(path.stat().st_size for path in replaced if path.exists())
        sizes = f"about {needed / 1e9:.1f} GB of disk, and {free / 1e9:.1f} GB is free"
        if needed > free:
            raise SastrugiError(
                f"{label} needs {sizes}.\nFree some space (`sastrugi gc` drops the results of "
                "old settings), raise correlate.substack_days, or select fewer pairs."
            )
        self.say(f"{label}: needs {sizes}")

    def _execute(self, jobs: Sequence[tuple[Unit, dict[str, Path]]]) -> Iterator[None]:
        import loky

        workers = self.workers or loky.cpu_count()
        if workers == 1 or len(jobs) == 1:
            from threadpoolctl import threadpool_limits

            with threadpool_limits(workers):
                for job in jobs:
                    _perform(*job)
                    yield
            return
        if self._pool is None:
            # loky starts fresh interpreters, and never runs the user's script again in them.
            _start_quiet_tracker()
            self._pool = loky.ProcessPoolExecutor(
                workers,
                initializer=_die_with,
                initargs=(os.getpid(),),
                env=dict.fromkeys(_THREAD_VARIABLES, "1"),
            )
        waiting = iter(jobs)
        running: set[Future[None]] = set()
        try:
            while True:
                more = islice(waiting, 2 * workers - len(running))
                running |= {self._pool.submit(_perform, *job) for job in more}
                if not running:
                    return
                finished, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in finished)
        except BrokenProcessPool as error:
            raise SastrugiError(
                "a worker process died, perhaps for lack of memory.\nFinished work is kept: "
                "run the command again, with fewer --workers if it happens again."
            ) from error


def _perform(unit: Unit, paths: Mapping[str, Path]) -> None:
    if "correlations" not in paths:
        workspace.release()
    results = unit.function(*unit.arguments)
    for table, path in paths.items():
        parquet.write(path, parquet.conform(table, results[table]), unit.fingerprint)


def _start_quiet_tracker() -> None:
    """loky's clean-up process warns of semaphores that it frees, which is no news to a user."""
    from loky.backend import resource_tracker

    sys.warnoptions.append("ignore:resource_tracker")
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()


def _die_with(parent: int) -> None:
    """End this worker if the run that started it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
