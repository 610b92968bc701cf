"""Bring in other people's stacks from SAC files. Nothing is written unless all can be read."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sastrugi.catalog.archive.listing import expand
from sastrugi.catalog.formats import sac
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import IMPORTED_CORRELATIONS
from sastrugi.compute.earth.geodesy import geodesic, wrap_longitude
from sastrugi.errors import BadDataError, UsageError

_STACK_FILES = 16


def import_correlations(store: Store, paths: Sequence[Path], components: str | None = None) -> int:
    """Returns the number of stacks. Within a folder, files that are not SAC are passed over.

    A stack replaces an earlier import of the same pair and components.
    """
    if components is not None and not re.fullmatch("[ZRT]{2}", components):
        raise UsageError("--components is two of Z, R and T, such as ZZ.")
    rows: dict[tuple[str, str, str], dict[str, Any]] = {}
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
        key = (row["station_a"], row["station_b"], row["components"])
        if key in rows and not np.array_equal(rows[key]["samples"], row["samples"]):
            raise BadDataError(
                f"{rows[key]['source']} and {path.name} are both {' '.join(key)}. Import one "
                "stack per pair and components; --components names them if the headers do not."
            )
        rows[key] = row
    if not rows:
        raise BadDataError(f"none of the {skipped} files is binary SAC.")
    shards: dict[str, dict[tuple[str, ...], Any]] = defaultdict(dict)
    for key, row in rows.items():
        shards[f"{int(digest(key[:2]), 16) % _STACK_FILES:02d}"][key] = row
    for name, new in shards.items():
        path = store.path("imported_correlations", name)
        old = parquet.read(path).to_pylist() if path.exists() else []
        merged = {(r["station_a"], r["station_b"], r["components"]): r for r in old} | new
        parquet.write_import(
            path, parquet.conform(IMPORTED_CORRELATIONS, [merged[key] for key in sorted(merged)])
        )
    return len(rows)


def _stack_row(trace: Any, path: Path, components: str | None) -> dict[str, Any]:
    header = trace.header
    if missing := [
        key for key in ("kevnm", "evla", "evlo", "kstnm", "stla", "stlo", "b") if key not in header
    ]:
        raise BadDataError(f"the header lacks {', '.join(missing)}")
    samples, delta_s = trace.samples.astype(np.float32), trace.delta_s
    if len(samples) < header["npts"] or not np.isfinite(samples).all():
        raise BadDataError("it is cut short or holds values that are not numbers")
    zero = -trace.decimal("b") / delta_s
    if abs(zero - round(zero)) > 0.05 or not 0 <= round(zero) < len(samples) or len(samples) < 16:
        raise BadDataError(
            f"with b = {header['b']:g} s, no sample is at lag 0, or there are too few"
        )
    ends = [
        (trace.decimal(f"{end}la"), wrap_longitude(trace.decimal(f"{end}lo")))
        for end in ("ev", "st")
    ]
    if max(abs(ends[0][0]), abs(ends[1][0])) > 90:
        raise BadDataError("a latitude is beyond 90 degrees")
    names = _station_names(header, path)
    product = components or _components(header, path)
    zero = round(zero)
    if names[0] > names[1]:
        # Seen from the other end, time runs backwards, and R and T point the other way.
        names, ends, product = names[::-1], ends[::-1], product[::-1]
        if zero > 0:
            samples, zero = samples[::-1], len(samples) - 1 - zero
        samples = samples * (-1) ** (product.count("Z") % 2)
    days = header.get("user0", 0)
    return {
        **dict(zip(("station_a", "station_b"), names, strict=True)),
        **dict(zip(("lat_a", "lon_a", "lat_b", "lon_b"), (*ends[0], *ends[1]), strict=True)),
        "components": product,
        "epoch": "all",
        "days": int(days) if 1 <= days < 1e6 and days == int(days) else None,
        "distance_km": geodesic(*ends[0], *ends[1])[0][0],
        "source": path.name,
        "lag_start_s": -zero * delta_s,
        "delta_s": delta_s,
        "samples": np.ascontiguousarray(samples),
    }


def _station_names(header: dict[str, Any], path: Path) -> list[str]:
    """NET.STA where the network is known. SAC has one network field, and writers disagree on
    whose it is, so a file name such as COR_TA.M14A_TA.M17A.SAC is believed first."""
    names = []
    for key, place in (("kevnm", 0), ("kstnm", -1)):
        code = header[key]
        in_name = re.findall(
            rf"(?<![A-Za-z0-9])([A-Za-z0-9]{{1,2}})\.{re.escape(code)}(?![A-Za-z0-9])", path.name
        )
        network = in_name[place] if in_name else header.get("knetwk")
        names.append(code if "." in code or not network else f"{network}.{code}")
    return names


def _components(header: dict[str, Any], path: Path) -> str:
    channel = header.get("kcmpnm", "").upper()
    in_name = re.search(r"(?<![A-Za-z0-9])([ZRT]{2})(?![A-Za-z0-9]|\.[A-Za-z0-9]+_)", path.stem)
    if re.fullmatch("[ZRT]{2}", channel):
        return str(channel)
    if in_name and in_name[1] != header.get("knetwk"):
        return in_name[1]
    if channel[-1:] in ("N", "E", "1", "2"):
        raise BadDataError(f"kcmpnm is {channel}, and only Z, R and T products can be measured")
    return str(channel[-1] * 2) if channel[-1:] in ("R", "T") else "ZZ"
