"""Bring in other people's velocity measurements. An import is whole or not at all."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sastrugi.catalog.archive.listing import expand
from sastrugi.catalog.formats import columns, text_tables
from sastrugi.catalog.formats.station_lists import positions_by_name
from sastrugi.catalog.formats.text_tables import TextTable, spellings
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import engine
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import IMPORTED_MEASUREMENTS
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.errors import BadDataError

Places = dict[str, tuple[float, float]]
_MEASUREMENTS = {
    "lat1": [*spellings("lat latitude", "1 a", "_ deg"), "evla", "srclat", "sourcelat"],
    "lon1": [*spellings("lon long longitude", "1 a", "_ deg"), "evlo", "srclon", "sourcelon"],
    "lat2": [*spellings("lat latitude", "2 b", "_ deg"), "stla", "reclat", "receiverlat"],
    "lon2": [*spellings("lon long longitude", "2 b", "_ deg"), "stlo", "reclon", "receiverlon"],
    "period_s": columns.PERIOD,
    "velocity_km_s": columns.VELOCITY,
    "sigma_km_s": spellings("sigma error err std stddev sd uncertainty", "_ kms ms"),
    "station_a": columns.STATION_A,
    "station_b": columns.STATION_B,
    "wave": columns.WAVE,
    "kind": columns.KIND,
    "frequency_hz": spellings("frequency freq", "_ hz"),
    "components": ["components"],
    "method": ["method"],
    "epoch": ["epoch"],
    **{name: [name] for name in ("snr", "wavelengths", "source", "cuts")},
}


def import_measurements(
    store: Store,
    paths: Sequence[Path],
    given: columns.Given,
    header: Sequence[str] = (),
    stations: Path | None = None,
    station_columns: Sequence[str] = (),
) -> int:
    """Returns the number of rows with a velocity. Each replaces an earlier import's of its key."""
    tables = (text_tables.read_file(path, _MEASUREMENTS, header) for path in expand(paths))
    places = positions_by_name(stations, station_columns) if stations else None
    new = pa.concat_tables(_measurement_rows(table, given, places) for table in tables)
    _merge_measurements(store, new)
    return len(new)


def _measurement_rows(table: TextTable, given: columns.Given, stations: Places | None) -> pa.Table:
    columns.require(table, "velocity_km_s")
    velocity = columns.read_velocities(table, "velocity_km_s", optional=True)
    if not np.isfinite(velocity).any():
        raise BadDataError(f"{table.name} has no row with a velocity.")
    ends, names = _path_ends(table, stations)
    keys = columns.read_map_keys(table, given)
    products = np.where(keys["wave"] == "love", "TT", "ZZ")
    swap = names[0] > names[1]
    rows = {
        "station_a": np.where(swap, names[1], names[0]),
        "station_b": np.where(swap, names[0], names[1]),
        **dict(
            zip(
                ("lat_a", "lon_a", "lat_b", "lon_b"),
                np.where(swap, ends[[2, 3, 0, 1]], ends),
                strict=True,
            )
        ),
        "components": _or_default(table, "components", products),
        "epoch": _or_default(table, "epoch", "all"),
        **keys,
        "method": _qualified("imported", _or_default(table, "method", "")),
        "velocity_km_s": velocity,
        "distance_km": geodesic(*ends)[0],
        "source": _qualified(table.name, _or_default(table, "source", "")),
    }
    if "sigma_km_s" in table:
        rows["sigma_km_s"] = pa.array(_sigmas(table, velocity), from_pandas=True)
    for column in {"snr", "wavelengths"} & table.cells.keys():
        rows[column] = pa.array(table.numbers(column, optional=True), from_pandas=True)
    if "cuts" in table:
        # Outliers of the source's maps are judged afresh, by this project's.
        rows["source_cuts"] = pa.array(
            [None if own in ("", "residual") else own for own in table.texts("cuts")], pa.string()
        )
    return parquet.conform(IMPORTED_MEASUREMENTS, rows).filter(pa.array(np.isfinite(velocity)))


