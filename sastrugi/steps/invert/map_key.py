"""What tells one map from another."""

from __future__ import annotations

from typing import NamedTuple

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

    def file_stem(self, prefix: str, separator: str = "_") -> str:
        """Such as "map_rayleigh_group_20s"."""
        return separator.join([prefix, self.wave, self.kind, f"{self.period_s:g}s"])
