"""The count of modes, against a finite-element model that shares nothing with it."""

import numpy as np
import pytest
from scipy import linalg, optimize

from sastrugi.compute.earth import modes
from sastrugi.compute.earth.mode_count import modes_below

WATER, ICE = (1.5, 0, 1.03), (3.9, 1.95, 0.917)
CRUST, MANTLE = (6, 6.6, 3.7, 2.9), (0, 8.1, 4.5, 3.3)
EARTHS = {
    "sea floor": [(3, *WATER), (1, 2.6, 1.3, 2.1), CRUST, MANTLE],
    "mud": [(1, *WATER), (0.2, 1.6, 0.2, 1.7), (1, 3, 1.5, 2.2), CRUST, MANTLE],
    "ice on till": [(2, *ICE), (0.3, 1.8, 0.5, 1.9), CRUST, MANTLE],
    "shelf": [(0.4, *ICE), (0.6, *WATER), (1, 2.6, 1.3, 2.1), CRUST, MANTLE],
    "soft basin": [(0.1, 1.5, 0.15, 1.8), (0.5, 2, 0.7, 2), CRUST, MANTLE],
}


def model_of(layers):
    return np.array(layers, float).T.copy()


def element_frequencies(layers, wavenumber, is_love, vsh_ratio=1):
    """In rad/s, by quadratic elements. The layers must be solid."""
    layers = [*layers[:-1], (60 / wavenumber, *layers[-1][1:])]
    points, weights = np.polynomial.legendre.leggauss(3)
    shapes = np.array([points * (points - 1) / 2, 1 - points**2, points * (points + 1) / 2]).T
    slopes = np.array([points - 0.5, -2 * points, points + 0.5]).T
    elements = [
        (h * share, *rest) for h, *rest in layers for share in np.diff(np.linspace(0, 1, 31) ** 2)
    ]
    nodes = 2 * len(elements) + 1
    stiffness, mass = np.zeros((2, 2 * nodes, 2 * nodes))
    for number, (h, vp, vs, density) in enumerate(elements):
        mu, lame, none = density * vs**2, density * (vp**2 - 2 * vs**2), 0 * shapes
        u, w = np.hstack([shapes, none]), np.hstack([none, shapes])
        du, dw = np.hstack([slopes, none]) * 2 / h, np.hstack([none, slopes]) * 2 / h
        ku, kw = wavenumber * u, wavenumber * w
        strains = [(lame, ku + dw), (2 * mu, ku), (2 * mu, dw), (mu, du - kw)]
        if is_love:
            strains = [(mu * vsh_ratio**2, ku), (mu, du)]
        own = np.concatenate([2 * number + np.arange(3), nodes + 2 * number + np.arange(3)])
        for matrix, terms in ((stiffness, strains), (mass, [(density, u), (density, w)])):
            matrix[np.ix_(own, own)] += sum(m * h / 2 * (e.T * weights) @ e for m, e in terms)
    used = slice(nodes if is_love else None)
    return np.sqrt(linalg.eigh(stiffness[used, used], mass[used, used], eigvals_only=True))


