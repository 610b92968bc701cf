"""Exact properties of Gaussian-filtered wave packets, summed directly from a spectrum.

A spectrum has bins `step` apart in angular frequency. The filter about a centre w0 is
``exp(-alpha ((w - w0) / w0)^2)``. No inverse transform is needed for a value at one time.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from sastrugi.compute.jit import kernel

# Filters are cut where they have fallen to exp(-REACH^2), about 1e-4.
REACH = 3.0
TIME, OMEGA, PHASE, AMPLITUDE = 0, 1, 2, 3


@kernel
def _support(
    bins: int, step: float, centre: float, alpha: float
) -> tuple[int, int, float, float, float]:
    """The filter's bins, and a recurrence for it: gain *= ratio, then ratio *= decay."""
    width = centre / math.sqrt(alpha) / step
    first = max(1, math.ceil(centre / step - REACH * width))
    stop = min(bins, int(centre / step + REACH * width) + 1)
    offset = (first - centre / step) / width
    ratio = math.exp(-(2 * offset + 1 / width) / width)
    return first, stop, math.exp(-offset * offset), ratio, math.exp(-2 / width**2)


@kernel
def filter_bank(
    spectrum: np.ndarray, step: float, centres: np.ndarray, alpha: float, size: int
) -> np.ndarray:
    """Each filtered spectrum moved down to bin 0 of `size` bins, which leaves its envelope
    alone."""
    bank = np.zeros((len(centres), size), np.complex64)
    for row in range(len(centres)):
        first, stop, gain, ratio, decay = _support(len(spectrum), step, centres[row], alpha)
        source, target = spectrum[first : min(stop, first + size)], bank[row]
        for k in range(len(source)):
            target[k] = complex(source[k].real * gain, source[k].imag * gain)
            gain, ratio = gain * ratio, ratio * decay
    return bank


@kernel
def filtered_power(power: np.ndarray, step: float, centres: np.ndarray, alpha: float) -> np.ndarray:
    total = np.zeros(len(centres))
    for row in range(len(centres)):
        first, stop, gain, ratio, decay = _support(len(power), step, centres[row], 2 * alpha)
        source, own = power[first:stop], 0.0
        for k in range(len(source)):
            own += source[k] * gain
            gain, ratio = gain * ratio, ratio * decay
        total[row] = own
    return total


@kernel
def moments(
    spectrum: np.ndarray, step: float, centre: float, alpha: float, time: float
) -> tuple[complex, complex, complex]:
    """The filtered analytic signal at `time`, and its sums weighted by w - w0 and its square."""
    first, stop, gain, ratio, decay = _support(len(spectrum), step, centre, alpha)
    factor, turn = gain * cmath.exp(1j * first * step * time), ratio * cmath.exp(1j * step * time)
    source, offset = spectrum[first:stop], first * step - centre
    a = b = c = d = e = f = 0.0
    for k in range(len(source)):
        term = source[k] * factor
        a, c, e = a + term.real, c + term.real * offset, e + term.real * offset * offset
        b, d, f = b + term.imag, d + term.imag * offset, f + term.imag * offset * offset
        factor, turn, offset = (
            factor * turn,
            complex(turn.real * decay, turn.imag * decay),
            offset + step,
        )
    return complex(a, b), complex(c, d), complex(e, f)


@kernel
def climb(
    spectrum: np.ndarray, step: float, centres: np.ndarray, alpha: float, starts: np.ndarray
) -> np.ndarray:
    """The envelope maxima nearest to `starts`, by Newton's method on the log envelope.

    Rows are TIME, the instantaneous angular frequency OMEGA, the PHASE lag of the spectrum at
    that frequency, and AMPLITUDE; NaN where there is no start or no maximum near it.
    """
    found = np.full((4, len(centres)), np.nan)
    for row in range(len(centres)):
        time, duration = starts[row], math.sqrt(2 * alpha) / centres[row]
        for _ in range(0 if math.isnan(time) else 8):
            value, first, second = moments(spectrum, step, centres[row], alpha, time)
            if value == 0:
                break
            slope = 1j * first / value
            curvature = -second / value - slope * slope
            move = (
                -slope.real / curvature.real
                if curvature.real < 0
                else math.copysign(duration, slope.real)
            )
            if abs(move) < 0.03 * duration:
                change = slope * move + 0.5 * curvature * move * move
                omega = centres[row] + slope.imag + curvature.imag * move
                phase = cmath.phase(value) + change.imag + centres[row] * move
                found[TIME, row], found[OMEGA, row] = time + move, omega
                found[PHASE, row] = omega * (time + move) - phase
                found[AMPLITUDE, row] = abs(value) * math.exp(change.real)
                break
            time += min(0.5 * duration, max(-0.5 * duration, move))
            if abs(time - starts[row]) > 2 * duration:
                break
    return found


