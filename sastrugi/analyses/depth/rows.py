"""What all methods share: a site's curves as the solvers take them, and parts of its rows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.sites import Site, as_waves
from sastrugi.analyses.depth.tables import DIRECT_TABLES, SITE_TABLES
from sastrugi.catalog.store import parquet
from sastrugi.compute.earth.mode_count import DENSITY, THICKNESS, VP, VS
from sastrugi.engine.units import Results
from sastrugi.inversion.depth.layers import Waves
from sastrugi.inversion.depth.materials import Cover
from sastrugi.inversion.depth.problem import Curves, DepthProblem
from sastrugi.inversion.depth.space import DepthSpace, Knots

Columns = dict[str, Any]
# By the name of each table, some of its columns.
Tables = dict[str, Columns]

# A profile's step is the largest power of ten that gives this many depths, so it has 30 to 300.
_FEWEST_DEPTHS = 30
# Multiples of that step are rounded to these decimals, so that 3 times 0.1 km is 0.3 km.
_DEPTH_DECIMALS = 9
# Vs30 is the mean slowness at the middles of these slices of the top 30 m.
_VS30_DEPTHS_KM = np.arange(0.000125, 0.03, 0.00025)
# A wave of about 40 m travels at Vs30. It is given if some wave is longer than the first of these,
# and some shorter than the second.
_VS30_LENGTHS_KM = (0.03, 0.1)
# A water table and sharp contrasts, which a few layers miss, add this share to its error.
# Empirical: from random soils.
_VS30_ERROR = 0.035


def cover_of(site: Site) -> Cover:
    return Cover(site.ice_km or 0.0, site.water_km or 0.0)


def curves_of(site: Site, settings: DepthSettings) -> Curves:
    """With ``depth.model_error`` in the sigmas."""
    waves, sigmas = as_waves(site.curves), np.array([point.sigma_km_s for point in site.curves])
    return Curves(*waves, np.hypot(sigmas, settings.model_error * waves.velocities_km_s))


def is_anisotropic(curves: Curves, settings: DepthSettings) -> bool:
    """Vsh can be told from Vsv only with both waves."""
    return settings.radial_anisotropy and len(set(curves.waves)) > 1


def problem_of(site: Site, settings: DepthSettings) -> DepthProblem:
    curves = curves_of(site, settings)
    longest_s = float(curves.periods_s.max())
    space = DepthSpace(site.layers, longest_s, *cover_of(site), is_anisotropic(curves, settings))
    return DepthProblem(space, curves)


def depths_km(rock_km: float, cover: Cover) -> np.ndarray:
    """Round depths from 0 to short of `rock_km` into the rock, in the same steps for any cover."""
    step_km = 10.0 ** math.floor(math.log10(rock_km / _FEWEST_DEPTHS))
    # A whole number of steps must not become one more by rounding.
    count = math.ceil((rock_km + cover.thickness_km) / step_km - 10.0**-_DEPTH_DECIMALS)
    return np.round(np.arange(count) * step_km, _DEPTH_DECIMALS)


def is_felt(depths_km: np.ndarray, waves: Waves, cover: Cover) -> np.ndarray:
    """Whether depths below the surface lie in the rock that these waves can resolve."""
    shallowest_km, deepest_km = waves.felt_km
    # A wave starts at the top of grounded ice, but at the floor of the sea.
    start_km = cover.thickness_km if cover.water_km else 0
    top_km = max(start_km + shallowest_km, cover.thickness_km)
    return np.asarray((depths_km >= top_km) & (depths_km <= start_km + deepest_km))


def is_felt_by_both(depths_km: np.ndarray, curves: Curves, cover: Cover) -> np.ndarray:
    """The same for Love and Rayleigh waves alike, as Vsh over Vsv needs."""
    each = [curves.take(curves.waves == wave).measured for wave in np.unique(curves.waves)]
    return np.asarray(sum(is_felt(depths_km, waves, cover) for waves in each) == 2)


def has_vs30(waves: Waves) -> bool:
    """Whether the waves are of the lengths that tell it."""
    longer_km, shorter_km = _VS30_LENGTHS_KM
    return bool(waves.lengths_km.max() >= longer_km and waves.lengths_km.min() <= shorter_km)


def vs30(posterior: Knots) -> Columns:
    """30 m over the time that a shear wave takes to cross the top 30 m of the ground."""
    velocities_m_s = 1000 / np.mean(1 / posterior.at(_VS30_DEPTHS_KM, Cover()), axis=1)
    mean_m_s = velocities_m_s.mean()
    sigma_m_s = math.hypot(velocities_m_s.std(), _VS30_ERROR * mean_m_s)
    return {"vs30_m_s": mean_m_s, "vs30_sigma_m_s": sigma_m_s}


def fits(curves: Curves, predicted_km_s: np.ndarray) -> Columns:
    """The columns of `depth_fits`."""
    return {
        "wave": curves.waves,
        "kind": curves.kinds,
        "period_s": curves.periods_s,
        "velocity_km_s": curves.velocities_km_s,
        "sigma_km_s": curves.sigmas_km_s,
        "predicted_km_s": predicted_km_s,
    }


def layers(models: np.ndarray, vsh_ratios: np.ndarray | None) -> Columns:
    """Those columns of `depth_models`, from (n, 4, layers) models and (n, layers) Vsh / Vsv."""
    models = models.astype(np.float32)
    rows = {"thickness_km": THICKNESS, "vp_km_s": VP, "vs_km_s": VS, "density_g_cm3": DENSITY}
    columns = {name: list(models[:, row]) for name, row in rows.items()}
    if vsh_ratios is not None:
        columns["vsh_km_s"] = list(models[:, VS] * vsh_ratios.astype(np.float32))
    return columns


def joined(sites: Iterable[tuple[Site, Tables]]) -> Results:
    """The rows of a unit of work, from those of each site."""
    parts = defaultdict(list)
    for site, tables in sites:
        for name, columns in tables.items():
            parts[name].append(site.place | columns)
    return {
        table.name: parquet.from_columns(table, parts[table.name])
        for table in (*SITE_TABLES, *DIRECT_TABLES)
    }
