"""Draw the report's pictures, on all cores if they are many."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib

from sastrugi.catalog.store.database import connect
from sastrugi.compute import workspace
from sastrugi.drawing import html
from sastrugi.drawing.canvas import STYLE, Database
from sastrugi.drawing.layouts import Layouts
from sastrugi.engine.pools import share_out
from sastrugi.engine.study import Study

# Another process takes as long to start as several pictures do to draw. It needs this many to pay.
_PICTURES_PER_PROCESS = 12


def draw_all(study: Study, database: Database, pictures: Sequence[html.Picture]) -> list[str]:
    """The HTML of each of `pictures`."""
    jobs = [(study, picture) for picture in pictures]
    painter = _Painter(database)
    return share_out(
        _draw_elsewhere,
        jobs,
        here=lambda _, picture: painter.draw(picture),
        most_processes=len(pictures) // _PICTURES_PER_PROCESS,
    )


class _Painter:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._series: dict[Callable[..., Any], Layouts] = defaultdict(Layouts)

    def draw(self, picture: html.Picture) -> str:
        series = self._series[picture.draw] if picture.in_series else None
        with matplotlib.rc_context(STYLE):
            drawn = picture.draw(self._database, *picture.arguments)
            return html.figure(drawn, picture.caption, series)


def _draw_elsewhere(study: Study, picture: html.Picture) -> str:
    return workspace.kept("painter", lambda: _Painter(connect(study))).draw(picture)
