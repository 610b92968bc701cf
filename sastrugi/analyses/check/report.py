"""Wrong clocks and polarities in the report, and in `why`."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.drawing import html
from sastrugi.drawing.canvas import Database
from sastrugi.engine.study import Study
from sastrugi.steps.stack.settings import StackSettings


def write(study: Study, database: Database) -> Iterator[str]:
    if study.count("clock_errors", at_most=1):
        found = study.count("station_faults", at_most=1)
        text = (
            f"stack.faults is {study.settings[StackSettings].faults}."
            if found
            else "None was found."
        )
        yield f"<p>{text}</p>"
    yield html.table(
        database,
        """SELECT station, fault, start_day AS "first day", end_day AS "last day",
        if(fault = 'clock', round(size, 3), NULL) AS "clock ahead (s)" FROM station_faults
        ORDER BY 1, 3, 2""",
    )


def why(study: Study, database: Database, stations: list[str]) -> Iterator[str]:
    query = """
        SELECT station, fault, min(start_day), max(end_day)
        FROM station_faults
        WHERE list_contains(?, station)
        GROUP BY ALL
        ORDER BY ALL
    """
    for station, fault, first, last in database.sql(query, params=[stations]).fetchall():
        yield (
            f"  Fault: the {fault} of {station} is wrong from {first} to {last}; "
            f"stack.faults is {study.settings[StackSettings].faults}."
        )
