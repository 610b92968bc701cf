from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import linalg, optimize, sparse, special

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between, unit_vectors
from sastrugi.inversion.grid.parametrisation import choose_grids
from sastrugi.inversion.maps import posterior
from sastrugi.inversion.maps.paths import Paths
from sastrugi.inversion.maps.priors import Matern
from sastrugi.inversion.maps.tomography import Background, Inversion
from sastrugi.steps.invert.drafts import map_options
from sastrugi.steps.invert.settings import InvertSettings

STATIONS = unit_vectors(*np.random.default_rng(0).uniform([-84, -180], [-76, 180], (24, 2)).T)
NUMBERS = np.array(list(combinations(range(len(STATIONS)), 2)))
ENDS = STATIONS[NUMBERS]
GRIDS = choose_grids(ENDS, cell_km=150)
GRID, MATRIX = GRIDS.map, GRIDS.map.ray_matrix(ENDS[:, 0], ENDS[:, 1])
PRIOR = np.full(len(GRID), 3.5)


def earth(seed):
    """Velocities drawn from a prior of 0.1 km/s and 900 km, and noisy paths through them."""
    random = np.random.default_rng(seed)
    root = Matern(0.1 / 3.5, 900, GRID.sphere.cell_km).root(GRID)
    true = PRIOR / (1 + sparse.linalg.spsolve(root.tocsc(), random.standard_normal(len(GRID))))
    sigma = random.uniform(0.01, 0.03, len(ENDS))
    velocities = 1 / (MATRIX @ (1 / true)) + sigma * random.standard_normal(len(ENDS))
    distances = angle_between(ENDS[:, 0], ENDS[:, 1]) * EARTH_RADIUS_KM
    return true, Paths(
        ENDS,
        NUMBERS,
        distances,
        velocities,
        sigma,
        np.zeros(len(ENDS), int),
        "phase",
        30,
        len(STATIONS),
    )


def solve(paths, **settings):
    options = map_options(InvertSettings(**{"rays": "straight"} | settings))
    return Inversion(paths, GRIDS, Background(PRIOR, PRIOR, "reference"), options).run()


def test_the_prior_has_its_stated_sigma_and_correlation():
    root = Matern(0.05, 900, GRID.sphere.cell_km).root(GRID).toarray()
    covariance = np.linalg.inv(root.T @ root)
    sigma, centre = np.sqrt(covariance.diagonal()), np.argmin(GRID.centres[:, 2])
    assert np.median(sigma) == pytest.approx(0.05, rel=0.03)
    assert np.abs(sigma / 0.05 - 1).max() < 0.3  # at the grid's corners
    x = 8**0.5 * angle_between(GRID.centres, GRID.centres[centre]) * EARTH_RADIUS_KM / 900 + 1e-9
    np.testing.assert_allclose(
        covariance[centre] / sigma / sigma[centre], x * special.k1(x), atol=0.07
    )


def test_least_squares_is_the_minimum_of_its_objective():
    """Written out again, in full matrices, and minimised by SciPy."""
    _, paths = earth(0)
    found = solve(paths, damping=20.0, smoothing=30.0, max_residual=0)
    cells, scale = len(GRID), found.summary["sigma_scale"]
    weights = np.sqrt(found.fit.weights) / (scale * paths.sigma_km_s / paths.velocity_km_s)
    lengths_km = MATRIX.toarray() * paths.distance_km[:, None]
    ends = np.eye(len(STATIONS))[NUMBERS].sum(axis=1)
    rough = GRID.laplacian.toarray() * (GRID.sphere.cell_km * np.sqrt(GRID.areas_km2))[:, None]
    prior = linalg.block_diag(
        np.vstack([20 * np.eye(cells), 30 * rough]) / scale, np.diag(1 / found.fit.station_sigmas_s)
    )

    def times_s(unknowns):
        return lengths_km @ (np.exp(unknowns[:cells]) / 3.5) + ends @ unknowns[cells:]

    def misses(unknowns):
        return np.append(weights * np.log(times_s(unknowns) / paths.times_s), prior @ unknowns)

    def slopes(unknowns):
        by_unknown = np.hstack([lengths_km * np.exp(unknowns[:cells]) / 3.5, ends])
        return np.vstack([by_unknown * (weights / times_s(unknowns))[:, None], prior])

    best = optimize.least_squares(misses, np.zeros(prior.shape[1]), slopes, method="lm")
    velocities = 3.5 * np.exp(-best.x[:cells])
    np.testing.assert_allclose(found.cells["velocity_km_s"], velocities, rtol=1e-4)
    np.testing.assert_allclose(found.stations["delay_s"], best.x[cells:], atol=5e-3)
    covariance, of_data = np.linalg.inv(best.jac.T @ best.jac), best.jac[: len(paths)]
    sigmas = velocities * np.sqrt(covariance.diagonal()[:cells])
    np.testing.assert_allclose(found.cells["sigma_km_s"], sigmas, rtol=1e-3)
    diagonal = (covariance @ of_data.T @ of_data).diagonal()[:cells]
    np.testing.assert_allclose(found.cells["resolution"], diagonal.clip(0), atol=1e-3)


