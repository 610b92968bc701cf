"""From one site's dispersion curves to an ensemble of shear-velocity profiles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sastrugi.compute.earth import modes, neighbourhood
from sastrugi.inversion.depth.layers import Waves
from sastrugi.inversion.depth.space import DepthSpace

# Velocities closer than this in log period were measured through the same filters.
_INDEPENDENT_STEP = 0.15
# A group velocity comes from the phase velocities at its period over and times this. Empirical: a
# smaller step magnifies the roots' error, and a larger one smooths the curve.
_GROUP_STEP = 1.02
# In sigmas, the residual of a velocity that the model lacks: finite, and worse than any real one.
_WORST_RESIDUAL = 1e4

# The share of the evaluations that go to the appraisal. Empirical: it trades a surer spread for a
# less thorough search.
_APPRAISAL_SHARE = 0.6
# A search of fewer models than this needs the linearised solution among its first ones.
_UNAIDED_MODELS = 5000
# That solution may lie on a condition's edge, so it is moved this share toward the inner point.
_INWARD_SHARE = 0.01
# A chain whose chi-square stays this far above the best one's sits in a lesser minimum.
_LESSER_MINIMUM = 10

# A uniform prior from 0 to 1 has this standard deviation about its middle.
_UNIFORM_SIGMA = 12**-0.5
# Draws from the Gaussian posterior, as mirrored pairs. The 100 pairs give sigma to about 7 %.
_DRAWS = 200
# The residual per km or km/s by which a condition is broken. Empirical: a stiffer penalty holds
# the conditions more tightly, and slows the descent.
_CONDITION_WEIGHT = 1e3
# The descent ends once the misfit or the point changes by less than this share. Empirical: a
# tighter limit costs steps that move the answer by far less than its spread.
_DESCENT_TOLERANCE = 1e-4
# This bounds the time spent on a site whose curves no model fits.
_MOST_DESCENT_STEPS = 50
# Finite differences step this share of a range. Empirical: well above the roots' error, and short
# enough to be nearly linear.
_DIFFERENCE_STEP = 0.01
# A slope into models that lack a mode is huge. Capping it keeps the covariance factorisable.
_LARGEST_SINGULAR_VALUE = 1e5


class WavePlan(NamedTuple):
    """The ascending `periods_s` at which to solve for one wave, and `pairs`: (rows, 2) indices of
    the two that give each row's velocity, as `modes.phase_or_group` takes them."""

    wave: str
    periods_s: np.ndarray
    pairs: np.ndarray


@dataclass(frozen=True)
class Curves:
    """A site's measured velocities, as (rows,) arrays sorted by wave, kind and period.

    A wave is "love" or "rayleigh", and a kind "group" or "phase".
    """

    waves: np.ndarray
    kinds: np.ndarray
    periods_s: np.ndarray
    velocities_km_s: np.ndarray
    sigmas_km_s: np.ndarray

    @cached_property
    def plans(self) -> list[WavePlan]:
        """Those of the waves, in the order of the rows."""
        plans = []
        for wave in np.unique(self.waves).tolist():
            rows = self.waves == wave
            periods_s = self.periods_s[rows]
            step = np.where(self.kinds[rows] == "group", _GROUP_STEP, 1)
            solved_s, places = np.unique([periods_s / step, periods_s * step], return_inverse=True)
            plans.append(WavePlan(wave, solved_s, places.reshape(2, -1).T.copy()))
        return plans

    @cached_property
    def weights(self) -> np.ndarray:
        """One over sigma in s/km, (rows,), lowered where the periods of a curve crowd.

        Close periods share their weight, so that a densely sampled curve does not feign precision.
        """
        logs = np.log(self.periods_s)
        same_curve = (self.waves[:, None] == self.waves) & (self.kinds[:, None] == self.kinds)
        overlap = np.maximum(0, 1 - np.abs(logs[:, None] - logs) / _INDEPENDENT_STEP)
        crowding = np.where(same_curve, overlap, 0).sum(axis=1)
        return np.asarray(1 / (self.sigmas_km_s * np.sqrt(crowding)))

    @property
    def measured(self) -> Waves:
        """The rows without their sigmas."""
        return Waves(self.waves, self.kinds, self.periods_s, self.velocities_km_s)

    def take(self, rows: np.ndarray) -> Curves:
        """The rows that (rows,) flags pick."""
        return Curves(*(column[rows] for column in (*self.measured, self.sigmas_km_s)))

    def predict(self, model: np.ndarray, vsh_ratios: np.ndarray | None = None) -> np.ndarray:
        """Each row's velocity in km/s on a sphere; NaN where there is no fundamental mode.

        `model` is (4, layers), as `Layers.as_array` gives it, and `vsh_ratios` is (layers,).
        """
        parts = []
        for wave, periods_s, pairs in self.plans:
            is_love = wave == "love"
            flat = modes.flatten(model, is_love)
            if is_love and vsh_ratios is not None:
                flat = modes.with_vsh(flat, vsh_ratios)
            phases = modes.phase_velocities(flat, periods_s, is_love)
            parts.append(modes.phase_or_group(phases, periods_s, pairs))
        return np.concatenate(parts)

    def rms(self, predicted: np.ndarray) -> float:
        """The root-mean-square misfit, in sigmas, of (rows,) velocities in km/s."""
        return float(np.sqrt(np.mean(((predicted - self.velocities_km_s) / self.sigmas_km_s) ** 2)))


