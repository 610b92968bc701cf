"""The records of one channel in one file, whatever its format, and their spans and days."""

from __future__ import annotations

import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sastrugi.compute.signal.runs import RATE_TOLERANCE, Run, runs_of_records
from sastrugi.constants import DAY_S

DAY_NS = DAY_S * 10**9
# A record that starts more than half a sample after the ones before it end starts a new span.
_BREAK_NS_PER_SAMPLE = 0.5e9
# A sample less than 1/50 of an interval before midnight counts as the next day's, so that a hair
# of timing error does not list the day before.
_SLACKS_PER_SAMPLE = 50
_MAX_RECORD_S = 5 * 366 * DAY_S
_MAX_RATE_HZ = 1e9
# About the year 2200, which leaves room for a record's length within 64 bits.
_LATEST_NS = 7.3e18
# How blank codes are spelt: by FDSN services, and by SAC.
_BLANK_CODES = ("--", "-12345")
# In metadata, this stands for a code that they do not state.
ANY_CODE = "*"
# Hi-net calls the vertical U, or wU at some sites, and K-NET has UD, NS and EW. In a code of three
# letters, U is one of a triaxial sensor's tilted axes.
_NAMED_ORIENTATION = re.compile(r"W?(U)|(UD|NS|EW)[12]?")
_NUMBERED_CHANNEL = re.compile(r"CH\d\d")
_ORIENTATIONS = {"U": "Z", "UD": "Z", "NS": "N", "EW": "E"}


class Span(NamedTuple):
    """A stretch without a break, in ns from 1970. It ends one interval after its last sample."""

    start_ns: int
    end_ns: int
    rate_hz: float


class Trace(NamedTuple):
    """Evenly spaced samples of one channel, from `start_ns` after 1970."""

    seed_id: str
    start_ns: int
    rate_hz: float
    samples: np.ndarray


@dataclass(frozen=True)
class Records:
    """The records of one channel. Each array but `samples` is (records,), in the order of the file.

    A record starts at `starts_ns` from 1970, has `counts` samples, and lies in the file from
    `first_bytes` up to `last_bytes`. `samples`, if they were unpacked, are those of all in a row.
    `versions` are miniSEED's publication versions. `quantity` says what the samples are if the
    response has been removed from them: such as "velocity in nm".
    """

    starts_ns: np.ndarray
    counts: np.ndarray
    rates_hz: np.ndarray
    first_bytes: np.ndarray
    last_bytes: np.ndarray
    samples: np.ndarray | None = None
    versions: np.ndarray | None = None
    quantity: str | None = None

    @classmethod
    def of_traces(cls, traces: Sequence[Trace]) -> Records:
        """For a format that is decoded whole. The bytes then count within the samples."""
        counts = np.array([len(trace.samples) for trace in traces])
        with np.errstate(invalid="ignore"):
            samples = np.concatenate([trace.samples for trace in traces], dtype=np.float64)
        last_bytes = np.cumsum(counts) * samples.itemsize
        return cls(
            starts_ns=np.array([trace.start_ns for trace in traces], np.int64),
            counts=counts,
            rates_hz=np.array([trace.rate_hz for trace in traces], float),
            first_bytes=last_bytes - counts * samples.itemsize,
            last_bytes=last_bytes,
            samples=samples,
        )

    def by_version(self) -> dict[int, Records]:
        """The records of each publication version; 0 for a format that has none."""
        if self.versions is None or len(set(self.versions.tolist())) == 1:
            return {0 if self.versions is None else int(self.versions[0]): self}
        assert self.samples is not None
        parts = {}
        for version in np.unique(self.versions).tolist():
            chosen = self.versions == version
            arrays = (self.starts_ns, self.counts, self.rates_hz, self.first_bytes, self.last_bytes)
            starts_ns, counts, rates_hz, firsts, lasts = (array[chosen] for array in arrays)
            samples = self.samples[np.repeat(chosen, self.counts)]
            parts[version] = Records(starts_ns, counts, rates_hz, firsts, lasts, samples)
        return parts

    @cached_property
    def ends_ns(self) -> np.ndarray:
        """One interval after each record's last sample."""
        return self.starts_ns + np.rint(self.counts / self.rates_hz * 1e9).astype(np.int64)

    @property
    def has_sound_times(self) -> bool:
        """False if a record seems to last for years, or no time at all, as a corrupt one does."""
        with np.errstate(all="ignore"):
            is_sound = (self.counts / self.rates_hz < _MAX_RECORD_S) & (
                self.rates_hz < _MAX_RATE_HZ
            )
        return bool((is_sound & (np.abs(self.starts_ns) < _LATEST_NS)).all())

    def runs(self, day: int) -> list[Run]:
        """The samples within the day, timed from its midnight. `day` counts from 1970."""
        assert self.samples is not None
        starts_s = (self.starts_ns - day * DAY_NS) / 1e9
        runs = []
        for run in runs_of_records(self.samples, starts_s, self.counts, 1 / self.rates_hz):
            outside = [(0, run.index_at(0)), (run.index_at(DAY_S), len(run.samples))]
            runs += run.without(outside)
        return runs

    def spans(self) -> list[Span]:
        """The stretches of time that the records cover without a break or a change of rate."""
        return self._spans

    @cached_property
    def _spans(self) -> list[Span]:
        order = self.starts_ns.argsort(kind="stable")
        starts, rates = self.starts_ns[order], self.rates_hz[order]
        reach = np.maximum.accumulate(self.ends_ns[order])
        broken = starts[1:] - reach[:-1] > _BREAK_NS_PER_SAMPLE / rates[1:]
        broken |= np.abs(rates[1:] / rates[:-1] - 1) > RATE_TOLERANCE
        breaks = (broken.nonzero()[0] + 1).tolist()
        return [
            Span(int(starts[first]), int(reach[stop - 1]), float(rates[first]))
            for first, stop in pairwise([0, *breaks, len(starts)])
        ]

    def pieces(self, content: bytes | None) -> list[dict[str, Any]]:
        """For each day with a sample in it: the bytes to read, and their checksum.

        `content` is the file, or None for records that come from `of_traces`.
        """
        if content is None:
            content = np.asarray(self.samples).tobytes()
        first_days, last_days = self._days()
        days: set[int] = set()
        for first_day, last_day in set(zip(first_days.tolist(), last_days.tolist(), strict=True)):
            days.update(range(first_day, last_day + 1))
        limits_ns = np.array(self.spans()).T[:2]  # the starts, and the ends
        pieces = []
        for day in sorted(days):
            inside = ((first_days <= day) & (last_days >= day)).nonzero()[0]
            within = np.minimum(np.maximum(limits_ns, float(day) * DAY_NS), (day + 1.0) * DAY_NS)
            covered_ns = (within[1] - within[0]).sum()
            pieces.append(
                {
                    "day": int(day),
                    "sampling_rate_hz": float(self.rates_hz[inside].max()),
                    "seconds": float(covered_ns / 1e9),
                    "first_byte": int(self.first_bytes[inside].min()),
                    "last_byte": int(self.last_bytes[inside].max()),
                    "checksum": self._checksum(content, inside),
                    "quantity": self.quantity,
                }
            )
        return pieces

    def _days(self) -> tuple[np.ndarray, np.ndarray]:
        """The days, from 1970, of each record's first and last sample."""
        slack_ns = np.rint(1e9 / _SLACKS_PER_SAMPLE / self.rates_hz).astype(np.int64)
        last_samples_ns = self.ends_ns - _SLACKS_PER_SAMPLE * slack_ns
        return (self.starts_ns + slack_ns) // DAY_NS, (last_samples_ns + slack_ns) // DAY_NS

    def _checksum(self, content: bytes, chosen: np.ndarray) -> int:
        """Of the times, rates and bytes of the records with these indices."""
        checksum = zlib.crc32(self.starts_ns[chosen].tobytes() + self.rates_hz[chosen].tobytes())
        view = memoryview(content)
        firsts, lasts = self.first_bytes[chosen].tolist(), self.last_bytes[chosen].tolist()
        if firsts[1:] == lasts[:-1]:  # they follow one another, as they mostly do
            firsts, lasts = firsts[:1], lasts[-1:]
        for first, last in zip(firsts, lasts, strict=True):
            checksum = zlib.crc32(view[first:last], checksum)
        return checksum


