"""A map of the cover as a table with a row for each point."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from sastrugi.catalog.formats.cover import quantities
from sastrugi.catalog.formats.cover.layers import Stated
from sastrugi.catalog.formats.cover.quantities import Written, WrongValueError
from sastrugi.catalog.formats.tables import reading
from sastrugi.catalog.formats.tables.coordinates import Positions, read_position
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, unit_vectors
from sastrugi.errors import BadDataError

# Unit vectors that agree to this many decimals, or 6 mm, are one place: a pole, or the date line.
_PLACE_DECIMALS = 9


def read(path: Path) -> Stated:
    """The points of a text or Parquet table."""
    table = reading.read_file(path, quantities.LAYOUT)
    positions = read_position(table, "latitude", "longitude")
    chosen = quantities.choose(table.name, set(table.headers))
    if not chosen:
        raise BadDataError(
            f"{table.name} has no column such as ice_thickness_m, water_depth_m or elevation_m; "
            f"beside the position it has {', '.join(table.unused()) or 'none'}."
        )
    if not len(table):
        raise BadDataError(f"{table.name} has no rows.")
    km = {meaning: _read_km(table, column) for meaning, column in chosen.items()}
    return Stated(*positions, _spacing_km(positions), km, table.account())


def _read_km(table: TextTable, column: str) -> np.ndarray:
    values = table.as_written(column, optional=True)
    written = Written(table.headers[column].text, values, table.unit(column))
    try:
        converted = quantities.to_km(table.name, column, written)
    except WrongValueError as error:
        raise table.error(error.point, str(error)) from None
    table.set_unit(column, converted.unit)
    table.numbers(column, optional=True)  # so that the account has it, with its unit
    table.remarks += converted.remarks
    return converted.km


def _spacing_km(positions: Positions) -> np.ndarray:
    """(points,): the median distance to the nearest point, or a lattice's longer side."""
    places = np.unique(unit_vectors(*positions).round(_PLACE_DECIMALS), axis=0)
    if len(places) == 1:
        return np.zeros(len(positions.latitudes))
    chords, _ = KDTree(places).query(places, k=[2])
    return EARTH_RADIUS_KM * np.maximum(np.median(chords), _lattice_side(positions))


def _lattice_side(positions: Positions) -> np.ndarray:
    """(points,) radians, or 0 if the points do not share their parallels and meridians.

    Toward a pole the nearest point is on the same parallel, and says nothing of the next parallel.
    """
    parallels, meridians = np.unique(positions.latitudes), np.unique(positions.longitudes % 360)
    count = len(positions.latitudes)
    if min(len(parallels), len(meridians)) < 2 or count < 2 * max(len(parallels), len(meridians)):
        return np.zeros(count)
    # The widest gap is the rest of the world.
    gaps_deg = np.sort(np.diff(meridians, append=meridians[0] + 360))[:-1]
    east_deg = np.median(gaps_deg) * np.cos(np.radians(positions.latitudes))
    return np.asarray(np.radians(np.maximum(np.median(np.diff(parallels)), east_deg)))
