"""One map from the velocities of paths, by travel-time tomography along straight or bent rays.

A map is made in two passes, so that neighbouring periods can share their scales in between:
`Inversion.draft`, then `periods.pooled_scales`, then `Inversion.finish`. `problem.py` says what is
minimised, and `learning.py` how.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.grid.parametrisation import Grids
from sastrugi.inversion.maps import bent_rays, learning
from sastrugi.inversion.maps.anisotropy import FabricGrid, ray_turns
from sastrugi.inversion.maps.appraisal import Columns, Map, appraise, l_curve
from sastrugi.inversion.maps.bundles import Bundles
from sastrugi.inversion.maps.paths import Paths, Rays
from sastrugi.inversion.maps.problem import Fit, Linearised, Problem, path_variances
from sastrugi.inversion.maps.scales import Scales, Wanted, shared_scales
from sastrugi.inversion.maps.waves import trace_waves

# The scales settle in about ten rounds. This bounds the time where outliers keep changing sides.
_MOST_ROUNDS = 15
# After a change of grid, rays or shared scales they start nearly right, and need only a few.
_FURTHER_ROUNDS = 4
# A round on a grid finer than the search grid takes seconds, so there are only two ...
_FINE_ROUNDS = 2
# ... and none above this many cells, where it would take half a minute.
_MOST_CELLS_TO_LEARN_ON = 9000
# By Fermat's principle a ray that is slightly wrong errs in time only to second order, so rays and
# map agree after a few turns.
_BENDING_TURNS = 2
# Rays are bent if that changes their times by this share of their errors, in rms. The change has
# one sign, and so does not average out as the errors do.
_FAIR_PART = 0.2
# That is judged on the paths of this many stations, which costs as many travel-time fields.
_TRIAL_STATIONS = 12
# Of a ray that is stored, this many points are kept, which is enough to draw it.
DRAWN_POINTS = 17
# This weight already holds a map to its prior. A greater one would drown the data in rounding.
_GREATEST_WEIGHT = 1e6


@dataclass(frozen=True)
class Options:
    """How to make one map. Each field is the setting of that name in ``[invert]``."""

    method: str
    rays: str
    anisotropy: bool
    damping: float | Literal["auto"]
    smoothing: float | Literal["auto"]
    prior_sigma_km_s: float | Literal["auto"]
    correlation_km: float | Literal["auto"]
    max_residual: float
    checker_km: float | Literal["auto"]
    samples: int
    seed: int


class Background(NamedTuple):
    """The prior's velocities, (cells,), on each of the `Grids`. If its `source` is "mean", they are
    only a first guess of one velocity, which is fitted with the map."""

    map_km_s: np.ndarray
    search_km_s: np.ndarray
    source: str


class PhaseMap(NamedTuple):
    """The map whose rays a group map follows, with its (cells,) slowness."""

    slowness_s_km: np.ndarray
    is_bent: bool


class Draft(NamedTuple):
    """A fit on the map's grid, from the map's paths alone."""

    fit: Fit
    is_bent: bool


@dataclass(frozen=True)
class Inversion:
    """All that one map is made from.

    With anisotropy, `timing_s_km` is a first map, (cells,), which says where each ray spends its
    time. `draft` and `finish` fill it in.
    """

    paths: Paths
    grids: Grids
    background: Background
    options: Options
    phase_map: PhaseMap | None = None
    timing_s_km: np.ndarray | None = None

    def run(self) -> Map:
        """The map, without regard to other periods."""
        draft = self.draft()
        return self.finish(draft, draft.fit.logs[shared_scales(self.options.anisotropy)])

    def draft(self) -> Draft:
        """Learn the scales on the search grid, decide on the rays, and refine on the map's grid."""
        if not self.options.anisotropy:
            return self._refined(self._searched(_MOST_ROUNDS))
        fit = self._searched(_FURTHER_ROUNDS)
        timed = self._timed_by(_regridded(fit, self.grids.search, self.grids.map))
        return timed._refined(timed._searched(_MOST_ROUNDS, isotropic=fit))

    def _timed_by(self, fit: Fit) -> Inversion:
        return replace(self, timing_s_km=self.slowness_s_km(fit))

    def _searched(self, rounds: int, isotropic: Fit | None = None) -> Fit:
        """A fit on the search grid, from the prior or from an `isotropic` fit."""
        rays = Rays.straight(self.paths, self.grids.search, self.background.search_km_s)
        search = self._problem(replace(rays, hastening=self._straight_hastening))
        start = search.start() if isotropic is None else search.with_fabric(isotropic)
        return learning.learn(search, start, rounds)

    def _refined(self, fit: Fit) -> Draft:
        if not self._has_one_grid:
            fit = learning.solve(self._straight, _regridded(fit, self.grids.search, self.grids.map))
        fit, is_bent = self._choose_rays(fit)
        if self._has_one_grid:
            rounds = _FURTHER_ROUNDS if is_bent else 0
        else:
            rounds = _FINE_ROUNDS if len(self.grids.map) <= _MOST_CELLS_TO_LEARN_ON else 0
        for _ in range(rounds):
            fit, is_settled = learning.learn_once(
                self._bent(fit) if is_bent else self._straight, fit
            )
            if is_settled:
                break
        return Draft(fit, is_bent)

    def finish(self, draft: Draft, shared_logs: np.ndarray) -> Map:
        """The map under these values of the `shared_scales`, with its errors."""
        if self.options.anisotropy and self.timing_s_km is None:
            return self._timed_by(draft.fit).finish(draft, shared_logs)
        logs, shared = draft.fit.logs.copy(), self._scales.shared
        logs[shared] = np.where(self._scales.learned[shared], shared_logs, logs[shared])
        fit = replace(draft.fit, logs=logs)
        if draft.is_bent and self.phase_map is None:
            fit = self._refit(self._bent(fit), fit)
            is_bent = self.options.rays == "bent" or self._bending_matters(fit)
            bent = self._bent_rays(fit, DRAWN_POINTS) if is_bent else None
            problem = self._along(bent)
            fit = learning.solve(problem, fit)
        else:
            bent = self._phase_rays if draft.is_bent else None
            problem = self._along(bent)
            fit = self._refit(problem, fit)
        curve, solved = self._appraised_on_search_grid(problem, fit)
        options = self.options
        checker_km = None if options.checker_km == "auto" else options.checker_km
        random = np.random.default_rng(options.seed)
        return appraise(problem, fit, bent, solved, curve, checker_km, options.samples, random)

    def _appraised_on_search_grid(
        self, problem: Problem, fit: Fit
    ) -> tuple[Columns, Linearised | None]:
        """The L-curve and, with anisotropy, the problem solved there."""
        search = self._problem(self._on_search_grid(problem.rays))
        fit = _regridded(fit, self.grids.map, self.grids.search)
        return l_curve(search, fit), Linearised(search, fit, exact=True) if self._fabric else None

    def slowness_s_km(self, fit: Fit) -> np.ndarray:
        """(cells,): that of a fit on the map's grid."""
        return np.asarray(np.exp(fit.earth.anomalies) / self.background.map_km_s)

    @property
    def _has_one_grid(self) -> bool:
        return len(self.grids.search) == len(self.grids.map)

    @cached_property
    def _scales(self) -> Scales:
        grid = self.grids.map
        wanted = _wanted(self.options, float(self.background.map_km_s.mean()))
        node_km = self._fabric.nodes.sphere.cell_km if self._fabric else 0
        return Scales(
            self.paths, wanted, grid.sphere.cell_km, math.sqrt(grid.areas_km2.sum()), node_km
        )

    @cached_property
    def _fabric(self) -> FabricGrid | None:
        return None if self.timing_s_km is None else FabricGrid.of(self.paths, self.grids.map)

    def _hastening(self, bent: bent_rays.BentRays | None) -> sparse.csr_array | None:
        if self._fabric is None or self.timing_s_km is None:
            return None
        turns = ray_turns(
            self.grids.map, self.paths, bent.lines if bent else None, self.timing_s_km
        )
        return self._fabric.hastening(turns)

    @cached_property
    def _straight_hastening(self) -> sparse.csr_array | None:
        return self._hastening(None)

    @cached_property
    def _bundles(self) -> Bundles:
        return Bundles.of(self.paths)

    @cached_property
    def _straight(self) -> Problem:
        rays = Rays.straight(self.paths, self.grids.map, self.background.map_km_s)
        return self._problem(replace(rays, hastening=self._straight_hastening))

    def _refit(self, problem: Problem, fit: Fit) -> Fit:
        """Under the fit's shared scales. On a small grid, the paths are also judged again."""
        if self._has_one_grid:
            return learning.learn(problem, fit, _FURTHER_ROUNDS, held=self._scales.shared)
        return _solved_anew(problem, fit)

    def _problem(self, rays: Rays) -> Problem:
        fits_level = self.background.source == "mean"
        return Problem(
            rays, self._scales, fits_level, self.options.max_residual, self._bundles, self._fabric
        )

    def _along(self, bent: bent_rays.BentRays | None) -> Problem:
        if bent is None:
            return self._straight
        return self._problem(
            Rays(
                self.paths,
                self.grids.map,
                bent.matrix,
                self.background.map_km_s,
                self._hastening(bent),
            )
        )

    def _bent(self, fit: Fit) -> Problem:
        """Along rays of which only the cells are wanted, and no line but its two ends."""
        return self._along(self._phase_rays if self.phase_map else self._bent_rays(fit, 2))

    def _bent_rays(self, fit: Fit, most_points: int) -> bent_rays.BentRays:
        return self._traced(self.slowness_s_km(fit), most_points)

    @cached_property
    def _phase_rays(self) -> bent_rays.BentRays:
        assert self.phase_map is not None
        return self._traced(self.phase_map.slowness_s_km, DRAWN_POINTS)

    def _traced(self, slowness_s_km: np.ndarray, most_points: int) -> bent_rays.BentRays:
        """A fabric needs all of each ray's points, for its direction in each cell."""
        wanted = None if self._fabric else most_points
        return trace_waves(self.grids.map, slowness_s_km, self.paths, wanted)

    def _choose_rays(self, straight: Fit) -> Draft:
        """From a fit along great circles, the fit along the rays that the map is to have."""
        if self.options.rays == "straight":
            return Draft(straight, is_bent=False)
        if self.options.rays == "bent" or (self.phase_map and self.phase_map.is_bent):
            return Draft(self._bend(straight), is_bent=True)
        if self.phase_map or not self._bending_matters(straight):
            return Draft(straight, is_bent=False)
        # Behind a deep basin the first arrival is weak, and what was measured may have gone
        # straight through. Rays that go round the basin then fit worse.
        straight_misfit = _misfit(self._straight, straight)
        bent = self._bend(straight)
        is_better = _misfit(self._bent(bent), bent) <= straight_misfit
        return Draft(bent if is_better else straight, is_better)

    def _bend(self, fit: Fit) -> Fit:
        """Trace rays through the map and fit the map to them, in turn."""
        # The great circles take as much memory as the rays, and are quick to trace again.
        vars(self).pop("_straight", None)
        for _ in range(_BENDING_TURNS):
            fit = _solved_anew(self._bent(fit), fit)
        return fit

    def _bending_matters(self, fit: Fit) -> bool:
        stations = np.unique(self.paths.stations[:, 0])
        some = stations[:: math.ceil(len(stations) / _TRIAL_STATIONS)]
        tried = np.flatnonzero(np.isin(self.paths.stations[:, 0], some))
        slowness = self.slowness_s_km(fit)
        straight = Rays.straight(self.paths.take(tried), self.grids.map, self.background.map_km_s)
        if self._straight_hastening is not None:
            straight = replace(straight, hastening=self._straight_hastening[tried])
        bent = trace_waves(self.grids.map, slowness, straight.paths)
        changes = np.log((bent.matrix @ slowness) / (straight.shares @ slowness))
        times_s = self.paths.times_s.copy()
        times_s[tried] = straight.map_times_s(fit.earth)
        variances = path_variances(self._scales, fit, times_s)[tried]
        return bool(np.mean(changes**2 / variances) > _FAIR_PART**2)

    def _on_search_grid(self, rays: Rays) -> Rays:
        """The same rays, with each cell of the map counted to the nearest of the search grid."""
        if self._has_one_grid:
            return rays
        grid, search = self.grids
        shares = search.gathered(rays.shares, _nearest(search, grid))
        return Rays(self.paths, search, shares, self.background.search_km_s, rays.hastening)


