"""The 3-D model as EarthScope EMC netCDF, and as polygons of the cells themselves."""

from __future__ import annotations

import duckdb
import geopandas
import numpy as np

from sastrugi.analyses.depth.figures import cell_volume, has_cells
from sastrugi.engine.sections import ReleaseSettings
from sastrugi.engine.study import Study
from sastrugi.steps.invert.exports import cell_polygons, regular_nodes, write_netcdf


def write(release: Study, database: duckdb.DuckDBPyConnection, name: str) -> None:
    if not has_cells(database):
        return
    view, depths, vs, sigma, moho = cell_volume(database)
    folder, about = release.folder / "models", release.settings[ReleaseSettings]
    folder.mkdir(exist_ok=True)
    axes, nodes = regular_nodes(view.grid)
    own = {
        "model_subtype": "Shear velocity (km/s)",
        "summary": "From each cell's dispersion curves.",
    }
    variables = {
        "vs": (vs, "km.s-1", "Shear velocity"),
        "sigma": (sigma, "km.s-1", "Standard deviation of the velocity"),
    }
    write_netcdf(folder, f"{name}-vs", own, {"depth": depths} | axes, nodes, variables, about)
    if np.isfinite(moho).any():
        own["model_subtype"] = "Moho depth (km)"
        write_netcdf(
            folder, f"{name}-moho", own, axes, nodes, {"moho": (moho, "km", "Moho depth")}, about
        )
    lists = (
        "list(depth_km ORDER BY depth_km) AS depth_km, list(vs_km_s ORDER BY depth_km) AS "
        "vs_km_s, list(sigma_km_s ORDER BY depth_km) AS sigma_km_s"
    )
    table = database.sql(
        f"FROM depth_sites JOIN (SELECT cell, {lists} FROM profiles GROUP BY 1) USING (cell) "
        "ORDER BY cell"
    ).df()
    polygons = cell_polygons(view.grid)[view.grid.positions_of(table["cell"].to_numpy())]
    frame = geopandas.GeoDataFrame(table, geometry=polygons, crs="EPSG:4326")
    frame.to_parquet(folder / "profiles.parquet")
    flat = frame.explode(["depth_km", "vs_km_s", "sigma_km_s"]).astype(
        dict.fromkeys(("depth_km", "vs_km_s", "sigma_km_s"), float)
    )
    flat.to_file(folder / "profiles.gpkg", layer="profiles", promote_to_multi=True, index=False)
