"""Turn the metadata of all files into channel epochs and stations.

A station code that stands at several places, because the sensor moved or the code was used
again, becomes one station per place: ``NET.STA``, ``NET.STA~2`` ... in order of time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from itertools import groupby
from operator import itemgetter
from typing import Any

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between, unit_vectors

Epoch = dict[str, Any]
_POSITION = ("latitude", "longitude", "elevation_m")
_ANGLES = ("azimuth_deg", "dip_deg")


def code_of(seed_id: str) -> str:
    """``NET.STA`` of ``NET.STA.LOC.CHA``."""
    return seed_id.rsplit(".", 2)[0]


def start_of(epoch: Epoch) -> datetime:
    """The epoch's start; the earliest time there is if that is open."""
    return epoch["start_time"] or datetime.min


def end_of(epoch: Epoch) -> datetime:
    """The epoch's end; the latest time there is if that is open."""
    return epoch["end_time"] or datetime.max


def with_networks(epochs: Iterable[Epoch], recorded: Iterable[str]) -> list[Epoch]:
    """Metadata without a network code apply to the recorded stations of that name."""
    # The keys are ".STA", which is the code of an epoch that lacks its network.
    networks = defaultdict(set)
    for name in recorded:
        network, station, *_ = name.split(".")
        networks[f".{station}"].add(network)
    named = []
    for epoch in epochs:
        code = code_of(epoch["seed_id"])
        prefixes = sorted(networks[code]) if code in networks and not epoch["from_sac"] else [""]
        named += [epoch | {"seed_id": prefix + epoch["seed_id"]} for prefix in prefixes]
    return named


def resolve(epochs: Iterable[Epoch], same_site_m: float) -> tuple[list[Epoch], list[Epoch]]:
    """The rows of `channels` and of `stations`. Epochs from SAC headers have ``from_sac`` set."""
    by_code = defaultdict(list)
    for epoch in sorted(epochs, key=lambda row: (row["seed_id"], start_of(row), row["path"])):
        by_code[code_of(epoch["seed_id"])].append(epoch)
    channels, stations = [], []
    for code, listed in by_code.items():
        trusted = [epoch for epoch in listed if not epoch["from_sac"]]
        headers = [epoch for epoch in listed if epoch["from_sac"]]
        station_epochs = trusted + _sac_epochs(headers, trusted)
        stations += _name_sites(code, station_epochs, same_site_m)
        channels += station_epochs
    return channels, stations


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


def _name_sites(code: str, epochs: list[Epoch], same_site_m: float) -> list[Epoch]:
    """Set each epoch's ``station``, and return the stations."""
    sites: list[Epoch] = []
    placed = sorted((epoch for epoch in epochs if epoch["latitude"] is not None), key=start_of)
    for epoch in placed:
        site = next((site for site in sites if _distance_m(site, epoch) <= same_site_m), None)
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
