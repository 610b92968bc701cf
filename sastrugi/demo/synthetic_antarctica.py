"""The demo's synthetic network, and the earth under it: a cratonic East and a warm, thin West.

The numbers here are invented. They are chosen to be plausible, and to give the chain the troubles
of a real archive: mixed sensors and rates, offsets, gaps, reversed channels, earthquakes, and noise
that comes mostly from two storm tracks.
"""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from obspy import Inventory, UTCDateTime
from obspy.core.inventory import Channel, Network, Station
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from sastrugi.catalog.imports import regions
from sastrugi.compute.earth.geodesy import (
    EARTH_RADIUS_KM,
    angle_between,
    geodesic,
    great_circle,
    positions,
    unit_vectors,
)
from sastrugi.compute.signal.band import cosine_window
from sastrugi.demo.diffuse_field import DiffuseField, Sensor, day_frequencies, record, write_day
from sastrugi.inversion.earth import layered
from sastrugi.inversion.earth.layered import Layers


class Layer(NamedTuple):
    """A uniform layer of a region's profile."""

    thickness_km: float
    vs_km_s: float


# More stations or days would give better maps, and a slower demo.
STATIONS = 36
DAYS = 48
FIRST_DAY = date(2010, 5, 1)
# Fixed, so that every demo has the same records.
_SEED = 2010

# Two layers of crust, then the mantle down to 220 km.
PROFILES = {
    "East Antarctica": (Layer(20, 3.5), Layer(24, 3.85), Layer(76, 4.65), Layer(100, 4.6)),
    "West Antarctica": (Layer(12, 3.45), Layer(13, 3.8), Layer(45, 4.35), Layer(150, 4.15)),
}
_CRUSTAL_LAYERS = 2
# By layer, the same in both regions.
_VP_OVER_VS = (1.73, 1.75, 1.79, 1.82)
_DENSITIES_G_CM3 = (2.72, 2.92, 3.33, 3.38)
# East turns into West as the tanh of the distance from the divide over this.
_TRANSITION_KM = 60.0
# Points on each leg of the divide, and steps along a path. Both then lie closer than that distance.
_DIVIDE_POINTS = 60
_PATH_STEPS = 100

# The stations fill an ellipse that fits the continent. Its long axis lies along 90 degrees east,
# and its centre is moved from the pole that way.
_HALF_LENGTH_KM = 2050
_HALF_WIDTH_KM = 1550
_CENTRE_SHIFT_KM = 330
# Positions are given to about 100 m, and start times to a millisecond, which files hold exactly.
_POSITION_DECIMALS = 3
_TIME_DECIMALS = 3

# Broadband sensors, which the stations take in turn.
_SENSORS = (
    Sensor(corner_s=360, gain=2.4e9),
    Sensor(corner_s=120, gain=6.3e8),
    Sensor(corner_s=40, gain=3.4e8),
    Sensor(corner_s=240, gain=5.0e8),
)
# By their numbers from 0: stations that are wired upside down, as their metadata say ...
_UPSIDE_DOWN = (3, 20)
# ... and those that record two samples a second, not one.
_FAST = (5, 17, 29)
# Each station's constant offset is this much above that of the one before, and zero at one of them.
_OFFSET_STEP_COUNTS = 2000
_STATION_WITHOUT_OFFSET = 9

# The noise ends here, well above the shortest period measured. Higher would take more memory.
_TOP_HZ = 0.11
# The corners of the cosine window that holds it.
_CORNERS_HZ = (0.0005, 0.002, 0.9 * _TOP_HZ, _TOP_HZ)
# Its level in m/s per square root of Hz: a flat hum, with a Gaussian microseism on it.
_HUM_LEVEL = 3e-8
_MICROSEISM_OVER_HUM = 12
_MICROSEISM_HZ = 0.07
_MICROSEISM_WIDTH_HZ = 0.015
# The power of each station's own noise, relative to the shared field's.
_LOCAL_POWER = 0.5
# Phase velocity is solved at these periods, splined between them, and constant beyond.
_SOLVED_PERIODS_S = np.geomspace(1 / _TOP_HZ, 600, 80)
# Keeps frequency 0 from causing a division by zero.
_TINY_HZ = 1e-9

