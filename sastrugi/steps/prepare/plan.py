"""Per station and day: merge, resample, check, filter and remove the response."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from datetime import date
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from sastrugi.catalog.archive import instruments, raw
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import BadDataError, SastrugiError
from sastrugi.sql import script
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.prepare.tables import PREPARED
from sastrugi.wording import counted

_UNIT_STATIONS = 32
_UNIT_SAMPLES = 8_000_000
_RESPONSE_FREQUENCIES = 512
_WAYS_OUT = {
    "no response": "Add StationXML or RESP files to data.metadata, "
    "or set prepare.remove_response = false.",
    "bad response": "Correct the metadata, or set prepare.remove_response = false.",
    "no coordinates": "Add StationXML or a station list for these dates to data.metadata.",
    "coverage": "Lower prepare.min_coverage, or use the preset `local` for part-days.",
    "sampling rate": "Raise the shortest period of prepare.period_band_s.",
    "gaps": "Raise prepare.max_gaps.",
    "spikes": "Raise prepare.max_spikes.",
    "clipped": "Raise prepare.max_clipped_fraction.",
}


class Task(NamedTuple):
    station: str
    components: str
    candidates: list[instruments.Instrument]
    checksum: str


def run(runner: Runner) -> None:
    study = runner.study
    responses = study.read("response_documents", ["response_id"])["response_id"].to_pylist()
    unit = Unit("all", digest(responses), evaluate_responses, (study,))
    runner.update(["responses"], [unit])
    days = list(_plan(study))
    runner.update(["prepared", "chunk_figures"], days)
    unit = Unit("all", digest([day.fingerprint for day in days]), check_amplitudes, (study,))
    runner.update(["chunks"], [unit])


def outcome(study: Study) -> str:
    if not study.count("availability", at_most=1):
        return "no records"
    with working(study, "chunks") as database:
        counts = database.sql(
            "SELECT split_part(reason, ':', 1), count(*) FROM chunks GROUP BY 1 ORDER BY 1"
        )
        reasons = Counter(dict(counts.fetchall()))
    total, accepted = reasons.total(), reasons.pop(None, 0)
    rejected = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
    if not total:
        codes = {name.split(".")[3] for name in study.read("pieces", ["seed_id"])[0].to_pylist()}
        raise SastrugiError(
            f"no channel is a vertical one that prepare.channel_priority names; the archive has "
            f"{', '.join(sorted(codes)[:12])}.\nAdd their first two letters to that setting."
        )
    if not accepted:
        way_out = _WAYS_OUT.get(reasons.most_common(1)[0][0], "The table `chunks` has each reason.")
        raise SastrugiError(
            f"none of the {total:,} station-days was accepted: {rejected}.\n{way_out}"
        )
    return f"{accepted:,} of {counted(total, 'chunk')} accepted" + (
        f"; rejected: {rejected}" if rejected else ""
    )


def evaluate_responses(study: Study) -> Results:
    documents = study.read("response_documents").to_pylist()
    if not documents or not study.settings[PrepareSettings].remove_response:
        return {"responses": []}
    from sastrugi.catalog.archive.responses import evaluate
    from sastrugi.catalog.formats.metadata import load_response
    from sastrugi.steps.prepare.station_day import band_of

    low, *_, high = band_of(study.settings[PrepareSettings]).corners_hz
    frequencies = np.geomspace(low, high, _RESPONSE_FREQUENCIES)
    rows = []
    for document in documents:
        row = {"response_id": document["response_id"]}
        try:
            values = evaluate(load_response(document["response"]), frequencies)
            row["frequencies_hz"] = frequencies
            row["gains"], row["phases_rad"] = np.abs(values), np.unwrap(np.angle(values))
        except BadDataError as error:
            row["reason"] = str(error)
        rows.append(row)
    return {"responses": rows}


def prepare_unit(study: Study, name: str, day: date, tasks: list[Task]) -> Results:
    from sastrugi.steps.prepare.station_day import prepare_station

    figures, keys, samples = [], [], []
    for task in tasks:
        chunks = prepare_station(study, day, task.components, task.candidates)
        for component, chunk in zip(task.components, chunks, strict=True):
            key = {"station": task.station, "component": component, "day": day}
            figures.append(key | chunk.figures | {"checksum": task.checksum, "unit": name})
            if chunk.figures["accepted"]:
                keys.append(key | {"delta_s": study.settings[PrepareSettings].delta_s})
                samples.append(chunk.samples)
    return {
        "chunk_figures": figures,
        "prepared": parquet.with_waveforms(PREPARED, keys, samples=samples),
    }


def check_amplitudes(study: Study) -> Results:
    with working(study, "chunk_figures") as database:
        limit = {"max_ratio": study.settings[PrepareSettings].max_amplitude_ratio}
        return {
            "chunks": database.sql(script("chunks", __package__), params=limit).to_arrow_table()
        }


def _plan(study: Study) -> Iterator[Unit]:
    """One unit per day, or several of neighbouring stations where a day is large."""
    settings = study.settings[PrepareSettings]
    for day, tasks in _tasks_by_day(study):
        samples = sum(len(task.components) for task in tasks) * settings.samples_per_day
        parts = max(-(-len(tasks) // _UNIT_STATIONS), -(-samples // _UNIT_SAMPLES))
        size = -(-len(tasks) // parts)
        for part, first in enumerate(range(0, len(tasks), size)):
            own, name = tasks[first : first + size], f"{day}_{part:03d}"
            fingerprint = digest([(task.station, task.checksum) for task in own])
            yield Unit(
                name, fingerprint, prepare_unit, (study, name, day, own), 4 * samples // parts
            )


def _tasks_by_day(study: Study) -> Iterator[tuple[date, list[Task]]]:
    priority = study.settings[PrepareSettings].channel_priority
    groups = ("Z", "NE") if study.asked_of("prepare").get("horizontals") else ("Z",)
    recorded = raw.station_days(study, lambda own: instruments.rank(own, priority) is not None)
    for day, of_day in groupby(recorded, itemgetter(0)):
        tasks = []
        for _, station, channels in of_day:
            for components in groups:
                if found := instruments.candidates(channels, components == "Z", priority):
                    checksum = digest([[channel.content for channel in one] for one in found])
                    tasks.append(Task(station, components, found, checksum))
        if tasks:
            yield day, tasks