@kernel
def amplitudes(
    spectrum: np.ndarray, step: float, centres: np.ndarray, alpha: float, times: np.ndarray
) -> np.ndarray:
    found = np.full(len(centres), np.nan)
    for row in range(len(centres)):
        if not math.isnan(times[row]):
            found[row] = abs(moments(spectrum, step, centres[row], alpha, times[row])[0])
    return found


@kernel
def smooth_delays(
    peaks: np.ndarray, noise: np.ndarray, shape: np.ndarray, step: float, width: float
) -> np.ndarray:
    """A group delay at every bin: `shape` times a smooth factor that takes it through the peaks.

    The factor comes from lines fitted with Gaussian weights, `width` wide in log frequency.
    """
    rows = np.flatnonzero((peaks[OMEGA] > 0) & (peaks[TIME] > 0))
    if len(rows) == 0:
        return np.zeros(len(shape))
    bins = np.arange(len(shape)) * step
    logs = np.log(peaks[OMEGA][rows])
    factors = np.log(peaks[TIME][rows] / np.interp(peaks[OMEGA][rows], bins, shape))
    trust = np.minimum(peaks[AMPLITUDE][rows] / noise[rows], 10.0) ** 2 + 1e-6
    knots = np.arange(logs.min() - width, logs.max() + 1.5 * width, 0.4 * width)
    smooth = np.empty(len(knots))
    for knot in range(len(knots)):
        s0 = s1 = s2 = t0 = t1 = 0.0
        for row in range(len(rows)):
            x = (logs[row] - knots[knot]) / width
            weight = trust[row] * (math.exp(-0.5 * x * x) if abs(x) < 5 else 1e-3 / x**4)
            s0, s1, s2 = s0 + weight, s1 + weight * x, s2 + weight * x * x
            t0, t1 = t0 + weight * factors[row], t1 + weight * x * factors[row]
        s2 += 0.02 * s0  # keeps the line from tilting freely where the peaks bunch
        smooth[knot] = (s2 * t0 - s1 * t1) / (s0 * s2 - s1 * s1)
    return shape * np.interp(bins, np.exp(knots), np.exp(smooth))


@kernel
def phase_lags(delays: np.ndarray, step: float) -> np.ndarray:
    """The integral of a group delay over frequency."""
    phases = np.zeros(len(delays))
    for k in range(1, len(delays)):
        phases[k] = phases[k - 1] + 0.5 * step * (delays[k] + delays[k - 1])
    return phases


@kernel
def compress(spectrum: np.ndarray, phases: np.ndarray) -> np.ndarray:
    compressed = np.empty(len(spectrum), np.complex128)
    for k in range(len(spectrum)):
        compressed[k] = spectrum[k] * complex(math.cos(phases[k]), math.sin(phases[k]))
    return compressed


@kernel
def expand(residual: np.ndarray, delays: np.ndarray, phases: np.ndarray, step: float) -> np.ndarray:
    """Peaks of a compressed wave train, with the matched filter's delay and phase put back."""
    peaks = residual.copy()
    for row in range(peaks.shape[1]):
        if 0 < peaks[OMEGA, row] < (len(delays) - 1) * step:
            k = int(peaks[OMEGA, row] / step)
            beyond = peaks[OMEGA, row] - k * step
            delay = delays[k] + (delays[k + 1] - delays[k]) * beyond / step
            peaks[TIME, row] += delay
            peaks[PHASE, row] += phases[k] + 0.5 * beyond * (delays[k] + delay)
        else:
            peaks[:, row] = np.nan
    return peaks
