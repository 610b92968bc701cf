"""Apply the cuts, which are written in SQL, and find the paths inside each region."""

from __future__ import annotations

from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from sastrugi.catalog.archive.listing import file_digest, locate
from sastrugi.catalog.formats import columns, text_tables
from sastrugi.catalog.formats.text_tables import spellings
from sastrugi.catalog.store.columns import KEY
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.sql import script
from sastrugi.steps.measure.settings import MeasureSettings
from sastrugi.steps.select.settings import SelectSettings
from sastrugi.steps.select.source_angles import source_angles
from sastrugi.wording import counted

_KEY = ", ".join(name for name, _, _ in KEY)
_REJECTIONS = {
    "station_a": [*columns.STATION_A, "station", "sta"],
    "station_b": columns.STATION_B,
    "wave": columns.WAVE,
    "kind": columns.KIND,
    "period_s": columns.PERIOD,
    "min_period_s": [*spellings("minperiod periodmin", "_ s"), "tmin"],
    "max_period_s": [*spellings("maxperiod periodmax", "_ s"), "tmax"],
}
_REJECTION_SCHEMA = pa.schema(
    [(name, pa.string()) for name in ("station_a", "station_b", "wave", "kind")]
    + [(name, pa.float64()) for name in ("min_period_s", "max_period_s", "line")]
)


def inputs(study: Study) -> str:
    path = study.settings[SelectSettings].rejections
    rejections = file_digest(study.folder, "select.rejections", path) if path else ""
    return digest(rejections, study.fingerprints("imported_regions"))


def run(runner: Runner) -> None:
    study = runner.study
    measured = study.fingerprints("measurements")
    path = study.settings[SelectSettings].rejections
    rejections = file_digest(study.folder, "select.rejections", path) if path else ""
    sources = (
        study.fingerprints("noise_sources")
        if study.settings[SelectSettings].max_source_angle_deg
        else {}
    )
    cuts = Unit("all", digest(measured, rejections, sources), apply_cuts, (study,))
    runner.update(["histogram", "cuts", "rays", "epoch_rays"], [cuts])
    regions = Unit(
        "all", digest(measured, study.fingerprints("imported_regions")), place_paths, (study,)
    )
    runner.update(["regions", "region_paths"], [regions])


def outcome(study: Study) -> str:
    with working(study, "cuts") as database:
        counts = database.sql(
            "SELECT rule, count(*) AS n FROM cuts GROUP BY 1 ORDER BY n DESC, 1"
        ).fetchall()
    failed = ", ".join(f"{rule} {count:,}" for rule, count in counts)
    rays, total = study.count("rays") + study.count("epoch_rays"), study.count("measurements")
    if not rays:
        raise SastrugiError(
            f"all {counted(total, 'measurement')} were cut. Failures by rule: {failed}.\n"
            "Relax those rules in [select]; the table `cuts` has each value and threshold."
        )
    return f"{rays:,} of {counted(total, 'measurement')} kept" + (
        f"; failed: {failed}" if failed else ""
    )


def apply_cuts(study: Study) -> Results:
    settings = study.settings[SelectSettings]
    slowest, fastest = study.settings[MeasureSettings].velocity_window_km_s
    variables = settings.model_dump(exclude={"rules", "rejections"})
    variables |= {"slowest": slowest, "width": (fastest - slowest) / settings.histogram_bins}
    with working(study, "measurements") as database:
        for name, value in variables.items():
            database.execute(f"SET VARIABLE {name} = ?", [value])
        database.register("rejections", _rejections(study, database))
        database.execute(script("histogram") + script("cuts"))
        if settings.max_source_angle_deg:
            _cut_by_source_angle(study, database)
        for name, predicate in settings.rules.items():
            _apply_rule(database, name, predicate)
        return {
            "histogram": database.table("histogram").to_arrow_table(),
            "cuts": database.sql("FROM cuts ORDER BY ALL").to_arrow_table(),
            **{
                name: database.sql(
                    f"FROM {name} ORDER BY wave, kind, period_s, {_KEY}"
                ).to_arrow_table()
                for name in ("rays", "epoch_rays")
            },
        }


