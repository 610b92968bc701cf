"""Apply the cuts, which are written in SQL, and find the paths inside each region."""

from __future__ import annotations

from typing import Any

import duckdb
import pyarrow as pa

from sastrugi.catalog.imports import regions
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import working
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.sql import MEASUREMENT_KEY, script
from sastrugi.steps.measure.settings import MeasureSettings
from sastrugi.steps.select import rule_files
from sastrugi.steps.select.settings import SelectSettings
from sastrugi.steps.select.source_angles import Ends, source_angles

_KEY = ", ".join(MEASUREMENT_KEY)
# Each pair once. If its rows disagree on the coordinates, those of the shortest are taken.
_PATHS = """
    SELECT station_a, station_b, arg_min(COLUMNS('lat_.|lon_.'), distance_km)
    FROM measurements {}
    GROUP BY ALL
    ORDER BY ALL
"""
_OF_STATIONS = "WHERE station_a BETWEEN ? AND ?"


def count_bins(study: Study) -> Results:
    """The table `histogram`."""
    with working(study, "measurements") as database:
        _set_thresholds(study, database)
        database.execute(script("bins") + script("histogram"))
        return {"histogram": database.table("histogram").to_arrow_table()}


def apply_cuts(study: Study, files: list[str], rejections: pa.Table) -> Results:
    """The tables `cuts`, `rays` and `epoch_rays`, for these `files` of `measurements`."""
    settings, schema = study.settings[SelectSettings], study.tables["measurements"].schema
    parts = [parquet.read_as(study.path("measurements", name), schema) for name in files]
    measurements = pa.concat_tables([schema.empty_table(), *parts])
    with working(study, "measurements", "histogram") as database:
        _set_thresholds(study, database)
        database.register("measurements", measurements)  # this part hides the whole
        database.register("rejections", rejections)
        database.execute(script("bins") + script("rejections") + script("cuts"))
        if settings.max_source_angle_deg:
            _cut_by_source_angle(study, database)
        database.unregister("measurements")
        rule_files.search_project(study, database)
        for name, predicate in settings.rules.items():
            _apply_rule(database, measurements, name, predicate)
        database.register("measurements", measurements)
        ray_order = f"wave, kind, period_s, {_KEY}"
        return {
            "cuts": database.sql(f"FROM cuts ORDER BY {_KEY}, rule, value").to_arrow_table(),
            "rays": database.sql(f"FROM rays ORDER BY {ray_order}").to_arrow_table(),
            "epoch_rays": database.sql(f"FROM epoch_rays ORDER BY {ray_order}").to_arrow_table(),
        }


def list_regions(study: Study) -> Results:
    """The table `regions`."""
    return {"regions": list(_regions(study).values())}


def place_paths(study: Study, first: str, last: str) -> Results:
    """The rows of `region_paths` whose station_a lies from `first` to `last`."""
    with working(study, "measurements") as database:
        paths = database.sql(_PATHS.format(_OF_STATIONS), params=[first, last]).to_arrow_table()
    ends = Ends.of(paths)
    parts = []
    for name, region in _regions(study).items():
        inside = paths.filter(pa.array(regions.holds_paths(region["wkt"], *ends)))
        parts.append(inside.append_column("region", pa.repeat(name, len(inside))))
    return {"region_paths": pa.concat_tables(parts)}


def _regions(study: Study) -> dict[str, dict[str, Any]]:
    """An import replaces a built-in namesake."""
    imported = {row["region"]: row for row in study.read("imported_regions").to_pylist()}
    return regions.built_in() | imported


def _set_thresholds(study: Study, database: duckdb.DuckDBPyConnection) -> None:
    """The scripts read the settings, and the histogram's bins, as SQL variables."""
    settings = study.settings[SelectSettings]
    slowest, fastest = study.settings[MeasureSettings].velocity_window_km_s
    variables = settings.model_dump(exclude={"rules", "rejections"})
    variables |= {"slowest": slowest, "width": (fastest - slowest) / settings.histogram_bins}
    for name, value in variables.items():
        database.execute(f"SET VARIABLE {name} = ?", [value])


def _cut_by_source_angle(study: Study, database: duckdb.DuckDBPyConnection) -> None:
    paths = database.sql(_PATHS.format("")).to_arrow_table()
    bands = []
    for (low_hz, high_hz), angles_deg in source_angles(study, Ends.of(paths)).items():
        columns = {
            "station_a": paths["station_a"],
            "station_b": paths["station_b"],
            "angle_deg": angles_deg,
            "low_hz": pa.repeat(low_hz, len(paths)),
            "high_hz": pa.repeat(high_hz, len(paths)),
        }
        bands.append(pa.table(columns))
    if not bands:
        raise SastrugiError(
            "select.max_source_angle_deg is set, "
            "but no band has a dominant direction of surface waves.\n"
            "See `sastrugi plot array`, and choose a denser array with beam.stations."
        )
    database.register("source_angles", pa.concat_tables(bands))
    database.execute(script("source_angle"))


def _apply_rule(
    database: duckdb.DuckDBPyConnection, part: pa.Table, name: str, predicate: str
) -> None:
    """Add a user's cut of this `part` of the measurements. Its subqueries see all of them.

    The predicate is parsed as one expression, so it cannot be a statement.
    """
    try:
        rows = database.from_arrow(part).set_alias("measurements")
        keys = rows.filter(duckdb.SQLExpression(predicate)).select(_KEY).to_arrow_table()
    except duckdb.Error as error:
        raise UsageError(
            f"select.rules.{name} is not a valid SQL predicate on measurements: "
            f"{str(error).splitlines()[0]}"
        ) from None
    database.register("failing", keys)
    database.execute("INSERT INTO cuts BY NAME SELECT *, ? AS rule FROM failing", [name])
