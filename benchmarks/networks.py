"""Large networks on a uniform earth, whose records give maps but are cheap to make.

Each frequency of each day is one wave, from a random source a quarter of the way round the earth.
The phase velocity is linear in log period, and each station adds noise of its own.
"""

from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pymseed
from obspy import UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from scipy import fft

import sastrugi
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, positions
from sastrugi.compute.sources.waves import Frame

FIRST_DAY = date(2010, 3, 1)
_OWN_NOISE = 0.4
_COUNTS = 300
_RECORD_BYTES = 4096
# A longer archive repeats so many days, with other dates.
_DISTINCT_DAYS = 120
# Where a miniSEED 2 record has its year and its day of the year, as big-endian words.
_DATE_BYTES = slice(20, 24)


class Kind(NamedTuple):
    preset: str
    rate_hz: int
    seconds_a_day: int
    band_s: tuple[float, float]
    velocities_km_s: tuple[float, float]
    centre: tuple[float, float]
    radius_deg: float


CONTINENT = Kind("antarctic", 1, 86_400, (15, 220), (3.4, 4.7), (-82, 40), 18)
NODES = Kind("local", 5, 43_200, (0.8, 12), (1.6, 3.2), (44, 7), 0.25)


def write_archive(folder: Path, kind: Kind, stations: int, days: int) -> Path:
    """The stations lie evenly at random within a circle. Returns `folder`."""
    frame, random = Frame.at(*kind.centre), np.random.default_rng(0)
    angles = np.radians(kind.radius_deg) * np.sqrt(random.random((stations, 1)))
    places = np.cos(angles) * frame.centre + np.sin(angles) * _around(frame, random, stations)
    for day in range(min(days, _DISTINCT_DAYS)):
        _day_folder(folder, day).mkdir(parents=True)
        for station, counts in enumerate(_records(kind, frame, places, random)):
            path = _day_folder(folder, day) / f"{station}.mseed"
            _write_record(path, station, day, counts, kind.rate_hz)
    for day in range(_DISTINCT_DAYS, days):
        add_day(folder, day)
    _write_stations(folder / "stations.xml", kind, places)
    return folder


def add_day(folder: Path, day: int) -> None:
    """Repeat an earlier day's records on this one."""
    when = (FIRST_DAY + timedelta(day)).timetuple()
    _day_folder(folder, day).mkdir()
    for path in _day_folder(folder, day % _DISTINCT_DAYS).iterdir():
        records = np.fromfile(path, np.uint8).reshape(-1, _RECORD_BYTES)
        records[:, _DATE_BYTES] = np.array([when.tm_year, when.tm_yday], ">u2").view(np.uint8)
        records.tofile(_day_folder(folder, day) / path.name)


def new_project(folder: Path, archive: Path, kind: Kind) -> Path:
    """With the preset's settings and no other. Returns `folder`."""
    sastrugi.init(folder, preset=kind.preset, waveforms=archive, metadata=archive / "stations.xml")
    return folder


def _day_folder(folder: Path, day: int) -> Path:
    return folder / str(FIRST_DAY + timedelta(day))


def _around(frame: Frame, random: np.random.Generator, count: int) -> np.ndarray:
    """Unit vectors at a right angle to the centre, in random directions."""
    azimuths = random.uniform(0, 2 * np.pi, (count, 1))
    return np.cos(azimuths) * frame.north + np.sin(azimuths) * frame.east


def _records(kind: Kind, frame: Frame, places: np.ndarray, random: np.random.Generator):
    """One day's counts, station by station."""
    shortest_s, longest_s = kind.band_s
    bins = np.arange(
        kind.seconds_a_day // longest_s + 1, kind.seconds_a_day / shortest_s, dtype=int
    )
    periods_s = kind.seconds_a_day / bins
    wavelengths_km = periods_s * np.interp(
        np.log(periods_s), np.log(kind.band_s), kind.velocities_km_s
    )
    sources, start_cycles = _around(frame, random, len(bins)), random.random(len(bins))
    for place in places:
        cycles = start_cycles - EARTH_RADIUS_KM * np.arccos(sources @ place) / wavelengths_km
        spectrum = np.zeros(kind.seconds_a_day * kind.rate_hz // 2 + 1, np.complex64)
        noise = _OWN_NOISE * random.standard_normal((len(bins), 2)) @ [1, 1j]
        spectrum[bins] = np.exp(2j * np.pi * cycles) + noise
        motion = fft.irfft(spectrum)
        yield np.rint(_COUNTS / motion.std() * motion).astype(np.int32)


def _write_record(path: Path, station: int, day: int, counts: np.ndarray, rate_hz: int) -> None:
    traces = pymseed.MS3TraceList()
    start = f"{FIRST_DAY + timedelta(day)}T00:00:00Z"
    traces.add_data(f"FDSN:XX_N{station:04d}__L_H_Z", counts, "i", rate_hz, starttime_str=start)
    traces.to_file(
        path,
        max_record_length=_RECORD_BYTES,
        encoding=pymseed.DataEncoding.STEIM2,
        format_version=2,
    )


def _write_stations(path: Path, kind: Kind, places: np.ndarray) -> None:
    """All have one sensor, with a corner at 120 s."""
    poles = list(2 * np.pi / 120 * np.exp([0.75j * np.pi, -0.75j * np.pi]))
    response = Response.from_paz([0j, 0j], poles, 6e8, 0.2, "M/S", "COUNTS", 0.2)
    sensor = {"dip": -90, "azimuth": 0, "sample_rate": kind.rate_hz, "response": response}
    stations = []
    for number, place in enumerate(zip(*positions(places), strict=True)):
        channel = Channel("LHZ", "", *place, 0, 0, start_date=UTCDateTime(FIRST_DAY), **sensor)
        stations.append(Station(f"N{number:04d}", *place, 0, [channel]))
    Inventory([Network("XX", stations)], "benchmark").write(str(path), "STATIONXML")
