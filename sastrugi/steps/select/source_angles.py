"""How paths lie against the dominant sources of the noise."""

from __future__ import annotations

import numpy as np

from sastrugi.compute.earth.geodesy import east_north_km
from sastrugi.engine.study import Study


def source_angles(study: Study, ends: np.ndarray) -> dict[tuple[float, float], np.ndarray]:
    """By band, the angle of paths (lat_a, lon_a, lat_b, lon_b) to the nearest dominant source,
    from 0 (in line, either way) to 90 degrees."""
    first = study.read("array_responses", ["latitude", "longitude"]).to_pylist()[0]
    centre = first["latitude"], first["longitude"]
    east, north = (east_north_km(centre, *ends[2:]) - east_north_km(centre, *ends[:2])).T
    angles: dict[tuple[float, float], np.ndarray] = {}
    for row in study.read("noise_sources").to_pylist():
        own = np.abs(
            (np.degrees(np.arctan2(east, north)) - row["back_azimuth_deg"] + 90) % 180 - 90
        )
        band = row["min_frequency_hz"], row["max_frequency_hz"]
        angles[band] = np.minimum(angles.get(band, own), own)
    return angles
