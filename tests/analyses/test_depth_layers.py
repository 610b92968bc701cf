"""Profiles of one site: automatic layers, what is resolved, water, ice and radial anisotropy."""

import numpy as np
import pandas as pd
import pytest
from disba import PhaseDispersion

import sastrugi
from tests.archive import command, rows, value

CRUST = [(2, 4.9, 2.7, 2.5), (15, 6.0, 3.45, 2.72), (18, 6.6, 3.8, 2.86), (0, 8.05, 4.48, 3.33)]
SOIL = [(0.004, 0.4, 0.15, 1.7), (0.012, 1.5, 0.24, 1.9), (0.03, 1.7, 0.4, 2), (0, 2.2, 0.8, 2.2)]
LONG_S = np.geomspace(5, 45, 10)


def curve(layers, periods_s, wave="rayleigh", factor=1):
    model = np.array(layers, float).T.copy()
    step = 0.001 * model[2, model[2] > 0].min()
    velocities = factor * PhaseDispersion(*model, dc=step)(periods_s, wave=wave).velocity
    return pd.DataFrame({"wave": wave, "period_s": periods_s, "velocity_km_s": velocities})


def profiled(folder, *curves, ends=(0, 0, 0, 9), **depth):
    table = pd.concat(curves).assign(
        **dict(zip(("lat1", "lon1", "lat2", "lon2"), ends, strict=True))
    )
    table.assign(sigma_km_s=0.005 * table.velocity_km_s).to_csv(folder / "curves.csv", index=False)
    settings = {f"depth.{key}": one for key, one in ({"models": 8000} | depth).items()}
    project = sastrugi.init(
        folder / "study", settings=settings | {"select.histogram_percentile": 0}
    )
    project.import_measurements(folder / "curves.csv", kind="phase", quiet=True)
    project.run("depth", workers=1, quiet=True)
    return project


@pytest.mark.parametrize("method", ["neighbourhood", "linearised"])
def test_a_site_of_a_hundred_metres_needs_no_layers_and_has_a_vs30(method, tmp_path):
    project = profiled(tmp_path, curve(SOIL, np.geomspace(0.04, 0.35, 14)), method=method)
    [(vs30, sigma, moho)] = rows(
        project, "SELECT vs30_m_s, vs30_sigma_m_s, moho_km FROM depth_sites"
    )
    true = 30 / (4 / 150 + 12 / 240 + 14 / 400)
    assert abs(vs30 - true) < 2.5 * sigma < 0.15 * true
    assert moho is None
    assert 0.03 < value(project, "SELECT max(depth_km) FROM profiles WHERE resolved") < 0.125
    assert project.plot("profile")


def test_a_crust_has_a_moho_no_vs30_and_no_steps_of_sublayers(tmp_path):
    layers = [
        {"name": "crust", "bottom_km": 35, "vs_km_s": [2.8, 4.2], "nodes": 2},
        {"name": "mantle", "bottom_km": 150, "vs_km_s": [4.2, 4.8]},
    ]
    project = profiled(
        tmp_path, curve(CRUST, LONG_S), method="linearised", layers=layers, max_misfit=9
    )
    assert rows(project, "SELECT moho_km, vs30_m_s FROM depth_sites") == [(35, None)]
    profile = project.sql("FROM profiles ORDER BY depth_km").df()
    assert np.diff(profile.vs_km_s[:35], 2) == pytest.approx(0, abs=1e-9)
    # The mantle's one value is well known, but not from the depths that no wave reaches.
    assert profile.resolved[5:80].all()
    assert not profile.resolved[95:].any()


