"""Gather each site's dispersion curves, its place and its ice from the tables of earlier steps."""

from __future__ import annotations

from typing import Any

import numpy as np

from sastrugi.analyses import array
from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.sites import CurvePoint, Site
from sastrugi.analyses.spac.settings import SpacSettings
from sastrugi.catalog.store.database import working
from sastrugi.compute.earth.geodesy import array_centre, positions
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.sql import script

# A site's place is in its fingerprint, and the last digits of an SQL sum depend on its order. So it
# is rounded to these decimals of a degree, about 10 cm.
_PLACE_DECIMALS = 6


def gather_sites(study: Study) -> list[Site]:
    """The named sites of ``depth.sites`` in their order, and then its cells."""
    settings = study.settings[DepthSettings]
    sites = []
    for name in settings.sites:
        if name == "spac":
            sites.append(_spac_site(study))
        elif name != "cells":
            sites.append(_named_site(study, name))
    if "cells" in settings.sites:
        sites += _cell_sites(study)
    known = {"*", *settings.sites, *(site.site for site in sites)}
    if unknown := sorted({*settings.ice_km, *settings.water_km} - known):
        raise UsageError(f"depth.ice_km or depth.water_km names {unknown[0]!r}, which is no site.")
    ice_km = {name: _ice_km(study, given) for name, given in settings.ice_km.items()}
    default_km = ice_km.get("*", 0.0)
    return [site._replace(ice_km=ice_km.get(site.site, default_km)) for site in sites]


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
    parameters = {"site": name, "waves": list(study.settings[DepthSettings].waves)}
    with working(study, "rays", "residuals", "region_paths") as database:
        curves = database.sql(script("depth_curves", __package__), params=parameters)
        rows = curves.to_arrow_table().to_pylist()
    if not rows:
        _require_region_or_pair(study, name)
        return Site(name, cell=None, latitude=None, longitude=None, curves=[])
    sum_of_ends = np.sum([(row["x"], row["y"], row["z"]) for row in rows], axis=0)
    latitude, longitude = np.round(positions(sum_of_ends), _PLACE_DECIMALS).tolist()
    return Site(name, None, latitude, longitude, [_curve_point(row) for row in rows])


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
    return Site("spac", None, latitude, longitude, points)


def _cell_sites(study: Study) -> list[Site]:
    settings = study.settings[DepthSettings]
    parameters = {"min_hits": settings.min_hits, "waves": list(settings.waves)}
    with working(study, "maps") as database:
        rows = database.sql(script("cell_curves", __package__), params=parameters).fetchall()
    sites: dict[int, Site] = {}
    for cell, latitude, longitude, wave, kind, period_s, velocity_km_s, sigma_km_s in rows:
        if cell not in sites:
            sites[cell] = Site(f"cell {cell}", cell, latitude, longitude, curves=[])
        sites[cell].curves.append(CurvePoint(wave, kind, period_s, velocity_km_s, sigma_km_s))
    return list(sites.values())


def _curve_point(row: dict[str, Any]) -> CurvePoint:
    return CurvePoint(**{name: row[name] for name in CurvePoint._fields})
