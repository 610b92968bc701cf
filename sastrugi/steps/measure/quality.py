"""The errors of the stacks' curves, and the figures by which `select` judges them.

Every result is (paths, reported periods).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.compute.dispersion import curves, repeatability
from sastrugi.compute.dispersion.repeatability import Errors, Parts
from sastrugi.compute.dispersion.wave_packets import OMEGA
from sastrugi.steps.measure.analysis import Analysis, Columns

# The measuring filters are wide enough to bridge a notch, and ones this much narrower fall into it.
# Empirical: still narrower ones would take the ripples of noise for notches.
_NOTCH_NARROWING = 2.5


class Uncertainty(NamedTuple):
    """The curves' `errors`, and the `columns` of `measurements` that say where they come from."""

    errors: Errors
    columns: Columns


def uncertainty(analysis: Analysis) -> Uncertainty:
    """Errors by the best means that each period allows: seasons, else substacks, else the SNR."""
    ftan, omegas, linear_curves = analysis.ftan, analysis.omegas, analysis.linear_curves
    snr, alphas = analysis.at_periods.linear(analysis.snr), analysis.at_periods.linear(ftan.alphas)
    errors = Errors(
        curves.time_error_s(snr, omegas, alphas, linear_curves.has_shape),
        curves.phase_error_rad(snr),
    )
    origins = np.full(snr.shape, "snr", object)
    seasons, good_seasons = np.full((2, *snr.shape), np.nan)
    for origin, parts_by_path in _parts(analysis).items():
        if not parts_by_path:
            continue
        paths, parts = np.array(list(parts_by_path)), list(parts_by_path.values())
        are_seasons = origin == "seasons"
        better, counts = repeatability.scatter(
            ftan, linear_curves, paths, parts, omegas, must_be_clear=are_seasons
        )
        is_known = np.isfinite(better.time_s) & np.isfinite(better.phase_rad)
        for values, new in zip(errors, better, strict=True):
            values[paths] = np.where(is_known, new, values[paths])
        origins[paths] = np.where(is_known, origin, origins[paths])
        if are_seasons:
            seasons[paths] = [[len(of_path.factors)] for of_path in parts]
            good_seasons[paths] = counts
    columns = {"snr": snr, "sigma_from": origins, "seasons": seasons, "good_seasons": good_seasons}
    return Uncertainty(errors, columns)


def ridge_figures(analysis: Analysis) -> Columns:
    """The columns `notch_db`, `jump`, `ridge_snr` and `ridge_span` of `measurements`."""
    ftan, peaks, reading = analysis.ftan, analysis.curves.peaks, analysis.at_periods
    # A filter's width grows with its frequency, so this is an amplitude per unit of frequency.
    density = ftan.along(analysis.curves, analysis.compressed, _NOTCH_NARROWING) / ftan.centres
    depths_db = np.nan_to_num(curves.notch_depths_db(density, ftan.log_step))
    segments = analysis.unwrapped.segments
    ridge_snr = curves.ridge_snr(segments, analysis.snr, ftan.log_step, ftan.alphas)
    return {
        "notch_db": ftan.interpolate(depths_db, reading.linear(peaks[OMEGA])),
        "jump": reading.worst(curves.slopes(peaks, ftan.log_step)),
        "ridge_snr": reading.worst(ridge_snr),
        "ridge_span": reading.worst(curves.ridge_spans(peaks, segments)),
    }


def _parts(analysis: Analysis) -> dict[str, dict[int, Parts]]:
    """By `sigma_from`, the better one last: the parts of each path that has enough."""
    parts: dict[str, dict[int, Parts]] = {"substacks": {}, "seasons": {}}
    for path, stack in enumerate(analysis.stacks):
        substacks = stack.substacks
        if substacks is None or len(substacks.traces) < repeatability.FEWEST_SUBSTACKS:
            continue
        signals, weights = (
            stack.side(substacks.traces, analysis.side).astype(float),
            substacks.weights,
        )
        parts["substacks"][path] = repeatability.jackknife_parts(signals, weights)
        months = np.array([day.month for day in substacks.start_days])
        if len(seasons := repeatability.season_weights(months, substacks.days, weights)):
            parts["seasons"][path] = repeatability.seasonal_parts(signals, weights, seasons)
    return parts
