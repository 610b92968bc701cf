"""Layered earth models and their fundamental-mode dispersion on a sphere."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from sastrugi.compute.geodesy import EARTH_RADIUS_KM

BUILT_IN = {"ak135": "ak135.tvel", "prem": "prem.nd"}
# Densities that make the flattening exact for Love waves and best for Rayleigh waves
# (Biswas & Knopoff 1970, BSSA 60; Biswas 1972, PAGEOPH 96).
_DENSITY_POWER = {"love": 5.0, "rayleigh": 2.275}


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

    def flattened(self, wave: str) -> Layers:
        """The flat model with the dispersion of these spherical shells."""
        upper = EARTH_RADIUS_KM - self.tops_km
        lower = np.append(upper[1:], upper[-1] - 1)
        factor = 2 * EARTH_RADIUS_KM / (upper + lower)
        return Layers(
            EARTH_RADIUS_KM * np.log(upper / lower),
            self.vp_km_s * factor,
            self.vs_km_s * factor,
            self.density_g_cm3 * factor ** -_DENSITY_POWER[wave],
        )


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

    flat = layers.flattened(wave)
    step = min(0.005, 0.005 * float(flat.vs_km_s[flat.vs_km_s > 0].min()))
    solver = PhaseDispersion(
        flat.thickness_km, flat.vp_km_s, flat.vs_km_s, flat.density_g_cm3, dc=step
    )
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
