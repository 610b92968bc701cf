"""Which channels could supply a station's day, best first, with the metadata that apply."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from fnmatch import fnmatchcase
from functools import cache
from typing import Any, NamedTuple

from sastrugi.catalog.archive.sites import Epoch, end_of, start_of
from sastrugi.catalog.formats.records import orientation

_NOMINAL_AZIMUTH = {"N": 0.0, "E": 90.0}
_ORIENTATIONS = tuple("ZNE123")
# A dip further than this from vertical or horizontal would mix the components.
DIP_TOLERANCE_DEG = 5
# A channel that is numbered 1, 2 or 3 is vertical if its dip is nearer to that than to horizontal.
_VERTICAL_FROM_DIP_DEG = 45
# Rates are compared to 0.1 Hz, so that a slightly drifting clock does not decide between sensors.
RATE_DECIMALS = 1


class Piece(NamedTuple):
    """The bytes of one file that hold a channel's day, from `first_byte` up to `last_byte`.

    `recorded_id` is the channel's name within the file, and `member` that file's key if it lies in
    an archive. Copies of a piece share its `checksum`.
    """

    path: str
    format: str
    recorded_id: str
    first_byte: int
    last_byte: int
    checksum: int
    member: int | None


class Part(NamedTuple):
    """A stretch of the day, in seconds from midnight, over which the metadata do not change.

    `response_ids` has more than one entry if epochs with the same start give different responses.
    The azimuth runs clockwise from north, and a dip of -90 degrees points up. `reversed_gain`
    says that the sensitivity is negative.
    """

    start_s: float
    end_s: float
    response_ids: tuple[str, ...]
    azimuth_deg: float | None
    dip_deg: float | None
    reversed_gain: bool


class ChannelDay(NamedTuple):
    """One channel on one day: where its records are, and which metadata apply when."""

    seed_id: str
    sampling_rate_hz: float
    located: bool
    pieces: tuple[Piece, ...]
    parts: tuple[Part, ...]

    @property
    def content(self) -> tuple[Any, ...]:
        """What the prepared samples depend on: not where the files are, nor their copies."""
        checksums = sorted({piece.checksum for piece in self.pieces})
        return self.seed_id, self.located, checksums, self.parts

    @property
    def is_vertical(self) -> bool:
        """Judged by the dip unless the code is Z, N or E, or there is none."""
        letter = orientation(self.seed_id)
        dips = [part.dip_deg for part in self.parts if part.dip_deg is not None]
        if letter in _ORIENTATIONS and letter not in "ZNE" and dips:
            return abs(dips[0]) > _VERTICAL_FROM_DIP_DEG
        if letter not in _ORIENTATIONS and dips:
            return abs(dips[0]) >= 90 - DIP_TOLERANCE_DEG
        return letter in ("Z", "3")


# One vertical channel, or the horizontal channels of one sensor.
Instrument = tuple[ChannelDay, ...]


def channel_day(pieces: Sequence[dict[str, Any]], epochs: Sequence[Epoch]) -> ChannelDay:
    """From the rows of `pieces` for one channel and day, and of `channels` for that channel."""
    # Raw records are the better ones where a day is there both raw and corrected.
    quantity = min(piece["quantity"] or "" for piece in pieces)
    pieces = [piece for piece in pieces if (piece["quantity"] or "") == quantity]
    first = pieces[0]
    parts = _parts(first["seed_id"], first["station"], first["day"], epochs)
    if quantity:  # then it names the response, which only turns nm into m/s
        parts = (part._replace(response_ids=(quantity,), reversed_gain=False) for part in parts)
    return ChannelDay(
        seed_id=first["seed_id"],
        sampling_rate_hz=max(piece["sampling_rate_hz"] for piece in pieces),
        located=first["located"],
        pieces=tuple(Piece._make(piece[key] for key in Piece._fields) for piece in pieces),
        parts=tuple(parts),
    )


def rank(seed_id: str, priority: Sequence[str]) -> int | None:
    """The position of the first pattern that matches the channel; None if it is not wanted."""
    return _rank(seed_id, tuple(priority))


@cache  # it is asked for every day of every channel
def _rank(seed_id: str, priority: tuple[str, ...]) -> int | None:
    _, _, location, channel = seed_id.split(".")
    # A bare Z, N or E, as old SAC files have, is a seismometer of an unknown band.
    is_bare = len(channel) == 1 or orientation(seed_id) != channel[-1:]
    code = "_H" if is_bare else channel[:-1].strip().ljust(2, "H")  # BZ and "S Z" are old spellings
    for position, pattern in enumerate(priority):
        prefix = f"{location.upper()}." if "." in pattern else ""
        pattern = pattern.upper().replace("--.", ".")
        # A whole code, such as BHZ, names that channel alone.
        if channel and (fnmatchcase(prefix + code, pattern) or prefix + channel == pattern):
            return position
    return None


def candidates(
    channels: Iterable[ChannelDay], vertical: bool, priority: Sequence[str]
) -> list[Instrument]:
    """The vertical channels, or each sensor's horizontal ones, by priority, rate and location."""
    sensors = defaultdict(list)
    for channel in channels:
        letter = orientation(channel.seed_id)
        sensor_name = re.sub(r"(NS|EW)(?=\d?$)|.$", "", channel.seed_id, count=1)
        if channel.is_vertical == vertical and (vertical or letter in _ORIENTATIONS):
            # A sensor's N and E are one instrument, and its numbered horizontals another.
            key = channel.seed_id if vertical else (sensor_name, letter in "NE")
            sensors[key].append(channel)

    def order(sensor: list[ChannelDay]) -> tuple[Any, ...]:
        first = sensor[0]
        rate_hz = round(first.sampling_rate_hz, RATE_DECIMALS)
        return rank(first.seed_id, priority), rate_hz, first.seed_id

    return [tuple(sensor) for sensor in sorted(sensors.values(), key=order)]


