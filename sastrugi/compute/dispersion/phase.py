"""From the phase of a correlation to phase velocity: the pi/4 term, the cycle, zero crossings.

In a diffuse field the cross-spectrum is J0(kr) for ZZ (Aki 1957), and J0(kr) - J2(kr) for RR
and TT. Its causal part lags by ``kr - pi/4 + b / (8 kr)``, with b = -1 and b = 7. Here r is the
distance and k = omega / c, with omega in rad/s and c the phase velocity. `vertical` means ZZ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

from sastrugi.compute.dispersion.curves import wrap
from sastrugi.compute.dispersion.ftan import Curve, Ftan
from sastrugi.compute.jit import kernel

# The log-odds from which a cycle is taken as known: about 7 to 1.
SURE_MARGIN = 2.0
# Guides have heavy tails, so their errors are given Student's t with this many degrees of freedom.
# Empirical: with more, a wrong guide would give a wrong cycle with confidence.
GUIDE_FREEDOM = 4
# What a guide cannot know of one path's phase, however good its velocity: uneven sources.
# Empirical: more lowers every margin.
_SOURCE_PHASE_RAD = 0.4
# Within a wavelength the two sides of the correlation run into each other. This variance, of a
# third of a cycle, leaves those periods almost no say in the choice of the cycle.
_OVERLAP_VARIANCE_RAD2 = 4.0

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


class Cycles(NamedTuple):
    """Phase lags with their whole cycles. Both fields are (frequencies,).

    lags_rad : the lag of the causal part
    margins : the log-odds of the chosen cycle against the next best
    """

    lags_rad: np.ndarray
    margins: np.ndarray


class Crossings(NamedTuple):
    """What the zeros say at each filter's centre. Each field is (filters,), NaN with too few.

    lags_rad : the phase lag, up to whole cycles
    mismatch : the difference between up- and down-crossings, in units of the zeros' spacing
    errors_rad : the standard error of the lag that the crossings' scatter implies
    """

    lags_rad: np.ndarray
    mismatch: np.ndarray
    errors_rad: np.ndarray


def wavenumber_distance(lag: np.ndarray, vertical: bool) -> np.ndarray:
    """kr from the phase lag of the causal part, both in rad; NaN within the first half wavelength.

    >>> wavenumber_distance(np.array([1.0, 20.0]), vertical=True).round(3).tolist()
    [nan, 20.791]
    """
    far_field = np.where(lag + np.pi / 4 > np.pi, lag + np.pi / 4, np.nan)
    return np.asarray(far_field - _near_field(vertical) / far_field)


def travel_times_s(delays_s: np.ndarray, omegas: np.ndarray, vertical: bool) -> np.ndarray:
    """Group travel times from the causal part's group delays.

    The delay is the lag's derivative by omega, so it is the travel time times 1 - b / (8 (kr)^2).
    In that small term kr is taken as omega times the delay, and as at least half a wavelength.
    """
    kr = np.maximum(omegas * delays_s, np.pi)
    return np.asarray(delays_s * (1 + _near_field(vertical) / kr**2))


def expected_lags(
    omegas: np.ndarray, guide_times_s: np.ndarray, group_times_s: np.ndarray
) -> np.ndarray:
    """kr in rad from a guide's phase times r / c, which are limited to the measured group times.

    A fundamental mode's crests are hardly ever slower than its envelope, whatever the guide says.
    """
    return np.asarray(omegas * np.fmin(guide_times_s, group_times_s))


@kernel
def choose_cycles(
    lags: np.ndarray,
    errors: np.ndarray,
    segments: np.ndarray,
    expected: np.ndarray,
    spread: np.ndarray,
) -> Cycles:
    """Add to each segment's phase lags the whole cycles that bring kr nearest to `expected`.

    All arrays are (filters,). `lags` and `segments` are those of `curves.unwrap`, `errors` are the
    lags' in rad, and `spread` is the relative uncertainty of `expected`. The periods at which a
    cycle is widest against those errors decide, normally the longest.
    """
    resolved = np.full(len(lags), np.nan)
    margins = np.full(len(lags), np.nan)
    variances = (expected * spread) ** 2 + errors**2 + _SOURCE_PHASE_RAD**2
    variances += np.where(expected < 2 * np.pi, _OVERLAP_VARIANCE_RAD2, 0.0)
    usable = np.isfinite(variances) & np.isfinite(lags)
    for number in np.unique(segments[usable & np.isfinite(segments)]):
        rows = np.flatnonzero(usable & (segments == number))
        weights = 1 / variances[rows] ** 2
        offset = ((expected[rows] - np.pi / 4 - lags[rows]) * weights).sum() / weights.sum()
        # Errors of a guide persist from period to period, so more periods do not shrink them.
        variance = (variances[rows] * weights).sum() / weights.sum()
        cycles = np.round(offset / (2 * np.pi))
        miss = abs(offset - 2 * np.pi * cycles)
        whole_segment = np.flatnonzero(segments == number)
        resolved[whole_segment] = lags[whole_segment] + 2 * np.pi * cycles
        # Student's density falls as (freedom variance + miss^2) ^ -((freedom + 1) / 2).
        scale = GUIDE_FREEDOM * variance
        ratio = (scale + (2 * np.pi - miss) ** 2) / (scale + miss**2)
        margins[whole_segment] = (GUIDE_FREEDOM + 1) / 2 * np.log(ratio)
    return Cycles(resolved, margins)


def zero_crossings(ftan: Ftan, signal: np.ndarray, curve: Curve) -> Crossings:
    """The phase lag from the zeros of the real spectrum of `signal`, whose `curve` is measured.

    After Ekstrom et al. (2009, GRL 36). A down-crossing is an odd zero of the Bessel function
    and an up-crossing an even one. The group delay says how many zeros lie between two that
    were found, so a missed one shifts nothing, and one that falls far from its neighbours'
    pattern is dropped as extra.
    """
    real = _real_spectrum(ftan, signal)[: _OVERSAMPLING * (len(curve.phases_rad) - 1)]
    before = np.flatnonzero((real[:-1] > 0) != (real[1:] > 0))
    share = real[before] / (real[before] - real[before + 1])
    omegas = (before + share) * ftan.step / _OVERSAMPLING
    rising = real[before] <= 0
    # The real spectrum goes as cos(lag), which falls through zero at pi/2 and rises at 3 pi/2.
    lags = np.where(rising, 1.5 * np.pi, 0.5 * np.pi)
    residuals = wrap(lags - _matched_phase(curve, ftan.step, omegas))
    widths = _window_widths(ftan, curve)
    averaged = _average_crossings(omegas, residuals, rising, ftan.centres, widths)
    mean_residuals = averaged.lags_rad
    known = np.isfinite(mean_residuals)
    mean_residuals[known] = np.unwrap(mean_residuals[known])
    matched = _matched_phase(curve, ftan.step, ftan.centres)
    return Crossings(mean_residuals + matched, averaged.mismatch, averaged.errors_rad)


def crossing_alphas(ftan: Ftan, curve: Curve) -> np.ndarray:
    """(filters,): the alpha of a Gaussian filter that is as wide as the crossings' window."""
    return np.asarray(0.5 * (ftan.centres / _window_widths(ftan, curve)) ** 2)


