"""Run the steps in order, and tell which of them are due.

A step is a module with three functions:

``inputs(store)``
    A hash of what it reads besides the step before it: raw files, imports, a user's tables.
``run(runner)``
    Plans its units and hands them to the runner.
``outcome(store)``
    One line on what it holds. Raises `SastrugiError` if it had input and produced nothing.

Steps import kernels and ObsPy inside the functions that do the work, so that a run with
nothing to do stays quick.
"""

from __future__ import annotations

import time
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

import duckdb

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import tables_of
from sastrugi.engine.recipes import CHAIN, STEPS, digest, lineage, needs
from sastrugi.engine.units import Runner
from sastrugi.errors import DamagedFileError, SastrugiError, UsageError
from sastrugi.wording import counted

_FILES_CHECKED_BY_STATUS = 30_000


@dataclass(frozen=True)
class State:
    step: str
    state: str
    recipe: str
    detail: str


def run(
    store: Store, until: str, workers: int | None, quiet: bool, verify: bool = False
) -> dict[str, int]:
    """Bring `until` and the steps before it up to date. Returns the units computed by step."""
    if until not in STEPS:
        raise UsageError(f"there is no step {until!r}. The steps are {', '.join(STEPS)}.")
    runner = Runner(store, workers, quiet)
    steps = lineage(store.settings, until)
    computed = dict.fromkeys(steps, 0)
    removed: set[Path] = set()
    try:
        if verify:
            _remove_damaged(runner, _files(store, steps))
        while True:
            try:
                results: dict[str, str] = {}
                for step in steps:
                    upstream = "".join(results[own] for own in needs(store.settings, step))
                    results[step] = _run_step(runner, step, upstream)
                    computed[step] += runner.computed
                return computed
            except (DamagedFileError, duckdb.Error):
                runner.close()
                damaged = _remove_damaged(runner, _files(store, steps))
                if damaged <= removed:
                    raise
                removed |= damaged
    finally:
        runner.close()


def status(store: Store) -> list[State]:
    """A further analysis is listed once it has been asked for."""
    steps = lineage(store.settings, *CHAIN, *filter(store.has_run, STEPS))
    if store.is_release:
        return [
            State(own, "frozen", store.recipes[own].recipe, "part of a release") for own in steps
        ]
    states = []
    results: dict[str, str | None] = {}
    for step in steps:
        before = [results[own] for own in needs(store.settings, step)]
        upstream = None if None in before else "".join(map(str, before))
        try:
            unchecked = step == "scan" and store.count("files") > _FILES_CHECKED_BY_STATUS
            inputs = None if unchecked else digest(upstream, _module(step).inputs(store))
            upstream = None if upstream is None else _completed(store, step, inputs)
            if upstream is not None:
                state, detail = "done", _module(step).outcome(store)
                detail += (
                    "; as of the last scan, since looking for changes takes a while" * unchecked
                )
            else:
                files = sum(len(store.units(table)) for table in tables_of(step))
                state, detail = (
                    "due",
                    f"{counted(files, 'file')} to check" if files else "not run yet",
                )
        except SastrugiError as error:
            state, detail, upstream = "failed", str(error), None
        results[step] = upstream
        states.append(State(step, state, store.recipes[step].recipe, detail))
    return states


def outdated(store: Store) -> list[str]:
    """The steps whose tables no longer follow from the data."""
    stale = (
        state.step
        for state in status(store)
        if state.state == "due" or (state.state, state.step) == ("failed", "scan")
    )
    return list(filter(store.has_run, stale))


def _module(step: str) -> ModuleType:
    return import_module(f"sastrugi.{'steps' if step in CHAIN else 'analyses'}.{step}.plan")


def _run_step(runner: Runner, step: str, upstream: str) -> str:
    """Returns a hash of the step's results, for the step after it."""
    store, module = runner.store, _module(step)
    started = time.monotonic()
    runner.computed, runner.fingerprints = 0, []
    inputs = digest(upstream, module.inputs(store))
    outputs = _completed(store, step, inputs)
    store.record_recipe(step)
    if outputs is None:
        path = store.path("completed", store.recipes[step].recipe)
        if path.exists():
            # A footer can be whole above a spoilt page, so what was touched since is read in full.
            finished = path.stat().st_mtime_ns
            _remove_damaged(runner, _files(store, (step,)), newer_than_ns=finished)
        module.run(runner)
        outputs = digest(runner.fingerprints)
        mark_completed(store, step, inputs, outputs)
    took = f"{time.monotonic() - started:.1f} s" if runner.computed else "up to date"
    runner.say(f"{step}: {module.outcome(store)} ({took})")
    return outputs


def mark_completed(store: Store, step: str, inputs: str, outputs: str) -> None:
    row = {"inputs": inputs, "outputs": outputs, "listing": store.listing(step)}
    parquet.write(
        store.path("completed", store.recipes[step].recipe),
        parquet.conform("completed", [row]),
        inputs,
    )


def _completed(store: Store, step: str, inputs: str | None) -> str | None:
    """The hash of the step's results, if neither its inputs nor its files changed since."""
    try:
        [row] = parquet.read(store.path("completed", store.recipes[step].recipe)).to_pylist()
    except (FileNotFoundError, DamagedFileError):
        return None
    unchanged = inputs in (None, row["inputs"]) and row["listing"] == store.listing(step)
    return str(row["outputs"]) if unchanged else None


def _files(store: Store, steps: tuple[str, ...]) -> list[Path]:
    tables = (table for step in steps for table in tables_of(step))
    return [store.path(table, unit) for table in tables for unit in store.units(table)]


def _remove_damaged(runner: Runner, paths: list[Path], newer_than_ns: int = 0) -> set[Path]:
    """Delete the derived files that fail their checksums, so that they become due."""
    damaged = set()
    for path in paths:
        try:
            if path.stat().st_mtime_ns > newer_than_ns:
                parquet.read(path)
        except DamagedFileError:
            runner.say(f"{path} is damaged; rebuilding it")
            path.unlink(missing_ok=True)
            damaged.add(path)
        except FileNotFoundError:  # another run is replacing it
            continue
    return damaged
