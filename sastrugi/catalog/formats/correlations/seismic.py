"""SeisMIC's HDF5: ``<tag>/<networks>/<stations>/<locations>/<channels>/<start>/<end>``.

Its `stla` and `stlo` are the first station, and `evla` and `evlo` the second. The settings in `co`
are Python, and are not read.
"""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.catalog.formats import hdf5, times
from sastrugi.catalog.formats.correlations.correlation import (
    DAYS,
    WINDOWS,
    Correlation,
    File,
    When,
    index_of_zero,
    number,
    places_in,
)
from sastrugi.constants import DAY_S
from sastrugi.errors import BadDataError

NAME = "SeisMIC"
_LEVELS = 7


def recognises(file: File) -> bool:
    """By the attribute that gives its first lag."""
    return any("start_lag" in file.datasets[path].attrs for path in _paths(file)[:1])


def read(file: File) -> Iterator[Correlation]:
    """Each level of a dataset's path names both stations, with a dash between."""
    for path in _paths(file):
        tag, *levels, _, _ = path.split("/")
        networks, codes, locations, channels = (level.split("-") for level in levels)
        stated = hdf5.attributes(file.datasets[path])
        start, end = (times.parse_time(str(stated.get(key))) for key in ("corr_start", "corr_end"))
        rate_hz = number(stated, "sampling_rate")
        if not (
            start and end and rate_hz > 0 and len(networks) == len(codes) == len(channels) == 2
        ):
            raise BadDataError(f"{path} has no valid pair, time or sampling rate")
        yield Correlation(
            stations=(f"{networks[0]}.{codes[0]}", f"{networks[1]}.{codes[1]}"),
            components=channels[0][-1:] + channels[1][-1:],
            samples=hdf5.values(file.datasets[path]),
            delta_s=1 / rate_hz,
            zero=index_of_zero(number(stated, "start_lag"), 1 / rate_hz),
            places=places_in(stated, "stla", "stlo", "evla", "evlo"),
            when=When(start, end),
            series="/".join((tag, "-".join(locations), "-".join(code[:-1] for code in channels))),
            rank=WINDOWS if tag == "subdivision" else _rank_of_stack(tag),
        )


def _paths(file: File) -> list[str]:
    return [path for path in file.datasets if path.count("/") == _LEVELS - 1]


def _rank_of_stack(tag: str) -> float:
    seconds = tag.removeprefix("stack_")
    return DAYS + (int(seconds) / DAY_S if seconds.isdecimal() and len(seconds) < 10 else DAY_S)
