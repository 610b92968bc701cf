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
from typing import NamedTuple

import numpy as np
from scipy import fft

from sastrugi.compute.dispersion import matched_filter, ridge, wave_packets
from sastrugi.compute.dispersion.wave_packets import AMPLITUDE, OMEGA, TIME
from sastrugi.compute.signal.band import cosine_window, edge_taper

# Filters reach beyond the periods that are asked for by this factor, since a sloping spectrum
# pulls the instantaneous period inwards.
_PERIOD_MARGIN = 1.4
# Filters are 5 % apart. Empirical: closer ones interpolate better, and cost more time.
_LOG_PERIOD_STEP = 0.05
# Empirical: a larger alpha resolves period better and time worse.
_ALPHA_AT_1000_KM = 20
# The floor for short paths. It was chosen with the Feidong pairs in view; see docs/accuracy.md.
_LEAST_ALPHA = 7.0

# At least the last quarter of the lags is noise, however slow the velocity window goes.
_SIGNAL_SHARE = 0.75
# The shortest signal that is measured. It leaves four samples of noise.
_FEWEST_SAMPLES = 16
# The arrivals must span more samples than this, since a maximum needs a sample on each side.
_SHORTEST_WINDOW_SAMPLES = 2
# The window reaches this many longest periods beyond the arrivals. Empirical: a shorter flank cuts
# into long-period packets, and a longer one lets in more noise.
_FLANK_PERIODS = 2.5
# The share of each flank that is still flat, so that an arrival at the edge is not tapered.
_FLAT_SHARE = 0.3
# The padding, in units of sqrt(alpha) times the longest filter's period. The standard deviation of
# that filter's envelope is 0.225 in these units.
_PADDING = 0.3

# Noise is taken from this many longest periods, or from as long a span as precedes it if that is
# more. Empirical: a longer span gives a steadier level, and costs a longer transform.
_NOISE_PERIODS = 20
# Each end of the noise is tapered over one part in this many, against leakage between filters.
_NOISE_TAPER_PARTS = 10
# A share of the signal's peak. It keeps the SNR finite for a signal with no noise at all.
_NOISE_FLOOR = 1e-9
# The same for a signal of zeros.
_TINY = 1e-300

# Filters with a period of fewer samples than this are too near to Nyquist's, at 2, to be searched.
_SHORTEST_PERIOD_SAMPLES = 2.2
# The fewest samples of an envelope that is searched for peaks, however narrow its filter.
_FEWEST_ENVELOPE_SAMPLES = 64
# The fewest samples of an envelope that is drawn, so that it looks smooth.
_FEWEST_DIAGRAM_SAMPLES = 1024


class _Matching(NamedTuple):
    """The matched filter's smoothing, in widths of a Gaussian filter, and the rounds of matching.

    Less smoothing follows the curve's bends more closely, but lets the path's own noise and
    interference back in. The values below are empirical.
    """

    smoothing: float
    rounds: int


# A path that must resolve its bends by itself.
_ALONE = _Matching(smoothing=0.7, rounds=1)
# A path that has the bends from the network takes only its level and slope from itself. Its first
# round merely undoes the first pass's rounding of those bends.
_SHAPED = _Matching(smoothing=2.0, rounds=2)
# The curves from which the network's shape is made. Their noise averages out there.
_SHARP = _Matching(smoothing=0.4, rounds=3)


def filter_periods(periods_s: tuple[float, ...]) -> np.ndarray:
    """The periods in s of the filters that measure `periods_s`, rising evenly in log period."""
    low = min(periods_s) / _PERIOD_MARGIN
    high = max(periods_s) * _PERIOD_MARGIN
    return np.geomspace(low, high, math.ceil(math.log(high / low) / _LOG_PERIOD_STEP) + 1)


def auto_alpha(distance_km: float) -> float:
    """The filters' alpha. A longer path separates arrivals in time, and can afford narrower ones.

    >>> auto_alpha(4000.0)
    40.0
    """
    return max(_LEAST_ALPHA, _ALPHA_AT_1000_KM * math.sqrt(distance_km / 1000))


