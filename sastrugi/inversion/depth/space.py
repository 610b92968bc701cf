"""The layered models that a depth inversion may choose from, as points of a unit cube.

The layers' values (bottoms, Poisson's ratios, and Vs at the nodes) form one vector. A value that is
given as a range is a coordinate of the cube, with 0 at its least and 1 at its most.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sastrugi.compute.earth.modes import DENSITY, THICKNESS, VP, VS
from sastrugi.compute.jit import kernel
from sastrugi.errors import UsageError
from sastrugi.inversion.earth import layered


class Material(NamedTuple):
    """What a fixed layer above the rock is made of."""

    vp_km_s: float
    vs_km_s: float
    density_g_cm3: float


# Usual values for glacier ice and sea water.
ICE = Material(vp_km_s=3.9, vs_km_s=1.95, density_g_cm3=0.917)
WATER = Material(vp_km_s=1.5, vs_km_s=0.0, density_g_cm3=1.03)
# The Nafe-Drake curve of density in g/cm3 against Vp in km/s, from the highest power down
# (Brocher 2005, BSSA 95).
_NAFE_DRAKE = (0.000106, -0.0043, 0.0671, -0.4721, 1.6612, 0.0)
# That curve is the crust's: a fast upper mantle is cold or depleted, and no denser than this.
_DENSEST_G_CM3 = 3.35
# Where two bottoms meet or cross, the solvers still need a positive thickness.
_THINNEST_KM = 1e-6
# Conditions that hold no ball of this radius in the unit cube leave no room to search.
_LEAST_RADIUS = 1e-6

# A gradient becomes this many uniform sublayers between two nodes. Empirical: more follow it more
# closely, and each one slows the solver.
_SUBLAYERS_PER_INTERVAL = 2
# The same trade for a layer with a single interval, which two steps would render too coarsely.
_FEWEST_SUBLAYERS = 4

# ak135 goes down to this depth per second of the longest period: a little over one wavelength.
_DEPTH_KM_PER_S = 5
# It goes at least this many times as deep as the given layers, so that some of it lies below them.
_LEAST_DEPTH_RATIO = 1.3
# And it stays within the 1600 km that `layered.built_in` holds.
_DEEPEST_KM = 1500
# Its layers are about this thick in log depth. Empirical: the waves see little detail down there,
# and each layer slows the solver.
_DEEP_LOG_STEP = 0.3
# Each is the mean of ak135 at the inner ones of this many even depths, so that a discontinuity
# counts by its share of the layer.
_DEEP_SAMPLES = 21


class LayerRanges(NamedTuple):
    """What one layer may be: the least and the most of each value.

    Vs is linear between the layer's evenly spaced `nodes`. If it is `increasing`, Vs may not fall
    with depth, within the layer or at its top. `bottom_km` counts from the top of the rock.
    """

    name: str
    bottom_km: tuple[float, float]
    vs_km_s: tuple[float, float]
    nodes: int
    poisson: tuple[float, float]
    increasing: bool


class _Places(NamedTuple):
    """Where one layer's values stand in the vector of all values."""

    bottom: int
    poisson: int
    nodes: list[int]


