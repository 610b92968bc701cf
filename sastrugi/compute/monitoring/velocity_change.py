"""The relative velocity change dv/v between a correlation and its reference.

A faster medium has earlier arrivals: ``current(t) = reference(t (1 + dv/v))``. It is measured by
stretching (Sens-Schoenfelder & Wegler 2006, GRL 33) and by moving-window cross-spectra (Clarke et
al. 2011, GJI 186). Before either, the reference is given the current trace's smoothed amplitude
spectrum: a change of the noise spectrum would otherwise pass for one of velocity (Zhan et al.
2013, GJI 195).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage
from scipy.interpolate import CubicSpline

from sastrugi.compute.signal.band import cosine_window

_OVERSAMPLING = 4
_MOST_ROUNDS = 12
# A correlation must be this many times what two unrelated traces reach by chance.
_CHANCE_SIGMAS = 4


@dataclass(frozen=True)
class Change:
    """`dv_v` and `sigma` are NaN if there is a `reason`."""

    dv_v: float
    sigma: float
    correlation: float
    reason: str | None = None


@dataclass(frozen=True)
class Window:
    """The lags `times_s` of a trace, of which those of size `lags_s` count, in a band."""

    times_s: np.ndarray
    lags_s: tuple[float, float]
    band_s: tuple[float, float]

    @property
    def delta_s(self) -> float:
        return float(self.times_s[1] - self.times_s[0])

    @property
    def is_long_enough(self) -> bool:
        return self.lags_s[1] - self.lags_s[0] >= 2 * self.band_s[1]

    @cached_property
    def taper(self) -> np.ndarray:
        first, last = self.lags_s
        flank = min(self.band_s[1], (last - first) / 4)
        return cosine_window(np.abs(self.times_s), (first, first + flank, last - flank, last))

    @cached_property
    def size(self) -> int:
        return int(fft.next_fast_len(2 * len(self.times_s), real=True))

    @cached_property
    def shape(self) -> np.ndarray:
        low, high = 1 / self.band_s[1], 1 / self.band_s[0]
        corners = (low / 1.25, low, high, high * 1.25)
        return cosine_window(fft.rfftfreq(self.size, self.delta_s), corners)

    def spectrum(self, trace: np.ndarray) -> np.ndarray:
        return np.asarray(fft.rfft(trace, self.size))

    def power(self, trace: np.ndarray) -> np.ndarray:
        """The windowed trace's power spectrum, smoothed over a tenth of the band or more."""
        width_hz = max(
            (1 / self.band_s[0] - 1 / self.band_s[1]) / 10, 2 / (self.lags_s[1] - self.lags_s[0])
        )
        power = np.abs(self.spectrum(trace * self.taper)) ** 2
        bins = max(1, round(width_hz * self.size * self.delta_s))
        for _ in range(2):
            power = ndimage.uniform_filter1d(power, bins)
        return np.asarray(np.maximum(power, 0) + 1e-12 * power.max() + 1e-300)


