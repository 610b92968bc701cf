"""Frequency-time analysis of one path (Levshin et al. 1992; Bensen et al. 2007, GJI 169).

The first pass follows a ridge through the envelopes of Gaussian-filtered copies of the signal.
The second undoes that dispersion with a phase-matched filter and measures what is left, which
removes the bias that a filter of finite width has where the curve bends. A velocity belongs to
the instantaneous period at its peak, not to the filter's centre.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from sastrugi.compute.dispersion import ridge, wave_packets
from sastrugi.compute.dispersion.wave_packets import AMPLITUDE, OMEGA, TIME
from sastrugi.compute.jit import kernel
from sastrugi.compute.signal.band import cosine_window, edge_taper

# Filters reach beyond the periods that are asked for, since a sloping spectrum pulls the
# instantaneous period inwards.
_PERIOD_MARGIN = 1.4
_LOG_PERIOD_STEP = 0.05
# At least the last quarter of the lags is noise, however slow the velocity window goes.
_SIGNAL_SHARE = 0.75
_FLANK_PERIODS = 2.5
_FLAT_SHARE = 0.3
# The matched filter's smoothing, in widths of a Gaussian filter, and the rounds of the second
# pass. Less smoothing follows the curve's bends more closely, but lets the path's own noise and
# interference back in, so a path that has the bends from the network takes only its level and
# slope from itself. Its first round merely undoes the first pass's rounding of those bends.
_ALONE, _SHAPED, _SHARP = (0.7, 1), (2.0, 2), (0.4, 3)


def filter_periods(periods_s: tuple[float, ...]) -> np.ndarray:
    """The filters' centres, evenly spaced in log period, from short to long."""
    low, high = min(periods_s) / _PERIOD_MARGIN, max(periods_s) * _PERIOD_MARGIN
    return np.geomspace(low, high, math.ceil(math.log(high / low) / _LOG_PERIOD_STEP) + 1)


def auto_alpha(distance_km: float) -> float:
    """A longer path separates arrivals in time, and so can afford narrower filters."""
    return max(7.0, 20 * math.sqrt(distance_km / 1000))


@dataclass(frozen=True)
class GroupGuide:
    """What other paths say at each filter: a velocity (or NaN) and its relative spread.

    `log_shape` is their log group delay up to a constant. The matched filter takes from it the
    bends that are too sharp for one noisy path to resolve.
    """

    velocity_km_s: np.ndarray
    spread: np.ndarray
    log_shape: np.ndarray

    @classmethod
    def unknown(cls, filters: int) -> GroupGuide:
        return cls(np.full(filters, np.nan), np.ones(filters), np.zeros(filters))


@dataclass(frozen=True)
class Curve:
    """`peaks` has the rows TIME, OMEGA, PHASE and AMPLITUDE, and a column for each filter.

    `noise` is the rms of the filtered noise. `delays` and `phases` are the matched filter.
    """

    peaks: np.ndarray
    noise: np.ndarray
    delays: np.ndarray
    phases: np.ndarray
    log_shape: np.ndarray

    @property
    def snr(self) -> np.ndarray:
        return np.asarray(self.peaks[AMPLITUDE] / self.noise)


