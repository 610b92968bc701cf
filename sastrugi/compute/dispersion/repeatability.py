"""Errors of a curve from measuring it again on parts of the data.

The parts are linear stacks, and each is measured along the ridge of the whole, through both
passes. Errors are those of the whole: a part's larger scatter is scaled down by its share.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sastrugi.compute.correlation.stacking import linear, prestack
from sastrugi.compute.dispersion.curves import CLEAR_SNR, Reading, wrap
from sastrugi.compute.dispersion.ftan import Curve, Ftan
from sastrugi.compute.dispersion.wave_packets import TIME

FEWEST_SUBSTACKS, FEWEST_SEASONS = 5, 6
_JACKKNIFE_GROUPS = 10
_LEAST_SEASON_DAYS = 30


@dataclass(frozen=True)
class Values:
    """Group time, phase lag and SNR at the wanted frequencies, for one stack or (stacks, ...)."""

    times_s: np.ndarray
    phases_rad: np.ndarray
    snr: np.ndarray


@dataclass(frozen=True)
class Errors:
    """NaN where the parts give too few values."""

    time_s: np.ndarray
    phase_rad: np.ndarray


def remeasure(
    ftan: Ftan, curve: Curve, signals: np.ndarray, omegas: np.ndarray, own_noise: bool = True
) -> Values:
    """Measure each of `signals` at the peaks nearest to those of `curve`."""
    rows = []
    for signal, spectrum in zip(signals, ftan.spectrum(signals), strict=True):
        noise = ftan.noise(signal) if own_noise else curve.noise
        again = ftan.refine(spectrum, noise, curve.peaks[TIME], curve.log_shape)
        reading = Reading.of(again.peaks, ftan.centres, omegas)
        rows.append((reading.times_s, reading.phases(), reading.linear(again.snr)))
    return Values(*np.moveaxis(np.array(rows), 1, 0))


def jackknife(
    ftan: Ftan, curve: Curve, signals: np.ndarray, weights: np.ndarray, omegas: np.ndarray
) -> Errors:
    """Leave out one run of consecutive substacks at a time."""
    groups, shares = prestack(signals, weights / weights.sum(), _JACKKNIFE_GROUPS)
    whole = linear(groups, shares)
    rest = (whole - shares[:, None] * groups) / (1 - shares[:, None])
    values = remeasure(ftan, curve, np.vstack([whole, rest]), omegas, own_noise=False)
    known = np.isfinite(values.times_s[1:])
    return _scatter(values, known, len(shares) * (1 - shares), max(4, 0.7 * len(shares)))


def season_weights(months: np.ndarray, days: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weights (seasons, substacks) of the 3-month stacks, pooled over the years; none if too
    few."""
    inside = (months[None, :] - np.arange(1, 13)[:, None]) % 12 < 3
    inside = np.unique(inside[inside @ days >= _LEAST_SEASON_DAYS], axis=0)
    chosen = inside * (weights / weights.sum())
    chosen = chosen[chosen.sum(axis=1) <= 0.6]
    return np.asarray(chosen if len(chosen) >= FEWEST_SEASONS else chosen[:0])


def seasonal(
    ftan: Ftan,
    curve: Curve,
    signals: np.ndarray,
    weights: np.ndarray,
    seasons: np.ndarray,
    omegas: np.ndarray,
) -> tuple[Errors, np.ndarray]:
    """The scatter of the 3-month stacks (Bensen et al. 2007), and how many show a clear wave."""
    stacks = np.array([linear(signals, own) for own in (weights, *seasons)])
    values = remeasure(ftan, curve, stacks, omegas)
    good, shares = values.snr[1:] >= CLEAR_SNR, seasons.sum(axis=1)
    factors = shares / (1 - shares)
    return _scatter(values, good, factors, max(FEWEST_SEASONS, 0.8 * len(seasons))), good.sum(
        axis=0
    )


def _scatter(values: Values, used: np.ndarray, factors: np.ndarray, fewest: float) -> Errors:
    """The rms of the parts about the whole, which comes first in `values`."""
    count = used.sum(axis=0)

    def rms(departures: np.ndarray) -> np.ndarray:
        total = factors @ np.where(used, departures, 0) ** 2
        return np.where(count >= fewest, np.sqrt(total / np.maximum(count, 1)), np.nan)

    times, phases = values.times_s, values.phases_rad
    return Errors(rms(times[1:] - times[0]), rms(wrap(phases[1:] - phases[0])))
