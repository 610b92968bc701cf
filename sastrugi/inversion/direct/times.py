"""The travel times that the 3-D model is fitted to, and how their errors go together.

A path's error is much the same at neighbouring periods, and in its phase and group times. To count
those as independent would make the model rough and its sigma too small. So the correlation is
measured, on the residuals that the maps have left.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.compute.earth.whitening import whitening_rows
from sastrugi.inversion.depth.problem import Curves
from sastrugi.inversion.maps.paths import Paths

# The correlations that are tried: the share of an error's variance that other periods have too,
# the distance in log period over which that fades, and the share of it that the other kind has.
# A tenth is always left to each time alone, since no model follows a curve's finest wiggles.
_SHARES = np.linspace(0, 0.9, 10)
_WIDTHS = np.geomspace(0.03, 10, 18)
_ACROSS_KINDS = np.linspace(0, 1, 6)
# Larger residuals, in sigmas, count as this large for the correlation.
_LARGEST_DEVIATION = 2.5
# Fewer paths than this would not tell a map's errors.
_SMALL_MAP = 50
# A full map has this share of the paths of the fullest.
_FULL_SHARE = 0.25


class MapTimes(NamedTuple):
    """The `paths` of one wave, kind and period.

    stations: (paths, 2), numbers that are the same in all maps.
    is_used: (paths,), false for an outlier of the map.
    deviations: (paths,), each one's miss in sigmas by the map of the others; 0 without a map.
    pattern: (paths,), the log velocity that the map gives each, less their mean; 0 without one.
    station_sigma_s: the typical size of a station term.
    holdout_misfit: the rms of those misses, as a share of the time; 0 without a map.
    """

    paths: Paths
    stations: np.ndarray
    is_used: np.ndarray
    deviations: np.ndarray
    pattern: np.ndarray
    station_sigma_s: float
    holdout_misfit: float

    def take(self, rows: np.ndarray) -> MapTimes:
        """The paths that (paths,) flags pick."""
        return self._replace(
            paths=self.paths.take(rows),
            stations=self.stations[rows],
            is_used=self.is_used[rows],
            deviations=self.deviations[rows],
            pattern=self.pattern[rows],
        )


@dataclass(frozen=True)
class Times:
    """`curves` has the mean velocity of each of the `maps`, in their order. `model_error` is the
    share by which theory may miss a whole map.

    A (times,) array has the paths of all maps, one map after the other.
    """

    maps: list[MapTimes]
    curves: Curves
    model_error: float

    def thinned(self, most: int) -> Times:
        """About `most` times or fewer, of random pairs. A small map stays whole."""
        if len(self.seconds) <= most:
            return self
        lots = np.random.default_rng(0).uniform(size=self.groups.max() + 1)[self.groups]
        maps = []
        for one, rows in zip(self.maps, self.slices, strict=True):
            is_taken = lots[rows] < most / len(self.seconds)
            maps.append(one.take(is_taken) if one.is_used[is_taken].sum() >= _SMALL_MAP else one)
        return replace(self, maps=maps)

    @cached_property
    def numbers(self) -> dict[tuple[str, str, float], int]:
        """The place of each wave, kind and period among the maps."""
        keys = zip(self.curves.waves, self.curves.kinds, self.curves.periods_s, strict=True)
        return {key: number for number, key in enumerate(keys)}

    @cached_property
    def is_full(self) -> np.ndarray:
        """(maps,): false for one with so few paths that it samples other ground than the rest."""
        counts = np.array([one.is_used.sum() for one in self.maps])
        return np.asarray(counts >= _FULL_SHARE * counts.max())

    @cached_property
    def slices(self) -> list[slice]:
        """Where each map's paths are among the times."""
        edges = np.cumsum([0, *(len(one.paths) for one in self.maps)]).tolist()
        return [slice(*ends) for ends in itertools.pairwise(edges)]

    @cached_property
    def map_numbers(self) -> np.ndarray:
        """(times,): the map of each."""
        return np.repeat(np.arange(len(self.maps)), [len(one.paths) for one in self.maps])

    @cached_property
    def seconds(self) -> np.ndarray:
        """(times,)"""
        return np.concatenate([one.paths.times_s for one in self.maps])

    @cached_property
    def is_used(self) -> np.ndarray:
        """(times,)"""
        return np.concatenate([one.is_used for one in self.maps])

    @cached_property
    def stations(self) -> np.ndarray:
        """(times, 2)"""
        return np.concatenate([one.stations for one in self.maps])

    @cached_property
    def groups(self) -> np.ndarray:
        """(times,): a number for each pair and wave. Errors go together only within those."""
        is_love = (self.curves.waves == "love")[self.map_numbers]
        count = np.int64(self.stations.max()) + 1
        codes = 2 * (self.stations.min(axis=1) * count + self.stations.max(axis=1)) + is_love
        return np.asarray(np.unique(codes, return_inverse=True)[1])

    @cached_property
    def members(self) -> np.ndarray:
        """The used times, group by group."""
        used = np.flatnonzero(self.is_used)
        return np.asarray(used[np.argsort(self.groups[used], kind="stable")])

    @cached_property
    def whitening(self) -> sparse.csr_array:
        """(members, times): from errors of unit variance to independent ones."""
        offsets = np.append(0, np.cumsum(np.bincount(self.groups[self.members])))
        entries = whitening_rows(self.members, offsets, self.map_numbers, self.correlation)
        matrix = sparse.csr_array(entries, (len(self.members), len(self.seconds)))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def correlation(self) -> np.ndarray:
        """(maps, maps): between two errors of one pair. It falls exponentially in log period."""
        waves, kinds, periods_s, _ = self.curves.measured
        apart = np.abs(np.log(periods_s[:, None] / periods_s))
        measured, counts = self._measured_correlation()
        tried = (
            (waves[:, None] == waves)
            * np.where(kinds[:, None] == kinds, share, share * across)
            * np.exp(-apart / width)
            for share, width, across in itertools.product(_SHARES, _WIDTHS, _ACROSS_KINDS)
        )
        return np.asarray(min(tried, key=lambda one: (counts * (one - measured) ** 2).sum()))

    def _measured_correlation(self) -> tuple[np.ndarray, np.ndarray]:
        """(maps, maps), and the number of pairs that each value rests on; none on the diagonal."""
        deviations = np.concatenate([one.deviations for one in self.maps]) * self.is_used
        deviations = deviations.clip(-_LARGEST_DEVIATION, _LARGEST_DEVIATION)
        values = sparse.csr_array((deviations, (self.groups, self.map_numbers)))
        is_present = (values != 0).astype(float)
        squares = ((values * values).T @ is_present).toarray()
        norms = np.maximum(np.sqrt(squares * squares.T), np.finfo(float).tiny)
        counts = (is_present.T @ is_present).toarray()
        np.fill_diagonal(counts, 0)
        return (values.T @ values).toarray() / norms, counts