class DepthSpace:
    """All the models that `layers` allow, beneath fixed water and ice and above ak135.

    A point must obey ``rows @ point <= limits``, and `start` is one that lies well inside.
    `cover_km` is the thickness of the water and ice. `bottom_km` is the depth below their surface
    that the given layers reach in every model.

    >>> crust = LayerRanges("crust", (20, 50), (3.0, 4.0), 1, (0.25, 0.25), False)
    >>> mantle = LayerRanges("mantle", (100, 100), (4.5, 4.5), 1, (0.25, 0.25), False)
    >>> space = DepthSpace([crust, mantle], longest_period_s=40, ice_km=2)
    >>> space.size  # the crust's bottom and its Vs
    2
    >>> space.vs_at(np.array([[0.5, 0.5]]), np.array([1, 30, 40]))
    array([[1.95, 3.5 , 4.5 ]])
    """

    def __init__(
        self,
        layers: Sequence[LayerRanges],
        longest_period_s: float,
        ice_km: float = 0,
        water_km: float = 0,
    ) -> None:
        ranges, places = _lay_out(layers)
        # The values of a point are `_low + _span @ point`.
        self._low, high = np.array(ranges).T
        self._span = np.diag(high - self._low)[:, high > self._low]
        to_sublayers = _sublayer_matrices(places, len(ranges))
        self._offsets, self._slopes = to_sublayers @ self._low, to_sublayers @ self._span
        self._cover = _cover(water_km, ice_km)
        least_bottom_km, most_bottom_km = layers[-1].bottom_km
        self._deep = _ak135_below(most_bottom_km, longest_period_s)
        self._moho = _moho_place(layers, places)
        self.cover_km = ice_km + water_km
        self.bottom_km = least_bottom_km + self.cover_km
        lesser, greater = _ordered_pairs(layers, places).T
        self.rows = self._span[lesser] - self._span[greater]
        self.limits = self._low[greater] - self._low[lesser]
        self.start = self._inner_point()

    @property
    def size(self) -> int:
        """The number of a point's coordinates."""
        return int(self._span.shape[1])

    def model(self, point: np.ndarray) -> np.ndarray:
        """The (4, layers) model of a point, with the rows of `Layers`, from the surface down."""
        return np.asarray(_assemble(self._offsets + self._slopes @ point, self._cover, self._deep))

    def moho_km(self, points: np.ndarray) -> np.ndarray:
        """The Moho's depth below the surface, for each of (points, size) points.

        It is the bottom of the last layer whose name ends in "crust". It is NaN if there is no such
        layer, or none is given beneath it.
        """
        if self._moho is None:
            return np.full(len(points), np.nan)
        return np.asarray(self.cover_km + self._low[self._moho] + points @ self._span[self._moho])

    def vs_at(self, points: np.ndarray, depths_km: np.ndarray) -> np.ndarray:
        """Vs in km/s, (points, depths), at depths below the surface of the water, ice or rock."""
        profiles = []
        for point in points:
            model = self.model(point)
            bottoms_km = model[THICKNESS, :-1].cumsum()
            profiles.append(model[VS, np.searchsorted(bottoms_km, depths_km, "right")])
        return np.array(profiles)

    def _inner_point(self) -> np.ndarray:
        """The centre of the largest ball within the cube and the conditions."""
        rows = np.vstack([self.rows, np.eye(self.size), -np.eye(self.size)])
        limits = np.concatenate([self.limits, np.ones(self.size), np.zeros(self.size)])
        # The unknowns are the centre and then the radius, whose negative is minimised.
        costs = np.append(np.zeros(self.size), -1)
        with_radius = np.column_stack([rows, np.linalg.norm(rows, axis=1)])
        ball = optimize.linprog(costs, with_radius, limits, bounds=(0, 1))
        if not self.size or not ball.success or ball.x[-1] < _LEAST_RADIUS:
            raise UsageError(
                "the ranges and conditions of depth.layers leave nothing to choose.\nWiden them."
            )
        return np.asarray(ball.x[:-1])


def _lay_out(layers: Sequence[LayerRanges]) -> tuple[list[tuple[float, float]], list[_Places]]:
    """The range of every value, and each layer's places in that list."""
    ranges: list[tuple[float, float]] = []
    places = []
    for layer in layers:
        first = len(ranges)
        ranges += [layer.bottom_km, layer.poisson]
        ranges += [layer.vs_km_s] * layer.nodes
        places.append(_Places(first, first + 1, nodes=list(range(first + 2, len(ranges)))))
    return ranges, places


def _moho_place(layers: Sequence[LayerRanges], places: list[_Places]) -> int | None:
    crusts = [index for index, layer in enumerate(layers) if layer.name.endswith("crust")]
    if not crusts or crusts[-1] == len(layers) - 1:
        return None
    return places[crusts[-1]].bottom


