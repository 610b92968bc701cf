"""Frequency-time analysis of many paths at once (Levshin et al. 1992; Bensen et al. 2007, GJI 169).

The first pass follows a ridge through the envelopes of Gaussian-filtered copies of the signal.
The second undoes that dispersion with a phase-matched filter and measures what is left, which
removes the bias that a filter of finite width has where the curve bends. A velocity belongs to
the instantaneous period at its peak, not to the filter's centre.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from sastrugi.compute.dispersion import matched_filter, ridge, wave_packets
from sastrugi.compute.dispersion.matched_filter import Matched
from sastrugi.compute.dispersion.wave_packets import AMPLITUDE, TIME, Spectra
from sastrugi.compute.dispersion.windows import Windows, fast_sizes

# Filters reach beyond the periods that are asked for by this factor, since a sloping spectrum
# pulls the instantaneous period inwards.
_PERIOD_MARGIN = 1.4
# Filters are 5 % apart. Empirical: closer ones interpolate better, and cost more time.
_LOG_PERIOD_STEP = 0.05
# Empirical: a larger alpha resolves period better and time worse.
_ALPHA_AT_1000_KM = 20
# The floor for short paths. It was chosen with the Feidong pairs in view; see docs/accuracy.md.
_LEAST_ALPHA = 7.0

# The padding, in units of sqrt(alpha) times the longest filter's period. The standard deviation of
# that filter's envelope is 0.225 in these units.
_PADDING = 0.3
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
# Envelopes are transformed and searched in blocks of this many samples, which stay in the cache.
_ENVELOPE_BLOCK_SAMPLES = 1 << 16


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


def auto_alphas(distances_km: np.ndarray) -> np.ndarray:
    """The filters' alpha. A longer path separates arrivals in time, and can afford narrower ones.

    >>> auto_alphas(np.array([10.0, 4000.0])).tolist()
    [7.0, 40.0]
    """
    return np.asarray(np.maximum(_LEAST_ALPHA, _ALPHA_AT_1000_KM * np.sqrt(distances_km / 1000)))


@dataclass(frozen=True)
class GroupGuide:
    """What other paths say about each path; see `guides`. Each field is (paths, filters).

    velocity_km_s : the group velocity, or NaN
    spread : its relative uncertainty
    log_shape : the log group delay up to a constant, or zeros. The matched filter takes from it
        the bends that are too sharp for one noisy path to resolve.
    """

    velocity_km_s: np.ndarray
    spread: np.ndarray
    log_shape: np.ndarray

    @classmethod
    def unknown(cls, shape: tuple[int, ...]) -> GroupGuide:
        """A guide that says nothing."""
        return cls(np.full(shape, np.nan), np.ones(shape), np.zeros(shape))


@dataclass(frozen=True)
class Curves:
    """The dispersion of each of some signals.

    peaks : (4, paths, filters): the TIME, OMEGA, PHASE and AMPLITUDE of `wave_packets`
    noise : (paths, filters), the rms of the filtered noise, in the unit of the signal
    matched : the phase-matched filters
    log_shape : (paths, filters), that of the guide with which they were measured
    """

    peaks: np.ndarray
    noise: np.ndarray
    matched: Matched
    log_shape: np.ndarray

    @cached_property
    def snr(self) -> np.ndarray:
        """The envelope's peak over the rms noise, (paths, filters)."""
        return np.asarray(self.peaks[AMPLITUDE] / self.noise)

    @cached_property
    def has_shape(self) -> np.ndarray:
        """(paths, 1): whether the network gave the matched filter its bends."""
        return np.asarray(self.log_shape.any(axis=1, keepdims=True))


class Diagram(NamedTuple):
    """The picture in which a ridge lies.

    times_s : (times,)
    envelopes : (filters, times), in the unit of the signal
    """

    times_s: np.ndarray
    envelopes: np.ndarray


