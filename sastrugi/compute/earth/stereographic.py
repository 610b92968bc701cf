"""A square lattice of nodes in the stereographic projection of the unit sphere.

The projection is conformal. A short arc at a distance rho from the centre of the plane is drawn
longer by the map factor ``1 + rho^2 / 4`` whatever its direction, so rays on the sphere are the
plane's rays in the slowness divided by that factor. Only the antipode of the centre is special: the
geographic poles and the date line are not.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sastrugi.compute.earth.fast_marching import bilinear
from sastrugi.compute.earth.polylines import Polylines
from sastrugi.compute.jit import kernel

# A Gaussian is cut off at this many standard deviations, where it is 0.2 % of its peak.
_GAUSSIAN_REACH = 3.5


class Frame(NamedTuple):
    """Node (i, j) lies at ``(first_x + i * spacing, first_y + j * spacing)`` in the plane.

    axes: (3, 3), as rows: the plane's x and y, and the point at which it touches the sphere.
    first_x, first_y, spacing: in radii of the sphere.
    nx, ny: the number of nodes along x and y.
    """

    axes: np.ndarray
    first_x: float
    first_y: float
    spacing: float
    nx: int
    ny: int

    @classmethod
    def covering(
        cls, centre: np.ndarray, points: np.ndarray, spacing: float, margin: int, max_nodes: int
    ) -> Frame:
        """The frame at the unit vector `centre` that holds `points` (n, 3) and `margin` more nodes.

        `spacing` is widened if the points would span more than about `max_nodes`.
        """
        x_axis = np.cross(np.eye(3)[np.argmin(np.abs(centre))], centre)
        x_axis /= np.linalg.norm(x_axis)
        axes = np.array([x_axis, np.cross(centre, x_axis), centre])
        in_plane = project(cls(axes, 0.0, 0.0, 1.0, 0, 0), points)
        extent = np.ptp(in_plane, axis=0)
        spacing = max(spacing, math.sqrt(extent.prod() / max_nodes))
        first_x, first_y = (in_plane.min(axis=0) - margin * spacing).tolist()
        nx, ny = (np.ceil(extent / spacing).astype(int) + 2 * margin + 1).tolist()
        return cls(axes, first_x, first_y, spacing, nx, ny)

    def node_lengths(self) -> np.ndarray:
        """(nx, ny): the arc, in radians, that one node spacing stands for at each node."""
        x = self.first_x + self.spacing * np.arange(self.nx)
        y = self.first_y + self.spacing * np.arange(self.ny)
        return np.asarray(self.spacing / (1 + np.add.outer(x * x, y * y) / 4))


@kernel
def project(frame: Frame, points: np.ndarray) -> np.ndarray:
    """Unit vectors (n, 3) as positions (n, 2) in node spacings from the first node."""
    places = np.empty((len(points), 2))
    for k in range(len(points)):
        places[k, 0], places[k, 1] = _to_lattice(frame, points[k, 0], points[k, 1], points[k, 2])
    return places


@kernel
def node_vectors(frame: Frame) -> np.ndarray:
    """The nodes as unit vectors, (nx * ny, 3), in the order of a flattened field."""
    points = np.empty((frame.nx * frame.ny, 3))
    for i in range(frame.nx):
        for j in range(frame.ny):
            k = i * frame.ny + j
            points[k, 0], points[k, 1], points[k, 2] = _to_sphere(frame, float(i), float(j))
    return points


@kernel
def gaussian_mean(
    frame: Frame, places: np.ndarray, values: np.ndarray, weights: np.ndarray, width: float
) -> np.ndarray:
    """(nx, ny): the local mean of `values` (n,), given at `places` (n, 2) with `weights` (n,).

    `width` is the Gaussian's standard deviation on the sphere, in radians. Nodes that are out of
    reach of every place are NaN.
    """
    sums, totals = np.zeros((frame.nx, frame.ny)), np.zeros((frame.nx, frame.ny))
    along_y = np.empty(frame.ny)
    for k in range(len(places)):
        x, y = places[k, 0], places[k, 1]
        sigma = width * _map_factor(frame, x, y) / frame.spacing
        reach = _GAUSSIAN_REACH * sigma
        first_j, stop_j = max(math.ceil(y - reach), 0), min(int(y + reach) + 1, frame.ny)
        for j in range(first_j, stop_j):
            along_y[j] = math.exp(-0.5 * ((j - y) / sigma) ** 2)
        for i in range(max(math.ceil(x - reach), 0), min(int(x + reach) + 1, frame.nx)):
            along_x = weights[k] * math.exp(-0.5 * ((i - x) / sigma) ** 2)
            for j in range(first_j, stop_j):
                sums[i, j] += along_x * along_y[j] * values[k]
                totals[i, j] += along_x * along_y[j]
    for i in range(frame.nx):
        for j in range(frame.ny):
            sums[i, j] /= totals[i, j]
    return sums


@kernel
def onto_sphere(frame: Frame, lines: Polylines, step: float) -> Polylines:
    """Lines of the lattice as unit vectors, thinned to a vertex about every `step` radians.

    Both ends of each line are kept.
    """
    offsets, points = np.zeros(len(lines.offsets), np.int64), np.empty((len(lines.points), 3))
    count = 0
    for line in range(len(offsets) - 1):
        first, last = lines.offsets[line], lines.offsets[line + 1] - 1
        since_kept = 0.0
        for vertex in range(first, last + 1):
            x, y = lines.points[vertex, 0], lines.points[vertex, 1]
            node_length = frame.spacing / _map_factor(frame, x, y)
            since_kept += node_length
            if vertex in (first, last) or since_kept + node_length / 2 > step:
                points[count, 0], points[count, 1], points[count, 2] = _to_sphere(frame, x, y)
                count += 1
                since_kept = 0.0
        offsets[line + 1] = count
    return Polylines(offsets, points[:count])


@kernel
def integrate(frame: Frame, field: np.ndarray, lines: Polylines, arcs: np.ndarray) -> np.ndarray:
    """Per line on the sphere, the integral of `field` (nx, ny) over its length in radians.

    `arcs` (vertices,) are the radians from each vertex to the next. Simpson's rule is used on each.
    """
    integrals, points = np.zeros(len(lines.offsets) - 1), lines.points
    for line in range(len(integrals)):
        last_x = last_y = last_value = 0.0
        for k in range(lines.offsets[line], lines.offsets[line + 1]):
            x, y = _to_lattice(frame, points[k, 0], points[k, 1], points[k, 2])
            value = bilinear(field, x, y)
            if k > lines.offsets[line]:
                halfway = bilinear(field, (x + last_x) / 2, (y + last_y) / 2)
                integrals[line] += arcs[k - 1] * (last_value + 4 * halfway + value) / 6
            last_x, last_y, last_value = x, y, value
    return integrals


@kernel
def _map_factor(frame: Frame, i: float, j: float) -> float:
    x, y = frame.first_x + i * frame.spacing, frame.first_y + j * frame.spacing
    return 1 + (x * x + y * y) / 4


@kernel
def _to_lattice(frame: Frame, x: float, y: float, z: float) -> tuple[float, float]:
    axes = frame.axes
    scale = 2 / (1 + axes[2, 0] * x + axes[2, 1] * y + axes[2, 2] * z)
    plane_x = scale * (axes[0, 0] * x + axes[0, 1] * y + axes[0, 2] * z)
    plane_y = scale * (axes[1, 0] * x + axes[1, 1] * y + axes[1, 2] * z)
    return (plane_x - frame.first_x) / frame.spacing, (plane_y - frame.first_y) / frame.spacing


@kernel
def _to_sphere(frame: Frame, i: float, j: float) -> tuple[float, float, float]:
    axes, shrink = frame.axes, 1 / _map_factor(frame, i, j)
    x = shrink * (frame.first_x + i * frame.spacing)
    y = shrink * (frame.first_y + j * frame.spacing)
    z = 2 * shrink - 1
    return (
        x * axes[0, 0] + y * axes[1, 0] + z * axes[2, 0],
        x * axes[0, 1] + y * axes[1, 1] + z * axes[2, 1],
        x * axes[0, 2] + y * axes[1, 2] + z * axes[2, 2],
    )
