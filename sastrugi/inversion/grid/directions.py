"""Directions on the sphere, without north, so that a pole is a place like any other.

Each point has two axes of its own, the second anticlockwise from the first. A direction is its
angle from the first. A fabric of size A with its fast axis at the angle phi is the complex number
``A exp(2i phi)``: the two components of a symmetric tensor without trace.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from sastrugi.compute.earth.geodesy import positions, unit_vectors
from sastrugi.inversion.grid.cubed_sphere import Grid

# A point takes its value from the corners around it.
_NEAREST_NODES = 4
# Keeps a point from having no weight at all where its nodes are equally far.
_LEAST_WEIGHT = 1e-9


def cell_axes(grid: Grid) -> np.ndarray:
    """(cells, 2, 3): two perpendicular unit vectors in the plane of each cell."""
    side_middles = grid.sphere.points(grid.cells, across=1.0, along=0.5)
    first = np.cross(grid.centres, side_middles)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(grid.centres, first)], axis=1)


def angles_of(vectors: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """(n,): the angle in radians of each of (n, 3) vectors, among its (n, 2, 3) axes."""
    along_first, along_second = np.einsum("nj,nij->in", vectors, axes)
    return np.asarray(np.arctan2(along_second, along_first))


def north_angles(grid: Grid) -> np.ndarray:
    """(cells,): the angle of north. A direction's azimuth is this less its own angle.

    At a pole, north is as on the meridian of the longitude that the cell is listed with.
    """
    east = unit_vectors(0, positions(grid.centres).longitude + 90)
    return angles_of(np.cross(grid.centres, east), cell_axes(grid))


def carried(weights: sparse.sparray, to: Grid, of: Grid, order: int = 2) -> sparse.csr_array:
    """The (to, of) `weights`, each with the turn that carries a value along the great circle.

    That is parallel transport. A pattern of `order` cycles around the compass turns as often.
    """
    entries = sparse.coo_array(weights)
    start, end = of.centres[entries.col], to.centres[entries.row]
    axis = cell_axes(of)[entries.col, 0]
    share = (axis * end).sum(axis=1) / (1 + (start * end).sum(axis=1))
    angles = angles_of(axis - share[:, None] * (start + end), cell_axes(to)[entries.row])
    turned = entries.data * np.exp(1j * order * angles)
    return sparse.csr_array((turned, (entries.row, entries.col)), entries.shape)


def interpolation(to: Grid, of: Grid) -> sparse.csr_array:
    """(to, of), complex: it gives a fabric on one grid from that on another, without steps.

    A node's weight falls to zero at the distance of the nearest one that is left out.
    """
    distances, nodes = KDTree(of.centres).query(to.centres, _NEAREST_NODES + 1)
    weights = 1 - distances[:, :-1] / distances[:, -1:] + _LEAST_WEIGHT
    weights /= weights.sum(axis=1, keepdims=True)
    offsets = _NEAREST_NODES * np.arange(len(to) + 1)
    matrix = sparse.csr_array((weights.ravel(), nodes[:, :-1].ravel(), offsets), (len(to), len(of)))
    return carried(matrix, to, of)


def real_form(matrix: sparse.sparray) -> sparse.csr_array:
    """A complex matrix as one that acts on all real parts followed by all imaginary parts."""
    return sparse.csr_array(
        sparse.block_array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    )
