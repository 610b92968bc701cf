"""Frequency-slowness analysis on the smoothed cross-spectral matrix (Capon 1969; Zupo 2.1).

Positions are km east and north. A slowness vector s points to where the wave comes from, so the
station at r has the spectrum ``e = exp(2 pi i f s.r)``. With the coherence matrix C of n stations,
the conventional beam is ``e* C e / n^2`` and Capon's is ``1 / (e* C^-1 e)``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.distance import pdist

from sastrugi.compute.signal.band import edge_taper

# Each end of a window is tapered over one of this many parts: less leakage for a little data lost.
_TAPER_PARTS = 20
# Half the width of the smoothing, relative to the frequency. Empirical: a wider one steadies the
# matrix, but blurs the phases between distant stations.
_SMOOTHING = 0.02
# The least half width, in bins of the FFT. The coherence of a single bin is always 1.
_FEWEST_BINS = 3
# Added to Capon's diagonal: a window has too few independent spectra to fill the matrix's rank.
_LOADING = 0.05
# Keeps a station without power at some frequency from causing a division by zero.
_TINY_AMPLITUDE = 1e-15

# The width of a part of a band, over which a velocity is taken as constant. Empirical: narrower
# parts follow a steep curve better, but have noisier beams and higher side lobes.
_PART_OCTAVES = 0.25

# A side lobe of this height is an alias: noise can lift it over the main one.
_ALIAS_POWER = 0.8
# Stations closer than this share of the aperture stand at one place.
_SAME_PLACE = 1e-4
# The closest spacing counts as no less than the aperture over this, which bounds the search's cost.
_MOST_SPACINGS = 100
# How finely the response is sampled, which trades the limits' precision against time. The main
# lobe is about 1 / (frequency * aperture) wide, and gets this many radii.
_RADII_PER_LOBE = 24
# Directions in half a turn. The other half is its mirror image.
_RESPONSE_AZIMUTHS = 120
# The most frequencies of a band over which the response is averaged.
_RESPONSE_FREQUENCIES = 8

# Sigma of the Gaussian that smooths the histogram of azimuths. Empirical: a wider one merges
# neighbouring sources, and a narrower one splits one source into several modes.
_MODE_SMOOTHING_DEG = 10
# A mode counts if it has this share of the highest one's height.
_LEAST_MODE_HEIGHT = 0.5
# Azimuths this close to a mode belong to it. The comment on `noise_sources.share` states it.
_MODE_HALF_WIDTH_DEG = 15
# A mode's share must exceed that of random directions by this many standard errors.
_SURE_SIGMAS = 3
# With very many windows any bump is significant, so it must also be half as much again as chance.
_LEAST_MODE_SHARE = 0.125


def coherence_matrices(
    window: np.ndarray, delta_s: float, frequencies_hz: np.ndarray
) -> np.ndarray:
    """The complex coherence of all pairs, smoothed over about 4 % in frequency.

    `window` is (stations, samples), in any unit. The result is (frequencies, stations, stations)
    with a unit diagonal. Entry (j, k) is X_j conj(X_k), so its phase is positive for a wave that
    reaches j first.
    """
    stations, samples = window.shape
    scaled = window / np.abs(window).max(axis=1, keepdims=True)
    scaled *= edge_taper(samples, samples // _TAPER_PARTS)
    spectra = fft.rfft(scaled.astype(np.float32, copy=False))
    centre_bins = frequencies_hz * samples * delta_s
    half_widths = np.maximum(_SMOOTHING * centre_bins, _FEWEST_BINS)
    matrices = np.empty((len(centre_bins), stations, stations), np.complex64)
    for index, (centre, half_width) in enumerate(zip(centre_bins, half_widths, strict=True)):
        first = max(1, math.ceil(centre - half_width))
        stop = min(int(centre + half_width) + 1, samples // 2)
        bins = np.arange(first, stop)
        weights = np.cos(np.pi / 2 * (bins - centre) / half_width).astype(np.float32)
        weighted = spectra[:, bins] * weights
        matrices[index] = weighted @ weighted.conj().T
    amplitudes = np.sqrt(np.einsum("fii->fi", matrices).real) + _TINY_AMPLITUDE
    return np.asarray(matrices / (amplitudes[:, :, None] * amplitudes[:, None, :]))


def independent_spectra(frequencies_hz: np.ndarray, window_s: float) -> np.ndarray:
    """How many equal bins would smooth as much as `coherence_matrices` does at each frequency."""
    half_widths = np.maximum(_SMOOTHING * frequencies_hz * window_s, _FEWEST_BINS)
    # Power is weighted by a squared cosine, whose sum is the half width, and whose squares add up
    # to three quarters of that.
    return np.asarray(4 / 3 * half_widths)


def band_frequencies(low_hz: float, high_hz: float, window_s: float) -> np.ndarray:
    """Even steps in Hz across a band, so close that their smoothing windows overlap by half."""
    step_hz = max(_SMOOTHING * math.sqrt(low_hz * high_hz), _FEWEST_BINS / window_s)
    count = math.ceil((high_hz - low_hz) / step_hz)
    return low_hz + (np.arange(count) + 0.5) * (high_hz - low_hz) / count


class ArrayLimits(NamedTuple):
    """The main lobe's half width at half power, where it is widest; and the slowness beyond which
    one wave can pass for another."""

    resolution_s_km: float
    alias_s_km: float


def array_limits(positions_km: np.ndarray, frequencies_hz: np.ndarray) -> ArrayLimits:
    """What an array can resolve, from its response across a band.

    `positions_km` is (stations, 2). Without a high side lobe, the alias limit is where the closest
    stations are a wavelength apart. The response of a square grid 2 km apart repeats every 1 s/km
    at 0.5 Hz:

    >>> grid_km = 2.0 * np.indices((5, 5)).reshape(2, -1).T
    >>> [round(limit, 1) for limit in array_limits(grid_km, np.array([0.5]))]
    [0.1, 0.9]
    """
    radii_s_km = _searched_radii(positions_km, frequencies_hz.mean())
    azimuths = np.linspace(0, np.pi, _RESPONSE_AZIMUTHS, endpoint=False)
    along_km = (positions_km @ np.array([np.sin(azimuths), np.cos(azimuths)])).astype(np.float32)
    stride = math.ceil(len(frequencies_hz) / _RESPONSE_FREQUENCIES)
    sampled_hz = frequencies_hz[::stride].astype(np.float32)
    resolution = radii_s_km[-1]
    past_main_lobe = np.zeros(len(azimuths), bool)
    for radius in radii_s_km.tolist():
        phases = 2 * np.pi * radius * sampled_hz[:, None, None] * along_km
        power = (np.cos(phases).mean(axis=1) ** 2 + np.sin(phases).mean(axis=1) ** 2).mean(axis=0)
        if (past_main_lobe & (power > _ALIAS_POWER)).any():
            return ArrayLimits(float(resolution), radius)
        past_main_lobe |= power < 0.5
        if past_main_lobe.all():
            resolution = min(resolution, radius)
    return ArrayLimits(float(resolution), float(radii_s_km[-1]))


def _searched_radii(positions_km: np.ndarray, frequency_hz: float) -> np.ndarray:
    """Slownesses in s/km, up to that at which the closest stations are a wavelength apart."""
    distances_km = pdist(positions_km)
    aperture_km = distances_km.max()
    closest_km = distances_km[distances_km > _SAME_PLACE * aperture_km].min()
    closest_km = max(closest_km, aperture_km / _MOST_SPACINGS)
    count = int(_RADII_PER_LOBE * aperture_km / closest_km)
    return np.linspace(0, 1 / (frequency_hz * closest_km), count)[1:]


@dataclass(frozen=True)
class Peak:
    """The highest point of a beam.

    `frequency_hz` is NaN for the mean over a band. The back azimuth runs clockwise from north.
    `power` is 1 for a lone plane wave. A peak `at_edge` of the grid may really lie beyond it.
    """

    frequency_hz: float
    back_azimuth_deg: float
    slowness_s_km: float
    power: float
    at_edge: bool


@dataclass(frozen=True)
class Beamformer:
    """A square grid of slownesses, of which the inscribed circle is searched.

    `positions_km` is (stations, 2). The grid has `steps` steps from its centre to each side.
    A wave from the east, at 0.3 s/km:

    >>> positions_km = np.array([[0.0, 0], [3, 0], [0, 3], [-2, -2]])
    >>> spectra = np.exp(2j * np.pi * 0.2 * 0.3 * positions_km[:, 0])
    >>> matrices = np.outer(spectra, spectra.conj())[None]
    >>> beamformer = Beamformer(positions_km, np.array([0.2]), step_s_km=0.02, steps=25)
    >>> peak = beamformer.peak(matrices, np.arange(4), capon=False, coherent=False)
    >>> round(peak.back_azimuth_deg), round(peak.slowness_s_km, 2), round(peak.power, 2)
    (90, 0.3, 1.0)
    """

    positions_km: np.ndarray
    frequencies_hz: np.ndarray
    step_s_km: float
    steps: int

    @cached_property
    def axis(self) -> np.ndarray:
        """The grid's slownesses in s/km, the same towards east and north."""
        return np.arange(-self.steps, self.steps + 1) * self.step_s_km

    @cached_property
    def parts(self) -> dict[float, list[int]]:
        """The indices of the frequencies in each narrow part of the band, by their mean in Hz."""
        octaves = np.log2(self.frequencies_hz / self.frequencies_hz[0])
        count = max(1, round(octaves[-1] / _PART_OCTAVES))
        starts = np.searchsorted(octaves, np.arange(1, count) * octaves[-1] / count)
        parts = np.split(np.arange(len(octaves)), np.unique(starts))
        return {float(self.frequencies_hz[part].mean()): part.tolist() for part in parts}

    @cached_property
    def _steering(self) -> np.ndarray:
        """(east or north, frequencies, stations, slownesses). The conjugate of e at a point of the
        grid is its east factor times its north factor."""
        phases = np.einsum(
            "f,sd,g->dfsg", -2 * np.pi * self.frequencies_hz, self.positions_km, self.axis
        )
        return np.asarray(np.exp(1j * phases), np.complex64)

    def power(
        self, matrices: np.ndarray, stations: np.ndarray, capon: bool, only: Sequence[int] = ()
    ) -> np.ndarray:
        """The beam as (north, east) along `axis`. It is 1 at the slowness of a lone plane wave.

        `matrices` are those of `coherence_matrices`, and `stations` gives their rows in
        `positions_km`. The beam is the mean over all frequencies, or over the indices `only`.
        """
        count = len(stations)
        indices = only or range(len(matrices))
        a, b = np.triu_indices(count, 1)
        total = np.zeros((len(self.axis), len(self.axis)), np.float32)
        for index in indices:
            matrix = matrices[index]
            if capon:
                loading = np.float32(_LOADING) * np.eye(count, dtype=np.float32)
                matrix = np.linalg.inv(matrix + loading)
            # The form e* M e is M's trace plus twice the real part of a sum over the pairs. Each
            # pair's term is a north factor times an east factor, so one product gives the grid.
            east, north = self._steering[:, index, stations]
            east_terms = east[a] * east[b].conj() * matrix[a, b, None]
            north_terms = north[a] * north[b].conj()
            north_parts = np.vstack([north_terms.real, -north_terms.imag])
            east_parts = np.vstack([east_terms.real, east_terms.imag])
            form = 2 * (north_parts.T @ east_parts) + matrix.trace().real
            if capon:
                total += 1 / (form * (1 + _LOADING / count))
            else:
                total += form / count**2
        return total / len(indices)

    def peak(self, matrices: np.ndarray, stations: np.ndarray, capon: bool, coherent: bool) -> Peak:
        """The highest point of `power`, refined between the grid's points.

        With `coherent`, only the frequency with the greatest sum of coherences is used.
        """
        if not coherent:
            return self.peak_of(self.power(matrices, stations, capon))
        only = int(np.argmax(np.abs(matrices).sum(axis=(1, 2))))
        peak = self.peak_of(self.power(matrices, stations, capon, [only]))
        return replace(peak, frequency_hz=float(self.frequencies_hz[only]))

    def peak_of(self, power: np.ndarray) -> Peak:
        """The highest point of a beam from `power`, with no frequency."""
        steps = np.arange(-self.steps, self.steps + 1)
        radii = np.hypot(*np.meshgrid(steps, steps))
        within_circle = np.where(radii <= self.steps, power, -1)
        row, column = np.unravel_index(np.argmax(within_circle), power.shape)
        at_edge = bool(radii[row, column] > self.steps - 1)
        north, east = self.axis[row], self.axis[column]
        if not at_edge:
            north += self.step_s_km * _vertex(power[row - 1 : row + 2, column])
            east += self.step_s_km * _vertex(power[row, column - 1 : column + 2])
        return Peak(
            frequency_hz=math.nan,
            back_azimuth_deg=math.degrees(math.atan2(east, north)) % 360,
            slowness_s_km=math.hypot(east, north),
            power=float(power[row, column]),
            at_edge=at_edge,
        )


