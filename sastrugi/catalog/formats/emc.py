"""Write an earth model in the netCDF format of EarthScope's Earth Model Collaboration (EMC)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

_REVISION = "r0.0"
_SAMPLING = "Each node has the value of the cubed-sphere cell that it lies in."
_AXIS_ATTRIBUTES = {
    "depth": {"long_name": "Depth below the surface", "units": "km", "positive": "down"},
    "latitude": {"long_name": "Latitude; positive north", "units": "degrees_north"},
    "longitude": {"long_name": "Longitude; positive east", "units": "degrees_east"},
}
# Each axis's name within the global attributes ``geospatial_*``.
_GEOSPATIAL_NAMES = {"depth": "vertical", "latitude": "lat", "longitude": "lon"}


@dataclass(frozen=True)
class Credits:
    """What a file says about the study that made it. Any field may be empty."""

    title: str
    summary: str
    authors: Sequence[str]
    institution: str
    reference: str
    doi: str
    licence: str


class Nodes(NamedTuple):
    """A regular grid of nodes, laid over a model's cells."""

    # Evenly spaced and ascending, in degrees.
    latitudes: np.ndarray
    longitudes: np.ndarray
    # (latitudes, longitudes): the row of a variable's values that each node takes, or -1 for none.
    cells: np.ndarray


class Variable(NamedTuple):
    """`values` are (cells,), or (cells, depths) in a model with depths. `units` are as "km.s-1"."""

    values: np.ndarray
    units: str
    description: str


@dataclass(frozen=True)
class Model:
    """The content of one file."""

    name: str
    # What the model is of, with its unit, such as "Shear velocity (km/s)".
    subtype: str
    # A sentence on how it was made.
    summary: str
    nodes: Nodes
    variables: Mapping[str, Variable]
    # Evenly spaced and ascending; None for a map.
    depths_km: np.ndarray | None = None
    # Global attributes beyond the format's.
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def axes(self) -> dict[str, np.ndarray]:
        """The coordinates of each dimension, in the order of the variables' dimensions."""
        surface = {"latitude": self.nodes.latitudes, "longitude": self.nodes.longitudes}
        if self.depths_km is None:
            return surface
        return {"depth": self.depths_km} | surface


def write(folder: Path, model: Model, credits: Credits) -> None:
    """Write ``<name>.r0.0.nc`` into `folder`. Nodes outside the model's cells are NaN."""
    path = folder / f"{model.name}.{_REVISION}.nc"
    with netCDF4.Dataset(path, "w", format="NETCDF4_CLASSIC") as file:
        file.setncatts(_global_attributes(model, credits))
        for name, coordinates in model.axes.items():
            _write_axis(file, name, coordinates)
        for name, variable in model.variables.items():
            _write_variable(file, name, variable, model)


def _global_attributes(model: Model, credits: Credits) -> dict[str, Any]:
    sentences = [text for text in (credits.summary, model.summary, _SAMPLING) if text]
    return {
        **model.attributes,
        "model_subtype": model.subtype,
        "summary": " ".join(sentences),
        "title": f"{credits.title or model.name}: {model.subtype}",
        "id": model.name,
        "model": model.name,
        "model_type": "Tomography Earth Model",
        "year": np.int32(datetime.now(UTC).year),
        "author_name": ", ".join(credits.authors),
        "author_institution": credits.institution,
        "reference": credits.reference,
        "reference_pid": f"doi:{credits.doi.removeprefix('doi:')}" if credits.doi else "",
        "license": credits.licence,
        "data_revision": _REVISION,
        "Conventions": "CF-1.0",
        "Metadata_Conventions": "Unidata Dataset Discovery v1.0",
        "grid_dim": f"{len(model.axes)}D",
        "grid_ref": "latitude_longitude",
        "data_layout": "vertex",
    }


def _write_axis(file: netCDF4.Dataset, name: str, coordinates: np.ndarray) -> None:
    """Write a dimension and its coordinates, and give its extent in the global attributes."""
    attributes = _AXIS_ATTRIBUTES[name]
    file.createDimension(name, len(coordinates))
    stored = file.createVariable(name, "f8", (name,))
    stored[:] = coordinates
    stored.setncatts(attributes | {"standard_name": name})
    extent = {
        "min": coordinates[0],
        "max": coordinates[-1],
        "resolution": coordinates[1] - coordinates[0],
    }
    for key, value in (extent | attributes).items():
        if key != "long_name":
            file.setncattr(f"geospatial_{_GEOSPATIAL_NAMES[name]}_{key}", value)


def _write_variable(file: netCDF4.Dataset, name: str, variable: Variable, model: Model) -> None:
    missing, cells = np.float32(np.nan), model.nodes.cells
    stored = file.createVariable(name, "f4", tuple(model.axes), zlib=True, fill_value=missing)
    at_nodes = variable.values.T.astype(np.float32)[..., cells]
    stored[:] = np.where(cells >= 0, at_nodes, missing)
    plain_units = variable.units.replace(".s-1", "/s")
    stored.setncatts(
        {
            "long_name": variable.description,
            "units": variable.units,
            "display_name": f"{variable.description} ({plain_units})",
            "source": "data-derived",
        }
    )
