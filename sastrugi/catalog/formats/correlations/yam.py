"""yam's HDF5. Its lags run the other way, its distances are in metres, and it has no positions."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from sastrugi.catalog.formats import hdf5, times
from sastrugi.catalog.formats.correlations.correlation import (
    DAYS,
    LINEAR_STACK,
    WINDOWS,
    Correlation,
    File,
    When,
    after_1970,
    later,
    middle,
    number,
)
from sastrugi.constants import DAY_S
from sastrugi.errors import BadDataError

NAME = "yam"
# The plain `network` and `station` hold other things.
_CODES = [f"{code}{end}" for end in "12" for code in ("network", "station", "location", "channel")]
# A key such as c1_s10dm5d is the stack of the correlations c1 over 10 days, every 5.
_STACK_LENGTH = re.compile(r"_s(\d{1,5}(?:\.\d+)?)([dh])")


def recognises(file: File) -> bool:
    """By the codes of two stations among the attributes."""
    return any(set(_CODES) <= set(dataset.attrs) for dataset in list(file.datasets.values())[:1])


def read(file: File) -> Iterator[Correlation]:
    """Each dataset is a window or a stack, under the key of its settings."""
    for path, dataset in file.datasets.items():
        stated = hdf5.attributes(dataset)
        if not set(_CODES) <= stated.keys():
            raise BadDataError(f"{path} names no two stations")
        net_a, code_a, at_a, channel_a, net_b, code_b, at_b, channel_b = (
            str(stated[key]) for key in _CODES
        )
        key, samples = str(stated.get("key", path.partition("/")[0])), hdf5.values(dataset)
        if samples.ndim != 1:
            raise BadDataError(f"{path} is not one trace")
        rank, when = _dated(key, stated)
        yield Correlation(
            stations=(f"{net_a}.{code_a}", f"{net_b}.{code_b}"),
            components=channel_a[-1:] + channel_b[-1:],
            samples=samples,
            delta_s=number(stated, "delta"),
            zero=middle(samples),
            is_reversed=True,
            distance_km=number(stated, "dist") / 1000 if "dist" in stated else None,
            when=when,
            series=f"{key}/{at_a}.{channel_a[:-1]}-{at_b}.{channel_b[:-1]}",
            rank=rank,
            remark="its lags are reversed, since yam counts them the other way",
        )


def _dated(key: str, stated: dict[str, Any]) -> tuple[float, When]:
    written = stated.get("starttime")
    start = (
        times.parse_time(written)
        if isinstance(written, str)
        else after_1970(number(stated, "starttime"))
    )
    if start is None:
        raise BadDataError("it has no valid starttime")
    if length := _STACK_LENGTH.search(key):
        length_s = float(length[1]) * (DAY_S if length[2] == "d" else 3600)
        return DAYS + length_s / DAY_S, When(start, later(start, length_s))
    if "_s" in key:  # of all days, or of a length that only the settings know
        return LINEAR_STACK, When(start, start, may_be_label=True)
    return WINDOWS, When(start, start)
