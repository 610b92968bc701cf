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
from sastrugi.catalog.formats.columns import Positions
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
    "lat_min": ["latmin"],
    "lat_max": ["latmax"],
    "lon_min": ["lonmin"],
    "lon_max": ["lonmax"],
}
# One column per period, such as U_25mHz or c_40s.
_WIDE = re.compile(
    r"(?<![\w.])(?P<kind>[Uc])_?(?P<number>\d+(?:\.\d+)?)_?(?P<unit>mHz|s)\b", re.IGNORECASE
)
# Such columns are looked for within these bytes, which leave room for titles above the header.
_HEAD_BYTES = 1 << 14
# Classic netCDF, and netCDF-4, which is HDF5.
_NETCDF_STARTS = (b"CDF", b"\x89HDF")


def import_prior(store: Store, paths: Sequence[Path], given: columns.Given) -> int:
    """Returns the number of maps. Each replaces an earlier one of its wave, kind and period."""
    new = pa.concat_tables([_rows(table, given) for path in expand(paths) for table in _read(path)])
    keys = ["wave", "kind", "period_s"]
    maps = new.group_by(keys).aggregate([])
    kept = store.read("imported_priors").join(maps, keys, join_type="left anti")
    order = [(key, "ascending") for key in (*keys, "latitude", "longitude")]
    merged = pa.concat_tables([kept, new]).sort_by(order)
    parquet.write_import(store.path("imported_priors"), parquet.conform(IMPORTED_PRIORS, merged))
    return len(maps)


def _read(path: Path) -> list[TextTable]:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return [_from_netcdf(path)] if head.startswith(_NETCDF_STARTS) else _from_text(path, head)


def _rows(table: TextTable, given: columns.Given) -> pa.Table:
    columns.require(table, "velocity_km_s")
    velocity = columns.read_velocities(table, "velocity_km_s", optional=True)
    if not np.isfinite(velocity).any():
        raise BadDataError(f"{table.name} has no velocity.")
    positions = _positions(table)
    rows = {
        **columns.read_map_keys(table, given),
        "latitude": positions.latitudes,
        "longitude": positions.longitudes,
        "velocity_km_s": velocity,
        "source": np.full(len(table), table.name),
    }
    return parquet.conform(IMPORTED_PRIORS, rows).filter(pa.array(np.isfinite(velocity)))


def _positions(table: TextTable) -> Positions:
    """The table's points, or the centres of its boxes, which may span the date line."""
    if "latitude" in table or "lat_min" not in table:
        columns.require(table, "latitude", "longitude")
        return columns.read_position(table, "latitude", "longitude")
    columns.require(table, "lat_max", "lon_min", "lon_max")
    south, west = columns.read_position(table, "lat_min", "lon_min")
    north, east = columns.read_position(table, "lat_max", "lon_max")
    middle = west + (east - west) % 360 / 2
    return Positions((south + north) / 2, (middle + 180) % 360 - 180)


def _from_text(path: Path, head: bytes) -> list[TextTable]:
    """The file's table, or one for each period if it has a column per period."""
    wide = {match[0]: match for match in _WIDE.finditer(text_tables.decode(head))}
    table = text_tables.read_file(path, _COLUMNS | {name: [simplify(name)] for name in wide})
    if "velocity_km_s" in table:
        return [table]
    return [_one_period(table, match) for name, match in wide.items() if name in table] or [table]


def _one_period(table: TextTable, header: re.Match[str]) -> TextTable:
    """The table with the column of this header as its velocity, and the period that it names."""
    number = float(header["number"])
    period_s = number if header["unit"].lower() == "s" else 1000 / number
    cells = {"velocity_km_s": table.cells[header[0]], "period_s": [repr(period_s)] * len(table)}
    headers = {"velocity_km_s": header["kind"].lower()}
    return TextTable(table.name, table.headers | headers, table.cells | cells, table.lines)


def _from_netcdf(path: Path) -> TextTable:
    """The variables, spread over the velocity's dimensions, as a table for the common checks."""
    import netCDF4

    try:
        dataset = netCDF4.Dataset(path)
    except OSError as error:
        raise BadDataError(f"{path.name} is not readable netCDF: {error}") from None
    with dataset:
        variables = _variables(path, dataset)
        _check_dimensions(path, variables)
        velocity = variables["velocity_km_s"]
        cells = {column: _spread(variable, velocity) for column, variable in variables.items()}
        for column in ("wave", "kind"):
            if value := getattr(velocity, column, None) or getattr(dataset, column, None):
                cells[column] = [str(value)] * velocity.size
        headers = {"velocity_km_s": simplify(velocity.name + getattr(velocity, "units", ""))}
        return TextTable(path.name, headers, cells, list(range(1, velocity.size + 1)))


def _variables(path: Path, dataset: Any) -> dict[str, Any]:
    """The netCDF variable of each column. Only the period may have none."""
    variables = {}
    for column in ("latitude", "longitude", "velocity_km_s", "period_s"):
        names = [name for name in dataset.variables if simplify(name) in _COLUMNS[column]]
        if len(names) == 1:
            variables[column] = dataset.variables[names[0]]
        elif column != "period_s":
            present = ", ".join(dataset.variables)
            raise BadDataError(
                f"{path.name} has no single variable for {column}; it has {present}."
            )
    return variables


def _check_dimensions(path: Path, variables: dict[str, Any]) -> None:
    """The position and period must span the velocity's dimensions, and no others."""
    velocity = variables["velocity_km_s"]
    spanned = set()
    for variable in variables.values():
        if not set(variable.dimensions) <= set(velocity.dimensions):
            raise BadDataError(
                f"{path.name}: {variable.name} is not along the dimensions of {velocity.name}."
            )
        if variable is not velocity:
            spanned.update(variable.dimensions)
    for name, size in zip(velocity.dimensions, velocity.shape, strict=True):
        if name not in spanned and size > 1:
            raise BadDataError(
                f"{path.name}: {velocity.name} varies with {name}, which is no period or position."
            )


def _spread(variable: Any, velocity: Any) -> list[str]:
    """The variable's value at each element of the velocity, as text; empty where it has none."""
    order = np.argsort([velocity.dimensions.index(name) for name in variable.dimensions])
    shape = [
        size if name in variable.dimensions else 1
        for name, size in zip(velocity.dimensions, velocity.shape, strict=True)
    ]
    values = np.ma.masked_invalid(variable[:]).transpose(order).reshape(shape)
    texts = np.where(values.mask, "", values.data.astype(str))
    return np.broadcast_to(texts, velocity.shape).ravel().tolist()
