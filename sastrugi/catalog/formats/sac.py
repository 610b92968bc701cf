"""Read binary SAC of either byte order."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from obspy.io.sac import header as layout

from sastrugi.catalog.formats.records import Records, seed_id
from sastrugi.errors import BadDataError

# The header is 70 floats and 40 integers of a word each, and then texts.
HEADER_BYTES = 632
_WORD_BYTES = 4
_FLOATS = 70
_INTEGERS = 40
_INTEGERS_OFFSET = _WORD_BYTES * _FLOATS
_TEXTS_OFFSET = _WORD_BYTES * (_FLOATS + _INTEGERS)
# Of each text but `kevnm`, which has twice as many.
TEXT_BYTES = 8
# The header's version, `nvhdr`, is its seventh integer.
_VERSION_OFFSET = _INTEGERS_OFFSET + 6 * _WORD_BYTES
_VERSIONS = (6, 7)
_UNDEFINED = -12345
# The value of `iftype` for a time series, and that of a logical field for true.
_TIME_SERIES = 1
_TRUE = 1
# The decimal digits that a float32 holds.
_FLOAT32_DIGITS = 7


@dataclass(frozen=True)
class Sac:
    """The defined header values by name, and the samples that the file really holds."""

    header: dict[str, Any]
    samples: np.ndarray

    @property
    def seed_id(self) -> str:
        """``NET.STA.LOC.CHA``."""
        codes = [self.header.get(key, "") for key in ("knetwk", "kstnm", "khole", "kcmpnm")]
        return seed_id(*codes)

    @property
    def delta_s(self) -> float:
        """The interval that was meant: the shortest decimal rate or interval with this float32."""
        stored = self.header["delta"]
        for digits in range(1, _FLOAT32_DIGITS + 1):
            round_rate_hz = float(f"{1 / stored:.{digits}g}")
            round_interval_s = float(f"{stored:.{digits}g}")
            for meant in (1 / round_rate_hz, round_interval_s):
                if abs(meant - stored) <= np.spacing(np.float32(stored)):
                    return meant
        return float(stored)

    def decimal(self, key: str) -> float | None:
        """A float32 header value as the decimal that was written into it."""
        return float(str(np.float32(self.header[key]))) if key in self.header else None

    def records(self) -> Records:
        """The whole file as one record."""
        try:
            starts_ns = np.array([self._start_ns()], np.int64)
        except (KeyError, ValueError, OverflowError):
            raise BadDataError("the SAC header has no valid reference time") from None
        count = len(self.samples)
        return Records(
            starts_ns=starts_ns,
            counts=np.array([count]),
            rates_hz=np.array([1 / self.delta_s]),
            first_bytes=np.array([HEADER_BYTES]),
            last_bytes=np.array([HEADER_BYTES + _WORD_BYTES * count]),
            samples=self.samples,
        )

    def _start_ns(self) -> int:
        """The time of the first sample from 1970: the reference time plus `b`, to a microsecond."""
        header = self.header
        year = header["nzyear"]
        if year < 100:  # written with two digits
            year += 1900
        since_1970 = datetime(year, 1, 1) - datetime(1970, 1, 1)
        since_1970 += timedelta(
            days=header["nzjday"] - 1,
            hours=header["nzhour"],
            minutes=header["nzmin"],
            seconds=header["nzsec"],
            milliseconds=header["nzmsec"],
        )
        start_us = since_1970 // timedelta(microseconds=1) + round(header.get("b", 0) * 1e6)
        return int(start_us * 1000)


def byte_order(content: bytes) -> str | None:
    """``<`` or ``>`` if the content starts with a SAC header."""
    if len(content) >= HEADER_BYTES:
        for order in "<>":
            if np.frombuffer(content, f"{order}i4", 1, _VERSION_OFFSET)[0] in _VERSIONS:
                return order
    return None


def read(content: bytes) -> Sac:
    """An evenly sampled time series. A file that is cut short gives the samples that it has."""
    order = byte_order(content)
    if order is None:
        raise BadDataError("not a binary SAC file")
    header = _header_numbers(content, order) | _header_texts(content)
    is_series = header.get("iftype", _TIME_SERIES) == _TIME_SERIES
    is_even = header.get("leven", _TRUE) == _TRUE and header.get("delta", 0) > 0
    if not (is_series and is_even):
        raise BadDataError("the SAC file is not an evenly sampled time series")
    count = min(header.get("npts", 0), (len(content) - HEADER_BYTES) // _WORD_BYTES)
    if count <= 0:
        raise BadDataError("the SAC file has no samples")
    with np.errstate(invalid="ignore"):
        return Sac(header, np.frombuffer(content, f"{order}f4", count, HEADER_BYTES).astype(float))


def _header_numbers(content: bytes, order: str) -> dict[str, Any]:
    numbers = np.frombuffer(content, f"{order}f4", _FLOATS).tolist()
    numbers += np.frombuffer(content, f"{order}i4", _INTEGERS, _INTEGERS_OFFSET).tolist()
    return {
        name: value
        for name, value in zip((*layout.FLOATHDRS, *layout.INTHDRS), numbers, strict=True)
        if value != _UNDEFINED and np.isfinite(value)
    }


def _header_texts(content: bytes) -> dict[str, Any]:
    texts = {}
    for index, name in enumerate(layout.STRHDRS):
        start = _TEXTS_OFFSET + TEXT_BYTES * index
        length = 2 * TEXT_BYTES if name == "kevnm" else TEXT_BYTES
        text = content[start : start + length].split(b"\0")[0].decode("ascii", errors="replace")
        if text := text.replace(str(_UNDEFINED), "").strip():
            texts[name] = text
    return texts
