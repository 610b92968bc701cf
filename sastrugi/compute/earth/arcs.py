"""Exact intersections of great-circle arcs with the cells of an equiangular cubed sphere.

Vectors are in the cube's frame. Face f looks along axis ``f % 3``, positively if f < 3; its two
sideways axes follow cyclically. With n cells per edge, cell ``(f * n + i) * n + j`` is number i
along the first sideways axis and number j along the second, in steps of equal angle
(Ronchi et al. 1996, J. Comput. Phys. 124).
"""

from __future__ import annotations

import math

import numpy as np

from sastrugi.compute.jit import kernel

# A step past a boundary, in radians (under a millimetre), to see which cell lies beyond it.
_NUDGE = 1e-10
# A piece of only a few nudges merely grazes a corner, and is added to the piece before it.
_SHORTEST_PIECE = 4 * _NUDGE
# An arc that nears a boundary more slowly than this runs along it: the rate is rounding error.
_SLOWEST_APPROACH = 1e-11
# Below this sine of their angle, two unit vectors are parallel but for rounding.
_PARALLEL_SINE = 1e-14
# Room for the pieces, per radian of arc and cell of an edge. An edge spans pi / 2, so an arc that
# crosses both sets of boundaries at that rate makes 4 / pi. The arrays grow if it is too little.
_PIECES_PER_RADIAN = 1.3
# Spare room for each arc, since even the shortest has a piece in each cell that it touches.
_SPARE_PIECES = 8
# Keeps an arc of no length, which has no pole, from dividing zero by zero.
_TINY = 1e-300

_Vector = tuple[float, float, float]


@kernel
def _locate(x: float, y: float, z: float, per_edge: int) -> tuple[int, int, int]:
    """The face, i and j of the cell that a vector points at."""
    if abs(z) >= abs(x) and abs(z) >= abs(y):
        axis, depth, first, second = 2, z, x, y
    elif abs(x) >= abs(y):
        axis, depth, first, second = 0, x, y, z
    else:
        axis, depth, first, second = 1, y, z, x
    face = axis + 3 if depth < 0 else axis
    i = int((math.atan(first / abs(depth)) * (2 / math.pi) + 0.5) * per_edge)
    j = int((math.atan(second / abs(depth)) * (2 / math.pi) + 0.5) * per_edge)
    return face, min(max(i, 0), per_edge - 1), min(max(j, 0), per_edge - 1)


@kernel
def locate(points: np.ndarray, per_edge: int) -> np.ndarray:
    """The number of the cell that holds each of `points`, (points, 3) vectors of any length.

    >>> locate(np.array([[1.0, 0, 0], [0, 0, -1]]), 3).tolist()  # the middles of faces 0 and 5
    [4, 49]
    """
    cells = np.empty(len(points), np.int64)
    for index in range(len(points)):
        face, i, j = _locate(points[index, 0], points[index, 1], points[index, 2], per_edge)
        cells[index] = (face * per_edge + i) * per_edge + j
    return cells


@kernel
def _exit_tangent(
    offset: float, offset_rate: float, depth: float, depth_rate: float, low: float, high: float
) -> float:
    """The tangent of the angle after which a point leaves ``low <= offset / depth <= high``.

    `depth` is its coordinate along the face's axis and `offset` that along a sideways axis. The
    rates are their changes per radian of the arc.
    """
    nearest = np.inf
    for margin, margin_rate in (
        (offset - low * depth, offset_rate - low * depth_rate),
        (high * depth - offset, high * depth_rate - offset_rate),
    ):
        if margin_rate < -_SLOWEST_APPROACH:
            nearest = min(nearest, max(margin, 0.0) / -margin_rate)
    return nearest


