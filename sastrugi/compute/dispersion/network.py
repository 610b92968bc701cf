"""The unguided curves of a network, and robust averages over groups of its paths.

Arrays of `values` are (paths, filters), NaN where a path has no clear wave. An array of `groups` is
(groups, members) of path numbers, padded with -1.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from sastrugi.constants import MAD_TO_SIGMA

# Fewer paths than this are no network: the reference curve alone guides them.
FEWEST_PATHS = 5

# The default smoothing along period, in filters: 20 % in period. Empirical: more gives less noise,
# and blurs what changes with depth.
_SMOOTHING_FILTERS = 4.0
# A smoothed value is halved where only this share of the window holds values.
_EMPTINESS = 0.02

# Huber's mean limits each offset to this many median offsets: 1.7 sigma for normal errors.
_HUBER_LIMIT = 2.5
# It starts from the median, which is close already.
_HUBER_ROUNDS = 3
# Limited offsets understate the mean's variance. For normal errors and many values the factor
# would be 1.2; this one is empirical, and a little more cautious.
_HUBER_VARIANCE_FACTOR = 1.3
# The members' values are gathered in blocks of this many, which stay in the cache.
_BLOCK_VALUES = 1 << 15


@dataclass(frozen=True)
class FirstCurves:
    """The curves of all paths, each measured alone.

    omegas : (filters,), in rad/s, from high to low
    distances_km : (paths,)
    ends : (paths, 2, 3), the two stations as unit vectors from the earth's centre
    group_times_s : (paths, filters), NaN where the wave is not clear
    sharp_times_s : (paths, filters), the same through narrower filters
    segments : (paths, filters), the number of the stretch along which the phase is continuous
    phases_rad : (paths, filters), the phase lag, up to whole cycles in each segment
    phase_errors_rad : (paths, filters), its standard error; NaN where the wave is not clear
    """

    omegas: np.ndarray
    distances_km: np.ndarray
    ends: np.ndarray
    group_times_s: np.ndarray
    sharp_times_s: np.ndarray
    segments: np.ndarray
    phases_rad: np.ndarray
    phase_errors_rad: np.ndarray


class Estimate(NamedTuple):
    """An expected velocity. Both fields are (paths, filters), or (filters,) for all paths alike.

    log_velocity : the natural logarithm of the velocity in km/s
    spread : its standard deviation, which is the velocity's relative one
    """

    log_velocity: np.ndarray
    spread: np.ndarray


class Medians(NamedTuple):
    """The median and the robust standard deviation of some values, in their unit."""

    median: np.ndarray
    scatter: np.ndarray


class Means(NamedTuple):
    """Robust means, and the variances of those means. Both are (groups, filters)."""

    mean: np.ndarray
    variance: np.ndarray


class PathTree:
    """Finds the nearest of some paths, whose `ends` are as in `FirstCurves`.

    The distance between two paths is the root of the summed squares of the chords between their
    ends, matched in whichever order gives less.
    """

    def __init__(self, ends: np.ndarray) -> None:
        self._paths = len(ends)
        self._tree = KDTree(np.concatenate([ends, ends[:, ::-1]]).reshape(-1, 6))

    def nearest(self, ends: np.ndarray, own_numbers: np.ndarray, count: int) -> np.ndarray:
        """`groups` of shape (paths, count), nearest first. No path is in its own group:
        `own_numbers` has its number in the tree, or -1."""
        # Every path is in the tree twice. Mostly only one of the two is near.
        groups = self._among_points(ends, own_numbers, count, count + 1)
        if (is_short := groups[:, -1] < 0).any():
            groups[is_short] = self._among_points(
                ends[is_short], own_numbers[is_short], count, 2 * count + 2
            )
        return groups

    def _among_points(
        self, ends: np.ndarray, own_numbers: np.ndarray, count: int, points: int
    ) -> np.ndarray:
        ranks = list(range(1, min(2 * self._paths, points) + 1))
        found = self._tree.query(ends.reshape(-1, 6), ranks)[1] % self._paths
        order = np.argsort(found, axis=1, kind="stable")
        is_first = np.empty(found.shape, bool)
        is_new = np.diff(np.take_along_axis(found, order, 1), prepend=-1) > 0
        np.put_along_axis(is_first, order, is_new, 1)
        is_kept = is_first & (found != own_numbers[:, None])
        is_kept &= np.cumsum(is_kept, axis=1) <= count
        groups = np.full((len(ends), count), -1)
        groups[np.arange(count) < is_kept.sum(axis=1, keepdims=True)] = found[is_kept]
        return groups


def whole_network(paths: int) -> np.ndarray:
    """`groups` of shape (1, paths): a single group that holds every path."""
    return np.arange(paths)[None]


def smoothed(
    values: np.ndarray, filters: float = _SMOOTHING_FILTERS, emptiness: float = _EMPTINESS
) -> np.ndarray:
    """`values` under a Gaussian window along period, whose standard deviation is so many `filters`.

    NaNs are left out. `emptiness` is added to the sum of the weights, so the result falls to zero
    far from any value.
    """
    known = np.isfinite(values)
    total = gaussian_filter1d(np.where(known, values, 0), filters, axis=1, mode="nearest")
    weight = gaussian_filter1d(known.astype(float), filters, axis=1, mode="nearest")
    return np.asarray(total / (weight + emptiness))


def network_median(values: np.ndarray) -> np.ndarray:
    """The median over all paths, (filters,); NaN with no value."""
    by_filter = _finite(values.T)
    return _median(by_filter, np.isfinite(by_filter).sum(axis=-1))


def medians(values: np.ndarray, groups: np.ndarray, fewest: int) -> Medians:
    """`Medians` over each group of paths, (groups, filters); NaN with under `fewest` values."""
    found = Medians(*np.empty((2, len(groups), values.shape[1])))
    for block in _blocks(groups, values.shape[1]):
        members = _of_members(values, groups[block])
        counts = np.isfinite(members).sum(axis=-1)
        found.median[block] = median = np.where(counts >= fewest, _median(members, counts), np.nan)
        found.scatter[block] = MAD_TO_SIGMA * _median(np.abs(members - median[..., None]), counts)
    return found


def robust_means(
    values: np.ndarray, precision: np.ndarray, groups: np.ndarray, fewest: int
) -> Means:
    """Huber's mean over each group of paths; NaN with under `fewest` values.

    `precision`, (paths, filters), is the inverse of each value's error, up to a common factor.
    """
    found = Means(*np.empty((2, len(groups), values.shape[1])))
    for block in _blocks(groups, values.shape[1]):
        members, weights = (_of_members(of, groups[block]) for of in (values, precision))
        is_usable = np.isfinite(members + weights)
        members[~is_usable], weights[~is_usable] = np.nan, 0
        counts = is_usable.sum(axis=-1)
        totals = np.where(counts >= fewest, np.einsum("gfm,gfm->gf", weights, weights), np.nan)
        mean = _median(members, counts)
        for _ in range(_HUBER_ROUNDS):
            offsets = (members - mean[..., None]) * weights
            limits = _HUBER_LIMIT * _median(np.abs(offsets), counts)[..., None]
            # These replace the NaN of a missing value by a limit, and its weight is 0.
            pulls = np.fmin(np.fmax(offsets, -limits), limits) * weights
            mean += pulls.sum(axis=-1) / totals
        variance = _HUBER_VARIANCE_FACTOR * np.einsum("gfm,gfm->gf", pulls, pulls) / totals**2
        found.mean[block], found.variance[block] = mean, variance
    return found


def _blocks(groups: np.ndarray, filters: int) -> Iterator[slice]:
    size = max(1, _BLOCK_VALUES // (groups.shape[1] * filters))
    return (slice(first, first + size) for first in range(0, len(groups), size))


def _of_members(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """(groups, filters, members), with NaN for the padding."""
    gathered = values[groups]
    gathered[groups < 0] = np.nan
    return _finite(gathered.swapaxes(1, 2))


def _finite(values: np.ndarray) -> np.ndarray:
    """A contiguous copy, with NaN in place of infinities."""
    copy = np.array(values, order="C")
    copy[np.isinf(copy)] = np.nan
    return copy


def _median(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Along the last axis, which holds so many `counts` of numbers among its NaNs."""
    ordered = np.sort(values, axis=-1)  # which puts NaN last
    firsts = np.arange(0, values.size, values.shape[-1]).reshape(counts.shape)
    lower, upper = np.maximum(counts - 1, 0) // 2, counts // 2
    return np.asarray(0.5 * (ordered.take(firsts + lower) + ordered.take(firsts + upper)))
