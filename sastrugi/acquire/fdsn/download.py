"""Download one station's day into an SDS tree, and one sensor's StationXML beside it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from obspy import UTCDateTime

from sastrugi.acquire.fdsn.data_centre import DataCentre, RequestError
from sastrugi.acquire.fdsn.selection import Offer, Sensor, StationDay, sensor_name
from sastrugi.catalog.store import parquet
from sastrugi.constants import DAY_S

# A row of the table `requests`.
Row = dict[str, Any]


class Request(NamedTuple):
    """The key of a row of `requests`."""

    centre: str
    seed_id: str
    day: date


@dataclass(frozen=True)
class Download:
    """The archive under `root`. `absent` holds what earlier runs were told has no data."""

    centres: Sequence[DataCentre]
    root: Path
    absent: set[Request]

    def path(self, seed_id: str, day: date) -> Path:
        """The file of a channel's day. The codes are quoted, so none can lead out of the tree."""
        network, station, location, channel = (quote(code, safe="") for code in seed_id.split("."))
        name = f"{network}.{station}.{location}.{channel}.D.{day:%Y.%j}"
        return self.root / "waveforms" / str(day.year) / network / station / f"{channel}.D" / name

    def metadata_path(self, sensor: Sensor) -> Path:
        """The sensor's StationXML file."""
        name = quote(sensor_name(sensor[0].seed_id), safe="")
        return self.root / "metadata" / f"{name}.xml"

    def has(self, sensor: Sensor, day: date) -> bool:
        """Whether the archive holds this day of any of the sensor's channels."""
        return any(self.path(offer.seed_id, day).exists() for offer in sensor)

    def due(self, sensor: Sensor, day: date) -> list[Offer]:
        """The offers whose day is neither in the archive nor known to have no data."""
        return [
            offer
            for offer in sensor
            if Request(self.centres[offer.centre].name, offer.seed_id, day) not in self.absent
            and not self.path(offer.seed_id, day).exists()
        ]

    def worth_asking(self, day: date, sensors: list[Sensor]) -> list[Sensor]:
        """The sensors that have open requests; once one has delivered, only that one."""
        delivered = [sensor for sensor in sensors if self.has(sensor, day)]
        candidates = delivered[:1] or sensors
        return [sensor for sensor in candidates if self.due(sensor, day)]

    def fetch_day(self, station_day: StationDay) -> list[Row]:
        """A faster sensor is asked for only if the slower one certainly has no data."""
        day, sensors = station_day
        rows = []
        for sensor in sensors:
            for _, offers in groupby(self.due(sensor, day), lambda offer: offer.seed_id):
                rows += self._fetch_channel(list(offers), day)
            if any(row["status"] != "no data" for row in rows):
                break
        return rows

    def fetch_metadata(self, sensor: Sensor) -> str | None:
        """Save all epochs of a sensor from the first centre that has them, or return why not."""
        seed_id = sensor[0].seed_id
        network, station, location, channel = seed_id.split(".")
        query = {
            "network": network,
            "station": station,
            "location": location or "--",
            "channel": f"{sensor_name(channel)}?",
            "level": "response",
        }
        problem = "no centre has it"
        for number in sorted({offer.centre for offer in sensor}):
            try:
                if content := self.centres[number].stations(**query):
                    _save(self.metadata_path(sensor), content)
                    return None
            except RequestError as error:
                problem = str(error)
        return f"the response of {seed_id}: {problem}"

    def _fetch_channel(self, offers: list[Offer], day: date) -> list[Row]:
        """Ask each centre once, however many epochs it lists, until one delivers."""
        rows = []
        for offer in {offer.centre: offer for offer in offers}.values():
            rows.append(self._fetch(offer, day))
            if rows[-1]["status"] == "ok":
                break
        return rows

    def _fetch(self, offer: Offer, day: date) -> Row:
        centre, start = self.centres[offer.centre], UTCDateTime(day)
        row: Row = {"centre": centre.name, "seed_id": offer.seed_id, "day": day}
        try:
            content = b"".join(centre.records(offer.seed_id, start, start + DAY_S))
            if content:
                _save(self.path(offer.seed_id, day), content)
            row |= {"status": "ok" if content else "no data", "size_bytes": len(content)}
        except RequestError as error:
            row |= {"status": "failed", "reason": str(error)}
        return row | {"time": datetime.now(UTC).replace(tzinfo=None)}


def _save(path: Path, content: bytes) -> None:
    with parquet.atomic(path) as temporary:
        temporary.write_bytes(content)
