"""The two ends of each path in a table: their names and their positions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.catalog.formats.tables.coordinates import Positions, read_position
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.catalog.imports.station_places import StationPlaces
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.errors import BadDataError

# Rows may put one station this far apart. That allows for rounded positions, and still catches a
# name that is used for two sites.
_SAME_PLACE_KM = 1


class _Ends(NamedTuple):
    """One end of each path: the station's name, and its position in degrees. Each is (rows,)."""

    names: np.ndarray
    latitudes: np.ndarray
    longitudes: np.ndarray


def pair_columns(table: TextTable, stations: StationPlaces | None) -> dict[str, np.ndarray]:
    """The ends in the order in which station a sorts before station b, and their distance."""
    first, second = _path_ends(table, stations)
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


def _path_ends(table: TextTable, stations: StationPlaces | None) -> tuple[_Ends, _Ends]:
    """Both ends in the table's order, placed by its coordinates or by the list of `stations`."""
    if stations is None:
        if "lat1" not in table and "station_a" in table and "station_b" in table:
            raise BadDataError(f"{table.name} has no positions. Give --stations.")
        table.require("lat1", "lon1", "lat2", "lon2")
        positions_a = read_position(table, "lat1", "lon1")
        positions_b = read_position(table, "lat2", "lon2")
    else:
        table.require("station_a", "station_b")
        positions_a = _listed_positions(table, "station_a", stations)
        positions_b = _listed_positions(table, "station_b", stations)
    first = _named(table, "station_a", positions_a)
    second = _named(table, "station_b", positions_b)
    _check_one_place_per_name(table, first, second)
    return first, second


def _listed_positions(table: TextTable, column: str, stations: StationPlaces) -> Positions:
    names = table.texts(column)
    places = {}
    for name in dict.fromkeys(names):
        try:
            places[name] = stations.of(name)
        except BadDataError as error:
            raise table.error(names.index(name), f"{error}.") from None
    latitudes, longitudes = np.array([places[name] for name in names]).T
    return Positions(latitudes, longitudes)


def _named(table: TextTable, column: str, positions: Positions) -> _Ends:
    """A station that `column` does not name is named by its position."""
    latitudes, longitudes = positions
    cells = table.texts(column) if column in table else [""] * len(table)
    places = zip(cells, latitudes.tolist(), longitudes.tolist(), strict=True)
    names = [name or position_name(latitude, longitude) for name, latitude, longitude in places]
    return _Ends(np.array(names), latitudes, longitudes)


def position_name(latitude: float, longitude: float) -> str:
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
