"""NoisePy's stacks and correlations, as ASDF or as a tar of numpy and JSON.

Lag 0 is the sample after the middle one. Names of stations are only in the paths.
"""

from __future__ import annotations

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from tokenize import TokenError
from typing import Any

import numpy as np

from sastrugi.catalog.formats import hdf5, packing, pair_names, times
from sastrugi.catalog.formats.correlations.correlation import (
    DAYS,
    LINEAR_STACK,
    OTHER_STACK,
    WINDOWS,
    Correlation,
    File,
    When,
    after_1970,
    middle,
    number,
    places_in,
)
from sastrugi.catalog.formats.records import orientation
from sastrugi.constants import DAY_S
from sastrugi.errors import BadDataError

NAME = "NoisePy"
_GROUP = "AuxiliaryData/"
_STAMP = r"\d{4}(?:_\d\d){5}"
_TIME_SPAN = re.compile(f"({_STAMP})T({_STAMP})")
_STATION = re.compile(r"\w{1,8}\.\w+")
# A time in float32 can fall short by this much, and so into the day before.
_ROUNDING_S = 64


def recognises(file: File) -> bool:
    """By the attributes of its first correlation, or the names in its tar."""
    if packing.archive_of(file.head) == "tar":
        return file.head.startswith((b"array.npy", b"params.json")) or b"array.npy" in file.head
    stated = first_attributes(file)
    return "dt" in stated and ("maxlag" in stated or "lag" in stated)


def first_attributes(file: File) -> dict[str, Any]:
    """Those of an ASDF file's first auxiliary dataset."""
    name = next((name for name in file.datasets if name.startswith(_GROUP)), None)
    return hdf5.attributes(file.datasets[name]) if name else {}


def auxiliary(file: File) -> Iterator[tuple[str, str, np.ndarray, dict[str, Any]]]:
    """The group, name, values and attributes of each of an ASDF file's auxiliary datasets."""
    for path, dataset in file.datasets.items():
        if path.startswith(_GROUP):
            group, _, name = path.removeprefix(_GROUP).rpartition("/")
            yield group, name, hdf5.values(dataset), hdf5.attributes(dataset)


def read(file: File) -> Iterator[Correlation]:
    """The dataset's name gives the components: its attribute `comp` is not to be trusted."""
    for group, name, values, stated in auxiliary(file) if file.datasets else _in_tar(file):
        whole, span = base(values, stated), _time_span(file)
        stack = replace(whole, stations=_stations(file, ""), components=_product(name[:2]))
        if group.startswith("Allstack"):
            rank: float = LINEAR_STACK if group.endswith("linear") else OTHER_STACK
            when = When(*span, may_be_label=True) if span else None
            if name == "ZZ_R":  # which is ZZ once more, beside the rotated products
                group, rank = f"{group}/{name}", rank + 0.5
            yield replace(stack, series=group, rank=rank, when=when)
        elif re.fullmatch(r"T[0-9]{1,12}", group):
            start = after_1970(float(group[1:]))
            yield replace(stack, series="substacks", rank=DAYS, when=When(start, start))
        else:
            stations, channels = _named_in(file, group, name)
            yield from windows(replace(whole, stations=stations), channels, stated, span)


def base(values: np.ndarray, stated: dict[str, Any]) -> Correlation:
    """What the attributes say, which SeisGo has too. The samples may be (windows, lags)."""
    if values.ndim not in (1, 2):
        raise BadDataError("a correlation has more than two dimensions")
    centre = middle(values)
    return Correlation(
        stations=None,
        components=None,
        samples=values,
        delta_s=number(stated, "dt"),
        zero=None if centre is None else centre + 1,
        places=places_in(stated, "latS", "lonS", "latR", "lonR"),
        has_late_zero=True,
    )


