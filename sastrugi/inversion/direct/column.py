"""The rock under one cell: a reference profile, and the unknowns by which the cell departs from it.

The unknowns are logarithms of ratios: of Vs to the reference's at each node, of the Moho's depth to
the reference's, and of Vsh to Vsv at each node. They come in that order, as far as there are any.
Nodes lie evenly in `levels`, the logarithm of depth, since that is how the waves' detail fades.
The nodes near the Moho move up and down with it.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sastrugi.compute.earth.columns import varied_curves
from sastrugi.compute.earth.mode_count import DENSITY, THICKNESS, VP, VS
from sastrugi.inversion.depth.materials import Cover, density_of, saturated
from sastrugi.inversion.depth.problem import Curves
from sastrugi.inversion.depth.space import Knots
from sastrugi.inversion.direct.reference import FIXED_MOHOS, Reference, mobility

# Levels are even in depth above about this share of the shortest wavelength.
_TOP_SHARE = 1 / 5
# Nodes are about this far apart in level, which is finer than any surface wave resolves.
_NODE_STEP = 0.36
# Each interval is this many uniform layers to the solver.
_LAYERS_PER_INTERVAL = 2
# The half-space begins at this many of the longest wavelengths, where the waves have died away.
_BOTTOM_WAVELENGTHS = 1.2
# Crust and mantle are different rocks, so their nodes at the Moho are this far apart in level.
_MOHO_GAP = 1.0
# The Moho stays between these multiples of the reference's, which keeps the layers in order.
_MOHO_LIMITS = (0.25, 2.8)
# The half-space is this much faster than all above it, so that it traps every wave.
_HALF_SPACE_FACTOR = 1.001
# The step of the derivatives: small enough to be linear, and far above rounding.
_STEP = 1e-5
# Where two modes nearly touch, the group velocity plunges and its derivatives soar. It is held at
# this share of the phase velocity, and a logarithmic derivative within this size.
_LEAST_GROUP_SHARE, _STEEPEST = 0.1, 10


class CellCurves(NamedTuple):
    """The (cells, maps) velocities and phase velocities in km/s, and the (cells, maps, unknowns)
    `kernels`: the derivatives of the logarithm of slowness."""

    velocities_km_s: np.ndarray
    phases_km_s: np.ndarray
    kernels: np.ndarray


@dataclass(frozen=True)
class Column:
    """The reference, at (knots,) depths below the top of the rock. The Moho's comes twice."""

    depths_km: np.ndarray
    levels: np.ndarray
    vs_km_s: np.ndarray
    # The standard deviation of its logarithm, and that which the layers' ranges alone would give.
    spreads: np.ndarray
    prior_spreads: np.ndarray
    vp_over_vs: np.ndarray
    # The density over that which `density_of` gives, which is too low for the deep mantle.
    density_factors: np.ndarray
    # (nodes,)
    node_levels: np.ndarray
    # NaN if the waves do not feel it.
    moho_km: float
    moho_spread: float
    prior_moho_spread: float
    is_anisotropic: bool

    @classmethod
    def of(cls, reference: Reference, curves: Curves) -> Column:
        """For `curves`, from the mean of the reference's posterior.

        With both waves there is always a Vsh. In anisotropic rock, a model without one would fit
        them by wild swings of Vs with depth. In isotropic rock, its prior shrinks to nothing.
        """
        lengths_km, moho_km = curves.measured.lengths_km, float(reference.posterior.mohos_km.mean())
        bottom_km = np.fmax(_BOTTOM_WAVELENGTHS * lengths_km.max(), FIXED_MOHOS * moho_km)
        depths_km, levels, node_levels = _knots(_TOP_SHARE * lengths_km.min(), moho_km, bottom_km)
        # Each knot is sampled just within its own side of the Moho.
        is_above = np.diff(depths_km, append=np.inf) == 0
        sampled_km = depths_km * np.where(is_above, 1 - _STEP, 1 + _STEP)
        best = reference.best
        best = best[:, np.searchsorted(best[THICKNESS, :-1].cumsum(), sampled_km, "right")]
        logs = reference.posterior.logs_at(sampled_km, moho_km)
        is_given = depths_km < reference.posterior.space.bottom_km
        return cls(
            depths_km,
            levels,
            vs_km_s=np.where(is_given, np.exp(logs.mean(axis=0)), best[VS]),
            spreads=logs.std(axis=0),
            prior_spreads=reference.prior.logs_at(sampled_km, moho_km).std(axis=0),
            vp_over_vs=best[VP] / best[VS],
            density_factors=best[DENSITY] / density_of(best[VP]),
            node_levels=node_levels,
            moho_km=moho_km,
            moho_spread=float(np.log(reference.posterior.mohos_km).std()),
            prior_moho_spread=float(np.log(reference.prior.mohos_km).std()),
            is_anisotropic=len(curves.plans) > 1,
        )

    @property
    def has_moho(self) -> bool:
        return math.isfinite(self.moho_km)

    @property
    def of_vs(self) -> slice:
        """Where the nodes of Vs are among the unknowns."""
        return slice(len(self.node_levels))

    @property
    def of_moho(self) -> slice:
        return slice(self.of_vs.stop, self.of_vs.stop + self.has_moho)

    @property
    def of_vsh(self) -> slice:
        return slice(self.of_moho.stop, self.size)

    @property
    def size(self) -> int:
        """The number of a cell's unknowns."""
        return len(self.node_levels) * (1 + self.is_anisotropic) + self.has_moho

    def at_nodes(self, of_knots: np.ndarray) -> np.ndarray:
        """(nodes,) from (knots,) values."""
        return np.asarray(np.interp(self.node_levels, self.levels, of_knots))

    def mohos_km(self, unknowns: np.ndarray) -> np.ndarray:
        """(n,) depths below the top of the rock, for (n, size) unknowns; NaN without a Moho."""
        return np.asarray(
            self.moho_km * np.exp(unknowns[:, self.of_moho].sum(axis=1)).clip(*_MOHO_LIMITS)
        )

    def knots(self, unknowns: np.ndarray) -> Knots:
        """The profiles of (n, size) unknowns."""
        vs_km_s = self.vs_km_s * np.exp(unknowns[:, self.of_vs] @ self.hats)
        vsh_km_s = vs_km_s
        if self.is_anisotropic:
            vsh_km_s = vs_km_s * np.exp(unknowns[:, self.of_vsh] @ self.hats)
        shifts_km = np.nan_to_num(self.mohos_km(unknowns) - self.moho_km)
        return Knots(self.depths_km + shifts_km[:, None] * self._mobility, vs_km_s, vsh_km_s)

    def models(self, unknowns: np.ndarray, cover: Cover) -> tuple[np.ndarray, np.ndarray]:
        """The (n, 4, layers) models of (n, size) unknowns, and their (n, layers) Vsh / Vsv."""
        knots, (upper, lower) = self.knots(unknowns), self._layer_ends
        vs_km_s = np.sqrt(knots.vs_km_s[:, upper] * knots.vs_km_s[:, lower])
        ratios = np.sqrt(knots.vsh_km_s[:, upper] * knots.vsh_km_s[:, lower]) / vs_km_s
        vs_km_s[:, -1] = _HALF_SPACE_FACTOR * vs_km_s.max(axis=1)
        ratios[:, -1] = np.maximum(ratios[:, -1], 1)
        vp_km_s = vs_km_s * (self.vp_over_vs[upper] + self.vp_over_vs[lower]) / 2
        if cover.water_km:
            vp_km_s = saturated(vp_km_s, vs_km_s)
        thickness_km = knots.depths_km[:, lower] - knots.depths_km[:, upper]
        densities = density_of(vp_km_s) * self.density_factors[upper]
        rock = np.stack([thickness_km, vp_km_s, vs_km_s, densities], axis=1)
        on_top = np.tile(cover.layers(), (len(rock), 1, 1))
        ratios = np.hstack([np.ones((len(rock), on_top.shape[2])), ratios])
        return np.ascontiguousarray(np.dstack([on_top, rock])), np.ascontiguousarray(ratios)

    def curves(self, unknowns: np.ndarray, covers: list[Cover], curves: Curves) -> CellCurves:
        """For (cells, size) unknowns, at the waves, kinds and periods of `curves`."""
        shape = len(unknowns), len(curves.periods_s)
        found = CellCurves(np.empty(shape), np.empty(shape), np.zeros((*shape, self.size)))
        steps = _STEP * np.eye(self.size + 1, self.size, k=-1)  # the first is no step at all
        rows_of = {plan.wave: curves.waves == plan.wave for plan in curves.plans}
        for cell, cover in enumerate(covers):
            models, ratios = self.models(unknowns[cell] + steps, cover)
            for wave, periods_s, pairs in curves.plans:
                is_love, rows = wave == "love", rows_of[wave]
                felt = self.size if is_love else self.of_vsh.start
                velocities, phases = varied_curves(
                    models[: felt + 1], ratios[: felt + 1], periods_s, pairs, is_love
                )
                found.velocities_km_s[cell, rows] = velocities[0]
                found.phases_km_s[cell, rows] = phases
                found.kernels[cell, rows, :felt] = (1 - velocities[1:] / velocities[0]).T / _STEP
        return CellCurves(
            np.fmax(found.velocities_km_s, _LEAST_GROUP_SHARE * found.phases_km_s),
            found.phases_km_s,
            np.nan_to_num(found.kernels).clip(-_STEEPEST, _STEEPEST),
        )

    @cached_property
    def hats(self) -> np.ndarray:
        """(nodes, knots): each node's weight at each knot."""
        units = np.eye(len(self.node_levels))
        return np.array([np.interp(self.levels, self.node_levels, unit) for unit in units])

    @cached_property
    def _mobility(self) -> np.ndarray:
        """(knots,): the share of the Moho's shift by which each moves."""
        return np.asarray(np.nan_to_num(mobility(self.depths_km / self.moho_km)))

    @cached_property
    def _layer_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The knots at the top and at the bottom of each layer. The half-space has only one."""
        upper = np.flatnonzero(np.diff(self.depths_km, append=np.inf) > 0)
        return upper, np.minimum(upper + 1, len(self.depths_km) - 1)


def _knots(
    top_km: float, moho_km: float, bottom_km: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The depths and levels of the knots, and the levels of those that are nodes."""
    edges_km = [0, moho_km, bottom_km] if math.isfinite(moho_km) else [0, bottom_km]
    depths_km, levels = [], []
    for number, (upper_km, lower_km) in enumerate(itertools.pairwise(edges_km)):
        upper, lower = math.log1p(upper_km / top_km), math.log1p(lower_km / top_km)
        intervals = max(2, round((lower - upper) / _NODE_STEP))
        within = np.linspace(upper, lower, _LAYERS_PER_INTERVAL * intervals + 1)
        depths_km.append([upper_km, *(top_km * np.expm1(within[1:-1])), lower_km])
        levels.append(within + number * _MOHO_GAP)
    nodes = [part[::_LAYERS_PER_INTERVAL] for part in levels]
    return np.concatenate(depths_km), np.concatenate(levels), np.concatenate(nodes)
