"""Gaussian priors on relative slowness, each as a sparse root R of its precision R'R."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sastrugi.inversion.grid.cubed_sphere import Grid


@dataclass(frozen=True)
class Regularisation:
    """``damping^2 |m|^2 + smoothing^2 |H m|^2``, with H the Laplacian in cells of `cell_km`.

    On a grid of other cells the weights are scaled so that they mean the same on the ground.
    """

    damping: float
    smoothing: float
    cell_km: float

    def root(self, grid: Grid) -> sparse.csr_array:
        size = grid.sphere.cell_km
        # No damping at all leaves cells without rays undetermined; this much changes nothing else.
        damping = max(self.damping, 1e-5 * self.smoothing, 1e-3) * size / self.cell_km
        rough = (
            sparse.diags_array(self.smoothing * self.cell_km * np.sqrt(grid.areas_km2))
            @ grid.laplacian
        )
        return sparse.csr_array(sparse.vstack([damping * sparse.eye_array(len(grid)), rough]))

    def times(self, factor: float) -> Regularisation:
        return Regularisation(self.damping * factor, self.smoothing * factor, self.cell_km)

    def weights(self) -> tuple[float, float]:
        return self.damping, self.smoothing


@dataclass(frozen=True)
class Matern:
    """A standard deviation and Whittle's correlation ``x K1(x)``, ``x = sqrt(8) r /
    correlation_km``.

    Its precision is sparse: the field is white noise smoothed by the inverse of
    ``8 / correlation_km^2 - Laplacian`` (Lindgren, Rue & Lindstrom 2011, JRSS B 73).
    """

    sigma: float
    correlation_km: float
    cell_km: float

    def root(self, grid: Grid) -> sparse.csr_array:
        size = grid.sphere.cell_km
        if not self.correlation_km:
            return sparse.csr_array(
                sparse.eye_array(len(grid)) * (size / self.cell_km / self.sigma)
            )
        kappa, areas = math.sqrt(8) * size / self.correlation_km, grid.areas_km2 / size**2
        # A closed edge would double the variance beside it. This leak through each open side
        # keeps it level (Daon & Stadler 2018, Inverse Probl. Imaging 12).
        leak = (grid.neighbours < 0).sum(axis=1) * kappa / (1.42 + kappa) * 0.8
        operator = grid.stiffness + sparse.diags_array(kappa**2 * areas + leak)
        # The variance is set on the finest grid, so that a coarser one sees the same field.
        scale = self._scale() * self.cell_km / size
        return sparse.csr_array(sparse.diags_array(scale / np.sqrt(areas)) @ operator)

    def times(self, factor: float) -> Matern:
        return Matern(self.sigma / factor, self.correlation_km, self.cell_km)

    def weights(self) -> tuple[float, float]:
        """The damping and smoothing with the same weights on the model and on its Laplacian."""
        if not self.correlation_km:
            return 1 / self.sigma, 0.0
        return self._scale() * 8 * (self.cell_km / self.correlation_km) ** 2, self._scale()

    def _scale(self) -> float:
        """The unscaled field's deviation on an endless lattice, over the wanted one."""
        kappa = math.sqrt(8) * self.cell_km / self.correlation_km
        wavenumbers = np.pi * np.linspace(0, 1, 801) ** 3
        shift = kappa**2 + 4 * np.sin(wavenumbers / 2) ** 2
        across = (shift + 2) / (shift * (shift + 4)) ** 1.5  # the other axis, in closed form
        return math.sqrt(np.trapezoid(across, wavenumbers) / np.pi) / self.sigma


Prior = Regularisation | Matern
