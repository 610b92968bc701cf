"""A map of the cover as a netCDF grid, such as Bedmap3, BedMachine, GEBCO or ETOPO."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from sastrugi.catalog.formats import classic_netcdf
from sastrugi.catalog.formats.cover import projection, quantities
from sastrugi.catalog.formats.cover.layers import Mask, Stated
from sastrugi.catalog.formats.cover.quantities import LAYOUT, QUANTITIES, Written, WrongValueError
from sastrugi.catalog.formats.tables import units
from sastrugi.catalog.formats.tables.coordinates import Positions
from sastrugi.catalog.formats.tables.units import Unit, simplify
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between, unit_vectors
from sastrugi.errors import BadDataError
from sastrugi.wording import listed

# This gives Antarctica a point every 10 km, which is finer than its velocity maps.
MOST_POINTS = 500_000
# GMT calls any grid z, and a thickness may be of anything. Their descriptions say more.
_VAGUE_NAMES = ("z", "thickness", "thick", "thk")
# By coordinate: its simplified names, standard names and units.
_COORDINATES = {
    "latitude": re.compile(r"lat|latitude|degrees?(north|n)"),
    "longitude": re.compile(r"lon|long|longitude|degrees?(east|e)"),
    "x": re.compile(r"x[01c]?|easting|projectionxcoordinate"),
    "y": re.compile(r"y[01c]?|northing|projectionycoordinate"),
}
# By field of `Mask`: the simplified flag meanings that it holds for. The products' numbers differ.
_MEANINGS = (
    re.compile(r"(transiently)?(grounded|floating)ice.*|lakevostok"),
    re.compile(r"groundedice|rock|icefree(land|bedrock)"),
    re.compile(r"nongreenland.*"),
)


@dataclass(frozen=True)
class _Nodes:
    """Every `stride`th node along the two `dimensions` of a grid, which has this `shape`."""

    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    stride: int

    def spans(self, variable: Any) -> bool:
        """Whether the variable holds numbers along one or both dimensions, and along no other."""
        along = set(_dimensions(variable))
        return _is_numeric(variable) and bool(along) and along <= set(self.dimensions)

    def read(self, variable: Any) -> np.ndarray:
        """(rows, columns) of a variable that spans them, with NaN for no value."""
        # What the stride leaves over is shared between the two edges.
        slices = {
            dimension: slice((size - 1) % self.stride // 2, size, self.stride)
            for dimension, size in zip(self.dimensions, self.shape, strict=True)
        }
        read = variable[tuple(slices.get(dimension, 0) for dimension in variable.dimensions)]
        values = np.ma.filled(read.astype(float), np.nan)
        if _dimensions(variable)[0] != self.dimensions[0]:
            values = values.T
        elif values.ndim == 1:
            values = values[:, None]
        return np.broadcast_to(values, [len(range(one.stop)[one]) for one in slices.values()])


def read(path: Path) -> Stated:
    """The grid's nodes, thinned evenly to at most `MOST_POINTS`."""
    try:
        if not classic_netcdf.is_whole(path):
            raise BadDataError(f"{path.name} is cut short or damaged. Get a new copy.")
        with netCDF4.Dataset(path) as dataset:
            return _read(path.name, dataset)
    except (OSError, RuntimeError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise BadDataError(f"{path.name} is not readable netCDF: {reason}.") from None


def _read(name: str, dataset: Any) -> Stated:
    by_quantity = _variables(name, dataset)
    chosen = quantities.choose(name, set(by_quantity))
    if not chosen:
        raise BadDataError(
            f"{name} has no grid such as ice_thickness, water_depth, bed or elevation; it has "
            f"{listed(dataset.variables) or 'none'}.\n"
            f"Name the one that is meant, as in `ncrename -v Band1,ice_thickness_m {name}`."
        )
    used = {meaning: by_quantity[key] for meaning, key in chosen.items()}
    nodes = _nodes(name, list(used.values()))
    positions, placed_by = _positions(dataset, nodes, next(iter(used.values())))
    km, read_as, remarks = {}, [], []
    for meaning, variable in used.items():
        converted = _read_km(dataset, nodes, variable, chosen[meaning], positions)
        km[meaning] = converted.km
        read_as.append(f"{variable.name} in {converted.unit.label} as {meaning}")
        remarks += converted.remarks
    mask = _read_mask(dataset, nodes) if {"ice_km", "bed_km"} <= km.keys() else None
    if mask:
        used["mask"] = dataset["mask"]
        read_as.append("mask")
    account = [f"variables: {', '.join(read_as)}", *_unused(dataset, used), placed_by]
    if nodes.stride > 1:
        rows, columns = nodes.shape
        account.append(
            f"of {rows:,} by {columns:,} nodes, one in {nodes.stride} is read each way; "
            "crop the file to keep more"
        )
    latitudes, longitudes = (degrees.ravel() for degrees in positions)
    return Stated(latitudes, longitudes, _spacing_km(positions), km, account + remarks, mask)


def _is_numeric(variable: Any) -> bool:
    return isinstance(variable.datatype, np.dtype) and variable.datatype.kind in "iuf"


def _dimensions(variable: Any) -> tuple[str, ...]:
    """Without those of length one, such as a single time."""
    sizes = zip(variable.dimensions, variable.shape, strict=True)
    return tuple(dimension for dimension, size in sizes if size != 1)


def _text(variable: Any, attribute: str) -> str:
    return str(getattr(variable, attribute, "")).strip()


def _variables(name: str, dataset: Any) -> dict[str, Any]:
    """The grid of each quantity that the file states."""
    found: dict[str, Any] = {}
    for variable in dataset.variables.values():
        is_grid = _is_numeric(variable) and len(_dimensions(variable)) >= 2
        if is_grid and (key := _quantity(variable)):
            if key in found:
                raise BadDataError(
                    f"{name}: {found[key].name} and {variable.name} could each be {key}. "
                    "Remove or rename one."
                )
            found[key] = variable
    return found


def _quantity(variable: Any) -> str | None:
    """Told by the name, or else by the description. CF's `positive` settles bathymetry's sign."""
    texts = [variable.name, _text(variable, "standard_name")]
    if simplify(variable.name) in _VAGUE_NAMES:
        texts = [texts[1], _text(variable, "long_name"), variable.name]
    headers = (LAYOUT.parse(text) for text in texts)
    key = next((one.column for one in headers if one and one.column in QUANTITIES), None)
    if key == "bathymetry_km" and _text(variable, "positive").lower() in ("up", "down"):
        return "bed_km"
    return key


def _nodes(name: str, variables: list[Any]) -> _Nodes:
    first = variables[0]
    dimensions = _dimensions(first)
    for variable in variables:
        along = _dimensions(variable)
        if len(along) != 2 or len(set(along)) != 2 or not variable.size:
            raise BadDataError(
                f"{name}: {variable.name} varies with {', '.join(along)}, and so is no single "
                "map. Keep one, on two dimensions."
            )
        if set(along) != set(dimensions):
            raise BadDataError(
                f"{name}: {first.name} and {variable.name} are on different grids. "
                "Resample one to the other's."
            )
    shape = tuple(size for size in first.shape if size != 1)
    stride = 1
    while math.prod(math.ceil(size / stride) for size in shape) > MOST_POINTS:
        stride += 1
    return _Nodes(name, dimensions, shape, stride)


def _coordinates(dataset: Any, nodes: _Nodes) -> dict[str, Any]:
    """The variable of each coordinate. An axis wins over a value at each node."""
    found: dict[str, Any] = {}
    for variable in sorted(filter(nodes.spans, dataset.variables.values()), key=lambda v: v.ndim):
        words = [simplify(_text(variable, key)) for key in ("name", "standard_name", "units")]
        if words[0] in ("x", "y"):
            words.append(simplify(_text(variable, "long_name")))
        # The axes around a rotated pole are not the earth's, whatever their names and units.
        if words[1].startswith("grid"):
            continue
        for coordinate, pattern in _COORDINATES.items():
            if any(map(pattern.fullmatch, words)):
                found.setdefault(coordinate, variable)
                break
    return found


def _positions(dataset: Any, nodes: _Nodes, variable: Any) -> tuple[Positions, str]:
    """Each is (rows, columns). With them, a remark on where they come from."""
    found = _coordinates(dataset, nodes)
    if {"latitude", "longitude"} <= found.keys():
        north, east = found["latitude"], found["longitude"]
        latitudes, longitudes = nodes.read(north), nodes.read(east)
        is_radians = _text(north, "units").lower().startswith("rad")
        if is_radians or (np.abs(latitudes) > 90).any() or (np.abs(longitudes) > 360).any():
            raise BadDataError(
                f"{nodes.name}: {north.name} and {east.name} are not degrees of latitude and "
                "longitude. Give them as such, or as x and y with a projection."
            )
        return Positions(latitudes, longitudes), f"positions: {north.name}, {east.name}"
    if not {"x", "y"} <= found.keys():
        raise BadDataError(
            f"{nodes.name} has no coordinates along {' and '.join(nodes.dimensions)}. "
            "Give it latitude and longitude, or x and y with a projection."
        )
    x, y = (
        projection.Axis(axis.name, _text(axis, "units"), nodes.read(axis))
        for axis in (found["x"], found["y"])
    )
    projected = projection.unproject(nodes.name, dataset, variable, x, y)
    if projected is None:
        raise BadDataError(
            f"{nodes.name} does not state the projection of {x.name} and {y.name}.\n"
            f"Add it, as in `ncatted -a epsg,global,o,c,3031 {nodes.name}`. "
            "Longitude and latitude are 4326."
        )
    return projected.positions, f"positions: {x.name}, {y.name}, projected by {projected.source}"


def _read_km(
    dataset: Any, nodes: _Nodes, variable: Any, key: str, positions: Positions
) -> quantities.Converted:
    values = nodes.read(variable).ravel()
    # BedMachine names its code here, which netCDF does not know.
    for holder in (variable, dataset):
        if isinstance(code := getattr(holder, "no_data", None), np.number):
            values = np.where(values == code, np.nan, values)
    is_down = _text(variable, "positive").lower() == "down"
    written = Written(variable.name, values, _unit(nodes.name, variable), is_down)
    try:
        return quantities.to_km(nodes.name, key, written)
    except WrongValueError as error:
        north, east = (degrees.ravel()[error.point] for degrees in positions)
        raise BadDataError(f"{nodes.name}, at {north:.2f} N {east:.2f} E: {error}") from None


def _unit(name: str, variable: Any) -> Unit | None:
    """From the attribute, the name or the long name, which must agree."""
    headers = (LAYOUT.parse(_text(variable, key)) for key in ("name", "long_name"))
    stated = {header.unit for header in headers if header and header.unit}
    if text := _text(variable, "units"):
        unit = units.find(simplify(text), ["length"])
        if unit is None:
            raise BadDataError(
                f"{name}: the unit {text!r} of {variable.name} is not understood. "
                f"Give it in one of: {units.labels(['length'])}."
            )
        stated.add(unit)
    if len(stated) > 1:
        labels = " and in ".join(sorted(unit.label for unit in stated))
        raise BadDataError(f"{name}: {variable.name} is said to be in {labels}. Correct one.")
    return next(iter(stated), None)


def _read_mask(dataset: Any, nodes: _Nodes) -> Mask | None:
    """None unless the file has a mask that says what its numbers mean."""
    variable = dataset.variables.get("mask")
    if variable is None or not nodes.spans(variable):
        return None
    flags = [int(flag) for flag in re.findall(r"-?\d+", _text(variable, "flag_values"))]
    text = re.sub(r"(?i)(greenland) (land)", r"\1_\2", _text(variable, "flag_meanings"))
    meanings = [simplify(word) for word in text.split()]
    if not flags or len(flags) != len(meanings):
        return None
    values, by_flag = nodes.read(variable).ravel(), dict(zip(flags, meanings, strict=True))
    return Mask(
        *(
            np.isin(values, [flag for flag in flags if pattern.fullmatch(by_flag[flag])])
            for pattern in _MEANINGS
        )
    )


def _unused(dataset: Any, used: dict[str, Any]) -> list[str]:
    names = {variable.name for variable in used.values()}
    unused = [
        name
        for name, variable in dataset.variables.items()
        if len(_dimensions(variable)) >= 2
        and name not in names
        and not any(pattern.fullmatch(simplify(name)) for pattern in _COORDINATES.values())
    ]
    return [f"not used: {', '.join(unused)}"] if unused else []


def _spacing_km(positions: Positions) -> np.ndarray:
    """(points,): the longer of the steps to the next node along each dimension."""
    vectors = unit_vectors(*positions)
    longest = np.zeros(vectors.shape[:2])
    for axis in (0, 1):
        lines = np.moveaxis(vectors, axis, 0)
        if len(lines) > 1:
            steps = angle_between(lines[:-1], lines[1:])
            # The shorter of the steps before and after, so that a jump in an axis is no spacing.
            either = np.fmin(np.vstack([steps[:1], steps]), np.vstack([steps, steps[-1:]]))
            longest = np.fmax(longest, np.moveaxis(either, 0, axis))
    return np.asarray(longest.ravel() * EARTH_RADIUS_KM)
