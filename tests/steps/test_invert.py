"""Maps from tables of paths. Their times are integrated here, with no code of the method."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import sastrugi
from sastrugi.errors import SastrugiError
from sastrugi.inversion.maps.tomography import Inversion
from sastrugi.steps.invert import memory
from sastrugi.steps.invert.settings import InvertSettings
from tests import holdout
from tests.archive import command, rows, value

KM_PER_DEGREE = 111.2
NO_CUTS = {"select.histogram_percentile": 0, "select.min_wavelengths": 0}


def stations_km(count, width_km, seed=0):
    """East and north of a point on the equator, where degrees are squares."""
    return np.random.default_rng(seed).uniform(-width_km / 2, width_km / 2, (count, 2))


def straight_times(velocity):
    def time_s(a, b):
        points = a + np.outer((np.arange(200) + 0.5) / 200, b - a)
        return np.hypot(*(b - a)) * np.mean(1 / velocity(*points.T))

    return time_s


def table_of(places, time_s, period_s, noise=0.003, delays_s=None, pairs=None, **columns):
    random, lines = np.random.default_rng(round(100 * period_s)), []
    for a, b in pairs or itertools.combinations(range(len(places)), 2):
        measured_s = time_s(places[a], places[b]) * np.exp(random.normal(0, noise))
        measured_s += sum((delays_s or {}).get(end, 0) for end in (a, b))
        ends = [*places[a][::-1] / KM_PER_DEGREE, *places[b][::-1] / KM_PER_DEGREE]
        if measured_s > 0.5 * time_s(places[a], places[b]):
            lines.append(
                [f"S{a:02}", f"S{b:02}", *ends, np.hypot(*(places[b] - places[a])) / measured_s]
            )
    names = ["sta1", "sta2", "lat1", "lon1", "lat2", "lon2", "velocity_km_s"]
    return pd.DataFrame(lines, columns=names).assign(
        period_s=period_s, **{"kind": "phase"} | columns
    )


def mapped(folder, *tables, **settings):
    changes = {f"invert.{key}": setting for key, setting in settings.items()}
    project = sastrugi.init(folder, settings=NO_CUTS | changes)
    pd.concat(tables).to_csv(folder / "paths.csv", index=False)
    project.import_measurements(folder / "paths.csv", wave="rayleigh")
    project.run(workers=1, quiet=True)
    return project


def resolved_cells(project, velocity, where="true"):
    cells = project.sql(f"FROM maps WHERE resolved AND {where}").df()
    true = velocity(cells.longitude * KM_PER_DEGREE, cells.latitude * KM_PER_DEGREE)
    return cells.assign(true=true, error=cells.velocity_km_s / true - 1)


def uniform(east, north):
    return np.full(np.shape(east), 3.0)


def waves(contrast):
    return lambda east, north: 3 * np.exp(contrast * np.sin(east / 15) * np.cos(north / 20))


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_uniform_earth_gives_a_uniform_map(tmp_path, noise):
    project = mapped(tmp_path, table_of(stations_km(25, 100), straight_times(uniform), 5, noise))
    cells = resolved_cells(project, uniform)
    print(len(cells), cells.error.abs().max())
    assert len(cells) > 150
    assert value(project, "SELECT max(abs(velocity_km_s / 3 - 1)) FROM maps") < 0.002
    assert rows(project, "SELECT ray_shape, rejected FROM models") == [("straight", 0)]
    assert rows(project, "FROM station_terms WHERE suspect OR abs(delay_s) > 0.03") == []


@pytest.mark.parametrize("velocity", [uniform, waves(0.08)], ids=["uniform", "varied"])
def test_two_wrong_neighbours_are_found_and_leave_no_anomaly(tmp_path, velocity):
    places = stations_km(30, 100)
    places[:2] = (20, 30), (26, 30)
    times, wrong = straight_times(velocity), {0: -1.7, 1: 1.1}
    project = mapped(tmp_path / "wrong", table_of(places, times, 5.5, 0.005, wrong))
    terms = dict(rows(project, "SELECT station, delay_s FROM station_terms WHERE suspect"))
    print(terms)
    assert terms == pytest.approx({"S00": -1.7, "S01": 1.1}, abs=0.2)
    assert [subject for (subject,) in rows(project, "SELECT subject FROM warnings")][-2:] == [
        *terms
    ]
    assert "S00: its paths are 1.7 s early at 5.5 s" in project.why("S00")
    assert "Warning" not in project.why("S05")
    near = "(longitude * 111.2 - 23) ^ 2 + (latitude * 111.2 - 30) ^ 2 < 12 ^ 2"
    cells = resolved_cells(project, velocity, near)
    print(len(cells), cells.error.abs().max())
    assert len(cells) > 10
    assert cells.error.abs().max() < (0.003 if velocity is uniform else 0.02)


def test_the_half_cycles_of_two_reversed_sensors_cancel(tmp_path):
    places, times = stations_km(25, 200), straight_times(waves(0.02))
    table = table_of(places, times, 5, delays_s=dict.fromkeys(range(3), 2.5))
    both = table_of(places, times, 5, pairs=[(0, 1), (0, 2), (1, 2)])
    project = mapped(tmp_path, table[table.sta2 > "S02"], both)
    assert rows(project, "FROM residuals WHERE rejected AND station_b <= 'S02'") == []
    named = rows(project, "SELECT subject FROM warnings WHERE message LIKE '%polarity is reversed'")
    assert named == [("S00",), ("S01",), ("S02",)]


@pytest.mark.parametrize("method", ["least-squares", "bayesian"])
@pytest.mark.parametrize("contrast", [0.01, 0.1, 0.5])
def test_the_weights_follow_the_contrast(tmp_path, contrast, method):
    table = table_of(stations_km(25, 100), straight_times(waves(contrast)), 2, contrast / 20)
    project = mapped(tmp_path, table, method=method, rays="straight")
    cells = resolved_cells(project, waves(contrast))
    found, true = np.log(cells.velocity_km_s), np.log(cells.true)
    covered = np.mean(np.abs(cells.velocity_km_s - cells.true) < 2 * cells.sigma_km_s)
    print(np.corrcoef(found, true)[0, 1], found.std() / true.std(), covered)
    assert np.corrcoef(found, true)[0, 1] > 0.95
    assert found.std() / true.std() == pytest.approx(1, abs=0.15)
    assert covered > 0.9
    assert value(project, "SELECT holdout_misfit FROM models") < contrast / 10


def test_a_period_with_few_paths_takes_its_neighbours_weights(tmp_path):
    places, times = stations_km(20, 100), straight_times(waves(0.1))
    few = list(itertools.combinations(range(20), 2))[::16]
    tables = [
        table_of(places, times, s, 0.02, pairs=few if s == 2.1 else None) for s in (2, 2.1, 2.2)
    ]
    project = mapped(tmp_path, *tables, method="bayesian")
    query = "SELECT prior_sigma_km_s, correlation_km, sigma_scale FROM models ORDER BY period_s"
    before, between, after = np.array(rows(project, query))
    np.testing.assert_allclose(between, np.sqrt(before * after), rtol=0.1)


def gradient(east, north):
    return 3 + 0.025 * np.asarray(north)


def gradient_time_s(a, b):
    """Along the arc of a circle (Slotnick 1959)."""
    speeds = gradient(*a) * gradient(*b)
    return np.arccosh(1 + 0.025**2 * np.sum((b - a) ** 2) / (2 * speeds)) / 0.025


def group_time_s(a, b):
    """Along the same arc, where the group velocity is 2.5 km/s everywhere."""
    (x0, z0), (x1, z1) = ((point[0], point[1] + 3 / 0.025) for point in (a, b))
    centre = (x1**2 + z1**2 - x0**2 - z0**2) / (2 * (x1 - x0))
    angle = abs(np.arctan2(z1, x1 - centre) - np.arctan2(z0, x0 - centre))
    return np.hypot(x0 - centre, z0) * angle / 2.5


@pytest.fixture(scope="module")
def bent(tmp_path_factory):
    places = stations_km(25, 100)
    phase = table_of(places, gradient_time_s, 2, 0.002)
    group = table_of(places, group_time_s, 2, 0.002, kind="group")
    return mapped(tmp_path_factory.mktemp("bent"), phase, group)


def test_auto_bends_the_rays_where_that_matters(bent, tmp_path):
    assert rows(bent, "SELECT DISTINCT ray_shape FROM models") == [("bent",)]
    table = table_of(stations_km(25, 100), gradient_time_s, 2, 0.002)
    straight = mapped(tmp_path, table, rays="straight")
    errors = [
        np.sqrt(np.mean(resolved_cells(project, gradient, "kind = 'phase'").error ** 2))
        for project in (bent, straight)
    ]
    print(errors)
    assert errors[0] < 0.01
    assert errors[0] < 0.7 * errors[1]


def test_group_times_follow_the_phase_maps_rays(bent):
    cells = resolved_cells(bent, lambda east, north: 0 * east + 2.5, "kind = 'group'")
    slowest = value(bent, "SELECT min(velocity_km_s) FROM rays WHERE kind = 'group'")
    print(cells.error.abs().max(), slowest)
    assert slowest < 2.5 * 0.97
    assert cells.error.abs().max() < 0.005


def test_the_stored_rays_give_the_predicted_times(bent):
    query = """
        SELECT max(abs(time_s * predicted_km_s / distance_km - 1)), count(*)
        FROM (
            SELECT kind, station_a, station_b, sum(length_km / velocity_km_s) AS time_s
            FROM map_ray_cells
            JOIN maps USING (wave, kind, period_s, cell)
            GROUP BY ALL
        )
        JOIN residuals USING (kind, station_a, station_b)
        JOIN pairs USING (station_a, station_b)
    """
    [(worst, count)] = rows(bent, query)
    assert count == 600
    assert worst < 1e-5
    ends = "SELECT max(abs(latitudes[1] - lat_a) + abs(longitudes[-1] - lon_b))"
    assert value(bent, f"{ends} FROM bent_rays JOIN pairs USING (station_a, station_b)") < 1e-5


def test_rays_that_do_not_cross_resolve_nothing(tmp_path):
    places = np.array([(east, north) for north in range(0, 100, 20) for east in (0, 100)], float)
    pairs = [(2 * row, 2 * row + 1) for row in range(5)]
    project = mapped(tmp_path, table_of(places, straight_times(waves(0.1)), 5, 0.02, pairs=pairs))
    assert value(project, "SELECT count(*) FROM maps WHERE resolved") == 0
    assert "resolves nothing" in value(project, "SELECT message FROM warnings")
    [figure] = project.plot("map", output=tmp_path / "map.svg")
    assert "nothing is resolved" in figure.read_text()


def test_rays_from_one_station_resolve_nothing(tmp_path):
    fan = [(0, other) for other in range(1, 25)]
    table = table_of(stations_km(25, 100), straight_times(waves(0.05)), 5, pairs=fan)
    assert value(mapped(tmp_path, table), "SELECT count(*) FROM maps WHERE resolved") == 0


def test_cells_are_resolved_where_each_holds_a_station(tmp_path):
    places = 15.0 * np.indices((7, 7)).reshape(2, -1).T - 45
    project = mapped(tmp_path, table_of(places, straight_times(waves(0.05)), 5), cell_km=20)
    inside = "abs(latitude) < 0.3 AND abs(longitude) < 0.3"
    assert rows(project, f"SELECT DISTINCT resolved FROM maps WHERE {inside}") == [(True,)]


def test_copies_of_a_table_count_as_one(tmp_path):
    table = table_of(stations_km(12, 100), straight_times(waves(0.05)), 5)
    once = mapped(tmp_path / "once", table, cell_km=10)
    thrice = mapped(tmp_path / "thrice", *(table.assign(source=name) for name in "abc"), cell_km=10)
    for query, tolerance in (
        ("SELECT velocity_km_s FROM maps WHERE hits > 0 ORDER BY cell", 0.003),
        ("SELECT holdout_misfit, median(sigma_km_s) FROM models, maps GROUP BY 1", 0.15),
    ):
        np.testing.assert_allclose(rows(thrice, query), rows(once, query), rtol=tolerance)


def test_without_weights_no_absurd_cell_is_resolved(tmp_path):
    table = table_of(stations_km(12, 100), straight_times(waves(0.05)), 5)
    project = mapped(tmp_path, table, cell_km=10, damping=0.01, smoothing=0.01)
    wild = "SELECT count(*) FROM maps WHERE velocity_km_s NOT BETWEEN 1.5 AND 6 AND "
    assert value(project, wild + "resolved") == 0
    warned = value(project, "SELECT count(*) FROM warnings WHERE message LIKE '%far beyond%'")
    assert warned == bool(value(project, wild + "hits > 0"))


def test_awkward_rows_and_weights_still_give_maps(tmp_path):
    table = table_of(stations_km(12, 100), straight_times(waves(0.05)), 10)
    to_itself = table[:1].assign(sta2=table.sta1, lat2=table.lat1 + 0.005, lon2=table.lon1)
    twin = table.assign(period_s=np.nextafter(10, 11))
    project = mapped(tmp_path, table, twin, to_itself, cell_km=10)
    assert rows(project, "SELECT DISTINCT status, holdout_misfit < 0.01 FROM models") == [
        ("ok", True)
    ]
    project.configure({"invert.damping": 1e9})
    project.run(workers=1, quiet=True)
    assert value(project, "SELECT max(velocity_km_s) / min(velocity_km_s) FROM maps") < 1.0001


def test_a_misfit_of_many_sigmas_is_a_warning(tmp_path):
    table = table_of(stations_km(20, 100), straight_times(waves(0.1)), 5, 0.02, sigma_km_s=0.003)
    project = mapped(tmp_path, table)
    assert value(project, "SELECT sigma_scale FROM models") == pytest.approx(20, rel=0.2)
    assert "times their sigmas" in value(project, "SELECT message FROM warnings")


def test_anisotropy_is_a_warning(tmp_path):
    def time_s(a, b):
        return np.hypot(*(b - a)) / 3 / (1 + 0.02 * np.cos(2 * np.arctan2(*(b - a)) - 1))

    project = mapped(tmp_path, table_of(stations_km(25, 100), time_s, 5))
    found = value(project, "SELECT unfitted_anisotropy_percent FROM models")
    assert found == pytest.approx(2, rel=0.2)
    messages = [message for (message,) in rows(project, "SELECT message FROM warnings")]
    assert any("faster in some directions than in others, by about 2 %" in m for m in messages)
    cells = resolved_cells(project, uniform)
    assert np.mean(cells.error.abs() < 2 * cells.sigma_km_s / 3) > 0.9


def test_a_map_that_cannot_be_made_is_a_row_and_the_others_are_made(tmp_path, monkeypatch):
    places, times, draft = stations_km(10, 100), straight_times(waves(0.05)), Inversion.draft

    def fail_at_6_s(inversion):
        if inversion.paths.period_s == 6:
            raise SastrugiError("it did not converge.\nTry again.")
        return draft(inversion)

    monkeypatch.setattr(Inversion, "draft", fail_at_6_s)
    tables = [table_of(places, times, s, pairs=[(0, 1)] if s == 7 else None) for s in (5, 6, 7)]
    project = mapped(tmp_path, *tables)
    assert rows(project, "SELECT period_s, status, reason FROM models ORDER BY 1") == [
        (5, "ok", None),
        (6, "failed", "it did not converge. Try again."),
        (7, "too few paths", "1 path, and invert.min_rays is 3"),
    ]
    assert rows(project, "SELECT DISTINCT period_s FROM maps") == [(5,)]
    assert value(project, "SELECT count(*) FROM warnings WHERE message LIKE 'no map could%'") == 1
    assert len(project.plot("map")) == 1
    assert len(list(project.release("v1").glob("models/*.nc"))) == 1


def test_a_run_with_too_few_paths_ends_well(tmp_path):
    project = sastrugi.init(tmp_path)
    table_of(stations_km(2, 500), straight_times(uniform), 5).to_csv(
        tmp_path / "a.csv", index=False
    )
    project.import_measurements(tmp_path / "a.csv", wave="rayleigh")
    done = command("-C", tmp_path, "run", "--workers", 1)
    assert done.returncode == 0
    assert "the study ends at its curves" in done.stderr
    assert {step["state"] for step in project.status()} == {"done"}
    assert project.report().exists()


def test_hawaii_is_physical_and_names_its_reversed_stations(data, tmp_path):
    project = sastrugi.init(tmp_path)
    project.import_measurements(data / "hawaii-paths/paths.csv", kind="phase")
    project.run(workers=1, quiet=True)
    query = """
        SELECT min(maps.velocity_km_s) / slowest, max(maps.velocity_km_s) / fastest,
            median(sigma_km_s) / stddev(maps.velocity_km_s)
        FROM maps
        JOIN (
            SELECT period_s, min(velocity_km_s) AS slowest, max(velocity_km_s) AS fastest
            FROM rays
            GROUP BY period_s
        ) USING (period_s)
        WHERE resolved
        GROUP BY period_s, slowest, fastest
    """
    lowest, highest, sigma_shares = np.array(rows(project, query)).T
    print(lowest, highest, sigma_shares, rows(project, "FROM warnings"))
    assert len(lowest) == 3
    assert lowest.min() > 0.8
    assert highest.max() < 1.2
    assert sigma_shares.max() < 0.65
    warnings = dict(rows(project, "SELECT subject, message FROM warnings"))
    assert warnings.keys() == {"KLUD", "NAGD", "Rayleigh phase velocity at 5, 5.5, 6 s"}
    assert "faster in some directions" in warnings["Rayleigh phase velocity at 5, 5.5, 6 s"]
    assert "unlike those of HILB" in warnings["NAGD"]
    assert "unlike those of HILB" in project.why("HILB")
    query = "SELECT abs(delay_s) / period_s FROM station_terms WHERE station IN ('KLUD', 'NAGD')"
    assert np.ravel(rows(project, query)) == pytest.approx([0.5] * 6, abs=0.1)


def test_taipeis_maps_predict_unseen_paths(data, tmp_path):
    rays = holdout.selected_rays(data, "taipei", tmp_path)
    folds = [holdout.misses(rays, is_held) for is_held in holdout.folds(rays, "paths")]
    # The better of the two methods of 0.1.0 on these folds, in per cent.
    for period_s, to_beat in {1.0: 20.3, 1.4: 17.0, 2.0: 13.2}.items():
        assert holdout.rms_percent([fold[period_s].shares for fold in folds]) < to_beat
        sigmas = np.concatenate([fold[period_s].sigmas for fold in folds])
        assert 0.55 <= np.mean(np.abs(sigmas) < 1) <= 0.8


def test_maps_too_large_for_a_worker_are_announced_or_refused(tmp_path, monkeypatch):
    said, settings = [], InvertSettings()
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: SimpleNamespace(total=16e9))
    memory.check_memory(np.full(500_000, 25.0), 0.66, settings, said.append)
    assert not said
    memory.check_memory(np.full(2_000_000, 25.0), 0.66, settings, said.append)
    assert "2,000,000 paths needs about" in said[0]
    monkeypatch.setattr(memory, "_FIXED_BYTES", 20e9)
    with pytest.raises(SastrugiError, match=r"this machine has 16\.0 GB"):
        mapped(tmp_path, table_of(stations_km(5, 500), straight_times(uniform), 5))
