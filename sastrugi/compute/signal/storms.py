"""A storm's distance and time from the ridge that its swell leaves in a spectrogram.

Deep-water swell of frequency F travels at g / (4 pi F), so the long waves come first (Munk et al.
1963; Zupo's eq. 2.6). The secondary microseism has f = 2 F, and so arrives at
``t = origin + 2 pi distance f / g``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

GRAVITY_M_S2 = 9.81
# The spectrogram's columns, 0.04 to 0.28 Hz: the stretches below, with room on either side.
FREQUENCY_STEP_HZ = 0.002
FREQUENCIES_HZ = np.arange(20, 141) * FREQUENCY_STEP_HZ
# Swell of 9 to 25 s, in stretches as long as real ridges are.
_STRETCHES_HZ = ((0.08, 0.13), (0.1, 0.16), (0.13, 0.19), (0.16, 0.22), (0.09, 0.2))
# Trial distances, 5 % apart. The fit refines the best.
_DISTANCES_KM = np.geomspace(1500, 16_000, 48)
# The columns that a ridge is taken to reach on each side of its crest.
_HALF_WIDTH = 4
# Columns in the running mean that steadies the spectra. It is narrower than a ridge.
_SMOOTHED_COLUMNS = 3
# Contrasts are clipped, so that a few wild hours cannot make a ridge. The level is empirical.
_LARGEST_CONTRAST_DB = 8

# A ridge is judged against what is usual, which takes some days of records to know.
_FEWEST_HOURS = 96
# For the same reason, a trial line needs this many starting hours to compare.
_FEWEST_STARTS = 48
# The share of a line's hours that must have records. Empirical: less bridges longer gaps.
_LEAST_COVERAGE = 0.7
# A Gaussian's sigma over its median absolute value.
_SIGMA_PER_MEDIAN = 1.48
# A line must be the best that starts within 12 hours either way, so one ridge gives few lines.
_PEAK_HOURS = 25
# Very many lines are tried, so one must stand out by far to be more than chance.
_SURE_SIGMAS = 5.0
# In very steady records a faint line is significant too. This empirical floor leaves those out.
_LEAST_CONTRAST_DB = 1.5
# A line with this share of its points on a ridge that is already taken is that ridge again.
# Empirical: more lets ridges cross, and reports some twice.
_MOST_OVERLAP = 0.15

# Rounds of finding the crest around the line, and fitting the line to it.
_FIT_ROUNDS = 3
# With fewer hours of crest, the scatter about the line says little of its error.
_FEWEST_CREST_HOURS = 8
# A crest wanders for hours at a time, so not every hour is a new measurement. This empirical
# factor on the slope's error amounts to one independent value in about six hours.
_ERROR_FACTOR = 2.5
# A ridge whose distance has a larger relative error is not reported.
_LARGEST_ERROR = 0.25

# Keeps rounding from dropping the column at a stretch's end.
_ROUNDING_HZ = 1e-9
# These only guard divisions by zero.
_TINY_DB = 1e-9
_TINY_WEIGHT = 1e-12


@dataclass(frozen=True)
class Storm:
    """When and how far away the swell set out, with standard errors; and its ridge's first and last
    hour and mean height. Times are in hours from the spectrogram's first row."""

    origin_h: float
    origin_sigma_h: float
    distance_km: float
    sigma_km: float
    start_h: float
    end_h: float
    contrast_db: float


class _Line(NamedTuple):
    """A trial ridge: the spectrogram's row at each of its columns. `merit` is its mean contrast in
    dB times the root of its length, which ranks lines of different lengths."""

    rows: np.ndarray
    columns: np.ndarray
    merit: float


def hours_per_hz(distance_km: float) -> float:
    """A ridge's slope: the delay of the secondary microseism per Hz, for a storm so far away."""
    return 2 * np.pi * distance_km * 1000 / GRAVITY_M_S2 / 3600


def find_storms(power_db: np.ndarray) -> list[Storm]:
    """The storms in a spectrogram, in the order in which their ridges start.

    `power_db` is (hours, FREQUENCIES_HZ), with NaN where there is no record. Swell that sets out
    6,000 km away at hour 0:

    >>> crest_hz = np.arange(300)[:, None] / hours_per_hz(6000)
    >>> ridge_db = 6 * np.exp(-(((FREQUENCIES_HZ - crest_hz) / 0.005) ** 2))
    >>> ridge_db[:, (FREQUENCIES_HZ < 0.09) | (FREQUENCIES_HZ > 0.2)] = 0
    >>> [storm] = find_storms(ridge_db + np.random.default_rng(0).normal(0, 1, ridge_db.shape))
    >>> round(float(storm.distance_km), -2)
    6000.0
    """
    recorded = np.isfinite(power_db).all(axis=1)
    if recorded.sum() < _FEWEST_HOURS:
        return []
    contrast = _contrast(power_db, recorded)
    lines = sorted(_lines(contrast, recorded), key=lambda line: -line.merit)
    storms, taken = [], np.zeros(contrast.shape, bool)
    for line in lines:
        is_new = taken[line.rows, line.columns].mean() < _MOST_OVERLAP
        if is_new and (storm := _fit(contrast, line)):
            storms.append(storm)
            taken |= _surroundings(line, len(contrast))
    return sorted(storms, key=lambda storm: storm.start_h)


