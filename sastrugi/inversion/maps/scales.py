"""How much the earth varies and how much the data err: the scales that are learned from the data.

All are logarithms, in one vector:

======== ========================================================================================
SIGMA    standard deviation of the cells' log slowness
LENGTH   its correlation length, in km
STATION  typical station term, in s
STATED   factor on the paths' stated sigmas
RELATIVE error that is a share of the travel time, as that of a wrong distance or ray is
CONSTANT error in s that is the same at any distance. Ray theory fails within a wavelength of the
         ends, which costs a share of the period, and so short paths count for little
further  a factor on the whole error of each further source of paths
FABRIC_* with anisotropy, last: the standard deviation and the correlation length of the fabric
======== ========================================================================================
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sastrugi.inversion.maps.paths import Paths
from sastrugi.inversion.maps.priors import Matern, Prior, Regularisation

SIGMA, LENGTH, STATION, STATED, RELATIVE, CONSTANT = range(6)
# The scales that every map has, and that vary smoothly with period.
SHARED = [SIGMA, LENGTH, STATION, STATED, RELATIVE, CONSTANT]
FABRIC_SIGMA, FABRIC_LENGTH = -2, -1

# With few paths the data say little about the scales, so each has a usual value and a breadth in
# its logarithm. Surface-wave maps vary by some 3 %, across part of the network; a breadth of 1.5
# puts 0.15 % and 60 % two standard deviations away.
_USUAL_SIGMA = 0.03
_USUAL_SHARE_OF_EXTENT = 0.3
_EARTH_BREADTH = 1.5
# Each component of a fabric is about 1 %. It may turn from node to node, or be the same all over
# the network, which takes a correlation length of many times the network's extent.
_USUAL_FABRIC = 0.01
_FABRIC_BREADTH = 2.5
_MOST_EXTENTS = 30
# Stated sigmas are taken to be right within a factor of two.
_STATED_BREADTH = 0.7
# A station term and an anomaly just under the station explain the same delays. This belief is the
# firmer one, so that in doubt the anomaly is drawn. A few large terms need no large typical one.
_STATION_BREADTH = 1.0
# Of the other errors next to nothing is known: a factor of ten either way.
_ERROR_BREADTH = math.log(10)
# A phase is read to about a hundredth of a cycle.
_USUAL_SHARE_OF_PERIOD = 0.01
# Paths without a sigma start at this share of their velocity.
DEFAULT_SIGMA = 0.01
# Beside stated sigmas, the other errors are expected to be this much smaller than without.
_BESIDE_STATED = 0.2
# An estimated sigma is sometimes far too small by chance, and one such path would rule the map.
_LEAST_SIGMA_SHARE = 0.3
# No path is better than this. Exact synthetic data would otherwise make the equations singular.
_LEAST_ERROR = 1e-4
# A source needs this many paths for a factor of its own to be known within about 15 %.
_FEWEST_OF_A_SOURCE = 30


def shared_scales(has_fabric: bool) -> list[int]:
    """`SHARED`, and those of the fabric if there is one."""
    return [*SHARED, FABRIC_SIGMA, FABRIC_LENGTH] if has_fabric else SHARED


@dataclass(frozen=True)
class Wanted:
    """A method and its two weights, each None for auto: damping and smoothing for
    ``least-squares``, or the prior's relative sigma and its length in km for ``bayesian``."""

    method: str
    first: float | None
    second: float | None

    @property
    def is_free(self) -> bool:
        """Whether no given number ties the weights to the scale of the paths' sigmas."""
        if self.method == "bayesian":
            return self.first is None
        return not (self.first or self.second)


class Belief(NamedTuple):
    """Of each scale: its usual value and breadth before any data are seen, and its limits."""

    usual: np.ndarray
    breadth: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


