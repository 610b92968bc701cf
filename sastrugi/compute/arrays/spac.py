"""An array's phase velocity from the real part of its pairs' coherence (Aki 1957; Zupo 3.3.3).

The model is ``a J0(kr) exp(-(0.03 kr)^2 / 2)``. The factor a, free at each frequency, is the
coherent share of the noise, and the last term is what paths of slightly different velocity do to
the mean. Log velocity has a Gaussian prior that is smooth in log frequency, and is found by the
iteration of Tarantola & Valette (1982).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

_BLUR = 0.03
# Long paths are let in only as the curve becomes known to these shares: they could be a cycle off.
_STAGES = (0.4, 0.25, 0.15, 0.08, 0.04, 0.02, 0.0)
_CHANCE_PAIRS, _LARGEST_ERROR = 10, 0.1


@dataclass(frozen=True)
class Fit:
    velocities_km_s: np.ndarray
    covariance: np.ndarray
    predicted: np.ndarray
    explained: np.ndarray
    resolved: np.ndarray


@dataclass(frozen=True)
class Coherences:
    """`values` and `sigmas` are (frequencies, pairs)."""

    frequencies_hz: np.ndarray
    distances_km: np.ndarray
    values: np.ndarray
    sigmas: np.ndarray

    def search(self) -> np.ndarray:
        """A rough curve, from the velocity between 0.05 and 6 km/s that fits each frequency
        best."""
        trials = np.geomspace(0.05, 6, 240)
        ones = np.ones(len(self.frequencies_hz))
        explained = np.array([self._explained(self._model(own * ones, 0.04)[0]) for own in trials])
        clear = explained.max(axis=0) >= min(0.5, 0.7 * explained.max())
        logs = ndimage.median_filter(
            np.log(trials[explained.argmax(axis=0)])[clear], 9, mode="mirror"
        )
        logs = np.interp(np.arange(len(ones)), np.flatnonzero(clear), logs)
        return np.asarray(np.exp(ndimage.gaussian_filter1d(logs, 3, mode="nearest")))

    def fit(self, prior_km_s: np.ndarray, sigma: float, octaves: float, stations: int) -> Fit:
        apart = np.subtract.outer(*[np.log2(self.frequencies_hz)] * 2)
        prior = sigma**2 * np.exp(-0.5 * (apart / octaves) ** 2)
        # Pairs share stations, and so their errors: there are about as many data as stations.
        repeats = max(1.0, len(self.distances_km) / stations)
        change = np.zeros(len(prior))
        for doubt in _STAGES:
            for _ in range(30):
                predicted, slopes, weights = self._model(prior_km_s * np.exp(change), doubt)
                residuals = self.values - predicted
                misfit = np.maximum(
                    np.mean(weights * residuals**2, axis=1), 1 if not doubt else 0.05
                )
                weights = weights / (repeats * misfit[:, None])
                information = (weights * slopes**2).sum(axis=1)
                # Eq. 3.15 and 3.12, in the space of the model: each datum has one frequency.
                posterior = np.linalg.solve(np.eye(len(prior)) + prior * information, prior)
                pull = (weights * slopes * residuals).sum(axis=1) + information * change
                step = posterior @ pull - change
                change += step * min(0.7, max(doubt, 0.02) / (np.abs(step).max() + 1e-12))
                if np.abs(step).max() < 1e-4:
                    break
        explained = self._explained(predicted)
        # Chance explains about one pair's worth, or a few where the velocity is free.
        least = np.clip(_CHANCE_PAIRS / len(self.distances_km), 0.1, 0.6)
        usual = ndimage.median_filter([explained, information], (1, 5), mode="mirror")
        resolved = (usual[0] >= least) & (usual[1] > _LARGEST_ERROR**-2)
        return Fit(prior_km_s * np.exp(change), posterior, predicted, explained, resolved)

    def _model(
        self, velocities: np.ndarray, doubt: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The prediction; the part of its derivative by log velocity that the factor cannot
        imitate; and the data's weights."""
        kr = np.outer(2 * np.pi * self.frequencies_hz / velocities, self.distances_km)
        fading = np.exp(-0.5 * (max(_BLUR, doubt) * kr) ** 2)
        shape, slopes = special.j0(kr) * fading, kr * special.j1(kr) * fading
        weights = 1 / (self.sigmas**2 + 0.02**2)
        energy = (weights * shape**2).sum(axis=1, keepdims=True) + 1e-30
        factor = ((weights * shape * self.values).sum(axis=1, keepdims=True) / energy).clip(0.02, 1)
        imitated = (weights * shape * slopes).sum(axis=1, keepdims=True) / energy
        return factor * shape, factor * (slopes - imitated * shape * (factor < 1)), weights

    def _explained(self, predicted: np.ndarray) -> np.ndarray:
        return np.asarray(
            1 - np.square(self.values - predicted).sum(axis=1) / np.square(self.values).sum(axis=1)
        )
