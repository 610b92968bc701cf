"""Bring in other people's stacks from SAC files. Nothing is written unless all can be read."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sastrugi.catalog.archive.listing import expand
from sastrugi.catalog.formats import sac
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import IMPORTED_CORRELATIONS
from sastrugi.compute.earth.geodesy import geodesic, wrap_longitude
from sastrugi.errors import BadDataError, UsageError

Row = dict[str, Any]
# Station a, station b and the components.
Key = tuple[str, str, str]
# Stacks are spread over this many files by a hash of their pair, so that a small import rewrites
# only a part of them. With another number, an import would miss the stacks that it replaces.
_STACK_FILES = 16
_NEEDED_HEADERS = ("kevnm", "evla", "evlo", "kstnm", "stla", "stlo", "b")
# Lag 0 may miss a sample by this fraction of an interval, which allows for the rounding of `b`.
_LAG_TOLERANCE = 0.05
# A floor for sanity: a shorter trace is no correlation that could be measured.
_FEWEST_SAMPLES = 16
# `user0` is free for any use. Only a whole number from 1 to below this is taken for the days.
_MOST_DAYS = 1e6
_PRODUCT = re.compile("[ZRT]{2}")
# A product that stands alone in a file's name, and is not the network of a NET.STA_ there.
_PRODUCT_IN_NAME = re.compile(r"(?<![A-Za-z0-9])([ZRT]{2})(?![A-Za-z0-9]|\.[A-Za-z0-9]+_)")


class _End(NamedTuple):
    """A station of the pair, with its position in degrees."""

    station: str
    latitude: float
    longitude: float


def import_correlations(store: Store, paths: Sequence[Path], components: str | None = None) -> int:
    """Returns the number of stacks. Within a folder, files that are not SAC are passed over.

    A stack replaces an earlier import of the same pair and components.
    """
    if components is not None and not _PRODUCT.fullmatch(components):
        raise UsageError("--components is two of Z, R and T, such as ZZ.")
    rows = _read_stacks(paths, components)
    _merge_stacks(store, rows)
    return len(rows)


def _read_stacks(paths: Sequence[Path], components: str | None) -> dict[Key, Row]:
    rows: dict[Key, Row] = {}
    skipped = 0
    for path in expand(paths):
        content = path.read_bytes()
        if path not in paths and not sac.byte_order(content):
            skipped += 1
            continue
        try:
            row = _stack_row(sac.read(content), path, components)
        except BadDataError as error:
            raise BadDataError(f"{path}: {error}. Nothing was imported.") from None
        key = _key(row)
        if key in rows and not np.array_equal(rows[key]["samples"], row["samples"]):
            raise BadDataError(
                f"{rows[key]['source']} and {path.name} are both {' '.join(key)}. Import one "
                "stack per pair and components; --components names them if the headers do not."
            )
        rows[key] = row
    if not rows:
        raise BadDataError(f"none of the {skipped} files is binary SAC.")
    return rows


def _merge_stacks(store: Store, rows: dict[Key, Row]) -> None:
    by_file: dict[str, dict[Key, Row]] = defaultdict(dict)
    for key, row in rows.items():
        number = int(digest((row["station_a"], row["station_b"])), 16) % _STACK_FILES
        by_file[f"{number:02d}"][key] = row
    for name, new in by_file.items():
        path = store.path("imported_correlations", name)
        old = parquet.read(path).to_pylist() if path.exists() else []
        merged = {_key(row): row for row in old} | new
        ordered = [merged[key] for key in sorted(merged)]
        parquet.write_import(path, parquet.conform(IMPORTED_CORRELATIONS, ordered))


def _key(row: Row) -> Key:
    return row["station_a"], row["station_b"], row["components"]


def _stack_row(trace: Any, path: Path, components: str | None) -> Row:
    """The row of one `sac.Sac`, turned round if need be so that station a sorts before b."""
    samples = _checked_samples(trace)
    zero_index = _zero_lag_index(trace)
    end_a, end_b = _ends(trace, path)
    product = components or _components(trace.header, path)
    if end_a.station > end_b.station:
        # Seen from the other end, time runs backwards, and R and T point the other way.
        end_a, end_b, product = end_b, end_a, product[::-1]
        if zero_index > 0:  # a one-sided stack stands for both directions
            samples, zero_index = samples[::-1], len(samples) - 1 - zero_index
        if product.count("Z") == 1:
            samples = -samples
    distances_km, _, _ = geodesic(end_a.latitude, end_a.longitude, end_b.latitude, end_b.longitude)
    return {
        "station_a": end_a.station,
        "station_b": end_b.station,
        "lat_a": end_a.latitude,
        "lon_a": end_a.longitude,
        "lat_b": end_b.latitude,
        "lon_b": end_b.longitude,
        "components": product,
        "epoch": "all",
        "days": _days(trace.header),
        "distance_km": distances_km[0],
        "source": path.name,
        "lag_start_s": -zero_index * trace.delta_s,
        "delta_s": trace.delta_s,
        "samples": np.ascontiguousarray(samples),
    }


def _checked_samples(trace: Any) -> np.ndarray:
    if missing := [key for key in _NEEDED_HEADERS if key not in trace.header]:
        raise BadDataError(f"the header lacks {', '.join(missing)}")
    samples = trace.samples.astype(np.float32)
    if len(samples) < trace.header["npts"] or not np.isfinite(samples).all():
        raise BadDataError("it is cut short or holds values that are not numbers")
    return samples


def _zero_lag_index(trace: Any) -> int:
    exact = -trace.decimal("b") / trace.delta_s
    index, count = round(exact), len(trace.samples)
    if abs(exact - index) > _LAG_TOLERANCE or not 0 <= index < count or count < _FEWEST_SAMPLES:
        raise BadDataError(
            f"with b = {trace.header['b']:g} s, no sample is at lag 0, or there are too few"
        )
    return index


def _days(header: dict[str, Any]) -> int | None:
    days = header.get("user0", 0)
    return int(days) if 1 <= days < _MOST_DAYS and days == int(days) else None


def _ends(trace: Any, path: Path) -> tuple[_End, _End]:
    """The virtual source, which the header holds as its event, and the receiver."""
    source_name, receiver_name = _station_names(trace.header, path)
    source = _End(source_name, trace.decimal("evla"), wrap_longitude(trace.decimal("evlo")))
    receiver = _End(receiver_name, trace.decimal("stla"), wrap_longitude(trace.decimal("stlo")))
    if max(abs(source.latitude), abs(receiver.latitude)) > 90:
        raise BadDataError("a latitude is beyond 90 degrees")
    return source, receiver


def _station_names(header: dict[str, Any], path: Path) -> list[str]:
    """The virtual source and the receiver, as NET.STA where the network is known.

    SAC has one network field, and writers disagree on whose it is, so a file name such as
    COR_TA.M14A_TA.M17A.SAC is believed first.
    """
    names = []
    # If both have the same code, the source is its first mention and the receiver its last.
    for key, mention in (("kevnm", 0), ("kstnm", -1)):
        code = header[key]
        pattern = rf"(?<![A-Za-z0-9])([A-Za-z0-9]{{1,2}})\.{re.escape(code)}(?![A-Za-z0-9])"
        networks_in_name = re.findall(pattern, path.name)
        network = networks_in_name[mention] if networks_in_name else header.get("knetwk")
        names.append(code if "." in code or not network else f"{network}.{code}")
    return names


def _components(header: dict[str, Any], path: Path) -> str:
    """From `kcmpnm` or the file's name if either gives a product, else from the channel's code."""
    channel: str = header.get("kcmpnm", "").upper()
    if _PRODUCT.fullmatch(channel):
        return channel
    in_name = _PRODUCT_IN_NAME.search(path.stem)
    if in_name and in_name[1] != header.get("knetwk"):
        return in_name[1]
    orientation = channel[-1:]
    if orientation in ("N", "E", "1", "2"):
        raise BadDataError(f"kcmpnm is {channel}, and only Z, R and T products can be measured")
    return {"R": "RR", "T": "TT"}.get(orientation, "ZZ")
