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
_DATE_IN_NAME = re.compile(
    r"(?<![A-Za-z0-9])(?:19|20)\d\d[-._]?(?:\d\d[-._]?\d\d|\d{3})(?:T\d\d(?:[:_]?\d\d){0,2})?(?!\d)"
)
# A file with a time of day is taken to hold this long. That sets only its weight among others.
_WINDOW_S = 3600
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
    name = (
        file.path.name
        if pair_names.coded_stations(file.path.name)
        else _DATE_IN_NAME.sub("", file.path.name)
    )
    stations = pair_names.stations(name, header, file.listed) or _stations_of_folder(file)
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
        when=_day(file) if (_days(header) or 1) == 1 else None,
        days=_days(header),
    )


def _zero(first_lag_s: float | None, delta_s: float) -> int | None:
    try:
        return None if first_lag_s is None else index_of_zero(first_lag_s, delta_s)
    except BadDataError:
        return None


def _stations_of_folder(file: File) -> tuple[str, str] | None:
    """A folder may be called anything, so its words count only if they are listed, or coded."""
    folder = "/".join(file.folders[-1:])
    named = pair_names.stations(folder, known=file.listed)
    is_listed = named and all(name in file.listed for name in named)
    return named if is_listed else pair_names.coded_stations(folder)


def _components_of_folder(file: File) -> str | None:
    return next(filter(None, map(pair_names.product_in, file.folders[:-3:-1])), None)


def _day(file: File) -> When | None:
    """The one date in the file's name, or else in its folders'. An hour may follow it."""
    name = file.path.name
    for station in pair_names.coded_stations(name) or ():  # whose code may be a long number
        name = name.replace(station, "")
    for text in (name, *("-".join(file.folders[-count:]) for count in (1, 2, 3))):
        dates = _DATE_IN_NAME.findall(text)
        if len(dates) == 1 and (moment := times.parse_moment(dates[0])):
            length_s = DAY_S if moment.part == "day" else _WINDOW_S
            return When(moment.time, later(moment.time, length_s), may_be_label=True)
    return None


def _days(header: dict[str, Any]) -> int | None:
    days = header.get("user0", 0)
    return int(days) if 1 <= days < _MOST_DAYS and days == int(days) else None
