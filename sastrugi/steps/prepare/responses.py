"""Evaluate each instrument response once, for all the days that use it."""

from __future__ import annotations

from typing import Any

import numpy as np

from sastrugi.catalog.archive.responses import evaluate
from sastrugi.catalog.formats.metadata import load_response
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.errors import BadDataError
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.prepare.station_day import band_of

# Evenly spaced in their logarithm; a day's filter interpolates between them. Empirical: more
# follow a sharp corner better, and take longer to evaluate.
_FREQUENCIES = 512


def evaluate_responses(study: Study) -> Results:
    """Each response across the band and its shoulders, or the reason why it cannot be used."""
    settings = study.settings[PrepareSettings]
    if not settings.remove_response:
        return {"responses": []}
    corners_hz = band_of(settings).corners_hz
    frequencies_hz = np.geomspace(corners_hz.low_stop, corners_hz.high_stop, _FREQUENCIES)
    rows = [
        {"response_id": document["response_id"]} | _columns(document["response"], frequencies_hz)
        for document in study.read("response_documents").to_pylist()
    ]
    return {"responses": rows}


def _columns(document: bytes, frequencies_hz: np.ndarray) -> dict[str, Any]:
    try:
        values, remarks = evaluate(load_response(document), frequencies_hz)
    except BadDataError as error:
        return {"reason": str(error)}
    return {
        "remark": "; ".join(remarks) or None,
        "frequencies_hz": frequencies_hz,
        "gains": np.abs(values),
        "phases_rad": np.unwrap(np.angle(values)),
    }
