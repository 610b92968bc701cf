"""Bring in velocity maps, from tables or netCDF, for the inversion to fall back on."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sastrugi.catalog.archive.listing import expand
from sastrugi.catalog.formats import columns, text_tables
from sastrugi.catalog.formats.text_tables import TextTable, simplify
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import IMPORTED_PRIORS
from sastrugi.errors import BadDataError

_COLUMNS = {
    "latitude": columns.LATITUDE,
    "longitude": columns.LONGITUDE,
    "velocity_km_s": columns.VELOCITY,
    "period_s": columns.PERIOD,
    "wave": columns.WAVE,
    "kind": columns.KIND,
    **{f"{axis}_{side}": [f"{axis}{side}"] for axis in ("lat", "lon") for side in ("min", "max")},
}
# One column per period, such as U_25mHz or c_40s.
_WIDE = re.compile(r"(?<![\w.])([Uc])_?(\d+(?:\.\d+)?)_?(mHz|s)\b", re.IGNORECASE)


def import_prior(store: Store, paths: Sequence[Path], given: columns.Given) -> int:
    """Returns the number of maps. Each replaces an earlier one of its wave, kind and period."""
    parts = []
    for path in expand(paths):
        with path.open("rb") as file:
            head = file.read(1 << 14)
        tables = (
            [_from_netcdf(path)]
            if head.startswith((b"CDF", b"\x89HDF"))
            else _from_text(path, head)
        )
        parts += [_rows(table, given) for table in tables]
    new = pa.concat_tables(parts)
    keys = ["wave", "kind", "period_s"]
    maps = new.group_by(keys).aggregate([])
    merged = pa.concat_tables(
        [store.read("imported_priors").join(maps, keys, join_type="left anti"), new]
    )
    order = [(key, "ascending") for key in (*keys, "latitude", "longitude")]
    parquet.write_import(
        store.path("imported_priors"), parquet.conform(IMPORTED_PRIORS, merged.sort_by(order))
    )
    return len(maps)


def _rows(table: TextTable, given: columns.Given) -> pa.Table:
    columns.require(table, "velocity_km_s")
    velocity = columns.read_velocities(table, "velocity_km_s", optional=True)
    if not np.isfinite(velocity).any():
        raise BadDataError(f"{table.name} has no velocity.")
    if "latitude" in table or "lat_min" not in table:
        columns.require(table, "latitude", "longitude")
        latitude, longitude = columns.read_position(table, "latitude", "longitude")
    else:
        columns.require(table, "lat_max", "lon_min", "lon_max")
        (south, west), (north, east) = (
            columns.read_position(table, f"lat_{s}", f"lon_{s}") for s in ("min", "max")
        )
        latitude, longitude = (
            (south + north) / 2,
            (west + (east - west) % 360 / 2 + 180) % 360 - 180,
        )
    rows = columns.read_map_keys(table, given) | {"latitude": latitude, "longitude": longitude}
    rows |= {"velocity_km_s": velocity, "source": np.full(len(table), table.name)}
    return parquet.conform(IMPORTED_PRIORS, rows).filter(pa.array(np.isfinite(velocity)))


def _from_text(path: Path, head: bytes) -> list[TextTable]:
    wide = {match[0]: match for match in _WIDE.finditer(text_tables.decode(head))}
    table = text_tables.read_file(path, _COLUMNS | {name: [simplify(name)] for name in wide})
    found = []
    for name, match in wide.items():
        if name in table and "velocity_km_s" not in table:
            period = float(match[2]) if match[3].lower() == "s" else 1000 / float(match[2])
            cells = table.cells | {
                "velocity_km_s": table.cells[name],
                "period_s": [repr(period)] * len(table),
            }
            found.append(
                TextTable(
                    table.name,
                    table.headers | {"velocity_km_s": match[1].lower()},
                    cells,
                    table.lines,
                )
            )
    return found or [table]


def _from_netcdf(path: Path) -> TextTable:
    """The variables, spread over the velocity's dimensions, as a table for the common checks."""
    import netCDF4

    try:
        dataset = netCDF4.Dataset(path)
    except OSError as error:
        raise BadDataError(f"{path.name} is not readable netCDF: {error}") from None
    with dataset:
        known = {
            column: _variable(dataset, _COLUMNS[column])
            for column in ("latitude", "longitude", "velocity_km_s", "period_s")
        }
        if missing := [
            column
            for column, variable in known.items()
            if variable is None and column != "period_s"
        ]:
            raise BadDataError(
                f"{path.name} has no single variable for {missing[0]}; it has "
                f"{', '.join(dataset.variables)}."
            )
        velocity, cells = known["velocity_km_s"], {}
        for column, variable in known.items():
            if variable is not None:
                if not set(variable.dimensions) <= set(velocity.dimensions):
                    raise BadDataError(
                        f"{path.name}: {variable.name} is not along the dimensions of "
                        f"{velocity.name}."
                    )
                order = np.argsort([velocity.dimensions.index(d) for d in variable.dimensions])
                shape = [
                    n if d in variable.dimensions else 1
                    for d, n in zip(velocity.dimensions, velocity.shape, strict=True)
                ]
                values = np.ma.masked_invalid(variable[:]).transpose(order).reshape(shape)
                cells[column] = (
                    np.broadcast_to(
                        np.where(values.mask, "", values.data.astype(str)), velocity.shape
                    )
                    .ravel()
                    .tolist()
                )
        spanned = {
            d for column in cells if column != "velocity_km_s" for d in known[column].dimensions
        }
        if extra := [
            d for d in velocity.dimensions if d not in spanned and len(dataset.dimensions[d]) > 1
        ]:
            raise BadDataError(
                f"{path.name}: {velocity.name} varies with {extra[0]}, which is no period or "
                "position."
            )
        for column in ("wave", "kind"):
            if value := getattr(velocity, column, None) or getattr(dataset, column, None):
                cells[column] = [str(value)] * velocity.size
        header = simplify(velocity.name + getattr(velocity, "units", ""))
        return TextTable(
            path.name, {"velocity_km_s": header}, cells, list(range(1, velocity.size + 1))
        )


def _variable(dataset: Any, spellings: list[str]) -> Any:
    found = [
        variable for name, variable in dataset.variables.items() if simplify(name) in spellings
    ]
    return found[0] if len(found) == 1 else None