def windows(
    whole: Correlation,
    channels: list[str],
    stated: dict[str, Any],
    span: tuple[datetime, datetime] | None,
) -> Iterator[Correlation]:
    """The rows of a dataset, each at its time. `channels` are the two codes, with any locations."""
    codes = [code for code in map(str.upper, channels) if len(code) == 3 or code in tuple("UZNE")]
    components = _product("".join(map(orientation, codes))) if len(codes) == 2 else None
    series = "_".join(code[:-1] if code in codes else code for code in map(str.upper, channels))
    whole = replace(whole, components=components, series=series, rank=WINDOWS)
    stamps = stated.get("time")
    stamps = stamps if isinstance(stamps, list) else [stamps]
    offset_s = number(stated, "time_mean") if "time_mean" in stated else 0
    starts_s = [number({"time": stamp}, "time") + offset_s for stamp in stamps]
    if whole.samples.ndim == 1:
        start = after_1970(starts_s[0] + _ROUNDING_S) if starts_s else None
        start, end = span or (start, start)
        when = (
            When(start, end, None if span else DAY_S, may_be_label=not span)
            if start and end
            else None
        )
        yield replace(whole, when=when)
        return
    if len(starts_s) != len(whole.samples):
        raise BadDataError("its windows and their times differ in number")
    steps_s = [after - before for before, after in pairwise(starts_s)]
    length_s = min(DAY_S, max(1, float(np.median(steps_s)))) if steps_s else DAY_S
    for start_s, samples in zip(starts_s, whole.samples, strict=True):
        start = after_1970(start_s + _ROUNDING_S)
        yield replace(whole, samples=samples, when=When(start, start, length_s))


def _product(letters: str) -> str | None:
    return letters.upper() if re.fullmatch("[ZRTNE12]{2}", letters.upper()) else None


def _time_span(file: File) -> tuple[datetime, datetime] | None:
    named = _TIME_SPAN.search(file.path.name)
    start, end = (times.parse_time(text) for text in named.groups()) if named else (None, None)
    return (start, end) if start and end else None


def _stations(file: File, group: str) -> tuple[str, str] | None:
    """From the group's name, the file's, or those of the two folders above it."""
    named = pair_names.coded_stations(group) or pair_names.coded_stations(file.path.name)
    above = file.folders[-2:]
    if named or len(above) < 2 or not all(map(_STATION.fullmatch, above)):
        return named
    return above[0], above[1]


def _named_in(file: File, group: str, name: str) -> tuple[tuple[str, str] | None, list[str]]:
    """The stations, and the channels with their locations. Early versions join all with s."""
    parts = name.split("s")
    if group == "CCF" and len(parts) == 8:
        return (".".join(parts[:2]), ".".join(parts[4:6])), [*parts[2:4], *parts[6:]]
    return _stations(file, group), name.split("_")


def _in_tar(file: File) -> Iterator[tuple[str, str, np.ndarray, dict[str, Any]]]:
    """As `auxiliary`. Each entry is a row of one array, padded with NaN to the largest."""
    members = {one.name.rpartition("/")[2]: one.content for one in packing.members(file.content)}
    try:
        entries = json.loads(members["params.json"])["metadata"]
        array = _array(members["array.npy"])
        listed = [([str(label) for label in labels], dict(stated)) for *labels, stated in entries]
    except (KeyError, ValueError, TypeError, EOFError, SyntaxError, RecursionError) as error:
        raise BadDataError(f"its array.npy and params.json cannot be read: {error!r}") from None
    if array.ndim < 2 or len(array) != len(listed):
        raise BadDataError("its array.npy and params.json differ in their entries")
    for (labels, stated), padded in zip(listed, array, strict=True):
        values = _without_padding(padded)
        if len(labels) == 2:  # a stack's components and name
            yield labels[1], labels[0], values, stated
        else:
            yield "", "_".join(filter(None, labels)), values, stated


def _array(content: bytes) -> np.ndarray:
    """Read without pickle, and without room for more than the file holds."""
    buffer = io.BytesIO(content)
    major, _ = np.lib.format.read_magic(buffer)
    read_header = (
        np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    )
    try:
        shape, is_fortran, dtype = read_header(buffer)
    except TokenError as error:
        raise ValueError(error) from None
    if dtype.kind != "f":
        raise ValueError("the array holds no floats")
    return np.frombuffer(content, dtype, offset=buffer.tell()).reshape(
        shape, order="F" if is_fortran else "C"
    )


def _without_padding(padded: np.ndarray) -> np.ndarray:
    is_filled = ~np.isnan(padded)
    if not is_filled.any():
        return padded
    return padded[tuple(slice(indices.max() + 1) for indices in np.nonzero(is_filled))]