@dataclass(frozen=True)
class GroupGuide:
    """What other paths say about this one; see `guides`. Each field is (filters,).

    velocity_km_s : the group velocity, or NaN
    spread : its relative uncertainty
    log_shape : the log group delay up to a constant, or zeros. The matched filter takes from it
        the bends that are too sharp for one noisy path to resolve.
    """

    velocity_km_s: np.ndarray
    spread: np.ndarray
    log_shape: np.ndarray

    @classmethod
    def unknown(cls, filters: int) -> GroupGuide:
        """A guide that says nothing."""
        return cls(np.full(filters, np.nan), np.ones(filters), np.zeros(filters))


@dataclass(frozen=True)
class Curve:
    """One signal's dispersion.

    peaks : (4, filters), with the rows TIME, OMEGA, PHASE and AMPLITUDE of `wave_packets`
    noise : (filters,), the rms of the filtered noise, in the unit of the signal
    delays_s : (bins,), the matched filter's group delay at each bin of the spectrum
    phases_rad : (bins,), its phase lag
    log_shape : (filters,), that of the guide with which it was measured
    """

    peaks: np.ndarray
    noise: np.ndarray
    delays_s: np.ndarray
    phases_rad: np.ndarray
    log_shape: np.ndarray

    @property
    def snr(self) -> np.ndarray:
        """The envelope's peak over the rms noise, (filters,)."""
        return np.asarray(self.peaks[AMPLITUDE] / self.noise)

    @property
    def has_shape(self) -> bool:
        """Whether the network gave the matched filter its bends."""
        return bool(self.log_shape.any())


class Diagram(NamedTuple):
    """The picture in which the ridge lies.

    times_s : (times,)
    envelopes : (filters, times), in the unit of the signal
    """

    times_s: np.ndarray
    envelopes: np.ndarray