@kernel
def trace(
    starts: np.ndarray, ends: np.ndarray, per_edge: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut the arcs between (arcs, 3) unit vectors into one piece for each cell that they cross.

    Returns offsets (arcs + 1,), cells (pieces,) and shares (pieces,), which `CubedSphere.trace`
    names. Arc k has the pieces from ``offsets[k]`` to ``offsets[k + 1]``, in order from its start,
    and their shares of its length sum to one.
    """
    offsets = np.zeros(len(starts) + 1, np.int64)
    angles, tangents = _directions(starts, ends)
    room = int(angles.sum() * per_edge * _PIECES_PER_RADIAN) + _SPARE_PIECES * len(starts)
    cells, shares, count = np.empty(room, np.int64), np.empty(room), 0
    # Per sideways axis, the latest cell's index and the tangents of its two boundaries. A step
    # changes only one of the indices, and tangents are dear.
    latest, boundaries = np.full(2, -1), np.empty((2, 2))
    for arc in range(len(starts)):
        start = (starts[arc, 0], starts[arc, 1], starts[arc, 2])
        tangent = (tangents[arc, 0], tangents[arc, 1], tangents[arc, 2])
        total, done = angles[arc], 0.0
        while done < total:
            point, heading = _advance(start, tangent, done + _NUDGE)
            face, i, j = _locate(point[0], point[1], point[2], per_edge)
            sign = 1.0 if face < 3 else -1.0
            depth, depth_rate = sign * point[face % 3], sign * heading[face % 3]
            reach = np.inf
            for side, index in enumerate((i, j)):
                if index != latest[side]:
                    latest[side] = index
                    boundaries[side, 0] = math.tan((index / per_edge - 0.5) * math.pi / 2)
                    boundaries[side, 1] = math.tan(((index + 1) / per_edge - 0.5) * math.pi / 2)
                axis = (face + 1 + side) % 3
                low, high = boundaries[side, 0], boundaries[side, 1]
                leaves = _exit_tangent(point[axis], heading[axis], depth, depth_rate, low, high)
                reach = min(reach, leaves)
            stop = done + _NUDGE + math.atan(reach)
            if stop > total - _NUDGE:
                stop = total
            cell = (face * per_edge + i) * per_edge + j
            if count > offsets[arc] and (cells[count - 1] == cell or stop - done < _SHORTEST_PIECE):
                shares[count - 1] += (stop - done) / total
            else:
                if count == len(cells):
                    cells, shares = np.concatenate((cells, cells)), np.concatenate((shares, shares))
                cells[count], shares[count] = cell, (stop - done) / total
                count += 1
            done = stop
        offsets[arc + 1] = count
    return offsets, cells[:count], shares[:count]


@kernel
def _advance(start: _Vector, tangent: _Vector, angle: float) -> tuple[_Vector, _Vector]:
    """The point `angle` radians along a great circle, and the direction of travel there."""
    cos, sin = math.cos(angle), math.sin(angle)
    point = (
        start[0] * cos + tangent[0] * sin,
        start[1] * cos + tangent[1] * sin,
        start[2] * cos + tangent[2] * sin,
    )
    heading = (
        tangent[0] * cos - start[0] * sin,
        tangent[1] * cos - start[1] * sin,
        tangent[2] * cos - start[2] * sin,
    )
    return point, heading


@kernel
def _directions(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each arc's angle in radians, and the unit vector along which it leaves its start."""
    angles, tangents = np.empty(len(starts)), np.empty((len(starts), 3))
    for arc in range(len(starts)):
        angles[arc] = _direction(starts[arc], ends[arc], tangents[arc])
    return angles, tangents


@kernel
def _direction(start: np.ndarray, end: np.ndarray, tangent: np.ndarray) -> float:
    """Set `tangent` to the direction from `start` to `end`, and return the angle between them."""
    cosine = (start * end).sum()
    # Subtracting the nearer of the start and its antipode first keeps the digits of very short
    # and very long arcs.
    tangent[:] = end - start if cosine > 0 else end + start
    tangent -= start * (start * tangent).sum()
    sine = math.sqrt((tangent * tangent).sum())
    if sine < _PARALLEL_SINE:  # the same point, or antipodes: any direction will do
        tangent[:] = 0
        tangent[np.argmin(np.abs(start))] = 1
        tangent -= start * (start * tangent).sum()
    tangent /= math.sqrt((tangent * tangent).sum())
    return math.atan2(sine, cosine)


@kernel
def direction_sums(
    offsets: np.ndarray,
    columns: np.ndarray,
    lengths: np.ndarray,
    poles: np.ndarray,
    axes: np.ndarray,
) -> np.ndarray:
    """Per cell, the sum of ``length * exp(2i direction)`` over its arcs, in the unit of `lengths`.

    Doubling the angle makes opposite directions one. The sum's modulus equals the total length if
    all arcs are parallel, and is zero if they run all ways.

    `offsets`, `columns` and `lengths` are the compressed rows of an (arcs, cells) matrix. `poles`
    are the arcs' normals, (arcs, 3) of any length, and `axes` (cells, 2, 3) two perpendicular unit
    vectors in each cell's plane. The direction is that of the pole, from the first to the second.
    """
    sums = np.zeros(len(axes), np.complex128)
    for arc in range(len(poles)):
        x, y, z = poles[arc]
        for entry in range(offsets[arc], offsets[arc + 1]):
            frame = axes[columns[entry]]
            real = x * frame[0, 0] + y * frame[0, 1] + z * frame[0, 2]
            imag = x * frame[1, 0] + y * frame[1, 1] + z * frame[1, 2]
            squared = complex(real * real - imag * imag, 2 * real * imag)
            sums[columns[entry]] += squared * (lengths[entry] / (real * real + imag * imag + _TINY))
    return sums
