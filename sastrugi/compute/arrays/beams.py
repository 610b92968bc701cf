"""Frequency-slowness analysis on the smoothed cross-spectral matrix (Capon 1969; Zupo 2.1).

Positions are km east and north. A slowness vector here points to where the wave comes from.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.distance import pdist

from sastrugi.compute.signal.band import edge_taper

# A side lobe of this height is an alias: noise can lift it over the main one.
_ALIAS_POWER = 0.8
# Added to Capon's diagonal: a window has too few independent spectra to fill the matrix's rank.
_LOADING = 0.05
_SMOOTHING, _FEWEST_BINS = 0.02, 3


def coherence_matrices(
    window: np.ndarray, delta_s: float, frequencies_hz: np.ndarray
) -> np.ndarray:
    """(frequencies, stations, stations) from (stations, samples), smoothed over about 4 % in
    frequency and with a unit diagonal. Entry (j, k) is X_j conj(X_k)."""
    count = window.shape[1]
    scaled = window / np.abs(window).max(axis=1, keepdims=True)
    scaled *= edge_taper(count, count // 20)
    spectra = fft.rfft(scaled.astype(np.float32, copy=False))
    centres = frequencies_hz * count * delta_s
    halves = np.maximum(_SMOOTHING * centres, _FEWEST_BINS)
    matrices = np.empty((len(centres), len(window), len(window)), np.complex64)
    for index, (centre, half) in enumerate(zip(centres, halves, strict=True)):
        bins = np.arange(max(1, math.ceil(centre - half)), min(int(centre + half) + 1, count // 2))
        own = spectra[:, bins] * np.cos(np.pi / 2 * (bins - centre) / half).astype(np.float32)
        matrices[index] = own @ own.conj().T
    levels = np.sqrt(np.einsum("fii->fi", matrices).real) + 1e-15
    return np.asarray(matrices / (levels[:, :, None] * levels[:, None, :]))


def band_frequencies(low_hz: float, high_hz: float, window_s: float) -> np.ndarray:
    """So close that their smoothing windows overlap by half."""
    step = max(_SMOOTHING * math.sqrt(low_hz * high_hz), _FEWEST_BINS / window_s)
    count = math.ceil((high_hz - low_hz) / step)
    return low_hz + (np.arange(count) + 0.5) * (high_hz - low_hz) / count


def array_limits(positions_km: np.ndarray, frequencies_hz: np.ndarray) -> tuple[float, float]:
    """Resolution and alias limit in s/km, from the array's response across the band. Without a
    high side lobe, the limit is where the closest stations are a wavelength apart."""
    distances, centre = pdist(positions_km), frequencies_hz.mean()
    closest = max(distances[distances > 1e-4 * distances.max()].min(), distances.max() / 100)
    radii = np.linspace(0, 1 / (centre * closest), int(24 * distances.max() / closest))[1:]
    turns = np.linspace(0, np.pi, 120, endpoint=False)
    along = (positions_km @ np.array([np.sin(turns), np.cos(turns)])).astype(np.float32)
    used = frequencies_hz[:: -(-len(frequencies_hz) // 8)].astype(np.float32)
    resolution, fallen = radii[-1], np.zeros(len(turns), bool)
    for radius in radii.tolist():
        phases = 2 * np.pi * radius * used[:, None, None] * along
        power = (np.cos(phases).mean(axis=1) ** 2 + np.sin(phases).mean(axis=1) ** 2).mean(axis=0)
        if (fallen & (power > _ALIAS_POWER)).any():
            return float(resolution), radius
        fallen |= power < 0.5
        if fallen.all():
            resolution = min(resolution, radius)
    return float(resolution), float(radii[-1])


@dataclass(frozen=True)
class Peak:
    frequency_hz: float
    back_azimuth_deg: float
    slowness_s_km: float
    power: float
    at_edge: bool


@dataclass(frozen=True)
class Beamformer:
    """A square grid of slownesses, of which the inscribed circle is searched."""

    positions_km: np.ndarray
    frequencies_hz: np.ndarray
    step_s_km: float
    steps: int

    @cached_property
    def axis(self) -> np.ndarray:
        return np.arange(-self.steps, self.steps + 1) * self.step_s_km

    @cached_property
    def _steering(self) -> np.ndarray:
        """(east or north, frequencies, stations, slownesses): a phase is the product of the two."""
        phases = np.einsum(
            "f,sd,g->dfsg", -2 * np.pi * self.frequencies_hz, self.positions_km, self.axis
        )
        return np.asarray(np.exp(1j * phases), np.complex64)

    def power(
        self, matrices: np.ndarray, stations: np.ndarray, capon: bool, only: int | None = None
    ) -> np.ndarray:
        """(north, east), averaged over the frequencies or at `only` one; 1 for a lone plane
        wave."""
        count, rows = len(stations), range(len(matrices)) if only is None else [only]
        one, other = np.triu_indices(count, 1)
        total = np.zeros((len(self.axis),) * 2, np.float32)
        for row in rows:
            matrix = matrices[row]
            if capon:
                matrix = np.linalg.inv(
                    matrix + np.float32(_LOADING) * np.eye(count, dtype=np.float32)
                )
            east, north = self._steering[:, row, stations]
            across = east[one] * east[other].conj() * matrix[one, other, None]
            along = north[one] * north[other].conj()
            form = np.vstack([along.real, -along.imag]).T @ np.vstack([across.real, across.imag])
            form = 2 * form + matrix.trace().real
            total += 1 / (form * (1 + _LOADING / count)) if capon else form / count**2
        return total / len(rows)

    def peak(self, matrices: np.ndarray, stations: np.ndarray, capon: bool, coherent: bool) -> Peak:
        only = int(np.argmax(np.abs(matrices).sum(axis=(1, 2)))) if coherent else None
        power = self.power(matrices, stations, capon, only)
        steps = np.arange(-self.steps, self.steps + 1)
        radii = np.hypot(*np.meshgrid(steps, steps))
        row, column = np.unravel_index(
            np.argmax(np.where(radii <= self.steps, power, -1)), power.shape
        )
        at_edge = bool(radii[row, column] > self.steps - 1)
        north, east = self.axis[row], self.axis[column]
        if not at_edge:
            north += self.step_s_km * _vertex(power[row - 1 : row + 2, column])
            east += self.step_s_km * _vertex(power[row, column - 1 : column + 2])
        return Peak(
            math.nan if only is None else float(self.frequencies_hz[only]),
            math.degrees(math.atan2(east, north)) % 360,
            math.hypot(east, north),
            float(power[row, column]),
            at_edge,
        )


def dominant_directions(azimuths_deg: np.ndarray) -> list[tuple[float, float]]:
    """The modes that are half as high as the highest or more, each with its share within 15
    degrees. That share must be well above the twelfth that random directions give."""
    counts = np.bincount(np.round(azimuths_deg).astype(int) % 360, minlength=360).astype(float)
    density = ndimage.gaussian_filter1d(counts, 10, mode="wrap")
    modes = (density > np.roll(density, 1)) & (density >= np.roll(density, -1))
    shares = {
        float(mode): float(np.mean(np.abs((azimuths_deg - mode + 180) % 360 - 180) <= 15))
        for mode in np.flatnonzero(modes & (density >= density.max() / 2))
    }
    least = max(0.125, 1 / 12 + 3 * math.sqrt(11 / 144 / len(azimuths_deg)))
    return [(mode, share) for mode, share in shares.items() if share > least]


def _vertex(three: np.ndarray) -> float:
    bend = float(three[0] - 2 * three[1] + three[2])
    return float(three[0] - three[2]) / (2 * bend) if bend < 0 else 0.0
