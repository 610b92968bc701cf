"""Decide which figures `plot` draws, and where they go."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import matplotlib

from sastrugi.catalog.formats.tables.waves import Given
from sastrugi.catalog.store.database import connect
from sastrugi.drawing.canvas import STYLE, Choice, Database, Drawings, nothing_to_draw, save
from sastrugi.engine.description import Plot, Step
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError
from sastrugi.publish.why import resolve_station


def draw(study: Study, name: str | None, choice: Choice, output: Path | None) -> list[Path]:
    """The figure of this name, or else the main ones of the steps that have results."""
    plots, name, choice = study.registry.plots, name and name.lower(), _checked(choice)
    if name is None:
        choice = replace(choice, overview=True)
        wanted = [
            (step, plot)
            for step, plot in plots.values()
            if plot.main and study.count(plot.table, at_most=1)
        ]
        if not wanted:
            raise nothing_to_draw("result", "run")
    elif name in plots:
        wanted = [plots[name]]
    else:
        raise UsageError(f"there is no figure {name!r}. Choose {', '.join(plots)}.")
    with connect(study) as database, matplotlib.rc_context(STYLE):
        choice = _with_known_names(database, choice)
        drawings: Drawings = {}
        for step, plot in wanted:
            drawings |= _plan(study, database, step, plot, choice)
        if output is not None and len(drawings) > 1:
            raise UsageError(
                f"--output names one file, and this makes {len(drawings)}.\n"
                "Name a figure, and choose with --wave, --kind and --period."
            )
        folder = study.folder / "figures"
        return [
            save(make(), output or folder / (re.sub(r"[^\w.~-]", "_", stem) + ".png"))
            for stem, make in drawings.items()
        ]


def _checked(choice: Choice) -> Choice:
    """The options in their usual case. A wrong one must not pass for a result that is missing."""
    given = Given(choice.wave, choice.kind)
    components = choice.components and choice.components.upper()
    if components and not re.fullmatch("[ZRT]{2}", components):
        raise UsageError("--components is two of Z, R and T, such as ZZ.")
    if choice.at and not (abs(choice.at[0]) <= 90 and abs(choice.at[1]) <= 360):
        raise UsageError("--at is a latitude from -90 to 90 and then a longitude, in degrees.")
    return replace(choice, wave=given.wave, kind=given.kind, components=components)


def _with_known_names(database: Database, choice: Choice) -> Choice:
    """Stations may be written in any case, and without their network."""
    if not (choice.pair or choice.station):
        return choice
    known = [name for (name,) in database.sql("SELECT station FROM stations").fetchall()]
    if choice.pair and known:
        first, second = (resolve_station(database, name, known) for name in choice.pair)
        choice = replace(choice, pair=(first, second))
    if choice.station and known:
        network, *codes = choice.station.split(".")
        if len(codes) > 1:  # a channel's seed id
            station = resolve_station(database, f"{network}.{codes[0]}", known)
            return replace(choice, station=".".join([station, *map(str.upper, codes[1:])]))
        choice = replace(choice, station=resolve_station(database, choice.station, known))
    return choice


def _plan(study: Study, database: Database, step: Step, plot: Plot, choice: Choice) -> Drawings:
    if plot.plan:
        return dict(step.load(plot.plan)(study, database, choice))
    if not study.count(plot.table, at_most=1):
        raise nothing_to_draw(f"row of `{plot.table}`", step.name)
    chosen = (*sorted(choice.pair or ()), choice.station, choice.components, choice.kind)
    stem = "_".join(filter(None, (plot.name, *chosen)))
    return {stem: partial(step.load(plot.draw), database, choice)}
