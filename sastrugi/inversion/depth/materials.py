"""What the layers are made of: ice, water, and the Vp and density that go with a rock's Vs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sastrugi.compute.jit import kernel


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
# That curve is for wet rock of the crust. Dry soil is no lighter than the first of these, and a
# fast upper mantle is cold or depleted, and no denser than the second.
_LIGHTEST_G_CM3, _DENSEST_G_CM3 = 1.6, 3.35
# Vp against Vs in water-saturated mud, in km/s (Castagna, Batzle & Eastwood 1985, Geophysics 50).
_MUDROCK_SLOPE, _MUDROCK_OFFSET_KM_S = 1.16, 1.36


class Cover(NamedTuple):
    """The ice and water on the rock. Where there are both, the ice floats."""

    ice_km: float = 0.0
    water_km: float = 0.0

    @property
    def thickness_km(self) -> float:
        return self.ice_km + self.water_km

    def layers(self) -> np.ndarray:
        """The (4, layers) model of it, with one layer or none.

        Floating ice passes no shear to the rock. To a wave much longer than it is thick, it is only
        so much more water.
        """
        rows = []
        if self.water_km:
            displaced_km = self.ice_km * ICE.density_g_cm3 / WATER.density_g_cm3
            rows.append((self.water_km + displaced_km, *WATER))
        elif self.ice_km:
            rows.append((self.ice_km, *ICE))
        return np.array(rows, float).reshape(-1, 4).T.copy()

    def vs_at(self, depths_km: np.ndarray) -> np.ndarray:
        """In km/s, at depths within it."""
        return np.where(depths_km < self.ice_km, ICE.vs_km_s, WATER.vs_km_s)


@kernel
def saturated(vp_km_s: Any, vs_km_s: Any) -> Any:
    """Vp under water, for numbers or arrays. However soft the mud, its pores carry sound."""
    of_mud = _MUDROCK_OFFSET_KM_S + _MUDROCK_SLOPE * vs_km_s
    return np.maximum(np.maximum(vp_km_s, of_mud), WATER.vp_km_s)


@kernel
def density_of(vp_km_s: Any) -> Any:
    """In g/cm3, for a number or an array."""
    density = 0.0 * vp_km_s
    for coefficient in _NAFE_DRAKE:
        density = density * vp_km_s + coefficient
    return np.minimum(np.maximum(density, _LIGHTEST_G_CM3), _DENSEST_G_CM3)
