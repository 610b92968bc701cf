"""The units of `invert`: list the cells, trace the paths, and make one map."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.compute.earth.geodesy import positions
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.errors import SastrugiError
from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.grid.parametrisation import Grids
from sastrugi.inversion.maps.tomography import Map, Options, invert
from sastrugi.sql import MEASUREMENT_KEY
from sastrugi.steps.invert.background import prior_map
from sastrugi.steps.invert.map_key import MapKey
from sastrugi.steps.invert.rays import path_ends, read_rays
from sastrugi.steps.invert.settings import InvertSettings

Columns = dict[str, Any]


def tabulate_cells(grid: Grid) -> Results:
    """The table `cells`."""
    corners = positions(grid.sphere.corners(grid.cells))
    outlines = {
        "area_km2": grid.areas_km2,
        "corner_latitudes": corners.latitude.tolist(),
        "corner_longitudes": corners.longitude.tolist(),
    }
    return {"cells": _cell_places(grid) | outlines}


def trace_paths(grid: Grid, paths: pa.Table) -> Results:
    """The rows of `ray_cells` for these paths."""
    ends = path_ends(paths)
    shares = grid.ray_matrix(ends[:, 0], ends[:, 1])
    path_of_piece = np.repeat(np.arange(len(paths)), np.diff(shares.indptr))
    pieces = {
        "station_a": paths["station_a"].take(path_of_piece),
        "station_b": paths["station_b"].take(path_of_piece),
        "cell": grid.cells[shares.indices],
        "length_km": shares.data * paths["distance_km"].to_numpy()[path_of_piece],
    }
    return {"ray_cells": pieces}


def invert_map(study: Study, key: MapKey, grids: Grids) -> Results:
    """One map's rows in each of `MAP_TABLES`."""
    settings = study.settings[InvertSettings]
    rays, paths = read_rays(study, key)
    prior = prior_map(study, key, grids.map.centres, paths.mean_velocity_km_s)
    search_prior = prior_map(study, key, grids.search.centres, paths.mean_velocity_km_s)
    priors_km_s = (prior.velocities_km_s, search_prior.velocities_km_s)
    try:
        result = invert(paths, grids, priors_km_s, map_options(settings))
    except SastrugiError as error:
        subject = f"{key.wave} {key.kind} velocity at {key.period_s:g} s"
        raise SastrugiError(f"{subject}: {error}") from None
    residuals = _residuals(rays, result, settings.max_residual)
    model = _model_row(result, grids.map, residuals["rejected"], settings)
    parts_by_table = {
        "models": [model | {"prior": prior.source}],
        "maps": [_cell_places(grids.map) | result.cells],
        "residuals": [residuals],
        "l_curves": [result.l_curve],
        "resolution_tests": _resolution_tests(result, grids.map),
        "map_samples": _samples(result, grids.map),
    }
    return {
        table: parquet.from_columns(study.tables[table], [key._asdict() | part for part in parts])
        for table, parts in parts_by_table.items()
    }


def map_options(settings: InvertSettings) -> Options:
    """The settings that the solver needs."""
    return Options(**{field.name: getattr(settings, field.name) for field in fields(Options)})


def _cell_places(grid: Grid) -> Columns:
    centres = positions(grid.centres)
    return {"cell": grid.cells, "latitude": centres.latitude, "longitude": centres.longitude}


def _residuals(rays: pa.Table, result: Map, max_residual: float) -> Columns:
    """Each ray takes the prediction and the verdict of the path that it was averaged into."""
    path_of_ray = rays["path"].to_numpy()
    columns = {name: rays[name] for name in MEASUREMENT_KEY}
    columns |= {name: values[path_of_ray] for name, values in result.paths.items()}
    excess_slowness = 1 / rays["velocity_km_s"].to_numpy() - 1 / columns["predicted_km_s"]
    columns["residual_s"] = rays["distance_km"].to_numpy() * excess_slowness
    columns["threshold"] = np.full(len(rays), max_residual)
    return columns


def _model_row(
    result: Map, grid: Grid, is_rejected: np.ndarray, settings: InvertSettings
) -> Columns:
    rejected = int(is_rejected.sum())
    return result.summary | {
        "rays": len(is_rejected) - rejected,
        "rejected": rejected,
        "method": settings.method,
        "epoch": settings.epoch,
        "cell_km": [grid.sphere.cell_km],  # one column must be a list, to give the number of rows
        "face_latitude": grid.sphere.latitude,
        "face_longitude": grid.sphere.longitude,
    }


def _resolution_tests(result: Map, grid: Grid) -> list[Columns]:
    return [
        {"test": name, "cell": grid.cells, "input": test.pattern, "recovered": test.recovered}
        for name, test in result.tests.items()
    ]


def _samples(result: Map, grid: Grid) -> list[Columns]:
    return [
        {"sample": number, "cell": grid.cells, "velocity_km_s": velocities}
        for number, velocities in enumerate(result.samples)
    ]
