"""Read SAC: binary of either byte order, or alphanumeric, with or without version 7's footer."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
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
# Version 7 repeats these after the samples as doubles, of which the header has rounded copies.
_FOOTER = (
    "delta",
    "b",
    "e",
    "o",
    "a",
    *(f"t{n}" for n in range(10)),
    "f",
    "evlo",
    "evla",
    "stlo",
    "stla",
    "sb",
    "sdelta",
)
_WITH_FOOTER = 7
# The values of `idep` that say the samples are ground motion, in nm.
_QUANTITIES = {6: "displacement", 7: "velocity", 8: "acceleration"}
# The quietest ground moves by more than this many nm between samples, and the loudest by fewer m.
_SMALLEST_STEP_NM = 1e-4
# Float32 keeps a difference of counts whole to within this, for at least this share of them.
_WHOLE_WITHIN, _WHOLE_SHARE = 0.05, 0.9
# Alphanumeric SAC has lines of five floats, then of five integers, and then of three texts.
_FLOAT_LINES, _INTEGER_LINES, _TEXT_LINES = 14, 8, 8
_TEXTS_PER_LINE = 3
# Columns of numbers can touch, so a sign starts a new one too.
_NUMBER = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan", re.IGNORECASE)


@dataclass(frozen=True)
class Sac:
    """The defined header values by name, and the samples that the file really holds.

    The values named in `doubles` come from the footer, and the others are float32.
    """

    header: dict[str, Any]
    samples: np.ndarray
    doubles: frozenset[str] = field(default_factory=frozenset)

    @property
    def quantity(self) -> str | None:
        """What `idep` says the samples are, in SAC's nm or, if far too small for that, in m.

        Samples that differ by whole numbers are still counts, with or without their mean.
        """
        stated = _QUANTITIES.get(self.header.get("idep", 0))
        if stated is None:
            return None
        steps = np.diff(self.samples[np.isfinite(self.samples)])
        if not steps.any() or np.median(np.abs(steps[steps != 0])) < _SMALLEST_STEP_NM:
            return f"{stated} in m" if steps.any() else None
        is_whole = (np.abs(steps - np.round(steps)) < _WHOLE_WITHIN) & (np.abs(steps) > 0.5)
        return None if np.mean(is_whole[steps != 0]) > _WHOLE_SHARE else f"{stated} in nm"

    @property
    def seed_id(self) -> str:
        """``NET.STA.LOC.CHA``."""
        codes = [self.header.get(key, "") for key in ("knetwk", "kstnm", "khole", "kcmpnm")]
        return seed_id(*codes)

    @property
    def delta_s(self) -> float:
        """The interval that was meant: the shortest decimal rate or interval with this float32."""
        stored = self.header["delta"]
        # A footer that was filled from the header knows no better than it.
        if "delta" in self.doubles and stored != float(np.float32(stored)):
            return float(stored)
        for digits in range(1, _FLOAT32_DIGITS + 1):
            round_rate_hz = float(f"{1 / stored:.{digits}g}")
            round_interval_s = float(f"{stored:.{digits}g}")
            for meant in (1 / round_rate_hz, round_interval_s):
                if abs(meant - stored) <= np.spacing(np.float32(stored)):
                    return meant
        return float(stored)

    def decimal(self, key: str) -> float | None:
        """A float32 header value as the decimal that was written into it."""
        if key not in self.header or key in self.doubles:
            return self.header.get(key)
        return float(str(np.float32(self.header[key])))

    def records(self) -> Records:
        """The whole file as one record."""
        try:
            starts_ns = np.array([self.start_ns()], np.int64)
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
            quantity=self.quantity,
        )

    def start_ns(self) -> int:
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


def recognise(head: bytes) -> str | None:
    """``sac`` or ``sacxy``, which is the alphanumeric form, from the start of a file."""
    if byte_order(head):
        return "sac"
    return "sacxy" if _text_header(head) else None


def read(content: bytes) -> Sac:
    """An evenly sampled time series. A file that is cut short gives the samples that it has."""
    if order := byte_order(content):
        header, samples, footer = _read_binary(content, order)
    elif text_header := _text_header(content):
        header, samples, footer = _read_text(content, text_header)
    else:
        raise BadDataError("not a SAC file")
    is_series = header.get("iftype", _TIME_SERIES) == _TIME_SERIES
    is_even = header.get("leven", _TRUE) == _TRUE and header.get("delta", 0) > 0
    if not (is_series and is_even):
        raise BadDataError("the SAC file is not an evenly sampled time series")
    if not len(samples):
        raise BadDataError("the SAC file has no samples")
    doubles = _doubles(header, footer)
    return Sac(header | doubles, samples, frozenset(doubles))


def _doubles(header: dict[str, Any], footer: list[float]) -> dict[str, float]:
    """A program that knows no footer edits the header alone, so a double counts if they agree."""
    if header.get("nvhdr") != _WITH_FOOTER or len(footer) != len(_FOOTER):
        return {}
    return {
        key: value
        for key, value in zip(_FOOTER, footer, strict=True)
        if key in header
        and abs(value - header[key]) <= 10 ** (1 - _FLOAT32_DIGITS) * abs(value) < np.inf
    }


def _read_binary(content: bytes, order: str) -> tuple[dict[str, Any], np.ndarray, list[float]]:
    """The header, the samples, and the doubles after them."""
    with np.errstate(invalid="ignore"):
        numbers = np.frombuffer(content, f"{order}f4", _FLOATS).tolist()
        numbers += np.frombuffer(content, f"{order}i4", _INTEGERS, _INTEGERS_OFFSET).tolist()
        header = _header_numbers(numbers) | _header_texts(content[_TEXTS_OFFSET:HEADER_BYTES])
        count = max(0, min(header.get("npts", 0), (len(content) - HEADER_BYTES) // _WORD_BYTES))
        samples = np.frombuffer(content, f"{order}f4", count, HEADER_BYTES).astype(float)
    rest = content[HEADER_BYTES + _WORD_BYTES * count :][: 8 * len(_FOOTER)]
    return header, samples, np.frombuffer(rest, f"{order}f8", len(rest) // 8).tolist()


def _text_header(content: bytes) -> dict[str, Any]:
    """The header of alphanumeric SAC; empty if the content starts otherwise."""
    first_text = _FLOAT_LINES + _INTEGER_LINES
    lines = content[: 8 * HEADER_BYTES].splitlines()[: first_text + _TEXT_LINES]
    floats = _NUMBER.findall(b" ".join(lines[:_FLOAT_LINES]))
    integers = b" ".join(lines[_FLOAT_LINES:first_text]).split()
    if (len(lines), len(floats), len(integers)) != (first_text + _TEXT_LINES, _FLOATS, _INTEGERS):
        return {}
    if not all(word.removeprefix(b"-").isdigit() and len(word) <= 11 for word in integers):
        return {}
    with np.errstate(over="ignore"):
        header = _header_numbers(
            [*np.array(floats, float).astype(np.float32).tolist(), *map(int, integers)]
        )
    width = _TEXTS_PER_LINE * TEXT_BYTES
    texts = b"".join(line.ljust(width)[:width] for line in lines[first_text:])
    return header | _header_texts(texts) if header.get("nvhdr") in _VERSIONS else {}


def _read_text(
    content: bytes, header: dict[str, Any]
) -> tuple[dict[str, Any], np.ndarray, list[float]]:
    body = b" ".join(content.splitlines()[_FLOAT_LINES + _INTEGER_LINES + _TEXT_LINES :])
    if _NUMBER.sub(b"", body).strip():
        raise BadDataError("the SAC file has text among its samples")
    numbers, count = np.array(_NUMBER.findall(body), float), max(0, header.get("npts", 0))
    return header, numbers[:count], numbers[count:].tolist()


def _header_numbers(numbers: list[float]) -> dict[str, Any]:
    return {
        name: value
        for name, value in zip((*layout.FLOATHDRS, *layout.INTHDRS), numbers, strict=True)
        if value != _UNDEFINED and np.isfinite(value)
    }


def _header_texts(content: bytes) -> dict[str, Any]:
    texts = {}
    for index, name in enumerate(layout.STRHDRS):
        start = TEXT_BYTES * index
        length = 2 * TEXT_BYTES if name == "kevnm" else TEXT_BYTES
        text = content[start : start + length].split(b"\0")[0].decode("ascii", errors="replace")
        if text := text.replace(str(_UNDEFINED), "").strip():
            texts[name] = text
    return texts
