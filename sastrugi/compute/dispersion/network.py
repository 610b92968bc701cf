"""The unguided curves of a network, and robust averages over groups of its paths.

Arrays of `values` are (paths, filters), NaN where a path has no clear wave. An array of `groups` is
(groups, members) of path numbers, padded with -1.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from sastrugi.compute.jit import kernel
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


def nearest_paths(ends: np.ndarray, count: int) -> np.ndarray:
    """`groups` of shape (paths, count): for each path, the nearest other paths, nearest first.

    `ends` is as in `FirstCurves`. The distance between two paths is the root of the summed squares
    of the chords between their ends, matched in whichever order gives less.
    """
    paths = len(ends)
    both_ways = np.concatenate([ends, ends[:, ::-1]]).reshape(2 * paths, 6)
    # Every path is in the tree twice, and so is the one that asks.
    needed = min(2 * paths, 2 * count + 2)
    _, points = KDTree(both_ways).query(both_ways[:paths], list(range(1, needed + 1)))
    groups = np.full((paths, count), -1)
    for path, candidates in enumerate((points % paths).tolist()):
        distinct = dict.fromkeys(candidates)
        neighbours = [candidate for candidate in distinct if candidate != path][:count]
        groups[path, : len(neighbours)] = neighbours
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


def network_medians(values: np.ndarray, fewest: int = 1) -> Medians:
    """`Medians` over all paths, (filters,); NaN with under `fewest` values."""
    median, scatter = medians(values, whole_network(len(values)), fewest)
    return Medians(median[0], scatter[0])


@kernel
def medians(values: np.ndarray, groups: np.ndarray, fewest: int) -> Medians:
    """`Medians` over each group of paths, (groups, filters); NaN with under `fewest` values."""
    median = np.full((len(groups), values.shape[1]), np.nan)
    scatter = median.copy()
    known = np.empty(groups.shape[1])
    for group in range(len(groups)):
        for column in range(values.shape[1]):
            count = 0
            for path in groups[group]:
                if path >= 0 and np.isfinite(values[path, column]):
                    known[count] = values[path, column]
                    count += 1
            if count >= fewest:
                median[group, column] = np.median(known[:count])
                deviations = np.abs(known[:count] - median[group, column])
                scatter[group, column] = MAD_TO_SIGMA * np.median(deviations)
    return Medians(median, scatter)


@kernel
def robust_means(
    values: np.ndarray, precision: np.ndarray, groups: np.ndarray, fewest: int
) -> Means:
    """Huber's mean over each group of paths; NaN with under `fewest` values.

    `precision`, (paths, filters), is the inverse of each value's error, up to a common factor.
    """
    means = np.full((len(groups), values.shape[1]), np.nan)
    variances = means.copy()
    for group in range(len(groups)):
        members = groups[group][groups[group] >= 0]
        for column in range(values.shape[1]):
            usable = members[np.isfinite(values[members, column] + precision[members, column])]
            if len(usable) >= fewest:
                known, weights = values[usable, column], precision[usable, column]
                mean = np.median(known)
                for _ in range(_HUBER_ROUNDS):
                    offsets = (known - mean) * weights
                    limit = _HUBER_LIMIT * np.median(np.abs(offsets))
                    pulls = np.clip(offsets, -limit, limit) * weights / (weights**2).sum()
                    mean += pulls.sum()
                means[group, column] = mean
                variances[group, column] = _HUBER_VARIANCE_FACTOR * (pulls**2).sum()
    return Means(means, variances)
