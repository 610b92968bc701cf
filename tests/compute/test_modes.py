import numpy as np
import pytest
from disba import PhaseDispersion

from sastrugi.analyses.depth.gather import layers_for
from sastrugi.analyses.depth.settings import DepthSettings
from sastrugi.analyses.depth.sites import CurvePoint, Site
from sastrugi.compute.earth import modes, neighbourhood
from sastrugi.inversion.depth.space import DepthSpace
from sastrugi.inversion.earth import layered
from sastrugi.steps.prepare.settings import PrepareSettings
from tests.archive import settings_with


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize("cover", [(0, 0), (2, 0), (0.5, 1.5)])
@pytest.mark.parametrize("preset", ["regional", "antarctic"])
def test_the_warm_search_finds_disbas_roots(preset, cover, wave):
    settings, random = settings_with(preset=preset), np.random.default_rng(0)
    periods = np.geomspace(*settings[PrepareSettings].period_band_s, 20)
    site = Site("all", None, 0, 0, [CurvePoint(wave, "phase", one, 3.5, 0.01) for one in periods])
    space = DepthSpace(layers_for([site], settings[DepthSettings]), periods[-1], *cover)
    uniforms, same = random.random((40, space.size)), []
    for point in neighbourhood.walk(space.start[None], space.rows, space.limits, uniforms):
        flat = modes.flatten(space.model(point), wave == "love")
        ours = modes.phase_velocities(flat, periods, wave == "love")
        theirs = PhaseDispersion(*flat, dc=0.003)(periods, wave=wave).velocity
        same.append(np.allclose(ours, theirs, rtol=2e-5))
    # A strong low-velocity zone can trap a mode that never reaches the surface.
    assert np.mean(same) >= 0.9


def test_a_love_wave_in_one_layer_obeys_its_equation():
    model = np.array([[20, 0], [6, 8], [3.5, 4.5], [2.7, 3.3]])
    periods = np.geomspace(1, 100, 30)
    c = modes.phase_velocities(model, periods, True)
    inside, below = np.sqrt((c / 3.5) ** 2 - 1), np.sqrt(1 - (c / 4.5) ** 2)
    turn = np.arctan(3.3 * 4.5**2 * below / (2.7 * 3.5**2 * inside))
    assert 2 * np.pi / (periods * c) * 20 * inside == pytest.approx(turn, rel=1e-3)


def test_the_search_finds_a_minimum_and_obeys_the_conditions():
    rows, limits, target = np.array([[1.0, -1, 0]]), np.zeros(1), np.array([0.6, 0.4, 0.3])
    points, misfits = neighbourhood.search(
        lambda point: np.square(point - target).sum(),
        np.array([0.3, 0.7, 0.5]),
        rows,
        limits,
        3000,
        np.random.default_rng(0),
    )
    assert (points[:, 0] <= points[:, 1] + 1e-12).all()
    assert points[misfits.argmin()] == pytest.approx([0.5, 0.5, 0.3], abs=0.005)


def test_a_walk_stays_in_its_voronoi_cell():
    random = np.random.default_rng(1)
    points = random.random((50, 4))
    found = neighbourhood.walk(points, np.zeros((0, 4)), np.zeros(0), random.random((200, 4)))
    assert not np.square(found[:, None] - points).sum(axis=2).argmin(axis=1).any()


def test_the_appraisal_gives_a_gaussians_spread():
    sigmas, middle = np.array([0.01, 0.03, 0.08]), np.full(3, 0.5)
    points, _ = neighbourhood.appraise(
        lambda point: np.square((point - middle) / sigmas).sum(),
        middle,
        1e-4 * np.eye(3),
        np.zeros((0, 3)),
        np.zeros(0),
        12_000,
        np.random.default_rng(0),
    )
    assert points.std(axis=0) == pytest.approx(sigmas, rel=0.12)


def test_the_kernels_predict_a_change_of_the_whole_model():
    model, periods = layered.built_in("ak135", 300), np.array([15.0, 40])
    change = 0.005 * np.cos(model.tops_km / 40)
    moved = layered.Layers(*(model.as_array() + np.outer([0, 0, 1, 0], change)))
    true = np.subtract(*(layered.phase_velocity(m, periods, "rayleigh") for m in (moved, model)))
    assert layered.kernels(model, periods, "rayleigh", "phase") @ change == pytest.approx(
        true, abs=3e-5
    )
