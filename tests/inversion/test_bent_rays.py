import numpy as np
import pytest
from scipy import ndimage

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between, positions, unit_vectors
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid
from sastrugi.inversion.maps import bent_rays
from sastrugi.inversion.maps.bent_rays import trace

SOUTH_POLE = unit_vectors(-90, 0)


def cap(centre, radius_km, cell_km):
    """The cells within a distance of a point."""
    sphere = CubedSphere.with_cells(cell_km, *centre)
    cells = rim = sphere.locate(unit_vectors(*centre)[None])
    while len(rim):
        rim = np.setdiff1d(sphere.neighbours(rim), cells)
        rim = rim[distance_km(sphere.points(rim), unit_vectors(*centre)) < radius_km]
        cells = np.union1d(cells, rim)
    return Grid(sphere, cells)


def distance_km(a, b):
    return EARTH_RADIUS_KM * angle_between(a, b)


def on_plane(grid, east_north_km):
    """Unit vectors of points of the plane that touches the grid's centre."""
    axes = grid.sphere.axes
    points = np.asarray(east_north_km) / EARTH_RADIUS_KM @ axes[:2] + axes[2]
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def all_pairs(stations):
    return stations[np.column_stack(np.triu_indices(len(stations), 1))]


def network(grid, half_side_km, count):
    places_km = np.random.default_rng(0).uniform(-half_side_km, half_side_km, (count, 2))
    return all_pairs(on_plane(grid, places_km))


def patchy(grid, wavelength_km, contrast):
    """A random smooth slowness whose extremes differ by the factor `contrast`."""
    random = np.random.default_rng(1)
    wavenumbers = random.normal(size=(3, 20)) * 2 * np.pi * EARTH_RADIUS_KM / wavelength_km
    field = np.cos(grid.centres @ wavenumbers + random.uniform(0, 2 * np.pi, 20)).sum(axis=1)
    return 0.3 * contrast ** (field / np.ptp(field))


def times_s(matrix, slowness, ends):
    return distance_km(ends[:, 0], ends[:, 1]) * (matrix @ slowness)


def straight(grid, ends):
    return grid.ray_matrix(ends[:, 0], ends[:, 1])


def lines_of(rays):
    return np.split(rays.points, rays.offsets[1:-1])


def checked_trace(grid, slowness, ends):
    """Trace, and test what holds for all rays."""
    rays = trace(grid, slowness, ends)
    matrix = rays.matrix
    assert matrix.shape == (len(ends), len(grid))
    assert matrix.indices.dtype == np.int32
    rows = np.repeat(np.arange(len(ends)), np.diff(matrix.indptr))
    assert (np.diff(rows * len(grid) + matrix.indices) > 0).all()
    assert (rays.points[rays.offsets[:-1]] == ends[:, 0]).all()
    assert (rays.points[rays.offsets[1:] - 1] == ends[:, 1]).all()
    assert np.allclose(np.linalg.norm(rays.points, axis=1), 1, rtol=0, atol=1e-12)
    assert (grid.positions_of(grid.sphere.locate(rays.points)) >= 0).all()
    lengths_km = [distance_km(line[:-1], line[1:]).sum() for line in lines_of(rays)]
    assert times_s(matrix, np.ones(len(grid)), ends) == pytest.approx(lengths_km, rel=1e-8)
    return rays


@pytest.mark.parametrize("centre", [(-90, 0), (-85, 170), (10, 180)])
@pytest.mark.parametrize("has_margin", [True, False])
def test_a_uniform_earth_gives_the_straight_matrix(centre, has_margin):
    grid = cap(centre, 1500, 80)
    ends = network(grid, 900, 8)
    if not has_margin:
        grid = Grid(grid.sphere, grid.sphere.crossed(ends[:, 0], ends[:, 1]))
    rays = checked_trace(grid, np.full(len(grid), 0.3), ends)
    assert abs(rays.matrix - straight(grid, ends)).max() < 1e-12


