"""Metadata find their records, and whatever matches nothing, or is merged, is a warning."""

import numpy as np
import pytest

import sastrugi
from tests.archive import counts, rows, trace, value

RAW = {"prepare.remove_response": False}
POLES = "ZEROS 3\nPOLES 2\n-0.037 0.037\n-0.037 -0.037\nCONSTANT {}\n"


def scanned(archive, names, files, step="scan", seconds=600, settings=None):
    archive.write(*(trace(name, counts(seconds=seconds, phase=n)) for n, name in enumerate(names)))
    for name, text in files.items():
        (archive.raw / name).write_text(text)
    return archive.run(step, settings)


def warned(project):
    return "\n".join(map(": ".join, rows(project, "SELECT subject, message FROM warnings")))


def test_codes_in_another_spelling_find_their_records(archive, capsys):
    names = [
        "XX.A_01..LHZ",
        "XX.B_02..LHZ",
        "IU.SBA..LHZ",
        "XX.007..LHZ",
        "XX.Dd..LHZ",
        "XX.DD..LHN",
    ]
    listed = (
        "net,sta,lat,lon,owner\nXX,A_01,1,1,\n,B_02,2,2,\niu,sba,3,3,\nXX,7,4,4,\nXX,DD,5,5,\n"
        "XX,GONE,6,6,\n"
    )
    project = scanned(archive, names, {"list.csv": listed})
    assert rows(
        project,
        "SELECT DISTINCT station, latitude FROM availability JOIN stations USING (station) "
        "ORDER BY 2",
    ) == [
        ("XX.A_01", 1),
        ("XX.B_02", 2),
        ("IU.SBA", 3),
        ("XX.007", 4),
        ("XX.DD", 5),
    ]
    for said in (
        "XX.7 as XX.007, iu.sba as IU.SBA",
        "XX.DD and XX.Dd are merged",
        "1 station in it: XX.GONE",
    ):
        assert said in warned(project)
    assert "not used: owner" in value(
        project, "SELECT reading FROM files WHERE format = 'stations'"
    )


def test_locations_without_channels_and_channels_without_locations(archive):
    names = ["XX.A.01.LHZ", "XX.A.02.LHZ", "XX.A..LHZ", "XX.B.00.LH1"]
    files = {
        "a.csv": "station,location,x_m,y_m\nA,,0,0\nA,01,300,0\nA,02,600,0\n",
        "b.csv": "station,channel,x_m,y_m,azimuth\nB,LH1,900,0,33\n",
    }
    project = scanned(archive, names, files)
    query = (
        "SELECT seed_id, round(longitude * 111319.5) FROM availability JOIN stations USING "
        "(station)"
    )
    assert dict(rows(project, query)) == dict(zip(names, (300, 600, 0, 900), strict=True))
    assert value(project, "SELECT azimuth_deg FROM channels WHERE seed_id = 'XX.B.00.LH1'") == 33


def test_a_move_counts_by_the_spacing_of_the_array(archive):
    listed = "station,x_m,y_m,start,end\nB,8,0,,\nC,0,8,,\nD,-8,0,,\n"
    listed += (
        "A,0,0,2020-02-01,2020-02-29\nA,0,-5,2020-03-01,\nE,8,8,2020-02-01,2020-02-29\n"
        "E,8,8.6,2020-03-01,\n"
    )
    project = scanned(archive, [f"XX.{name}..LHZ" for name in "ABCDE"], {"list": listed})
    assert [name for (name,) in rows(project, "SELECT station FROM availability")] == [
        "XX.A~2",
        "XX.B",
        "XX.C",
        "XX.D",
        "XX.E",
    ]
    assert "XX.A: it moves by 5" in warned(project)
    assert "XX.E: positions up to 0.6" in warned(project)


def test_two_places_at_one_time_are_pointed_out(archive):
    project = scanned(archive, ["XX.A..LHZ"], {"list": "sta,lat,lon\nA,1,2\nA,1,3\n"})
    assert "m apart at one time" in warned(project)