def _parts(seed_id: str, station: str, day: date, epochs: Sequence[Epoch]) -> Iterator[Part]:
    """The stretches of the day that the sensor spent at `station`, split where metadata change."""
    midnight = datetime.combine(day, time())
    end = midnight + timedelta(days=1)
    active = [epoch for epoch in epochs if start_of(epoch) < end and end_of(epoch) > midnight]
    limits = {*map(start_of, active), *map(end_of, active)}
    changes = {limit for limit in limits if midnight < limit < end}
    pending = None
    for start, stop in itertools.pairwise(sorted({midnight, end, *changes})):
        # An old epoch is often left open when a new one starts, so the latest start rules.
        covering = [epoch for epoch in active if start_of(epoch) <= start and end_of(epoch) >= stop]
        covering.sort(key=lambda epoch: (start_of(epoch), epoch["station"] or ""), reverse=True)
        if _latest(covering, "station", needs="latitude") not in (None, station):
            continue  # the sensor stood at another site
        start_s, end_s = (start - midnight).total_seconds(), (stop - midnight).total_seconds()
        part = _part(seed_id, start_s, end_s, covering)
        if pending and _continues(pending, part):
            part = part._replace(start_s=pending.start_s)
        elif pending:
            yield pending
        pending = part
    if pending:
        yield pending


def _continues(earlier: Part, later: Part) -> bool:
    """Whether the later part starts where the earlier one ends, with the same metadata."""
    return later == earlier._replace(start_s=earlier.end_s, end_s=later.end_s)


def _part(seed_id: str, start_s: float, end_s: float, covering: list[Epoch]) -> Part:
    """The metadata of the epochs that cover a stretch, which are given latest first."""
    known = [epoch for epoch in covering if epoch["response_id"]]
    responses = {epoch["response_id"] for epoch in known if start_of(epoch) == start_of(known[0])}
    azimuth = _latest(covering, "azimuth_deg")
    dip = _latest(covering, "dip_deg")
    letter = orientation(seed_id)
    if letter == "Z":
        azimuth = None
        dip = -90.0 if dip is None else dip
    elif letter in _NOMINAL_AZIMUTH:
        azimuth = _NOMINAL_AZIMUTH[letter] if azimuth is None else azimuth
        dip = dip or 0.0
    reversed_gain = (_latest(covering, "sensitivity") or 1) < 0
    return Part(start_s, end_s, tuple(sorted(responses)), azimuth, dip, reversed_gain)


def _latest(epochs: list[Epoch], key: str, needs: str | None = None) -> Any:
    """The column `key` of the first epoch that has a value in it, or in the column `needs`."""
    return next((epoch[key] for epoch in epochs if epoch[needs or key] is not None), None)
