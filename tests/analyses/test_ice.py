from datetime import timedelta
from functools import cache

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace
from obspy.taup import TauPyModel
from pyproj import Geod
from scipy import signal

import sastrugi
from tests.archive import MIDNIGHT, Archive, command, rows, trace, value
from tests.plane_waves import ROCK, response

PLACE = (-80, 100)
THICKNESSES_KM = (1.0, 1.5, 2.2, 3.0, 4.5)


@cache
def arrival(depth_km, degrees):
    [first, *_] = TauPyModel("ak135").get_travel_times(depth_km, degrees, ["P"])
    return first.time, first.ray_param / 6371


def event(number, degrees=None, depth_km=200, magnitude=6):
    """One an hour. The P wave of the first one straddles midnight."""
    degrees, azimuth = degrees or 35 + 11 * (number % 6), 47.0 * number
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(PLACE[1], PLACE[0], azimuth, degrees * 111_195)
    travel_s, p = arrival(depth_km, min(degrees, 90))
    line = f"{MIDNIGHT + 3600 * number - travel_s},{latitude},{longitude},{depth_km},{magnitude}"
    return {
        "line": line,
        "p_s": 3600 * number,
        "p": p,
        "azimuth": azimuth,
        "place": (latitude, longitude),
    }


def motion(quake, thickness_km, random, noise=0.05):
    """Up and radial, for 80 s at 40 sps with P after 20 s, from a random source."""
    source = np.zeros(3200)
    source[800:1040] = random.standard_normal(240) * signal.windows.tukey(240, 0.3)
    source = signal.sosfilt(signal.butter(2, 1.5, fs=40, output="sos"), source)
    layer = {} if thickness_km else {"layer": ROCK}
    spectra = response(np.fft.rfftfreq(3200, 1 / 40), thickness_km, quake["p"], **layer)
    found = np.fft.irfft(np.fft.rfft(source) * spectra)
    return 1e4 * (found + noise * found[0, 800:1200].std() * random.standard_normal(found.shape))


def with_events(archive, events):
    project = archive.project()
    path = archive.folder / "events.csv"
    path.write_text(
        "\n".join(["time,latitude,longitude,depth,mag", *(quake["line"] for quake in events)])
    )
    assert project.import_events(path) == len(events)
    return project


@pytest.fixture(scope="module")
def synthetic(tmp_path_factory):
    """Stations on ice and on rock, with horizontals that point at 30 and 120 degrees."""
    archive, random = Archive(tmp_path_factory.mktemp("ice")), np.random.default_rng(0)
    events = [event(number) for number in range(24)]
    for thickness in (0, *THICKNESSES_KM):
        name, traces = f"XX.H{thickness * 1000:.0f}..BH", []
        for code, azimuth in (("Z", 0), ("1", 30), ("2", 120)):
            archive.describe(name + code, PLACE, azimuth=azimuth)
        for quake in events:
            up, radial = motion(quake, thickness, random)
            one, two = (-radial * np.cos(np.radians(quake["azimuth"] - turn)) for turn in (30, 120))
            traces += [
                trace(name + c, x, 40, quake["p_s"] - 20)
                for c, x in zip("Z12", (up, one, two), strict=True)
            ]
        archive.write(*traces)
    project = with_events(archive, events)
    project.run("ice", workers=1, quiet=True)
    return project


@pytest.mark.parametrize("thickness_km", THICKNESSES_KM)
def test_synthetic_ice_is_recovered(synthetic, thickness_km):
    query = (
        "SELECT thickness_m, sigma_m, vp_vs, events, strength, reason FROM ice WHERE station = ?"
    )
    [found] = rows(synthetic, query, f"XX.H{thickness_km * 1000:.0f}")
    print(">>", found)
    assert found[0] == pytest.approx(1000 * thickness_km, rel=0.02)
    assert found[2] == pytest.approx(2, abs=0.04)
    assert found[3] == 24


def test_rock_has_no_reflection(synthetic):
    query = "SELECT status, thickness_m, vp_vs FROM ice WHERE station = 'XX.H0'"
    print(">>", rows(synthetic, "SELECT reason FROM ice WHERE station = 'XX.H0'"))
    assert rows(synthetic, query) == [("no reflection", None, None)]
    assert synthetic.plot("ice", station="H0")[0].stat().st_size > 10_000


@pytest.mark.parametrize("thickness_km", [0.2, 0.35, 0.5, 0.7, 5.3, 6.5])
def test_ice_outside_the_search_is_not_given_a_wrong_thickness(archive, thickness_km):
    random, events = np.random.default_rng(1), [event(number) for number in range(1, 24)]
    archive.describe("XX.A..BHZ", PLACE, sensor=None)
    archive.write(
        *(
            trace("XX.A..BHZ", motion(quake, thickness_km, random)[0], 40, quake["p_s"] - 20)
            for quake in events
        )
    )
    project = with_events(archive, events)
    project.run("ice", workers=1, quiet=True)
    assert rows(project, "SELECT status, thickness_m FROM ice") == [("no reflection", None)]


def test_rotation_leaves_no_transverse_and_p_moves_up_and_away(synthetic):
    query = """SELECT list(samples ORDER BY component) FROM ice_windows WHERE station = 'XX.H0'
        GROUP BY start_time"""
    for radial, transverse, up in np.array(rows(synthetic, query))[:, 0]:
        assert transverse.std() < 0.02 * radial.std()
        assert np.corrcoef(radial, up)[0, 1] > 0.9
        assert 1e-7 < up.std() < 1e-4


