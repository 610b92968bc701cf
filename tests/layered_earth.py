"""A 3-D earth with a basin and a crustal root, whose curves come from disba.

Its interfaces are sharp, its Vp and density follow other laws than the package's, and it is flat.
"""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
from disba import PhaseDispersion
from scipy.interpolate import RegularGridInterpolator

from tests.wave_earth import KM_PER_DEGREE

PERIODS_S = np.geomspace(4, 90, 45)
_SHARES = np.linspace(0, 1, 7)


def basin(east_km, north_km):
    return np.exp(-((east_km + 70) ** 2 / 55**2 + (north_km - 50) ** 2 / 40**2))


def root(east_km, north_km):
    return np.exp(-((east_km - 60) ** 2 / 50**2 + (north_km + 30) ** 2 / 85**2))


def layers(of_basin, of_root):
    """The bottoms in km and Vs in km/s. The basin is 6 km deep, and the root 10 km thick."""
    one = np.ones(np.broadcast(of_basin, of_root).shape)
    bottoms_km = [2 * one, 6 * one, 18 * one, 32 + 10 * of_root * one, 90 * one, 400 * one]
    slowing = 1 - 0.2 * of_basin * one
    return np.array(bottoms_km), np.array(
        [2.9 * slowing, 3.25 * slowing, 3.5 * one, 3.8 * one, 4.45 * one, 4.5 * one]
    )


def vs_km_s(east_km, north_km, depth_km):
    """All three are (n,)."""
    bottoms_km, velocities = layers(basin(east_km, north_km), root(east_km, north_km))
    return velocities[(bottoms_km <= depth_km).sum(axis=0), np.arange(len(depth_km))]


@cache
def _curves(wave, ice_km):
    table = np.zeros((len(_SHARES), len(_SHARES), len(PERIODS_S)))
    for row, column in np.ndindex(table.shape[:2]):
        bottoms_km, vs = layers(_SHARES[row], _SHARES[column])
        model = np.array([np.diff(bottoms_km, prepend=0), 1.75 * vs, vs, 0.77 + 0.56 * vs])
        if ice_km:
            model = np.insert(model, 0, [ice_km, 3.87, 1.94, 0.92], axis=1)
        table[row, column] = PhaseDispersion(*model.copy(), dc=0.001)(PERIODS_S, wave=wave).velocity
    return RegularGridInterpolator((_SHARES, _SHARES, np.log(PERIODS_S)), table)


def phase_velocity(east_km, north_km, period_s, wave="rayleigh", ice_km=0):
    shares = basin(east_km, north_km), root(east_km, north_km)
    points = np.stack(np.broadcast_arrays(*shares, np.log(period_s)), axis=-1)
    return _curves(wave, ice_km)(points).reshape(points.shape[:-1])


def paths(stations, periods_s, velocities, noise=0.003, seed=0):
    """A table of straight paths in a disc 400 km across, for `velocities` by wave.

    Each is a function as `phase_velocity`. Half of an error's variance is the same at all periods.
    """
    random = np.random.default_rng(seed)
    turns = np.pi * (3 - 5**0.5) * np.arange(stations)
    places = 200 * np.sqrt((np.arange(stations) + 0.5) / stations) * [np.cos(turns), np.sin(turns)]
    first, second = np.array(list(combinations(range(stations), 2))).T
    along = (np.arange(40) + 0.5) / 40
    east_km, north_km = places[:, first, None] * (1 - along) + places[:, second, None] * along
    longitudes, latitudes = places / KM_PER_DEGREE[::-1, None]
    ends = {"sta1": [f"S{number}" for number in first], "sta2": [f"S{number}" for number in second]}
    ends |= {"lat1": latitudes[first], "lon1": longitudes[first]}
    ends |= {"lat2": latitudes[second], "lon2": longitudes[second]}
    parts = []
    for wave, velocity in velocities.items():
        shared = random.standard_normal(len(first))
        for period_s in periods_s:
            errors = noise * (shared + random.standard_normal(len(first))) / 2**0.5
            mean_km_s = (1 + errors) / np.mean(1 / velocity(east_km, north_km, period_s), axis=1)
            key = {"wave": wave, "kind": "phase", "period_s": period_s}
            parts.append(pd.DataFrame(ends | key | {"velocity_km_s": mean_km_s}))
    return pd.concat(parts)


def beside(project, where="resolved"):
    """The cells' profiles, with the truth."""
    nodes = project.sql(f"FROM profiles WHERE cell NOT NULL AND {where}").df()
    east_km, north_km = nodes.longitude * KM_PER_DEGREE[1], nodes.latitude * KM_PER_DEGREE[0]
    true = vs_km_s(*(column.to_numpy() for column in (east_km, north_km, nodes.depth_km)))
    return nodes.assign(true=true, east_km=east_km, north_km=north_km)
