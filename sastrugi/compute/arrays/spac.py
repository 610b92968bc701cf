"""An array's phase velocity from the real part of its pairs' coherence (Aki 1957; Zupo 3.3.3).

The model is ``a J0(kr) exp(-(0.03 kr)^2 / 2)``. The factor a, free at each frequency, is the
coherent share of the noise, and the last term is what paths of slightly different velocity do to
the mean. Log velocity has a Gaussian prior that is smooth in log frequency, and is found by the
iteration of Tarantola & Valette (1982).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from sastrugi.compute.arrays.sources import LEAST_COHERENT_SHARE

# The assumed relative scatter of velocity between paths: the 0.03 of the model.
BLUR = 0.03
# An error of the model, added to each coherence's. Empirical: it keeps the best-known pairs from
# deciding the fit alone.
_MODEL_SIGMA = 0.02
# These only guard divisions by zero.
_TINY_ENERGY = 1e-30
_TINY_STEP = 1e-12

# The search's velocities span soft soil to the mantle, 2 % apart.
TRIALS_KM_S = np.geomspace(0.05, 6, 240)
# Its blur is twice that step, so that a long path cannot miss its fit between two trials.
_SEARCH_BLUR = 0.04
# A frequency steers the search if its best trial explains this share of the variance ...
_CLEAR_SHARE = 0.5
# ... or, in poor data, this much of what the best frequency does. Both are empirical.
_CLEAR_SHARE_OF_BEST = 0.7
# Frequencies in the running median that removes picks on a wrong cycle, and the sigma of the
# Gaussian after it. Empirical: wider ones remove more, and flatten real bends.
_SEARCH_MEDIAN_WIDTH = 9
_SEARCH_SMOOTHING = 3

# Long paths are let in only as the curve becomes known to these shares: they could be a cycle off.
_DOUBTS = (0.4, 0.25, 0.15, 0.08, 0.04, 0.02, 0.0)
# A stage ends after this many iterations, if it has not converged ...
_MOST_ITERATIONS = 30
# ... to this change in log velocity, which is far below any error of the curve.
_CONVERGED = 1e-4
# The share of each full step that is taken. Empirical: more is quicker, but can oscillate.
_DAMPING = 0.7
# No step in log velocity exceeds the stage's doubt, or this in the last stage, which has none.
_LAST_STEP_LIMIT = 0.02
# The errors are scaled by the misfit. Before the last stage they may shrink, down to this
# empirical share of their variance. The last stage gives the covariance, and only lets them grow.
_LEAST_EARLY_MISFIT = 0.05

# Chance explains about one pair's worth of the variance, or a few where the velocity is free.
# So a velocity must explain this many pairs' worth ...
_CHANCE_PAIRS = 10
# ... within empirical limits, which keep the demand real for many pairs and attainable for few.
_EXPLAINED_LIMITS = (0.1, 0.6)
# The largest relative error, from the data alone, at which a velocity is reported.
_LARGEST_ERROR = 0.1
# Both tests use the median of this many frequencies, so that a lone one does not pass by luck.
_RESOLVED_MEDIAN_WIDTH = 5
UNEXPLAINED = "fit: one mode explains the coherences no better than chance"
UNCERTAIN = f"error: the pairs cannot fix the velocity to {100 * _LARGEST_ERROR:g} %"


@dataclass(frozen=True)
class Fit:
    """A fitted curve.

    `velocities_km_s`, `explained` (the share of the coherences' variance) and `reasons` (why the
    data do not fix the velocity, or None) are (frequencies,). `covariance` is that of log
    velocity, as (frequencies, frequencies). `predicted` are the model's coherences, as
    (frequencies, pairs).
    """

    velocities_km_s: np.ndarray
    covariance: np.ndarray
    predicted: np.ndarray
    explained: np.ndarray
    reasons: np.ndarray

    @property
    def resolved(self) -> np.ndarray:
        """Whether the data fix the velocity, as (frequencies,)."""
        return np.array([reason is None for reason in self.reasons])


class _Model(NamedTuple):
    """The coherences of a curve, and the part of their derivative by log velocity that the
    coherent share cannot imitate. Both are (frequencies, pairs)."""

    predicted: np.ndarray
    slopes: np.ndarray


class _Update(NamedTuple):
    """One iteration.

    `step` is the full change of log velocity that it asks for, and `information` is one over the
    variance that the data alone leave; both are (frequencies,). The others are as in `Fit`.
    """

    step: np.ndarray
    information: np.ndarray
    covariance: np.ndarray
    predicted: np.ndarray


@dataclass(frozen=True)
class Coherences:
    """The real parts of an array's coherences, and their standard errors.

    `values` and `sigmas` are (frequencies, pairs). The frequencies ascend evenly in their
    logarithm.

    >>> frequencies_hz, distances_km = np.geomspace(0.2, 1, 30), np.linspace(1, 10, 45)
    >>> values = special.j0(np.outer(2 * np.pi * frequencies_hz / 3.0, distances_km))
    >>> data = Coherences(frequencies_hz, distances_km, values, np.full(values.shape, 0.02))
    >>> fit = data.fit(data.search(), sigma=0.3, octaves=0.6, stations=10)
    >>> bool(fit.resolved.all() and np.allclose(fit.velocities_km_s, 3.0, rtol=0.01))
    True
    """

    frequencies_hz: np.ndarray
    distances_km: np.ndarray
    values: np.ndarray
    sigmas: np.ndarray

    def search(self) -> np.ndarray:
        """A rough curve in km/s, smoothed from the velocity that fits each frequency best."""
        count = len(self.frequencies_hz)
        models = (self._model(np.full(count, trial), _SEARCH_BLUR) for trial in TRIALS_KM_S)
        explained = np.array([self.explained(model.predicted) for model in models])
        is_clear = explained.max(axis=0) >= min(
            _CLEAR_SHARE, _CLEAR_SHARE_OF_BEST * explained.max()
        )
        logs = np.log(TRIALS_KM_S[explained.argmax(axis=0)])[is_clear]
        logs = ndimage.median_filter(logs, _SEARCH_MEDIAN_WIDTH, mode="mirror")
        logs = np.interp(np.arange(count), np.flatnonzero(is_clear), logs)
        logs = ndimage.gaussian_filter1d(logs, _SEARCH_SMOOTHING, mode="nearest")
        return np.asarray(np.exp(logs))

    def fit(self, prior_km_s: np.ndarray, sigma: float, octaves: float, stations: int) -> Fit:
        """The likeliest curve, starting from `prior_km_s` at each frequency.

        `sigma` is the prior's standard deviation in log velocity, and `octaves` its correlation
        length (Zupo's eq. 3.14, in log frequency). `stations` is how many make up the pairs.
        """
        prior_covariance = sigma**2 * self.correlation(octaves)
        repeats = redundancy(len(self.distances_km), stations)
        log_change = np.zeros(len(self.frequencies_hz))
        for doubt in _DOUBTS:
            step_limit = max(doubt, _LAST_STEP_LIMIT)
            for _ in range(_MOST_ITERATIONS):
                update = self._update(prior_km_s, prior_covariance, log_change, doubt, repeats)
                largest = np.abs(update.step).max()
                log_change += update.step * min(_DAMPING, step_limit / (largest + _TINY_STEP))
                if largest < _CONVERGED:
                    break
        explained = self.explained(update.predicted)
        return Fit(
            velocities_km_s=prior_km_s * np.exp(log_change),
            covariance=update.covariance,
            predicted=update.predicted,
            explained=explained,
            reasons=self.reasons(explained, update.information),
        )

    @cached_property
    def weights(self) -> np.ndarray:
        """One over each value's variance, with that of the model."""
        return 1 / (self.sigmas**2 + _MODEL_SIGMA**2)

    def kr(self, velocities_km_s: np.ndarray) -> np.ndarray:
        """(frequencies, pairs): each pair's length in radians of the wave."""
        return np.outer(2 * np.pi * self.frequencies_hz / velocities_km_s, self.distances_km)

    def correlation(self, octaves: float) -> np.ndarray:
        """(frequencies, frequencies): a Gaussian of their distance, with this width."""
        log_frequencies = np.log2(self.frequencies_hz)
        octaves_apart = np.subtract.outer(log_frequencies, log_frequencies)
        return np.asarray(np.exp(-0.5 * (octaves_apart / octaves) ** 2))

    def _update(
        self,
        prior_km_s: np.ndarray,
        prior_covariance: np.ndarray,
        log_change: np.ndarray,
        doubt: float,
        repeats: float,
    ) -> _Update:
        """Zupo's eq. 3.12 and 3.15, in the space of the model: each datum has one frequency."""
        weights = self.weights
        predicted, slopes = self._model(prior_km_s * np.exp(log_change), doubt)
        residuals = self.values - predicted
        least_misfit = _LEAST_EARLY_MISFIT if doubt else 1
        misfit = np.maximum(np.mean(weights * residuals**2, axis=1), least_misfit)
        weights = weights / (repeats * misfit[:, None])
        information = (weights * slopes**2).sum(axis=1)
        covariance = posterior_covariance(prior_covariance, information)
        pull = (weights * slopes * residuals).sum(axis=1) + information * log_change
        return _Update(covariance @ pull - log_change, information, covariance, predicted)

    def _model(self, velocities_km_s: np.ndarray, doubt: float) -> _Model:
        """With the best coherent share. A `doubt` about the velocities fades the long paths."""
        kr = self.kr(velocities_km_s)
        fading = np.exp(-0.5 * (max(BLUR, doubt) * kr) ** 2)
        shape = special.j0(kr) * fading
        slopes = kr * special.j1(kr) * fading
        weights = self.weights
        energy = (weights * shape**2).sum(axis=1, keepdims=True) + _TINY_ENERGY
        share = (weights * shape * self.values).sum(axis=1, keepdims=True) / energy
        share = share.clip(LEAST_COHERENT_SHARE, 1)
        imitated = (weights * shape * slopes).sum(axis=1, keepdims=True) / energy
        # A share that is held at 1 cannot follow the velocity, and so imitates nothing.
        is_free = share < 1
        return _Model(share * shape, share * (slopes - imitated * shape * is_free))

    def explained(self, predicted: np.ndarray) -> np.ndarray:
        """Per frequency, the share of the coherences' sum of squares that a prediction removes."""
        unexplained = np.square(self.values - predicted).sum(axis=1)
        return np.asarray(1 - unexplained / np.square(self.values).sum(axis=1))

    def explained_by(self, velocities_km_s: np.ndarray) -> np.ndarray:
        """The same for J0 at these velocities, with the best coherent share."""
        return self.explained(self._model(velocities_km_s, doubt=0).predicted)

    def reasons(self, explained: np.ndarray, information: np.ndarray) -> np.ndarray:
        """Per frequency, why it has no velocity, or None. `information` is one over the variance
        of log velocity that its data alone leave."""
        least_explained = np.clip(_CHANCE_PAIRS / len(self.distances_km), *_EXPLAINED_LIMITS)
        usual_explained, usual_information = ndimage.median_filter(
            [explained, information], (1, _RESOLVED_MEDIAN_WIDTH), mode="mirror"
        )
        reasons = np.full(len(explained), None)
        reasons[~(usual_information > _LARGEST_ERROR**-2)] = UNCERTAIN
        reasons[~(usual_explained >= least_explained)] = UNEXPLAINED
        return reasons


def redundancy(pairs: int, stations: int) -> float:
    """Pairs share stations, and so their errors: there are about as many data as stations."""
    return max(1.0, pairs / stations)


def posterior_covariance(prior_covariance: np.ndarray, information: np.ndarray) -> np.ndarray:
    """That of a curve, of whose values the data alone leave variances of 1 / `information`."""
    identity = np.eye(len(information))
    return np.asarray(np.linalg.solve(identity + prior_covariance * information, prior_covariance))
