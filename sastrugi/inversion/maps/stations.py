"""What each round learns of the stations: how far each one's term may go, and how noisy it is."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sastrugi.inversion.maps.problem import Fit, Problem
from sastrugi.inversion.maps.scales import STATION

# Degrees of freedom of the station terms. Four is the usual choice for heavy tails that still have
# a variance.
_STATION_FREEDOM = 4
# The belief that a station is as noisy as the rest counts as this many of its paths.
_NOISE_FREEDOM = 4
# No station counts as more than twice as noisy as is usual. Beyond that, its wrong cycles
# would pass for noise instead of being left out.
_MOST_STATION_NOISE = 4
# Fewer paths than this can agree on a delay by chance.
_FEWEST_TO_AGREE = 3


def term_factors(squares_s2: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """(stations,): the factors on the prior variance of terms with these posterior mean squares.

    Under them the terms have Student's distribution: most are small, and one wrong clock costs
    little.
    """
    return np.asarray(
        (_STATION_FREEDOM + squares_s2 / math.exp(2 * logs[STATION])) / (_STATION_FREEDOM + 1)
    )


def noise_factors(
    problem: Problem, fit: Fit, deviations: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Each station's factor, moved to where its paths' mean square deviation is that of all.

    A path counts for each of its ends by that end's share of its variance. The overall size of
    the errors is left to the scales: if both followed it, they would overshoot in turn.
    """
    if not problem.scales.wanted.is_free:
        return fit.station_noise
    is_used = weights > 0
    path_squares = deviations[is_used] ** 2
    if not path_squares.any():
        return fit.station_noise
    path_squares /= path_squares.mean()
    stations, count = problem.rays.paths.stations[is_used], len(fit.station_noise)
    shares = fit.station_noise[stations] / fit.station_noise[stations].sum(axis=1, keepdims=True)
    squares = np.bincount(stations.ravel(), (shares * path_squares[:, None]).ravel(), count)
    paths = np.bincount(stations.ravel(), shares.ravel(), count)
    factors = (_NOISE_FREEDOM + fit.station_noise * squares) / (_NOISE_FREEDOM + paths)
    return np.asarray(np.minimum(factors, _MOST_STATION_NOISE))


def rescued(problem: Problem, fit: Fit) -> Fit:
    """Give a term to each station whose outliers agree on a delay, and outnumber its other paths.

    Outliers do not pull on their station's term. One that is far off could therefore lose its
    paths before its term has grown. Returns `fit` itself if there is no such station.
    """
    paths, is_out = problem.rays.paths, fit.weights == 0
    outliers = np.bincount(paths.stations[is_out].ravel(), minlength=paths.station_count)
    others = np.bincount(paths.stations[~is_out].ravel(), minlength=paths.station_count)
    for station in np.flatnonzero((outliers > others) & (outliers >= _FEWEST_TO_AGREE)).tolist():
        rows = np.flatnonzero((paths.stations == station).any(axis=1))
        times_s = problem.rays.times_s(fit.earth)[rows]
        misses_s = paths.times_s[rows] - times_s
        sigmas_s = times_s * np.sqrt(problem.variances(fit)[rows])
        # Row i has the paths that would fit if the delay were path i's miss.
        agree = np.abs(misses_s - misses_s[:, None]) < problem.max_residual * sigmas_s
        best = agree[agree.sum(axis=1).argmax()]
        if best.sum() >= _FEWEST_TO_AGREE and best.sum() > np.count_nonzero(fit.weights[rows]):
            shift_s = float(np.median(misses_s[best]))
            deviations = fit.deviations.copy()
            deviations[rows] = (misses_s - shift_s) / sigmas_s
            fit = _with_delay(fit, station, fit.earth.delays_s[station] + shift_s)
            fit = replace(fit, deviations=deviations, weights=problem.robust_weights(deviations))
    return fit


def _with_delay(fit: Fit, station: int, delay_s: float) -> Fit:
    delays_s, factors = fit.earth.delays_s.copy(), fit.station_factors.copy()
    delays_s[station] = delay_s
    factors[station] = term_factors(delays_s**2, fit.logs)[station]
    return replace(fit, earth=replace(fit.earth, delays_s=delays_s), station_factors=factors)
