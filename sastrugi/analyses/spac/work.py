"""The coherence of all pairs of an array, and the phase velocity that fits it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.analyses import array
from sastrugi.analyses.spac.settings import FEWEST_WINDOWS, SpacSettings
from sastrugi.analyses.spac.tables import COHERENCE_SUMS, COHERENCES, SPAC_CURVE
from sastrugi.catalog.store import parquet
from sastrugi.compute.arrays.beams import coherence_matrices
from sastrugi.compute.arrays.sources import energies
from sastrugi.compute.arrays.spac import Coherences, Fit
from sastrugi.compute.arrays.uneven_spac import ComplexCoherences, UnevenFit
from sastrugi.compute.earth.geodesy import array_centre, east_north_km, geodesic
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
# The largest share of the stations that is left out. If more misfit, the model is at fault.
_MOST_ASTRAY_SHARE = 0.2
# The directions of `spac_sources`. Few arrays can tell closer ones apart.
_BACK_AZIMUTHS_DEG = np.arange(0.0, 360, 10)
# Measured: what the fit and its table take for one pair at one frequency.
_BYTES_PER_COHERENCE = 400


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

    def of(self, is_used: np.ndarray) -> _Means:
        """Those of some of the pairs."""
        return _Means(*(values[..., is_used] for values in self))


class _Result(NamedTuple):
    """The fit to the pairs that were used, and the fit of J0 alone to the same pairs.

    `astray` is the number of a station that does not fit, and `sources` are rows of `spac_sources`.
    """

    prior_km_s: np.ndarray
    fit: Fit
    even: Fit
    astray: int | None
    sources: parquet.Rows


def pair_bytes(study: Study) -> float:
    """About the memory that a unit needs for each pair of stations."""
    return _BYTES_PER_COHERENCE * len(_frequencies_hz(study))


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
    means = _means(study, stations)
    a, b = means.a, means.b
    if len(a) < _FEWEST_PAIRS:
        return {"coherences": [], "spac_curve": [], "spac_sources": []}
    latitudes, longitudes = stations.latitudes, stations.longitudes
    distances_km, _, _ = geodesic(latitudes[a], longitudes[a], latitudes[b], longitudes[b])
    is_used = np.ones(len(a), bool)
    result = _fit(study, stations, means, distances_km)
    for _ in range(int(_MOST_ASTRAY_SHARE * len(np.union1d(a, b)))):
        others = is_used & (a != result.astray) & (b != result.astray)
        if result.astray is None or others.sum() < _FEWEST_PAIRS:
            break
        is_used = others
        result = _fit(study, stations, means.of(is_used), distances_km[is_used])
    predicted = np.full(means.real.shape, complex(np.nan, np.nan))
    predicted[:, is_used] = result.fit.predicted
    frequencies_hz = _frequencies_hz(study)
    return {
        "coherences": _coherence_rows(stations, means, frequencies_hz, distances_km, predicted),
        "spac_curve": _curve_rows(
            means.of(is_used), frequencies_hz, distances_km[is_used].max(), result
        ),
        "spac_sources": result.sources,
    }


def _fit(study: Study, stations: array.Array, means: _Means, distances_km: np.ndarray) -> _Result:
    settings, frequencies_hz = study.settings[SpacSettings], _frequencies_hz(study)
    a, b = means.a, means.b
    # A few windows give a poor variance, so each is pooled with that of all pairs.
    pooled = np.mean(means.sigmas**2 * means.windows, axis=1, keepdims=True) / means.windows
    real = Coherences(
        frequencies_hz, distances_km, means.real, np.sqrt((means.sigmas**2 + pooled) / 2)
    )
    prior = settings.prior_sigma, settings.smoothing_octaves
    prior_km_s = _prior_km_s(real, frequencies_hz, settings)
    even = real.fit(prior_km_s, *prior, stations=len(np.union1d(a, b)))
    if not settings.source_correction:
        return _Result(prior_km_s, even, even, astray=None, sources=[])
    whole = ComplexCoherences(
        real=real,
        imaginary=means.imaginary,
        ends=np.column_stack([a, b]),
        azimuths_rad=_azimuths_rad(stations, a, b),
        window_s=stations.window_s,
    )
    prior_km_s = _prior_km_s(whole, frequencies_hz, settings)
    uneven = whole.fit(prior_km_s, *prior, is_given=settings.start_km_s != "auto")
    sources = _source_rows(frequencies_hz, uneven)
    return _Result(prior_km_s, uneven.curve, even, whole.station_astray(uneven), sources)


def _azimuths_rad(stations: array.Array, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """From each a to its b, in the one plane in which `beam` too takes the waves to be straight."""
    places = stations.latitudes, stations.longitudes
    positions_km = east_north_km(array_centre(*places), *places)
    east_km, north_km = (positions_km[b] - positions_km[a]).T
    return np.asarray(np.arctan2(east_km, north_km))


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


def _prior_km_s(
    data: Coherences | ComplexCoherences, frequencies_hz: np.ndarray, settings: SpacSettings
) -> np.ndarray:
    """The starting curve: searched for, or interpolated in the logarithms of the user's points."""
    start = settings.start_km_s
    if start == "auto":
        return data.search()
    # A lone point gives a flat curve, whatever its frequency.
    points = sorted(start) if isinstance(start, tuple) else [(1, start)]
    log_hz, log_km_s = np.log(points).T
    return np.asarray(np.exp(np.interp(np.log(frequencies_hz), log_hz, log_km_s)))


