"""The raw records, by channel and day."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.archive import instruments
from sastrugi.catalog.archive.instruments import ChannelDay
from sastrugi.catalog.store import lookups, parquet
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.table import TIME
from sastrugi.errors import BadDataError

# A day, a station, and what its channels recorded then.
StationDay = tuple[date, str, list[ChannelDay]]
# Two responses of one epoch that differ by more than this cannot both be right.
RESPONSE_TOLERANCE = 0.05
# A response is evaluated at this many frequencies and interpolated between them. More would
# follow sharp corners more closely, and cost more time in evalresp.
_RESPONSE_FREQUENCIES = 512
# A worker keeps this many evaluated responses, of 12 kB each, for the days that follow.
_CACHED_RESPONSES = 256
# Rows become Python objects this many at a time, so that memory does not grow with the archive.
_BATCH_ROWS = 10_000


class _LogResponse(NamedTuple):
    """A response in the form in which it is interpolated. Both arrays are (frequencies,).

    `log_frequencies` is ln(f / Hz), ascending. `log_values` is the complex logarithm of counts per
    m/s: the log of the amplitude, plus i times the unwrapped phase in radians.
    """

    log_frequencies: np.ndarray
    log_values: np.ndarray


def station_days(store: Store, is_wanted: Callable[[str], bool]) -> Iterator[StationDay]:
    """By day and station, the channels whose seed id is wanted."""
    return _grouped(store.read("pieces"), store.read("channels"), is_wanted)


def station_days_of(
    store: Store,
    is_wanted: Callable[[str], bool],
    days: Collection[date],
    stations: Collection[str] | None = None,
) -> Iterator[StationDay]:
    """As `station_days`, for a few `days` and perhaps `stations`. It reads little besides them."""
    wanted = {"day": days} | ({} if stations is None else {"station": stations})
    pieces = lookups.matching(store.path("pieces"), **wanted)
    channels = lookups.matching(
        store.path("channels"), seed_id=pieces["seed_id"].unique().to_pylist()
    )
    start, end = (
        datetime.combine(day, time()) for day in (min(days), max(days) + timedelta(days=1))
    )
    return _grouped(pieces, epochs_between(channels, start, end), is_wanted)


def epochs_between(channels: pa.Table, start: datetime, end: datetime) -> pa.Table:
    """The rows of `channels` that hold for any time from `start` up to `end`."""
    has_started = pc.less(channels["start_time"], pa.scalar(end, TIME)).fill_null(True)
    goes_on = pc.greater(channels["end_time"], pa.scalar(start, TIME)).fill_null(True)
    return channels.filter(pc.and_(has_started, goes_on))


def _grouped(
    pieces: pa.Table, channels: pa.Table, is_wanted: Callable[[str], bool]
) -> Iterator[StationDay]:
    wanted = cache(is_wanted)
    epochs = defaultdict(list)
    for epoch in channels.to_pylist():
        epochs[epoch["seed_id"]].append(epoch)
    batches = pieces.to_batches(_BATCH_ROWS)
    rows = (row for batch in batches for row in batch.to_pylist() if wanted(row["seed_id"]))
    for (day, station), station_pieces in groupby(rows, itemgetter("day", "station")):
        channel_days = [
            instruments.channel_day(list(channel_pieces), epochs[seed_id])
            for seed_id, channel_pieces in groupby(station_pieces, itemgetter("seed_id"))
        ]
        yield day, station, channel_days


def response_at(
    store: Store, response_ids: tuple[str, ...], frequencies_hz: np.ndarray
) -> np.ndarray:
    """Complex counts per m/s at ascending frequencies above 0."""
    low_hz, high_hz = float(frequencies_hz[0]), float(frequencies_hz[-1])
    response = _evaluate(store.path("response_documents"), response_ids, low_hz, high_hz)
    log_values = np.interp(np.log(frequencies_hz), response.log_frequencies, response.log_values)
    return np.asarray(np.exp(log_values))


@lru_cache(maxsize=_CACHED_RESPONSES)
def _evaluate(
    table: Path, response_ids: tuple[str, ...], low_hz: float, high_hz: float
) -> _LogResponse:
    """The first usable one of these responses, provided that the other usable ones agree."""
    from sastrugi.catalog.archive.responses import evaluate
    from sastrugi.catalog.formats.metadata import load_response

    frequencies_hz = np.geomspace(low_hz, high_hz, _RESPONSE_FREQUENCIES)
    documents = parquet.read_matching(table, "response_id", response_ids)["response"].to_pylist()
    usable, reasons = [], []
    for document in documents:
        try:
            usable.append(evaluate(load_response(document), frequencies_hz).values)
        except BadDataError as error:
            reasons.append(str(error))
    if not usable:
        raise BadDataError(f"bad response: {reasons[0]}")
    values = usable[0]
    difference = np.median(np.abs(usable / values - 1), axis=1).max()
    if difference > RESPONSE_TOLERANCE:
        raise BadDataError(f"bad response: the metadata give two that differ by {difference:.0%}")
    log_values = np.log(np.abs(values)) + 1j * np.unwrap(np.angle(values))
    return _LogResponse(np.log(frequencies_hz), log_values)
