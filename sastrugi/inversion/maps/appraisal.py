"""From a finished fit to a map with its errors, its resolution and its misfit to unseen paths."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sastrugi.constants import CLEAR_EVIDENCE
from sastrugi.inversion.maps import (
    bent_rays,
    fabric,
    fast_axes,
    fitted_fabric,
    posterior,
    resolution,
)
from sastrugi.inversion.maps.anisotropy import ray_turns
from sastrugi.inversion.maps.exact import Exact
from sastrugi.inversion.maps.paths import Earth, Paths, Rays
from sastrugi.inversion.maps.priors import Matern
from sastrugi.inversion.maps.problem import Fit, Linearised, Problem
from sastrugi.inversion.maps.scales import STATION
from sastrugi.inversion.maps.waves import trace_waves

Columns = dict[str, np.ndarray]
# Multiples of the weights on the L-curve: wide enough to pass both of its ends.
_FACTORS = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
# A suspect station's term is this many of its standard errors, and of the typical term. Student's
# distribution with four degrees of freedom goes so far for one station in 130.
_SUSPECT_SIGMAS = 5
# It is also this share of the period. Less than that is within the errors of theory and picks.
_SUSPECT_SHARE_OF_PERIOD = 0.05
# A station is suspect too if most of its paths are outliers, and at least this many.
_FEWEST_SUSPECT_OUTLIERS = 4
# Up to this mean leverage, a sample of each path's changes the rms of their left-out residuals by
# well under 1 %.
_MOST_SAMPLED_LEVERAGE = 0.05
# Keeps a perfect fit from dividing by zero.
_TINY = 1e-30


class Prediction(NamedTuple):
    """(paths,): travel times with the station terms, and the relative standard deviation with
    which a measurement of each should differ from it."""

    times_s: np.ndarray
    sigmas: np.ndarray


@dataclass(frozen=True)
class MapTables:
    """The columns are named as in the tables of `invert`. One that a method lacks is empty."""

    # By cell, by path, by station and by multiple of the weights.
    cells: Columns
    paths: Columns
    stations: Columns
    l_curve: Columns
    # The figures of the whole map.
    summary: dict[str, Any]
    tests: dict[str, resolution.PatternTest]
    # (samples, cells) velocities in km/s.
    samples: np.ndarray
    # None if the rays are great circles.
    bent: bent_rays.BentRays | None
    azimuth_bins: Columns


@dataclass(frozen=True)
class Map(MapTables):
    """A map that is fitted along rays."""

    fit: Fit
    _linear: Linearised

    def predict(self, paths: Paths) -> Prediction:
        """For other paths of the same source, between the map's stations and within its grid."""
        problem, fit = self._linear.problem, self.fit
        rays = Rays.straight(paths, problem.rays.grid, problem.rays.prior_km_s)
        slowness, traced = rays.slowness_s_km(fit.earth), None
        if self.bent is not None:
            traced = trace_waves(rays.grid, slowness, paths)
            rays = replace(rays, shares=traced.matrix)
        if problem.fabric is not None:
            turns = ray_turns(rays.grid, paths, traced.lines if traced else None, slowness)
            rays = replace(rays, hastening=problem.fabric.hastening(turns))
        of_data = replace(
            problem, rays=rays, scales=replace(problem.scales, paths=paths)
        ).variances(fit)
        of_map = self._linear.solver.leverages(rays.derivatives(fit.earth))
        return Prediction(rays.times_s(fit.earth), np.sqrt(of_data + of_map))


