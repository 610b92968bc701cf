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

from sastrugi.catalog.regions import ring_polygon
from sastrugi.catalog.store import Store
from sastrugi.compute.geodesy import EARTH_RADIUS_KM, great_circle, positions, unit_vectors
from sastrugi.config import ReleaseSettings
from sastrugi.inversion.cubed_sphere import CubedSphere, Grid
from sastrugi.publish.canvas import columns

_VARIABLES = {
    "velocity": ("velocity_km_s", "km.s-1", "{} velocity"),
    "sigma": ("sigma_km_s", "km.s-1", "Standard deviation of the {} velocity"),
    "hits": ("hits", "count", "Paths through the cell"),
}
_MOST_NODES = 1441


def write_models(release: Store, database: duckdb.DuckDBPyConnection, name: str) -> None:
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
    folder.mkdir()
    axes = _axes(grid)
    latitudes, longitudes = np.meshgrid(*axes, indexing="ij")
    nodes = grid.positions_of(
        sphere.locate(unit_vectors(latitudes.ravel(), longitudes.ravel()))
    ).reshape(latitudes.shape)
    for model in models:
        key = (model["wave"], model["kind"], model["period_s"])
        cells = columns(
            database, "FROM maps WHERE wave = ? AND kind = ? AND period_s = ? ORDER BY cell", *key
        )
        values = {
            column: np.where(nodes >= 0, cells[column][nodes], np.nan)
            for column, _, _ in _VARIABLES.values()
        }
        _write_netcdf(
            folder,
            "{}-{}-{}-{:g}s".format(name, *key),
            model,
            axes,
            values,
            release.settings.release,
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


def _axes(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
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
    return np.linspace(south, north, next(counts)), np.linspace(west, east, next(counts))


def _write_netcdf(
    folder: Path,
    name: str,
    model: dict[str, Any],
    axes: tuple[np.ndarray, np.ndarray],
    values: dict[str, np.ndarray],
    about: ReleaseSettings,
) -> None:
    what = f"{model['wave'].capitalize()} {model['kind']}"
    method = (
        f"From {model['paths']} paths, by {model['method']} inversion. Each node has the value "
        f"of the {model['cell_km']:.3g} km cubed-sphere cell that it lies in."
    )
    with netCDF4.Dataset(folder / f"{name}.r0.0.nc", "w", format="NETCDF4_CLASSIC") as file:
        file.setncatts(
            {
                "title": f"{about.title or name}: {what} velocity at {model['period_s']:g} s",
                "id": name,
                "model": name,
                "model_type": "Tomography Earth Model",
                "model_subtype": f"{what} velocity (km/s)",
                "summary": " ".join(filter(None, (about.summary, method))),
                "year": np.int32(datetime.now(UTC).year),
                "author_name": ", ".join(about.authors),
                "author_institution": about.institution,
                "reference": about.reference,
                "reference_pid": about.doi and f"doi:{about.doi.removeprefix('doi:')}",
                "license": about.licence,
                "data_revision": "r0.0",
                "Conventions": "CF-1.0",
                "Metadata_Conventions": "Unidata Dataset Discovery v1.0",
                "grid_dim": "2D",
                "grid_ref": "latitude_longitude",
                "data_layout": "vertex",
                **{key: model[key] for key in ("wave", "kind", "period_s")},
            }
        )
        for axis, nodes, towards in zip(
            ("latitude", "longitude"), axes, ("north", "east"), strict=True
        ):
            file.createDimension(axis, len(nodes))
            variable = file.createVariable(axis, "f8", (axis,))
            variable[:] = nodes
            variable.setncatts(
                {
                    "long_name": f"{axis.capitalize()}; positive {towards}",
                    "units": f"degrees_{towards}",
                    "standard_name": axis,
                }
            )
            limits = {
                "min": nodes[0],
                "max": nodes[-1],
                "resolution": nodes[1] - nodes[0],
                "units": f"degrees_{towards}",
            }
            file.setncatts({f"geospatial_{axis[:3]}_{key}": value for key, value in limits.items()})
        for short, (column, units, meaning) in _VARIABLES.items():
            data = file.createVariable(
                short, "f4", ("latitude", "longitude"), zlib=True, fill_value=np.float32(np.nan)
            )
            data[:] = values[column]
            text = meaning.format(what)
            data.setncatts(
                {
                    "long_name": text,
                    "units": units,
                    "display_name": f"{text} ({units.replace('.s-1', '/s')})",
                    "source": "data-derived",
                }
            )
