"""Fit the spread of the noise's sources to all paths' probes, at one period.

This follows Yao & van der Hilst (2009, GJI 179), with the model of `waves`. Each path has a free
amplitude, since stacks are scaled in many ways, and a free kr. So what tells of the sources is
each correlation's shape: which side is the stronger, and what arrives early. Gauss-Newton steps
improve the spread and the paths' kr together. The energy is kept positive, and is drawn towards
even as far as that helps to predict paths which were left out of the fit.

Across a continent a storm lies in different directions. The spread is then blended from those at
a few nodes, again only if that predicts better.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from sastrugi.compute.sources.waves import (
    ORDERS,
    PROBE_LAGS,
    Bearings,
    harmonics,
    model_probes,
    probe_terms,
)
from sastrugi.constants import MAD_TO_SIGMA

_TERMS = 2 * ORDERS + 1
_ORDER_OF_TERM = np.concatenate([np.arange(ORDERS + 1), np.arange(1, ORDERS + 1)])
EVEN = np.eye(_TERMS)[0]
# The energy is a sum of bells with positive heights, this far apart and this wide. At the last
# order of the series, such a bell has fallen to 4 %.
_BELL_RAD = math.radians(6)
_BELLS = (
    harmonics(np.arange(0, 2 * np.pi - 1e-9, _BELL_RAD))
    * np.where(_ORDER_OF_TERM, 2, 1)
    * np.exp(-0.5 * (_BELL_RAD * _ORDER_OF_TERM) ** 2)
).T
# Storms are broad, so a term of the series is expected to be smaller from about this order on.
_BROAD_ORDER = 4
# The weights on the spread's departure from even that are tried, against one path's misfit.
_DAMPINGS = (1e-2, 1e-1, 1.0, 10.0, 100.0)
# Each part of the paths is predicted from the others.
_FOLDS = 4
# With fewer paths than this, a fold says nothing.
FEWEST_PATHS = 8
# What the model leaves out, such as a steep spectrum, is alike in all paths. If they also run
# alike, it passes for uneven noise. Their alignment is 1 on a line and 0 if they run all ways.
# These two values are those of azimuths that scatter by 13 and by 24 degrees.
_IN_LINE = 0.9
_NEARLY_IN_LINE = 0.7
# A gain counts if it is this many of its standard errors.
_SURE_GAIN = 3
# From even noise, storms of 20 times the background take about this many steps.
_STEPS = 7
# The steps end once the spread changes by less than this, in rms.
_SETTLED = 0.02
# A step in a path's kr, in rad, holds only about this far.
_LONGEST_KR_STEP = 0.5
# No path's shape is known better than this share of its power: the model leaves out dispersion
# within a window, and all scattering.
_LEAST_MISFIT = 1e-3
# Paths share their stations' gains, so an amplitude counts as this many times as uncertain as the
# amplitudes scatter. The shapes' misfits are overstated about as much.
_AMPLITUDE_DOUBT = 3
# Peaks that agree within this share were made to.
_SAME_PEAK = 0.02
# A spread that varies has this many nodes: the network's middle, and one towards each side.
_NODES = 5
# It is tried only with this many paths for each,
_PATHS_PER_NODE = 30
# and where the paths' middles lie so far apart, in rad, that a storm 3,000 km away turns by a bell.
_LEAST_REACH_RAD = 0.025
# The search for positive heights usually changes each bell less than once.
_MOST_SWAPS = 50
# Keeps the normal equations positive, and quotients finite.
_TINY = 1e-12


@dataclass(frozen=True)
class Spreads:
    """`series` has a spread for each of the (nodes, 3) unit vectors `nodes`."""

    nodes: np.ndarray
    series: np.ndarray

    def blend(self, places: np.ndarray) -> np.ndarray:
        """(places, nodes): each node's share at the (places, 3) unit vectors."""
        if len(self.nodes) == 1:
            return np.ones((len(places), 1))
        spacing = np.linalg.norm(self.nodes[1:] - self.nodes[0], axis=1).mean()
        exponents = 2 * (places @ self.nodes.T - 1) / spacing**2
        shares = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def along(self, bearings: Bearings) -> np.ndarray:
        """As `Bearings.along_paths`, of the spread at each path's middle."""
        if (self.series == EVEN).all():
            return np.tile(EVEN[: ORDERS + 1], (len(bearings.middles), 1))
        return bearings.along_paths(self.blend(bearings.middles) @ self.series)