@dataclass(frozen=True)
class Scales:
    """Turns a vector of log scales into a prior and the paths' errors.

    Weights that the user gives presume that the stated sigmas are right. Then only `STATED` is
    learned of the errors, it is at least 1, and the prior is weakened with it.
    """

    paths: Paths
    wanted: Wanted
    cell_km: float
    extent_km: float
    # The spacing of the fabric's nodes; 0 in an isotropic earth.
    node_km: float = 0

    @property
    def shared(self) -> list[int]:
        """The scales that neighbouring periods pool."""
        return shared_scales(bool(self.node_km))

    def prior(self, logs: np.ndarray) -> Prior:
        sigma, length_km = np.exp(logs[[SIGMA, LENGTH]])
        first, second = self.wanted.first, self.wanted.second
        prior: Prior
        if self.wanted.method == "bayesian":
            prior = Matern(first or sigma, length_km if second is None else second, self.cell_km)
        else:
            damping, smoothing = Matern(sigma, length_km, self.cell_km).weights()
            if second is not None:
                damping, smoothing = 1 / sigma, second
            prior = Regularisation(damping if first is None else first, smoothing, self.cell_km)
        return prior if self.wanted.is_free else prior.times(math.exp(-logs[STATED]))

    @property
    def of_prior(self) -> list[int]:
        """The scales on which `prior` depends."""
        return [SIGMA, LENGTH] if self.wanted.is_free else [SIGMA, LENGTH, STATED]

    @property
    def of_errors(self) -> range:
        """The scales on which `variances` depends."""
        return range(STATED, CONSTANT + 1 + self._kinds.max())

    def variances(self, logs: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        """(paths,): of the logarithm of each path's time, which is about `times_s`."""
        stated, relative, constant_s = np.exp(logs[[STATED, RELATIVE, CONSTANT]])
        if not self.wanted.is_free:
            return np.asarray((stated * self.stated_sigmas) ** 2)
        variances = np.where(self._has_sigma, stated * self.stated_sigmas, 0) ** 2
        variances += relative**2 + (constant_s / times_s) ** 2
        factors = np.exp(np.append(0, logs[CONSTANT + 1 :]))
        return np.asarray(variances * factors[self._kinds] ** 2 + _LEAST_ERROR**2)

    @cached_property
    def stated_sigmas(self) -> np.ndarray:
        """(paths,): relative, with `DEFAULT_SIGMA` where there is none."""
        sigmas = self.paths.sigma_km_s / self.paths.velocity_km_s
        if self._has_sigma.any():
            sigmas = np.maximum(sigmas, _LEAST_SIGMA_SHARE * np.median(sigmas[self._has_sigma]))
        return np.where(self._has_sigma, sigmas, DEFAULT_SIGMA)

    @cached_property
    def learned(self) -> np.ndarray:
        """Whether each scale has any effect, under the weights that the user gave."""
        first, second = self.wanted.first, self.wanted.second
        learned = np.full(len(self.belief.usual), self.wanted.is_free)
        if self.wanted.method == "bayesian":
            learned[[SIGMA, LENGTH]] = first is None, second is None
        else:
            learned[[SIGMA, LENGTH]] = None in (first, second), first is None and second is None
        learned[STATION] = True
        if self.node_km:
            learned[[FABRIC_SIGMA, FABRIC_LENGTH]] = True
        learned[STATED] = self._has_sigma.any() or not self.wanted.is_free
        return learned

    @cached_property
    def belief(self) -> Belief:
        phase_error_s = _USUAL_SHARE_OF_PERIOD * self.paths.period_s
        share = _BESIDE_STATED if self._has_sigma.any() else 1
        length_km = max(_USUAL_SHARE_OF_EXTENT * self.extent_km, self.cell_km)
        least_stated = 0.01 if self.wanted.is_free else 1
        longest_s = self.paths.times_s.max()
        # The limits lie far outside anything plausible, and only keep the arithmetic finite.
        rows = [
            (_USUAL_SIGMA, _EARTH_BREADTH, 1e-5, 2),
            (length_km, _EARTH_BREADTH, self.cell_km / 2, 10 * length_km),
            (phase_error_s, _STATION_BREADTH, 1e-5 * phase_error_s, longest_s),
            (1, _STATED_BREADTH, least_stated, 1000),
            (share * DEFAULT_SIGMA, _ERROR_BREADTH, 1e-6, 2),
            (share * phase_error_s, _ERROR_BREADTH, 1e-5 * phase_error_s, longest_s),
            *[(1, _ERROR_BREADTH, 1e-3, 1e3)] * self._kinds.max(),
        ]
        if self.node_km:
            rows.append((_USUAL_FABRIC, _EARTH_BREADTH, 1e-5, 0.2))
            across_km = max(self.extent_km, self.node_km)
            rows.append((across_km, _FABRIC_BREADTH, self.node_km, _MOST_EXTENTS * across_km))
        usual, breadth, lowest, highest = np.array(rows).T
        return Belief(np.log(usual), breadth, np.log(lowest), np.log(highest))

    def start(self, scatter: float) -> np.ndarray:
        """Log scales under which the earth, the stations and the errors could each explain the
        paths' relative `scatter` about the prior. From there nothing is ruled out too early."""
        logs, typical_s = self.belief.usual.copy(), np.median(self.paths.times_s)
        half = max(scatter, _LEAST_ERROR) / 2
        logs[[RELATIVE, STATION, CONSTANT]] = np.log([half, half * typical_s, half * typical_s])
        logs[SIGMA] = math.log(3 * half)  # a path averages the cells, which so vary more
        if not self.wanted.is_free:
            logs[STATED] = math.log(half / np.median(self.stated_sigmas))
        return np.asarray(logs.clip(self.belief.lowest, self.belief.highest))

    @cached_property
    def _has_sigma(self) -> np.ndarray:
        return np.isfinite(self.paths.sigma_km_s)

    @cached_property
    def _kinds(self) -> np.ndarray:
        """(paths,): 0 for the commonest kind of path and for rare ones, and 1, 2 ... for the rest.
        A kind is a source with, or without, stated sigmas."""
        labels = 2 * self.paths.sources + self._has_sigma
        _, kinds, counts = np.unique(labels, return_inverse=True, return_counts=True)
        has_factor = counts >= _FEWEST_OF_A_SOURCE
        has_factor[counts.argmax()] = False
        return np.asarray((np.cumsum(has_factor) * has_factor)[kinds.ravel()])
