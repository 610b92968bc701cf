"""The layered models that a depth inversion may choose from, as points of a unit cube.

The layers' values (bottoms, Poisson's ratios, Vs at the nodes, and Vsh / Vsv) form one vector. A
value that has a range is a coordinate of the cube, with 0 at its least and 1 at its most.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sastrugi.compute.earth import neighbourhood
from sastrugi.compute.earth.columns import interpolate_rows
from sastrugi.compute.earth.mode_count import DENSITY, THICKNESS, VP, VS
from sastrugi.compute.jit import kernel
from sastrugi.errors import UsageError
from sastrugi.inversion.depth.layers import HALF_SPACE, LayerRanges
from sastrugi.inversion.depth.materials import Cover, density_of, saturated
from sastrugi.inversion.earth import layered

# Where two bottoms meet or cross, the solvers still need a positive thickness.
_THINNEST_KM = 1e-6
# Conditions that hold no ball of this radius in the unit cube leave no room to search.
_LEAST_RADIUS = 1e-6
# The range of Vsh / Vsv, which holds what has been found in the crust and the upper mantle.
_VSH_RATIOS = (0.85, 1.15)
# Its row among the sublayers' values.
_RATIO = 3
# These give the prior's standard deviation to a few per cent.
_PRIOR_POINTS = 400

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


class Knots(NamedTuple):
    """Profiles that are straight between knots. All fields are (points, knots).

    Depths count from the top of the rock, and one comes twice at a discontinuity.
    """

    depths_km: np.ndarray
    vs_km_s: np.ndarray
    vsh_km_s: np.ndarray

    def at(self, depths_km: np.ndarray, cover: Cover, horizontal: bool = False) -> np.ndarray:
        """Vs in km/s, or Vsh if `horizontal`: (points, depths), below the surface of the cover."""
        in_rock_km = depths_km - cover.thickness_km
        velocities = self.vsh_km_s if horizontal else self.vs_km_s
        profiles = interpolate_rows(in_rock_km, self.depths_km, velocities)
        return np.where(in_rock_km < 0, cover.vs_at(depths_km), profiles)


class _Places(NamedTuple):
    """Where one layer's values stand in the vector of all values."""

    bottom: int
    poisson: int
    nodes: list[int]
    # Of Vsh / Vsv: one, or those at the top and the bottom of a layer with a gradient.
    ratios: list[int]


class DepthSpace:
    """All the models that `layers` allow, beneath fixed water and ice and above ak135.

    A point must obey ``rows @ point <= limits``, and `start` is one that lies well inside.
    `bottom_km` is the depth below the top of the rock that the given layers reach in every model.
    If `is_anisotropic`, Vs is Vsv, and each layer has a Vsh too.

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
        is_anisotropic: bool = False,
    ) -> None:
        ranges, places = _lay_out(layers, is_anisotropic)
        # The values of a point are `_low + _span @ point`.
        self._low, high = np.array(ranges).T
        self._span = np.diag(high - self._low)[:, high > self._low]
        to_sublayers = _sublayer_matrices(places, len(ranges))
        self._offsets, self._slopes = to_sublayers @ self._low, to_sublayers @ self._span
        self._to_knots = _knot_matrices(places, len(ranges))
        bottoms = [place.bottom for place in places]
        self._blurs = self._to_knots[0][:, bottoms] @ [layer.blur for layer in layers]
        self.cover, self.is_anisotropic = Cover(ice_km, water_km), is_anisotropic
        self._cover = self.cover.layers()
        self.bottom_km, most_bottom_km = layers[-1].bottom_km
        self._deep = np.empty((4, 0))
        if layers[-1].name != HALF_SPACE:
            self._deep = _ak135_below(most_bottom_km, longest_period_s)
        self._moho = _moho_place(layers, places)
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
        in_rock_km = self._low[self._moho] + points @ self._span[self._moho]
        return np.asarray(self.cover.thickness_km + in_rock_km)

    def vsh_ratios(self, point: np.ndarray) -> np.ndarray:
        """Vsh over Vsv in each layer of the point's `model`."""
        of_rock = self._offsets[_RATIO] + self._slopes[_RATIO] @ point
        return np.concatenate(
            [np.ones(self._cover.shape[1]), of_rock, np.ones(self._deep.shape[1])]
        )

    def knots(self, points: np.ndarray) -> Knots:
        """The given layers of (points, size) points, with true gradients and not sublayers."""
        values = self._low + points @ self._span.T
        depths_km, vs_km_s, ratios = values @ self._to_knots.transpose(0, 2, 1)
        return Knots(np.maximum.accumulate(depths_km, axis=1), vs_km_s, vs_km_s * ratios)

    def blurred_knots(self, points: np.ndarray) -> Knots:
        """The same for the points of an ensemble, with the layers' `blur`."""
        knots = self.knots(points)
        shifts = np.random.default_rng(0).standard_normal((len(points), 1)) * self._blurs
        return knots._replace(depths_km=np.maximum.accumulate(knots.depths_km * np.exp(shifts), 1))

    def vs_at(self, points: np.ndarray, depths_km: np.ndarray) -> np.ndarray:
        """Vs in km/s, (points, depths), at depths below the surface of the water, ice or rock."""
        return self.knots(points).at(depths_km, self.cover)

    def prior_points(self, random: np.random.Generator) -> np.ndarray:
        """(points, size), spread evenly over all that the ranges and conditions allow."""
        uniforms = random.random((_PRIOR_POINTS, self.size))
        return np.asarray(neighbourhood.walk(self.start[None], self.rows, self.limits, uniforms))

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