def test_times_and_rays_in_a_linear_velocity_gradient():
    """On a patch so small that it is flat, rays are circles centred where the velocity is zero."""
    grid, per_s, zero_km = cap((20, 180), 15, 0.5), 0.1, -25
    north = EARTH_RADIUS_KM * grid.sphere.axes[1]
    slowness, ends = 1 / (per_s * (grid.centres @ north - zero_km)), network(grid, 9, 15)
    rays = checked_trace(grid, slowness, ends)
    heights_km = ends @ north - zero_km
    squared_km2 = distance_km(ends[:, 0], ends[:, 1]) ** 2
    exact_s = np.arccosh(1 + squared_km2 / (2 * heights_km.prod(axis=1))) / per_s
    errors = np.abs(times_s(rays.matrix, slowness, ends) / exact_s - 1)
    misses_km = []
    for line in lines_of(rays):
        x, y = EARTH_RADIUS_KM * grid.sphere.axes[0] @ line.T, line @ north - zero_km
        centre_x = (x[-1] ** 2 + y[-1] ** 2 - x[0] ** 2 - y[0] ** 2) / (2 * (x[-1] - x[0]))
        misses_km.append(np.ptp(np.hypot(x - centre_x, y)))
    print(f"gradient: times {np.median(errors):.1e}, {errors.max():.1e}; {max(misses_km):.3f} km")
    assert np.median(errors) < 3e-4
    assert np.abs(times_s(straight(grid, ends), slowness, ends) / exact_s - 1).max() > 0.01
    assert errors.max() < 8e-3  # on a short path, which feels the steps between cells
    assert max(misses_km) < 0.15 * grid.sphere.cell_km


def test_rays_bend_around_the_south_pole_as_in_a_hyperbolic_plane():
    """With z = tan(colatitude / 2) / a, this slowness makes the sphere Poincare's disc |z| < 1."""
    grid, a = cap((-90, 0), 2600, 80), 0.3

    def in_disc(points):
        return (points[..., 0] + 1j * points[..., 1]) / (1 - points[..., 2]) / a

    def exact_s(z, w):
        return 0.3 * EARTH_RADIUS_KM * 2 * a * np.arctanh(np.abs((z - w) / (1 - z * np.conj(w))))

    squared = np.abs(in_disc(grid.centres)) ** 2
    slowness, ends = 0.3 * (1 + a * a * squared) / (1 - squared), network(grid, 1700, 15)
    rays = checked_trace(grid, slowness, ends)
    expected_s = exact_s(*in_disc(ends).T)
    errors = np.abs(times_s(rays.matrix, slowness, ends) / expected_s - 1)
    straight_errors = times_s(straight(grid, ends), slowness, ends) / expected_s - 1
    detours = [
        (exact_s(z[0], z) + exact_s(z, z[-1])).max() / exact_s(z[0], z[-1]) - 1
        for z in map(in_disc, lines_of(rays))
    ]
    print(f"pole: {np.median(errors):.1e}, {errors.max():.1e}; straight {max(straight_errors):.1e}")
    assert straight_errors.max() > 0.01
    assert np.median(errors) < 3e-4
    assert errors.max() < 5e-3
    assert max(detours) < 3e-4


def test_either_end_may_be_the_source():
    grid = cap((45, 10), 400, 12)
    slowness, ends = patchy(grid, 300, 2), network(grid, 250, 9)
    stations = np.unique(ends.reshape(-1, 3), axis=0)
    # All the paths from one station are served by a march from that station.
    table_s = np.zeros((len(stations), len(stations)))
    for source, station in enumerate(stations):
        fan = np.stack(np.broadcast_arrays(station, stations), axis=1)
        table_s[source] = times_s(trace(grid, slowness, fan).matrix, slowness, fan)
    above = np.triu_indices(len(stations), 1)
    differences = np.abs(table_s[above] / table_s.T[above] - 1)
    print(f"reciprocity: {np.median(differences):.1e}, {differences.max():.1e}")
    assert 0 < np.median(differences) < 5e-4
    assert differences.max() < 5e-3


def test_identical_and_reversed_paths_share_a_ray():
    grid = cap((45, 10), 400, 20)
    slowness, ends = patchy(grid, 300, 2), network(grid, 250, 5)
    rays = checked_trace(grid, slowness, np.concatenate([ends, ends, ends[:, ::-1]]))
    first, again, reverse = rays.matrix.toarray().reshape(3, len(ends), -1)
    assert first.sum(axis=1).max() > 1.01
    assert (first == again).all()
    assert (first == reverse).all()


