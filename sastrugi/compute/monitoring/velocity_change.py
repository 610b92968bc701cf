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
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.interpolate import CubicSpline

from sastrugi.compute.signal.band import cosine_window

# The values below are empirical, unless their comment derives them.
# A window must hold this many longest periods: one for each flank of its taper.
_FEWEST_PERIODS = 2
# A flank takes at most this share of the window, so that half of it stays flat.
_LARGEST_FLANK_SHARE = 0.25
# The band-pass falls to zero this factor beyond the band, in frequency. A steeper one rings longer.
_BAND_FLANK = 1.25
# Power spectra are smoothed over one part in this many of the band. Less smoothing matches the
# noise spectrum more closely, but also the ripples that carry the arrivals' times.
_BAND_PARTS = 10
# They are smoothed over at least this many of the frequencies that the window can tell apart.
_FEWEST_FREQUENCIES = 2
# A share of the largest power. It limits the gain where the reference has none.
_POWER_FLOOR = 1e-12
# The reference is sampled this many times more finely, so that a cubic spline can stretch it.
_OVERSAMPLING = 4

# From one trial stretch to the next, the last lag moves by this share of the shortest period, so
# the grid cannot miss a maximum.
_GRID_PERIODS = 0.1
# The best trial is refined by a parabola over the grid's step divided by each of these in turn.
_PARABOLA_DIVISORS = (2, 10)
# As _GRID_PERIODS, for the finite difference that gives the correlation's curvature.
_CURVATURE_PERIODS = 0.01

# A moving window's length in longest periods. Longer ones resolve frequency better and lag worse.
_MOVING_PERIODS = 3
# Each lag is in this many moving windows.
_OVERLAP = 4
# So neighbouring windows share their noise, and the slope's variance is raised by this factor.
_SHARED_NOISE_FACTOR = 2
# Cross-spectra are smoothed by a Hann window of this many bins; unsmoothed, coherence is always 1.
_SMOOTHING_BINS = 9
# Limits on the share of a change that one round is taken to see: noise can upset its estimate.
_LEAST_RESPONSE = 0.3
_LARGEST_RESPONSE = 1.5
# The rounds end when a step is under this share of the slope's error,
_SETTLED_ERRORS = 0.03
# plus this much dv/v, for traces with no noise.
_SETTLED_CHANGE = 1e-8
# A slope that has not settled by then is reported as a failure.
_MOST_ROUNDS = 12

# A correlation must be this many times what two unrelated traces reach by chance,
_CHANCE_SIGMAS = 4
# but this one is always enough: in a short window, that many times chance would exceed 1.
_CONVINCING_CORRELATION = 0.95
# Keeps quotients finite for a trace of zeros.
_TINY = 1e-300


@dataclass(frozen=True)
class Change:
    """The result of a comparison.

    dv_v : the relative change of velocity, positive for faster; NaN if there is a `reason`
    sigma : its standard error; NaN likewise
    correlation : that of the current trace with the stretched reference
    reason : why there is no dv_v
    """

    dv_v: float
    sigma: float
    correlation: float
    reason: str | None = None


class Stretched(NamedTuple):
    """The reference after a change, and its derivative by dv/v. Both are (samples,)."""

    trace: np.ndarray
    derivative: np.ndarray


class _Delays(NamedTuple):
    """What the moving windows say. Each field is (windows,).

    advances_s : how much earlier the current trace is than the reference
    lags_s : where the window's energy is, which is the advance that a dv/v of 1 would give
    weights : the window's weight in a fit
    """

    advances_s: np.ndarray
    lags_s: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Window:
    """The part of a two-sided trace that is compared.

    times_s : (samples,), the evenly spaced lags of the trace
    lags_s : the first and the last lag that count, on both sides
    band_s : the shortest and the longest period that count
    """

    times_s: np.ndarray
    lags_s: tuple[float, float]
    band_s: tuple[float, float]

    @property
    def delta_s(self) -> float:
        """The sampling interval."""
        return float(self.times_s[1] - self.times_s[0])

    @property
    def length_s(self) -> float:
        """The length of one side. It is negative if the trace ends before the first lag."""
        first_s, last_s = self.lags_s
        return last_s - first_s

    @property
    def is_long_enough(self) -> bool:
        """Whether the window holds enough of the longest period to be compared."""
        _, longest_s = self.band_s
        return self.length_s >= _FEWEST_PERIODS * longest_s

    @cached_property
    def taper(self) -> np.ndarray:
        """The weight of each sample, (samples,), with cosine flanks inside the window."""
        first_s, last_s = self.lags_s
        _, longest_s = self.band_s
        flank_s = min(longest_s, self.length_s * _LARGEST_FLANK_SHARE)
        corners = (first_s, first_s + flank_s, last_s - flank_s, last_s)
        return cosine_window(np.abs(self.times_s), corners)

    @cached_property
    def size(self) -> int:
        """The length of the transforms: twice the trace's, so that filters do not wrap around."""
        return int(fft.next_fast_len(2 * len(self.times_s), real=True))

    @cached_property
    def band_pass(self) -> np.ndarray:
        """The gain at each frequency of a `spectrum`: 1 in the band, with cosine flanks outside."""
        low_hz, high_hz = self._band_hz
        corners = (low_hz / _BAND_FLANK, low_hz, high_hz, high_hz * _BAND_FLANK)
        return cosine_window(fft.rfftfreq(self.size, self.delta_s), corners)

    def spectrum(self, trace: np.ndarray) -> np.ndarray:
        """The unscaled spectrum of `trace`, (size // 2 + 1,), with no taper."""
        return np.asarray(fft.rfft(trace, self.size))

    def power(self, trace: np.ndarray) -> np.ndarray:
        """The smoothed power in the `spectrum` of the tapered trace. It is never zero."""
        low_hz, high_hz = self._band_hz
        width_hz = max((high_hz - low_hz) / _BAND_PARTS, _FEWEST_FREQUENCIES / self.length_s)
        bins = max(1, round(width_hz * self.size * self.delta_s))
        power = np.abs(self.spectrum(trace * self.taper)) ** 2
        # Two running means make a triangular window.
        power = ndimage.uniform_filter1d(ndimage.uniform_filter1d(power, bins), bins)
        return np.asarray(np.maximum(power, 0) + _POWER_FLOOR * power.max() + _TINY)

    def change_for(self, periods: float) -> float:
        """The dv/v that moves the last lag by so many of the band's shortest `periods`."""
        shortest_s, _ = self.band_s
        _, last_s = self.lags_s
        return periods * shortest_s / last_s

    @property
    def _band_hz(self) -> tuple[float, float]:
        shortest_s, longest_s = self.band_s
        return 1 / longest_s, 1 / shortest_s


