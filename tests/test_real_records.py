"""The whole chain on real data, against other people's results."""

import shutil

import numpy as np
import obspy
import polars as pl
import pytest
from scipy import signal
from scipy.spatial import KDTree

import sastrugi
from sastrugi.catalog.store import parquet
from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.steps.correlate.tables import CORRELATIONS
from tests.archive import rows, value


def run(folder, until="invert", **options):
    project = sastrugi.init(folder, **options)
    project.run(until, workers=1, quiet=True)
    return project


@pytest.fixture(scope="module")
def california(data, tmp_path_factory):
    seed = data / "california/seed"
    return run(tmp_path_factory.mktemp("california"), waveforms=seed, metadata=seed)


def test_california_has_no_fault_but_those_that_are_planted(california, tmp_path):
    project = sastrugi.open(shutil.copytree(california.folder, tmp_path / "copy"))
    california.run("check", workers=1, quiet=True)
    assert not rows(california, "FROM station_faults")
    for path in project.folder.glob("tables/correlations/*/*.parquet"):
        table, traces = parquet.read(path), []
        for row in table.to_pylist():
            ends = np.array([row["station_a"], row["station_b"]])
            late = 3 * (row["start_day"].month == 5) * np.diff(1 * (ends == "TA.Q04C"))[0]
            traces.append(np.roll(row["samples"], late) * (-1 if "TA.R04C" in ends else 1))
        spoilt = parquet.with_waveforms(CORRELATIONS, table, samples=traces)
        parquet.write(path, spoilt, parquet.fingerprint_of(path))
    project.run("check", workers=1, quiet=True)
    found = rows(project, "SELECT station, fault, start_day::TEXT, size FROM station_faults")
    print(">>", found)
    assert {row[:2] for row in found} == {("TA.Q04C", "clock"), ("TA.R04C", "polarity")}
    assert found[0][2] == "2005-05-01"
    assert all(row[3] == pytest.approx(3, abs=0.5) for row in found[:-1])


def test_a_precursor_across_the_central_valley_gives_neither_kind_of_velocity(california):
    query = """
        SELECT count(*) FROM {}
        WHERE station_a = 'TA.BNLO' AND station_b = 'TA.S05C' AND period_s BETWEEN 8 AND 15
    """
    assert value(california, query.format("measurements")) == 12
    assert value(california, query.format("rays")) == 0


def test_californian_curves_converge(california):
    california.run("convergence", workers=1, quiet=True)
    query = """SELECT count(days), median(days) FROM days_needed
        WHERE epoch = 'all' AND period_s = 12 AND kind = ?"""
    group, phase = (rows(california, query, kind)[0] for kind in ("group", "phase"))
    print(">>", group, phase)
    assert phase[0] >= max(12, group[0])
    assert phase[1] < group[1]


def test_californian_stacks_match_the_published_ones(california, data):
    band, found = signal.butter(4, [1 / 20, 1 / 10], "band", fs=1, output="sos"), []
    query = (
        "SELECT station_a, station_b, distance_km, samples FROM stack_parts JOIN pairs USING "
        "(station_a, station_b) WHERE part = 'symmetric'"
    )
    for a, b, distance, ours in rows(california, query):
        theirs = obspy.read(str(data / f"california/published_stacks/COR_{a}_{b}.SAC"))[0].data
        window = slice(int(distance / 4.5), int(distance / 2) + 20)
        found.append(
            np.corrcoef(
                [
                    signal.sosfiltfilt(band, own)[window]
                    for own in (ours, theirs[3600:] + theirs[3600::-1])
                ]
            )[0, 1]
        )
    print(np.median(found))
    assert len(found) == 21
    assert np.median(found) >= 0.9


@pytest.mark.parametrize(("kind", "column", "tolerance"), [("group", 3, 0.02), ("phase", 4, 0.01)])
def test_californian_velocities_match_aftans(california, data, kind, column, tolerance):
    curves, differences = np.load(data / "california/aftan/outputs.npz"), []
    query = (
        "SELECT station_a || '_' || station_b || '__matched_clean', period_s, velocity_km_s FROM "
        "rays WHERE kind = ? AND period_s BETWEEN 10 AND 20"
    )
    for name, period, velocity in rows(california, query, kind):
        if name in curves:
            differences.append(
                velocity
                / np.interp(period, curves[name][:, 2], curves[name][:, column], np.nan, np.nan)
                - 1
            )
    print(np.isfinite(differences).sum(), np.nanmedian(np.abs(differences)))
    assert np.isfinite(differences).sum() > 25
    assert np.nanmedian(np.abs(differences)) <= tolerance
    assert (
        value(
            california,
            "SELECT count(*) FROM models WHERE kind = ? AND period_s BETWEEN 10 AND 20",
            kind,
        )
        == 4
    )


