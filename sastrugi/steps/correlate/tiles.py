"""Split the pairs of each substack into tiles of stations that fit a worker's memory."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.store.hashing import array_digest, digest
from sastrugi.engine.settings import Settings
from sastrugi.steps.correlate.network import Network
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
# Enough for the tiles of one substack of several hundred stations. Each takes up to a megabyte.
_KEPT_GEOMETRIES = 64

# The name of the file of `prepared` that holds each (station, component) of one day.
DayFiles = dict[tuple[str, str], str]
# Indices into the network's names, ascending.
Stations = tuple[int, ...]


class Tile(NamedTuple):
    """The pairs between two groups of stations, over the days of one substack.

    left, right: the names of the stations that are a, and of those that are b.
    pairs: (pairs, 2), indices into `left` and `right`.
    lags: (pairs,), each pair's largest lag in samples.
    azimuths_deg: (pairs, 2), the direction of R at a and at b, clockwise from north.
    files: by day, where the chunks are.
    extents: by day, the samples of the windows in which any of them has records.
    """

    left: list[str]
    right: list[str]
    pairs: np.ndarray
    lags: np.ndarray
    azimuths_deg: np.ndarray
    files: dict[date, DayFiles]
    extents: dict[date, range]


class _Geometry(NamedTuple):
    """The fields of a `Tile` that hold for any days, with their `hashes` and their `samples`."""

    left: list[str]
    right: list[str]
    pairs: np.ndarray
    lags: np.ndarray
    azimuths_deg: np.ndarray
    hashes: list[str]
    samples: int


class PlannedTile(NamedTuple):
    """The name and fingerprint of a tile's unit, its most `rows`, and about how much disk it takes.

    The tiles of all substacks would not fit in memory, so each is made when it is needed: from the
    numbers of its `left` and `right` stations, and the `span` of its substack in the chunks.
    """

    name: str
    fingerprint: str
    rows: int
    size_bytes: int
    planner: _Planner
    span: range
    left: Stations
    right: Stations

    def chunks(self) -> pa.Table:
        """The rows of `Chunks.table` that it reads."""
        return self.planner.chunks(self.span, self.left, self.right)

    def tile(self) -> Tile:
        geometry, chunks = self.planner.geometry(self.left, self.right), self.chunks()
        return Tile(
            geometry.left,
            geometry.right,
            geometry.pairs,
            geometry.lags,
            geometry.azimuths_deg,
            _files_by_day(chunks),
            self.planner.extents(chunks),
        )


def plan_tiles(network: Network, pairs: dict[str, np.ndarray]) -> Iterator[PlannedTile]:
    """The tiles of every substack, for the columns of the table `pairs`."""
    substack_days = network.settings[CorrelateSettings].substack_days
    spans: dict[date, range] = {}
    for day, (first, stop) in network.chunks.runs().items():
        start = span_of(day, substack_days).first
        spans[start] = range(spans[start].start if start in spans else first, stop)
    planner = _Planner(network, pairs)
    for start, span in spans.items():
        yield from planner.tiles(start, span)


class _Planner:
    """Looks up pairs by their stations, which it numbers in the order of their names."""

    def __init__(self, network: Network, pairs: dict[str, np.ndarray]) -> None:
        self._settings, self._chunks = network.settings, network.chunks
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
        # One substack after another mostly has the same stations.
        self.geometry = lru_cache(_KEPT_GEOMETRIES)(self._geometry)
        self._groups = lru_cache(1)(self._station_groups)

    def tiles(self, start: date, span: range) -> Iterator[PlannedTile]:
        """Those of the substack that has this `span` of the chunks."""
        stations = self._chunks.stations[span.start : span.stop]
        chunks = self._chunks.table.slice(span.start, len(span))
        longest = max(map(len, self.extents(chunks).values()))
        groups = self._groups(tuple(np.unique(stations).tolist()), longest)
        products = len(self._settings[CorrelateSettings].components)
        contents = _contents(chunks)
        for (row, left), (column, right) in combinations_with_replacement(enumerate(groups), 2):
            geometry = self.geometry(left, right)
            if len(geometry.pairs):
                content = "".join(contents[self._are_among(stations, left + right)])
                yield PlannedTile(
                    name=f"{start}_{row:03d}_{column:03d}",
                    fingerprint=digest(content, geometry.left, geometry.right, *geometry.hashes),
                    rows=len(geometry.pairs) * products,
                    size_bytes=_REAL_BYTES * geometry.samples * products,
                    planner=self,
                    span=span,
                    left=left,
                    right=right,
                )

    def chunks(self, span: range, left: Stations, right: Stations) -> pa.Table:
        is_read = self._are_among(self._chunks.stations[span.start : span.stop], left + right)
        return self._chunks.table.slice(span.start, len(span)).filter(is_read)

    def extents(self, chunks: pa.Table) -> dict[date, range]:
        """By day, the samples of all windows from the first to the last that `chunks` reach."""
        prepare = self._settings[PrepareSettings]
        window, step = self._settings[CorrelateSettings].window_and_step(prepare.sampling_rate_hz)
        last_of_day = max(0, math.ceil((prepare.samples_per_day - window) / step))
        days, starts_s, ends_s = (chunks[name].to_numpy() for name in ("day", "start_s", "end_s"))
        distinct, rows = np.unique(days, return_index=True)
        firsts = np.rint(np.minimum.reduceat(starts_s, rows) / prepare.delta_s).astype(int)
        stops = np.rint(np.maximum.reduceat(ends_s, rows) / prepare.delta_s).astype(int)
        first_windows = np.maximum(0, (firsts - window) // step + 1).tolist()
        last_windows = np.minimum(last_of_day, (stops - 1) // step).tolist()
        return {
            day: range(first * step, last * step + window)
            for day, first, last in zip(distinct.tolist(), first_windows, last_windows, strict=True)
        }

    def _are_among(self, stations: np.ndarray, group: Stations) -> np.ndarray:
        is_member = np.zeros(len(self._names), bool)
        is_member[list(group)] = True
        return np.asarray(is_member[stations])

    def _station_groups(self, present: Stations, extent: int) -> list[Stations]:
        """The stations that have a partner `present`, in groups that fit a tile's side, for days
        whose windows span an `extent` of so many samples."""
        rows = self._row_of[np.ix_(present, present)]
        paired = rows != _NO_PAIR
        if not paired.any():
            return []
        stations = np.array(present)[paired.any(axis=0) | paired.any(axis=1)]
        side = _stations_per_side(self._settings, self._lags[rows[paired]].max(), extent)
        count = 1 if len(stations) <= _TRIANGLE_GAIN * side else math.ceil(len(stations) / side)
        return [tuple(group.tolist()) for group in np.array_split(stations, count)]

    def _geometry(self, left: Stations, right: Stations) -> _Geometry:
        rows = self._row_of[np.ix_(left, right)]
        paired = rows != _NO_PAIR
        pairs = np.argwhere(paired)
        lags, azimuths_deg = self._lags[rows[paired]], self._azimuths_deg[rows[paired]]
        hashed = (pairs, lags, azimuths_deg.round(_AZIMUTH_DECIMALS))
        return _Geometry(
            left=self._names[list(left)].tolist(),
            right=self._names[list(right)].tolist(),
            pairs=pairs.astype(np.int16),
            lags=lags.astype(np.int32),
            azimuths_deg=azimuths_deg.astype(np.float32),
            hashes=[array_digest(array) for array in hashed],
            samples=int((2 * lags + 1).sum()),
        )


def _contents(chunks: pa.Table) -> np.ndarray:
    """(chunks,): a text for what each holds, whichever file it is in."""
    columns = [chunks[name] for name in ("station", "component", "checksum")]
    texts = pc.binary_join_element_wise(chunks["day"].cast(pa.string()), *columns, "")
    return np.asarray(texts.to_numpy())


def _files_by_day(chunks: pa.Table) -> dict[date, DayFiles]:
    files: dict[date, DayFiles] = defaultdict(dict)
    columns = (chunks[name].to_numpy().tolist() for name in ("day", "station", "component", "unit"))
    for day, station, component, unit in zip(*columns, strict=True):
        files[day][station, component] = unit
    return dict(files)


def _stations_per_side(settings: Settings, lag: int, extent: int) -> int:
    """The most stations n on each side of a tile that fit its memory. Lengths are in samples."""
    correlate = settings[CorrelateSettings]
    components = 2 if correlate.needs_horizontals else 1
    window, step = correlate.window_and_step(settings[PrepareSettings].sampling_rate_hz)
    windows = (extent - window) // step + 1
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
