"""The unit of work of the direct method: one 3-D model, and its rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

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
from sastrugi.inversion.depth.problem import Curves, DepthProblem
from sastrugi.inversion.direct import prior as scales
from sastrugi.inversion.direct.appraisal import Appraisal
from sastrugi.inversion.direct.inversion import Fit, Inversion, State
from sastrugi.inversion.maps.resolution import resolvable_square_km
from sastrugi.steps.invert.drafts import SOLVER_FAILURES, failure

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
    try:
        return _results(study, survey, Appraisal(inversion, inversion.run()), sites)
    except SOLVER_FAILURES as error:
        return rows.joined((site, _without_profile(failure(error)["reason"])) for site in sites)


def _results(study: Study, survey: Survey, appraisal: Appraisal, sites: list[Site]) -> Results:
    settings, inversion, fit = study.settings[DepthSettings], appraisal.inversion, appraisal.fit
    shown = fit.state if settings.radial_anisotropy else inversion.without_vsh(fit)
    grid, maps = inversion.grid, study.read("maps", ["cell", "resolved"])
    is_crossed = np.isin(grid.cells, maps.filter(maps["resolved"])["cell"])
    by_site = rows.joined(_Cells(appraisal, shown, is_crossed, settings).tables(sites))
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
    full = list(compress(survey.means, survey.times.is_full))
    rayleigh = [point for point in full if point.wave == "rayleigh"]
    ice_km, water_km = np.median([rows.cover_of(site) for site in sites], axis=0).tolist()
    for points in (rayleigh, full, survey.means):
        site = Site("reference", None, None, None, points, ice_km, water_km)
        if not site.has_too_few_periods:
            break
    site = site._replace(layers=layers_for([site], settings))
    return rows.problem_of(site, settings.model_copy(update={"radial_anisotropy": False}))


@dataclass(frozen=True)
class _Cells:
    """`shown` is the fit as it is reported, which has a Vsh only if that is asked for.
    `is_crossed` (cells,) says whether any map resolves each cell of the grid."""

    appraisal: Appraisal
    shown: State
    is_crossed: np.ndarray
    settings: DepthSettings

    def tables(self, sites: list[Site]) -> Iterator[tuple[Site, Tables]]:
        """The model stands or falls as a whole. A cell whose maps it misses is not resolved."""
        misfits = [self._misfit(site) for site in sites]
        usual = float(np.median(misfits))
        for site, misfit in zip(sites, misfits, strict=True):
            curves = rows.curves_of(site, self.settings)
            fits = rows.fits(curves, self._predicted(site, self.shown))
            if usual > self.settings.max_misfit:
                reason = f"the 3-D model is {usual:.1f} sigma off the maps, over depth.max_misfit"
                tables = _without_profile(reason)
            else:
                tables = self._with_profile(site, curves, misfit <= self.settings.max_misfit)
            tables["depth_sites"]["misfit"] = misfit
            yield site, tables | {"depth_fits": fits}

    def _misfit(self, site: Site) -> float:
        """In sigmas. A map of few paths may be far off, and is asked only if there is no other."""
        curves = rows.curves_of(site, self.settings)
        predicted = self._predicted(site, self.appraisal.fit.state)
        is_asked = self.appraisal.inversion.times.is_full[self._maps(site)]
        return (
            curves.take(is_asked).rms(predicted[is_asked])
            if is_asked.any()
            else curves.rms(predicted)
        )

    def _maps(self, site: Site) -> list[int]:
        return [self.appraisal.inversion.times.numbers[point[:3]] for point in site.curves]

    def _place(self, site: Site) -> int:
        return int(self.appraisal.inversion.grid.positions_of(np.array([site.cell]))[0])

    def _predicted(self, site: Site, state: State) -> np.ndarray:
        return np.asarray(state.curves.velocities_km_s[self._place(site), self._maps(site)])

    def _with_profile(self, site: Site, curves: Curves, fits_maps: bool) -> Tables:
        appraisal, column, place = self.appraisal, self.appraisal.column, self._place(site)
        cover, waves = appraisal.inversion.covers[place], curves.measured
        has_vsh = column.is_anisotropic and self.settings.radial_anisotropy
        depths_km = rows.depths_km(appraisal.inversion.reference.space.bottom_km, cover)
        profile = appraisal.profile(place, depths_km, has_vsh)
        is_trusted = fits_maps and self.is_crossed[place]
        resolved = profile.is_narrowed & rows.is_felt(depths_km, waves, cover) & is_trusted
        row: Columns = {"method": ["direct"], "status": "ok"}
        if not fits_maps:
            row["reason"] = "it is not resolved, since its maps are over depth.max_misfit away"
        if is_trusted and rows.is_felt(np.array(profile.moho["moho_km"]), waves, cover):
            row |= profile.moho
        if rows.has_vs30(waves):
            row |= rows.vs30(column.knots(appraisal.draws(place)))
        best = appraisal.unknowns[[place]]
        models, ratios = column.models(best, cover)
        misses = (self._predicted(site, self.shown) - curves.velocities_km_s) * curves.weights
        model = rows.layers(models, ratios if has_vsh else None) | {
            "stage": "best",
            "chi_square": misses @ misses,
            "moho_km": column.mohos_km(best) + cover.thickness_km,
        }
        columns = profile.columns | {"resolved": resolved}
        if has_vsh:
            columns["vsh_resolved"] = resolved & rows.is_felt_by_both(depths_km, curves, cover)
        return {"depth_sites": row, "profiles": columns, "depth_models": model}


def _without_profile(reason: str) -> Tables:
    return {"depth_sites": {"method": ["direct"], "status": "no fit", "reason": reason}}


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
