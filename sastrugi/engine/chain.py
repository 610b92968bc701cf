"""Run the steps in order."""

from __future__ import annotations

import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import duckdb

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.snapshots import Snapshot, file_states, listing_hash
from sastrugi.engine import marks, step_warnings
from sastrugi.engine.compiling import Compiler
from sastrugi.engine.guard import Guard, Overtaken
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Tally
from sastrugi.errors import DamagedFileError, SastrugiError, UsageError

# Two runs agree after a restart or two. They go on disturbing each other only while their inputs
# keep changing.
_MOST_RESTARTS = 20


def run(
    study: Study, until: str, workers: int | None, quiet: bool, verify: bool = False
) -> dict[str, int]:
    """Bring `until` and the steps before it up to date. Returns the units computed by step.

    `verify` reads every file in full, and plans every step even if it is marked as complete.
    """
    if until not in study.registry.steps:
        names = ", ".join(study.registry.steps)
        raise UsageError(f"there is no step {until!r}. The steps are {names}.")
    study = study.as_of_today()
    runner = Runner(study, workers, quiet)
    steps = study.lineage(until)
    compiler = Compiler(study.registry.kernels, steps, runner.say)
    try:
        return _Run(study, runner, compiler, steps, verify).finish()
    finally:
        compiler.close()
        runner.close()


class _Run:
    def __init__(
        self, study: Study, runner: Runner, compiler: Compiler, steps: tuple[str, ...], verify: bool
    ) -> None:
        self.compiler = compiler
        self.study, self.runner, self.steps, self.verify = study, runner, steps, verify
        self.computed = dict.fromkeys(steps, 0)
        self.announced: set[str] = set()
        self.rebuilt: set[Path] = set()

    def finish(self) -> dict[str, int]:
        if self.verify:
            self._remove_damaged(self.steps)
        for _ in range(_MOST_RESTARTS):
            try:
                self._pass_through_steps()
                return self.computed
            except Exception as error:
                self.runner.close()
                if not self._can_start_again(error):
                    raise
        raise SastrugiError(
            "other runs keep changing the tables that this one reads.\n"
            "Finished work is kept: run the command again when they have ended."
        )

    def _can_start_again(self, error: Exception) -> bool:
        # Files that change under a step can cause any error, which then means nothing.
        if isinstance(error, Overtaken) or not self.runner.guard.still_holds(thorough=True):
            self.runner.say("another command has changed the tables; looking at each step again")
            self.study = self.study.with_present_inputs()
            return True
        if isinstance(error, DamagedFileError | duckdb.Error):
            newly_damaged = self._remove_damaged(self.steps) - self.rebuilt
            self.rebuilt |= newly_damaged
            return bool(newly_damaged)
        return False

    def _pass_through_steps(self) -> None:
        self.runner.guard = Guard()
        outputs: dict[str, str] = {}
        for step in self.steps:
            started = time.monotonic()
            self.runner.study, self.runner.tally = self.study.seen_by(step), Tally()
            try:
                mark = self._update(step, [outputs[name] for name in self.study.needs(step)])
            finally:
                self.computed[step] += self.runner.tally.computed
            outputs[step] = mark.outputs
            self._announce(step, mark, time.monotonic() - started)
        self.runner.guard.check(thorough=any(self.computed.values()))

    def _update(self, step: str, upstream: list[str]) -> marks.Mark:
        study, runner = self.study, self.runner
        old = marks.read(study, step)
        runner.inputs = marks.own_inputs(study, step)
        inputs = marks.inputs_of(study, step, upstream, runner.inputs)
        study.record_recipe(step)
        if old is not None and old.inputs == inputs and not self.verify:
            snapshots = {
                name: Snapshot.take(study.directory(name)) for name in study.tables_of(step)
            }
            if old.listing == self._listing(step, snapshots):
                runner.guard = runner.guard.including(snapshots.values())
                return old
        with suppress(FileNotFoundError):
            # A footer can be whole above a spoilt page, so what was touched since is read in full.
            self._remove_damaged([step], newer_than_ns=marks.path(study, step).stat().st_mtime_ns)
        runner.ledger = {} if self.verify else marks.read_ledger(study, step)
        if runner.is_local:  # the workers of a cluster compile for themselves
            self.compiler.announce(step)
        study.registry.steps[step].plan.run(runner)
        outcome = None
        with suppress(SastrugiError):  # it is raised when the step is announced
            outcome = study.registry.steps[step].plan.outcome(study)
        runner.guard.check()
        latest = marks.read(study, step)
        if latest is not None and latest != old and latest.inputs != inputs:
            raise Overtaken  # a run that saw other raw files or imports has finished this step
        tally = runner.tally
        listing = self._listing(step, tally.snapshots)
        mark = marks.Mark(inputs, digest(tally.fingerprints), listing, outcome)
        marks.write(study, step, mark, tally.ledger)
        return mark

    def _listing(self, step: str, snapshots: dict[str, Snapshot]) -> str:
        tables = (name for name in self.study.tables_of(step) if name in snapshots)
        return listing_hash({name: snapshots[name].files for name in tables})

    def _announce(self, step: str, mark: marks.Mark, took_s: float) -> None:
        """The warnings are printed even if the step has failed, since they may say why."""
        step_warnings.record(self.study.seen_by(step), step)
        if step in self.announced and not self.runner.tally.computed:
            return
        try:
            outcome = marks.outcome_of(self.study, step, mark)
            took = f"{took_s:.1f} s" if self.runner.tally.computed else "up to date"
            self.runner.say(f"{step}: {outcome} ({took})")
        finally:
            for line in step_warnings.lines(self.study, step):
                self.runner.say(line)
        self.announced.add(step)

    def _remove_damaged(self, steps: Iterable[str], newer_than_ns: int = 0) -> set[Path]:
        """Delete the derived files that fail their checksums, so that they become due."""
        damaged = set()
        tables = (table for step in steps for table in self.study.tables_of(step))
        paths = (
            self.study.path(name, unit)
            for name in tables
            for unit, state in file_states(self.study.directory(name)).items()
            if state.modified_ns > newer_than_ns
        )
        for path in paths:
            try:
                parquet.check(path)
            except DamagedFileError:
                self.runner.say(f"{path} is damaged; rebuilding it")
                path.unlink(missing_ok=True)
                damaged.add(path)
            except FileNotFoundError:  # another run is replacing it
                continue
        return damaged
