"""Whether a place lies on the ice sheet of Antarctica or of Greenland, to some tens of km."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import shapely

from sastrugi.drawing.outlines import shipped_outlines

# Longitude and latitude, drawn by eye: the larger ice shelves, which the shipped land lacks. The
# front comes first, and the last corners lie inland.
_SHELVES = {
    "Ross": [
        (163, -77.9), (169.5, -77.4), (180, -77.8), (-170, -78.4), (-163, -78.4), (-158, -77.7),
        (-145, -78), (-140, -86), (170, -86), (155, -81),
    ],
    "Ronne and Filchner": [
        (-62, -74.6), (-55, -76.3), (-48, -77.7), (-42, -78.1), (-35, -77.9), (-20, -81),
        (-60, -85), (-88, -79), (-75, -75.5),
    ],
    "Amery": [(69.5, -68.4), (73, -68.6), (75, -69.8), (70, -74), (65, -73.5), (66, -70)],
    "Larsen": [
        (-62, -66), (-60.5, -66.2), (-60.5, -69), (-60.3, -72), (-61, -73.5), (-65, -72),
        (-66, -68),
    ],
    "George VI and Wilkins": [
        (-67, -70), (-71, -69.5), (-75, -70.3), (-75, -72.6), (-75, -74), (-66, -73.5),
    ],
    "Abbot": [(-89, -72.7), (-96, -72.2), (-103, -72.3), (-102, -73.5), (-89, -73.7)],
    "Getz": [
        (-110, -74.3), (-115, -74), (-123, -73.8), (-127, -73.6), (-135, -74.6), (-130, -76),
        (-110, -76),
    ],
    "Sulzberger": [(-145, -75.6), (-149, -76.2), (-153, -77.2), (-147, -78), (-143, -77)],
    "Brunt to Baudouin": [
        (-27, -76), (-25, -74.2), (-21, -73.6), (-18, -72.6), (-12, -71.3), (-8, -70.5),
        (0, -69.8), (8, -70), (15, -69.6), (22, -70.2), (28, -69.7), (33, -68.8), (33, -72),
        (0, -73), (-20, -77),
    ],
    "West": [(81, -67.7), (82, -66.7), (86, -66.3), (89, -66.7), (85, -68.5)],
    "Shackleton": [(95, -66.5), (95.5, -65.1), (100, -65.5), (104, -65.5), (105, -66.5), (99, -67)],
}  # fmt: skip
# Longitude and latitude of Summit, which tells Greenland's outline from the others.
_SUMMIT = (-38.46, 72.58)
# The outline of Antarctica is the one that reaches south of this latitude.
_MAINLAND_DEG = -84


def ice_sheet_at(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """For each place in degrees, the text "Antarctic", "Greenland" or "".

    Each is the whole mainland, with its bare rock. Antarctica has its larger ice shelves too.

    >>> ice_sheet_at(np.array([-90, 72.6, 64.8]), np.array([0, -38.5, -18])).tolist()
    ['Antarctic', 'Greenland', '']
    """
    latitudes = np.asarray(latitudes, float)
    is_south = latitudes < 0
    x, y = _from_pole(latitudes, np.asarray(longitudes, float))
    antarctica, greenland = _outlines()
    is_antarctic = is_south & shapely.contains_xy(antarctica, x, y)
    is_greenland = ~is_south & shapely.contains_xy(greenland, x, y)
    return np.where(is_antarctic, "Antarctic", np.where(is_greenland, "Greenland", ""))


def _from_pole(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """(2, ...) degrees from the nearer pole, on a plane that has no date line."""
    radii, angles = 90 - np.abs(latitudes), np.radians(longitudes)
    return np.array([radii * np.sin(angles), radii * np.cos(angles)])


def _polygon(ring: np.ndarray) -> Any:
    """On that plane, from (points, 2) longitudes and latitudes."""
    polygon = shapely.Polygon(_from_pole(ring[:, 1], ring[:, 0]).T)
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


@cache
def _outlines() -> tuple[Any, Any]:
    """Antarctica and Greenland, each on the plane of its pole."""
    rings = shipped_outlines()
    southern = [ring for ring in rings if ring[:, 1].min() < _MAINLAND_DEG]
    southern += [np.array(shelf, float) for shelf in _SHELVES.values()]
    parts = shapely.get_parts(shapely.union_all([_polygon(ring) for ring in southern]))
    # Without holes, which are what the shelves leave out, and the cut to the pole.
    antarctica = shapely.Polygon(max(parts, key=shapely.area).exterior)
    summit = shapely.Point(_from_pole(np.array(_SUMMIT[1]), np.array(_SUMMIT[0])))
    northern = (_polygon(ring) for ring in rings if ring[:, 1].max() > _SUMMIT[1])
    greenland = next(polygon for polygon in northern if polygon.contains(summit))
    shapely.prepare([antarctica, greenland])
    return antarctica, greenland
