"""The quick ways of solving for a map, against plain dense algebra."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between, unit_vectors
from sastrugi.inversion.grid.parametrisation import Grids, choose_grids
from sastrugi.inversion.maps import exact, learning, posterior, sparse_factors
from sastrugi.inversion.maps.exact import Exact, Gram
from sastrugi.inversion.maps.paths import Paths
from sastrugi.inversion.maps.priors import Regularisation
from sastrugi.inversion.maps.ray_matrix import Block, RayMatrix
from sastrugi.inversion.maps.tomography import Background, Inversion
from sastrugi.steps.invert.drafts import map_options
from sastrugi.steps.invert.settings import InvertSettings

STATIONS = unit_vectors(*np.random.default_rng(0).uniform([40, 5], [43, 9], (70, 2)).T)
NUMBERS = np.array(list(combinations(range(len(STATIONS)), 2)))
ENDS = STATIONS[NUMBERS]
GRID = choose_grids(ENDS, cell_km=20).map
SHARES = GRID.ray_matrix(ENDS[:, 0], ENDS[:, 1])
IS_EMPTY = SHARES.sum(axis=0) == 0


@pytest.fixture(autouse=True)
def shortcuts_on_a_small_grid(monkeypatch):
    monkeypatch.setattr(exact, "_FEWEST_TO_SHORTEN", 100)


def test_a_ray_matrix_acts_as_its_blocks_written_out():
    random = np.random.default_rng(1)
    parts = SHARES, sparse.csr_array(random.integers(2, size=(len(ENDS), 5)) * 1.0)
    blocks = [Block(one, random.random(len(ENDS)), random.random(one.shape[1])) for one in parts]
    matrix = RayMatrix(tuple(blocks), random.permutation(len(ENDS)))
    full = np.hstack([rows[:, None] * one.toarray() * columns for one, rows, columns in blocks])
    models = random.random((full.shape[1], 3))
    data = full @ models
    np.testing.assert_allclose(matrix @ models, data)
    np.testing.assert_allclose(matrix @ models[:, 0], data[:, 0])
    np.testing.assert_allclose(matrix.transposed_times(data), full.T @ data)
    np.testing.assert_allclose(matrix.normal_times(models), full.T @ data)
    np.testing.assert_allclose(matrix.normal_times(models[:, 0]), full.T @ data[:, 0])
    np.testing.assert_allclose(matrix.products_with_itself(models), data.T @ data)
    np.testing.assert_allclose(matrix.mean_squares(models), np.mean(data**2, axis=1))
    np.testing.assert_allclose(matrix.column_squares(), np.sum(full**2, axis=0))
    for paths, rows in matrix.batches():
        np.testing.assert_allclose(rows.toarray(), full[paths])


@pytest.mark.parametrize(
    ("weight", "smoothing", "is_single"), [(30, 20, True), (0.01, 5000, False)], ids=str
)
def test_the_exact_posterior_is_the_dense_one_in_either_precision(weight, smoothing, is_single):
    """The second prior is so stiff that single precision loses the data beside it."""
    matrix, root = weight * SHARES, Regularisation(1, smoothing, 20).root(GRID)
    prior = (root.T @ root).toarray()
    precision = (matrix.T @ matrix).toarray() + prior
    covariance = np.linalg.inv(precision)
    solver = Exact(Gram(RayMatrix.of(matrix), IS_EMPTY), root)
    assert solver.is_single == is_single
    assert solver._empty is not None
    right = np.random.default_rng(0).standard_normal((len(GRID), 2))
    wanted = covariance @ right
    np.testing.assert_allclose(solver.solve(right), wanted, atol=1e-7 * np.abs(wanted).max())
    assert solver.log_determinant == pytest.approx(np.linalg.slogdet(precision)[1], abs=1e-3)
    np.testing.assert_allclose(solver.variances(), covariance.diagonal(), rtol=1e-4)
    resolved = 1 - (covariance * prior).sum(axis=1)
    np.testing.assert_allclose(solver.resolution(), resolved, atol=1e-4)
    bending = smoothing**2 * 400 * GRID.bending
    assert solver.trace_with(bending) == pytest.approx((bending * covariance).sum(), abs=1e-2)
    # Some of these rows run through the empty cells.
    others = sparse.csr_array(np.eye(len(GRID))[::7] + np.eye(len(GRID), k=30)[::7])
    for rows in (matrix, others):
        wanted = (rows * (rows @ covariance)).sum(axis=1)
        np.testing.assert_allclose(solver.leverages(rows), wanted, rtol=1e-4)


def test_sampled_leverages_have_the_right_mean():
    matrix = RayMatrix.of(30 * SHARES)
    solver = Exact(Gram(matrix, IS_EMPTY), Regularisation(1, 2, 20).root(GRID))
    ratios = solver.sampled_leverages(matrix) / solver.leverages(matrix)
    assert ratios.mean() == pytest.approx(1, abs=0.05)
    assert ratios.std() < 0.3


def test_conjugate_gradients_take_columns_that_repeat_or_vanish():
    matrix, root = 30 * SHARES, Regularisation(1, 5, 20).root(GRID)
    one, other = np.random.default_rng(0).standard_normal((2, len(GRID)))
    right = np.column_stack([one, 1e-9 * other, 2 * one, 0 * one])
    wanted = np.linalg.solve((matrix.T @ matrix + root.T @ root).toarray(), right)
    misses = posterior.Stochastic(matrix, root).solve(right) - wanted
    assert (np.linalg.norm(misses, axis=0) <= 1e-4 * np.linalg.norm(wanted, axis=0)).all()


@pytest.mark.parametrize("columns", [1, 9])
@pytest.mark.parametrize("shape", ["diagonal", "band", "shuffled", "wide"])
def test_sparse_factors_solve_and_give_the_determinant(shape, columns, monkeypatch):
    random = np.random.default_rng(0)
    matrix = Regularisation(1, 0 if shape == "diagonal" else 5, 20).precision(GRID).matrix
    matrix.eliminate_zeros()
    if shape == "shuffled":
        order = random.permutation(len(GRID))
        matrix = matrix[order][:, order]
    if shape == "wide":
        monkeypatch.setattr(sparse_factors, "_WIDEST_BAND", 5)
    factor = sparse_factors.quickly_factorised(matrix)
    assert isinstance(factor, sparse_factors.General) == (shape == "wide")
    right = random.standard_normal((len(GRID), columns))
    np.testing.assert_allclose(matrix @ factor.solve(right), right, atol=1e-9)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix.toarray())[1])


def test_a_map_is_the_same_with_all_shortcuts_as_with_none(monkeypatch):
    random = np.random.default_rng(2)
    waves = np.sin(GRID.centres @ random.normal(0, 150, (3, 12))).sum(axis=1)
    distances = angle_between(ENDS[:, 0], ENDS[:, 1]) * EARTH_RADIUS_KM
    times_s = distances * (SHARES @ np.exp(0.01 * waves)) / 3 + random.normal(0, 0.3, len(ENDS))
    times_s += random.normal(0, 0.2, len(STATIONS))[NUMBERS].sum(axis=1)
    no_sigmas, sources = np.full(len(ENDS), np.nan), np.zeros(len(ENDS), int)
    paths = Paths(ENDS, NUMBERS, distances, distances / times_s, no_sigmas, sources, "group", 9, 70)
    background = Background(np.full(len(GRID), 3.0), np.full(len(GRID), 3.0), "mean")
    options = map_options(InvertSettings(rays="straight"))
    inversion = Inversion(paths.take(distances > 20), Grids(GRID, GRID), background, options)
    monkeypatch.setattr(learning, "_MOST_SAMPLED_LEVERAGE", 1)
    monkeypatch.setattr(learning, "_FEWEST_CELLS_TO_SAMPLE", 0)
    quick = inversion.run()
    monkeypatch.setattr(exact, "_FEWEST_TO_SHORTEN", 10_000)
    plain = inversion.run()
    changes = quick.cells["velocity_km_s"] - plain.cells["velocity_km_s"]
    assert 0 < np.abs(changes / plain.cells["sigma_km_s"]).max() < 0.1
    np.testing.assert_allclose(quick.cells["sigma_km_s"], plain.cells["sigma_km_s"], rtol=0.01)
    for name, values in plain.l_curve.items():
        np.testing.assert_allclose(quick.l_curve[name], values, rtol=0.03, err_msg=name)
