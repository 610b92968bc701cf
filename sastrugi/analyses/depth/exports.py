"""The 3-D model as EarthScope EMC netCDF, and as polygons of the cells themselves."""

from __future__ import annotations

from collections.abc import Iterator

import duckdb
import numpy as np

from sastrugi.analyses.depth.volume import Volume, has_cells
from sastrugi.catalog.formats import emc
from sastrugi.engine.study import Study
from sastrugi.steps.invert.exports import emc_credits, regular_nodes, with_polygons

_SITES_WITH_PROFILES = """
    FROM depth_sites
    JOIN (
        SELECT
            cell,
            list(depth_km ORDER BY depth_km) AS depth_km,
            list(vs_km_s ORDER BY depth_km) AS vs_km_s,
            list(sigma_km_s ORDER BY depth_km) AS sigma_km_s,
            list(resolved ORDER BY depth_km) AS resolved,
            list(vsh_km_s ORDER BY depth_km) AS vsh_km_s,
            list(vsh_sigma_km_s ORDER BY depth_km) AS vsh_sigma_km_s,
            list(vsh_resolved ORDER BY depth_km) AS vsh_resolved
        FROM profiles
        GROUP BY cell
    ) USING (cell)
    ORDER BY cell
"""
_SUMMARY = "From the dispersion of surface waves."
_LIST_COLUMNS = ["depth_km", "vs_km_s", "sigma_km_s", "resolved"]
_VSH_COLUMNS = ["vsh_km_s", "vsh_sigma_km_s", "vsh_resolved"]


def write(release: Study, database: duckdb.DuckDBPyConnection, name: str) -> None:
    """Write the cells' profiles as netCDF, GeoParquet and GeoPackage, into ``models/``."""
    if not has_cells(database):
        return
    volume = Volume.read(database)
    folder = release.folder / "models"
    folder.mkdir(exist_ok=True)
    for model in _emc_models(volume, name):
        emc.write(folder, model, emc_credits(release))
    sites, lists = database.sql(_SITES_WITH_PROFILES), _LIST_COLUMNS + _VSH_COLUMNS
    if not volume.has_vsh:
        sites, lists = sites.select(f"* EXCLUDE ({', '.join(_VSH_COLUMNS)})"), _LIST_COLUMNS
    frame = with_polygons(sites, volume.view.grid)
    frame.to_parquet(folder / "profiles.parquet")
    # A GeoPackage holds no lists, so it has a row for each depth.
    flat = frame.explode(lists).astype(dict.fromkeys(lists, float))
    flat.to_file(folder / "profiles.gpkg", layer="profiles", promote_to_multi=True, index=False)


def _emc_models(volume: Volume, name: str) -> Iterator[emc.Model]:
    """The shear velocity, and the Moho if there is one."""
    nodes, summary = regular_nodes(volume.view.grid), _SUMMARY
    flags = np.where(np.isfinite(volume.vs_km_s), volume.resolved, np.nan)
    variables = {
        "vs": emc.Variable(volume.vs_km_s, "km.s-1", "Shear velocity"),
        "sigma": emc.Variable(volume.sigma_km_s, "km.s-1", "Standard deviation of the velocity"),
        "resolved": emc.Variable(flags, "1", "1 where the data resolve the velocity, else 0"),
    }
    if volume.has_vsh:
        variables |= {
            "vsh": emc.Variable(volume.vsh_km_s, "km.s-1", "Vsh, beside which vs is Vsv"),
            "vsh_sigma": emc.Variable(volume.vsh_sigma_km_s, "km.s-1", "Its standard deviation"),
            "vsh_resolved": emc.Variable(flags * volume.vsh_resolved, "1", "The same flag for Vsh"),
        }
    yield emc.Model(
        f"{name}-vs", "Shear velocity (km/s)", summary, nodes, variables, volume.depths_km
    )
    if volume.has_moho:
        variables = {
            "moho": emc.Variable(volume.moho_km, "km", "Moho depth"),
            "sigma": emc.Variable(volume.moho_sigma_km, "km", "Standard deviation of the depth"),
        }
        yield emc.Model(f"{name}-moho", "Moho depth (km)", summary, nodes, variables)
