"""SPAC in noise that favours some directions, against sums of plane waves."""

import numpy as np
import pytest
from pyproj import Geod

from sastrugi.compute.arrays.beams import coherence_matrices
from sastrugi.compute.arrays.spac import Coherences
from sastrugi.compute.arrays.uneven_spac import ComplexCoherences
from tests.archive import Archive, rows, value
from tests.array_noise import SAMPLES, storms, velocity_km_s, windows

FREQUENCIES = np.geomspace(0.1, 0.25, 24)
WINDOWS = 24


def fitted(half_sizes_km, stations, energy, seed, local=0.4):
    """The fits of J0 alone and with sources, to stations at random in a rectangle."""
    positions = np.random.default_rng(seed).uniform(-1, 1, (stations, 2)) * half_sizes_km
    a, b = np.triu_indices(stations, 1)
    records = windows(positions, energy, WINDOWS, seed, local)
    each = np.array(
        [coherence_matrices(one, 1.0, FREQUENCIES)[:, a, b] for one in records], complex
    )
    east, north = (positions[b] - positions[a]).T
    sigmas = each.real.std(axis=0) / np.sqrt(WINDOWS)
    real = Coherences(FREQUENCIES, np.hypot(east, north), each.real.mean(axis=0), sigmas)
    ends = np.column_stack([a, b])
    whole = ComplexCoherences(real, each.imag.mean(axis=0), ends, np.arctan2(east, north), SAMPLES)
    return (
        real.fit(real.search(), 0.3, 0.6, stations),
        whole.fit(whole.search(), 0.3, 0.6, is_given=False).curve,
    )


def errors(fits):
    """The relative errors of all velocities that the fits give, and their sigmas."""
    true_km_s = velocity_km_s(FREQUENCIES)
    return np.hstack(
        [
            np.array([fit.velocities_km_s / true_km_s - 1, np.diag(fit.covariance) ** 0.5])[
                :, fit.resolved
            ]
            for fit in fits
        ]
    )


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_two_storm_tracks_are_corrected_for():
    tracks = [storms((120 * seed, 20, 15), (120 * seed + 110, 15, 6)) for seed in range(3)]
    even, uneven = zip(*(fitted((35, 8), 10, tracks[n], n) for n in range(3)), strict=True)
    (before, _), (after, sigmas) = errors(even), errors(uneven)
    print(">>", rms(before), rms(after), after.mean(), np.mean(abs(after) < sigmas))
    assert len(after) == 3 * len(FREQUENCIES)
    assert rms(after) < min(0.008, rms(before) / 2) and abs(after.mean()) < 0.003
    assert 0.4 < rms(after / sigmas) < 1.2


def test_in_even_noise_it_does_no_harm():
    even, uneven = zip(*(fitted(25, 12, storms(), seed) for seed in range(3)), strict=True)
    (before, _), (after, sigmas) = errors(even), errors(uneven)
    print(">>", rms(before), rms(after), np.mean(abs(after) < sigmas))
    assert len(after) == len(before) == 3 * len(FREQUENCIES)
    assert rms(after) < 1.15 * rms(before) and 0.4 < rms(after / sigmas) < 1.2


def test_a_line_cannot_tell_a_lone_wave_from_a_faster_one():
    even, uneven = fitted((30, 0), 8, storms((45, 3, 3000)), seed=0)
    assert np.median(even.velocities_km_s / velocity_km_s(FREQUENCIES)) > 1.1
    found, sigmas = errors([uneven])
    assert len(found) < len(FREQUENCIES) / 2 and (abs(found) < 3 * sigmas).all()


@pytest.mark.parametrize("stations", [3, 4, 8])
def test_the_sources_explain_no_pure_noise(stations):
    _, uneven = fitted(25, stations, storms(), seed=stations, local=1000)
    assert not uneven.resolved.any()


def test_from_records_with_a_reversed_station_and_a_band_beyond_the_array(tmp_path):
    positions = np.random.default_rng(0).uniform(-12, 12, (12, 2))
    records = np.hstack(windows(positions, storms((240, 12, 40)), 12))
    archive, geod = Archive(tmp_path), Geod(ellps="WGS84")
    for n, (east, north) in enumerate(positions):
        azimuth = np.degrees(np.arctan2(east, north))
        longitude, latitude, _ = geod.fwd(7, 45, azimuth, 1000 * np.hypot(east, north))
        sign = -1 if n == 5 else 1
        archive.add(f"XX.S{n}..LHZ", 1e5 * sign * records[n], place=(latitude, longitude))
    settings = {"prepare.min_coverage": 0.01, "prepare.period_band_s": [4, 50]}
    project = archive.run("spac", settings | {"spac.window_s": SAMPLES})
    curve = project.sql("FROM spac_curve").df()
    assert (curve.velocity_km_s.isna() == curve.reason.notna()).all() and curve.reason.notna().any()
    kept = curve.dropna(subset="velocity_km_s")
    sigmas = (kept.velocity_km_s - velocity_km_s(kept.frequency_hz)) / kept.sigma_km_s
    print(">>", sigmas.round(1).tolist())
    assert len(kept) > 25
    assert sigmas.abs().max() < 3
    longest_km = value(project, "SELECT max(distance_km) FROM coherences WHERE predicted NOT NULL")
    assert (kept.beyond_array == (kept.velocity_km_s * kept.period_s > longest_km)).all()
    warned = dict(rows(project, "SELECT subject, message FROM warnings WHERE step = 'spac'"))
    assert "left out" in warned.pop("XX.S5")
    [message] = warned.values()
    assert "longer than the array" in message
    query = "SELECT arg_max(back_azimuth_deg, energy) FROM spac_sources WHERE frequency_hz > 0.15"
    assert value(project, query) == pytest.approx(240, abs=10)
    assert project.plot("spac")[0].stat().st_size > 10_000
    project.configure({"spac.stations": ["S0", "S1", "S2"], "spac.source_correction": False})
    project.run("spac", workers=1, quiet=True)
    assert ("3 pairs",) in rows(project, "SELECT subject FROM warnings WHERE step = 'spac'")
