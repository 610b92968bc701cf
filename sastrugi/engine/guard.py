"""Keep a run true to its inputs while other runs, or `gc`, change the same files.

There is no lock. A run remembers the state of each table that it has settled: found up to date,
or brought up to date. It writes a unit only if those tables have not changed since, so a file is
always what its fingerprint says. If they have changed, the run starts again from the first step,
sees what the other run saw, and keeps all work that still holds.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from sastrugi.catalog.store.snapshots import Snapshot, Stamp


class Overtaken(Exception):
    """Files that this run rests on were changed by another."""


@dataclass(frozen=True)
class Guard:
    """The settled tables."""

    stamps: tuple[Stamp, ...] = ()

    def including(self, snapshots: Iterable[Snapshot]) -> Guard:
        return Guard((*self.stamps, *(snapshot.stamp for snapshot in snapshots)))

    def still_holds(self, thorough: bool = False) -> bool:
        return all(stamp.still_holds(thorough) for stamp in self.stamps)

    def check(self, thorough: bool = False) -> None:
        if not self.still_holds(thorough):
            raise Overtaken
