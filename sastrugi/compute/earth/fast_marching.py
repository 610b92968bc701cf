"""First arrivals from a point source on a square lattice of nodes, and their rays.

The eikonal equation ``|grad T| = s`` is solved by fast marching (Sethian 1996) in factored form
(Treister & Haber 2016): ``T = r tau``, where r is the distance from the source. T has a cusp at the
source, but tau, the time per unit of distance, is smooth there. So upwind differences of tau keep
their second order near the source, which may lie between nodes, and a uniform medium is exact.

Lengths are in node spacings. A position (x, y) counts along the first and second axis of a field.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sastrugi.compute.earth.polylines import Polylines
from sastrugi.compute.jit import kernel

# The outermost rows are never marched, so that a second-order stencil needs no test of bounds.
BORDER_NODES = 2
# Within this distance of the source rays are taken as straight. It is over sqrt(2), so that the
# four nodes around the source are always included.
STRAIGHT_RADIUS = 1.5
# A ray that is longer than this many times the straight line is taken to be lost. A first arrival
# is longer by at most the contrast in slowness, and this leaves room to go round obstacles too.
_LONGEST_DETOUR = 6.0

# What a node's entry in `slots` holds when it is not its place in the heap.
_UNSEEN = -1
_SETTLED = -2
_BORDER = -3


class Arrivals(NamedTuple):
    """The wave from one source. Nodes that it has not reached hold infinity and no veer.

    time_per_distance: (nx, ny), tau, in the unit of the slowness.
    veer: (nx, ny, 2), ``r grad(tau) / tau``. Added to the unit vector that points away from the
        source, it gives the direction in which the wave travels.
    """

    time_per_distance: np.ndarray
    veer: np.ndarray


def march(slowness: np.ndarray, source: np.ndarray, receivers: np.ndarray) -> Arrivals:
    """Advance the front from `source` (2,) until it has passed all `receivers` (n, 2).

    `slowness` (nx, ny) is positive, in time per node spacing. The source and the receivers must
    lie between nodes that are not among the outermost `BORDER_NODES` rows.

    >>> source, receivers = np.array([4.5, 4.5]), np.array([[7.5, 8.5]])
    >>> arrivals = march(np.full((12, 12), 2.0), source, receivers)
    >>> travel_times(arrivals, source, receivers).round(9)
    array([10.])
    """
    places = np.vstack([source, receivers])
    beyond = np.array(slowness.shape) - BORDER_NODES - 1
    if not ((places >= BORDER_NODES) & (places < beyond)).all():
        raise ValueError("the source and the receivers must lie inside the lattice's border")
    tau, veer = _march(slowness, source[0], source[1], receivers)
    return Arrivals(tau.reshape(slowness.shape), veer.reshape(*slowness.shape, 2))


def travel_times(arrivals: Arrivals, source: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Times (n,) at `receivers` (n, 2), which must be among those that `march` was given."""
    tau = [bilinear(arrivals.time_per_distance, x, y) for x, y in receivers]
    return np.asarray(np.linalg.norm(receivers - source, axis=1) * tau)


def back_trace(arrivals: Arrivals, source: np.ndarray, receivers: np.ndarray) -> Polylines:
    """The ray from each of `receivers` (n, 2) to the source, in steps of one node spacing.

    A ray that leaves the lattice or does not find the source has no vertices.
    """
    return Polylines(*_back_trace(arrivals.veer, source[0], source[1], receivers))


@kernel
def bilinear(field: np.ndarray, x: float, y: float) -> float:
    """The value of `field` (nx, ny) between nodes. Beyond the lattice it is that at the edge."""
    x = min(max(x, 0.0), field.shape[0] - 1.0)
    y = min(max(y, 0.0), field.shape[1] - 1.0)
    i, j = min(int(x), field.shape[0] - 2), min(int(y), field.shape[1] - 2)
    low = field[i, j] + (y - j) * (field[i, j + 1] - field[i, j])
    high = field[i + 1, j] + (y - j) * (field[i + 1, j + 1] - field[i + 1, j])
    return low + (x - i) * (high - low)