def _contrast(power_db: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """Each value over those beside it in frequency, less what that usually is. Earthquakes and
    the rise and fall of the whole microseism leave no trace in it."""
    filled = np.where(recorded[:, None], power_db, 0)
    smooth = ndimage.uniform_filter1d(filled, _SMOOTHED_COLUMNS, axis=1)
    above = np.roll(smooth, -2 * _HALF_WIDTH, axis=1)
    below = np.roll(smooth, 2 * _HALF_WIDTH, axis=1)
    contrast = smooth - (above + below) / 2
    contrast -= np.median(contrast[recorded], axis=0)
    clipped = contrast.clip(-_LARGEST_CONTRAST_DB, _LARGEST_CONTRAST_DB)
    return np.asarray(np.where(recorded[:, None], clipped, 0))


def _lines(contrast: np.ndarray, recorded: np.ndarray) -> Iterator[_Line]:
    """The lines that stand out, of every stretch and distance."""
    for low_hz, high_hz in _STRETCHES_HZ:
        from_middle_hz = np.abs(FREQUENCIES_HZ - (low_hz + high_hz) / 2)
        columns = np.flatnonzero(from_middle_hz <= (high_hz - low_hz) / 2 + _ROUNDING_HZ)
        for distance_km in _DISTANCES_KM:
            delays_h = hours_per_hz(distance_km) * (FREQUENCIES_HZ[columns] - low_hz)
            yield from _parallel_lines(contrast, recorded, columns, np.round(delays_h).astype(int))


def _parallel_lines(
    contrast: np.ndarray, recorded: np.ndarray, columns: np.ndarray, delays_h: np.ndarray
) -> Iterator[_Line]:
    """Slide one line through time, and yield it where its mean contrast stands out."""
    duration_h = delays_h[-1]
    starts = len(contrast) - duration_h
    if starts < _FEWEST_STARTS:
        return
    recorded_h = np.convolve(recorded, np.ones(duration_h + 1), "valid")
    covered = recorded_h > _LEAST_COVERAGE * duration_h
    if covered.sum() < _FEWEST_STARTS:
        return
    points = zip(delays_h, columns, strict=True)
    sums_db = sum(contrast[delay : delay + starts, column] for delay, column in points)
    means_db = np.asarray(sums_db) / len(columns)
    sigmas = means_db / (_SIGMA_PER_MEDIAN * np.median(np.abs(means_db[covered])) + _TINY_DB)
    is_peak = covered & (means_db == ndimage.maximum_filter1d(means_db, _PEAK_HOURS))
    is_clear = (sigmas > _SURE_SIGMAS) & (means_db > _LEAST_CONTRAST_DB)
    for start in np.flatnonzero(is_peak & is_clear):
        yield _Line(start + delays_h, columns, means_db[start] * np.sqrt(len(columns)))


def _surroundings(line: _Line, hours: int) -> np.ndarray:
    """(hours, FREQUENCIES_HZ): true within a ridge's full width of the line, while it lasts."""
    crests = np.interp(np.arange(hours), line.rows, line.columns, left=np.inf, right=np.inf)
    return np.asarray(np.abs(np.arange(len(FREQUENCIES_HZ)) - crests[:, None]) <= 2 * _HALF_WIDTH)


def _fit(contrast: np.ndarray, line: _Line) -> Storm | None:
    """A line through the crest's frequency, hour by hour; None if that fixes no distance."""
    hours = np.arange(line.rows[0], line.rows[-1] + 1)
    offsets = np.arange(-_HALF_WIDTH, _HALF_WIDTH + 1)
    fitted = np.interp(hours, line.rows, line.columns)
    for _ in range(_FIT_ROUNDS):
        columns = (np.round(fitted).astype(int)[:, None] + offsets).clip(0, contrast.shape[1] - 1)
        heights = np.maximum(contrast[hours[:, None], columns], 0) ** 2
        weights = heights.sum(axis=1)
        if np.count_nonzero(weights) < _FEWEST_CREST_HOURS:
            return None
        crests = (heights * columns).sum(axis=1) / (weights + _TINY_WEIGHT)
        middle_h = np.average(hours, weights=weights)
        (slope, middle_column), covariance = np.polyfit(
            hours - middle_h, crests, 1, w=weights**0.5, cov=True
        )
        fitted = middle_column + slope * (hours - middle_h)
    relative_error = _ERROR_FACTOR * np.sqrt(covariance[0, 0]) / abs(slope)
    if slope <= 0 or relative_error > _LARGEST_ERROR:
        return None
    step_hz = FREQUENCIES_HZ[1] - FREQUENCIES_HZ[0]
    hz_per_hour = slope * step_hz
    travel_h = (FREQUENCIES_HZ[0] + middle_column * step_hz) / hz_per_hour
    distance_km = 1 / (hz_per_hour * hours_per_hz(1))
    return Storm(
        origin_h=middle_h - travel_h,
        origin_sigma_h=relative_error * travel_h,
        distance_km=distance_km,
        sigma_km=relative_error * distance_km,
        start_h=hours[0],
        end_h=hours[-1],
        contrast_db=float(contrast[hours, columns[:, _HALF_WIDTH]].mean()),
    )
