"""One self-contained HTML page that shows the whole study."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from html import escape
from importlib import resources
from pathlib import Path
from string import Template

import matplotlib

from sastrugi.catalog.store.database import connect
from sastrugi.catalog.store.parquet import atomic
from sastrugi.drawing import html
from sastrugi.drawing.canvas import STYLE, Choice, Database, nothing_to_draw
from sastrugi.engine import settings_file
from sastrugi.engine.description import ReportPart, Step
from sastrugi.engine.pools import Assistants
from sastrugi.engine.sections import ReleaseSettings
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError
from sastrugi.publish.networks import networks_of
from sastrugi.publish.report.pictures import draw_all, hire_assistants
from sastrugi.sql import script
from sastrugi.version import __version__


def write_report(study: Study, path: Path, name: str, due: Sequence[str] = ()) -> Path:
    """Its size does not grow with the number of pairs: tables are cut, and figures are samples."""
    if not study.count("files", at_most=1) and not study.has_imports():
        raise nothing_to_draw("result", "run")
    about = study.settings[ReleaseSettings]
    with (
        closing(hire_assistants(study)) as assistants,
        connect(study) as database,
        matplotlib.rc_context(STYLE),
    ):
        sections = _sections(study, database, assistants)
        networks = ", ".join(code for code, _ in networks_of(database))
    headings = list(enumerate(sections))
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = Template(template).substitute(
        title=escape(about.title or name),
        introduction=_introduction(about, networks, due),
        contents="".join(f'<a href="#part{number}">{title}</a>' for number, title in headings),
        sections="\n".join(
            f'<h2 id="part{number}">{title}</h2>\n{sections[title]}' for number, title in headings
        ),
    )
    with atomic(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path


def _introduction(about: ReleaseSettings, networks: str, due: Sequence[str]) -> str:
    credits = [", ".join(about.authors)] if about.authors else []
    if networks:
        credits.append(f"Networks: {networks}")
    credits.append(f"Made with Sastrugi {__version__}")
    text = f"<p>{escape(about.summary)}</p><p class=note>{escape(' · '.join(credits))}</p>"
    if due:
        text += f"<p class=warning>Not up to date: {escape(', '.join(due))}.</p>"
    return text


def _sections(study: Study, database: Database, assistants: Assistants) -> dict[str, str]:
    """The HTML under each heading that has any."""
    parts: dict[str, list[str | html.Menu]] = {
        "Warnings": [html.table(database, "FROM warnings ORDER BY ALL")],
        "From files to rays": [html.table(database, script("funnel", __package__))],
    }
    for step in study.registry.steps.values():
        for part in step.report:
            parts.setdefault(part.heading, []).extend(_write_part(study, database, step, part))
    menus = [one for pieces in parts.values() for one in pieces if isinstance(one, html.Menu)]
    pictures = [picture for menu in menus for picture in menu.pictures.values()]
    drawn = iter(draw_all(study, database, pictures, assistants))

    def as_text(piece: str | html.Menu) -> str:
        if isinstance(piece, str):
            return piece
        return html.choice(piece.label, {name: next(drawn) for name in piece.pictures})

    sections = {heading: "".join(map(as_text, pieces)) for heading, pieces in parts.items()}
    settings = escape(settings_file.render(study.settings))
    sections["Settings"] = (
        f"<details><summary>sastrugi.toml</summary><pre>{settings}</pre></details>"
    )
    return {heading: text for heading, text in sections.items() if text}


def _write_part(
    study: Study, database: Database, step: Step, part: ReportPart
) -> Iterator[str | html.Menu]:
    if part.write:
        yield from step.load(part.write)(study, database)
    for plot in step.figures:
        if plot.name in part.figures and study.count(plot.table, at_most=1):
            with suppress(SastrugiError):  # its rows may all be reasons
                drawn = step.load(plot.draw)(database, Choice())
                yield html.figure(drawn, f"From `sastrugi plot {plot.name}`.")
