"""One step towards the prior under which the data are likeliest.

The gradient of that likelihood compares the fitted model with those fitted to simulated data. Its
curvature is the "average information" of Gilmour, Thompson & Cullis (1995, Biometrics 51). Neither
needs a determinant.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.inversion.direct.prior import Prior
from sastrugi.inversion.direct.system import System, dots

# The scales have settled when their step is less than this, in squared standard errors ...
_SETTLED = 1.0
# ... or than this in each logarithm.
_SMALL_STEP = 0.1
# With this many simulations, their noise adds a sixteenth to the scales' standard errors.
_SIMULATIONS = 8


class Lesson(NamedTuple):
    """A better `prior`, and whether it is hardly different."""

    prior: Prior
    is_settled: bool


def learn(system: System, solution: np.ndarray, seed: int, longest: float) -> Lesson:
    """`solution` is the model that `system` makes of the real data. No log scale changes by more
    than `longest`."""
    prior = system.prior
    # The same random numbers in every round let the scales come to rest.
    trial = system.trial(_SIMULATIONS, np.random.default_rng(seed))
    pulls = prior.pulls(np.concatenate([solution, trial.recovered], axis=2))
    slopes = prior.slopes(pulls)
    squares = np.array([dots(pulls, slope) for slope in slopes])
    gradient = (squares[:, 0] - squares[:, 1:].mean(axis=1)) / 2

    directions = np.stack([slope[..., 0] for slope in slopes], axis=2)
    echoes = prior.pulls(system.solve(system.predict(directions)))
    information = np.einsum("cui,cuj->ij", directions, echoes) / 2
    curvature = (information + information.T) / 2 + prior.belief
    gradient -= prior.belief @ (prior.logs - prior.usual_logs)
    wanted = prior.logs + _shortened(np.linalg.solve(curvature, gradient), longest)
    # A scale that meets its limit stays there, and the others are found again beside it.
    limited = prior.with_logs(wanted).logs
    is_free, step = limited == wanted, np.where(limited == wanted, 0, limited - prior.logs)
    pull = (gradient - curvature @ step)[is_free]
    step[is_free] = _shortened(np.linalg.solve(curvature[np.ix_(is_free, is_free)], pull), longest)
    better = prior.with_logs(prior.logs + step)
    step = better.logs - prior.logs
    is_settled = step @ curvature @ step < _SETTLED or np.abs(step).max() < _SMALL_STEP
    return Lesson(better, bool(is_settled))


def _shortened(step: np.ndarray, longest: float) -> np.ndarray:
    return np.asarray(step * longest / np.abs(step).max(initial=longest))
