"""Gather each site's curves, its place, its cover and its layers from the earlier steps' tables."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sastrugi.analyses import array
from sastrugi.analyses.depth.cover import cover_at, mapped_cover
from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.sites import CurvePoint, Site, as_waves
from sastrugi.analyses.spac.settings import SpacSettings
from sastrugi.catalog.store.database import working
from sastrugi.compute.earth.geodesy import (
    array_centre,
    great_circle,
    path_ends,
    positions,
    unit_vectors,
)
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.inversion.depth.layers import LayerRanges, automatic_layers
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid
from sastrugi.sql import script

# A site's place is in its fingerprint, and the last digits of an SQL sum depend on its order. So it
# is rounded to these decimals of a degree, about 10 cm.
_PLACE_DECIMALS = 6
# A named site's cover is the map's mean at so many points along each of so many of its paths.
_POINTS_ON_A_PATH, _MOST_PATHS = 25, 2000
_SOME_PATHS = f"""
    SELECT DISTINCT lat_a, lon_a, lat_b, lon_b
    FROM site_rays
    ORDER BY hash(lat_a, lon_b), lat_a, lon_a, lat_b, lon_b
    LIMIT {_MOST_PATHS}
"""
# A map's mean may mix grounded ice with some sea. Ice floats only on water of this share of it.
_FLOATING_SHARE = 0.2


def gather_sites(study: Study) -> list[Site]:
    """The named sites of ``depth.sites`` in their order, and then its cells."""
    settings = study.settings[DepthSettings]
    if settings.method == "direct" and "cells" not in settings.sites:
        raise UsageError('the method direct makes a 3-D model.\nAdd "cells" to depth.sites.')
    named = [
        _spac_site(study) if name == "spac" else _named_site(study, name)
        for name in settings.sites
        if name != "cells"
    ]
    cells = _cell_sites(study) if "cells" in settings.sites else []
    known = {"*", *settings.sites, *(site.site for site in cells)}
    if unknown := sorted({*settings.ice_km, *settings.water_km} - known):
        raise UsageError(f"depth.ice_km or depth.water_km names {unknown[0]!r}, which is no site.")
    sites = []
    # The cells share their layers, so that their profiles have the same depths.
    for group in [*([site] for site in named), cells]:
        covered = with_given_cover(study, group)
        layers = layers_for(covered, settings)
        sites += [site._replace(layers=layers) for site in covered]
    return sites


def layers_for(sites: list[Site], settings: DepthSettings) -> tuple[LayerRanges, ...]:
    """``depth.layers`` as the solver takes them; if auto, those that suit all these sites."""
    if settings.layers != "auto":
        return tuple(LayerRanges(**layer.model_dump()) for layer in settings.layers)
    if not (points := [point for site in sites for point in site.curves]):
        return ()
    covers_km = [(site.ice_km or 0, site.water_km or 0) for site in sites]
    return tuple(automatic_layers(as_waves(points), *np.median(covers_km, axis=0)))


def with_given_cover(study: Study, sites: list[Site]) -> list[Site]:
    """A setting for the site comes first, then the map that the sites have, and last "*"."""
    settings = study.settings[DepthSettings]
    ice_km = {name: _ice_km(study, given) for name, given in settings.ice_km.items()}

    def chosen(given: dict[str, float], site: Site, mapped_km: float | None) -> float | None:
        names = [site.site] if site.cell is None else [site.site, "cells"]
        choices = [*map(given.get, names), mapped_km, given.get("*")]
        return next((one for one in choices if one is not None), None)

    return [
        site._replace(
            ice_km=chosen(ice_km, site, site.ice_km),
            water_km=chosen(settings.water_km, site, site.water_km),
        )
        for site in sites
    ]


def grid_cells(study: Study) -> tuple[Grid, list[Site]]:
    """The maps' grid, and all its cells, with the map's cover and no curves."""
    [model, *_] = study.read("models", ["cell_km", "face_latitude", "face_longitude"]).to_pylist()
    cells = study.read("cells", ["cell", "latitude", "longitude"]).sort_by("cell")
    grid = Grid(CubedSphere.with_cells(*model.values()), cells["cell"].to_numpy())
    sites = [Site(f"cell {row['cell']}", **row, curves=[]) for row in cells.to_pylist()]
    both = zip(sites, *mapped_cover(study, grid), strict=True)
    return grid, [_with_cover(site, ice_km, water_km) for site, ice_km, water_km in both]


def _with_cover(site: Site, ice_km: float, water_km: float) -> Site:
    """From a map's means, which are NaN where it says nothing."""
    if water_km < _FLOATING_SHARE * ice_km:
        water_km = 0
    ice, water = (None if math.isnan(one) else round(float(one), 6) for one in (ice_km, water_km))
    return site._replace(ice_km=ice, water_km=water)


