"""The coherence of all pairs of an array, and the phase velocity that fits it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.analyses import array
from sastrugi.analyses.spac.settings import FEWEST_WINDOWS, SpacSettings
from sastrugi.analyses.spac.tables import COHERENCE_SUMS, SPAC_CURVE
from sastrugi.catalog.store import parquet
from sastrugi.compute.arrays.beams import coherence_matrices
from sastrugi.compute.arrays.spac import Coherences, Fit
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.compute.signal.band import log_frequencies
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results
from sastrugi.steps.prepare.settings import PrepareSettings

# The list columns of `coherence_sums`.
_SUMS = ("real", "imaginary", "squares")
# Frequencies are 4 % apart, which is the width over which each coherence is smoothed.
_LOG_STEP = 0.04
# Two pairs could be fitted exactly, by the velocity and the coherent share.
_FEWEST_PAIRS = 3


class _Means(NamedTuple):
    """The coherences of the pairs with enough windows.

    `a` and `b` are the numbers of each pair's stations; they and `windows` are (pairs,). The mean
    real and imaginary parts, and the standard errors of the real ones, are (frequencies, pairs).
    """

    a: np.ndarray
    b: np.ndarray
    windows: np.ndarray
    real: np.ndarray
    imaginary: np.ndarray
    sigmas: np.ndarray


def sum_day(study: Study, stations: array.Array, day: array.Day) -> Results:
    """Each pair's coherences, summed over the day's quiet windows."""
    settings, delta_s = study.settings[SpacSettings], study.settings[PrepareSettings].delta_s
    frequencies_hz, count = _frequencies_hz(study), len(stations.names)
    sums = {name: np.zeros((count, count, len(frequencies_hz))) for name in _SUMS}
    windows = np.zeros((count, count), int)
    for window in stations.windows(study, day):
        if window.is_louder_than(settings.max_amplitude_ratio):
            continue
        coherences = np.moveaxis(coherence_matrices(window.samples, delta_s, frequencies_hz), 0, -1)
        present = np.ix_(window.stations, window.stations)
        sums["real"][present] += coherences.real
        sums["imaginary"][present] += coherences.imag
        sums["squares"][present] += coherences.real**2
        windows[present] += 1
    a, b = np.nonzero(np.triu(windows, 1))
    names = np.array(stations.names)
    pairs = {"station_a": names[a], "station_b": names[b], "windows": windows[a, b]}
    columns = {name: total[a, b] for name, total in sums.items()}
    return {"coherence_sums": parquet.with_waveforms(COHERENCE_SUMS, pairs, **columns)}


def fit_curve(study: Study, stations: array.Array) -> Results:
    """The mean coherences of all days, and the curve that fits them."""
    settings, means = study.settings[SpacSettings], _means(study, stations)
    a, b = means.a, means.b
    if len(a) < _FEWEST_PAIRS:
        return {"coherences": [], "spac_curve": []}
    latitudes, longitudes = stations.latitudes, stations.longitudes
    distances_km, _, _ = geodesic(latitudes[a], longitudes[a], latitudes[b], longitudes[b])
    # A few windows give a poor variance, so each is pooled with that of all pairs.
    pooled = np.mean(means.sigmas**2 * means.windows, axis=1, keepdims=True) / means.windows
    sigmas = np.sqrt((means.sigmas**2 + pooled) / 2)
    data = Coherences(_frequencies_hz(study), distances_km, means.real, sigmas)
    prior_km_s = _prior_km_s(data, settings)
    stations_used = len(np.union1d(a, b))
    fit = data.fit(prior_km_s, settings.prior_sigma, settings.smoothing_octaves, stations_used)
    return {
        "coherences": _coherence_rows(stations, means, data, fit),
        "spac_curve": _curve_rows(means, data, prior_km_s, fit),
    }


def _frequencies_hz(study: Study) -> np.ndarray:
    shortest_s, longest_s = study.settings[PrepareSettings].period_band_s
    return log_frequencies(shortest_s, longest_s, _LOG_STEP)


def _means(study: Study, stations: array.Array) -> _Means:
    count = len(stations.names)
    sums = np.zeros((len(_SUMS), count, count, len(_frequencies_hz(study))))
    windows = np.zeros((count, count), int)
    for unit in study.units("coherence_sums"):
        if len(table := parquet.read(study.path("coherence_sums", unit))):
            a = np.searchsorted(stations.names, table["station_a"].to_pylist())
            b = np.searchsorted(stations.names, table["station_b"].to_pylist())
            sums[:, a, b] += [parquet.waveforms(table[name]) for name in _SUMS]
            windows[a, b] += table["windows"].to_numpy()
    a, b = np.nonzero(windows >= FEWEST_WINDOWS)
    real, imaginary, squares = sums[:, a, b].swapaxes(1, 2) / windows[a, b]
    sigmas = np.sqrt(np.maximum(squares - real**2, 0) / (windows[a, b] - 1))
    return _Means(a, b, windows[a, b], real, imaginary, sigmas)


def _prior_km_s(data: Coherences, settings: SpacSettings) -> np.ndarray:
    """The starting curve: searched for, or interpolated in the logarithms of the user's points."""
    start = settings.start_km_s
    if start == "auto":
        return data.search()
    # A lone point gives a flat curve, whatever its frequency.
    points = sorted(start) if isinstance(start, tuple) else [(1, start)]
    log_hz, log_km_s = np.log(points).T
    return np.asarray(np.exp(np.interp(np.log(data.frequencies_hz), log_hz, log_km_s)))


def _coherence_rows(
    stations: array.Array, means: _Means, data: Coherences, fit: Fit
) -> parquet.Rows:
    names = np.array(stations.names)
    frequencies, pairs = means.real.shape
    return {
        "station_a": np.tile(names[means.a], frequencies),
        "station_b": np.tile(names[means.b], frequencies),
        "distance_km": np.tile(data.distances_km, frequencies),
        "windows": np.tile(means.windows, frequencies),
        "frequency_hz": np.repeat(data.frequencies_hz, pairs),
        "real": means.real.ravel(),
        "imaginary": means.imaginary.ravel(),
        "sigma": means.sigmas.ravel(),
        "predicted": fit.predicted.ravel(),
    }


def _curve_rows(means: _Means, data: Coherences, prior_km_s: np.ndarray, fit: Fit) -> parquet.Rows:
    velocities_km_s = np.where(fit.resolved, fit.velocities_km_s, np.nan)
    imaginary_ratios = np.linalg.norm(means.imaginary, axis=1) / np.linalg.norm(means.real, axis=1)
    curve = {
        "frequency_hz": data.frequencies_hz,
        "period_s": 1 / data.frequencies_hz,
        "velocity_km_s": velocities_km_s,
        "sigma_km_s": velocities_km_s * np.sqrt(np.diag(fit.covariance)),
        "prior_km_s": prior_km_s,
        "explained": fit.explained,
        "imaginary_ratio": imaginary_ratios,
        "covariance": list(fit.covariance.astype(np.float32)),
    }
    return parquet.from_columns(SPAC_CURVE, [curve])
