"""A place whose dispersion curves are inverted."""

from __future__ import annotations

from typing import NamedTuple

from sastrugi.catalog.store.hashing import digest

# Independent searches of a named site: they use several cores, and find separate minima.
RUNS = 4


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
    ice_km: float = 0.0

    def run_name(self, number: int) -> str:
        """The name of the unit of `depth_runs` that holds one of its searches."""
        return f"{digest(self.site)}_{number}"
