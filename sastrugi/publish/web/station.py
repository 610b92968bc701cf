"""fdsnws-station, from the release's StationXML."""

from __future__ import annotations

import copy
import io
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from obspy import Inventory, read_inventory

from sastrugi.publish.web.parameters import (
    NODATA,
    REGION,
    SELECTION,
    Parameter,
    Query,
    Refusal,
    choice,
    in_region,
    matches,
    overlaps,
)

MAX_CHANNELS = 20_000
PARAMETERS = (
    *SELECTION,
    *(Parameter(name, "time") for name in ("startbefore", "startafter", "endbefore", "endafter")),
    *REGION,
    choice("level", "station", "network", "channel", "response"),
    choice("format", "xml", "text"),
    Parameter("includerestricted", "flag"),
    NODATA,
)
_HEADERS = {
    "network": "#Network|Description|StartTime|EndTime|TotalStations",
    "station": "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime",
    "channel": "#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip|"
    "SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime",
}


class StationService:
    def __init__(self, folder: Path) -> None:
        with (folder / "stations.xml").open("rb") as file:
            self._inventory = read_inventory(file, "STATIONXML")

    def query(self, queries: list[Query]) -> tuple[str, Iterator[Any]] | None:
        level, format = queries[0]["level"], queries[0]["format"]
        if format == "text" and level == "response":
            raise Refusal(400, "The text format has no level response.")
        networks = [own for network in self._inventory if (own := _select(network, queries))]
        channels = sum(len(station.channels) for network in networks for station in network)
        if level in ("channel", "response") and channels > MAX_CHANNELS:
            raise Refusal(413, f"{channels} channels are more than the limit of {MAX_CHANNELS}.")
        if not networks:
            return None
        if format == "text":
            lines = ("|".join(map(_cell, row)) + "\n" for row in _rows(networks, level))
            return "text/plain", iter([_HEADERS[level] + "\n", "".join(lines)])
        buffer = io.BytesIO()
        Inventory(networks, "Sastrugi", module=self._inventory.module, module_uri=None).write(
            buffer, "STATIONXML", level=level
        )
        return "application/xml", iter([buffer.getvalue()])


def _select(network: Any, queries: list[Query]) -> Any:
    """A shallow copy with only what is asked for; None if that is nothing."""
    stations = []
    for station in network:
        own = [
            q
            for q in queries
            if matches(q, network=network.code, station=station.code)
            and in_region(q, station.latitude, station.longitude)
        ]
        channels = [
            c
            for c in station
            if any(
                matches(q, location=c.location_code, channel=c.code) and _in_time(q, c) for q in own
            )
        ]
        # A station that is known only from imported measurements has no channels.
        if channels or (
            not station.channels
            and any(matches(q, location="", channel="") and _in_time(q, station) for q in own)
        ):
            stations.append(copy.copy(station))
            stations[-1].channels = channels
    selected = copy.copy(network)
    selected.stations, selected.total_number_of_stations = stations, len(network.stations)
    return selected if stations else None


def _in_time(query: Query, node: Any) -> bool:
    start, end = node.start_date.datetime, node.end_date.datetime if node.end_date else datetime.max
    limits = {
        "startbefore": (start, -1),
        "startafter": (start, 1),
        "endbefore": (end, -1),
        "endafter": (end, 1),
    }
    strict = all(
        sign * (time - query[name]).total_seconds() > 0
        for name, (time, sign) in limits.items()
        if name in query
    )
    return strict and overlaps(query, start, end)


def _rows(networks: list[Any], level: str) -> Iterator[tuple[Any, ...]]:
    for network in networks:
        if level == "network":
            yield (
                network.code,
                network.description,
                network.start_date,
                None,
                network.total_number_of_stations,
            )
        for station in network if level != "network" else ():
            if level == "station":
                yield (
                    network.code,
                    station.code,
                    *_place(station),
                    station.site.name,
                    station.start_date,
                    None,
                )
            for own in station if level == "channel" else ():
                gain = own.response and own.response.instrument_sensitivity
                scale = (gain.value, gain.frequency, gain.input_units) if gain else (None,) * 3
                codes = (network.code, station.code, own.location_code, own.code)
                angles = (own.depth, own.azimuth or 0, own.dip or 0)
                yield (
                    *codes,
                    *_place(own),
                    *angles,
                    own.description,
                    *scale,
                    own.sample_rate or 0,
                    own.start_date,
                    own.end_date,
                )


def _place(node: Any) -> tuple[float, ...]:
    return node.latitude, node.longitude, node.elevation


def _cell(value: Any) -> str:
    return "" if value is None else value.isoformat() if hasattr(value, "isoformat") else str(value)
