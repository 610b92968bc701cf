"""The first pass of `invert`: each map from its paths alone, kept in the table `map_drafts`."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import fields
from typing import Any

import numpy as np

from sastrugi.catalog.store import parquet
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.errors import SastrugiError
from sastrugi.inversion.grid.parametrisation import Grids
from sastrugi.inversion.maps import scales
from sastrugi.inversion.maps.paths import Earth, Paths
from sastrugi.inversion.maps.periods import pooled_scales
from sastrugi.inversion.maps.problem import Fit
from sastrugi.inversion.maps.tomography import Background, Draft, Inversion, Options, PhaseMap
from sastrugi.steps.invert.background import prior_map
from sastrugi.steps.invert.map_key import MapKey
from sastrugi.steps.invert.rays import read_paths
from sastrugi.steps.invert.settings import InvertSettings
from sastrugi.wording import counted

# What the data can cause in a solver, as opposed to a bug.
SOLVER_FAILURES = (SastrugiError, np.linalg.LinAlgError)


def make(study: Study, key: MapKey, grids: Grids, phase_key: MapKey | None) -> Results:
    """One row: the draft, or the reason why there is none."""
    paths, settings = read_paths(study, key), study.settings[InvertSettings]
    fewest = settings.min_rays
    if len(paths) < fewest:
        reason = f"{counted(len(paths), 'path')}, and invert.min_rays is {fewest}"
        return {"map_drafts": [key._asdict() | {"status": "too few paths", "reason": reason}]}
    if settings.method == "eikonal":  # which needs no first pass
        return {"map_drafts": [key._asdict() | {"status": "ok"}]}
    phase_map = None
    if phase_key is not None and (phase := read_row(study, phase_key))["status"] == "ok":
        phase_map = PhaseMap(np.array(phase["slowness_s_km"]), bool(phase["is_bent"]))
    inversion = inversion_of(study, key, paths, grids, phase_map)
    try:
        draft = inversion.draft()
    except SOLVER_FAILURES as error:
        return {"map_drafts": [key._asdict() | failure(error)]}
    fit = draft.fit
    row = {
        "status": "ok",
        "is_bent": draft.is_bent,
        "slowness_s_km": inversion.slowness_s_km(fit),
        "unknowns": fit.earth.vector,
        "logs": fit.logs,
        "curvature": fit.curvature.ravel(),
        "deviations": fit.deviations,
        "weights": fit.weights,
        "station_factors": fit.station_factors,
        "station_noise": fit.station_noise,
        "shares": fit.shares,
    }
    # As columns, the arrays need no Python number for each path.
    return {"map_drafts": {name: [value] for name, value in (key._asdict() | row).items()}}


def failure(error: Exception) -> dict[str, str]:
    """The status and reason of a map that could not be made."""
    return {"status": "failed", "reason": " ".join(str(error).splitlines())}


def read_row(study: Study, key: MapKey) -> dict[str, Any]:
    """Its lists come as arrays."""
    table = parquet.read(study.path("map_drafts", key.unit))
    return {name: table[name].to_numpy()[0] for name in table.column_names}


def from_row(row: dict[str, Any]) -> Draft:
    earth = Earth.from_vector(
        np.array(row["unknowns"]), len(row["slowness_s_km"]), len(row["station_factors"])
    )
    fit = Fit(
        earth,
        logs=np.array(row["logs"]),
        curvature=_curvature(row),
        deviations=np.array(row["deviations"]),
        weights=np.array(row["weights"]),
        station_factors=np.array(row["station_factors"]),
        station_noise=np.array(row["station_noise"]),
        shares=np.array(row["shares"]),
    )
    return Draft(fit, bool(row["is_bent"]))


def shared_scales(study: Study) -> dict[MapKey, np.ndarray]:
    """Each drafted map's scales, once the periods of its wave and kind have pooled theirs."""
    series = defaultdict(list)
    table = study.read("map_drafts", [*MapKey._fields, "logs", "curvature"])
    for row in table.drop_null().sort_by("period_s").to_pylist():
        series[row["wave"], row["kind"]].append(row)
    shared, which = {}, scales.shared_scales(study.settings[InvertSettings].anisotropy)
    for (wave, kind), rows in series.items():
        periods_s = [row["period_s"] for row in rows]
        logs = [np.array(row["logs"]) for row in rows]
        pooled = pooled_scales(periods_s, logs, [_curvature(row) for row in rows], which)
        for period_s, pooled_logs in zip(periods_s, pooled, strict=True):
            shared[MapKey(wave, kind, period_s)] = pooled_logs
    return shared


def bent_keys(study: Study) -> set[MapKey]:
    """The maps whose drafts have bent rays."""
    rows = study.read("map_drafts", [*MapKey._fields, "is_bent"]).to_pylist()
    return {MapKey(row["wave"], row["kind"], row["period_s"]) for row in rows if row["is_bent"]}


def inversion_of(
    study: Study, key: MapKey, paths: Paths, grids: Grids, phase_map: PhaseMap | None
) -> Inversion:
    on_map, on_search = (prior_map(study, key, grid.centres, paths.median_km_s) for grid in grids)
    background = Background(on_map.velocities_km_s, on_search.velocities_km_s, on_map.source)
    return Inversion(
        paths, grids, background, map_options(study.settings[InvertSettings]), phase_map
    )


def map_options(settings: InvertSettings) -> Options:
    """The settings that the solver needs."""
    return Options(**{field.name: getattr(settings, field.name) for field in fields(Options)})


def _curvature(row: dict[str, Any]) -> np.ndarray:
    return np.reshape(row["curvature"], (len(row["logs"]), -1))