# Beside the even noise, storms in the Southern Ocean send waves from this latitude.
_STORM_LATITUDE = -52
# The paths from there are traced from longitudes this far apart, and interpolated between.
_STORM_STEP_DEG = 3


class _StormTrack(NamedTuple):
    """A bell of sources around a longitude, with its power relative to the even noise's."""

    longitude: float
    width_deg: float
    power: float


# Off the Bellingshausen Sea, and in the Indian Ocean.
_STORM_TRACKS = (_StormTrack(-85, 18, 0.7), _StormTrack(70, 25, 0.4))

# The chances that a station has no power on a day, and that its day has a gap.
_OUTAGE_CHANCE = 0.04
_GAP_CHANCE = 0.12
# A gap starts after this many samples, and within the first quarter of the day.
_EARLIEST_GAP = 1000
_GAP_START_PARTS = 4
# It lasts from this many samples to seven tenths of the day, so it ends before midnight.
_SHORTEST_GAP = 60
_LONGEST_GAP_TENTHS = 7

# The chance that a day has an earthquake.
_EARTHQUAKE_CHANCE = 0.15
# It lies well north of the network, and is early enough for its waves to arrive on the same day.
_EARTHQUAKE_LATITUDES = (-40, 30)
_LATEST_ORIGIN_S = 75_000
# Its spectrum over that of the noise: this high at long periods, and falling as a Gaussian.
_EARTHQUAKE_OVER_NOISE = 12
_EARTHQUAKE_CORNER_HZ = 0.06


@cache
def earth(region: str) -> Layers:
    """The region's profile on top of ak135's deeper mantle."""
    thickness_km, vs_km_s = np.array(PROFILES[region], float).T
    vp_km_s = vs_km_s * np.array(_VP_OVER_VS)
    shallow = np.array([thickness_km, vp_km_s, vs_km_s, _DENSITIES_G_CM3])
    ak135 = layered.built_in("ak135")
    deep = ak135.as_array()[:, ak135.tops_km >= thickness_km.sum()]
    return Layers(*np.hstack([shallow, deep]))


def moho_km(region: str) -> float:
    """The true depth of the region's Moho."""
    return float(earth(region).tops_km[_CRUSTAL_LAYERS])


def true_vs(shares: np.ndarray, depths_km: np.ndarray) -> np.ndarray:
    """(points, depths), in km/s, beneath points that are (points,) `shares` West."""
    east, west = (
        layers.vs_km_s[np.searchsorted(layers.tops_km, depths_km, "right") - 1]
        for layers in map(earth, PROFILES)
    )
    return np.asarray(east + shares[:, None] * (west - east))


def west_share(points: np.ndarray) -> np.ndarray:
    """From 0 in the East to 1 in the West, at unit vectors of shape (..., 3)."""
    longitudes, latitudes = np.array(regions.DIVIDE).T
    corners = unit_vectors(latitudes, longitudes)
    divide = KDTree(great_circle(corners[:-1], corners[1:], _DIVIDE_POINTS).reshape(-1, 3))
    chords, _ = divide.query(points)
    is_west = regions.holds_points(regions.built_in()["West Antarctica"]["wkt"], *positions(points))
    east_of_divide_km = chords * EARTH_RADIUS_KM * np.where(is_west, -1, 1)
    return np.asarray(0.5 - 0.5 * np.tanh(east_of_divide_km / _TRANSITION_KM))


