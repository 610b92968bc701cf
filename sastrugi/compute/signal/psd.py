"""Power spectral densities by Welch's method, smoothed as by McNamara & Buland (2004, BSSA 94)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from sastrugi.compute.jit import summing_kernel
from sastrugi.compute.signal.band import edge_taper
from sastrugi.compute.signal.runs import Run

# Anti-alias filters fall away above this share of the sampling rate.
_TOP = 0.42
# Periods are reported in eighths of an octave, as by ObsPy's PPSD.
_STEPS_PER_OCTAVE = 8
# A window is this many segments long, as in PPSD: an hour has segments of 15 minutes.
_WINDOW_SEGMENTS = 4
# Segments that start within one segment's length. A whole window then has 1 + 3 * 7 / 3 = 8.
# With so short a taper, more overlap would hardly lower the variance.
_STARTS_PER_SEGMENT = 7 / 3
# Each end of a segment is tapered over one of this many parts: the 20 % cosine taper of PPSD.
_TAPER_PARTS = 10
# The longest period has this many cycles in a segment. Longer ones feel the detrending and taper.
_FEWEST_CYCLES = 4
# Keeps a segment of zeros from causing a division by zero.
_TINY_SCALE = 1e-100


class SegmentSum(NamedTuple):
    """The sum of the one-sided densities of some segments, in the samples' unit squared per Hz at
    `Welch.frequencies_hz`, and their number. Without a segment the sum is a plain 0."""

    densities: np.ndarray | float
    segments: int


@dataclass(frozen=True)
class Welch:
    """The spectrum of a window as the mean of eight overlapping segments, each a quarter as long.

    White noise of unit variance, at one sample a second, has a density of 2 per Hz:

    >>> noise = np.random.default_rng(0).standard_normal(3600)
    >>> run = Run(noise, np.array([0, 3599]), np.array([0.0, 3599.0]), delta_s=1.0)
    >>> densities, segments = Welch(window_s=3600, delta_s=1.0).add_up(run, 0, 3600)
    >>> segments, round(float(np.mean(densities)) / segments, 1)
    (8, 2.0)
    """

    window_s: float
    delta_s: float

    @cached_property
    def size(self) -> int:
        """The samples in a segment, rounded down to a length whose FFT is quick."""
        samples = int(self.window_s / _WINDOW_SEGMENTS / self.delta_s + 0.5)
        return int(fft.prev_fast_len(max(1, samples), real=True))

    @cached_property
    def frequencies_hz(self) -> np.ndarray:
        """Those of a segment's FFT, without 0 and without the anti-alias filter's flank."""
        return np.arange(1, int(_TOP * self.size) + 1) / (self.size * self.delta_s)

    @cached_property
    def periods_s(self) -> np.ndarray:
        """Eighths of an octave, counted from 1 s, so that all channels share them."""
        first = math.ceil(_STEPS_PER_OCTAVE * math.log2(self.delta_s / _TOP))
        last = math.floor(_STEPS_PER_OCTAVE * math.log2(self.size * self.delta_s / _FEWEST_CYCLES))
        return np.asarray(2 ** (np.arange(first, last + 1) / _STEPS_PER_OCTAVE))

    @cached_property
    def _taper(self) -> np.ndarray:
        return edge_taper(self.size, self.size // _TAPER_PARTS)

    def add_up(self, run: Run, start_s: float, end_s: float) -> SegmentSum:
        """The sum over the segments of a run that fit between two times, spread evenly."""
        first, stop = run.index_at(start_s), run.index_at(end_s)
        if stop - first < self.size:
            return SegmentSum(0.0, 0)
        count = round(_STARTS_PER_SEGMENT * (stop - first - self.size) / self.size) + 1
        starts = np.linspace(first, stop - self.size, count).astype(np.int64)
        segments, scale = _segments(run.samples, starts, self._taper)
        spectra = fft.rfft(segments, overwrite_x=True)[:, 1 : len(self.frequencies_hz) + 1]
        power = (spectra.real**2 + spectra.imag**2).sum(axis=0).astype(float)
        to_density = 2 * self.delta_s * scale**2 / (self._taper @ self._taper)
        return SegmentSum(power * to_density, count)

    def smooth_db(self, densities: np.ndarray, octaves: float) -> np.ndarray:
        """The mean in dB over `octaves` around each period.

        `densities` is (windows, `frequencies_hz`), and the result is (windows, `periods_s`).
        """
        ratio, frequencies = 2 ** (octaves / 2), self.frequencies_hz
        first = np.searchsorted(frequencies, 1 / (self.periods_s * ratio))
        first = first.clip(0, len(frequencies) - 1)
        stop = np.maximum(np.searchsorted(frequencies, ratio / self.periods_s), first + 1)
        sums = _running_sums(10 * np.log10(densities))
        return np.asarray((sums[:, stop] - sums[:, first]) / (stop - first))

    def mean_between(self, densities: np.ndarray, edges_hz: np.ndarray) -> np.ndarray:
        """The mean density between consecutive edges, which ascend; NaN outside the spectrum.

        `densities` is (windows, `frequencies_hz`), and the result is (windows, edges - 1).
        """
        step_hz = self.frequencies_hz[0]
        bounds_hz = np.append(
            self.frequencies_hz - step_hz / 2, self.frequencies_hz[-1] + step_hz / 2
        )
        first, stop = np.searchsorted(bounds_hz, edges_hz[[0, -1]])
        first = max(0, first - 1)
        integrals = _running_sums(densities[:, first : stop + 1]) * step_hz
        bounds_hz = bounds_hz[first : first + integrals.shape[1]]
        at_edges = [np.interp(edges_hz, bounds_hz, row, np.nan, np.nan) for row in integrals]
        return np.asarray(np.diff(at_edges) / np.diff(edges_hz))


def _running_sums(rows: np.ndarray) -> np.ndarray:
    """Column n holds the sum of the first n columns of `rows`, so column 0 is zero."""
    return np.pad(np.cumsum(rows, axis=1), ((0, 0), (1, 0)))


@summing_kernel
def _segments(
    samples: np.ndarray, starts: np.ndarray, taper: np.ndarray
) -> tuple[np.ndarray, float]:
    """The segments, detrended and tapered, and the scale by which they were divided so that
    single precision can hold their squares."""
    size = len(taper)
    middle, segments = (size - 1) / 2, np.empty((len(starts), size), np.float32)
    scale = np.abs(samples[starts[0] : starts[0] + size]).max() + _TINY_SCALE
    for row, start in enumerate(starts):
        segment = samples[start : start + size]
        mean, slope = 0.0, 0.0
        for index in range(size):
            mean += segment[index]
            slope += segment[index] * (index - middle)
        # The least-squares line: the squares of (index - middle) add up to n (n^2 - 1) / 12.
        mean, slope = mean / size, slope * 12 / (size * (size * size - 1.0))
        for index in range(size):
            segments[row, index] = (
                (segment[index] - mean - slope * (index - middle)) * taper[index] / scale
            )
    return segments, scale
