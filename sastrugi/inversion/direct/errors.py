"""The errors of the log times, as the residuals show them, and the weights that follow.

Beside its own error, each time has the terms of its two stations, and an error of theory that its
whole map shares. These nuisances are few, so they are fitted and taken out exactly.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from sastrugi.constants import MAD_TO_SIGMA
from sastrugi.inversion.direct.times import Times
from sastrugi.inversion.maps.paths import scaled_rows
from sastrugi.inversion.maps.problem import huber_weights

# The scatter of a map with this many paths is trusted as much as that of its neighbours in period.
_PATHS_FOR_HALF_TRUST = 10
# No relative error is less than this. Exact times would otherwise have an endless weight.
_LEAST_SIGMA = 3e-4
# In the scatter, a residual counts as no more than this many robust standard deviations.
_LARGEST_SIGMAS = 4
# A station's terms in all maps are a sum of so many smooth curves, and all stations have at most
# so many between them, which bounds the time of their elimination.
_MOST_CURVES, _MOST_STATION_UNKNOWNS = 8, 2500
# The size of the terms that the maps have found counts for this many stations' worth of evidence.
_TRUST_IN_MAPS = 2
# Their mean is held to this share of what chance would make it.
_MEAN_TERM_SHARE = 0.01
# Theory misses a weak pattern by no more than this share of it.
_MOST_PATTERN_ERROR = 0.15


class Errors:
    """From the (times,) log `residuals` that the nuisances have left.

    `station_factor` is the size of the station terms over that in the maps. "White" values are
    (members, ...), in units of their independent errors.
    """

    def __init__(self, times: Times, residuals: np.ndarray, station_factor: float = 1) -> None:
        self.times, self.station_factor = times, station_factor
        shapes = _shapes(times, residuals)
        # A closer fit leaves smaller residuals, which would ask for a closer fit still. So a time
        # is never taken to be better than its map predicts it when it is left out.
        floors = [max(one.holdout_misfit, _LEAST_SIGMA) for one in times.maps]
        scatters = np.maximum(_scatters(times, residuals / shapes), floors)
        # (times,)
        self.sigmas = scatters[times.map_numbers] * shapes
        weights = huber_weights(times.whitening @ (residuals / self.sigmas))
        # (members, times): from log times to white values.
        self.whitening = scaled_rows(times.whitening, np.sqrt(weights))
        self.whitening.data /= self.sigmas[self.whitening.indices]
        # (times, nuisances): the log times per standard deviation of each.
        self._of_stations = station_factor * _station_columns(times)
        self._nuisances = sparse.hstack([self._of_stations, _theory_columns(times)], format="csr")
        self._white_nuisances = self.whitening @ self._nuisances
        gram = (self._white_nuisances.T @ self._white_nuisances).toarray()
        count = self._of_stations.shape[1]
        gram[:count, :count] += _zero_mean(times, count)
        self._covariance = np.linalg.inv(gram + np.eye(len(gram)))

    def unexplained(self, white: np.ndarray) -> np.ndarray:
        """What the nuisances leave of white values."""
        return np.asarray(white - self._white_nuisances @ self._fitted(white))

    def noise(self, count: int, random: np.random.Generator) -> np.ndarray:
        """(members, count) random white errors, with random nuisances."""
        members, nuisances = self._white_nuisances.shape
        shared = self._white_nuisances @ random.standard_normal((nuisances, count))
        return np.asarray(random.standard_normal((members, count)) + shared)

    def pattern_noise(self, count: int, random: np.random.Generator) -> np.ndarray:
        """(members, count) random white errors of theory in the size of each map's pattern.

        Fast and slow regions differ in Vp and density too. Such errors cannot be fitted, or they
        would stand in for the model. They only add to its sigma.
        """
        times, least = self.times, self.times.model_error / _MOST_PATTERN_ERROR
        patterns = np.concatenate(
            [one.pattern / max(one.pattern.std(), least) for one in times.maps]
        )
        sizes = _theory_columns(times) @ random.standard_normal((len(times.maps), count))
        return np.asarray(self.whitening @ (patterns[:, None] * sizes))

    def station_terms(self, residuals: np.ndarray) -> np.ndarray:
        """(times,): the part of the log residuals that the stations' terms explain."""
        fitted = self._fitted(self.whitening @ residuals)
        return np.asarray(self._of_stations @ fitted[: self._of_stations.shape[1]])

    def updated(self, residuals: np.ndarray) -> Errors:
        """For the log residuals of a later model. The station terms' size follows MacKay (1992)."""
        fitted, count = self._fitted(self.whitening @ residuals), self._of_stations.shape[1]
        freedom = count - self._covariance.diagonal()[:count].sum()
        squares = fitted[:count] @ fitted[:count] * self.station_factor**2
        factor = math.sqrt((squares + _TRUST_IN_MAPS) / (freedom + _TRUST_IN_MAPS))
        return Errors(self.times, residuals - self._nuisances @ fitted, min(factor, 1))

    def _fitted(self, white: np.ndarray) -> np.ndarray:
        return np.asarray(self._covariance @ (self._white_nuisances.T @ white))