@dataclass(frozen=True)
class Ftan:
    """The windows and filters for one-sided signals of `samples` values, `delta_s` apart from 0.

    `velocity_window_km_s` is the slowest and the fastest group velocity sought. `periods_s` is
    (filters,), from `filter_periods`, and `alpha` is as in `wave_packets`. `sharp` smooths less,
    for the curves from which a network's shape is made. `least_alphas`, (filters,), narrows some
    filters further; see `energy`.

    A pulse that takes 200 s over 600 km travels at 3 km/s at every period:

    >>> signal = np.exp(-0.5 * (np.arange(1000.0) - 200) ** 2)
    >>> ftan = Ftan(1000, 1.0, 600.0, (1.5, 5.0), filter_periods((10, 20)), auto_alpha(600.0))
    >>> curve = ftan.measure(signal)
    >>> np.allclose(600 / curve.peaks[TIME], 3.0, rtol=1e-3)
    True
    """

    samples: int
    delta_s: float
    distance_km: float
    velocity_window_km_s: tuple[float, float]
    periods_s: np.ndarray
    alpha: float
    sharp: bool = False
    least_alphas: np.ndarray | float = 0.0

    @cached_property
    def alphas(self) -> np.ndarray:
        """Each filter's alpha, (filters,)."""
        return np.asarray(np.maximum(np.full(len(self.periods_s), self.alpha), self.least_alphas))

    @cached_property
    def centres(self) -> np.ndarray:
        """The filters' angular frequencies in rad/s, (filters,), from high to low."""
        return np.asarray(2 * np.pi / self.periods_s)

    @property
    def log_step(self) -> float:
        """The distance between two filters, in log period."""
        return math.log(self.periods_s[1] / self.periods_s[0])

    @cached_property
    def arrival_window_s(self) -> tuple[float, float]:
        """The first and the last time at which an arrival is sought."""
        slow, fast = self.velocity_window_km_s
        last = min(self.distance_km / slow, _SIGNAL_SHARE * (self.samples - 1) * self.delta_s)
        return self.distance_km / fast, last

    @property
    def is_possible(self) -> bool:
        """Whether the path is long enough, and the lags are many enough, to hold an arrival."""
        first, last = self.arrival_window_s
        shortest_s = _SHORTEST_WINDOW_SAMPLES * self.delta_s
        return self.samples >= _FEWEST_SAMPLES and last - first > shortest_s

    @cached_property
    def lags(self) -> np.ndarray:
        """The indices of the samples in the window.

        Negative ones mirror the signal: a cut at lag 0 would bias the periods at which the path is
        only a few wavelengths long.
        """
        first, last = self.arrival_window_s
        flank_s = _FLANK_PERIODS * self._longest_s
        limit = self.samples - 1
        start = max(-limit, int((first - flank_s) / self.delta_s))
        end = min(limit, int((last + flank_s) / self.delta_s))
        return np.arange(start, end + 1)

    @cached_property
    def window(self) -> np.ndarray:
        """The weight of each of `lags`: 1 across the arrivals, with gentle cosine flanks."""
        first, last = self.arrival_window_s
        times = self.lags * self.delta_s
        flat_from = first + _FLAT_SHARE * (times[0] - first)
        flat_to = last + _FLAT_SHARE * (times[-1] - last)
        return cosine_window(times, (times[0], flat_from, flat_to, times[-1]))

    @cached_property
    def size(self) -> int:
        """The transform's length, with room for the longest filter's tail not to wrap around."""
        tail = _PADDING * (np.sqrt(self.alphas) * self.periods_s).max() / self.delta_s
        span = self.lags[-1] - min(0, self.lags[0]) + 1
        return int(fft.next_fast_len(int(span + tail), real=True))

    @property
    def step(self) -> float:
        """The distance between two bins of a spectrum, in rad/s."""
        return 2 * math.pi / (self.size * self.delta_s)

    def spectrum(self, signals: np.ndarray) -> np.ndarray:
        """The spectra (..., bins) of windowed signals (..., samples), as far as a filter reaches.

        They are scaled so that a sum over the bins is the analytic signal.
        """
        top = self.centres[0] * (1 + wave_packets.REACH / math.sqrt(self.alpha))
        windowed = np.zeros((*signals.shape[:-1], self.size))
        windowed[..., self.lags] = signals[..., np.abs(self.lags)] * (self.window * (2 / self.size))
        return np.asarray(fft.rfft(windowed)[..., : int(top / self.step) + 2])

    def noise(self, signal: np.ndarray) -> np.ndarray:
        """The rms of the lags after the arrivals through each filter, by Parseval's theorem.

        It is (filters,), in the unit of `signal`.
        """
        _, last_s = self.arrival_window_s
        after_arrivals = int((last_s + self._longest_s) / self.delta_s)
        start = min(after_arrivals, int(_SIGNAL_SHARE * self.samples))
        length = max(after_arrivals, int(_NOISE_PERIODS * self._longest_s / self.delta_s))
        trailing = signal[start : start + length]
        size = fft.next_fast_len(max(len(trailing), self.size), real=True)
        spectrum = fft.rfft((trailing - trailing.mean()) * _noise_taper(len(trailing)), size)
        step = 2 * math.pi / (size * self.delta_s)
        power = spectrum.real**2 + spectrum.imag**2
        total = wave_packets.filtered_power(power, step, self.centres, self.alphas)
        return np.asarray(np.sqrt(total * (2 / size)) + _NOISE_FLOOR * np.abs(signal).max() + _TINY)

    def measure(self, signal: np.ndarray, guide: GroupGuide | None = None) -> Curve:
        """Find the ridge of `signal`, (samples,), and measure along it in both passes."""
        spectrum, noise = self.spectrum(signal), self.noise(signal)
        guide = guide or GroupGuide.unknown(len(noise))
        scale = float(np.abs(signal).max()) or 1.0  # the diagram is in single precision
        times_s, heights = self._candidates(spectrum / scale)
        guide_times_s = self.distance_km / guide.velocity_km_s
        starts_s = ridge.track(
            times_s, heights, noise / scale, self.log_step, guide_times_s, guide.spread
        )
        return self.refine(spectrum, noise, starts_s, guide.log_shape)

    def refine(
        self, spectrum: np.ndarray, noise: np.ndarray, starts_s: np.ndarray, log_shape: np.ndarray
    ) -> Curve:
        """Both passes on the peaks nearest to `starts_s`, with no search for a ridge.

        `spectrum` and `noise` come from the methods of those names. The rest are (filters,).
        """
        matching = self._matching(log_shape)
        width = matching.smoothing / math.sqrt(2 * self.alpha)
        earliest_s, latest_s = self.arrival_window_s
        passes = matched_filter.two_passes(
            spectrum,
            noise,
            self.step,
            self.centres,
            self.alphas,
            starts_s,
            log_shape,
            width,
            matching.rounds,
            earliest_s,
            latest_s,
        )
        return Curve(passes.peaks, noise, passes.delays_s, passes.phases_rad, log_shape)

    def along(self, curve: Curve, spectrum: np.ndarray, narrowing: float = 1.0) -> np.ndarray:
        """The envelope of another signal's `spectrum` on the ridge of `curve`, (filters,).

        The filters' widths are divided by `narrowing`.
        """
        omegas = np.arange(len(curve.delays_s)) * self.step
        residual_s = curve.peaks[TIME] - np.interp(curve.peaks[OMEGA], omegas, curve.delays_s)
        compressed = matched_filter.compress(spectrum, curve.phases_rad)
        alphas = self.alphas * narrowing**2
        return np.asarray(
            wave_packets.amplitudes(compressed, self.step, self.centres, alphas, residual_s)
        )

    def matched_delays_s(self, curve: Curve) -> np.ndarray:
        """The group delay of the curve's matched filter at the filters' centres, (filters,)."""
        bins = np.arange(len(curve.delays_s))
        return np.interp(self.centres / self.step, bins, curve.delays_s)

    def is_searched(self, omegas: np.ndarray) -> np.ndarray:
        """Whether the sampling rate leaves room for a filter at each frequency in rad/s."""
        return np.asarray(2 * np.pi / omegas >= _SHORTEST_PERIOD_SAMPLES * self.delta_s)

    def interpolate(self, values: np.ndarray, omegas: np.ndarray) -> np.ndarray:
        """`values` at the filters' centres, interpolated to the frequencies `omegas` in rad/s."""
        return np.interp(-omegas, -self.centres, values)  # negated, since the centres fall

    def diagram(self, signal: np.ndarray) -> Diagram:
        """The envelopes of `signal`, (samples,), finely sampled for drawing."""
        size = max(_FEWEST_DIAGRAM_SAMPLES, 2 * self.size)
        spectrum = self.spectrum(signal)
        bank = wave_packets.filter_bank(spectrum, self.step, self.centres, self.alphas, size)
        times_s = np.arange(size) * self.size * self.delta_s / size
        return Diagram(times_s, np.abs(fft.ifft(bank, norm="forward")))

    @property
    def _longest_s(self) -> float:
        """The longest period that was asked for."""
        return float(self.periods_s[-1]) / _PERIOD_MARGIN

    def _matching(self, log_shape: np.ndarray) -> _Matching:
        if self.sharp:
            return _SHARP
        return _SHAPED if log_shape.any() else _ALONE

    def _candidates(self, spectrum: np.ndarray) -> ridge.Candidates:
        """The highest maxima of each filter's envelope.

        An envelope needs only as many samples as its filter has bins. That number is rounded up to
        a power of two, and the filters that share one are transformed together.
        """
        times_s, heights = candidates = ridge.no_candidates(len(self.centres))
        earliest_s, latest_s = self.arrival_window_s
        bins = 2 * wave_packets.REACH * self.centres / math.sqrt(self.alpha) / self.step
        bins = np.maximum(np.minimum(bins, len(spectrum)), _FEWEST_ENVELOPE_SAMPLES)
        sizes = 2 ** np.ceil(np.log2(bins)).astype(int)
        first = int(np.searchsorted(self.periods_s, _SHORTEST_PERIOD_SAMPLES * self.delta_s))
        while first < len(sizes):
            size = int(sizes[first])
            rows = slice(first, first + int(np.count_nonzero(sizes[first:] == size)))
            centres, alphas = self.centres[rows], self.alphas[rows]
            bank = wave_packets.filter_bank(spectrum, self.step, centres, alphas, size)
            analytic = fft.ifft(bank, norm="forward", overwrite_x=True)
            step_s = self.size * self.delta_s / size
            ridge.find_peaks(analytic, step_s, earliest_s, latest_s, times_s[rows], heights[rows])
            first = rows.stop
        return candidates


@lru_cache(maxsize=256)
def _noise_taper(size: int) -> np.ndarray:
    """A taper of unit energy."""
    taper = edge_taper(size, size // _NOISE_TAPER_PARTS)
    return np.asarray(taper / np.sqrt(np.square(taper).sum()))
