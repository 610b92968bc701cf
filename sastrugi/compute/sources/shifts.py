"""How far unevenly spread sources move the group time and the phase that a filter measures.

Through the Gaussian filter of `wave_packets`, the sum of `waves` is the analytic signal

    Z(x) = integral over psi of  E P exp(-i kr u) exp(-(x - u X)^2 / (4 alpha)),

without its carrier. Here x is the time and X the group time, both multiplied by the angular
frequency. The measured time is that of the maximum of |Z|, and the measured lag is -arg Z there. A
shift is the difference from the same figure under even noise, so the near-field term cancels.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from sastrugi.compute.jit import kernel

# Waves that arrive over this many of the envelope's standard deviations early are left out.
_REACH = 5.5
# Across those that remain, the phase turns by some ten cycles at most.
_ANGLES = 64
# The true velocity is needed to find the shift. From the measured one, this many turns suffice.
_TURNS = 4
# A group time is not moved by more than this share: beyond it, another wave was picked.
_MOST_TIME_SHIFT = 0.3
# Newton's steps towards the envelope's maximum, and the longest, in its standard deviations.
_NEWTON_STEPS = 3
_LONGEST_STEP = 0.4


class Shifts(NamedTuple):
    """(rows,): what the sources have added to the phase lag, and to the group time times the
    angular frequency. Both are in rad."""

    lags_rad: np.ndarray
    times_rad: np.ndarray


@kernel
def shifts(
    energies: np.ndarray,
    half_angles_rad: np.ndarray,
    is_vertical: np.ndarray,
    kr: np.ndarray,
    times_rad: np.ndarray,
    alphas: np.ndarray,
) -> Shifts:
    """For measurements that gave `kr`, and `times_rad` for the group time times the frequency.

    `energies` is (rows, orders), the factors of ``cos(m psi)``, and the rest are (rows,).
    """
    lag_shifts, time_shifts = np.zeros(len(kr)), np.zeros(len(kr))
    delays, even, uneven = np.empty(_ANGLES), np.empty(_ANGLES), np.empty(_ANGLES)
    for row in range(len(kr)):
        width, half_angle = math.sqrt(2 * alphas[row]), half_angles_rad[row]
        widest = math.acos(max(-1.0, 1 - _REACH * width / times_rad[row]))
        for index in range(_ANGLES):
            cosine = math.cos((index + 0.5) * widest / _ANGLES)
            delays[index] = math.asin(math.sin(half_angle) * cosine) / half_angle
            even[index] = 1.0 if is_vertical[row] else cosine**2
            uneven[index] = even[index] * _series(energies[row], cosine)
        for _ in range(_TURNS):
            true_time = times_rad[row] - time_shifts[row]
            waves = np.exp(-1j * (kr[row] - lag_shifts[row]) * delays)
            usual_time, usual = _peak(waves * even, delays * true_time, width, true_time)
            time, value = _peak(waves * uneven, delays * true_time, width, times_rad[row])
            lag_shifts[row] = cmath.phase(usual * value.conjugate())
            most = _MOST_TIME_SHIFT * times_rad[row]
            time_shifts[row] = min(most, max(-most, time - usual_time))
        if not abs(lag_shifts[row]) < kr[row] / 2:  # within a wavelength, where nothing holds
            lag_shifts[row] = time_shifts[row] = 0
    return Shifts(lag_shifts, time_shifts)


@kernel
def _series(factors: np.ndarray, cosine: float) -> float:
    """The sum of ``factors[m] cos(m psi)``, by Chebyshev's recurrence."""
    total, before, term = 0.0, cosine, 1.0
    for factor in factors:
        total += factor * term
        before, term = term, 2 * cosine * term - before
    return total


@kernel
def _peak(
    waves: np.ndarray, arrivals: np.ndarray, width: float, start: float
) -> tuple[float, complex]:
    """The time and the value of the maximum near `start`, of `waves` under Gaussian envelopes."""
    time, value = start, 0j
    for _ in range(_NEWTON_STEPS):
        value = first = second = 0j
        for index in range(len(waves)):
            offset = (arrivals[index] - time) / width
            term = waves[index] * math.exp(-0.5 * offset**2)
            value += term
            first += term * offset
            second += term * (offset**2 - 1)
        if value == 0:
            break
        slope = first / value
        curvature = (second / value - slope**2).real
        move = -slope.real / curvature if curvature < 0 else math.copysign(1, slope.real)
        move = min(_LONGEST_STEP, max(-_LONGEST_STEP, move))
        time += move * width
        value *= cmath.exp(slope * move)
    return time, value
