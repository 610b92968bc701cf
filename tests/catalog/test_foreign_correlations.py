"""Other programs' correlations come in with the right stations, components, lags and dates."""

import shutil
from datetime import date, timedelta

import h5py
import numpy as np
import obspy
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from obspy.io.sac import SACTrace
from scipy.signal import hilbert, resample_poly

import sastrugi
from sastrugi.catalog.formats import pair_names
from sastrugi.catalog.imports import staging
from tests.archive import rows, value
from tests.stacks import LAG, correlation, cross_spectrum, write_sac

PLACES = [(45, 10), (45.081, 10)]
PULSE = np.exp(-((np.arange(-200, 201) - 30) ** 2) / 8)
ALL = """
    SELECT station_a, station_b, components, lag_start_s, delta_s, samples
    FROM imported_correlations
    UNION ALL
    SELECT station_a, station_b, components, lag_start_s, delta_s, samples FROM imported_substacks
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "list.csv").write_text("station,lat,lon\nXX.AAA,45,10\nXX.BBB,45.081,10\n")
    return sastrugi.init(tmp_path / "project")


@pytest.fixture
def foreign(data):
    return data / "foreign-correlations"


def traces(project):
    """By key, the lags and the samples of all that is imported."""
    return {
        (a, b, components): (start_s + delta_s * np.arange(len(samples)), np.array(samples))
        for a, b, components, start_s, delta_s, samples in rows(project, ALL)
    }


def peak_s(lags_s, samples):
    return pytest.approx(lags_s[samples.argmax()])


@pytest.mark.parametrize(
    "name",
    [
        "msnoise-1.6/STACKS/01/REF/ZZ/XX_AAA_XX_BBB.SAC",
        "msnoise-1.6/STACKS/01/REF/ZZ/XX_AAA_XX_BBB.MSEED",
        "msnoise-2",
        "msnoise-2/preprocess_1/cc_1/filter_1/refstack_1",
        "seisgo",
        "seismic",
        "yam",
        "yam/stack.h5",
    ],
)
def test_every_made_up_pair_peaks_3_s_from_aaa_to_bbb(project, foreign, tmp_path, name):
    listed = {} if name.startswith("seis") else {"stations": tmp_path / "list.csv"}
    assert project.import_correlations(foreign / name, **listed) == 1
    [(key, found)] = traces(project).items()
    assert (key, peak_s(*found)) == (("XX.AAA", "XX.BBB", "ZZ"), 3)
    assert value(project, "SELECT distance_km FROM pairs") == pytest.approx(9.002, abs=1e-3)


def test_a_band_that_misses_the_imports_is_pointed_out(project, foreign):
    project.import_correlations(foreign / "seismic")
    project.run("correlate", workers=1, quiet=True)
    assert "imported correlations hold 0.38 to 3.35 s" in value(
        project, "SELECT message FROM warnings"
    )


def test_noisepy_has_its_lag_0_and_its_velocities(project, foreign):
    project.import_correlations(foreign / "noisepy-asdf")
    found = traces(project)
    lags_s, own = found["CI.ABL", "CI.ABL", "ZZ"]
    assert lags_s[0] == pytest.approx(-lags_s[-1])
    assert np.corrcoef(own, own[::-1])[0, 1] > 0.999
    for station, distance_km, group_km_s in (
        ("ALP", 86.6, 3.01),
        ("ADO", 167.4, 2.87),
        ("AVM", 239.5, 2.87),
    ):
        lags_s, samples = found["CI.ABL", f"CI.{station}", "ZZ"]
        gaussian = np.exp(-20 * (8 * np.fft.rfftfreq(len(samples), 0.05) - 1) ** 2)
        envelope = np.abs(hilbert(np.fft.irfft(np.fft.rfft(samples) * gaussian, len(samples))))
        assert distance_km / lags_s[envelope.argmax()] == pytest.approx(group_km_s, rel=0.02)
    other = sastrugi.init(project.folder.parent / "other")
    assert other.import_correlations(foreign / "noisepy-numpy") == 3
    for key, (_, samples) in traces(other).items():
        np.testing.assert_array_equal(samples, found[key][1])


@pytest.mark.parametrize("first", ["CI.ABL", "CI.ZZZ"])
def test_north_and_east_rotate_into_noisepys_own_products(project, foreign, tmp_path, first):
    """Also if the pair has to be turned round."""
    path = shutil.copyfile(
        foreign / "noisepy-asdf/CI.ABL/CI.ABL_CI.ALP.h5", tmp_path / f"{first}_CI.ALP.h5"
    )
    project.import_correlations(path)
    expected = traces(project)
    with h5py.File(path, "r+") as file:
        for name in [
            name for name in file["AuxiliaryData/Allstack_linear"] if set(name) & set("RT")
        ]:
            del file["AuxiliaryData/Allstack_linear"][name]
    other = sastrugi.init(tmp_path / "other")
    assert other.import_correlations(path) == 9
    for key, (_, samples) in traces(other).items():
        np.testing.assert_allclose(samples, expected[key][1], atol=2e-3 * np.abs(samples).max())


def test_yaos_text_is_feidongs_first_pair(project, foreign, data):
    with pytest.raises(sastrugi.SastrugiError, match="give --components"):
        project.import_correlations(foreign / "yao")
    project.import_correlations(foreign / "yao", components="zz")
    lags_s, samples = traces(project)["FD01", "FD16", "ZZ"]
    survey = np.load(data / "feidong/feidong.npz")
    np.testing.assert_allclose(lags_s, survey["lag_s"], atol=1e-4)
    np.testing.assert_allclose(samples, survey["ccf"][0], atol=1e-6)
    assert value(project, "SELECT distance_km FROM pairs") == pytest.approx(16.94, abs=0.01)


def test_a_greens_function_becomes_a_correlation(project, tmp_path):
    true = correlation(cross_spectrum(400))
    side = np.imag(hilbert(true))[LAG:]  # as Yao's program makes it
    path = tmp_path / "GFcn.AAA-BBB_10-50s.dat"
    np.savetxt(
        path, np.column_stack([np.arange(LAG + 1), side, side]), header="10 45\n15 45", comments=""
    )
    with pytest.raises(sastrugi.SastrugiError, match="give --greens-function"):
        project.import_correlations(path, components="ZZ")
    project.import_correlations(path, components="ZZ", greens_function=True)
    assert np.corrcoef(traces(project)["AAA", "BBB", "ZZ"][1], true)[0, 1] > 0.999


@pytest.mark.parametrize(
    ("name", "header", "stations", "components"),
    [
        ("XX.AAA_XX.BBB_ZZ.SAC", {}, ("XX.AAA", "XX.BBB"), "ZZ"),
        ("XX.AAA.00.BHZ-YY.BBB..BHR.sac", {}, ("XX.AAA", "YY.BBB"), "ZR"),
        ("XX.A..BHZ--XX.B..BHT.SAC", {"kevnm": "B", "kstnm": "A"}, ("XX.B", "XX.A"), "TZ"),
        ("TT_A4_TT_B4_MEAN.sac", {}, ("TT.A4", "TT.B4"), None),
        ("COR_S1_S2_TT_stack.sac", {}, ("S1", "S2"), "TT"),
        ("A_B_EE.SAC", {"kcmpnm": "BHZ"}, ("A", "B"), "EE"),
        (
            "AAA_BBB_T_5_50.sac",
            {"kcmpnm": "BHZ", "kevnm": "AAA", "kstnm": "BBB"},
            ("AAA", "BBB"),
            "ZZ",
        ),
        ("AAA_BBB_love.sac", {"kcmpnm": "CORR"}, ("AAA", "BBB"), "TT"),
        ("XX.A_01_XX.A_02.sac", {"kcmpnm": "Z-R"}, ("XX.A_01", "XX.A_02"), "ZR"),
        ("XX_A_01_XX_A_02.sac", {}, None, None),
        ("pair.sac", {"kcmpnm": "EZ"}, None, "EZ"),
    ],
)
def test_names_and_components_in_a_files_name(name, header, stations, components):
    assert pair_names.stations(name, header) == stations
    assert pair_names.components(name, header) == components


def test_what_a_file_does_not_say_is_asked_for_by_its_flag(project, tmp_path):
    path = tmp_path / "BBB_AAA.sac"
    SACTrace(data=np.float32(PULSE), delta=0.1, b=0, kcmpnm="ZZ").write(str(path))
    with pytest.raises(sastrugi.SastrugiError, match="give --stations"):
        project.import_correlations(path)
    with pytest.raises(sastrugi.SastrugiError, match="Give --zero-lag middle"):
        project.import_correlations(path, stations=tmp_path / "list.csv")
    project.import_correlations(path, stations=tmp_path / "list.csv", zero_lag="Middle")
    assert peak_s(*traces(project)["AAA", "BBB", "ZZ"]) == -3
    with pytest.raises(sastrugi.SastrugiError, match="only Z, R and T products"):
        project.import_correlations(write_sac(tmp_path, "AB", PLACES, PULSE, b=-200, kcmpnm="EZ"))


def test_a_list_that_contradicts_a_files_distance_is_refused(project, foreign, tmp_path):
    (tmp_path / "list.csv").write_text("station,lat,lon\nXX.AAA,10,45\nXX.BBB,10.2,45\n")
    with pytest.raises(sastrugi.SastrugiError, match=r"9\.0017 km apart, but --stations"):
        project.import_correlations(foreign / "yam", stations=tmp_path / "list.csv")


def msnoise_day(folder, day, scale=1, series="01/001_DAYS"):
    path = folder / f"STACKS/{series}/ZZ/XX_AAA_XX_BBB/{day}.MSEED"
    path.parent.mkdir(parents=True, exist_ok=True)
    obspy.Trace(np.float32(scale * PULSE), {"delta": 0.1}).write(str(path), "MSEED")
    return path


def test_days_become_substacks_and_a_later_import_adds_to_them(project, tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_MOST_BYTES", 5000)  # so that the rows pass through the disk
    days = [date(2017, 1, 28) + timedelta(number) for number in range(8)]
    for day in days:
        msnoise_day(tmp_path, day)
        msnoise_day(tmp_path, day, 9, "01/005_DAYS")
        msnoise_day(tmp_path, day, 9, "02/001_DAYS")
    listed = {"stations": tmp_path / "list.csv"}
    with pytest.raises(
        sastrugi.SastrugiError, match=r"01/001_DAYS, 02/001_DAYS\. Choose one with --only"
    ):
        project.import_correlations(tmp_path / "STACKS", **listed)
    assert not list(project.folder.glob(".import*")) + list(project.folder.glob("tables/imp*"))
    assert project.import_correlations(tmp_path / "STACKS", only="01/", **listed) == 8
    later = [msnoise_day(tmp_path, day, 3) for day in (days[-1], date(2017, 2, 5))]
    assert project.import_correlations(later, **listed) == 2
    project.import_correlations(write_sac(tmp_path, ("XX.AAA", "XX.BBB"), PLACES, PULSE, b=-200))
    project.configure({"correlate.substack_days": 31, "stack.method": "linear"})
    project.run("stack", workers=1, quiet=True)
    query = (
        "SELECT day(start_day), day(end_day), days, round(list_max(samples), 3) FROM correlations"
    )
    assert rows(project, f"{query} ORDER BY start_day") == [
        (28, 31, 4, 1),
        (1, 5, 5, pytest.approx(1.8)),
    ]
    assert rows(project, "SELECT days, list_max(samples) FROM stacks") == [
        (9, pytest.approx(13 / 9))
    ]
    assert rows(project, "SELECT step FROM warnings") == [("stack",)]
    moving = sastrugi.init(tmp_path / "moving")
    moving.import_correlations(tmp_path / "STACKS/01/005_DAYS", **listed)
    assert rows(
        moving, "SELECT day(start_day), day(end_day) FROM imported_substacks ORDER BY start_day"
    ) == [(24, 28), (29, 2)]


def test_dates_in_the_names_of_sac_files_count_if_there_are_several(project, tmp_path):
    for day in ("2020.061", "2020.062"):
        path = write_sac(tmp_path / day, "AB", PLACES, PULSE, b=-200)
    project.import_correlations(path)
    project.import_correlations([tmp_path / "2020.061", tmp_path / "2020.062"])
    assert value(project, "SELECT count(*) FROM imported_correlations") == 1
    assert rows(project, "SELECT start_day FROM imported_substacks") == [
        (date(2020, 3, day),) for day in (1, 2)
    ]


def test_days_may_come_one_at_a_time_but_not_twice(project, tmp_path):
    files = [
        write_sac(tmp_path / f"2020/06{day}", "AB", PLACES, day * PULSE, b=-200) for day in (1, 2)
    ]
    project.import_correlations(files[0], dated=True)
    project.import_correlations(files[1])
    assert value(project, "SELECT sum(days) FROM imported_substacks") == 2
    other = write_sac(tmp_path / "other/2020/061", "AB", PLACES, -PULSE, b=-200)
    with pytest.raises(sastrugi.SastrugiError, match="are both A B ZZ of 2020-03-01"):
        project.import_correlations([files[0], other])
    project.configure({"correlate.max_distance_km": 5})
    with pytest.raises(sastrugi.SastrugiError, match="no imported pair is left"):
        project.run("correlate", workers=1, quiet=True)


def test_other_lags_for_a_pair_are_refused(project, tmp_path):
    for month, delta_s in ((1, 0.1), (2, 0.2)):
        row = {"station_a": "A", "station_b": "B", "components": "ZZ", "day": date(2020, month, 1)}
        row |= {"lat_a": 1, "lon_a": 1, "lat_b": 2, "lon_b": 2, "samples": PULSE}
        row |= {"lag_start_s": -200 * delta_s, "delta_s": delta_s}
        pq.write_table(pa.Table.from_pylist([row]), tmp_path / f"{month}")
    project.import_correlations(tmp_path / "1")
    with pytest.raises(sastrugi.SastrugiError, match=r"to 20 s by 0\.1 s and to 40 s by 0\.2 s"):
        project.import_correlations(tmp_path / "2")


def test_a_month_of_imported_days_is_stacked_checked_and_monitored(data, tmp_path):
    """At twice the project's rate, and with one clock that jumps by 2 s."""
    days = pq.read_table(data / "hiclimb-daily/correlations.parquet").to_pylist()
    for row in days:
        late = (
            4
            * (row["day"].day > 20)
            * ((row["station_b"] == "XF.H1422") - (row["station_a"] == "XF.H1422"))
        )
        row |= {"samples": np.roll(resample_poly(row["samples"], 2, 1)[:-1], late), "delta_s": 0.5}
    pq.write_table(pa.Table.from_pylist(days), tmp_path / "days.parquet")
    settings = {"stack.faults": "correct", "measure.periods_s": [8, 12], "monitor.epochs": ["10d"]}
    project = sastrugi.init(tmp_path / "project", settings=settings)
    assert project.import_correlations(tmp_path / "days.parquet") == 300
    for step in ("convergence", "monitor"):
        project.run(step, workers=1, quiet=True)
    assert rows(project, "SELECT station, day(start_day), size FROM station_faults") == [
        ("XF.H1422", 21, pytest.approx(2, abs=0.5))
    ]
    assert value(project, "SELECT mode(sigma_from) FROM measurements") == "substacks"
    assert value(project, "SELECT count(dv_v) FROM velocity_changes")
    assert value(project, "SELECT count(DISTINCT (station_a, station_b)) FROM convergence") >= 8
