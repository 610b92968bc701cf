"""Read the times of all maps, with what `invert` has found out about them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sastrugi.analyses.depth import rows
from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.sites import CurvePoint, Site
from sastrugi.catalog.store import parquet
from sastrugi.engine.study import Study
from sastrugi.inversion.direct.times import MapTimes, Times
from sastrugi.steps.invert.map_key import MapKey
from sastrugi.steps.invert.rays import MapRays, read_rays

# The terms of sound stations are at most about this share of the period. What a map has found
# beyond that is the ground beneath them, which belongs in the model.
_MOST_TERM_SHARE = 0.05
# A term may shorten a time to this share of it. A path that it would shorten more is not used.
_LEAST_TIME_SHARE = 0.2


class Survey(NamedTuple):
    """The `times`, less the (times,) `suspect_terms_s` of stations that no earth explains.

    For each of their maps, `names` has the columns that name its paths, and `means` its velocity.
    """

    times: Times
    suspect_terms_s: np.ndarray
    names: list[dict[str, Any]]
    means: list[CurvePoint]
    is_bent: bool


def read_survey(study: Study) -> Survey:
    """A period with too few paths for a map is taken too. Rays are bent if any map's are."""
    settings = study.settings[DepthSettings]
    models = study.read("models").sort_by([(name, "ascending") for name in MapKey._fields])
    maps, terms_s, names, means, is_bent = [], [], [], [], False
    numbers: dict[str, int] = {}
    for model in models.to_pylist():
        if model["wave"] not in settings.waves:
            continue
        key = MapKey(*(model[name] for name in MapKey._fields))
        rays = read_rays(study, key)
        stations = np.array([numbers.setdefault(name, len(numbers)) for name in rays.stations])
        times, suspect_s = _judged(study, key, rays, model, stations)
        if times.is_used.any():
            maps.append(times)
            terms_s.append(suspect_s)
            names.append(key._asdict() | _names(rays))
            means.append(_mean(key, times))
            is_bent |= model["ray_shape"] == "bent"
    curves = rows.curves_of(Site("all", None, None, None, means), settings)
    all_times = Times(maps, curves, settings.model_error)
    return Survey(all_times, np.concatenate(terms_s), names, means, is_bent)


def _names(rays: MapRays) -> dict[str, Any]:
    of_paths = rays.rays.take(np.unique(rays.rays["path"], return_index=True)[1])
    columns = ("station_a", "station_b", "source", "distance_km")
    return {name: of_paths[name].combine_chunks() for name in columns}


def _mean(key: MapKey, times: MapTimes) -> CurvePoint:
    velocities = times.paths.velocity_km_s[times.is_used]
    return CurvePoint(*key, 1 / np.mean(1 / velocities), velocities.std() / len(velocities) ** 0.5)


def _judged(
    study: Study, key: MapKey, rays: MapRays, model: dict[str, Any], stations: np.ndarray
) -> tuple[MapTimes, np.ndarray]:
    """The map's paths less the terms of its suspect stations, and those (paths,) terms.

    `stations` has the number of each of the map's stations among those of all maps.
    """
    paths, is_used = rays.paths, np.ones(len(rays.paths), bool)
    (deviations, pattern), delays_s = np.zeros((2, len(paths))), np.zeros(paths.station_count)
    if model["status"] == "ok":  # its rows are in the order of the rays and of the stations
        residuals, of_ray = parquet.read(study.path("residuals", key.unit)), rays.rays["path"]
        is_used[of_ray] = ~residuals["rejected"].to_numpy()
        deviations[of_ray] = np.nan_to_num(residuals["deviations"].to_numpy())
        pattern[of_ray] = np.log(residuals["predicted_km_s"].to_numpy())
        terms = parquet.read(study.path("station_terms", key.unit))
        delays_s = np.nan_to_num(terms["delay_s"].to_numpy()) * terms["suspect"].to_numpy()
    terms_s = paths.station_terms_s(delays_s)
    is_possible = paths.times_s - terms_s > _LEAST_TIME_SHARE * paths.times_s
    terms_s *= is_possible
    paths = replace(paths, velocity_km_s=paths.distance_km / (paths.times_s - terms_s))
    sigma_s = min(model["station_sigma_s"] or np.inf, _MOST_TERM_SHARE * key.period_s)
    ends = stations[paths.stations]
    return MapTimes(
        paths,
        ends,
        is_used & is_possible,
        deviations,
        pattern - pattern.mean(),
        sigma_s,
        model["holdout_misfit"] or 0,
    ), terms_s
