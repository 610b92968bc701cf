"""Sambridge's neighbourhood algorithm (1999, GJI 138) with Wathelet's conditions (2008, GRL 35).

Points lie in the unit cube and obey ``rows @ point <= limits``. Each round walks at random within
the Voronoi cells of the best points so far.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sastrugi.compute.jit import kernel

_CELLS, _PER_CELL, _FIRST, _KEPT = 10, 10, 200, 1000
# Only near points bound a cell, so a walk need not look at all that the search has made.
_NEAREST = 250
Misfit = Callable[[np.ndarray], float]


def search(
    misfit: Misfit,
    start: np.ndarray,
    rows: np.ndarray,
    limits: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """`count` points and their misfits. `start` is any point that obeys the conditions."""
    points, misfits = np.empty((count, len(start))), np.empty(count)
    squares = np.empty(count)
    done, new = 0, walk(start[None], rows, limits, random.random((5 * _FIRST, len(start))))[::5]
    new[0] = start
    while True:
        new = new[: count - done]
        span = slice(done, done + len(new))
        points[span], misfits[span], squares[span] = (
            new,
            [misfit(point) for point in new],
            np.square(new).sum(axis=1),
        )
        done = span.stop
        if done == count:
            return points, misfits
        best = np.argpartition(misfits[:done], _CELLS)[:_CELLS]
        distances = squares[:done] - 2 * points[best] @ points[:done].T
        walks = []
        for cell, own in zip(best, distances, strict=True):
            near = np.argpartition(own, _NEAREST)[:_NEAREST] if done > _NEAREST else np.arange(done)
            around = points[np.append(cell, near[near != cell])]
            walks.append(walk(around, rows, limits, random.random((_PER_CELL, len(start)))))
        new = np.concatenate(walks)


@kernel
def walk(
    points: np.ndarray, rows: np.ndarray, limits: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """Gibbs steps, axis by axis, within the Voronoi cell of ``points[0]`` and the conditions."""
    here, found = points[0].copy(), np.empty_like(uniforms)
    squares = ((points - here) ** 2).sum(axis=1)
    for step in range(len(uniforms)):
        for axis in range(len(here)):
            low, high = 0.0, 1.0
            for row in range(len(rows)):
                if rows[row, axis] != 0:
                    edge = here[axis] + (limits[row] - (rows[row] * here).sum()) / rows[row, axis]
                    low, high = (
                        (low, min(high, edge)) if rows[row, axis] > 0 else (max(low, edge), high)
                    )
            for other in range(1, len(points)):
                apart = points[other, axis] - points[0, axis]
                if apart != 0:
                    edge = here[axis] + (squares[other] - squares[0]) / (2 * apart)
                    low, high = (low, min(high, edge)) if apart > 0 else (max(low, edge), high)
            move = low + uniforms[step, axis] * (high - low) - here[axis] if high > low else 0.0
            for other in range(len(points)):
                squares[other] += move * (move + 2 * (here[axis] - points[other, axis]))
            here[axis] += move
        found[step] = here
    return found


def appraise(
    misfit: Misfit,
    start: np.ndarray,
    covariance: np.ndarray,
    rows: np.ndarray,
    limits: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """A Metropolis chain with the density ``exp(-misfit / 2)``, from `count` evaluations.

    The search crowds around its best point, so its own spread says nothing. The chain's first
    quarter tunes the size and shape of its step (Haario et al. 2001, Bernoulli 7), and is dropped.
    """
    root, scale = np.linalg.cholesky(covariance), 1.5 / np.sqrt(len(start))
    here, value, spent, tuning, chain = start, misfit(start), 1, 0, []
    for step in range(20 * count):
        trial = here + scale * (root @ random.standard_normal(len(start)))
        accepted = False
        if trial.min() >= 0 and trial.max() <= 1 and (rows @ trial <= limits).all():
            proposed, spent = misfit(trial), spent + 1
            if accepted := bool(2 * np.log(random.random()) < value - proposed):
                here, value = trial, proposed
        chain.append(np.append(here, value))
        if spent < count // 4:
            scale *= np.exp((accepted - 0.2) / np.sqrt(step + 10))
            tuning = len(chain)
            if step % 1000 == 999:
                root = np.linalg.cholesky(0.2 * covariance + np.cov(np.array(chain)[:, :-1].T))
        if spent >= count:
            break
    kept = np.array(chain[min(tuning, len(chain) // 2) :])
    kept = kept[:: -(-len(kept) // min(count, _KEPT))]
    return kept[:, :-1], kept[:, -1]
