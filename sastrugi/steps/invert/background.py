"""The prior map: the data's mean, the reference curve, or an imported map."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.spatial import KDTree

from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.engine.study import Study
from sastrugi.errors import UsageError
from sastrugi.inversion.earth.reference import reference_velocity
from sastrugi.steps.invert.settings import InvertSettings
from sastrugi.steps.measure.settings import MeasureSettings

MapKey = tuple[str, str, float]


def prior_velocities(
    study: Study, key: MapKey, points: np.ndarray, mean_km_s: float
) -> tuple[str, np.ndarray]:
    """The kind of prior, and its velocity at unit vectors."""
    wave, kind, period_s = key
    wanted = study.settings[InvertSettings].prior
    if wanted == "reference":
        velocity = reference_velocity(
            study.folder, study.settings[MeasureSettings].reference, period_s, wave, kind
        )
        return "reference", np.full(len(points), velocity)
    maps = study.read("imported_priors").filter(
        (pc.field("wave") == wave) & (pc.field("kind") == kind)
    )
    periods = np.unique(maps["period_s"].to_numpy())
    covered = len(periods) and periods[0] * 0.995 <= period_s <= periods[-1] * 1.005
    if wanted == "imported" and not len(study.units("imported_priors")):
        raise UsageError(
            "invert.prior is imported, but there is none.\nRun `sastrugi import prior PATH`."
        )
    if wanted == "mean" or not covered:
        return "mean", np.full(len(points), mean_km_s)
    slowness = np.zeros(len(points))
    for own, corner in zip(periods, np.eye(len(periods)), strict=True):
        if share := np.interp(np.log(period_s), np.log(periods), corner):
            slowness += share * _slowness_at(
                maps.filter(pc.field("period_s") == own), points, mean_km_s
            )
    return "imported", 1 / slowness


def _slowness_at(table: pa.Table, points: np.ndarray, mean_km_s: float) -> np.ndarray:
    """Inverse-distance weights on the nearest nodes, fading to the mean beyond the map's edge."""
    nodes, first = np.unique(
        unit_vectors(table["latitude"], table["longitude"]).round(12), axis=0, return_index=True
    )
    tree, count = KDTree(nodes), min(4, len(nodes))
    distances, nearest = tree.query(points, list(range(1, count + 1)))
    weights = 1 / (distances + 1e-12) ** 2
    slowness = (weights / table["velocity_km_s"].to_numpy()[first][nearest]).sum(
        axis=1
    ) / weights.sum(axis=1)
    spacing = np.percentile(tree.query(nodes, [count])[0], 90) + 1e-12
    inside = np.interp(distances[:, 0] / spacing, (1, 3), (1, 0))
    return np.asarray(inside * slowness + (1 - inside) / mean_km_s)
