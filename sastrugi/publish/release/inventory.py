"""StationXML of the recorded channels, with their responses, and of the stacks' channels."""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from typing import Any

import duckdb
import pyarrow as pa
from obspy import Inventory, UTCDateTime
from obspy.core.inventory import Channel, Network, Site, Station

from sastrugi.catalog.formats.metadata import load_response
from sastrugi.engine.study import Study
from sastrugi.publish.release.stacks import split_name
from sastrugi.version import __version__

Row = dict[str, Any]
# A seed id that ends in a dot stands for a whole station, and is no channel.
_RECORDED_CHANNELS = """
    SELECT *
    FROM channels
    LEFT JOIN (
        SELECT seed_id, min(start_time) AS first_record, mode(sampling_rate_hz) AS sampling_rate_hz
        FROM availability
        GROUP BY seed_id
    ) USING (seed_id)
    WHERE NOT ends_with(seed_id, '.')
    ORDER BY seed_id, start_time
"""
_LOCATED_STATIONS = """
    FROM stations
    WHERE latitude IS NOT NULL
    ORDER BY station
"""


def write_stationxml(
    release: Study, database: duckdb.DuckDBPyConnection, responses: pa.Table
) -> None:
    """Write ``stations.xml``. `responses` is the project's table `response_documents`."""
    channels = _channels_by_station(database, responses)
    stations_by_network = defaultdict(list)
    for row in _rows(database, _LOCATED_STATIONS):
        name = split_name(row["station"])
        stations_by_network[name.network].append(_station(name.code, row, channels[row["station"]]))
    networks = [
        Network(_legal(code), stations, start_date=_first_start(stations))
        for code, stations in sorted(stations_by_network.items())
    ]
    inventory = Inventory(networks, "Sastrugi", module=f"Sastrugi {__version__}", module_uri=None)
    with (release.folder / "stations.xml").open("wb") as file:
        inventory.write(file, "STATIONXML")


def _rows(database: duckdb.DuckDBPyConnection, query: str) -> list[Row]:
    return list(database.sql(query).to_arrow_table().to_pylist())


def _channels_by_station(
    database: duckdb.DuckDBPyConnection, responses: pa.Table
) -> dict[str, list[Row]]:
    """Each station's recorded channels, and then the stacks of which it is the receiver."""
    documents = {row["response_id"]: row["response"] for row in responses.to_pylist()}
    load = cache(load_response)
    channels = defaultdict(list)
    for row in _rows(database, _RECORDED_CHANNELS):
        document = documents.get(row["response_id"])
        row["response"] = load(document) if document else None
        row["start_time"] = row["start_time"] or row["first_record"]
        channels[row["station"]].append(row)
    for row in _rows(database, "FROM traces ORDER BY seed_id"):
        text = f"{row['components']} noise correlation from the virtual source {row['station_a']}"
        channels[row["station_b"]].append(row | {"description": text})
    return channels


def _station(code: str, row: Row, channel_rows: list[Row]) -> Station:
    channels = [_channel(channel_row, row) for channel_row in channel_rows]
    return Station(
        _legal(code),
        **_position(row),
        channels=channels,
        site=Site(_legal(row["station"])),
        start_date=_first_start(channels),
    )


def _first_start(nodes: list[Any]) -> UTCDateTime:
    return min((node.start_date for node in nodes), default=UTCDateTime(0))


def _position(row: Row) -> dict[str, float]:
    """StationXML must have an elevation, so an unknown one is 0."""
    elevation_m = row["elevation_m"] or 0
    return {"latitude": row["latitude"], "longitude": row["longitude"], "elevation": elevation_m}


def _channel(row: Row, station_row: Row) -> Channel:
    _, _, location, code = row["seed_id"].split(".")
    located = station_row if row.get("latitude") is None else row
    azimuth, dip = row.get("azimuth_deg"), row.get("dip_deg")
    return Channel(
        _legal(code),
        _legal(location),
        **_position(located),
        depth=0,
        azimuth=None if azimuth is None else azimuth % 360,
        dip=dip if dip is not None and abs(dip) <= 90 else None,
        sample_rate=row["sampling_rate_hz"],
        response=row.get("response"),
        description=_legal(row.get("description", "")) or None,
        start_date=UTCDateTime(row["start_time"] or 0),
        end_date=UTCDateTime(row["end_time"]) if row["end_time"] else None,
    )


def _legal(text: str) -> str:
    """XML cannot hold control characters, and the text format no bars."""
    return "".join(letter if letter.isprintable() and letter != "|" else "?" for letter in text)