def place_paths(study: Study) -> Results:
    from sastrugi.catalog.imports import regions

    known = regions.built_in() | {
        row["region"]: row for row in study.read("imported_regions").to_pylist()
    }
    with working(study, "measurements") as database:
        paths, ends = _paths(database)
    inside = []
    for name, region in known.items():
        own = paths.filter(pa.array(regions.holds_paths(region["wkt"], *ends)))
        inside.append(own.append_column("region", pa.repeat(name, len(own))))
    return {"regions": list(known.values()), "region_paths": pa.concat_tables(inside)}


def _paths(database: duckdb.DuckDBPyConnection) -> tuple[pa.Table, np.ndarray]:
    paths = database.sql(
        "SELECT station_a, station_b, arg_min(COLUMNS('lat_.|lon_.'), distance_km) "
        "FROM measurements GROUP BY ALL ORDER BY ALL"
    ).to_arrow_table()
    return paths, np.array(
        [paths[name].to_numpy() for name in ("lat_a", "lon_a", "lat_b", "lon_b")]
    )


def _cut_by_source_angle(study: Study, database: duckdb.DuckDBPyConnection) -> None:
    paths, ends = _paths(database)
    bands = [
        pa.table({"station_a": paths[0], "station_b": paths[1], "angle_deg": angles})
        .append_column("low_hz", pa.repeat(low, len(paths)))
        .append_column("high_hz", pa.repeat(high, len(paths)))
        for (low, high), angles in source_angles(study, ends).items()
    ]
    if not bands:
        raise SastrugiError(
            "select.max_source_angle_deg is set, but no band has a dominant direction of surface "
            "waves.\n"
            "See `sastrugi plot array`, and choose a denser array with beam.stations."
        )
    database.register("source_angles", pa.concat_tables(bands))
    database.execute(script("source_angle"))


def _apply_rule(database: duckdb.DuckDBPyConnection, name: str, predicate: str) -> None:
    """The predicate is parsed as one expression, so it cannot be a statement."""
    try:
        failing = database.table("measurements").filter(duckdb.SQLExpression(predicate))
        keys = failing.select(_KEY).to_arrow_table()
    except duckdb.Error as error:
        raise UsageError(
            f"select.rules.{name} is not a valid SQL predicate on measurements: "
            f"{str(error).splitlines()[0]}"
        ) from None
    database.register("failing", keys)
    database.execute("INSERT INTO cuts SELECT *, ?, NULL, NULL FROM failing", [name])


def _rejections(study: Study, database: duckdb.DuckDBPyConnection) -> pa.Table:
    if not study.settings[SelectSettings].rejections:
        return _REJECTION_SCHEMA.empty_table()
    table = text_tables.read_file(
        locate(study.folder, study.settings[SelectSettings].rejections), _REJECTIONS, fewest=1
    )
    columns.require(table, "station_a")
    query = "SELECT station_a FROM measurements UNION SELECT station_b FROM measurements"
    stations = {name for (name,) in database.sql(query).fetchall()}
    stations |= set(study.read("stations", ["station"])[0].to_pylist())
    cells: dict[str, Any] = {"line": table.lines}
    for column in ("station_a", "station_b"):
        cells[column] = table.texts(column) if column in table else [""] * len(table)
        for row, name in enumerate(cells[column]):
            # A misspelt name would silently reject nothing.
            if name not in stations and (name or column == "station_a"):
                raise table.error(row, f"the project has no station {name!r}.")
    cells["wave"] = columns.read_waves(table) if "wave" in table else [""] * len(table)
    cells["kind"] = columns.read_kinds(table) if "kind" in table else [""] * len(table)
    exact, low, high = (
        table.numbers(column, 0, optional=True) if column in table else np.full(len(table), np.nan)
        for column in ("period_s", "min_period_s", "max_period_s")
    )
    cells |= {"min_period_s": np.fmax(low, exact), "max_period_s": np.fmin(high, exact)}
    arrays = {
        name: [None if v == "" or v != v else v for v in cells[name]]
        for name in _REJECTION_SCHEMA.names
    }
    return pa.table(arrays, _REJECTION_SCHEMA)
