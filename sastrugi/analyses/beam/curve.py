"""The dispersion curve that the beams of all windows give."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sastrugi.catalog.store.database import working
from sastrugi.compute.arrays.beams import ArrayLimits
from sastrugi.engine.study import Study

Row = dict[str, Any]

# Faster waves than this come steeply from below, and are no surface waves.
SURFACE_S_KM = 0.18
# A median needs this many windows, and this share of them all: a rarer wave could be anything.
_FEWEST_WINDOWS = 3
_LEAST_SHARE = 0.25
# Peaks of noise, spread evenly over the grid, have quartiles that lie half of their median apart.
# Those of a wave must be twice as close.
_WIDEST_QUARTILES = 0.25
# For Gaussian scatter, the median of n values errs by this times the range between their quartiles
# over the root of n: sqrt(pi / 2) / 1.349.
_MEDIAN_ERROR_FACTOR = 0.93
# Two waves of slowness s that are up to twice the resolution r apart merge into one peak, which is
# faster by up to (r / s)^2 / 2. Half of that is taken as a sigma, which no averaging removes.
_MERGING_SHARE = 0.25
# A peak is placed between the grid's points to about this share of a step, and a steady wave is
# misplaced alike in every window. Measured on plane waves.
_GRID_SHARE = 0.15
# A mode slows with frequency. Under a stiff lid it can gain, but hardly faster than this power of
# the frequency, at which its group velocity would be a quarter above its phase velocity.
_STEEPEST_RISE = 0.2
_OTHER_MODE = "much faster than at a lower frequency: another mode, or an alias"

_PICKS = """
    SELECT
        frequency_hz,
        count(*),
        coalesce(list(slowness_s_km) FILTER (NOT at_edge AND slowness_s_km >= ?), [])
    FROM beam_picks
    GROUP BY frequency_hz
    ORDER BY frequency_hz
"""


class Part(NamedTuple):
    """The array's limits in a narrow part of a band, and the step of that band's grid."""

    limits: ArrayLimits
    step_s_km: float


def curve_rows(study: Study, parts: dict[float, Part]) -> list[Row]:
    """The rows of `beam_curve`. `parts` are by their frequency in Hz."""
    with working(study, "beam_picks") as database:
        picks = database.sql(_PICKS, params=[SURFACE_S_KM]).fetchall()
    rows: list[Row] = []
    last = None
    for frequency_hz, windows, slownesses_s_km in picks:
        place = {"frequency_hz": frequency_hz, "period_s": 1 / frequency_hz}
        place |= {"windows": len(slownesses_s_km)} | parts[frequency_hz].limits._asdict()
        row = place | _point(np.array(slownesses_s_km), windows, parts[frequency_hz])
        if row["reason"] is None and last is not None and _leaps(last, row):
            row = place | {"reason": _OTHER_MODE}
        if row["reason"] is None:
            last = row
        rows.append(row)
    return rows


def _leaps(lower: Row, higher: Row) -> bool:
    """Whether the velocity rises between two frequencies by two sigmas more than a mode can."""
    rise = (higher["frequency_hz"] / lower["frequency_hz"]) ** _STEEPEST_RISE
    margin_km_s = 2 * math.hypot(lower["sigma_km_s"], higher["sigma_km_s"])
    return bool(higher["velocity_km_s"] > rise * lower["velocity_km_s"] + margin_km_s)


def _point(slownesses_s_km: np.ndarray, windows: int, part: Part) -> Row:
    """A velocity and its sigma, or a reason, from those of so many windows with a surface wave."""
    count, limits = len(slownesses_s_km), part.limits
    if count < max(_FEWEST_WINDOWS, _LEAST_SHARE * windows):
        return {"reason": f"only {count} of {windows} windows have a surface wave inside the grid"}
    lower, median, upper = np.quantile(slownesses_s_km, [0.25, 0.5, 0.75])
    if median < limits.resolution_s_km:
        return {"reason": "the waves are too long for the array to resolve"}
    if median > limits.alias_s_km:
        return {"reason": "the waves are beyond the alias limit"}
    if (spread := (upper - lower) / median) > _WIDEST_QUARTILES:
        return {"reason": "the windows agree on no slowness"}
    scatter = _MEDIAN_ERROR_FACTOR * spread / math.sqrt(count)
    merging = _MERGING_SHARE * (limits.resolution_s_km / median) ** 2
    sigma_km_s = math.hypot(scatter, merging, _GRID_SHARE * part.step_s_km / median) / median
    return {"velocity_km_s": 1 / median, "sigma_km_s": sigma_km_s, "reason": None}
