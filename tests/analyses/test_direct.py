"""The direct 3-D inversion: on earths with known answers, and against published models."""

from functools import partial

import geopandas
import netCDF4
import numpy as np
import pandas as pd
import pytest

import sastrugi
from tests import layered_earth, path_tables, published_models
from tests.archive import rows, value
from tests.stacks import imported
from tests.wave_earth import EVEN, KM_PER_DEGREE, WaveEarth

PERIODS_S = (5, 8, 13, 21, 34)
BOTH_WAVES = {
    wave: partial(layered_earth.phase_velocity, wave=wave) for wave in ("rayleigh", "love")
}


def modelled(folder, table, **depth):
    settings = {"select.min_wavelengths": 0, "select.histogram_percentile": 0, "invert.cell_km": 30}
    settings |= {f"depth.{key}": one for key, one in ({"sites": "cells"} | depth).items()}
    project = sastrugi.init(folder, settings=settings)
    table.to_csv(folder / "paths.csv", index=False)
    project.import_measurements(folder / "paths.csv", quiet=True)
    project.run("depth", workers=1, quiet=True)
    return project


def likeness(nodes, depth_km, shape):
    """The correlation of slowness in a slice with the shape of the basin or the root."""
    level = nodes[nodes.depth_km == depth_km]
    return -level.vs_km_s.corr(shape(level.east_km, level.north_km))


def share_within_sigma(nodes):
    return ((nodes.vs_km_s - nodes.true).abs() < nodes.sigma_km_s).mean()


@pytest.fixture(scope="module")
def isotropic(tmp_path_factory):
    table = layered_earth.paths(20, PERIODS_S, BOTH_WAVES)
    return modelled(tmp_path_factory.mktemp("isotropic"), table, radial_anisotropy=True)


def test_the_basin_and_the_root_come_back_within_their_errors(isotropic):
    nodes = layered_earth.beside(isotropic)
    assert rows(isotropic, "SELECT DISTINCT method, status FROM depth_sites") == [("direct", "ok")]
    assert likeness(nodes, 3, layered_earth.basin) > 0.95
    assert likeness(nodes, 35, layered_earth.root) > 0.95
    assert 0.55 < share_within_sigma(nodes) < 0.95
    sites = isotropic.sql("FROM depth_sites WHERE moho_km NOT NULL").df()
    places_km = sites.longitude * KM_PER_DEGREE[1], sites.latitude * KM_PER_DEGREE[0]
    true_km = 32 + 10 * layered_earth.root(*places_km)
    assert sites.moho_km.corr(true_km) > 0.95
    assert ((sites.moho_km - true_km).abs() < 2 * sites.moho_sigma_km).all()


def test_isotropic_rock_has_no_anisotropy(isotropic):
    nodes = layered_earth.beside(isotropic)
    excess = (nodes.vsh_km_s / nodes.vs_km_s - 1).abs()
    assert excess.mean() < 0.005
    assert excess.max() < 0.01
    assert rows(isotropic, "FROM warnings WHERE step = 'depth'") == []


def test_nothing_is_resolved_beyond_the_waves_or_the_stations(isotropic):
    nodes = layered_earth.beside(isotropic)
    assert 45 < nodes.depth_km.max() < 34 * 4 / 2
    assert nodes.depth_km.min() > 1
    assert np.hypot(nodes.east_km, nodes.north_km).max() < 215


def test_the_residuals_are_those_of_the_noise(isotropic):
    times = isotropic.sql("FROM direct_residuals").df()
    assert len(times) == 190 * 10
    unexplained_s = times.time_s - times.predicted_s - times.station_terms_s
    assert times.residual_s.to_numpy() == pytest.approx(unexplained_s, abs=1e-9)
    assert (times.residual_s / times.time_s).std() == pytest.approx(0.003, rel=0.25)
    assert (times.sigma_s / times.time_s).median() == pytest.approx(0.003, rel=0.3)


def test_the_checkerboard_fades_with_depth(isotropic):
    query = """
        SELECT avg(recovered * input)
        FROM direct_checkerboard
        WHERE latitude ^ 2 + longitude ^ 2 < 2
        GROUP BY depth_km
        ORDER BY depth_km
    """
    shares = np.ravel(rows(isotropic, query))
    assert shares[0] > 0.5
    assert abs(shares[-1]) < 0.2


