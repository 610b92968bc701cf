"""The demo's synthetic network, and the earth under it: a cratonic East and a warm, thin West."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache
from pathlib import Path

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

STATIONS, DAYS, FIRST_DAY = 36, 48, date(2010, 5, 1)
# Thickness in km and Vs in km/s: two layers of crust, then the mantle down to 220 km.
PROFILES = {
    "East Antarctica": ((20, 3.5), (24, 3.85), (76, 4.65), (100, 4.6)),
    "West Antarctica": ((12, 3.45), (13, 3.8), (45, 4.35), (150, 4.15)),
}
_TRANSITION_KM = 60.0
_SENSORS = (Sensor(360, 2.4e9), Sensor(120, 6.3e8), Sensor(40, 3.4e8), Sensor(240, 5.0e8))
_TOP_HZ = 0.11


@cache
def earth(region: str) -> Layers:
    """The region's profile on top of ak135's deeper mantle."""
    thickness, vs = np.array(PROFILES[region], float).T
    vp = vs * np.array([1.73, 1.75, 1.79, 1.82])
    own = np.array([thickness, vp, vs, [2.72, 2.92, 3.33, 3.38]])
    deep = layered.built_in("ak135")
    return Layers(*np.hstack([own, deep.as_array()[:, deep.tops_km >= thickness.sum()]]))


def moho_km(region: str) -> float:
    return float(earth(region).tops_km[2])


def west_share(points: np.ndarray) -> np.ndarray:
    """From 0 in the East to 1 in the West, at unit vectors."""
    divide = unit_vectors(*np.array(regions.DIVIDE).T[::-1])
    line = KDTree(great_circle(divide[:-1], divide[1:], 60).reshape(-1, 3))
    is_west = regions.holds_points(regions.built_in()["West Antarctica"]["wkt"], *positions(points))
    beyond_km = line.query(points)[0] * EARTH_RADIUS_KM * np.where(is_west, -1, 1)
    return np.asarray(0.5 - 0.5 * np.tanh(beyond_km / _TRANSITION_KM))


def path_west_share(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(np.trapezoid(west_share(great_circle(a, b, 101)), dx=0.01))


def true_velocity(share: np.ndarray, period_s: float, kind: str) -> np.ndarray:
    """Rayleigh velocity of a point or path that is `share` West; slownesses mix linearly."""
    solve = layered.group_velocity if kind == "group" else layered.phase_velocity
    east, west = (solve(earth(region), np.array([period_s]), "rayleigh")[0] for region in PROFILES)
    return np.asarray(1 / ((1 - share) / east + share / west))


def station_positions() -> np.ndarray:
    """Unit vectors on a sunflower spiral over the continent, which spreads them evenly."""
    order = np.arange(STATIONS)
    radius, turn = np.sqrt((order + 0.5) / STATIONS), order * np.pi * (3 - np.sqrt(5))
    along, across = 2050 * radius * np.cos(turn) + 330, 1550 * radius * np.sin(turn)
    colatitudes = np.degrees(np.hypot(along, across) / EARTH_RADIUS_KM)
    longitudes = 90 + np.degrees(np.arctan2(across, along))
    return unit_vectors(np.round(colatitudes - 90, 3), np.round(longitudes, 3))


def write_network(folder: Path) -> Iterator[date]:
    """Write ``waveforms/`` and ``stations.xml``, yielding each day when it is done."""
    random = np.random.default_rng(2010)
    points, frequencies = station_positions(), day_frequencies(_TOP_HZ)
    wavenumbers = _wavenumbers(frequencies)
    field = DiffuseField(_path_phases(points, wavenumbers), local=0.5)
    # A microseism on the flank of the hum, in m/s per square root of Hz.
    level = 3e-8 * (1 + 12 * np.exp(-(((frequencies - 0.07) / 0.015) ** 2)))
    level *= cosine_window(frequencies, (0.0005, 0.002, 0.9 * _TOP_HZ, _TOP_HZ))
    sensors = [_SENSORS[index % len(_SENSORS)] for index in range(STATIONS)]
    transfers = [sensor.transfer(frequencies) for sensor in sensors]
    late_s = random.uniform(0, 1, STATIONS).round(3)
    for number in range(DAYS):
        day, spectra = FIRST_DAY + timedelta(number), field.spectra(random)
        if random.random() < 0.15:
            spectra = spectra + _earthquake(points, frequencies, wavenumbers.mean(axis=0), random)
        for index in range(STATIONS):
            if random.random() < 0.04:
                continue  # no power that day
            rate_hz = _rate_hz(index)
            counts = record(spectra[index] * level * transfers[index], rate_hz, late_s[index])
            counts = counts * (-1 if _is_upside_down(index) else 1) + 2000 * (index - 9)
            start = int(random.integers(1000, len(counts) // 4))
            gaps = [(start, start + int(random.integers(60, len(counts) * 7 // 10)))] * (
                random.random() < 0.12
            )
            write_day(
                folder / "waveforms", _seed_id(index), day, counts, rate_hz, late_s[index], gaps
            )
        yield day
    _inventory(points, sensors).write(str(folder / "stations.xml"), "STATIONXML")


def _is_upside_down(index: int) -> bool:
    return index % 17 == 3


def _rate_hz(index: int) -> float:
    return 2.0 if index % 12 == 5 else 1.0


def _seed_id(index: int) -> str:
    return f"SY.A{index + 1:02d}..{'L' if _rate_hz(index) == 1 else 'M'}HZ"


def _wavenumbers(frequencies_hz: np.ndarray) -> np.ndarray:
    """Radians per km, East then West."""
    periods = np.geomspace(1 / _TOP_HZ, 600, 80)
    wanted = np.log(np.clip(1 / np.maximum(frequencies_hz, 1e-9), periods[0], periods[-1]))
    curves = (layered.phase_velocity(earth(region), periods, "rayleigh") for region in PROFILES)
    return np.array(
        [2 * np.pi * frequencies_hz / CubicSpline(np.log(periods), c)(wanted) for c in curves]
    )


def _path_phases(points: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
    a, b = np.broadcast_arrays(points[:, None], points[None])
    distances = geodesic(*positions(a.reshape(-1, 3)), *positions(b.reshape(-1, 3)))[0].reshape(
        a.shape[:2]
    )
    west = path_west_share(a, b)
    return np.asarray(np.tensordot(wavenumbers.T, np.array([1 - west, west]) * distances, 1))


def _earthquake(
    points: np.ndarray,
    frequencies_hz: np.ndarray,
    wavenumbers: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """A distant event whose surface waves stand about a hundred times above the noise."""
    epicentre = unit_vectors(random.uniform(-40, 30), random.uniform(-180, 180))
    distances = angle_between(points, epicentre)[:, None] * EARTH_RADIUS_KM
    phases = wavenumbers * distances + 2 * np.pi * frequencies_hz * random.uniform(0, 75_000)
    return np.asarray(12 * np.exp(-1j * phases - (frequencies_hz / 0.06) ** 2))


def _inventory(points: np.ndarray, sensors: list[Sensor]) -> Inventory:
    stations = []
    for index, place in enumerate(np.round(positions(points), 3).T):
        rate_hz = _rate_hz(index)
        _, code, location, name = _seed_id(index).split(".")
        channel = Channel(name, location, *place, 0, 0, 0, 90 if _is_upside_down(index) else -90)
        channel.sample_rate, channel.response = rate_hz, sensors[index].response()
        channel.start_date = UTCDateTime(FIRST_DAY)
        stations.append(Station(code, *place, 0, [channel], start_date=channel.start_date))
    network = Network("SY", stations, description="Synthetic records, made by `sastrugi demo`")
    return Inventory([network], source="Sastrugi", created=UTCDateTime(FIRST_DAY))