def appraise(
    problem: Problem,
    fit: Fit,
    bent: bent_rays.BentRays | None,
    search: Linearised | None,
    curve: Columns,
    checker_km: float | None,
    samples: int,
    random: np.random.Generator,
) -> Map:
    """`curve` is the fit's `l_curve`. Without `checker_km`, the squares follow the resolution.

    With anisotropy, `search` is the same problem on the search grid, solved exactly.
    """
    rays, grid, cells = problem.rays, problem.rays.grid, len(problem.rays.grid)
    linear = Linearised(problem, fit, exact=cells <= posterior.MAX_EXACT_CELLS)
    earth = linear.improved_earth()
    fit = replace(fit, earth=earth)
    coverage = resolution.coverage(rays, fit.weights > 0)
    if checker_km is None:
        parameters = curve["parameters"][_FACTORS.index(1)]
        checker_km = resolution.resolvable_square_km(grid, coverage.hits, parameters)
    checker_km = max(1, round(checker_km / grid.sphere.cell_km)) * grid.sphere.cell_km
    tests = resolution.pattern_tests(linear.solver, grid, checker_km)
    draws = np.empty((0, cells))
    if samples:
        draws = posterior.draw(linear.solver, samples, random).models[:cells].T
    unfitted, leaks = None, np.zeros(cells)
    if problem.fabric is None:
        unfitted = fabric.unfitted_fabric(linear, coverage.hits > 0)
    else:
        leaks = fitted_fabric.leak(linear, earth, problem.fabric)
    # An exact solver gives these before its spread, and a stochastic one after it.
    of_paths = None
    if isinstance(linear.solver, Exact):
        of_paths = linear.rough_prediction_variances(_MOST_SAMPLED_LEVERAGE)
    spread = posterior.spread(linear.solver, random)

    velocities, sigmas = 1 / rays.slowness_s_km(earth), np.sqrt(spread.variance)
    if unfitted is not None:
        sigmas[:cells] = np.sqrt(sigmas[:cells] ** 2 + unfitted.leak_variances)
    diagonal = spread.resolution[:cells].clip(0, 1)
    prior_sigma = posterior.typical_sigma(problem.cell_root(fit.logs))
    by_cell = {
        "velocity_km_s": velocities,
        "sigma_km_s": velocities * sigmas[:cells],
        "prior_km_s": rays.prior_km_s * math.exp(-earth.level),
        "hits": coverage.hits,
        "ray_density": coverage.ray_density,
        "azimuthal_coverage": coverage.azimuthal_coverage,
        "resolution": diagonal,
        "resolution_km": resolution.resolution_km(grid, diagonal),
        "resolved": resolution.resolved(rays, coverage, sigmas[:cells], prior_sigma),
    }
    by_path = {
        "predicted_km_s": rays.paths.distance_km / rays.map_times_s(earth),
        "station_terms_s": rays.paths.station_terms_s(earth.delays_s),
        "deviations": fit.deviations,
        "rejected": fit.weights == 0,
    }
    summary: dict[str, Any] = _weights(linear, float(by_cell["prior_km_s"].mean())) | _misfits(
        linear, earth, linear.left_out(of_paths).residuals
    )
    summary |= {
        "paths": int((fit.weights > 0).sum()),
        "parameters": diagonal.sum(),
        "posterior": linear.solver.name,
        "checker_km": checker_km,
        "ray_shape": "straight" if bent is None else "bent",
    }
    if unfitted is not None:
        summary["unfitted_anisotropy_percent"] = 100 * unfitted.amplitude
    bins: Columns = {}
    if problem.fabric is not None and search is not None:
        summary["anisotropy_evidence"] = evidence = fitted_fabric.evidence(search)
        fabrics = fitted_fabric.with_errors(linear, earth, problem.fabric, leaks)
        is_trusted = by_cell["resolved"] & (evidence >= CLEAR_EVIDENCE)
        by_cell |= fast_axes.columns(grid, fabrics, is_trusted)
        turns = ray_turns(grid, rays.paths, bent.lines if bent else None, 1 / velocities)
        bins = fitted_fabric.azimuth_bins(linear, earth, problem.fabric, turns, by_cell["resolved"])
    typical_s, is_used = math.exp(fit.logs[STATION]), fit.weights > 0
    by_station = suspects(rays.paths, earth.delays_s, sigmas[earth.of_delays], typical_s, is_used)
    drawn_km_s = velocities * np.exp(-draws)
    return Map(
        by_cell, by_path, by_station, curve, summary, tests, drawn_km_s, bent, bins, fit, linear
    )