def _ordered_pairs(layers: Sequence[LayerRanges], places: list[_Places]) -> np.ndarray:
    """(conditions, 2) places of two values, of which the first may not exceed the second."""
    pairs = list(itertools.pairwise(place.bottom for place in places))
    for index, layer in enumerate(layers):
        if layer.increasing:
            nodes = places[index].nodes
            if index > 0:
                pairs.append((places[index - 1].nodes[-1], nodes[0]))
            pairs += itertools.pairwise(nodes)
    return np.array(pairs, int).reshape(-1, 2)


def _cover(water_km: float, ice_km: float) -> np.ndarray:
    """The (4, layers) model of the water and the ice, without either that is absent."""
    layers = []
    if water_km:
        layers.append((water_km, *WATER))
    if ice_km:
        layers.append((ice_km, *ICE))
    return np.array(layers, float).reshape(-1, 4).T.copy()


def _sublayer_matrices(places: list[_Places], value_count: int) -> np.ndarray:
    """(3, sublayers, values): from the values to the thickness, Vs and Poisson's ratio."""
    pick = np.eye(value_count)  # row k picks value k
    top, sublayers = np.zeros(value_count), []
    for place in places:
        intervals = len(place.nodes) - 1
        count = max(_FEWEST_SUBLAYERS, _SUBLAYERS_PER_INTERVAL * intervals) if intervals else 1
        thickness = (pick[place.bottom] - top) / count
        # The sublayers' middles, on a scale on which node k lies at k.
        for middle in (np.arange(count) + 0.5) / count * intervals:
            node_weights = np.maximum(0, 1 - np.abs(np.arange(len(place.nodes)) - middle))
            sublayers.append([thickness, node_weights @ pick[place.nodes], pick[place.poisson]])
        top = pick[place.bottom]
    return np.array(sublayers).transpose(1, 0, 2).copy()


@kernel
def _assemble(rock: np.ndarray, cover: np.ndarray, deep: np.ndarray) -> np.ndarray:
    """One model of `cover`, `rock` and `deep`. `rock` has the rows thickness, Vs and Poisson's
    ratio, from which Vp and density follow."""
    first_rock = cover.shape[1]
    first_deep = first_rock + rock.shape[1]
    model = np.empty((4, first_deep + deep.shape[1]))
    for row in range(4):
        for layer in range(cover.shape[1]):
            model[row, layer] = cover[row, layer]
        for layer in range(deep.shape[1]):
            model[row, first_deep + layer] = deep[row, layer]
    for layer in range(rock.shape[1]):
        thickness, vs, poisson = rock[0, layer], rock[1, layer], rock[2, layer]
        vp = vs * np.sqrt((2 - 2 * poisson) / (1 - 2 * poisson))
        density = 0.0
        for coefficient in _NAFE_DRAKE:
            density = density * vp + coefficient
        model[THICKNESS, first_rock + layer] = max(thickness, _THINNEST_KM)
        model[VP, first_rock + layer] = vp
        model[VS, first_rock + layer] = vs
        model[DENSITY, first_rock + layer] = min(density, _DENSEST_G_CM3)
    return model


@cache
def _ak135_below(depth_km: float, longest_period_s: float) -> np.ndarray:
    """A (4, layers) model of a few thick layers, down to where the longest wave has died away."""
    ak135 = layered.built_in("ak135")
    needed_km = max(_LEAST_DEPTH_RATIO * depth_km, _DEPTH_KM_PER_S * longest_period_s)
    deepest_km = min(_DEEPEST_KM, needed_km)
    count = max(1, round(np.log(deepest_km / depth_km) / _DEEP_LOG_STEP))
    edges_km = np.geomspace(depth_km, deepest_km, count + 1)
    samples_km = np.linspace(edges_km[:-1], edges_km[1:], _DEEP_SAMPLES)[1:-1]
    sampled = np.searchsorted(ak135.tops_km, samples_km, "right") - 1
    return np.array(
        [
            np.diff(edges_km),
            ak135.vp_km_s[sampled].mean(axis=0),
            ak135.vs_km_s[sampled].mean(axis=0),
            ak135.density_g_cm3[sampled].mean(axis=0),
        ]
    )
