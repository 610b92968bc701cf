"""How a step or an analysis describes itself to the registry.

A description names its code as ``"module:name"`` within its own folder, and that code is loaded
when it is first needed. So `sastrugi --help` lists every step without loading any.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any


@dataclass(frozen=True)
class Plot:
    """One kind of figure of `sastrugi plot`, which shows the rows of `table`.

    Give one of two functions. ``draw(database, choice)`` returns one matplotlib Figure.
    ``plan(study, database, choice)`` returns a `drawing.canvas.Drawings`, for any number of files.
    `main` figures are drawn by a bare `sastrugi plot`.
    """

    name: str
    table: str
    draw: str = ""
    plan: str = ""
    main: bool = False


@dataclass(frozen=True)
class ReportPart:
    """What a step adds under a heading of the report, which it may share with others.

    ``write(study, database)`` yields HTML, or a `drawing.html.Menu`. After it come the step's
    `figures` of these names, which must have a `draw`.
    """

    heading: str
    write: str = ""
    figures: tuple[str, ...] = ()


@dataclass(frozen=True)
class Step:
    """A step of the chain, or a further analysis.

    Its folder, `package`, holds ``plan.py`` with these functions:

    ``run(runner)``
        Plans its units of work and hands them to the runner.
    ``outcome(study)``
        One line on what it holds. Raises `SastrugiError` if it had input and produced nothing.
    ``inputs(study)``, if it reads more than the steps that it needs
        A hash of those raw files, imports or users' tables. If they are slow to list, it may be an
        object that prints as the hash, which `run` then finds in ``runner.inputs``.
    ``warnings(study)``, if it has any to give
        Yields (subject, message) for what a careful colleague would point out in its tables.

    ``plan.py`` is loaded by every run, so it imports kernels and ObsPy only inside `run`.
    """

    name: str
    package: str
    help: str
    # Raise it whenever the same input and settings would give another result.
    version: int
    # The steps whose tables it reads, or a function from its section of the settings to those.
    needs: tuple[str, ...] | Callable[[Any], tuple[str, ...]]
    # The class of that section.
    settings: str
    # A sequence of `Table`.
    tables: str = "tables:TABLES"
    # The name of an SQL file that creates views on them.
    views: str = ""
    # Sections, or ``section.key``, that it uses though it does not rest on their step.
    borrows: tuple[str, ...] = ()
    # From its section to what it asks of steps before it, by step. That goes into their recipes.
    asks: Callable[[Any], Mapping[str, Mapping[str, Any]]] | None = None
    figures: tuple[Plot, ...] = ()
    report: tuple[ReportPart, ...] = ()
    # ``exports(release, database, name)`` writes files for other programs into a release.
    exports: str = ""
    # ``why(study, database, stations)`` yields lines for `sastrugi why`.
    why: str = ""

    @property
    def plan(self) -> ModuleType:
        return import_module(f"{self.package}.plan")

    def load(self, reference: str) -> Any:
        """What ``"module:name"`` stands for."""
        return pkgutil.resolve_name(f"{self.package}.{reference}")


@dataclass(frozen=True)
class Registry:
    """`chain` is what `sastrugi run` runs, and `analyses` are run on request.
    `released_defaults` and `kernels` are the files of `engine.defaults` and `engine.compiling`."""

    chain: tuple[Step, ...]
    analyses: tuple[Step, ...]
    released_defaults: Path
    kernels: Path

    @property
    def steps(self) -> dict[str, Step]:
        return {step.name: step for step in (*self.chain, *self.analyses)}

    @property
    def plots(self) -> dict[str, tuple[Step, Plot]]:
        return {plot.name: (step, plot) for step in self.steps.values() for plot in step.figures}
