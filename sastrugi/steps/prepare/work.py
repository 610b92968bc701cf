"""Prepare a batch of stations for one day."""

from __future__ import annotations

import numpy as np

from sastrugi.catalog.store import parquet
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.prepare.station_day import prepare_station
from sastrugi.steps.prepare.tables import PREPARED
from sastrugi.steps.prepare.tasks import Batch

# Records that span less than this share of a day are stored without the zeros around them.
_SHORT_SHARE = 0.25


def prepare_batch(study: Study, batch: Batch) -> Results:
    """The figures of every chunk in the batch, and the samples of those that may be accepted."""
    settings = study.settings[PrepareSettings]
    figures, rows, samples, excerpts = [], [], [], []
    for task in batch.tasks:
        chunks = prepare_station(study, batch.day, task.components, task.candidates)
        for component, chunk in zip(task.components, chunks, strict=True):
            key = {"station": task.station, "component": component, "day": batch.day}
            figures.append(key | chunk.figures | {"checksum": task.checksum, "unit": batch.name})
            if not len(chunk.samples):
                continue
            after = settings.samples_per_day - chunk.first - len(chunk.samples)
            is_short = len(chunk.samples) < _SHORT_SHARE * settings.samples_per_day
            rows.append(
                key | {"delta_s": settings.delta_s, "skipped": chunk.first if is_short else None}
            )
            samples.append(None if is_short else np.pad(chunk.samples, (chunk.first, after)))
            excerpts.append(chunk.samples if is_short else None)
    prepared = parquet.with_waveforms(PREPARED, rows, samples=samples, excerpt=excerpts)
    return {"chunk_figures": figures, "prepared": prepared}
