"""Draw the report's pictures, on all cores if they are many."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import matplotlib

from sastrugi.catalog.store.database import connect
from sastrugi.compute import workspace
from sastrugi.drawing import html
from sastrugi.drawing.canvas import STYLE, Database
from sastrugi.drawing.layouts import Layouts
from sastrugi.engine.pools import Assistants
from sastrugi.engine.study import Study

# Another process takes as long to start as several pictures do to draw. Most pictures are maps, and
# it needs this many of them to pay.
_MAPS_PER_ASSISTANT = 10


def hire_assistants(study: Study) -> Assistants:
    """They start while the report's queries run."""
    return Assistants(study.count("models") // _MAPS_PER_ASSISTANT, partial(_load_steps, study))


def draw_all(
    study: Study, database: Database, pictures: Sequence[html.Picture], assistants: Assistants
) -> list[str]:
    """The HTML of each of `pictures`."""
    jobs, painter = [(study, picture) for picture in pictures], _Painter(database)
    return assistants.share_out(
        _draw_elsewhere, jobs, here=lambda _, picture: painter.draw(picture)
    )


class _Painter:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._series: dict[Callable[..., Any], Layouts] = defaultdict(Layouts)

    def draw(self, picture: html.Picture) -> str:
        series = self._series[picture.draw] if picture.in_series else None
        with matplotlib.rc_context(STYLE | {"savefig.dpi": html.DPI}):
            drawn = picture.draw(self._database, *picture.arguments)
            return html.figure(drawn, picture.caption, series)


def _load_steps(study: Study) -> None:
    _painter_of(study)
    for step in study.registry.chain:
        for part in step.report:
            if part.write:
                step.load(part.write)


def _draw_elsewhere(study: Study, picture: html.Picture) -> str:
    return _painter_of(study).draw(picture)


def _painter_of(study: Study) -> _Painter:
    return workspace.kept("painter", lambda: _Painter(connect(study)))
