"""What to download: the user's selection, and the sensors that could serve each station-day."""

from __future__ import annotations

import io
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

from obspy import UTCDateTime, read_inventory

from sastrugi.acquire.fdsn.data_centre import DataCentre
from sastrugi.catalog.archive.instruments import rank
from sastrugi.catalog.formats.records import seed_id
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.engine.settings import Settings
from sastrugi.errors import UsageError
from sastrugi.steps.correlate.settings import CorrelateSettings
from sastrugi.steps.prepare.settings import PrepareSettings

# For metadata that leave the rate out: the usual one of each SEED band code.
_BAND_RATES_HZ = {
    "V": 0.1,
    "L": 1,
    "M": 5,
    "B": 20,
    "S": 50,
    "H": 100,
    "E": 100,
    "D": 250,
    "C": 250,
}


@dataclass(frozen=True)
class Selection:
    """Both days are included. Codes are FDSN lists with wildcards; no `channel` means those that
    the settings need. `box` is south, north, west and east; `circle` latitude, longitude and km;
    `cap` the latitude from which to the nearer pole."""

    start: date
    end: date
    network: str = "*"
    station: str = "*"
    location: str = "*"
    channel: str | None = None
    box: Sequence[float] | None = None
    circle: Sequence[float] | None = None
    cap: float | None = None

    def __post_init__(self) -> None:
        if self.end < self.start:
            raise UsageError(f"the end, {self.end}, is before the start, {self.start}.")
        if sum(region is not None for region in (self.box, self.circle, self.cap)) > 1:
            raise UsageError("give only one of --box, --circle and --cap.")
        south, north = self.latitudes
        if not -90 <= south <= north <= 90 or (
            self.circle and not (abs(self.circle[0]) <= 90 and self.circle[2] > 0)
        ):
            raise UsageError(
                "latitudes lie within 90 degrees, south before north, and a radius is positive."
            )

    @property
    def latitudes(self) -> tuple[float, float]:
        if self.cap is not None:
            return (-90, self.cap) if self.cap < 0 else (self.cap, 90)
        return (self.box[0], self.box[1]) if self.box else (-90, 90)

    def query(self, settings: Settings) -> dict[str, Any]:
        needed = "??Z,??N,??E,??1,??2" if settings[CorrelateSettings].needs_horizontals else "??Z"
        query: dict[str, Any] = {
            key: getattr(self, key) for key in ("network", "station", "location")
        }
        query |= {"channel": self.channel or needed, "starttime": UTCDateTime(self.start)}
        query |= {"endtime": UTCDateTime(self.end + timedelta(1)), "level": "channel"}
        if self.circle:
            latitude, longitude, radius_km = self.circle
            centre = {"latitude": latitude, "longitude": (longitude + 180) % 360 - 180}
            return query | centre | {"maxradius": min(180, radius_km / 110)}
        # Centres differ on boxes across the date line, so longitudes are judged here.
        return query | dict(zip(("minlatitude", "maxlatitude"), self.latitudes, strict=True))

    def holds(self, latitude: float, longitude: float) -> bool:
        if self.circle:
            return bool(
                geodesic(self.circle[0], self.circle[1], latitude, longitude)[0][0]
                <= self.circle[2]
            )
        west, east = self.box[2:] if self.box else (-180, 180)
        inside = east - west >= 360 or (longitude - west) % 360 <= (east - west) % 360
        return inside and self.latitudes[0] <= latitude <= self.latitudes[1]


class Offer(NamedTuple):
    """A channel epoch at a centre. Offers sort best first: by rate, priority and code."""

    rate_hz: float
    priority: int
    seed_id: str
    centre: int
    first_day: date
    last_day: date


def offers_at(
    centre: DataCentre, number: int, selection: Selection, settings: Settings
) -> list[Offer]:
    """The channels that are fast enough for the band. Only days that are over are offered."""
    content = centre.stations(**selection.query(settings))
    if not content:
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        inventory = read_inventory(io.BytesIO(content), "STATIONXML")
    end = min(selection.end, datetime.now(UTC).date() - timedelta(1))
    offers = []
    for network in inventory:
        for station in (own for own in network if selection.holds(own.latitude, own.longitude)):
            for channel in station:
                name = seed_id(network.code, station.code, channel.location_code, channel.code)
                priority, rate_hz = (
                    rank(name, settings[PrepareSettings].channel_priority),
                    float(channel.sample_rate or _BAND_RATES_HZ.get(channel.code[:1], 0)),
                )
                if priority is not None and settings[PrepareSettings].is_fast_enough(rate_hz):
                    first = (
                        max(selection.start, channel.start_date.date)
                        if channel.start_date
                        else selection.start
                    )
                    last = min(end, (channel.end_date - 1).date) if channel.end_date else end
                    offers.append(Offer(round(rate_hz, 1), priority, name, number, first, last))
    return offers


def station_days(offers: Sequence[Offer]) -> Iterator[tuple[date, list[list[Offer]]]]:
    """Each station's days, with the offers for that day grouped by sensor, best first."""
    stations = defaultdict(list)
    for offer in sorted(offers):
        stations[offer.seed_id.rsplit(".", 2)[0]].append(offer)
    for _, own in sorted(stations.items()):
        first, last = min(offer.first_day for offer in own), max(offer.last_day for offer in own)
        for day in (first + timedelta(number) for number in range((last - first).days + 1)):
            sensors = defaultdict(list)
            for offer in own:
                if offer.first_day <= day <= offer.last_day:
                    sensors[offer.seed_id[:-1]].append(offer)
            if sensors:
                yield day, list(sensors.values())
