"""The units of `invert`: list the cells, trace the great circles, and finish one map."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.table import Table
from sastrugi.compute.earth import polylines
from sastrugi.compute.earth.geodesy import path_ends, positions
from sastrugi.engine.guard import Overtaken
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.inversion.eikonal import mapping as eikonal
from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.grid.parametrisation import Grids
from sastrugi.inversion.maps.appraisal import MapTables
from sastrugi.inversion.maps.bent_rays import BentRays
from sastrugi.inversion.maps.paths import pair_numbers, scaled_rows
from sastrugi.inversion.maps.tomography import DRAWN_POINTS, PhaseMap
from sastrugi.sql import MEASUREMENT_KEY
from sastrugi.steps.invert import drafts
from sastrugi.steps.invert.map_key import MapKey
from sastrugi.steps.invert.rays import MapRays, read_rays
from sastrugi.steps.invert.settings import InvertSettings
from sastrugi.steps.invert.tables import MAP_TABLES

Columns = dict[str, Any]
# Bent rays are written this many at a time, which bounds the memory of their copies.
_BENT_RAYS_AT_ONCE = 20_000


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


def make_map(
    study: Study,
    key: MapKey,
    grids: Grids,
    phase_key: MapKey | None,
    shared_scales: np.ndarray | None,
) -> Results:
    """One map's rows in each of `MAP_TABLES`. One that cannot be made has only that of `models`.

    `shared_scales` is None for the method eikonal, and for a map that has no draft.
    """
    settings, sphere = study.settings[InvertSettings], grids.map.sphere
    model: Columns = {
        "epoch": settings.epoch,
        "method": settings.method,
        "cell_km": [sphere.cell_km],  # one column must be a list, to give the number of rows
        "face_latitude": sphere.latitude,
        "face_longitude": sphere.longitude,
    }
    rows: dict[str, list[Columns]] = {table.name: [] for table in MAP_TABLES}
    streams: dict[str, Iterator[pa.RecordBatch]] = {}
    draft, rays = drafts.read_row(study, key), read_rays(study, key)
    unmade = {"rays": 0, "paths": len(rays.paths), "rejected": 0}
    if draft["status"] != "ok":
        model |= unmade | {"status": draft["status"], "reason": draft["reason"]}
    else:
        inversion = drafts.inversion_of(study, key, rays.paths, grids, _phase_map(study, phase_key))
        try:
            result: MapTables
            if shared_scales is None:
                result = eikonal.make_map(
                    rays.paths, grids.map, inversion.background, inversion.options
                )
            else:
                result = inversion.finish(drafts.from_row(draft), shared_scales)
        except drafts.SOLVER_FAILURES as error:
            model |= unmade | drafts.failure(error)
        else:
            rows |= _rows(result, rays, grids.map, settings)
            if result.bent is not None:
                table = study.tables["bent_rays"]
                streams[table.name] = _bent_rays(table, key, result.bent, rays, grids.map)
            rejected = int(rows["residuals"][0]["rejected"].sum())
            model |= result.summary | {"rays": len(rays.rays) - rejected, "rejected": rejected}
            model |= {"status": "ok", "prior": inversion.background.source}
    tables = {
        name: parquet.from_columns(study.tables[name], [key._asdict() | part for part in parts])
        for name, parts in (rows | {"models": [model]}).items()
    }
    return {**tables, **streams}


def _phase_map(study: Study, key: MapKey | None) -> PhaseMap | None:
    if key is None:
        return None
    try:
        [model] = parquet.read(study.path("models", key.unit)).to_pylist()
        velocities = parquet.read(study.path("maps", key.unit))["velocity_km_s"].to_numpy()
    except FileNotFoundError:
        raise Overtaken from None
    return PhaseMap(1 / velocities, model["ray_shape"] == "bent") if len(velocities) else None


def _rows(
    result: MapTables, rays: MapRays, grid: Grid, settings: InvertSettings
) -> dict[str, list[Columns]]:
    return {
        "maps": [_cell_places(grid) | result.cells],
        "residuals": [_residuals(rays.rays, result, settings.max_residual)],
        "l_curves": [result.l_curve] if result.l_curve else [],
        "azimuth_bins": [result.azimuth_bins] if result.azimuth_bins else [],
        "resolution_tests": _resolution_tests(result, grid),
        "map_samples": _samples(result, grid),
        "station_terms": [{"station": rays.stations} | result.stations],
    }


def _residuals(rays: pa.Table, result: MapTables, max_residual: float) -> Columns:
    """Each ray takes the prediction and the verdict of the path that it was averaged into."""
    path_of_ray = rays["path"].to_numpy()
    columns = {name: rays[name].combine_chunks() for name in MEASUREMENT_KEY}
    columns |= {name: values[path_of_ray] for name, values in result.paths.items()}
    excess_slowness = 1 / rays["velocity_km_s"].to_numpy() - 1 / columns["predicted_km_s"]
    excess_s = rays["distance_km"].to_numpy() * excess_slowness
    columns["residual_s"] = excess_s - columns["station_terms_s"]
    columns["threshold"] = np.full(len(rays), max_residual)
    return columns


def _bent_rays(
    table: Table, key: MapKey, bent: BentRays, rays: MapRays, grid: Grid
) -> Iterator[pa.RecordBatch]:
    """A pair that has paths of several sources is listed once."""
    _, firsts = np.unique(pair_numbers(rays.paths.stations), return_index=True)
    for chosen in np.array_split(firsts, math.ceil(len(firsts) / _BENT_RAYS_AT_ONCE)):
        lengths = scaled_rows(bent.matrix[chosen], rays.paths.distance_km[chosen])
        offsets, points = polylines.thinned(polylines.take(bent.lines, chosen), DRAWN_POINTS)
        places = positions(points)
        station_a, station_b = np.array(rays.stations)[rays.paths.stations[chosen].T]
        columns = {
            "station_a": station_a,
            "station_b": station_b,
            "latitudes": pa.ListArray.from_arrays(offsets, places.latitude.astype(np.float32)),
            "longitudes": pa.ListArray.from_arrays(offsets, places.longitude.astype(np.float32)),
            "cells": pa.ListArray.from_arrays(lengths.indptr, grid.cells[lengths.indices]),
            "lengths_km": pa.ListArray.from_arrays(lengths.indptr, lengths.data.astype(np.float32)),
        }
        yield from parquet.from_columns(table, [key._asdict() | columns]).to_batches()


def _cell_places(grid: Grid) -> Columns:
    centres = positions(grid.centres)
    return {"cell": grid.cells, "latitude": centres.latitude, "longitude": centres.longitude}


def _resolution_tests(result: MapTables, grid: Grid) -> list[Columns]:
    return [
        {"test": name, "cell": grid.cells, "input": test.pattern, "recovered": test.recovered}
        for name, test in result.tests.items()
    ]


def _samples(result: MapTables, grid: Grid) -> list[Columns]:
    return [
        {"sample": number, "cell": grid.cells, "velocity_km_s": velocities}
        for number, velocities in enumerate(result.samples)
    ]