@dataclass
class Contents:
    """What a file of records holds.

    channels: the records by seed id.
    epochs: the positions and orientations in its headers, or the metadata that it carries.
    events: the earthquakes in its headers.
    problems: what of it could not be read.
    remarks: how it was read, where the format leaves a choice.
    is_decoded: whether the records come from `Records.of_traces`.
    """

    channels: dict[str, Records]
    epochs: list[dict[str, Any]] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    is_decoded: bool = False

    @classmethod
    def of_traces(cls, traces: Iterable[Trace]) -> Contents:
        """Traces without samples are left out, and those without a sound time are problems."""
        by_channel = defaultdict(list)
        problems: dict[str, None] = {}
        for trace in traces:
            if trace.samples.ndim != 1 or trace.samples.dtype.kind not in "iuf":
                continue  # a log
            if not (0 < trace.rate_hz < np.inf and abs(trace.start_ns) < _LATEST_NS):
                problems[f"{trace.seed_id} has no valid time or sampling rate"] = None
            elif len(trace.samples):
                by_channel[trace.seed_id].append(trace)
        channels = {name: Records.of_traces(alike) for name, alike in by_channel.items()}
        return cls(channels, problems=list(problems), is_decoded=True)


def seed_id(network: str, station: str, location: str, channel: str) -> str:
    """``NET.STA.LOC.CHA``, with every spelling of a blank code made empty, and CHA in capitals."""
    codes = (code.strip(" \0") for code in (network, station, location, channel.upper()))
    return ".".join("" if code in _BLANK_CODES else code.replace(".", "_") for code in codes)


def numbered_channel(number: int) -> str:
    """The code of a recorder's input, from 1, whose direction only metadata can tell."""
    return f"CH{number:02}"


def orientation(name: str) -> str:
    """The last letter of a seed id's channel, or what a name of the Japanese networks stands for.

    >>> orientation("IU.SBA.00.BH1"), orientation(".N_AAAH..U"), orientation("XX.A..BHU")
    ('1', 'Z', 'U')
    """
    channel = name.rpartition(".")[2]
    if _NUMBERED_CHANNEL.fullmatch(channel):
        return ""
    named = _NAMED_ORIENTATION.fullmatch(channel)
    return _ORIENTATIONS[named[1] or named[2]] if named else channel[-1:]
