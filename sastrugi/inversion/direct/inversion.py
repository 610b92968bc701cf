"""Fit the 3-D model by Gauss-Newton steps, while learning its prior and the times' errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.inversion.depth.materials import Cover
from sastrugi.inversion.depth.problem import DepthProblem
from sastrugi.inversion.direct.column import CellCurves, Column
from sastrugi.inversion.direct.errors import Errors
from sastrugi.inversion.direct.learning import learn
from sastrugi.inversion.direct.prior import Prior, totals
from sastrugi.inversion.direct.reference import Reference
from sastrugi.inversion.direct.system import System, dots
from sastrugi.inversion.direct.times import Times
from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.maps.paths import scaled_rows
from sastrugi.inversion.maps.waves import trace_waves

# The scales are learned for at most this many rounds, and the model has a few more to settle in.
_LEARNING_ROUNDS, _SETTLING_ROUNDS = 8, 2
# About this many times tell the scales well enough, so no more are used until those are learned.
_MOST_LEARNING_TIMES = 80_000
# The log scales may change by this much at first, and less in each round, so they cannot swing.
_FIRST_STEP, _SHORTENING = 1.0, 0.8
# The first rounds see the errors too large, since the model still lacks most of its structure.
_FEWEST_LEARNING_ROUNDS = 3
# A Gauss-Newton step that still does harm at a sixteenth of its length is not taken.
_MOST_HALVINGS = 4
# The steps use mean kernels for the common part, and so may raise the objective by a little.
_LENIENCE = 1.02
# Rays are traced again once the slownesses have changed by this share of their variation, in rms.
# By Fermat's principle, the times then err only by its square.
_RETRACING_SHARE = 0.15
# Vs varies by about this many times the scatter of the paths' velocities, which average it.
_VS_OVER_PATHS = 1.5


class State(NamedTuple):
    """A (cells + 1, unknowns, 1) `model`, its `curves`, and for each map the (paths, cells) `rays`:
    their lengths over the paths' distances."""

    model: np.ndarray
    curves: CellCurves
    rays: list[sparse.csr_array]


class _Progress(NamedTuple):
    """All that one round hands to the next. The rays were traced in the (cells, maps) phase
    velocities `traced_km_s`."""

    state: State
    errors: Errors
    prior: Prior
    traced_km_s: np.ndarray


class Fit(NamedTuple):
    """The last `state`, and the linear `system` there. `start_residuals` (times,) are the log
    residuals in the 1-D reference."""

    state: State
    system: System
    start_residuals: np.ndarray
    rounds: int


