"""Invert one site, and turn its ensemble into a profile or into the reason why not."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import fields
from typing import Any

import numpy as np

from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.sites import RUNS, Site
from sastrugi.analyses.depth.tables import SITE_TABLES
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.inversion.depth.problem import Curves, DepthProblem, Ensemble
from sastrugi.inversion.depth.space import DepthSpace, LayerRanges
from sastrugi.inversion.earth.layered import Layers

_FEWEST_PERIODS, _SITE_MODELS, _CELL_MODELS, _STORED = 4, 80_000, 2000, 2000
# A chain whose chi-square stays this far above the best one's sits in a lesser minimum.
_LESSER_MINIMUM = 10


def search(study: Study, site: Site, number: int) -> Results:
    settings = study.settings[DepthSettings]
    if _has_too_few(site):
        return {"depth_runs": []}
    models = _SITE_MODELS if settings.models == "auto" else settings.models
    found = _problem(site, settings).neighbourhood(models // RUNS, _random(site, settings, number))
    searched = np.flatnonzero(~found.posterior)
    kept = found.posterior.copy()
    kept[searched[:: -(-len(searched) // _STORED)]] = kept[found.misfits.argmin()] = True
    columns = {"misfit": found.misfits[kept], "posterior": found.posterior[kept]}
    return {"depth_runs": columns | {"point": found.points[kept].tolist()}}


def summarise(study: Study, sites: list[Site]) -> Results:
    parts = defaultdict(list)
    for site in sites:
        for table, columns in _site_tables(study, site).items():
            place = {
                key: value
                for key, value in site._asdict().items()
                if key != "curves" and value is not None
            }
            parts[table].append(place | columns)
    return {table.name: parquet.from_columns(table, parts[table.name]) for table in SITE_TABLES}


def _site_tables(study: Study, site: Site) -> dict[str, dict[str, Any]]:
    settings = study.settings[DepthSettings]
    is_linear = settings.method == "linearised" or (
        settings.method == "auto" and site.cell is not None
    )
    row: dict[str, Any] = {"method": ["linearised" if is_linear else "neighbourhood"]}
    if _has_too_few(site):
        reason = f"{site.site} has velocities at fewer than {_FEWEST_PERIODS} periods"
        return {"depth_sites": row | {"status": "too few periods", "reason": reason}}
    problem, random = _problem(site, settings), _random(site, settings, 0)
    if is_linear:
        found = problem.linearised(random)
    elif site.cell is None:
        found = _joined_runs(study, site)
    else:
        found = problem.neighbourhood(
            _CELL_MODELS if settings.models == "auto" else settings.models, random
        )
    curves, space = problem.curves, problem.space
    predicted = curves.predict(best_model := space.model(found.best))
    is_checked = np.allclose(predicted, curves.predict(best_model, by_disba=True), rtol=1e-3)
    if not is_checked and not curves.rms(predicted) > settings.max_misfit:
        reason = "the best model has no fundamental mode that can be followed at every period"
        return {"depth_sites": row | {"status": "forward failure", "reason": reason}}
    fits = dict(
        zip(
            ("wave", "kind", "period_s", "velocity_km_s", "sigma_km_s"),
            vars(curves).values(),
            strict=False,
        )
    )
    row["misfit"] = misfit = curves.rms(predicted)
    tables = {"depth_fits": fits | {"predicted_km_s": predicted}}
    if misfit > settings.max_misfit:
        reason = f"the best model of depth.layers is {misfit:.1f} sigma off, over depth.max_misfit"
        return tables | {"depth_sites": row | {"status": "no fit", "reason": reason}}
    posterior = found.points[found.posterior]
    posterior = posterior if site.cell is None else posterior[:: -(-len(posterior) // 250)]
    depths = _depths_km(space.bottom_km, space.cover_km)
    vs, moho, best = (
        space.vs_at(posterior, depths),
        space.moho_km(posterior),
        space.vs_at(found.best[None], depths)[0],
    )
    tables["profiles"] = {
        "depth_km": depths,
        "vs_km_s": vs.mean(axis=0),
        "sigma_km_s": vs.std(axis=0),
        "best_vs_km_s": best,
    }
    tables["depth_sites"] = row | {
        "status": "ok",
        "moho_km": [moho.mean()],
        "moho_sigma_km": [moho.std()],
    }
    return tables | {"depth_models": _models(space, found, only_best=site.cell is not None)}


def _models(space: DepthSpace, found: Ensemble, only_best: bool) -> dict[str, Any]:
    best = int(np.nanargmin(found.misfits))
    rows = np.array([best]) if only_best else np.arange(len(found.points))
    layers = np.array([space.model(point) for point in found.points[rows]], np.float32)
    stages = np.where(rows == best, "best", np.where(found.posterior[rows], "posterior", "search"))
    columns = {key.name: list(layers[:, row]) for row, key in enumerate(fields(Layers))}
    return columns | {
        "stage": stages,
        "chi_square": found.misfits[rows],
        "moho_km": space.moho_km(found.points[rows]),
    }


def _joined_runs(study: Study, site: Site) -> Ensemble:
    tables = (
        parquet.read(study.path("depth_runs", f"{digest(site.site)}_{n}")).to_pydict()
        for n in range(RUNS)
    )
    runs = [
        Ensemble(*(np.array(own[key]) for key in ("point", "misfit", "posterior")))
        for own in tables
    ]
    levels = [np.median(own.misfits[own.posterior]) for own in runs]
    counted = [
        own.posterior & (level <= min(levels) + _LESSER_MINIMUM)
        for own, level in zip(runs, levels, strict=True)
    ]
    return Ensemble(
        np.concatenate([own.points for own in runs]),
        np.concatenate([own.misfits for own in runs]),
        np.concatenate(counted),
    )


def _has_too_few(site: Site) -> bool:
    return len({row[2] for row in site.curves}) < _FEWEST_PERIODS


def _problem(site: Site, settings: DepthSettings) -> DepthProblem:
    waves, kinds, periods, velocities, sigmas = map(np.array, zip(*site.curves, strict=True))
    curves = Curves(
        waves, kinds, periods, velocities, np.hypot(sigmas, settings.model_error * velocities)
    )
    water = settings.water_km.get(site.site, settings.water_km.get("*", 0))
    return DepthProblem(
        DepthSpace(layer_ranges(settings), float(periods.max()), site.ice_km, water), curves
    )


def _random(site: Site, settings: DepthSettings, number: int) -> np.random.Generator:
    return np.random.default_rng([settings.seed, int(digest(site.site), 16), number])


def _depths_km(bottom_km: float, cover_km: float) -> np.ndarray:
    """About a hundred or more round depths, the same for sites under different ice."""
    rock_km = bottom_km - cover_km
    step = 10.0 ** math.floor(math.log10(rock_km / 30))
    return np.round(np.arange(math.ceil(rock_km / step - 1e-9)) * step, 9)


def layer_ranges(settings: DepthSettings) -> list[LayerRanges]:
    return [LayerRanges(**layer.model_dump()) for layer in settings.layers]
