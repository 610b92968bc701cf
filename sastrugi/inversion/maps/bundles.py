"""Paths that run side by side err together, and so count for less than their number.

What a map's theory leaves out, such as anisotropy or the width of a wave, delays all the paths
between two neighbourhoods alike. Taken as independent, a thousand of them would force a stripe into
the map, with a tiny sigma. A *bundle* is the paths that join the same two clusters of stations.
The correlation of the residuals within bundles is measured, for clusters of several sizes. A path
then counts as one over the sum of its correlations with all paths, itself included, which is the
design effect of a cluster sample (Kish 1965, Survey Sampling, 5.4).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM
from sastrugi.inversion.maps.paths import Paths, pair_numbers

# The clusters' radii, as shares of the median path's length. Paths whose ends lie further apart
# than the last cross other ground, and what they share is the map's to explain.
_CLUSTER_RADII = (1 / 64, 1 / 32, 1 / 16, 1 / 8)
# A correlation counts only by what it has above this many standard errors.
_STANDARD_ERRORS = 2


@dataclass(frozen=True)
class Bundles:
    """`levels` has the (paths,) number of each path's bundle, for ever larger clusters. In the
    first, a bundle is one pair of stations. Each bundle lies within one of the next level."""

    levels: list[np.ndarray]

    @classmethod
    def of(cls, paths: Paths) -> Bundles:
        places, leaders = paths.places * EARTH_RADIUS_KM, paths.stations
        levels = [pair_numbers(leaders)]
        for share in _CLUSTER_RADII:
            leaders = _merged(leaders, places, share * float(np.median(paths.distance_km)))
            levels.append(pair_numbers(leaders))
        return cls(levels)

    def shares(self, deviations: np.ndarray, is_used: np.ndarray) -> np.ndarray:
        """(paths,): what each counts for, from 1 down. `deviations` are the residuals in sigmas.

        Paths of one pair, from several sources, may rest on the same records: they count as one.
        """
        values = np.where(is_used, deviations, 0)
        mean_square = np.mean(values[is_used] ** 2) if values.any() else 1
        counts = [np.bincount(level, is_used) for level in self.levels]
        squares = [np.square(np.bincount(level, values)).sum() for level in self.levels]
        equals = np.bincount(self.levels[0])[self.levels[0]].astype(float)
        for inner, outer in pairwise(range(len(self.levels))):
            # Of the couples of paths that first meet in the outer bundle, each counted twice.
            couples = np.square(counts[outer]).sum() - np.square(counts[inner]).sum()
            if couples:
                correlation = (squares[outer] - squares[inner]) / couples / mean_square
                correlation -= _STANDARD_ERRORS * np.sqrt(2 / couples)
                partners = counts[outer][self.levels[outer]] - counts[inner][self.levels[inner]]
                equals += np.clip(correlation, 0, 1) * partners
        return np.asarray(1 / equals)


def _merged(leaders: np.ndarray, places_km: np.ndarray, radius_km: float) -> np.ndarray:
    """`leaders` has the station that stands for each path's ends. In turn, each of those that is
    still free takes over the free ones within the radius."""
    stations = np.flatnonzero(np.bincount(leaders.ravel()))
    taken_by = np.full(len(places_km), -1)
    tree = KDTree(places_km[stations])
    for station in stations:
        if taken_by[station] < 0:
            near = stations[tree.query_ball_point(places_km[station], radius_km)]
            taken_by[near[taken_by[near] < 0]] = station
    return np.asarray(taken_by[leaders])
