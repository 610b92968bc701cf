"""The prior map: the data's mean, the reference curve, or an imported map."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.spatial import KDTree

from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError
from sastrugi.inversion.earth.reference import reference_velocity
from sastrugi.steps.invert.map_key import MapKey
from sastrugi.steps.invert.settings import InvertSettings
from sastrugi.steps.measure.settings import MeasureSettings

# Imported maps serve this share beyond their first and last period, which may have been rounded.
_PERIOD_SLACK = 0.005
# A point takes its value from this many nodes: the corners around it, on a regular grid.
_NEAREST_NODES = 4
# Unit vectors equal to this many decimals are one node, such as a pole under all its longitudes.
_NODE_DECIMALS = 12
# Added to distances between unit vectors, so that a point on a node does not divide by zero.
_LEAST_DISTANCE = 1e-12
# Nodes crowd toward a pole, so a map's spacing is this percentile of their distances: a wide one.
_SPACING_PERCENTILE = 90
# The map fades to the mean between these distances from the nearest node, in spacings. Empirical:
# a sharper edge would print itself on the result.
_FADE_SPACINGS = (1, 3)


class PriorMap(NamedTuple):
    """Its `source` is "mean", "reference" or "imported", and its velocities are (points,)."""

    source: str
    velocities_km_s: np.ndarray


def prior_map(study: Study, key: MapKey, points: np.ndarray, mean_km_s: float) -> PriorMap:
    """The prior that ``invert.prior`` asks for, at (points, 3) unit vectors.

    Where no imported map covers the period, it is the paths' mean velocity.
    """
    wanted = study.settings[InvertSettings].prior
    if wanted == "reference":
        reference = study.settings[MeasureSettings].reference
        velocity = reference_velocity(study.folder, reference, key.period_s, key.wave, key.kind)
        return PriorMap("reference", np.full(len(points), velocity))
    if wanted == "imported" and not study.units("imported_priors"):
        raise UsageError(
            "invert.prior is imported, but there is none.\nRun `sastrugi import prior PATH`."
        )
    is_wave_and_kind = (pc.field("wave") == key.wave) & (pc.field("kind") == key.kind)
    maps = study.read("imported_priors").filter(is_wave_and_kind)
    if wanted == "mean" or not _covers(maps, key.period_s):
        return PriorMap("mean", np.full(len(points), mean_km_s))
    return PriorMap("imported", 1 / _slowness_between(maps, key.period_s, points, mean_km_s))


def _covers(maps: pa.Table, period_s: float) -> bool:
    if not len(maps):
        return False
    periods_s = maps["period_s"].to_numpy()
    shortest_s = periods_s.min() * (1 - _PERIOD_SLACK)
    longest_s = periods_s.max() * (1 + _PERIOD_SLACK)
    return bool(shortest_s <= period_s <= longest_s)


def _slowness_between(
    maps: pa.Table, period_s: float, points: np.ndarray, mean_km_s: float
) -> np.ndarray:
    """The slowness at `points`, linear in log period between the maps on either side."""
    periods_s = np.unique(maps["period_s"].to_numpy())
    slowness = np.zeros(len(points))
    for map_period_s in periods_s:
        is_this_map = np.where(periods_s == map_period_s, 1.0, 0.0)
        share = np.interp(np.log(period_s), np.log(periods_s), is_this_map)
        if share:
            rows = maps.filter(pc.field("period_s") == map_period_s)
            slowness += share * _slowness_at(rows, points, mean_km_s)
    return slowness


def _slowness_at(rows: pa.Table, points: np.ndarray, mean_km_s: float) -> np.ndarray:
    """Inverse-distance weights on the nearest nodes, fading to the mean beyond the map's edge."""
    vectors = unit_vectors(rows["latitude"], rows["longitude"]).round(_NODE_DECIMALS)
    nodes, first_rows = np.unique(vectors, axis=0, return_index=True)
    velocities = rows["velocity_km_s"].to_numpy()[first_rows]
    tree, count = KDTree(nodes), min(_NEAREST_NODES, len(nodes))
    distances, nearest = tree.query(points, list(range(1, count + 1)))
    weights = 1 / (distances + _LEAST_DISTANCE) ** 2
    slowness = (weights / velocities[nearest]).sum(axis=1) / weights.sum(axis=1)
    node_distances, _ = tree.query(nodes, [count])
    spacing = np.percentile(node_distances, _SPACING_PERCENTILE) + _LEAST_DISTANCE
    map_share = np.interp(distances[:, 0] / spacing, _FADE_SPACINGS, (1, 0))
    return np.asarray(map_share * slowness + (1 - map_share) / mean_km_s)
