import shutil

import numpy as np
import polars as pl
import pytest

import sastrugi
from sastrugi.steps.select import plan
from tests.archive import rows, value

KEY = "station_a, station_b, components, epoch, wave, kind, method, period_s"


def selected(project, settings):
    project.configure(settings)
    project.run("select", workers=1, quiet=True)
    return project


@pytest.fixture
def scattered(tmp_path):
    """2,000 paths at each of two periods: a band of velocities, and a tenth anywhere."""
    random = np.random.default_rng(0)
    velocities = np.concatenate([random.normal(3, 0.15, 2000), random.normal(3.8, 0.04, 2000)])
    velocities[::10] = random.uniform(1.5, 5, 400)
    ends = np.tile(random.uniform([0, 0, 0, 10], [10, 1, 10, 11], (2000, 4)), (2, 1))
    table = pl.DataFrame(ends, ["lat1", "lon1", "lat2", "lon2"])
    table.with_columns(period_s=np.repeat([10, 40], 2000), velocity_km_s=velocities).write_parquet(
        tmp_path / "paths.parquet"
    )
    project = sastrugi.init(tmp_path / "project")
    project.import_measurements(tmp_path / "paths.parquet", kind="group")
    return project, np.array(
        [np.histogram(own, 70, (1.5, 5))[0] for own in velocities.reshape(2, -1)]
    )


@pytest.mark.parametrize("per_period", [False, True])
def test_the_histogram_cut_is_the_documented_percentile(scattered, per_period):
    project, counts = scattered
    selected(
        project, {"select.histogram_per_period": per_period, "select.histogram_keep_fraction": 0}
    )
    kept = counts >= np.percentile(counts, 85, axis=1 if per_period else None, keepdims=True)
    found = np.array(
        rows(project, "SELECT count, kept FROM histogram ORDER BY period_s, velocity_km_s")
    )
    np.testing.assert_array_equal(found.T, [counts.ravel(), kept.ravel()])
    assert value(project, "SELECT count(*) FROM rays") == counts[kept].sum()
    assert rows(project, "SELECT DISTINCT rule FROM cuts") == [("histogram",)]


def test_well_filled_bins_are_safe_and_zero_turns_the_cut_off(scattered):
    project, counts = scattered
    selected(project, {"select.histogram_percentile": 99})
    assert (
        value(project, "SELECT count(*) FROM rays")
        == counts[counts >= 0.05 * counts.max(axis=1, keepdims=True)].sum()
    )
    assert (
        value(selected(project, {"select.histogram_percentile": 0}), "SELECT count(*) FROM rays")
        == 4000
    )


def test_the_histogram_does_not_empty_a_small_data_set(finished):
    assert value(finished, "SELECT count(*) FROM cuts WHERE rule = 'histogram'") == 0


@pytest.mark.parametrize(
    ("setting", "rule", "figure"),
    [
        ("min_snr", "snr", "snr"),
        ("min_ridge_snr", "ridge_snr", "ridge_snr"),
        ("min_wavelengths", "wavelengths", "wavelengths"),
        ("min_cycle_margin", "cycle", "cycle_margin"),
        ("max_sigma_km_s", "sigma", "sigma_km_s"),
        ("max_side_difference", "sides", "side_conflict"),
        ("max_group_over_phase", "early", "group_over_phase"),
        ("max_notch_db", "notch", "nullif(notch_db, 0)"),
        ("max_jump", "jump", "jump"),
        ("max_crossing_mismatch", "crossings", "crossing_mismatch"),
    ],
)
def test_each_rule_writes_its_value_and_threshold(study, setting, rule, figure):
    limit = value(study, f"SELECT median({figure}) FROM measurements")
    selected(study, {f"select.{setting}": limit})
    failing = (
        f"SELECT {KEY}, {figure}, ? FROM measurements WHERE {figure} "
        f"{'<' if setting[1] == 'i' else '>'} ? ORDER BY ALL"
    )
    found = rows(
        study, f"SELECT {KEY}, value, threshold FROM cuts WHERE rule = ? ORDER BY ALL", rule
    )
    assert found
    assert found == rows(study, failing, limit, limit)
    uncut = f"SELECT {KEY} FROM measurements EXCEPT SELECT {KEY} FROM cuts ORDER BY ALL"
    assert rows(study, uncut) == rows(study, f"SELECT {KEY} FROM rays ORDER BY ALL")


def test_cutting_everything_says_which_rule_removed_how_much(study):
    total = value(study, "SELECT count(*) FROM measurements")
    with pytest.raises(
        sastrugi.SastrugiError, match=f"all {total} measurements were cut.*snr {total}"
    ):
        selected(study, {"select.min_snr": 1e6})


