"""The phase-matched filter, with which frequency-time analysis measures a second time.

A smooth group delay is fitted to the peaks of the first pass, and its integral over frequency is
taken off the spectrum's phase lag. That compresses the wave train to a pulse near time 0, whose
small remaining delays a filter of finite width measures with little bias. The fitted delay and
phase are then added back. `spectra`, `centres`, `alphas` and `peaks` are as in `wave_packets`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sastrugi.compute.dispersion.wave_packets import AMPLITUDE, OMEGA, PHASE, TIME, Spectra, climb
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


class Matched(NamedTuple):
    """The phase-matched filters of many paths, at the bins of their spectra.

    delays_s : (paths, most bins), the group delay
    phases_rad : (paths, most bins), the phase lag
    bins, steps : (paths,), as in `Spectra`
    """

    delays_s: np.ndarray
    phases_rad: np.ndarray
    bins: np.ndarray
    steps: np.ndarray

    def delays_at(self, omegas: np.ndarray) -> np.ndarray:
        """The group delay in s at (paths, n) frequencies. It is level beyond the bins."""
        return _between_bins(self.delays_s, self.bins, omegas / self.steps[:, None])

    def phases_at(self, omegas: np.ndarray) -> np.ndarray:
        """The phase lag in rad at (paths, n) frequencies, carried from the bin below."""
        steps = self.steps[:, None]
        below = np.fmin(np.fmax(omegas / steps, 0), self.bins[:, None] - 1).astype(int)
        delays_s = 0.5 * (np.take_along_axis(self.delays_s, below, 1) + self.delays_at(omegas))
        phases_rad = np.take_along_axis(self.phases_rad, below, 1)
        return np.asarray(phases_rad + delays_s * (omegas - below * steps))

    def compress(self, spectra: Spectra) -> Spectra:
        """``spectra * exp(+i phases)``: the spectra with the filters' lags taken off."""
        compressed = np.zeros_like(spectra.values)
        _turn(spectra, self.phases_rad, compressed)
        return spectra._replace(values=compressed)

    def residual_times_s(self, peaks: np.ndarray) -> np.ndarray:
        """(paths, filters): where the `peaks` lie once the wave trains are compressed."""
        return np.asarray(peaks[TIME] - self.delays_at(peaks[OMEGA]))

    def expand(self, residual: np.ndarray) -> np.ndarray:
        """The peaks `residual` of compressed wave trains, with the filters' delay and phase put
        back. A peak outside the bins is dropped."""
        peaks, omegas = residual.copy(), residual[OMEGA]
        peaks[TIME] += self.delays_at(omegas)
        peaks[PHASE] += self.phases_at(omegas)
        is_inside = (omegas > 0) & (omegas < ((self.bins - 1) * self.steps)[:, None])
        return np.where(is_inside, peaks, np.nan)


class Passes(NamedTuple):
    """The `peaks` after both passes, and the `matched` filters of the last round."""

    peaks: np.ndarray
    matched: Matched


def two_passes(
    spectra: Spectra,
    noise: np.ndarray,
    centres: np.ndarray,
    alphas: np.ndarray,
    starts_s: np.ndarray,
    log_shapes: np.ndarray,
    widths: np.ndarray,
    rounds: np.ndarray,
) -> Passes:
    """Measure the peaks nearest to the times `starts_s`, then again in `rounds` of matching.

    `noise` is the rms noise in each filter, and `log_shapes` a log group delay up to a constant,
    or zeros if none is known. Those and `starts_s` are (paths, filters). `rounds` and `widths`
    are (paths,); a width is that of the smoothing, as a standard deviation in log frequency.
    """
    peaks = climb(spectra, centres, alphas, starts_s)
    shapes = np.ones(spectra.values.shape)
    _fill_shapes(log_shapes, centres, spectra.bins, spectra.steps, shapes)
    matched = Matched(np.zeros(shapes.shape), np.zeros(shapes.shape), spectra.bins, spectra.steps)
    for done in range(rounds.max(initial=0)):
        is_due = rounds > done
        _fit_filters(peaks, noise, shapes, widths, np.flatnonzero(is_due), matched)
        starts_s = np.where(is_due[:, None], matched.residual_times_s(peaks), np.nan)
        residual = climb(matched.compress(spectra), centres, alphas, starts_s)
        peaks = np.where(is_due[:, None], matched.expand(residual), peaks)
    return Passes(peaks, matched)


def _fit_filters(
    peaks: np.ndarray,
    noise: np.ndarray,
    shapes: np.ndarray,
    widths: np.ndarray,
    paths: np.ndarray,
    matched: Matched,
) -> None:
    """Give each of `paths` a group delay: its one of `shapes`, (paths, most bins), times a smooth
    factor that takes it through the peaks. With no peaks the delay is zero.

    The factor's logarithm comes from lines that are fitted with Gaussian weights.
    """
    omegas = np.where((peaks[OMEGA] > 0) & (peaks[TIME] > 0), peaks[OMEGA], np.nan)
    at_peaks = _between_bins(shapes, matched.bins, omegas / matched.steps[:, None])
    trust = np.minimum(peaks[AMPLITUDE] / noise, _FULL_TRUST_SNR) ** 2 + _LEAST_TRUST
    log_omegas = np.log(omegas)
    firsts = np.fmin.reduce(log_omegas, axis=1) - widths
    spans = np.fmax.reduce(log_omegas, axis=1) + _KNOT_OVERHANG * widths - firsts
    counts = np.nan_to_num(np.ceil(spans / (_KNOT_SPACING * widths))).astype(int)
    positions = (log_omegas - firsts[:, None]) / widths[:, None]
    log_factors = np.zeros((len(counts), counts.max(initial=0)))
    _local_lines(positions, np.log(peaks[TIME] / at_peaks), trust, counts, paths, log_factors)
    knots = firsts[:, None] + np.outer(_KNOT_SPACING * widths, np.arange(log_factors.shape[1]))
    _fill_filters(np.exp(knots), np.exp(log_factors), counts, shapes, paths, matched)


