"""Read SEG-2, the format of engineering seismographs."""

from __future__ import annotations

from typing import Any

import numpy as np

from sastrugi.catalog.formats import obspy_records
from sastrugi.catalog.formats.records import Contents, Trace, seed_id
from sastrugi.catalog.formats.spreads import Receiver, geophone_channel, receiver_epochs
from sastrugi.errors import BadDataError

# The file's mark and its revision, 1, in either byte order.
_STARTS = (b"\x55\x3a\x01\x00", b"\x3a\x55\x00\x01")
_METRES = {"METERS": 1, "METER": 1, "FEET": 0.3048, "INCHES": 0.0254, "CENTIMETERS": 0.01}
# What recorders of three components write under REGISTRATION_DIRECTION.
_ORIENTATIONS = {"Z": "Z", "X": "1", "Y": "2"}


def recognise(head: bytes) -> str | None:
    """``seg2``, from the start of a file."""
    return "seg2" if head.startswith(_STARTS) else None


def read(content: bytes, format: str, origin: tuple[float, float]) -> Contents:
    """A station is named by its channel's number; a sensor of three, by its vertical's."""
    stream = obspy_records.read_stream(content, "SEG2")
    traces, receivers = [], []
    numbers = [str(one.stats.seg2.get("CHANNEL_NUMBER", n)) for n, one in enumerate(stream, 1)]
    directions = [_direction(trace.stats.seg2) for trace in stream]
    if directions.count("Z") == 1 and len(set(directions)) == len(directions):
        numbers = [numbers[directions.index("Z")]] * len(numbers)
    for trace, number, direction in zip(stream, numbers, directions, strict=True):
        header, rate_hz = trace.stats.seg2, trace.stats.sampling_rate
        if trace.stats.starttime.ns == 0:
            raise BadDataError("it has no time of recording")
        name = seed_id("", number, "", geophone_channel(rate_hz, direction))
        [delay_s, *_] = _numbers(header, "DELAY") or [0]
        start_ns = trace.stats.starttime.ns + round(delay_s * 1e9)
        traces.append(Trace(name, start_ns, rate_hz, np.asarray(trace.data)))
        receivers.append(_receiver(header))
    contents = Contents.of_traces(traces)
    contents.epochs = receiver_epochs(traces, receivers, origin)
    contents.remarks += [
        "each station is named by its channel's number",
        "traces that name no component are taken as vertical",
    ]
    return contents


def _direction(header: Any) -> str:
    stated = _ORIENTATIONS.get(str(header.get("REGISTRATION_DIRECTION", "")).upper())
    return stated or ("1" if "HORIZONTAL" in str(header.get("RECEIVER", "")).upper() else "Z")


def _numbers(header: Any, key: str) -> list[float]:
    try:
        numbers = [float(word) for word in str(header.get(key, "")).split()]
    except ValueError:
        return []
    return numbers if np.isfinite(numbers).all() else []


def _receiver(header: Any) -> Receiver | None:
    """One number is the distance along a line, which is laid towards the east."""
    place = _numbers(header, "RECEIVER_LOCATION")
    metres = _METRES.get(str(header.get("UNITS", "")).upper())
    if not place or not metres:
        return None
    return Receiver(metres * place[0], metres * (place[1] if len(place) > 1 else 0))
