"""An eikonal map of a uniform fabric around the South Pole, in all that is published of it."""

import json

import geopandas
import numpy as np
import pytest
import xarray

import sastrugi
from sastrugi.catalog.store.database import connect
from sastrugi.publish.web import results
from sastrugi.publish.web.parameters import parse
from sastrugi.steps.invert.azimuth_figure import azimuth_figure, typical_cell
from sastrugi.steps.invert.figures import velocity_map
from sastrugi.steps.invert.map_key import MapKey
from tests import polar_fabric
from tests.archive import value
from tests.polar_fabric import axis_errors_deg, fast_azimuth_deg
from tests.released.pin import RELEASES, unpack

KEY = MapKey("rayleigh", "phase", polar_fabric.PERIOD_S)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fabric")
    polar_fabric.table().assign(wave="rayleigh").to_csv(folder / "paths.csv", index=False)
    settings = {
        "select.min_wavelengths": 0,
        "invert.method": "eikonal",
        "invert.anisotropy": True,
        "invert.cell_km": 60,
    }
    project = sastrugi.init(folder, settings=settings)
    project.import_measurements(folder / "paths.csv")
    project.run(workers=1, quiet=True)
    return project


@pytest.fixture(scope="module")
def release(project):
    return sastrugi.open(project.release("v1"))


@pytest.fixture
def database(project):
    with connect(project._study()) as database:
        yield database


def bars_of(figure):
    return [one for axes in figure.axes for one in axes.collections if one.get_gid() == "axis bars"]


def answer(release, method, **asked):
    with connect(release._study()) as database:
        reply = getattr(results.ResultService(database), method)(
            [parse(asked.items(), results.MAPS)]
        )
        return reply and "".join(reply.content)


def test_the_bars_of_the_map_are_parallel_across_the_pole(database):
    [bars] = bars_of(velocity_map(database, KEY))
    across, up = np.diff(bars.get_segments(), axis=1)[:, 0].T
    errors_deg = axis_errors_deg(np.degrees(np.arctan2(across, up)), polar_fabric.FAST_DEG)
    assert len(errors_deg) > 50
    assert np.percentile(errors_deg, 90) < 10


def test_a_map_with_no_significant_axis_says_so(database):
    database.execute("""
        CREATE TEMP TABLE doubted AS SELECT * REPLACE (false AS anisotropy_significant) FROM maps;
        CREATE OR REPLACE VIEW maps AS FROM doubted
    """)
    figure = velocity_map(database, KEY)
    assert not bars_of(figure)
    assert any("significant nowhere" in axes.get_xlabel() for axes in figure.axes)


def test_the_curve_by_azimuth_runs_through_its_bins(database):
    pattern = azimuth_figure(database, KEY, typical_cell(database, KEY)).axes[1]
    azimuths_deg, velocities = pattern.containers[0].lines[0].get_data()
    [curve] = [line for line in pattern.lines if "cos" in line.get_label()]
    fitted = np.interp(azimuths_deg.astype(float), *curve.get_data())
    assert np.corrcoef(velocities.astype(float), fitted)[0, 1] > 0.7


def test_a_cell_is_chosen_by_its_place(project):
    [path] = project.plot("azimuth", at=(-89, 40))
    assert path.name == "azimuth_rayleigh_phase_20s_-89_40.png"
    with pytest.raises(sastrugi.SastrugiError, match="outside the maps, not resolved"):
        project.plot("azimuth", at=(10, 40))
    with pytest.raises(sastrugi.SastrugiError, match="--at is a latitude"):
        project.plot("azimuth", at=(120, -89))


def test_the_netcdf_axes_are_right_at_every_node_up_to_the_pole(release):
    [path] = release.folder.glob("models/*.nc")
    with xarray.open_dataset(path) as model:
        assert (model.anisotropy.units, model.fast_azimuth.units) == ("percent", "degree")
        assert float(model.anisotropy.median()) == pytest.approx(2, abs=0.3)
        near_pole = model.fast_azimuth.sel(latitude=slice(-90, -89.5))
        errors_deg = axis_errors_deg(near_pole, fast_azimuth_deg(model.longitude))
        assert errors_deg.values.max() < 10


def test_the_release_has_the_axes_the_bins_and_their_figures(project, release):
    count = "SELECT count(*) FROM azimuth_bins"
    assert value(release, count) == value(project, count) > 0
    cells = geopandas.read_parquet(release.folder / "models/maps.parquet")
    assert cells.anisotropy_significant.sum() > 100
    report = (release.folder / "report.html").read_text(encoding="utf-8")
    assert "Velocity against azimuth" in report
    assert "Log evidence for anisotropy" in report
    station = value(release, "SELECT min(station) FROM stations")
    assert "Rayleigh phase velocity" in release.why(station)


def test_the_service_gives_axes_and_bins_with_units(release):
    *_, units, _, names = answer(release, "maps", format="geocsv").splitlines()[:5]
    unit_of = dict(zip(names.split("|"), units.split("|"), strict=True))
    assert (unit_of["anisotropy_percent"], unit_of["fast_azimuth_deg"]) == ("percent", "degrees")
    bins = json.loads(answer(release, "azimuths", format="json", maxlatitude="-89"))
    assert bins
    assert all(row["latitude"] <= -89 and 0 < row["azimuth_deg"] < 360 for row in bins)


def test_a_release_from_before_anisotropy_has_none(tmp_path):
    old = sastrugi.open(unpack(RELEASES[0], tmp_path / "study").folder / "releases" / "v1")
    cells = json.loads(answer(old, "maps", format="json"))
    assert {cell["fast_azimuth_deg"] for cell in cells} == {None}
    assert answer(old, "azimuths") is None
    with pytest.raises(sastrugi.SastrugiError, match=r"Set invert\.anisotropy = true"):
        old.plot("azimuth", output=tmp_path / "azimuth.png")
