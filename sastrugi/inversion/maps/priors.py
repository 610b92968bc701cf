"""Gaussian priors on log slowness, each as a sparse root R of its precision R'R."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.maps.sparse_factors import Banded, General, factorise, quickly_factorised

# No damping at all leaves cells without rays undetermined. This much lets them stray by a
# thousand times their slowness, and so changes nothing else.
_LEAST_DAMPING = 1e-3
# The damping is also at least this share of the smoothing, or it would be lost in its rounding.
_LEAST_DAMPING_SHARE = 1e-5

# A closed edge would double the variance beside it. A leak through each open side, of about kappa
# over this number, keeps it level (Daon & Stadler 2018, Inverse Probl. Imaging 12).
_LEAK_DIVISOR = 1.42
# An empirical factor on that leak. More lowers the variance at the grid's edge, and less raises it.
_LEAK_FACTOR = 0.8
# The nodes of the integral that gives the lattice's variance. Empirical: more cost time at every
# step of the search for weights.
_WAVENUMBERS = 801


class Weights(NamedTuple):
    """The weights on the relative slowness, and on its Laplacian per cell squared."""

    damping: float
    smoothing: float


@dataclass(frozen=True)
class Precision:
    """The `matrix` ``R'R``. A square `root` R, if there is one, gives more of its determinant."""

    matrix: sparse.csr_array
    root: sparse.csr_array | None = None

    @classmethod
    def of(cls, root: sparse.csr_array) -> Precision:
        return cls(sparse.csr_array(root.T @ root), root)

    @property
    def log_determinant(self) -> float:
        if self.root is None:
            return self._factor.log_determinant
        return 2 * float(np.log(np.abs(factorise(self.root).U.diagonal())).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The covariance times `right`, (cells,) or (cells, n)."""
        return self._factor.solve(right)

    @cached_property
    def _factor(self) -> Banded | General:
        return quickly_factorised(self.matrix)


@dataclass(frozen=True)
class Regularisation:
    """``damping^2 |m|^2 + smoothing^2 |H m|^2``, with H the Laplacian in cells of `cell_km`.

    On a grid of another cell size the weights are scaled so that they mean the same on the ground.
    """

    damping: float
    smoothing: float
    cell_km: float

    def root(self, grid: Grid) -> sparse.csr_array:
        """(2 * cells, cells): the rows that damp, and under them those that smooth."""
        damped = self._damping_on(grid) * sparse.eye_array(len(grid), format="csr")
        smoothed = self.smoothing * self.cell_km * grid.bending_root
        return sparse.csr_array(sparse.vstack([damped, smoothed], format="csr"))

    def precision(self, grid: Grid) -> Precision:
        matrix = (self.smoothing * self.cell_km) ** 2 * grid.bending
        matrix.setdiag(matrix.diagonal() + self._damping_on(grid) ** 2)
        return Precision(matrix)

    def _damping_on(self, grid: Grid) -> float:
        damping = max(self.damping, _LEAST_DAMPING_SHARE * self.smoothing, _LEAST_DAMPING)
        return damping * grid.sphere.cell_km / self.cell_km

    def times(self, factor: float) -> Regularisation:
        """The prior with both weights multiplied by `factor`."""
        return Regularisation(self.damping * factor, self.smoothing * factor, self.cell_km)

    def weights(self) -> Weights:
        """The damping and smoothing as they were given."""
        return Weights(self.damping, self.smoothing)


@dataclass(frozen=True)
class Matern:
    """A field of standard deviation `sigma` in cells of `cell_km`, with Whittle's correlation.

    At the distance r that is ``x K1(x)``, with ``x = sqrt(8) r / correlation_km``: 0.14 at
    `correlation_km`. A length of 0 makes the cells independent.

    Its precision is sparse: the field is white noise smoothed by the inverse of
    ``kappa^2 - Laplacian``, with ``kappa = sqrt(8) / correlation_km`` (Lindgren, Rue & Lindstrom
    2011, JRSS B 73).

    >>> Matern(sigma=0.05, correlation_km=0, cell_km=100).weights()
    Weights(damping=20.0, smoothing=0.0)
    """

    sigma: float
    correlation_km: float
    cell_km: float

    def root(self, grid: Grid, stiffness: sparse.csr_array | None = None) -> sparse.csr_array:
        """(cells, cells): it turns the field into white noise of unit variance.

        A field that has a direction gives its own `stiffness`, in place of the grid's.
        """
        grid_km = grid.sphere.cell_km
        if not self.correlation_km:
            weight = grid_km / self.cell_km / self.sigma
            return sparse.csr_array(sparse.eye_array(len(grid)) * weight)
        # Both are in units of the grid's cell.
        kappa, areas = math.sqrt(8) * grid_km / self.correlation_km, grid.areas_km2 / grid_km**2
        open_sides = (grid.neighbours < 0).sum(axis=1)
        leak = open_sides * kappa / (_LEAK_DIVISOR + kappa) * _LEAK_FACTOR
        stiffness = grid.stiffness if stiffness is None else stiffness
        operator = stiffness + sparse.diags_array(kappa**2 * areas + leak)
        # The variance is set on the finest grid, so that a coarser one sees the same field.
        scale = self._scale() * self.cell_km / grid_km
        return sparse.csr_array(sparse.diags_array(scale / np.sqrt(areas)) @ operator)

    def precision(self, grid: Grid) -> Precision:
        return Precision.of(self.root(grid))

    def times(self, factor: float) -> Matern:
        """The prior whose root is `factor` times this one's."""
        return Matern(self.sigma / factor, self.correlation_km, self.cell_km)

    def weights(self) -> Weights:
        """The damping and smoothing with the same weights on the model and on its Laplacian."""
        if not self.correlation_km:
            return Weights(1 / self.sigma, 0.0)
        scale = self._scale()
        return Weights(scale * 8 * (self.cell_km / self.correlation_km) ** 2, scale)

    def _scale(self) -> float:
        """The unscaled field's deviation on an endless lattice, over the wanted one.

        Its variance is the mean, over the wavenumbers of both axes, of one over the operator's
        eigenvalue squared.
        """
        kappa = math.sqrt(8) * self.cell_km / self.correlation_km
        # Cubed, so that they crowd near zero, where the spectrum of a long correlation peaks.
        wavenumbers = np.pi * np.linspace(0, 1, _WAVENUMBERS) ** 3
        shift = kappa**2 + 4 * np.sin(wavenumbers / 2) ** 2
        across = (shift + 2) / (shift * (shift + 4)) ** 1.5  # the second axis, in closed form
        return math.sqrt(np.trapezoid(across, wavenumbers) / np.pi) / self.sigma


Prior = Regularisation | Matern
