import netCDF4
import numpy as np
import polars as pl
import pytest
from scipy.interpolate import RegularGridInterpolator

import sastrugi
from sastrugi.inversion.earth import layered
from sastrugi.inversion.earth.layered import Layers
from tests import sphere
from tests.archive import command, rows, value

PERIODS = np.array([5, 7, 10, 14, 20, 28, 38, 50.0])
ROCK = [(2, 4.9, 2.7, 2.5), (15, 6.0, 3.45, 2.72), (18, 6.6, 3.8, 2.86), (115, 8.05, 4.48, 3.33)]


def earth(*cover):
    deep = layered.built_in("ak135")
    return Layers(*np.hstack([np.array([*cover, *ROCK]).T, deep.as_array()[:, deep.tops_km > 150]]))


def study_of(folder, curves, settings):
    """One path for each name in `curves`, with velocities by wave and kind."""
    parts = [
        pl.DataFrame({"period_s": PERIODS[: len(values)], "velocity_km_s": values}).with_columns(
            station_a=pl.lit("A"),
            station_b=pl.lit(name),
            wave=pl.lit(wave),
            kind=pl.lit(kind),
            lat1=0,
            lon1=0,
            lat2=n,
            lon2=9,
            sigma_km_s=0.01,
        )
        for n, (name, path_curves) in enumerate(curves.items())
        for (wave, kind), values in path_curves.items()
    ]
    pl.concat(parts).write_csv(folder / "curves.csv")
    sites = {"depth.sites": [f"A {name}" for name in curves], "select.histogram_percentile": 0}
    project = sastrugi.init(folder / "study", settings=sites | {"depth.models": 20_000} | settings)
    project.import_measurements(folder / "curves.csv")
    return project


def curves_of(layers):
    solvers = {"phase": layered.phase_velocity, "group": layered.group_velocity}
    return {
        (wave, kind): solve(layers, PERIODS, wave)
        for wave in ("rayleigh", "love")
        for kind, solve in solvers.items()
    }


@pytest.mark.parametrize(
    ("method", "cover", "settings"),
    [
        ("neighbourhood", [], {}),
        ("linearised", [], {}),
        ("neighbourhood", [(2.5, 3.9, 1.95, 0.917)], {"depth.ice_km": {"A B": 2.5}}),
        ("linearised", [(1.5, 1.5, 0, 1.03)], {"depth.water_km": {"*": 1.5}}),
    ],
)
def test_a_known_earth_lies_within_the_spread(tmp_path, method, cover, settings):
    truth = earth(*cover)
    project = study_of(tmp_path, {"B": curves_of(truth)}, {"depth.method": method} | settings)
    project.run("depth", workers=1, quiet=True)
    [(moho, spread, misfit)] = rows(
        project, "SELECT moho_km, moho_sigma_km, misfit FROM depth_sites"
    )
    assert abs(moho - truth.tops_km[len(cover) + 3]) < min(4, 2 * spread)
    assert misfit < 0.5
    assert rows(project, "FROM warnings WHERE step = 'depth'") == []
    found = project.sql("FROM profiles ORDER BY depth_km").df()
    true = truth.vs_km_s[np.searchsorted(truth.tops_km, found.depth_km, "right") - 1]
    assert (np.abs(found.vs_km_s - true) <= 2 * found.sigma_km_s + 1e-9).mean() > 0.9
    assert found.sigma_km_s.median() < 0.1
    assert value(project, "SELECT count(*) FROM depth_models WHERE stage = 'best'") == 1


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize("method", ["neighbourhood", "linearised"])
def test_the_inversion_fits_the_modes_of_a_sphere(tmp_path, method, wave):
    """The data come from a sphere, and so must the curve of the model that is found."""
    layers = [
        {"name": "crust", "bottom_km": 35, "vs_km_s": 3.6, "nodes": 2},
        {"name": "mantle", "bottom_km": 150, "vs_km_s": [4.2, 4.8], "nodes": 2},
    ]
    settings = {"depth.method": method, "depth.layers": layers, "depth.models": 1000}
    ak135 = layered.built_in("ak135")
    deep = ak135.as_array()[:, ak135.tops_km > 150]
    crust, mantle = (35, 3.6 * 3**0.5, 3.6, 2.78), (115, 4.5 * 3**0.5, 4.5, 3.25)
    truth = Layers(*np.hstack([np.transpose([crust, mantle]), deep]))
    observed = sphere.phase_velocity(truth, PERIODS, wave)
    project = study_of(tmp_path, {"B": {(wave, "phase"): observed}}, settings)
    project.run("depth", workers=1, quiet=True)
    query = "SELECT thickness_km, vp_km_s, vs_km_s, density_g_cm3 FROM depth_models"
    [best] = rows(project, f"{query} WHERE stage = 'best'")
    refitted = sphere.phase_velocity(Layers(*np.array(best)), PERIODS, wave)
    predicted = np.ravel(rows(project, "SELECT predicted_km_s FROM depth_fits ORDER BY period_s"))
    np.testing.assert_allclose(refitted, observed, rtol=0.0015)
    np.testing.assert_allclose(predicted, refitted, rtol=0.0015)


