"""Give the stacks' phase lags their whole cycles, with the help of their guides."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.compute.dispersion import crossings, curves, phase
from sastrugi.compute.dispersion.curves import Reading, Unwrapped
from sastrugi.compute.dispersion.phase import Cycles
from sastrugi.compute.dispersion.wave_packets import OMEGA, TIME
from sastrugi.steps.measure.analysis import Analysis

# The error of a lag whose filter has no peak, and so no SNR: about that of an SNR of 1.
_UNKNOWN_ERROR_RAD = 1.0


class CrossingLags(NamedTuple):
    """What the zeros of the cross-spectrum say. Each array is (paths, periods).

    cycles : the lags, and the margins of their cycles
    mismatch : the difference between up- and down-crossings, in units of the zeros' spacing
    errors_rad : the standard error of the lags that the crossings' scatter implies
    """

    cycles: Cycles
    mismatch: np.ndarray
    errors_rad: np.ndarray


def ridge_lags(analysis: Analysis) -> Cycles:
    """The phase lags along the ridges, at the reported periods."""
    unwrapped, reading = analysis.unwrapped, analysis.at_periods
    cycles = _choose_cycles(analysis, unwrapped, analysis.curves.peaks[OMEGA])
    margins = _read_margins(reading, cycles.margins, unwrapped.segments)
    return Cycles(reading.phases(cycles.lags_rad), margins)


def crossing_lags(analysis: Analysis) -> CrossingLags:
    """The phase lags from the zeros of the cross-spectra, at the reported periods."""
    ftan, matched = analysis.ftan, analysis.curves.matched
    found = crossings.zero_crossings(ftan, analysis.signals, matched)
    segments = analysis.at_filters.segments(analysis.unwrapped.segments)
    # A stretch without zeros ends a segment, as a break in the ridge does.
    segments = segments + len(ftan.centres) * np.cumsum(np.isnan(found.lags_rad), axis=1)
    cycles = _choose_cycles(analysis, Unwrapped(found.lags_rad, segments), ftan.centres)
    # These stand in for the TIME, OMEGA and PHASE of the curves' peaks.
    centres = np.tile(ftan.centres, (len(segments), 1))
    peaks = np.array([matched.delays_at(centres), centres, cycles.lags_rad])
    reading = Reading.of(peaks, ftan.centres, analysis.omegas)
    return CrossingLags(
        Cycles(reading.phases(), _read_margins(reading, cycles.margins, segments)),
        reading.linear(found.mismatch),
        reading.linear(found.errors_rad),
    )


def _choose_cycles(analysis: Analysis, unwrapped: Unwrapped, omegas: np.ndarray) -> Cycles:
    """The cycles of lags that were measured at `omegas`, which has one frequency per filter."""
    guide_times_s = analysis.distances_km / analysis.from_guide("phase_km_s", omegas)
    spread = analysis.from_guide("phase_spread", omegas)
    expected = phase.expected_lags(omegas, guide_times_s, analysis.curves.peaks[TIME])
    errors = np.nan_to_num(curves.phase_error_rad(analysis.snr), nan=_UNKNOWN_ERROR_RAD)
    return phase.choose_cycles(unwrapped.lags_rad, errors, unwrapped.segments, expected, spread)


def _read_margins(reading: Reading, margins: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """A frequency between two segments has no margin, since their cycles were chosen apart."""
    return np.where(np.isfinite(reading.segments(segments)), reading.linear(margins), 0)