class Comparison:
    """Two traces whose noise is independent: shared noise would pull dv/v to zero."""

    def __init__(self, current: np.ndarray, reference: np.ndarray, window: Window) -> None:
        self.window, count = window, len(current)
        spectra = [
            window.spectrum(own.astype(float)) * window.shape for own in (current, reference)
        ]
        self.current, plain = (fft.irfft(own, window.size)[:count] for own in spectra)
        gain = np.sqrt(window.power(self.current) / window.power(plain))
        dense = fft.irfft(spectra[1] * gain, _OVERSAMPLING * window.size)[: _OVERSAMPLING * count]
        times = window.times_s[0] + np.arange(len(dense)) * window.delta_s / _OVERSAMPLING
        self._reference = CubicSpline(times, _OVERSAMPLING * dense)

    def stretched(self, change: float) -> tuple[np.ndarray, np.ndarray]:
        """The reference after a change, and its derivative by the change."""
        times = self.window.times_s
        at = np.clip(times * (1 + change), times[0], times[-1])
        return self._reference(at), times * self._reference(at, 1)

    def stretching(self, largest: float, least_correlation: float) -> Change:
        """The stretch that correlates best, from a grid and then from parabolas."""
        window = self.window
        step = 0.1 * window.band_s[0] / window.lags_s[1]
        trials = np.arange(-math.ceil(largest / step), math.ceil(largest / step) + 1) * step
        best = float(trials[np.argmax(self._correlations(trials))])
        for width in (step / 2, step / 10):
            before, middle, after = self._correlations(best + np.array([-width, 0, width]))
            if (bend := before - 2 * middle + after) < 0:
                best += float(np.clip(width * (before - after) / (2 * bend), -step, step))
        return self._judge(best, 0, largest, least_correlation)

    def mwcs(self, largest: float, least_correlation: float) -> Change:
        """The slope of the windows' delays, repeated on the stretched reference until none is
        left: incoherent windows shrink each round's slope, but cannot move its zero."""
        change, step, gain = 0.0, 0.0, 1.0
        before = math.nan
        for _ in range(_MOST_ROUNDS):
            slope, error = self._delay_slope(change)
            if step:
                gain = float(np.clip((before - slope) / step, 0.3, 1.5))
            step, before = slope / gain, slope
            change += step
            if abs(step) <= 0.03 * error + 1e-8:
                return self._judge(change, error, largest, least_correlation)
        return Change(math.nan, math.nan, math.nan, "the windows' delays agree on no slope")

    def _correlations(self, changes: np.ndarray) -> np.ndarray:
        window = self.window
        inside = window.taper > 0
        times, weights = window.times_s[inside], window.taper[inside] ** 2
        at = np.clip(np.outer(1 + changes, times), window.times_s[0], window.times_s[-1])
        trials, current = self._reference(at), self.current[inside]
        norms = np.sqrt((trials**2 @ weights) * (current**2 @ weights))
        return np.asarray(trials @ (weights * current) / (norms + 1e-300))

    def _delay_slope(self, change: float) -> tuple[float, float]:
        window = self.window
        length = round(3 * window.band_s[1] / window.delta_s)
        centres = np.arange(0, len(self.current), max(1, length // 4))
        centres = centres[window.taper[centres] > 0]
        at = np.clip(centres[:, None] + np.arange(length) - length // 2, 0, len(self.current) - 1)
        current, reference, derivative = (
            fft.rfft((own * window.taper)[at] * np.hanning(length), 2 * length)
            for own in (self.current, *self.stretched(change))
        )

        def smooth(values: np.ndarray) -> np.ndarray:
            return np.asarray(ndimage.convolve1d(values, np.hanning(9), axis=1))

        cross, power = smooth(current * reference.conj()), smooth(np.abs(reference) ** 2) + 1e-300
        coherence = np.abs(cross) ** 2 / (power * smooth(np.abs(current) ** 2) + 1e-300)
        omegas = 2 * np.pi * fft.rfftfreq(2 * length, window.delta_s)
        weights = np.abs(cross) * coherence * omegas
        totals = weights @ omegas + 1e-300
        advances_s = (weights * np.angle(cross)).sum(axis=1) / totals
        # A window's lag is where its energy is, not its centre: the advance of a unit change.
        unit = smooth(derivative * reference.conj()).imag / power
        lags_s = (weights * unit).sum(axis=1) / totals
        norm = totals @ lags_s**2 + 1e-300
        slope = float(totals @ (lags_s * advances_s) / norm)
        scatter = totals * lags_s * (advances_s - slope * lags_s) / norm
        return slope, math.sqrt(2 * scatter @ scatter)  # neighbouring windows share their noise

    def _judge(self, change: float, least_sigma: float, largest: float, least: float) -> Change:
        """The error is that of a linear fit, in noise with the spectrum of the residual."""
        window = self.window
        reference, derivative = self.stretched(change)
        step = 0.01 * window.band_s[0] / window.lags_s[1]
        before, correlation, after = self._correlations(change + np.array([-step, 0, step]))
        weights = window.taper**2
        energies = self.current**2 @ weights, reference**2 @ weights
        scale = math.sqrt(energies[0] * energies[1]) + 1e-300
        chance = math.sqrt(self._variance(self.current, reference)) / scale
        bend = (2 * correlation - before - after) / step**2 * scale
        if correlation < max(least, min(0.95, _CHANCE_SIGMAS * chance)) or bend <= 0:
            return Change(math.nan, math.nan, correlation, "too unlike the reference")
        if abs(change) > largest:
            return Change(math.nan, math.nan, correlation, "beyond monitor.max_change")
        residual = self.current - correlation * scale / energies[1] * reference
        sigma = math.sqrt(self._variance(residual, derivative)) / bend
        return Change(change, max(sigma, least_sigma), correlation)

    def _variance(self, noise: np.ndarray, template: np.ndarray) -> float:
        """Of the windowed product of `template` with noise like `noise`."""
        window = self.window
        density = window.power(noise) / np.square(window.taper).sum()
        power = np.abs(window.spectrum(template * window.taper**2)) ** 2
        return float(2 * density @ power / window.size)
