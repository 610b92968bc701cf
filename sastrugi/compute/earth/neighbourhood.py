"""Sambridge's neighbourhood algorithm (1999, GJI 138) with Wathelet's conditions (2008, GRL 35).

Points lie in the unit cube and obey ``rows @ point <= limits``, with `rows` of the shape
(conditions, dimensions) and `limits` (conditions,). Each round of the search walks at random within
the Voronoi cells of the best points so far. A Metropolis chain then appraises the best one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sastrugi.compute.jit import kernel

# The cells that a round resamples. Empirical: more explore further, and fewer converge sooner.
_BEST_CELLS = 10
# The new points in each of them. Empirical: more spend longer on a round before ranking again.
_POINTS_PER_CELL = 10
# Points spread over the whole space before the first round. Empirical: more miss fewer minima.
_FIRST_POINTS = 200
# Successive steps of a walk are correlated through the conditions, so only one in this many
# becomes a first point.
_STEPS_PER_FIRST_POINT = 5
# Only near points bound a cell, so a walk need not look at all that the search has made.
# Empirical: with fewer it is quicker, and strays from the cell more often.
_NEAREST = 250

# The chain's first step is this many standard deviations, over the root of the dimensions.
# Empirical, and soon tuned away.
_FIRST_STEP_SIGMAS = 1.5
# Tuning aims to accept this share of the steps, near the best for a random walk in many dimensions.
_WANTED_ACCEPTANCE = 0.2
# Tuning fades as one over the root of the step's number. Counting from here tempers the first ones.
_TUNING_DELAY = 10
# The share of the evaluations that tune the step. Empirical: they are lost to the result.
_TUNING_SHARE = 0.25
# Steps between estimates of the chain's covariance, each of which reads the whole chain.
_RESHAPE_STEPS = 1000
# This share of the given covariance is added to the chain's, which is singular if it hardly moved.
_GIVEN_COVARIANCE_SHARE = 0.2
# A trial that breaks a condition costs no evaluation, so this ends a chain that makes little else.
_MOST_TRIALS_PER_EVALUATION = 20
# The chain is thinned to this many points, since neighbours in it are much alike.
_MOST_KEPT = 1000

Misfit = Callable[[np.ndarray], float]


class Evaluated(NamedTuple):
    """`points` (points, dimensions) in the unit cube, and their `misfits` (points,)."""

    points: np.ndarray
    misfits: np.ndarray


def search(
    misfit: Misfit,
    start: np.ndarray,
    rows: np.ndarray,
    limits: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> Evaluated:
    """Seek the least misfit with `count` points, which are returned in the order of their making.

    `start` (dimensions,) is any point that obeys the conditions, and is the first of them.

    >>> def misfit(point):
    ...     return np.square(point - [0.3, 0.6]).sum()
    >>> no_rows, no_limits, random = np.zeros((0, 2)), np.zeros(0), np.random.default_rng(0)
    >>> tried = search(misfit, np.full(2, 0.5), no_rows, no_limits, 1000, random)
    >>> tried.points[tried.misfits.argmin()].round(2)
    array([0.3, 0.6])
    """
    points, misfits = np.empty((count, len(start))), np.empty(count)
    squared_norms = np.empty(count)
    done, batch = 0, _first_points(start, rows, limits, random)
    while True:
        batch = batch[: count - done]
        span = slice(done, done + len(batch))
        points[span] = batch
        misfits[span] = [misfit(point) for point in batch]
        squared_norms[span] = np.square(batch).sum(axis=1)
        done = span.stop
        if done == count:
            return Evaluated(points, misfits)
        so_far = Evaluated(points[:done], misfits[:done])
        batch = _resample(so_far, squared_norms[:done], rows, limits, random)


def _first_points(
    start: np.ndarray, rows: np.ndarray, limits: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """`start`, and points from all over the space, which is the Voronoi cell of a lone point."""
    uniforms = random.random((_STEPS_PER_FIRST_POINT * _FIRST_POINTS, len(start)))
    points: np.ndarray = walk(start[None], rows, limits, uniforms)[::_STEPS_PER_FIRST_POINT]
    points[0] = start
    return points


def _resample(
    so_far: Evaluated,
    squared_norms: np.ndarray,
    rows: np.ndarray,
    limits: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """One round's new points, in the cells of the best ones so far."""
    points = so_far.points
    best = np.argpartition(so_far.misfits, _BEST_CELLS)[:_BEST_CELLS]
    # Squared distances less the best point's squared norm, which does not change their order.
    distances = squared_norms - 2 * points[best] @ points.T
    walks = []
    for cell, from_cell in zip(best, distances, strict=True):
        if len(points) > _NEAREST:
            near = np.argpartition(from_cell, _NEAREST)[:_NEAREST]
        else:
            near = np.arange(len(points))
        cell_first = points[np.append(cell, near[near != cell])]
        uniforms = random.random((_POINTS_PER_CELL, points.shape[1]))
        walks.append(walk(cell_first, rows, limits, uniforms))
    return np.concatenate(walks)


