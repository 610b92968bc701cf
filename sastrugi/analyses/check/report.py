"""Wrong clocks and polarities in the report, and in `why`."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.drawing import html
from sastrugi.drawing.canvas import Database
from sastrugi.engine.study import Study
from sastrugi.steps.stack.settings import StackSettings

_FAULTS = """
    SELECT
        station,
        fault,
        start_day AS "first day",
        end_day AS "last day",
        if(fault = 'clock', round(size, 3), NULL) AS "clock ahead (s)",
        round(sigma_s, 3) AS "sigma (s)"
    FROM station_faults
    ORDER BY station, start_day, fault
"""
_SPANS = """
    SELECT station, fault, min(start_day), max(end_day)
    FROM station_faults
    WHERE list_contains(?, station)
    GROUP BY ALL
    ORDER BY ALL
"""


def write(study: Study, database: Database) -> Iterator[str]:
    """What is done about the faults, and their table."""
    if study.count("clock_errors", at_most=1):
        if study.count("station_faults", at_most=1):
            yield f"<p>stack.faults is {study.settings[StackSettings].faults}.</p>"
        else:
            yield "<p>None was found.</p>"
    yield html.table(database, _FAULTS)


def why(study: Study, database: Database, stations: list[str]) -> Iterator[str]:
    """A line for each kind of fault that one of the stations has."""
    for station, fault, first, last in database.sql(_SPANS, params=[stations]).fetchall():
        yield (
            f"  Fault: the {fault} of {station} is wrong from {first} to {last}; "
            f"stack.faults is {study.settings[StackSettings].faults}."
        )
