"""Split the pairs of each substack into tiles of stations that fit a worker's memory."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from sastrugi.catalog.store.hashing import digest
from sastrugi.constants import DAY_S
from sastrugi.engine.settings import Settings
from sastrugi.steps.correlate.network import Chunk, Network
from sastrugi.steps.correlate.settings import CorrelateSettings
from sastrugi.steps.correlate.spans import span_of
from sastrugi.steps.prepare.settings import PrepareSettings

# The working memory of one tile. With the interpreter's, it keeps a worker under 2 GB.
_TILE_BYTES = 1.2e9
# One tile alone is a triangle of pairs, which has room for this many times the stations on the
# side of a square one.
_TRIANGLE_GAIN = 1.2
# An estimate, on the high side, of the block that `Blocks.choose` takes: this many lags, or this
# many samples and an overlap of two lags, which rounding to a quick FFT size may then lengthen.
_BLOCK_LAGS = 6
_MIN_BLOCK_STEP = 512
_BLOCK_ROUNDING = 1.25
_REAL_BYTES = 4
_COMPLEX_BYTES = 8
# Azimuths enter a fingerprint to this many decimals of a degree, so that the last bits of a
# geodesic make no unit due.
_AZIMUTH_DECIMALS = 4
# In place of a row of `pairs`, for two stations that are not paired.
_NO_PAIR = -1

# The name of the file of `prepared` that holds each (station, component) of one day.
DayFiles = dict[tuple[str, str], str]


class Tile(NamedTuple):
    """The pairs between two groups of stations, over the days of one substack.

    The arrays have small types, because the tiles of all substacks are in memory at once.

    left, right: the names of the stations that are a, and of those that are b.
    pairs: (pairs, 2), indices into `left` and `right`.
    lags: (pairs,), each pair's largest lag in samples.
    azimuths_deg: (pairs, 2), the direction of R at a and at b, clockwise from north.
    files: by day, where the chunks are.
    """

    left: list[str]
    right: list[str]
    pairs: np.ndarray
    lags: np.ndarray
    azimuths_deg: np.ndarray
    files: dict[date, DayFiles]


class PlannedTile(NamedTuple):
    """A tile, with the name and fingerprint of its unit and about how much disk that takes."""

    name: str
    fingerprint: str
    tile: Tile
    size_bytes: int


def plan_tiles(network: Network, pairs: dict[str, np.ndarray]) -> Iterator[PlannedTile]:
    """The tiles of every substack, for the columns of the table `pairs`."""
    substack_days = network.settings[CorrelateSettings].substack_days
    by_start = defaultdict(list)
    for chunk in network.chunks:
        by_start[span_of(chunk.day, substack_days).first].append(chunk)
    planner = _Planner(network, pairs)
    for start, chunks in by_start.items():
        groups = planner.station_groups(chunks)
        for (row, left), (column, right) in combinations_with_replacement(enumerate(groups), 2):
            if planned := planner.tile(f"{start}_{row:03d}_{column:03d}", chunks, left, right):
                yield planned


class _Planner:
    """Looks up pairs by their stations, which it numbers in the order of their names."""

    def __init__(self, network: Network, pairs: dict[str, np.ndarray]) -> None:
        self._settings = network.settings
        self._names = np.array(network.names, str)
        a = np.searchsorted(self._names, pairs["station_a"])
        b = np.searchsorted(self._names, pairs["station_b"])
        self._row_of = np.full((len(self._names), len(self._names)), _NO_PAIR, np.int32)
        self._row_of[a, b] = np.arange(len(a))
        delta_s = self._settings[PrepareSettings].delta_s
        self._lags = np.round(pairs["max_lag_s"] / delta_s).astype(np.int64)
        # R points from a to b at both ends: at b, that is away from the back azimuth.
        at_a, at_b = pairs["azimuth_deg"], pairs["back_azimuth_deg"] + 180
        self._azimuths_deg = np.column_stack([at_a, at_b])

    def station_groups(self, chunks: list[Chunk]) -> list[np.ndarray]:
        """The stations that have a partner among `chunks`, in groups that fit a tile's side."""
        stations = np.searchsorted(self._names, sorted({chunk.station for chunk in chunks}))
        rows = self._row_of[np.ix_(stations, stations)]
        paired = rows != _NO_PAIR
        if not paired.any():
            return []
        stations = stations[paired.any(axis=0) | paired.any(axis=1)]
        side = _stations_per_side(self._settings, self._lags[rows[paired]].max())
        if len(stations) <= _TRIANGLE_GAIN * side:
            return [stations]
        return np.array_split(stations, math.ceil(len(stations) / side))

    def tile(
        self, name: str, chunks: list[Chunk], left: np.ndarray, right: np.ndarray
    ) -> PlannedTile | None:
        """The tile between two groups of stations; None if they have no pair."""
        rows = self._row_of[np.ix_(left, right)]
        paired = rows != _NO_PAIR
        if not paired.any():
            return None
        left_names, right_names = self._names[left].tolist(), self._names[right].tolist()
        stations = {*left_names, *right_names}
        chunks = [chunk for chunk in chunks if chunk.station in stations]
        pairs = np.argwhere(paired)
        lags, azimuths_deg = self._lags[rows[paired]], self._azimuths_deg[rows[paired]]
        rounded_deg = azimuths_deg.round(_AZIMUTH_DECIMALS)
        fingerprint = digest(_content(chunks), left_names, right_names, pairs, lags, rounded_deg)
        tile = Tile(
            left_names,
            right_names,
            pairs.astype(np.int16),
            lags.astype(np.int32),
            azimuths_deg.astype(np.float32),
            _files_by_day(chunks),
        )
        samples = int((2 * lags + 1).sum()) * len(self._settings[CorrelateSettings].components)
        return PlannedTile(name, fingerprint, tile, _REAL_BYTES * samples)


