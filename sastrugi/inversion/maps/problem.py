"""What a map minimises, and its Gaussian approximation around a fit.

The unknowns are those of `paths.Earth`. With r the paths' log residuals, v their variances and w
their robust weights times their shares, a map minimises

    sum(w r^2 / v) + (m - level)' Q (m - level) + sum(delay^2 / (u s^2))

Q is the precision of the prior on the anomalies m, s the typical station term, and u a factor for
each station. Paths that share a station share its term, so their errors are correlated.
They also share a factor on their variance, since some sites are noisier than others.
With anisotropy, a term like that of m holds the fabric.
"""

from __future__ import annotations

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.constants import MAD_TO_SIGMA
from sastrugi.inversion.maps.anisotropy import FabricGrid
from sastrugi.inversion.maps.bundles import Bundles
from sastrugi.inversion.maps.exact import Exact, Gram
from sastrugi.inversion.maps.paths import Earth, Rays
from sastrugi.inversion.maps.posterior import Posterior, Stochastic
from sastrugi.inversion.maps.priors import Precision
from sastrugi.inversion.maps.scales import FABRIC_LENGTH, FABRIC_SIGMA, STATION, Scales

# Residuals beyond this many sigmas count by their size, not their square (Huber 1964). With
# Gaussian errors that loses 1 % of efficiency.
_HUBER_SIGMAS = 2.0
# Fewer paths than this cannot outvote one of them.
_FEWEST_TO_JUDGE = 10
# A level that is fitted has a prior of a factor e, which leaves it free.
_FREE_LEVEL_SIGMA = 1.0
# One that is not is held to far below any error.
_HELD_LEVEL_SIGMA = 1e-8
# A Gauss-Newton step that still does harm at 1/64 of its length is not taken.
_MOST_HALVINGS = 6
# A sample could take a greater leverage near 1, where the path's left-out residual blows up.
_GREATEST_SAMPLED_LEVERAGE = 0.5
# Keeps a path that alone determines its cells from dividing by zero.
_LEAST_UNEXPLAINED = 1e-6
# A stochastic hat matrix is known to about 12 %, so less than this cannot be told from 0.
_LEAST_STOCHASTIC_UNEXPLAINED = 0.25


@dataclass(frozen=True)
class Fit:
    """The state of an inversion."""

    earth: Earth
    # The vector of log scales, and the inverse of its covariance.
    logs: np.ndarray
    curvature: np.ndarray
    # (paths,): each residual in standard deviations, as it was last judged; positive is slow.
    deviations: np.ndarray
    # (paths,): the w that follow from them, from 0 for an outlier to 1.
    weights: np.ndarray
    # (stations,): the u.
    station_factors: np.ndarray
    # (stations,): a factor on the variance of each station's paths. A path takes the mean of two.
    station_noise: np.ndarray
    # (paths,): what each counts for among those that err with it; see `bundles.py`.
    shares: np.ndarray

    @property
    def station_sigmas_s(self) -> np.ndarray:
        """(stations,): the prior's standard deviation of each station term."""
        return np.asarray(math.exp(self.logs[STATION]) * np.sqrt(self.station_factors))


