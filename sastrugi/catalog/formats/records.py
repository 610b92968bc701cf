"""The records of one channel in one file, whatever its format, and their spans and days."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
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
# How blank codes are spelt: by FDSN services, and by SAC.
_BLANK_CODES = ("--", "-12345")


class Span(NamedTuple):
    """A stretch without a break, in ns from 1970. It ends one interval after its last sample."""

    start_ns: int
    end_ns: int
    rate_hz: float


@dataclass(frozen=True)
class Records:
    """The records of one channel. Each array but `samples` is (records,), in the order of the file.

    A record starts at `starts_ns` from 1970, has `counts` samples, and lies in the file from
    `first_bytes` up to `last_bytes`. `samples`, if they were unpacked, are those of all in a row.
    """

    starts_ns: np.ndarray
    counts: np.ndarray
    rates_hz: np.ndarray
    first_bytes: np.ndarray
    last_bytes: np.ndarray
    samples: np.ndarray | None = None

    @property
    def ends_ns(self) -> np.ndarray:
        """One interval after each record's last sample."""
        return self.starts_ns + np.round(self.counts / self.rates_hz * 1e9).astype(np.int64)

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
        order = np.argsort(self.starts_ns, kind="stable")
        starts, rates = self.starts_ns[order], self.rates_hz[order]
        reach = np.maximum.accumulate(self.ends_ns[order])
        broken = starts[1:] - reach[:-1] > _BREAK_NS_PER_SAMPLE / rates[1:]
        broken |= np.abs(rates[1:] / rates[:-1] - 1) > RATE_TOLERANCE
        firsts = np.flatnonzero(np.append(True, broken))
        lasts = np.append(firsts[1:], len(starts)) - 1
        return [
            Span(int(starts[first]), int(reach[last]), float(rates[first]))
            for first, last in zip(firsts, lasts, strict=True)
        ]

    def pieces(self, content: bytes) -> list[dict[str, Any]]:
        """For each day with a sample in it: the bytes to read, and their checksum."""
        first_days, last_days = self._days()
        days: set[int] = set()
        for first_day, last_day in set(zip(first_days, last_days, strict=True)):
            days.update(range(first_day, last_day + 1))
        span_starts, span_ends, _ = np.array(self.spans()).T
        pieces = []
        for day in sorted(days):
            inside = np.flatnonzero((first_days <= day) & (last_days >= day))
            midnights = (float(day) * DAY_NS, (day + 1.0) * DAY_NS)
            covered_ns = (span_ends.clip(*midnights) - span_starts.clip(*midnights)).sum()
            pieces.append(
                {
                    "day": int(day),
                    "sampling_rate_hz": float(self.rates_hz[inside].max()),
                    "seconds": float(covered_ns / 1e9),
                    "first_byte": int(self.first_bytes[inside].min()),
                    "last_byte": int(self.last_bytes[inside].max()),
                    "checksum": self._checksum(content, inside),
                }
            )
        return pieces

    def _days(self) -> tuple[np.ndarray, np.ndarray]:
        """The days, from 1970, of each record's first and last sample."""
        slack_ns = np.round(1e9 / _SLACKS_PER_SAMPLE / self.rates_hz).astype(np.int64)
        last_samples_ns = self.ends_ns - _SLACKS_PER_SAMPLE * slack_ns
        return (self.starts_ns + slack_ns) // DAY_NS, (last_samples_ns + slack_ns) // DAY_NS

    def _checksum(self, content: bytes, chosen: np.ndarray) -> int:
        """Of the times, rates and bytes of the records with these indices."""
        checksum = zlib.crc32(self.starts_ns[chosen].tobytes() + self.rates_hz[chosen].tobytes())
        view = memoryview(content)
        firsts, lasts = self.first_bytes[chosen].tolist(), self.last_bytes[chosen].tolist()
        for first, last in zip(firsts, lasts, strict=True):
            checksum = zlib.crc32(view[first:last], checksum)
        return checksum


def seed_id(network: str, station: str, location: str, channel: str) -> str:
    """``NET.STA.LOC.CHA``, with every spelling of a blank code made empty."""
    codes = (code.strip(" \0") for code in (network, station, location, channel))
    return ".".join("" if code in _BLANK_CODES else code.replace(".", "_") for code in codes)
