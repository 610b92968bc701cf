"""The layered models that a depth inversion may choose from, as points of a unit cube."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sastrugi.compute.jit import kernel
from sastrugi.errors import UsageError
from sastrugi.inversion.earth import layered

# Vp and Vs in km/s, and density in g/cm3.
ICE, WATER = (3.9, 1.95, 0.917), (1.5, 0.0, 1.03)
# The Nafe-Drake curve of density against Vp (Brocher 2005, BSSA 95).
_DENSITY = (0.000106, -0.0043, 0.0671, -0.4721, 1.6612, 0.0)
# That curve is the crust's: a fast upper mantle is cold or depleted, and no denser than this.
_DENSEST = 3.35


class LayerRanges(NamedTuple):
    """What one layer may be: the least and the most of each value. Vs is linear between its
    `nodes`, and grows with depth if it is `increasing`."""

    name: str
    bottom_km: tuple[float, float]
    vs_km_s: tuple[float, float]
    nodes: int
    poisson: tuple[float, float]
    increasing: bool


class DepthSpace:
    """Every layer has a bottom, Vs at its nodes and a Poisson's ratio. Those given as ranges are
    the point's coordinates. Bottoms count from beneath the water and ice, and ak135 lies below."""

    def __init__(
        self,
        layers: Sequence[LayerRanges],
        longest_period_s: float,
        ice_km: float = 0,
        water_km: float = 0,
    ) -> None:
        ranges: list[tuple[float, float]] = []
        bottoms, nodes, ratios = [], [], []
        for layer in layers:
            bottoms.append(len(ranges))
            ratios.append(len(ranges) + 1)
            nodes.append(np.arange(layer.nodes) + len(ranges) + 2)
            ranges += [layer.bottom_km, layer.poisson, *[layer.vs_km_s] * layer.nodes]
        self._low, high = np.array(ranges).T
        self._span = np.diag(high - self._low)[:, high > self._low]
        cover = [(km, *own) for km, own in ((water_km, WATER), (ice_km, ICE)) if km]
        self._cover = np.array(cover, float).reshape(-1, 4).T.copy()
        self._deep = _ak135_below(layers[-1].bottom_km[1], longest_period_s)
        mixes = _sublayers(bottoms, nodes, ratios, len(ranges))
        self._offsets, self._slopes = mixes @ self._low, mixes @ self._span
        crust = [
            index
            for index, layer in zip(bottoms, layers, strict=True)
            if layer.name.endswith("crust")
        ]
        self._moho = crust[-1] if crust and crust[-1] != bottoms[-1] else None
        self.cover_km = ice_km + water_km
        self.bottom_km = layers[-1].bottom_km[0] + self.cover_km
        self.rows, self.limits = self._conditions(layers, bottoms, nodes)
        self.start = self._inner_point()

    @property
    def size(self) -> int:
        return int(self._span.shape[1])

    def model(self, point: np.ndarray) -> np.ndarray:
        """The rows of `Layers`."""
        return np.asarray(_assemble(self._offsets + self._slopes @ point, self._cover, self._deep))

    def moho_km(self, points: np.ndarray) -> np.ndarray:
        """The bottom of the last layer whose name ends in crust; NaN if there is none."""
        if self._moho is None:
            return np.full(len(points), np.nan)
        return np.asarray(self.cover_km + self._low[self._moho] + points @ self._span[self._moho])

    def vs_at(self, points: np.ndarray, depths_km: np.ndarray) -> np.ndarray:
        models = map(self.model, points)
        return np.array(
            [own[2, np.searchsorted(own[0, :-1].cumsum(), depths_km, "right")] for own in models]
        )

    def _conditions(
        self, layers: Sequence[LayerRanges], bottoms: list[int], nodes: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each is a pair of values of which the first may not exceed the second."""
        ordered = list(itertools.pairwise(bottoms))
        for index, layer in enumerate(layers):
            if layer.increasing:
                chain = [*nodes[index - 1][-1:].repeat(index > 0), *nodes[index]]
                ordered += itertools.pairwise(chain)
        upper, lower = np.array(ordered, int).reshape(-1, 2).T
        return self._span[upper] - self._span[lower], self._low[lower] - self._low[upper]

    def _inner_point(self) -> np.ndarray:
        """The centre of the largest ball that the conditions hold."""
        rows = np.vstack([self.rows, np.eye(self.size), -np.eye(self.size)])
        limits = np.concatenate([self.limits, np.ones(self.size), np.zeros(self.size)])
        found = optimize.linprog(
            [*np.zeros(self.size), -1],
            np.column_stack([rows, np.linalg.norm(rows, axis=1)]),
            limits,
            bounds=(0, 1),
        )
        if not self.size or not found.success or found.x[-1] < 1e-6:
            raise UsageError(
                "the ranges and conditions of depth.layers leave nothing to choose.\nWiden them."
            )
        return np.asarray(found.x[:-1])


@kernel
def _assemble(rock: np.ndarray, cover: np.ndarray, deep: np.ndarray) -> np.ndarray:
    """`rock` has the rows thickness, Vs and Poisson's ratio."""
    model = np.empty((4, cover.shape[1] + rock.shape[1] + deep.shape[1]))
    for layer in range(model.shape[1]):
        own = layer - cover.shape[1]
        if 0 <= own < rock.shape[1]:
            vp = rock[1, own] * np.sqrt((2 - 2 * rock[2, own]) / (1 - 2 * rock[2, own]))
            density = 0.0
            for term in _DENSITY:
                density = density * vp + term
            model[0, layer], model[1, layer] = max(rock[0, own], 1e-6), vp
            model[2, layer], model[3, layer] = rock[1, own], min(density, _DENSEST)
        else:
            for row in range(4):
                model[row, layer] = cover[row, layer] if own < 0 else deep[row, own - rock.shape[1]]
    return model


def _sublayers(
    bottoms: list[int], nodes: list[np.ndarray], ratios: list[int], size: int
) -> np.ndarray:
    """Matrices from the values to the sublayers' thickness, Vs and Poisson's ratio."""
    unit, rows = np.eye(size), []
    for index, own in enumerate(nodes):
        count = 1 if len(own) == 1 else max(4, 2 * (len(own) - 1))
        thickness = (unit[bottoms[index]] - (unit[bottoms[index - 1]] if index else 0)) / count
        for place in (np.arange(count) + 0.5) / count * (len(own) - 1):
            rows.append(
                [
                    thickness,
                    np.maximum(0, 1 - np.abs(np.arange(len(own)) - place)) @ unit[own],
                    unit[ratios[index]],
                ]
            )
    return np.array(rows).transpose(1, 0, 2).copy()


@cache
def _ak135_below(depth_km: float, longest_period_s: float) -> np.ndarray:
    """A few thick layers, down to where the longest wave has died away."""
    model = layered.built_in("ak135")
    deepest = min(1500, max(1.3 * depth_km, 5 * longest_period_s))
    edges = np.geomspace(depth_km, deepest, max(2, round(np.log(deepest / depth_km) / 0.3) + 1))
    inside = (
        np.searchsorted(model.tops_km, np.linspace(edges[:-1], edges[1:], 21)[1:-1], "right") - 1
    )
    return np.array(
        [
            np.diff(edges),
            *(
                own[inside].mean(axis=0)
                for own in (model.vp_km_s, model.vs_km_s, model.density_g_cm3)
            ),
        ]
    )