@dataclass(frozen=True)
class Problem:
    """`fits_level` lets the prior's overall velocity follow the data. Paths that are `max_residual`
    sigmas off get no weight, unless that is 0."""

    rays: Rays
    scales: Scales
    fits_level: bool
    max_residual: float
    bundles: Bundles
    fabric: FabricGrid | None = None

    def start(self) -> Fit:
        """The prior itself, with the scales that its misfit suggests."""
        stations = self.rays.paths.station_count
        earth = Earth(np.zeros(len(self.rays.grid)), 0, np.zeros(stations))
        residuals = self.rays.residuals(earth)
        scatter = MAD_TO_SIGMA * float(np.median(np.abs(residuals)))
        deviations = residuals / (scatter or 1)
        return Fit(
            earth,
            logs=self.scales.start(scatter),
            curvature=np.diag(self.scales.belief.breadth**-2),
            deviations=deviations,
            weights=huber_weights(deviations),
            station_factors=np.ones(stations),
            station_noise=np.ones(stations),
            shares=self.rays.paths.shares_of_pair,
        )

    def variances(self, fit: Fit) -> np.ndarray:
        """(paths,): the v."""
        return path_variances(self.scales, fit, self.rays.map_times_s(fit.earth))

    def cell_root(self, logs: np.ndarray) -> sparse.csr_array:
        """A root of Q."""
        return self.scales.prior(logs).root(self.rays.grid)

    def cell_precision(self, logs: np.ndarray) -> Precision:
        """Q."""
        return self.scales.prior(logs).precision(self.rays.grid)

    def is_empty(self, earth: Earth) -> np.ndarray:
        """(unknowns,): flags the cells that no ray crosses."""
        return np.pad(~self.rays.is_crossed, (0, len(earth.vector) - len(earth.anomalies)))

    def fabric_root(self, logs: np.ndarray) -> sparse.csr_array:
        """A root of the precision of the fabric, if there is one."""
        if self.fabric is None:
            return sparse.csr_array((0, 0))
        return self.fabric.root(*np.exp(logs[[FABRIC_SIGMA, FABRIC_LENGTH]]))

    def fabric_precision(self, logs: np.ndarray) -> Precision:
        return Precision.of(self.fabric_root(logs))

    def with_fabric(self, isotropic: Fit) -> Fit:
        """An isotropic fit, as the start of one with this problem's fabric."""
        assert self.fabric is not None
        belief, known = self.scales.belief, len(isotropic.logs)
        return replace(
            isotropic,
            earth=replace(isotropic.earth, fabric=np.zeros(self.fabric.unknowns)),
            logs=np.append(isotropic.logs, belief.usual[known:]),
            curvature=np.diag(belief.breadth**-2),
        )

    def root(self, fit: Fit, factor: float = 1) -> sparse.csr_array:
        """A root of the precision of all unknowns, with the cells' weights times `factor`."""
        cell_root = factor * self.cell_root(fit.logs)
        # The prior acts on the anomalies less the level.
        less_level = sparse.csr_array(-cell_root.sum(axis=1)[:, None])
        of_cells = sparse.hstack([cell_root, less_level], format="csr")
        level_sigma = _FREE_LEVEL_SIGMA if self.fits_level else _HELD_LEVEL_SIGMA
        of_others = sparse.diags_array(1 / np.append(level_sigma, fit.station_sigmas_s)).tocsr()
        cells, unknowns = len(self.rays.grid), len(fit.earth.vector)
        parts = [(of_cells, 0), (of_others, cells)]
        if self.fabric is not None:
            parts.append((self.fabric_root(fit.logs), fit.earth.of_delays.stop))
        widened = [from_column(part, first, unknowns) for part, first in parts]
        return sparse.csr_array(sparse.vstack(widened, format="csr"))

    def robust_weights(self, deviations: np.ndarray) -> np.ndarray:
        """(paths,) weights for residuals of this many standard deviations."""
        weights = huber_weights(deviations)
        if self.max_residual and len(deviations) >= _FEWEST_TO_JUDGE:
            weights[np.abs(deviations) > self.max_residual] = 0
        return weights


def path_variances(scales: Scales, fit: Fit, times_s: np.ndarray) -> np.ndarray:
    """(paths,): the v, of paths that take these times through the map."""
    first, second = fit.station_noise[scales.paths.stations.T]
    return np.asarray(scales.variances(fit.logs, times_s) * (first + second) / 2)


def from_column(part: sparse.csr_array, first: int, columns: int) -> sparse.csr_array:
    """The same rows among so many `columns`, of which `part` has those from the `first` on."""
    entries = part.data, part.indices + first, part.indptr
    return sparse.csr_array(entries, (part.shape[0], columns))


def huber_weights(deviations: np.ndarray) -> np.ndarray:
    """From 0 to 1, for residuals of this many standard deviations."""
    return np.asarray(_HUBER_SIGMAS / np.maximum(np.abs(deviations), _HUBER_SIGMAS))


class LeftOut(NamedTuple):
    """(paths,): each log residual against the map of the other pairs, and its expected size."""

    residuals: np.ndarray
    sigmas: np.ndarray


