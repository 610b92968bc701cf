"""Download the earthquakes that `ice` can use."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, timedelta

from obspy import UTCDateTime

from sastrugi.acquire.fdsn.data_centre import DataCentre, RequestError
from sastrugi.analyses.ice.settings import IceSettings
from sastrugi.catalog.imports.events import add_events, from_quakeml
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError, UsageError


def fetch_events(
    study: Study, providers: Sequence[str], start: date, end: date, wait_s: float
) -> int:
    """From the first centre that has any; a year at a time, since centres limit a reply's
    length."""
    if end < start:
        raise UsageError(f"the end, {end}, is before the start, {start}.")
    problems = []
    for name in providers:
        centre, rows = DataCentre(name, 1, wait_s, is_only=False), []
        try:
            for year in range(start.year, end.year + 1):
                if content := centre.events(
                    starttime=UTCDateTime(max(start, date(year, 1, 1))),
                    endtime=UTCDateTime(min(end, date(year, 12, 31)) + timedelta(1)),
                    minmagnitude=study.settings[IceSettings].min_magnitude,
                ):
                    rows += from_quakeml(name, content)
        except RequestError as error:
            problems.append(f"{name} did not list its events: {error}")
            continue
        if rows:
            return add_events(study, rows)
        problems.append(f"{name} has no event of ice.min_magnitude on these days")
    raise SastrugiError(
        "\n".join([*problems, "Not every centre has a catalogue; USGS and ISC do."])
    )
