"""Let the maps of neighbouring periods share what they have learned of the earth and the errors.

Waves of nearly one period see nearly the same rock, so a map with few paths should not be flat, or
wild, between two that are neither. Each log scale is taken to be a random walk in log period, and
each map's estimate to be a measurement of it with the covariance that its likelihood gives.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sastrugi.inversion.maps.scales import SHARED

# The standard deviation of a log scale's change over a factor e in period. Such a step takes the
# waves to another depth, as from a basin to the crust, where a scale may well differ by half.
_CHANGE_PER_LOG_PERIOD = 0.4
# Periods that differ only by rounding count as this far apart, which keeps the equations regular.
_LEAST_LOG_STEP = 1e-4


def pooled_scales(
    periods_s: Sequence[float],
    logs: Sequence[np.ndarray],
    curvatures: Sequence[np.ndarray],
    shared: Sequence[int] = SHARED,
) -> np.ndarray:
    """(periods, shared scales): the posterior mean of the `shared` log scales of each map.

    The periods ascend. `logs` and `curvatures` are those of each map's `Fit`.

    A map that knows nothing takes its neighbours' scales:

    >>> sure, unsure = 1e6 * np.eye(6), 1e-6 * np.eye(6)
    >>> logs = [np.full(6, 1.0), np.full(6, -9.0), np.full(6, 2.0)]
    >>> pooled_scales([10, 20, 40], logs, [sure, unsure, sure])[:, 0].round(3)
    array([1. , 1.5, 2. ])
    """
    count, size = len(periods_s), len(shared)
    changes = np.diff(np.eye(count), axis=0)
    variances = _CHANGE_PER_LOG_PERIOD**2 * np.diff(np.log(periods_s)).clip(_LEAST_LOG_STEP)
    precision = np.kron(changes.T @ (changes / variances[:, None]), np.eye(size))
    evidence = np.zeros(count * size)
    for number, (estimate, curvature) in enumerate(zip(logs, curvatures, strict=True)):
        block = slice(number * size, (number + 1) * size)
        marginal = np.linalg.inv(np.linalg.inv(curvature)[np.ix_(shared, shared)])
        precision[block, block] += marginal
        evidence[block] = marginal @ estimate[list(shared)]
    return np.asarray(np.linalg.solve(precision, evidence).reshape(count, size))
