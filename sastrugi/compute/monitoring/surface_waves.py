"""The surface waves in a stack of correlations, apart from its noise and its energy near lag 0.

Body waves from storms arrive near lag 0, can be far stronger than the surface waves, and move with
the storms. They fill only some periods, so a stack is taken apart into bands as well as sides.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft, ndimage

from sastrugi.compute.signal.band import Band, cosine_window

# The width of a band. The two microseisms are an octave apart and have different sources, so bands
# must be narrower than that. Much narrower ones would blur the lags.
_BAND_OCTAVES = 2 / 3
# With fewer, no two bands would be left to agree when one is left out.
_FEWEST_BANDS = 3
# A template keeps half of an arrival whose power is this many times the noise's, and less of a
# weaker one. Empirical: more gives a cleaner template, and loses weak arrivals.
_ARRIVAL_POWER_RATIO = 4.0
# That power is averaged over this many periods, so that a wave packet fades as a whole.
_ENVELOPE_PERIODS = 2
# These only guard divisions by zero: absolutely, and relative to the noise.
_TINY = 1e-30
_TINY_SHARE = 1e-3


class Bands:
    """Overlapping bands that add up to `band`, for spectra of `size` samples with lag 0 first.

    Spectra end at the last frequency that `band` passes, and `omegas` are their angular
    frequencies in rad/s. `periods_s` are the bands' centres, descending, and `starts` the first
    frequency that is nearest to each.

    >>> Bands(Band(5, 40, 1.0), 1024).periods_s.round().tolist()
    [31.0, 18.0, 11.0, 6.0]
    """

    def __init__(self, band: Band, size: int) -> None:
        self.size, self.delta_s = size, band.delta_s
        frequencies_hz = fft.rfftfreq(size, band.delta_s)
        frequencies_hz = frequencies_hz[: np.flatnonzero(band.shape(frequencies_hz))[-1] + 1]
        self.omegas = 2 * np.pi * frequencies_hz
        self.lags_s = fft.fftfreq(size) * size * band.delta_s
        octaves = math.log2(band.longest_s / band.shortest_s)
        count = max(_FEWEST_BANDS, round(octaves / _BAND_OCTAVES))
        edges_hz = np.geomspace(1 / band.longest_s, 1 / band.shortest_s, count + 1)
        centres_hz = np.sqrt(edges_hz[:-1] * edges_hz[1:])
        self.periods_s = 1 / centres_hz
        self.starts = np.append(0, np.searchsorted(frequencies_hz, edges_hz[1:-1]))
        triangles = np.array([np.interp(frequencies_hz, centres_hz, row) for row in np.eye(count)])
        self.gains = (np.sin(np.pi / 2 * triangles) ** 2).astype(np.float32)

    def analytic(self, spectrum: np.ndarray) -> np.ndarray:
        """The analytic signal in each band, as (bands, `size`)."""
        return np.asarray(fft.ifft(self.gains * spectrum.astype(np.complex64), self.size))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """(..., frequencies) summed into (..., bands). No frequency counts twice."""
        return np.asarray(np.add.reduceat(values, self.starts, axis=-1))


class SurfaceWaves:
    """Picks them out of one pair's stacks, which are stored up to a lag of `stored_s`.

    They arrive between the two lags of `arrivals_s`, on either side.
    """

    def __init__(self, bands: Bands, arrivals_s: tuple[float, float], stored_s: float) -> None:
        self.bands, self.arrivals_s = bands, arrivals_s
        first_s, last_s = arrivals_s
        distances_s = np.abs(bands.lags_s)
        self._is_stored = distances_s <= stored_s
        rise = np.clip((distances_s - first_s) / bands.periods_s[-1] + 1, 0, 1)
        self._mute = (np.sin(np.pi / 2 * rise) ** 2).astype(np.float32)
        corners = [
            (first_s, first_s + period_s / 2, last_s + period_s / 2, last_s + period_s)
            for period_s in bands.periods_s
        ]
        self._windows = np.array([cosine_window(distances_s, four) for four in corners], np.float32)

    def muted(self, spectra: np.ndarray) -> np.ndarray:
        """(..., frequencies) without the lags before the arrivals, which would ring into them once
        they are split into bands."""
        traces = fft.irfft(spectra, self.bands.size) * self._mute
        return np.asarray(fft.rfft(traces)[..., : spectra.shape[-1]])

    def sides(self, spectrum: np.ndarray) -> np.ndarray:
        """A stack's spectrum with all but its surface waves faded out, as (2, frequencies): those
        at positive lags, and those at negative ones."""
        is_side = np.array([self.bands.lags_s > 0, self.bands.lags_s < 0])
        return np.asarray(fft.fft(self._faded(spectrum) * is_side)[:, : len(spectrum)])

    def noise_powers(self, spectrum: np.ndarray) -> np.ndarray:
        """Per band, the power of a stack's analytic signal between its arrivals."""
        return self._noise(self._powers(self.bands.analytic(spectrum)))

    def _faded(self, spectrum: np.ndarray) -> np.ndarray:
        analytic = self.bands.analytic(self.muted(spectrum))
        powers = self._powers(analytic)
        ratios = powers / self._noise(powers)[:, None] + _TINY_SHARE
        kept = self._windows / (1 + (_ARRIVAL_POWER_RATIO / ratios) ** 2)
        return np.asarray((analytic * kept).sum(axis=0))

    def _powers(self, analytic: np.ndarray) -> np.ndarray:
        powers = analytic.real**2 + analytic.imag**2
        for power, period_s in zip(powers, self.bands.periods_s, strict=True):
            width = max(1, round(_ENVELOPE_PERIODS * period_s / self.bands.delta_s))
            power[:] = ndimage.uniform_filter1d(power, width, mode="wrap")
        return np.asarray(np.abs(powers))

    def _noise(self, powers: np.ndarray) -> np.ndarray:
        stored = powers[:, self._is_stored]
        middle = stored.shape[1] // 2
        return np.asarray(np.partition(stored, middle)[:, middle] + _TINY)
