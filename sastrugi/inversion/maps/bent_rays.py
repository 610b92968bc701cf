"""First-arrival rays through a map, and their lengths in its cells.

Rays are found by fast marching in a stereographic frame, through a smooth interpolation of the
cells, so that they do not hug the corners of fast cells. Their lengths are then measured exactly in
the cells themselves. By Fermat's principle, a small error in a ray's position changes its time only
to second order.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from sastrugi.compute.earth import fast_marching, polylines, stereographic
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between
from sastrugi.compute.earth.polylines import Polylines
from sastrugi.compute.earth.stereographic import Frame
from sastrugi.inversion.grid.cubed_sphere import Grid, Pieces
from sastrugi.inversion.grid.row_stack import stacked

# Along each axis; the cost grows as its square. An empirical choice: in a random map with 10 %
# anomalies, 2 nodes changed the rays' times by a median of 0.001 %.
_NODES_PER_CELL = 1.6
# Bounds the time of one march. A frame that would need more gets coarser nodes.
_MAX_NODES = 250_000
# Beyond the outermost cell centres: the border that is not marched, the half cell that lies outside
# its centre, and a row of slow nodes.
_MARGIN_NODES = fast_marching.BORDER_NODES + 2
# The standard deviation of the interpolating Gaussian, in cells. It is that of a quadratic
# B-spline; a narrower one would leave steps between cells, and a wider one blurs the map.
_SMOOTHING_CELLS = 0.5
# Nodes outside the grid are this many times slower than the slowest cell. An empirical choice:
# less lets rays cut across gaps in the grid, and more disturbs those that run along its edge.
_OUTSIDE_SLOWER = 3.0
# One frame serves a study that lies within this angle of its centre, where the map factor is 2.
_WIDEST_STUDY = math.radians(90)
# A source's frame reaches no further than this. The map factor is 5.6 there, and soon diverges.
_WIDEST_FRAME = math.radians(130)
# Longer paths stay great circles, as their rays would have too little room in the source's frame.
_LONGEST_PATH = math.radians(120)
# A source's frame reaches this many times as far as its last receiver, and some cells more, for
# rays that arrive from behind. Both are empirical, and trade such rays against nodes.
_FRAME_REACH = 1.25
_FRAME_REACH_CELLS = 3
# A ray must gain this share of the great circle's time: far above rounding, and far below the
# error of any measurement.
_LEAST_GAIN = 1e-7
# Rays are finished in batches of about this many cell crossings: enough to hide numpy's overhead,
# and few enough that the temporary arrays take only some megabytes.
_CROSSINGS_AT_ONCE = 50_000
# Great circles need fewer such arrays, and are taken this many at a time.
_STRAIGHT_AT_ONCE = 10_000


@dataclass(frozen=True)
class BentRays:
    """The rays of some paths, in the paths' order.

    matrix: (paths, len(grid)), with sorted int32 indices and no duplicates. It is the ray's length
        in each cell over the path's great-circle length, so a row sums to 1 or more, and equals
        that of `Grid.ray_matrix` for a straight ray.
    offsets: (paths + 1,), into `points`.
    points: (vertices, 3) unit vectors, about one per cell, from a path's first end to its second.
    """

    matrix: sparse.csr_array
    offsets: np.ndarray
    points: np.ndarray

    @property
    def lines(self) -> Polylines:
        """The rays themselves."""
        return Polylines(self.offsets, self.points)


def trace(
    grid: Grid, slowness_s_km: np.ndarray, ends: np.ndarray, most_points: int | None = None
) -> BentRays:
    """The first-arrival rays between `ends` (paths, 2, 3), unit vectors, in a slowness by cell.

    A path's time is its great-circle length times its entry of ``matrix @ slowness_s_km``. The grid
    must hold the great circles. A path keeps its great circle if its ray leaves the grid, does not
    arrive, or is no faster in the smooth field, so a uniform earth gives `Grid.ray_matrix`.
    Through the cells themselves a ray can be the slower of the two, where neighbours differ much.

    With `most_points`, no more than that many evenly spread vertices of each ray are kept.

    The cost is one march for each of a few stations that touch all paths between them. A grid that
    is wider than a hemisphere, such as a global one, needs a frame for each of those stations too,
    and its paths of more than 120 degrees stay great circles.

    >>> from sastrugi.compute.earth.geodesy import unit_vectors
    >>> from sastrugi.inversion.grid.cubed_sphere import CubedSphere
    >>> sphere, ends = CubedSphere.with_cells(20, -90, 0), unit_vectors(-88, [[10, 180]])
    >>> grid = Grid.around(sphere, sphere.crossed(ends[:, 0], ends[:, 1]))
    >>> trace(grid, np.full(len(grid), 0.3), ends).matrix.sum(axis=1).round(9)
    array([1.])
    """
    slowness_s_km, ends = np.asarray(slowness_s_km, float), np.asarray(ends, float)
    is_physical = np.isfinite(slowness_s_km) & (slowness_s_km > 0)
    if slowness_s_km.shape != (len(grid),) or not is_physical.all():
        raise ValueError("rays need one positive, finite slowness for each cell of the grid")
    numbers, kept_lines = [], []

    def rows_of(bundle: _Bundle) -> sparse.csr_array:
        lines = polylines.take(bundle.lines, np.arange(len(bundle.paths)), bundle.backwards)
        numbers.append(bundle.paths)
        kept_lines.append(polylines.thinned(lines, most_points) if most_points else lines)
        return bundle.rows

    matrix = stacked(map(rows_of, _bundles(grid, slowness_s_km, ends)), len(grid))
    # One thing is put in order at a time, and let go of, since each is held twice meanwhile.
    order = np.argsort(np.concatenate(numbers))
    matrix = matrix[order]
    lines = polylines.concatenate(kept_lines)
    kept_lines.clear()
    return BentRays(matrix, *polylines.take(lines, order))


class _Fan(NamedTuple):
    """The paths that one march serves.

    source: (3,), a unit vector.
    receivers: (n, 3), the other end of each path.
    paths: (n,), their indices among all paths.
    backwards: (n,), true where the source is the path's first end, since rays run to the source.
    """

    source: np.ndarray
    receivers: np.ndarray
    paths: np.ndarray
    backwards: np.ndarray


class _Bundle(NamedTuple):
    """Finished rays: `paths` and `backwards` as in a fan, with their lines and matrix rows."""

    paths: np.ndarray
    backwards: np.ndarray
    lines: Polylines
    rows: sparse.csr_array


class _Medium(NamedTuple):
    """A map on the nodes of a frame.

    smooth_s_km: (nx, ny), the interpolated slowness, by which a ray and its great circle compete.
    marched: (nx, ny), in proportion to the time per node spacing, and slow outside the grid.
    """

    frame: Frame
    smooth_s_km: np.ndarray
    marched: np.ndarray


def _cell_angle(grid: Grid) -> float:
    return grid.sphere.cell_km / EARTH_RADIUS_KM


def _bundles(grid: Grid, slowness_s_km: np.ndarray, ends: np.ndarray) -> Iterator[_Bundle]:
    """All rays: the bent ones, and then the great circles of the other paths."""
    is_straight = np.ones(len(ends), bool)
    for bundle in _bent_bundles(grid, slowness_s_km, ends):
        is_straight[bundle.paths] = False
        yield bundle
    straight = np.flatnonzero(is_straight)
    for paths in np.array_split(straight, 1 + len(straight) // _STRAIGHT_AT_ONCE):
        yield _straight_bundle(grid, ends, paths)


def _bent_bundles(grid: Grid, slowness_s_km: np.ndarray, ends: np.ndarray) -> Iterator[_Bundle]:
    """The rays that improve on their great circles."""
    angles = angle_between(ends[:, 0], ends[:, 1])
    crossings = angles / _cell_angle(grid)
    can_bend = crossings * _NODES_PER_CELL > fast_marching.STRAIGHT_RADIUS
    medium = _study_medium(grid, slowness_s_km, ends.reshape(-1, 3))
    if medium is None:
        for fan in _fans(ends, np.flatnonzero(can_bend & (angles <= _LONGEST_PATH))):
            yield _bent_bundle(grid, _source_medium(grid, slowness_s_km, fan), [fan])
    else:
        for fans in _batches(_fans(ends, np.flatnonzero(can_bend)), crossings):
            yield _bent_bundle(grid, medium, fans)


def _bent_bundle(grid: Grid, medium: _Medium, fans: list[_Fan]) -> _Bundle:
    """Those rays of `fans` that arrive, beat their great circles and stay inside the grid."""
    step = _cell_angle(grid)
    receivers = np.concatenate([fan.receivers for fan in fans])
    sources = np.concatenate([np.tile(fan.source, (len(fan.paths), 1)) for fan in fans])
    lines = polylines.concatenate([_rays(medium, fan, step) for fan in fans])
    straight_s = _times(medium, polylines.great_circles(receivers, sources, step))
    is_faster = _times(medium, lines) < (1 - _LEAST_GAIN) * straight_s
    has_a_bend = np.diff(lines.offsets) > 2
    faster = np.flatnonzero(is_faster & has_a_bend)
    angles = angle_between(receivers[faster], sources[faster])
    rows, inside = _rows(grid, polylines.take(lines, faster), angles)
    kept = faster[inside]
    paths = np.concatenate([fan.paths for fan in fans])
    backwards = np.concatenate([fan.backwards for fan in fans])
    return _Bundle(paths[kept], backwards[kept], polylines.take(lines, kept), rows)


def _batches(fans: Iterator[_Fan], crossings: np.ndarray) -> Iterator[list[_Fan]]:
    """Group the fans. `crossings` (paths,) is each path's length in cells."""
    batch, total = [], 0.0
    for fan in fans:
        batch.append(fan)
        total += crossings[fan.paths].sum()
        if total >= _CROSSINGS_AT_ONCE:
            yield batch
            batch, total = [], 0.0
    if batch:
        yield batch


