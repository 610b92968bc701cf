"""The filter that band-passes a day and removes its instrument's response."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from sastrugi.catalog.archive.raw import RESPONSE_TOLERANCE
from sastrugi.catalog.store import parquet
from sastrugi.compute.signal.band import Band, Response, transfer_function
from sastrugi.errors import BadDataError

# A worker keeps filters of this many bytes for the days that follow: those of 800 sensors at 1 sps.
_KEPT_BYTES = 300e6
_kept: dict[tuple[Path, tuple[str, ...], Band, int], np.ndarray] = {}


def transfer_of(table: Path, response_ids: tuple[str, ...], band: Band, size: int) -> np.ndarray:
    """For an FFT of this `size`. `table` is the file of `responses`. Callers share the array."""
    key = table, response_ids, band, size
    if (transfer := _kept.get(key)) is None:
        transfer = _transfer(*key)
        if sum(one.nbytes for one in (transfer, *_kept.values())) > _KEPT_BYTES:
            _kept.clear()
        _kept[key] = transfer
    return transfer


def _transfer(table: Path, response_ids: tuple[str, ...], band: Band, size: int) -> np.ndarray:
    """Several responses of one epoch must agree."""
    if not response_ids:
        return transfer_function(band, size, None)
    rows = parquet.read_matching(table, "response_id", response_ids).to_pylist()
    responses = [_response_of(row) for row in rows if not row["reason"]]
    if not responses:
        raise BadDataError(f"bad response: {rows[0]['reason']}")
    values = np.array([response.gains * np.exp(1j * response.phases_rad) for response in responses])
    in_band = band.is_flat_at(responses[0].frequencies_hz)
    difference = np.abs(values / values[0] - 1)[:, in_band].max()
    if difference > RESPONSE_TOLERANCE:
        raise BadDataError(f"bad response: the metadata give two that differ by {difference:.0%}")
    return transfer_function(band, size, responses[0]).astype(np.complex64)


def _response_of(row: dict[str, Any]) -> Response:
    return Response(
        np.array(row["frequencies_hz"]), np.array(row["gains"]), np.array(row["phases_rad"])
    )
