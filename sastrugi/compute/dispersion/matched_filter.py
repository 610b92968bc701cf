"""The phase-matched filter, with which frequency-time analysis measures a second time.

A smooth group delay is fitted to the peaks of the first pass, and its integral over frequency is
taken off the spectrum's phase lag. That compresses the wave train to a pulse near time 0, whose
small remaining delays a filter of finite width measures with little bias. The fitted delay and
phase are then added back. `spectrum`, `step`, `centres` and `peaks` are as in `wave_packets`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sastrugi.compute.dispersion.wave_packets import AMPLITUDE, OMEGA, PHASE, TIME, climb
from sastrugi.compute.jit import kernel

# A peak's weight in the fit is the inverse of its variance, SNR^2, up to this SNR. Empirical: with
# no limit the clearest periods would set the fit for their weaker neighbours too.
_FULL_TRUST_SNR = 10.0
# Added to each weight, so that the weights never sum to zero.
_LEAST_TRUST = 1e-6
# The fit is evaluated at knots this far apart, in widths of its window, and interpolated between.
# Empirical: closer knots are smoother and slower.
_KNOT_SPACING = 0.4
# In the same widths: enough for the last knot to lie a whole width beyond the last peak.
_KNOT_OVERHANG = 1.5
# Beyond this many widths the Gaussian window gives way to a tail of _TAIL_HEIGHT / distance^4,
# which starts at about the same height. So the weights cannot underflow in a wide gap of the ridge.
_TAIL_START = 5
_TAIL_HEIGHT = 1e-3
# Keeps the line from tilting freely where the peaks bunch. Empirical: more flattens real slopes.
_TILT_DAMPING = 0.02


class Passes(NamedTuple):
    """The result of both passes.

    peaks : (4, filters), as in `wave_packets`
    delays_s : (bins,), the matched filter's group delay
    phases_rad : (bins,), its phase lag
    """

    peaks: np.ndarray
    delays_s: np.ndarray
    phases_rad: np.ndarray


@kernel
def two_passes(
    spectrum: np.ndarray,
    noise: np.ndarray,
    step: float,
    centres: np.ndarray,
    alphas: np.ndarray,
    starts: np.ndarray,
    log_shape: np.ndarray,
    width: float,
    rounds: int,
    earliest_s: float,
    latest_s: float,
) -> Passes:
    """Measure the peaks nearest to the times `starts` in s, then again in `rounds` of matching.

    `noise` is the rms noise in each filter, and `log_shape` a log group delay up to a constant,
    or zeros if none is known; both are (filters,). `width` is that of `smooth_delays`. Peaks that
    end outside the times `earliest_s` to `latest_s` are dropped.
    """
    omegas = np.arange(len(spectrum)) * step
    peaks = climb(spectrum, step, centres, alphas, starts)
    shape = np.ones(len(omegas))
    if log_shape.any():
        shape = np.exp(np.interp(omegas, centres[::-1], log_shape[::-1]))
    for _ in range(rounds):
        delays = smooth_delays(peaks, noise, shape, step, width)
        phases = phase_lags(delays, step)
        residual_times = peaks[TIME] - np.interp(peaks[OMEGA], omegas, delays)
        residual_peaks = climb(compress(spectrum, phases), step, centres, alphas, residual_times)
        peaks = expand(residual_peaks, delays, phases, step)
    for row in range(len(centres)):
        if not earliest_s <= peaks[TIME, row] <= latest_s:
            peaks[:, row] = np.nan
    return Passes(peaks, delays, phases)


@kernel
def smooth_delays(
    peaks: np.ndarray, noise: np.ndarray, shape: np.ndarray, step: float, width: float
) -> np.ndarray:
    """A group delay in s, (bins,): `shape` times a smooth factor that takes it through the peaks.

    The factor's logarithm comes from lines fitted with Gaussian weights, whose standard deviation
    in log frequency is `width`. With no peaks the delay is zero.
    """
    rows = np.flatnonzero((peaks[OMEGA] > 0) & (peaks[TIME] > 0))
    if len(rows) == 0:
        return np.zeros(len(shape))
    omegas = np.arange(len(shape)) * step
    log_omegas = np.log(peaks[OMEGA][rows])
    log_factors = np.log(peaks[TIME][rows] / np.interp(peaks[OMEGA][rows], omegas, shape))
    trust = np.minimum(peaks[AMPLITUDE][rows] / noise[rows], _FULL_TRUST_SNR) ** 2 + _LEAST_TRUST
    knots = np.arange(
        log_omegas.min() - width, log_omegas.max() + _KNOT_OVERHANG * width, _KNOT_SPACING * width
    )
    smooth = _local_lines(log_omegas, log_factors, trust, knots, width)
    return shape * np.interp(omegas, np.exp(knots), np.exp(smooth))


@kernel
def _local_lines(
    positions: np.ndarray, values: np.ndarray, trust: np.ndarray, knots: np.ndarray, width: float
) -> np.ndarray:
    """At each knot, the intercept of a weighted least-squares line y = a + b x about that knot."""
    intercepts = np.empty(len(knots))
    for knot in range(len(knots)):
        sum_1 = sum_x = sum_xx = sum_y = sum_xy = 0.0
        for row in range(len(positions)):
            x = (positions[row] - knots[knot]) / width
            window = math.exp(-0.5 * x * x) if abs(x) < _TAIL_START else _TAIL_HEIGHT / x**4
            weight = trust[row] * window
            sum_1 += weight
            sum_x += weight * x
            sum_xx += weight * x * x
            sum_y += weight * values[row]
            sum_xy += weight * x * values[row]
        sum_xx += _TILT_DAMPING * sum_1
        intercepts[knot] = (sum_xx * sum_y - sum_x * sum_xy) / (sum_1 * sum_xx - sum_x * sum_x)
    return intercepts


@kernel
def phase_lags(delays: np.ndarray, step: float) -> np.ndarray:
    """The phase lag in rad, (bins,): the integral of a group delay in s from frequency 0."""
    phases = np.zeros(len(delays))
    for k in range(1, len(delays)):
        phases[k] = phases[k - 1] + 0.5 * step * (delays[k] + delays[k - 1])
    return phases


@kernel
def compress(spectrum: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """``spectrum * exp(+i phases)``: the spectrum with the lags `phases` in rad taken off."""
    compressed = np.empty(len(spectrum), np.complex128)
    for k in range(len(spectrum)):
        compressed[k] = spectrum[k] * complex(math.cos(phases[k]), math.sin(phases[k]))
    return compressed


@kernel
def expand(residual: np.ndarray, delays: np.ndarray, phases: np.ndarray, step: float) -> np.ndarray:
    """The peaks `residual` of a compressed wave train, with the filter's delay and phase put back.

    `delays` in s and `phases` in rad are (bins,). A peak outside those bins is dropped.
    """
    peaks = residual.copy()
    for row in range(peaks.shape[1]):
        if 0 < peaks[OMEGA, row] < (len(delays) - 1) * step:
            k = int(peaks[OMEGA, row] / step)
            beyond = peaks[OMEGA, row] - k * step
            delay = delays[k] + (delays[k + 1] - delays[k]) * beyond / step
            peaks[TIME, row] += delay
            peaks[PHASE, row] += phases[k] + 0.5 * beyond * (delays[k] + delay)
        else:
            peaks[:, row] = np.nan
    return peaks
