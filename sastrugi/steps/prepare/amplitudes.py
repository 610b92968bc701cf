"""Compare the amplitude of each day with that of the year around it, a calendar year at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Unit
from sastrugi.sql import script
from sastrugi.steps.prepare.schedule import Entry
from sastrugi.steps.prepare.settings import PrepareSettings

# How far chunks.sql looks each way: half a year for a channel's norm, and a day beyond that for the
# rest of a recording that runs through midnight.
_REACH = timedelta(days=183)


def units(study: Study, entries: Sequence[Entry]) -> Iterator[Unit]:
    """One for each year. Without any day there is an empty one, to show that the step has run."""
    for year in sorted({entry.day.year for entry in entries}):
        first, last = date(year, 1, 1) - _REACH, date(year, 12, 31) + _REACH
        near = {entry.name: entry.fingerprint for entry in entries if first <= entry.day <= last}
        yield Unit(f"of_{year:04d}", digest(near), check_year, (study, year, list(near)))
    if not entries:
        yield Unit("all", "", check_year, (study, 0, []))


def check_year(study: Study, year: int, names: list[str]) -> Results:
    """The year's chunks, with those rejected that are far louder or quieter than their channel's
    norm. `names` are the files of `chunk_figures` that it takes."""
    settings = study.settings[PrepareSettings]
    values = {
        "year": year,
        "max_ratio": settings.max_amplitude_ratio,
        "min_coverage": settings.min_coverage,
        "slack_s": settings.midnight_slack_s,
    }
    with working(study, "chunk_figures", units=names) as database:
        chunks = database.sql(script("chunks", __package__), params=values).to_arrow_table()
    return {"chunks": chunks}
