"""Phase lags from the zeros of the real cross-spectrum, after Ekstrom et al. (2009, GRL 36).

A down-crossing is an odd zero of the Bessel function of `phase`, and an up-crossing an even one.
The group delay says how many zeros lie between two that were found, so a missed one shifts nothing,
and one that falls far from its neighbours' pattern is dropped as extra.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sastrugi.compute.dispersion.curves import wrap
from sastrugi.compute.dispersion.ftan import Ftan
from sastrugi.compute.dispersion.matched_filter import Matched
from sastrugi.compute.dispersion.windows import transform
from sastrugi.compute.jit import kernel

# The spectrum is sampled this many times more finely, so that a line places a zero between bins.
_OVERSAMPLING = 4
# Crossings are averaged under a Gaussian window of this share of a filter's standard deviation.
# Empirical: a wider one is less noisy, and rounds the curve's bends.
_WINDOW_FILTER_WIDTHS = 0.5
# It is at least this share of the zeros' spacing, so that it holds crossings of both directions.
_WINDOW_SPACINGS = 0.7
# The window is cut at this many standard deviations, where it has fallen to 1 %.
_WINDOW_REACH = 3
# One crossing of each direction gives the mean and the mismatch, and a third checks them.
_FEWEST_CROSSINGS = 3


class Crossings(NamedTuple):
    """What the zeros say at each filter's centre. Each field is (paths, filters), and NaN
    with too few.

    lags_rad : the phase lag, up to whole cycles
    mismatch : the difference between up- and down-crossings, in units of the zeros' spacing
    errors_rad : the standard error of the lag that the crossings' scatter implies
    """

    lags_rad: np.ndarray
    mismatch: np.ndarray
    errors_rad: np.ndarray


class _Zeros(NamedTuple):
    """Each path's zeros, in a row that is padded to the longest.

    counts : (paths,)
    omegas : (paths, most zeros), ascending, in rad/s
    are_rising : (paths, most zeros)
    """

    counts: np.ndarray
    omegas: np.ndarray
    are_rising: np.ndarray


def zero_crossings(ftan: Ftan, signals: np.ndarray, matched: Matched) -> Crossings:
    """For `signals` that were measured with the `matched` filters."""
    zeros = _find_zeros(ftan, signals, matched)
    # The real spectrum goes as cos(lag), which falls through zero at pi/2 and rises at 3 pi/2.
    lags = np.where(zeros.are_rising, 1.5 * np.pi, 0.5 * np.pi)
    residuals = wrap(lags - matched.phases_at(zeros.omegas))
    averaged = Crossings(*np.full((3, *ftan.alphas.shape), np.nan))
    _average(zeros, residuals, ftan.centres, _window_widths(ftan, matched), averaged)
    at_centres = matched.phases_at(np.tile(ftan.centres, (len(signals), 1)))
    return averaged._replace(lags_rad=averaged.lags_rad + at_centres)


def crossing_alphas(ftan: Ftan, matched: Matched) -> np.ndarray:
    """(paths, filters): the alpha of a Gaussian filter that is as wide as the crossings' window."""
    return np.asarray(0.5 * (ftan.centres / _window_widths(ftan, matched)) ** 2)


def _find_zeros(ftan: Ftan, signals: np.ndarray, matched: Matched) -> _Zeros:
    """In the oversampled spectrum of each windowed signal together with its mirror image."""
    windows, sizes = ftan.windows, _OVERSAMPLING * ftan.sizes
    causal = windows.windowed(signals, sizes)
    causal[np.arange(causal.shape[1]) >= windows.stops[:, None]] = 0
    causal[:, 0] *= 0.5  # the two sides share lag 0
    bins = _OVERSAMPLING * (matched.bins - 1)
    spectra = transform(causal, sizes, windows.delta_s)
    real = spectra.values.real[:, : bins.max()]
    is_crossed = np.diff(real > 0) & (np.arange(1, real.shape[1]) < bins[:, None])
    paths, before = np.nonzero(is_crossed)
    counts = np.bincount(paths, minlength=len(signals))
    is_zero = np.arange(counts.max()) < counts[:, None]
    zeros = _Zeros(counts, np.zeros(is_zero.shape), np.zeros(is_zero.shape, bool))
    values = real[paths, before]
    places = before + values / (values - real[paths, before + 1])
    zeros.omegas[is_zero], zeros.are_rising[is_zero] = places * spectra.steps[paths], values <= 0
    return zeros


