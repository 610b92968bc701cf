"""The positions that ``--stations`` gives to the names in an import."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sastrugi.catalog.formats import detection
from sastrugi.catalog.formats.correlations.correlation import Place
from sastrugi.catalog.imports.account import Account
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.errors import BadDataError, UsageError

# Two sensors in one vault are no further apart than this.
_ONE_SITE_KM = 0.005


class StationPlaces:
    """Positions under STA, NET.STA and NET_STA, in any case, where that name has just one."""

    def __init__(self, source: str, epochs: Iterable[dict[str, Any]]) -> None:
        self.source = source
        self._places: dict[str, set[Place]] = defaultdict(set)
        for epoch in epochs:
            if epoch.get("latitude") is not None:
                network, station, *_ = epoch["seed_id"].upper().split(".")
                for name in (station, f"{network}.{station}", f"{network}_{station}"):
                    self._places[name].add(Place(epoch["latitude"], epoch["longitude"]))

    @classmethod
    def read(cls, path: Path, layout: detection.ListLayout, account: Account) -> StationPlaces:
        """From a station list, or from any other metadata that `scan` reads."""
        if not path.is_file():
            raise UsageError(f"{path} in --stations is not a file.")
        row = detection.index(path, records_wanted=False, lists=layout)
        if not row["epochs"]:
            raise BadDataError(f"{path.name} in --stations cannot be used: {row['reason']}")
        account.add(path.name, *(row.get("reading") or "").splitlines())
        return cls(path.name, row["epochs"])

    def __contains__(self, name: object) -> bool:
        return bool(self._candidates(str(name)))

    def of(self, name: str) -> Place:
        """Raises `BadDataError` unless the name has one position."""
        places = sorted(self._candidates(name))
        if not places or any(
            geodesic(*places[0], *one).distance_km > _ONE_SITE_KM for one in places[1:]
        ):
            count = f"{len(places)} positions" if places else "no position"
            raise BadDataError(f"{self.source} gives {count} for {name!r}")
        return places[0]

    def _candidates(self, name: str) -> set[Place]:
        """A list without networks places NET.STA by its STA."""
        name = name.upper()
        _, _, code = name.partition(".")
        return self._places.get(name) or self._places.get(f".{code}") or set()