@dataclass(frozen=True)
class Ensemble:
    """The models that an inversion tried or drew."""

    # (models, dimensions), in the unit cube of a `DepthSpace`.
    points: np.ndarray
    # (models,) chi-squares; NaN where not computed.
    misfits: np.ndarray
    # (models,) flags on those whose spread is the answer's. The unflagged come from the search.
    posterior: np.ndarray

    @classmethod
    def joined(cls, runs: list[Ensemble]) -> Ensemble:
        """Independent searches as one. Chains in a lesser minimum do not count as posterior."""
        levels = [np.median(run.misfits[run.posterior]) for run in runs]
        highest = min(levels) + _LESSER_MINIMUM
        posterior = [
            run.posterior & (one <= highest) for run, one in zip(runs, levels, strict=True)
        ]
        return cls(
            np.concatenate([run.points for run in runs]),
            np.concatenate([run.misfits for run in runs]),
            np.concatenate(posterior),
        )

    @property
    def best(self) -> np.ndarray:
        """The point of least misfit, (dimensions,)."""
        return np.asarray(self.points[np.nanargmin(self.misfits)])


@dataclass(frozen=True)
class DepthProblem:
    """Find the points of `space` whose models fit `curves`.

    >>> from sastrugi.inversion.depth.layers import LayerRanges
    >>> from sastrugi.inversion.earth import layered
    >>> crust = LayerRanges("crust", (20, 50), (3.6, 3.6), 1, (0.25, 0.25), False)
    >>> mantle = LayerRanges("mantle", (100, 100), (4.5, 4.5), 1, (0.25, 0.25), False)
    >>> space, periods_s = DepthSpace([crust, mantle], 40), np.array([10.0, 20, 40])
    >>> truth = layered.Layers(*space.model(np.array([0.4])))  # the Moho at 32 km
    >>> velocities = layered.phase_velocity(truth, periods_s, "love")
    >>> waves, kinds = np.full(3, "love"), np.full(3, "phase")
    >>> curves = Curves(waves, kinds, periods_s, velocities, sigmas_km_s=np.full(3, 0.01))
    >>> ensemble = DepthProblem(space, curves).linearised(np.random.default_rng(0))
    >>> space.moho_km(ensemble.best[None]).round()
    array([32.])
    """

    space: DepthSpace
    curves: Curves

    def predict(self, point: np.ndarray) -> np.ndarray:
        """The curves' velocities in km/s in the model of a point, (rows,)."""
        ratios = self.space.vsh_ratios(point) if self.space.is_anisotropic else None
        return self.curves.predict(self.space.model(point), ratios)

    def residuals(self, point: np.ndarray) -> np.ndarray:
        """Predicted less measured velocity, times the curves' weights, (rows,).

        A velocity that the model lacks counts as very far off.
        """
        weighted = (self.predict(point) - self.curves.velocities_km_s) * self.curves.weights
        return np.asarray(np.fmin(weighted, _WORST_RESIDUAL))

    def misfit(self, point: np.ndarray) -> float:
        """The chi-square of a point: the sum of its squared residuals."""
        residuals = self.residuals(point)
        return float(residuals @ residuals)

    def neighbourhood(self, models: int, random: np.random.Generator) -> Ensemble:
        """A neighbourhood search, and a Metropolis chain from its best point.

        Together they evaluate `models` models. The chain's points are the posterior.
        """
        space, appraised = self.space, int(_APPRAISAL_SHARE * models)
        start = space.start
        if models < _UNAIDED_MODELS:
            start = (1 - _INWARD_SHARE) * self._descend() + _INWARD_SHARE * space.start
        searched = neighbourhood.search(
            self.misfit, start, space.rows, space.limits, models - appraised, random
        )
        best = searched.points[np.argmin(searched.misfits)]
        chain = neighbourhood.appraise(
            self.misfit, best, self._covariance(best), space.rows, space.limits, appraised, random
        )
        points = np.concatenate([searched.points, chain.points])
        misfits = np.concatenate([searched.misfits, chain.misfits])
        return Ensemble(points, misfits, posterior=np.arange(len(points)) >= len(searched.points))

    def linearised(self, random: np.random.Generator) -> Ensemble:
        """The damped least-squares solution, followed by draws from the Gaussian posterior there.

        The method is Tarantola & Valette's (1982, Rev. Geophys. 20). It sees one minimum only.
        """
        best = self._descend()
        covariance = self._covariance(best)
        draws = random.multivariate_normal(best, covariance, _DRAWS // 2, method="cholesky")
        mirrored = 2 * best - draws  # so that the draws' mean is the solution
        points = np.vstack([best, draws, mirrored]).clip(0, 1)
        misfits = np.append(self.misfit(best), np.full(_DRAWS, np.nan))
        return Ensemble(points, misfits, posterior=np.arange(len(points)) > 0)

    def _descend(self) -> np.ndarray:
        """Gauss-Newton steps, damped toward the middle of the ranges."""
        space = self.space

        def penalised(point: np.ndarray) -> np.ndarray:
            broken = _CONDITION_WEIGHT * np.maximum(0, space.rows @ point - space.limits)
            return np.concatenate([self.residuals(point), (point - 0.5) / _UNIFORM_SIGMA, broken])

        def slopes(point: np.ndarray) -> np.ndarray:
            is_broken = space.rows @ point > space.limits
            broken = _CONDITION_WEIGHT * space.rows * is_broken[:, None]
            return np.vstack([self._damped_jacobian(point), broken])

        solution = optimize.least_squares(
            penalised,
            space.start,
            slopes,
            bounds=(0, 1),
            ftol=_DESCENT_TOLERANCE,
            xtol=_DESCENT_TOLERANCE,
            max_nfev=_MOST_DESCENT_STEPS,
        )
        return np.asarray(solution.x)

    def _damped_jacobian(self, point: np.ndarray) -> np.ndarray:
        """The slopes of the residuals, and under them those of the prior."""
        here = self.residuals(point)
        # Steps go toward the middle, and so stay in the cube.
        steps = np.where(point > 0.5, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
        columns = [
            (self.residuals(point + move) - here) / step
            for move, step in zip(np.diag(steps), steps, strict=True)
        ]
        return np.vstack([np.array(columns).T, np.eye(len(point)) / _UNIFORM_SIGMA])

    def _covariance(self, point: np.ndarray) -> np.ndarray:
        """That of the posterior, linearised at `point`."""
        _, singular_values, axes = np.linalg.svd(self._damped_jacobian(point), full_matrices=False)
        precisions = np.minimum(singular_values, _LARGEST_SINGULAR_VALUE) ** 2
        return np.asarray((axes.T / precisions) @ axes)