def _window_widths(ftan: Ftan, matched: Matched) -> np.ndarray:
    """The standard deviation in rad/s of the window that averages crossings about each filter."""
    delays_s = matched.delays_at(ftan.centres[None])
    spacing = np.pi / np.maximum(delays_s, ftan.windows.delta_s[:, None])
    by_filter = _WINDOW_FILTER_WIDTHS * ftan.centres / np.sqrt(2 * ftan.alphas)
    return np.asarray(np.maximum(by_filter, _WINDOW_SPACINGS * spacing))


@kernel
def _average(
    zeros: _Zeros,
    residuals: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    averaged: Crossings,
) -> None:
    """The mean of the crossings' `residuals` about each centre, unwrapped, as `lags_rad`."""
    weights, cosines, sines = (
        np.empty(residuals.shape[1]),
        np.empty(residuals.shape[1]),
        np.empty(residuals.shape[1]),
    )
    for path in range(len(residuals)):
        omegas, count, previous = zeros.omegas[path], zeros.counts[path], np.nan
        for n in range(count):
            cosines[n], sines[n] = math.cos(residuals[path, n]), math.sin(residuals[path, n])
        for row in range(len(centres)):
            centre, width = centres[row], widths[path, row]
            first = stop = 0
            for n in range(count):
                first += omegas[n] < centre - _WINDOW_REACH * width
                stop += omegas[n] < centre + _WINDOW_REACH * width
            if stop - first < _FEWEST_CROSSINGS or not omegas[first] < centre < omegas[stop - 1]:
                continue
            real = imaginary = 0.0
            for n in range(first, stop):
                weights[n] = math.exp(-0.5 * ((omegas[n] - centre) / width) ** 2)
                real += weights[n] * cosines[n]
                imaginary += weights[n] * sines[n]
            mean, mismatch, error = _balanced_mean(
                residuals[path, first:stop],
                math.atan2(imaginary, real),
                weights[first:stop],
                zeros.are_rising[path, first:stop],
            )
            if not math.isnan(mean):
                if not math.isnan(previous):
                    mean += 2 * np.pi * np.rint((previous - mean) / (2 * np.pi))
                averaged.lags_rad[path, row] = previous = mean
                averaged.mismatch[path, row], averaged.errors_rad[path, row] = mismatch, error


@kernel
def _balanced_mean(
    residuals: np.ndarray, middle: float, weights: np.ndarray, are_rising: np.ndarray
) -> tuple[float, float, float]:
    """The mean of `residuals` that lie about `middle`, their mismatch, and the mean's error.

    The two directions count equally, since an offset of the spectrum moves them opposite ways.
    All three are NaN if a direction is missing.
    """
    up = down = up_offset = down_offset = 0.0
    for n in range(len(residuals)):
        offset = _offset(residuals[n], middle)
        # A crossing that lies nearer to a zero of the opposite direction is an extra one.
        weights[n] *= abs(offset) < 0.5 * np.pi
        rising, falling = weights[n] * are_rising[n], weights[n] * (not are_rising[n])
        up, up_offset = up + rising, up_offset + rising * offset
        down, down_offset = down + falling, down_offset + falling * offset
    mean, squares = 0.5 * (up_offset / up + down_offset / down), 0.0
    for n in range(len(residuals)):
        share = weights[n] / (up if are_rising[n] else down)
        squares += (share * (_offset(residuals[n], middle) - mean)) ** 2
    return middle + mean, abs(up_offset / up - down_offset / down) / np.pi, 0.5 * math.sqrt(squares)


@kernel
def _offset(phase: float, middle: float) -> float:
    return float(phase - middle - 2 * np.pi * np.rint((phase - middle) / (2 * np.pi)))
