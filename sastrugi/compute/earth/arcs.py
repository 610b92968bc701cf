"""Exact intersections of great-circle arcs with the cells of an equiangular cubed sphere.

Vectors are in the cube's own frame. Face f looks along axis ``f % 3``, positively if f < 3; its
two other axes follow cyclically. Cell ``(f * n + i) * n + j`` spans equal angles along both.
"""

from __future__ import annotations

import math

import numpy as np

from sastrugi.compute.jit import kernel

# A step past a boundary, in radians (under a millimetre), to see which cell lies beyond it.
_NUDGE = 1e-10


@kernel
def _locate(x: float, y: float, z: float, n: int) -> tuple[int, int, int]:
    if abs(z) >= abs(x) and abs(z) >= abs(y):
        face, depth, u, v = 2, z, x, y
    elif abs(x) >= abs(y):
        face, depth, u, v = 0, x, y, z
    else:
        face, depth, u, v = 1, y, z, x
    i = int((math.atan(u / abs(depth)) * (2 / math.pi) + 0.5) * n)
    j = int((math.atan(v / abs(depth)) * (2 / math.pi) + 0.5) * n)
    return face + 3 * (depth < 0), min(max(i, 0), n - 1), min(max(j, 0), n - 1)


@kernel
def locate(points: np.ndarray, n: int) -> np.ndarray:
    cells = np.empty(len(points), np.int64)
    for index in range(len(points)):
        face, i, j = _locate(points[index, 0], points[index, 1], points[index, 2], n)
        cells[index] = (face * n + i) * n + j
    return cells


@kernel
def _exit(p: float, depth: float, d: float, rate: float, low: float, high: float) -> float:
    """The tangent of the angle after which a moving point leaves ``low <= p / depth <= high``."""
    nearest = np.inf
    for inside, approach in (
        (p - low * depth, d - low * rate),
        (high * depth - p, high * rate - d),
    ):
        if approach < -1e-11:  # an arc along a boundary never crosses it
            nearest = min(nearest, max(inside, 0.0) / -approach)
    return nearest


@kernel
def trace(
    starts: np.ndarray, ends: np.ndarray, n: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arcs as compressed rows: offsets, cells, and each cell's share of its arc's length."""
    offsets = np.zeros(len(starts) + 1, np.int64)
    angles, tangents = np.empty(len(starts)), np.empty((len(starts), 3))
    for arc in range(len(starts)):
        angles[arc] = _direction(starts[arc], ends[arc], tangents[arc])
    size = int(angles.sum() * n * 1.3) + 8 * len(starts)
    cells, shares, count = np.empty(size, np.int64), np.empty(size), 0
    known, limits = np.full(2, -1), np.empty((2, 2))
    for arc in range(len(starts)):
        a, t, total, done = starts[arc], tangents[arc], angles[arc], 0.0
        while done < total:
            cos, sin = math.cos(done + _NUDGE), math.sin(done + _NUDGE)
            p = (a[0] * cos + t[0] * sin, a[1] * cos + t[1] * sin, a[2] * cos + t[2] * sin)
            d = (t[0] * cos - a[0] * sin, t[1] * cos - a[1] * sin, t[2] * cos - a[2] * sin)
            face, i, j = _locate(p[0], p[1], p[2], n)
            axis, sign, reach = face % 3, 1.0 if face < 3 else -1.0, np.inf
            for side, index in enumerate((i, j)):
                if index != known[side]:  # a step changes one index, and tangents are dear
                    known[side] = index
                    limits[side, 0] = math.tan((index / n - 0.5) * math.pi / 2)
                    limits[side, 1] = math.tan(((index + 1) / n - 0.5) * math.pi / 2)
                other, low, high = (axis + 1 + side) % 3, limits[side, 0], limits[side, 1]
                reach = min(
                    reach, _exit(p[other], sign * p[axis], d[other], sign * d[axis], low, high)
                )
            stop = done + _NUDGE + math.atan(reach)
            stop = total if stop > total - _NUDGE else stop
            cell = (face * n + i) * n + j
            if count > offsets[arc] and (cells[count - 1] == cell or stop - done < 4 * _NUDGE):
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
def _direction(a: np.ndarray, b: np.ndarray, tangent: np.ndarray) -> float:
    """Set `tangent` to the direction from a to b, and return the angle between them."""
    along = (a * b).sum()
    # Subtracting the nearer of a and -a first keeps the digits of very short and very long arcs.
    tangent[:] = b - a if along > 0 else b + a
    tangent -= a * (a * tangent).sum()
    across = math.sqrt((tangent * tangent).sum())
    if across < 1e-14:  # the same point, or antipodes: any direction will do
        tangent[:] = 0
        tangent[np.argmin(np.abs(a))] = 1
        tangent -= a * (a * tangent).sum()
    tangent /= math.sqrt((tangent * tangent).sum())
    return math.atan2(across, along)


@kernel
def direction_sums(
    offsets: np.ndarray,
    columns: np.ndarray,
    lengths: np.ndarray,
    poles: np.ndarray,
    axes: np.ndarray,
) -> np.ndarray:
    """Per cell, the sum of length times exp(2i direction) over its arcs.

    `poles` are the arcs' normals, and `axes` (cells, 2, 3) two directions within each cell.
    """
    sums = np.zeros(len(axes), np.complex128)
    for arc in range(len(poles)):
        x, y, z = poles[arc]
        for entry in range(offsets[arc], offsets[arc + 1]):
            own = axes[columns[entry]]
            u = x * own[0, 0] + y * own[0, 1] + z * own[0, 2]
            v = x * own[1, 0] + y * own[1, 1] + z * own[1, 2]
            sums[columns[entry]] += complex(u * u - v * v, 2 * u * v) * (
                lengths[entry] / (u * u + v * v + 1e-300)
            )
    return sums
