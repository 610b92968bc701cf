"""Choose the cells for a set of paths."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between, positions
from sastrugi.errors import UsageError
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid

# A guard against a mistaken cell size, which would run for hours or out of memory.
MAX_CELLS = 400_000
# The ray matrix takes 12 bytes for each cell that a path crosses, so this many take 2.4 GB.
MAX_CROSSINGS = 200_000_000
# With its margin, one path this many cells long would fill most of `MAX_CELLS`. It is
# refused before the time is spent on tracing it.
_MOST_CELLS_ON_A_PATH = 20_000

# An automatic grid has more cells than data, so that the prior sets the resolution and the cells
# do not. Empirical: more of them cost time and show nothing more.
_AUTO_CELLS_PER_PATH = 2
# Fewer than about 20 by 20 cells would draw as blocks.
_FEWEST_AUTO_CELLS = 400
# This keeps an automatic map quick, and well within the size that has an exact posterior.
_MOST_AUTO_CELLS = 6000
# Weights are sought on about this many cells, which factorise in a few hundredths of a second.
_SEARCH_CELLS = 1500
# A map of up to this many is so little larger that a second grid would not pay.
_MOST_SEARCH_CELLS = 1800

# Stations whose mean unit vector is shorter than a hemisphere's have no centre to speak of.
_LEAST_MEAN_LENGTH = 0.5
# This many paths outline the covered area well enough to size the cells, and trace quickly.
_MOST_SIZING_PATHS = 5000
# The first guess has this many cells across the network, which is about the coarsest auto grid.
_FIRST_CELLS_ACROSS = 20
# The count of cells goes only roughly as one over the size squared, so the guess is corrected a
# few times. Empirical: the size is rounded to two digits anyway.
_SIZING_ROUNDS = 4


class Grids(NamedTuple):
    """The grid of the map, and that on which its weights are sought. They may be one object."""

    map: Grid
    search: Grid


def choose_grids(
    ends: np.ndarray,
    cell_km: float | Literal["auto"],
    face_centre: tuple[float, float] | Literal["auto"] = "auto",
) -> Grids:
    """The grids that hold the paths whose `ends` are (paths, 2, 3) unit vectors.

    `face_centre` is a latitude and longitude in degrees. Raises `UsageError` if the cells are too
    many.

    >>> from sastrugi.compute.earth.geodesy import unit_vectors
    >>> grids = choose_grids(unit_vectors([[40, 44]], [[10, 16]]), cell_km=50)
    >>> grids.map.sphere, grids.search is grids.map
    (CubedSphere(per_edge=200, latitude=42.0, longitude=12.9), True)
    """
    centre = _centre(ends) if face_centre == "auto" else face_centre
    if cell_km == "auto":
        cells = np.clip(_AUTO_CELLS_PER_PATH * len(ends), _FEWEST_AUTO_CELLS, _MOST_AUTO_CELLS)
        cell_km = _cell_km_for(ends, centre, int(cells))
    crossings = angle_between(ends[:, 0], ends[:, 1]) * EARTH_RADIUS_KM / cell_km
    if crossings.sum() > MAX_CROSSINGS or crossings.max() > _MOST_CELLS_ON_A_PATH:
        raise _too_fine(cell_km)
    grid = _grid(ends, centre, cell_km)
    if len(grid) <= _MOST_SEARCH_CELLS:
        return Grids(grid, grid)
    return Grids(grid, _grid(ends, centre, _cell_km_for(ends, centre, _SEARCH_CELLS)))


def grid_of_about(cells: int, ends: np.ndarray, finest: CubedSphere) -> Grid:
    """The paths' grid with about so many cells, on a sphere that is turned as `finest` is."""
    centre = finest.latitude, finest.longitude
    return _grid(ends, centre, max(_cell_km_for(ends, centre, cells), finest.cell_km))


def _centre(ends: np.ndarray) -> tuple[float, float]:
    """The stations' mean position, or the north pole for a worldwide network.

    It is rounded at the second digit of the network's radius, so that one more path seldom moves
    the cells.
    """
    stations = _distinct(ends.reshape(-1, 3))
    middle = stations.mean(axis=0)
    if np.linalg.norm(middle) < _LEAST_MEAN_LENGTH:
        return 90.0, 0.0
    radius_deg = np.degrees(angle_between(stations, middle / np.linalg.norm(middle)).max())
    decimals = 1 - math.floor(math.log10(radius_deg))
    latitude, longitude = positions(middle)
    return round(float(latitude), decimals), round(float(longitude), decimals)


def _distinct(points: np.ndarray) -> np.ndarray:
    """As ``np.unique(points, axis=0)`` for (n, 3), which is ten times slower."""
    ordered = points[np.lexsort(points.T[::-1])]
    return np.asarray(ordered[np.diff(ordered, axis=0, prepend=np.nan).any(axis=1)])


def _grid(ends: np.ndarray, centre: tuple[float, float], cell_km: float) -> Grid:
    sphere = CubedSphere.with_cells(cell_km, *centre)
    crossed = sphere.crossed(ends[:, 0], ends[:, 1])
    if len(crossed) > MAX_CELLS:  # before the margin, which would be slow to build
        raise _too_fine(cell_km)
    grid = Grid.around(sphere, crossed)
    if len(grid) > MAX_CELLS:
        raise _too_fine(cell_km)
    return grid


def _cell_km_for(ends: np.ndarray, centre: tuple[float, float], cells: int) -> float:
    """The size, to two digits, at which the paths' grid has about this many cells."""
    sample = ends[:: math.ceil(len(ends) / _MOST_SIZING_PATHS)]
    stations = sample.reshape(-1, 3)
    cell_km = angle_between(stations, stations[0]).max() * EARTH_RADIUS_KM / _FIRST_CELLS_ACROSS
    for _ in range(_SIZING_ROUNDS):
        cell_km *= math.sqrt(len(_grid(sample, centre, cell_km)) / cells)
    return float(f"{cell_km:.2g}")


def _too_fine(cell_km: float) -> UsageError:
    return UsageError(
        f"cells of {cell_km:g} km are too many for these paths: "
        f"the limits are {MAX_CELLS:,} cells and {MAX_CROSSINGS:,} crossings.\n"
        "Raise invert.cell_km."
    )
