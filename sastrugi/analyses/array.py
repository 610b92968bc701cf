"""What `beam` and `spac` share: the array's stations, and its days cut into windows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from sastrugi.catalog.archive.sites import is_named
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.constants import DAY_S
from sastrugi.engine.pools import WORKER_BYTES
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.steps.prepare import prepared
from sastrugi.steps.prepare.settings import PrepareSettings

# The length of an "auto" window in longest periods, as the settings' help states. Empirical: longer
# windows give steadier spectra, but are fewer, and more often spoilt by a gap or an earthquake.
_WINDOW_PERIODS = 60
# Spectra are smoothed over three bins each way. In a shorter window, those would reach from the
# longest period far towards frequency 0.
_FEWEST_PERIODS = 8
# Loudness is measured in this many pieces of a window, so that a brief earthquake is not diluted.
_PIECES = 8
# It takes three places to tell a wave's direction and speed.
_FEWEST_PLACES = 3
# What the interpreter and its libraries take.
_BASE_BYTES = 0.4e9
_SAMPLE_BYTES = 4

_CHUNKS = """
    SELECT day, station, unit, checksum, latitude, longitude
    FROM chunks
    JOIN stations USING (station)
    WHERE accepted AND component = 'Z'
    ORDER BY day, station
"""


class ArraySettings(Protocol):
    """What the settings of `beam` and of `spac` share."""

    heading: ClassVar[str]

    @property
    def stations(self) -> tuple[str, ...]: ...

    @property
    def window_s(self) -> float | Literal["auto"]: ...


class Day(NamedTuple):
    """One day of the array. `files` names each station's file of `prepared`."""

    day: date
    files: dict[str, str]
    fingerprint: str


class Window(NamedTuple):
    """A stretch of a day that starts `start_s` after midnight.

    `stations` are the numbers of those without a gap, and `samples` is (stations, samples).
    `loudness` is the rms of the loudest eighth over the day's median, at the median station: an
    earthquake raises it, and one station's glitch does not.
    """

    start_s: float
    stations: np.ndarray
    samples: np.ndarray
    loudness: float

    def is_louder_than(self, ratio: float) -> bool:
        """Whether it fails a `max_amplitude_ratio`, of which 0 means no limit."""
        return 0 < ratio < self.loudness


@dataclass(frozen=True)
class Array:
    """The stations, sorted by name, with their positions in degrees; and its windows' length."""

    names: list[str]
    latitudes: np.ndarray
    longitudes: np.ndarray
    window_s: float

    def windows(self, study: Study, day: Day) -> Iterator[Window]:
        """The day's windows from midnight on, but for those in which every station has a gap."""
        prepare_settings = study.settings[PrepareSettings]
        records = prepared.read(study, day.files.values(), list(day.files), components="Z")
        numbers = np.array([self.names.index(name) for name in day.files])
        size = round(self.window_s / prepare_settings.delta_s)
        count = prepare_settings.samples_per_day // size
        by_station = [records[name, "Z"][: count * size].reshape(count, size) for name in day.files]
        # A prepared record is zero in its gaps.
        is_whole = np.array([windows.all(axis=1) for windows in by_station])
        loudness = np.zeros(is_whole.shape)
        for row in np.flatnonzero(is_whole.any(axis=1)):
            loudness[row, is_whole[row]] = _loudness(by_station[row], is_whole[row])
        for index in np.flatnonzero(is_whole.any(axis=0)):
            rows = np.flatnonzero(is_whole[:, index])
            yield Window(
                start_s=index * size * prepare_settings.delta_s,
                stations=numbers[rows],
                samples=np.array([by_station[row][index] for row in rows]),
                loudness=float(np.median(loudness[rows, index])),
            )


class ArrayPlan(NamedTuple):
    """An array, and the days on which any of its stations has records."""

    array: Array
    days: list[Day]


class _Chunk(NamedTuple):
    """A row of _CHUNKS: one station's accepted day."""

    day: date
    station: str
    unit: str
    checksum: str
    latitude: float
    longitude: float


