"""Run the steps in order, and tell which of them are due."""

from __future__ import annotations

import time
from dataclasses import dataclass
from pathlib import Path

import duckdb

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.tables import COMPLETED
from sastrugi.engine.study import Study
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
    study: Study, until: str, workers: int | None, quiet: bool, verify: bool = False
) -> dict[str, int]:
    """Bring `until` and the steps before it up to date. Returns the units computed by step."""
    if until not in study.registry.steps:
        raise UsageError(
            f"there is no step {until!r}. The steps are {', '.join(study.registry.steps)}."
        )
    runner = Runner(study, workers, quiet)
    steps = study.lineage(until)
    computed = dict.fromkeys(steps, 0)
    removed: set[Path] = set()
    try:
        if verify:
            _remove_damaged(runner, _files(study, steps))
        while True:
            try:
                results: dict[str, str] = {}
                for step in steps:
                    upstream = "".join(results[own] for own in study.needs(step))
                    results[step] = _run_step(runner, step, upstream)
                    computed[step] += runner.computed
                return computed
            except (DamagedFileError, duckdb.Error):
                runner.close()
                damaged = _remove_damaged(runner, _files(study, steps))
                if damaged <= removed:
                    raise
                removed |= damaged
    finally:
        runner.close()


def status(study: Study) -> list[State]:
    """A further analysis is listed once it has been asked for."""
    chain = (step.name for step in study.registry.chain)
    steps = study.lineage(*chain, *filter(study.has_run, study.registry.steps))
    if study.is_release:
        return [
            State(own, "frozen", study.recipes[own].recipe, "part of a release") for own in steps
        ]
    states = []
    results: dict[str, str | None] = {}
    for step in steps:
        before = [results[own] for own in study.needs(step)]
        upstream = None if None in before else "".join(map(str, before))
        try:
            unchecked = step == "scan" and study.count("files") > _FILES_CHECKED_BY_STATUS
            inputs = None if unchecked else digest(upstream, inputs_of(study, step))
            upstream = None if upstream is None else _completed(study, step, inputs)
            if upstream is not None:
                state, detail = "done", study.registry.steps[step].plan.outcome(study)
                detail += (
                    "; as of the last scan, since looking for changes takes a while" * unchecked
                )
            else:
                files = sum(len(study.units(table)) for table in study.tables_of(step))
                state, detail = (
                    "due",
                    f"{counted(files, 'file')} to check" if files else "not run yet",
                )
        except SastrugiError as error:
            state, detail, upstream = "failed", str(error), None
        results[step] = upstream
        states.append(State(step, state, study.recipes[step].recipe, detail))
    return states


def outdated(study: Study) -> list[str]:
    """The steps whose tables no longer follow from the data."""
    stale = (
        state.step
        for state in status(study)
        if state.state == "due" or (state.state, state.step) == ("failed", "scan")
    )
    return list(filter(study.has_run, stale))


def inputs_of(study: Study, step: str) -> str:
    plan = study.registry.steps[step].plan
    return str(plan.inputs(study)) if hasattr(plan, "inputs") else ""


def _run_step(runner: Runner, step: str, upstream: str) -> str:
    """Returns a hash of the step's results, for the step after it."""
    study, module = runner.study, runner.study.registry.steps[step].plan
    started = time.monotonic()
    runner.computed, runner.fingerprints = 0, []
    inputs = digest(upstream, inputs_of(study, step))
    outputs = _completed(study, step, inputs)
    study.record_recipe(step)
    if outputs is None:
        path = study.path("completed", study.recipes[step].recipe)
        if path.exists():
            # A footer can be whole above a spoilt page, so what was touched since is read in full.
            finished = path.stat().st_mtime_ns
            _remove_damaged(runner, _files(study, (step,)), newer_than_ns=finished)
        module.run(runner)
        outputs = digest(runner.fingerprints)
        mark_completed(study, step, inputs, outputs)
    took = f"{time.monotonic() - started:.1f} s" if runner.computed else "up to date"
    runner.say(f"{step}: {module.outcome(study)} ({took})")
    return outputs


def mark_completed(study: Study, step: str, inputs: str, outputs: str) -> None:
    row = {"inputs": inputs, "outputs": outputs, "listing": study.listing(step)}
    parquet.write(
        study.path("completed", study.recipes[step].recipe),
        parquet.conform(COMPLETED, [row]),
        inputs,
    )


def _completed(study: Study, step: str, inputs: str | None) -> str | None:
    """The hash of the step's results, if neither its inputs nor its files changed since."""
    try:
        [row] = parquet.read(study.path("completed", study.recipes[step].recipe)).to_pylist()
    except (FileNotFoundError, DamagedFileError):
        return None
    unchanged = inputs in (None, row["inputs"]) and row["listing"] == study.listing(step)
    return str(row["outputs"]) if unchanged else None


def _files(study: Study, steps: tuple[str, ...]) -> list[Path]:
    tables = (table for step in steps for table in study.tables_of(step))
    return [study.path(table, unit) for table in tables for unit in study.units(table)]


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