def _fans(ends: np.ndarray, paths: np.ndarray) -> Iterator[_Fan]:
    """Share `paths` among few sources: each is the station with the most paths still unserved."""
    stations = _number_stations(ends[paths].reshape(-1, 3))
    unserved_counts = np.bincount(stations)
    by_station = np.split(np.argsort(stations, kind="stable"), np.cumsum(unserved_counts))
    is_served = np.zeros(len(paths), bool)
    while unserved_counts.any():
        station = np.argmax(unserved_counts)
        path_ends = by_station[station]
        members, sides = np.divmod(path_ends[~is_served[path_ends // 2]], 2)
        is_served[members] = True
        unserved_counts[station] = 0
        np.subtract.at(unserved_counts, stations[2 * members + 1 - sides], 1)
        served = paths[members]
        yield _Fan(ends[served[0], sides[0]], ends[served, 1 - sides], served, sides == 0)


def _number_stations(points: np.ndarray) -> np.ndarray:
    """The same number for equal points (n, 3). `np.unique` along an axis is much slower."""
    order = np.lexsort(points.T)
    is_new = np.diff(points[order], axis=0, prepend=np.nan).any(axis=1)
    numbers = np.empty(len(points), np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers


def _study_medium(grid: Grid, slowness_s_km: np.ndarray, stations: np.ndarray) -> _Medium | None:
    """One frame for all sources, or None if the study is too wide for that."""
    middle = grid.centres.mean(axis=0)
    length = np.linalg.norm(middle)
    lowest = np.vstack([grid.centres, stations]).dot(middle).min()
    if lowest <= length * math.cos(_WIDEST_STUDY):
        return None
    return _medium(grid, slowness_s_km, middle / length, np.arange(len(grid)), stations)


def _source_medium(grid: Grid, slowness_s_km: np.ndarray, fan: _Fan) -> _Medium:
    farthest = angle_between(fan.source, fan.receivers).max()
    reach = min(_FRAME_REACH * farthest + _FRAME_REACH_CELLS * _cell_angle(grid), _WIDEST_FRAME)
    nearby = np.flatnonzero(grid.centres @ fan.source > math.cos(reach))
    return _medium(grid, slowness_s_km, fan.source, nearby, np.vstack([fan.source, fan.receivers]))


def _medium(
    grid: Grid,
    slowness_s_km: np.ndarray,
    centre: np.ndarray,
    positions: np.ndarray,
    stations: np.ndarray,
) -> _Medium:
    """The cells at `positions` in the grid, in a frame at `centre` that also holds `stations`."""
    centres, spacing = grid.centres[positions], _cell_angle(grid) / _NODES_PER_CELL
    frame = Frame.covering(
        centre, np.vstack([centres, stations]), spacing, _MARGIN_NODES, _MAX_NODES
    )
    smooth = stereographic.gaussian_mean(
        frame,
        stereographic.project(frame, centres),
        slowness_s_km[positions],
        grid.areas_km2[positions],
        _SMOOTHING_CELLS * _NODES_PER_CELL * frame.spacing,
    )
    has_value = np.isfinite(smooth)
    is_inside = has_value.copy()
    cells = grid.sphere.locate(stereographic.node_vectors(frame)[has_value.ravel()])
    is_inside[has_value] = grid.positions_of(cells) >= 0
    # Rays keep a node clear of the edge, or their chords would cut the corners of missing cells.
    is_open = ndimage.binary_erosion(is_inside, np.ones((3, 3)))
    slowest = slowness_s_km.max()
    marched = np.where(is_open, smooth, _OUTSIDE_SLOWER * slowest) * frame.node_lengths()
    return _Medium(frame, np.where(has_value, smooth, slowest), marched)


def _rays(medium: _Medium, fan: _Fan, step: float) -> Polylines:
    """From each receiver to the source, a vertex about every `step` radians; none if lost."""
    source = stereographic.project(medium.frame, np.array([fan.source]))[0]
    receivers = stereographic.project(medium.frame, fan.receivers)
    arrivals = fast_marching.march(medium.marched, source, receivers)
    in_plane = fast_marching.back_trace(arrivals, source, receivers)
    lines = stereographic.onto_sphere(medium.frame, in_plane, step)
    # The ends are the stations themselves, free of the projection's rounding.
    arrived = np.diff(lines.offsets) > 0
    lines.points[lines.offsets[:-1][arrived]] = fan.receivers[arrived]
    lines.points[lines.offsets[1:][arrived] - 1] = fan.source
    return lines


def _times(medium: _Medium, lines: Polylines) -> np.ndarray:
    """Seconds along each line in the smooth field."""
    arcs = polylines.arc_lengths(lines)
    return EARTH_RADIUS_KM * stereographic.integrate(medium.frame, medium.smooth_s_km, lines, arcs)


def _rows(grid: Grid, lines: Polylines, angles: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix rows of the lines that stay inside the grid, and the indices of those lines.

    `angles` (lines,) are their paths' great-circle lengths in radians.
    """
    starts = np.delete(np.arange(len(lines.points)), lines.offsets[1:] - 1)
    arc_offsets, cells, shares = grid.sphere.trace(
        lines.points.take(starts, axis=0), lines.points.take(starts + 1, axis=0)
    )
    first_arcs = lines.offsets - np.arange(len(lines.offsets))
    arc_shares = polylines.arc_lengths(lines)[starts] / np.repeat(angles, np.diff(first_arcs))
    values = shares * np.repeat(arc_shares, np.diff(arc_offsets))
    return grid.rows(Pieces(arc_offsets[first_arcs], cells, values))


def _straight_bundle(grid: Grid, ends: np.ndarray, paths: np.ndarray) -> _Bundle:
    starts, stops = ends[paths, 0], ends[paths, 1]
    rows = grid.ray_matrix(starts, stops)
    lines = polylines.great_circles(starts, stops, _cell_angle(grid))
    return _Bundle(paths, np.zeros(len(paths), bool), lines, rows)