def test_each_rejection_has_its_reason(archive):
    random = np.random.default_rng(0)
    events = {
        "magnitude": event(1, magnitude=5.4),
        "distance": event(2, degrees=120),
        "pP": event(3, depth_km=20),
        "snr": event(4),
        "glitch": event(5),
        "gap": event(6),
        None: event(7),
    }
    archive.describe("XX.A..BHZ", PLACE)
    for reason, quake in events.items():
        up = motion(quake, 3, random, 5 if reason == "snr" else 0.05)[0]
        if reason == "glitch":
            up[1100:] += 1e6
        archive.write(
            trace("XX.A..BHZ", up[: 1000 if reason == "gap" else None], 40, quake["p_s"] - 20)
        )
    project = with_events(archive, list(events.values()))
    with pytest.raises(sastrugi.SastrugiError, match=r"no station has the 5 events"):
        project.run("ice", workers=1, quiet=True)
    assert value(
        project, "SELECT list(split_part(reason, ':', 1) ORDER BY time) FROM ice_events"
    ) == list(events)


def test_long_sac_files_are_cut_at_the_time_of_their_headers(archive):
    random = np.random.default_rng(0)
    for number in range(1, 9):
        quake = event(number)
        sac = SACTrace.from_obspy_trace(
            trace("XX.A..BHZ", motion(quake, 2, random)[0], 40, quake["p_s"] - 20)
        )
        sac.stla, sac.stlo, sac.evla, sac.evlo, sac.evdp = *PLACE, *quake["place"], 200_000
        sac.o = obspy.UTCDateTime(quake["line"].split(",")[0])
        sac.write(str(archive.raw / f"{number}.sac"))
    project = archive.run("ice")
    assert rows(project, "SELECT thickness_m, reason FROM ice") == [
        (pytest.approx(2000, rel=0.02), "no S: 0 radials accepted")
    ]
    assert value(
        project, "SELECT min(start_time) FROM ice_windows"
    ) - MIDNIGHT.datetime == pytest.approx(timedelta(seconds=3590), abs=timedelta(seconds=0.1))


def test_depth_takes_a_stations_thickness(study):
    random, archive = np.random.default_rng(0), Archive(study.folder / "more")
    events = [event(number) for number in range(1, 9)]
    archive.describe("XX.ICE..BHZ", PLACE, sensor=None)
    archive.write(
        *(
            trace("XX.ICE..BHZ", motion(quake, 1.5, random)[0], 40, quake["p_s"] - 20)
            for quake in events
        )
    )
    with_events(archive, events)
    study.import_events(archive.folder / "events.csv")
    study.configure({"data.waveforms": ["raw", archive.raw], "measure.periods_s": [8, 12, 16, 20]})
    study.configure(
        {"depth.ice_km": {"all": "XX.ICE"}, "depth.method": "linearised", "depth.max_misfit": 50}
    )
    study.run("depth", workers=1, quiet=True)
    query = "SELECT thickness_km[1] FROM depth_models WHERE stage = 'best'"
    assert value(study, query) == pytest.approx(1.5, rel=0.02)
    study.configure({"depth.ice_km": {"all": "XX.S0"}})
    with pytest.raises(sastrugi.SastrugiError, match=r"XX\.S0 has no thickness"):
        study.run("depth", workers=1, quiet=True)


def test_st01_from_its_folder_alone(data, tmp_path):
    project = sastrugi.init(tmp_path, waveforms=data / "st01-pcoda")
    project.run("ice", workers=1, quiet=True)
    [ice] = project.sql("FROM ice").to_arrow_table().to_pylist()
    print(
        ">>",
        ice,
        rows(
            project,
            "SELECT component, split_part(reason, ':', 1), count(*) FROM ice_events GROUP BY ALL",
        ),
    )
    assert 1.45 <= ice["p_time_s"] <= 1.55
    assert 3.0 <= ice["s_time_s"] <= 3.1
    assert ice["vp_vs"] == pytest.approx(2, abs=0.1)
    assert ice["thickness_m"] == pytest.approx(2943, rel=0.03)
    assert "ice" in project.report().read_text()


def test_pb01_is_cut_and_rotated_but_too_slow(data, tmp_path):
    folder = data / "rf-pb01"
    project = sastrugi.init(tmp_path, waveforms=folder)
    assert (
        "imported 13 events"
        in command("-C", tmp_path, "import", "events", folder / "example_events.xml").stderr
    )
    done = command("-C", tmp_path, "ice")
    print(">>", done.stderr.replace("\n", " "))
    assert done.returncode == 1
    assert "5 sps is too slow for ice.band_hz, 1 to 5 Hz" in done.stderr
    stream = obspy.read(str(folder / "example_data.mseed"))
    query = """SELECT start_time, back_azimuth_deg, samples FROM ice_windows
        JOIN ice_events USING (start_time, component) WHERE component = 'R'"""
    found = rows(project, query)
    assert len(found) >= 7
    for start, azimuth, ours in found:
        first = obspy.UTCDateTime(start)
        theirs = (
            stream.slice(first - 20, first + 50)
            .copy()
            .detrend()
            .rotate("NE->RT", back_azimuth=azimuth)
        )
        theirs = theirs.select(component="R")[0].interpolate(40, "lanczos", first, 1200, a=20)
        band = signal.butter(2, (0.4, 1.5), "band", fs=40, output="sos")
        assert (
            np.corrcoef(
                [signal.sosfiltfilt(band, samples)[80:-80] for samples in (ours, theirs.data)]
            )[0, 1]
            > 0.95
        )
