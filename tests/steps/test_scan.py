import gzip
import os
import shutil
from datetime import datetime

import numpy as np
import obspy
import pymseed
import pytest
from obspy.io.xseed import Parser

import sastrugi
from tests.archive import GAIN, MIDNIGHT, PLACES, counts, misfit, prepared, rows, trace, value

NAME = "XX.A..LHZ"


def as_miniseed3(archive, samples):
    traces = pymseed.MS3TraceList()
    traces.add_data(
        "FDSN:XX_A__L_H_Z",
        np.round(samples).astype(np.int32),
        "i",
        1.0,
        starttime_str=f"{MIDNIGHT}",
    )
    traces.to_file(
        str(archive.raw / "three"), format_version=3, encoding=pymseed.DataEncoding.STEIM2
    )


def as_gzip(write):
    def packed(archive, samples):
        path = write(archive, samples)
        path.write_bytes(gzip.compress(path.read_bytes()))

    return packed


def as_full_seed(archive, samples):
    path = archive.write(trace(NAME, samples), reclen=4096)
    header = Parser(obspy.core.util.get_example_file("dataless.seed.BW_FURT")).get_seed()
    path.write_bytes(header + path.read_bytes())


WRITERS = {
    "steim1": lambda a, x: a.write(trace(NAME, x), encoding="STEIM1", reclen=512),
    "little-endian": lambda a, x: a.write(trace(NAME, x), byteorder="<"),
    "float64": lambda a, x: a.write(trace(NAME, x, dtype=np.float64)),
    "miniseed3": as_miniseed3,
    "full-seed": as_full_seed,
    "sac": lambda a, x: a.write(trace(NAME, x), format="SAC"),
    "big-endian-sac": lambda a, x: a.write(trace(NAME, x), format="SAC", byteorder=">"),
}
WRITERS |= {f"{name}.gz": as_gzip(WRITERS[name]) for name in ("steim1", "sac")}


@pytest.mark.parametrize("format", WRITERS)
def test_every_format_gives_the_same_day(archive, format):
    WRITERS[format](archive, counts())
    archive.describe(NAME)
    project = archive.run()
    assert rows(project, "SELECT DISTINCT status FROM files") == [("ok",)]
    assert rows(
        project, "SELECT seed_id, station, start_time, end_time, sampling_rate_hz FROM availability"
    ) == [(NAME, "XX.A", datetime(2020, 3, 1), datetime(2020, 3, 2), 1.0)]
    assert misfit(prepared(project, "XX.A")) < 1e-4


def test_files_are_found_by_their_content(archive):
    log = trace("XX.A..LOG", np.frombuffer(b"mass centred " * 50, "S1"), rate_hz=0, dtype="S1")
    for hour in range(12):
        archive.write(
            trace(NAME, counts(1, 3600 * hour, 3600), 1, 3600 * hour), name=f"1999.{hour}.txt"
        )
    late = [
        trace(name, counts(1, 43_200, 129_600), 1, 43_200)
        for name in (NAME, "XX.B..LHZ", "XX.A..VMZ")
    ]
    path = archive.write(*late, name="notes.sac")
    path.write_bytes(
        archive.write(log, name="log", encoding="ASCII").read_bytes() + path.read_bytes()
    )
    archive.describe(NAME)
    archive.describe("XX.B..LHZ")
    project = archive.run()
    assert rows(project, "SELECT station, days FROM days_per_station") == [("XX.A", 2), ("XX.B", 2)]
    assert rows(project, "FROM stations_per_year") == [(2020, 2, 4)]
    assert (
        rows(project, "SELECT seed_id, coverage FROM chunks WHERE station = 'XX.A'")
        == [(NAME, 1)] * 2
    )
    assert misfit(prepared(project, "XX.A")) < 1e-4