def test_the_model_is_drawn_and_released_with_its_mask(isotropic):
    for name in ("slices", "cross-section", "depth-checkerboard"):
        assert isotropic.plot(name)[0].stat().st_size > 20_000
    assert isotropic.plot("slices", depth_km=140)  # which says that it is not resolved
    models = isotropic.release("v1") / "models"
    with netCDF4.Dataset(models / "v1-vs.r0.0.nc") as file:
        assert [np.nanmax(file["resolved"][km].filled(np.nan)) for km in (20, 140)] == [1, 0]
        assert np.nanmean(file["vsh"][10].filled(np.nan)) == pytest.approx(3.5, rel=0.03)
    flat = geopandas.read_file(models / "profiles.gpkg")
    assert flat.resolved.sum() == value(isotropic, "SELECT sum(resolved::INT) FROM profiles")


def test_anisotropy_is_found_if_asked_for_and_spoils_nothing_if_not(tmp_path):
    """Love waves that are all 4 % faster are those of a Vsh that is."""
    faster = BOTH_WAVES | {"love": lambda *where: 1.04 * BOTH_WAVES["love"](*where)}
    project = modelled(tmp_path, layered_earth.paths(14, PERIODS_S, faster))
    without = layered_earth.beside(project)
    assert without.vsh_km_s.isna().all()
    assert share_within_sigma(without) > 0.5
    message = value(project, "SELECT message FROM warnings WHERE step = 'depth'")
    assert "depth.radial_anisotropy" in message
    project.configure({"depth.radial_anisotropy": True})
    project.run("depth", workers=1, quiet=True)
    crust = layered_earth.beside(project, "depth_km BETWEEN 3 AND 25")
    assert (crust.vsh_km_s / crust.vs_km_s).mean() == pytest.approx(1.04, abs=0.015)
    assert rows(project, "FROM warnings WHERE step = 'depth'") == []


def test_a_map_of_ice_keeps_it_out_of_the_rock(tmp_path):
    def with_ice(east_km, north_km, period_s):
        bare, iced = (
            layered_earth.phase_velocity(0 * east_km + 1e4, north_km, period_s, ice_km=ice_km)
            for ice_km in (0, 2)
        )
        return np.where(east_km > 0, iced, bare)

    def east_less_west_km_s():
        query = """
            SELECT avg(vs_km_s) FILTER (longitude > 0.5 AND depth_km = 6)
                - avg(vs_km_s) FILTER (longitude < -0.5 AND depth_km = 4)
            FROM profiles
        """
        return value(project, query)

    project = modelled(tmp_path, layered_earth.paths(14, PERIODS_S, {"rayleigh": with_ice}))
    top_km_s = "SELECT avg(vs_km_s) FROM profiles WHERE longitude > 0.5 AND depth_km = 1"
    assert value(project, top_km_s) > 2
    latitudes, longitudes = np.mgrid[-3:3:0.05, -2.975:3:0.05].reshape(2, -1)
    ice = pd.DataFrame({"lat": latitudes, "lon": longitudes, "ice_m": 2000 * (longitudes > 0)})
    ice.to_csv(tmp_path / "ice.csv", index=False)
    project.import_cover(tmp_path / "ice.csv", quiet=True)
    project.run("depth", workers=1, quiet=True)
    assert value(project, top_km_s) == pytest.approx(1.95)
    assert abs(east_less_west_km_s()) < 0.03
    assert value(project, "SELECT max(ice_km) FROM depth_sites") == 2
    assert not rows(project, "FROM profiles WHERE resolved AND longitude > 0.5 AND depth_km < 2")


