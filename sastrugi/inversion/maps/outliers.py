"""Decide which paths a map uses and how far it trusts them, together with the prior's weights."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sastrugi.inversion.maps import weights
from sastrugi.inversion.maps.paths import Equations, Paths
from sastrugi.inversion.maps.posterior import posterior_mean
from sastrugi.inversion.maps.priors import Prior
from sastrugi.inversion.maps.weights import Holdout, Problem, Wanted

# Paths without a sigma start at this share of their velocity; the misfit then scales it.
_DEFAULT_SIGMA = 0.01
# An estimated sigma is sometimes far too small by chance, and one such path would rule the map.
# So each counts as at least this share of the median.
_LEAST_SIGMA_SHARE = 0.3
# Fewer residuals than this have too unsure a median to call any of them an outlier.
_FEWEST_TO_JUDGE = 10
# A kind of path needs this many for a spread apart from the whole's. Empirical: with fewer, chance
# would set its weight.
_FEWEST_OF_A_KIND = 30
# Each round repeats the search for weights, so this bounds the time if the verdict keeps changing.
_MOST_ROUNDS = 4
# Rounds end once no kind's sigmas would change by more than this, in log: about 10 %.
_SETTLED_LOG_RATIO = 0.1
# A Gaussian's standard deviation over its median absolute value.
_SIGMA_PER_MEDIAN = 1.4826
# The typical residual counts as at least this many sigmas, so that data which fit unusually well do
# not make outliers of paths within their errors. Empirical.
_LEAST_SIZE_WITH_SIGMA = 0.5
# The default sigma is only a guess, so paths without one may prove this much better.
_LEAST_SIZE_WITHOUT_SIGMA = 0.1
# Keeps a perfect fit from dividing by zero.
_LEAST_SIZE = 1e-12


@dataclass(frozen=True)
class Verdict:
    """The likeliest prior, and what was decided of each path. The arrays are (paths,)."""

    prior: Prior
    # Of the relative travel time, up to a factor that all paths share.
    sigma: np.ndarray
    # False for an outlier.
    used: np.ndarray
    # The residual in robust standard deviations, positive for a path slower than the map.
    deviations: np.ndarray
    # The columns of `weights.l_curve`, about this prior.
    l_curve: dict[str, np.ndarray]


def judge(
    equations: Equations, paths: Paths, wanted: Wanted, cell_km: float, max_residual: float
) -> Verdict:
    """Alternate between the prior's weights and the verdict on the paths, until the verdict stands.

    `equations` are on the search grid, and `cell_km` is the size of the map's cells. A path more
    than `max_residual` standard deviations off is left out; 0 keeps all.
    """
    sigma, used = _relative_sigmas(paths, equations.data), np.ones(len(equations.data), bool)
    rejects = max_residual > 0 and len(used) >= _FEWEST_TO_JUDGE
    start = None
    for round_number in range(1, _MOST_ROUNDS + 1):
        matrix, data = equations.weighted(1 / sigma)
        problem = Problem(equations.grid, matrix if used.all() else matrix[used], data[used])
        prior, start = weights.most_likely(problem, wanted, cell_km, start)
        residuals = weights.deviations(problem.fit(prior), matrix, data, used)
        sizes = _typical_sizes(residuals, paths)
        deviations = residuals / sizes
        passes = np.abs(deviations) <= max_residual if rejects else used
        rescaling = sizes / np.median(sizes)
        stands = (passes == used).all() and np.abs(np.log(rescaling)).max() < _SETTLED_LOG_RATIO
        if stands or round_number == _MOST_ROUNDS:
            break
        used, sigma = passes, sigma * rescaling
    holdout = Holdout(matrix, data, paths.stations, used, float(np.median(sizes)))
    l_curve = weights.l_curve(problem, holdout, prior, wanted.is_free)
    return Verdict(prior, sigma, passes, deviations, l_curve)


def readmit(equations: Equations, verdict: Verdict, max_residual: float) -> Verdict:
    """Take back the paths that only the coarse grid could not explain.

    `equations` are on the map's finer grid.
    """
    matrix, data = equations.weighted(verdict.used / verdict.sigma)
    model = posterior_mean(matrix, verdict.prior.root(equations.grid), data)
    residuals = (equations.data - equations.matrix @ model) / verdict.sigma
    deviations = residuals / max(_robust_size(residuals), _LEAST_SIZE)
    cleared = ~verdict.used & (np.abs(deviations) <= max_residual)
    return replace(
        verdict,
        used=verdict.used | cleared,
        deviations=np.where(cleared, deviations, verdict.deviations),
    )


def _relative_sigmas(paths: Paths, data: np.ndarray) -> np.ndarray:
    """Each path's sigma as a share of the prior's travel time."""
    shares = paths.sigma_km_s / paths.velocity_km_s
    known = np.isfinite(shares)
    if known.any():
        shares = np.maximum(shares, _LEAST_SIGMA_SHARE * np.median(shares[known]))
    return np.asarray(np.where(known, shares, _DEFAULT_SIGMA) * (1 + data))


def _typical_sizes(residuals: np.ndarray, paths: Paths) -> np.ndarray:
    """For each path, the robust spread of the residuals of its kind.

    A kind is the paths of one source that have a sigma, or those that lack one. Earthquake and
    noise paths, for example, are thus weighed against each other by how well they fit.
    """
    has_sigma = np.isfinite(paths.sigma_km_s)
    sizes = np.full(len(residuals), _robust_size(residuals))
    for source in np.unique(paths.sources):
        of_source = paths.sources == source
        for of_kind in (of_source & has_sigma, of_source & ~has_sigma):
            if of_kind.sum() >= _FEWEST_OF_A_KIND:
                sizes[of_kind] = _robust_size(residuals[of_kind])
    floors = np.where(has_sigma, _LEAST_SIZE_WITH_SIGMA, _LEAST_SIZE_WITHOUT_SIGMA)
    return np.asarray(np.maximum(sizes, floors))


def _robust_size(residuals: np.ndarray) -> float:
    return float(_SIGMA_PER_MEDIAN * np.median(np.abs(residuals)))
