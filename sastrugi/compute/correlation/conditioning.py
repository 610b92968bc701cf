"""The work on each station before any pair is formed: windows, normalisation, whitening, phasor.

Arrays are (stations, components, windows, samples). The components of a station, Z alone or
north and east, share every weight, so each operation here commutes with a rotation.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from sastrugi.compute.jit import kernel
from sastrugi.compute.signal.band import Band, ramp
from sastrugi.constants import DAY_S

# The water level under the envelope, as a share of its peak (Ventosa et al. 2019, SRL 90).
_PHASOR_FLOOR = 1e-6
# A window this long is the whole day, allowing for rounding. Prepared days are tapered already.
_WHOLE_DAY_S = DAY_S - 1
# The taper before whitening takes at most this share of a window at each end. Empirical: it trades
# spectral leakage against the samples that a short window loses.
_MAX_TAPER_SHARE = 1 / 8
# A window with a lower peak is left as it is: single precision overflows at 3e38, which the
# inverse of the peak must stay below.
_SMALLEST_PEAK = 1e-35
# Added to divisors, so that silence gives zero and not NaN. Windows have a peak of one by then, so
# both are far below any signal.
_TINY = 1e-30
_TINY_SPECTRUM = 1e-20
# The half width that stands for no whitening.
_NO_WHITENING = -1


@dataclass(frozen=True)
class Conditioning:
    """How a station's day is made ready for correlation.

    band: the band within which whitening flattens the spectrum.
    window: the length of a window, in samples.
    step: from the start of one window to that of the next, in samples.
    normalize: "none", "one-bit" or "running-mean" (Bensen et al. 2007).
    running_mean: the length of that running mean, in samples.
    whiten_width_hz: the width over which whitening smooths the spectrum; None is no whitening.
    max_window_ratio: drop a window whose rms is this many times the day's median; 0 is off.
    """

    band: Band
    window: int
    step: int
    normalize: str = "none"
    running_mean: int = 1
    whiten_width_hz: float | None = None
    max_window_ratio: float = 0.0


class Conditioned(NamedTuple):
    """What is correlated, and where it counts.

    series: (stations, components, parts, windows, samples), without unit and zero in gaps. The
        parts are the real and imaginary part of the unit phasor, or the normalised record alone.
    valid: (stations, windows, samples), false in gaps.
    """

    series: np.ndarray
    valid: np.ndarray


def cut_windows(day: np.ndarray, how: Conditioning) -> np.ndarray:
    """One station's (components, samples) as (components, windows, samples), loud ones zeroed.

    Zeros fill the last window where it reaches beyond the day.
    """
    samples = day.shape[1]
    if how.window >= samples:
        return day[:, None, :]
    steps = math.ceil((samples - how.window) / how.step)
    padding = steps * how.step + how.window - samples
    padded = np.pad(day, ((0, 0), (0, padding))) if padding else day
    windows = sliding_window_view(padded, how.window, axis=1)[:, :: how.step]
    if not how.max_window_ratio or not (filled := np.count_nonzero(windows[0], axis=1)).any():
        return windows
    rms = np.sqrt(np.square(windows, dtype=float).sum(axis=(0, 2)) / np.maximum(filled, 1))
    quiet = rms <= how.max_window_ratio * np.median(rms[filled > 0])
    return np.asarray(windows * quiet[:, None])


def condition(windows: np.ndarray, how: Conditioning, phasor: bool) -> Conditioned:
    """Normalise and whiten windows and, with `phasor`, divide them by their envelope.

    `windows` is float32 (stations, components, windows, samples), in any unit and zero in gaps.
    It is overwritten.

    >>> how = Conditioning(Band(5, 50, 1), window=4, step=4, normalize="one-bit")
    >>> series, valid = condition(np.float32([[[[4, -2, 0, 1]]]]), how, phasor=False)
    >>> series.ravel().tolist(), valid.ravel().tolist()
    ([1.0, -1.0, 0.0, 1.0], [True, True, False, True])
    """
    valid = (windows != 0).any(axis=1)
    _scale_to_unit_peak(windows)
    if how.normalize != "none":
        length = 1 if how.normalize == "one-bit" else how.running_mean
        _divide_by_running_mean(windows, valid, length)
    if how.whiten_width_hz is None and not phasor:
        return Conditioned(windows[:, :, None], valid)
    spectra = _spectra_of_parts(windows, how, parts=2 if phasor else 1)
    series = fft.irfft(spectra, windows.shape[-1])
    if phasor:
        _to_unit_phasor(series, valid)
    else:
        series *= valid[:, None, None]
    return Conditioned(series, valid)


def odd_harmonics(phasors: np.ndarray, weights: np.ndarray) -> Iterator[np.ndarray]:
    """The phasors to the powers 1, 3, 5 ..., each times the root of its weight, in one buffer.

    `phasors` and each result are (stations, 1, 2, windows, samples), and `weights` is (powers,).
    Only the phase is raised. The modulus, a hair under one, enters as its root, because pcc1
    grows as the geometric mean of its two moduli.
    """
    flat = phasors.reshape(len(phasors), 2, -1)
    powers = np.empty_like(flat)
    previous_weights = np.append(1, weights[:-1])
    for term, ratio in enumerate(np.sqrt(weights / previous_weights)):
        _next_harmonic(flat, powers, np.float32(ratio), term == 0)
        yield powers.reshape(phasors.shape)


def _scale_to_unit_peak(windows: np.ndarray) -> None:
    """Squares of ground velocities in m/s would underflow single precision."""
    peaks = np.maximum(windows.max(axis=(1, 3)), -windows.min(axis=(1, 3)))
    scales = 1 / np.where(peaks > _SMALLEST_PEAK, peaks, 1)
    windows *= scales[:, None, :, None]


def _spectra_of_parts(windows: np.ndarray, how: Conditioning, parts: int) -> np.ndarray:
    """(stations, components, parts, windows, frequencies), whitened if `how` asks for it."""
    size = windows.shape[-1]
    if how.whiten_width_hz is None:
        all_pass = np.ones(size // 2 + 1, np.float32)
        return _weighted_parts(fft.rfft(windows), all_pass, _NO_WHITENING, parts)
    if size * how.band.delta_s < _WHOLE_DAY_S:
        edge = ramp(min(how.band.taper_samples, int(_MAX_TAPER_SHARE * size))).astype(np.float32)
        windows[..., : len(edge)] *= edge
        windows[..., -len(edge) :] *= edge[::-1]
    half_width = round(0.5 * how.whiten_width_hz * size * how.band.delta_s)
    return _weighted_parts(fft.rfft(windows), _band_weights(how.band, size), half_width, parts)


@lru_cache(maxsize=4)
def _band_weights(band: Band, size: int) -> np.ndarray:
    return band.shape(fft.rfftfreq(size, band.delta_s)).astype(np.float32)


@kernel
def _divide_by_running_mean(windows: np.ndarray, valid: np.ndarray, length: int) -> None:
    """Bensen et al. (2007), with the length of the components' vector as the absolute value."""
    stations, components, count, size = windows.shape
    half = length // 2
    # `sums` and `filled` are cumulative: of the magnitudes, and of the valid samples.
    magnitudes, sums, filled = np.empty(size), np.zeros(size + 1), np.zeros(size + 1)
    for station in range(stations):
        for window in range(count):
            values = windows[station, :, window]
            for n in range(size):
                square = 0.0
                for component in range(components):
                    square += np.float64(values[component, n]) ** 2
                magnitudes[n] = np.sqrt(square)
                sums[n + 1] = sums[n] + magnitudes[n]
                filled[n + 1] = filled[n] + valid[station, window, n]
            for n in range(size):
                first, stop = max(0, n - half), min(size, n + half + 1)
                # Rounding may leave the difference of two sums below the sample's own share.
                total = max(sums[stop] - sums[first], magnitudes[n]) if half else magnitudes[n]
                if total > 0:
                    for component in range(components):
                        values[component, n] *= (filled[stop] - filled[first]) / total


