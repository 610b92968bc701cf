"""Read one day's prepared records."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from sastrugi.catalog.store import parquet
from sastrugi.engine.study import Study


def read(
    study: Study, units: Iterable[str], stations: Sequence[str]
) -> dict[tuple[str, str], np.ndarray]:
    """The stations' samples in the named files, by station and component."""
    samples: dict[tuple[str, str], np.ndarray] = {}
    for unit in set(units):
        table = parquet.read_matching(study.path("prepared", unit), "station", stations)
        keys = zip(table["station"].to_pylist(), table["component"].to_pylist(), strict=True)
        samples.update(zip(keys, parquet.waveforms(table["samples"]), strict=True))
    return samples
