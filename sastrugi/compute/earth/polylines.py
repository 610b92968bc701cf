"""Many lines of different lengths, held in two arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sastrugi.compute.earth.geodesy import angle_between
from sastrugi.compute.jit import kernel

# Ends whose angle has a smaller sine than this coincide or are antipodes, but for rounding.
_NO_DIRECTION = 1e-14


class Polylines(NamedTuple):
    """Line k is ``points[offsets[k]:offsets[k + 1]]``.

    offsets: (lines + 1,), int64.
    points: (vertices, 2) in a plane, or (vertices, 3) unit vectors joined by great-circle arcs.
    """

    offsets: np.ndarray
    points: np.ndarray


def great_circles(starts: np.ndarray, ends: np.ndarray, step: float) -> Polylines:
    """The arcs between unit vectors (n, 3), in equal parts of at most `step` radians.

    >>> great_circles(np.array([[1.0, 0, 0]]), np.array([[0, 1.0, 0]]), 1.0).points.round(2)
    array([[1.  , 0.  , 0.  ],
           [0.71, 0.71, 0.  ],
           [0.  , 1.  , 0.  ]])
    """
    angles = angle_between(starts, ends)
    normals = np.cross(starts, ends)
    undefined = np.linalg.norm(normals, axis=1) < _NO_DIRECTION
    normals[undefined] = np.eye(3)[np.argmin(np.abs(starts[undefined]), axis=1)]
    tangents = np.cross(normals, starts)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    offsets = _offsets(np.maximum(np.ceil(angles / step), 1).astype(np.int64) + 1)
    points = _along_arcs(np.array(starts, order="C"), tangents, angles, offsets)
    points[offsets[1:] - 1] = ends
    return Polylines(offsets, points)


def concatenate(groups: Sequence[Polylines]) -> Polylines:
    """All the lines of several groups, in their order."""
    counts = np.concatenate([np.diff(group.offsets) for group in groups])
    return Polylines(_offsets(counts), np.concatenate([group.points for group in groups]))


def take(lines: Polylines, chosen: np.ndarray, backwards: np.ndarray | None = None) -> Polylines:
    """The lines with the indices `chosen` (n,), reversed where `backwards` (n,) is true."""
    if backwards is None:
        backwards = np.zeros(len(chosen), bool)
    offsets = _offsets(np.diff(lines.offsets)[chosen])
    return Polylines(offsets, _copy_lines(lines.points, lines.offsets[chosen], offsets, backwards))


def thinned(lines: Polylines, most_points: int) -> Polylines:
    """Each line's two ends, and evenly spread vertices between them, `most_points` in all.

    >>> thinned(Polylines(np.array([0, 5]), np.arange(10).reshape(5, 2)), 3).points.tolist()
    [[0, 1], [4, 5], [8, 9]]
    """
    lengths = np.diff(lines.offsets)
    counts = np.minimum(lengths, most_points)
    offsets = _offsets(counts)
    numbers = np.arange(offsets[-1]) - np.repeat(offsets[:-1], counts)
    along = numbers / np.repeat(counts - 1, counts)
    vertices = np.repeat(lines.offsets[:-1], counts) + np.round(
        along * np.repeat(lengths - 1, counts)
    )
    return Polylines(offsets, lines.points[vertices.astype(int)])


@kernel
def arc_lengths(lines: Polylines) -> np.ndarray:
    """(vertices,): radians from each unit vector to the next of its line; 0 for the last."""
    arcs, points = np.zeros(len(lines.points)), lines.points
    for line in range(len(lines.offsets) - 1):
        for k in range(lines.offsets[line], lines.offsets[line + 1] - 1):
            squared_chord = 0.0
            for axis in range(3):
                squared_chord += (points[k + 1, axis] - points[k, axis]) ** 2
            arcs[k] = 2 * math.asin(math.sqrt(squared_chord) / 2)
    return arcs


def _offsets(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


@kernel
def _along_arcs(
    starts: np.ndarray, tangents: np.ndarray, angles: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    points = np.empty((offsets[-1], 3))
    for line in range(len(starts)):
        step = angles[line] / (offsets[line + 1] - offsets[line] - 1)
        step_cos, step_sin = math.cos(step), math.sin(step)
        cos, sin = 1.0, 0.0
        for k in range(offsets[line], offsets[line + 1]):
            for axis in range(3):
                points[k, axis] = cos * starts[line, axis] + sin * tangents[line, axis]
            cos, sin = cos * step_cos - sin * step_sin, sin * step_cos + cos * step_sin
    return points


@kernel
def _copy_lines(
    points: np.ndarray, firsts: np.ndarray, offsets: np.ndarray, backwards: np.ndarray
) -> np.ndarray:
    copied = np.empty((offsets[-1], points.shape[1]))
    for line in range(len(firsts)):
        count = offsets[line + 1] - offsets[line]
        for k in range(count):
            vertex = count - 1 - k if backwards[line] else k
            for axis in range(points.shape[1]):
                copied[offsets[line] + k, axis] = points[firsts[line] + vertex, axis]
    return copied
