"""Invert the rays of each wave, kind and period for a map."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.columns import KEY
from sastrugi.catalog.store.hashing import digest
from sastrugi.compute.earth.geodesy import positions, unit_vectors
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.invert.settings import InvertSettings
from sastrugi.steps.measure import plan as measure
from sastrugi.wording import counted

if TYPE_CHECKING:
    from sastrugi.inversion.grid.cubed_sphere import Grid
    from sastrugi.inversion.maps.tomography import Options

_MAP_TABLES = ("models", "maps", "residuals", "l_curves", "resolution_tests", "map_samples")
_PATHS_PER_FILE = 20_000


def inputs(study: Study) -> str:
    reference = measure.inputs(study) if study.settings[InvertSettings].prior == "reference" else ""
    return digest(study.fingerprints("imported_priors"), reference)


def run(runner: Runner) -> None:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded for --workers to limit it)

    from sastrugi.inversion.grid.parametrisation import choose_grids
    from sastrugi.steps.invert.rays import mapped_rays

    study, settings = runner.study, runner.study.settings[InvertSettings]
    with mapped_rays(study) as database:
        known = database.sql("SELECT epoch FROM rays UNION SELECT epoch FROM epoch_rays ORDER BY 1")
        names = [name for (name,) in known.fetchall()]
        if settings.epoch not in names:
            raise SastrugiError(
                f"invert.epoch is {settings.epoch}, which has no uncut measurement.\n"
                f"Add it to stack.epochs, or choose {', '.join(names[-12:])}."
            )
        keys = database.sql(
            "SELECT wave, kind, period_s FROM mapped GROUP BY ALL "
            "HAVING count(DISTINCT (station_a, station_b, source)) >= ? ORDER BY ALL",
            params=[study.settings[InvertSettings].min_rays],
        ).fetchall()
        paths = database.sql(
            "SELECT DISTINCT station_a, station_b, distance_km, lat_a, lon_a, lat_b, lon_b "
            "FROM mapped ORDER BY ALL"
        ).to_arrow_table()
    fingerprint = digest(study.fingerprints("rays"), inputs(study))
    grids = choose_grids(
        ends_of(paths),
        study.settings[InvertSettings].cell_km,
        study.settings[InvertSettings].face_centre,
    )
    runner.update(["cells"], [Unit("all", fingerprint, tabulate_cells, (grids[0],))])
    # Sources may place one station a little differently; a pair is listed once.
    pairs = paths.select(["station_a", "station_b"]).append_column(
        "row", pa.array(np.arange(len(paths)))
    )
    firsts = np.sort(
        pairs.group_by(["station_a", "station_b"]).aggregate([("row", "min")])["row_min"]
    )
    batches = [
        firsts[first : first + _PATHS_PER_FILE] for first in range(0, len(firsts), _PATHS_PER_FILE)
    ]
    units = [
        Unit(f"{n:04d}", fingerprint, trace_paths, (grids[0], paths.take(rows)))
        for n, rows in enumerate(batches)
    ]
    runner.update(["ray_cells"], units)
    units = [
        Unit("{}_{}_{!r}".format(*key), fingerprint, invert_map, (study, key, grids))
        for key in keys
    ]
    runner.update(_MAP_TABLES, units)


def outcome(study: Study) -> str:
    models = study.read("models", ["cell_km", "rejected"]).to_pydict()
    if not models["cell_km"]:
        least = study.settings[InvertSettings].min_rays
        raise SastrugiError(
            f"no wave, kind and period has the {least} paths that invert.min_rays asks "
            f"for, so there is no map.\nThe {study.count('rays'):,} measured velocities are "
            "in the table `rays`."
        )
    size = f"{counted(study.count('cells'), 'cell')} of {models['cell_km'][0]:.3g} km"
    return (
        f"{counted(len(models['cell_km']), 'map')} on {size}; "
        f"{counted(sum(models['rejected']), 'ray')} rejected as "
        "outliers"
    )


def ends_of(paths: pa.Table) -> np.ndarray:
    return np.stack(
        [unit_vectors(paths[f"lat_{end}"], paths[f"lon_{end}"]) for end in "ab"], axis=1
    )


def tabulate_cells(grid: Grid) -> Results:
    latitudes, longitudes = positions(grid.sphere.corners(grid.cells))
    corners = {"corner_latitudes": latitudes.tolist(), "corner_longitudes": longitudes.tolist()}
    return {"cells": _places(grid) | corners | {"area_km2": grid.areas_km2}}


def trace_paths(grid: Grid, paths: pa.Table) -> Results:
    ends = ends_of(paths)
    matrix = grid.ray_matrix(ends[:, 0], ends[:, 1])
    rows = np.repeat(np.arange(len(paths)), np.diff(matrix.indptr))
    names = {name: paths[name].take(rows) for name in ("station_a", "station_b")}
    lengths = matrix.data * paths["distance_km"].to_numpy()[rows]
    return {"ray_cells": names | {"cell": grid.cells[matrix.indices], "length_km": lengths}}


def invert_map(study: Study, key: tuple[str, str, float], grids: tuple[Grid, Grid]) -> Results:
    from sastrugi.inversion.maps.tomography import invert, mean_velocity
    from sastrugi.steps.invert.background import prior_velocities
    from sastrugi.steps.invert.rays import read_rays

    settings, grid = study.settings[InvertSettings], grids[0]
    rays, paths = read_rays(study, key)
    (prior, fine), (_, coarse) = (
        prior_velocities(study, key, g.centres, mean_velocity(paths)) for g in grids
    )
    try:
        found = invert(paths, grids, (fine, coarse), map_options(settings))
    except SastrugiError as error:
        raise SastrugiError("{} {} velocity at {:g} s: ".format(*key) + str(error)) from None
    own = {name: values[rays["path"].to_numpy()] for name, values in found.paths.items()}
    slower = 1 / rays["velocity_km_s"].to_numpy() - 1 / own["predicted_km_s"]
    own |= {
        "residual_s": rays["distance_km"].to_numpy() * slower,
        "threshold": np.full(len(rays), settings.max_residual),
    }
    rejected = int(own["rejected"].sum())
    summary = {
        "rays": len(rays) - rejected,
        "rejected": rejected,
        "method": settings.method,
        "epoch": settings.epoch,
        "prior": prior,
    }
    tests = [
        {"test": name, "cell": grid.cells, "input": a, "recovered": b}
        for name, (a, b) in found.tests.items()
    ]
    samples = [
        {"sample": n, "cell": grid.cells, "velocity_km_s": v} for n, v in enumerate(found.samples)
    ]
    parts = {
        "models": [
            found.summary
            | summary
            | {
                "cell_km": [grid.sphere.cell_km],
                "face_latitude": grid.sphere.latitude,
                "face_longitude": grid.sphere.longitude,
            }
        ],
        "maps": [_places(grid) | found.cells],
        "residuals": [{name: rays[name] for name, _, _ in KEY} | own],
        "l_curves": [found.l_curve],
        "resolution_tests": tests,
        "map_samples": samples,
    }
    named = dict(zip(("wave", "kind", "period_s"), key, strict=True))
    return {
        table: parquet.from_columns(study.tables[table], [named | part for part in own])
        for table, own in parts.items()
    }


def _places(grid: Grid) -> dict[str, Any]:
    latitudes, longitudes = positions(grid.centres)
    return {"cell": grid.cells, "latitude": latitudes, "longitude": longitudes}


def map_options(settings: InvertSettings) -> Options:
    from sastrugi.inversion.maps.tomography import Options

    return Options(**{field.name: getattr(settings, field.name) for field in fields(Options)})