class Linearised:
    """The Gaussian problem around a fit, with its `solution` and that solution's `residuals`.

    If `exact`, it is factorised densely, and else solved by conjugate gradients. `matrix` is
    `derivatives` with each row times its one of `row_weights`.
    """

    def __init__(
        self,
        problem: Problem,
        fit: Fit,
        exact: bool,
        is_interim: bool = False,
        is_shared: bool = False,
    ) -> None:
        """An interim solution may be rough: later ones correct it. `is_shared` is for `under`."""
        self.problem, self.fit = problem, fit
        self.variances = problem.variances(fit)
        self.row_weights = np.sqrt(fit.weights * fit.shares / self.variances)
        self.derivatives = problem.rays.derivatives(fit.earth)
        self.matrix = self.derivatives.scaled(self.row_weights)
        self._first_residuals = problem.rays.residuals(fit.earth)
        self._pull = self.matrix.transposed_times(self.row_weights * self._first_residuals)
        self._gram = Gram(self.matrix, problem.is_empty(fit.earth), is_shared)
        root = problem.root(fit)
        self._solve(Exact(self._gram, root) if exact else Stochastic(self.matrix, root, is_interim))

    def under(self, factor: float) -> Linearised:
        """The same data, solved exactly with the cells' weights times `factor`."""
        other = copy(self)
        vars(other).pop("prediction_variances", None)
        other._solve(Exact(self._gram, self.problem.root(self.fit, factor)))
        return other

    def _solve(self, solver: Posterior) -> None:
        self.solver, self.root, start = solver, solver.root, self.fit.earth.vector
        step = solver.solve(self._pull - self.root.T @ (self.root @ start))
        self.solution = self.fit.earth.with_vector(start + step)
        self.residuals = self._first_residuals - self.derivatives @ step

    def improved_earth(self) -> Earth:
        """As far towards `solution` as lowers the true, non-linear objective."""
        start, earth = self.fit.earth, self.solution
        before = self._objective(start)
        for _ in range(_MOST_HALVINGS + 1):
            if self._objective(earth) <= before:
                return earth
            earth = start.with_vector((earth.vector + start.vector) / 2)
        return start

    @cached_property
    def prediction_variances(self) -> np.ndarray:
        """(paths,): the posterior variance of each log time. Nothing can be solved after this."""
        return self.solver.leverages(self.derivatives)

    def rough_prediction_variances(self, most_leverage: float) -> np.ndarray:
        """`prediction_variances`, each to about a quarter if the used paths' mean leverage is at
        most `most_leverage`, and else exactly.

        The sample spares a third of a large dense inversion. Nothing can be solved after this.
        """
        if isinstance(self.solver, Exact) and self.solver.is_single:
            sampled = self.solver.sampled_leverages(self.derivatives)
            precisions = self.problem.rays.paths.sum_by_pair(self.row_weights**2)
            leverages = (precisions * sampled)[self.fit.weights > 0]
            if leverages.mean() <= most_leverage and leverages.max() <= _GREATEST_SAMPLED_LEVERAGE:
                return sampled
        return self.prediction_variances

    def left_out(self, prediction_variances: np.ndarray | None = None) -> LeftOut:
        """No new inversion is needed for it, only the diagonal of the hat matrix.

        The `prediction_variances` are by default this problem's own.
        """
        of_map = self.prediction_variances if prediction_variances is None else prediction_variances
        paths, precisions = self.problem.rays.paths, self.row_weights**2
        hat = paths.sum_by_pair(precisions) * of_map
        is_exact = isinstance(self.solver, Exact)
        least = _LEAST_UNEXPLAINED if is_exact else _LEAST_STOCHASTIC_UNEXPLAINED
        unexplained = np.maximum(1 - hat, least)
        sigmas = np.sqrt(self.variances + of_map / unexplained)
        pull = paths.sum_by_pair(precisions * self.residuals) * of_map
        return LeftOut(self.residuals + pull / unexplained, sigmas)

    def _objective(self, earth: Earth) -> float:
        # A wild step overflows, and its NaN then counts as no better.
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            misses = self.row_weights * self.problem.rays.residuals(earth)
            return float(misses @ misses + np.square(self.root @ earth.vector).sum())
