"""Turn the metadata of all files into channel epochs and stations.

A station code that stands at several places, because the sensor moved or the code was used
again, becomes one station per place: ``NET.STA``, ``NET.STA~2`` ... in order of time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from itertools import groupby
from typing import Any

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between, unit_vectors

Epoch = dict[str, Any]
_POSITION = ("latitude", "longitude", "elevation_m")
_ANGLES = ("azimuth_deg", "dip_deg")


def code_of(seed_id: str) -> str:
    return seed_id.rsplit(".", 2)[0]


def start_of(epoch: Epoch) -> datetime:
    return epoch["start_time"] or datetime.min


def end_of(epoch: Epoch) -> datetime:
    return epoch["end_time"] or datetime.max


def with_networks(epochs: Iterable[Epoch], recorded: Iterable[str]) -> list[Epoch]:
    """Metadata without a network code apply to the recorded stations of that name."""
    networks = defaultdict(set)
    for name in recorded:
        network, station, *_ = name.split(".")
        networks[f".{station}"].add(network)
    named = []
    for epoch in epochs:
        own = {""} if epoch["from_sac"] else networks.get(code_of(epoch["seed_id"]), {""})
        named += [epoch | {"seed_id": network + epoch["seed_id"]} for network in sorted(own)]
    return named


def resolve(epochs: Iterable[Epoch], same_site_m: float) -> tuple[list[Epoch], list[Epoch]]:
    """The rows of `channels` and of `stations`. Epochs from SAC headers have ``from_sac`` set."""
    by_code = defaultdict(list)
    for epoch in sorted(epochs, key=lambda e: (e["seed_id"], start_of(e), e["path"])):
        by_code[code_of(epoch["seed_id"])].append(epoch)
    channels, stations = [], []
    for code, found in by_code.items():
        trusted = [epoch for epoch in found if not epoch["from_sac"]]
        own = trusted + _sac_epochs([epoch for epoch in found if epoch["from_sac"]], trusted)
        sites = _name_sites(code, own, same_site_m)
        channels += own
        stations += sites
    return channels, stations


def _overlap(one: Epoch, other: Epoch) -> bool:
    return start_of(one) < end_of(other) and start_of(other) < end_of(one)


def _sac_epochs(headers: list[Epoch], trusted: list[Epoch]) -> list[Epoch]:
    """One epoch per series of equal SAC headers, less what proper metadata already say."""
    for header in headers:
        for epoch in trusted:
            if not _overlap(header, epoch):
                continue
            if epoch["latitude"] is not None:
                header.update(dict.fromkeys(_POSITION))
            if epoch["seed_id"] == header["seed_id"] and epoch["dip_deg"] is not None:
                header.update(dict.fromkeys(_ANGLES))
    epochs = []
    for values, series in groupby(
        headers, lambda e: [e[k] for k in ("seed_id", *_POSITION, *_ANGLES)]
    ):
        alike = list(series)
        if any(value is not None for value in values[1:]):
            epochs.append(alike[0] | {"end_time": max(map(end_of, alike))})
    return epochs


def _name_sites(code: str, epochs: list[Epoch], same_site_m: float) -> list[Epoch]:
    """Set each epoch's ``station``, and return the stations."""
    sites: list[Epoch] = []
    placed = sorted((e for e in epochs if e["latitude"] is not None), key=start_of)
    for epoch in placed:
        site = next((site for site in sites if _metres(site, epoch) <= same_site_m), None)
        if site is None:
            name = f"{code}~{len(sites) + 1}" if sites else code
            site = {"station": name, **{key: epoch[key] for key in _POSITION}}
            sites.append(site)
        epoch["station"] = site["station"]
    for epoch in epochs:
        if epoch["latitude"] is None:
            epoch["station"] = next((p["station"] for p in placed if _overlap(p, epoch)), code)
    return sites or [{"station": code}]


def _metres(one: Epoch, other: Epoch) -> float:
    a, b = (unit_vectors(place["latitude"], place["longitude"]) for place in (one, other))
    return float(angle_between(a, b)) * EARTH_RADIUS_KM * 1000
