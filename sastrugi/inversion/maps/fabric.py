"""Whether waves are faster in some directions, and what leaving that out has cost a map.

An isotropic map can mimic anisotropy with stripes: a fast one delays no ray that runs beside it,
and hastens all that cross it. The residuals are therefore tried against a smooth *fabric*,

    change of log slowness = sum over nodes of  w (a cos 2 psi + b sin 2 psi)

where w is a bell around the node, and psi the ray's angle from the node's own axis (Smith & Dahlen
1973, JGR 78). No angle is counted from north, so a pole is a place like any other. The a and b are
independent, with the variance of greatest marginal likelihood. The map is not changed: the test
gives how far it would move if the fabric were fitted with it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sastrugi.compute.earth.arcs import doubled_turns
from sastrugi.compute.earth.normal_equations import add_products, add_transposed_products
from sastrugi.constants import CLEAR_EVIDENCE
from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.grid.directions import cell_axes
from sastrugi.inversion.maps.exact import Exact
from sastrugi.inversion.maps.posterior import precision_between
from sastrugi.inversion.maps.problem import Linearised

# A node has two unknowns, and needs paths of many directions to tell them from the map's.
_PATHS_PER_NODE = 30
# Eight by eight nodes follow a fabric that turns a few times across the network, and cost little.
_MOST_NODES = 64
# A fabric often keeps its direction across a whole province. A few broad bells beside the narrow
# ones let the prior expect that.
_NODES_PER_BROAD_ONE = 10
# A bell's standard deviation over the nodes' spacing. Narrower ones would leave dips between them.
_BELL_WIDTH = 0.6
# The standard deviations of a and b that are tried: from none to speak of, to beyond any rock's.
_TRIED_SIGMAS = np.geomspace(1e-4, 0.1, 61)
# Conjugate gradients hold several vectors of the cells' length for each right-hand side.
_SOLVED_AT_ONCE = 48


class Fabric(NamedTuple):
    """What an isotropic map has left out."""

    # The rms, over the cells with rays, of the A in ``c (1 + A cos 2 (azimuth - fast))``.
    amplitude: float
    # (cells,): the mean square by which fitting it would move each cell's log slowness.
    leak_variances: np.ndarray


def unfitted_fabric(linear: Linearised, is_hit: np.ndarray) -> Fabric | None:
    """None unless the residuals clearly ask for one. `is_hit` (cells,) flags the cells with rays.

    `linear` must still be able to solve.
    """
    grid = linear.problem.rays.grid
    used_paths = int(np.count_nonzero(linear.row_weights))
    nodes = min(used_paths // _PATHS_PER_NODE, _MOST_NODES, int(is_hit.sum()))
    if nodes < 2:
        return None
    counts = nodes, math.ceil(nodes / _NODES_PER_BROAD_ONE)
    bells = np.hstack([_bells(grid, grid.centres[is_hit], count) for count in counts])
    gram, with_map, pull = _normal_equations(linear, bells)
    # What the map and the station terms would make of each of the fabric's unknowns.
    count = 1 if isinstance(linear.solver, Exact) else math.ceil(len(gram) / _SOLVED_AT_ONCE)
    batches = np.array_split(with_map, count, axis=1)
    mimicked = np.hstack([linear.solver.solve_roughly(batch) for batch in batches])
    taken = with_map.T @ mimicked
    unexplained = gram - taken - taken.T + precision_between(linear.solver, mimicked)
    strengths, modes = np.linalg.eigh(unexplained)
    strengths, pulls = strengths.clip(0), modes.T @ pull

    prior_variances = _TRIED_SIGMAS[:, None] ** 2
    variances = prior_variances / (1 + prior_variances * strengths)
    evidence = (pulls**2 * variances + np.log(variances / prior_variances)).sum(axis=1) / 2
    if evidence.max() < CLEAR_EVIDENCE:
        return None
    variances = variances[evidence.argmax()]
    leaks = mimicked[: len(grid)] @ modes
    cosines, sines = np.split(modes @ (variances * pulls), 2)
    amplitudes = np.abs(bells[is_hit] @ (cosines - 1j * sines))
    return Fabric(
        amplitude=math.sqrt(np.mean(amplitudes**2)),
        leak_variances=(leaks @ (variances * pulls)) ** 2 + leaks**2 @ variances,
    )


def _bells(grid: Grid, places: np.ndarray, count: int) -> np.ndarray:
    """(cells, nodes): ``w exp(-2i angle)``, with the angle of the node's axis from the cell's.

    The nodes are spread over the (n, 3) `places`, each as far as can be from those before it. The
    squares of a cell's w add up to 1.
    """
    nodes, gaps = [], np.linalg.norm(places - places.mean(axis=0), axis=1)
    for number in range(count):
        nodes.append(places[gaps.argmax()])
        to_node = np.linalg.norm(places - nodes[-1], axis=1)
        gaps = np.minimum(gaps, to_node) if number else to_node
    centres = np.array(nodes)
    # The widest gap that is left is about 0.7 of the nodes' spacing, as in a square lattice.
    spacing = max(math.sqrt(2) * gaps.max(), np.linalg.norm(places - places[0], axis=1)[1:].min())
    exponents = (grid.centres @ centres.T - 1) / (_BELL_WIDTH * spacing) ** 2
    heights = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    heights /= np.linalg.norm(heights, axis=1, keepdims=True)
    axes = cell_axes(grid)
    node_axes = axes[(grid.centres @ centres.T).argmax(axis=0), 0]
    angles = np.arctan2(axes[:, 1] @ node_axes.T, axes[:, 0] @ node_axes.T)
    return np.asarray(heights * np.exp(-2j * angles))


def _normal_equations(
    linear: Linearised, bells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With F the weighted derivatives by all a and then all b: F'F, the map's own derivatives
    times F, and F' times the weighted residuals."""
    rays, unknowns = linear.problem.rays, 2 * bells.shape[1]
    axes, misses = cell_axes(rays.grid), linear.row_weights * linear.residuals
    gram, pull = np.zeros((unknowns, unknowns)), np.zeros(unknowns)
    with_map = np.zeros((linear.matrix.shape[1], unknowns))
    poles = np.cross(rays.paths.ends[:, 0], rays.paths.ends[:, 1])
    # What the cosine and the sine of a ray's doubled angle in a cell each add to a row of F.
    by_turn = np.stack(
        [np.hstack([bells.real, bells.imag]), np.hstack([-bells.imag, bells.real])], 1
    )
    by_turn = by_turn.reshape(-1, unknowns)
    for paths, rows in linear.matrix.batches():
        entries, ones = (rows.indptr, rows.indices, rows.data), np.ones(len(paths))
        of_fabric = np.zeros((len(paths), unknowns))
        add_products(*doubled_turns(*entries, poles[paths], axes), ones, by_turn, of_fabric)
        add_transposed_products(*entries, ones, of_fabric, with_map)
        gram += of_fabric.T @ of_fabric
        pull += of_fabric.T @ misses[paths]
    return gram, with_map, pull
