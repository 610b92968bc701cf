"""Read SEG-Y and Seismic Unix, whose traces have numbers where other formats have station codes."""

from __future__ import annotations

import re
import struct
from typing import Any

import numpy as np

from sastrugi.catalog.formats import metadata, obspy_records
from sastrugi.catalog.formats.records import Contents, Trace, seed_id
from sastrugi.catalog.formats.spreads import Receiver, geophone_channel, receiver_epochs
from sastrugi.errors import BadDataError

_TRACE_HEADER_BYTES = 240
# In a trace's header: its count of samples and their interval, and its year, day, hour and minute.
_COUNT_OFFSET, _TIME_OFFSET = 114, 156
# By the trace's identification code. 0 and 1 are a sensor of one component, and the codes that
# are not here are dead traces, pressure and the source's own signals.
_ORIENTATIONS = {0: "Z", 1: "Z", 12: "Z", 13: "2", 14: "1", 15: "Z"}
# By the code of the coordinates' unit: how many make a degree. The other unit is a length.
_PER_DEGREE = {2: 3600, 3: 1}
_LENGTH_UNITS = (0, 1)
_FEET, _METRES_PER_FOOT = 2, 0.3048
_LOCAL_TIME = 1


def recognise(head: bytes) -> str | None:
    """``segy`` or ``su``, from the start of a file."""
    if b"\0" not in head:
        return None
    if obspy_records.has_format(head, "SEGY"):
        return "segy"
    return "su" if any(_is_trace_header(head, order) for order in "<>") else None


def read(content: bytes, format: str, name: str, origin: tuple[float, float]) -> Contents:
    """A spread's stations are named by their traces' numbers, and a lone node by its file."""
    stream = obspy_records.read_stream(content, format.upper())
    binary_header = getattr(getattr(stream, "stats", None), "binary_file_header", {})
    metres = _METRES_PER_FOOT if binary_header.get("measurement_system") == _FEET else 1
    live = [
        one
        for one in stream
        if one.stats[format].trace_header.trace_identification_code in _ORIENTATIONS
    ]
    headers = [trace.stats[format].trace_header for trace in live]
    if any(header.year_data_recorded <= 0 for header in headers):
        raise BadDataError("its traces have no time of recording")
    receivers = [_receiver(header, metres) for header in headers]
    stations, naming = _stations(live, headers, receivers, name)
    traces = []
    for trace, header, station in zip(live, headers, stations, strict=True):
        rate_hz = trace.stats.sampling_rate
        channel = geophone_channel(rate_hz, _ORIENTATIONS[header.trace_identification_code])
        start_ns = trace.stats.starttime.ns + header.delay_recording_time * 10**6
        traces.append(
            Trace(seed_id("", station, "", channel), start_ns, rate_hz, np.asarray(trace.data))
        )
    contents = Contents.of_traces(traces)
    contents.epochs, contents.remarks = receiver_epochs(traces, receivers, origin), [naming]
    if any(header.trace_identification_code in (0, 1) for header in headers):
        contents.remarks.append("traces that name no component are taken as vertical")
    if any(header.time_basis_code == _LOCAL_TIME for header in headers):
        contents.remarks.append("its times are local, and are taken as UTC")
    return contents


def _stations(
    traces: list[Any], headers: list[Any], receivers: list[Receiver | None], name: str
) -> tuple[list[str], str]:
    """Each trace's station, and how they are named. In a spread, traces start together."""
    slots = [
        (trace.stats.starttime.ns, header.trace_identification_code)
        for trace, header in zip(traces, headers, strict=True)
    ]
    if len(set(slots)) == len(slots) and len(set(receivers)) <= 1:
        [node, *_] = [*re.findall("[A-Za-z0-9]+", name), "0"]
        return [node] * len(traces), "one receiver, named by the first word of the file's name"
    numbers = [str(header.trace_number_within_the_original_field_record) for header in headers]
    if len(set(zip(slots, numbers, strict=True))) < len(slots):
        raise BadDataError("its traces have no numbers by which to tell the receivers apart")
    return numbers, "each station is named by its trace's number in the field record"


def _is_trace_header(head: bytes, order: str) -> bool:
    """Seismic Unix has no mark, so this asks for a date, and for a next trace that is as long."""
    if len(head) < _TRACE_HEADER_BYTES:
        return False
    count, interval = struct.unpack_from(f"{order}2H", head, _COUNT_OFFSET)
    year, day, hour, minute = struct.unpack_from(f"{order}4H", head, _TIME_OFFSET)
    following = _TRACE_HEADER_BYTES + 4 * count + _COUNT_OFFSET
    repeats = head[following : following + 4] in (b"", head[_COUNT_OFFSET : _COUNT_OFFSET + 4])
    is_dated = (
        (0 < year < 100 or 1960 <= year <= 2100) and 1 <= day <= 366 and hour < 24 and minute < 60
    )
    return bool(count and interval and is_dated and repeats)


def _receiver(header: Any, metres: float) -> Receiver | None:
    scalar = header.scalar_to_be_applied_to_all_coordinates or 1
    factor = scalar if scalar > 0 else -1 / scalar
    x, y = factor * header.group_coordinate_x, factor * header.group_coordinate_y
    if per_degree := _PER_DEGREE.get(header.coordinate_units):
        is_known = metadata.position(y / per_degree, x / per_degree, None)
        return Receiver(x / per_degree, y / per_degree, in_degrees=True) if is_known else None
    return Receiver(metres * x, metres * y) if header.coordinate_units in _LENGTH_UNITS else None