def _with_mean_cover(study: Study, site: Site, points: np.ndarray) -> Site:
    """That of the map at (n, 3) unit vectors, if it reaches half of them."""
    ice_km, water_km = (
        np.nanmean(values) if np.isfinite(values).mean() >= 0.5 else math.nan
        for values in cover_at(study, points)
    )
    return _with_cover(site, ice_km, water_km)


def _ice_km(study: Study, given: float | str) -> float:
    """A number as it is, or the thickness that `ice` measured at the station of that name."""
    if not isinstance(given, str):
        return given
    measured = study.read("ice", ["station", "thickness_m"]).drop_null().to_pydict()
    if given not in measured["station"]:
        raise SastrugiError(
            f"{given} has no thickness in the table `ice`.\n"
            "Name another station in depth.ice_km, or give a number."
        )
    row = measured["station"].index(given)
    return float(measured["thickness_m"][row] / 1000)


def _named_site(study: Study, name: str) -> Site:
    """All rays, those of a region, or those of a pair."""
    parameters = {"waves": list(study.settings[DepthSettings].waves)}
    with working(study, "rays", "residuals", "region_paths") as database:
        database.execute("SET VARIABLE site = ?", [name])
        database.execute(script("site_rays", __package__))
        curves = database.sql(script("depth_curves", __package__), params=parameters)
        rows = curves.to_arrow_table().to_pylist()
        paths = database.sql(_SOME_PATHS).to_arrow_table()
    if not rows:
        _require_region_or_pair(study, name)
        return Site(name, cell=None, latitude=None, longitude=None, curves=[])
    sum_of_ends = np.sum([(row["x"], row["y"], row["z"]) for row in rows], axis=0)
    latitude, longitude = np.round(positions(sum_of_ends), _PLACE_DECIMALS).tolist()
    site = Site(name, None, latitude, longitude, [_curve_point(row) for row in rows])
    starts, ends = path_ends(paths).transpose(1, 0, 2)
    points = great_circle(starts, ends, _POINTS_ON_A_PATH).reshape(-1, 3)
    return _with_mean_cover(study, site, points[np.isfinite(points).all(axis=1)])


def _require_region_or_pair(study: Study, name: str) -> None:
    regions = study.read("regions", ["region"])["region"].to_pylist()
    is_pair = len(name.split()) == 2
    if name not in regions and not is_pair:
        raise UsageError(
            f"{name!r} in depth.sites is not all, cells, spac, two stations, "
            f"or one of {', '.join(regions)}."
        )


def _spac_site(study: Study) -> Site:
    stations = array.plan(study, study.settings[SpacSettings])[0]
    curve = study.read("spac_curve", ["period_s", "velocity_km_s", "sigma_km_s"]).drop_null()
    points = sorted(CurvePoint("rayleigh", "phase", **row) for row in curve.to_pylist())
    latitude, longitude = array_centre(stations.latitudes, stations.longitudes)
    site = Site("spac", None, latitude, longitude, points)
    return _with_mean_cover(study, site, unit_vectors(stations.latitudes, stations.longitudes))


def _cell_sites(study: Study) -> list[Site]:
    settings = study.settings[DepthSettings]
    parameters = {
        "min_hits": settings.min_hits,
        "waves": list(settings.waves),
        "is_direct": settings.cell_method == "direct",
    }
    with working(study, "maps") as database:
        rows = database.sql(script("cell_curves", __package__), params=parameters).fetchall()
    if not rows:
        return []
    sites = {site.cell: site for site in grid_cells(study)[1]}
    for cell, *point in rows:
        sites[cell].curves.append(CurvePoint(*point))
    return [site for site in sites.values() if site.curves]


def _curve_point(row: dict[str, Any]) -> CurvePoint:
    return CurvePoint(**{name: row[name] for name in CurvePoint._fields})