def _qualified(name: str, details: np.ndarray) -> np.ndarray:
    """``name``, or ``name:detail``; so an import never takes the key of the project's own row."""
    return np.where(details == "", name, np.char.add(f"{name}:", details))


def _or_default(table: TextTable, column: str, default: Any) -> np.ndarray:
    cells = np.array(table.texts(column) if column in table else [""] * len(table))
    return np.where(cells == "", default, cells)


def _path_ends(table: TextTable, stations: Places | None) -> tuple[np.ndarray, list[np.ndarray]]:
    """Latitude and longitude of both ends as four rows, and their names."""
    if stations is None:
        columns.require(table, "lat1", "lon1", "lat2", "lon2")
        ends = np.array(
            [v for end in "12" for v in columns.read_position(table, f"lat{end}", f"lon{end}")]
        )
    else:
        columns.require(table, "station_a", "station_b")
        found = []
        for column in ("station_a", "station_b"):
            for row, name in enumerate(table.texts(column)):
                if name not in stations:
                    raise table.error(
                        row, f"the station list gives no single position for {name!r}."
                    )
            found.append(np.array([stations[name] for name in table.texts(column)]).T)
        ends = np.concatenate(found)
    names = []
    for column, (latitudes, longitudes) in (("station_a", ends[:2]), ("station_b", ends[2:])):
        places = [
            f"{abs(a):.5f}{'NS'[a < 0]}_{abs(o):.5f}{'EW'[o < 0]}"
            for a, o in zip(latitudes.tolist(), longitudes.tolist(), strict=True)
        ]
        names.append(_or_default(table, column, np.array(places)))
    _check_one_place_per_name(table, np.concatenate(names), np.hstack([ends[:2], ends[2:]]))
    return ends, names


def _check_one_place_per_name(table: TextTable, names: np.ndarray, places: np.ndarray) -> None:
    _, first, inverse = np.unique(names, return_index=True, return_inverse=True)
    moved = np.flatnonzero((places != places[:, first[inverse]]).any(axis=0))
    apart_km = geodesic(*places[:, moved], *places[:, first[inverse][moved]])[0]
    for index in moved[apart_km > 1][:1]:
        earlier = table.lines[first[inverse][index] % len(table)]
        raise table.error(
            index % len(table),
            f"{names[index]} is not where line {earlier} puts it. Give each place its own name.",
        )


def _sigmas(table: TextTable, velocity: np.ndarray) -> np.ndarray:
    sigma = table.numbers("sigma_km_s", 0, optional=True)
    metres = columns.in_metres(table, "sigma_km_s")
    if metres is None:  # then the unit is the velocity's
        metres = bool(np.nanmax(table.numbers("velocity_km_s", optional=True) / velocity) > 2)
    sigma = sigma / 1000 if metres else sigma
    for row in np.flatnonzero(sigma > velocity)[:1]:
        raise table.error(
            row, "sigma exceeds the velocity. Name its unit, as sigma_km_s or sigma_m_s."
        )
    return np.where(sigma > 0, sigma, np.nan)  # programs write 0 for "not estimated"


def _merge_measurements(store: Store, new: pa.Table) -> None:
    """Repeats of one key within an import are all kept, told apart as imported, imported~2 ..."""
    path = store.path("imported_measurements")
    old = parquet.read(path) if path.exists() else new.slice(0, 0)
    key = "station_a, station_b, components, epoch, wave, kind, period_s"
    with engine() as database:
        database.register("old", old)
        database.register("new", new.append_column("line", pa.array(np.arange(len(new)))))
        merged = database.sql(
            f"""
            SELECT * FROM old ANTI JOIN new USING ({key})
            UNION ALL BY NAME
            SELECT * EXCLUDE (line, repeat) REPLACE (method || if(repeat > 1, '~' || repeat, '') AS
            method)
            FROM (SELECT *, row_number() OVER (PARTITION BY {key}, method ORDER BY line) AS repeat
            FROM new)
            ORDER BY {key}, method
            """
        ).to_arrow_table()
    parquet.write_import(path, parquet.conform(IMPORTED_MEASUREMENTS, merged))
