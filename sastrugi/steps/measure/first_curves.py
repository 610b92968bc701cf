"""Measure stacks with no guide, for the curves from which the network makes its guides."""

from __future__ import annotations

import numpy as np

from sastrugi.compute.dispersion import curves, energy
from sastrugi.compute.dispersion.curves import CLEAR_SNR, Reading
from sastrugi.compute.dispersion.wave_packets import TIME
from sastrugi.steps.measure.analysis import Analysis

# A curve that guides other paths must be clearer than one that is merely not noise. Empirical: a
# higher limit leaves fewer paths to make guides from.
_GUIDING_SNR = CLEAR_SNR + 1
# The filters from which the network's shape is made have this many times the path's alpha,
_SHARP_ALPHA_FACTOR = 2
# and at least this alpha. Both are empirical: narrower filters keep sharper bends, and more noise.
LEAST_SHARP_ALPHA = 25


def first_curves(analysis: Analysis) -> dict[str, np.ndarray]:
    """The arrays of `first_curves`, each (paths, filters)."""
    omegas, reading, unwrapped = analysis.ftan.centres, analysis.at_filters, analysis.unwrapped
    snr = reading.linear(analysis.snr)
    # Within one period of lag 0, the two sides of the correlation run into each other.
    clear = (snr >= _GUIDING_SNR) & (reading.times_s * omegas > 2 * np.pi)
    return {
        "group_times_s": np.where(clear, reading.times_s, np.nan),
        "sharp_times_s": np.where(clear, _sharp_times_s(analysis), np.nan),
        "segments": reading.segments(unwrapped.segments),
        "phases_rad": reading.phases(unwrapped.lags_rad),
        "phase_errors_rad": np.where(clear, curves.phase_error_rad(snr), np.nan),
        "log_spectrum": energy.log_spectra(analysis.linear_spectra, omegas),
    }


def _sharp_times_s(analysis: Analysis) -> np.ndarray:
    """The group times of the same ridges through narrower filters, at the filters' centres."""
    ftan, wide = analysis.ftan, analysis.curves
    narrow = ftan.sharpened(np.maximum(_SHARP_ALPHA_FACTOR * ftan.path_alphas, LEAST_SHARP_ALPHA))
    spectra = narrow.spectra(analysis.signals)
    sharp = narrow.refine(spectra, wide.noise, wide.peaks[TIME], wide.log_shape)
    return Reading.of(sharp.peaks, ftan.centres, ftan.centres).times_s
