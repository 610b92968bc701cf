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
from sastrugi.catalog.archive.instruments import RATE_DECIMALS, rank
from sastrugi.catalog.archive.sites import code_of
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
# No degree on the ellipsoid is this short, so the centre lists at least the circle that is wanted.
_KM_PER_DEGREE = 110
_WORLD = (-90, 90, -180, 180)


@dataclass(frozen=True)
class Selection:
    """The days, codes and region to download. Both days are included.

    Codes are FDSN lists with wildcards, and no `channel` means those that the settings need.
    The region is one of these, in degrees: `box` is south, north, west and east; `circle` is
    latitude, longitude and a radius in km; `cap` is everything from a latitude to the nearer pole.
    """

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
        is_possible = -90 <= south <= north <= 90
        if self.circle:
            latitude, _, radius_km = self.circle
            is_possible = is_possible and abs(latitude) <= 90 and radius_km > 0
        if not is_possible:
            raise UsageError(
                "latitudes lie within 90 degrees, south before north, and a radius is positive."
            )

    @property
    def latitudes(self) -> tuple[float, float]:
        """The southern and northern limit of a cap or a box, and otherwise the poles."""
        if self.cap is not None:
            return (-90, self.cap) if self.cap < 0 else (self.cap, 90)
        south, north, *_ = self.box or _WORLD
        return south, north

    def query(self, settings: Settings) -> dict[str, Any]:
        """The parameters for fdsnws-station. The reply may hold more, which `holds` sorts out."""
        needed = "??Z,??N,??E,??1,??2" if settings[CorrelateSettings].needs_horizontals else "??Z"
        return {
            "network": self.network,
            "station": self.station,
            "location": self.location,
            "channel": self.channel or needed,
            "starttime": UTCDateTime(self.start),
            "endtime": UTCDateTime(self.end + timedelta(days=1)),
            "level": "channel",
            **self._region_query(),
        }

    def _region_query(self) -> dict[str, float]:
        if self.circle:
            latitude, longitude, radius_km = self.circle
            return {
                "latitude": latitude,
                "longitude": (longitude + 180) % 360 - 180,
                "maxradius": min(180, radius_km / _KM_PER_DEGREE),
            }
        # Centres differ on boxes across the date line, so longitudes are judged by `holds`.
        south, north = self.latitudes
        return {"minlatitude": south, "maxlatitude": north}

    def holds(self, latitude: float, longitude: float) -> bool:
        """Whether a place lies in the region."""
        if self.circle:
            centre_latitude, centre_longitude, radius_km = self.circle
            distances_km, _, _ = geodesic(centre_latitude, centre_longitude, latitude, longitude)
            return bool(distances_km[0] <= radius_km)
        south, north = self.latitudes
        _, _, west, east = self.box or _WORLD
        in_longitude = east - west >= 360 or (longitude - west) % 360 <= (east - west) % 360
        return in_longitude and south <= latitude <= north


class Offer(NamedTuple):
    """A channel epoch at a centre. Offers sort best first: by rate, priority and code.

    `centre` is the centre's place among the providers. Both days are included.
    """

    rate_hz: float
    priority: int
    seed_id: str
    centre: int
    first_day: date
    last_day: date


# The offers of the channels that differ only in their last letter, best first.
Sensor = list[Offer]


class StationDay(NamedTuple):
    """A day of one station, and the sensors that could serve it, best first."""

    day: date
    sensors: list[Sensor]


def sensor_name(channel: str) -> str:
    """A seed id or a channel's code, without the letter of its component."""
    return channel[:-1]


def offers_at(
    centre: DataCentre, number: int, selection: Selection, settings: Settings
) -> list[Offer]:
    """The channels that are fast enough for the band. Only days that are over are offered."""
    prepare = settings[PrepareSettings]
    content = centre.stations(**selection.query(settings))
    yesterday = datetime.now(UTC).date() - timedelta(days=1)
    offers = []
    for name, channel in _channels_in_region(content, selection):
        priority = rank(name, prepare.channel_priority)
        rate_hz = float(channel.sample_rate or _BAND_RATES_HZ.get(channel.code[:1], 0))
        if priority is None or not prepare.is_fast_enough(rate_hz):
            continue
        first, last = selection.start, min(selection.end, yesterday)
        if channel.start_date:
            first = max(first, channel.start_date.date)
        if channel.end_date:  # less a second, since an epoch that ends at midnight lacks that day
            last = min(last, (channel.end_date - 1).date)
        offers.append(Offer(round(rate_hz, RATE_DECIMALS), priority, name, number, first, last))
    return offers


def _channels_in_region(stationxml: bytes, selection: Selection) -> Iterator[tuple[str, Any]]:
    """Each seed id with its ObsPy channel."""
    if not stationxml:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        inventory = read_inventory(io.BytesIO(stationxml), "STATIONXML")
    for network in inventory:
        for station in network:
            if not selection.holds(station.latitude, station.longitude):
                continue
            for channel in station:
                name = seed_id(network.code, station.code, channel.location_code, channel.code)
                yield name, channel


def station_days(offers: Sequence[Offer]) -> Iterator[StationDay]:
    """Each station's days that have an offer, by station and then by day."""
    by_station = defaultdict(list)
    for offer in sorted(offers):
        by_station[code_of(offer.seed_id)].append(offer)
    for _, station_offers in sorted(by_station.items()):
        first = min(offer.first_day for offer in station_offers)
        last = max(offer.last_day for offer in station_offers)
        for number in range((last - first).days + 1):
            day = first + timedelta(days=number)
            if sensors := _sensors_on(day, station_offers):
                yield StationDay(day, sensors)


def _sensors_on(day: date, offers: list[Offer]) -> list[Sensor]:
    sensors = defaultdict(list)
    for offer in offers:
        if offer.first_day <= day <= offer.last_day:
            sensors[sensor_name(offer.seed_id)].append(offer)
    return list(sensors.values())