@dataclass(frozen=True)
class Probed:
    """Paths with their (paths, lags) `probes`. The other arrays are (paths,).

    `units` is what a probe of 1 stands for in the stack: its peak.
    A path that `is_folded` has the same on both sides, and so sees only the even orders.
    """

    bearings: Bearings
    probes: np.ndarray
    units: np.ndarray
    kr: np.ndarray
    is_folded: np.ndarray

    def take(self, rows: np.ndarray) -> Probed:
        arrays = (self.probes, self.units, self.kr, self.is_folded)
        return Probed(self.bearings.take(rows), *(values[rows] for values in arrays))

    def with_kr(self, kr: np.ndarray) -> Probed:
        return replace(self, kr=kr)

    def folded(self) -> Probed:
        probes = (self.probes + self.probes[:, ::-1].conj()) / 2
        return replace(self, probes=probes, is_folded=np.ones_like(self.is_folded))

    @cached_property
    def data(self) -> np.ndarray:
        """(paths, 2 lags): the probes' real and imaginary parts, at unit power."""
        parts = _real(self.probes)
        return np.asarray(parts / (np.linalg.norm(parts, axis=1, keepdims=True) + _TINY**2))

    @cached_property
    def terms(self) -> np.ndarray:
        """As `probe_terms`."""
        return np.asarray(probe_terms(self.bearings, self.kr) * self._is_seen[:, None])

    @property
    def _is_seen(self) -> np.ndarray:
        """(paths, ORDERS + 1)."""
        return np.asarray(~self.is_folded[:, None] | (np.arange(ORDERS + 1) % 2 == 0))

    def match(self, spreads: Spreads) -> Match:
        """With each path's amplitude and kr adjusted to its probes."""
        model = model_probes(self.bearings, self.kr, spreads.along(self.bearings) * self._is_seen)
        # A change of kr turns each probe by its lag.
        shape, turning = _real(model), _real(-1j * PROBE_LAGS * model)
        sizes = np.linalg.norm([shape, turning], axis=2, keepdims=True) + _TINY
        axes = np.stack([shape, turning] / sizes, axis=1)
        along_shape, along_turning = np.einsum("pal,pl->ap", axes, self.data)
        residuals = (
            self.data - axes[:, 0] * along_shape[:, None] - axes[:, 1] * along_turning[:, None]
        )
        explained = np.hypot(along_shape, along_turning)
        steps = np.arctan2(along_turning / sizes[1, :, 0], along_shape / sizes[0, :, 0])
        return Match(axes, residuals, explained, explained / sizes[0, :, 0], steps)


class Match(NamedTuple):
    """How each path's model meets its data.

    axes : (paths, 2, 2 lags), the unit vectors along which its amplitude and its kr move it
    residuals : (paths, 2 lags), the data less their parts along those
    explained : (paths,), the length of those parts
    scales : (paths,), the factor on the model that gives that length
    kr_steps : (paths,), the change of kr that the data ask for, in rad
    """

    axes: np.ndarray
    residuals: np.ndarray
    explained: np.ndarray
    scales: np.ndarray
    kr_steps: np.ndarray

    @property
    def misfits(self) -> np.ndarray:
        """(paths,): the share of the probes' power that is unexplained."""
        return np.asarray((self.residuals**2).sum(axis=1) + _LEAST_MISFIT)


class Fitted(NamedTuple):
    """`spreads` is None unless they predict the paths clearly better than even noise does.
    `is_constrained` says whether that also holds for the mean of the two sides, which is what
    velocities are measured on. It is the harder test: most unevenness cancels there."""

    spreads: Spreads | None
    is_constrained: bool