def test_bad_files_become_rows_and_whole_records_are_used(archive):
    whole = archive.add(NAME).read_bytes()
    (archive.raw / "file000").write_bytes(whole[: 4096 * (len(whole) * 3 // 4 // 4096) + 1000])
    (archive.raw / "empty").touch()
    (archive.raw / "note.txt").write_text("The station was dug out on Tuesday.\n")
    (archive.raw / "random").write_bytes(np.random.default_rng(0).bytes(20_000))
    (archive.raw / "broken.xml").write_text("<FDSNStationXML><Network")
    (archive.raw / "dangling").symlink_to(archive.raw / "nothing")
    (archive.raw / "loop").symlink_to(archive.raw)
    (archive.raw / "self").symlink_to(archive.raw / "self")
    os.mkfifo(archive.raw / "pipe")
    project = archive.run()
    found = {
        os.path.basename(path): status
        for path, status in rows(project, "SELECT path, status FROM files WHERE reason IS NOT NULL")
    }
    errors = dict.fromkeys(("empty", "broken.xml", "dangling", "loop", "self", "pipe"), "error")
    assert found == errors | {"file000": "partial", "note.txt": "skipped", "random": "skipped"}
    assert misfit(prepared(project, "XX.A"), inside=slice(1000, 55_000)) < 1e-4


def test_a_record_that_fails_its_integrity_check_is_a_gap(archive):
    path = archive.add(NAME)
    content = bytearray(path.read_bytes())
    content[4096 * 10 + 2010] ^= 0x04
    path.write_bytes(content)
    [(gaps, coverage)] = rows(archive.run(), "SELECT gaps, coverage FROM chunks")
    assert gaps == 1
    assert 0.97 < coverage < 1


@pytest.mark.parametrize("rate_hz", [25, 250, 0.1, 1 / 0.03])
def test_sac_delta_gives_the_exact_rate(archive, rate_hz):
    archive.write(trace(NAME, np.arange(1000), rate_hz), format="SAC")
    assert value(archive.run("scan"), "SELECT sampling_rate_hz FROM availability") == pytest.approx(
        rate_hz, rel=1e-12
    )


def test_sac_headers_give_coordinates_or_the_reason(archive):
    for name, header in (("XX.A..LHZ", {"stla": -77.85, "stlo": 193.25}), ("XX.B..LHZ", {})):
        recorded = trace(name, counts())
        recorded.stats.sac = header
        archive.write(recorded, format="SAC")
    project = archive.run(settings={"prepare.remove_response": False})
    assert rows(project, "SELECT station, latitude, longitude FROM stations") == [
        ("XX.A", -77.85, -166.75),
        ("XX.B", None, None),
    ]
    assert value(project, "SELECT reason FROM chunks WHERE NOT accepted").startswith(
        "no coordinates"
    )


def test_a_station_that_moves_becomes_two(archive):
    archive.write(trace(NAME, counts(seconds=3 * 86_400)))
    archive.describe(NAME, PLACES[0], end=MIDNIGHT + 86_400)
    archive.describe(
        NAME,
        (PLACES[0][0] + 1e-4, PLACES[0][1]),
        start=MIDNIGHT + 86_400,
        end=MIDNIGHT + 2.25 * 86_400,
    )
    archive.describe(NAME, PLACES[1], start=MIDNIGHT + 2.25 * 86_400)
    project = archive.run()
    assert rows(project, "SELECT station, latitude FROM stations") == [
        ("XX.A", 45),
        ("XX.A~2", 45.4),
    ]
    assert rows(project, "SELECT station, day(day) FROM prepared ORDER BY 2") == [
        ("XX.A", 1),
        ("XX.A", 2),
        ("XX.A~2", 3),
    ]
    assert not np.any(
        value(project, "SELECT samples[:21600] FROM prepared WHERE station = 'XX.A~2'")
    )


@pytest.mark.parametrize("recorded", ["XX.A.--.LHZ", "XX.A.  .LHZ", ".A..LHZ"])
def test_blank_codes_meet_their_metadata(archive, recorded):
    archive.write(trace(recorded, counts()))
    archive.describe(NAME)
    assert rows(archive.run(), "SELECT station, seed_id, accepted FROM chunks") == [
        ("XX.A", NAME, True)
    ]


LISTS = {
    "fdsn": (
        "#Network | Station | Latitude | Longitude | Elevation | SiteName | StartTime | EndTime\n"
        "XX|A|-45.5|-7.25|12|Hut, upper|2019-01-01T00:00:00|\n"
    ),
    "plain": "Survey of 2020\n\nSTATION;Lat;Lon\nA;-45,5;352,75\n",
    "joined": "name lat lon\nXX_A -45.5 -7.25\n",
}


@pytest.mark.parametrize("form", LISTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_station_lists(archive, form, encoding):
    archive.write(trace(NAME, counts(seconds=600)))
    (archive.raw / "list").write_text(LISTS[form], encoding)
    assert rows(archive.run("scan"), "SELECT station, latitude, longitude FROM stations") == [
        ("XX.A", -45.5, -7.25)
    ]


def test_local_metres_without_a_header(archive):
    for name in (NAME, "XX.B..LHZ"):
        archive.write(trace(name, counts()))
    (archive.raw / "list").write_text("XX_A\t0\t0\nXX_B\t30\t40\n")
    assert "data.station_columns" in value(
        archive.run("scan"), "SELECT reason FROM files WHERE status != 'ok'"
    )
    settings = {
        "data.station_columns": ["station", "x_m", "y_m"],
        "data.origin": [-75, 123],
        "prepare.remove_response": False,
    }
    [found] = rows(
        archive.run("correlate", settings), "SELECT distance_km, azimuth_deg, lat_a FROM pairs"
    )
    assert found == pytest.approx((0.05, np.degrees(np.arctan2(3, 4)), -75))


@pytest.mark.parametrize("format", ["RESP", "dataless", "SACPZ", "bare poles"])
def test_each_kind_of_response_file(archive, format):
    name, dataless = "BW.FURT..EHZ", obspy.core.util.get_example_file("dataless.seed.BW_FURT")
    inventory = obspy.read_inventory(dataless).select(channel="EHZ")
    frequencies = np.fft.rfftfreq(86_400)
    response = inventory[0][0][0].response.get_evalresp_response_for_frequencies(frequencies)
    motion = counts() / GAIN * np.hanning(86_400) ** 0.1
    archive.write(trace(name, np.fft.irfft(np.fft.rfft(motion) * response), dtype=np.float64))
    (archive.raw / "list").write_text("station,latitude,longitude\nFURT,48.1629,11.2752\n")
    settings = {}
    if format == "RESP":
        [text] = [
            resp.getvalue() for file, resp in Parser(dataless).get_resp() if file.endswith("EHZ")
        ]
        (archive.raw / "response").write_bytes(text)
    elif format == "dataless":
        shutil.copy(dataless, archive.raw / "response")
    else:
        inventory.write(str(archive.raw / "response"), "SACPZ")
    if format == "bare poles":
        lines = (archive.raw / "response").read_text().splitlines()
        (archive.raw / "response").unlink()
        (archive.folder / "all.pz").write_text("\n".join(line for line in lines if "*" not in line))
        settings = {"data.response": archive.folder / "all.pz"}
    # A pole-zero file leaves out the digital filters, and states the gain at another frequency.
    assert misfit(prepared(archive.run(settings=settings), "BW.FURT"), motion) < (
        0.05 if "P" in format[1:] or settings else 1e-3
    )


def test_a_rescan_reads_only_changed_files(archive):
    first, second = archive.add(NAME), archive.add("XX.B..LHZ")
    project = archive.run("scan")
    before = first.stat()
    first.write_bytes(bytes(before.st_size))
    os.utime(first, ns=(before.st_atime_ns, before.st_mtime_ns))
    second.write_bytes(b"")
    project.run("scan", workers=1, quiet=True)
    assert rows(project, "SELECT DISTINCT station FROM availability") == [("XX.A",)]


def test_an_archive_without_records_says_what_it_holds(archive):
    (archive.raw / "note").write_text("nothing yet")
    with pytest.raises(
        sastrugi.SastrugiError, match="no miniSEED, SAC or other records: 1 x no known format"
    ):
        archive.run()
