"""How well the rays cover and resolve each cell of a map."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sastrugi.compute.earth.arcs import direction_sums
from sastrugi.compute.earth.cell_rows import share_a_station
from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.grid.directions import cell_axes
from sastrugi.inversion.maps.paths import Rays
from sastrugi.inversion.maps.posterior import Posterior
from sastrugi.inversion.maps.ray_matrix import RayMatrix

# The resolution is averaged with each cell's neighbours this many times. Empirical: more rounds
# hide single rays better, and blur the edge of the coverage.
_AVERAGING_ROUNDS = 3
# A resolution length of this many times the grid's width says only that nothing is resolved.
_LONGEST_IN_GRID_WIDTHS = 10
# An automatic checker square holds about this many resolved parameters: two along each side.
_PARAMETERS_PER_SQUARE = 4
# The covered area holds at least this many squares, or there would be no pattern to see.
_FEWEST_SQUARES = 6
# A square of a single cell would test the grid rather than the rays.
_FEWEST_CELLS_ACROSS_SQUARE = 2
# One square in this many along each axis is a spike, which leaves room to see it smear.
_SPIKE_SPACING = 3
# Two equal rays that cross at 18 degrees have this azimuthal coverage.
_LEAST_CROSSING = 0.05
# In a cell with a station, rays count as crossing only if this many pass right through it.
_FEWEST_PASSING = 2
# On a grid much finer than the rays' spacing, a crossing speaks for the cells up to that far away,
# but for no more than these.
_WIDEST_GAP_CELLS = 10
# A cell with rays in this many of its four neighbours is a gap between rays.
_ENCLOSING_NEIGHBOURS = 2
# A resolved cell's sigma is at most this share of the prior's: the data remove a third of its
# variance, or more.
_NARROWING = 0.8
# In a uniform earth the prior shrinks to nothing, and it is the data that have shown that. So a
# cell is also resolved if it is known better than the weakest anomalies that maps usually show.
_LEAST_PRIOR_SIGMA = 0.01
# Under next to no damping, any sigma is narrower than the prior's. Deep basins vary by this much.
_MOST_PRIOR_SIGMA = 0.4
# A floor that keeps a cell without rays from dividing by zero.
_TINY = 1e-300


class Coverage(NamedTuple):
    """The used paths in each cell. All fields are (cells,), and are columns of the table `maps`."""

    # How many cross it.
    hits: np.ndarray
    # Their length within it, in cell widths.
    ray_density: np.ndarray
    # 0 if they are all parallel, and 1 if they run all ways.
    azimuthal_coverage: np.ndarray


class PatternTest(NamedTuple):
    """A `pattern` from -1 to 1, and what the inversion makes of it. Both are (cells,)."""

    pattern: np.ndarray
    recovered: np.ndarray


def coverage(rays: Rays, used: np.ndarray) -> Coverage:
    """The coverage by the paths that the (paths,) flags `used` pick. A bent ray counts with the
    direction of its great circle."""
    grid, paths = rays.grid, rays.paths
    poles, axes = np.cross(paths.ends[:, 0], paths.ends[:, 1]), cell_axes(grid)
    hits, total_km = np.zeros(len(grid), np.int64), np.zeros(len(grid))
    sums = np.zeros(len(grid), complex)
    lengths = RayMatrix.of(rays.shares).scaled(np.where(used, paths.distance_km, 0))
    for numbers, rows in lengths.batches():
        hits += np.bincount(rows.indices[rows.data > 0], minlength=len(grid))
        total_km += np.bincount(rows.indices, rows.data, len(grid))
        sums += direction_sums(rows.indptr, rows.indices, rows.data, poles[numbers], axes)
    evenness = np.clip(1 - np.abs(sums) / np.maximum(total_km, _TINY), 0, 1)
    return Coverage(
        hits=hits,
        ray_density=total_km / np.sqrt(grid.areas_km2),
        azimuthal_coverage=np.where(hits > 0, evenness, 0),
    )


def resolved(rays: Rays, covered: Coverage, sigmas: np.ndarray, prior_sigma: float) -> np.ndarray:
    """(cells,): whether the data, and not the prior, say what a cell's velocity is.

    Rays must cross in or near it, and they must have narrowed its sigma. `sigmas` (cells,) and
    `prior_sigma` are those of log slowness.
    """
    grid = rays.grid
    is_near = covered.azimuthal_coverage >= _LEAST_CROSSING
    # Rays meet at their stations, and fan out from them, which tells nothing of the ground between.
    is_near &= ~_is_one_fan(rays)
    end_cells = grid.positions_of(grid.sphere.locate(rays.paths.ends.reshape(-1, 3)))
    ending = np.bincount(end_cells, minlength=len(grid))
    is_near &= (ending == 0) | (covered.hits - ending >= _FEWEST_PASSING)
    spacing_in_cells = len(grid) / max(covered.ray_density.sum(), 1)
    for _ in range(math.ceil(min(spacing_in_cells, _WIDEST_GAP_CELLS))):
        is_near |= (is_near[grid.neighbours] & (grid.neighbours >= 0)).any(axis=1)
    is_hit = (covered.hits[grid.neighbours] > 0) & (grid.neighbours >= 0)
    is_sampled = (covered.hits > 0) | (is_hit.sum(axis=1) >= _ENCLOSING_NEIGHBOURS)
    return np.asarray(is_near & is_sampled & is_narrowed(sigmas, prior_sigma))


def is_narrowed(sigmas: np.ndarray, prior_sigma: float | np.ndarray) -> np.ndarray:
    """Whether each of these relative sigmas is clearly less than the variation of the earth."""
    limits = _NARROWING * np.clip(prior_sigma, _LEAST_PRIOR_SIGMA, _MOST_PRIOR_SIGMA)
    return np.asarray(sigmas <= limits)


def _is_one_fan(rays: Rays) -> np.ndarray:
    """(cells,): whether all the rays in a cell have one station in common."""
    shares = rays.shares
    return np.asarray(
        share_a_station(shares.indptr, shares.indices, rays.paths.stations, shares.shape[1])
    )


def resolution_km(grid: Grid, diagonal: np.ndarray) -> np.ndarray:
    """The diameter of the disc over which the resolution matrix's `diagonal` sums to one.

    Both are (cells,), and the result is NaN where nothing is resolved. The diagonal follows each
    cell's hits, so it is first averaged with the cells around.
    """
    per_km2 = diagonal / grid.areas_km2
    for _ in range(_AVERAGING_ROUNDS):
        around = np.where(grid.neighbours >= 0, per_km2[grid.neighbours], 0)
        per_km2 = (per_km2 + around.sum(axis=1)) / (1 + around.shape[1])
    diameters_km = 2 / np.sqrt(np.pi * np.maximum(per_km2, _TINY))
    longest_km = _LONGEST_IN_GRID_WIDTHS * math.sqrt(grid.areas_km2.sum())
    return np.where(diameters_km < longest_km, diameters_km, np.nan)


def resolvable_square_km(grid: Grid, hits: np.ndarray, parameters: float) -> float:
    """The side of a square that holds a few of the map's resolved `parameters`."""
    squares = max(parameters / _PARAMETERS_PER_SQUARE, _FEWEST_SQUARES)
    side_km = math.sqrt(grid.areas_km2[hits > 0].sum() / squares)
    return max(_FEWEST_CELLS_ACROSS_SQUARE * grid.sphere.cell_km, side_km)


def patterns(grid: Grid, square_km: float) -> dict[str, np.ndarray]:
    """A "checkerboard" and isolated "spikes", each (cells,) from -1 to 1."""
    width = round(square_km / grid.sphere.cell_km)
    indices, middle = grid.sphere.indices(grid.cells), grid.sphere.per_edge // 2
    # Each cell's square, counted from the middle of its face.
    row, column = (indices.i - middle) // width, (indices.j - middle) // width
    is_spike = (row % _SPIKE_SPACING == 0) & (column % _SPIKE_SPACING == 0)
    return {
        "checkerboard": (-1.0) ** (row + column),
        "spikes": (-1.0) ** (row // _SPIKE_SPACING + column // _SPIKE_SPACING) * is_spike,
    }


def pattern_tests(solver: Posterior, grid: Grid, square_km: float) -> dict[str, PatternTest]:
    """The `patterns`, sent without noise through the rays and weights."""
    tests = {}
    for name, pattern in patterns(grid, square_km).items():
        unknowns = np.pad(pattern, (0, solver.matrix.shape[1] - len(grid)))  # no station terms
        recovered = solver.solve(solver.matrix.normal_times(unknowns))
        tests[name] = PatternTest(pattern, recovered[: len(grid)])
    return tests