def _vertex(heights: np.ndarray) -> float:
    """Where the parabola through three heights peaks, in steps from the middle one."""
    before, middle, after = heights
    curvature = float(before - 2 * middle + after)
    return float(before - after) / (2 * curvature) if curvature < 0 else 0.0


class Direction(NamedTuple):
    """A mode of the azimuths, and the share of them, 0 to 1, that lie within 15 degrees of it."""

    azimuth_deg: float
    share: float


def dominant_directions(azimuths_deg: np.ndarray) -> list[Direction]:
    """The modes of a list of azimuths, to whole degrees and ascending.

    A mode must be half as high as the highest or more, and its share must be well above the
    twelfth that random directions give.

    >>> dominant_directions(np.array([358.0, 359, 0, 1, 2]))
    [Direction(azimuth_deg=0.0, share=1.0)]
    """
    counts = np.bincount(np.round(azimuths_deg).astype(int) % 360, minlength=360).astype(float)
    density = ndimage.gaussian_filter1d(counts, _MODE_SMOOTHING_DEG, mode="wrap")
    is_mode = (density > np.roll(density, 1)) & (density >= np.roll(density, -1))
    is_high = density >= _LEAST_MODE_HEIGHT * density.max()
    chance = 2 * _MODE_HALF_WIDTH_DEG / 360
    binomial_error = math.sqrt(chance * (1 - chance) / len(azimuths_deg))
    least_share = max(_LEAST_MODE_SHARE, chance + _SURE_SIGMAS * binomial_error)
    directions = []
    for mode_deg in np.flatnonzero(is_mode & is_high):
        apart_deg = np.abs((azimuths_deg - mode_deg + 180) % 360 - 180)
        share = float(np.mean(apart_deg <= _MODE_HALF_WIDTH_DEG))
        if share > least_share:
            directions.append(Direction(float(mode_deg), share))
    return directions
