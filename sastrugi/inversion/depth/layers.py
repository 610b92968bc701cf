"""The ranges of a site's layers, and those that its own curves suggest.

A surface wave feels the ground down to about half its length, and most at a third of it. That
gives the depths, and a first guess of Vs. The ranges are drawn widely around both.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

# A last layer of this name goes on for ever, and has no ak135 beneath it.
HALF_SPACE = "half-space"

# The phase velocity is usually about this many times the group velocity.
_PHASE_OVER_GROUP = 1.15
# In wavelengths, the depths to which the waves resolve Vs, and that which they feel most.
_RAYLEIGH_REACH, _LOVE_REACH, _MOST_FELT = 0.5, 0.3, 1 / 3
# Above this share of the shortest wavelength, only the mean of the ground is known.
_BLIND_SHARE = 0.1
# Vs at the depth that is felt most is about this many times the phase velocity.
_VS_OVER_PHASE = 1.1
# Each bottom is about this many times as deep as the one above (Cox & Teague 2016, GJI 207).
_LAYERING_RATIO = 2
# The ground may change within such a layer. Spreading its depths by this share takes the steps out
# of a mean profile, and adds them to the sigma.
_BLUR = 0.25
# A layer's range is its guess times these. Vs usually grows with depth faster than the guess does,
# most of all beneath the deepest wave.
_VS_FACTORS, _HALF_SPACE_FACTORS = (0.5, 1.8), (0.8, 2.4)
# A soft top hides how fast the rock is. The range grows by this times
# the curves' slope, in logarithms of velocity and wavelength.
_HIDDEN_BY_SLOPE = 2
# Ice or water that the waves feel hides how fast the rock is, by up to this factor.
_HIDDEN_BY_COVER = 2
# No rock within reach of short waves is faster.
_FASTEST_KM_S = 4.7
# A phase velocity that falls by this share as the period grows shows a slow layer beneath a fast.
_CLEAR_REVERSAL = 0.03
# Vp against Vs in km/s, from the highest power down (Brocher 2005, BSSA 95).
_BROCHER = (-0.0251, 0.2683, -0.8206, 2.0947, 0.9409)
# Poisson's ratio may stray this far from that curve, which is for wet rock, within these limits.
_POISSON_WIDTH, _POISSON_LIMITS = 0.05, (0.22, 0.495)
# Down to this depth the ground may be dry, and have any ratio down to the lower limit.
_DRY_KM = 0.15
# Waves of this length feel the Moho of a continent, and of an ocean.
_CONTINENT_KM, _OCEAN_KM = 55, 25
# Under this much water, the crust may be an ocean's.
_OCEAN_DEPTH_KM = 2
# The range of a continent's Moho, and of an ocean's.
_CONTINENTAL_MOHO_KM, _OCEANIC_MOHO_KM = (15, 75), (5, 35)
# The mantle ends at about the longest wave's reach, within these limits, and has a node so often.
_MANTLE_BOTTOMS_KM, _MANTLE_NODE_KM = (150, 280), 55
# With no wave slower than this, there is little sediment.
_HARD_ROCK_KM_S = 2.5
# Above this depth, short waves get layers of their own on top of the sediment.
_SOIL_KM = 0.5


class LayerRanges(NamedTuple):
    """What one layer may be: the least and the most of each value.

    Vs is linear between the layer's evenly spaced `nodes`. If it is `increasing`, Vs may not fall
    with depth, within the layer or at its top. `bottom_km` counts from the top of the rock.
    A layer that only stands in for ground of unknown layering has a `blur`: in profiles, its bottom
    is further spread by this share.
    """

    name: str
    bottom_km: tuple[float, float]
    vs_km_s: tuple[float, float]
    nodes: int
    poisson: tuple[float, float]
    increasing: bool
    blur: float = 0


class Waves(NamedTuple):
    """Measured velocities, as (rows,) arrays. A period may come several times."""

    waves: np.ndarray
    kinds: np.ndarray
    periods_s: np.ndarray
    velocities_km_s: np.ndarray

    @property
    def phases_km_s(self) -> np.ndarray:
        """The phase velocities; only a guess for rows of group velocity."""
        return np.asarray(self.velocities_km_s * _PHASE_OVER_GROUP ** (self.kinds == "group"))

    @property
    def lengths_km(self) -> np.ndarray:
        return np.asarray(self.phases_km_s * self.periods_s)

    @property
    def felt_km(self) -> tuple[float, float]:
        """The depths between which these waves can resolve Vs at all."""
        reaches_km = self.lengths_km * np.where(self.waves == "love", _LOVE_REACH, _RAYLEIGH_REACH)
        return _BLIND_SHARE * float(self.lengths_km.min()), float(reaches_km.max())


def automatic_layers(waves: Waves, ice_km: float = 0, water_km: float = 0) -> list[LayerRanges]:
    """A crust and a mantle if the waves feel the Moho, and else layers on a half-space.

    >>> names = np.full(3, "rayleigh"), np.full(3, "phase")
    >>> waves = Waves(*names, np.array([0.1, 0.2, 0.4]), np.array([0.2, 0.3, 0.5]))
    >>> [layer.bottom_km for layer in automatic_layers(waves)][-2:]
    [(0.071, 0.14), (0.2, 0.2)]
    """
    longest_km, is_ocean = float(waves.lengths_km.max()), water_km >= _OCEAN_DEPTH_KM
    is_covered = ice_km + water_km > waves.felt_km[0]
    if longest_km < (_OCEAN_KM if is_ocean else _CONTINENT_KM):
        layers = _graded(waves, _RAYLEIGH_REACH * longest_km, is_covered)
        vs_km_s = _vs_range(waves, longest_km, _HALF_SPACE_FACTORS, is_covered)
        bottom_km = _rounded(longest_km, longest_km)
        poisson = _poisson(vs_km_s, layers[-1].bottom_km[0] < _DRY_KM and not is_covered)
        return [*layers, LayerRanges(HALF_SPACE, bottom_km, vs_km_s, 1, poisson, True)]
    has_soil = _MOST_FELT * waves.lengths_km.min() < _SOIL_KM
    soil = _graded(waves, _SOIL_KM, is_covered) if has_soil else []
    moho_km = _OCEANIC_MOHO_KM if is_ocean else _CONTINENTAL_MOHO_KM
    crust = LayerRanges("crust", moho_km, (3.0, 4.2), 4, (0.25, 0.25), False)
    end_km = round(float(np.clip(waves.felt_km[1], *_MANTLE_BOTTOMS_KM)), -1)
    nodes = int(end_km // _MANTLE_NODE_KM)
    mantle = LayerRanges("mantle", (end_km, end_km), (4.0, 4.8), nodes, (0.275, 0.275), False)
    return [*soil, _sediment(waves, soil, water_km > 0), crust, mantle]


def _sediment(waves: Waves, soil: list[LayerRanges], is_wet: bool) -> LayerRanges:
    slowest_km_s = float(waves.velocities_km_s.min())
    if slowest_km_s >= _HARD_ROCK_KM_S and not soil and not is_wet:
        return LayerRanges("sediment", (0.1, 5), (1.5, 3.5), 1, (0.28, 0.28), False)
    top_km = soil[-1].bottom_km[1] if soil else 0.1
    vs_km_s = _rounded(min(_VS_FACTORS[0] * slowest_km_s, 1.5), 3.5)
    return LayerRanges("sediment", (top_km, 10), vs_km_s, 2, (0.25, 0.36), not soil)


def _graded(waves: Waves, deepest_km: float, is_covered: bool) -> list[LayerRanges]:
    """Uniform layers that thicken with depth, down to about `deepest_km`."""
    shallowest_km = _MOST_FELT * float(waves.lengths_km.min())
    count = max(2, 1 + round(math.log(deepest_km / shallowest_km, _LAYERING_RATIO)))
    shallowest_km = min(shallowest_km, deepest_km / _LAYERING_RATIO)
    bottoms_km = np.geomspace(shallowest_km, deepest_km, count)
    leeway, is_increasing = math.sqrt(bottoms_km[1] / bottoms_km[0]), not _has_reversal(waves)
    layers = []
    for number, bottom_km in enumerate(bottoms_km.tolist(), 1):
        vs_km_s = _vs_range(waves, bottom_km / leeway, _VS_FACTORS, is_covered)
        range_km = _rounded(bottom_km / leeway, bottom_km * leeway)
        poisson = _poisson(vs_km_s, range_km[0] < _DRY_KM and not is_covered)
        layers.append(
            LayerRanges(f"layer {number}", range_km, vs_km_s, 1, poisson, is_increasing, _BLUR)
        )
    return layers


def _vs_range(
    waves: Waves, depth_km: float, factors: tuple[float, float], is_covered: bool
) -> tuple[float, float]:
    """From the velocities of the waves that feel this depth most."""
    apart = np.abs(np.log(_MOST_FELT * waves.lengths_km / depth_km))
    guesses = (
        _VS_OVER_PHASE * waves.phases_km_s[apart <= apart.min() + math.log(_LAYERING_RATIO) / 2]
    )
    slope = np.log(waves.phases_km_s).std() / max(np.log(waves.lengths_km).std(), 1)
    hidden = (1 + _HIDDEN_BY_SLOPE * slope) * (_HIDDEN_BY_COVER if is_covered else 1)
    most = factors[1] * guesses.max() * hidden
    return _rounded(factors[0] * min(guesses.min(), _FASTEST_KM_S), min(most, _FASTEST_KM_S))


def _has_reversal(waves: Waves) -> bool:
    for wave in np.unique(waves.waves):
        rows = (waves.waves == wave) & (waves.kinds == "phase")
        _, of_row = np.unique(waves.periods_s[rows], return_inverse=True)
        means = np.bincount(of_row, waves.velocities_km_s[rows]) / np.bincount(of_row)
        if (means < (1 - _CLEAR_REVERSAL) * np.maximum.accumulate(means)).any():
            return True
    return False


def _poisson(vs_km_s: tuple[float, float], may_be_dry: bool) -> tuple[float, float]:
    middle_km_s = math.sqrt(vs_km_s[0] * vs_km_s[1])
    squared_ratio = float(np.polyval(_BROCHER, middle_km_s) / middle_km_s) ** 2
    usual = (squared_ratio - 2) / (2 * squared_ratio - 2)
    least, most = np.clip([usual - _POISSON_WIDTH, usual + _POISSON_WIDTH], *_POISSON_LIMITS)
    if may_be_dry:
        least = _POISSON_LIMITS[0]
    return round(float(least), 3), round(float(most), 3)


def _rounded(least: float, most: float) -> tuple[float, float]:
    """To two digits, so that one more path seldom changes the layers."""
    return float(f"{least:.2g}"), float(f"{most:.2g}")
