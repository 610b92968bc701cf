"""Azimuthal anisotropy as unknowns of a map (Smith & Dahlen 1973, JGR 78).

A wave that runs at the angle psi has the velocity ``c (1 + A cos 2 (psi - fast))``. To first order,
a ray's time is the isotropic one times ``exp(-mean of Re(conj(f) exp(2i psi)))``, with the fabric
``f = A exp(2i fast)`` and the mean taken over its time. The fabric has a grid of nodes of its own,
since the data resolve it more coarsely than the velocity. The unknowns are the nodes' real parts,
and then their imaginary parts.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sastrugi.compute.earth import polylines
from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM
from sastrugi.compute.earth.polylines import Polylines
from sastrugi.inversion.grid import directions
from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.grid.parametrisation import grid_of_about
from sastrugi.inversion.maps.paths import Paths, scaled_rows
from sastrugi.inversion.maps.priors import Matern

# There are more nodes than the data resolve, so that the prior sets the resolution. The most are
# about as many unknowns as the search grid has, which keeps a round of learning quick.
_PATHS_PER_NODE = 3
_FEWEST_NODES, _MOST_NODES = 100, 800
# This bounds the memory that the rays' pieces take.
_RAYS_AT_ONCE = 10_000


@dataclass(frozen=True)
class FabricGrid:
    """The `nodes` of the fabric, and the `cells` of the map."""

    nodes: Grid
    cells: Grid

    @classmethod
    def of(cls, paths: Paths, cells: Grid) -> FabricGrid:
        """No finer than the cells."""
        count = int(np.clip(len(paths) / _PATHS_PER_NODE, _FEWEST_NODES, _MOST_NODES))
        return cls(grid_of_about(count, paths.ends, cells.sphere), cells)

    @property
    def unknowns(self) -> int:
        return 2 * len(self.nodes)

    @cached_property
    def onto_cells(self) -> sparse.csr_array:
        """(cells, nodes), complex."""
        return directions.interpolation(self.cells, self.nodes)

    def at_cells(self, unknowns: np.ndarray) -> np.ndarray:
        """(cells,): the complex fabric."""
        real, imaginary = np.split(unknowns, 2)
        return np.asarray(self.onto_cells @ (real + 1j * imaginary))

    def root(self, sigma: float, correlation_km: float) -> sparse.csr_array:
        """Of the precision of the unknowns, each of which has the deviation `sigma`.

        Neighbours are compared after parallel transport, so a uniform fabric is smooth everywhere.
        """
        prior = Matern(sigma, correlation_km, self.nodes.sphere.cell_km)
        return directions.real_form(prior.root(self.nodes, self._stiffness))

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        return directions.carried(self.nodes.stiffness, self.nodes, self.nodes)

    def hastening(self, turns: sparse.csr_array) -> sparse.csr_array:
        """(paths, unknowns): by how much each unknown lowers each log time. See `ray_turns`."""
        of_nodes = turns @ self.onto_cells.conj()
        matrix = sparse.csr_array(sparse.hstack([of_nodes.real, of_nodes.imag], format="csr"))
        matrix.sort_indices()
        return matrix


def ray_turns(
    grid: Grid, paths: Paths, rays: Polylines | None, slowness_s_km: np.ndarray
) -> sparse.csr_array:
    """(paths, cells): each ray's share of its time in each cell, times ``exp(2i psi)`` there.

    `rays` is None for great circles.
    """
    axes, step, batches = directions.cell_axes(grid), grid.sphere.cell_km / EARTH_RADIUS_KM, []
    for first in range(0, len(paths), _RAYS_AT_ONCE):
        rows = np.arange(first, min(first + _RAYS_AT_ONCE, len(paths)))
        if rays is None:
            lines = polylines.great_circles(paths.ends[rows, 0], paths.ends[rows, 1], step)
        else:
            lines = polylines.take(rays, rows)
        starts = np.delete(np.arange(len(lines.points)), lines.offsets[1:] - 1)
        before, after = lines.points[starts], lines.points[starts + 1]
        cells = grid.positions_of(grid.sphere.locate(before + after))
        times = np.linalg.norm(after - before, axis=1) * slowness_s_km[cells] * (cells >= 0)
        turned = times * np.exp(2j * directions.angles_of(after - before, axes[cells]))
        offsets = lines.offsets - np.arange(len(rows) + 1)
        matrix = sparse.csr_array((turned, cells.clip(0), offsets), (len(rows), len(grid)))
        batches.append(scaled_rows(matrix, (1 + 0j) / np.add.reduceat(times, offsets[:-1])))
    return sparse.csr_array(sparse.vstack(batches, format="csr"))