def fit_spreads(paths: Probed, centre: np.ndarray) -> Fitted:
    """`centre` is the network's, as a unit vector. There must be `FEWEST_PATHS`."""
    alignment = abs(np.exp(2j * paths.bearings.azimuths_rad).mean())
    if alignment > _IN_LINE:
        return Fitted(None, is_constrained=False)
    even = Spreads(centre[None], EVEN[None])
    linear = _Linearised(paths, even)
    if not _is_better(linear.best.held_out(paths), paths.match(even).misfits):
        return Fitted(None, is_constrained=False)
    linear = _settle(linear)
    if (nodes := _nodes(paths.bearings.middles)) is not None:
        alike = Spreads(nodes, np.tile(linear.spreads.series, (len(nodes), 1)))
        varying = _Linearised(linear.paths, alike)
        if _is_better(varying.best.held_out(linear.paths), linear.best.held_out(linear.paths)):
            linear = _settle(varying)
    misfits = linear.best.held_out(linear.paths.folded())
    is_better = _is_better(misfits, paths.folded().match(even).misfits)
    return Fitted(linear.best.spreads, is_better and alignment < _NEARLY_IN_LINE)


class _Solution(NamedTuple):
    """The spreads of all paths, and those without each fold."""

    spreads: Spreads
    without_fold: list[Spreads]

    def held_out(self, paths: Probed) -> np.ndarray:
        """(paths,): each one's misfit to the spreads that were fitted without it."""
        misfits = np.empty(len(paths.kr))
        for fold, spreads in enumerate(self.without_fold):
            rows = np.arange(fold, len(misfits), _FOLDS)
            misfits[rows] = paths.take(rows).match(spreads).misfits
        return misfits


