import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from sastrugi.compute.earth.geodesy import (
    EARTH_RADIUS_KM,
    angle_between,
    geodesic,
    great_circle,
    unit_vectors,
)
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid

places = st.tuples(st.floats(-90, 90), st.floats(-180, 180))


def whole(per_edge, centre=(-90, 0)):
    return Grid(CubedSphere(per_edge, *centre), np.arange(6 * per_edge**2))


def test_83_km_is_120_cells_to_the_edge():
    assert CubedSphere.with_cells(83, -90, 0).per_edge == 120


@given(places, places, places, st.sampled_from([2, 9, 120, 12_000]))
@example((10, 179), (10, -179), (-90, 0), 120)
@example((85, 0), (85, 180), (90, 0), 120)
@example((-90, 0), (-70, 45), (-90, 0), 120)
@example((-30, 45), (30, 45), (0, 0), 120)  # along an edge of the cube
@example((0, -170), (0, 5), (0, 0), 120)  # along a line of the grid
@example((20, 30), (-20, -150.001), (0, 0), 120)
@example((20, 30), (-20, -150), (0, 0), 9)
def test_a_rays_lengths_are_those_of_its_arc(start, end, centre, per_edge):
    sphere, a, b = CubedSphere(per_edge, *centre), unit_vectors(*start), unit_vectors(*end)
    _, cells, shares = sphere.trace(a[None], b[None])
    angle = angle_between(a, b)
    assert shares.sum() == pytest.approx(1 if angle > 0 else shares.sum(), abs=1e-9)
    assert (shares > 0).all()
    if 1e-6 < angle < np.pi - 1e-6:
        # The middle of each piece lies in its cell, or on that cell's edge.
        middles = np.cumsum(shares) - shares / 2
        points = (
            np.sin((1 - middles) * angle)[:, None] * a + np.sin(middles * angle)[:, None] * b
        ) / np.sin(angle)
        corners = sphere.corners(cells)
        inward = np.cross(corners, np.roll(corners, -1, axis=1))
        assert (
            np.einsum("ijk,ik->ij", inward / np.linalg.norm(inward, axis=2, keepdims=True), points)
            > -1e-8
        ).all()


def test_lengths_match_dense_sampling():
    sphere, (a, b) = CubedSphere(20, 40, 10), unit_vectors([-50, 70], [-100, 60])
    _, cells, shares = sphere.trace(a[None], b[None])
    sampled = np.bincount(sphere.locate(great_circle(a, b, 200_001)), minlength=2400) / 200_001
    np.testing.assert_allclose(np.bincount(cells, shares, 2400), sampled, atol=2e-5)


def test_the_grid_follows_a_ray_that_bows_out_of_the_stations_box():
    sphere, a, b = (
        CubedSphere.with_cells(100, 60, 0),
        unit_vectors([60], [-60]),
        unit_vectors([60], [60]),
    )
    grid = Grid.around(sphere, sphere.crossed(a, b))
    crossed = grid.ray_matrix(a, b).indices
    assert np.degrees(np.arcsin(grid.centres[crossed, 2].max())) == pytest.approx(73.9, abs=0.7)
    assert len(grid) < 8 * len(crossed)


def test_distances_near_the_antipode_and_at_the_pole():
    distances = geodesic([0, 0, -90], [0, 0, 0], [0, 0.5, -80], [180, 179.5, 123])[0]
    np.testing.assert_allclose(distances, [20_003.931, 19_936.289, 1116.826], atol=0.002)


def test_cells_tile_the_sphere_and_neighbours_are_mutual():
    grid = whole(7, (33, 100))
    assert grid.areas_km2.sum() == pytest.approx(4 * np.pi * EARTH_RADIUS_KM**2)
    np.testing.assert_array_equal(grid.sphere.locate(grid.centres), grid.cells)
    assert (grid.neighbours[grid.neighbours] == grid.cells[:, None, None]).any(axis=2).all()


def test_gradient_and_laplacian_are_right_across_face_edges():
    grid = whole(40)
    x, y, z = grid.centres.T
    gradient, areas = grid.gradient
    sizes = np.linalg.norm((gradient @ x).reshape(-1, 3), axis=1) * EARTH_RADIUS_KM
    assert sizes.max() == pytest.approx(1, abs=0.002)
    assert np.average(sizes**2, weights=areas) == pytest.approx(2 / 3, rel=0.002)
    np.testing.assert_allclose(grid.laplacian @ np.ones(len(grid)), 0, atol=1e-16)
    harmonic = x * y + y * z  # of degree 2
    error = np.abs(grid.laplacian @ harmonic * EARTH_RADIUS_KM**2 + 6 * harmonic) / 6
    on_edge = (grid.cells[grid.neighbours] // 1600 != grid.cells[:, None] // 1600).any(axis=1)
    print(error[~on_edge].max(), error[on_edge].max(), error[on_edge].mean())
    assert error[~on_edge].max() < 0.01
    assert error[on_edge].mean() < 0.02


def test_a_ray_matrix_holds_its_arcs_pieces_in_sorted_columns():
    grid, random = whole(9), np.random.default_rng(0)
    starts, ends = unit_vectors(*random.uniform([-90, -180], [90, 180], (200, 2, 2)).T)
    matrix, pieces = grid.ray_matrix(starts, ends), grid.sphere.trace(starts, ends)
    wanted = np.zeros(matrix.shape)
    np.add.at(wanted, (np.repeat(range(200), np.diff(pieces.offsets)), pieces.cells), pieces.shares)
    np.testing.assert_allclose(matrix.toarray(), wanted)
    assert matrix.has_canonical_format
    with pytest.raises(ValueError, match="leaves the grid"):
        Grid(grid.sphere, grid.cells[:300]).ray_matrix(starts, ends)
