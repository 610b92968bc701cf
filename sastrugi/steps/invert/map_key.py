"""What tells one map from another."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

# Waves whose periods are this close, in log, pass the same filters and take the same rays.
_NEAR_LOG_PERIOD = 0.15
# Picks one map's rows from a table, with a `MapKey` as its parameters.
OF_MAP = "WHERE wave = ? AND kind = ? AND period_s = ?"


class MapKey(NamedTuple):
    """A wave ("rayleigh" or "love"), a kind of velocity ("group" or "phase"), and a period."""

    wave: str
    kind: str
    period_s: float

    @property
    def quantity(self) -> str:
        """Such as "Rayleigh group velocity"."""
        return f"{self.wave.capitalize()} {self.kind} velocity"

    @property
    def unit(self) -> str:
        """The name of its files in the tables."""
        return f"{self.wave}_{self.kind}_{self.period_s!r}"

    def file_stem(self, prefix: str, separator: str = "_") -> str:
        """Such as "map_rayleigh_group_20s"."""
        return separator.join([prefix, self.wave, self.kind, f"{self.period_s:g}s"])


def phase_map_for(key: MapKey, keys: Iterable[MapKey]) -> MapKey | None:
    """For a group map, the phase map of its wave at or near its period, if there is one."""
    if key.kind != "group":
        return None
    gaps = {
        other: abs(math.log(other.period_s / key.period_s))
        for other in keys
        if (other.wave, other.kind) == (key.wave, "phase")
    }
    nearest = min(gaps, key=lambda other: gaps[other], default=None)
    return nearest if nearest is not None and gaps[nearest] <= _NEAR_LOG_PERIOD else None
