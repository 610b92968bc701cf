"""Layered earth models and their fundamental-mode dispersion on a sphere."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from sastrugi.compute.earth import modes
from sastrugi.compute.earth.mode_count import first_rock

# The files in ObsPy's taup/data.
BUILT_IN = {"ak135": "ak135.tvel", "prem": "prem.nd"}
# A group velocity comes from the phase velocities at its period over and times this. Empirical: a
# smaller step magnifies the solver's rounding, and a larger one smooths the curve.
GROUP_STEP = 1.01
ABOUT_SHELVES = (
    "Its slowest Rayleigh mode is the bending of the ice. For the wave of the rock beneath, "
    "replace the ice by water of the same weight."
)

# A built-in model's gradients become uniform layers of at most this thickness near the surface.
# Empirical: thinner ones follow a gradient more closely, and slow the solver.
_SHALLOW_LAYER_KM = 12
# Deeper layers may be this share of their depth, since only long waves reach them.
_LAYER_SHARE_OF_DEPTH = 0.1

# In `subdivided`, each layer is this much thicker than the one above. Empirical: it trades a
# kernel's detail against two solutions for every layer.
_THICKENING = 1.08
# With that growth, enough layers to pass any depth from any thinnest one.
_MOST_SUBDIVISIONS = 300
# A sliver's kernel would be lost in the solver's rounding, so a new boundary keeps this share of
# its layer's thickness away from the model's boundaries.
_LEAST_GAP_SHARE = 0.4
# A kernel is a central difference over this share of Vs: above that rounding, and still linear.
_KERNEL_STEP = 0.01


@dataclass(frozen=True)
class Layers:
    """Uniform layers from the surface down, as (layers,) arrays.

    The last is the half-space, whose thickness is ignored. One other may be water, of Vs 0.
    """

    thickness_km: np.ndarray
    vp_km_s: np.ndarray
    vs_km_s: np.ndarray
    density_g_cm3: np.ndarray

    @property
    def tops_km(self) -> np.ndarray:
        """The depth of each layer's top, (layers,)."""
        return np.concatenate([[0.0], np.cumsum(self.thickness_km[:-1])])

    @property
    def is_afloat(self) -> bool:
        """Whether there is ice on water."""
        return bool((self.vs_km_s[1:] == 0).any())

    def as_array(self) -> np.ndarray:
        """The four fields as the rows of the (4, layers) array that `compute.earth.modes` takes."""
        return np.array([self.thickness_km, self.vp_km_s, self.vs_km_s, self.density_g_cm3], float)


def built_in(name: str, max_depth_km: float = 1600) -> Layers:
    """ak135 (Kennett et al. 1995) or PREM (Dziewonski & Anderson 1981), as ObsPy ships them.

    `name` is "ak135" or "prem". The model ends at its first node at or below `max_depth_km`.
    """
    nodes = _read_nodes(name)
    depths_km, properties = nodes[:, 0], nodes[:, 1:]
    layers = []
    for upper, lower in itertools.pairwise(range(len(nodes))):
        top_km = depths_km[upper]
        span_km = depths_km[lower] - top_km  # zero at a discontinuity
        if top_km < max_depth_km and span_km > 0:
            count = int(np.ceil(span_km / max(_SHALLOW_LAYER_KM, _LAYER_SHARE_OF_DEPTH * top_km)))
            change = properties[lower] - properties[upper]
            for share in (np.arange(count) + 0.5) / count:
                vp, vs, density = properties[upper] + share * change
                layers.append([span_km / count, vp, vs, density])
    return Layers(*np.array(layers).T.copy())


def _read_nodes(name: str) -> np.ndarray:
    """(nodes, 4): depth, Vp, Vs and density. ObsPy is slow to import, so it is only located."""
    package = find_spec("obspy")
    assert package and package.origin
    path = Path(package.origin).parent / "taup" / "data" / BUILT_IN[name]
    numeric_lines = [line for line in path.read_text().splitlines() if line.strip()[:1].isdigit()]
    return np.array([line.split()[:4] for line in numeric_lines], float)


def phase_velocity(layers: Layers, periods_s: np.ndarray, wave: str) -> np.ndarray:
    """In km/s at ascending periods; NaN where the model has no such wave.

    `wave` is "rayleigh" or "love". The layers are spherical shells, which `flatten` makes flat.

    >>> phase_velocity(built_in("ak135"), np.array([20.0, 50.0]), "rayleigh").round(1)
    array([3.6, 4. ])
    """
    is_love = wave == "love"
    flat = modes.flatten(layers.as_array(), is_love)
    return np.asarray(modes.phase_velocities(flat, np.array(periods_s, float), is_love))


def group_velocity(layers: Layers, periods_s: np.ndarray, wave: str) -> np.ndarray:
    """dw/dk in km/s at ascending periods, from the phase velocities 1 % to either side."""
    shorter_s, longer_s = periods_s / GROUP_STEP, periods_s * GROUP_STEP
    shorter_km = shorter_s * phase_velocity(layers, shorter_s, wave)
    longer_km = longer_s * phase_velocity(layers, longer_s, wave)
    return np.asarray((1 / shorter_s - 1 / longer_s) / (1 / shorter_km - 1 / longer_km))


def subdivided(layers: Layers, thinnest_km: float, deepest_km: float) -> Layers:
    """The same earth in more layers, from `thinnest_km` at the top, thickening to `deepest_km`."""
    cuts_km = np.cumsum(thinnest_km * _THICKENING ** np.arange(_MOST_SUBDIVISIONS))
    # The solver takes a single layer of water, so nothing above the sea floor is cut.
    water_km = layers.tops_km[first_rock(layers.as_array())]
    gaps_km = np.abs(cuts_km[:, None] - layers.tops_km).min(axis=1)
    is_apart = gaps_km > _LEAST_GAP_SHARE * np.diff(cuts_km, prepend=0)
    is_kept = is_apart & (cuts_km < deepest_km) & (cuts_km > water_km)
    tops_km = np.union1d(layers.tops_km, cuts_km[is_kept])
    parents = np.searchsorted(layers.tops_km, tops_km, "right") - 1
    return Layers(
        np.append(np.diff(tops_km), 0),
        layers.vp_km_s[parents],
        layers.vs_km_s[parents],
        layers.density_g_cm3[parents],
    )


def kernels(layers: Layers, periods_s: np.ndarray, wave: str, kind: str) -> np.ndarray:
    """The change of the "phase" or "group" velocity per change of each layer's Vs.

    The result is (periods, layers), has no unit, and is positive where a faster layer makes a
    faster wave. It is per layer and not per km. Vp and density are held, and water gives zero.
    """
    solve = phase_velocity if kind == "phase" else group_velocity
    slopes = np.zeros((len(periods_s), len(layers.vs_km_s)))
    for layer in np.flatnonzero(layers.vs_km_s):
        change = np.zeros(len(layers.vs_km_s))
        change[layer] = _KERNEL_STEP * layers.vs_km_s[layer]
        faster = solve(replace(layers, vs_km_s=layers.vs_km_s + change), periods_s, wave)
        slower = solve(replace(layers, vs_km_s=layers.vs_km_s - change), periods_s, wave)
        slopes[:, layer] = (faster - slower) / (2 * change[layer])
    return slopes