@kernel
def _weighted_parts(
    spectra: np.ndarray, band: np.ndarray, half_width: int, parts: int
) -> np.ndarray:
    """The spectra times `band` and, as a second part, those of their Hilbert transforms.

    Whitening divides them by their mean amplitude within `half_width` frequencies on each side.
    """
    stations, components, count, size = spectra.shape
    result = np.zeros((stations, components, parts, count, size), np.complex64)
    inside = np.flatnonzero(band)
    if len(inside) == 0:
        return result
    low, high = inside[0], inside[-1] + 1
    weights, power, sums = band.copy(), np.empty(size, np.float32), np.zeros(size + 1)
    for station in range(stations):
        for window in range(count):
            if half_width != _NO_WHITENING:
                _joint_power(spectra, station, window, power)
                for k in range(min(size, high + half_width + 1)):
                    sums[k + 1] = sums[k] + np.sqrt(power[k])
                for k in range(low, high):
                    first, stop = max(0, k - half_width), min(size, k + half_width + 1)
                    total = sums[stop] - sums[first] + _TINY_SPECTRUM
                    weights[k] = band[k] * (stop - first) / total
            for component in range(components):
                spectrum = spectra[station, component, window, low:high]
                plain = result[station, component, 0, window, low:high]
                hilbert = result[station, component, parts - 1, window, low:high]
                _write_parts(spectrum, weights[low:high], plain, hilbert)
    return result


