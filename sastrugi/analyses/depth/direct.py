"""The unit of work of the direct method: one 3-D model, and its rows."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from sastrugi.analyses.depth import rows
from sastrugi.analyses.depth.direct_times import Survey, read_survey
from sastrugi.analyses.depth.gather import grid_cells, layers_for, with_given_cover
from sastrugi.analyses.depth.rows import Columns, Tables
from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.sites import Site
from sastrugi.analyses.depth.tables import DIRECT_CHECKERBOARD, DIRECT_MODEL, DIRECT_RESIDUALS
from sastrugi.catalog.store import parquet
from sastrugi.compute.earth.geodesy import positions
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.inversion.depth.problem import DepthProblem
from sastrugi.inversion.direct import prior as scales
from sastrugi.inversion.direct.appraisal import Appraisal
from sastrugi.inversion.direct.inversion import Fit, Inversion, State
from sastrugi.inversion.maps.resolution import resolvable_square_km

# A map with less than this share of the paths of the fullest samples other ground than the rest.
_REFERENCE_SHARE = 0.25
# What the data resolve is spread over about this many depths, which sizes the checkerboard.
_RESOLVED_DEPTHS = 3


def make_model(study: Study, sites: list[Site]) -> Results:
    """The rows of these cells, and those of the whole model."""
    settings, survey = study.settings[DepthSettings], read_survey(study)
    grid, all_cells = grid_cells(study)
    inversion = Inversion(
        survey.times,
        grid,
        covers=[rows.cover_of(site) for site in with_given_cover(study, all_cells)],
        reference=_reference(survey, sites, settings),
        is_bent=survey.is_bent,
        seed=settings.seed,
    )
    fit = inversion.run()
    appraisal = Appraisal(inversion, fit)
    shown = fit.state if settings.radial_anisotropy else inversion.without_vsh(fit)
    maps = study.read("maps", ["cell", "resolved"])
    is_crossed = np.isin(grid.cells, maps.filter(maps["resolved"])["cell"])
    places = grid.positions_of(np.array([site.cell for site in sites]))
    by_site = rows.joined(
        (site, _cell_tables(site, place, bool(is_crossed[place]), appraisal, shown, settings))
        for site, place in zip(sites, places.tolist(), strict=True)
    )
    residuals = _residuals(survey, inversion, fit, shown)
    square_km = resolvable_square_km(grid, is_crossed, appraisal.parameters / _RESOLVED_DEPTHS)
    square_km = round(square_km / grid.sphere.cell_km) * grid.sphere.cell_km
    summary = _summary(appraisal, residuals) | {"checker_km": [square_km]}
    return {
        **by_site,
        DIRECT_MODEL.name: parquet.from_columns(DIRECT_MODEL, [summary]),
        DIRECT_RESIDUALS.name: residuals,
        DIRECT_CHECKERBOARD.name: _checkerboard(appraisal, square_km),
    }


def _reference(survey: Survey, sites: list[Site], settings: DepthSettings) -> DepthProblem:
    """The 1-D problem of the mean curves. Love waves would pull it off if the rock is anisotropic,
    so they are left out where the Rayleigh waves are enough."""
    counts = [one.is_used.sum() for one in survey.times.maps]
    both = zip(survey.means, counts, strict=True)
    full = [point for point, count in both if count >= _REFERENCE_SHARE * max(counts)]
    rayleigh = [point for point in full if point.wave == "rayleigh"]
    ice_km, water_km = np.median([rows.cover_of(site) for site in sites], axis=0).tolist()
    for points in (rayleigh, full, survey.means):
        site = Site("reference", None, None, None, points, ice_km, water_km)
        if not site.has_too_few_periods:
            break
    site = site._replace(layers=layers_for([site], settings))
    return rows.problem_of(site, settings.model_copy(update={"radial_anisotropy": False}))


def _cell_tables(
    site: Site,
    place: int,
    is_crossed: bool,
    appraisal: Appraisal,
    shown: State,
    settings: DepthSettings,
) -> Tables:
    """`place` is the cell's position in the grid, and `is_crossed` whether any map resolves it.

    `shown` is the fit as it is reported, which has a Vsh only if that is asked for.
    """
    inversion, column = appraisal.inversion, appraisal.column
    cover, curves = inversion.covers[place], rows.curves_of(site, settings)
    maps = [inversion.times.numbers[point[:3]] for point in site.curves]
    predicted = shown.curves.velocities_km_s[place, maps]
    misfit = curves.rms(appraisal.fit.state.curves.velocities_km_s[place, maps])
    fits, has_vsh = (
        rows.fits(curves, predicted),
        column.is_anisotropic and settings.radial_anisotropy,
    )
    row: Columns = {"method": ["direct"], "misfit": misfit}
    if misfit > settings.max_misfit:
        reason = f"the 3-D model is {misfit:.1f} sigma off the cell's maps, over depth.max_misfit"
        return {"depth_sites": row | {"status": "no fit", "reason": reason}, "depth_fits": fits}
    depths_km = rows.depths_km(inversion.reference.space.bottom_km, cover)
    profile = appraisal.profile(place, depths_km, has_vsh)
    is_felt = rows.is_felt(depths_km, curves.measured, cover)
    resolved = profile.is_narrowed & is_felt & is_crossed
    if is_crossed and profile.moho_km - cover.water_km <= curves.measured.felt_km[1]:
        row |= {"moho_km": profile.moho_km, "moho_sigma_km": profile.moho_sigma_km}
    if rows.has_vs30(curves.measured):
        row |= rows.vs30(column.knots(appraisal.draws(place)))
    best = appraisal.unknowns[place][None]
    models, ratios = column.models(best, cover)
    misses = (predicted - curves.velocities_km_s) * curves.weights
    model = rows.layers(models, ratios if has_vsh else None) | {
        "stage": "best",
        "chi_square": misses @ misses,
        "moho_km": column.mohos_km(best) + cover.thickness_km,
    }
    return {
        "depth_sites": row | {"status": "ok"},
        "depth_fits": fits,
        "profiles": profile.columns | {"resolved": resolved},
        "depth_models": model,
    }


def _residuals(survey: Survey, inversion: Inversion, fit: Fit, shown: State) -> pa.Table:
    times, errors = survey.times, fit.system.errors
    predicted_s = times.seconds * np.exp(-inversion.residuals(shown))
    terms_s = times.seconds * errors.station_terms(inversion.residuals(fit.state))
    columns = {
        "time_s": times.seconds + survey.suspect_terms_s,
        "start_s": times.seconds * np.exp(-fit.start_residuals),
        "predicted_s": predicted_s,
        "station_terms_s": survey.suspect_terms_s + terms_s,
        "residual_s": times.seconds - predicted_s - terms_s,
        "sigma_s": times.seconds * errors.sigmas,
        "rejected": ~times.is_used,
    }
    parts = [
        named | {name: values[of_map] for name, values in columns.items()}
        for named, of_map in zip(survey.names, times.slices, strict=True)
    ]
    return parquet.from_columns(DIRECT_RESIDUALS, parts)


def _summary(appraisal: Appraisal, residuals: pa.Table) -> Columns:
    fit, column = appraisal.fit, appraisal.column
    used = residuals.filter(~residuals["rejected"].to_numpy())
    sizes = np.exp(fit.system.prior.logs)
    return {
        "paths": len(used),
        "ray_shape": "bent" if appraisal.inversion.is_bent else "straight",
        "rounds": fit.rounds,
        "start_rms_s": _rms(used["time_s"].to_numpy() - used["start_s"].to_numpy()),
        "rms_s": _rms(used["residual_s"].to_numpy()),
        "parameters": appraisal.parameters,
        "correlation_km": sizes[scales.LENGTH],
        "depth_factor": np.exp(sizes[scales.HEIGHT]),
        "top_sigma": sizes[scales.TOP],
        "middle_sigma": sizes[scales.MIDDLE],
        "bottom_sigma": sizes[scales.BOTTOM],
        "moho_sigma": sizes[scales.MOHO] if column.has_moho else np.nan,
        "vsh_sigma": sizes[scales.VSH] if column.is_anisotropic else np.nan,
    }


def _checkerboard(appraisal: Appraisal, square_km: float) -> pa.Table:
    grid, test = appraisal.inversion.grid, appraisal.checkerboard(square_km)
    place = {"cell": grid.cells, **positions(grid.centres)._asdict()}
    parts = [
        place | {"depth_km": depth_km, "input": pattern, "recovered": recovered}
        for depth_km, pattern, recovered in zip(*test, strict=True)
    ]
    return parquet.from_columns(DIRECT_CHECKERBOARD, parts)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
