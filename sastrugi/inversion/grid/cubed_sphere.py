"""The equiangular cubed sphere (Ronchi et al. 1996, J. Comput. Phys. 124), turned to any centre.

Points are unit vectors in the earth's frame, as `geodesy.unit_vectors` gives them. Cells are
numbered as in `compute.earth.arcs`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.compute.earth import arcs
from sastrugi.compute.earth.cell_rows import positions_in, sorted_rows
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, unit_vectors
from sastrugi.inversion.grid.row_stack import stacked

# The arc across the middle of a face: a quarter of a great circle.
_EDGE_KM = EARTH_RADIUS_KM * math.pi / 2
# A size that fits an edge a whole number of times, but for this share of a cell, counts as
# fitting. So a sphere's stored or rounded `cell_km` gives the same sphere again.
_FIT_SLACK = 0.02
# The coarsest sphere has 24 cells.
_FEWEST_PER_EDGE = 2
# A point this share of a cell beyond the middle of a side lies in the neighbour, on any face.
_BEYOND_SIDE = 0.01
# This bounds the memory that the pieces of arcs take while they are traced.
_ARCS_AT_ONCE = 5000
# The margin around the crossed cells, as a share of their width. Empirical: a wider one closes
# larger gaps between rays, and adds unknowns.
_MARGIN_SHARE = 0.04
# With this many rings, the neighbours of every crossed cell have all their neighbours too.
_FEWEST_MARGIN_RINGS = 2


class CellIndices(NamedTuple):
    """Each cell's `face`, from 0 to 5, and its place `i`, `j` on that face. All are (cells,)."""

    face: np.ndarray
    i: np.ndarray
    j: np.ndarray


class Pieces(NamedTuple):
    """Arcs cut at the cells' boundaries, each in order from its start."""

    # (arcs + 1,): arc k has the pieces from offsets[k] to offsets[k + 1].
    offsets: np.ndarray
    # (pieces,): the cell that holds the piece.
    cells: np.ndarray
    # (pieces,): its share of the arc's length.
    shares: np.ndarray


class Gradient(NamedTuple):
    """The gradient of a field on triangles of neighbouring cell centres."""

    # (3 * triangles, cells), per km. Each triangle has three rows: the vector's x, y and z.
    matrix: sparse.csr_array
    # (triangles,): the area that each stands for.
    areas_km2: np.ndarray


