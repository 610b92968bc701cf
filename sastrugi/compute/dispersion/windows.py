"""Where the arrivals and the noise lie in one-sided correlations, and the spectra of both.

`signals` is (paths, most samples). Each row starts at lag 0, and has zeros after its own end.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from sastrugi.compute.dispersion.wave_packets import Spectra
from sastrugi.compute.jit import kernel
from sastrugi.compute.signal.band import edge_taper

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
# Noise is taken from this many longest periods, or from as long a span as precedes it if that is
# more. Empirical: a longer span gives a steadier level, and costs a longer transform.
_NOISE_PERIODS = 20
# Each end of the noise is tapered over one part in this many, against leakage between filters.
_NOISE_TAPER_PARTS = 10


@dataclass(frozen=True)
class Windows:
    """The time windows of many paths. Each field has a row for each.

    samples, delta_s : the signal's length and sampling interval
    first_s, last_s : the first and the last time at which an arrival is sought
    starts, stops : the window's samples. Negative ones mirror the signal: a cut at lag 0 would bias
        the periods at which the path is only a few wavelengths long
    weights : (paths, most samples), from `starts` on: 1 across the arrivals, with cosine flanks
    noise_starts, noise_stops : the samples after the arrivals in which the noise is measured
    """

    samples: np.ndarray
    delta_s: np.ndarray
    first_s: np.ndarray
    last_s: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    weights: np.ndarray
    noise_starts: np.ndarray
    noise_stops: np.ndarray

    @classmethod
    def around(
        cls,
        samples: np.ndarray,
        delta_s: np.ndarray,
        first_s: np.ndarray,
        last_s: np.ndarray,
        longest_period_s: float,
    ) -> Windows:
        """For arrivals that are sought from `first_s` to `last_s`, as far as the signals allow."""
        last_s = np.minimum(last_s, _SIGNAL_SHARE * (samples - 1) * delta_s)
        flank_s = _FLANK_PERIODS * longest_period_s
        starts = np.maximum(1 - samples, ((first_s - flank_s) / delta_s).astype(int))
        stops = np.minimum(samples - 1, ((last_s + flank_s) / delta_s).astype(int)) + 1
        rises = (1 - _FLAT_SHARE) * (first_s / delta_s - starts)
        falls = (1 - _FLAT_SHARE) * (stops - 1 - last_s / delta_s)
        after_arrivals = ((last_s + longest_period_s) / delta_s).astype(int)
        noise_starts = np.minimum(after_arrivals, (_SIGNAL_SHARE * samples).astype(int))
        long_enough = (_NOISE_PERIODS * longest_period_s / delta_s).astype(int)
        noise_stops = np.minimum(samples, noise_starts + np.maximum(after_arrivals, long_enough))
        weights = np.zeros((len(samples), (stops - starts).max(initial=0)))
        _fill_weights(stops - starts, rises, falls, weights)
        return cls(
            samples, delta_s, first_s, last_s, starts, stops, weights, noise_starts, noise_stops
        )

    def take(self, paths: np.ndarray) -> Windows:
        return replace(self, **{one.name: getattr(self, one.name)[paths] for one in fields(self)})

    @property
    def are_possible(self) -> np.ndarray:
        """Whether a path is long enough, and its lags are many enough, to hold an arrival."""
        is_wide = self.last_s - self.first_s > _SHORTEST_WINDOW_SAMPLES * self.delta_s
        return np.asarray((self.samples >= _FEWEST_SAMPLES) & is_wide)

    @property
    def spans(self) -> np.ndarray:
        """The samples from lag 0, or from an earlier start, to the window's end."""
        return np.asarray(self.stops - np.minimum(0, self.starts))

    def windowed(self, signals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Each of `signals` under its window, as one period of so many `sizes` of samples: negative
        lags come last."""
        rows = np.zeros((len(signals), sizes.max(initial=0)))
        _fill_windowed(signals, self.starts, self.stops, self.weights, sizes, rows)
        return rows

    def spectra(self, signals: np.ndarray, sizes: np.ndarray) -> Spectra:
        """Those of the windowed `signals`, scaled so that a sum over the bins is the analytic
        signal. `sizes` are the transforms' lengths."""
        spectra = transform(self.windowed(signals, sizes), sizes, self.delta_s)
        return spectra._replace(values=spectra.values * (2 / sizes[:, None]))

    def noise_powers(self, signals: np.ndarray, least_sizes: np.ndarray) -> Spectra:
        """The power spectra of the noise, which sum to its mean square by Parseval's theorem."""
        lengths = self.noise_stops - self.noise_starts
        sizes = fast_sizes(np.maximum(lengths, least_sizes))
        rows = np.zeros((len(signals), sizes.max(initial=0)))
        for row, signal, start, length in zip(
            rows, signals, self.noise_starts.tolist(), lengths.tolist(), strict=True
        ):
            _fill_tapered(signal[start : start + length], _noise_taper(length), row)
        powers = transform(rows, sizes, self.delta_s).power()
        return powers._replace(values=powers.values * (2 / sizes[:, None]))


def fast_sizes(least: np.ndarray) -> np.ndarray:
    """The lengths from `least` on at which a real FFT is quick."""
    return np.array([fft.next_fast_len(size, real=True) for size in least.tolist()], int)


def transform(rows: np.ndarray, sizes: np.ndarray, delta_s: np.ndarray) -> Spectra:
    """The FFT of so many `sizes` of samples of each row. Rows of one size are done together."""
    values = np.zeros((len(rows), rows.shape[1] // 2 + 1), complex)
    for size in np.unique(sizes).tolist():
        chosen = np.flatnonzero(sizes == size)
        values[chosen, : size // 2 + 1] = fft.rfft(rows[chosen, :size])
    return Spectra(values, bins=sizes // 2 + 1, steps=2 * np.pi / (sizes * delta_s))


@lru_cache(maxsize=1024)
def _noise_taper(size: int) -> np.ndarray:
    """A taper of unit energy."""
    taper = edge_taper(size, size // _NOISE_TAPER_PARTS)
    return np.asarray(taper / np.sqrt(np.square(taper).sum()))


@kernel
def _fill_weights(
    lengths: np.ndarray, rises: np.ndarray, falls: np.ndarray, weights: np.ndarray
) -> None:
    """Windows of these `lengths`, which rise and fall over so many samples."""
    for path in range(len(weights)):
        for n in range(1, lengths[path] - 1):
            height = min(n / rises[path], (lengths[path] - 1 - n) / falls[path])
            weights[path, n] = np.sin(0.5 * np.pi * height) ** 2 if 0 <= height < 1 else 1.0


@kernel
def _fill_windowed(
    signals: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    weights: np.ndarray,
    sizes: np.ndarray,
    rows: np.ndarray,
) -> None:
    for path in range(len(rows)):
        start = starts[path]
        for lag in range(start, 0):
            rows[path, sizes[path] + lag] = signals[path, -lag] * weights[path, lag - start]
        for lag in range(max(0, start), stops[path]):
            rows[path, lag] = signals[path, lag] * weights[path, lag - start]


@kernel
def _fill_tapered(noise: np.ndarray, taper: np.ndarray, row: np.ndarray) -> None:
    """The `noise` less its mean, under the `taper`."""
    total = 0.0
    for n in range(len(noise)):
        total += noise[n]
    mean = total / len(noise)
    for n in range(len(noise)):
        row[n] = (noise[n] - mean) * taper[n]
