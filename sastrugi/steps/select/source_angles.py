"""How paths lie against the dominant sources of the noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sastrugi.compute.earth.geodesy import east_north_km
from sastrugi.engine.study import Study


class Ends(NamedTuple):
    """The two ends of some paths. Each field is (paths,), in degrees."""

    lat_a: np.ndarray
    lon_a: np.ndarray
    lat_b: np.ndarray
    lon_b: np.ndarray

    @classmethod
    def of(cls, paths: pa.Table) -> Ends:
        """From the table's columns of the same names."""
        return cls(**{name: np.array(paths[name]) for name in cls._fields})


def source_angles(study: Study, ends: Ends) -> dict[tuple[float, float], np.ndarray]:
    """Each path's angle to the nearest dominant source, by the band's two limits in Hz.

    It runs from 0 degrees, in line with the source either way, to 90. Directions are taken in the
    plane about the array's centre, in which `beam` finds them.
    """
    array = study.read("array_responses", ["latitude", "longitude"]).to_pylist()[0]
    centre = array["latitude"], array["longitude"]
    start_km = east_north_km(centre, ends.lat_a, ends.lon_a)
    end_km = east_north_km(centre, ends.lat_b, ends.lon_b)
    east_km, north_km = (end_km - start_km).T
    azimuths_deg = np.degrees(np.arctan2(east_km, north_km))
    nearest: dict[tuple[float, float], np.ndarray] = {}
    for source in study.read("noise_sources").to_pylist():
        angles_deg = np.abs((azimuths_deg - source["back_azimuth_deg"] + 90) % 180 - 90)
        band = source["min_frequency_hz"], source["max_frequency_hz"]
        nearest[band] = np.minimum(nearest.get(band, angles_deg), angles_deg)
    return nearest