@pytest.mark.parametrize("method", ["neighbourhood", "linearised"])
def test_scholte_waves_in_mud(method, tmp_path):
    water, mud = (3, 1.5, 0, 1.03), [(0.15, 1.7, 0.3, 1.7), (0.4, 2.1, 0.6, 1.9), (0, 3, 1.3, 2.2)]
    scholte = curve([water, *mud], np.geomspace(0.4, 3, 12))
    project = profiled(tmp_path, scholte, method=method, water_km={"*": 3})
    vs_km_s = dict(rows(project, "SELECT depth_km, vs_km_s FROM profiles WHERE resolved"))
    assert min(vs_km_s) > 3
    assert [vs_km_s[3.05], vs_km_s[3.35]] == pytest.approx([0.3, 0.6], rel=0.15)
    query = "SELECT list_min(vp_km_s), list_min(density_g_cm3[2:]) FROM depth_models"
    assert (np.min(rows(project, query), axis=0) >= [1.5, 1.6]).all()


@pytest.mark.parametrize("method", ["neighbourhood", "linearised"])
@pytest.mark.parametrize("factor", [1, 1.05])
def test_vsh_beside_vsv(method, factor, tmp_path):
    curves = curve(CRUST, LONG_S), curve(CRUST, LONG_S, "love", factor)
    project = profiled(tmp_path, *curves, method=method, radial_anisotropy=True)
    query = "SELECT avg(vsh_km_s / vs_km_s) FROM profiles WHERE depth_km BETWEEN 5 AND 28"
    print(value(project, query))
    assert value(project, query) == pytest.approx(factor, abs=0.015)
    assert value(project, "SELECT moho_km FROM depth_sites") == pytest.approx(35, abs=5)
    assert rows(project, "FROM warnings WHERE step = 'depth'") == []


def test_one_wave_gives_no_vsh_and_says_so(tmp_path):
    project = profiled(tmp_path, curve(CRUST, LONG_S), method="linearised", radial_anisotropy=True)
    assert value(project, "SELECT count(vsh_km_s) FROM profiles") == 0
    assert "both waves" in value(project, "SELECT message FROM warnings WHERE step = 'depth'")


def test_a_site_on_an_ice_sheet_is_asked_for_its_ice(tmp_path):
    greenland = (68, -45, 76, -38)
    project = profiled(tmp_path, curve(CRUST, LONG_S), ends=greenland, method="linearised")
    message = value(project, "SELECT message FROM warnings WHERE step = 'depth'")
    assert "Greenland ice sheet" in message
    project.configure({"depth.ice_km": {"all": 0}})
    project.run("depth", workers=1, quiet=True)
    assert rows(project, "FROM warnings WHERE step = 'depth'") == []


def test_ice_floats_on_water(tmp_path):
    loaded = curve([(0.5 + 0.4 * 0.917 / 1.03, 1.5, 0, 1.03), *CRUST], LONG_S)
    project = profiled(
        tmp_path, loaded, method="linearised", ice_km={"*": 0.4}, water_km={"*": 0.5}
    )
    [(moho_km, sigma_km)] = rows(project, "SELECT moho_km, moho_sigma_km FROM depth_sites")
    assert abs(moho_km - 35.9) < 2 * sigma_km
    best = "SELECT thickness_km[1], vs_km_s[1] FROM depth_models WHERE stage = 'best'"
    assert rows(project, best) == [(pytest.approx(0.856, abs=0.001), 0)]
    assert value(project, "SELECT vs_km_s FROM profiles WHERE depth_km = 0") == pytest.approx(1.95)


def test_forward_takes_a_shelf_and_says_what_its_slowest_wave_is(tmp_path):
    layers = [(0.4, 3.9, 1.95, 0.917), (0.5, 1.5, 0, 1.03), *CRUST]
    columns = ["thickness_km", "vp_km_s", "vs_km_s", "density_g_cm3"]
    pd.DataFrame(layers, columns=columns).to_csv(tmp_path / "shelf.csv", index=False)
    done = command("forward", tmp_path / "shelf.csv", "--periods", "5")
    assert "bending of the ice" in done.stderr
    _, rayleigh, _, love, _ = map(float, done.stdout.splitlines()[1].split(","))
    assert rayleigh < 1
    assert love == pytest.approx(curve(CRUST, np.array([5.0]), "love").velocity_km_s[0], rel=0.002)
