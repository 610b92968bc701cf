"""The errors of a stack's curve, and the figures by which `select` judges it.

`omegas` are the reported frequencies in rad/s, and every result has one value for each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.compute.dispersion import curves, repeatability
from sastrugi.compute.dispersion.repeatability import Errors
from sastrugi.compute.dispersion.wave_packets import OMEGA
from sastrugi.steps.measure.analysis import Analysis, Columns, Stack

# The measuring filters are wide enough to bridge a notch, and ones this much narrower fall into it.
# Empirical: still narrower ones would take the ripples of noise for notches.
_NOTCH_NARROWING = 2.5


class Uncertainty(NamedTuple):
    """A curve's `errors`, and the `columns` of `measurements` that say where they come from."""

    errors: Errors
    columns: Columns


def uncertainty(stack: Stack, analysis: Analysis, omegas: np.ndarray, side: str) -> Uncertainty:
    """Errors by the best means that each period allows: seasons, else substacks, else the SNR."""
    ftan, curve, substacks = analysis.ftan, analysis.linear_curve, stack.substacks
    reading = analysis.read(omegas)
    snr, alphas = reading.linear(analysis.snr), reading.linear(ftan.alphas)
    errors = Errors(
        curves.time_error_s(snr, omegas, alphas, curve.has_shape), curves.phase_error_rad(snr)
    )
    best = Uncertainty(errors, {"snr": snr, "sigma_from": np.full(len(omegas), "snr", object)})
    if substacks is None or len(substacks.traces) < repeatability.FEWEST_SUBSTACKS:
        return best
    signals, weights = stack.side(substacks.traces, side), substacks.weights
    jackknife = repeatability.jackknife(ftan, curve, signals, weights, omegas)
    best = _improved(best, jackknife, "substacks")
    months = np.array([day.month for day in substacks.start_days])
    seasons = repeatability.season_weights(months, substacks.days, weights)
    if not len(seasons):
        return best
    seasonal = repeatability.seasonal(ftan, curve, signals, weights, seasons, omegas)
    best = _improved(best, seasonal.errors, "seasons")
    counts = {"seasons": np.full(len(omegas), len(seasons)), "good_seasons": seasonal.clear_seasons}
    return Uncertainty(best.errors, best.columns | counts)


def ridge_figures(stack: Stack, analysis: Analysis, omegas: np.ndarray, side: str) -> Columns:
    """The columns `notch_db`, `jump`, `ridge_snr` and `ridge_span` of `measurements`."""
    ftan, peaks = analysis.ftan, analysis.curve.peaks
    reading = analysis.read(omegas)
    spectrum = ftan.spectrum(stack.side(stack.linear, side))
    # A filter's width grows with its frequency, so this is an amplitude per unit of frequency.
    density = ftan.along(analysis.curve, spectrum, _NOTCH_NARROWING) / ftan.centres
    depths_db = np.nan_to_num(curves.notch_depths_db(density, ftan.log_step))
    ridge_snr = curves.ridge_snr(peaks, analysis.snr, ftan.log_step, ftan.alphas)
    return {
        "notch_db": ftan.interpolate(depths_db, reading.linear(peaks[OMEGA])),
        "jump": reading.worst(curves.slopes(peaks, ftan.log_step)),
        "ridge_snr": reading.worst(ridge_snr),
        "ridge_span": reading.worst(curves.ridge_spans(peaks, analysis.snr)),
    }


def _improved(before: Uncertainty, better: Errors, source: str) -> Uncertainty:
    """`before`, with the `better` errors from `source` at the periods that have both of them."""
    known = np.isfinite(better.time_s) & np.isfinite(better.phase_rad)
    errors = Errors(
        np.where(known, better.time_s, before.errors.time_s),
        np.where(known, better.phase_rad, before.errors.phase_rad),
    )
    sources = np.where(known, source, before.columns["sigma_from"])
    return Uncertainty(errors, before.columns | {"sigma_from": sources})
