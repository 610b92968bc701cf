"""The records of one channel in one file, whatever its format, and their spans and days."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from sastrugi.compute.signal.runs import RATE_TOLERANCE, Run, runs_of_records

DAY_NS = 86_400 * 10**9


@dataclass(frozen=True)
class Records:
    """One element per record, in the order of the file."""

    starts_ns: np.ndarray
    counts: np.ndarray
    rates_hz: np.ndarray
    first_bytes: np.ndarray
    last_bytes: np.ndarray
    samples: np.ndarray | None = None

    @property
    def ends_ns(self) -> np.ndarray:
        return self.starts_ns + np.round(self.counts / self.rates_hz * 1e9).astype(np.int64)

    def runs(self, day: int) -> list[Run]:
        """The samples within the day, timed from its midnight. `day` counts from 1970."""
        assert self.samples is not None
        starts_s = (self.starts_ns - day * DAY_NS) / 1e9
        runs = []
        for run in runs_of_records(self.samples, starts_s, self.counts, 1 / self.rates_hz):
            outside = [(0, run.index_at(0)), (run.index_at(86_400), len(run.samples))]
            runs += run.without(outside)
        return runs

    def spans(self) -> list[tuple[int, int, float]]:
        """Start, end and rate of each stretch of time that the records cover without a break."""
        order = np.argsort(self.starts_ns, kind="stable")
        starts, rates = self.starts_ns[order], self.rates_hz[order]
        reach = np.maximum.accumulate(self.ends_ns[order])
        broken = starts[1:] - reach[:-1] > 0.5e9 / rates[1:]
        broken |= np.abs(rates[1:] / rates[:-1] - 1) > RATE_TOLERANCE
        firsts = np.flatnonzero(np.append(True, broken))
        lasts = np.append(firsts[1:], len(starts)) - 1
        bounds = zip(firsts, lasts, strict=True)
        return [(int(starts[a]), int(reach[b]), float(rates[a])) for a, b in bounds]

    def pieces(self, content: bytes) -> list[dict[str, Any]]:
        """For each day with a sample in it: the bytes to read, and their checksum."""
        # A sample a hair before midnight is no reason to list the day before.
        slack_ns = np.round(0.02e9 / self.rates_hz).astype(np.int64)
        first_days = (self.starts_ns + slack_ns) // DAY_NS
        last_days = (self.ends_ns - 49 * slack_ns) // DAY_NS
        days = {d for a, b in set(zip(first_days, last_days, strict=True)) for d in range(a, b + 1)}
        starts, ends, _ = np.array(self.spans()).T
        view, pieces = memoryview(content), []
        for day in sorted(days):
            inside = np.flatnonzero((first_days <= day) & (last_days >= day))
            firsts, lasts = self.first_bytes[inside].tolist(), self.last_bytes[inside].tolist()
            checksum = zlib.crc32(
                self.starts_ns[inside].tobytes() + self.rates_hz[inside].tobytes()
            )
            for first, last in zip(firsts, lasts, strict=True):
                checksum = zlib.crc32(view[first:last], checksum)
            limits = (float(day) * DAY_NS, (day + 1.0) * DAY_NS)
            pieces.append(
                {
                    "day": int(day),
                    "sampling_rate_hz": float(self.rates_hz[inside].max()),
                    "seconds": float((ends.clip(*limits) - starts.clip(*limits)).sum() / 1e9),
                    "first_byte": min(firsts),
                    "last_byte": max(lasts),
                    "checksum": checksum,
                }
            )
        return pieces


def seed_id(network: str, station: str, location: str, channel: str) -> str:
    """``NET.STA.LOC.CHA``, with every spelling of a blank code made empty."""
    codes = (code.strip(" \0") for code in (network, station, location, channel))
    return ".".join("" if code in ("--", "-12345") else code.replace(".", "_") for code in codes)
