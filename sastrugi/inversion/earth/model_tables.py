"""Read a user's table of layers, and check that an earth could be like it."""

from __future__ import annotations

import numpy as np

from sastrugi.catalog.formats.tables import units
from sastrugi.catalog.formats.tables.columns import read_velocities
from sastrugi.catalog.formats.tables.headers import Column
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.catalog.formats.tables.units import spellings
from sastrugi.errors import BadDataError
from sastrugi.inversion.earth.layered import Layers

MODEL_COLUMNS = {
    "thickness_km": Column(spellings("thickness thick thk h"), ("length",)),
    "vp_km_s": Column(["vp"], ("velocity",)),
    "vs_km_s": Column(["vs"], ("velocity",)),
    "density_g_cm3": Column(spellings("density dens rho"), ("density",)),
}
# No layer is thicker than the mantle.
_THICKEST_KM = 3000
# From light snow to more than the inner core.
_DENSITY_RANGE_G_CM3 = (0.1, 15)
# That range in kg/m3 starts here, so a column wholly above it is in kg/m3.
_LIGHTEST_KG_M3 = 100
# Anything denser would sink.
_DENSEST_ICE_G_CM3 = 1.03
# The bulk modulus is positive only if Vp / Vs exceeds sqrt(4 / 3), which is 1.155.
_LEAST_VP_OVER_VS = 1.16
# Burial stiffens rock. Nothing with these shear velocities lies under more than so many km of
# solid. That is generous: it only catches a wrong unit.
_SOFT_KM_S, _DEEPEST_BURIAL_KM = (0, 1, 2, 2.8, 3.3, 3.6), (0, 8, 18, 60, 300, 3000)
# Only the mantle is as fast as this, and it lies deeper than that.
_MANTLE_KM_S, _SHALLOWEST_MANTLE_KM = 4.2, 2


def read_layers(table: TextTable) -> Layers:
    """The last row is the half-space, whatever its thickness."""
    table.require(*MODEL_COLUMNS)
    vs_km_s = read_velocities(table, "vs_km_s", slowest=0)
    layers = Layers(
        np.append(_read_thickness_km(table, vs_km_s)[:-1], 0.0),
        read_velocities(table, "vp_km_s", slowest=0),
        vs_km_s,
        _read_density_g_cm3(table),
    )
    _check_layers(table, layers)
    return layers


def _read_thickness_km(table: TextTable, vs_km_s: np.ndarray) -> np.ndarray:
    """Without a unit it has the one that an earth allows; of both, km beside km/s."""
    if table.cells["thickness_km"][-1].lower().startswith(("inf", "half", "∞")):
        table.cells["thickness_km"][-1] = ""
    if table.unit("thickness_km") is None and len(table) > 1:
        written = np.nan_to_num(table.as_written("thickness_km", optional=True)[:-1])
        could_be = {
            label: _is_possible(written / per_km, vs_km_s)
            for label, per_km in (("km", 1), ("m", 1e3))
        }
        velocity_unit = table.unit("vs_km_s")
        if velocity_unit and velocity_unit.label == "km/s" and could_be["km"]:
            could_be["m"] = False
        if written.sum() < _SHALLOWEST_MANTLE_KM:
            # A thin layer over a fast one is a textbook's model, and no sign of millimetres.
            could_be = {"km": True}
        if sum(could_be.values()) != 1:
            raise BadDataError(
                f"{table.name} does not say if its thickness is in m or km, and the velocities "
                "leave doubt. Call the column thickness_m or thickness_km."
            )
        table.set_unit("thickness_km", units.find("km" if could_be["km"] else "m", ["length"]))
    return table.numbers("thickness_km", 0, _THICKEST_KM, optional=True)


def _is_possible(thicknesses_km: np.ndarray, vs_km_s: np.ndarray) -> bool:
    """Whether an earth could have these layers, all but the last of `vs_km_s`."""
    bottoms_km = np.cumsum(thicknesses_km)
    burials_km = np.cumsum(thicknesses_km * (vs_km_s[:-1] > 0))
    is_too_soft = burials_km > np.interp(vs_km_s[:-1], _SOFT_KM_S, _DEEPEST_BURIAL_KM)
    return not (
        thicknesses_km.max() > _THICKEST_KM
        or is_too_soft.any()
        or (vs_km_s[-1] > _MANTLE_KM_S and bottoms_km[-1] < _SHALLOWEST_MANTLE_KM)
    )


def _read_density_g_cm3(table: TextTable) -> np.ndarray:
    if table.unit("density_g_cm3") is None:
        is_heavy = table.as_written("density_g_cm3").min() > _LIGHTEST_KG_M3
        table.set_unit("density_g_cm3", units.find("kgm3" if is_heavy else "gcm3", ["density"]))
    return table.numbers("density_g_cm3", *_DENSITY_RANGE_G_CM3)


def _check_layers(table: TextTable, layers: Layers) -> None:
    """Raise an error that names the first row of the table that no earth could have."""
    number = np.arange(len(layers.vs_km_s))
    is_last = number == number[-1]
    lacks_thickness = ~(layers.thickness_km > 0) & ~is_last
    has_low_vp = ~(layers.vp_km_s > _LEAST_VP_OVER_VS * layers.vs_km_s)
    is_water = layers.vs_km_s == 0
    is_under_rock = np.cumsum(~is_water & (layers.density_g_cm3 > _DENSEST_ICE_G_CM3)) > 0
    is_misplaced_water = is_water & ((np.cumsum(is_water) > 1) | is_under_rock | is_last)
    problems = {
        "only the last layer, the half-space, may have no thickness": lacks_thickness,
        f"vp must be over {_LEAST_VP_OVER_VS} times vs": has_low_vp,
        "only one layer may be water, with vs = 0, and only ice may lie on it": is_misplaced_water,
    }
    for problem, rows in problems.items():
        if rows.any():
            raise table.error(int(rows.argmax()), f"{problem}.")
