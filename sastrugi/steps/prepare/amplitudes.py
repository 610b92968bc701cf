"""Compare the amplitude of each day with that of the year around it, a calendar year at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from itertools import groupby

import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.sql import script
from sastrugi.steps.prepare.schedule import Entry
from sastrugi.steps.prepare.settings import PrepareSettings

# How far chunks.sql looks each way: half a year for a channel's norm, and a day beyond that for the
# rest of a recording that runs through midnight.
_REACH = timedelta(days=183)


def update(runner: Runner, entries: Sequence[Entry]) -> None:
    """Bring `chunks` up to date. The figures are first gathered by month, since to open the files
    of two years' days would take longer than all else that a new day needs of `prepare`."""
    study, months = runner.study, {}
    for first, of_month in groupby(entries, lambda entry: entry.day.replace(day=1)):
        files = {entry.name: entry.fingerprint for entry in of_month}
        months[first] = Unit(f"of_{first:%Y-%m}", digest(files), gather, (study, list(files)))
    runner.update(["month_figures"], list(months.values()), is_bookkeeping=True)
    runner.update(["chunks"], list(_years(study, months)))


def _years(study: Study, months: Mapping[date, Unit]) -> Iterator[Unit]:
    """One unit for each year. Without any day there is an empty one, to show that the step has
    run. The `months` are given by their first days."""
    for year in sorted({month.year for month in months}):
        first, last = (date(year, 1, 1) - _REACH).replace(day=1), date(year, 12, 31) + _REACH
        near = {unit.name: unit.fingerprint for day, unit in months.items() if first <= day <= last}
        yield Unit(f"of_{year:04d}", digest(near), check_year, (study, year, list(near)))
    if not months:
        yield Unit("all", "", check_year, (study, 0, []))


def gather(study: Study, names: list[str]) -> Results:
    """These files of `chunk_figures` as one."""
    parts = (parquet.read(study.path("chunk_figures", name)) for name in names)
    return {"month_figures": pa.concat_tables(parts)}


def check_year(study: Study, year: int, names: list[str]) -> Results:
    """The year's chunks, with those rejected that are far louder or quieter than their channel's
    norm. `names` are the files of `month_figures` that it takes."""
    settings = study.settings[PrepareSettings]
    values = {
        "year": year,
        "max_ratio": settings.max_amplitude_ratio,
        "min_coverage": settings.min_coverage,
        "slack_s": settings.midnight_slack_s,
    }
    with working(study, "month_figures", units=names) as database:
        chunks = database.sql(script("chunks", __package__), params=values).to_arrow_table()
    return {"chunks": chunks}
