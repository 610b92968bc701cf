"""What the network expects of each path, from the unguided curves of its neighbours.

Arrays are (paths, filters), NaN where a path has no clear wave. A path is never its own
neighbour, so a guide is independent evidence.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from sastrugi.compute.dispersion.phase import SURE_MARGIN, choose_cycles, expected_lags
from sastrugi.compute.jit import kernel

_NEIGHBOURS, _SHAPE_NEIGHBOURS = 12, 48
# Fewer paths than this are no network: the reference curve alone guides them.
_FEWEST = 5
_LEAST_SPREAD = 0.015
# A path's phase velocity departs from its neighbours' by about this share of what its group
# velocity does.
_PHASE_PER_GROUP = 0.6


@dataclass(frozen=True)
class FirstCurves:
    """`ends` is (paths, 2, 3) unit vectors."""

    omegas: np.ndarray
    distances_km: np.ndarray
    ends: np.ndarray
    group_times_s: np.ndarray
    sharp_times_s: np.ndarray
    segments: np.ndarray
    phases_rad: np.ndarray
    phase_errors_rad: np.ndarray


def reference_spread(periods_s: np.ndarray) -> np.ndarray:
    """How far real phase velocities stray from a global model: the shallower, the further."""
    return np.interp(np.log(periods_s), np.log([0.5, 5, 20, 60]), [0.4, 0.12, 0.05, 0.035])


def make_guides(
    curves: FirstCurves, reference_km_s: np.ndarray, spread: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns of the table `guides`, given the reference phase velocity and its spread."""
    shape = curves.group_times_s.shape
    logs = np.log(curves.distances_km[:, None] / curves.group_times_s)
    near = _neighbours(curves.ends, _SHAPE_NEIGHBOURS)
    group, group_spread = _expected(logs, near[:, :_NEIGHBOURS])
    phase, phase_spread = (np.broadcast_to(v, shape) for v in (np.log(reference_km_s), spread))
    if (np.isfinite(logs).sum(axis=0) >= _FEWEST).any():
        phase, phase_spread = _network_phase(curves, logs, phase[0], spread)
        own = _PHASE_PER_GROUP * _smoothed(logs - group)
        for _ in range(3):
            local, local_spread = _expected(
                _sure_phases(curves, phase, phase_spread), near[:, :_NEIGHBOURS], own
            )
            known = np.isfinite(local)
            phase, phase_spread = (
                np.where(known, local, phase),
                np.where(known, local_spread, phase_spread),
            )
    return {
        "group_km_s": np.exp(group),
        "group_spread": group_spread,
        "log_shape": _shapes(curves, near),
        "phase_km_s": np.exp(phase),
        "phase_spread": phase_spread,
    }


def _neighbours(ends: np.ndarray, count: int) -> np.ndarray:
    """For each path the others whose two ends are nearest to its own, nearest first; -1 pads."""
    paths = len(ends)
    both_ways = np.concatenate([ends, ends[:, ::-1]]).reshape(2 * paths, 6)
    _, found = KDTree(both_ways).query(
        both_ways[:paths], list(range(1, min(2 * paths, 2 * count + 2) + 1))
    )
    near = np.full((paths, count), -1)
    for path, row in enumerate((found % paths).tolist()):
        others = [other for other in dict.fromkeys(row) if other != path][:count]
        near[path, : len(others)] = others
    return near


