"""What `beam` and `spac` share: the array's stations, and its days cut into windows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from fnmatch import fnmatchcase
from typing import ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.constants import DAY_S
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.steps.prepare import prepared
from sastrugi.steps.prepare.settings import PrepareSettings

_WINDOW_PERIODS, _FEWEST_PERIODS = 60, 8
_PIECES = 8


class ArraySettings(Protocol):
    """What the settings of `beam` and of `spac` share."""

    heading: ClassVar[str]

    @property
    def stations(self) -> tuple[str, ...]: ...

    @property
    def window_s(self) -> float | Literal["auto"]: ...


class Day(NamedTuple):
    """`files` names each station's file of `prepared`."""

    day: date
    files: dict[str, str]
    fingerprint: str


class Window(NamedTuple):
    """`stations` are the numbers of those without a gap, and `samples` their rows."""

    start_s: float
    stations: np.ndarray
    samples: np.ndarray
    loudness: float


@dataclass(frozen=True)
class Array:
    names: list[str]
    latitudes: np.ndarray
    longitudes: np.ndarray
    window_s: float

    def windows(self, study: Study, day: Day) -> Iterator[Window]:
        """From midnight on. Loudness is the rms of a window's loudest eighth over the day's median,
        at the median station: an earthquake raises it, and one station's glitch does not."""
        delta_s = study.settings[PrepareSettings].delta_s
        records = prepared.read(study, day.files.values(), list(day.files))
        numbers = np.array([self.names.index(name) for name in day.files])
        size = round(self.window_s / delta_s)
        count = study.settings[PrepareSettings].samples_per_day // size
        cut = [records[name, "Z"][: count * size].reshape(count, size) for name in day.files]
        whole, ratios = np.array([own.all(axis=1) for own in cut]), np.zeros((len(cut), count))
        for own, usable, ratio in zip(cut, whole, ratios, strict=True):
            if usable.any():
                pieces = own[usable, : size // _PIECES * _PIECES].reshape(usable.sum(), _PIECES, -1)
                levels = pieces.std(axis=2, dtype=float)
                ratio[usable] = levels.max(axis=1) / np.median(levels)
        for index in np.flatnonzero(whole.any(axis=0)):
            rows = np.flatnonzero(whole[:, index])
            samples = np.array([cut[row][index] for row in rows])
            loudness = float(np.median(ratios[rows, index]))
            yield Window(index * size * delta_s, numbers[rows], samples, loudness)


def plan(study: Study, settings: ArraySettings) -> tuple[Array, list[Day]]:
    """The array that the settings name, and its days."""
    step = settings.heading
    with working(study, "chunks", "stations") as database:
        rows = database.sql(
            """SELECT day, station, unit, checksum, latitude, longitude
            FROM chunks JOIN stations USING (station) WHERE accepted AND component = 'Z' ORDER BY
            1, 2"""
        ).fetchall()
    known = {row[1]: row[4:] for row in rows}
    matched = {
        pattern: [
            n for n in known if fnmatchcase(n, pattern) or fnmatchcase(n.partition(".")[2], pattern)
        ]
        for pattern in settings.stations or ("*",)
    }
    if known and (empty := [pattern for pattern, own in matched.items() if not own]):
        raise UsageError(
            f"{empty[0]!r} in {step}.stations matches no station with an accepted day."
        )
    places = {name: known[name] for name in sorted({n for own in matched.values() for n in own})}
    if len(set(places.values())) < 3:
        raise SastrugiError(
            f"{step} needs records of stations at three places or more, and has "
            f"{len(set(places.values()))}.\nAdd stations to data.waveforms or to {step}.stations."
        )
    longest_s = study.settings[PrepareSettings].period_band_s[1]
    window_s = (
        min(DAY_S, _WINDOW_PERIODS * longest_s)
        if settings.window_s == "auto"
        else settings.window_s
    )
    if window_s < _FEWEST_PERIODS * longest_s:
        raise UsageError(
            f"{step}.window_s must be {_FEWEST_PERIODS * longest_s:g} s or more: "
            f"{_FEWEST_PERIODS} times the longest period of prepare.period_band_s."
        )
    by_day = defaultdict(list)
    for day, station, unit, checksum, *_ in rows:
        if station in places:
            by_day[day].append((station, unit, checksum))
    days = [
        Day(
            day,
            {row[0]: row[1] for row in own},
            digest(list(places.items()), [r[::2] for r in own]),
        )
        for day, own in by_day.items()
    ]
    latitudes, longitudes = np.array(list(places.values())).T
    return Array(list(places), latitudes, longitudes, window_s), days
