"""Give a stack's phase lags their whole cycles, with the help of its guide."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.compute.dispersion import curves, phase
from sastrugi.compute.dispersion.curves import Reading, Unwrapped
from sastrugi.compute.dispersion.phase import Cycles
from sastrugi.compute.dispersion.wave_packets import OMEGA, TIME
from sastrugi.steps.measure.analysis import Analysis, Guide

# The error of a lag whose filter has no peak, and so no SNR: about that of an SNR of 1.
_UNKNOWN_ERROR_RAD = 1.0


class CrossingLags(NamedTuple):
    """What the zeros of the cross-spectrum say. Each array is (frequencies,).

    cycles : the lags, and the margins of their cycles
    mismatch : the difference between up- and down-crossings, in units of the zeros' spacing
    errors_rad : the standard error of the lags that the crossings' scatter implies
    """

    cycles: Cycles
    mismatch: np.ndarray
    errors_rad: np.ndarray


def ridge_lags(analysis: Analysis, guide: Guide, omegas: np.ndarray) -> Cycles:
    """The phase lags along the ridge, at the frequencies `omegas` in rad/s."""
    peaks = analysis.curve.peaks
    unwrapped = curves.unwrap(peaks, analysis.snr)
    cycles = _choose_cycles(analysis, guide, unwrapped, peaks[OMEGA])
    reading = analysis.read(omegas)
    margins = _read_margins(reading, cycles.margins, unwrapped.segments)
    return Cycles(reading.phases(cycles.lags_rad), margins)


def crossing_lags(analysis: Analysis, guide: Guide, omegas: np.ndarray) -> CrossingLags:
    """The phase lags from the zeros of the cross-spectrum, at the frequencies `omegas` in rad/s."""
    ftan, curve = analysis.ftan, analysis.curve
    crossings = phase.zero_crossings(ftan, analysis.signal, curve)
    ridge_segments = curves.unwrap(curve.peaks, analysis.snr).segments
    segments = analysis.read(ftan.centres).segments(ridge_segments)
    # A stretch without zeros ends a segment, as a break in the ridge does.
    segments = segments + len(segments) * np.cumsum(np.isnan(crossings.lags_rad))
    cycles = _choose_cycles(analysis, guide, Unwrapped(crossings.lags_rad, segments), ftan.centres)
    # These stand in for the rows TIME, OMEGA and PHASE of a curve's peaks.
    peaks = np.array([ftan.matched_delays_s(curve), ftan.centres, cycles.lags_rad])
    reading = Reading.of(peaks, ftan.centres, omegas)
    return CrossingLags(
        Cycles(reading.phases(), _read_margins(reading, cycles.margins, segments)),
        reading.linear(crossings.mismatch),
        reading.linear(crossings.errors_rad),
    )


def _choose_cycles(
    analysis: Analysis, guide: Guide, unwrapped: Unwrapped, omegas: np.ndarray
) -> Cycles:
    """The cycles of lags that were measured at `omegas`, which has one frequency per filter."""
    ftan = analysis.ftan
    guide_times_s = ftan.distance_km / ftan.interpolate(guide["phase_km_s"], omegas)
    spread = ftan.interpolate(guide["phase_spread"], omegas)
    expected = phase.expected_lags(omegas, guide_times_s, analysis.curve.peaks[TIME])
    errors = np.nan_to_num(curves.phase_error_rad(analysis.snr), nan=_UNKNOWN_ERROR_RAD)
    return phase.choose_cycles(unwrapped.lags_rad, errors, unwrapped.segments, expected, spread)


def _read_margins(reading: Reading, margins: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """A frequency between two segments has no margin, since their cycles were chosen apart."""
    return np.where(np.isfinite(reading.segments(segments)), reading.linear(margins), 0)