@kernel
def _march(
    slowness: np.ndarray, source_x: float, source_y: float, receivers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Tau and the veer, by node ``i * ny + j``."""
    nx, ny = slowness.shape
    tau, veer = np.full(nx * ny, np.inf), np.zeros((nx * ny, 2))
    times = np.full(nx * ny, np.inf)  # finite once a node is settled
    slots = _unseen_within_border(nx, ny)
    heap, keys = np.empty(nx * ny, np.int32), np.empty(nx * ny + 1)
    awaited, waiting = _nodes_around(receivers, nx, ny)
    size = _seed(slowness, source_x, source_y, tau, heap, keys, slots)
    while size > 0 and waiting > 0:
        settled = heap[0]
        times[settled] = keys[0]
        size -= 1
        _remove_earliest(heap, keys, slots, size)
        slots[settled] = _SETTLED
        if awaited[settled]:
            waiting -= 1
        row = settled // ny
        column = settled - row * ny
        for i, j in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
            node = i * ny + j
            slot = slots[node]
            if slot < _UNSEEN:
                continue
            x, y = i - source_x, j - source_y
            r = math.sqrt(x * x + y * y)
            if r <= STRAIGHT_RADIUS:
                continue
            a_x, b_x, sign_x = _upwind(times, tau, node, ny, x, r)
            a_y, b_y, sign_y = _upwind(times, tau, node, 1, y, r)
            value, slope_x, slope_y = _solve(a_x, b_x, a_y, b_y, slowness[i, j])
            tau[node] = value
            veer[node, 0] = sign_x * slope_x / value - x / r
            veer[node, 1] = sign_y * slope_y / value - y / r
            if slot == _UNSEEN:
                slot = size
                size += 1
            elif r * value > keys[slot]:
                continue
            _rise(heap, keys, slots, slot, node, r * value)
    return tau, veer


@kernel
def _unseen_within_border(nx: int, ny: int) -> np.ndarray:
    slots = np.full(nx * ny, _BORDER, np.int32)
    for i in range(BORDER_NODES, nx - BORDER_NODES):
        for j in range(BORDER_NODES, ny - BORDER_NODES):
            slots[i * ny + j] = _UNSEEN
    return slots


@kernel
def _nodes_around(receivers: np.ndarray, nx: int, ny: int) -> tuple[np.ndarray, int]:
    """Which nodes are corners of a square that holds a receiver, and how many they are."""
    marked, count = np.zeros(nx * ny, np.bool_), 0
    for receiver in range(len(receivers)):
        first = int(receivers[receiver, 0]) * ny + int(receivers[receiver, 1])
        for node in (first, first + 1, first + ny, first + ny + 1):
            if not marked[node]:
                marked[node] = True
                count += 1
    return marked, count


@kernel
def _seed(
    slowness: np.ndarray,
    source_x: float,
    source_y: float,
    tau: np.ndarray,
    heap: np.ndarray,
    keys: np.ndarray,
    slots: np.ndarray,
) -> int:
    """Put the nodes near the source on the heap with straight-ray times. Returns their number."""
    at_source, size = bilinear(slowness, source_x, source_y), 0
    for i in range(int(source_x - STRAIGHT_RADIUS), int(source_x + STRAIGHT_RADIUS) + 1):
        for j in range(int(source_y - STRAIGHT_RADIUS), int(source_y + STRAIGHT_RADIUS) + 1):
            node, x, y = i * slowness.shape[1] + j, i - source_x, j - source_y
            r = math.sqrt(x * x + y * y)
            if r <= STRAIGHT_RADIUS and slots[node] == _UNSEEN:
                tau[node] = (at_source + slowness[i, j]) / 2
                _rise(heap, keys, slots, size, node, r * tau[node])
                size += 1
    return size


@kernel
def _upwind(
    times: np.ndarray, tau: np.ndarray, node: int, stride: int, offset: float, r: float
) -> tuple[float, float, float]:
    """(a, b, sign) such that the slope of T along one axis is ``sign * (a * tau - b)``.

    `offset` is the node's coordinate on that axis less the source's.
    """
    sign = 1 if times[node - stride] < times[node + stride] else -1
    near, far = node - sign * stride, node - 2 * sign * stride
    if times[near] == np.inf:
        # T is least here along this axis. Beside the source, that least value lies between two
        # nodes and the slope of r accounts for it; elsewhere the slope is taken as zero.
        if abs(offset) < 1:
            return abs(offset) / r, 0.0, math.copysign(1.0, offset)
        return 0.0, 0.0, 1.0
    if times[far] < times[near]:
        return sign * offset / r + 1.5 * r, r * (2 * tau[near] - 0.5 * tau[far]), float(sign)
    return sign * offset / r + r, r * tau[near], float(sign)


@kernel
def _solve(
    a_x: float, b_x: float, a_y: float, b_y: float, slowness: float
) -> tuple[float, float, float]:
    """Tau, and the two slopes ``a * tau - b``: not negative, and of length `slowness` together."""
    norm, cross = a_x * a_x + a_y * a_y, a_x * b_y - a_y * b_x
    discriminant = norm * slowness * slowness - cross * cross
    if discriminant >= 0:
        tau = (a_x * b_x + a_y * b_y + math.sqrt(discriminant)) / norm
        slope_x, slope_y = a_x * tau - b_x, a_y * tau - b_y
        if slope_x >= 0 and slope_y >= 0:
            return tau, slope_x, slope_y
    if (b_x + slowness) * a_y < (b_y + slowness) * a_x:
        return (b_x + slowness) / a_x, slowness, 0.0
    return (b_y + slowness) / a_y, 0.0, slowness


@kernel
def _rise(
    heap: np.ndarray, keys: np.ndarray, slots: np.ndarray, slot: int, node: int, time: float
) -> None:
    """Place `node` in the binary heap at `slot` or above, wherever its time belongs."""
    while slot > 0:
        parent = (slot - 1) >> 1
        if keys[parent] <= time:
            break
        heap[slot], keys[slot] = heap[parent], keys[parent]
        slots[heap[slot]] = slot
        slot = parent
    heap[slot], keys[slot], slots[node] = node, time, slot


@kernel
def _remove_earliest(heap: np.ndarray, keys: np.ndarray, slots: np.ndarray, size: int) -> None:
    """Close the gap at the top of the heap, which leaves `size` entries.

    The gap sinks to the bottom and the last entry fills it. That entry is nearly always a late one,
    so this takes fewer comparisons than sinking it from the top.
    """
    slot, child = 0, 1
    while child < size:
        child += int(keys[child + 1] < keys[child])  # a branch here would be mispredicted
        heap[slot], keys[slot] = heap[child], keys[child]
        slots[heap[slot]] = slot
        slot, child = child, 2 * child + 1
    if slot < size:
        _rise(heap, keys, slots, slot, heap[size], keys[size])


@kernel
def _back_trace(
    veer: np.ndarray, source_x: float, source_y: float, receivers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    allowed = np.empty(len(receivers), np.int64)
    room = 0
    for ray in range(len(receivers)):
        distance = math.hypot(receivers[ray, 0] - source_x, receivers[ray, 1] - source_y)
        allowed[ray] = int(_LONGEST_DETOUR * distance) + 2  # with its two ends
        room += allowed[ray]
    offsets, points = np.zeros(len(receivers) + 1, np.int64), np.empty((room, 2))
    for ray in range(len(receivers)):
        vertices = points[offsets[ray] : offsets[ray] + allowed[ray]]
        vertices[0, 0], vertices[0, 1] = receivers[ray, 0], receivers[ray, 1]
        offsets[ray + 1] = offsets[ray] + _descend(veer, source_x, source_y, vertices)
    return offsets, points[: offsets[-1]]


@kernel
def _descend(veer: np.ndarray, source_x: float, source_y: float, vertices: np.ndarray) -> int:
    """Continue `vertices` from its first row to the source by the midpoint rule.

    Returns the number of rows used, or 0 if the ray is lost.
    """
    x, y = vertices[0, 0], vertices[0, 1]
    along_x, along_y = _heading(veer, source_x, source_y, x, y)
    for count in range(1, len(vertices)):
        if (x - source_x) ** 2 + (y - source_y) ** 2 <= STRAIGHT_RADIUS**2:
            vertices[count, 0], vertices[count, 1] = source_x, source_y
            return count + 1
        # The last step's heading finds the midpoint well enough, and saves half the work.
        middle_x, middle_y = x - along_x / 2, y - along_y / 2
        if not (0 <= middle_x < veer.shape[0] - 1 and 0 <= middle_y < veer.shape[1] - 1):
            break
        along_x, along_y = _heading(veer, source_x, source_y, middle_x, middle_y)
        x, y = x - along_x, y - along_y
        vertices[count, 0], vertices[count, 1] = x, y
    return 0


@kernel
def _heading(
    veer: np.ndarray, source_x: float, source_y: float, x: float, y: float
) -> tuple[float, float]:
    """The unit vector along which the wave travels at (x, y), inside the lattice."""
    i, j = int(x), int(y)
    along_x, along_y = x - source_x, y - source_y
    r = math.sqrt(along_x * along_x + along_y * along_y)
    for row, row_weight in ((i, i + 1 - x), (i + 1, x - i)):
        for column, column_weight in ((j, j + 1 - y), (j + 1, y - j)):
            weight = r * row_weight * column_weight
            along_x += weight * veer[row, column, 0]
            along_y += weight * veer[row, column, 1]
    length = math.sqrt(along_x * along_x + along_y * along_y)
    return along_x / length, along_y / length
