"""The model of uneven noise, against analytic answers and sums of point sources."""

from itertools import combinations

import numpy as np
import pytest
from scipy import special

from sastrugi.compute.dispersion import closure
from sastrugi.compute.earth.geodesy import angle_between, unit_vectors
from sastrugi.compute.sources.shifts import shifts
from sastrugi.compute.sources.spread import Probed, fit_spreads
from sastrugi.compute.sources.waves import ORDERS, Bearings, Frame, probe, probe_terms

RADIUS_KM, VELOCITY_KM_S = 6371, 4.0
FREQUENCIES_HZ = np.fft.rfftfreq(2048, 4)


def trace_of(spectrum):
    """Lags from -4096 s, 4 s apart."""
    return np.fft.fftshift(np.fft.irfft(spectrum * np.exp(-((FREQUENCIES_HZ / 0.1) ** 12))))


@pytest.mark.parametrize("order", [0, 1, 2, 7])
def test_each_term_of_the_series_is_a_bessel_function(order):
    time_s, omega = 500.0, 2 * np.pi / 50
    bessel = 1j**-order * special.jv(order, 2 * np.pi * FREQUENCIES_HZ * time_s)
    [found] = probe(trace_of(bessel), -4096.0, 4.0, np.array([omega]), np.array([time_s]))
    on_a_plane = Bearings(np.zeros((1, 3)), np.zeros(1), np.array([1e-6]), np.array([True]))
    expected = probe_terms(on_a_plane, np.array([omega * time_s]))[0, :, order]
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_smooth_unevenness_shifts_the_phase_as_stationary_phase_says():
    """Under the energy E, the lag shrinks by E'' / (2 kr E) (Froment et al. 2010)."""
    energies = np.zeros((2, ORDERS + 1))
    energies[:, 0], energies[:, 2] = 1, [0.3, -0.3]
    kr, ones = np.full(2, 80.0), np.ones(2)
    found = shifts(energies, 1e-6 * ones, ones > 0, kr, kr, 15 * ones)
    expected = 4 * energies[:, 2] / (2 * kr * energies.sum(axis=1))
    np.testing.assert_allclose(found.lags_rad, expected, rtol=0.05)


def test_a_storm_beside_a_polar_network_is_found_in_each_part_of_it():
    random = np.random.default_rng(0)
    stations = unit_vectors(-90 + 14 * np.sqrt(random.random(24)), random.uniform(0, 360, 24))
    longitudes = np.arange(0, 360, 0.5)
    power = 1 + 10 * np.exp(-0.5 * ((longitudes - 120) / 10) ** 2)
    times_s = angle_between(stations[:, None], unit_vectors(-55 + 0 * longitudes, longitudes))
    times_s *= RADIUS_KM / VELOCITY_KM_S
    pairs = np.array(list(combinations(range(len(stations)), 2)))
    direct_s = angle_between(*stations[pairs.T]) * RADIUS_KM / VELOCITY_KM_S
    pairs, direct_s, omega = pairs[direct_s > 100], direct_s[direct_s > 100], 2 * np.pi / 60
    records = np.exp(-2j * np.pi * FREQUENCIES_HZ[:400, None, None] * times_s)
    coherences = np.zeros((len(FREQUENCIES_HZ), *2 * [len(stations)]), complex)
    coherences[:400] = (records.conj() * power) @ records.swapaxes(1, 2)
    probes = [
        probe(trace_of(coherences[:, a, b]), -4096.0, 4.0, np.array([omega]), np.array([time_s]))[0]
        for (a, b), time_s in zip(pairs, direct_s, strict=True)
    ]
    frame, ones = Frame.at(-90, 0), np.ones(len(pairs))
    bearings = Bearings.of(stations[pairs], ones > 0, frame)
    paths = Probed(bearings, np.array(probes), np.nan * ones, omega * direct_s, ones < 0)

    spreads, is_constrained = fit_spreads(paths, frame.centre)
    assert is_constrained
    assert len(spreads.nodes) > 1
    # The way of the storm's waves, as a path from it through each place.
    places, storm = unit_vectors([-90, -82, -82], [0, 30, 210]), unit_vectors(-55, 120)
    ways = places * (places @ storm)[:, None] - storm
    ends = np.stack([places - 1e-3 * ways, places + 1e-3 * ways], axis=1)
    expected_deg = np.degrees(Bearings.of(ends, ones[:3] > 0, frame).azimuths_rad) % 360
    angles = np.radians(np.arange(360))[:, None] * np.arange(ORDERS + 1)
    energy = (
        spreads.blend(places)
        @ spreads.series
        @ np.hstack([np.cos(angles), np.sin(angles[:, 1:])]).T
    )
    print(expected_deg, energy.argmax(axis=1))
    assert np.ptp(expected_deg) > 20
    assert energy.argmax(axis=1) == pytest.approx(expected_deg, abs=7)


@pytest.mark.parametrize("hidden_s", [0, 0.3])
def test_triples_find_the_error_that_the_sigmas_leave_out(hidden_s):
    random = np.random.default_rng(0)
    places_km = random.uniform(0, 400, (60, 2))
    stations = np.array(list(combinations(range(len(places_km)), 2)))
    distances_km = np.hypot(*(places_km[stations[:, 0]] - places_km[stations[:, 1]]).T)
    sigmas_s = random.uniform(0.05, 0.15, len(stations))
    times_s = distances_km / 3 + random.normal(0, np.hypot(sigmas_s, hidden_s))
    closed = closure.closures(stations, distances_km, times_s, wavelength_km=60)
    assert closure.missing_error_s(closed, sigmas_s) == pytest.approx(hidden_s, rel=0.1)
