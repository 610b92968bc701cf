"""A layer's two-way time from autocorrelations of teleseismic P coda (Pham & Tkalcic 2017, JGR
122).

The free surface turns a wave over and the bed does not, so the reflection is a trough, its first
multiple a peak, and so on.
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
_MULTIPLES = np.arange(1, 5)
_OVERSAMPLING = 16
_SURE_SIGMAS, _LEAST_STRENGTH = 5.0, 0.15


@dataclass(frozen=True)
class Processing:
    delta_s: float
    whiten_hz: float
    taper_s: float
    band_hz: tuple[float, float]
    lags: int

    @property
    def pick_step_s(self) -> float:
        return self.delta_s / _OVERSAMPLING

    def autocorrelogram(self, samples: np.ndarray) -> np.ndarray:
        """From lag 0, in units of the peak that the filter would have made of lag 0."""
        size = fft.next_fast_len(2 * max(len(samples), self.lags), real=True)
        tapered = signal.detrend(samples) * signal.windows.tukey(len(samples), 0.05)
        amplitudes = np.abs(fft.rfft(tapered, size))
        bins = 2 * round(self.whiten_hz * size * self.delta_s / 2) + 1
        smooth = ndimage.convolve1d(amplitudes, np.ones(bins) / bins, mode="mirror")
        power = (amplitudes / (smooth + 1e-9 * smooth.max())) ** 2
        gain = self._gain(size)
        # The band is widened by an octave first: beyond that, whitening has only lifted noise.
        level = power @ gain / gain.sum()
        near = fft.rfftfreq(size, self.delta_s) < 2 * self.band_hz[1]
        lags = fft.irfft(np.where(near, power / level - 1, 0), size)
        taper = np.ones(size // 2)
        if edge := round(self.taper_s / self.delta_s):
            taper[:edge] = ramp(edge)
        filtered = fft.irfft(fft.rfft(lags[: size // 2] * taper, size) * gain, size)
        return np.asarray((filtered[: size // 2] * taper)[: self.lags] / fft.irfft(gain, size)[0])

    def weights(self, times_s: np.ndarray) -> np.ndarray:
        """(times, multiples): the signed heights to expect. Whitening takes away most of a
        reflection that comes sooner than one over its width."""
        lags = np.multiply.outer(times_s, _MULTIPLES)
        tapered = np.sin(np.pi / 2 * np.minimum(1, lags / max(self.taper_s, 1e-9))) ** 4
        inside = lags < (self.lags - 1) * self.delta_s
        return np.asarray(
            (-_REFLECTED) ** _MULTIPLES * (1 - np.sinc(self.whiten_hz * lags)) * tapered * inside
        )

    def _gain(self, size: int) -> np.ndarray:
        """A Butterworth filter of four corners, run both ways."""
        sections = signal.butter(4, self.band_hz, "band", fs=1 / self.delta_s, output="sos")
        return np.asarray(np.abs(signal.sosfreqz(sections, 2 * np.pi * fft.rfftfreq(size))[1]) ** 2)


@dataclass(frozen=True)
class Reflection:
    """`strength` is the height of the series of multiples, as a reflection coefficient.
    `samples_s` are the times of the bootstrap's stacks."""

    time_s: float
    samples_s: np.ndarray
    strength: float
    sigmas: float
    multiple_sigmas: float
    at_limit: bool

    @property
    def doubt(self) -> str | None:
        if self.sigmas < _SURE_SIGMAS or self.strength < _LEAST_STRENGTH:
            return f"the best trough's strength is {self.strength:.2f}, at {self.sigmas:.1f} sigmas"
        if self.multiple_sigmas < 1:
            return f"no multiple confirms the trough at {self.time_s:.2f} s"
        return (
            f"the best trough, at {self.time_s:.2f} s, is outside the search"
            if self.at_limit
            else None
        )


def to_vertical(trace: np.ndarray, slowness_s_km: float, velocity_km_s: float) -> np.ndarray:
    """Undo the moveout: a slanting wave's two-way time is short by the cosine of its incidence."""
    dense = _oversampled(trace)
    cosine = math.sqrt(1 - (slowness_s_km * velocity_km_s) ** 2)
    return np.interp(np.arange(len(trace)) * cosine * _OVERSAMPLING, np.arange(len(dense)), dense)


def stack(traces: np.ndarray, order: float) -> np.ndarray:
    return stacking.pws(traces.astype(np.float32), np.ones(len(traces)), stacking.Weight(order))


def find_reflection(
    traces: np.ndarray,
    processing: Processing,
    limits_s: tuple[float, float],
    order: float,
    draws: np.ndarray,
    reach: float,
) -> Reflection:
    """The time whose series of multiples fits the stack best. `draws` is (resamples, traces): the
    rows of each of the bootstrap's stacks. Times within a factor `reach` of the limits compete: one
    trough can be the reflection of a layer, or a multiple in one a third as thick."""
    step = processing.pick_step_s
    times = (
        np.arange(math.floor(limits_s[0] / reach / step), math.ceil(limits_s[1] * reach / step) + 1)
        * step
    )
    weights = processing.weights(times)
    norms = np.linalg.norm(weights, axis=1) + 1e-12

    def heights(own: np.ndarray, at_s: np.ndarray) -> np.ndarray:
        samples = np.round(np.multiply.outer(at_s / step, _MULTIPLES)).astype(int)
        return np.asarray(_oversampled(own).take(samples, mode="clip"))

    def pick(rows: np.ndarray) -> int:
        """The linear stack chooses the trough, since it keeps the multiples' proportions."""
        plain, weighted = (
            (heights(own, times) * weights).sum(axis=1) / norms
            for own in (traces[rows].mean(axis=0), stack(traces[rows], order))
        )
        near = np.abs(times - times[np.argmax(plain)]) < 0.25 / processing.band_hz[1]
        return int(np.argmax(np.where(near, weighted, -np.inf)))

    best = pick(np.arange(len(traces)))
    found = np.array([heights(own, times[best]) for own in traces]).mean(axis=0)
    # The scatter between events at all of the lags searched: a few events give a poor one at each.
    searched = traces[
        :, int(limits_s[0] / processing.delta_s) : int(2 * limits_s[1] / processing.delta_s)
    ]
    error = math.sqrt(searched.var(axis=0, ddof=1).mean() / len(traces)) + 1e-9
    score = found @ weights[best] / norms[best]
    return Reflection(
        float(times[best]),
        times[[pick(rows) for rows in draws]],
        float(_REFLECTED * score / norms[best]),
        float(score / error),
        float(found[1] / error),
        not limits_s[0] < times[best] < limits_s[1],
    )


def _oversampled(trace: np.ndarray) -> np.ndarray:
    """The trace and then its mirror image, which keeps its ends from ringing."""
    return np.asarray(
        signal.resample(np.append(trace, trace[::-1]), 2 * _OVERSAMPLING * len(trace))
    )