def test_swiss_rayleigh_and_love_waves(data, tmp_path):
    settings = {
        "prepare.remove_response": False,
        "correlate.components": ["ZZ", "TT"],
        "measure.periods_s": np.arange(7, 16),
    }
    project = run(tmp_path, "select", waveforms=data / "switzerland/records", settings=settings)
    found = dict(
        rows(
            project, "SELECT wave, median(velocity_km_s) FROM rays WHERE kind = 'group' GROUP BY 1"
        )
    )
    print(found)
    assert found == pytest.approx({"rayleigh": 2.86, "love": 3.28}, rel=0.02)


def test_norsar_from_records_to_a_map(data, tmp_path):
    settings = {"prepare.remove_response": False, "measure.periods_s": [3]}
    project = run(tmp_path, preset="local", waveforms=data / "norsar/sac", settings=settings)
    assert rows(project, "SELECT station, reason[:4] FROM chunks WHERE NOT accepted") == [
        ("NO.TROLL", "flat")
    ]
    found = dict(
        rows(project, "SELECT kind, median(velocity_km_s) FROM maps WHERE hits > 5 GROUP BY 1")
    )
    assert found == pytest.approx({"group": 2.89, "phase": 3.1}, rel=0.02)


@pytest.mark.parametrize(
    ("name", "period_s", "cell_km", "least"),
    [
        pytest.param("australia_R5s", 5, 50, 0.75, marks=pytest.mark.slow),
        pytest.param("global_R50s", 50, 600, 0.9, marks=pytest.mark.slow),
    ],
)
def test_maps_match_the_published_ones(data, tmp_path, name, period_s, cell_km, least):
    """A guard against gross errors only: a smoother map correlates better, and predicts worse."""
    project = sastrugi.init(tmp_path, settings={"invert.cell_km": cell_km})
    project.import_measurements(
        data / f"ray-tables/{name}_rays.csv.gz", kind="phase", period_s=period_s
    )
    project.run(workers=1, quiet=True)
    theirs, ours = (
        pl.read_csv(data / f"ray-tables/{name}_map.csv").filter(pl.col("ray_count") >= 10),
        project.sql("FROM maps").pl(),
    )
    centres = unit_vectors(
        *((theirs[f"{axis}_min"] + theirs[f"{axis}_max"]) / 2 for axis in ("lat", "lon"))
    )
    nearest = KDTree(unit_vectors(ours["latitude"], ours["longitude"])).query(centres)[1]
    correlation = np.corrcoef(ours["velocity_km_s"].to_numpy()[nearest], theirs["velocity_kms"])[
        0, 1
    ]
    print(correlation, rows(project, "SELECT ray_shape, holdout_misfit, prior_misfit FROM models"))
    assert correlation >= least
    lengths = "SELECT station_a, station_b, sum(length_km) AS total FROM ray_cells GROUP BY ALL"
    assert (
        value(
            project,
            f"SELECT max(abs(total / distance_km - 1)) FROM ({lengths}) JOIN pairs USING "
            "(station_a, station_b)",
        )
        < 1e-4
    )


def test_greenlands_outliers_are_caught_by_the_inversion_alone(data, tmp_path):
    folder = data / "greenland-glisn"
    settings = {
        "data.station_columns": ["station", "network", "latitude", "longitude", "elevation"],
        "select.histogram_percentile": 0,
    }
    project = sastrugi.init(tmp_path, settings=settings)
    header = ["station_a", "station_b", "period_s", "velocity_km_s", "sigma_km_s", "distance"]
    files = [folder / f"TestGroupVel_{period}sGLISN.dat" for period in (10, 20, 30)]
    project.import_measurements(
        files, kind="group", columns=header, stations=folder / "GLISN_STACoord.dat"
    )
    project.run(workers=1, quiet=True)
    wild = (
        "SELECT count(*) FROM {} WHERE velocity_km_s < 2.8 OR (period_s = 10 AND "
        "velocity_km_s > 3.5)"
    )
    assert value(project, wild.format("measurements")) > 15
    assert value(project, wild.format("rays")) <= 1
    assert (
        value(project, "SELECT count(*) FROM cuts WHERE rule = 'residual' AND value > threshold")
        == value(project, "SELECT sum(rejected) FROM models")
        < 100
    )
