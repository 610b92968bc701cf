"""The shape of each path's group delay, from the slopes of many paths' curves.

A slope is the step in log group time from one filter to the next, which the paths' differing
lengths and levels do not disturb. This is stage 4 of `guides`, which explains the method.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sastrugi.compute.dispersion.network import (
    FEWEST_PATHS,
    FirstCurves,
    robust_means,
    smoothed,
    whole_network,
)

# All values here are empirical.
# A mean slope needs a variance as well, and so twice as many paths as a median does.
_FEWEST_SLOPES = 2 * FEWEST_PATHS
# No phase counts as more precise than this, so that a few very clear paths cannot set the shape.
_LEAST_PHASE_ERROR_RAD = 0.03
# The smoothings, in filters, from which the whole network's slopes are built up.
_NETWORK_SCALES = (5, 3, 1.8, 1)
# A neighbourhood has fewer paths, and so resolves less.
_LOCAL_SCALES = (5, 1.8)
# In filters: evens out the steps in the coarsest mean where paths enter or leave it.
_BASE_SMOOTHING = 1.0
# The very last slope rests on the fewest and shortest paths, so this many are carried on.
_LAST_SLOPES = 7
# Small enough not to shrink the slopes at the ends of a curve, while the quotient stays finite.
_NO_EMPTINESS = 1e-9
# Keeps the weight of a scale finite where it adds no detail at all.
_LEAST_DETAIL_POWER = 1e-20


@dataclass(frozen=True)
class Shapes:
    """What a network's curves say of the shape.

    common : (1, filters - 1), the slopes of the whole network
    parts : for each of the local scales, what it holds of each path's slopes beyond those
    precision : (paths, filters - 1), of the slopes
    """

    common: np.ndarray
    parts: list[np.ndarray]
    precision: np.ndarray

    @classmethod
    def of(cls, curves: FirstCurves) -> Shapes:
        slopes = np.diff(np.log(curves.sharp_times_s), axis=1)
        # A slope is as precise as the path is long in wavelengths and clear, up to a point.
        errors_rad = np.maximum(curves.phase_errors_rad, _LEAST_PHASE_ERROR_RAD)
        precision = (curves.group_times_s * curves.omegas / errors_rad)[:, 1:]
        everyone = whole_network(len(slopes))
        common = _resolved_slopes(_by_scale(slopes, _NETWORK_SCALES), precision, everyone)
        # Beyond the clear periods the last slopes are a better guess than none.
        known = np.flatnonzero(np.isfinite(slopes).sum(axis=0) >= _FEWEST_SLOPES)
        if len(known):
            common[:, : known[0]] = np.median(common[:, known[:_LAST_SLOPES]])
            common[:, known[-1] + 1 :] = np.median(common[:, known[-_LAST_SLOPES:]])
        # Single precision halves the time of the neighbourhoods' means, and is ample for them.
        parts = [part.astype(np.float32) for part in _by_scale(slopes - common, _LOCAL_SCALES)]
        return cls(common, parts, precision.astype(np.float32))

    def log_shapes(self, neighbours: np.ndarray) -> np.ndarray:
        """The log group delay, (groups, filters), among each group of `neighbours`.

        It counts from 0 at the first filter. With too few paths it is all zeros.
        """
        local = _resolved_slopes(self.parts, self.precision, neighbours)
        return np.pad(np.cumsum(self.common + local, axis=1), ((0, 0), (1, 0)))


def _by_scale(slopes: np.ndarray, scales: tuple[float, ...]) -> list[np.ndarray]:
    """The slopes smoothed over the first of `scales`, in filters, and what each finer one adds."""
    known = np.isfinite(slopes)
    levels = [np.where(known, smoothed(slopes, scale, _NO_EMPTINESS), np.nan) for scale in scales]
    return [levels[0], *(fine - coarse for coarse, fine in pairwise(levels))]


def _resolved_slopes(
    parts: list[np.ndarray], precision: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Each group's mean slopes, built up from the `parts` of `_by_scale`.

    Noise in the shape would bias all paths alike, so each finer scale counts only as far as it
    stands above the scatter within the group.
    """
    total = smoothed(
        robust_means(parts[0], precision, groups, _FEWEST_SLOPES).mean, _BASE_SMOOTHING
    )
    for part in parts[1:]:
        detail, variance = robust_means(part, precision, groups, _FEWEST_SLOPES)
        trust = 1 - smoothed(variance) / (smoothed(detail**2) + _LEAST_DETAIL_POWER)
        total += np.clip(trust, 0, 1) * np.nan_to_num(detail)
    return total
