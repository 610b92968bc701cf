"""From what a file states to the thickness of ice, and of the water under it or in its place."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sastrugi.errors import BadDataError
from sastrugi.wording import counted

# The share of floating ice that is below sea level: 917 over 1,027 kg/m3.
_DRAFT_SHARE = 917 / 1027
# Bed, surface and thickness are each rounded to a metre, so a gap this thin is no water.
_ROUNDING_KM = 0.002
# Firn and resampling keep the three from adding up by tens of metres. A wider gap under grounded
# ice is a lake. If more than this share of the ice reaches as far below its bed, a unit is wrong.
_MISMATCH_KM = 0.1
_MOST_MISMATCHED = 0.25


class Mask(NamedTuple):
    """What a file's mask says of each point. All are (points,) of true and false."""

    is_ice: np.ndarray
    # Rock, or ice that rests on it.
    is_grounded: np.ndarray
    # The file has a bed there, but has not looked for ice.
    is_unmapped: np.ndarray


class Stated(NamedTuple):
    """A file's points. All arrays are (points,), with NaN for no value.

    km: those of `ice_km`, `water_km`, `bed_km` and `surface_km` that it has. The last two are
        heights above sea level.
    spacing_km: how far the next point is, in the direction in which they are sparsest.
    remarks: how it was read.
    """

    latitudes: np.ndarray
    longitudes: np.ndarray
    spacing_km: np.ndarray
    km: Mapping[str, np.ndarray]
    remarks: list[str]
    mask: Mask | None = None


class Layers(NamedTuple):
    """Thicknesses, (points,) with NaN where the file does not tell, and how they were found."""

    ice_km: np.ndarray
    water_km: np.ndarray
    water_from: str
    remarks: list[str]


def layers_of(name: str, stated: Stated) -> Layers:
    """The ice and water at each point of the file `name`."""
    km = {key: values for key, values in stated.km.items() if np.isfinite(values).any()}
    unknown = np.full(len(stated.latitudes), np.nan)
    if "ice_km" in km and "water_km" in km:
        return _both_given(km["ice_km"], km["water_km"])
    if "ice_km" in stated.km and "bed_km" in km:
        return _under_ice(name, stated.km, stated.mask)
    if "bed_km" in km:
        return _below_sea_level(name, km["bed_km"])
    if not km.keys() & {"ice_km", "water_km"}:
        raise BadDataError(f"{name} has no value for the thickness of ice or water.")
    remark = f"it says nothing of {'water' if 'ice_km' in km else 'ice'}"
    return Layers(km.get("ice_km", unknown), km.get("water_km", unknown), "thickness", [remark])


def _both_given(ice_km: np.ndarray, water_km: np.ndarray) -> Layers:
    lacks_ice = np.isnan(ice_km) & np.isfinite(water_km)
    lacks_water = np.isnan(water_km) & (ice_km > 0)
    remarks = [
        *_at(lacks_ice, "no value for ice beside one for water is taken as no ice"),
        *_at(lacks_water, "no value for water under ice is taken as no water"),
        *_at((ice_km > 0) & (water_km > 0), "water is taken as the column under the ice"),
    ]
    ice_km, water_km = np.where(lacks_ice, 0, ice_km), np.where(lacks_water, 0, water_km)
    return Layers(ice_km, water_km, "thickness", remarks)


def _below_sea_level(name: str, bed_km: np.ndarray) -> Layers:
    if not (bed_km < 0).any():
        raise BadDataError(
            f"{name} has heights, but none below sea level, and so holds no water. "
            "If they are thicknesses, name them ice_thickness or water_depth."
        )
    remark = "it says nothing of ice; all that lies below sea level is taken as water"
    return Layers(np.full(len(bed_km), np.nan), np.maximum(-bed_km, 0), "elevation", [remark])


def _under_ice(name: str, km: Mapping[str, np.ndarray], mask: Mask | None) -> Layers:
    """Water reaches from the bed up to the base of the ice, or to sea level where there is none."""
    bed_km = km["bed_km"]
    mask = mask or Mask(*np.zeros((3, len(bed_km)), bool))
    lacks_ice = np.isnan(km["ice_km"]) & np.isfinite(bed_km) & ~mask.is_ice
    ice_km = np.where(mask.is_unmapped, np.nan, np.where(lacks_ice, 0, km["ice_km"]))

    gap_km = km.get("surface_km", np.nan) - ice_km - bed_km
    has_base = np.isfinite(gap_km) & (ice_km > 0)
    if has_base.any() and np.mean(gap_km[has_base] < -_MISMATCH_KM) > _MOST_MISMATCHED:
        raise BadDataError(
            f"{name}: the surface less the ice thickness lies far below the bed. "
            "Check the units and the signs of the three."
        )
    afloat_km = -bed_km - _DRAFT_SHARE * ice_km
    water_km = np.where(has_base, gap_km, afloat_km)
    is_lake = has_base & mask.is_grounded & (gap_km > _MISMATCH_KM)
    water_km[(water_km <= _ROUNDING_KM) & (ice_km > 0)] = 0
    water_km[mask.is_grounded & ~is_lake & np.isfinite(ice_km)] = 0
    is_floated = ~has_base & ~mask.is_grounded & (ice_km > 0) & np.isfinite(bed_km)
    remarks = [
        "water reaches from the bed to the base of the ice, or to sea level where there is none",
        *_at(lacks_ice, "a bed without an ice thickness is taken as no ice"),
        *_at(is_floated, "ice without a surface is taken to float if it is thin enough"),
        *_at(is_lake, "a gap under grounded ice is taken as a lake"),
    ]
    return Layers(ice_km, np.maximum(water_km, 0), "elevation", remarks)


def _at(holds: np.ndarray, remark: str) -> list[str]:
    """The remark with the number of points that it holds for, if there are any."""
    return [f"at {counted(int(holds.sum()), 'point')}, {remark}"] if holds.any() else []
