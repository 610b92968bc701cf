"""The report's part on the records."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.drawing import html
from sastrugi.drawing.canvas import Database
from sastrugi.engine.study import Study
from sastrugi.steps.prepare.figures import timeline

_REJECTED_DAYS = """
    SELECT
        split_part(reason, ':', 1) AS "rejected for",
        count(*) AS days,
        count(DISTINCT station) AS stations,
        min(reason) AS example
    FROM chunks
    WHERE NOT accepted
    GROUP BY "rejected for"
    ORDER BY days DESC, "rejected for"
"""
_FILES_NOT_OK = """
    SELECT path AS file, status, reason
    FROM files
    WHERE status != 'ok'
    ORDER BY status, file
"""


def write(study: Study, database: Database) -> Iterator[str]:
    """The timeline of the stations, why days were rejected, and the files that are not ok."""
    if study.count("chunks", at_most=1):
        yield html.figure(timeline(database), "The days that each station recorded.")
    yield html.table(database, _REJECTED_DAYS)
    yield html.table(database, _FILES_NOT_OK)
