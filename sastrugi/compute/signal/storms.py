"""A storm's distance and time from the ridge that its swell leaves in a spectrogram.

Deep-water swell of frequency F travels at g / (4 pi F), so the long waves come first (Munk et al.
1963; Zupo's eq. 2.6). The secondary microseism has f = 2 F, and so arrives at
``t = origin + 2 pi distance f / g``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

GRAVITY_M_S2 = 9.81
FREQUENCIES_HZ = np.arange(20, 141) * 0.002
# Swell of 9 to 25 s, in stretches as long as real ridges are.
_STRETCHES_HZ = ((0.08, 0.13), (0.1, 0.16), (0.13, 0.19), (0.16, 0.22), (0.09, 0.2))
_DISTANCES_KM = np.geomspace(1500, 16_000, 48)
_HALF_WIDTH = 4
_SURE_SIGMAS, _LEAST_CONTRAST_DB = 5.0, 1.5


@dataclass(frozen=True)
class Storm:
    """Times are in hours from the spectrogram's first row."""

    origin_h: float
    origin_sigma_h: float
    distance_km: float
    sigma_km: float
    start_h: float
    end_h: float
    contrast_db: float


def hours_per_hz(distance_km: float) -> float:
    return 2 * np.pi * distance_km * 1000 / GRAVITY_M_S2 / 3600


def find_storms(power_db: np.ndarray) -> list[Storm]:
    """`power_db` is (hours, FREQUENCIES_HZ), with NaN where there is no record."""
    known = np.isfinite(power_db).all(axis=1)
    if known.sum() < 96:
        return []
    contrast = _contrast(power_db, known)
    candidates = []
    for low, high in _STRETCHES_HZ:
        columns = np.flatnonzero(
            np.abs(FREQUENCIES_HZ - (low + high) / 2) <= (high - low) / 2 + 1e-9
        )
        for distance in _DISTANCES_KM:
            delays = np.round(hours_per_hz(distance) * (FREQUENCIES_HZ[columns] - low)).astype(int)
            if (count := len(contrast) - delays[-1]) < 48:
                continue
            means = sum(contrast[d : d + count, c] for d, c in zip(delays, columns, strict=True))
            means = np.asarray(means) / len(columns)
            covered = np.convolve(known, np.ones(delays[-1] + 1), "valid") > 0.7 * delays[-1]
            if covered.sum() >= 48:
                sigmas = means / (1.48 * np.median(np.abs(means[covered])) + 1e-9)
                peaks = covered & (means == ndimage.maximum_filter1d(means, 25))
                peaks &= (sigmas > _SURE_SIGMAS) & (means > _LEAST_CONTRAST_DB)
                candidates += [
                    (means[row] * np.sqrt(len(columns)), row + delays, columns)
                    for row in np.flatnonzero(peaks)
                ]
    storms, taken = [], np.zeros(contrast.shape, bool)
    for _, rows, columns in sorted(candidates, key=lambda own: -own[0]):
        if taken[rows, columns].mean() < 0.15 and (storm := _fit(contrast, rows, columns)):
            storms.append(storm)
            line = np.interp(np.arange(len(taken)), rows, columns, -99, -99)
            taken |= np.abs(np.arange(len(FREQUENCIES_HZ)) - line[:, None]) <= 2 * _HALF_WIDTH
    return sorted(storms, key=lambda own: own.start_h)


def _contrast(power_db: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each value over those beside it in frequency, less what that usually is. Earthquakes and
    the rise and fall of the whole microseism leave no trace in it."""
    filled = ndimage.uniform_filter1d(np.where(known[:, None], power_db, 0), 3, axis=1)
    beside = [np.roll(filled, side * 2 * _HALF_WIDTH, axis=1) for side in (-1, 1)]
    contrast = filled - (beside[0] + beside[1]) / 2
    contrast -= np.median(contrast[known], axis=0)
    return np.asarray(np.where(known[:, None], contrast.clip(-8, 8), 0))


def _fit(contrast: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Storm | None:
    """A line through the crest's frequency, hour by hour."""
    hours, near = np.arange(rows[0], rows[-1] + 1), np.arange(-_HALF_WIDTH, _HALF_WIDTH + 1)
    line = np.interp(hours, rows, columns)
    for _ in range(3):
        around = (np.round(line).astype(int)[:, None] + near).clip(0, contrast.shape[1] - 1)
        heights = np.maximum(contrast[hours[:, None], around], 0) ** 2
        weights = heights.sum(axis=1)
        if np.count_nonzero(weights) < 8:
            return None
        crests = (heights * around).sum(axis=1) / (weights + 1e-12)
        middle = np.average(hours, weights=weights)
        (slope, level), covariance = np.polyfit(hours - middle, crests, 1, w=weights**0.5, cov=True)
        line = level + slope * (hours - middle)
    # A crest wanders for hours at a time, so not every hour is a new measurement.
    relative = 2.5 * np.sqrt(covariance[0, 0]) / abs(slope)
    if slope <= 0 or relative > 0.25:
        return None
    step = FREQUENCIES_HZ[1] - FREQUENCIES_HZ[0]
    travel_h = (FREQUENCIES_HZ[0] + level * step) / (slope * step)
    distance = 1 / (slope * step * hours_per_hz(1))
    height = float(contrast[hours, around[:, _HALF_WIDTH]].mean())
    origin = middle - travel_h
    return Storm(
        origin, relative * travel_h, distance, relative * distance, hours[0], hours[-1], height
    )
