"""The data of one map, and the travel times that a map predicts for them."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.maps.ray_matrix import Block, RayMatrix

# Station terms may shorten a path's time to this share of it and no further, so that its logarithm
# exists. Only a path between two neighbours with wrong clocks comes near it.
_LEAST_TIME_SHARE = 0.05
# A reversed sensor shifts each phase by half a cycle. Its station term is that, give or take the
# term that it would have had anyway, which is well within this share of a cycle.
_REVERSAL_TOLERANCE = 0.15
# Rays from this many neighbouring stations to one other cross nearly the same cells. Empirical.
_NEIGHBOURS_IN_TURN = 12


@dataclass(frozen=True)
class Paths:
    """Velocities of one wave and one `kind`, "group" or "phase", at `period_s`.

    `ends` is (paths, 2, 3) unit vectors, and `stations` (paths, 2) numbers below `station_count`.
    The other arrays are (paths,). `sigma_km_s` is NaN where none is stated. Paths with one number
    in `sources` have errors of one kind.
    """

    ends: np.ndarray
    stations: np.ndarray
    distance_km: np.ndarray
    velocity_km_s: np.ndarray
    sigma_km_s: np.ndarray
    sources: np.ndarray
    kind: str
    period_s: float
    station_count: int

    def __len__(self) -> int:
        return len(self.distance_km)

    def station_terms_s(self, delays_s: np.ndarray) -> np.ndarray:
        """(paths,): the sum of the (stations,) delays at both ends.

        Between two reversed sensors the two half cycles make no whole one: they cancel.
        """
        first, second = self.stations.T
        sums_s = np.asarray(delays_s[first] + delays_s[second])
        if self.kind == "phase" and (is_reversed := is_half_cycle(delays_s, self.period_s)).any():
            are_reversed = is_reversed[first] & is_reversed[second]
            sums_s[are_reversed] -= self.period_s * np.round(sums_s[are_reversed] / self.period_s)
        return sums_s

    @property
    def times_s(self) -> np.ndarray:
        return np.asarray(self.distance_km / self.velocity_km_s)

    def sum_by_pair(self, values: np.ndarray) -> np.ndarray:
        """(paths,): for each path, the sum of `values` over the paths between its two stations."""
        return np.asarray(np.bincount(self._pairs, values)[self._pairs])

    @cached_property
    def shares_of_pair(self) -> np.ndarray:
        """(paths,): 1, or 1 / n where n sources give one pair. Those may well rest on the same
        records, and fail with theory alike, so together they count as one path."""
        return 1 / self.sum_by_pair(np.ones(len(self)))

    @cached_property
    def _pairs(self) -> np.ndarray:
        return pair_numbers(self.stations)

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """(paths, 1 + stations): an empty column for the level, and a 1 for each end."""
        columns = 1 + np.sort(self.stations, axis=1).ravel().astype(np.int32)
        offsets = 2 * np.arange(len(self) + 1, dtype=np.int32)
        shape = len(self), 1 + self.station_count
        return sparse.csr_array((np.ones(len(columns)), columns, offsets), shape)

    @cached_property
    def places(self) -> np.ndarray:
        """(stations, 3) unit vectors; zero for a station without paths."""
        places = np.zeros((self.station_count, 3))
        places[self.stations] = self.ends
        return places

    @cached_property
    def side_by_side(self) -> np.ndarray:
        """(paths,): their numbers, in an order in which those that follow each other lie close."""
        ranks = np.argsort(KDTree(self.places, leafsize=1).indices)[self.stations.T]
        groups = np.minimum(*ranks) // _NEIGHBOURS_IN_TURN
        return np.argsort(groups * self.station_count + np.maximum(*ranks), kind="stable")

    def take(self, rows: np.ndarray) -> Paths:
        """Some of the paths, by their numbers or by (paths,) flags."""
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        arrays = {name: value for name, value in values.items() if np.ndim(value)}
        return replace(self, **{name: values[rows] for name, values in arrays.items()})

    @property
    def median_km_s(self) -> float:
        return float(np.median(self.velocity_km_s))


@dataclass(frozen=True)
class Earth:
    """The unknowns of a map.

    `anomalies` (cells,) is the logarithm of slowness over the prior's, so positive is slow and
    any value is physical. `level` is the common anomaly to which cells without rays fall back.
    `delays_s` (stations,) is added to the time of every path that ends at a station.
    `fabric` is empty, or has the unknowns of `anisotropy.py`.
    """

    anomalies: np.ndarray
    level: float
    delays_s: np.ndarray
    fabric: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def from_vector(cls, vector: np.ndarray, cells: int, stations: int) -> Earth:
        anomalies, [level], delays_s, fabric = np.split(vector, np.cumsum([cells, 1, stations]))
        return cls(anomalies, float(level), delays_s, fabric)

    def with_vector(self, vector: np.ndarray) -> Earth:
        """An earth of the same unknowns."""
        return Earth.from_vector(vector, len(self.anomalies), len(self.delays_s))

    @property
    def of_delays(self) -> slice:
        """Where the station terms are in `vector`."""
        return slice(len(self.anomalies) + 1, len(self.anomalies) + 1 + len(self.delays_s))

    @property
    def vector(self) -> np.ndarray:
        """All unknowns, in the order of the columns of `Rays.derivatives`."""
        return np.concatenate([self.anomalies, [self.level], self.delays_s, self.fabric])


@dataclass(frozen=True)
class Rays:
    """Paths on a grid, along fixed rays.

    `shares` (paths, cells) is each ray's length in each cell over the path's distance, and
    `prior_km_s` (cells,) the velocity at an anomaly of 0. `hastening` (paths, fabric) is by how
    much each unknown of a fabric lowers each log time; None in an isotropic earth.
    """

    paths: Paths
    grid: Grid
    shares: sparse.csr_array
    prior_km_s: np.ndarray
    hastening: sparse.csr_array | None = None

    @classmethod
    def straight(cls, paths: Paths, grid: Grid, prior_km_s: np.ndarray) -> Rays:
        """Along great circles, which the grid must hold."""
        return cls(paths, grid, grid.ray_matrix(paths.ends[:, 0], paths.ends[:, 1]), prior_km_s)

    def slowness_s_km(self, earth: Earth) -> np.ndarray:
        return np.asarray(np.exp(earth.anomalies) / self.prior_km_s)

    def map_times_s(self, earth: Earth) -> np.ndarray:
        """Through the map alone."""
        return np.asarray(self._lengths_km(earth) * (self.shares @ self.slowness_s_km(earth)))

    def _lengths_km(self, earth: Earth) -> np.ndarray:
        """(paths,): a ray along the fast axes takes the time of a shorter one."""
        if self.hastening is None:
            return self.paths.distance_km
        return np.asarray(self.paths.distance_km * np.exp(-(self.hastening @ earth.fabric)))

    def times_s(self, earth: Earth) -> np.ndarray:
        """With the station terms."""
        return self._with_terms(self.map_times_s(earth), earth)

    def _with_terms(self, through_map_s: np.ndarray, earth: Earth) -> np.ndarray:
        total_s = through_map_s + self.paths.station_terms_s(earth.delays_s)
        return np.asarray(np.maximum(total_s, _LEAST_TIME_SHARE * through_map_s))

    def residuals(self, earth: Earth) -> np.ndarray:
        """The logarithm of measured over predicted time: about their relative difference."""
        return np.asarray(np.log(self.paths.times_s / self.times_s(earth)))

    def derivatives(self, earth: Earth) -> RayMatrix:
        """(paths, unknowns): of the logarithm of each path's time, by `Earth.vector`."""
        map_times_s = self.map_times_s(earth)
        per_s = 1 / self._with_terms(map_times_s, earth)
        ends = self.paths.incidence
        blocks = [
            Block(self.shares, self._lengths_km(earth) * per_s, self.slowness_s_km(earth)),
            Block(ends, per_s, np.ones(ends.shape[1])),
        ]
        if self.hastening is not None:
            blocks.append(Block(self.hastening, -map_times_s * per_s, np.ones(len(earth.fabric))))
        return RayMatrix(tuple(blocks), self.paths.side_by_side)

    @cached_property
    def is_crossed(self) -> np.ndarray:
        """(cells,): whether any ray runs through each cell."""
        is_crossed = np.zeros(len(self.grid), bool)
        is_crossed[self.shares.indices] = True
        return is_crossed


def pair_numbers(stations: np.ndarray) -> np.ndarray:
    """(paths,): one number for each unordered pair among the (paths, 2) station numbers."""
    count = np.int64(stations.max(initial=0)) + 1
    codes = np.minimum(*stations.T) * count + np.maximum(*stations.T)
    return np.asarray(np.unique(codes, return_inverse=True)[1])


def scaled_rows(matrix: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    """Each row times its factor. The indices are shared, not copied."""
    values = np.repeat(factors, np.diff(matrix.indptr))
    values *= matrix.data
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def is_half_cycle(delays_s: np.ndarray, period_s: float) -> np.ndarray:
    """Whether phase delays are those of a reversed sensor."""
    return np.asarray(np.abs(np.abs(delays_s) / period_s - 0.5) < _REVERSAL_TOLERANCE)
