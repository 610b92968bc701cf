"""Bring in velocity maps, from tables or netCDF, for the inversion to fall back on."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sastrugi.catalog.archive.listing import expand
from sastrugi.catalog.formats.tables import columns, reading, waves
from sastrugi.catalog.formats.tables.coordinates import Positions, read_position
from sastrugi.catalog.formats.tables.decoding import decode, read_bytes
from sastrugi.catalog.formats.tables.headers import Column, Header, Layout
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.catalog.formats.tables.units import simplify
from sastrugi.catalog.imports.account import Account
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import IMPORTED_PRIORS
from sastrugi.errors import BadDataError

_COLUMNS = {
    "latitude": columns.LATITUDE,
    "longitude": columns.LONGITUDE,
    **waves.COLUMNS,
    "lat_min": Column(["latmin"], ("latitude",)),
    "lat_max": Column(["latmax"], ("latitude",)),
    "lon_min": Column(["lonmin"], ("longitude",)),
    "lon_max": Column(["lonmax"], ("longitude",)),
}
_LAYOUT = Layout(_COLUMNS)
# One column per period, such as U_25mHz or c_40s.
_WIDE = re.compile(
    r"(?<![\w.])(?P<kind>[Uc])_?(?P<number>\d+(?:\.\d+)?)_?(?P<unit>mHz|s)\b", re.IGNORECASE
)
# Such columns are looked for within these bytes, which leave room for titles above the header.
_HEAD_BYTES = 1 << 14
# Classic netCDF, and netCDF-4, which is HDF5.
_NETCDF_STARTS = (b"CDF", b"\x89HDF")


def import_prior(store: Store, paths: Sequence[Path], given: waves.Given, account: Account) -> int:
    """Returns the number of maps. Each replaces an earlier one of its wave, kind and period."""
    new = pa.concat_tables([_read(path, given, account) for path in expand(paths)])
    keys = ["wave", "kind", "period_s"]
    maps = new.group_by(keys).aggregate([])
    kept = store.read("imported_priors").join(maps, keys, join_type="left anti")
    order = [(key, "ascending") for key in (*keys, "latitude", "longitude")]
    merged = pa.concat_tables([kept, new]).sort_by(order)
    parquet.write_import(store.path("imported_priors"), parquet.conform(IMPORTED_PRIORS, merged))
    return len(maps)


def _read(path: Path, given: waves.Given, account: Account) -> pa.Table:
    content = read_bytes(path)
    if content.startswith(_NETCDF_STARTS):
        tables = [_from_netcdf(path, content)]
    else:
        tables = _from_text(path, content)
    rows = [_rows(table, given) for table in tables]
    account.add(path.name, *tables[0].account())
    if len(tables) > 1:
        account.add(path.name, f"{len(tables)} such columns, each of the period in its header")
    return pa.concat_tables(rows)


def _rows(table: TextTable, given: waves.Given) -> pa.Table:
    table.require("velocity_km_s")
    velocity = columns.read_velocities(table, "velocity_km_s", optional=True)
    is_kept = np.isfinite(velocity) & waves.is_fundamental(table)
    if not is_kept.any():
        raise BadDataError(f"{table.name} has no velocity.")
    positions = _positions(table)
    rows = {
        **waves.read_map_keys(table, given),
        "latitude": positions.latitudes,
        "longitude": positions.longitudes,
        "velocity_km_s": velocity,
        "source": np.full(len(table), table.name),
    }
    return parquet.conform(IMPORTED_PRIORS, rows).filter(pa.array(is_kept))


def _positions(table: TextTable) -> Positions:
    """The table's points, or the centres of its boxes, which may span the date line."""
    if "latitude" in table or "lat_min" not in table:
        if "lat_min" in table and "lat_max" not in table:
            raise BadDataError(f"{table.name} has minutes of latitude. Give decimal degrees.")
        return read_position(table, "latitude", "longitude")
    south, west = read_position(table, "lat_min", "lon_min")
    north, east = read_position(table, "lat_max", "lon_max")
    middle = west + (east - west) % 360 / 2
    return Positions((south + north) / 2, (middle + 180) % 360 - 180)


def _from_text(path: Path, content: bytes) -> list[TextTable]:
    """The file's table, or one for each period if it has a column per period."""
    wide = {match[0]: match for match in _WIDE.finditer(decode(content[:_HEAD_BYTES]))}
    if len({simplify(name) for name in wide}) < len(
        {name.lower().replace("_", "") for name in wide}
    ):
        raise BadDataError(
            f"{path.name} has headers that differ only by a decimal point. Write one as c_2.50s."
        )
    layout = Layout(_COLUMNS | {name: Column([simplify(name)], ("velocity",)) for name in wide})
    table = reading.read_content(path.name, content, layout)
    if "velocity_km_s" in table:
        return [table]
    periods = [match for name, match in wide.items() if name in table]
    return [_one_period(table, match, periods) for match in periods] or [table]


def _one_period(table: TextTable, header: re.Match[str], headers: list[re.Match[str]]) -> TextTable:
    """The table with the column of this header as its velocity, and the period that it names."""
    number = float(header["number"])
    if number == 0:
        raise BadDataError(f"{table.name}: {header[0]} names no period.")
    period_s = number if header["unit"].lower() == "s" else 1000 / number
    kept = [key for key in table.cells if key not in {other[0] for other in headers}]
    velocity = table.headers[header[0]]._replace(
        column="velocity_km_s", name=header["kind"].lower()
    )
    return replace(
        table,
        headers={key: table.headers[key] for key in kept}
        | {"velocity_km_s": velocity, "period_s": Header("period_s", "period_s", "period")},
        cells={key: table.cells[key] for key in kept}
        | {"velocity_km_s": table.cells[header[0]], "period_s": [repr(period_s)] * len(table)},
        others=list(table.others),
    )


def _from_netcdf(path: Path, content: bytes) -> TextTable:
    """The variables, spread over the velocity's dimensions, as a table for the common checks."""
    import netCDF4

    try:
        dataset = netCDF4.Dataset("prior", memory=content)
    except OSError as error:
        raise BadDataError(f"{path.name} is not readable netCDF: {error}") from None
    with dataset:
        variables = _variables(path, dataset)
        _check_dimensions(path, variables)
        velocity = variables["velocity_km_s"]
        cells = {_header(variable): _spread(variable, velocity) for variable in variables.values()}
        for column in ("wave", "kind"):
            if value := getattr(velocity, column, None) or getattr(dataset, column, None):
                cells[column] = [str(value)] * velocity.size
        return reading.from_columns(path.name, cells, _LAYOUT)


def _header(variable: Any) -> str:
    """The variable's name, with its unit unless the name has one."""
    unit, named = getattr(variable, "units", ""), _LAYOUT.parse(variable.name)
    return f"{variable.name} ({unit})" if unit and named and not named.unit else str(variable.name)


def _variables(path: Path, dataset: Any) -> dict[str, Any]:
    """The netCDF variable of each column. Only the period may have none."""
    column_of = {
        name: header.column for name in dataset.variables if (header := _LAYOUT.parse(name))
    }
    timing = "period_s" if "period_s" in column_of.values() else "frequency_hz"
    variables = {}
    for column in ("latitude", "longitude", "velocity_km_s", timing):
        names = [name for name in column_of if column_of[name] == column]
        if len(names) == 1:
            variables[column] = dataset.variables[names[0]]
        elif column != timing:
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