@kernel
def _joint_power(spectra: np.ndarray, station: int, window: int, power: np.ndarray) -> None:
    """Fill `power` with one window's power spectrum, summed over the components."""
    power[:] = 0
    for component in range(spectra.shape[1]):
        spectrum = spectra[station, component, window]
        for k in range(len(power)):
            power[k] += spectrum[k].real ** 2 + spectrum[k].imag ** 2


@kernel
def _write_parts(
    spectrum: np.ndarray, weights: np.ndarray, plain: np.ndarray, hilbert: np.ndarray
) -> None:
    """With only one part, `plain` and `hilbert` are the same array, so `plain` is written last."""
    for k in range(len(spectrum)):
        real, imag = spectrum[k].real * weights[k], spectrum[k].imag * weights[k]
        hilbert[k] = complex(imag, -real)
        plain[k] = complex(real, imag)


@kernel
def _to_unit_phasor(series: np.ndarray, valid: np.ndarray) -> None:
    """Divide analytic signals by their components' joint envelope, and zero them in gaps."""
    stations, components, _, count, size = series.shape
    scale = np.empty(size, np.float32)  # first the squared envelope, then its inverse root
    for station in range(stations):
        for window in range(count):
            scale[:] = 0
            for component in range(components):
                for part in range(2):
                    values = series[station, component, part, window]
                    for n in range(size):
                        scale[n] += values[n] * values[n]
            floor = np.float32(_PHASOR_FLOOR * np.sqrt(_largest(scale)) + _TINY)
            keep = valid[station, window]
            for n in range(size):
                scale[n] = np.float32(keep[n]) / (np.sqrt(scale[n]) + floor)
            for component in range(components):
                for part in range(2):
                    values = series[station, component, part, window]
                    for n in range(size):
                        values[n] *= scale[n]


@kernel
def _largest(values: np.ndarray) -> float:
    """The maximum of float32 values, none of them negative.

    Such floats order as their bits do, and an integer maximum vectorises.
    """
    bits, top = values.view(np.int32), np.int32(0)
    for n in range(len(bits)):
        top = max(top, bits[n])
    return np.array([top], np.int32).view(np.float32)[0]


@kernel
def _next_harmonic(phasors: np.ndarray, powers: np.ndarray, ratio: float, is_first: bool) -> None:
    """Multiply `powers` by `ratio`, and turn them by twice the phase of the phasors x + iy.

    The first harmonic is instead `ratio` times the phasors, with the root of their modulus.
    """
    for station in range(len(phasors)):
        x, y = phasors[station, 0], phasors[station, 1]
        real, imag = powers[station, 0], powers[station, 1]
        if is_first:
            for n in range(len(x)):
                scale = ratio / np.sqrt(np.sqrt(x[n] * x[n] + y[n] * y[n] + np.float32(_TINY)))
                real[n], imag[n] = x[n] * scale, y[n] * scale
        else:
            for n in range(len(x)):
                scale = ratio / (x[n] * x[n] + y[n] * y[n] + np.float32(_TINY))
                cos, sin = (x[n] * x[n] - y[n] * y[n]) * scale, (x[n] + x[n]) * y[n] * scale
                real[n], imag[n] = real[n] * cos - imag[n] * sin, real[n] * sin + imag[n] * cos
