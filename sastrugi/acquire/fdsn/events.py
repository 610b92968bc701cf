"""Download the earthquakes that `ice` can use."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, timedelta

from obspy import UTCDateTime

from sastrugi.acquire.fdsn.data_centre import DataCentre, RequestError
from sastrugi.analyses.ice.settings import IceSettings
from sastrugi.catalog.imports.events import Row, add_events, from_quakeml
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError, UsageError


def fetch_events(
    study: Study, providers: Sequence[str], start: date, end: date, wait_s: float
) -> int:
    """Add the earthquakes of the first centre that has any on these days. Returns how many."""
    if end < start:
        raise UsageError(f"the end, {end}, is before the start, {start}.")
    min_magnitude = study.settings[IceSettings].min_magnitude
    problems = []
    for name in providers:
        centre = DataCentre(name, connections=1, wait_s=wait_s, is_only=False)
        try:
            rows = _events_at(centre, start, end, min_magnitude)
        except RequestError as error:
            problems.append(f"{name} did not list its events: {error}")
            continue
        if rows:
            return add_events(study, rows)
        problems.append(f"{name} has no event of ice.min_magnitude on these days")
    problems.append("Not every centre has a catalogue; USGS and ISC do.")
    raise SastrugiError("\n".join(problems))


def _events_at(centre: DataCentre, start: date, end: date, min_magnitude: float) -> list[Row]:
    """A year is asked for at a time, since centres limit the length of a reply."""
    rows = []
    for year in range(start.year, end.year + 1):
        first_day, last_day = max(start, date(year, 1, 1)), min(end, date(year, 12, 31))
        content = centre.events(
            starttime=UTCDateTime(first_day),
            endtime=UTCDateTime(last_day + timedelta(days=1)),
            minmagnitude=min_magnitude,
        )
        if content:
            rows += from_quakeml(centre.name, content)
    return rows