def _coherence_rows(
    stations: array.Array,
    means: _Means,
    frequencies_hz: np.ndarray,
    distances_km: np.ndarray,
    predicted: np.ndarray,
) -> parquet.Rows:
    names = np.array(stations.names)
    frequencies, pairs = means.real.shape
    columns = {
        "station_a": np.tile(names[means.a], frequencies),
        "station_b": np.tile(names[means.b], frequencies),
        "distance_km": np.tile(distances_km, frequencies),
        "windows": np.tile(means.windows, frequencies),
        "frequency_hz": np.repeat(frequencies_hz, pairs),
        "real": means.real.ravel(),
        "imaginary": means.imaginary.ravel(),
        "sigma": means.sigmas.ravel(),
        "predicted": predicted.real.ravel(),
        "predicted_imaginary": predicted.imag.ravel(),
    }
    return parquet.from_columns(COHERENCES, [columns])


def _source_rows(frequencies_hz: np.ndarray, fit: UnevenFit) -> parquet.Rows:
    return [
        {"frequency_hz": frequencies_hz[index], "back_azimuth_deg": azimuth_deg, "energy": energy}
        for index in np.flatnonzero(fit.curve.resolved)
        for azimuth_deg, energy in zip(
            _BACK_AZIMUTHS_DEG, energies(fit.coefficients[index], _BACK_AZIMUTHS_DEG), strict=True
        )
    ]


def _curve_rows(
    means: _Means, frequencies_hz: np.ndarray, longest_km: float, result: _Result
) -> parquet.Rows:
    fit, even = result.fit, result.even
    velocities_km_s = np.where(fit.resolved, fit.velocities_km_s, np.nan)
    even_km_s = np.where(even.resolved, even.velocities_km_s, np.nan)
    wavelengths_km = velocities_km_s / frequencies_hz
    is_beyond = wavelengths_km > longest_km
    imaginary_ratios = np.linalg.norm(means.imaginary, axis=1) / np.linalg.norm(means.real, axis=1)
    curve = {
        "frequency_hz": frequencies_hz,
        "period_s": 1 / frequencies_hz,
        "velocity_km_s": velocities_km_s,
        "sigma_km_s": velocities_km_s * np.sqrt(np.diag(fit.covariance)),
        "prior_km_s": result.prior_km_s,
        "reason": fit.reasons,
        "source_shift_km_s": velocities_km_s - even_km_s,
        "wavelength_km": wavelengths_km,
        "beyond_array": np.where(fit.resolved, is_beyond, None),
        "explained": fit.explained,
        "imaginary_ratio": imaginary_ratios,
        "covariance": list(fit.covariance.astype(np.float32)),
    }
    return parquet.from_columns(SPAC_CURVE, [curve])