@dataclass(frozen=True)
class Ftan:
    """The windows and filters for one-sided signals of `samples` from lag 0."""

    samples: int
    delta_s: float
    distance_km: float
    velocity_window_km_s: tuple[float, float]
    periods_s: np.ndarray
    alpha: float
    # For the curves from which a network's shape is made: their noise averages out there.
    sharp: bool = False

    @cached_property
    def centres(self) -> np.ndarray:
        return np.asarray(2 * np.pi / self.periods_s)

    @cached_property
    def arrival_window_s(self) -> tuple[float, float]:
        slow, fast = self.velocity_window_km_s
        last = min(self.distance_km / slow, _SIGNAL_SHARE * (self.samples - 1) * self.delta_s)
        return self.distance_km / fast, last

    @property
    def is_possible(self) -> bool:
        first, last = self.arrival_window_s
        return self.samples >= 16 and last - first > 2 * self.delta_s

    @cached_property
    def lags(self) -> np.ndarray:
        """The samples in the window. Negative ones mirror the signal: a cut at lag 0 would
        bias the periods at which the path is only a few wavelengths long."""
        first, last = self.arrival_window_s
        reach, limit = _FLANK_PERIODS * self._longest_s, self.samples - 1
        start = max(-limit, int((first - reach) / self.delta_s))
        return np.arange(start, min(limit, int((last + reach) / self.delta_s)) + 1)

    @cached_property
    def window(self) -> np.ndarray:
        """One across the arrivals, with gentle cosine flanks outside them."""
        first, last = self.arrival_window_s
        times = self.lags * self.delta_s
        inner = (first + _FLAT_SHARE * (times[0] - first), last + _FLAT_SHARE * (times[-1] - last))
        return cosine_window(times, (times[0], *inner, times[-1]))

    @cached_property
    def size(self) -> int:
        """Room for the longest filter's tail, so that it does not wrap around."""
        tail = 0.3 * math.sqrt(self.alpha) * self.periods_s[-1] / self.delta_s
        span = self.lags[-1] - min(0, self.lags[0]) + 1
        return int(fft.next_fast_len(int(span + tail), real=True))

    @property
    def _longest_s(self) -> float:
        return float(self.periods_s[-1]) / _PERIOD_MARGIN

    @property
    def step(self) -> float:
        return 2 * math.pi / (self.size * self.delta_s)

    def spectrum(self, signals: np.ndarray) -> np.ndarray:
        """Spectra of windowed signals, scaled so that a sum of bins is the analytic signal."""
        top = self.centres[0] * (1 + wave_packets.REACH / math.sqrt(self.alpha))
        windowed = np.zeros((*signals.shape[:-1], self.size))
        windowed[..., self.lags] = signals[..., np.abs(self.lags)] * (self.window * (2 / self.size))
        return np.asarray(fft.rfft(windowed)[..., : int(top / self.step) + 2])

    def noise(self, signal: np.ndarray) -> np.ndarray:
        """The rms of the lags after the arrivals through each filter, by Parseval's theorem."""
        after = int((self.arrival_window_s[1] + self._longest_s) / self.delta_s)
        first = min(after, int(_SIGNAL_SHARE * self.samples))
        longest = max(after, int(20 * self._longest_s / self.delta_s))
        trailing = signal[first : first + longest]
        taper = _noise_taper(len(trailing))
        size = fft.next_fast_len(max(len(trailing), self.size), real=True)
        spectrum = fft.rfft((trailing - trailing.mean()) * taper, size)
        step = 2 * math.pi / (size * self.delta_s)
        power = spectrum.real**2 + spectrum.imag**2
        total = wave_packets.filtered_power(power, step, self.centres, self.alpha)
        # The floor is the rounding of single precision, for a signal with no noise at all.
        return np.asarray(np.sqrt(total * (2 / size)) + 1e-9 * np.abs(signal).max() + 1e-300)

    def measure(self, signal: np.ndarray, guide: GroupGuide | None = None) -> Curve:
        """Find the ridge, and measure along it in both passes."""
        scale = float(np.abs(signal).max()) or 1.0  # the diagram is in single precision
        spectrum, noise = self.spectrum(signal), self.noise(signal)
        times, heights = self._peaks(spectrum / scale)
        guide = guide or GroupGuide.unknown(len(noise))
        log_step = math.log(self.periods_s[1] / self.periods_s[0])
        expected = self.distance_km / guide.velocity_km_s
        starts = ridge.track(times, heights, noise / scale, log_step, expected, guide.spread)
        return self.refine(spectrum, noise, starts, guide.log_shape)

    def refine(
        self, spectrum: np.ndarray, noise: np.ndarray, starts: np.ndarray, log_shape: np.ndarray
    ) -> Curve:
        """Both passes on the peaks nearest to the times `starts`, with no search for a ridge."""
        smoothing, rounds = _SHARP if self.sharp else _SHAPED if log_shape.any() else _ALONE
        width = smoothing / math.sqrt(2 * self.alpha)
        arguments = (
            self.step,
            self.centres,
            self.alpha,
            starts,
            log_shape,
            width,
            rounds,
            *self.arrival_window_s,
        )
        peaks, delays, phases = _two_passes(spectrum, noise, *arguments)
        return Curve(peaks, noise, delays, phases, log_shape)

    def along(self, curve: Curve, spectrum: np.ndarray, narrowing: float = 1.0) -> np.ndarray:
        """The envelope of another signal on the ridge of `curve`, through narrower filters if
        asked."""
        bins = np.arange(len(curve.delays)) * self.step
        residual = curve.peaks[TIME] - np.interp(curve.peaks[OMEGA], bins, curve.delays)
        compressed = wave_packets.compress(spectrum, curve.phases)
        alpha = self.alpha * narrowing**2
        return np.asarray(
            wave_packets.amplitudes(compressed, self.step, self.centres, alpha, residual)
        )

    def diagram(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the envelope at them for each filter: the picture that the ridge is in."""
        size = max(1024, 2 * self.size)
        bank = wave_packets.filter_bank(
            self.spectrum(signal), self.step, self.centres, self.alpha, size
        )
        return np.arange(size) * self.size * self.delta_s / size, np.abs(
            fft.ifft(bank, norm="forward")
        )

    def _peaks(self, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each filter's envelope needs only as many samples as the filter has bins."""
        times, heights = ridge.empty_peaks(len(self.centres))
        bins = 2 * wave_packets.REACH * self.centres / math.sqrt(self.alpha) / self.step
        sizes = 2 ** np.ceil(np.log2(np.clip(bins, 64, max(64, len(spectrum))))).astype(int)
        first = int(np.searchsorted(self.periods_s, 2.2 * self.delta_s))
        while first < len(sizes):
            size = int(sizes[first])
            rows = slice(first, first + int(np.count_nonzero(sizes[first:] == size)))
            bank = wave_packets.filter_bank(
                spectrum, self.step, self.centres[rows], self.alpha, size
            )
            analytic = fft.ifft(bank, norm="forward", overwrite_x=True)
            step_s = self.size * self.delta_s / size
            ridge.find_peaks(analytic, step_s, *self.arrival_window_s, times[rows], heights[rows])
            first = rows.stop
        return times, heights


@lru_cache(maxsize=256)
def _noise_taper(size: int) -> np.ndarray:
    """A taper of unit energy."""
    taper = edge_taper(size, size // 10)
    return np.asarray(taper / np.sqrt(np.square(taper).sum()))


@kernel
def _two_passes(
    spectrum: np.ndarray,
    noise: np.ndarray,
    step: float,
    centres: np.ndarray,
    alpha: float,
    starts: np.ndarray,
    log_shape: np.ndarray,
    width: float,
    rounds: int,
    earliest: float,
    latest: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    bins = np.arange(len(spectrum)) * step
    peaks = wave_packets.climb(spectrum, step, centres, alpha, starts)
    shape = np.ones(len(bins))
    if log_shape.any():
        shape = np.exp(np.interp(bins, centres[::-1], log_shape[::-1]))
    for _ in range(rounds):
        delays = wave_packets.smooth_delays(peaks, noise, shape, step, width)
        phases = wave_packets.phase_lags(delays, step)
        left = peaks[TIME] - np.interp(peaks[OMEGA], bins, delays)
        residual = wave_packets.climb(
            wave_packets.compress(spectrum, phases), step, centres, alpha, left
        )
        peaks = wave_packets.expand(residual, delays, phases, step)
    for row in range(len(centres)):
        if not earliest <= peaks[TIME, row] <= latest:
            peaks[:, row] = np.nan
    return peaks, delays, phases