@pytest.mark.parametrize("azimuth_deg", [0, 30, 45, 90])
def test_a_slow_disc_is_avoided(azimuth_deg):
    """The path runs through the disc's centre, where the arrivals from both sides tie."""
    grid, radius_km, half_km = cap((-90, 0), 300, 6), 80, 200
    slowness = np.where(distance_km(grid.centres, SOUTH_POLE) < radius_km, 1.2, 0.3)
    end_km = half_km * np.array([np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))])
    ends = on_plane(grid, [[end_km, -end_km]])
    rays = checked_trace(grid, slowness, ends)
    around_km = 2 * np.sqrt(half_km**2 - radius_km**2)
    around_km += 2 * radius_km * np.arcsin(radius_km / half_km)
    excess = times_s(rays.matrix, slowness, ends)[0] / (0.3 * around_km) - 1
    print(f"disc: {excess:.1e}")
    assert distance_km(rays.points, SOUTH_POLE).min() > radius_km
    assert 0 < excess < 0.03


def test_rays_bend_up_to_the_edge_of_a_ragged_grid_and_stay_inside():
    disc = cap((-90, 0), 500, 10)
    ends = network(disc, 300, 8)
    grid = Grid.around(disc.sphere, disc.sphere.crossed(ends[:, 0], ends[:, 1]))
    slowness = patchy(grid, 400, 4)
    rays = checked_trace(grid, slowness, ends)
    ratios = (rays.matrix @ slowness) / (straight(grid, ends) @ slowness)
    print(f"ragged: {np.mean(ratios < 0.9999):.2f} gain, at most {1 - ratios.min():.2f}")
    assert np.mean(ratios < 0.9999) > 0.85
    assert ratios.max() < 1.005


def test_a_ray_that_would_cross_a_gap_in_the_grid_stays_straight():
    """A fast lane lies beside the path, beyond a strip of missing cells."""
    disc = cap((0, 0), 400, 10)
    north_km = EARTH_RADIUS_KM * disc.centres @ disc.sphere.axes[1]
    is_kept = (north_km < 30) | (north_km > 40)
    slowness, ends = np.where(north_km > 30, 0.3, 1.2), on_plane(disc, [[[-300, 2], [300, 3]]])
    assert checked_trace(disc, slowness, ends).matrix.sum() > 1.05
    grid = Grid(disc.sphere, disc.cells[is_kept])
    assert (
        abs(checked_trace(grid, slowness[is_kept], ends).matrix - straight(grid, ends)).max() == 0
    )


def test_paths_shorter_than_a_node_spacing_are_straight():
    grid = cap((45, 10), 200, 20)
    ends = on_plane(grid, [[[1, 1], [1, 1]], [[1, 1], [1.001, 1]], [[-3, 2], [4, -1]]])
    rays = checked_trace(grid, patchy(grid, 100, 4), ends)
    assert abs(rays.matrix - straight(grid, ends)).max() == 0


def test_no_paths_give_no_rays():
    grid = cap((45, 10), 100, 20)
    rays = trace(grid, np.ones(len(grid)), np.empty((0, 2, 3)))
    assert rays.matrix.shape == (0, len(grid))
    assert rays.offsets.tolist() == [0]


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf])
def test_an_unphysical_slowness_is_refused(value):
    grid = cap((45, 10), 100, 20)
    with pytest.raises(ValueError, match="positive, finite slowness"):
        trace(grid, np.r_[value, np.ones(len(grid) - 1)], network(grid, 50, 3))


def test_nodes_coarser_than_the_cells_still_find_the_rays(monkeypatch):
    grid = cap((45, 10), 400, 8)
    slowness, ends = patchy(grid, 500, 2), network(grid, 250, 8)
    fine_s = times_s(trace(grid, slowness, ends).matrix, slowness, ends)
    monkeypatch.setattr(bent_rays, "_MAX_NODES", len(grid) // 2)
    coarse_s = times_s(checked_trace(grid, slowness, ends).matrix, slowness, ends)
    assert coarse_s == pytest.approx(fine_s, rel=0.01)


def test_a_global_set():
    """A conformal map of the sphere onto itself, with its stretch as the slowness, turns rays into
    great circles. The map here is the aberration of light at the speed `beta`."""
    grid, beta = Grid(CubedSphere(24, 90, 0), np.arange(6 * 24**2)), 0.25
    axis = unit_vectors(30, 100)

    def stretch(points):
        return np.sqrt(1 - beta**2) / (1 + beta * points @ axis)

    stations = np.random.default_rng(3).normal(size=(12, 3))
    stations /= np.linalg.norm(stations, axis=1, keepdims=True)
    ends, slowness = all_pairs(stations), stretch(grid.centres)
    chords = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) * np.sqrt(stretch(ends).prod(axis=1))
    exact_s = EARTH_RADIUS_KM * 2 * np.arcsin(chords / 2)
    rays = checked_trace(grid, slowness, ends)
    is_long = np.degrees(angle_between(ends[:, 0], ends[:, 1])) > 120
    errors = np.abs(times_s(rays.matrix, slowness, ends) / exact_s - 1)[~is_long]
    straight_errors = (times_s(straight(grid, ends), slowness, ends) / exact_s - 1)[~is_long]
    print(f"globe: {np.median(errors):.1e}, {errors.max():.1e}; {max(straight_errors):.1e}")
    assert abs(rays.matrix - straight(grid, ends)).toarray()[is_long].max() == 0
    assert straight_errors.max() > 0.01
    assert errors.max() < 2e-3
    assert abs(trace(grid, np.ones(len(grid)), ends).matrix - straight(grid, ends)).max() < 1e-12


