"""Decide which figures `plot` draws, and where they go."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import matplotlib

from sastrugi.catalog.store.database import connect
from sastrugi.drawing.canvas import STYLE, Choice, Database, Drawings, nothing_to_draw, save
from sastrugi.engine.description import Plot, Step
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError


def draw(study: Study, name: str | None, choice: Choice, output: Path | None) -> list[Path]:
    """The figure of this name, or else the main ones of the steps that have results."""
    plots = study.registry.plots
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


def _plan(study: Study, database: Database, step: Step, plot: Plot, choice: Choice) -> Drawings:
    if plot.plan:
        return dict(step.load(plot.plan)(study, database, choice))
    if not study.count(plot.table, at_most=1):
        raise nothing_to_draw(f"row of `{plot.table}`", step.name)
    chosen = (*sorted(choice.pair or ()), choice.station, choice.components, choice.kind)
    stem = "_".join(filter(None, (plot.name, *chosen)))
    return {stem: partial(step.load(plot.draw), database, choice)}
