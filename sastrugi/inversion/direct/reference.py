"""The 1-D earth that the 3-D model starts from, and how well it is known.

A search among layered models fits the mean curves. It sees what a linear inversion cannot: that an
interface may lie elsewhere, or Vp be different. So the 3-D model is nowhere said to be surer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sastrugi.inversion.depth.materials import Cover
from sastrugi.inversion.depth.problem import DepthProblem, Ensemble
from sastrugi.inversion.depth.space import DepthSpace

# Independent searches find separate minima. These are enough for a rough spread.
_SEARCHES, _MODELS_PER_SEARCH = 4, 4000
# Depths less than this share of the Moho's stay where they are when it moves, and so do those of
# more than this many times its depth.
_FIXED_SHARE, FIXED_MOHOS = 0.2, 3


@dataclass(frozen=True)
class Profiles:
    """Some `points` of a `space`. Depths count from the top of the rock."""

    space: DepthSpace
    points: np.ndarray

    @cached_property
    def mohos_km(self) -> np.ndarray:
        """(points,); NaN if the layers have no Moho."""
        return self.space.moho_km(self.points) - self.space.cover.thickness_km

    def logs_at(self, depths_km: np.ndarray, moho_km: float) -> np.ndarray:
        """(points, depths): log Vs, with each Moho moved to `moho_km` to keep it sharp."""
        knots = self.space.blurred_knots(self.points)
        if math.isfinite(moho_km):
            mohos_km = self.mohos_km[:, None]
            moved_km = knots.depths_km + (moho_km - mohos_km) * mobility(knots.depths_km / mohos_km)
            knots = knots._replace(depths_km=np.maximum.accumulate(moved_km, axis=1))
        return np.asarray(np.log(knots.at(depths_km, Cover())))


@dataclass(frozen=True)
class Reference:
    """The `posterior` and `prior` profiles, and the `best` (4, layers) model of the rock."""

    posterior: Profiles
    prior: Profiles
    best: np.ndarray

    @classmethod
    def search(cls, problem: DepthProblem, seed: int) -> Reference:
        """For the problem of the mean curves."""
        random, space = np.random.default_rng(seed), problem.space
        runs = [problem.neighbourhood(_MODELS_PER_SEARCH, random) for _ in range(_SEARCHES)]
        ensemble = Ensemble.joined(runs)
        return cls(
            Profiles(space, ensemble.points[ensemble.posterior]),
            Profiles(space, space.prior_points(random)),
            space.model(ensemble.best)[:, space.cover.layers().shape[1] :],
        )


def mobility(depths_in_mohos: np.ndarray) -> np.ndarray:
    """The share of a shift of the Moho by which these depths move."""
    return np.asarray(np.interp(depths_in_mohos, [_FIXED_SHARE, 1, FIXED_MOHOS], [0, 1, 0]))
