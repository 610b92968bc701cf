"""The table `schedule`: the units of `prepare`, kept by month so that a new day plans only one.

Working out a unit's fingerprint takes each station's pieces and metadata through Python, which for
a long archive would be slow and large. Telling whether those of a month have changed is neither.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.archive import raw
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest, row_hashes
from sastrugi.catalog.store.table import TIME
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.steps.prepare import tasks
from sastrugi.steps.prepare.tasks import Batch
from sastrugi.version import __version__

# The columns of `pieces` that say what a day holds, and not where it is.
_CONTENT = ["day", "station", "seed_id", "located", "sampling_rate_hz", "checksum", "quantity"]


class Entry(NamedTuple):
    """A row of `schedule`: a `Batch` without its tasks.

    Those are the tasks of the `stations` on that day, but for the first few that are `skipped`, and
    no more than `taken`: a station's vertical and horizontals may fall into different batches.
    """

    name: str
    fingerprint: str
    day: date
    stations: list[str]
    skipped: int
    taken: int
    size_bytes: int

    def batch(self, study: Study) -> Batch:
        of_stations = tasks.of_stations(study, self.day, self.stations)
        own = of_stations[self.skipped : self.skipped + self.taken]
        batch = Batch(self.name, self.day, own, self.size_bytes)
        if batch.fingerprint != self.fingerprint:
            raise RuntimeError(f"the unit {self.name} is not as it was planned")
        return batch


def update(runner: Runner) -> list[Entry]:
    """Bring the table up to date, and return its rows in the order of their names."""
    study = runner.study
    units = [
        Unit(f"of_{days[0]:%Y-%m}", fingerprint, plan_month, (study, days))
        for days, fingerprint in _months(study)
    ]
    runner.update(["schedule"], units, is_bookkeeping=True)
    entries = []
    for unit in units:
        for row in parquet.read(study.path("schedule", unit.name)).to_pylist():
            # Interned, since each station's name would otherwise be held once for every day.
            entries.append(Entry(**row | {"stations": list(map(sys.intern, row["stations"]))}))
    return entries


def plan_month(study: Study, days: list[date]) -> Results:
    rows, last_station = [], None
    for batch in tasks.batches(study, days):
        stations = dict.fromkeys(task.station for task in batch.tasks)
        entry = Entry(
            name=batch.name,
            fingerprint=batch.fingerprint,
            day=batch.day,
            stations=list(stations),
            skipped=int(last_station == (batch.day, batch.tasks[0].station)),
            taken=len(batch.tasks),
            size_bytes=batch.size_bytes,
        )
        rows.append(entry._asdict())
        last_station = batch.day, batch.tasks[-1].station
    return {"schedule": rows}


def _months(study: Study) -> Iterator[tuple[list[date], str]]:
    """The days of each month that have records, and a hash of those records and their metadata."""
    days, contents = _pieces(study)
    channels = study.read("channels").drop_columns("path")
    # A deployment that goes on gets a later end, which is nothing to the months before it.
    epochs = row_hashes(channels.drop_columns("end_time"))
    channels = channels.select(["start_time", "end_time"]).append_column("epoch", [epochs])
    months, firsts = np.unique(days.astype("datetime64[M]"), return_index=True)
    for month, first, stop in zip(months, firsts, [*firsts[1:], len(days)], strict=False):
        start, end = (np.datetime64(one, "us").item() for one in (month, month + 1))
        active = raw.epochs_between(channels, start, end)
        ends = pc.min_element_wise(active["end_time"], pa.scalar(end, TIME))
        metadata = active["epoch"].to_numpy(), ends.to_numpy()
        fingerprint = digest(contents[first:stop], *metadata, __version__)
        yield np.unique(days[first:stop]).tolist(), fingerprint


def _pieces(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """(pieces,): the day of each, ascending, and a hash of what it holds."""
    days, contents = [np.empty(0, "datetime64[D]")], [np.empty(0, np.uint64)]
    with parquet.opened(study.path("pieces")) as file:
        for part in file.iter_batches(columns=_CONTENT, use_threads=False):
            days.append(part["day"].to_numpy(zero_copy_only=False))
            contents.append(row_hashes(part))
    return np.concatenate(days), np.concatenate(contents)