@dataclass(frozen=True)
class Ftan:
    """The windows and filters of many paths, for `signals` that are as in `windows`.

    distances_km : (paths,)
    periods_s : (filters,), from `filter_periods`
    path_alphas : (paths,), each path's alpha of `wave_packets`
    alphas : (paths, filters), the same, or more where a filter is narrowed; see `energy`
    sharp : whether to smooth less, for the curves from which a network's shape is made

    A pulse that takes 200 s over 600 km travels at 3 km/s at every period:

    >>> signals = np.exp(-0.5 * (np.arange(1000.0) - 200) ** 2)[None]
    >>> samples, delta_s, distances_km = np.array([1000]), np.array([1.0]), np.array([600.0])
    >>> ftan = Ftan.of(samples, delta_s, distances_km, (1.5, 5.0), filter_periods((10, 20)))
    >>> np.allclose(600 / ftan.measure(signals).peaks[TIME], 3.0, rtol=1e-3)
    True
    """

    windows: Windows
    distances_km: np.ndarray
    periods_s: np.ndarray
    path_alphas: np.ndarray
    alphas: np.ndarray
    sharp: bool = False

    @classmethod
    def of(
        cls,
        samples: np.ndarray,
        delta_s: np.ndarray,
        distances_km: np.ndarray,
        velocity_window_km_s: tuple[float, float],
        periods_s: np.ndarray,
        alpha: float | None = None,
    ) -> Ftan:
        """For signals of so many `samples`, `delta_s` apart. The first three are (paths,).

        `velocity_window_km_s` is the slowest and the fastest group velocity sought. Without an
        `alpha`, it grows with the distance.
        """
        slow, fast = velocity_window_km_s
        longest_s = float(periods_s[-1]) / _PERIOD_MARGIN
        windows = Windows.around(
            samples, delta_s, distances_km / fast, distances_km / slow, longest_s
        )
        path_alphas = auto_alphas(distances_km) if alpha is None else np.full(len(samples), alpha)
        alphas = np.outer(path_alphas, np.ones(len(periods_s)))
        return cls(windows, distances_km, periods_s, path_alphas, alphas)

    def take(self, paths: np.ndarray) -> Ftan:
        """Some of the paths, by their numbers, which may repeat."""
        return replace(
            self,
            windows=self.windows.take(paths),
            distances_km=self.distances_km[paths],
            path_alphas=self.path_alphas[paths],
            alphas=self.alphas[paths],
        )

    def narrowed(self, least_alphas: np.ndarray) -> Ftan:
        """With no filter's alpha under its one of the (paths, filters) `least_alphas`."""
        return replace(self, alphas=np.maximum(self.alphas, least_alphas))

    def sharpened(self, path_alphas: np.ndarray) -> Ftan:
        """With these alphas, and less smoothing."""
        alphas = np.outer(path_alphas, np.ones(len(self.periods_s)))
        return replace(self, path_alphas=path_alphas, alphas=alphas, sharp=True)

    @cached_property
    def centres(self) -> np.ndarray:
        """The filters' angular frequencies in rad/s, (filters,), from high to low."""
        return np.asarray(2 * np.pi / self.periods_s)

    @property
    def log_step(self) -> float:
        """The distance between two filters, in log period."""
        return math.log(self.periods_s[1] / self.periods_s[0])

    @cached_property
    def sizes(self) -> np.ndarray:
        """The transforms' lengths, with room for the longest filter's tail not to wrap around."""
        tails_s = _PADDING * (np.sqrt(self.alphas) * self.periods_s).max(axis=1)
        return fast_sizes((self.windows.spans + tails_s / self.windows.delta_s).astype(int))

    def spectra(self, signals: np.ndarray) -> Spectra:
        """Those of the windowed `signals`, as far as a filter reaches."""
        values, bins, steps = self.windows.spectra(signals, self.sizes)
        tops = self.centres[0] * (1 + wave_packets.REACH / np.sqrt(self.path_alphas))
        bins = np.minimum(bins, (tops / steps).astype(int) + 2)
        return Spectra(np.ascontiguousarray(values[:, : bins.max(initial=0)]), bins, steps)

    def noise(self, signals: np.ndarray) -> np.ndarray:
        """The rms of the lags after the arrivals through each filter, (paths, filters)."""
        powers = self.windows.noise_powers(signals, self.sizes)
        rms = np.sqrt(wave_packets.filtered_power(powers, self.centres, self.alphas))
        return np.asarray(rms + _NOISE_FLOOR * _heights(signals) + _TINY)

    def measure(self, signals: np.ndarray, guide: GroupGuide | None = None) -> Curves:
        """Find the ridge of each of `signals`, and measure along it in both passes."""
        spectra, noise = self.spectra(signals), self.noise(signals)
        guide = guide or GroupGuide.unknown(noise.shape)
        heights = _heights(signals)
        scales = np.where(heights > 0, heights, 1)  # the diagram is in single precision
        candidates = self._candidates(spectra._replace(values=spectra.values * (1 / scales)))
        guide_times_s = self.distances_km[:, None] / guide.velocity_km_s
        starts_s = ridge.track(
            candidates, noise / scales, self.log_step, guide_times_s, guide.spread
        )
        return self.refine(spectra, noise, starts_s, guide.log_shape)

    def refine(
        self, spectra: Spectra, noise: np.ndarray, starts_s: np.ndarray, log_shape: np.ndarray
    ) -> Curves:
        """Both passes on the peaks nearest to `starts_s`, with no search for a ridge.

        `spectra` and `noise` come from the methods of those names. The rest are (paths, filters).
        """
        alone, shaped = (_SHARP, _SHARP) if self.sharp else (_ALONE, _SHAPED)
        has_shape = log_shape.any(axis=1)
        smoothing = np.where(has_shape, shaped.smoothing, alone.smoothing)
        peaks, matched = matched_filter.two_passes(
            spectra,
            noise,
            self.centres,
            self.alphas,
            starts_s,
            log_shape,
            widths=smoothing / np.sqrt(2 * self.path_alphas),
            rounds=np.where(has_shape, shaped.rounds, alone.rounds),
        )
        first_s, last_s = self.windows.first_s[:, None], self.windows.last_s[:, None]
        is_sought = (first_s <= peaks[TIME]) & (peaks[TIME] <= last_s)
        return Curves(np.where(is_sought, peaks, np.nan), noise, matched, log_shape)

    def along(self, curves: Curves, compressed: Spectra, narrowing: float = 1.0) -> np.ndarray:
        """The envelopes of other signals on the ridges of `curves`, (paths, filters).

        Their spectra are `compressed` by the curves' matched filters. The Gaussian filters' widths
        are divided by `narrowing`.
        """
        times_s, alphas = curves.matched.residual_times_s(curves.peaks), self.alphas * narrowing**2
        return np.asarray(wave_packets.amplitudes(compressed, self.centres, alphas, times_s))

    def is_searched(self, omegas: np.ndarray) -> np.ndarray:
        """(paths, frequencies): whether the sampling rate leaves room for a filter there."""
        shortest_s = _SHORTEST_PERIOD_SAMPLES * self.windows.delta_s[:, None]
        return np.asarray(2 * np.pi / omegas >= shortest_s)

    def interpolate(self, values: np.ndarray, omegas: np.ndarray) -> np.ndarray:
        """`values`, (paths, filters), at `omegas` in rad/s: (frequencies,) or a row for each path.

        Beyond the outermost filters they stay level.
        """
        last = len(self.centres) - 1
        places = np.interp(-omegas, -self.centres, np.arange(last + 1))  # the centres fall
        rows = np.fmin(places, last - 1).astype(int)
        shares, index = places - rows, np.arange(0, values.size, last + 1)[:, None] + rows
        before, after = values.take(index), values.take(index + 1)
        with np.errstate(invalid="ignore"):  # on a centre, an infinite neighbour has no share
            between = (1 - shares) * before + shares * after
        return np.where(shares == 0, before, np.where(shares == 1, after, between))

    def diagram(self, signal: np.ndarray) -> Diagram:
        """The envelopes of the `signal`, (samples,), of a single path, finely sampled."""
        [size], filters = self.sizes, np.arange(len(self.centres))
        samples = max(_FEWEST_DIAGRAM_SAMPLES, 2 * size)
        analytic = self._analytic(self.spectra(signal[None]), 0 * filters, filters, samples)
        return Diagram(np.arange(samples) * size * self.windows.delta_s / samples, np.abs(analytic))

    def _analytic(
        self, spectra: Spectra, paths: np.ndarray, filters: np.ndarray, samples: int
    ) -> np.ndarray:
        """(rows, samples): each of `paths` through its one of `filters`, without the carrier."""
        bank = np.zeros((len(paths), samples), np.complex64)
        wave_packets.fill_filter_bank(spectra, self.centres, self.alphas, paths, filters, bank)
        return np.asarray(fft.ifft(bank, norm="forward", overwrite_x=True))

    def _candidates(self, spectra: Spectra) -> ridge.Candidates:
        """The highest maxima of each filter's envelope.

        An envelope needs only as many samples as its filter has bins. That number is rounded up to
        a power of two, and the filters that share one are transformed together.
        """
        windows, candidates = self.windows, ridge.no_candidates(*self.alphas.shape)
        per_omega = 2 * wave_packets.REACH / np.sqrt(self.path_alphas) / spectra.steps
        bins = np.minimum(np.outer(per_omega, self.centres), spectra.bins[:, None])
        sizes = 2 ** np.ceil(np.log2(np.maximum(bins, _FEWEST_ENVELOPE_SAMPLES))).astype(int)
        is_searched = self.periods_s >= _SHORTEST_PERIOD_SAMPLES * windows.delta_s[:, None]
        times_s = self.sizes * windows.delta_s, windows.first_s, windows.last_s
        for size in np.unique(sizes[is_searched]).tolist():
            all_paths, all_filters = np.array(np.nonzero(is_searched & (sizes == size)))
            at_once = max(1, _ENVELOPE_BLOCK_SAMPLES // size)
            for first in range(0, len(all_paths), at_once):
                block = slice(first, first + at_once)
                paths, filters = all_paths[block], all_filters[block]
                analytic = self._analytic(spectra, paths, filters, size)
                ridge.find_peaks(analytic, paths, filters, *times_s, candidates)
        return candidates


def _heights(signals: np.ndarray) -> np.ndarray:
    """(paths, 1): each signal's largest absolute value."""
    return np.asarray(np.maximum(signals.max(axis=1), -signals.min(axis=1))[:, None])
