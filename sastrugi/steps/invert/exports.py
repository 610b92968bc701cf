"""Maps as EarthScope EMC netCDF on regular grids, and as polygons of the cells themselves."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import duckdb
import geopandas
import numpy as np
import shapely

from sastrugi.catalog.formats import emc
from sastrugi.catalog.imports.regions import ring_polygon
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, great_circle, positions, unit_vectors
from sastrugi.drawing.axis_bars import headings
from sastrugi.drawing.canvas import columns
from sastrugi.engine.sections import ReleaseSettings
from sastrugi.engine.study import Study
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid
from sastrugi.steps.invert.map_key import OF_MAP, MapKey

# This bounds a file's size. It is a node every quarter of a degree around the globe.
_MOST_NODES = 1441
# A grid that spans more longitude than this is given the whole circle, which adds little.
_NEARLY_ALL_LONGITUDES_DEG = 330
# Across more longitude than this, a cell's sides bend too much to be straight lines in degrees.
# That also catches the cells on the date line and at a pole.
_WIDEST_STRAIGHT_DEG = 5
# The straight pieces of such a side. Empirical: more are smoother, and enlarge the file.
_PIECES_PER_SIDE = 32
# A cell is shrunk by this share, which decides whether a pole on its edge is inside.
_SHRINKAGE = 1e-7
# Columns of `maps` that a netCDF file has only if its map has them: (variable, units, meaning).
_OPTIONAL_VARIABLES = {
    "anisotropy_percent": ("anisotropy", "percent", "100 A of c (1 + A cos 2(azimuth - fast))"),
    "anisotropy_sigma_percent": ("anisotropy_sigma", "percent", "Standard deviation of 100 A"),
    "fast_azimuth_deg": ("fast_azimuth", "degree", "Fast axis, clockwise from north at the node"),
    "fast_azimuth_sigma_deg": ("fast_azimuth_sigma", "degree", "Standard deviation of the axis"),
    "anisotropy_leak_percent": ("anisotropy_leak", "percent", "100 A of the isotropic map alone"),
    "anisotropy_significant": ("anisotropy_significant", "1", "1 where A is significant, else 0"),
    "virtual_sources": ("virtual_sources", "count", "Sources whose surfaces reach the cell"),
    "one_psi_percent": ("one_psi", "percent", "Half the difference between opposite directions"),
}


class _Bounds(NamedTuple):
    """In degrees."""

    south: float
    north: float
    west: float
    east: float


def write(release: Study, database: duckdb.DuckDBPyConnection, name: str) -> None:
    """Write each map as netCDF, and all as GeoParquet and GeoPackage, into ``models/``."""
    query = "FROM models WHERE status = 'ok' ORDER BY wave, kind, period_s"
    models = database.sql(query).to_arrow_table().to_pylist()
    if not models:
        return
    folder = release.folder / "models"
    folder.mkdir(exist_ok=True)
    first = models[0]  # all maps share one grid
    sphere = CubedSphere.with_cells(
        first["cell_km"], first["face_latitude"], first["face_longitude"]
    )
    grid = Grid(sphere, columns(database, "SELECT cell FROM cells ORDER BY cell")["cell"])
    nodes = regular_nodes(grid)
    for model in models:
        emc.write(folder, _emc_model(database, name, model, nodes), emc_credits(release))
    frame = with_polygons(database.sql("FROM maps ORDER BY wave, kind, period_s, cell"), grid)
    frame.to_parquet(folder / "maps.parquet")
    frame.to_file(folder / "maps.gpkg", layer="maps", promote_to_multi=True)


def _emc_model(
    database: duckdb.DuckDBPyConnection, name: str, model: dict[str, Any], nodes: emc.Nodes
) -> emc.Model:
    """The map of one row of the table `models`."""
    key = MapKey(model["wave"], model["kind"], model["period_s"])
    cells = columns(database, f"FROM maps {OF_MAP} ORDER BY cell", *key)
    sigma = emc.Variable(cells["sigma_km_s"], "km.s-1", "Standard deviation of the velocity")
    isotropic = emc.Model(
        name=key.file_stem(name, "-"),
        subtype=f"{key.quantity} at {key.period_s:g} s (km/s)",
        summary=f"From {model['paths']} paths, by {model['method']} inversion.",
        nodes=nodes,
        variables={
            "velocity": emc.Variable(cells["velocity_km_s"], "km.s-1", key.quantity),
            "sigma": sigma,
            "hits": emc.Variable(cells["hits"], "count", "Paths through the cell"),
            "resolved": emc.Variable(
                cells["resolved"], "1", "1 where the cell is resolved, else 0"
            ),
        },
        attributes=key._asdict(),
    )
    variables = dict(isotropic.variables)
    for column, (variable, units, meaning) in _OPTIONAL_VARIABLES.items():
        values = cells[column].astype(float)
        if np.isfinite(values).any():
            variables[variable] = emc.Variable(values, units, meaning)
    whole = replace(isotropic, variables=variables)
    return _with_axes_by_node(whole, cells) if "fast_azimuth" in variables else whole


def _with_axes_by_node(model: emc.Model, cells: dict[str, np.ndarray]) -> emc.Model:
    """The model with one value for each node, whose fast axis is told from its own north.

    Near a pole, north turns within a cell, so the cell's azimuth would be wrong at its nodes.
    """
    nodes = model.nodes
    is_inside = nodes.cells >= 0
    rows, cell_of_node = np.nonzero(is_inside), nodes.cells[is_inside]
    latitudes, longitudes = nodes.latitudes[rows[0]], nodes.longitudes[rows[1]]
    axes = headings(cells["latitude"], cells["longitude"], cells["fast_azimuth_deg"])[cell_of_node]
    northward, eastward = (
        (axes * headings(latitudes, longitudes, azimuth_deg)).sum(axis=1) for azimuth_deg in (0, 90)
    )
    variables = {
        name: variable._replace(values=variable.values[cell_of_node])
        for name, variable in model.variables.items()
    }
    azimuths_deg = np.degrees(np.arctan2(eastward, northward)) % 180
    variables["fast_azimuth"] = variables["fast_azimuth"]._replace(values=azimuths_deg)
    numbers = np.full(is_inside.shape, -1)
    numbers[is_inside] = np.arange(len(cell_of_node))
    return replace(model, nodes=nodes._replace(cells=numbers), variables=variables)


def emc_credits(release: Study) -> emc.Credits:
    """What the section ``[release]`` says about the study."""
    about = release.settings[ReleaseSettings]
    return emc.Credits(
        title=about.title,
        summary=about.summary,
        authors=about.authors,
        institution=about.institution,
        reference=about.reference,
        doi=about.doi,
        licence=about.licence,
    )


def with_polygons(rows: duckdb.DuckDBPyRelation, grid: Grid) -> geopandas.GeoDataFrame:
    """The rows, each with the polygon of its `cell`."""
    table = rows.df()
    polygons = cell_polygons(grid)[grid.positions_of(table["cell"].to_numpy())]
    return geopandas.GeoDataFrame(table, geometry=polygons, crs="EPSG:4326")


def cell_polygons(grid: Grid) -> np.ndarray:
    """Valid polygons within -180 to 180: split at the date line, and closed over a pole."""
    corners = grid.sphere.corners(grid.cells)
    latitudes, longitudes = positions(corners)
    polygons = shapely.polygons(np.stack([longitudes, latitudes], axis=-1))
    for cell in np.flatnonzero(np.ptp(longitudes, axis=1) > _WIDEST_STRAIGHT_DEG):
        polygons[cell] = _curved_polygon(corners[cell], grid.centres[cell])
    return np.asarray(polygons)


def _curved_polygon(corners: np.ndarray, centre: np.ndarray) -> shapely.Geometry:
    shrunk = corners + _SHRINKAGE * (centre - corners)
    shrunk /= np.linalg.norm(shrunk, axis=1, keepdims=True)
    sides = great_circle(shrunk, np.roll(shrunk, -1, axis=0), _PIECES_PER_SIDE + 1)
    ring = positions(sides[:, :-1].reshape(-1, 3))  # a side's end is the next one's start
    return ring_polygon(ring.longitude, ring.latitude)


def regular_nodes(grid: Grid) -> emc.Nodes:
    """Nodes of latitude and longitude over the grid, half a cell apart or closer.

    Across the date line, longitudes run on past 180.
    """
    bounds = _bounds(grid)
    step_deg = math.degrees(grid.sphere.cell_km / EARTH_RADIUS_KM) / 2

    def count(span_deg: float) -> int:
        return min(_MOST_NODES, math.ceil(span_deg / step_deg) + 1)

    # Meridians are furthest apart at the latitude nearest the equator.
    widest = math.cos(math.radians(min(max(0, bounds.south), bounds.north)))
    latitudes = np.linspace(bounds.south, bounds.north, count(bounds.north - bounds.south))
    longitudes = np.linspace(bounds.west, bounds.east, count((bounds.east - bounds.west) * widest))
    node_latitudes, node_longitudes = np.meshgrid(latitudes, longitudes, indexing="ij")
    cells = grid.sphere.locate(unit_vectors(node_latitudes.ravel(), node_longitudes.ravel()))
    return emc.Nodes(latitudes, longitudes, grid.positions_of(cells).reshape(node_latitudes.shape))


def _bounds(grid: Grid) -> _Bounds:
    latitudes, longitudes = positions(grid.sphere.corners(grid.cells).reshape(-1, 3))
    pole_cells = grid.sphere.locate(unit_vectors([-90, 90], [0, 0]))
    has_south_pole, has_north_pole = grid.positions_of(pole_cells) >= 0
    south = -90 if has_south_pole else latitudes.min()
    north = 90 if has_north_pole else latitudes.max()
    if np.ptp(longitudes % 360) < np.ptp(longitudes):
        longitudes = longitudes % 360
    if has_south_pole or has_north_pole or np.ptp(longitudes) > _NEARLY_ALL_LONGITUDES_DEG:
        return _Bounds(south, north, -180, 180)
    return _Bounds(south, north, longitudes.min(), longitudes.max())
