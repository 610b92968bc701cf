"""A place whose dispersion curves are inverted."""

from __future__ import annotations

from typing import Any, NamedTuple

# Independent searches of a named site: they use several cores, and find separate minima.
RUNS = 4


class Site(NamedTuple):
    """`curves` holds rows of wave, kind, period, velocity and sigma."""

    site: str
    cell: int | None
    latitude: float | None
    longitude: float | None
    curves: list[tuple[Any, ...]]
    ice_km: float = 0.0