def path_west_share(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The mean of `west_share` along the great circles from the unit vectors `a` to `b`."""
    shares = west_share(great_circle(a, b, _PATH_STEPS + 1))
    return np.asarray(np.trapezoid(shares, dx=1 / _PATH_STEPS))


def true_velocity(share: np.ndarray, period_s: float, kind: str) -> np.ndarray:
    """Rayleigh velocity in km/s of a point or path that is `share` West. Slownesses are mixed."""
    solve = layered.group_velocity if kind == "group" else layered.phase_velocity
    [east] = solve(earth("East Antarctica"), np.array([period_s]), "rayleigh")
    [west] = solve(earth("West Antarctica"), np.array([period_s]), "rayleigh")
    return np.asarray(1 / ((1 - share) / east + share / west))


def station_positions() -> np.ndarray:
    """Unit vectors on a sunflower spiral over the continent, which spreads them evenly."""
    numbers = np.arange(STATIONS)
    radii = np.sqrt((numbers + 0.5) / STATIONS)
    # Each turns from the one before by the golden angle.
    angles = numbers * np.pi * (3 - np.sqrt(5))
    along_km = _HALF_LENGTH_KM * radii * np.cos(angles) + _CENTRE_SHIFT_KM
    across_km = _HALF_WIDTH_KM * radii * np.sin(angles)
    latitudes = np.degrees(np.hypot(along_km, across_km) / EARTH_RADIUS_KM) - 90
    longitudes = 90 + np.degrees(np.arctan2(across_km, along_km))
    return unit_vectors(latitudes.round(_POSITION_DECIMALS), longitudes.round(_POSITION_DECIMALS))


def write_network(folder: Path) -> Iterator[date]:
    """Write ``waveforms/`` and ``stations.xml``, yielding each day when it is done."""
    # The storms draw apart, so that a change to them leaves the rest of the records as they are.
    random, of_storms = np.random.default_rng(_SEED), np.random.default_rng([_SEED, 1])
    points, frequencies_hz = station_positions(), day_frequencies(_TOP_HZ)
    wavenumbers = _wavenumbers(frequencies_hz)
    field = DiffuseField(_path_phases(points, wavenumbers), local=_LOCAL_POWER)
    level, storm_paths_km = _noise_level(frequencies_hz), _storm_paths_km(points)
    transfers = [_sensor(station).transfer(frequencies_hz) for station in range(STATIONS)]
    # No station samples on the whole second.
    late_s = random.uniform(0, 1, STATIONS).round(_TIME_DECIMALS)
    for number in range(DAYS):
        day, spectra = FIRST_DAY + timedelta(days=number), field.spectra(random)
        spectra = spectra + _storms(storm_paths_km, wavenumbers, of_storms)
        if random.random() < _EARTHQUAKE_CHANCE:
            quake = _earthquake(points, frequencies_hz, wavenumbers.mean(axis=0), random)
            spectra = spectra + quake
        for station in range(STATIONS):
            if random.random() >= _OUTAGE_CHANCE:
                spectrum = spectra[station] * level * transfers[station]
                _write_record(folder / "waveforms", station, day, spectrum, late_s[station], random)
        yield day
    _inventory(points).write(str(folder / "stations.xml"), "STATIONXML")


def _write_record(
    root: Path,
    station: int,
    day: date,
    spectrum: np.ndarray,
    late_s: float,
    random: np.random.Generator,
) -> None:
    """One station's day from its spectrum in counts, with its polarity, offset and any gap."""
    rate_hz = _rate_hz(station)
    counts = record(spectrum, rate_hz, late_s)
    if station in _UPSIDE_DOWN:
        counts = -counts
    counts += _OFFSET_STEP_COUNTS * (station - _STATION_WITHOUT_OFFSET)
    gap_start = int(random.integers(_EARLIEST_GAP, len(counts) // _GAP_START_PARTS))
    gap_length = int(random.integers(_SHORTEST_GAP, len(counts) * _LONGEST_GAP_TENTHS // 10))
    gaps = [(gap_start, gap_start + gap_length)] if random.random() < _GAP_CHANCE else []
    write_day(root, _seed_id(station), day, counts, rate_hz, late_s, gaps)


def _sensor(station: int) -> Sensor:
    return _SENSORS[station % len(_SENSORS)]


def _rate_hz(station: int) -> float:
    return 2.0 if station in _FAST else 1.0


def _seed_id(station: int) -> str:
    channel = "MHZ" if station in _FAST else "LHZ"
    return f"SY.A{station + 1:02d}..{channel}"


def _noise_level(frequencies_hz: np.ndarray) -> np.ndarray:
    """In m/s per square root of Hz."""
    microseism = np.exp(-(((frequencies_hz - _MICROSEISM_HZ) / _MICROSEISM_WIDTH_HZ) ** 2))
    level = _HUM_LEVEL * (1 + _MICROSEISM_OVER_HUM * microseism)
    return np.asarray(level * cosine_window(frequencies_hz, _CORNERS_HZ))


def _wavenumbers(frequencies_hz: np.ndarray) -> np.ndarray:
    """Radians per km, as (East or West, frequencies)."""
    periods_s = 1 / np.maximum(frequencies_hz, _TINY_HZ)
    periods_s = periods_s.clip(_SOLVED_PERIODS_S[0], _SOLVED_PERIODS_S[-1])
    wavenumbers = []
    for region in PROFILES:
        solved_km_s = layered.phase_velocity(earth(region), _SOLVED_PERIODS_S, "rayleigh")
        spline = CubicSpline(np.log(_SOLVED_PERIODS_S), solved_km_s)
        wavenumbers.append(2 * np.pi * frequencies_hz / spline(np.log(periods_s)))
    return np.array(wavenumbers)


def _path_phases(points: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
    """(frequencies, stations, stations): each region's wavenumber times the path's length in it."""
    return np.asarray(np.tensordot(wavenumbers.T, _lengths_by_region_km(points, points), 1))


def _lengths_by_region_km(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(East or West, starts, ends), along the great circles between unit vectors."""
    a, b = np.broadcast_arrays(starts[:, None], ends[None])
    latitudes_a, longitudes_a = positions(a.reshape(-1, 3))
    latitudes_b, longitudes_b = positions(b.reshape(-1, 3))
    distances_km, _, _ = geodesic(latitudes_a, longitudes_a, latitudes_b, longitudes_b)
    west = path_west_share(a, b)
    return np.asarray(np.array([1 - west, west]) * distances_km.reshape(west.shape))


def _storm_paths_km(points: np.ndarray) -> CubicSpline:
    """From a storm's longitude to the (East or West, stations) lengths of its paths."""
    longitudes = np.arange(0, 360 + _STORM_STEP_DEG, _STORM_STEP_DEG)
    storms = unit_vectors(np.full(len(longitudes), _STORM_LATITUDE), longitudes % 360)
    return CubicSpline(longitudes, _lengths_by_region_km(points, storms), 2, "periodic")


def _storms(
    paths_km: CubicSpline, wavenumbers: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """One day's spectra, (stations, frequencies). In each track, each frequency has one source."""
    count, spectra = wavenumbers.shape[1], []
    for track in _STORM_TRACKS:
        lengths_km = paths_km(random.normal(track.longitude, track.width_deg, count))
        spreading = 1 / np.sin(lengths_km.sum(axis=0) / EARTH_RADIUS_KM)
        sources = random.standard_normal((count, 2)) @ [1, 1j]
        waves = sources * np.exp(-1j * (wavenumbers[:, None] * lengths_km).sum(axis=0))
        spectra.append(np.sqrt(track.power * spreading / spreading.mean()) * waves)
    return np.asarray(np.sum(spectra, axis=0))


def _earthquake(
    points: np.ndarray,
    frequencies_hz: np.ndarray,
    wavenumbers: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """The spectra, (stations, frequencies), of a distant event whose surface waves stand about a
    hundred times above the noise."""
    epicentre = unit_vectors(random.uniform(*_EARTHQUAKE_LATITUDES), random.uniform(-180, 180))
    origin_s = random.uniform(0, _LATEST_ORIGIN_S)
    distances_km = angle_between(points, epicentre)[:, None] * EARTH_RADIUS_KM
    phases = wavenumbers * distances_km + 2 * np.pi * frequencies_hz * origin_s
    fading = (frequencies_hz / _EARTHQUAKE_CORNER_HZ) ** 2
    return np.asarray(_EARTHQUAKE_OVER_NOISE * np.exp(-1j * phases - fading))


def _inventory(points: np.ndarray) -> Inventory:
    start = UTCDateTime(FIRST_DAY)
    stations = []
    places = np.round(positions(points), _POSITION_DECIMALS).T
    for number, (latitude, longitude) in enumerate(places):
        _, code, location, name = _seed_id(number).split(".")
        dip = 90 if number in _UPSIDE_DOWN else -90
        channel = Channel(
            name, location, latitude, longitude, elevation=0, depth=0, azimuth=0, dip=dip
        )
        channel.sample_rate = _rate_hz(number)
        channel.response = _sensor(number).response()
        channel.start_date = start
        stations.append(
            Station(code, latitude, longitude, elevation=0, channels=[channel], start_date=start)
        )
    network = Network("SY", stations, description="Synthetic records, made by `sastrugi demo`")
    return Inventory([network], source="Sastrugi", created=start)
