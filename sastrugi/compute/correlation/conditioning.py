"""The work on each station before any pair is formed: windows, normalisation, whitening, phasor.

Arrays are (stations, components, windows, samples). The components of a station, Z alone or
north and east, share every weight, so each operation here commutes with a rotation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from sastrugi.compute.jit import kernel
from sastrugi.compute.signal.band import Band, ramp

# The water level under the envelope, as a share of its peak (Ventosa et al. 2019, SRL 90).
_PHASOR_FLOOR = 1e-6


@dataclass(frozen=True)
class Conditioning:
    """Lengths are in samples."""

    band: Band
    window: int
    step: int
    normalize: str = "none"
    running_mean: int = 1
    whiten_width_hz: float | None = None
    max_window_ratio: float = 0.0


def cut_windows(day: np.ndarray, how: Conditioning) -> np.ndarray:
    """One station's (components, samples) as (components, windows, samples), loud ones zeroed."""
    if how.window >= day.shape[1]:
        return day[:, None, :]
    count = -(-(day.shape[1] - how.window) // how.step) + 1
    padded = np.pad(day, ((0, 0), (0, (count - 1) * how.step + how.window - day.shape[1])))
    windows = sliding_window_view(padded, how.window, axis=1)[:, :: how.step]
    filled = np.count_nonzero(windows[0], axis=1)
    if not how.max_window_ratio or not filled.any():
        return windows
    rms = np.sqrt(np.square(windows, dtype=float).sum(axis=(0, 2)) / np.maximum(filled, 1))
    quiet = rms <= how.max_window_ratio * np.median(rms[filled > 0])
    return np.asarray(windows * quiet[:, None])


def condition(
    windows: np.ndarray, how: Conditioning, phasor: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Series to correlate, (stations, components, parts, windows, samples), and where they count.

    With `phasor` the two parts are the real and imaginary part of the unit phasor; without,
    the one part is the normalised record. Both are zero in gaps. `windows` is overwritten.
    """
    valid = (windows != 0).any(axis=1)
    _scale_to_unit_peak(windows)
    if how.normalize != "none":
        _divide_by_running_mean(
            windows, valid, 1 if how.normalize == "one-bit" else how.running_mean
        )
    if how.whiten_width_hz is None and not phasor:
        return windows[:, :, None], valid
    size = windows.shape[-1]
    if how.whiten_width_hz is not None and size * how.band.delta_s < 86_399:
        edge = ramp(min(how.band.taper_samples, size // 8)).astype(np.float32)
        windows[..., : len(edge)] *= edge
        windows[..., -len(edge) :] *= edge[::-1]
    spectra = fft.rfft(windows)
    weights, half_width = np.ones(spectra.shape[-1], np.float32), -1
    if how.whiten_width_hz is not None:
        weights = _band_weights(how.band, size)
        half_width = round(0.5 * how.whiten_width_hz * size * how.band.delta_s)
    series = fft.irfft(_weighted_parts(spectra, weights, half_width, 1 + phasor), size)
    if phasor:
        _to_unit_phasor(series, valid)
    else:
        series *= valid[:, None, None]
    return series, valid


def odd_harmonics(phasors: np.ndarray, weights: np.ndarray) -> Iterator[np.ndarray]:
    """The phasors to the powers 1, 3, 5 ..., each times the root of its weight, in one buffer.

    Only the phase is raised. The modulus, a hair under one, enters as its root, because pcc1
    grows as the geometric mean of its two moduli.
    """
    flat = phasors.reshape(len(phasors), 2, -1)
    powers = np.empty_like(flat)
    for term, ratio in enumerate(np.sqrt(weights / np.append(1, weights[:-1]))):
        _next_harmonic(flat, powers, np.float32(ratio), term == 0)
        yield powers.reshape(phasors.shape)


@lru_cache(maxsize=4)
def _band_weights(band: Band, size: int) -> np.ndarray:
    return band.shape(fft.rfftfreq(size, band.delta_s)).astype(np.float32)


def _scale_to_unit_peak(windows: np.ndarray) -> None:
    """Squares of ground velocities in m/s would underflow single precision."""
    peaks = np.maximum(windows.max(axis=(1, 3)), -windows.min(axis=(1, 3)))
    windows *= (1 / np.where(peaks > 1e-35, peaks, 1))[:, None, :, None]


@kernel
def _divide_by_running_mean(windows: np.ndarray, valid: np.ndarray, length: int) -> None:
    """Bensen et al. (2007), with the length of the components' vector as the absolute value."""
    stations, components, count, size = windows.shape
    half = length // 2
    lengths, sums, filled = np.empty(size), np.zeros(size + 1), np.zeros(size + 1)
    for station in range(stations):
        for window in range(count):
            values = windows[station, :, window]
            for n in range(size):
                square = 0.0
                for component in range(components):
                    square += np.float64(values[component, n]) ** 2
                lengths[n] = np.sqrt(square)
                sums[n + 1] = sums[n] + lengths[n]
                filled[n + 1] = filled[n] + valid[station, window, n]
            for n in range(size):
                first, stop = max(0, n - half), min(size, n + half + 1)
                total = max(sums[stop] - sums[first], lengths[n]) if half else lengths[n]
                if total > 0:
                    for component in range(components):
                        values[component, n] *= (filled[stop] - filled[first]) / total


@kernel
def _weighted_parts(
    spectra: np.ndarray, band: np.ndarray, half_width: int, parts: int
) -> np.ndarray:
    """Spectra, whitened unless `half_width` is negative, and those of their Hilbert transforms."""
    stations, components, count, size = spectra.shape
    result = np.zeros((stations, components, parts, count, size), np.complex64)
    inside = np.flatnonzero(band)
    if len(inside) == 0:
        return result
    low, high = inside[0], inside[-1] + 1
    weights, power, sums = band.copy(), np.empty(size, np.float32), np.zeros(size + 1)
    for station in range(stations):
        for window in range(count):
            if half_width >= 0:
                power[:] = 0
                for component in range(components):
                    spectrum = spectra[station, component, window]
                    for k in range(size):
                        power[k] += spectrum[k].real ** 2 + spectrum[k].imag ** 2
                for k in range(min(size, high + half_width + 1)):
                    sums[k + 1] = sums[k] + np.sqrt(power[k])
                for k in range(low, high):
                    first, stop = max(0, k - half_width), min(size, k + half_width + 1)
                    weights[k] = band[k] * (stop - first) / (sums[stop] - sums[first] + 1e-20)
            for component in range(components):
                spectrum = spectra[station, component, window, low:high]
                plain = result[station, component, 0, window, low:high]
                turned = result[station, component, parts - 1, window, low:high]
                own = weights[low:high]
                for k in range(high - low):
                    real, imag = spectrum[k].real * own[k], spectrum[k].imag * own[k]
                    turned[k] = complex(imag, -real)
                    plain[k] = complex(real, imag)
    return result


@kernel
def _to_unit_phasor(series: np.ndarray, valid: np.ndarray) -> None:
    stations, components, _, count, size = series.shape
    scale = np.empty(size, np.float32)
    for station in range(stations):
        for window in range(count):
            scale[:] = 0
            for component in range(components):
                for part in range(2):
                    values = series[station, component, part, window]
                    for n in range(size):
                        scale[n] += values[n] * values[n]
            # Non-negative floats order as their bits do, and an integer maximum vectorises.
            bits, top = scale.view(np.int32), np.int32(0)
            for n in range(size):
                top = max(top, bits[n])
            peak = np.array([top], np.int32).view(np.float32)[0]
            floor = np.float32(_PHASOR_FLOOR * np.sqrt(peak) + 1e-30)
            keep = valid[station, window]
            for n in range(size):
                scale[n] = np.float32(keep[n]) / (np.sqrt(scale[n]) + floor)
            for component in range(components):
                for part in range(2):
                    values = series[station, component, part, window]
                    for n in range(size):
                        values[n] *= scale[n]


@kernel
def _next_harmonic(phasors: np.ndarray, powers: np.ndarray, ratio: float, is_first: bool) -> None:
    for station in range(len(phasors)):
        x, y, real, imag = (
            phasors[station, 0],
            phasors[station, 1],
            powers[station, 0],
            powers[station, 1],
        )
        if is_first:
            for n in range(len(x)):
                scale = ratio / np.sqrt(np.sqrt(x[n] * x[n] + y[n] * y[n] + np.float32(1e-30)))
                real[n], imag[n] = x[n] * scale, y[n] * scale
            continue
        for n in range(len(x)):
            scale = ratio / (x[n] * x[n] + y[n] * y[n] + np.float32(1e-30))
            cos, sin = (x[n] * x[n] - y[n] * y[n]) * scale, (x[n] + x[n]) * y[n] * scale
            real[n], imag[n] = real[n] * cos - imag[n] * sin, real[n] * sin + imag[n] * cos
