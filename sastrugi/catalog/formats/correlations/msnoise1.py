"""MSNoise 1's SAC and miniSEED: ``STACKS/<filter>/<REF or nnn_DAYS>/<components>/<pair>``.

The traces have both sides, with lag 0 in the middle, though they start at 0. Their headers cut the
pair's name short, so it is taken from the path.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from sastrugi.catalog.formats import miniseed, pair_names, sac, times
from sastrugi.catalog.formats.correlations.correlation import (
    DAYS,
    LINEAR_STACK,
    Correlation,
    File,
    When,
    later,
    middle,
)
from sastrugi.constants import DAY_S
from sastrugi.errors import BadDataError

NAME = "MSNoise 1"
_PATH = re.compile(
    r"(?:(?P<filter>[^/]+)/(?:REF|(?P<days>\d{3})_DAYS)/)?(?:(?P<components>[ZRTNE12]{2})/)?"
    r"(?P<pair>[^/]+?)(?:/(?P<day>\d{4}-\d\d-\d\d))?\.(?:SAC|MSEED)$",
    re.IGNORECASE,
)
_TREE = re.compile(r"/(?:REF|\d{3}_DAYS)/[ZRTNE12]{2}/")


def recognises(file: File) -> bool:
    """By its place in MSNoise's folders, or by its times, which lie around New Year 1970."""
    is_sac = sac.byte_order(file.head) is not None
    if not is_sac and miniseed.recognise(file.head) != "miniseed":
        return False
    if not is_sac:
        starts_ns = [
            records.starts_ns.min() for records in miniseed.read(file.head).channels.values()
        ]
        return starts_ns == [0]
    trace = sac.read(file.content)
    if trace.header.get("b") != 0:
        return ":" in trace.header.get("kstnm", "") and "kevnm" not in trace.header
    is_before_1970 = trace.header.get("nzyear") == 1969
    return is_before_1970 or ("kevnm" not in trace.header and bool(_TREE.search(_path(file))))


def read(file: File) -> Iterator[Correlation]:
    """A moving stack is dated by its last day."""
    named = _PATH.search(_path(file))
    samples, delta_s = _samples(file)
    days, when = int(named["days"] or 1) if named else 1, None
    if named and named["day"] and (last := times.parse_time(named["day"])):
        when = When(later(last, (1 - max(days, 1)) * DAY_S), later(last, DAY_S))
    yield Correlation(
        stations=pair_names.stations(named["pair"] if named else file.path.name, known=file.listed),
        components=named["components"] and named["components"].upper() if named else None,
        samples=samples,
        delta_s=delta_s,
        zero=middle(samples),
        when=when,
        series=_series(named, f"{days:03}_DAYS" if when else "REF") if named else "",
        rank=DAYS + days - 1 if when else LINEAR_STACK,
    )


def _series(named: re.Match[str], stacking: str) -> str:
    """The filter, the stacking, and the locations if the pair's name has them."""
    parts = [named["filter"], stacking] if named["filter"] else []
    return "/".join(parts + pair_names.locations(named["pair"]))


def _path(file: File) -> str:
    return "/".join(("", *file.folders, file.path.name))


def _samples(file: File) -> tuple[np.ndarray, float]:
    if sac.byte_order(file.head):
        trace = sac.read(file.content)
        if len(trace.samples) < trace.header["npts"]:
            raise BadDataError("it is cut short")
        return trace.samples, trace.delta_s
    names = list(miniseed.read(file.content).channels)
    if not names:
        raise BadDataError("it holds no readable record")
    name, *others = names
    contents = miniseed.read(file.content, unpack=name)
    records = contents.channels.get(name)
    if (
        others
        or contents.problems
        or not (records and records.has_sound_times)
        or len(records.spans()) > 1
    ):
        raise BadDataError("it is not one whole trace")
    return np.asarray(records.samples), 1 / float(records.rates_hz[0])
