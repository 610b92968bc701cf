"""The report's table of ice thickness."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.drawing import html
from sastrugi.drawing.canvas import Database
from sastrugi.engine.study import Study

_ICE = """
    SELECT
        station,
        round(thickness_m) AS "thickness (m)",
        round(sigma_m) AS "sigma (m)",
        round(vp_vs, 2) AS "vp/vs",
        events,
        status,
        reason
    FROM ice
    ORDER BY station
"""


def write(study: Study, database: Database) -> Iterator[str]:
    """A row for each station, with or without a thickness."""
    yield html.table(database, _ICE)