def test_the_seed_decides_and_the_workers_do_not(tmp_path):
    found = []
    for number, (seed, workers) in enumerate([(0, 1), (0, 2), (1, 1)]):
        (folder := tmp_path / str(number)).mkdir()
        settings = {"depth.seed": seed, "depth.models": 2000}
        project = study_of(folder, {"B": curves_of(earth())}, settings)
        project.run("depth", workers=workers, quiet=True)
        found.append(rows(project, "FROM profiles ORDER BY depth_km"))
    assert found[0] == found[1] != found[2]


@pytest.mark.parametrize("method", ["neighbourhood", "linearised"])
def test_curves_that_cannot_be_inverted_are_flagged(tmp_path, method):
    curves = {
        "B": curves_of(earth()),
        "ZIGZAG": {("rayleigh", "phase"): 3.3 + 0.4 * (-1) ** np.arange(8)},
        "SHORT": {("rayleigh", "phase"): [3.0, 3.1]},
    }
    project = study_of(tmp_path, curves, {"depth.method": method, "depth.models": 8000})
    project.run("depth", workers=1, quiet=True)
    assert dict(rows(project, "SELECT site, status FROM depth_sites")) == {
        "A B": "ok",
        "A ZIGZAG": "no fit",
        "A SHORT": "too few periods",
    }
    assert rows(project, "SELECT DISTINCT site FROM profiles") == [("A B",)]
    assert value(project, "SELECT count(moho_km) FROM depth_sites") == 1
    assert len(project.plot("profile")) == 3


@pytest.mark.parametrize("method", ["neighbourhood", "linearised"])
def test_a_model_without_the_wave_is_a_forward_failure(tmp_path, method):
    # No Love wave is trapped in rock that is faster than all beneath it.
    layers = [{"name": "lid", "bottom_km": 400, "vs_km_s": [7, 7.5]}]
    settings = {"depth.method": method, "depth.layers": layers, "depth.models": 1000}
    project = study_of(tmp_path, {"B": {("love", "phase"): np.full(8, 4.0)}}, settings)
    with pytest.raises(sastrugi.SastrugiError, match="no site has a profile"):
        project.run("depth", workers=1, quiet=True)
    assert rows(project, "SELECT status FROM depth_sites") == [("forward failure",)]
    assert not rows(project, "FROM profiles")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"depth.sites": "Atlantis"}, "not all, cells, spac, two stations"),
        ({"depth.ice_km": {"A C": 1}}, "which is no site"),
        ({"depth.layers": [{"name": "a", "bottom_km": 9, "vs_km_s": 3}]}, "nothing to choose"),
        ({"depth.layers": [{"name": "a", "bottom_km": 9}]}, "vs_km_s: field required"),
        ({"depth.layers": [{"name": "a", "bottom_km": [9, 2], "vs_km_s": 3}]}, "ascending"),
    ],
)
def test_wrong_settings_are_named(tmp_path, settings, message):
    with pytest.raises(sastrugi.UsageError, match=message):
        study_of(tmp_path, {"B": curves_of(earth())}, settings).run("depth", workers=1, quiet=True)