def test_pole_zero_files_name_their_channel_and_unit_in_any_usual_way(archive):
    files = {
        "SAC_PZs_XX_A_LHZ": POLES.format(1e9),
        "b.pz": "* NETWORK  XX\n* STATION  B\n* COMPONENT  LHZ\n* INPUT UNIT  NM\n"
        + POLES.format(1),
        "SACPZ.XX.C.10.LHZ": POLES.format(1e9),
        "sensor.pz": POLES.format(1e9),
        "list": "sta,lat,lon\nA,1,1\nB,1,2\nC,1,3\n",
    }
    project = scanned(archive, [f"XX.{name}.00.LHZ" for name in "ABC"], files, "prepare", 86_400)
    [a, b, c] = rows(project, "SELECT amplitude FROM chunks ORDER BY station")
    assert (a[0], b[0], c[0]) == (pytest.approx(1e-5, rel=0.3), pytest.approx(1e-5, rel=0.3), None)
    assert "responses of XX.C.10.LHZ, but records of XX.C.00.LHZ" in warned(project)
    assert "sensor.pz: it is not used: the pole-zero file names no station" in warned(project)


def test_networks_and_pairs_match_in_any_case_or_are_pointed_out(archive):
    settings = RAW | {"correlate.networks": "xx,YY", "correlate.pairs": ["a xx.b", "A Z"]}
    listed = {"list": "sta,lat,lon\nA,1,1\nB,1,2\nC,1,3\n"}
    project = scanned(
        archive, [f"XX.{name}..LHZ" for name in "ABC"], listed, "correlate", 86_400, settings
    )
    assert rows(project, "SELECT station_a, station_b FROM pairs") == [("XX.A", "XX.B")]
    assert warned(project).count("matches YY.") == warned(project).count("matches Z.") == 1


@pytest.mark.parametrize(
    ("channel", "listed", "priority", "message"),
    [
        ("LHZ", "A,about 45,7,", "LH", r"Correct .*list\.csv, which could not be used: .*line 2"),
        ("LHZ", "A,45,7,2019-01-01", "LH", "The metadata are for other dates"),
        ("LDH", "A,45,7,", "LD", "pressure is not supported"),
        ("LHN", "A,45,7,", "LH", "no channel is known to be vertical"),
        ("LHZ", "A,45,7,", "BH", "Add LH to that setting"),
    ],
)
def test_advice_names_the_real_cause(archive, channel, listed, priority, message):
    files, settings = (
        {"list.csv": f"sta,lat,lon,end\n{listed}\n"},
        RAW | {"prepare.channel_priority": priority},
    )
    with pytest.raises(sastrugi.SastrugiError, match=message):
        scanned(archive, [f"XX.A..{channel}"], files, "prepare", settings=settings)


def test_too_many_stations_are_refused_before_any_is_prepared(archive):
    record = bytearray(archive.write(trace("XX.A..LHZ", np.arange(50)), reclen=256).read_bytes())
    names = [f"{number:05}" for number in range(1, 5002)]
    (archive.raw / "file000").write_bytes(
        b"".join(record[:8] + name.encode() + record[13:] for name in names)
    )
    (archive.raw / "list").write_text(
        "sta,x_m,y_m\n" + "".join(f"{name},{name},0\n" for name in names)
    )
    with pytest.raises(sastrugi.UsageError, match="5,001 stations are more than"):
        archive.run(settings=RAW)
    assert not (archive.folder / "tables/chunk_figures").exists()


def test_long_tables_and_logs_are_no_station_lists(archive):
    files = {
        "picks.csv": "station,lat,lon,time\n" + "A,1,2,3\n" * 200_001,
        "gps.csv": "station,lat,lon\n" + "".join(f"A,1,{2 + n / 100}\n" for n in range(50)),
    }
    project = scanned(archive, ["XX.A..LHZ"], files)
    assert rows(project, "SELECT status FROM files WHERE format = 'stations'") == [("skipped",)] * 2
