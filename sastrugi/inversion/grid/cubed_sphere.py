"""The equiangular cubed sphere (Ronchi et al. 1996, J. Comput. Phys. 124), turned to any centre."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sastrugi.compute.earth import arcs
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, unit_vectors

_EDGE_KM = EARTH_RADIUS_KM * math.pi / 2
_ARCS_AT_ONCE = 20_000


@dataclass(frozen=True)
class CubedSphere:
    """`per_edge` cells along each edge of the cube, one face of which is centred on a point."""

    per_edge: int
    latitude: float
    longitude: float

    @classmethod
    def with_cells(cls, cell_km: float, latitude: float, longitude: float) -> CubedSphere:
        return cls(max(2, int(_EDGE_KM / cell_km + 0.02)), latitude, longitude)

    @property
    def cell_km(self) -> float:
        return _EDGE_KM / self.per_edge

    @cached_property
    def axes(self) -> np.ndarray:
        """The cube's axes as rows: east, north and up at the centre."""
        up, east = unit_vectors(self.latitude, self.longitude), unit_vectors(0, self.longitude + 90)
        return np.array([east, np.cross(up, east), up])

    def locate(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(arcs.locate(points @ self.axes.T, self.per_edge))

    def points(self, cells: np.ndarray, across: float = 0.5, along: float = 0.5) -> np.ndarray:
        """Unit vectors at a place within each cell, by default its centre."""
        n = self.per_edge
        face, i, j = cells // n**2, cells // n % n, cells % n
        vectors, rows = np.empty((len(cells), 3)), np.arange(len(cells))
        vectors[rows, face % 3] = np.where(face < 3, 1, -1)
        vectors[rows, (face + 1) % 3] = np.tan(((i + across) / n - 0.5) * np.pi / 2)
        vectors[rows, (face + 2) % 3] = np.tan(((j + along) / n - 0.5) * np.pi / 2)
        return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True) @ self.axes)

    def corners(self, cells: np.ndarray) -> np.ndarray:
        """(cells, 4, 3), anticlockwise as seen from above."""
        found = np.stack(
            [self.points(cells, *at) for at in ((0, 0), (1, 0), (1, 1), (0, 1))], axis=1
        )
        return np.where((cells < 3 * self.per_edge**2)[:, None, None], found, found[:, ::-1])

    def areas_km2(self, cells: np.ndarray) -> np.ndarray:
        a, b, c, d = self.corners(cells).transpose(1, 0, 2)
        return np.asarray((_solid_angle(a, b, c) + _solid_angle(a, c, d)) * EARTH_RADIUS_KM**2)

    def neighbours(self, cells: np.ndarray) -> np.ndarray:
        """(cells, 4): the cells beyond the four sides in turn, on whichever face they lie."""
        beyond = ((1.01, 0.5), (0.5, 1.01), (-0.01, 0.5), (0.5, -0.01))
        return np.column_stack([self.locate(self.points(cells, *at)) for at in beyond])

    def trace(
        self, starts: np.ndarray, ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Offsets, cells and shares of length of the great-circle arcs between unit vectors."""
        offsets, cells, shares = arcs.trace(starts @ self.axes.T, ends @ self.axes.T, self.per_edge)
        return offsets, cells, shares

    def crossed(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        found = [
            np.unique(self.trace(starts[some], ends[some])[1]) for some in _batches(len(starts))
        ]
        return np.unique(np.concatenate(found))


@dataclass(frozen=True)
class Grid:
    """The cells of a sphere that a study uses, sorted. Vectors and matrices follow their order."""

    sphere: CubedSphere
    cells: np.ndarray

    @classmethod
    def around(cls, sphere: CubedSphere, crossed: np.ndarray) -> Grid:
        """The crossed cells, and a margin that lets a smooth model span the gaps between rays."""
        cells = rim = crossed
        for _ in range(max(2, round(0.04 * math.sqrt(len(crossed))))):
            rim = np.setdiff1d(sphere.neighbours(rim), cells)
            cells = np.union1d(cells, rim)
        return cls(sphere, cells)

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def centres(self) -> np.ndarray:
        return self.sphere.points(self.cells)

    @cached_property
    def areas_km2(self) -> np.ndarray:
        return self.sphere.areas_km2(self.cells)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Positions of the four neighbours; -1 for those outside the grid."""
        return self.positions_of(self.sphere.neighbours(self.cells))

    def positions_of(self, cells: np.ndarray) -> np.ndarray:
        found = np.minimum(np.searchsorted(self.cells, cells), len(self) - 1)
        return np.where(self.cells[found] == cells, found, -1)

    def ray_matrix(self, starts: np.ndarray, ends: np.ndarray) -> sparse.csr_array:
        """Each path's share of length in each cell. The grid must hold the paths."""
        counts, columns, values = [np.zeros(1, np.int64)], [], []
        for some in _batches(len(starts)):
            offsets, cells, shares = self.sphere.trace(starts[some], ends[some])
            counts.append(np.diff(offsets))
            columns.append(np.searchsorted(self.cells, cells).astype(np.int32))
            values.append(shares)
        offsets = np.cumsum(np.concatenate(counts)).astype(np.int32)
        matrix = sparse.csr_array(
            (np.concatenate(values), np.concatenate(columns), offsets), (len(starts), len(self))
        )
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def gradient(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The gradient per km on triangles of neighbouring centres, and the area each stands for.

        Each triangle has three rows, the vector's components. Linear elements are exact for a
        linear field however skewed the cells are, so face edges need no special case.
        """
        own = np.repeat(np.arange(len(self)), 4)
        corners = np.column_stack(
            [own, self.neighbours.ravel(), np.roll(self.neighbours, -1, axis=1).ravel()]
        )
        corners = corners[(corners >= 0).all(axis=1)]
        points = self.centres[corners] * EARTH_RADIUS_KM
        opposite = np.roll(points, -2, axis=1) - np.roll(points, -1, axis=1)
        normals = np.cross(opposite[:, 0], opposite[:, 1])
        doubled = np.linalg.norm(normals, axis=1)
        slopes = np.cross(normals[:, None], opposite) / doubled[:, None, None] ** 2
        # Four triangles cover the space between four centres twice; at a corner of the cube,
        # where only three meet, they cover it three times.
        faces = np.sort(self.cells[corners] // self.sphere.per_edge**2, axis=1)
        covers = np.where((np.diff(faces, axis=1) > 0).all(axis=1), 3, 2)
        rows = 3 * np.arange(len(corners))[:, None, None] + np.arange(3)
        places = [index.ravel() for index in np.broadcast_arrays(rows, corners[:, :, None])]
        return sparse.csr_array(
            (slopes.ravel(), places), (3 * len(corners), len(self))
        ), doubled / 2 / covers

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """The matrix of the integral of the squared gradient."""
        gradient, areas = self.gradient
        return sparse.csr_array(gradient.T @ sparse.diags_array(np.repeat(areas, 3)) @ gradient)

    @property
    def laplacian(self) -> sparse.csr_array:
        """Per square km, with no flux through the grid's edge."""
        return sparse.csr_array(sparse.diags_array(-1 / self.areas_km2) @ self.stiffness)


def _batches(count: int) -> list[slice]:
    return [slice(first, first + _ARCS_AT_ONCE) for first in range(0, count, _ARCS_AT_ONCE)]


def _solid_angle(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    volume = np.abs((a * np.cross(b - a, c - a)).sum(axis=1))
    return np.asarray(2 * np.arctan2(volume, 1 + (a * b + b * c + c * a).sum(axis=1)))
