"""Published tables of paths, written again as CSV that `import measurements` reads."""

import numpy as np
import pandas as pd
from pyproj import Geod

_ENDS = ["lat1", "lon1", "lat2", "lon2"]


def hawaii(data):
    table = pd.read_csv(data / "hawaii-paths/paths.csv")
    names = ["evla", "evlo", "stla", "stlo", "evtname", "staname", "period", "vel"]
    return table[names].set_axis([*_ENDS, "sta1", "sta2", "period_s", "velocity_km_s"], axis=1)


def taipei(data):
    return pd.read_csv(data / "taipei-3d/paths.csv")[[*_ENDS, "period_s", "velocity_km_s"]]


def yunnan(data):
    return pd.read_csv(data / "yunnan-anisotropy/phase_dispersion.csv.gz")


def alps(data):
    table = pd.read_csv(data / "alps-paths/rayleigh_zz_6.5s.csv.gz")
    metres = Geod(ellps="WGS84").inv(table.lon1, table.lat1, table.lon2, table.lat2)[2]
    return table[_ENDS].assign(period_s=6.5, velocity_km_s=metres / 1000 / table.time_s)


def australia(data):
    table = pd.read_csv(data / "ray-tables/australia_R5s_rays.csv.gz")
    return table[_ENDS].assign(period_s=5.0, velocity_km_s=table.velocity_kms)


def himalaya(data):
    table = pd.read_csv(data / "himalaya-3d/phase_dispersion.csv").query("wave == 'rayleigh'")
    return table[[*_ENDS, "period_s"]].assign(velocity_km_s=table.phase_kms)


def write(table, path, periods_s=None):
    """Rayleigh phase velocities, at some periods or at all."""
    if periods_s is not None:
        table = table[np.isin(table.period_s, periods_s)]
    table.assign(wave="rayleigh", kind="phase").to_csv(path, index=False)
    return path
