"""From the phase of a correlation to phase velocity: the pi/4 term, the cycle, zero crossings.

In a diffuse field the cross-spectrum is J0(kr) for ZZ (Aki 1957), and J0(kr) - J2(kr) for RR
and TT. Its causal part lags by ``kr - pi/4 + b / (8 kr)``, with b = -1 and b = 7.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from sastrugi.compute.dispersion.curves import wrap
from sastrugi.compute.dispersion.ftan import Curve, Ftan
from sastrugi.compute.jit import kernel

# What a guide cannot know of one path's phase, however good its velocity: uneven sources.
_SOURCE_PHASE_RAD = 0.4
SURE_MARGIN = 2.0
_NEAR_FIELD = {True: -1 / 8, False: 7 / 8}


def wavenumber_distance(lag: np.ndarray, vertical: bool) -> np.ndarray:
    """kr from the phase lag of the causal part; NaN within the first half wavelength."""
    plain = np.where(lag + np.pi / 4 > np.pi, lag + np.pi / 4, np.nan)
    return np.asarray(plain - _NEAR_FIELD[vertical] / plain)


def travel_times_s(delays_s: np.ndarray, omegas: np.ndarray, vertical: bool) -> np.ndarray:
    """Group travel times from the causal part's delays, which include that of the last term."""
    return np.asarray(
        delays_s * (1 + _NEAR_FIELD[vertical] / np.maximum(omegas * delays_s, np.pi) ** 2)
    )


def expected_lags(
    omegas: np.ndarray, guide_times_s: np.ndarray, group_times_s: np.ndarray
) -> np.ndarray:
    """kr from a guide's phase times. A fundamental mode's crests are hardly ever slower than its
    envelope, whatever the guide says."""
    return np.asarray(omegas * np.fmin(guide_times_s, group_times_s))


@kernel
def choose_cycles(
    lags: np.ndarray,
    errors: np.ndarray,
    segments: np.ndarray,
    expected: np.ndarray,
    spread: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Add to each segment's phase lags the whole cycles that bring kr nearest to `expected`.

    `spread` is the relative uncertainty of `expected`. The periods at which a cycle is widest
    against that decide, normally the longest. Also returns the log-odds of the choice against
    the next best, under Student's t with 4 degrees of freedom: guides have heavy tails.
    """
    resolved, margins = np.full(len(lags), np.nan), np.full(len(lags), np.nan)
    variances = (expected * spread) ** 2 + errors**2 + _SOURCE_PHASE_RAD**2
    # Within a wavelength the two sides of the correlation run into each other.
    variances += np.where(expected < 2 * np.pi, 4.0, 0.0)
    usable = np.isfinite(variances) & np.isfinite(lags)
    for number in np.unique(segments[usable & np.isfinite(segments)]):
        rows = np.flatnonzero(usable & (segments == number))
        weights = 1 / variances[rows] ** 2
        offset = ((expected[rows] - np.pi / 4 - lags[rows]) * weights).sum() / weights.sum()
        # Errors of a guide persist from period to period, so more periods do not shrink them.
        variance = (variances[rows] * weights).sum() / weights.sum()
        cycles = np.round(offset / (2 * np.pi))
        left = abs(offset - 2 * np.pi * cycles)
        whole = np.flatnonzero(segments == number)
        resolved[whole] = lags[whole] + 2 * np.pi * cycles
        odds = (4 * variance + (2 * np.pi - left) ** 2) / (4 * variance + left**2)
        margins[whole] = 2.5 * np.log(odds)
    return resolved, margins


def zero_crossings(
    ftan: Ftan, signal: np.ndarray, curve: Curve
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The phase lag at each filter's centre from the zeros of the real cross-spectrum.

    After Ekstrom et al. (2009, GRL 36). A down-crossing is an odd zero of the Bessel function
    and an up-crossing an even one. The group delay says how many zeros lie between two that
    were found, so a missed one shifts nothing, and one that falls far from its neighbours'
    pattern is dropped as extra. Returns the lag up to whole cycles, the difference between up-
    and down-crossings in units of the zeros' spacing, and the error that their scatter implies.
    """
    causal = ftan.lags >= 0
    windowed = np.zeros(4 * ftan.size)
    windowed[ftan.lags[causal]] = signal[ftan.lags[causal]] * ftan.window[causal]
    windowed[0] *= 0.5
    real = fft.rfft(windowed).real[: 4 * (len(curve.phases) - 1)]
    before = np.flatnonzero((real[:-1] > 0) != (real[1:] > 0))
    omegas = (before + real[before] / (real[before] - real[before + 1])) * ftan.step / 4
    rising = real[before] <= 0
    model = _model_phase(curve, ftan.step, omegas)
    residuals = wrap(np.where(rising, 1.5 * np.pi, 0.5 * np.pi) - model)
    spacing = np.pi / np.maximum(
        np.interp(ftan.centres / ftan.step, np.arange(len(curve.delays)), curve.delays),
        ftan.delta_s,
    )
    widths = np.maximum(0.5 * ftan.centres / math.sqrt(2 * ftan.alpha), 0.7 * spacing)
    mean, mismatch, error = _average_crossings(omegas, residuals, rising, ftan.centres, widths)
    known = np.isfinite(mean)
    mean[known] = np.unwrap(mean[known])
    return mean + _model_phase(curve, ftan.step, ftan.centres), mismatch, error


def _model_phase(curve: Curve, step: float, omegas: np.ndarray) -> np.ndarray:
    bins = np.arange(len(curve.phases)) * step
    below = np.minimum((omegas / step).astype(int), len(bins) - 1)
    delay = 0.5 * (curve.delays[below] + np.interp(omegas, bins, curve.delays))
    return np.asarray(curve.phases[below] + delay * (omegas - bins[below]))


@kernel
def _average_crossings(
    omegas: np.ndarray,
    residuals: np.ndarray,
    rising: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    found = np.full((3, len(centres)), np.nan)
    for row in range(len(centres)):
        first = np.searchsorted(omegas, centres[row] - 3 * widths[row])
        stop = np.searchsorted(omegas, centres[row] + 3 * widths[row])
        if stop - first < 3 or not omegas[first] < centres[row] < omegas[stop - 1]:
            continue
        weights = np.exp(-0.5 * ((omegas[first:stop] - centres[row]) / widths[row]) ** 2)
        turns = np.exp(1j * residuals[first:stop])
        middle = np.angle((weights * turns).sum())
        offsets = np.angle(turns * np.exp(-1j * middle))
        weights *= np.abs(offsets) < 0.5 * np.pi
        up, down = weights * rising[first:stop], weights * ~rising[first:stop]
        if up.sum() > 0 and down.sum() > 0:
            up, down = up / up.sum(), down / down.sum()
            mean = 0.5 * ((up + down) * offsets).sum()
            found[0, row] = middle + mean
            found[1, row] = abs(((up - down) * offsets).sum()) / np.pi
            found[2, row] = 0.5 * np.sqrt((((up + down) * (offsets - mean)) ** 2).sum())
    return found[0], found[1], found[2]
