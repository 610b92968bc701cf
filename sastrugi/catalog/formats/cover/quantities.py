"""What a map of the cover may state, and how its numbers become kilometres."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.catalog.formats.tables import columns, units
from sastrugi.catalog.formats.tables.headers import Column, Layout
from sastrugi.catalog.formats.tables.units import Unit, spellings
from sastrugi.errors import BadDataError
from sastrugi.wording import counted


class Quantity(NamedTuple):
    """Its simplified spellings, CF's standard names among them, and the values that it can have."""

    names: list[str]
    least_km: float
    most_km: float


# The thickest ice is 4.9 km, the deepest sea 10.9 km, and the highest peak 8.8 km. The limits
# leave some room, since they only catch a wrong unit or an unknown code.
_ICE_KM, _SEA_KM, _PEAK_KM = 5.5, 11.5, 9.0
_HEIGHT = "_ elevation elev topography topo altitude height"
QUANTITIES = {
    "ice_km": Quantity(
        [*spellings("ice landice icesheet", "_ thickness thick thk depth"), "lithk"], 0, _ICE_KM
    ),
    "water_km": Quantity(
        [*spellings("water watercolumn", "_ thickness thick depth"), "oceandepth", "wct"],
        0,
        _SEA_KM,
    ),
    # Of ice beside a bed or a surface. Alone, it could be of sediment or of the crust.
    "thickness_km": Quantity(spellings("thickness thick thk"), 0, _ICE_KM),
    "bed_km": Quantity([*spellings("bed bedrock", _HEIGHT), "topg"], -_SEA_KM, _PEAK_KM),
    "surface_km": Quantity(
        [*spellings("surface icesurface", _HEIGHT), "usurf"], -_SEA_KM, _PEAK_KM
    ),
    # Of the ground or the sea floor. Where there is ice, it could be of its top or of its bed.
    "elevation_km": Quantity(
        spellings("elevation elev topography topo altitude z heightabovemeansealevel"),
        -_SEA_KM,
        _PEAK_KM,
    ),
    # Some count it up, and some down.
    "bathymetry_km": Quantity(
        [
            *spellings("bathymetry bathy"),
            *spellings("seafloordepth", "_ belowgeoid belowseasurface belowmeansealevel"),
        ],
        -_SEA_KM,
        _SEA_KM,
    ),
}
LAYOUT = Layout(
    {"latitude": columns.LATITUDE, "longitude": columns.LONGITUDE}
    | {key: Column(quantity.names, ("length",)) for key, quantity in QUANTITIES.items()}
)

# These stand for no value in any unit. So does anything as large as netCDF's and GDAL's fills.
_CODES = (9999, -9999, 99999, -99999, 999999, -999999, 32767, -32767, -32768)
_CODES_FROM = 1e19
# These could be metres too. One is suspect if a few points have it, and many times more points
# than have another value within some metres of it.
_SHORT_CODES = (999, -999)
_SUSPECT_POINTS, _SUSPECT_RATIO, _SUSPECT_WITHIN = 3, 10, 50
# Values without a unit are metres if most of them exceed this. Smaller ones are km on an ice sheet,
# and metres on a lake.
_METRES_FROM = 2 * _SEA_KM
# Resampling leaves thicknesses this far below zero. It is less than a code of -1 in metres.
_ROUNDING_KM = 0.0005


class Written(NamedTuple):
    """A column or variable as the file has it. `values` is (points,), with NaN for none."""

    label: str
    values: np.ndarray
    unit: Unit | None
    # Whether the file says that it counts downward.
    is_down: bool = False


class Converted(NamedTuple):
    """`km` is (points,), with NaN for none. `unit` is the one that the file was taken to have."""

    km: np.ndarray
    unit: Unit
    remarks: list[str]


class WrongValueError(BadDataError):
    """Says what is wrong with the value of one `point`. The reader adds where that is."""

    def __init__(self, point: int, problem: str) -> None:
        super().__init__(problem)
        self.point = point


