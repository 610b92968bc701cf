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


def write_stationxml(
    release: Study, database: duckdb.DuckDBPyConnection, responses: pa.Table
) -> None:
    def rows(query: str) -> list[dict[str, Any]]:
        return list(database.sql(query).to_arrow_table().to_pylist())

    documents = dict(zip(*responses.to_pydict().values(), strict=True))
    response = cache(lambda name: load_response(documents[name]) if name in documents else None)
    channels = defaultdict(list)
    for row in rows(
        """
        SELECT * FROM channels
        LEFT JOIN (SELECT seed_id, min(start_time) AS first, mode(sampling_rate_hz) AS
        sampling_rate_hz
            FROM availability GROUP BY 1) USING (seed_id)
        WHERE NOT ends_with(seed_id, '.') ORDER BY seed_id, start_time
        """
    ):
        channels[row["station"]].append(
            row
            | {
                "start_time": row["start_time"] or row["first"],
                "response": response(row["response_id"]),
            }
        )
    for row in rows("FROM traces ORDER BY seed_id"):
        text = f"{row['components']} noise correlation from the virtual source {row['station_a']}"
        channels[row["station_b"]].append(row | {"description": text})
    networks = defaultdict(list)
    for row in rows("FROM stations WHERE latitude IS NOT NULL ORDER BY station"):
        network, code, _ = split_name(row["station"])
        place = (row["latitude"], row["longitude"], row["elevation_m"] or 0)
        own = [_channel(channel, place) for channel in channels[row["station"]]]
        start = min((channel.start_date for channel in own), default=UTCDateTime(0))
        networks[network].append(
            Station(_legal(code), *place, own, Site(_legal(row["station"])), start_date=start)
        )
    listed = [
        Network(_legal(code), own, start_date=min(s.start_date for s in own))
        for code, own in sorted(networks.items())
    ]
    holder = Inventory(listed, "Sastrugi", module=f"Sastrugi {__version__}", module_uri=None)
    with (release.folder / "stations.xml").open("wb") as file:
        holder.write(file, "STATIONXML")


def _channel(row: dict[str, Any], place: tuple[float, float, float]) -> Channel:
    location, code = row["seed_id"].split(".")[2:]
    if row.get("latitude") is not None:
        place = (row["latitude"], row["longitude"], row["elevation_m"] or 0)
    azimuth, dip = row.get("azimuth_deg"), row.get("dip_deg")
    return Channel(
        _legal(code),
        _legal(location),
        *place,
        depth=0,
        azimuth=None if azimuth is None else azimuth % 360,
        dip=dip if dip is not None and abs(dip) <= 90 else None,
        sample_rate=row["sampling_rate_hz"],
        response=row.get("response"),
        description=_legal(row.get("description", "")) or None,
        start_date=UTCDateTime(row["start_time"] or 0),
        end_date=row["end_time"] and UTCDateTime(row["end_time"]),
    )


def _legal(text: str) -> str:
    """XML cannot hold control characters, and the text format no bars."""
    return "".join(own if own.isprintable() and own != "|" else "?" for own in text)