@dataclass(frozen=True)
class Inversion:
    """`covers` has one entry for each cell of `grid`. `reference` is the problem of the mean
    curves, whose solution is the start."""

    times: Times
    grid: Grid
    covers: list[Cover]
    reference: DepthProblem
    is_bent: bool
    seed: int

    def run(self) -> Fit:
        """The likeliest model under the likeliest prior."""
        sample = replace(self, times=self.times.thinned(_MOST_LEARNING_TIMES))
        prior = self._first_prior()
        state = sample._start(prior.column)
        errors = Errors(sample.times, sample.residuals(state))
        progress = _Progress(state, errors, prior, state.curves.phases_km_s)
        for rounds in range(1, _LEARNING_ROUNDS + 1):
            progress, is_settled = sample._round(
                progress, _FIRST_STEP * _SHORTENING ** (rounds - 1)
            )
            if is_settled and rounds >= _FEWEST_LEARNING_ROUNDS:
                break
        if sample.times is not self.times:
            progress = self._with_all_times(progress)
        for _ in range(_SETTLING_ROUNDS):
            progress, _ = self._round(progress, longest_step=0)
        start = self.residuals(self._start(prior.column))
        system = _system(progress.state, progress.errors, progress.prior)
        return Fit(progress.state, system, start, rounds + _SETTLING_ROUNDS)

    def _round(self, progress: _Progress, longest_step: float) -> tuple[_Progress, bool]:
        """One step of the model and of the prior's log scales; and whether those have settled."""
        state, errors, prior, traced_km_s = progress
        system, is_settled = _system(state, errors, prior), True
        white = errors.whitening @ self.residuals(state)[:, None]
        solution = system.solve(white + system.predict(state.model))
        if longest_step:
            prior, is_settled = learn(system, solution, self.seed, longest_step)
        state = self._step(state, solution, system)
        del system  # its factors are large
        if self.is_bent and _has_moved(traced_km_s, state.curves.phases_km_s):
            state, traced_km_s = self._retraced(state), state.curves.phases_km_s
        return _Progress(
            state, errors.updated(self.residuals(state)), prior, traced_km_s
        ), is_settled

    def _with_all_times(self, of_sample: _Progress) -> _Progress:
        state = of_sample.state._replace(rays=self._straight_rays())
        if self.is_bent:
            state = self._retraced(state)
        residuals = self.residuals(state)
        errors = Errors(self.times, residuals, of_sample.errors.station_factor).updated(residuals)
        return _Progress(state, errors, of_sample.prior, state.curves.phases_km_s)

    def residuals(self, state: State) -> np.ndarray:
        """(times,): the logarithms of measured over predicted time."""
        both = zip(self.times.maps, state.rays, state.curves.velocities_km_s.T, strict=True)
        ratios = [one.paths.velocity_km_s * (rays @ (1 / cells)) for one, rays, cells in both]
        return np.asarray(-np.log(np.concatenate(ratios)))

    def without_vsh(self, fit: Fit) -> State:
        """The fit's state with Vsh set to Vsv."""
        column, model = fit.system.prior.column, fit.state.model.copy()
        if not column.is_anisotropic:
            return fit.state
        model[:, column.of_vsh] = 0
        return State(model, self._curves(column, model), fit.state.rays)

    def _start(self, column: Column) -> State:
        model = np.zeros((len(self.grid) + 1, column.size, 1))
        return State(model, self._curves(column, model), self._straight_rays())

    def _straight_rays(self) -> list[sparse.csr_array]:
        ends = [one.paths.ends for one in self.times.maps]
        return [self.grid.ray_matrix(one[:, 0], one[:, 1]) for one in ends]

    def _first_prior(self) -> Prior:
        column = Column.of(Reference.search(self.reference, self.seed), self.times.curves)
        scatters = [np.log(one.paths.velocity_km_s[one.is_used]).std() for one in self.times.maps]
        return Prior.first(
            self.grid,
            column,
            self.times.curves.measured.felt_km,
            _VS_OVER_PATHS * float(np.median(scatters)),
        )

    def _curves(self, column: Column, model: np.ndarray) -> CellCurves:
        return column.curves(totals(model)[..., 0], self.covers, self.times.curves)

    def _step(self, state: State, solution: np.ndarray, system: System) -> State:
        """As far towards `solution` as does not raise the true, non-linear objective."""
        limit = _LENIENCE * self._objective(state, system)
        for _ in range(_MOST_HALVINGS + 1):
            moved = State(solution, self._curves(system.prior.column, solution), state.rays)
            if self._objective(moved, system) <= limit:
                return moved
            solution = (solution + state.model) / 2
        return state

    def _objective(self, state: State, system: System) -> float:
        white = system.errors.whitening @ self.residuals(state)
        [of_prior] = dots(state.model, system.prior.pulls(state.model))
        return float(white @ system.errors.unexplained(white) + of_prior)

    def _retraced(self, state: State) -> State:
        """A group travels along the rays of its phase."""
        for number, times in enumerate(self.times.maps):
            slowness = 1 / state.curves.phases_km_s[:, number]
            state.rays[number] = trace_waves(self.grid, slowness, times.paths).matrix
        return state


def _system(state: State, errors: Errors, prior: Prior) -> System:
    shares = []
    for rays, velocities in zip(state.rays, state.curves.velocities_km_s.T, strict=True):
        shares.append(scaled_rows(rays, 1 / (rays @ (1 / velocities))))
        shares[-1].data /= velocities[rays.indices]
    return System(shares, state.curves.kernels, errors, prior)


def _has_moved(traced_km_s: np.ndarray, phases_km_s: np.ndarray) -> bool:
    """Both are (cells, maps). A change of a whole map moves no ray."""
    change = np.log(phases_km_s / traced_km_s).var(axis=0).sum()
    return bool(change > _RETRACING_SHARE**2 * np.log(phases_km_s).var(axis=0).sum())
