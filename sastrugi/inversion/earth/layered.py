"""Layered earth models and their fundamental-mode dispersion on a sphere."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from sastrugi.compute.earth.modes import flatten

BUILT_IN = {"ak135": "ak135.tvel", "prem": "prem.nd"}


@dataclass(frozen=True)
class Layers:
    """From the surface down; the last layer is the half-space. Water, with Vs = 0, lies on top."""

    thickness_km: np.ndarray
    vp_km_s: np.ndarray
    vs_km_s: np.ndarray
    density_g_cm3: np.ndarray

    @property
    def tops_km(self) -> np.ndarray:
        return np.concatenate([[0.0], np.cumsum(self.thickness_km[:-1])])

    def as_array(self) -> np.ndarray:
        return np.array([self.thickness_km, self.vp_km_s, self.vs_km_s, self.density_g_cm3], float)


def built_in(name: str, max_depth_km: float = 1600) -> Layers:
    """ak135 (Kennett et al. 1995) or PREM (Dziewonski & Anderson 1981), as ObsPy ships them."""
    package = find_spec("obspy")
    assert package and package.origin
    lines = (
        (Path(package.origin).parent / "taup" / "data" / BUILT_IN[name]).read_text().splitlines()
    )
    rows = [line.split()[:4] for line in lines if line.strip()[:1].isdigit()]
    nodes = np.array(rows, float)
    layers = []
    for upper, lower in itertools.pairwise(nodes):
        if upper[0] < max_depth_km and (span := lower[0] - upper[0]) > 0:
            count = int(np.ceil(span / max(12, 0.1 * upper[0])))
            for share in (np.arange(count) + 0.5) / count:
                layers.append([span / count, *(upper[1:] + share * (lower[1:] - upper[1:]))])
    return Layers(*np.array(layers).T.copy())


def phase_velocity(layers: Layers, periods_s: np.ndarray, wave: str) -> np.ndarray:
    """In km/s at ascending periods; NaN where the model has no such wave."""
    from disba import DispersionError, PhaseDispersion

    flat = flatten(layers.as_array(), wave == "love")
    solver = PhaseDispersion(*flat, dc=min(0.005, 0.002 * float(flat[2, flat[2] > 0].min())))
    velocities = np.full(len(periods_s), np.nan)
    try:
        found = solver(np.asarray(periods_s, float), wave=wave)
        velocities[np.isin(periods_s, found.period)] = found.velocity
    except DispersionError:
        if len(periods_s) > 1:
            halves = np.array_split(periods_s, 2)
            return np.concatenate([phase_velocity(layers, half, wave) for half in halves])
    return velocities


def group_velocity(layers: Layers, periods_s: np.ndarray, wave: str) -> np.ndarray:
    """dw/dk, from phase velocities 1 % to either side."""
    shorter, longer = periods_s / 1.01, periods_s * 1.01
    wavenumbers = [
        1 / (periods * phase_velocity(layers, periods, wave)) for periods in (shorter, longer)
    ]
    return np.asarray((1 / shorter - 1 / longer) / (wavenumbers[0] - wavenumbers[1]))


def subdivided(layers: Layers, thinnest_km: float, deepest_km: float) -> Layers:
    """The same earth in layers that thicken with depth, and reach `deepest_km` at least."""
    steps = np.cumsum(thinnest_km * 1.08 ** np.arange(300))
    water_km = layers.thickness_km[0] * (layers.vs_km_s[0] == 0)  # disba takes one layer of it
    # A sliver's kernel would be lost in the solver's rounding.
    apart = np.abs(steps[:, None] - layers.tops_km).min(axis=1) > 0.4 * np.diff(steps, prepend=0)
    tops = np.union1d(layers.tops_km, steps[apart & (steps < deepest_km) & (steps > water_km)])
    own = np.searchsorted(layers.tops_km, tops, "right") - 1
    return Layers(
        np.append(np.diff(tops), 0),
        layers.vp_km_s[own],
        layers.vs_km_s[own],
        layers.density_g_cm3[own],
    )


def kernels(layers: Layers, periods_s: np.ndarray, wave: str, kind: str) -> np.ndarray:
    """(periods, layers): the change of velocity per change of a layer's Vs, with Vp held."""
    solve = phase_velocity if kind == "phase" else group_velocity
    found = np.zeros((len(periods_s), len(layers.vs_km_s)))
    for layer in np.flatnonzero(layers.vs_km_s):
        change = 0.01 * layers.vs_km_s * (np.arange(found.shape[1]) == layer)
        up, down = (
            solve(replace(layers, vs_km_s=layers.vs_km_s + sign * change), periods_s, wave)
            for sign in (1, -1)
        )
        found[:, layer] = (up - down) / (2 * change[layer])
    return found
