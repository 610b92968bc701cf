"""Invert one site, and turn its ensemble into a profile or into the reason why not."""

from __future__ import annotations

import math

import numpy as np

from sastrugi.analyses.depth import rows
from sastrugi.analyses.depth.rows import Columns, Tables, problem_of
from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.sites import FEWEST_PERIODS, RUNS, Site
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.inversion.depth.problem import DepthProblem, Ensemble
from sastrugi.inversion.depth.space import DepthSpace
from sastrugi.inversion.maps.resolution import is_narrowed

# The models of a named site under ``depth.models = "auto"``. Empirical: more give a surer spread,
# in proportionally more time.
_SITE_MODELS = 80_000
# Those of a cell. There are thousands of cells, so each gets only enough for a rough spread.
_CELL_MODELS = 2000
# A search's points are only there to be looked at, so each run stores no more than this sample.
_MOST_STORED_SEARCH_POINTS = 2000
# A cell's profile is the mean of at most this many posterior models, which bounds its time.
_MOST_CELL_POSTERIOR = 250
# A prior that varies by less than this is fixed, but for rounding.
_FIXED_KM_S = 1e-9


def search(study: Study, site: Site, number: int) -> Results:
    """One of a named site's independent searches: its chain, its best point and a sample."""
    settings = study.settings[DepthSettings]
    if site.has_too_few_periods:
        return {"depth_runs": []}
    models = _SITE_MODELS if settings.models == "auto" else settings.models
    random = _random(site, settings, number)
    ensemble = problem_of(site, settings).neighbourhood(models // RUNS, random)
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
    """The rows of these sites."""
    return rows.joined((site, _site_tables(study, site)) for site in sites)


def _site_tables(study: Study, site: Site) -> Tables:
    """A flagged site has a reason, and no profile."""
    settings = study.settings[DepthSettings]
    method = settings.named_method if site.cell is None else settings.cell_method
    row: Columns = {"method": [method]}  # one column must be a list, to give the number of rows
    if site.has_too_few_periods:
        reason = f"{site.site} has velocities at fewer than {FEWEST_PERIODS} periods"
        return {"depth_sites": row | {"status": "too few periods", "reason": reason}}
    problem = problem_of(site, settings)
    ensemble = _ensemble(study, site, problem, method)
    predicted = problem.predict(ensemble.best)
    if np.isnan(predicted).any():
        reason = "the best model does not trap the wave at every period"
        return {"depth_sites": row | {"status": "forward failure", "reason": reason}}
    row["misfit"] = misfit = problem.curves.rms(predicted)
    fits = rows.fits(problem.curves, predicted)
    if misfit > settings.max_misfit:
        reason = f"the best model of depth.layers is {misfit:.1f} sigma off, over depth.max_misfit"
        return {"depth_sites": row | {"status": "no fit", "reason": reason}, "depth_fits": fits}
    return {"depth_fits": fits} | _profile_tables(site, row, problem, ensemble)


def _ensemble(study: Study, site: Site, problem: DepthProblem, method: str) -> Ensemble:
    settings = study.settings[DepthSettings]
    random = _random(site, settings, 0)
    if method == "linearised":
        return problem.linearised(random)
    if site.cell is None:
        return Ensemble.joined([_read_run(study, site, number) for number in range(RUNS)])
    models = _CELL_MODELS if settings.models == "auto" else settings.models
    return problem.neighbourhood(models, random)


def _read_run(study: Study, site: Site, number: int) -> Ensemble:
    run = parquet.read(study.path("depth_runs", site.run_name(number))).to_pydict()
    return Ensemble(np.array(run["point"]), np.array(run["misfit"]), np.array(run["posterior"]))


def _profile_tables(site: Site, row: Columns, problem: DepthProblem, ensemble: Ensemble) -> Tables:
    """The profile and models of a site that fits, and its `row` of `depth_sites` completed."""
    space, is_cell = problem.space, site.cell is not None
    posterior = ensemble.points[ensemble.posterior]
    if is_cell:
        posterior = _thinned(posterior, _MOST_CELL_POSTERIOR)
    moho_km = space.moho_km(posterior)
    row = row | {"status": "ok", "moho_km": [moho_km.mean()], "moho_sigma_km": [moho_km.std()]}
    if rows.has_vs30(problem.curves.measured):
        row |= rows.vs30(space.knots(posterior))
    return {
        "depth_sites": row,
        "profiles": _profile(problem, posterior, ensemble.best),
        "depth_models": _models(space, ensemble, only_best=is_cell),
    }


def _profile(problem: DepthProblem, posterior: np.ndarray, best: np.ndarray) -> Columns:
    space = problem.space
    depths_km = rows.depths_km(space.bottom_km, space.cover)
    knots = space.blurred_knots(posterior)
    vs_km_s = knots.at(depths_km, space.cover)
    mean_km_s, sigma_km_s = vs_km_s.mean(axis=0), vs_km_s.std(axis=0)
    # The same points for all cells keep chance out of the pattern of what is resolved.
    prior_km_s = space.vs_at(space.prior_points(np.random.default_rng(0)), depths_km).std(axis=0)
    is_free = prior_km_s > _FIXED_KM_S
    left = np.divide(sigma_km_s, prior_km_s, out=np.ones(len(depths_km)), where=is_free)
    resolved = is_free & rows.is_felt(depths_km, problem.curves.measured, space.cover)
    resolved[resolved] = is_narrowed(
        *(one[resolved] / mean_km_s[resolved] for one in (sigma_km_s, prior_km_s))
    )
    columns = {
        "depth_km": depths_km,
        "vs_km_s": mean_km_s,
        "sigma_km_s": sigma_km_s,
        "best_vs_km_s": space.vs_at(best[None], depths_km)[0],
        "resolved": resolved,
        "resolution": (1 - left**2).clip(0),
    }
    if space.is_anisotropic:
        vsh_km_s = knots.at(depths_km, space.cover, horizontal=True)
        columns |= {"vsh_km_s": vsh_km_s.mean(axis=0), "vsh_sigma_km_s": vsh_km_s.std(axis=0)}
        columns["vsh_resolved"] = resolved & rows.is_felt_by_both(
            depths_km, problem.curves, space.cover
        )
    return columns


def _models(space: DepthSpace, ensemble: Ensemble, only_best: bool) -> Columns:
    best = int(np.nanargmin(ensemble.misfits))
    chosen = np.array([best]) if only_best else np.arange(len(ensemble.points))
    points = ensemble.points[chosen]
    models = np.array([space.model(point) for point in points])
    ratios = np.array([space.vsh_ratios(one) for one in points]) if space.is_anisotropic else None
    stages = np.where(ensemble.posterior[chosen], "posterior", "search")
    stages[chosen == best] = "best"
    return rows.layers(models, ratios) | {
        "stage": stages,
        "chi_square": ensemble.misfits[chosen],
        "moho_km": space.moho_km(points),
    }


def _random(site: Site, settings: DepthSettings, number: int) -> np.random.Generator:
    """Seeded by the site and the run, so that no result depends on the order of the work."""
    return np.random.default_rng([settings.seed, int(digest(site.site), 16), number])


def _thinned(points: np.ndarray, most: int) -> np.ndarray:
    """An even selection of at most `most`."""
    return points[:: math.ceil(len(points) / most)]
