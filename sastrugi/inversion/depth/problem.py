"""From one site's dispersion curves to an ensemble of shear-velocity profiles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from sastrugi.compute.earth import modes, neighbourhood
from sastrugi.inversion.depth.space import DepthSpace
from sastrugi.inversion.earth import layered
from sastrugi.inversion.earth.layered import Layers

# Velocities closer than this in log period were measured through the same filters.
_INDEPENDENT_STEP = 0.15
_UNIFORM_SIGMA = 12**-0.5
_APPRAISAL_SHARE, _DRAWS = 0.6, 200
# A search of fewer models than this needs the linearised solution among its first ones.
_UNAIDED_MODELS = 5000


@dataclass(frozen=True)
class Curves:
    """Rows sorted by wave, kind and period."""

    waves: np.ndarray
    kinds: np.ndarray
    periods_s: np.ndarray
    velocities_km_s: np.ndarray
    sigmas_km_s: np.ndarray

    @cached_property
    def _plans(self) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """Per wave: the periods to solve at, and each row's two among those."""
        plans = []
        for wave in np.unique(self.waves).tolist():
            own = self.periods_s[self.waves == wave]
            spread = np.where(self.kinds[self.waves == wave] == "group", 1.02, 1)
            periods, pairs = np.unique([own / spread, own * spread], return_inverse=True)
            plans.append((wave, periods, pairs.reshape(2, -1).T.copy()))
        return plans

    @cached_property
    def weights(self) -> np.ndarray:
        """One over sigma, lowered where periods crowd, so that dense curves do not feign
        precision."""
        logs = np.log(self.periods_s)
        same = (self.waves[:, None] == self.waves) & (self.kinds[:, None] == self.kinds)
        crowding = (same * np.maximum(0, 1 - np.abs(logs[:, None] - logs) / _INDEPENDENT_STEP)).sum(
            axis=1
        )
        return np.asarray(1 / (self.sigmas_km_s * np.sqrt(crowding)))

    def predict(self, model: np.ndarray, by_disba: bool = False) -> np.ndarray:
        """NaN where the model has no fundamental mode."""
        parts = []
        for wave, periods, pairs in self._plans:
            if by_disba:
                phases = layered.phase_velocity(Layers(*model), periods, wave)
            else:
                is_love = wave == "love"
                phases = modes.phase_velocities(modes.flatten(model, is_love), periods, is_love)
            parts.append(modes.phase_or_group(phases, periods, pairs))
        return np.concatenate(parts)

    def rms(self, predicted: np.ndarray) -> float:
        """In sigmas."""
        return float(np.sqrt(np.mean(((predicted - self.velocities_km_s) / self.sigmas_km_s) ** 2)))


@dataclass(frozen=True)
class Ensemble:
    """Points with their chi-squares, which are NaN where not computed. `posterior` marks those
    whose spread is the answer's; the others are the search's."""

    points: np.ndarray
    misfits: np.ndarray
    posterior: np.ndarray

    @property
    def best(self) -> np.ndarray:
        return np.asarray(self.points[np.nanargmin(self.misfits)])


@dataclass(frozen=True)
class DepthProblem:
    space: DepthSpace
    curves: Curves

    def residuals(self, point: np.ndarray) -> np.ndarray:
        """A model that cannot be solved is very far off."""
        predicted = self.curves.predict(self.space.model(point))
        return np.asarray(
            np.fmin((predicted - self.curves.velocities_km_s) * self.curves.weights, 1e4)
        )

    def misfit(self, point: np.ndarray) -> float:
        found = self.residuals(point)
        return float(found @ found)

    def neighbourhood(self, models: int, random: np.random.Generator) -> Ensemble:
        """The search, and the appraisal from its best point, in `models` evaluations."""
        space, appraised = self.space, int(_APPRAISAL_SHARE * models)
        start = (
            space.start
            if models >= _UNAIDED_MODELS
            else 0.99 * self._descend() + 0.01 * space.start
        )
        points, misfits = neighbourhood.search(
            self.misfit, start, space.rows, space.limits, models - appraised, random
        )
        best = points[np.argmin(misfits)]
        chain, values = neighbourhood.appraise(
            self.misfit, best, self._covariance(best), space.rows, space.limits, appraised, random
        )
        posterior = np.arange(len(points) + len(chain)) >= len(points)
        return Ensemble(
            np.concatenate([points, chain]), np.concatenate([misfits, values]), posterior
        )

    def linearised(self, random: np.random.Generator) -> Ensemble:
        """The damped solution, and draws from the Gaussian posterior there (Tarantola & Valette
        1982, Rev. Geophys. 20)."""
        best = self._descend()
        draws = random.multivariate_normal(
            best, self._covariance(best), _DRAWS // 2, method="cholesky"
        )
        points = np.vstack([best, draws, 2 * best - draws]).clip(0, 1)
        misfits = np.append(self.misfit(best), np.full(_DRAWS, np.nan))
        return Ensemble(points, misfits, np.arange(len(points)) > 0)

    def _descend(self) -> np.ndarray:
        """Gauss-Newton steps, damped toward the middle of the ranges."""
        space = self.space

        def penalised(point: np.ndarray) -> np.ndarray:
            broken = 1e3 * np.maximum(0, space.rows @ point - space.limits)
            return np.concatenate([self.residuals(point), (point - 0.5) / _UNIFORM_SIGMA, broken])

        def slopes(point: np.ndarray) -> np.ndarray:
            broken = 1e3 * space.rows * (space.rows @ point > space.limits)[:, None]
            return np.vstack([self._jacobian(point), np.eye(space.size) / _UNIFORM_SIGMA, broken])

        found = optimize.least_squares(
            penalised, space.start, slopes, (0, 1), ftol=1e-4, xtol=1e-4, max_nfev=50
        )
        return np.asarray(found.x)

    def _jacobian(self, point: np.ndarray) -> np.ndarray:
        here, steps = self.residuals(point), np.where(point > 0.5, -0.01, 0.01)
        return np.array(
            [
                (self.residuals(point + move) - here) / step
                for move, step in zip(np.diag(steps), steps, strict=True)
            ]
        ).T

    def _covariance(self, point: np.ndarray) -> np.ndarray:
        _, values, axes = np.linalg.svd(
            np.vstack([self._jacobian(point), np.eye(len(point)) / _UNIFORM_SIGMA]),
            full_matrices=False,
        )
        return np.asarray(axes.T / np.minimum(values, 1e5) ** 2 @ axes)
