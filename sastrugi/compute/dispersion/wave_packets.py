"""Exact properties of Gaussian-filtered wave packets, summed directly from a spectrum.

A `spectrum` is complex, (bins,), and its bin k lies at the angular frequency ``w = k step`` in
rad/s. The filter about a centre w0 is ``exp(-alpha ((w - w0) / w0)^2)``, and the filtered analytic
signal at a time t is the sum of ``spectrum * filter * exp(i w t)`` over the bins. So no inverse
transform is needed for a value at one time. `centres`, in rad/s, and `alphas` are (filters,).

An array of `peaks` is (4, filters), with NaN in the column of a filter that has none. Its rows are:

TIME
    The time of the envelope's maximum, in s: the group delay.
OMEGA
    The instantaneous angular frequency there, in rad/s.
PHASE
    The phase lag of the spectrum at that frequency, in rad, up to whole cycles. A pulse that is
    delayed by t has the lag +w t.
AMPLITUDE
    The envelope's height, in the unit of the signal.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from sastrugi.compute.jit import kernel

TIME, OMEGA, PHASE, AMPLITUDE = range(4)
# Filters are cut where they have fallen to exp(-REACH^2), about 1e-4.
REACH = 3.0

# The search for a maximum. Its lengths are in durations of a packet: sqrt(2 alpha) / w0 is the
# standard deviation of the envelope of a filtered pulse. All four values are empirical.
# A step shorter than this is taken on the parabola, which saves another sum over the spectrum.
_LAST_STEP = 0.03
# Longer steps could leap over the nearest maximum.
_LONGEST_STEP = 0.5
# A maximum further than this from the start belongs to another arrival.
_FURTHEST = 2
# Twice what it takes to go that far in the longest steps.
_MOST_STEPS = 8


@kernel
def _support(
    bins: int, step: float, centre: float, alpha: float
) -> tuple[int, int, float, float, float]:
    """The filter's bins `first` to `stop`, and a recurrence that saves an exponential per bin.

    `gain` is the filter at the first bin. From one bin to the next, ``gain *= ratio`` and then
    ``ratio *= decay``.
    """
    width = centre / math.sqrt(alpha) / step
    first = max(1, math.ceil(centre / step - REACH * width))
    stop = min(bins, int(centre / step + REACH * width) + 1)
    offset = (first - centre / step) / width
    gain = math.exp(-offset * offset)
    ratio = math.exp(-(2 * offset + 1 / width) / width)
    decay = math.exp(-2 / width**2)
    return first, stop, gain, ratio, decay


@kernel
def filter_bank(
    spectrum: np.ndarray, step: float, centres: np.ndarray, alphas: np.ndarray, size: int
) -> np.ndarray:
    """The filtered spectra, (filters, size), in single precision.

    Each is moved down so that it starts at bin 0. That leaves its envelope alone, and lets a short
    inverse transform give it.
    """
    bank = np.zeros((len(centres), size), np.complex64)
    for row in range(len(centres)):
        first, stop, gain, ratio, decay = _support(len(spectrum), step, centres[row], alphas[row])
        source = spectrum[first : min(stop, first + size)]
        target = bank[row]
        for k in range(len(source)):
            target[k] = complex(source[k].real * gain, source[k].imag * gain)
            gain *= ratio
            ratio *= decay
    return bank


@kernel
def filtered_power(
    power: np.ndarray, step: float, centres: np.ndarray, alphas: np.ndarray
) -> np.ndarray:
    """The sum of a power spectrum (bins,) through each filter, (filters,)."""
    totals = np.zeros(len(centres))
    for row in range(len(centres)):
        # Power passes the filter's square, which is the filter of twice the alpha.
        first, stop, gain, ratio, decay = _support(len(power), step, centres[row], 2 * alphas[row])
        source = power[first:stop]
        total = 0.0
        for k in range(len(source)):
            total += source[k] * gain
            gain *= ratio
            ratio *= decay
        totals[row] = total
    return totals


@kernel
def moments(
    spectrum: np.ndarray, step: float, centre: float, alpha: float, time: float
) -> tuple[complex, complex, complex]:
    """One filter's analytic signal at `time` in s, and that sum weighted by w - w0 and its square.

    The weighted sums give the signal's first two derivatives by time, with its carrier removed.
    """
    first, stop, gain, ratio, decay = _support(len(spectrum), step, centre, alpha)
    # The filter's recurrence, with exp(i w t) folded in. As two statements it compiles to other
    # fused multiply-adds, which changes the last bit of every measurement.
    factor, turn = gain * cmath.exp(1j * first * step * time), ratio * cmath.exp(1j * step * time)
    source = spectrum[first:stop]
    offset = first * step - centre
    real_0 = imag_0 = real_1 = imag_1 = real_2 = imag_2 = 0.0
    for k in range(len(source)):
        term = source[k] * factor
        real_0 += term.real
        real_1 += term.real * offset
        real_2 += term.real * offset * offset
        imag_0 += term.imag
        imag_1 += term.imag * offset
        imag_2 += term.imag * offset * offset
        factor *= turn
        turn = complex(turn.real * decay, turn.imag * decay)
        offset += step
    return complex(real_0, imag_0), complex(real_1, imag_1), complex(real_2, imag_2)


@kernel
def climb(
    spectrum: np.ndarray, step: float, centres: np.ndarray, alphas: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """The `peaks` nearest to the times `starts` in s, by Newton's method on the log envelope.

    `starts` is (filters,). A filter has no peak if its start is NaN or has no maximum near it.
    """
    peaks = np.full((4, len(centres)), np.nan)
    for row in range(len(centres)):
        time = starts[row]
        if math.isnan(time):
            continue
        duration = math.sqrt(2 * alphas[row]) / centres[row]
        for _ in range(_MOST_STEPS):
            value, first_moment, second_moment = moments(
                spectrum, step, centres[row], alphas[row], time
            )
            if value == 0:
                break
            # Derivatives of the signal's logarithm: the real parts are those of the log envelope,
            # and the imaginary parts those of the phase.
            slope = 1j * first_moment / value
            curvature = -second_moment / value - slope * slope
            if curvature.real < 0:
                move = -slope.real / curvature.real
            else:  # Newton's step would lead to a minimum, so go uphill instead.
                move = math.copysign(duration, slope.real)
            if abs(move) < _LAST_STEP * duration:
                change = slope * move + 0.5 * curvature * move * move
                omega = centres[row] + slope.imag + curvature.imag * move
                phase = cmath.phase(value) + change.imag + centres[row] * move
                peaks[TIME, row] = time + move
                peaks[OMEGA, row] = omega
                peaks[PHASE, row] = omega * (time + move) - phase
                peaks[AMPLITUDE, row] = abs(value) * math.exp(change.real)
                break
            time += min(_LONGEST_STEP * duration, max(-_LONGEST_STEP * duration, move))
            if abs(time - starts[row]) > _FURTHEST * duration:
                break
    return peaks


@kernel
def amplitudes(
    spectrum: np.ndarray, step: float, centres: np.ndarray, alphas: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Each filter's envelope at its time in `times` in s, (filters,); NaN where that is NaN."""
    envelopes = np.full(len(centres), np.nan)
    for row in range(len(centres)):
        if not math.isnan(times[row]):
            value, _, _ = moments(spectrum, step, centres[row], alphas[row], times[row])
            envelopes[row] = abs(value)
    return envelopes
