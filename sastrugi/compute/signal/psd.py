"""Power spectral densities by Welch's method, smoothed as by McNamara & Buland (2004, BSSA 94)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from sastrugi.compute.jit import summing_kernel
from sastrugi.compute.signal.band import edge_taper
from sastrugi.compute.signal.runs import Run

# Anti-alias filters fall away above this share of the sampling rate.
_TOP = 0.42
_STEPS_PER_OCTAVE = 8


@dataclass(frozen=True)
class Welch:
    """Eight segments of a quarter window, with a 20 % cosine taper. With so short a taper, more
    overlap would hardly lower the variance."""

    window_s: float
    delta_s: float

    @cached_property
    def size(self) -> int:
        return int(
            fft.prev_fast_len(max(1, int(self.window_s / 4 / self.delta_s + 0.5)), real=True)
        )

    @cached_property
    def frequencies_hz(self) -> np.ndarray:
        return np.arange(1, int(_TOP * self.size) + 1) / (self.size * self.delta_s)

    @cached_property
    def periods_s(self) -> np.ndarray:
        """Eighths of an octave, counted from 1 s, so that all channels share them."""
        first = math.ceil(_STEPS_PER_OCTAVE * math.log2(self.delta_s / _TOP))
        last = math.floor(_STEPS_PER_OCTAVE * math.log2(self.size * self.delta_s / 4))
        return np.asarray(2 ** (np.arange(first, last + 1) / _STEPS_PER_OCTAVE))

    @cached_property
    def _taper(self) -> np.ndarray:
        return edge_taper(self.size, self.size // 10)

    def add_up(self, run: Run, start_s: float, end_s: float) -> tuple[np.ndarray | float, int]:
        """The sum of the one-sided densities of the run's segments between two times, and their
        number."""
        first, stop = run.index_at(start_s), run.index_at(end_s)
        if stop - first < self.size:
            return 0.0, 0
        count = round(7 / 3 * (stop - first - self.size) / self.size) + 1
        starts = np.linspace(first, stop - self.size, count).astype(np.int64)
        segments, scale = _segments(run.samples, starts, self._taper)
        spectra = fft.rfft(segments, overwrite_x=True)[:, 1 : len(self.frequencies_hz) + 1]
        power = (spectra.real**2 + spectra.imag**2).sum(axis=0).astype(float)
        return power * (2 * self.delta_s * scale**2 / (self._taper @ self._taper)), count

    def smooth_db(self, densities: np.ndarray, octaves: float) -> np.ndarray:
        """The mean in dB around each of `periods_s`, for rows of densities."""
        ratio, frequencies = 2 ** (octaves / 2), self.frequencies_hz
        first = np.searchsorted(frequencies, 1 / (self.periods_s * ratio)).clip(
            0, len(frequencies) - 1
        )
        stop = np.maximum(np.searchsorted(frequencies, ratio / self.periods_s), first + 1)
        sums = np.pad(np.cumsum(10 * np.log10(densities), axis=1), ((0, 0), (1, 0)))
        return np.asarray((sums[:, stop] - sums[:, first]) / (stop - first))

    def mean_between(self, densities: np.ndarray, edges_hz: np.ndarray) -> np.ndarray:
        """The mean density between consecutive edges; NaN outside the spectrum."""
        step = self.frequencies_hz[0]
        bounds = np.append(self.frequencies_hz - step / 2, self.frequencies_hz[-1] + step / 2)
        first, stop = np.searchsorted(bounds, edges_hz[[0, -1]])
        near = slice(max(0, first - 1), stop + 1)
        sums = np.pad(np.cumsum(densities[:, near], axis=1), ((0, 0), (1, 0))) * step
        bounds = bounds[near.start :][: sums.shape[1]]
        at = np.array([np.interp(edges_hz, bounds, own, np.nan, np.nan) for own in sums])
        return np.asarray(np.diff(at) / np.diff(edges_hz))


@summing_kernel
def _segments(
    samples: np.ndarray, starts: np.ndarray, taper: np.ndarray
) -> tuple[np.ndarray, float]:
    """Detrended and tapered, in single precision and in units of the scale that is returned."""
    size = len(taper)
    middle, segments = (size - 1) / 2, np.empty((len(starts), size), np.float32)
    scale = np.abs(samples[starts[0] : starts[0] + size]).max() + 1e-100
    for row, start in enumerate(starts):
        own, mean, slope = samples[start : start + size], 0.0, 0.0
        for index in range(size):
            mean += own[index]
            slope += own[index] * (index - middle)
        mean, slope = mean / size, slope * 12 / (size * (size * size - 1.0))
        for index in range(size):
            segments[row, index] = (
                (own[index] - mean - slope * (index - middle)) * taper[index] / scale
            )
    return segments, scale
