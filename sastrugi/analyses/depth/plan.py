"""Gather each site's dispersion curves, and plan their inversion for shear velocity at depth."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np

from sastrugi.analyses import array
from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.sites import RUNS, Site
from sastrugi.analyses.depth.tables import SITE_TABLES
from sastrugi.analyses.spac.settings import SpacSettings
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.compute.earth.geodesy import array_centre, positions
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.sql import script
from sastrugi.wording import counted

_CELLS_PER_UNIT = 25


def run(runner: Runner) -> None:
    study, settings = runner.study, runner.study.settings[DepthSettings]
    named = [
        _spac_site(study) if name == "spac" else _named_site(study, name)
        for name in settings.sites
        if name != "cells"
    ]
    cells = list(_cell_sites(study)) if "cells" in settings.sites else []
    known = {"*", *settings.sites, *(site.site for site in cells)}
    if unknown := sorted({*settings.ice_km, *settings.water_km} - known):
        raise UsageError(f"depth.ice_km or depth.water_km names {unknown[0]!r}, which is no site.")
    ice = {site: _ice_km(study, own) for site, own in settings.ice_km.items()}
    named, cells = (
        [own._replace(ice_km=ice.get(own.site, ice.get("*", 0.0))) for own in sites]
        for sites in (named, cells)
    )
    invert_sites(runner, named, cells)


def invert_sites(runner: Runner, named: list[Site], cells: list[Site]) -> None:
    study = runner.study
    searched = named if study.settings[DepthSettings].method != "linearised" else []
    units = [
        Unit(f"{digest(s.site)}_{n}", digest(s), _search, (study, s, n))
        for s in searched
        for n in range(RUNS)
    ]
    runner.update(["depth_runs"], units)
    batches = [[site] for site in named] + [
        cells[n : n + _CELLS_PER_UNIT] for n in range(0, len(cells), _CELLS_PER_UNIT)
    ]
    runner.update(
        [table.name for table in SITE_TABLES],
        [Unit(digest(own[0].site), digest(own), _summarise, (study, own)) for own in batches],
    )


def outcome(study: Study) -> str:
    sites = study.read("depth_sites", ["status", "reason"]).to_pydict()
    counts = Counter(sites["status"])
    done, flagged = (
        counts.pop("ok", 0),
        ", ".join(f"{count:,} {status}" for status, count in counts.items()),
    )
    if not done:
        cause = (
            f"{flagged}, as in: {sites['reason'][0]}"
            if flagged
            else "no cell has depth.min_hits rays"
        )
        raise SastrugiError(
            f"no site has a profile: {cause}.\n"
            "The tables `depth_sites` and `depth_fits` show each; check [depth]."
        )
    return counted(done, "profile") + f"; flagged: {flagged}" * bool(flagged)


def _search(study: Study, site: Site, number: int) -> Results:
    from sastrugi.analyses.depth.work import search

    return search(study, site, number)


def _summarise(study: Study, sites: list[Site]) -> Results:
    from sastrugi.analyses.depth.work import summarise

    return summarise(study, sites)


def _ice_km(study: Study, given: float | str) -> float:
    if not isinstance(given, str):
        return given
    measured = study.read("ice", ["station", "thickness_m"]).drop_null().to_pydict()
    if given not in measured["station"]:
        raise SastrugiError(
            f"{given} has no thickness in the table `ice`.\nName another station in depth.ice_km, "
            f"or give a number."
        )
    return float(measured["thickness_m"][measured["station"].index(given)] / 1000)


def _named_site(study: Study, name: str) -> Site:
    with working(study, "rays", "region_paths") as database:
        rows = database.sql(
            script("depth_curves", __package__),
            params={"site": name, "waves": list(study.settings[DepthSettings].waves)},
        ).fetchall()
    regions = study.read("regions", ["region"])[0].to_pylist()
    if not rows and name not in regions and len(name.split()) != 2:
        raise UsageError(
            f"{name!r} in depth.sites is not all, cells, spac, two stations, or one of "
            f"{', '.join(regions)}."
        )
    place = (
        np.round(positions(np.sum([row[-3:] for row in rows], axis=0)), 6).tolist()
        if rows
        else [None, None]
    )
    return Site(name, None, place[0], place[1], [row[:5] for row in rows])


def _spac_site(study: Study) -> Site:
    stations = array.plan(study, study.settings[SpacSettings])[0]
    curve = study.read("spac_curve", ["period_s", "velocity_km_s", "sigma_km_s"]).drop_null()
    rows = sorted(zip(*curve.to_pydict().values(), strict=True))
    latitude, longitude = array_centre(stations.latitudes, stations.longitudes)
    return Site("spac", None, latitude, longitude, [("rayleigh", "phase", *row) for row in rows])


def _cell_sites(study: Study) -> Iterator[Site]:
    """A cell takes part if half of the maps, or more, resolve it."""
    settings = study.settings[DepthSettings]
    with working(study, "maps") as database:
        rows = database.sql(
            """
            SELECT cell, latitude, longitude, wave, kind, period_s, velocity_km_s, sigma_km_s
            FROM (SELECT *, hits >= $least AS resolved FROM maps WHERE list_contains($waves, wave))
            QUALIFY resolved AND avg(resolved::INTEGER) OVER (PARTITION BY cell) >= 0.5
            ORDER BY cell, wave, kind, period_s
            """,
            params={"least": settings.min_hits, "waves": list(settings.waves)},
        ).fetchall()
    for (cell, latitude, longitude), own in groupby(rows, itemgetter(0, 1, 2)):
        yield Site(f"cell {cell}", cell, latitude, longitude, [row[3:] for row in own])
