"""Prepare a batch of stations for one day."""

from __future__ import annotations

from sastrugi.catalog.store import parquet
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.prepare.station_day import prepare_station
from sastrugi.steps.prepare.tables import PREPARED
from sastrugi.steps.prepare.tasks import Batch


def prepare_batch(study: Study, batch: Batch) -> Results:
    """The figures of every chunk in the batch, and the samples of those that are accepted."""
    delta_s = study.settings[PrepareSettings].delta_s
    figures, accepted, samples = [], [], []
    for task in batch.tasks:
        chunks = prepare_station(study, batch.day, task.components, task.candidates)
        for component, chunk in zip(task.components, chunks, strict=True):
            key = {"station": task.station, "component": component, "day": batch.day}
            figures.append(key | chunk.figures | {"checksum": task.checksum, "unit": batch.name})
            if chunk.figures["accepted"]:
                accepted.append(key | {"delta_s": delta_s})
                samples.append(chunk.samples)
    return {
        "chunk_figures": figures,
        "prepared": parquet.with_waveforms(PREPARED, accepted, samples=samples),
    }