def _solved_anew(problem: Problem, fit: Fit) -> Fit:
    """On rays or under scales that may explain some of the fit's outliers."""
    return learning.solve(problem, learning.readmit(problem, fit))


def _misfit(problem: Problem, fit: Fit) -> float:
    """The mean square of all residuals. Outliers count too: wrong rays would make more of them."""
    return float(np.mean(problem.rays.residuals(fit.earth) ** 2))


def _nearest(grid: Grid, to: Grid) -> np.ndarray:
    """For each cell of `to`, the position of the nearest cell of `grid`."""
    return np.asarray(KDTree(grid.centres).query(to.centres)[1])


def _regridded(fit: Fit, old: Grid, new: Grid) -> Fit:
    anomalies = fit.earth.anomalies[_nearest(old, new)]
    return replace(fit, earth=replace(fit.earth, anomalies=anomalies))


def _wanted(options: Options, mean_km_s: float) -> Wanted:
    def given(setting: float | Literal["auto"], unit: float = 1) -> float | None:
        return None if setting == "auto" else setting / unit

    if options.method == "bayesian":
        sigma = given(options.prior_sigma_km_s, mean_km_s)
        relative_sigma = sigma and max(sigma, 1 / _GREATEST_WEIGHT)
        return Wanted(options.method, relative_sigma, given(options.correlation_km))
    weights = given(options.damping), given(options.smoothing)
    return Wanted(options.method, *(weight and min(weight, _GREATEST_WEIGHT) for weight in weights))