class _Linearised:
    """The least-squares problem around some spreads, with normal equations for each fold."""

    def __init__(self, paths: Probed, spreads: Spreads) -> None:
        self.paths, self.spreads, self.match = paths, spreads, paths.match(spreads)
        bearings, misfits = paths.bearings, self.match.misfits
        slopes = paths.terms[:, :, _ORDER_OF_TERM] * harmonics(bearings.azimuths_rad)[:, None]
        slopes = _real(slopes) * self.match.scales[:, None, None]
        along_axes = self.match.axes @ slopes
        slopes -= self.match.axes.swapaxes(1, 2) @ along_axes
        # Cauchy's weights: a path that fits far worse than most counts for little.
        roots = (misfits + np.median(misfits)) ** -0.5
        slopes = np.concatenate([slopes * roots[:, None, None], along_axes[:, :1]], axis=1)
        shares = spreads.blend(bearings.middles)
        # The rows times the present spreads are zero, so the unknowns are the new spreads.
        rows = (slopes[:, :, None] * shares[:, None, :, None]).reshape(*slopes.shape[:2], -1)
        rows[:, -1], of_amplitudes = self._amplitude_rows(rows[:, -1], roots)
        targets = np.column_stack([self.match.residuals * roots[:, None], of_amplitudes])
        self._grams, self._pulls = [], []
        for fold in range(_FOLDS):
            of_fold = rows[fold::_FOLDS].reshape(-1, rows.shape[2])
            self._grams.append(of_fold.T @ of_fold)
            self._pulls.append(targets[fold::_FOLDS].ravel() @ of_fold)

    def _amplitude_rows(
        self, slopes: np.ndarray, roots: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A weighted equation for each path's log amplitude, less its trend with distance.

        Shapes hardly tell a broad storm from even noise, but the paths in line with it are the
        stronger. Sites and stacking scatter the amplitudes too, and that scatter is their weight.
        """
        paths = self.paths
        sizes = np.linalg.norm(paths.probes, axis=1) * paths.units * self.match.scales
        is_known = sizes > 0
        # Stacks that were all scaled to one peak have lost their amplitudes.
        if is_known.sum() < _FOLDS * FEWEST_PATHS or _is_mostly_one(paths.units):
            return 0 * slopes, np.zeros(len(sizes))
        slopes = slopes / (self.match.explained[:, None] + _TINY)
        columns = np.column_stack([slopes, np.log(np.where(is_known, sizes, 1))])
        weights = (is_known * roots / np.median(roots))[:, None]
        trends = weights * np.column_stack([np.ones(len(sizes)), np.log(paths.kr), paths.kr])
        columns = weights * columns
        columns -= trends @ np.linalg.lstsq(trends, columns)[0]
        scatter = MAD_TO_SIGMA * np.median(np.abs(columns[is_known, -1]))
        columns /= _AMPLITUDE_DOUBT * math.hypot(scatter, math.sqrt(_LEAST_MISFIT))
        return columns[:, :-1], columns[:, -1]

    @cached_property
    def best(self) -> _Solution:
        """With the damping under which each fold is best predicted by the others."""
        gram, pull = np.sum(self._grams, axis=0), np.sum(self._pulls, axis=0)
        folds = list(zip(self._grams, self._pulls, strict=True))

        def held_out_misfit(damping: float) -> float:
            total = 0.0
            for fold_gram, fold_pull in folds:
                matrix, right = self._damped(gram - fold_gram, pull - fold_pull, damping)
                series = linalg.solve(matrix, right, assume_a="pos", check_finite=False)
                total += series @ fold_gram @ series - 2 * series @ fold_pull
            return total

        damping = min(_DAMPINGS, key=held_out_misfit)
        return _Solution(
            self._positive(gram, pull, damping),
            [self._positive(gram - part, pull - right, damping) for part, right in folds],
        )

    def _damped(
        self, gram: np.ndarray, pull: np.ndarray, damping: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The paths cannot tell a node's mean, so a stiff weight holds that at 1."""
        nodes = len(self.spreads.nodes)
        weights = damping * (1 + (_ORDER_OF_TERM / _BROAD_ORDER) ** 2)
        weights[0] = np.trace(gram) + damping
        weights = np.tile(weights / nodes, nodes)
        return gram + np.diag(weights), pull + weights * np.tile(EVEN, nodes)

    def _positive(self, gram: np.ndarray, pull: np.ndarray, damping: float) -> Spreads:
        matrix, right = self._damped(gram, pull, damping)
        bells = linalg.block_diag(*[_BELLS] * len(self.spreads.nodes))
        root = linalg.cholesky(matrix, check_finite=False)
        target = linalg.solve_triangular(root, right, trans="T", check_finite=False)
        try:
            heights, _ = optimize.nnls(root @ bells, target, maxiter=_MOST_SWAPS * bells.shape[1])
        except RuntimeError:  # its way of saying that it goes round in circles
            return self.spreads
        return replace(self.spreads, series=(bells @ heights).reshape(-1, _TERMS))


def _settle(linear: _Linearised) -> _Linearised:
    for _ in range(_STEPS):
        before, spreads = linear.spreads, linear.best.spreads
        steps = linear.paths.match(spreads).kr_steps.clip(-_LONGEST_KR_STEP, _LONGEST_KR_STEP)
        linear = _Linearised(linear.paths.with_kr(linear.paths.kr + steps), spreads)
        if np.square(spreads.series - before.series).sum(axis=1).mean() / 2 < _SETTLED**2:
            break
    return linear


def _is_better(misfits: np.ndarray, than: np.ndarray) -> bool:
    gains = np.log(than / misfits)
    return bool(gains.mean() > _SURE_GAIN * gains.std(ddof=1) / math.sqrt(len(gains)) + _TINY)


def _is_mostly_one(values: np.ndarray) -> bool:
    return bool(np.median(np.abs(values / np.median(values) - 1)) < _SAME_PEAK)


def _nodes(middles: np.ndarray) -> np.ndarray | None:
    """The middle of the (paths, 3) `middles`, and points either way along their two main axes."""
    mean = middles.mean(axis=0)
    _, sizes, axes = np.linalg.svd(middles - mean, full_matrices=False)
    reaches = math.sqrt(2 / len(middles)) * sizes[:2, None] * axes[:2]
    if len(middles) < _NODES * _PATHS_PER_NODE or np.linalg.norm(reaches[0]) < _LEAST_REACH_RAD:
        return None
    nodes = mean + np.vstack([np.zeros(3), reaches, -reaches])
    return np.asarray(nodes / np.linalg.norm(nodes, axis=1, keepdims=True))


def _real(values: np.ndarray) -> np.ndarray:
    """Along the second axis, the real parts and then the imaginary ones."""
    return np.concatenate([values.real, values.imag], axis=1)
