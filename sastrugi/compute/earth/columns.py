"""Kernels on many columns of rock at once: their profiles, and their curves with derivatives."""

from __future__ import annotations

import numpy as np

from sastrugi.compute.earth import modes
from sastrugi.compute.jit import kernel


@kernel
def interpolate_rows(wanted: np.ndarray, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(rows, wanted): each row of `values`, linear between its `places`, and level beyond them.

    `wanted` and each row of `places` ascend. At a place that comes twice, the later value holds.

    >>> interpolate_rows(np.array([0.5, 1, 3]), np.array([[0.0, 1, 1]]), np.array([[2.0, 4, 7]]))
    array([[3., 7., 7.]])
    """
    result = np.empty((len(values), len(wanted)))
    last = places.shape[1] - 1
    for row in range(len(values)):
        knot = 0
        for column, place in enumerate(wanted):
            while knot < last and places[row, knot + 1] <= place:
                knot += 1
            value = values[row, knot]
            if knot < last and place > places[row, knot]:
                share = (place - places[row, knot]) / (places[row, knot + 1] - places[row, knot])
                value += share * (values[row, knot + 1] - value)
            result[row, column] = value
    return result


@kernel
def varied_curves(
    models: np.ndarray,
    vsh_ratios: np.ndarray,
    periods_s: np.ndarray,
    pairs: np.ndarray,
    is_love: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """On a sphere: (variants, rows) velocities, and the first's (rows,) phase velocities, in km/s.

    `models` is (variants, 4, layers), and all differ very little from the first. `vsh_ratios` is
    (variants, layers). `periods_s` and `pairs` are as `modes.phase_or_group` takes them.
    """
    flats = np.empty_like(models)
    for variant, model in enumerate(models):
        flats[variant] = modes.flatten(model, is_love)
        if is_love:
            flats[variant] = modes.with_vsh(flats[variant], vsh_ratios[variant])
    phases = modes.phase_velocities(flats[0], periods_s, is_love)
    changes = modes.phase_changes(flats, periods_s, phases, is_love)
    velocities = np.empty((len(models), len(pairs)))
    velocities[0] = modes.phase_or_group(phases, periods_s, pairs)
    for variant in range(1, len(models)):
        varied = phases + changes[:, variant - 1]
        velocities[variant] = modes.phase_or_group(varied, periods_s, pairs)
    return velocities, phases[pairs[:, 0]]
