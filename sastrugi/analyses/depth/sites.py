"""A place whose dispersion curves are inverted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.catalog.store.hashing import digest
from sastrugi.inversion.depth.layers import LayerRanges, Waves

# Independent searches of a named site: they use several cores, and find separate minima.
RUNS = 4
# With fewer periods a curve has hardly a shape, and the profile would show only the layers' ranges.
FEWEST_PERIODS = 4


class CurvePoint(NamedTuple):
    """One velocity of a site's curves."""

    wave: str
    kind: str
    period_s: float
    velocity_km_s: float
    sigma_km_s: float


class Site(NamedTuple):
    """A named site or a cell of the maps. Its units' fingerprints are the hash of these fields."""

    site: str
    # None for a named site.
    cell: int | None
    # In degrees; None for a site without rays.
    latitude: float | None
    longitude: float | None
    # Sorted by wave, kind and period.
    curves: list[CurvePoint]
    # None if neither the settings nor a map say.
    ice_km: float | None = None
    water_km: float | None = None
    layers: tuple[LayerRanges, ...] = ()

    @property
    def place(self) -> dict[str, str | float]:
        """The columns that say which site a row is of, and what lies on it, if they are known."""
        names = ("site", "cell", "latitude", "longitude", "ice_km", "water_km")
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    @property
    def has_too_few_periods(self) -> bool:
        return len({point.period_s for point in self.curves}) < FEWEST_PERIODS

    def run_name(self, number: int) -> str:
        """The name of the unit of `depth_runs` that holds one of its searches."""
        return f"{digest(self.site)}_{number}"


def as_waves(points: list[CurvePoint]) -> Waves:
    """At least one point, as arrays."""
    *columns, _ = zip(*points, strict=True)
    return Waves(*map(np.array, columns))
