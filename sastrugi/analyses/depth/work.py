"""Invert one site, and turn its ensemble into a profile or into the reason why not."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np

from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.sites import RUNS, Site
from sastrugi.analyses.depth.tables import SITE_TABLES
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.compute.earth.modes import DENSITY, THICKNESS, VP, VS
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.inversion.depth.problem import Curves, DepthProblem, Ensemble
from sastrugi.inversion.depth.space import DepthSpace, LayerRanges

# With fewer periods a curve has hardly a shape, and the profile would show only the layers' ranges.
_FEWEST_PERIODS = 4
# The models of a named site under ``depth.models = "auto"``. Empirical: more give a surer spread,
# in proportionally more time.
_SITE_MODELS = 80_000
# Those of a cell. There are thousands of cells, so each gets only enough for a rough spread.
_CELL_MODELS = 2000
# A search's points are only there to be looked at, so each run stores no more than this sample.
_MOST_STORED_SEARCH_POINTS = 2000
# A cell's profile is the mean of at most this many posterior models, which bounds its time.
_MOST_CELL_POSTERIOR = 250
# A chain whose chi-square stays this far above the best one's sits in a lesser minimum.
_LESSER_MINIMUM = 10
# The two solvers agree far more closely than this share on one mode, and less closely on two.
_SOLVER_TOLERANCE = 1e-3
# A profile's step is the largest power of ten that gives this many depths, so it has 30 to 300.
_FEWEST_DEPTHS = 30
# Multiples of that step are rounded to these decimals, so that 3 times 0.1 km is 0.3 km.
_DEPTH_DECIMALS = 9

Columns = dict[str, Any]


def search(study: Study, site: Site, number: int) -> Results:
    """One of a named site's independent searches: its chain, its best point and a sample."""
    settings = study.settings[DepthSettings]
    if _has_too_few_periods(site):
        return {"depth_runs": []}
    models = _SITE_MODELS if settings.models == "auto" else settings.models
    random = _random(site, settings, number)
    ensemble = _problem(site, settings).neighbourhood(models // RUNS, random)
    kept = ensemble.posterior.copy()
    kept[_thinned(np.flatnonzero(~ensemble.posterior), _MOST_STORED_SEARCH_POINTS)] = True
    kept[ensemble.misfits.argmin()] = True
    columns = {
        "point": ensemble.points[kept].tolist(),
        "misfit": ensemble.misfits[kept],
        "posterior": ensemble.posterior[kept],
    }
    return {"depth_runs": columns}


def summarise(study: Study, sites: list[Site]) -> Results:
    """The rows of these sites in each of `SITE_TABLES`."""
    parts = defaultdict(list)
    for site in sites:
        place = {
            "site": site.site,
            "cell": site.cell,
            "latitude": site.latitude,
            "longitude": site.longitude,
        }
        known = {name: value for name, value in place.items() if value is not None}
        for table, columns in _site_tables(study, site).items():
            parts[table].append(known | columns)
    return {table.name: parquet.from_columns(table, parts[table.name]) for table in SITE_TABLES}


def layer_ranges(settings: DepthSettings) -> list[LayerRanges]:
    """``depth.layers`` as the solver takes them."""
    return [LayerRanges(**layer.model_dump()) for layer in settings.layers]


def _site_tables(study: Study, site: Site) -> dict[str, Columns]:
    """The site's columns by table. A flagged site has a reason, and no profile."""
    settings = study.settings[DepthSettings]
    method = _method(site, settings)
    row: Columns = {"method": [method]}  # one column must be a list, to give the number of rows
    if _has_too_few_periods(site):
        reason = f"{site.site} has velocities at fewer than {_FEWEST_PERIODS} periods"
        return {"depth_sites": row | {"status": "too few periods", "reason": reason}}
    problem = _problem(site, settings)
    ensemble = _ensemble(study, site, problem, method)
    curves, best_model = problem.curves, problem.space.model(ensemble.best)
    predicted = curves.predict(best_model)
    misfit = curves.rms(predicted)
    is_far_off = misfit > settings.max_misfit  # false for NaN, which disba's check then catches
    by_disba = curves.predict(best_model, by_disba=True)
    if not is_far_off and not np.allclose(predicted, by_disba, rtol=_SOLVER_TOLERANCE):
        reason = "the best model has no fundamental mode that can be followed at every period"
        return {"depth_sites": row | {"status": "forward failure", "reason": reason}}
    row["misfit"] = misfit
    fits = _fits(curves, predicted)
    if is_far_off:
        reason = f"the best model of depth.layers is {misfit:.1f} sigma off, over depth.max_misfit"
        return {"depth_sites": row | {"status": "no fit", "reason": reason}, "depth_fits": fits}
    return {"depth_fits": fits} | _profile_tables(site, row, problem.space, ensemble)


def _method(site: Site, settings: DepthSettings) -> str:
    if settings.method != "auto":
        return settings.method
    return "neighbourhood" if site.cell is None else "linearised"


def _ensemble(study: Study, site: Site, problem: DepthProblem, method: str) -> Ensemble:
    settings = study.settings[DepthSettings]
    random = _random(site, settings, 0)
    if method == "linearised":
        return problem.linearised(random)
    if site.cell is None:
        return _joined_runs(study, site)
    models = _CELL_MODELS if settings.models == "auto" else settings.models
    return problem.neighbourhood(models, random)


def _joined_runs(study: Study, site: Site) -> Ensemble:
    """A named site's searches as one. Chains in a lesser minimum do not count as posterior."""
    runs = [_read_run(study, site, number) for number in range(RUNS)]
    levels = [np.median(run.misfits[run.posterior]) for run in runs]
    highest_level = min(levels) + _LESSER_MINIMUM
    posterior = [
        run.posterior & (level <= highest_level) for run, level in zip(runs, levels, strict=True)
    ]
    return Ensemble(
        np.concatenate([run.points for run in runs]),
        np.concatenate([run.misfits for run in runs]),
        np.concatenate(posterior),
    )


def _read_run(study: Study, site: Site, number: int) -> Ensemble:
    run = parquet.read(study.path("depth_runs", site.run_name(number))).to_pydict()
    return Ensemble(np.array(run["point"]), np.array(run["misfit"]), np.array(run["posterior"]))


def _fits(curves: Curves, predicted_km_s: np.ndarray) -> Columns:
    return {
        "wave": curves.waves,
        "kind": curves.kinds,
        "period_s": curves.periods_s,
        "velocity_km_s": curves.velocities_km_s,
        "sigma_km_s": curves.sigmas_km_s,
        "predicted_km_s": predicted_km_s,
    }


def _profile_tables(
    site: Site, row: Columns, space: DepthSpace, ensemble: Ensemble
) -> dict[str, Columns]:
    """The profile and models of a site that fits, and its `row` of `depth_sites` completed."""
    is_cell = site.cell is not None
    posterior = ensemble.points[ensemble.posterior]
    if is_cell:
        posterior = _thinned(posterior, _MOST_CELL_POSTERIOR)
    depths_km = _depths_km(space.bottom_km - space.cover_km)
    vs_km_s, moho_km = space.vs_at(posterior, depths_km), space.moho_km(posterior)
    moho = {"moho_km": [moho_km.mean()], "moho_sigma_km": [moho_km.std()]}
    return {
        "depth_sites": row | {"status": "ok"} | moho,
        "profiles": {
            "depth_km": depths_km,
            "vs_km_s": vs_km_s.mean(axis=0),
            "sigma_km_s": vs_km_s.std(axis=0),
            "best_vs_km_s": space.vs_at(ensemble.best[None], depths_km)[0],
        },
        "depth_models": _models(space, ensemble, only_best=is_cell),
    }


def _models(space: DepthSpace, ensemble: Ensemble, only_best: bool) -> Columns:
    best = int(np.nanargmin(ensemble.misfits))
    rows = np.array([best]) if only_best else np.arange(len(ensemble.points))
    models = np.array([space.model(point) for point in ensemble.points[rows]], np.float32)
    stages = np.where(ensemble.posterior[rows], "posterior", "search")
    stages[rows == best] = "best"
    return {
        "thickness_km": list(models[:, THICKNESS]),
        "vp_km_s": list(models[:, VP]),
        "vs_km_s": list(models[:, VS]),
        "density_g_cm3": list(models[:, DENSITY]),
        "stage": stages,
        "chi_square": ensemble.misfits[rows],
        "moho_km": space.moho_km(ensemble.points[rows]),
    }


def _has_too_few_periods(site: Site) -> bool:
    return len({point.period_s for point in site.curves}) < _FEWEST_PERIODS


def _problem(site: Site, settings: DepthSettings) -> DepthProblem:
    velocities = np.array([point.velocity_km_s for point in site.curves])
    sigmas = np.array([point.sigma_km_s for point in site.curves])
    curves = Curves(
        waves=np.array([point.wave for point in site.curves]),
        kinds=np.array([point.kind for point in site.curves]),
        periods_s=np.array([point.period_s for point in site.curves]),
        velocities_km_s=velocities,
        sigmas_km_s=np.hypot(sigmas, settings.model_error * velocities),
    )
    water_km = settings.water_km.get(site.site, settings.water_km.get("*", 0))
    space = DepthSpace(layer_ranges(settings), float(curves.periods_s.max()), site.ice_km, water_km)
    return DepthProblem(space, curves)


def _random(site: Site, settings: DepthSettings, number: int) -> np.random.Generator:
    """Seeded by the site and the run, so that no result depends on the order of the work."""
    return np.random.default_rng([settings.seed, int(digest(site.site), 16), number])


def _thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """An even selection of at most `most` rows."""
    return rows[:: math.ceil(len(rows) / most)]


def _depths_km(rock_km: float) -> np.ndarray:
    """Round depths from 0 to short of `rock_km`, and so the same for sites under different ice."""
    step_km = 10.0 ** math.floor(math.log10(rock_km / _FEWEST_DEPTHS))
    # A whole number of steps must not become one more by rounding.
    count = math.ceil(rock_km / step_km - 10.0**-_DEPTH_DECIMALS)
    return np.round(np.arange(count) * step_km, _DEPTH_DECIMALS)