@pytest.mark.parametrize("is_love", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_random_layers_have_the_modes_of_finite_elements(seed, is_love):
    random = np.random.default_rng(seed)
    layers = [
        (random.uniform(0.1, 1), vs * random.uniform(1.6, 3), vs, random.uniform(1, 3))
        for vs in random.uniform(0.3, 3, 4)
    ]
    layers, wavenumber = [*layers, MANTLE], random.uniform(1, 6)
    omegas = element_frequencies(layers, wavenumber, is_love)
    omegas = omegas[omegas < 4 * wavenumber][:6]  # a faster wave runs along the lowest face
    for number, omega in enumerate(omegas):
        counts = [
            modes_below(model_of(layers), near, near / wavenumber, is_love)
            for near in omega * np.array([0.999, 1.001])
        ]
        assert counts == [number, number + 1]
    period_s = 2 * np.pi / omegas[:1]
    found = modes.phase_velocities(model_of(layers), period_s, is_love)
    assert found == pytest.approx(omegas[0] / wavenumber, rel=1e-3)


def test_love_waves_in_radially_anisotropic_layers():
    layers, wavenumber = [(1, 3, 1.5, 2.2), CRUST, MANTLE], 0.8
    [omega, *_] = element_frequencies(layers, wavenumber, True, vsh_ratio=1.1)
    model = modes.with_vsh(model_of(layers), np.full(3, 1.1))
    found = modes.phase_velocities(model, np.array([2 * np.pi / omega]), True)
    assert found == pytest.approx(omega / wavenumber, rel=1e-4)


@pytest.mark.parametrize("is_love", [False, True])
@pytest.mark.parametrize("earth", EARTHS)
def test_no_mode_is_slower_than_the_one_found(earth, is_love):
    """Periods that lie far apart make the warm start jump."""
    model, periods_s = model_of(EARTHS[earth]), np.geomspace(0.05, 30, 9)
    found = modes.phase_velocities(model, periods_s, is_love)
    counted = [modes.counted_root(model, 2 * np.pi / one, is_love, 0) for one in periods_s]
    assert found == pytest.approx(counted, rel=2e-5)


def test_a_short_wave_under_water_is_scholtes():
    def scholte(c):
        p, s, w = (np.sqrt(1 - (c / v) ** 2) for v in (2.6, 1.3, 1.5))
        return (1 + s**2) ** 2 - 4 * p * s + 1.03 / 2.1 * (c / 1.3) ** 4 * p / w

    model, expected = model_of(EARTHS["sea floor"]), optimize.brentq(scholte, 0.4, 1.29)
    assert modes.phase_velocities(model, np.array([0.2]), False) == pytest.approx(expected, 1e-4)
    assert modes.counted_root(model, 10 * np.pi, False, 0) == pytest.approx(expected, 1e-4)


def test_floating_ice_bends_as_a_thin_plate():
    ice_km, water_km, wavenumber = 0.02, 0.6, 2.0
    plate = 4 * 0.917 * 1.95**2 * (1 - (1.95 / 3.9) ** 2) * ice_km**3 / 12
    mass = 0.917 * ice_km + 1.03 / (wavenumber * np.tanh(wavenumber * water_km))
    omega = np.sqrt(plate * wavenumber**4 / mass)
    model = model_of([(ice_km, *ICE), (water_km, *WATER), MANTLE])
    found = modes.phase_velocities(model, np.array([2 * np.pi / omega]), False)
    assert found == pytest.approx(omega / wavenumber, rel=0.002)


@pytest.mark.parametrize("period_s", [5, 10, 30])
def test_a_shelf_loads_the_rock_as_water_of_its_weight(period_s):
    rock = [(1, 4, 2.3, 2.4), (25, 6.3, 3.6, 2.8), MANTLE]
    shelf = model_of([(0.4, *ICE), (0.6, *WATER), *rock])
    water = model_of([(0.6 + 0.4 * 0.917 / 1.03, *WATER), *rock])
    [loaded] = modes.phase_velocities(water, np.array([period_s], float), False)
    exact = [modes.counted_root(shelf, 2 * np.pi / period_s, False, mode) for mode in (1, 2)]
    assert np.nanmin(np.abs(np.array(exact) / loaded - 1)) < 0.002


@pytest.mark.parametrize("is_love", [False, True])
@pytest.mark.parametrize("earth", ["sea floor", "ice on till", "soft basin"])
def test_the_changes_without_a_search_are_those_with_one(earth, is_love):
    model, periods_s = model_of(EARTHS[earth]), np.geomspace(1, 20, 6)
    direction = np.random.default_rng(0).normal(size=model.shape) * model
    found = modes.phase_velocities(model, periods_s, is_love)
    variants = np.array([model, model + 1e-6 * direction])
    slopes = modes.phase_changes(variants, periods_s, found, is_love)[:, 0] / 1e-6
    more, less = (
        modes.phase_velocities(model + step * direction, periods_s, is_love)
        for step in (1e-3, -1e-3)
    )
    assert slopes == pytest.approx((more - less) / 2e-3, rel=0.01, abs=2e-3)
