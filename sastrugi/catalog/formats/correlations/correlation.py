"""What every reader of correlations is given, and what it yields."""

from __future__ import annotations

import math
import os
from collections.abc import Container, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sastrugi.catalog.formats import hdf5, packing
from sastrugi.errors import BadDataError

# Lag 0 may miss a sample by this fraction of an interval, which allows for rounding.
_LAG_TOLERANCE = 0.05
_HEAD_BYTES = 1 << 13
# Of several series of one pair, that of the lowest rank is imported: the finest in time.
WINDOWS, DAYS, MOVING_STACKS, LINEAR_STACK, OTHER_STACK = 0, 1, 2, 1000, 1001


class Place(NamedTuple):
    """Degrees north and east."""

    latitude: float
    longitude: float


class When(NamedTuple):
    """The time that was correlated, in UTC.

    `overlap_s` is how much of it had records, if the file says.
    A date that `may_be_label` makes a substack only if the pair has others; else it is a stack's.
    """

    start: datetime
    end: datetime
    overlap_s: float | None = None
    may_be_label: bool = False


@dataclass(frozen=True)
class Correlation:
    """One trace. Whatever its file does not say is None.

    stations: the virtual source and the receiver.
    components: that at each, of Z, R, T, N, E, 1 and 2.
    samples: (lags,), as in the file; `is_reversed` if there the first station's waves come first.
    zero: the index of lag 0 among them; `has_late_zero` if its program puts it after the middle.
    series: what tells it from the pair's traces of other filters, sensors or stackings.
    remark: what the user should know of how it was read.
    """

    stations: tuple[str, str] | None
    components: str | None
    samples: np.ndarray
    delta_s: float
    zero: int | None
    is_reversed: bool = False
    has_late_zero: bool = False
    places: tuple[Place, Place] | None = None
    distance_km: float | None = None
    when: When | None = None
    days: int | None = None
    series: str = ""
    rank: float = LINEAR_STACK
    remark: str = ""


@dataclass
class File:
    """A file that may hold correlations. `listed` are the names that ``--stations`` has."""

    path: Path
    listed: Container[str] = ()
    _exits: ExitStack = field(default_factory=ExitStack)

    @cached_property
    def head(self) -> bytes:
        """Its start, decompressed."""
        with self.path.open("rb") as file:
            return packing.read_start(file, _HEAD_BYTES)

    @cached_property
    def content(self) -> bytes:
        """All of it, decompressed."""
        unpacked = packing.decompress(self.path.read_bytes())
        if not unpacked.is_whole:
            raise BadDataError("it is cut short")
        return unpacked.content

    @cached_property
    def datasets(self) -> dict[str, Any]:
        """Those of an HDF5 file, by their paths; else none."""
        if not self.head.startswith(hdf5.START):
            return {}
        with self.path.open("rb") as file:
            is_compressed = packing.compression_of(file.read(_HEAD_BYTES))
        source = self.content if is_compressed else self.path
        return hdf5.datasets(self._exits.enter_context(hdf5.opened(source)))

    @cached_property
    def folders(self) -> tuple[str, ...]:
        """The names of the folders above it, the nearest last. Programs keep much in those."""
        return Path(os.path.abspath(self.path)).parts[1:-1]


@contextmanager
def opened(path: Path, listed: Container[str] = ()) -> Iterator[File]:
    """The file, which is closed again after the block."""
    with ExitStack() as exits:
        yield File(path, listed, exits)


def index_of_zero(first_lag_s: float, delta_s: float) -> int:
    """The index of lag 0 on an axis that starts at this lag."""
    exact = -first_lag_s / delta_s if delta_s > 0 else math.nan
    if not math.isfinite(exact) or abs(exact - round(exact)) > _LAG_TOLERANCE:
        raise BadDataError(f"with lags from {first_lag_s:g} s, no sample is at lag 0")
    return round(exact)


def even_interval(lags_s: np.ndarray) -> float:
    """The sampling interval of an axis of lags, as the short decimal that was meant."""
    if lags_s.ndim != 1 or len(lags_s) < 2 or not np.isfinite(lags_s).all():
        raise BadDataError("it has no axis of lags")
    with np.errstate(all="ignore"):
        delta_s = (float(lags_s[-1]) - float(lags_s[0])) / (len(lags_s) - 1)
        off_s = np.abs(lags_s - lags_s[0] - delta_s * np.arange(len(lags_s))).max()
    if not (delta_s > 0 and off_s <= _LAG_TOLERANCE * delta_s):
        raise BadDataError("its lags do not rise evenly")
    return float(f"{delta_s:.7g}")


def middle(samples: np.ndarray) -> int | None:
    """The index of the middle sample, if there is one."""
    count = samples.shape[-1]
    return count // 2 if count % 2 else None


def number(stated: Mapping[str, Any], key: str) -> float:
    """A finite number among a file's attributes."""
    value = stated.get(key)
    if not isinstance(value, int | float) or not abs(value) < 1e30:
        raise BadDataError(f"it has no valid {key}")
    return float(value)


def places_in(stated: Mapping[str, Any], *keys: str) -> tuple[Place, Place] | None:
    """From the latitude and longitude of the source and of the receiver, if all are there."""
    if not all(key in stated for key in keys):
        return None
    lat_a, lon_a, lat_b, lon_b = (number(stated, key) for key in keys)
    return Place(lat_a, lon_a), Place(lat_b, lon_b)


def after_1970(seconds: float) -> datetime:
    """The time of a POSIX timestamp."""
    return later(datetime(1970, 1, 1), seconds)


def later(time: datetime, seconds: float) -> datetime:
    """Raises `BadDataError` where that leaves the calendar."""
    try:
        return time + timedelta(seconds=seconds)
    except (OverflowError, ValueError):
        raise BadDataError("it has an impossible time") from None
