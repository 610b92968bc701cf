"""The rays of waves that have a length."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.maps import bent_rays
from sastrugi.inversion.maps.paths import Paths
from sastrugi.inversion.maps.sparse_factors import factorise

# One radian of phase: the distance over which a wave can begin to tell one velocity from another.
_SMOOTHING_WAVELENGTHS = 1 / (2 * np.pi)


def trace_waves(
    grid: Grid, slowness_s_km: np.ndarray, paths: Paths, most_points: int | None = None
) -> bent_rays.BentRays:
    """The paths' rays through a map of (cells,) slowness, as waves of their period see it.

    A wave is not guided by a channel that is much narrower than its length, though a ray would be.
    So rays are found in the map smoothed by ``1 / (1 - width^2 Laplacian / 2)``, a kernel with a
    standard deviation of `width` along each axis. Their times are still those through the map.
    `most_points` is that of `bent_rays.trace`.
    """
    width_km = _SMOOTHING_WAVELENGTHS * paths.median_km_s * paths.period_s
    operator = sparse.diags_array(grid.areas_km2) + width_km**2 / 2 * grid.stiffness
    smooth = factorise(operator).solve(grid.areas_km2 * np.log(slowness_s_km))
    return bent_rays.trace(grid, np.exp(smooth), paths.ends, most_points)