@kernel
def _local_lines(
    positions: np.ndarray,
    values: np.ndarray,
    trust: np.ndarray,
    counts: np.ndarray,
    paths: np.ndarray,
    intercepts: np.ndarray,
) -> None:
    """At each knot, the intercept of a weighted least-squares line y = a + b x about that knot.

    `positions` are in widths from a path's first knot, and NaN where there is no peak.
    """
    windows, sums = np.empty(intercepts.shape[1]), np.empty((5, intercepts.shape[1]))
    sum_1, sum_x, sum_xx, sum_y, sum_xy = sums[0], sums[1], sums[2], sums[3], sums[4]
    for path in paths:
        for knot in range(counts[path]):
            sum_1[knot] = sum_x[knot] = sum_xx[knot] = sum_y[knot] = sum_xy[knot] = 0.0
        for row in range(positions.shape[1]):
            position, value, share = positions[path, row], values[path, row], trust[path, row]
            if math.isnan(position):
                continue
            _fill_windows(position, windows[: counts[path]])
            for knot in range(counts[path]):
                x, weight = position - _KNOT_SPACING * knot, share * windows[knot]
                sum_1[knot] += weight
                sum_x[knot] += weight * x
                sum_xx[knot] += weight * x * x
                sum_y[knot] += weight * value
                sum_xy[knot] += weight * x * value
        for knot in range(counts[path]):
            damped_xx = sum_xx[knot] + _TILT_DAMPING * sum_1[knot]
            determinant = sum_1[knot] * damped_xx - sum_x[knot] * sum_x[knot]
            numerator = damped_xx * sum_y[knot] - sum_x[knot] * sum_xy[knot]
            intercepts[path, knot] = numerator / determinant


@kernel
def _fill_windows(position: float, windows: np.ndarray) -> None:
    """The weight that each knot gives to a peak at `position`."""
    for knot in range(len(windows)):
        x = position - _KNOT_SPACING * knot
        windows[knot] = _TAIL_HEIGHT / (x * x * x * x)
    first = max(0, math.floor((position - _TAIL_START) / _KNOT_SPACING) + 1)
    stop = min(len(windows), math.ceil((position + _TAIL_START) / _KNOT_SPACING))
    # The Gaussian by a recurrence, which saves an exponential for each knot.
    x = position - _KNOT_SPACING * first
    gain, ratio = math.exp(-0.5 * x * x), math.exp(_KNOT_SPACING * (x - 0.5 * _KNOT_SPACING))
    for knot in range(first, stop):
        windows[knot] = gain
        gain *= ratio
        ratio *= math.exp(-_KNOT_SPACING * _KNOT_SPACING)


@kernel
def _fill_filters(
    knots: np.ndarray,
    factors: np.ndarray,
    counts: np.ndarray,
    shapes: np.ndarray,
    paths: np.ndarray,
    matched: Matched,
) -> None:
    """The delay is the shape times the `factors`, which are linear between the frequencies
    `knots`. The phase lag is its integral from frequency 0."""
    for path in paths:
        delays, phases, step = matched.delays_s[path], matched.phases_rad[path], matched.steps[path]
        at, values, last, knot = knots[path], factors[path], counts[path] - 1, 0
        for k in range(matched.bins[path]):
            factor = 0.0
            if last > 0:
                omega = min(at[last], max(at[0], k * step))
                while knot + 1 < last and at[knot + 1] < omega:
                    knot += 1
                share = (omega - at[knot]) / (at[knot + 1] - at[knot])
                factor = values[knot] + share * (values[knot + 1] - values[knot])
            delays[k] = shapes[path, k] * factor
            if k:
                phases[k] = phases[k - 1] + 0.5 * step * (delays[k] + delays[k - 1])


@kernel
def _fill_shapes(
    log_shapes: np.ndarray,
    centres: np.ndarray,
    bins: np.ndarray,
    steps: np.ndarray,
    shapes: np.ndarray,
) -> None:
    """The exponential of `log_shapes`, which are linear between the falling `centres`."""
    for path in range(len(shapes)):
        logs, row = log_shapes[path], len(centres) - 1
        for k in range(bins[path]):
            omega = min(centres[0], max(centres[-1], k * steps[path]))
            while centres[row - 1] < omega:
                row -= 1
            if logs[row] != 0 or logs[row - 1] != 0:
                share = (omega - centres[row]) / (centres[row - 1] - centres[row])
                shapes[path, k] = math.exp(logs[row] + share * (logs[row - 1] - logs[row]))


@kernel
def _between_bins(values: np.ndarray, bins: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each path's `values`, interpolated at its `places` in bins; NaN where those are."""
    found = np.empty(places.shape)
    for path in range(len(places)):
        for column in range(places.shape[1]):
            found[path, column] = place = places[path, column]
            if not math.isnan(place):
                place = min(bins[path] - 1.0, max(0.0, place))
                k = min(int(place), bins[path] - 2)
                rise = values[path, k + 1] - values[path, k]
                found[path, column] = values[path, k] + (place - k) * rise
    return found


@kernel
def _turn(spectra: Spectra, phases_rad: np.ndarray, turned: np.ndarray) -> None:
    for path in range(len(turned)):
        for k in range(spectra.bins[path]):
            phase = phases_rad[path, k]
            turned[path, k] = spectra.values[path, k] * complex(math.cos(phase), math.sin(phase))
