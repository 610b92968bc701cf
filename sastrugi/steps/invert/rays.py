"""Queries of the rays: which maps they make, and the paths that one map's rays average to."""

from __future__ import annotations

from typing import NamedTuple

import duckdb
import numpy as np
import pyarrow as pa

from sastrugi.catalog.store.database import working
from sastrugi.compute.earth.geodesy import path_ends
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError
from sastrugi.inversion.maps.paths import Paths
from sastrugi.sql import MEASUREMENT_KEY, literal, script
from sastrugi.steps.invert.map_key import MapKey
from sastrugi.steps.invert.settings import InvertSettings

# An error lists no more epochs than this, so that it stays readable.
_MOST_EPOCHS_LISTED = 12
_STATIONS = "SELECT station FROM stations ORDER BY number"
_RAYS = f"SELECT {', '.join(MEASUREMENT_KEY)}, velocity_km_s, distance_km, path FROM numbered"


class MapRays(NamedTuple):
    """One map's `rays`, whose column `path` is each one's row in the `paths` that are inverted,
    and the names of the `stations` that those number."""

    rays: pa.Table
    paths: Paths
    stations: list[str]


def mapped_rays(study: Study) -> duckdb.DuckDBPyConnection:
    """A connection in which `mapped` is the uncut measurements of ``invert.epoch``."""
    database = working(study, "rays", "epoch_rays")
    view = f"""
        CREATE VIEW mapped AS
        FROM (FROM rays UNION ALL FROM epoch_rays)
        WHERE epoch = {literal(study.settings[InvertSettings].epoch)}
    """
    database.execute(view)
    return database


def require_epoch(database: duckdb.DuckDBPyConnection, epoch: str) -> None:
    """Raise an error that lists the choices if no ray is of this epoch."""
    query = """
        SELECT epoch FROM rays
        UNION
        SELECT epoch FROM epoch_rays
        ORDER BY epoch
    """
    epochs = [name for (name,) in database.sql(query).fetchall()]
    if epoch not in epochs:
        raise SastrugiError(
            f"invert.epoch is {epoch}, which has no uncut measurement.\n"
            f"Add it to stack.epochs, or choose {', '.join(epochs[-_MOST_EPOCHS_LISTED:])}."
        )


def ray_counts(database: duckdb.DuckDBPyConnection) -> dict[MapKey, int]:
    """The maps for which the view `mapped` has any ray, in order, and how many each has."""
    query = """
        SELECT wave, kind, period_s, count(*)
        FROM mapped
        GROUP BY ALL
        ORDER BY ALL
    """
    return {MapKey(*key): count for *key, count in database.sql(query).fetchall()}


def distinct_paths(database: duckdb.DuckDBPyConnection) -> pa.Table:
    """The stations, length and ends of every path in the view `mapped`, at any period."""
    query = """
        SELECT DISTINCT station_a, station_b, distance_km, lat_a, lon_a, lat_b, lon_b
        FROM mapped
        ORDER BY ALL
    """
    return database.sql(query).to_arrow_table()


def first_row_of_each_pair(paths: pa.Table) -> np.ndarray:
    """Sources may place one station a little differently, and a pair is to be listed once."""
    stations = ["station_a", "station_b"]
    numbered = paths.select(stations).append_column("row", pa.array(np.arange(len(paths))))
    return np.sort(numbered.group_by(stations).aggregate([("row", "min")])["row_min"])


def read_rays(study: Study, key: MapKey) -> MapRays:
    """The rays of one map, and the paths that they average to."""
    with _of_map(study, key) as database:
        stations = [name for (name,) in database.sql(_STATIONS).fetchall()]
        return MapRays(database.sql(_RAYS).to_arrow_table(), _paths(database, key), stations)


def read_paths(study: Study, key: MapKey) -> Paths:
    """Those of `read_rays`, without the rays."""
    with _of_map(study, key) as database:
        return _paths(database, key)


def _of_map(study: Study, key: MapKey) -> duckdb.DuckDBPyConnection:
    """A connection with the tables of paths.sql."""
    database = mapped_rays(study)
    for name, value in key._asdict().items():
        database.execute(f"SET VARIABLE {name} = ?", [value])
    database.execute(script("paths", __package__))
    return database


def _paths(database: duckdb.DuckDBPyConnection, key: MapKey) -> Paths:
    table = database.table("paths").to_arrow_table()
    columns = {name: table[name].to_numpy() for name in table.column_names}
    stations = np.column_stack([columns["number_a"], columns["number_b"]])
    return Paths(
        ends=path_ends(columns),
        stations=stations,
        distance_km=columns["distance_km"],
        velocity_km_s=columns["velocity_km_s"],
        sigma_km_s=columns["sigma_km_s"],
        sources=columns["source"],
        kind=key.kind,
        period_s=key.period_s,
        station_count=int(stations.max(initial=-1)) + 1,
    )
