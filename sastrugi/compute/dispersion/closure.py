"""Test travel times on triples of stations that lie nearly in line.

Whatever the earth, the times from a to b and from b to c then add up to that from a to c. What is
left over is the three measurements' error (Lin et al. 2008, GJI 173).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize

# The way through the middle station may be longer by this share of a wavelength. That keeps it well
# inside the zone that the direct wave senses, which reaches to half a wavelength.
_DETOUR_WAVELENGTHS = 0.05
# On a short path, it may also be longer by no more than this share.
_DETOUR_SHARE = 0.01
# With this many triples, and as many paths in them, their scatter is known to about a fifth.
FEWEST_TRIPLES = 25
# The share of Gaussian errors that lie within one sigma.
_WITHIN_ONE_SIGMA = 0.683
# Sigmas stand unless the share within them falls short by this many of its standard errors.
_STANDARD_ERRORS = 2


class Closures(NamedTuple):
    """`paths` is (triples, 3): the numbers of the two short paths and the long one. `misses_s` is
    (triples,): the time by way of the middle station, over the direct distance, less the direct."""

    paths: np.ndarray
    misses_s: np.ndarray

    @property
    def are_enough(self) -> bool:
        return self.independent >= FEWEST_TRIPLES

    @property
    def independent(self) -> int:
        """About how many of the misses are independent: no more than there are paths in them."""
        return min(len(self.paths), int(np.count_nonzero(np.bincount(self.paths.ravel()))))

    @property
    def typical_s(self) -> float:
        """The size within which as many misses lie as Gaussian errors within one sigma."""
        return float(np.quantile(np.abs(self.misses_s), _WITHIN_ONE_SIGMA))


def closures(
    stations: np.ndarray, distances_km: np.ndarray, times_s: np.ndarray, wavelength_km: float
) -> Closures:
    """Of paths between the (paths, 2) station numbers. Memory grows with their number squared.

    >>> stations, distances_km = np.array([[0, 1], [1, 2], [0, 2]]), np.array([90.0, 60, 150])
    >>> closures(stations, distances_km, np.array([30.0, 20.5, 50]), wavelength_km=30).misses_s
    array([0.5])
    """
    count = stations.max(initial=0) + 1
    path_between, length_between = np.zeros((count, count), int), np.full((count, count), np.inf)
    for one, other in (stations.T, stations.T[::-1]):
        path_between[one, other], length_between[one, other] = (
            np.arange(len(stations)),
            distances_km,
        )
    first, last = stations.T
    detours_km = length_between[first] + length_between[last] - distances_km[:, None]
    limits_km = np.minimum(_DETOUR_WAVELENGTHS * wavelength_km, _DETOUR_SHARE * distances_km)
    direct, middle = np.nonzero(detours_km < limits_km[:, None])
    legs = np.column_stack(
        [path_between[first[direct], middle], path_between[last[direct], middle]]
    )
    by_middle_s = times_s[legs].sum(axis=1) * distances_km[direct] / distances_km[legs].sum(axis=1)
    return Closures(np.column_stack([legs, direct]), by_middle_s - times_s[direct])


def missing_error_s(closed: Closures, sigmas_s: np.ndarray) -> float:
    """The error that each time must have beyond its (paths,) `sigmas_s`, to explain the misses.

    It is 0 if the sigmas suffice, or if the triples are too few to tell.
    """
    if not closed.are_enough:
        return 0.0
    variances = (sigmas_s[closed.paths] ** 2).sum(axis=1)

    def excess_share(error_s: float) -> float:
        is_within = closed.misses_s**2 < variances + 3 * error_s**2
        return float(is_within.mean()) - _WITHIN_ONE_SIGMA

    doubt = np.sqrt(_WITHIN_ONE_SIGMA * (1 - _WITHIN_ONE_SIGMA) / closed.independent)
    if excess_share(0) > -_STANDARD_ERRORS * doubt:
        return 0.0
    return float(optimize.bisect(excess_share, 0, np.abs(closed.misses_s).max(), rtol=1e-9))
