"""A smooth surface through each source's phase times, without the times that do not fit it.

A surface is a thin-plate smoothing spline (Wahba 1990, Spline Models for Observational Data, 2.4),
plus a plane, plus the cone of a uniform earth, whose velocity is fitted too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between
from sastrugi.constants import MAD_TO_SIGMA
from sastrugi.inversion.maps.paths import Paths

# A source needs this many receivers: three for each term of its plane and cone.
FEWEST_RECEIVERS = 12
# A surface takes the nearest so many, which bounds its time.
_MOST_RECEIVERS = 800
_TERMS = 4
# The smoothings that are tried, in units of the station spacing, and on how many sources.
_SMOOTHINGS = 10.0 ** np.arange(-2, 2.1, 0.5)
_TRIAL_SOURCES = 24
# Keeps the equations regular if the receivers lie in a line.
_RIDGE = 1e-9
# A time that its neighbours miss by this share of a period may be on another cycle, if that is
# unusual by this many standard deviations too.
_SKIP_SHARE, _SKIP_SIGMAS = 0.4, 2.5
# A station is off by the same from all sides if its median miss is this many times their spread.
_STEADY_SPREADS = 3
_FEWEST_MISSES = 3
# No time is better than this share of a period. Exact times would otherwise all be outliers.
_LEAST_ERROR_SHARE = 0.002


class Fan(NamedTuple):
    """A `source`, its `receivers`, and the number of the pair that joins it to each."""

    source: int
    receivers: np.ndarray
    pairs: np.ndarray


class Coefficients(NamedTuple):
    """Of all sources' surfaces, in s and km.

    splines: (stations, sources), of the kernel around each station.
    slopes: (sources, 3), the gradient of the plane.
    cones: (sources,), the slowness of the cone.
    """

    splines: np.ndarray
    slopes: np.ndarray
    cones: np.ndarray


class Misses(NamedTuple):
    """Of each time against the surface through the others: `seconds`, and `deviations` in sigmas.

    Both are (pairs, 2), for the pair's first and second station as the receiver, and NaN where the
    other station is no source.
    """

    seconds: np.ndarray
    deviations: np.ndarray


class UsualMisses(NamedTuple):
    """(stations,): the median of each one's misses, and their robust deviation; NaN if too few."""

    medians_s: np.ndarray
    spreads_s: np.ndarray

    @property
    def is_steady(self) -> np.ndarray:
        """Whether a station is off by the same from all sides, which no structure can do."""
        return np.asarray(np.abs(self.medians_s) > _STEADY_SPREADS * self.spreads_s)