def test_forward_prints_curves_and_kernels(tmp_path):
    model = tmp_path / "model.csv"
    model.write_text(f"thickness_km,vp_km_s,vs_km_s,density_g_cm3\n0,{3 * 3**0.5},3,2.7\n")
    done = command("forward", model, "--periods", "0.5,1", "--plot", tmp_path / "f.png")
    assert done.returncode == 0, done.stderr
    found = pl.read_csv(done.stdout.encode())
    assert found["rayleigh_phase_km_s"].to_numpy() == pytest.approx(0.9194 * 3, rel=1e-3)
    assert found["love_phase_km_s"].is_null().all()
    assert command("forward", "ak135", "--periods", "x").returncode == 2


def test_love_waves_that_are_too_fast_for_the_rayleigh_waves_are_a_warning(tmp_path):
    curves = curves_of(earth())
    curves = {key: values * (1.03 if key[0] == "love" else 1) for key, values in curves.items()}
    project = study_of(tmp_path, {"B": curves}, {"depth.method": "linearised"})
    project.run("depth", workers=1, quiet=True)
    message = value(project, "SELECT message FROM warnings WHERE step = 'depth'")
    assert message.startswith("at 1 of 1 site, Love waves are")
    assert "too fast" in message


@pytest.mark.slow
def test_the_himalayan_model(data, tmp_path):
    """The published model is Vsv in radially anisotropic rock, so only Rayleigh waves are used."""
    settings = {"depth.sites": "cells", "depth.waves": ["rayleigh"], "invert.cell_km": 50}
    project = sastrugi.init(tmp_path, settings=settings | {"depth.method": "linearised"})
    project.import_measurements(data / "himalaya-3d/phase_dispersion.csv")
    project.run("depth", workers=1, quiet=True)
    nodes = np.loadtxt(data / "himalaya-3d/model_vsv_gamma.dat")
    axes = [np.unique(column) for column in nodes.T[:3]]
    cube = nodes[np.lexsort(nodes.T[2::-1]), 3].reshape([len(axis) for axis in axes])
    means, correlations, contrasts = {}, {}, {}
    for depth, published in {10: 3.59, 35: 3.38, 60: 3.98}.items():
        query = "FROM profiles WHERE longitude BETWEEN 92 AND 97 AND latitude BETWEEN 29 AND 31"
        ours = project.sql(f"{query} AND depth_km = ?", [depth]).df()
        theirs = RegularGridInterpolator(axes, cube)(ours[["longitude", "latitude", "depth_km"]])
        means[depth] = ours.vs_km_s.mean()
        correlations[depth] = np.corrcoef(ours.vs_km_s, theirs)[0, 1]
        contrasts[depth] = max(ours.vs_km_s.std(), theirs.std()) / ours.sigma_km_s.median()
        print(
            f"{depth} km: {len(ours)} cells, {means[depth]:.3f} km/s, correlation "
            f"{correlations[depth]:.2f}, lateral variation {contrasts[depth]:.2f} sigma"
        )
        assert means[depth] == pytest.approx(published, rel=0.04)
    assert means[35] < min(means[10], means[60])
    assert correlations[10] > 0.3
    assert correlations[35] > 0.75
    # The slices at 60 km do not agree, and the cells' sigma must admit that ours says nothing.
    assert contrasts[60] < 0.5


def test_cells_make_a_model_that_is_drawn_and_released(study):
    project = study
    study.configure(
        {"depth.sites": "cells", "measure.periods_s": [8, 10, 14, 20], "depth.min_hits": 2}
    )
    study.run("depth", workers=1, quiet=True)

    assert value(project, "SELECT avg(vs_km_s) FROM profiles WHERE depth_km = 10") == pytest.approx(
        3.46, rel=0.04
    )
    assert [len(project.plot(name)) for name in ("slices", "cross-section")] == [1, 1]
    with netCDF4.Dataset(project.release("v1") / "models/v1-vs.r0.0.nc") as file:
        assert file["vs"].dimensions == ("depth", "latitude", "longitude")
        stored = value(project, "SELECT max(vs_km_s) FROM profiles WHERE depth_km = 10")
        assert np.nanmax(file["vs"][10].filled(np.nan)) == pytest.approx(stored)
