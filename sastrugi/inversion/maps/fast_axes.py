"""A fabric with its errors as the columns of `maps`, and velocities by azimuth."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sastrugi.inversion.grid.cubed_sphere import Grid
from sastrugi.inversion.grid.directions import north_angles

Columns = dict[str, np.ndarray]
# An axis is significant if the amplitude is this many times its sigma, and what leaks into it. The
# axis is then known to about 15 degrees.
_SIGNIFICANT_FROM = 2
# The standard deviation of an axis of which nothing is known.
_UNKNOWN_AXIS_DEG = 180 / math.sqrt(12)
# Keeps a fabric of no size from dividing by zero.
_TINY = 1e-30


class Fabrics(NamedTuple):
    """By cell, in the cell's own axes. Each field is (cells,).

    values: the complex fabric.
    variances: the mean square of its complex error.
    skews: the mean of that error's square, which tells how the error is shared between directions.
    leaks: the complex fabric that the isotropic map alone would give.
    """

    values: np.ndarray
    variances: np.ndarray
    skews: np.ndarray
    leaks: np.ndarray


def columns(grid: Grid, fabrics: Fabrics, is_trusted: np.ndarray) -> Columns:
    """Only the (cells,) that are flagged in `is_trusted` can be significant."""
    amplitudes = np.abs(fabrics.values)
    # The error along the fabric changes its amplitude, and that across it turns its axis.
    along = (fabrics.skews * np.exp(-2j * np.angle(fabrics.values))).real
    sigmas, across = (np.sqrt((fabrics.variances + sign * along).clip(0) / 2) for sign in (1, -1))
    axis_sigmas_deg = np.degrees(across / (2 * amplitudes + _TINY))
    floors = np.maximum(np.maximum(sigmas, across), np.abs(fabrics.leaks))
    return {
        "anisotropy_percent": 100 * amplitudes,
        "anisotropy_sigma_percent": 100 * sigmas,
        "fast_azimuth_deg": np.degrees(north_angles(grid) - np.angle(fabrics.values) / 2) % 180,
        "fast_azimuth_sigma_deg": np.minimum(axis_sigmas_deg, _UNKNOWN_AXIS_DEG),
        "anisotropy_leak_percent": 100 * np.abs(fabrics.leaks),
        "anisotropy_significant": is_trusted & (amplitudes > _SIGNIFICANT_FROM * floors),
    }