class Comparison:
    """A `current` trace and its `reference`, both (samples,) at the lags of `window`.

    Their noise must be independent: shared noise would pull dv/v to zero. Both methods give a
    reason instead of a number if the size of dv/v is over `largest`, or if the traces correlate
    by less than `least_correlation` or no better than by chance.

    A wave that arrives 1 % earlier:

    >>> def wave(lags_s):
    ...     return np.cos(0.6 * lags_s) * np.exp(-(((np.abs(lags_s) - 100) / 20) ** 2))
    >>> lags_s = np.arange(-300.0, 301.0)
    >>> window = Window(lags_s, lags_s=(30, 170), band_s=(5, 20))
    >>> comparison = Comparison(wave(1.01 * lags_s), wave(lags_s), window)
    >>> round(comparison.stretching(0.02, 0.4).dv_v, 3), round(comparison.mwcs(0.02, 0.4).dv_v, 3)
    (0.01, 0.01)
    """

    def __init__(self, current: np.ndarray, reference: np.ndarray, window: Window) -> None:
        self.window = window
        count = len(current)
        current_spectrum = window.spectrum(current.astype(float)) * window.band_pass
        reference_spectrum = window.spectrum(reference.astype(float)) * window.band_pass
        self.current = fft.irfft(current_spectrum, window.size)[:count]
        filtered_reference = fft.irfft(reference_spectrum, window.size)[:count]
        gain = np.sqrt(window.power(self.current) / window.power(filtered_reference))
        dense = fft.irfft(reference_spectrum * gain, _OVERSAMPLING * window.size)
        dense = _OVERSAMPLING * dense[: _OVERSAMPLING * count]
        times_s = window.times_s[0] + np.arange(len(dense)) * window.delta_s / _OVERSAMPLING
        self._reference = CubicSpline(times_s, dense)

    def stretched(self, change: float) -> Stretched:
        """The reference as it would be after a dv/v of `change`."""
        times_s = self.window.times_s
        stretched_s = np.clip(times_s * (1 + change), times_s[0], times_s[-1])
        return Stretched(self._reference(stretched_s), times_s * self._reference(stretched_s, nu=1))

    def stretching(self, largest: float, least_correlation: float) -> Change:
        """dv/v as the stretch that correlates best, from a grid and then from parabolas."""
        step = self.window.change_for(_GRID_PERIODS)
        reach = math.ceil(largest / step)
        trials = np.arange(-reach, reach + 1) * step
        best = float(trials[np.argmax(self._correlations(trials))])
        for divisor in _PARABOLA_DIVISORS:
            width = step / divisor
            before, middle, after = self._correlations(best + np.array([-width, 0, width]))
            bend = before - 2 * middle + after
            if bend < 0:
                best += float(np.clip(width * (before - after) / (2 * bend), -step, step))
        return self._judge(best, 0, largest, least_correlation)

    def mwcs(self, largest: float, least_correlation: float) -> Change:
        """dv/v as the slope of the moving windows' advances against their lags.

        The reference is stretched by that slope and measured again, until no slope is left.
        Incoherent windows shrink each round's slope, but cannot move its zero. The secant method
        finds that zero: `response` is how much the slope fell per unit of the last step.
        """
        change, step, response = 0.0, 0.0, 1.0
        last_slope = math.nan
        for _ in range(_MOST_ROUNDS):
            slope, error = _fit_slope(self._delays(change))
            if step:
                secant = (last_slope - slope) / step
                response = float(np.clip(secant, _LEAST_RESPONSE, _LARGEST_RESPONSE))
            step = slope / response
            change += step
            last_slope = slope
            if abs(step) <= _SETTLED_ERRORS * error + _SETTLED_CHANGE:
                return self._judge(change, error, largest, least_correlation)
        return Change(math.nan, math.nan, math.nan, "the windows' delays agree on no slope")

    def _correlations(self, changes: np.ndarray) -> np.ndarray:
        """The tapered traces' correlation coefficient after each of `changes` to the reference."""
        window = self.window
        inside = window.taper > 0
        weights = window.taper[inside] ** 2
        stretched_s = np.outer(1 + changes, window.times_s[inside])
        trials = self._reference(np.clip(stretched_s, window.times_s[0], window.times_s[-1]))
        current = self.current[inside]
        norms = np.sqrt((trials**2 @ weights) * (current**2 @ weights))
        return np.asarray(trials @ (weights * current) / (norms + _TINY))

    def _delays(self, change: float) -> _Delays:
        """Fit ``phase = omega advance`` to each moving window's cross-spectrum, after `change`."""
        _, longest_s = self.window.band_s
        length = round(_MOVING_PERIODS * longest_s / self.window.delta_s)
        stretched = self.stretched(change)
        current, reference, derivative = self._moving_spectra(
            [self.current, stretched.trace, stretched.derivative], length
        )
        cross = _smooth(current * reference.conj())
        power = _smooth(np.abs(reference) ** 2) + _TINY
        coherence = np.abs(cross) ** 2 / (power * _smooth(np.abs(current) ** 2) + _TINY)
        omegas = 2 * np.pi * fft.rfftfreq(2 * length, self.window.delta_s)
        weights = np.abs(cross) * coherence * omegas
        totals = weights @ omegas + _TINY
        advances_s = (weights * np.angle(cross)).sum(axis=1) / totals
        # A window's lag is where its energy is, not its centre: the advance of a unit change.
        unit_phases = _smooth(derivative * reference.conj()).imag / power
        lags_s = (weights * unit_phases).sum(axis=1) / totals
        return _Delays(advances_s, lags_s, totals)

    def _moving_spectra(self, traces: list[np.ndarray], length: int) -> list[np.ndarray]:
        """For each trace, the spectra (windows, length + 1) of Hann windows of `length` samples."""
        taper = self.window.taper
        centres = np.arange(0, len(taper), max(1, length // _OVERLAP))
        centres = centres[taper[centres] > 0]
        samples = np.clip(centres[:, None] + np.arange(length) - length // 2, 0, len(taper) - 1)
        hann = np.hanning(length)
        return [fft.rfft((trace * taper)[samples] * hann, 2 * length) for trace in traces]

    def _judge(
        self, change: float, least_sigma: float, largest: float, least_correlation: float
    ) -> Change:
        """Accept `change` and give it an error, or say why not.

        The error is that of a linear fit, in noise with the spectrum of the residual.
        """
        reference, derivative = self.stretched(change)
        step = self.window.change_for(_CURVATURE_PERIODS)
        before, correlation, after = self._correlations(change + np.array([-step, 0, step]))
        weights = self.window.taper**2
        reference_energy = reference**2 @ weights
        scale = math.sqrt((self.current**2 @ weights) * reference_energy) + _TINY
        chance = math.sqrt(self._variance(self.current, reference)) / scale
        needed = max(least_correlation, min(_CONVINCING_CORRELATION, _CHANCE_SIGMAS * chance))
        bend = (2 * correlation - before - after) / step**2 * scale
        if correlation < needed or bend <= 0:
            return Change(math.nan, math.nan, correlation, "too unlike the reference")
        if abs(change) > largest:
            return Change(math.nan, math.nan, correlation, "beyond monitor.max_change")
        residual = self.current - correlation * scale / reference_energy * reference
        sigma = math.sqrt(self._variance(residual, derivative)) / bend
        return Change(change, max(sigma, least_sigma), correlation)

    def _variance(self, noise: np.ndarray, template: np.ndarray) -> float:
        """The variance of the tapered product of `template` with noise of the given spectrum."""
        window = self.window
        density = window.power(noise) / np.square(window.taper).sum()
        power = np.abs(window.spectrum(template * window.taper**2)) ** 2
        return float(2 * density @ power / window.size)


def _smooth(spectra: np.ndarray) -> np.ndarray:
    """Smooth (windows, frequencies) along frequency."""
    return np.asarray(ndimage.convolve1d(spectra, np.hanning(_SMOOTHING_BINS), axis=1))


def _fit_slope(delays: _Delays) -> tuple[float, float]:
    """The slope of a line through zero, advance against lag, and its error from the scatter."""
    advances_s, lags_s, weights = delays
    norm = weights @ lags_s**2 + _TINY
    slope = float(weights @ (lags_s * advances_s) / norm)
    pulls = weights * lags_s * (advances_s - slope * lags_s) / norm
    return slope, math.sqrt(_SHARED_NOISE_FACTOR * pulls @ pulls)
