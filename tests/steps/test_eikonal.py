"""Eikonal maps from tables of paths, whose times are integrated here."""

import numpy as np
import pytest

from sastrugi.errors import SastrugiError
from tests.archive import rows, value
from tests.steps.test_invert import mapped, resolved_cells, stations_km, straight_times, table_of

PERIOD_S = 8
PLACES = stations_km(60, 300)


def hills(east_km, north_km):
    return 3 * (1 + 0.03 * np.sin(east_km / 60) * np.cos(north_km / 70))


def eikonal(folder, *tables, **settings):
    return mapped(folder, *tables, method="eikonal", cell_km=12, **settings)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def table():
    return table_of(PLACES, straight_times(hills), PERIOD_S, noise=0.002)


@pytest.fixture(scope="module")
def clean(table, tmp_path_factory):
    return eikonal(tmp_path_factory.mktemp("clean"), table, anisotropy=True)


def test_a_smooth_earth_comes_back_within_its_errors(clean):
    cells = resolved_cells(clean, hills)
    assert rms(cells.error) < 0.003
    assert 0.55 < np.mean(cells.error.abs() * cells.true < cells.sigma_km_s) < 0.9
    assert rows(clean, "SELECT method, virtual_sources FROM models") == [("eikonal", 60)]


def test_nothing_is_resolved_beyond_the_stations(clean):
    cells = resolved_cells(clean, hills)
    assert 111.2 * cells[["latitude", "longitude"]].abs().to_numpy().max() < 150


def test_an_isotropic_earth_has_no_significant_axis(clean):
    assert value(clean, "SELECT count(*) FROM maps WHERE anisotropy_significant") == 0
    [(message,)] = rows(clean, "SELECT message FROM warnings")
    assert "do not ask for anisotropy" in message


def test_cycle_skips_and_a_reversed_station_are_left_out(tmp_path):
    middle = int(np.argmin(np.hypot(*PLACES.T)))
    delays_s = {middle: PERIOD_S / 2}
    table = table_of(PLACES, straight_times(hills), PERIOD_S, noise=0.002, delays_s=delays_s)
    distances_km = 111.2 * np.hypot(table.lat1 - table.lat2, table.lon1 - table.lon2)
    random = np.random.default_rng(1)
    is_skipped = (random.uniform(size=len(table)) < 0.05) & (distances_km > 80)
    skips_s = is_skipped * random.choice([-PERIOD_S, PERIOD_S], len(table))
    table["velocity_km_s"] = distances_km / (distances_km / table.velocity_km_s + skips_s)
    project = eikonal(tmp_path, table)
    cells = resolved_cells(project, hills)
    assert rms(cells.error) < 0.004
    assert cells.error.abs().max() < 0.02
    rejected = project.sql("FROM residuals WHERE rejected").df()
    skipped = set(zip(table.sta1[is_skipped], table.sta2[is_skipped], strict=True))
    assert skipped <= set(zip(rejected.station_a, rejected.station_b, strict=True))
    warnings = dict(rows(project, "SELECT subject, message FROM warnings"))
    assert warnings.keys() == {f"S{middle:02}"}
    assert "polarity" in warnings[f"S{middle:02}"]
    assert rows(project, "SELECT paths FROM station_terms WHERE suspect") == [(0,)]


def test_a_sharp_basin_is_not_taken_for_cycle_skips(tmp_path):
    def basin(east_km, north_km):
        return 3 - 1.0 * np.exp(-((np.hypot(east_km, north_km) / 55) ** 4))

    project = eikonal(tmp_path, table_of(PLACES, straight_times(basin), 3))
    assert value(project, "SELECT avg(rejected::INT) FROM residuals") < 0.05
    assert value(project, "SELECT min(velocity_km_s) FROM maps WHERE resolved") < 2.15
    assert rows(project, "FROM station_terms WHERE suspect") == []


def test_group_velocities_are_refused_and_phase_velocities_mapped(table, tmp_path):
    project = eikonal(tmp_path, table, table.assign(kind="group"))
    group, phase = rows(project, "SELECT status, reason FROM models ORDER BY kind")
    assert group[0] == "failed"
    assert "phase times, not group times" in group[1]
    assert phase == ("ok", None)


def test_a_sparse_network_is_refused(tmp_path):
    table = table_of(PLACES[:9], straight_times(hills), PERIOD_S)
    with pytest.raises(SastrugiError, match=r"too sparse for an eikonal map.*least-squares"):
        eikonal(tmp_path, table)
