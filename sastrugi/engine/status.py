"""Tell which steps are done, and which are due and why."""

from __future__ import annotations

from dataclasses import dataclass, replace

from sastrugi.engine import marks, step_warnings
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError
from sastrugi.wording import counted

# Looking for changes in more raw files than this takes seconds, which `status` should not.
MOST_FILES_CHECKED = 30_000


@dataclass(frozen=True)
class State:
    """`state` is done, due, failed or frozen. `is_current` says whether the step's tables follow
    from the data, which they can even if it failed, by producing nothing."""

    step: str
    state: str
    recipe: str
    detail: str
    is_current: bool = False


def status(study: Study, thorough: bool = False) -> list[State]:
    """A further analysis is listed once it has been asked for. Unless `thorough`, a large archive
    is taken to be as it was at the last scan."""
    chain = [step.name for step in study.registry.chain]
    steps = study.lineage(*chain, *filter(study.has_run, study.registry.steps))
    if study.is_release:
        return [
            State(step, "frozen", study.recipes[step].recipe, "part of a release", is_current=True)
            for step in steps
        ]
    outputs: dict[str, str] = {}
    today, upgrades, states = study.as_of_today(), study.upgrades(), []
    for step in steps:
        state = _state(today, step, outputs, thorough)
        details = [state.detail, *step_warnings.lines(study, step)]
        if study.recipes[step] != today.recipes[step] and state.state == "due":
            reason = upgrades.reason(study.recipes[step])
            details[0] = f"since the upgrade, {reason}; its tables show the earlier results"
        states.append(replace(state, detail="\n".join(details)))
    return states


def outdated(study: Study) -> list[str]:
    """The steps whose tables no longer follow from the data."""
    states = status(study, thorough=True)
    return [state.step for state in states if not state.is_current and study.has_run(state.step)]


def finished_mark(study: Study, step: str) -> marks.Mark | None:
    """The step's mark if it is done, with the archive taken to be as it was at the last scan."""
    finished: dict[str, marks.Mark] = {}
    for name in study.lineage(step):
        mark, upstream = marks.read(study, name), study.needs(name)
        if mark is None or mark.listing != study.listing(name):
            return None
        outputs = [finished[earlier].outputs for earlier in upstream]
        if upstream and mark.inputs != marks.inputs_of(study, name, outputs):
            return None
        finished[name] = mark
    return finished[step]


def _state(study: Study, step: str, outputs: dict[str, str], thorough: bool) -> State:
    """`outputs` has the hash of the results of each step that is done, and gets this one's."""
    recipe, needs = study.recipes[step].recipe, study.needs(step)
    is_current = False
    try:
        mark = marks.read(study, step)
        is_trusted = not (needs or thorough) and study.count("files") > MOST_FILES_CHECKED
        if mark is not None and is_trusted:
            inputs = mark.inputs
        else:
            inputs = marks.inputs_of(study, step, [outputs.get(name, "") for name in needs])
        waiting_for = [name for name in needs if name not in outputs]
        if (
            mark is None
            or waiting_for
            or (mark.inputs, mark.listing) != (inputs, study.listing(step))
        ):
            return State(step, "due", recipe, _why_due(study, step, waiting_for))
        is_current = True
        detail = marks.outcome_of(study, step, mark)
    except SastrugiError as error:
        return State(step, "failed", recipe, str(error), is_current)
    outputs[step] = mark.outputs
    if is_trusted:
        detail += "; as of the last scan, since looking for changes takes a while"
    return State(step, "done", recipe, detail, is_current=True)


def _why_due(study: Study, step: str, waiting_for: list[str]) -> str:
    files = sum(len(study.units(table)) for table in study.tables_of(step))
    if not files:
        return "not run yet"
    after = f", after {' and '.join(waiting_for)}" if waiting_for else ""
    return f"{counted(files, 'file')} to check{after}"