def _near_field(vertical: bool) -> float:
    """b / 8, the factor of the lag's term in 1 / kr."""
    return -1 / 8 if vertical else 7 / 8


def _real_spectrum(ftan: Ftan, signal: np.ndarray) -> np.ndarray:
    """The oversampled spectrum of the windowed signal together with its mirror image, halved."""
    causal = ftan.lags >= 0
    windowed = np.zeros(_OVERSAMPLING * ftan.size)
    windowed[ftan.lags[causal]] = signal[ftan.lags[causal]] * ftan.window[causal]
    windowed[0] *= 0.5  # the two sides share lag 0
    return np.asarray(fft.rfft(windowed).real)


def _matched_phase(curve: Curve, step: float, omegas: np.ndarray) -> np.ndarray:
    """The matched filter's phase lag at `omegas`, carried from the bin below along its delay."""
    bin_omegas = np.arange(len(curve.phases_rad)) * step
    below = np.minimum((omegas / step).astype(int), len(bin_omegas) - 1)
    delays_s = 0.5 * (curve.delays_s[below] + np.interp(omegas, bin_omegas, curve.delays_s))
    return np.asarray(curve.phases_rad[below] + delays_s * (omegas - bin_omegas[below]))


def _window_widths(ftan: Ftan, curve: Curve) -> np.ndarray:
    """The standard deviation in rad/s of the window that averages crossings about each filter."""
    spacing = np.pi / np.maximum(ftan.matched_delays_s(curve), ftan.delta_s)
    by_filter = _WINDOW_FILTER_WIDTHS * ftan.centres / np.sqrt(2 * ftan.alphas)
    return np.asarray(np.maximum(by_filter, _WINDOW_SPACINGS * spacing))


@kernel
def _average_crossings(
    omegas: np.ndarray,
    residuals: np.ndarray,
    rising: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
) -> Crossings:
    """The mean of the crossings' `residuals` about each centre, as `lags_rad`.

    The two directions count equally, since an offset of the spectrum moves them opposite ways.
    """
    means = np.full(len(centres), np.nan)
    mismatch, errors = means.copy(), means.copy()
    for row in range(len(centres)):
        first = np.searchsorted(omegas, centres[row] - _WINDOW_REACH * widths[row])
        stop = np.searchsorted(omegas, centres[row] + _WINDOW_REACH * widths[row])
        if stop - first < _FEWEST_CROSSINGS or not omegas[first] < centres[row] < omegas[stop - 1]:
            continue
        weights = np.exp(-0.5 * ((omegas[first:stop] - centres[row]) / widths[row]) ** 2)
        turns = np.exp(1j * residuals[first:stop])
        middle = np.angle((weights * turns).sum())
        offsets = np.angle(turns * np.exp(-1j * middle))
        # A crossing that lies nearer to a zero of the opposite direction is an extra one.
        weights *= np.abs(offsets) < 0.5 * np.pi
        up, down = weights * rising[first:stop], weights * ~rising[first:stop]
        if up.sum() > 0 and down.sum() > 0:
            up, down = up / up.sum(), down / down.sum()
            mean = 0.5 * ((up + down) * offsets).sum()
            means[row] = middle + mean
            mismatch[row] = abs(((up - down) * offsets).sum()) / np.pi
            errors[row] = 0.5 * np.sqrt((((up + down) * (offsets - mean)) ** 2).sum())
    return Crossings(means, mismatch, errors)