def test_antipodes_are_joined_by_some_great_circle():
    grid = Grid(CubedSphere(8, 90, 0), np.arange(6 * 8**2))
    checked_trace(grid, patchy(grid, 20_000, 2), np.array([[SOUTH_POLE, -SOUTH_POLE]]))


def taipei_phase_velocities(model, periods_s):
    """(periods, latitudes, longitudes), both ascending, at the nodes of Fang et al. (2015)."""
    from disba import PhaseDispersion

    model = np.sort(model, order=["lat", "lon", "depth_km"])
    depths_km = np.append(np.unique(model["depth_km"]), 2.5)
    tops_km = np.interp(np.arange(0, len(depths_km) - 0.9, 0.25), range(len(depths_km)), depths_km)
    thickness_km = np.append(np.diff(tops_km), 0)
    velocities = []
    for column in model["vs_km_s"].reshape(-1, len(depths_km) - 1):
        vs = np.interp(tops_km + thickness_km / 2, depths_km, np.append(column, 2.4))
        vp = np.polyval([-0.0251, 0.2683, -0.8206, 2.0947, 0.9409], vs)  # Brocher (2005)
        density = np.polyval([0.000106, -0.0043, 0.0671, -0.4721, 1.6612, 0], vp)
        velocities.append(PhaseDispersion(thickness_km, vp, vs, density)(periods_s).velocity)
    return np.transpose(velocities).reshape(len(periods_s), len(np.unique(model["lat"])), -1)


def test_times_through_the_taipei_model_match_the_authors(data):
    model = np.genfromtxt(data / "taipei-3d" / "model.csv", delimiter=",", names=True)
    paths = np.genfromtxt(data / "taipei-3d" / "paths.csv", delimiter=",", names=True)
    periods_s = np.array([0.8, 1.0, 1.2, 1.5, 2.0, 2.5])
    grid = cap((25.1, 121.46), 16, 0.2)
    among_nodes = [
        np.interp(degrees, np.unique(model[name]), range(len(np.unique(model[name]))))
        for name, degrees in zip(("lat", "lon"), positions(grid.centres), strict=True)
    ]
    errors = {"bent": [], "straight": []}
    for period_s, nodes in zip(periods_s, taipei_phase_velocities(model, periods_s), strict=True):
        # Unfiltered, the nodes are the control points of a cubic B-spline.
        slowness = 1 / ndimage.map_coordinates(nodes, among_nodes, prefilter=False, mode="nearest")
        rows = paths[np.isclose(paths["period_s"], period_s)]
        ends = np.stack([unit_vectors(rows[f"lat{k}"], rows[f"lon{k}"]) for k in (1, 2)], axis=1)
        matrices = {"bent": trace(grid, slowness, ends).matrix, "straight": straight(grid, ends)}
        for name, matrix in matrices.items():
            errors[name].extend(times_s(matrix, slowness, ends) / rows["final_model_s"] - 1)
    percent = {name: 100 * np.percentile(np.abs(errors[name]), [50, 95]) for name in errors}
    for name, (median, high) in percent.items():
        print(f"{name}, {len(errors[name])} paths: median {median:.2f} %, 95th {high:.2f} %")
    assert (percent["bent"] < [0.6, 2]).all()
    assert percent["straight"][1] > 10
