"""Which channels could supply a station's day, best first, with the metadata that apply."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from sastrugi.catalog.archive.sites import end_of, start_of

_NOMINAL_AZIMUTH = {"N": 0.0, "E": 90.0}
# A dip further than this from vertical or horizontal would mix the components.
DIP_TOLERANCE_DEG = 5


class Piece(NamedTuple):
    path: str
    format: str
    recorded_id: str
    first_byte: int
    last_byte: int
    checksum: int


class Part(NamedTuple):
    """A stretch of the day, in seconds from midnight, over which the metadata do not change."""

    start_s: float
    end_s: float
    response_ids: tuple[str, ...]
    azimuth_deg: float | None
    dip_deg: float | None
    reversed_gain: bool


class ChannelDay(NamedTuple):
    seed_id: str
    sampling_rate_hz: float
    located: bool
    pieces: tuple[Piece, ...]
    parts: tuple[Part, ...]

    @property
    def content(self) -> tuple[Any, ...]:
        """What the prepared samples depend on: not where the files are, nor their copies."""
        return self.seed_id, self.located, sorted({p.checksum for p in self.pieces}), self.parts

    @property
    def is_vertical(self) -> bool:
        dips = [part.dip_deg for part in self.parts if part.dip_deg is not None]
        if self.seed_id[-1] in "123" and dips:
            return abs(dips[0]) > 45
        return self.seed_id[-1] in "Z3"


Instrument = tuple[ChannelDay, ...]


def channel_day(pieces: Sequence[dict[str, Any]], epochs: Sequence[dict[str, Any]]) -> ChannelDay:
    """From the rows of `pieces` for one channel and day, and of `channels` for that channel."""
    first = pieces[0]
    return ChannelDay(
        first["seed_id"],
        max(piece["sampling_rate_hz"] for piece in pieces),
        first["located"],
        tuple(Piece(*(piece[key] for key in Piece._fields)) for piece in pieces),
        tuple(_parts(first["seed_id"], first["station"], first["day"], epochs)),
    )


def rank(seed_id: str, priority: Sequence[str]) -> int | None:
    """The position of the first pattern that matches the channel; None if it is not wanted."""
    _, _, location, channel = seed_id.split(".")
    # A bare Z, N or E, as old SAC files have, is a seismometer of an unknown band.
    code = channel[:-1] or "_H"
    for position, pattern in enumerate(priority):
        if channel and fnmatchcase(f"{location}.{code}" if "." in pattern else code, pattern):
            return position
    return None


def candidates(
    channels: Iterable[ChannelDay], vertical: bool, priority: Sequence[str]
) -> list[Instrument]:
    """The vertical channels, or each sensor's horizontal ones, by priority, rate and location."""
    sensors = defaultdict(list)
    for channel in channels:
        if channel.is_vertical == vertical and channel.seed_id[-1] in "ZNE123":
            name = channel.seed_id
            sensors[name if vertical else (name[:-1], name[-1] in "NE")].append(channel)

    def order(sensor: list[ChannelDay]) -> tuple[Any, ...]:
        first = sensor[0]
        return rank(first.seed_id, priority), round(first.sampling_rate_hz, 1), first.seed_id

    return [tuple(sensor) for sensor in sorted(sensors.values(), key=order)]


def _parts(
    seed_id: str, station: str, day: date, epochs: Sequence[dict[str, Any]]
) -> Iterator[Part]:
    midnight = datetime.combine(day, time())
    end = midnight + timedelta(days=1)
    active = [e for e in epochs if start_of(e) < end and end_of(e) > midnight]
    limits = {t for e in active for t in (start_of(e), end_of(e)) if midnight < t < end}
    times = sorted({midnight, end, *limits})
    pending = None
    for start, stop in itertools.pairwise(times):
        # An old epoch is often left open when a new one starts, so the latest start rules.
        covering = [e for e in active if start_of(e) <= start and end_of(e) >= stop]
        covering.sort(key=start_of, reverse=True)
        if _latest(covering, "station", needs="latitude") not in (None, station):
            continue  # the sensor stood at another site
        part = _part(
            seed_id, (start - midnight).total_seconds(), (stop - midnight).total_seconds(), covering
        )
        if pending and pending.end_s == part.start_s and pending[2:] == part[2:]:
            part = part._replace(start_s=pending.start_s)
        elif pending:
            yield pending
        pending = part
    if pending:
        yield pending


def _part(seed_id: str, start_s: float, end_s: float, covering: list[dict[str, Any]]) -> Part:
    known = [epoch for epoch in covering if epoch["response_id"]]
    responses = {e["response_id"] for e in known if start_of(e) == start_of(known[0])}
    azimuth = _latest(covering, "azimuth_deg")
    dip = _latest(covering, "dip_deg")
    if seed_id[-1] == "Z":
        azimuth, dip = None, -90.0 if dip is None else dip
    elif seed_id[-1] in _NOMINAL_AZIMUTH:
        azimuth = _NOMINAL_AZIMUTH[seed_id[-1]] if azimuth is None else azimuth
        dip = dip or 0.0
    reversed_gain = (_latest(covering, "sensitivity") or 1) < 0
    return Part(start_s, end_s, tuple(sorted(responses)), azimuth, dip, reversed_gain)


def _latest(epochs: list[dict[str, Any]], key: str, needs: str | None = None) -> Any:
    return next((epoch[key] for epoch in epochs if epoch[needs or key] is not None), None)
