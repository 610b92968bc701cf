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

from sastrugi.compute.jit import kernel, summing_kernel

# Waves that arrive over this many of the envelope's standard deviations early are left out.
_REACH = 5.5
# Across those that remain, the phase turns by some ten cycles at most.
_ANGLES = 64
# The true velocity is needed to find the shift. From the measured one, this many turns suffice.
_TURNS = 4
# They end sooner once the shifts change by less than this, in rad: far below any error.
_SETTLED_RAD = 1e-4
# A group time is not moved by more than this share: beyond it, another wave was picked.
_MOST_TIME_SHIFT = 0.3
# Newton's steps towards the envelope's maximum, and the longest, in its standard deviations.
_NEWTON_STEPS = 3
_LONGEST_STEP = 0.4
# An envelope counts as no lower than e to this power, which is as good as zero.
_LEAST_EXPONENT = -32.0


class Shifts(NamedTuple):
    """(rows,): what the sources have added to the phase lag, and to the group time times the
    angular frequency. Both are in rad."""

    lags_rad: np.ndarray
    times_rad: np.ndarray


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
    found = Shifts(*np.zeros((2, len(kr))))
    arrays = (energies, half_angles_rad, is_vertical, kr, times_rad, np.sqrt(2 * alphas))
    # A read-only array would be compiled for separately.
    _fill_shifts(*(np.require(array, requirements=["C", "W"]) for array in arrays), found)
    # Within a wavelength, nothing holds.
    return Shifts(*np.where(np.abs(found.lags_rad) < kr / 2, found, 0))


@kernel
def _fill_shifts(
    energies: np.ndarray,
    half_angles_rad: np.ndarray,
    is_vertical: np.ndarray,
    kr: np.ndarray,
    times_rad: np.ndarray,
    widths: np.ndarray,
    found: Shifts,
) -> None:
    scratch = np.empty((8, _ANGLES))
    cosines, delays, even, uneven = scratch[0], scratch[1], scratch[2], scratch[3]
    terms, before, real, imaginary = scratch[4], scratch[5], scratch[6], scratch[7]
    for row in range(len(kr)):
        width, half_angle, measured = widths[row], half_angles_rad[row], times_rad[row]
        widest = math.acos(max(-1.0, 1 - _REACH * width / measured))
        sine, direction = math.sin(half_angle), cmath.rect(1.0, 0.5 * widest / _ANGLES)
        turn = direction * direction
        for n in range(_ANGLES):
            cosines[n] = before[n] = direction.real
            delays[n] = math.asin(sine * direction.real) / half_angle
            even[n] = 1.0 if is_vertical[row] else direction.real**2
            terms[n], uneven[n] = 1.0, 0.0
            direction *= turn
        for factor in energies[row]:  # the sum of cos(m psi), by Chebyshev's recurrence
            for n in range(_ANGLES):
                uneven[n] += factor * terms[n] * even[n]
                before[n], terms[n] = terms[n], 2 * cosines[n] * terms[n] - before[n]
        lag_shift = time_shift = 0.0
        for _ in range(_TURNS):
            true_time, true_kr = measured - time_shift, kr[row] - lag_shift
            for n in range(_ANGLES):
                real[n], imaginary[n] = (
                    math.cos(true_kr * delays[n]),
                    -math.sin(true_kr * delays[n]),
                )
            usual_time, usual = _peak(real, imaginary, even, delays, true_time, width, true_time)
            time, value = _peak(real, imaginary, uneven, delays, true_time, width, measured)
            between, most = usual * value.conjugate(), _MOST_TIME_SHIFT * measured
            found.lags_rad[row] = math.atan2(between.imag, between.real)
            found.times_rad[row] = min(most, max(-most, time - usual_time))
            change = abs(found.lags_rad[row] - lag_shift) + abs(found.times_rad[row] - time_shift)
            lag_shift, time_shift = found.lags_rad[row], found.times_rad[row]
            if change < _SETTLED_RAD:
                break


@kernel
def _peak(
    real: np.ndarray,
    imaginary: np.ndarray,
    energies: np.ndarray,
    delays: np.ndarray,
    true_time: float,
    width: float,
    start: float,
) -> tuple[float, complex]:
    """The time and the value of the maximum near `start`, of waves with these phasors and
    `energies` that arrive at `delays` times `true_time`, under Gaussian envelopes."""
    time, value = start, 0j
    for _ in range(_NEWTON_STEPS):
        value, first, second = _moments(
            real, imaginary, energies, delays, true_time / width, time / width
        )
        power = value.real**2 + value.imag**2
        if power == 0:
            break
        inverse = complex(value.real / power, -value.imag / power)
        slope = first * inverse
        curvature = (second * inverse - slope * slope).real
        move = -slope.real / curvature if curvature < 0 else math.copysign(1, slope.real)
        move = min(_LONGEST_STEP, max(-_LONGEST_STEP, move))
        time += move * width
        value *= cmath.rect(math.exp(slope.real * move), slope.imag * move)
    return time, value


@summing_kernel
def _moments(
    real: np.ndarray,
    imaginary: np.ndarray,
    energies: np.ndarray,
    delays: np.ndarray,
    true_time: float,
    time: float,
) -> tuple[complex, complex, complex]:
    """The waves' sum at `time` and its first two derivatives. Times are in the envelope's width."""
    real_0 = imag_0 = real_1 = imag_1 = real_2 = imag_2 = 0.0
    for n in range(len(delays)):
        offset = delays[n] * true_time - time
        # exp(x) as the 64th power of a Taylor series, since a call of exp would not vectorise.
        x = max(_LEAST_EXPONENT, -0.5 * offset * offset) / 64
        gain = 1 + x * (1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6)))))
        for _ in range(6):
            gain *= gain
        term_real, term_imag = gain * energies[n] * real[n], gain * energies[n] * imaginary[n]
        real_0, imag_0 = real_0 + term_real, imag_0 + term_imag
        real_1, imag_1 = real_1 + term_real * offset, imag_1 + term_imag * offset
        bend = offset * offset - 1
        real_2, imag_2 = real_2 + term_real * bend, imag_2 + term_imag * bend
    return complex(real_0, imag_0), complex(real_1, imag_1), complex(real_2, imag_2)