def _content(chunks: list[Chunk]) -> str:
    """What the chunks hold, whichever files they are in."""
    return "".join(
        f"{chunk.day}{chunk.station}{chunk.component}{chunk.checksum}" for chunk in chunks
    )


def _files_by_day(chunks: list[Chunk]) -> dict[date, DayFiles]:
    files: dict[date, DayFiles] = defaultdict(dict)
    for chunk in chunks:
        files[chunk.day][chunk.station, chunk.component] = chunk.unit
    return dict(files)


def _stations_per_side(settings: Settings, lag: int) -> int:
    """The most stations n on each side of a tile that fit its memory, for a `lag` in samples."""
    correlate = settings[CorrelateSettings]
    components = 2 if correlate.needs_horizontals else 1
    window = correlate.window_s / settings[PrepareSettings].delta_s
    windows = math.ceil(DAY_S / correlate.window_s / (1 - correlate.window_overlap))
    block = max(_BLOCK_LAGS * lag, _MIN_BLOCK_STEP + 2 * lag)
    block_size = min(window + 2 * lag, block) * _BLOCK_ROUNDING
    # A sample is held in the record, in its phasor and in the overlapping blocks' spectra.
    series_bytes = _REAL_BYTES + _COMPLEX_BYTES
    if correlate.method == "pcc1":  # and in a power of the phasor
        series_bytes += _COMPLEX_BYTES
    sample_bytes = series_bytes + _COMPLEX_BYTES * block_size / (block_size - 2 * lag)
    per_station = 2 * components * (windows * window) * sample_bytes  # on both sides
    # A pair has the summed cross-spectra, the correlations, and a copy on its way to the file.
    spectrum_bytes, trace_bytes = _COMPLEX_BYTES * block_size / 2, _REAL_BYTES * 2 * lag
    copy_bytes = trace_bytes * len(correlate.components)
    per_pair = components**2 * (spectrum_bytes + trace_bytes) + copy_bytes
    # The positive root of per_pair n^2 + per_station n = _TILE_BYTES.
    root = math.sqrt(per_station**2 + 4 * per_pair * _TILE_BYTES)
    return max(1, int((root - per_station) / (2 * per_pair)))
