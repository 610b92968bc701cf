import numpy as np
import pytest

from sastrugi.compute.earth import stereographic
from sastrugi.compute.earth.fast_marching import back_trace, march, travel_times
from sastrugi.compute.earth.geodesy import angle_between, unit_vectors
from sastrugi.compute.earth.stereographic import Frame


def split(lines):
    return np.split(lines.points, lines.offsets[1:-1])


@pytest.mark.parametrize("source", [(20.0, 20.0), (20.5, 20.5), (2.0, 36.9), (17.3, 9.8)])
def test_a_uniform_medium_is_exact_wherever_the_source_lies(source):
    source = np.array(source)
    receivers = np.vstack([np.random.default_rng(0).uniform(2, 37, (100, 2)), source])
    arrivals = march(np.full((40, 40), 2.0), source, receivers)
    distances = np.linalg.norm(receivers - source, axis=1)
    assert travel_times(arrivals, source, receivers) == pytest.approx(2 * distances, rel=1e-9)
    rays = split(back_trace(arrivals, source, receivers))
    lengths = [np.linalg.norm(np.diff(ray, axis=0), axis=1).sum() for ray in rays]
    assert lengths == pytest.approx(distances, rel=1e-9)


def gradient_errors(nodes):
    """Relative errors in time, and the rays' worst miss as a share of the square's side.

    The velocity is `height`, which grows fourfold across the square. Rays are then arcs of circles
    whose centres lie where the height is zero.
    """
    side, zero = nodes - 1, -(nodes - 1) / 3
    slowness = np.tile(1 / (np.arange(nodes) - zero), (nodes, 1))
    source = side * np.array([0.113, 0.217])
    receivers = side * np.random.default_rng(1).uniform([0.15, 0.1], [0.9, 0.7], (200, 2))
    arrivals = march(slowness, source, receivers)
    source_height, heights = source[1] - zero, receivers[:, 1] - zero
    exact = np.arccosh(1 + ((receivers - source) ** 2).sum(axis=1) / (2 * source_height * heights))
    time_errors = np.abs(travel_times(arrivals, source, receivers) / exact - 1)
    across = receivers[:, 0] - source[0]
    centres_x = source[0] + (across**2 + heights**2 - source_height**2) / (2 * across)
    radii = np.hypot(centres_x - source[0], source_height)
    rays = split(back_trace(arrivals, source, receivers))
    misses = [
        np.abs(np.hypot(ray[:, 0] - centre_x, ray[:, 1] - zero) - radius).max()
        for ray, centre_x, radius in zip(rays, centres_x, radii, strict=True)
    ]
    return time_errors, max(misses) / side


def test_times_and_rays_in_a_linear_velocity_gradient():
    coarse_errors, _ = gradient_errors(51)
    errors, miss = gradient_errors(101)
    print(f"gradient: times {np.median(errors):.1e}, {errors.max():.1e}; rays {miss:.1e}")
    assert np.median(errors) < 5e-5
    assert np.median(errors) < np.median(coarse_errors) / 2.5  # first order would give 2
    assert errors.max() < 2e-3  # beside the source, where a stencil lacks one of its axes
    assert miss < 3e-3


@pytest.mark.parametrize("centre", [(-90, 0), (-70, 180), (0, 180)])
def test_a_uniform_sphere_across_the_pole_and_the_date_line(centre):
    centre = unit_vectors(*centre)
    points = centre + np.random.default_rng(2).uniform(-0.5, 0.5, (200, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    frame = Frame.covering(centre, points, 0.02, 6, 100_000)
    places = stereographic.project(frame, points)
    arrivals = march(frame.node_lengths(), places[0], places[1:])
    times = travel_times(arrivals, places[0], places[1:])
    time_error = np.abs(times / angle_between(points[0], points[1:]) - 1).max()
    rays = stereographic.onto_sphere(frame, back_trace(arrivals, places[0], places[1:]), 0.04)
    poles = np.cross(points[0], points[1:])
    poles /= np.linalg.norm(poles, axis=1, keepdims=True)
    miss = max(np.abs(ray @ pole).max() for ray, pole in zip(split(rays), poles, strict=True))
    print(f"uniform sphere: times {time_error:.2e}, rays {miss / frame.spacing:.3f} nodes")
    assert time_error < 1e-3
    assert miss < 0.3 * frame.spacing


def test_the_front_stops_once_it_has_passed_the_receivers():
    arrivals = march(np.ones((100, 100)), np.array([50.2, 50.4]), np.array([[55.0, 50.0]]))
    assert np.isfinite(arrivals.time_per_distance).sum() < np.pi * 8**2


def test_a_ray_that_is_led_off_the_lattice_has_no_vertices():
    source, receivers = np.array([5.0, 5.0]), np.array([[15.0, 15.0], [5.5, 5.5]])
    arrivals = march(np.ones((20, 20)), source, receivers)
    arrivals.veer[:] = [-5, 0]
    assert np.diff(back_trace(arrivals, source, receivers).offsets).tolist() == [0, 2]


@pytest.mark.parametrize("receiver", [(1.9, 5), (5, 17), (np.nan, 5)])
def test_a_receiver_in_the_border_is_refused(receiver):
    with pytest.raises(ValueError, match="border"):
        march(np.ones((20, 20)), np.array([5.0, 5.0]), np.array([receiver], float))
