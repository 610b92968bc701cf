"""Where the nodes of a netCDF grid on x and y are, by the projection that the file states."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from sastrugi.catalog.formats.tables import units
from sastrugi.catalog.formats.tables.coordinates import Positions
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between, unit_vectors
from sastrugi.errors import BadDataError

_ATTRIBUTE = re.compile(r"proj|epsg|wkt|crs|srs|spatial_ref", re.IGNORECASE)
# PROJ would take any other text for the name of a system, and pick one that sounds alike.
_DEFINITION = re.compile(r"\+?proj=|[A-Z]+(CS|CRS)\s*\[")
_EPSG_CODE = re.compile(r"(?:\+init=|urn:ogc:def:crs:)?epsg:+(\d+)(?:\s.*)?", re.IGNORECASE)
# A variable of one of these names holds the projection, even if no other points to it.
_USUAL_HOLDERS = ("mapping", "crs", "spatial_ref", "projection", "polar_stereographic")
# No map reaches this many km from its origin, so larger coordinates are not km.
_LARGEST_KM = 20_000
# Two statements of one projection may differ by their ellipsoids, which moves a node less.
_AGREE_KM = 5


class Axis(NamedTuple):
    """A coordinate's name, its unit as written, and its value at each node."""

    name: str
    unit: str
    values: np.ndarray


class Projected(NamedTuple):
    """The nodes' positions, and the attribute that they follow from."""

    positions: Positions
    source: str


def attributes_of(holder: Any) -> dict[str, Any]:
    """Those of a netCDF variable or file."""
    return {key: holder.getncattr(key) for key in holder.ncattrs()}


def unproject(name: str, dataset: Any, variable: Any, x: Axis, y: Axis) -> Projected | None:
    """None if the file states no projection. If it states several, they must agree."""
    found, failures = [], []
    for source, statement in _statements(dataset, variable):
        try:
            found.append(Projected(_positions(name, _system(name, statement, x), x, y), source))
        except (ProjError, KeyError, TypeError, ValueError) as error:
            failures.append(f"{source} ({error})")
    if failures and not found:
        raise BadDataError(
            f"{name}: its projection is not understood: {failures[0]}. "
            "State it in a global attribute such as epsg = 3031."
        )
    for other in found[1:]:
        apart = angle_between(unit_vectors(*found[0].positions), unit_vectors(*other.positions))
        if (apart * EARTH_RADIUS_KM > _AGREE_KM).any():
            raise BadDataError(
                f"{name}: {found[0].source} and {other.source} are different projections. "
                "Remove the wrong one."
            )
    return found[0] if found else None


def _statements(dataset: Any, variable: Any) -> Iterator[tuple[str, str | dict[str, Any]]]:
    """Each place that states a projection, with its text or its CF attributes."""
    # CF allows "crs: x y" too.
    named = str(getattr(variable, "grid_mapping", "")).partition(":")[0].strip()
    names = [named] if named in dataset.variables else _USUAL_HOLDERS
    holders = {key: dataset[key] for key in names if key in dataset.variables}
    for owner, holder in (holders | {variable.name: variable, "": dataset}).items():
        attributes = attributes_of(holder)
        for key, value in attributes.items():
            if _ATTRIBUTE.search(key) and (text := _definition(key, str(value).strip())):
                yield f"{owner}:{key}", text
        if "grid_mapping_name" in attributes:
            yield f"{owner}:grid_mapping_name", attributes


def _definition(key: str, text: str) -> str | None:
    if "epsg" in key.lower() and text.removesuffix(".0").isdigit():
        return f"EPSG:{text.removesuffix('.0')}"
    if code := _EPSG_CODE.fullmatch(text):
        return f"EPSG:{code[1]}"
    return text if _DEFINITION.match(text) else None


def _system(name: str, statement: str | dict[str, Any], x: Axis) -> CRS:
    if isinstance(statement, str):
        return CRS.from_user_input(statement)
    cf = {key: value for key, value in statement.items() if key not in ("crs_wkt", "spatial_ref")}
    if cf["grid_mapping_name"] == "polar_stereographic" and "standard_parallel" in cf:
        # Files give 71 for 71 south, and pyproj takes the pole from this sign alone.
        pole = float(cf.get("latitude_of_projection_origin", cf["standard_parallel"]))
        cf["standard_parallel"] = float(np.copysign(float(cf["standard_parallel"]), pole))
    # CF gives these in the unit of the axes, and pyproj takes metres.
    for key in cf.keys() & {"false_easting", "false_northing"}:
        cf[key] = float(cf[key]) * (_metres_per_unit(name, x) if x.unit else 1)
    if "prime_meridian_name" not in cf:
        # Or pyproj looks for Greenwich by its name, which takes half a second.
        cf.setdefault("longitude_of_prime_meridian", 0.0)
    return CRS.from_cf(cf)


def _positions(name: str, system: CRS, x: Axis, y: Axis) -> Positions:
    """NaN for a node that is off the earth."""
    coordinates = [x.values, y.values]
    if system.is_projected:
        if not (x.unit and y.unit) and np.abs(coordinates).max() <= _LARGEST_KM:
            raise BadDataError(
                f"{name}: {x.name} and {y.name} could be in km or m. Give each the attribute units."
            )
        own_metres = system.axis_info[0].unit_conversion_factor
        coordinates = [
            axis.values * (_metres_per_unit(name, axis) / own_metres if axis.unit else 1)
            for axis in (x, y)
        ]
    elif units.find(units.simplify(x.unit), ["length"]) or np.abs(y.values).max() > 90:
        raise ValueError(f"it is in degrees, and {x.name} and {y.name} are not")
    transformer = Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    longitudes, latitudes = transformer.transform(coordinates[0], coordinates[1])
    is_placed = np.isfinite(latitudes) & np.isfinite(longitudes)
    return Positions(*np.where(is_placed, [latitudes, longitudes], np.nan))


def _metres_per_unit(name: str, axis: Axis) -> float:
    if unit := units.find(units.simplify(axis.unit), ["length"]):
        return 1000 / unit.per_base
    raise BadDataError(f"{name}: {axis.name} is in {axis.unit!r}. Give it in m or km.")
