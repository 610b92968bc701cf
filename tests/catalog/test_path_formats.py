"""Other programs' tables of paths come in as they are."""

import gzip
import shutil

import numpy as np
import polars as pl
import pytest

import sastrugi
from tests.archive import rows, value

QUERY = "SELECT wave, kind, period_s, velocity_km_s FROM imported_measurements ORDER BY ALL"


@pytest.fixture
def project(tmp_path):
    return sastrugi.init(tmp_path / "project")


def test_dsurftomo_and_fmst_give_taipeis_paths(project, data, tmp_path):
    true = pl.read_csv(data / "taipei-3d/paths.csv").sort("period_s", "velocity_km_s")
    with pytest.raises(sastrugi.SastrugiError, match="Give --periods"):
        project.import_measurements(data / "taipei-3d/surfdataTB.dat")
    project.import_measurements(data / "taipei-3d/surfdataTB.dat", periods_s=np.arange(5, 31) / 10)
    assert rows(project, QUERY) == [
        ("rayleigh", "phase", *row) for row in true["period_s", "velocity_km_s"].rows()
    ]
    other = sastrugi.init(tmp_path / "other")
    assert (
        other.import_measurements(data / "taipei-3d/fmst_1.4s", kind="phase", period_s=1.4) == 140
    )
    # The same names, and the author's times over our distances.
    query = (
        "SELECT station_a, station_b, velocity_km_s FROM imported_measurements WHERE period_s = "
        "1.4 ORDER BY 1, 2"
    )
    for ours, theirs in zip(rows(other, query), rows(project, query), strict=True):
        assert ours[:2] == theirs[:2]
        assert ours[2] == pytest.approx(theirs[2], rel=0.005)


def test_dsurftomo_numbers_the_periods_of_each_wave_and_kind(project, tmp_path):
    (folder := tmp_path / "run").mkdir()
    (folder / "surf.dat").write_text("# 25 121 2 2 0\n26 122 3.1\n#25 121 1 1 1\n26 122 3.4\n")
    (folder / "DSurfTomo.in").write_text(
        "c INPUT\nsurf.dat c: data file\n2 c: kmaxRc\n5 10\n0 c: kmaxRg\n0 c: kmaxLc\n1 c: "
        "kmaxLg\n30\n"
    )
    project.import_measurements(folder)
    assert rows(project, QUERY) == [("love", "group", 30, 3.4), ("rayleigh", "phase", 10, 3.1)]
    (tmp_path / "yunnan").write_text("# 25 121 12.5\n27 122 3.2\n")
    project.import_measurements(tmp_path / "yunnan", kind="phase")
    assert ("rayleigh", "phase", 12.5, 3.2) in rows(project, QUERY)


def test_surfatt_keeps_its_station_names(project, data):
    assert project.import_measurements(data / "hawaii-paths/paths.csv", kind="phase") == 2719
    assert value(project, "SELECT count(*) FROM stations") == 60
    assert rows(project, "SELECT latitude, longitude FROM stations WHERE station = 'CACD'") == [
        (19.487841, -155.917267)
    ]


def test_a_time_for_each_period(project, data, tmp_path):
    lines = gzip.decompress((data / "alps-paths/love_tt.dat.gz").read_bytes()).splitlines()
    (tmp_path / "times").write_bytes(b"\n".join(lines[:4] + lines[4::20]))
    project.import_measurements(tmp_path / "times", kind="phase")
    query = (
        "SELECT period_s, median(velocity_km_s) FROM imported_measurements WHERE wave = 'love' "
        "GROUP BY 1"
    )
    medians = dict(rows(project, query))
    assert [medians[period_s] for period_s in (5, 10, 20, 30)] == pytest.approx(
        [3.281, 3.496, 3.806, 4.056], rel=0.01
    )


def test_aftan_is_read_at_its_instantaneous_periods_from_its_last_pass(project, data, tmp_path):
    (folder := tmp_path / "aftan").mkdir()
    name = shutil.copy(data / "aftan/COR_TA.M14A_TA.M17A.sac", folder)
    shutil.copy(data / "aftan/basic_raw.txt", f"{name}_1_DISP.0")
    shutil.copy(data / "aftan/matched_clean.txt", f"{name}_2_DISP.1")
    assert project.import_measurements(folder, periods_s=[5, 10, 20]) == 4
    picks = np.loadtxt(data / "aftan/matched_clean.txt")
    assert rows(project, QUERY) == [
        (
            "rayleigh",
            kind,
            period_s,
            pytest.approx(np.interp(period_s, picks[:, 2], picks[:, column])),
        )
        for kind, column in (("group", 3), ("phase", 4))
        for period_s in (10, 20)
    ]
    assert rows(project, "SELECT station_a, round(distance_km) FROM pairs") == [("TA.M14A", 224)]


def test_yaos_curves(project, tmp_path):
    (folder := tmp_path / "curves").mkdir()
    ends = "102.74 25.123\n92.54 30.999\n"
    (folder / "CDisp.T.Z.KMI-ES02.dat").write_text(ends + "10 3.1 0 1\n11 0 0 0\n12 3.3 0 0\n")
    (folder / "GDisp.TT.KMI-ES02.dat").write_text(ends + "10 2.9 12.5 1\n")
    (folder / "GDisp.TT.KMI-ES05.dat").write_text(ends + "10 0 0 0\n")
    assert project.import_measurements(folder) == 2
    assert rows(project, QUERY) == [("love", "group", 10, 2.9), ("rayleigh", "phase", 10, 3.1)]
    assert rows(project, "SELECT station, latitude FROM stations ORDER BY 1") == [
        ("ES02", 30.999),
        ("KMI", 25.123),
    ]
