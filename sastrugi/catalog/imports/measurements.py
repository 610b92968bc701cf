"""Bring in other people's velocity measurements. An import is whole or not at all."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sastrugi.catalog.archive.listing import expand
from sastrugi.catalog.formats import columns, text_tables
from sastrugi.catalog.formats.columns import Positions
from sastrugi.catalog.formats.station_lists import positions_by_name
from sastrugi.catalog.formats.text_tables import TextTable, spellings
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import engine
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import IMPORTED_MEASUREMENTS
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.errors import BadDataError

# Latitude and longitude by station name.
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
# Rows may put one station this far apart. That allows for rounded positions, and still catches a
# name that is used for two sites.
_SAME_PLACE_KM = 1
_KEY = "station_a, station_b, components, epoch, wave, kind, period_s"
_MERGE = f"""
    SELECT *
    FROM old
    ANTI JOIN new USING ({_KEY})
    UNION ALL BY NAME
    SELECT *
        EXCLUDE (line, repeat)
        REPLACE (method || if(repeat > 1, '~' || repeat, '') AS method)
    FROM (
        SELECT *, row_number() OVER (PARTITION BY {_KEY}, method ORDER BY line) AS repeat
        FROM new
    )
    ORDER BY {_KEY}, method
"""


class _Ends(NamedTuple):
    """One end of each path: the station's name, and its position in degrees. Each is (rows,)."""

    names: np.ndarray
    latitudes: np.ndarray
    longitudes: np.ndarray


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
    first, second = _path_ends(table, stations)
    keys = columns.read_map_keys(table, given)
    products = np.where(keys["wave"] == "love", "TT", "ZZ")
    rows = {
        **_pair_columns(first, second),
        "components": _or_default(table, "components", products),
        "epoch": _or_default(table, "epoch", "all"),
        **keys,
        "method": _qualified("imported", _or_default(table, "method", "")),
        "velocity_km_s": velocity,
        "source": _qualified(table.name, _or_default(table, "source", "")),
        **_quality_columns(table, velocity),
    }
    return parquet.conform(IMPORTED_MEASUREMENTS, rows).filter(pa.array(np.isfinite(velocity)))


def _pair_columns(first: _Ends, second: _Ends) -> dict[str, np.ndarray]:
    """The ends in the order in which station a sorts before station b, and their distance."""
    swap = first.names > second.names
    distances_km, _, _ = geodesic(
        first.latitudes, first.longitudes, second.latitudes, second.longitudes
    )
    return {
        "station_a": np.where(swap, second.names, first.names),
        "station_b": np.where(swap, first.names, second.names),
        "lat_a": np.where(swap, second.latitudes, first.latitudes),
        "lon_a": np.where(swap, second.longitudes, first.longitudes),
        "lat_b": np.where(swap, first.latitudes, second.latitudes),
        "lon_b": np.where(swap, first.longitudes, second.longitudes),
        "distance_km": distances_km,
    }


def _quality_columns(table: TextTable, velocity: np.ndarray) -> dict[str, pa.Array]:
    """Those that the table has. `from_pandas` turns NaN into NULL."""
    quality = {}
    if "sigma_km_s" in table:
        quality["sigma_km_s"] = pa.array(_sigmas(table, velocity), from_pandas=True)
    for column in ("snr", "wavelengths"):
        if column in table:
            quality[column] = pa.array(table.numbers(column, optional=True), from_pandas=True)
    if "cuts" in table:
        # Outliers of the source's maps are judged afresh, by this project's.
        cuts = [None if rules in ("", "residual") else rules for rules in table.texts("cuts")]
        quality["source_cuts"] = pa.array(cuts, pa.string())
    return quality


def _qualified(name: str, details: np.ndarray) -> np.ndarray:
    """``name``, or ``name:detail``; so an import never takes the key of the project's own row."""
    return np.where(details == "", name, np.char.add(f"{name}:", details))


def _or_default(table: TextTable, column: str, default: Any) -> np.ndarray:
    cells = np.array(table.texts(column) if column in table else [""] * len(table))
    return np.where(cells == "", default, cells)


