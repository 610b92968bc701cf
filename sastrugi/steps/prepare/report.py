"""The report's part on the records."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.drawing import html
from sastrugi.drawing.canvas import Database
from sastrugi.engine.study import Study
from sastrugi.steps.prepare.figures import timeline


def write(study: Study, database: Database) -> Iterator[str]:
    if study.count("chunks", at_most=1):
        yield html.figure(timeline(database), "The days that each station recorded.")
    yield html.table(
        database,
        """SELECT split_part(reason, ':', 1) AS "rejected for", count(*) AS days, count(DISTINCT
        station) AS stations,
            min(reason) AS example FROM chunks WHERE NOT accepted GROUP BY 1 ORDER BY 2 DESC, 1""",
    )
    yield html.table(
        database,
        "SELECT path AS file, status, reason FROM files WHERE status != 'ok' ORDER BY 2, 1",
    )