@kernel
def walk(
    points: np.ndarray, rows: np.ndarray, limits: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """Gibbs steps, axis by axis, within the Voronoi cell of ``points[0]`` and the conditions.

    `points` is (points, dimensions). `uniforms` is (steps, dimensions) random numbers from 0 to 1,
    and the result has that shape too: the place after each step.
    """
    here, visited = points[0].copy(), np.empty_like(uniforms)
    squared_distances = ((points - here) ** 2).sum(axis=1)
    for step in range(len(uniforms)):
        for axis in range(len(here)):
            low, high = _allowed_range(here, axis, rows, limits)
            for neighbour in range(1, len(points)):
                apart = points[neighbour, axis] - points[0, axis]
                if apart != 0:
                    # Where along this axis the neighbour becomes as near as the cell's point.
                    excess = squared_distances[neighbour] - squared_distances[0]
                    edge = here[axis] + excess / (2 * apart)
                    if apart > 0:
                        high = min(high, edge)
                    else:
                        low = max(low, edge)
            move = low + uniforms[step, axis] * (high - low) - here[axis] if high > low else 0.0
            for index in range(len(points)):
                squared_distances[index] += move * (move + 2 * (here[axis] - points[index, axis]))
            here[axis] += move
        visited[step] = here
    return visited


@kernel
def _allowed_range(
    point: np.ndarray, axis: int, rows: np.ndarray, limits: np.ndarray
) -> tuple[float, float]:
    """The least and most that one coordinate may be, within the cube and the conditions."""
    low, high = 0.0, 1.0
    for row in range(len(rows)):
        if rows[row, axis] != 0:
            edge = point[axis] + (limits[row] - (rows[row] * point).sum()) / rows[row, axis]
            if rows[row, axis] > 0:
                high = min(high, edge)
            else:
                low = max(low, edge)
    return low, high


def appraise(
    misfit: Misfit,
    start: np.ndarray,
    covariance: np.ndarray,
    rows: np.ndarray,
    limits: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> Evaluated:
    """A Metropolis chain with the density ``exp(-misfit / 2)``, from `count` evaluations.

    The search crowds around its best point, so the spread of its points says nothing. This chain's
    spread is the posterior's if `misfit` is a chi-square. `covariance` (dimensions, dimensions) is
    a first guess of it. The chain's first quarter tunes the size and shape of its step (Haario et
    al. 2001, Bernoulli 7), and is dropped.
    """
    step_shape = np.linalg.cholesky(covariance)
    step_size = _FIRST_STEP_SIGMAS / np.sqrt(len(start))
    here, misfit_here = start, misfit(start)
    evaluations, tuning_steps = 1, 0
    points, misfits = [], []
    for step in range(_MOST_TRIALS_PER_EVALUATION * count):
        trial = here + step_size * (step_shape @ random.standard_normal(len(start)))
        accepted = False
        if trial.min() >= 0 and trial.max() <= 1 and (rows @ trial <= limits).all():
            misfit_there = misfit(trial)
            evaluations += 1
            accepted = bool(2 * np.log(random.random()) < misfit_here - misfit_there)
            if accepted:
                here, misfit_here = trial, misfit_there
        points.append(here)
        misfits.append(misfit_here)
        if evaluations < int(_TUNING_SHARE * count):
            step_size *= np.exp(
                (int(accepted) - _WANTED_ACCEPTANCE) / np.sqrt(step + _TUNING_DELAY)
            )
            tuning_steps = len(points)
            if tuning_steps % _RESHAPE_STEPS == 0:
                seen = np.cov(np.array(points).T)
                step_shape = np.linalg.cholesky(_GIVEN_COVARIANCE_SHARE * covariance + seen)
        if evaluations >= count:
            break
    kept = _kept_steps(len(points), tuning_steps, min(count, _MOST_KEPT))
    return Evaluated(np.array(points[kept]), np.array(misfits[kept]))


def _kept_steps(steps: int, tuning_steps: int, most: int) -> slice:
    """Evenly spaced steps after the tuning. A chain that never left it keeps its second half."""
    first = min(tuning_steps, steps // 2)
    return slice(first, steps, math.ceil((steps - first) / most))
