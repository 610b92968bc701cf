"""The coherence of all pairs of an array, and the phase velocity that fits it."""

from __future__ import annotations

import numpy as np

from sastrugi.analyses import array
from sastrugi.analyses.spac.settings import SpacSettings
from sastrugi.analyses.spac.tables import COHERENCE_SUMS, SPAC_CURVE
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.hashing import digest
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.wording import counted

_SUMS = ("real", "imaginary", "squares")
_LOG_STEP = 0.04
_FEWEST_WINDOWS = 3


def run(runner: Runner) -> None:
    study = runner.study
    stations, days = array.plan(study, study.settings[SpacSettings])
    units = [Unit(str(own.day), own.fingerprint, sum_day, (study, stations, own)) for own in days]
    runner.update(["coherence_sums"], units)
    fit = Unit("all", digest([day.fingerprint for day in days]), fit_curve, (study, stations))
    runner.update(["coherences", "spac_curve"], [fit])


def outcome(study: Study) -> str:
    curve = study.read("spac_curve", ["frequency_hz", "velocity_km_s"])
    if not len(curve):
        raise SastrugiError(
            f"fewer than three pairs share {_FEWEST_WINDOWS} quiet windows without a gap.\n"
            "Shorten spac.window_s."
        )
    if not (rows := curve.drop_null().to_pylist()):
        raise SastrugiError(
            "J0 fits the coherences at no frequency: the stations are too close or too far apart "
            "for the band, or spac.start_km_s is far off.\nSee `sastrugi plot spac`."
        )
    first, last = (
        "{velocity_km_s:.3g} km/s at {frequency_hz:.3g} Hz".format(**rows[n]) for n in (0, -1)
    )
    return f"{counted(len(rows), 'velocity')}, from {first} to {last}"


def sum_day(study: Study, stations: array.Array, day: array.Day) -> Results:
    from sastrugi.compute.arrays.beams import coherence_matrices

    frequencies, count = _frequencies(study), len(stations.names)
    sums, windows = np.zeros((3, count, count, len(frequencies))), np.zeros((count, count), int)
    for window in stations.windows(study, day):
        if not 0 < study.settings[SpacSettings].max_amplitude_ratio < window.loudness:
            found = coherence_matrices(
                window.samples, study.settings[PrepareSettings].delta_s, frequencies
            )
            own, found = np.ix_(window.stations, window.stations), np.moveaxis(found, 0, -1)
            for total, part in zip(sums, (found.real, found.imag, found.real**2), strict=True):
                total[own] += part
            windows[own] += 1
    a, b = np.nonzero(np.triu(windows, 1))
    names = np.array(stations.names)
    rows = {"station_a": names[a], "station_b": names[b], "windows": windows[a, b]}
    columns = dict(zip(_SUMS, sums[:, a, b], strict=True))
    return {"coherence_sums": parquet.with_waveforms(COHERENCE_SUMS, rows, **columns)}


def fit_curve(study: Study, stations: array.Array) -> Results:
    from sastrugi.compute.arrays.spac import Coherences

    settings, frequencies = study.settings[SpacSettings], _frequencies(study)
    a, b, windows, (real, imaginary, squares) = _means(study, stations)
    if len(a) < 3:
        return {"coherences": [], "spac_curve": []}
    north, east = stations.latitudes, stations.longitudes
    distances = geodesic(north[a], east[a], north[b], east[b])[0]
    sigmas = np.sqrt(np.maximum(squares - real**2, 0) / (windows - 1))
    # A few windows give a poor variance, so each is pooled with that of all pairs.
    pooled = np.mean(sigmas**2 * windows, axis=1, keepdims=True) / windows
    data = Coherences(frequencies, distances, real, np.sqrt((sigmas**2 + pooled) / 2))
    if settings.start_km_s == "auto":
        prior = data.search()
    else:
        points = settings.start_km_s
        known = np.log(sorted(points) if isinstance(points, tuple) else [(1, points)]).T
        prior = np.exp(np.interp(np.log(frequencies), *known))
    fit = data.fit(prior, settings.prior_sigma, settings.smoothing_octaves, len({*a, *b}))
    names, count = np.array(stations.names), len(frequencies)
    pairs = {
        "station_a": names[a],
        "station_b": names[b],
        "distance_km": distances,
        "windows": windows,
    }
    values = {"real": real, "imaginary": imaginary, "sigma": sigmas, "predicted": fit.predicted}
    velocities = np.where(fit.resolved, fit.velocities_km_s, np.nan)
    curve = {
        "frequency_hz": frequencies,
        "period_s": 1 / frequencies,
        "velocity_km_s": velocities,
        "sigma_km_s": velocities * np.sqrt(np.diag(fit.covariance)),
        "prior_km_s": prior,
        "explained": fit.explained,
        "imaginary_ratio": np.linalg.norm(imaginary, axis=1) / np.linalg.norm(real, axis=1),
        "covariance": list(fit.covariance.astype(np.float32)),
    }
    return {
        "coherences": {name: np.tile(own, count) for name, own in pairs.items()}
        | {name: own.ravel() for name, own in values.items()}
        | {"frequency_hz": np.repeat(frequencies, len(a))},
        "spac_curve": parquet.from_columns(SPAC_CURVE, [curve]),
    }


def _means(study: Study, stations: array.Array) -> tuple[np.ndarray, ...]:
    """The pairs' stations and windows, and the means of _SUMS as (3, frequencies, pairs)."""
    count = len(stations.names)
    sums, windows = (
        np.zeros((3, count, count, len(_frequencies(study)))),
        np.zeros((count, count), int),
    )
    for unit in study.units("coherence_sums"):
        if len(table := parquet.read(study.path("coherence_sums", unit))):
            a, b = (
                np.searchsorted(stations.names, table[end].to_pylist())
                for end in ("station_a", "station_b")
            )
            sums[:, a, b] += [parquet.waveforms(table[name]) for name in _SUMS]
            windows[a, b] += table["windows"].to_numpy()
    a, b = np.nonzero(windows >= _FEWEST_WINDOWS)
    return a, b, windows[a, b], sums[:, a, b].swapaxes(1, 2) / windows[a, b]


def _frequencies(study: Study) -> np.ndarray:
    from sastrugi.compute.signal.band import log_frequencies

    return log_frequencies(*study.settings[PrepareSettings].period_band_s, _LOG_STEP)
