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
# The tangent of the angle from its base at which a walk takes a new one. Even the largest cell
# then ends within a right angle of the base, where a tangent can tell it.
_FARTHEST_FROM_BASE = 0.3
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
def _exit(
    offset: float, offset_rate: float, depth: float, depth_rate: float, low: float, high: float
) -> tuple[float, int]:
    """The tangent of the angle after which a point leaves ``low <= offset / depth <= high``, and
    -1 or 1 for the side on which it does.

    `depth` is its coordinate along the face's axis and `offset` that along a sideways axis. The
    rates are their changes per radian of the arc.
    """
    nearest, side = np.inf, 0
    rate = offset_rate - low * depth_rate
    if rate < -_SLOWEST_APPROACH:
        nearest, side = max(offset - low * depth, 0.0) / -rate, -1
    rate = high * depth_rate - offset_rate
    if rate < -_SLOWEST_APPROACH and max(high * depth - offset, 0.0) < -rate * nearest:
        nearest, side = max(high * depth - offset, 0.0) / -rate, 1
    return nearest, side


@kernel
def _next_boundaries(low: float, high: float, side: int, width: float) -> tuple[float, float]:
    """The tangents of the boundaries of the cell on that `side`. `width` is that of a cell."""
    if side > 0:
        return high, (high + width) / (1 - high * width)
    return (low - width) / (1 + low * width), low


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
    while True:
        cells, shares = np.empty(room, np.int64), np.empty(room)
        if _cut(starts, tangents, angles, per_edge, offsets, cells, shares):
            return offsets, cells[: offsets[-1]], shares[: offsets[-1]]
        room = 2 * room + 1


@kernel
def _cut(
    starts: np.ndarray,
    tangents: np.ndarray,
    angles: np.ndarray,
    per_edge: int,
    offsets: np.ndarray,
    cells: np.ndarray,
    shares: np.ndarray,
) -> bool:
    """Fill in the last three arrays, which `trace` returns. False if they have too little room.

    From a base on the arc, the walk goes from cell to cell with little trigonometry. It takes a
    new base on each new face, and when it has gone far.
    """
    count, step = 0, math.pi / 2 / per_edge
    width = math.tan(step)
    for arc in range(len(starts)):
        start = (starts[arc, 0], starts[arc, 1], starts[arc, 2])
        tangent = (tangents[arc, 0], tangents[arc, 1], tangents[arc, 2])
        total, done = angles[arc], 0.0
        while done < total:
            base = done + _NUDGE
            point, heading = _advance(start, tangent, base)
            face, i, j = _locate(point[0], point[1], point[2], per_edge)
            sign = 1.0 if face < 3 else -1.0
            depth, depth_rate = sign * point[face % 3], sign * heading[face % 3]
            x, x_rate = point[(face + 1) % 3], heading[(face + 1) % 3]
            y, y_rate = point[(face + 2) % 3], heading[(face + 2) % 3]
            low_x, high_x = _next_boundaries(0.0, math.tan(i * step - math.pi / 4), 1, width)
            low_y, high_y = _next_boundaries(0.0, math.tan(j * step - math.pi / 4), 1, width)
            reach_x, side_x = _exit(x, x_rate, depth, depth_rate, low_x, high_x)
            reach_y, side_y = _exit(y, y_rate, depth, depth_rate, low_y, high_y)
            while done < total and 0 <= i < per_edge and 0 <= j < per_edge:
                reach = min(reach_x, reach_y)
                stop = max(base + math.atan(reach), done)
                if stop > total - _NUDGE:
                    stop = total
                cell = (face * per_edge + i) * per_edge + j
                if count > offsets[arc] and (
                    cells[count - 1] == cell or stop - done < _SHORTEST_PIECE
                ):
                    shares[count - 1] += (stop - done) / total
                elif count == len(cells):
                    return False
                else:
                    cells[count], shares[count] = cell, (stop - done) / total
                    count += 1
                done = stop
                if reach > _FARTHEST_FROM_BASE:
                    break
                if reach_x < reach_y:
                    i += side_x
                    low_x, high_x = _next_boundaries(low_x, high_x, side_x, width)
                    reach_x, side_x = _exit(x, x_rate, depth, depth_rate, low_x, high_x)
                else:
                    j += side_y
                    low_y, high_y = _next_boundaries(low_y, high_y, side_y, width)
                    reach_y, side_y = _exit(y, y_rate, depth, depth_rate, low_y, high_y)
        offsets[arc + 1] = count
    return True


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
        start = x, y, z = starts[arc, 0], starts[arc, 1], starts[arc, 2]
        cosine = x * ends[arc, 0] + y * ends[arc, 1] + z * ends[arc, 2]
        # Subtracting the nearer of the start and its antipode first keeps the digits of very short
        # and very long arcs.
        sign = 1.0 if cosine > 0 else -1.0
        chord = ends[arc, 0] - sign * x, ends[arc, 1] - sign * y, ends[arc, 2] - sign * z
        tangent, sine = _across(start, chord)
        angles[arc] = math.atan2(sine, cosine)
        if sine < _PARALLEL_SINE:  # the same point, or antipodes: any direction will do
            least = min(abs(x), abs(y), abs(z))
            is_x = abs(x) == least
            is_y = abs(y) == least and not is_x
            tangent, sine = _across(start, (1.0 * is_x, 1.0 * is_y, 1.0 * (not (is_x or is_y))))
        for axis in range(3):
            tangents[arc, axis] = tangent[axis] / sine
    return angles, tangents