@dataclass(frozen=True)
class Surfaces:
    """`pairs` has one path for each pair, and `places` the (stations, 3) unit vectors."""

    pairs: Paths
    places: np.ndarray
    fans: list[Fan]
    smoothing: float = 1

    @classmethod
    def of(cls, pairs: Paths) -> Surfaces:
        """With all sources that have enough receivers."""
        places = np.zeros((pairs.station_count, 3))
        places[pairs.stations] = pairs.ends
        ends = pairs.stations.ravel()
        order = np.lexsort((np.repeat(pairs.distance_km, 2), ends))
        fans = []
        for source, own in enumerate(np.split(order, np.cumsum(np.bincount(ends))[:-1])):
            if len(own) >= FEWEST_RECEIVERS:
                nearest = own[:_MOST_RECEIVERS]
                fans.append(Fan(source, ends[nearest ^ 1], nearest // 2))
        return cls(pairs, places, fans)

    @cached_property
    def spacing_km(self) -> float:
        """The usual distance between stations: that to the third nearest, as twins are common."""
        distances, _ = KDTree(self.places).query(self.places, [4])
        return float(np.median(distances)) * EARTH_RADIUS_KM

    def best_smoothing(self) -> float:
        """The one under which the surfaces best predict a time that is left out."""
        trials = self.fans[:: max(1, len(self.fans) // _TRIAL_SOURCES)]
        misses = [
            np.abs(np.concatenate([self._left_out(fan, one)[0] for fan in trials])).mean()
            for one in _SMOOTHINGS
        ]
        return float(_SMOOTHINGS[np.argmin(misses)])

    def cleaned(self, max_sigmas: float) -> tuple[Surfaces, Misses]:
        """Without cycle skips, and without other outliers unless `max_sigmas` is 0.

        A surface also misses a sound time where the earth is sharp, as at a basin's edge. But a
        wrong time is missed from both ends of its pair, and a faulty station by the same amount
        from all sides. Only those are left out, and all times of a station that loses most.
        """
        misses = Misses(*np.full((2, len(self.pairs), 2), np.nan))
        # A side that judges nothing vetoes nothing.
        is_doubted = np.ones((len(self.pairs), 2), bool)
        for fan in self.fans:
            seconds, deviations, is_kept = self._judged(fan, max_sigmas)
            at = fan.pairs, (self.pairs.stations[fan.pairs, 1] == fan.receivers).astype(int)
            misses.seconds[at], misses.deviations[at], is_doubted[at] = (
                seconds,
                deviations,
                ~is_kept,
            )
        stations, is_judged = self.pairs.stations, np.isfinite(misses.seconds)
        is_faulty = self.usual_misses(misses).is_steady[stations]
        is_wrong = is_doubted.all(axis=1) | (is_doubted & is_judged & is_faulty).any(axis=1)
        votes = np.where(is_wrong[:, None], 1, -1) * is_judged
        is_wrong |= (np.bincount(stations.ravel(), votes.ravel()) > 0)[stations].any(axis=1)
        fans = []
        for fan in self.fans:
            if (is_kept := ~is_wrong[fan.pairs]).sum() >= FEWEST_RECEIVERS:
                fans.append(Fan(fan.source, fan.receivers[is_kept], fan.pairs[is_kept]))
        return replace(self, fans=fans), misses

    def usual_misses(self, misses: Misses) -> UsualMisses:
        """Of each station as a receiver."""
        ends, seconds = self.pairs.stations.ravel(), misses.seconds.ravel()
        by_station = np.split(seconds[np.argsort(ends)], np.cumsum(np.bincount(ends))[:-1])
        usual_s, spreads_s = np.full((2, self.pairs.station_count), np.nan)
        for station, all_s in enumerate(by_station):
            if len(known_s := all_s[np.isfinite(all_s)]) >= _FEWEST_MISSES:
                usual_s[station] = np.median(known_s)
                spreads_s[station] = MAD_TO_SIGMA * np.median(np.abs(known_s - usual_s[station]))
        return UsualMisses(usual_s, spreads_s)

    def through(self, slownesses_s_km: np.ndarray) -> Coefficients:
        """The surfaces for these (pairs,) mean slownesses."""
        count = len(self.fans)
        fitted = Coefficients(
            np.zeros((len(self.places), count)), np.zeros((count, 3)), np.zeros(count)
        )
        for number, fan in enumerate(self.fans):
            solution = np.linalg.solve(
                self._system(fan, self.smoothing), self._times_s(fan, slownesses_s_km)
            )
            fitted.splines[fan.receivers, number] = solution[:-_TERMS]
            fitted.slopes[number] = solution[-_TERMS + 1 : -1] @ self._axes(fan) / self.spacing_km
            fitted.cones[number] = solution[-1] / self.spacing_km
        return fitted

    def kernel_gradients(self, points: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """(2, points, stations), per km: of each station's kernel, along the points' two `axes`."""
        scale = EARTH_RADIUS_KM / self.spacing_km
        squares = scale**2 * _squared_chords(points, self.places)
        # The gradient of r^2 log r is (log r^2 + 1) times the offset.
        factors = (np.log(squares, out=np.zeros_like(squares), where=squares > 0) + 1) * scale
        return np.asarray(-(axes.transpose(1, 0, 2) @ self.places.T) * factors / self.spacing_km)

    @cached_property
    def _noise(self) -> np.ndarray:
        """(pairs,): the variance of each time over the usual one. Half is taken to be common."""
        sigmas_s = self.pairs.sigma_km_s / self.pairs.velocity_km_s * self.pairs.times_s
        if not np.isfinite(sigmas_s).any():
            return np.ones(len(sigmas_s))
        return np.asarray(1 + np.nan_to_num(sigmas_s / np.nanmedian(sigmas_s), nan=1) ** 2) / 2

    def _axes(self, fan: Fan) -> np.ndarray:
        """(2, 3): any two directions in the plane of the source."""
        return np.asarray(np.linalg.svd(self.places[fan.source][None])[2][1:])

    def _distances_km(self, fan: Fan) -> np.ndarray:
        return EARTH_RADIUS_KM * angle_between(self.places[fan.receivers], self.places[fan.source])

    def _times_s(self, fan: Fan, slownesses_s_km: np.ndarray) -> np.ndarray:
        """The right-hand side. The times are those over the sphere, as in the other methods."""
        return np.pad(self._distances_km(fan) * slownesses_s_km[fan.pairs], (0, _TERMS))

    def _system(self, fan: Fan, smoothing: float) -> np.ndarray:
        places, scale = self.places[fan.receivers], EARTH_RADIUS_KM / self.spacing_km
        squares = scale**2 * _squared_chords(places, places)
        kernel = squares * np.log(squares, out=np.zeros_like(squares), where=squares > 0) / 2
        kernel[np.diag_indices(len(places))] = smoothing * self._noise[fan.pairs]
        terms = np.column_stack(
            [
                np.ones(len(places)),
                scale * places @ self._axes(fan).T,
                self._distances_km(fan) / self.spacing_km,
            ]
        )
        return np.block([[kernel, terms], [terms.T, -_RIDGE * np.eye(_TERMS)]])

    def _left_out(self, fan: Fan, smoothing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each time's miss by the others' surface, the splines' weights, and their inverse."""
        inverse = np.linalg.inv(self._system(fan, smoothing))[:-_TERMS]
        weights = inverse @ self._times_s(fan, 1 / self.pairs.velocity_km_s)
        return weights / inverse.diagonal(), weights, inverse[:, :-_TERMS]

    def _judged(self, fan: Fan, max_sigmas: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each time's miss in s and in sigmas, and whether it is kept.

        The worst goes first, since it spoils its neighbours' misses too.
        """
        seconds, weights, inverse = self._left_out(fan, self.smoothing)
        deviations, is_kept = np.zeros(len(weights)), np.ones(len(weights), bool)
        period_s = self.pairs.period_s
        while True:
            precisions = np.abs(inverse.diagonal()[is_kept])
            seconds[is_kept] = weights[is_kept] / precisions
            sizes = seconds[is_kept] * np.sqrt(precisions)
            least = _LEAST_ERROR_SHARE * period_s * np.sqrt(np.median(precisions))
            deviations[is_kept] = sizes / max(MAD_TO_SIGMA * np.median(np.abs(sizes)), least)
            is_skip = (np.abs(seconds) > _SKIP_SHARE * period_s) & (
                np.abs(deviations) > _SKIP_SIGMAS
            )
            is_bad = is_kept & (is_skip | (np.abs(deviations) > (max_sigmas or np.inf)))
            if not is_bad.any() or is_kept.sum() < FEWEST_RECEIVERS:
                return seconds, deviations, is_kept
            worst = np.argmax(np.abs(deviations) * is_bad)
            column = inverse[:, worst] / inverse[worst, worst]
            weights, inverse = (
                weights - column * weights[worst],
                inverse - np.outer(column, inverse[worst]),
            )
            is_kept[worst] = False


def _squared_chords(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Between (n, 3) and (m, 3) unit vectors, with their digits kept for an array of metres."""
    return np.asarray(cdist(first, second, "sqeuclidean"))