def choose(name: str, stated: set[str]) -> dict[str, str]:
    """Of the quantities that the file `name` states, those to read, by what each stands for."""
    chosen: dict[str, str] = {key: key for key in ("ice_km", "water_km") if key in stated}
    if "ice_km" not in stated and "thickness_km" in stated:
        if not stated & {"bed_km", "surface_km"}:
            raise BadDataError(
                f"{name} does not say what its thickness is of. "
                "Name it ice_thickness or water_thickness, with its unit."
            )
        chosen["ice_km"] = "thickness_km"
    if "water_km" in chosen:
        return chosen
    floors = ["bed_km", "bathymetry_km"]
    if "ice_km" not in chosen:
        floors.append("elevation_km")
    if floor := next((key for key in floors if key in stated), None):
        chosen["bed_km"] = floor
        if "ice_km" in chosen and "surface_km" in stated:
            chosen["surface_km"] = "surface_km"
    return chosen


def to_km(name: str, key: str, written: Written) -> Converted:
    """The values of the quantity `key`, without codes for no data. Bathymetry becomes elevation."""
    quantity, label = QUANTITIES[key], written.label
    is_code = np.isin(written.values, _CODES) | (np.abs(written.values) >= _CODES_FROM)
    if quantity.least_km == 0:
        is_code |= written.values == min(_SHORT_CODES)
    codes, counts = np.unique(written.values[is_code], return_counts=True)
    remarks = [
        f"{label} is {code:g} at {counted(int(count), 'point')}, which is taken for no value"
        for code, count in zip(codes, counts, strict=True)
    ]
    values = np.where(is_code, np.nan, written.values)
    _refuse_short_codes(label, values)
    unit = written.unit or _evident_unit(name, label, values)
    if not written.unit and np.isfinite(values).any():
        remarks.append(f"{label} names no unit, and is too large for km")
    km = values / unit.per_base
    if written.is_down and quantity.least_km < 0:
        remarks.append(f"{label} is positive down")
        km = -km
    _refuse_impossible(label, quantity, km, unit)
    if key == "bathymetry_km":
        return Converted(_counted_up(name, label, km, remarks), unit, remarks)
    return Converted(np.maximum(km, quantity.least_km), unit, remarks)


def _refuse_short_codes(label: str, values: np.ndarray) -> None:
    for code in _SHORT_CODES:
        is_code = values == code
        count = int(is_code.sum())
        nearby = int((np.abs(values - code) <= _SUSPECT_WITHIN).sum()) - count
        if count >= max(_SUSPECT_POINTS, _SUSPECT_RATIO * nearby):
            raise WrongValueError(
                int(is_code.argmax()),
                f"{label} is {code} at {counted(count, 'point')}, which looks like a code for no "
                "value. Write NaN or -9999 for that.",
            )


def _evident_unit(name: str, label: str, values: np.ndarray) -> Unit:
    """Metres, if the values leave no doubt. Each counts once, so that a code cannot decide."""
    sizes = np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))
    metres = units.find("m", ["length"])
    if metres is None or (sizes.size and np.mean(sizes > _METRES_FROM) <= 1 / 2):
        raise BadDataError(
            f"{name}: {label} names no unit, and its values could be km or m. "
            f"Name it {label}_km or {label}_m."
        )
    return metres


def _refuse_impossible(label: str, quantity: Quantity, km: np.ndarray, unit: Unit) -> None:
    is_wrong = (km < quantity.least_km - _ROUNDING_KM) | (km > quantity.most_km)
    if not is_wrong.any():
        return
    point = int(is_wrong.argmax())
    if km[point] < 0 == quantity.least_km:
        advice = "and a thickness is never negative. Name heights above sea level bed_elevation"
    else:
        advice = "which is found nowhere on earth. Correct the unit or the value"
    raise WrongValueError(
        point,
        f"{label} is {km[point] * unit.per_base:g} {unit.label}, {advice}, "
        "or write NaN for no value.",
    )


def _counted_up(name: str, label: str, km: np.ndarray, remarks: list[str]) -> np.ndarray:
    """Bathymetry of one sign is the sea's, whichever that is."""
    if not (km > 0).any():
        remarks.append(f"{label} is never positive, and is taken as height above sea level")
        return km
    if (km < 0).any():
        raise BadDataError(
            f"{name}: {label} has both signs, and either could be the sea. "
            "Name it elevation if the sea is negative, or give water_depth."
        )
    remarks.append(f"{label} is never negative, and is taken as depth below sea level")
    return -km
