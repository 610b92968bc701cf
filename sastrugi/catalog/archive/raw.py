"""The raw records, by channel and day."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from functools import cache, lru_cache
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sastrugi.catalog.archive import instruments
from sastrugi.catalog.archive.instruments import ChannelDay
from sastrugi.catalog.archive.listing import locate
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.layout import Store
from sastrugi.errors import BadDataError, SastrugiError

if TYPE_CHECKING:
    from sastrugi.compute.signal.runs import Run

# Two responses of one epoch that differ by more than this cannot both be right.
RESPONSE_TOLERANCE = 0.05


def station_days(
    store: Store, is_wanted: Callable[[str], bool]
) -> Iterator[tuple[date, str, list[ChannelDay]]]:
    """By day and station, the channels whose seed id is wanted."""
    wanted, epochs = cache(is_wanted), defaultdict(list)
    for epoch in store.read("channels").to_pylist():
        epochs[epoch["seed_id"]].append(epoch)
    batches = store.read("pieces").to_batches(10_000)
    pieces = (row for batch in batches for row in batch.to_pylist() if wanted(row["seed_id"]))
    for (day, station), own in groupby(pieces, itemgetter("day", "station")):
        channels = [
            instruments.channel_day(list(rows), epochs[seed_id])
            for seed_id, rows in groupby(own, itemgetter("seed_id"))
        ]
        yield day, station, channels


def read_runs(folder: Path, day: date, channel: ChannelDay) -> list[Run]:
    """The day's samples, timed from its midnight and not yet merged."""
    from sastrugi.catalog.formats import detection as formats

    found = []
    number = (day - date(1970, 1, 1)).days
    for piece in {piece.checksum: piece for piece in channel.pieces}.values():
        path = locate(folder, piece.path)
        try:
            found += formats.read_day(
                path, piece.format, piece.recorded_id, number, piece.first_byte, piece.last_byte
            )
        except OSError as error:
            # Not a row with a reason: that would be kept after the disk came back.
            raise SastrugiError(
                f"{path} could not be read: {error.strerror}.\nRun again once it is back."
            ) from error
        except BadDataError as error:
            raise BadDataError(f"unreadable: {piece.path}: {error}") from error
    return found


def response_at(
    store: Store, response_ids: tuple[str, ...], frequencies_hz: np.ndarray
) -> np.ndarray:
    """Complex counts per m/s at ascending frequencies above 0."""
    low, high = float(frequencies_hz[0]), float(frequencies_hz[-1])
    known, logs = _evaluate(store.path("response_documents"), response_ids, low, high)
    return np.asarray(np.exp(np.interp(np.log(frequencies_hz), known, logs)))


@lru_cache(maxsize=256)
def _evaluate(
    table: Path, response_ids: tuple[str, ...], low_hz: float, high_hz: float
) -> tuple[np.ndarray, np.ndarray]:
    from sastrugi.catalog.archive.responses import evaluate
    from sastrugi.catalog.formats.metadata import load_response

    frequencies = np.geomspace(low_hz, high_hz, 512)
    documents = parquet.read_matching(table, "response_id", response_ids)["response"].to_pylist()
    found, reasons = [], []
    for document in documents:
        try:
            found.append(evaluate(load_response(document), frequencies))
        except BadDataError as error:
            reasons.append(str(error))
    if not found:
        raise BadDataError(f"bad response: {reasons[0]}")
    if (apart := np.median(np.abs(found / found[0] - 1), axis=1).max()) > RESPONSE_TOLERANCE:
        raise BadDataError(f"bad response: the metadata give two that differ by {apart:.0%}")
    return np.log(frequencies), np.log(np.abs(found[0])) + 1j * np.unwrap(np.angle(found[0]))
