"""Paths around the South Pole through a uniform fabric, timed with no code of the method.

The fast axis is grid north turned by `FAST_DEG`. Its azimuth thus depends on the longitude, and
runs twice around the compass on the way around the pole.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from pyproj import Geod

AMPLITUDE, FAST_DEG, PERIOD_S = 0.02, 30, 20
_WGS84 = Geod(ellps="WGS84")


def fast_azimuth_deg(longitude):
    return (FAST_DEG - longitude) % 180


def velocity_km_s(latitude, longitude):
    """Without the fabric: highs and lows of 2 %, some 500 km across."""
    radius_km, angle = 111.7 * (90 + latitude), np.radians(longitude)
    x, y = radius_km * np.sin(angle), radius_km * np.cos(angle)
    return 3.5 * (1 + 0.02 * np.sin(x / 160 + 1) * np.cos(y / 190))


def table(stations=30, seed=0, noise=0.003, amplitude=AMPLITUDE):
    """All pairs of stations within 6 degrees of the pole."""
    random, lines = np.random.default_rng(seed), []
    latitudes = -90 + 6 * np.sqrt(random.uniform(size=stations))
    places = np.column_stack([latitudes, random.uniform(-180, 180, stations)])
    for (lat1, lon1), (lat2, lon2) in combinations(places, 2):
        azimuth, _, metres = _WGS84.inv(lon1, lat1, lon2, lat2)
        along = metres * (np.arange(100) + 0.5) / 100
        lon, lat, back = _WGS84.fwd(*np.tile([lon1, lat1, azimuth], (100, 1)).T, along)
        gains = amplitude * np.cos(2 * np.radians(back - fast_azimuth_deg(lon)))
        mean = 1 / np.mean(1 / velocity_km_s(lat, lon) / (1 + gains))
        lines.append([lat1, lon1, lat2, lon2, mean * np.exp(random.normal(0, noise))])
    names = ["lat1", "lon1", "lat2", "lon2", "velocity_km_s"]
    return pd.DataFrame(lines, columns=names).assign(period_s=PERIOD_S, kind="phase")


def axis_errors_deg(found_deg, true_deg):
    return np.abs((found_deg - true_deg + 90) % 180 - 90)
