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
    Reply,
    choice,
    in_region,
    matches,
    overlaps,
)

# A reply is built whole in memory, which this bounds.
MAX_CHANNELS = 20_000
PARAMETERS = (
    *SELECTION,
    Parameter("startbefore", "time"),
    Parameter("startafter", "time"),
    Parameter("endbefore", "time"),
    Parameter("endafter", "time"),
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
    """Answers from the ``stations.xml`` in a release's folder, which is read once."""

    def __init__(self, folder: Path) -> None:
        with (folder / "stations.xml").open("rb") as file:
            self._inventory = read_inventory(file, "STATIONXML")

    def query(self, queries: list[Query]) -> Reply | None:
        """What any of the queries asks for. They share their level and format."""
        level, format = queries[0]["level"], queries[0]["format"]
        if format == "text" and level == "response":
            raise Refusal(400, "The text format has no level response.")
        selected = [_select(network, queries) for network in self._inventory]
        networks = [network for network in selected if network.stations]
        channels = sum(len(station.channels) for network in networks for station in network)
        if level in ("channel", "response") and channels > MAX_CHANNELS:
            raise Refusal(413, f"{channels} channels are more than the limit of {MAX_CHANNELS}.")
        if not networks:
            return None
        if format == "text":
            lines = ("|".join(map(_cell, row)) + "\n" for row in _rows(networks, level))
            return Reply("text/plain", iter([_HEADERS[level] + "\n", "".join(lines)]))
        inventory = Inventory(networks, "Sastrugi", module=self._inventory.module, module_uri=None)
        buffer = io.BytesIO()
        inventory.write(buffer, "STATIONXML", level=level)
        return Reply("application/xml", iter([buffer.getvalue()]))


def _select(network: Any, queries: list[Query]) -> Any:
    """A shallow copy of the network with only the stations and channels that are asked for."""
    selected = copy.copy(network)
    selected.total_number_of_stations = len(network.stations)
    selected.stations = []
    for station in network:
        asking = [query for query in queries if _asks_for_station(query, network, station)]
        channels = [
            channel
            for channel in station
            if _any_asks_for(asking, channel, channel.location_code, channel.code)
        ]
        # A station that is known only from imported measurements has no channels.
        if channels or (not station.channels and _any_asks_for(asking, station, "", "")):
            chosen = copy.copy(station)
            chosen.channels = channels
            selected.stations.append(chosen)
    return selected


def _asks_for_station(query: Query, network: Any, station: Any) -> bool:
    is_named = matches(query, network=network.code, station=station.code)
    return is_named and in_region(query, station.latitude, station.longitude)


def _any_asks_for(queries: list[Query], node: Any, location: str, channel: str) -> bool:
    """Whether a query matches these codes, and the times of this channel or station."""
    return any(
        matches(query, location=location, channel=channel) and _in_time(query, node)
        for query in queries
    )


def _in_time(query: Query, node: Any) -> bool:
    start = node.start_date.datetime
    end = node.end_date.datetime if node.end_date else datetime.max
    return (
        ("startbefore" not in query or start < query["startbefore"])
        and ("startafter" not in query or start > query["startafter"])
        and ("endbefore" not in query or end < query["endbefore"])
        and ("endafter" not in query or end > query["endafter"])
        and overlaps(query, start, end)
    )


def _rows(networks: list[Any], level: str) -> Iterator[tuple[Any, ...]]:
    """The values under the level's header."""
    for network in networks:
        if level == "network":
            yield _network_row(network)
            continue
        for station in network:
            if level == "station":
                yield _station_row(network, station)
            else:
                yield from (_channel_row(network, station, channel) for channel in station)


def _network_row(network: Any) -> tuple[Any, ...]:
    stations = network.total_number_of_stations
    return network.code, network.description, network.start_date, None, stations


def _station_row(network: Any, station: Any) -> tuple[Any, ...]:
    return network.code, station.code, *_place(station), station.site.name, station.start_date, None


def _channel_row(network: Any, station: Any, channel: Any) -> tuple[Any, ...]:
    gain = channel.response and channel.response.instrument_sensitivity
    scale = (gain.value, gain.frequency, gain.input_units) if gain else (None, None, None)
    return (
        network.code,
        station.code,
        channel.location_code,
        channel.code,
        *_place(channel),
        channel.depth,
        channel.azimuth or 0,
        channel.dip or 0,
        channel.description,
        *scale,
        channel.sample_rate or 0,
        channel.start_date,
        channel.end_date,
    )


def _place(node: Any) -> tuple[float, ...]:
    return node.latitude, node.longitude, node.elevation


def _cell(value: Any) -> str:
    if value is None:
        return ""
    return value.isoformat() if hasattr(value, "isoformat") else str(value)