@kernel
def _across(unit: _Vector, vector: _Vector) -> tuple[_Vector, float]:
    """The part of `vector` that is perpendicular to `unit`, and its length."""
    along = unit[0] * vector[0] + unit[1] * vector[1] + unit[2] * vector[2]
    x, y, z = vector[0] - along * unit[0], vector[1] - along * unit[1], vector[2] - along * unit[2]
    return (x, y, z), math.sqrt(x * x + y * y + z * z)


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
        x, y, z = poles[arc, 0], poles[arc, 1], poles[arc, 2]
        for entry in range(offsets[arc], offsets[arc + 1]):
            cosine, sine = _doubled(x, y, z, axes, columns[entry], lengths[entry])
            sums[columns[entry]] += complex(cosine, sine)
    return sums


@kernel
def _doubled(
    x: float, y: float, z: float, axes: np.ndarray, cell: int, length: float
) -> tuple[float, float]:
    """`length` times the cosine and the sine of twice a vector's angle among a cell's axes."""
    real = x * axes[cell, 0, 0] + y * axes[cell, 0, 1] + z * axes[cell, 0, 2]
    imag = x * axes[cell, 1, 0] + y * axes[cell, 1, 1] + z * axes[cell, 1, 2]
    scale = length / (real * real + imag * imag + _TINY)
    return scale * (real * real - imag * imag), scale * 2 * real * imag


@kernel
def doubled_turns(
    offsets: np.ndarray,
    columns: np.ndarray,
    lengths: np.ndarray,
    poles: np.ndarray,
    axes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The compressed rows of an (arcs, 2 cells) matrix, with the arguments of `direction_sums`.

    Columns 2c and 2c + 1 hold the length in cell c times the cosine and the sine of twice the arc's
    angle from that cell's first axis. Columns beyond the cells are left out.
    """
    new_offsets, count = np.zeros(len(offsets), np.int32), 0
    new_columns, turned = np.empty(2 * len(columns), np.int32), np.empty(2 * len(columns))
    for arc in range(len(poles)):
        x, y, z = poles[arc, 0], poles[arc, 1], poles[arc, 2]
        for entry in range(offsets[arc], offsets[arc + 1]):
            cell = columns[entry]
            if cell < len(axes):
                # An arc runs at a right angle to its pole, and twice that is a change of sign.
                turned[count], turned[count + 1] = _doubled(x, y, z, axes, cell, -lengths[entry])
                new_columns[count], new_columns[count + 1] = 2 * cell, 2 * cell + 1
                count += 2
        new_offsets[arc + 1] = count
    return new_offsets, new_columns[:count], turned[:count]