def plan(study: Study, settings: ArraySettings) -> ArrayPlan:
    """The array that the settings name, and its days."""
    with working(study, "chunks", "stations") as database:
        chunks = [_Chunk(*row) for row in database.sql(_CHUNKS).fetchall()]
    known = {chunk.station: (chunk.latitude, chunk.longitude) for chunk in chunks}
    places = {name: known[name] for name in _chosen(known, settings)}
    if (count := len(set(places.values()))) < _FEWEST_PLACES:
        raise SastrugiError(
            f"{settings.heading} needs records of stations at three places or more, "
            f"and has {count}.\n"
            f"Add stations to data.waveforms or to {settings.heading}.stations."
        )
    latitudes, longitudes = np.array(list(places.values())).T
    array = Array(list(places), latitudes, longitudes, _window_s(study, settings))
    return ArrayPlan(array, _days(chunks, places))


def check_memory(runner: Runner, settings: ArraySettings, array: Array, pair_bytes: float) -> None:
    """Say so if a unit needs more than a worker's usual memory, and refuse what cannot fit.

    A unit holds a day of every station, and `pair_bytes` for every pair of them.
    """
    import psutil

    study, count = runner.study, len(array.names)
    station_bytes = _SAMPLE_BYTES * study.settings[PrepareSettings].samples_per_day
    needed = _BASE_BYTES + count * station_bytes + count**2 / 2 * pair_bytes
    if needed <= WORKER_BYTES:
        return
    # The positive root of the same sum, at the usual memory.
    root = math.sqrt(station_bytes**2 + 2 * pair_bytes * (WORKER_BYTES - _BASE_BYTES))
    fitting = int((root - station_bytes) / pair_bytes)
    need = f"needs about {needed / 1e9:.1f} GB in each worker for its {count:,} stations"
    way_out = f"About {fitting:,} fit in 2 GB: choose them with {settings.heading}.stations"
    free = psutil.virtual_memory().available
    if needed > free and runner.is_local:
        raise SastrugiError(
            f"{settings.heading} {need}, and {free / 1e9:.1f} GB is free.\n{way_out}."
        )
    runner.say(f"{settings.heading}: {need}. {way_out}, or use few --workers")


def update_days(runner: Runner, tables: list[str], units: list[Unit], days: list[Day]) -> None:
    """Bring the `units`, which are named after their `days`, up to date."""

    def announce(due: Sequence[Unit]) -> None:
        names = {unit.name for unit in due}
        files = (name for day in days if str(day.day) in names for name in day.files.values())
        prepared.announce_remaking(runner, str(runner.study.tables[tables[0]].step), files)

    runner.update(tables, units, check=announce)


def _chosen(names: Collection[str], settings: ArraySettings) -> list[str]:
    """The stations that a pattern matches, with or without their network code, sorted."""
    chosen: set[str] = set()
    for pattern in settings.stations or ("*",):
        matches = [name for name in names if is_named(name, pattern)]
        if names and not matches:
            raise UsageError(
                f"{pattern!r} in {settings.heading}.stations "
                "matches no station with an accepted day."
            )
        chosen.update(matches)
    return sorted(chosen)


def _window_s(study: Study, settings: ArraySettings) -> float:
    _, longest_s = study.settings[PrepareSettings].period_band_s
    window_s = settings.window_s
    if window_s == "auto":
        window_s = min(DAY_S, _WINDOW_PERIODS * longest_s)
    if window_s < _FEWEST_PERIODS * longest_s:
        raise UsageError(
            f"{settings.heading}.window_s must be {_FEWEST_PERIODS * longest_s:g} s or more: "
            f"{_FEWEST_PERIODS} times the longest period of prepare.period_band_s."
        )
    return window_s


def _days(chunks: list[_Chunk], places: dict[str, tuple[float, float]]) -> list[Day]:
    by_day = defaultdict(list)
    for chunk in chunks:
        if chunk.station in places:
            by_day[chunk.day].append(chunk)
    days = []
    for day, day_chunks in by_day.items():
        files = {chunk.station: chunk.unit for chunk in day_chunks}
        checksums = [(chunk.station, chunk.checksum) for chunk in day_chunks]
        days.append(Day(day, files, digest(list(places.items()), checksums)))
    return days


def _loudness(windows: np.ndarray, is_whole: np.ndarray) -> np.ndarray:
    """For each whole one of a station's (windows, samples), the rms of its loudest piece over
    that of the median piece."""
    piece_size = windows.shape[1] // _PIECES
    pieces = windows[is_whole, : piece_size * _PIECES].reshape(is_whole.sum(), _PIECES, -1)
    levels = pieces.std(axis=2, dtype=float)
    return np.asarray(levels.max(axis=1) / np.median(levels))
