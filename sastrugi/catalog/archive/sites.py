"""Turn the metadata of all files into channel epochs and stations.

A station code that stands at several places, because the sensor moved or the code was used
again, becomes one station per place: ``NET.STA``, ``NET.STA~2`` ... in order of time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from fnmatch import fnmatchcase
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between, unit_vectors

Epoch = dict[str, Any]
_POSITION = ("latitude", "longitude", "elevation_m")
_ANGLES = ("azimuth_deg", "dip_deg")
# A station's spacing is the distance to the last of so many nearest ones, since the very nearest
# may be a second sensor in its own vault.
_NEIGHBOURS = 3
# A shift changes the length of the paths to those by up to its share of the spacing. From the
# first of these shares it is worth a warning, and from the second it makes another station.
_NOTICED_SHARE = 0.02
_MOVED_SHARE = 0.1
# Positions are seldom written more finely than this.
_ROUNDING_M = 0.2


def code_of(seed_id: str) -> str:
    """``NET.STA`` of ``NET.STA.LOC.CHA``."""
    return seed_id.rsplit(".", 2)[0]


def is_named(station: str, pattern: str) -> bool:
    """Whether a user's pattern names the station: in any case, with or without its network.

    >>> is_named("IU.SBA", "sba"), is_named("IU.SBA", "iu.*"), is_named("IU.SBA", "SB")
    (True, True, False)
    """
    station, pattern = station.upper(), pattern.upper()
    return fnmatchcase(station, pattern) or fnmatchcase(station.partition(".")[2], pattern)


def start_of(epoch: Epoch) -> datetime:
    """The epoch's start; the earliest time there is if that is open."""
    return epoch["start_time"] or datetime.min


def end_of(epoch: Epoch) -> datetime:
    """The epoch's end; the latest time there is if that is open."""
    return epoch["end_time"] or datetime.max


class Resolved(NamedTuple):
    """The rows of `channels` and of `stations`, and the subject and message of each warning."""

    channels: list[Epoch]
    stations: list[Epoch]
    warnings: list[tuple[str, str]]


def resolve(epochs: Iterable[Epoch], same_site_m: float) -> Resolved:
    """The epochs of records' own headers have the `origin` "header"."""
    by_code = defaultdict(list)
    for epoch in sorted(epochs, key=lambda row: (row["seed_id"], start_of(row), row["path"])):
        by_code[code_of(epoch["seed_id"])].append(epoch)
    for code, listed in by_code.items():
        trusted = [epoch for epoch in listed if epoch["origin"] != "header"]
        headers = [epoch for epoch in listed if epoch["origin"] == "header"]
        by_code[code] = trusted + _sac_epochs(headers, trusted)
    resolved, spacings_m = Resolved([], [], []), _spacings_m(by_code)
    for code, station_epochs in by_code.items():
        spacing_m = spacings_m.get(code, np.inf)
        sites = _name_sites(code, station_epochs, same_site_m, _MOVED_SHARE * spacing_m)
        resolved.stations.extend(sites)
        resolved.channels.extend(station_epochs)
        if code in spacings_m:
            resolved.warnings.extend(_doubts(code, station_epochs, sites, same_site_m, spacing_m))
    return resolved


def _spacings_m(by_code: dict[str, list[Epoch]]) -> dict[str, float]:
    """For each code that has several positions, how far its neighbours are."""
    places = {
        code: list(
            dict.fromkeys(
                (one["latitude"], one["longitude"]) for one in epochs if one["latitude"] is not None
            )
        )
        for code, epochs in by_code.items()
    }
    firsts = unit_vectors(*np.reshape([found[0] for found in places.values() if found], (-1, 2)).T)
    spacings_m = {}
    for code, found in places.items():
        if len(found) > 1:
            nearest = np.sort(angle_between(firsts, unit_vectors(*found[0])))[1 : _NEIGHBOURS + 1]
            spacings_m[code] = nearest[-1] * EARTH_RADIUS_KM * 1000 if len(nearest) else np.inf
    return spacings_m


