"""Which instruments can give each station's days, and which stations share a unit of work."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from sastrugi.catalog.archive import instruments, raw
from sastrugi.catalog.archive.instruments import Instrument
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.steps.prepare.settings import PrepareSettings

# A day is split if it has more tasks or prepared samples than these. Both are empirical: smaller
# units need less memory and spread over more cores, but make more files.
_UNIT_TASKS = 32
_UNIT_SAMPLES = 8_000_000
# Prepared samples are float32.
_SAMPLE_BYTES = 4


class Task(NamedTuple):
    """One station's `components`, "Z" or "NE", on one day.

    `candidates` are the instruments that recorded them, best first. `checksum` is a hash of their
    records and metadata.
    """

    station: str
    components: str
    candidates: list[Instrument]
    checksum: str


class Batch(NamedTuple):
    """The tasks of one unit of work, which has this `name` and takes about `size_bytes` of disk."""

    name: str
    day: date
    tasks: list[Task]
    size_bytes: int

    @property
    def fingerprint(self) -> str:
        """A hash of all that the unit reads."""
        return digest([(task.station, task.checksum) for task in self.tasks])


def batches(study: Study, days: Collection[date]) -> Iterator[Batch]:
    """One batch per day, or several of neighbouring stations where a day is large."""
    samples_per_day = study.settings[PrepareSettings].samples_per_day
    for day, tasks in _tasks_by_day(study, days):
        samples = sum(len(task.components) for task in tasks) * samples_per_day
        parts = max(math.ceil(len(tasks) / _UNIT_TASKS), math.ceil(samples / _UNIT_SAMPLES))
        size = math.ceil(len(tasks) / parts)
        size_bytes = _SAMPLE_BYTES * samples // parts
        for part, first in enumerate(range(0, len(tasks), size)):
            yield Batch(f"{day}_{part:03d}", day, tasks[first : first + size], size_bytes)


def of_stations(study: Study, day: date, stations: Collection[str]) -> list[Task]:
    """The tasks of some stations on one day, in the order that they have in its batches."""
    return [task for _, tasks in _tasks_by_day(study, [day], stations) for task in tasks]


def _tasks_by_day(
    study: Study, days: Collection[date], stations: Collection[str] | None = None
) -> Iterator[tuple[date, list[Task]]]:
    priority = study.settings[PrepareSettings].channel_priority
    groups = ("Z", "NE") if study.asked_of("prepare").get("horizontals") else ("Z",)

    def is_wanted(seed_id: str) -> bool:
        return instruments.rank(seed_id, priority) is not None

    recorded = raw.station_days_of(study, is_wanted, days, stations)
    for day, station_days in groupby(recorded, itemgetter(0)):
        tasks = []
        for _, station, channels in station_days:
            for components in groups:
                if candidates := instruments.candidates(channels, components == "Z", priority):
                    tasks.append(Task(station, components, candidates, _checksum(candidates)))
        if tasks:
            yield day, tasks


def _checksum(candidates: Sequence[Instrument]) -> str:
    return digest([[channel.content for channel in instrument] for instrument in candidates])
