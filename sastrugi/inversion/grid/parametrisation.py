"""Choose the cells for a set of paths."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between, positions
from sastrugi.errors import UsageError
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid

MAX_CELLS, MAX_CROSSINGS = 400_000, 200_000_000
_AUTO_CELLS = (400, 6000)
# Weights are sought on at most about this many cells, which factorise in a few hundredths of a
# second.
_SEARCH_CELLS = 1500


def choose_grids(
    ends: np.ndarray,
    cell_km: float | Literal["auto"],
    face_centre: tuple[float, float] | Literal["auto"] = "auto",
) -> tuple[Grid, Grid]:
    """The map's grid and the one on which its weights are sought, for (paths, 2, 3) unit
    vectors."""
    centre = _centre(ends) if face_centre == "auto" else face_centre
    if cell_km == "auto":
        cell_km = _cell_km_for(ends, centre, int(np.clip(2 * len(ends), *_AUTO_CELLS)))
    crossings = angle_between(ends[:, 0], ends[:, 1]) * EARTH_RADIUS_KM / cell_km
    if crossings.sum() > MAX_CROSSINGS or crossings.max() > MAX_CELLS / 20:
        raise _too_fine(cell_km)
    grid = _grid(ends, centre, cell_km)
    if len(grid) <= 1.2 * _SEARCH_CELLS:
        return grid, grid
    return grid, _grid(ends, centre, _cell_km_for(ends, centre, _SEARCH_CELLS))


def _centre(ends: np.ndarray) -> tuple[float, float]:
    """Rounded, so that one more path seldom moves the cells."""
    points = np.unique(ends.reshape(-1, 3), axis=0)
    middle = points.mean(axis=0)
    if np.linalg.norm(middle) < 0.5:
        return 90.0, 0.0
    radius_deg = np.degrees(angle_between(points, middle / np.linalg.norm(middle)).max())
    digits = 1 - math.floor(math.log10(radius_deg))
    latitude, longitude = positions(middle)
    return round(float(latitude), digits), round(float(longitude), digits)


def _grid(ends: np.ndarray, centre: tuple[float, float], cell_km: float) -> Grid:
    sphere = CubedSphere.with_cells(cell_km, *centre)
    crossed = sphere.crossed(ends[:, 0], ends[:, 1])
    if len(crossed) > MAX_CELLS or len(grid := Grid.around(sphere, crossed)) > MAX_CELLS:
        raise _too_fine(cell_km)
    return grid


def _cell_km_for(ends: np.ndarray, centre: tuple[float, float], cells: int) -> float:
    some = ends[:: -(-len(ends) // 5000)]
    points = some.reshape(-1, 3)
    size = angle_between(points, points[0]).max() * EARTH_RADIUS_KM / 20
    for _ in range(4):
        size *= math.sqrt(len(_grid(some, centre, size)) / cells)
    return float(f"{size:.2g}")


def _too_fine(cell_km: float) -> UsageError:
    return UsageError(
        f"cells of {cell_km:g} km are too many for these paths: the limits are {MAX_CELLS:,} cells "
        f"and {MAX_CROSSINGS:,} crossings.\nRaise invert.cell_km."
    )