def l_curve(problem: Problem, fit: Fit) -> Columns:
    """The columns of the table `l_curves`. The grid must be small enough to factorise often."""
    rows, cells, is_used = [], len(problem.rays.grid), fit.weights > 0
    cell_root = problem.cell_root(fit.logs)
    likeliest = Linearised(problem, fit, exact=True, is_shared=True)
    for factor in _FACTORS:
        linear = likeliest if factor == 1 else likeliest.under(factor)
        solver, earth = linear.solver, linear.solution
        assert isinstance(solver, Exact)
        misses = linear.row_weights * linear.residuals
        objective = misses @ misses + np.square(linear.root @ earth.vector).sum()
        volume = 2 * cells * math.log(factor) - solver.log_determinant
        left_out = linear.left_out(linear.rough_prediction_variances(_MOST_SAMPLED_LEVERAGE))
        squares = np.square(linear.row_weights * left_out.residuals)[is_used]
        holdout = math.sqrt(squares.mean() + _TINY)
        rows.append(
            {
                "factor": factor,
                "misfit": math.sqrt(np.mean(misses[is_used] ** 2)),
                "roughness": np.linalg.norm(cell_root @ (earth.anomalies - earth.level)),
                "log_evidence": (volume - objective) / 2,
                "parameters": solver.resolution()[:cells].sum(),
                "holdout_misfit": holdout,
                "holdout_sigma": squares.std() / math.sqrt(len(squares)) / (2 * holdout),
            }
        )
    curve = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    curve["log_evidence"] -= curve["log_evidence"].max()
    return curve


def _weights(linear: Linearised, mean_km_s: float) -> dict[str, float]:
    """Damping and smoothing are given against the stated sigmas, as the settings are."""
    scales = linear.problem.scales
    prior = scales.prior(linear.fit.logs)
    sigma_scale = math.sqrt(np.median(linear.variances / scales.stated_sigmas**2))
    damping, smoothing = prior.times(sigma_scale).weights()
    figures = {"damping": damping, "smoothing": smoothing, "sigma_scale": sigma_scale}
    if isinstance(prior, Matern):
        figures["prior_sigma_km_s"] = prior.sigma * mean_km_s
        figures["correlation_km"] = prior.correlation_km
    return figures | {"station_sigma_s": math.exp(linear.fit.logs[STATION])}


def _misfits(linear: Linearised, earth: Earth, left_out: np.ndarray) -> dict[str, float]:
    rays, is_used = linear.problem.rays, linear.fit.weights > 0
    of_prior = _residuals_of_prior(rays)
    if linear.problem.fits_level:
        of_prior -= np.average(of_prior, weights=linear.row_weights**2)
    before = np.square(linear.row_weights * of_prior).sum()
    after = np.square(linear.row_weights * rays.residuals(earth)).sum()
    return {
        "variance_reduction": 1 - (after + _TINY) / (before + _TINY),
        "prior_misfit": math.sqrt(np.mean(of_prior[is_used] ** 2)),
        "holdout_misfit": math.sqrt(np.mean(left_out[is_used] ** 2)),
    }


def _residuals_of_prior(rays: Rays) -> np.ndarray:
    """(paths,): along great circles, which need no tracing if the prior is one velocity."""
    paths, slowness_s_km = rays.paths, 1 / rays.prior_km_s
    if np.ptp(slowness_s_km) == 0:
        return np.asarray(-np.log(paths.velocity_km_s * slowness_s_km[0]))
    shares = Rays.straight(paths, rays.grid, rays.prior_km_s).shares
    return np.asarray(-np.log(paths.velocity_km_s * (shares @ slowness_s_km)))


def suspects(
    paths: Paths, delays_s: np.ndarray, sigmas_s: np.ndarray, typical_s: float, is_used: np.ndarray
) -> Columns:
    """The columns of `station_terms`, from the (stations,) terms and the (paths,) flags."""

    def count(is_counted: np.ndarray) -> np.ndarray:
        return np.bincount(paths.stations[is_counted].ravel(), minlength=paths.station_count)

    used, rejected = count(is_used), count(~is_used)
    limits_s = _SUSPECT_SIGMAS * np.maximum(sigmas_s, typical_s)
    is_far_off = np.abs(delays_s) > np.maximum(limits_s, _SUSPECT_SHARE_OF_PERIOD * paths.period_s)
    is_erratic = (rejected > used) & (rejected >= _FEWEST_SUSPECT_OUTLIERS)
    return {
        "delay_s": delays_s,
        "sigma_s": sigmas_s,
        "paths": used,
        "rejected": rejected,
        "suspect": is_far_off | is_erratic,
    }