def _path_ends(table: TextTable, stations: Places | None) -> tuple[_Ends, _Ends]:
    """Both ends in the table's order, placed by its coordinates or by the list of `stations`."""
    if stations is None:
        columns.require(table, "lat1", "lon1", "lat2", "lon2")
        positions_a = columns.read_position(table, "lat1", "lon1")
        positions_b = columns.read_position(table, "lat2", "lon2")
    else:
        columns.require(table, "station_a", "station_b")
        positions_a = _listed_positions(table, "station_a", stations)
        positions_b = _listed_positions(table, "station_b", stations)
    first = _named(table, "station_a", positions_a)
    second = _named(table, "station_b", positions_b)
    _check_one_place_per_name(table, first, second)
    return first, second


def _listed_positions(table: TextTable, column: str, stations: Places) -> Positions:
    names = table.texts(column)
    for row, name in enumerate(names):
        if name not in stations:
            raise table.error(row, f"the station list gives no single position for {name!r}.")
    latitudes, longitudes = np.array([stations[name] for name in names]).T
    return Positions(latitudes, longitudes)


def _named(table: TextTable, column: str, positions: Positions) -> _Ends:
    """A station that `column` does not name is named by its position."""
    latitudes, longitudes = positions
    by_position = list(map(_position_name, latitudes.tolist(), longitudes.tolist()))
    return _Ends(_or_default(table, column, np.array(by_position)), latitudes, longitudes)


def _position_name(latitude: float, longitude: float) -> str:
    """Such as ``70.50000S_120.25000W``, which tells places a metre apart."""
    north_south = "S" if latitude < 0 else "N"
    east_west = "W" if longitude < 0 else "E"
    return f"{abs(latitude):.5f}{north_south}_{abs(longitude):.5f}{east_west}"


def _check_one_place_per_name(table: TextTable, first: _Ends, second: _Ends) -> None:
    # All first ends and then all second ends, so an index modulo the table's length is a row.
    names, latitudes, longitudes = map(np.concatenate, zip(first, second, strict=True))
    _, first_of_name, name_numbers = np.unique(names, return_index=True, return_inverse=True)
    earliest = first_of_name[name_numbers]
    moved = np.flatnonzero(
        (latitudes != latitudes[earliest]) | (longitudes != longitudes[earliest])
    )
    before = earliest[moved]
    apart_km, _, _ = geodesic(
        latitudes[moved], longitudes[moved], latitudes[before], longitudes[before]
    )
    too_far = moved[apart_km > _SAME_PLACE_KM]
    if len(too_far):
        index = too_far[0]
        line = table.lines[earliest[index] % len(table)]
        raise table.error(
            index % len(table),
            f"{names[index]} is not where line {line} puts it. Give each place its own name.",
        )


def _sigmas(table: TextTable, velocity: np.ndarray) -> np.ndarray:
    """In km/s, as `velocity` is; NaN where there is none."""
    sigma = table.numbers("sigma_km_s", 0, optional=True)
    metres = columns.in_metres(table, "sigma_km_s")
    if metres is None:  # then the unit is the velocity's, whose values were converted if in m/s
        as_written = table.numbers("velocity_km_s", optional=True)
        metres = bool((as_written > velocity).any())
    if metres:
        sigma = sigma / 1000
    too_large = sigma > velocity
    if too_large.any():
        raise table.error(
            int(too_large.argmax()),
            "sigma exceeds the velocity. Name its unit, as sigma_km_s or sigma_m_s.",
        )
    return np.where(sigma > 0, sigma, np.nan)  # programs write 0 for "not estimated"


def _merge_measurements(store: Store, new: pa.Table) -> None:
    """Repeats of one key within an import are all kept, told apart as imported, imported~2 ..."""
    path = store.path("imported_measurements")
    old = parquet.read(path) if path.exists() else new.slice(0, 0)
    with engine() as database:
        database.register("old", old)
        database.register("new", new.append_column("line", pa.array(np.arange(len(new)))))
        merged = database.sql(_MERGE).to_arrow_table()
    parquet.write_import(path, parquet.conform(IMPORTED_MEASUREMENTS, merged))
