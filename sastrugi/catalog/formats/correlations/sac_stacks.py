"""Correlations as SAC, with the virtual source as the event and lag 0 at the reference time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from sastrugi.catalog.formats import pair_names, sac, times
from sastrugi.catalog.formats.correlations.correlation import (
    Correlation,
    File,
    When,
    index_of_zero,
    later,
    places_in,
)
from sastrugi.constants import DAY_S
from sastrugi.errors import BadDataError

NAME = "SAC"
# `user0` is free for any use. Only a whole number from 1 to below this is taken for the days.
_MOST_DAYS = 1e6
_DATE_IN_NAME = re.compile(r"(?<![A-Za-z0-9])(?:19|20)\d\d[-._]?(?:\d\d[-._]?\d\d|\d{3})(?!\d)")
_POSITIONS = ("evla", "evlo", "stla", "stlo")


def recognises(file: File) -> bool:
    """Binary or alphanumeric."""
    return sac.recognise(file.head) is not None


def read(file: File) -> Iterator[Correlation]:
    """What the header lacks is taken from the file's name, or from that of its folder."""
    trace = sac.read(file.content)
    header = trace.header
    if len(trace.samples) < header["npts"]:
        raise BadDataError("it is cut short")
    name, folder = (
        _DATE_IN_NAME.sub("", text) for text in (file.path.name, "/".join(file.folders[-1:]))
    )
    stations = pair_names.stations(name, header, file.listed) or pair_names.coded_stations(folder)
    components = pair_names.components(name, header) or _components_of_folder(file)
    first_lag_s = trace.decimal("b")
    yield Correlation(
        stations=stations,
        components=components,
        samples=trace.samples,
        delta_s=trace.delta_s,
        zero=_zero(first_lag_s, trace.delta_s),
        places=places_in(
            {key: trace.decimal(key) for key in _POSITIONS if key in header}, *_POSITIONS
        ),
        distance_km=header.get("dist"),
        when=_day(file),
        days=_days(header),
    )


def _zero(first_lag_s: float | None, delta_s: float) -> int | None:
    try:
        return None if first_lag_s is None else index_of_zero(first_lag_s, delta_s)
    except BadDataError:
        return None


def _components_of_folder(file: File) -> str | None:
    return next(
        (name for name in file.folders[:-3:-1] if re.fullmatch("[ZRT]{2}|EE|NN", name)), None
    )


def _day(file: File) -> When | None:
    """The one date in the file's name, or else in its folder's."""
    for name in (file.path.name, *file.folders[-1:]):
        dates = _DATE_IN_NAME.findall(name)
        if len(dates) == 1 and (start := times.parse_time(dates[0])):
            return When(start, later(start, DAY_S), may_be_label=True)
    return None


def _days(header: dict[str, Any]) -> int | None:
    days = header.get("user0", 0)
    return int(days) if 1 <= days < _MOST_DAYS and days == int(days) else None
