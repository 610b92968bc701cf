"""A layer's two-way time from autocorrelations of teleseismic P coda.

The method is that of Pham & Tkalcic (2017, JGR 122). The free surface turns a wave over and the
bed does not, so the reflection is a trough, its first multiple a peak, and so on.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from sastrugi.compute.correlation import stacking
from sastrugi.compute.signal.band import ramp

# The share of a wave that the bed sends back, about: 0.64 for ice on granite.
_REFLECTED = 0.55
# The reflection and three multiples. The next would have a tenth of the reflection's height.
_MULTIPLES = np.arange(1, 5)
# Picks are made to this fraction of a sample: 3 m of ice at 40 samples a second.
_OVERSAMPLING = 16
# The share of a window in its two tapers. It is small, so that the coda keeps its weight.
_TAPERED_SHARE = 0.05
# The order of the Butterworth filter. A steeper one rings for longer, which could pass for echoes.
_FILTER_ORDER = 4
# The whitened spectrum is kept up to an octave above the band. Beyond, it is only lifted noise.
_WHITENED_TOP = 2
# The phase-weighted stack may move the pick by this share of the shortest period, and so cannot
# move it to another trough.
_REFINING_PERIODS = 0.25
# Many times are tried, so the best must stand out by far to be more than chance.
_SURE_SIGMAS = 5.0
# The least reflection coefficient. Empirical: less finds softer beds, and layers within the rock.
_LEAST_STRENGTH = 0.15
# The first multiple is weaker and its time is given, so it need only show with the right sign.
_CONFIRMING_SIGMAS = 1
# These only guard divisions by zero.
_TINY = 1e-9
_TINY_NORM = 1e-12


@dataclass(frozen=True)
class Processing:
    """How a window becomes an autocorrelogram of `lags` samples, `delta_s` apart.

    Its spectrum is whitened by a running mean that is `whiten_hz` wide. The peak at lag 0 is
    tapered away over `taper_s`, and the rest is filtered to `band_hz`.
    """

    delta_s: float
    whiten_hz: float
    taper_s: float
    band_hz: tuple[float, float]
    lags: int

    @property
    def pick_step_s(self) -> float:
        """The step of the times among which a reflection is picked."""
        return self.delta_s / _OVERSAMPLING

    def autocorrelogram(self, samples: np.ndarray) -> np.ndarray:
        """(lags,) from lag 0, in units of the peak that the filter would have made of lag 0."""
        size = fft.next_fast_len(2 * max(len(samples), self.lags), real=True)
        power = self._whitened_power(samples, size)
        gain = self._gain(size)
        level = power @ gain / gain.sum()
        is_kept = fft.rfftfreq(size, self.delta_s) < _WHITENED_TOP * self.band_hz[1]
        # Taking 1 from the flat spectrum takes most of the peak at lag 0 out of the correlation.
        correlation = fft.irfft(np.where(is_kept, power / level - 1, 0), size)[: size // 2]
        taper = np.ones(size // 2)
        if edge := round(self.taper_s / self.delta_s):
            taper[:edge] = ramp(edge)
        filtered = fft.irfft(fft.rfft(correlation * taper, size) * gain, size)[: size // 2]
        return np.asarray((filtered * taper)[: self.lags] / fft.irfft(gain, size)[0])

    def weights(self, times_s: np.ndarray) -> np.ndarray:
        """(times, multiples): the signed heights to expect of a layer with each two-way time."""
        lags_s = np.multiply.outer(times_s, _MULTIPLES)
        # Whitening takes away most of a reflection that comes sooner than one over its width.
        whitened = 1 - np.sinc(self.whiten_hz * lags_s)
        # The taper is a squared sine, and is applied twice.
        tapered = np.sin(np.pi / 2 * np.minimum(1, lags_s / max(self.taper_s, _TINY))) ** 4
        is_stored = lags_s < (self.lags - 1) * self.delta_s
        return np.asarray((-_REFLECTED) ** _MULTIPLES * whitened * tapered * is_stored)

    def _whitened_power(self, samples: np.ndarray, size: int) -> np.ndarray:
        tapered = signal.detrend(samples) * signal.windows.tukey(len(samples), _TAPERED_SHARE)
        amplitudes = np.abs(fft.rfft(tapered, size))
        odd_width = 2 * round(self.whiten_hz * size * self.delta_s / 2) + 1
        smooth = ndimage.convolve1d(amplitudes, np.ones(odd_width) / odd_width, mode="mirror")
        return np.asarray((amplitudes / (smooth + _TINY * smooth.max())) ** 2)

    def _gain(self, size: int) -> np.ndarray:
        """That of a Butterworth filter run both ways, at the frequencies of a real FFT."""
        rate_hz = 1 / self.delta_s
        sections = signal.butter(_FILTER_ORDER, self.band_hz, "band", fs=rate_hz, output="sos")
        _, response = signal.sosfreqz(sections, 2 * np.pi * fft.rfftfreq(size))
        return np.asarray(np.abs(response) ** 2)


@dataclass(frozen=True)
class Reflection:
    """The best trough, at the two-way time `time_s`.

    `samples_s` are the times picked in the bootstrap's stacks. `strength` is the height of the
    series of multiples, as a reflection coefficient. `sigmas` is that height in standard errors,
    and `multiple_sigmas` that of the first multiple alone. `at_limit` says that the time is not
    inside the limits of the search.
    """

    time_s: float
    samples_s: np.ndarray
    strength: float
    sigmas: float
    multiple_sigmas: float
    at_limit: bool

    @property
    def doubt(self) -> str | None:
        """Why this cannot be taken for a reflection, or None if it can."""
        if self.sigmas < _SURE_SIGMAS or self.strength < _LEAST_STRENGTH:
            return f"the best trough's strength is {self.strength:.2f}, at {self.sigmas:.1f} sigmas"
        if self.multiple_sigmas < _CONFIRMING_SIGMAS:
            return f"no multiple confirms the trough at {self.time_s:.2f} s"
        if self.at_limit:
            return f"the best trough, at {self.time_s:.2f} s, is outside the search"
        return None


def to_vertical(trace: np.ndarray, slowness_s_km: float, velocity_km_s: float) -> np.ndarray:
    """An autocorrelogram from lag 0, stretched to what a vertical wave would have given.

    A slanting wave's two-way time is short by the cosine of its incidence. That follows from its
    horizontal slowness and the layer's velocity.
    """
    dense = _oversampled(trace)
    cosine = math.sqrt(1 - (slowness_s_km * velocity_km_s) ** 2)
    return np.interp(np.arange(len(trace)) * cosine * _OVERSAMPLING, np.arange(len(dense)), dense)


def stack(traces: np.ndarray, order: float) -> np.ndarray:
    """The phase-weighted stack of (events, lags), by Schimmel & Paulssen (1997)."""
    return stacking.pws(traces.astype(np.float32), np.ones(len(traces)), stacking.Weight(order))


def find_reflection(
    traces: np.ndarray,
    processing: Processing,
    limits_s: tuple[float, float],
    order: float,
    draws: np.ndarray,
    reach: float,
) -> Reflection:
    """The two-way time whose series of multiples fits the stack best.

    `traces` are autocorrelograms as (events, lags), and `order` is the power of the phase weight.
    `draws` is (resamples, events): the rows of each of the bootstrap's stacks. Times within a
    factor `reach` of the limits compete: one trough can be the reflection of a layer, or a
    multiple in one a third as thick. A layer that echoes every 1.5 s:

    >>> random = np.random.default_rng(0)
    >>> records = signal.lfilter([1], [1] + [0] * 59 + [0.5], random.standard_normal((12, 1200)))
    >>> processing = Processing(0.025, whiten_hz=0.5, taper_s=0.5, band_hz=(1, 5), lags=400)
    >>> traces = np.array([processing.autocorrelogram(record) for record in records])
    >>> draws = random.integers(12, size=(10, 12))
    >>> reflection = find_reflection(traces, processing, (0.5, 2.5), 2, draws, reach=3)
    >>> round(reflection.time_s, 2), reflection.doubt
    (1.5, None)
    """
    step_s = processing.pick_step_s
    earliest_s, latest_s = limits_s
    first, last = math.floor(earliest_s / reach / step_s), math.ceil(latest_s * reach / step_s)
    times_s = np.arange(first, last + 1) * step_s
    weights = processing.weights(times_s)
    norms = np.linalg.norm(weights, axis=1) + _TINY_NORM
    refining_s = _REFINING_PERIODS / processing.band_hz[1]

    def fits(trace: np.ndarray) -> np.ndarray:
        return np.asarray((_heights(trace, times_s, step_s) * weights).sum(axis=1) / norms)

    def pick(rows: np.ndarray) -> int:
        """The linear stack chooses the trough, since it keeps the multiples' proportions."""
        rough_s = times_s[np.argmax(fits(traces[rows].mean(axis=0)))]
        is_near = np.abs(times_s - rough_s) < refining_s
        return int(np.argmax(np.where(is_near, fits(stack(traces[rows], order)), -np.inf)))

    best = pick(np.arange(len(traces)))
    heights = np.array([_heights(trace, times_s[best], step_s) for trace in traces]).mean(axis=0)
    error = _standard_error(traces, limits_s, processing.delta_s)
    score = heights @ weights[best] / norms[best]
    return Reflection(
        time_s=float(times_s[best]),
        samples_s=times_s[[pick(rows) for rows in draws]],
        strength=float(_REFLECTED * score / norms[best]),
        sigmas=float(score / error),
        multiple_sigmas=float(heights[1] / error),
        at_limit=not earliest_s < times_s[best] < latest_s,
    )


def _heights(trace: np.ndarray, times_s: np.ndarray, step_s: float) -> np.ndarray:
    """(times, multiples): the trace at each multiple of each time."""
    indices = np.round(np.multiply.outer(times_s / step_s, _MULTIPLES)).astype(int)
    return np.asarray(_oversampled(trace).take(indices, mode="clip"))


def _standard_error(traces: np.ndarray, limits_s: tuple[float, float], delta_s: float) -> float:
    """That of the linear stack. A few events give a poor scatter at any one lag, so it is pooled
    from the earliest reflection sought to the first multiple of the latest."""
    earliest_s, latest_s = limits_s
    searched = traces[:, int(earliest_s / delta_s) : int(2 * latest_s / delta_s)]
    return math.sqrt(searched.var(axis=0, ddof=1).mean() / len(traces)) + _TINY


def _oversampled(trace: np.ndarray) -> np.ndarray:
    """The trace and then its mirror image, which keeps its ends from ringing."""
    mirrored = np.append(trace, trace[::-1])
    return np.asarray(signal.resample(mirrored, _OVERSAMPLING * len(mirrored)))