def _doubts(
    code: str, epochs: list[Epoch], sites: list[Epoch], same_site_m: float, spacing_m: float
) -> Iterator[tuple[str, str]]:
    """Positions that were merged though they differ, and a channel at two places at once."""
    site_of = {site["station"]: site for site in sites}
    placed = [epoch for epoch in epochs if epoch["latitude"] is not None]
    merged_m = max(_distance_m(site_of[epoch["station"]], epoch) for epoch in placed)
    if merged_m > max(_NOTICED_SHARE * spacing_m, _ROUNDING_M):
        yield (
            code,
            (
                f"positions up to {merged_m:.3g} m apart are taken as one, with neighbours "
                f"{spacing_m:,.0f} m away. If it was moved, lower data.same_site_m."
            ),
        )
    near_m = [_distance_m(sites[0], site) for site in sites[1:]]
    if near_m and min(near_m) <= same_site_m:
        yield (
            code,
            (
                f"it moves by {min(near_m):.3g} m. That is within data.same_site_m, but much for "
                f"neighbours {spacing_m:,.0f} m away, so each place is a station."
            ),
        )
    rivals: dict[Any, dict[str, Epoch]] = defaultdict(dict)
    for epoch in placed:
        if epoch["origin"] != "header":
            rivals[epoch["seed_id"], epoch["start_time"]][epoch["station"]] = epoch
    if at_once := next((found for found in rivals.values() if len(found) > 1), None):
        first, *_, last = (at_once[name] for name in sorted(at_once))
        files = " and ".join(dict.fromkeys((first["path"], last["path"])))
        yield (
            code,
            (
                f"it is at places {_distance_m(first, last):,.0f} m apart at one time, in {files}. "
                f"Its records go to {last['station']}. Correct one, or give each its dates."
            ),
        )


def _overlap(first: Epoch, second: Epoch) -> bool:
    return start_of(first) < end_of(second) and start_of(second) < end_of(first)


def _sac_epochs(headers: list[Epoch], trusted: list[Epoch]) -> list[Epoch]:
    """One epoch per series of equal SAC headers, less what proper metadata already say."""
    for header in headers:
        _clear_overruled(header, trusted)
    epochs = []
    for _, series in groupby(headers, itemgetter("seed_id", *_POSITION, *_ANGLES)):
        alike = list(series)
        if any(alike[0][column] is not None for column in _POSITION + _ANGLES):
            epochs.append(alike[0] | {"end_time": max(map(end_of, alike))})
    return epochs


def _clear_overruled(header: Epoch, trusted: list[Epoch]) -> None:
    """Set the header's position and angles to None where a trusted epoch gives them."""
    for epoch in trusted:
        if not _overlap(header, epoch):
            continue
        if epoch["latitude"] is not None:
            header.update(dict.fromkeys(_POSITION))
        if epoch["seed_id"] == header["seed_id"] and epoch["dip_deg"] is not None:
            header.update(dict.fromkeys(_ANGLES))


def _name_sites(code: str, epochs: list[Epoch], same_site_m: float, moved_m: float) -> list[Epoch]:
    """Set each epoch's ``station``, and return the stations.

    A later epoch that is `moved_m` from a site is another one too. Not so a record's header,
    whose position may wander with each fix of a receiver.
    """
    sites: list[Epoch] = []
    placed = sorted((epoch for epoch in epochs if epoch["latitude"] is not None), key=start_of)
    for epoch in placed:
        is_move = epoch["origin"] != "header" and start_of(epoch) > start_of(placed[0])
        limit_m = min(same_site_m, max(moved_m, _ROUNDING_M)) if is_move else same_site_m
        site = next((site for site in sites if _distance_m(site, epoch) <= limit_m), None)
        if site is None:
            name = f"{code}~{len(sites) + 1}" if sites else code
            site = {"station": name, **{key: epoch[key] for key in _POSITION}}
            sites.append(site)
        epoch["station"] = site["station"]
    for epoch in epochs:
        if epoch["latitude"] is None:
            concurrent = (located for located in placed if _overlap(located, epoch))
            epoch["station"] = next((located["station"] for located in concurrent), code)
    return sites or [{"station": code}]


def _distance_m(site: Epoch, epoch: Epoch) -> float:
    angle = angle_between(
        unit_vectors(site["latitude"], site["longitude"]),
        unit_vectors(epoch["latitude"], epoch["longitude"]),
    )
    return float(angle) * EARTH_RADIUS_KM * 1000