def test_the_two_methods_agree_under_the_same_assumptions():
    _, paths = earth(1)
    one = solve(paths, damping=35.0, smoothing=0.0)
    other = solve(paths, method="bayesian", prior_sigma_km_s=0.1, correlation_km=0.0)
    for column in ("velocity_km_s", "sigma_km_s", "resolution"):
        np.testing.assert_allclose(one.cells[column], other.cells[column], rtol=1e-9, atol=1e-12)
    empty = other.cells["hits"] == 0
    np.testing.assert_allclose(other.cells["velocity_km_s"][empty], 3.5)
    np.testing.assert_allclose(other.cells["sigma_km_s"][empty], 0.1 * other.summary["sigma_scale"])


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "bayesian", "prior_sigma_km_s": 0.1, "correlation_km": 900.0},
        {"method": "bayesian"},
        {},
    ],
    ids=str,
)
def test_two_sigma_covers_the_truth_on_earths_from_the_prior(settings):
    inside = []
    for seed in range(8):
        true, paths = earth(seed)
        cells = solve(paths, **settings).cells
        inside.append(
            (np.abs(cells["velocity_km_s"] - true) < 2 * cells["sigma_km_s"])[
                cells["hits"] > 0
            ].mean()
        )
    print(np.mean(inside))
    assert 0.90 <= np.mean(inside) <= 0.98


def test_auto_finds_the_prior_and_the_true_scale_of_the_sigmas():
    found = [
        solve(replace(paths, sigma_km_s=paths.sigma_km_s / 3), method="bayesian").summary
        for _, paths in map(earth, range(4))
    ]
    for key, true in (("sigma_scale", 3), ("prior_sigma_km_s", 0.1), ("correlation_km", 900)):
        assert np.median([summary[key] for summary in found]) == pytest.approx(true, rel=0.25)


def test_outliers_are_rejected_and_leave_the_map_alone():
    _, paths = earth(2)
    wrong = np.arange(len(ENDS)) % 20 == 3
    found = solve(replace(paths, velocity_km_s=paths.velocity_km_s * np.where(wrong, 0.85, 1)))
    np.testing.assert_array_equal(found.paths["rejected"], wrong)
    clean = solve(paths).cells
    assert (
        np.median(
            np.abs(found.cells["velocity_km_s"] - clean["velocity_km_s"]) / clean["sigma_km_s"]
        )
        < 0.5
    )


def test_paths_of_a_poorer_source_lose_weight():
    true, paths = earth(3)
    poor = np.arange(len(ENDS)) % 2
    noisy = paths.velocity_km_s + poor * 0.2 * np.random.default_rng(0).standard_normal(len(ENDS))
    joint = replace(
        paths,
        velocity_km_s=noisy,
        sigma_km_s=np.where(poor, np.nan, paths.sigma_km_s),
        sources=poor,
    )
    found = solve(joint, method="bayesian")
    covered = found.cells["hits"] > 2
    assert found.paths["rejected"].mean() < 0.02
    assert np.corrcoef(found.cells["velocity_km_s"][covered], true[covered])[0, 1] > 0.8


def test_samples_are_seeded_and_have_the_posteriors_spread():
    _, paths = earth(4)
    found = solve(paths, method="bayesian", samples=400)
    np.testing.assert_allclose(found.samples.std(axis=0), found.cells["sigma_km_s"], rtol=0.2)
    np.testing.assert_array_equal(
        found.samples, solve(paths, method="bayesian", samples=400).samples
    )


def test_the_stochastic_posterior_matches_the_exact_one(monkeypatch):
    _, paths = earth(5)
    exact = solve(paths, method="bayesian")
    monkeypatch.setattr(posterior, "MAX_EXACT_CELLS", 10)
    found = solve(paths, method="bayesian")
    assert (exact.summary["posterior"], found.summary["posterior"]) == ("exact", "stochastic")
    np.testing.assert_allclose(
        found.cells["velocity_km_s"], exact.cells["velocity_km_s"], rtol=1e-5
    )
    assert np.abs(found.cells["sigma_km_s"] / exact.cells["sigma_km_s"] - 1).mean() < 0.07
    assert found.summary["parameters"] == pytest.approx(exact.summary["parameters"], rel=0.1)
    assert np.corrcoef(found.cells["resolution"], exact.cells["resolution"])[0, 1] > 0.9


def test_coverage_and_pattern_tests():
    _, paths = earth(6)
    found = solve(paths, method="bayesian", checker_km=750.0)
    cells = found.cells
    assert (cells["ray_density"] * np.sqrt(GRID.areas_km2)).sum() == pytest.approx(
        paths.distance_km[~found.paths["rejected"]].sum()
    )
    assert cells["azimuthal_coverage"][cells["hits"] == 1].max() < 1e-6
    assert cells["azimuthal_coverage"][cells["hits"] > 15].mean() > 0.5
    for pattern, recovered in found.tests.values():
        assert np.corrcoef(pattern[cells["hits"] > 3], recovered[cells["hits"] > 3])[0, 1] > 0.6
    assert (np.diff(found.l_curve["misfit"]) > 0).all()
    assert (np.diff(found.l_curve["roughness"]) < 0).all()


def fabric_shares(amplitude):
    """The change of each path's velocity under a fabric that is fast along the 0 degree meridian
    and runs straight on across the pole."""
    chords = ENDS[:, 1] - ENDS[:, 0]
    return amplitude * np.cos(2 * np.arctan2(chords[:, 1], chords[:, 0]))


def test_a_fabric_across_the_pole_is_found_and_the_sigmas_allow_for_it():
    amplitudes, inside = [], []
    for seed in range(4):
        true, paths = earth(seed)
        assert "unfitted_anisotropy_percent" not in solve(paths).summary
        found = solve(replace(paths, velocity_km_s=paths.velocity_km_s * (1 + fabric_shares(0.02))))
        amplitudes.append(found.summary["unfitted_anisotropy_percent"])
        sigmas = np.abs(found.cells["velocity_km_s"] - true) / found.cells["sigma_km_s"]
        inside.append(np.mean(sigmas[found.cells["hits"] > 0] < 2))
    print(amplitudes, inside)
    assert amplitudes == pytest.approx([2] * 4, rel=0.25)
    assert np.mean(inside) > 0.9
