"""Read binary SAC of either byte order."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from obspy.io.sac import header as layout

from sastrugi.catalog.formats.records import Records, seed_id
from sastrugi.errors import BadDataError

HEADER_BYTES = 632
_UNDEFINED = -12345


@dataclass(frozen=True)
class Sac:
    """The defined header values by name, and the samples that the file really holds."""

    header: dict[str, Any]
    samples: np.ndarray

    @property
    def seed_id(self) -> str:
        return seed_id(
            *(self.header.get(key, "") for key in ("knetwk", "kstnm", "khole", "kcmpnm"))
        )

    @property
    def delta_s(self) -> float:
        """The interval that was meant: the shortest decimal rate or interval with this float32."""
        stored = self.header["delta"]
        for digits in range(1, 8):
            for meant in (1 / float(f"{1 / stored:.{digits}g}"), float(f"{stored:.{digits}g}")):
                if abs(meant - stored) <= np.spacing(np.float32(stored)):
                    return meant
        return float(stored)

    def decimal(self, key: str) -> float | None:
        """A float32 header value as the decimal that was written into it."""
        return float(str(np.float32(self.header[key]))) if key in self.header else None

    def records(self) -> Records:
        try:
            year, day, hour, minute, second, milli = (
                self.header[f"nz{key}"] for key in ("year", "jday", "hour", "min", "sec", "msec")
            )
            since = datetime(year + 1900 * (year < 100), 1, 1) - datetime(1970, 1, 1)
            since += timedelta(day - 1, second, 0, milli, minute, hour)
            start_ns = since // timedelta(microseconds=1) * 1000
            start_ns += round(self.header.get("b", 0) * 1e6) * 1000
            columns = [np.array([start_ns], np.int64)]
        except (KeyError, ValueError, OverflowError):
            raise BadDataError("the SAC header has no valid reference time") from None
        count = len(self.samples)
        values = (count, 1 / self.delta_s, HEADER_BYTES, HEADER_BYTES + 4 * count)
        starts, counts, rates, firsts, lasts = columns + [np.array([value]) for value in values]
        return Records(starts, counts, rates, firsts, lasts, self.samples)


def byte_order(content: bytes) -> str | None:
    """``<`` or ``>`` if the content starts with a SAC header."""
    if len(content) >= HEADER_BYTES:
        for order in "<>":
            if np.frombuffer(content, f"{order}i4", 1, 304)[0] in (6, 7):
                return order
    return None


def read(content: bytes) -> Sac:
    order = byte_order(content)
    if order is None:
        raise BadDataError("not a binary SAC file")
    numbers = np.frombuffer(content, f"{order}f4", 70).tolist()
    numbers += np.frombuffer(content, f"{order}i4", 40, 280).tolist()
    header: dict[str, Any] = {
        name: value
        for name, value in zip((*layout.FLOATHDRS, *layout.INTHDRS), numbers, strict=True)
        if value != _UNDEFINED and np.isfinite(value)
    }
    for index, name in enumerate(layout.STRHDRS):
        start = 440 + 8 * index
        field = content[start : start + (16 if name == "kevnm" else 8)]
        text = field.split(b"\0")[0].decode("ascii", errors="replace")
        if text := text.replace(str(_UNDEFINED), "").strip():
            header[name] = text
    if header.get("iftype", 1) != 1 or header.get("leven", 1) != 1 or header.get("delta", 0) <= 0:
        raise BadDataError("the SAC file is not an evenly sampled time series")
    count = min(header.get("npts", 0), (len(content) - HEADER_BYTES) // 4)
    if count <= 0:
        raise BadDataError("the SAC file has no samples")
    with np.errstate(invalid="ignore"):
        return Sac(header, np.frombuffer(content, f"{order}f4", count, HEADER_BYTES).astype(float))