def test_users_rules_are_predicates_and_nothing_more(study):
    selected(study, {"select.rules": {"it's short": "distance_km < 250 AND kind = 'group'"}})
    assert value(study, "SELECT min(distance_km) FROM rays WHERE kind = 'group'") > 250
    assert value(study, "SELECT count(*) FROM cuts WHERE rule = ?", "it's short") > 0
    for predicate in ("no_such_column > 1", "true; DROP VIEW measurements", "snr >"):
        with pytest.raises(sastrugi.UsageError, match=r"select\.rules\.bad is not a valid"):
            selected(study, {"select.rules.bad": predicate})


def test_manual_rejections_survive_reruns_and_follow_edits(study):
    path = study.folder / "rejected.csv"
    path.write_text(
        "station_a,station_b,kind,min_period_s,why\nXX.S0,,,,tilted\nXX.S2,XX.S1,phase,10,\n"
    )
    selected(study, {"select.rejections": path, "stack.method": "linear"})
    assert value(study, "SELECT count(*) FROM rays WHERE station_a = 'XX.S0'") == 0
    others = (
        "SELECT DISTINCT station_a, station_b, kind, period_s, value FROM cuts WHERE rule = "
        "'manual' AND station_a != 'XX.S0' ORDER BY 4"
    )
    assert rows(study, others) == [("XX.S1", "XX.S2", "phase", period, 3) for period in (12, 20)]
    path.write_text("station\nXX.S9\n")
    with pytest.raises(
        sastrugi.SastrugiError, match=r"line 2: the project has no station 'XX\.S9'"
    ):
        selected(study, {})


def test_every_limit_on_a_rejection_is_applied_or_refused(tmp_path):
    project = sastrugi.init(tmp_path, settings={"select.rejections": tmp_path / "cut.csv"})
    (tmp_path / "paths.csv").write_text(
        "station_a,station_b,lat1,lon1,lat2,lon2,period_s,velocity\n"
        + "".join(f"XX.A,XX.B,-77,166,-66,140,{period_s},3.1\n" for period_s in (5, 20, 40))
    )
    project.import_measurements(tmp_path / "paths.csv", kind="group")

    def cut(headers, cells):
        (tmp_path / "cut.csv").write_text(f"station,{headers}\na,{cells}\n")
        project.run("select", workers=1, quiet=True)
        return rows(project, "SELECT period_s FROM cuts WHERE rule = 'manual'")

    assert cut("frequency (mHz),note_date", "200,2020-01-01") == [(5,)]
    assert cut("from_period,fmin", "10,0.03") == [(20,)]
    assert cut("components", "TT") == []
    assert rows(project, "SELECT message FROM warnings") == [("no measurement matches line 2.",)]
    for headers, cells in (
        ("tmin,tmax", "10,4"),
        ("band", "T<10"),
        ("snr", "<5"),
        ("type", "Love waves"),
        ("until", "2020-01-01"),
    ):
        with pytest.raises(sastrugi.SastrugiError, match=r"cut\.csv"):
            cut(headers, cells)


@pytest.mark.parametrize(
    "rule",
    [
        "velocity_km_s > (SELECT median(velocity_km_s) FROM measurements)",
        "period_s = 10 AND (SELECT count(*) FROM cuts WHERE period_s = 40) > 0",
    ],
)
def test_cutting_in_parts_gives_what_cutting_at_once_does(scattered, tmp_path, monkeypatch, rule):
    project, _ = scattered
    paths = pl.read_parquet(tmp_path / "paths.parquet").filter(period_s=10)
    paths.with_columns(pl.col("velocity_km_s") - 0.3).write_parquet(tmp_path / "slower.parquet")
    project.import_measurements(tmp_path / "slower.parquet", kind="group")
    queries = [f"FROM {table} ORDER BY ALL" for table in ("cuts", "rays", "region_paths")]
    selected(project, {"select.rules": {"mine": rule}})
    at_once = [rows(project, query) for query in queries]
    monkeypatch.setattr(plan, "_ROWS_PER_UNIT", 1)
    monkeypatch.setattr(plan, "_PAIRS_PER_UNIT", 700)
    shutil.rmtree(project.folder / "tables" / "cuts")
    selected(project, {})
    assert len(list(project.folder.glob("tables/region_paths/*/*"))) == 3
    assert [rows(project, query) for query in queries] == at_once
    assert value(project, "SELECT count(DISTINCT source) FROM cuts WHERE rule = 'mine'") >= 1
