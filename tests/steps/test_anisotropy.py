"""Fast axes: around the pole, on a wave-equation earth, and against published ones."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from scipy.spatial import KDTree

import sastrugi
from tests import path_tables, polar_fabric
from tests.archive import rows, value
from tests.polar_fabric import axis_errors_deg
from tests.stacks import imported
from tests.steps.test_invert import mapped
from tests.wave_earth import EVEN, KM_PER_DEGREE, WaveEarth, east_fast, phase_velocity

# A face that is centred here has an edge through the South Pole.
EDGE_AT_POLE = (-45, 10)
METHODS = ("least-squares", "eikonal")


def cells_of(project, where="resolved"):
    return project.sql(f"FROM maps WHERE {where} ORDER BY period_s, cell").df()


def polar_errors_deg(cells):
    return axis_errors_deg(cells.fast_azimuth_deg, polar_fabric.fast_azimuth_deg(cells.longitude))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    "settings",
    [{"method": "least-squares"}, {"method": "bayesian", "rays": "bent"}, {"method": "eikonal"}],
    ids=lambda settings: settings["method"],
)
def test_a_uniform_fabric_crosses_the_pole_and_a_cubes_edge(settings, tmp_path):
    is_eikonal = settings["method"] == "eikonal"
    table = polar_fabric.table(stations=60 if is_eikonal else 20)
    common = {"anisotropy": True, "face_centre": EDGE_AT_POLE, "cell_km": 80}
    project = mapped(tmp_path, table, **common | settings)
    cells = cells_of(project)
    assert cells.latitude.min() < -89.4
    assert polar_errors_deg(cells).max() < (8 if is_eikonal else 4)
    assert cells.anisotropy_percent.median() == pytest.approx(2, rel=0.06)
    assert cells.anisotropy_significant.all()
    assert value(project, "SELECT anisotropy_evidence FROM models") > 50
    assert rows(project, "FROM warnings") == []
    true_km_s = polar_fabric.velocity_km_s(cells.latitude, cells.longitude)
    assert rms(cells.velocity_km_s / true_km_s - 1) < 0.005

    bins = project.sql("FROM azimuth_bins").df().merge(cells, on="cell", suffixes=("", "_cell"))
    turned = np.radians(bins.azimuth_deg - polar_fabric.fast_azimuth_deg(bins.longitude))
    gains = bins.velocity_km_s / bins.velocity_km_s_cell - 1
    assert np.polyfit(np.cos(2 * turned), gains, 1)[0] == pytest.approx(0.02, rel=0.1)


def test_an_earth_without_a_fabric_is_said_to_have_none(tmp_path):
    project = mapped(tmp_path, polar_fabric.table(20, amplitude=0), anisotropy=True, cell_km=80)
    cells = cells_of(project)
    assert cells.anisotropy_percent.max() < 0.3
    assert not cells.anisotropy_significant.any()
    [(message,)] = rows(project, "SELECT message FROM warnings")
    assert "do not ask for anisotropy" in message


@pytest.mark.slow
@pytest.mark.parametrize(("method", "stations"), [("least-squares", 30), ("eikonal", 60)])
def test_the_sigmas_of_a_uniform_fabric(method, stations, tmp_path):
    """All cells of one map err together, so it takes many maps to tell."""
    shares = []
    for seed in range(100, 124):
        table = polar_fabric.table(stations, seed)
        settings = {"anisotropy": True, "method": method, "face_centre": EDGE_AT_POLE}
        cells = cells_of(mapped(tmp_path / str(seed), table, **settings))
        has_axis = polar_errors_deg(cells) < cells.fast_azimuth_sigma_deg
        has_size = (cells.anisotropy_percent - 2).abs() < cells.anisotropy_sigma_percent
        shares.append([has_axis.mean(), has_size.mean()])
    print(np.mean(shares, axis=0), np.std(shares, axis=0))
    assert np.mean(shares, axis=0) == pytest.approx([0.72, 0.72], abs=0.17)


def wave_earth_maps(folder, is_anisotropic):
    """By method and `invert.anisotropy`, the resolved cells at 10 and 20 s, with the truth."""
    earth, found = WaveEarth(is_anisotropic=is_anisotropic), {}
    earth.write(folder / "sac", earth.stacks(EVEN, 0.025))
    project = imported(folder, {"measure.periods_s": [10, 20]})
    for method in METHODS:
        for anisotropy in (False, True):
            project.configure({"invert.method": method, "invert.anisotropy": anisotropy})
            project.run(workers=1, quiet=True)
            cells = cells_of(project, "resolved AND kind = 'phase'")
            east, north = cells.longitude * KM_PER_DEGREE[1], cells.latitude * KM_PER_DEGREE[0]
            error = cells.velocity_km_s / phase_velocity(east, north, cells.period_s) - 1
            found[method, anisotropy] = cells.assign(
                error=error, east_km=east, true_percent=100 * east_fast(east, north)
            )
    return found


@pytest.mark.slow
def test_two_provinces_on_the_wave_equation_earth(tmp_path):
    found = wave_earth_maps(tmp_path, is_anisotropic=True)
    for method in METHODS:
        cells, without = found[method, True], found[method, False]
        axes = axis_errors_deg(cells.fast_azimuth_deg, 90 * (cells.true_percent > 0))
        sizes = cells.anisotropy_percent / cells.true_percent.abs()
        print(method, axes.median(), sizes.median(), rms(cells.error), rms(without.error))
        assert axes.median() < 4
        assert sizes.median() == pytest.approx(1, abs=0.15)
        assert rms(cells.error) <= rms(without.error)


@pytest.mark.slow
def test_a_basin_fakes_little_anisotropy(tmp_path):
    found = wave_earth_maps(tmp_path, is_anisotropic=False)
    for method in METHODS:
        cells = found[method, True]
        print(method, cells.anisotropy_percent.median(), rms(cells.error))
        assert cells.groupby("period_s").anisotropy_percent.median().max() < 0.3
        assert not cells.anisotropy_significant.any()
    errors = found["eikonal", False].groupby("period_s").error.apply(rms)
    print(errors)
    assert errors.max() < 0.0055


def real_project(folder, table, periods_s=None, **settings):
    changes = {f"invert.{key}": setting for key, setting in settings.items()}
    project = sastrugi.init(folder, settings={"invert.anisotropy": True} | changes)
    project.import_measurements(path_tables.write(table, folder / "paths.csv", periods_s))
    project.run(workers=1, quiet=True)
    return project


def nearest(cells, places):
    """The cells at (longitude, latitude) `places`."""
    return cells.iloc[KDTree(cells[["longitude", "latitude"]]).query(places)[1]]


@pytest.mark.slow
@pytest.mark.real_data
def test_yunnans_axes_are_the_authors(data, tmp_path):
    project = real_project(tmp_path, path_tables.yunnan(data), [10, 20, 30])
    published = pd.read_csv(data / "yunnan-anisotropy/maps.csv.gz").query("amplitude_percent > 0.5")
    outline = Path(pd.read_csv(data / "yunnan-anisotropy/resolved_outline.csv"))
    published = published[outline.contains_points(published[["lon", "lat"]])]
    for period_s in (10, 20, 30):
        theirs = published[published.period_s == period_s]
        ours = nearest(cells_of(project, f"period_s = {period_s}"), theirs[["lon", "lat"]])
        errors = axis_errors_deg(ours.fast_azimuth_deg.to_numpy(), theirs.fast_deg.to_numpy())
        print(np.median(errors), np.mean(errors < 30), ours.anisotropy_percent.median())
        assert np.median(errors) < 15
        assert np.mean(errors < 30) > 0.7


@pytest.mark.slow
@pytest.mark.real_data
def test_the_alps_by_rays_and_by_gradients(data, tmp_path):
    table = path_tables.alps(data)
    maps = [cells_of(real_project(tmp_path / one, table, method=one)) for one in METHODS]
    both = maps[0].merge(maps[1], on="cell")
    print(both.velocity_km_s_x.corr(both.velocity_km_s_y))
    assert both.velocity_km_s_x.corr(both.velocity_km_s_y) > 0.9
    for cells in maps:
        [po_km_s] = nearest(cells, [(10.5, 45)]).velocity_km_s
        east = cells[cells.longitude.between(12, 15) & cells.latitude.between(46.4, 47.2)]
        fabric = np.mean(east.anisotropy_percent * np.exp(2j * np.radians(east.fast_azimuth_deg)))
        axis_deg = np.degrees(np.angle(fabric)) / 2 % 180
        print(po_km_s, axis_deg, abs(fabric))
        assert po_km_s < 2.1
        assert 75 < axis_deg < 115