def _expected(
    values: np.ndarray, near: np.ndarray, shift: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The neighbours' median plus `shift`, and how well that predicts: here, and in the network."""
    middle, scatter = _medians(values, near, _FEWEST - 1)
    middle += shift
    everyone = np.arange(len(values))[None]
    typical = 1.4826 * _medians(np.abs(values - middle), everyone, 1)[0]
    usual = _medians(scatter, everyone, 1)[0]
    local = typical * np.sqrt(0.5 + 0.5 * (scatter / np.maximum(usual, 1e-9)) ** 2)
    return middle, np.fmax(np.where(np.isfinite(local), local, scatter), _LEAST_SPREAD)


def _smoothed(values: np.ndarray, rows: float = 4.0, emptiness: float = 0.02) -> np.ndarray:
    """Along period, falling to zero where there are no values."""
    known = np.isfinite(values)
    total = gaussian_filter1d(np.where(known, values, 0), rows, axis=1, mode="nearest")
    return np.asarray(
        total / (gaussian_filter1d(known.astype(float), rows, axis=1, mode="nearest") + emptiness)
    )


def _network_phase(
    curves: FirstCurves, logs: np.ndarray, reference: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Log phase velocity from the network's average, and its spread, for each path.

    The average group slowness gives the wavenumber up to one constant. Only the right constant
    makes paths of different lengths agree on the phase, whatever their unknown cycles.
    """
    middle, scatter = (v[0] for v in _medians(logs, np.arange(len(logs))[None], _FEWEST))
    rows = np.flatnonzero(np.isfinite(middle))
    omegas, span = curves.omegas, np.arange(len(middle))
    slowness = np.exp(-np.interp(span, rows, middle[rows]))
    integral = np.concatenate(
        [[0], np.cumsum(0.5 * (slowness[1:] + slowness[:-1]) * np.diff(omegas))]
    )
    anchor = rows[-1]
    at_anchor = omegas[anchor] * slowness[anchor] * np.geomspace(0.35, 1.4, 281)
    wavenumbers = np.maximum(at_anchor[:, None] + integral - integral[anchor], 1e-9)
    own = _PHASE_PER_GROUP * _smoothed(logs - middle)
    unexplained = np.maximum(0.5 * np.interp(span, rows, scatter[rows]), 0.02)
    # The shortest paths say most, and a few hundred are enough.
    paths = np.argsort(curves.distances_km)[: 4000 : max(1, min(len(logs), 4000) // 400)]
    reach = curves.distances_km[paths, None] * np.exp(-own[paths])
    trials = np.log(omegas / wavenumbers)
    score = _agreement(
        wavenumbers[:, rows],
        reach[:, rows],
        curves.phases_rad[np.ix_(paths, rows)],
        curves.phase_errors_rad[np.ix_(paths, rows)],
        unexplained[rows],
    )
    misfit = (
        np.nanmean(((trials - reference) / spread)[:, rows] ** 2, axis=1)
        if np.isfinite(reference[rows]).any()
        else 0
    )
    # Neighbouring filters see the same wave, about six of them; the reference may be far off.
    score = score / 6 - 2.5 * np.log1p(misfit / 4)
    odds = np.exp(score - score.max())
    best = trials[np.argmax(score)]
    doubt = np.sqrt(odds @ (trials - best) ** 2 / odds.sum())
    outside = np.maximum(0, np.maximum(rows[0] - span, span - anchor)) * 0.01
    return best + own, np.broadcast_to(np.hypot(doubt, unexplained) + outside, logs.shape)


def _sure_phases(curves: FirstCurves, guide: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Log phase velocities of the paths whose cycle the guide leaves no doubt about."""
    reach = curves.omegas * curves.distances_km[:, None]
    expected = expected_lags(
        curves.omegas, curves.distances_km[:, None] / np.exp(guide), curves.group_times_s
    )
    found = np.full(reach.shape, np.nan)
    for path in range(len(found)):
        own = (curves.phases_rad[path], curves.phase_errors_rad[path], curves.segments[path])
        lags, margins = choose_cycles(*own, expected[path], np.array(spread[path]))
        sure = (margins >= SURE_MARGIN) & (lags > 2 * np.pi) & np.isfinite(own[1])
        found[path, sure] = np.log(reach[path, sure] / (lags[sure] + np.pi / 4))
    return found


def _shapes(curves: FirstCurves, near: np.ndarray) -> np.ndarray:
    """Log group delay from the neighbours' slopes, which their differing levels do not disturb."""
    slopes = np.diff(np.log(curves.sharp_times_s), axis=1)
    # A slope is as precise as the path is long in wavelengths and clear, up to a point.
    precision = (curves.group_times_s * curves.omegas / np.maximum(curves.phase_errors_rad, 0.03))[
        :, 1:
    ]
    common = _resolved_slopes(slopes, precision, np.arange(len(slopes))[None], (5, 3, 1.8, 1))
    # Beyond the clear periods the last slope is a better guess than none.
    known = np.flatnonzero(np.isfinite(slopes).sum(axis=0) >= 2 * _FEWEST)
    if len(known):
        common = common[:, np.clip(np.arange(slopes.shape[1]), known[0], known[-1])]
    own = common + _resolved_slopes(slopes - common, precision, near, (5, 1.8))
    return np.pad(np.cumsum(own, axis=1), ((0, 0), (1, 0)))


def _resolved_slopes(
    slopes: np.ndarray, precision: np.ndarray, groups: np.ndarray, scales: tuple[float, ...]
) -> np.ndarray:
    """Each group's mean slopes, built up from ever finer `scales` in filters.

    Noise in the shape would bias all paths alike, so each finer scale counts only as far as it
    stands above the scatter within the group.
    """
    levels = [
        np.where(np.isfinite(slopes), _smoothed(slopes, scale, 1e-9), np.nan) for scale in scales
    ]
    total = _smoothed(_robust_means(levels[0], precision, groups, 2 * _FEWEST)[0], 1.0)
    for coarse, fine in pairwise(levels):
        detail, variance = _robust_means(fine - coarse, precision, groups, 2 * _FEWEST)
        trust = 1 - _smoothed(variance) / (_smoothed(detail**2) + 1e-20)
        total += np.clip(trust, 0, 1) * np.nan_to_num(detail)
    return total


@kernel
def _medians(values: np.ndarray, groups: np.ndarray, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """Median and robust standard deviation of each column over each group of rows."""
    middle = np.full((len(groups), values.shape[1]), np.nan)
    scatter, found = middle.copy(), np.empty(groups.shape[1])
    for group in range(len(groups)):
        for column in range(values.shape[1]):
            count = 0
            for row in groups[group]:
                if row >= 0 and np.isfinite(values[row, column]):
                    found[count] = values[row, column]
                    count += 1
            if count >= fewest:
                middle[group, column] = np.median(found[:count])
                scatter[group, column] = 1.4826 * np.median(
                    np.abs(found[:count] - middle[group, column])
                )
    return middle, scatter


@kernel
def _robust_means(
    values: np.ndarray, precision: np.ndarray, groups: np.ndarray, fewest: int
) -> tuple[np.ndarray, np.ndarray]:
    """Huber's mean of each column over each group of rows, and its variance.

    `precision` is the inverse of each value's error, up to a common factor.
    """
    means = np.full((len(groups), values.shape[1]), np.nan)
    variances = means.copy()
    for group in range(len(groups)):
        rows = groups[group][groups[group] >= 0]
        for column in range(values.shape[1]):
            own = rows[np.isfinite(values[rows, column] + precision[rows, column])]
            if len(own) >= fewest:
                found, weights = values[own, column], precision[own, column]
                mean = np.median(found)
                for _ in range(3):
                    offsets = (found - mean) * weights
                    limit = 2.5 * np.median(np.abs(offsets))
                    pulls = np.clip(offsets, -limit, limit) * weights / (weights**2).sum()
                    mean += pulls.sum()
                means[group, column], variances[group, column] = mean, 1.3 * (pulls**2).sum()
    return means, variances


@kernel
def _agreement(
    wavenumbers: np.ndarray,
    distances: np.ndarray,
    lags: np.ndarray,
    errors: np.ndarray,
    spread: np.ndarray,
) -> np.ndarray:
    """The log likelihood of each trial's wavenumbers, under a wrapped Cauchy distribution."""
    score = np.zeros(len(wavenumbers))
    for path in range(len(lags)):
        for row in range(lags.shape[1]):
            if np.isfinite(lags[path, row] + errors[path, row]):
                for trial in range(len(wavenumbers)):
                    kr = wavenumbers[trial, row] * distances[path, row]
                    rho = 0.7 * math.exp(-0.5 * ((kr * spread[row]) ** 2 + errors[path, row] ** 2))
                    if rho > 0.01:
                        cosine = math.cos(kr - 0.25 * np.pi - lags[path, row])
                        score[trial] += math.log(
                            (1 - rho * rho) / (1 + rho * rho - 2 * rho * cosine)
                        )
    return score
