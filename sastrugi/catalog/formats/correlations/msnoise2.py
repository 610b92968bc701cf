"""MSNoise 2's netCDF: a variable CCF or REF along `taxis`, and perhaps along `times` too.

The path says the rest: ``filter_1/.../_output/<daily, REF or length_step>/<components>/<pair>``.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime

from sastrugi.catalog.formats import hdf5, pair_names, times
from sastrugi.catalog.formats.correlations.correlation import (
    DAYS,
    LINEAR_STACK,
    MOVING_STACKS,
    WINDOWS,
    Correlation,
    File,
    When,
    even_interval,
    index_of_zero,
    later,
)
from sastrugi.constants import DAY_S
from sastrugi.errors import BadDataError

NAME = "MSNoise 2"
_SECONDS = {
    "days": DAY_S,
    "hours": 3600,
    "minutes": 60,
    "seconds": 1,
    "milliseconds": 1e-3,
    "microseconds": 1e-6,
    "nanoseconds": 1e-9,
}
# A moving stack's folder is its length and its step, as pandas spells them.
_MOVING = re.compile(r"(\d{1,4})(d|h|min|s)_\w+", re.IGNORECASE)
_MOVING_UNITS = {"d": DAY_S, "h": 3600, "min": 60, "s": 1}


def recognises(file: File) -> bool:
    """By its variables."""
    return "taxis" in file.datasets and ("CCF" in file.datasets or "REF" in file.datasets)


def read(file: File) -> Iterator[Correlation]:
    """A moving stack is dated by its end."""
    lags_s = hdf5.values(file.datasets["taxis"])
    traces = hdf5.values(file.datasets["CCF" if "CCF" in file.datasets else "REF"])
    if traces.ndim not in (1, 2) or traces.shape[-1:] != lags_s.shape:
        raise BadDataError("its correlations do not lie along taxis")
    delta_s = even_interval(lags_s)
    day = times.parse_time(file.path.stem)
    names = [*file.folders] if day else [*file.folders, file.path.stem]
    output, components, pair = ["", "", "", *names][-3:]
    rank, whens = _dates(file, traces.ndim, day, output)
    if len(whens) != len(traces.reshape(-1, len(lags_s))):
        raise BadDataError("its correlations do not lie along times")
    lineage = [
        name
        for name in file.folders
        if re.fullmatch(r"(preprocess|cc|filter|(ref)?stack)_\d+", name)
    ]
    locations = pair_names.locations(pair)
    for samples, when in zip(traces.reshape(-1, len(lags_s)), whens, strict=True):
        yield Correlation(
            stations=pair_names.coded_stations(pair),
            components=components if re.fullmatch("[ZRTNE12]{2}", components) else None,
            samples=samples,
            delta_s=delta_s,
            zero=index_of_zero(float(lags_s[0]), delta_s),
            when=when,
            series="/".join([*lineage, output, *locations]),
            rank=rank,
        )


def _dates(
    file: File, dimensions: int, day: datetime | None, output: str
) -> tuple[float, list[When | None]]:
    """The series' rank, and the time of each trace."""
    if dimensions == 1:
        return (DAYS, [When(day, later(day, DAY_S))]) if day else (LINEAR_STACK, [None])
    stamps = _stamps(file)
    if day:  # the windows of that day
        return WINDOWS, [When(day, later(day, DAY_S / max(len(stamps), 1))) for _ in stamps]
    moving = _MOVING.fullmatch(output)
    if moving is None:
        raise BadDataError("it is not in a folder such as 5D_1D/ZZ, which tells its stacks' length")
    length_s = int(moving[1]) * _MOVING_UNITS[moving[2].lower()]
    # A stamp at midnight stands for the whole of that day.
    ends = [later(stamp, min(length_s, DAY_S)) for stamp in stamps]
    return MOVING_STACKS + length_s / DAY_S, [When(later(end, -length_s), end) for end in ends]


def _stamps(file: File) -> list[datetime]:
    variable = file.datasets.get("times")
    stated = str(hdf5.attributes(variable).get("units")) if variable is not None else ""
    unit, _, since = stated.partition(" since ")
    if unit not in _SECONDS or (start := times.parse_time(since)) is None:
        raise BadDataError("it has no times with a unit")
    return [
        later(start, value * _SECONDS[unit]) for value in hdf5.values(variable).ravel().tolist()
    ]
