"""Maps as EarthScope EMC netCDF on regular grids, and as polygons of the cells themselves."""

from __future__ import annotations

import math
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import duckdb
import geopandas
import netCDF4
import numpy as np
import shapely

from sastrugi.catalog.imports.regions import ring_polygon
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, great_circle, positions, unit_vectors
from sastrugi.drawing.canvas import columns
from sastrugi.engine.sections import ReleaseSettings
from sastrugi.engine.study import Study
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid

Axes = dict[str, np.ndarray]
_AXES = {
    "depth": (
        "vertical",
        {"long_name": "Depth below the surface", "units": "km", "positive": "down"},
    ),
    "latitude": ("lat", {"long_name": "Latitude; positive north", "units": "degrees_north"}),
    "longitude": ("lon", {"long_name": "Longitude; positive east", "units": "degrees_east"}),
}
_MOST_NODES = 1441


def write(release: Study, database: duckdb.DuckDBPyConnection, name: str) -> None:
    models = database.sql("FROM models ORDER BY wave, kind, period_s").to_arrow_table().to_pylist()
    if not models:
        return
    sphere = CubedSphere.with_cells(
        *(models[0][key] for key in ("cell_km", "face_latitude", "face_longitude"))
    )
    grid, folder = (
        Grid(sphere, columns(database, "SELECT cell FROM cells ORDER BY 1")["cell"]),
        release.folder / "models",
    )
    folder.mkdir(exist_ok=True)
    about = release.settings[ReleaseSettings]
    axes, nodes = regular_nodes(grid)
    for model in models:
        key = (model["wave"], model["kind"], model["period_s"])
        cells = columns(
            database, "FROM maps WHERE wave = ? AND kind = ? AND period_s = ? ORDER BY cell", *key
        )
        what = f"{model['wave'].capitalize()} {model['kind']} velocity"
        variables = {
            "velocity": (cells["velocity_km_s"], "km.s-1", what),
            "sigma": (cells["sigma_km_s"], "km.s-1", "Standard deviation of the velocity"),
            "hits": (cells["hits"], "count", "Paths through the cell"),
        }
        own = {key: model[key] for key in ("wave", "kind", "period_s")} | {
            "model_subtype": f"{what} at {model['period_s']:g} s (km/s)",
            "summary": f"From {model['paths']} paths, by {model['method']} inversion.",
        }
        write_netcdf(
            folder, "{}-{}-{}-{:g}s".format(name, *key), own, axes, nodes, variables, about
        )
    table = database.sql("FROM maps ORDER BY wave, kind, period_s, cell").df()
    polygons = cell_polygons(grid)[grid.positions_of(table["cell"].to_numpy())]
    frame = geopandas.GeoDataFrame(table, geometry=polygons, crs="EPSG:4326")
    frame.to_parquet(folder / "maps.parquet")
    frame.to_file(folder / "maps.gpkg", layer="maps", promote_to_multi=True)


def cell_polygons(grid: Grid) -> np.ndarray:
    """Valid polygons within -180 to 180: split at the date line, and closed over a pole."""
    corners = grid.sphere.corners(grid.cells)
    latitudes, longitudes = positions(corners)
    polygons = shapely.polygons(np.stack([longitudes, latitudes], axis=-1))
    for cell in np.flatnonzero(np.ptp(longitudes, axis=1) > 5):  # here straight edges will not do
        # A hair's shrinking decides whether a pole on the edge is inside.
        own = corners[cell] + 1e-7 * (grid.centres[cell] - corners[cell])
        own /= np.linalg.norm(own, axis=1, keepdims=True)
        ring = positions(great_circle(own, np.roll(own, -1, axis=0), 33)[:, :-1].reshape(-1, 3))
        polygons[cell] = ring_polygon(ring[1], ring[0])
    return np.asarray(polygons)


