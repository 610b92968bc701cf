"""Exact properties of Gaussian-filtered wave packets, summed directly from a spectrum.

A `spectrum` is complex, (bins,), and its bin k lies at the angular frequency ``w = k step`` in
rad/s. The filter about a centre w0 is ``exp(-alpha ((w - w0) / w0)^2)``, and the filtered analytic
signal at a time t is the sum of ``spectrum * filter * exp(i w t)`` over the bins. So no inverse
transform is needed for a value at one time. `centres`, in rad/s, is (filters,).

Many paths are measured at once. Their `alphas` are (paths, filters), and their `peaks` are
(4, paths, filters), with NaN for a filter that has none. The four are:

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

import math
from typing import NamedTuple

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


class Spectra(NamedTuple):
    """The spectra of many paths, each with its own length and spacing.

    values : (paths, most bins)
    bins : (paths,), how many of a row's values count
    steps : (paths,), the distance between two bins, in rad/s
    """

    values: np.ndarray
    bins: np.ndarray
    steps: np.ndarray

    def power(self) -> Spectra:
        return self._replace(values=self.values.real**2 + self.values.imag**2)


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
def fill_filter_bank(
    spectra: Spectra,
    centres: np.ndarray,
    alphas: np.ndarray,
    paths: np.ndarray,
    filters: np.ndarray,
    bank: np.ndarray,
) -> None:
    """Write filtered spectra into the zeros of `bank`, which is complex64, (rows, size).

    `paths` and `filters`, (rows,), say what each row holds. A row is moved down so that it starts
    at bin 0. That leaves its envelope alone, and lets a short inverse transform give it.
    """
    for row in range(len(bank)):
        path, column = paths[row], filters[row]
        first, stop, gain, ratio, decay = _support(
            spectra.bins[path], spectra.steps[path], centres[column], alphas[path, column]
        )
        source = spectra.values[path, first : min(stop, first + bank.shape[1])]
        target = bank[row]
        for k in range(len(source)):
            target[k] = complex(source[k].real * gain, source[k].imag * gain)
            gain *= ratio
            ratio *= decay


@kernel
def filtered_power(powers: Spectra, centres: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    """The sum of each power spectrum through each filter, (paths, filters)."""
    totals = np.empty(alphas.shape)
    for path in range(len(totals)):
        for row in range(len(centres)):
            # Power passes the filter's square, which is the filter of twice the alpha.
            first, stop, gain, ratio, decay = _support(
                powers.bins[path], powers.steps[path], centres[row], 2 * alphas[path, row]
            )
            source = powers.values[path, first:stop]
            total = 0.0
            for k in range(len(source)):
                total += source[k] * gain
                gain *= ratio
                ratio *= decay
            totals[path, row] = total
    return totals


@kernel
def moments(
    spectrum: np.ndarray, step: float, centre: float, alpha: float, time: float
) -> tuple[complex, complex, complex]:
    """One filter's analytic signal at `time` in s, and that sum weighted by w - w0 and its square.

    The weighted sums give the signal's first two derivatives by time, with its carrier removed.
    """
    first, stop, gain, ratio, decay = _support(len(spectrum), step, centre, alpha)
    # The filter's recurrence, with exp(i w t) folded in.
    factor = complex(gain * math.cos(first * step * time), gain * math.sin(first * step * time))
    turn = complex(ratio * math.cos(step * time), ratio * math.sin(step * time))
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


def climb(
    spectra: Spectra, centres: np.ndarray, alphas: np.ndarray, starts_s: np.ndarray
) -> np.ndarray:
    """The `peaks` nearest to the times `starts_s`, by Newton's method on the log envelope.

    `starts_s` is (paths, filters). A filter has no peak if its start is NaN or has no maximum
    near it.
    """
    peaks = np.full((4, *alphas.shape), np.nan)
    _climb(spectra, centres, alphas, starts_s, peaks)
    return peaks


@kernel
def _climb(
    spectra: Spectra, centres: np.ndarray, alphas: np.ndarray, starts: np.ndarray, peaks: np.ndarray
) -> None:
    for path in range(len(starts)):
        spectrum, step = spectra.values[path, : spectra.bins[path]], spectra.steps[path]
        for row in range(len(centres)):
            time, centre, alpha = starts[path, row], centres[row], alphas[path, row]
            if math.isnan(time):
                continue
            duration = math.sqrt(2 * alpha) / centre
            for _ in range(_MOST_STEPS):
                value, first_moment, second_moment = moments(spectrum, step, centre, alpha, time)
                power = value.real**2 + value.imag**2
                if power == 0:
                    break
                # Derivatives of the signal's logarithm: the real parts are those of the log
                # envelope, and the imaginary parts those of the phase.
                inverse = complex(value.real / power, -value.imag / power)
                slope = 1j * first_moment * inverse
                curvature = -second_moment * inverse - slope * slope
                if curvature.real < 0:
                    move = -slope.real / curvature.real
                else:  # Newton's step would lead to a minimum, so go uphill instead.
                    move = math.copysign(duration, slope.real)
                if abs(move) < _LAST_STEP * duration:
                    change = slope * move + 0.5 * curvature * move * move
                    omega = centre + slope.imag + curvature.imag * move
                    phase = math.atan2(value.imag, value.real) + change.imag + centre * move
                    peaks[TIME, path, row] = time + move
                    peaks[OMEGA, path, row] = omega
                    peaks[PHASE, path, row] = omega * (time + move) - phase
                    peaks[AMPLITUDE, path, row] = math.sqrt(power) * math.exp(change.real)
                    break
                time += min(_LONGEST_STEP * duration, max(-_LONGEST_STEP * duration, move))
                if abs(time - starts[path, row]) > _FURTHEST * duration:
                    break


@kernel
def amplitudes(
    spectra: Spectra, centres: np.ndarray, alphas: np.ndarray, times_s: np.ndarray
) -> np.ndarray:
    """Each filter's envelope at its one of `times_s`, (paths, filters); NaN where that is NaN."""
    envelopes = np.empty(alphas.shape)
    for path in range(len(envelopes)):
        spectrum, step = spectra.values[path, : spectra.bins[path]], spectra.steps[path]
        for row in range(len(centres)):
            envelopes[path, row] = time = times_s[path, row]
            if not math.isnan(time):
                value, _, _ = moments(spectrum, step, centres[row], alphas[path, row], time)
                envelopes[path, row] = math.sqrt(value.real**2 + value.imag**2)
    return envelopes