def test_a_late_station_and_blunders_stay_out_of_the_model(tmp_path):
    table = layered_earth.paths(16, PERIODS_S, {"rayleigh": BOTH_WAVES["rayleigh"]})
    lengths_km = 111 * np.hypot(table.lat1 - table.lat2, table.lon1 - table.lon2)
    is_late = (table.sta1 == "S1") | (table.sta2 == "S1")
    blunders = np.where(np.random.default_rng(0).uniform(size=len(table)) < 0.03, 1.15, 1)
    table["velocity_km_s"] = (
        blunders * lengths_km / (lengths_km / table.velocity_km_s + 3 * is_late)
    )
    project = modelled(tmp_path, table)
    nodes = layered_earth.beside(project)
    assert likeness(nodes, 3, layered_earth.basin) > 0.9
    assert likeness(nodes, 35, layered_earth.root) > 0.9
    query = (
        "SELECT median(station_terms_s) FROM direct_residuals WHERE 'S1' IN (station_a, station_b)"
    )
    assert value(project, query) == pytest.approx(3, abs=0.3)


def test_a_prior_that_is_learned_from_some_pairs_serves_all(tmp_path, monkeypatch):
    monkeypatch.setattr("sastrugi.inversion.direct.inversion._MOST_LEARNING_TIMES", 500)
    table = layered_earth.paths(20, PERIODS_S, {"rayleigh": BOTH_WAVES["rayleigh"]})
    project = modelled(tmp_path, table)
    assert value(project, "SELECT count(*) FROM direct_residuals") == 950
    assert likeness(layered_earth.beside(project), 3, layered_earth.basin) > 0.95


def test_the_method_needs_cells(tmp_path):
    table = layered_earth.paths(4, PERIODS_S, BOTH_WAVES)
    with pytest.raises(sastrugi.UsageError, match='Add "cells"'):
        modelled(tmp_path, table, method="direct", sites="all")


@pytest.mark.slow
def test_the_wave_equation_earth(tmp_path):
    earth = WaveEarth(velocity=layered_earth.phase_velocity)
    earth.write(tmp_path / "sac", earth.stacks(EVEN, 0.025))
    periods_s = [8, 10, 12, 15, 20, 25, 30, 35]
    project = imported(tmp_path, {"measure.periods_s": periods_s, "depth.sites": "cells"})
    project.run("depth", workers=1, quiet=True)
    nodes = layered_earth.beside(project)
    assert likeness(nodes, 4, layered_earth.basin) > 0.95
    assert likeness(nodes, 35, layered_earth.root) > 0.95
    assert 0.55 < share_within_sigma(nodes) < 0.85


def scores_against(name, data, folder, table=None, **depth):
    changes = {f"depth.{key}": one for key, one in depth.items()}
    project = sastrugi.init(folder, settings={"depth.sites": "cells"} | changes)
    project.import_measurements(
        table or path_tables.write(getattr(path_tables, name)(data), folder / "paths.csv")
    )
    project.run("depth", workers=1, quiet=True)
    nodes = getattr(published_models, name)(data)
    scores = published_models.scores(published_models.beside(project, nodes))
    print(scores.round(2))
    return project, scores


@pytest.mark.slow
@pytest.mark.real_data
def test_the_taipei_basin(data, tmp_path):
    project, scores = scores_against("taipei", data, tmp_path)
    assert value(project, "SELECT stddev(time_s - predicted_s) FROM direct_residuals") < 1
    assert scores.correlation.min() > 0.7
    assert scores.contrast[:0.8].min() > 0.5
    assert scores.contrast[1.1] > 0.4
    assert (scores["mean"] - 1).abs().max() < 0.1
    assert value(project, "SELECT max(depth_km) FROM profiles WHERE resolved") < 3.5


@pytest.mark.slow
@pytest.mark.real_data
def test_yunnan(data, tmp_path):
    assert scores_against("yunnan", data, tmp_path)[1].correlation.min() > 0.8


@pytest.mark.slow
@pytest.mark.real_data
def test_the_himalaya(data, tmp_path):
    table = data / "himalaya-3d/phase_dispersion.csv"
    project, scores = scores_against("himalaya", data, tmp_path, table, radial_anisotropy=True)
    assert (scores.correlation > [0.63, 0.85, 0.46]).all()  # cell by cell, from Rayleigh waves
    query = """
        SELECT max(abs(miss))
        FROM (
            SELECT avg(time_s / predicted_s - 1) AS miss
            FROM direct_residuals
            WHERE wave = 'love' AND period_s >= 25
            GROUP BY period_s
        )
    """
    print(value(project, query))
    assert abs(value(project, query.replace("max(abs(miss))", "avg(abs(miss))"))) < 0.005