def regular_nodes(grid: Grid) -> tuple[Axes, np.ndarray]:
    """Axes of latitude and longitude, and each node's place in `grid`, or -1 outside it."""
    axes = _axes(grid)
    latitudes, longitudes = np.meshgrid(*axes.values(), indexing="ij")
    cells = grid.sphere.locate(unit_vectors(latitudes.ravel(), longitudes.ravel()))
    return axes, grid.positions_of(cells).reshape(latitudes.shape)


def _axes(grid: Grid) -> Axes:
    """Nodes half a cell apart or closer. Across the date line, longitudes run on past 180."""
    latitudes, longitudes = positions(grid.sphere.corners(grid.cells).reshape(-1, 3))
    step = math.degrees(grid.sphere.cell_km / EARTH_RADIUS_KM) / 2
    poles = grid.positions_of(grid.sphere.locate(unit_vectors([-90, 90], [0, 0]))) >= 0
    south, north = np.where(poles, [-90, 90], [latitudes.min(), latitudes.max()]).tolist()
    longitudes = min(longitudes, longitudes % 360, key=np.ptp)
    west, east = (
        (-180, 180)
        if poles.any() or np.ptp(longitudes) > 330
        else (longitudes.min(), longitudes.max())
    )
    widest = math.cos(math.radians(min(max(0, south), north)))
    counts = (
        min(_MOST_NODES, math.ceil(span / step) + 1)
        for span in (north - south, (east - west) * widest)
    )
    return {
        "latitude": np.linspace(south, north, next(counts)),
        "longitude": np.linspace(west, east, next(counts)),
    }


def write_netcdf(
    folder: Path,
    name: str,
    own: dict[str, Any],
    axes: Axes,
    nodes: np.ndarray,
    variables: dict[str, tuple[np.ndarray, str, str]],
    about: ReleaseSettings,
) -> None:
    """A variable's values are by cell, and then by depth if that is an axis. `nodes` are the cells
    at each latitude and longitude."""
    sampling = "Each node has the value of the cubed-sphere cell that it lies in."
    with netCDF4.Dataset(folder / f"{name}.r0.0.nc", "w", format="NETCDF4_CLASSIC") as file:
        file.setncatts(
            own
            | {
                "title": f"{about.title or name}: {own['model_subtype']}",
                "id": name,
                "model": name,
                "model_type": "Tomography Earth Model",
                "summary": " ".join(filter(None, (about.summary, own["summary"], sampling))),
                "year": np.int32(datetime.now(UTC).year),
                "author_name": ", ".join(about.authors),
                "author_institution": about.institution,
                "reference": about.reference,
                "reference_pid": about.doi and f"doi:{about.doi.removeprefix('doi:')}",
                "license": about.licence,
                "data_revision": "r0.0",
                "Conventions": "CF-1.0",
                "Metadata_Conventions": "Unidata Dataset Discovery v1.0",
                "grid_dim": f"{len(axes)}D",
                "grid_ref": "latitude_longitude",
                "data_layout": "vertex",
            }
        )
        for axis, values in axes.items():
            short, attributes = _AXES[axis]
            file.createDimension(axis, len(values))
            variable = file.createVariable(axis, "f8", (axis,))
            variable[:] = values
            variable.setncatts(attributes | {"standard_name": axis})
            limits = {
                "min": values[0],
                "max": values[-1],
                "resolution": values[1] - values[0],
            } | attributes
            file.setncatts(
                {
                    f"geospatial_{short}_{key}": value
                    for key, value in limits.items()
                    if key != "long_name"
                }
            )
        for short, (values, units, text) in variables.items():
            data = file.createVariable(
                short, "f4", tuple(axes), zlib=True, fill_value=np.float32(np.nan)
            )
            data[:] = np.where(
                nodes >= 0, values.T.astype(np.float32)[..., nodes], np.float32(np.nan)
            )
            shown = f"{text} ({units.replace('.s-1', '/s')})"
            data.setncatts(
                {"long_name": text, "units": units, "display_name": shown, "source": "data-derived"}
            )