def _lay_out(
    layers: Sequence[LayerRanges], is_anisotropic: bool
) -> tuple[list[tuple[float, float]], list[_Places]]:
    """The range of every value, and each layer's places in that list."""
    ranges: list[tuple[float, float]] = []
    places = []
    for layer in layers:
        first = len(ranges)
        ranges += [layer.bottom_km, layer.poisson]
        ranges += [layer.vs_km_s] * layer.nodes
        nodes = list(range(first + 2, len(ranges)))
        ranges += [_VSH_RATIOS if is_anisotropic else (1, 1)] * min(layer.nodes, 2)
        places.append(_Places(first, first + 1, nodes, list(range(nodes[-1] + 1, len(ranges)))))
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


def _weights(share: float, nodes: list[int], pick: np.ndarray) -> np.ndarray:
    """(values,): of what is linear between a layer's `nodes`, at this share of its thickness."""
    hats = np.maximum(0, 1 - np.abs(np.arange(len(nodes)) - share * (len(nodes) - 1)))
    return np.asarray(hats @ pick[nodes])


def _sublayer_matrices(places: list[_Places], value_count: int) -> np.ndarray:
    """(4, sublayers, values): from the values to thickness, Vs, Poisson's ratio and Vsh / Vsv."""
    pick = np.eye(value_count)  # row k picks value k
    top, sublayers = np.zeros(value_count), []
    for place in places:
        intervals = len(place.nodes) - 1
        count = max(_FEWEST_SUBLAYERS, _SUBLAYERS_PER_INTERVAL * intervals) if intervals else 1
        thickness = (pick[place.bottom] - top) / count
        for share in (np.arange(count) + 0.5) / count:
            vs, ratio = _weights(share, place.nodes, pick), _weights(share, place.ratios, pick)
            sublayers.append([thickness, vs, pick[place.poisson], ratio])
        top = pick[place.bottom]
    return np.array(sublayers).transpose(1, 0, 2).copy()


def _knot_matrices(places: list[_Places], value_count: int) -> np.ndarray:
    """(3, knots, values): from the values to the depth, Vs and Vsh / Vsv."""
    pick = np.eye(value_count)
    top, knots = np.zeros(value_count), []
    for place in places:
        for share in np.linspace(0, 1, max(2, len(place.nodes))):
            depth = (1 - share) * top + share * pick[place.bottom]
            vs, ratio = _weights(share, place.nodes, pick), _weights(share, place.ratios, pick)
            knots.append([depth, vs, ratio])
        top = pick[place.bottom]
    return np.array(knots).transpose(1, 0, 2)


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
        if first_rock and cover[VS, 0] == 0:
            vp = saturated(vp, vs)
        model[THICKNESS, first_rock + layer] = max(thickness, _THINNEST_KM)
        model[VP, first_rock + layer] = vp
        model[VS, first_rock + layer] = vs
        model[DENSITY, first_rock + layer] = density_of(vp)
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
