"""Judge maps by how they predict paths that they have not seen."""

from typing import NamedTuple

import numpy as np

import sastrugi
from sastrugi.compute.earth.geodesy import path_ends
from sastrugi.inversion.grid.parametrisation import choose_grids
from sastrugi.inversion.maps.paths import Paths
from sastrugi.inversion.maps.periods import pooled_scales
from sastrugi.inversion.maps.tomography import Background, Inversion
from sastrugi.steps.invert.drafts import map_options
from sastrugi.steps.invert.settings import InvertSettings
from tests import path_tables

FOLDS = 4
PERIODS_S = {
    "hawaii": (5, 5.5, 6),
    "taipei": (1.0, 1.4, 2.0),
    "yunnan": (10, 20, 30),
    "alps": (6.5,),
    "australia": (5,),
    "himalaya": (10, 20, 30),
}


class Misses(NamedTuple):
    """Of held-out paths: measured over predicted time less one, and that in predicted sigmas."""

    shares: np.ndarray
    sigmas: np.ndarray


def selected_rays(data, name, folder):
    """A set's paths that pass the default cuts, before any map has judged them."""
    project = sastrugi.init(folder)
    table = getattr(path_tables, name)(data)
    project.import_measurements(path_tables.write(table, folder / "all.csv", PERIODS_S[name]))
    project.run("select", workers=1, quiet=True)
    query = """
        SELECT
            station_a, station_b, lat_a, lon_a, lat_b, lon_b, period_s, velocity_km_s, distance_km
        FROM rays
        ORDER BY period_s, station_a, station_b, velocity_km_s
    """
    return project.sql(query).df()


def folds(rays, of):
    """Flags of the rays that each fold holds out: a quarter of the "paths", or all those of a
    quarter of the "stations"."""
    random, names = np.random.default_rng(0), _station_names(rays)
    fold_of_station = random.permutation(len(names)) % FOLDS
    fold_of_path = random.permutation(len(rays)) % FOLDS
    if of == "paths":
        return [fold_of_path == fold for fold in range(FOLDS)]
    at_ends = fold_of_station[np.searchsorted(names, rays[["station_a", "station_b"]].to_numpy())]
    return [(at_ends == fold).any(axis=1) for fold in range(FOLDS)]


def as_paths(rays):
    names = _station_names(rays)
    return Paths(
        ends=path_ends(rays),
        stations=np.searchsorted(names, rays[["station_a", "station_b"]].to_numpy()),
        distance_km=rays.distance_km.to_numpy(),
        velocity_km_s=rays.velocity_km_s.to_numpy(),
        sigma_km_s=np.full(len(rays), np.nan),
        sources=np.zeros(len(rays), int),
        kind="phase",
        period_s=float(rays.period_s.iloc[0]),
        station_count=len(names),
    )


def misses(rays, is_held, /, **settings):
    """By period, as `invert` would make the maps of the other rays."""
    grids = choose_grids(path_ends(rays.drop_duplicates(["station_a", "station_b"])), "auto")
    options, inversions, held = map_options(InvertSettings(**settings)), {}, {}
    for period_s, of_period in rays.groupby("period_s"):
        paths, is_out = as_paths(of_period), is_held[of_period.index]
        kept, held[period_s] = paths.take(~is_out), paths.take(is_out)
        background = Background(*(np.full(len(grid), kept.median_km_s) for grid in grids), "mean")
        inversions[period_s] = Inversion(kept, grids, background, options)
    drafts = [inversion.draft() for inversion in inversions.values()]
    logs, curvatures = zip(
        *((draft.fit.logs, draft.fit.curvature) for draft in drafts), strict=True
    )
    pooled, by_period = pooled_scales(list(inversions), logs, curvatures), {}
    for (period_s, inversion), draft, scales in zip(
        inversions.items(), drafts, pooled, strict=True
    ):
        predicted = inversion.finish(draft, scales).predict(held[period_s])
        ratios = held[period_s].times_s / predicted.times_s
        by_period[period_s] = Misses(ratios - 1, np.log(ratios) / predicted.sigmas)
    return by_period


def rms_percent(shares):
    return 100 * np.sqrt(np.mean(np.square(np.concatenate(shares))))


def _station_names(rays):
    return np.unique(rays[["station_a", "station_b"]].to_numpy())