def _shapes(times: Times, residuals: np.ndarray) -> np.ndarray:
    """(times,): each error over that of its map's typical path.

    Half of its variance follows its stated sigma, if there is one. And it falls with a power of the
    distance, from 0 for errors of velocity to 1 for errors of time, which is fitted.
    """
    stated, lengths = np.ones((2, len(residuals)))
    for one, rows in zip(times.maps, times.slices, strict=True):
        relative = np.nan_to_num(one.paths.sigma_km_s / one.paths.velocity_km_s)
        if relative.any():
            ratios = np.where(relative > 0, relative / np.median(relative[relative > 0]), 1)
            stated[rows] = np.sqrt((1 + ratios**2) / 2)
        logs = np.log(one.paths.distance_km)
        lengths[rows] = logs - logs[one.is_used].mean()
    sizes, used = np.log(np.abs(residuals) / stated + _LEAST_SIGMA), lengths * times.is_used
    power = np.clip(-(used @ sizes) / (used @ used + 1), 0, 1)
    return np.asarray(stated * np.exp(-power * lengths))


def _scatters(times: Times, residuals: np.ndarray) -> np.ndarray:
    """(maps,): robust standard deviations. Those of small maps lean on their neighbours'."""
    used = [residuals[rows][times.is_used[rows]] for rows in times.slices]
    counts = np.array([len(one) for one in used])
    limits = [_LARGEST_SIGMAS * MAD_TO_SIGMA * np.median(np.abs(one)) for one in used]
    squares = np.array(
        [np.mean(one.clip(-to, to) ** 2) for one, to in zip(used, limits, strict=True)]
    )
    logs, kinds = np.log(times.curves.periods_s), times.curves.kinds
    nearness = counts * (kinds[:, None] == kinds) * np.exp(-np.abs(logs[:, None] - logs))
    trust = counts / (counts + _PATHS_FOR_HALF_TRUST)
    around = nearness @ squares / nearness.sum(axis=1)
    return np.asarray(np.sqrt(trust * squares + (1 - trust) * around))


def _station_columns(times: Times) -> sparse.csr_array:
    """A station's terms go together from map to map as the errors of a path do."""
    stations, shared = int(times.stations.max()) + 1, times.correlation.copy()
    np.fill_diagonal(shared, 1)
    count = max(1, min(_MOST_CURVES, _MOST_STATION_UNKNOWNS // stations, len(shared)))
    variances, axes = np.linalg.eigh(shared)
    sigmas_s = np.array([one.station_sigma_s for one in times.maps])
    curves_s = sigmas_s[:, None] * axes[:, -count:] * np.sqrt(variances[-count:])
    values = np.tile(curves_s[times.map_numbers] / times.seconds[:, None], 2)
    columns = count * times.stations[:, :, None] + np.arange(count)
    offsets = 2 * count * np.arange(len(values) + 1)
    entries = values.ravel(), columns.ravel().astype(np.int32), offsets.astype(np.int32)
    return sparse.csr_array(entries, (len(values), count * stations))


def _zero_mean(times: Times, unknowns: int) -> np.ndarray:
    """A precision that holds the mean term of all paths at 0, or it would stand in for velocity."""
    counts = np.bincount(times.stations[times.is_used].ravel(), minlength=times.stations.max() + 1)
    held = np.outer(counts, counts) / (counts @ counts) / _MEAN_TERM_SHARE**2
    return np.kron(held, np.eye(unknowns // len(counts)))


def _theory_columns(times: Times) -> sparse.csr_array:
    """Close periods share one error, as they share their weight in a 1-D inversion."""
    sigmas = times.model_error / (times.curves.weights * times.curves.sigmas_km_s)
    numbers = times.map_numbers
    return sparse.csr_array((sigmas[numbers], numbers, np.arange(len(numbers) + 1)))