@dataclass(frozen=True)
class CubedSphere:
    """`per_edge` cells along each edge of a cube, with one face centred on a point in degrees.

    >>> sphere = CubedSphere.with_cells(83, latitude=-90, longitude=0)
    >>> sphere.per_edge, round(sphere.cell_km, 1)
    (120, 83.4)
    """

    per_edge: int
    latitude: float
    longitude: float

    @classmethod
    def with_cells(cls, cell_km: float, latitude: float, longitude: float) -> CubedSphere:
        """The sphere with as many cells of `cell_km` as fit along an edge."""
        return cls(max(_FEWEST_PER_EDGE, int(_EDGE_KM / cell_km + _FIT_SLACK)), latitude, longitude)

    @property
    def cell_km(self) -> float:
        """The width of a cell at the centre of a face."""
        return _EDGE_KM / self.per_edge

    @cached_property
    def axes(self) -> np.ndarray:
        """The cube's axes as the rows of a (3, 3) array: east, north and up at the centre."""
        up, east = unit_vectors(self.latitude, self.longitude), unit_vectors(0, self.longitude + 90)
        return np.array([east, np.cross(up, east), up])

    def indices(self, cells: np.ndarray) -> CellIndices:
        """Take the cells' numbers apart."""
        per_edge = self.per_edge
        return CellIndices(cells // per_edge**2, cells // per_edge % per_edge, cells % per_edge)

    def locate(self, points: np.ndarray) -> np.ndarray:
        """The number of the cell that holds each of (points, 3) vectors."""
        return np.asarray(arcs.locate(points @ self.axes.T, self.per_edge))

    def points(self, cells: np.ndarray, across: float = 0.5, along: float = 0.5) -> np.ndarray:
        """(cells, 3) unit vectors at one place in each cell, by default its centre.

        `across` and `along` run from 0 to 1 over the cell, in the directions of i and j.
        """
        face, i, j = self.indices(cells)
        vectors, rows = np.empty((len(cells), 3)), np.arange(len(cells))
        vectors[rows, face % 3] = np.where(face < 3, 1, -1)
        vectors[rows, (face + 1) % 3] = np.tan(((i + across) / self.per_edge - 0.5) * np.pi / 2)
        vectors[rows, (face + 2) % 3] = np.tan(((j + along) / self.per_edge - 0.5) * np.pi / 2)
        return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True) @ self.axes)

    def corners(self, cells: np.ndarray) -> np.ndarray:
        """(cells, 4, 3) unit vectors, anticlockwise as seen from above."""
        places = ((0, 0), (1, 0), (1, 1), (0, 1))
        corners = np.stack([self.points(cells, across, along) for across, along in places], axis=1)
        # Faces 3 to 5 look along negative axes, so from outside they are mirrored.
        is_mirrored = self.indices(cells).face >= 3
        return np.where(is_mirrored[:, None, None], corners[:, ::-1], corners)

    def areas_km2(self, cells: np.ndarray) -> np.ndarray:
        """Each cell's exact area on the sphere, as that of two triangles, (cells,)."""
        first, second, third, fourth = self.corners(cells).transpose(1, 0, 2)
        solid_angles = _solid_angle(first, second, third) + _solid_angle(first, third, fourth)
        return np.asarray(solid_angles * EARTH_RADIUS_KM**2)

    def neighbours(self, cells: np.ndarray) -> np.ndarray:
        """(cells, 4): the cells beyond the four sides in turn, on whichever face they lie."""
        after, before = 1 + _BEYOND_SIDE, -_BEYOND_SIDE
        places = ((after, 0.5), (0.5, after), (before, 0.5), (0.5, before))
        beyond = [self.locate(self.points(cells, across, along)) for across, along in places]
        return np.column_stack(beyond)

    def trace(self, starts: np.ndarray, ends: np.ndarray) -> Pieces:
        """Cut the great-circle arcs between (arcs, 3) unit vectors at the cells' boundaries."""
        return Pieces(*arcs.trace(starts @ self.axes.T, ends @ self.axes.T, self.per_edge))

    def crossed(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The sorted cells that any of the arcs between (arcs, 3) unit vectors crosses."""
        crossed = np.empty(0, np.int64)
        for batch in _batches(len(starts)):
            cells = self.trace(starts[batch], ends[batch]).cells
            if len(crossed):  # most are known by now, and need no sorting
                cells = cells[positions_in(cells, crossed) < 0]
            crossed = np.union1d(crossed, cells)
        return crossed


@dataclass(frozen=True)
class Grid:
    """The cells of a sphere that a study uses, sorted. Vectors and matrices follow their order.

    >>> sphere = CubedSphere.with_cells(100, latitude=0, longitude=0)
    >>> starts, ends = unit_vectors([0.1], [0.1]), unit_vectors([0.1], [1.7])
    >>> grid = Grid.around(sphere, sphere.crossed(starts, ends))
    >>> grid.ray_matrix(starts, ends).data.round(2)  # the path's shares in its two cells
    array([0.5, 0.5])
    """

    sphere: CubedSphere
    cells: np.ndarray

    @classmethod
    def around(cls, sphere: CubedSphere, crossed: np.ndarray) -> Grid:
        """The crossed cells, and a margin that lets a smooth model span the gaps between rays."""
        rings = max(_FEWEST_MARGIN_RINGS, round(_MARGIN_SHARE * math.sqrt(len(crossed))))
        cells = rim = crossed
        for _ in range(rings):
            rim = np.setdiff1d(sphere.neighbours(rim), cells)
            cells = np.union1d(cells, rim)
        return cls(sphere, cells)

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def centres(self) -> np.ndarray:
        """(cells, 3) unit vectors."""
        return self.sphere.points(self.cells)

    @cached_property
    def areas_km2(self) -> np.ndarray:
        """Each cell's area, (cells,)."""
        return self.sphere.areas_km2(self.cells)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(cells, 4): the positions in the grid of the four neighbours; -1 for those outside it."""
        return self.positions_of(self.sphere.neighbours(self.cells))

    def positions_of(self, cells: np.ndarray) -> np.ndarray:
        """The position in the grid of each of the sphere's `cells`; -1 for those outside it."""
        nearest = np.minimum(np.searchsorted(self.cells, cells), len(self) - 1)
        return np.where(self.cells[nearest] == cells, nearest, -1)

    def ray_matrix(self, starts: np.ndarray, ends: np.ndarray) -> sparse.csr_array:
        """(paths, cells): each path's share of its length in each cell, so that rows sum to one.

        `starts` and `ends` are (paths, 3) unit vectors. The grid must hold the paths.
        """
        pieces = (self.sphere.trace(starts[batch], ends[batch]) for batch in _batches(len(starts)))
        return stacked(map(self._rows_within, pieces), len(self))

    def rows(self, pieces: Pieces) -> tuple[sparse.csr_array, np.ndarray]:
        """A row with sorted columns for each ray that stays in the grid, and their numbers."""
        offsets, columns, values = sorted_rows(*pieces, self.cells)
        rays, outside = np.arange(len(offsets) - 1), np.flatnonzero(columns < 0)
        columns[outside] = 0
        rows = sparse.csr_array((values, columns, offsets), (len(rays), len(self)))
        if not len(outside):
            return rows, rays
        inside = np.delete(rays, np.searchsorted(offsets, outside, side="right") - 1)
        return rows[inside], inside

    def gathered(self, matrix: sparse.csr_array, positions: np.ndarray) -> sparse.csr_array:
        """(paths, cells): each column of `matrix` added to the cell at its one of `positions`."""

        def batch(rows: slice) -> sparse.csr_array:
            offsets = matrix.indptr[rows.start : rows.stop + 1].astype(np.int64)
            entries = slice(offsets[0], offsets[-1])
            cells = self.cells[positions].take(matrix.indices[entries])
            return self._rows_within(Pieces(offsets - offsets[0], cells, matrix.data[entries]))

        return stacked(map(batch, _batches(matrix.shape[0])), len(self))

    def _rows_within(self, pieces: Pieces) -> sparse.csr_array:
        rows, inside = self.rows(pieces)
        if len(inside) < len(pieces.offsets) - 1:
            raise ValueError("a path leaves the grid")
        return rows

    @cached_property
    def gradient(self) -> Gradient:
        """The gradient by linear finite elements on the cells' centres.

        They are exact for a linear field however skewed the cells are, so the edges of faces need
        no special case.
        """
        triangles = self._triangles()
        points = self.centres[triangles] * EARTH_RADIUS_KM
        opposite_sides = np.roll(points, -2, axis=1) - np.roll(points, -1, axis=1)
        normals = np.cross(opposite_sides[:, 0], opposite_sides[:, 1])
        doubled_areas = np.linalg.norm(normals, axis=1)
        # (triangles, corners, 3): the gradient of a field that is 1 at that corner alone.
        slopes = np.cross(normals[:, None], opposite_sides) / doubled_areas[:, None, None] ** 2
        rows, columns = np.broadcast_arrays(
            3 * np.arange(len(triangles))[:, None, None] + np.arange(3), triangles[:, :, None]
        )
        matrix = sparse.csr_array(
            (slopes.ravel(), (rows.ravel(), columns.ravel())), (3 * len(triangles), len(self))
        )
        return Gradient(matrix, doubled_areas / 2 / self._overlaps(triangles))

    def _triangles(self) -> np.ndarray:
        """(triangles, 3) positions: each cell with each two successive neighbours in the grid."""
        middles = np.repeat(np.arange(len(self)), 4)
        next_neighbours = np.roll(self.neighbours, -1, axis=1)
        triangles = np.column_stack([middles, self.neighbours.ravel(), next_neighbours.ravel()])
        return np.asarray(triangles[(triangles >= 0).all(axis=1)])

    def _overlaps(self, triangles: np.ndarray) -> np.ndarray:
        """How many times the triangles cover the ground at each of them.

        Four triangles cover the space between four centres twice. At a corner of the cube, where
        three cells of three faces meet, three triangles cover it three times.
        """
        faces = np.sort(self.sphere.indices(self.cells).face[triangles], axis=1)
        is_on_three_faces = (np.diff(faces, axis=1) > 0).all(axis=1)
        return np.where(is_on_three_faces, 3, 2)

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """(cells, cells), without unit: ``m @ stiffness @ m`` integrates m's squared gradient."""
        gradient, areas = self.gradient
        return sparse.csr_array(gradient.T @ sparse.diags_array(np.repeat(areas, 3)) @ gradient)

    @property
    def laplacian(self) -> sparse.csr_array:
        """(cells, cells), per square km and negative at a peak. Nothing flows through the edge."""
        return sparse.csr_array(sparse.diags_array(-1 / self.areas_km2) @ self.stiffness)

    @cached_property
    def bending_root(self) -> sparse.csr_array:
        """(cells, cells), per km: the Laplacian times the square root of each cell's area."""
        return sparse.csr_array(sparse.diags_array(np.sqrt(self.areas_km2)) @ self.laplacian)

    @cached_property
    def bending(self) -> sparse.csr_array:
        """(cells, cells), per square km: ``m @ bending @ m`` integrates m's squared Laplacian."""
        matrix = sparse.csr_array(self.bending_root.T @ self.bending_root)
        matrix.sum_duplicates()
        return matrix


def _batches(count: int) -> list[slice]:
    return [slice(first, first + _ARCS_AT_ONCE) for first in range(0, count, _ARCS_AT_ONCE)]


def _solid_angle(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Of triangles of unit vectors: ``tan(angle / 2) = |a . b x c| / (1 + a.b + b.c + c.a)``."""
    volume = np.abs((a * np.cross(b - a, c - a)).sum(axis=1))
    return np.asarray(2 * np.arctan2(volume, 1 + (a * b + b * c + c * a).sum(axis=1)))
