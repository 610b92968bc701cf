"""One contract for every format of records, and the headers that change what they mean."""

import bz2
import io
import lzma
import pickle
import struct
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace

import sastrugi
from sastrugi.catalog.archive.instruments import ChannelDay, Piece
from sastrugi.catalog.archive.pieces import read_runs
from sastrugi.catalog.formats import detection, packing
from sastrugi.compute.signal.runs import merge
from tests.archive import DAY, GAIN, MIDNIGHT, counts, misfit, prepared, rows, trace

NAME = "XX.A..LHZ"
LAYOUT = detection.ListLayout((), (0, 0))
RATE_HZ, START_S = 100, 3600
SAMPLES = np.random.default_rng(0).integers(-9999, 9999, 3000)
OBSPY_SAMPLES = Path(obspy.__file__).parent / "io"


def written(format, dtype=np.int32, **options):
    def write(path):
        trace("XX.A..HHZ", SAMPLES, RATE_HZ, START_S, dtype).write(str(path), format, **options)

    return write


def as_asdf(path):
    with h5py.File(path, "w") as file:
        file.attrs["file_format"] = np.bytes_("ASDF")
        for tag, samples in (("raw_recording", SAMPLES), ("filtered", 0 * SAMPLES)):
            dataset = file.create_dataset(f"Waveforms/XX.A/XX.A..HHZ__a__b__{tag}", data=samples)
            dataset.attrs.update(starttime=(MIDNIGHT + START_S).ns, sampling_rate=float(RATE_HZ))


def as_seg2(path):
    """One trace of 32-bit integers, from the SEG's description of 1990."""

    def strings(*texts):
        packed = b"".join(struct.pack("<H", len(one) + 3) + one.encode() + b"\0" for one in texts)
        return (packed + bytes(2)).ljust((len(packed) + 5) // 4 * 4, b"\0")

    of_file = strings("ACQUISITION_DATE 01/MAR/2020", "ACQUISITION_TIME 01:00:00", "UNITS METERS")
    of_trace = strings("CHANNEL_NUMBER 7", "SAMPLE_INTERVAL 0.01", "RECEIVER_LOCATION 30")
    start = struct.pack("<4HB2sB2s", 0x3A55, 1, 4, 1, 1, b"", 1, b"\n").ljust(32, b"\0")
    block = struct.pack("<2H2IB", 0x4422, 32 + len(of_trace), 4 * len(SAMPLES), len(SAMPLES), 2)
    path.write_bytes(
        start
        + struct.pack("<I", 36 + len(of_file))
        + of_file
        + block.ljust(32, b"\0")
        + of_trace
        + SAMPLES.astype("<i4").tobytes()
    )


def packed(pack, write):
    def write_packed(path):
        write(path)
        path.write_bytes(pack(path.read_bytes()))

    return write_packed


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("notes.txt", "dug out on Tuesday")
        for number, content in enumerate(contents):
            archive.writestr(f"../day/{number}", content)
    return buffer.getvalue()


def tarred(content):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        link, entry = tarfile.TarInfo("link"), tarfile.TarInfo("day/records")
        link.type, link.linkname, entry.size = tarfile.SYMTYPE, "day/records", len(content)
        archive.addfile(link)
        archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


WRITERS = {
    **{
        name.lower(): written(name)
        for name in ("SAC", "SACXY", "GSE2", "SLIST", "TSPAIR", "SH_ASC", "AH", "GCF")
    },
    "miniseed": written("MSEED"),
    "segy": written("SEGY", np.float32, data_encoding=5),
    "su": written("SU", np.float32),
    "seg2": as_seg2,
    "asdf": as_asdf,
    "miniseed.bz2": packed(bz2.compress, written("MSEED")),
    "gse2.xz": packed(lzma.compress, written("GSE2")),
    "zip": packed(lambda content: zipped(bz2.compress(content)), written("SAC")),
    "tar.gz": packed(tarred, written("MSEED")),
}


def day_of(path, piece):
    """The samples of a piece of the index, as `prepare` reads them."""
    known = {"path": path.name, "recorded_id": piece["seed_id"], "member": None} | piece
    channel = ChannelDay(piece["seed_id"], 1, True, (Piece(*map(known.get, Piece._fields)),), ())
    day = np.datetime64(piece["day"], "D").item()
    return read_runs(path.parent, day, channel)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("format", WRITERS)
def test_every_format_gives_its_samples_at_their_time(tmp_path, format):
    WRITERS[format](path := tmp_path / "records")
    row = detection.index(path, True, LAYOUT)
    assert (row["status"], row["format"]) == ("ok", format)
    [span], [piece] = row["spans"], row["pieces"]
    assert span["seed_id"].endswith("Z")
    assert span["start_time"] == (MIDNIGHT + START_S).ns // 1000
    assert span["sampling_rate_hz"] == pytest.approx(RATE_HZ, rel=1e-7)
    [run] = merge(day_of(path, piece)).runs
    assert run.start_s == pytest.approx(START_S)
    np.testing.assert_array_equal(run.samples, SAMPLES)

    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) * 2 // 3])
    cut = detection.index(path, True, LAYOUT)
    assert cut["status"] != "ok" or cut["spans"][0]["end_time"] < span["end_time"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "format"),
    [
        ("win/tests/data/10030302.00", "WIN"),
        ("reftek/tests/data/225051000_00008656", "REFTEK130"),
        ("rg16/tests/data/three_chans_six_traces.fcnt", "RG16"),
        ("seisan/tests/data/2005-07-23-1452-04S.CER___030", "SEISAN"),
        ("kinemetrics/tests/data/BI008_MEMA-04823.evt", "KINEMETRICS_EVT"),
        ("y/tests/data/YAYT_BHZ_20021223.124800", "Y"),
        ("dmx/tests/data/131114_090600.dmx", "DMX"),
        ("nied/tests/data/test.knet", "KNET"),
        ("gse2/tests/data/y2000.gse", "GSE1"),
    ],
)
def test_the_formats_that_only_recorders_write(name, format):
    path = OBSPY_SAMPLES / name
    row, stream = detection.index(path, True, LAYOUT), obspy.read(path, format)
    assert (row["status"], row["format"]) == ("ok", format.lower())
    assert len({span["seed_id"] for span in row["spans"]}) == len({one.id for one in stream})
    total = sum(np.abs(run.samples).sum() for piece in row["pieces"] for run in day_of(path, piece))
    assert total == pytest.approx(
        sum(np.abs(one.data.astype(float)).sum() for one in stream), rel=1e-3
    )


@pytest.mark.filterwarnings("ignore")
def test_a_node_with_a_file_of_its_own_is_named_by_it(tmp_path):
    WRITERS["segy"](path := tmp_path / "101_day1.sgy")
    assert detection.index(path, True, LAYOUT)["spans"][0]["seed_id"] == ".101..EPZ"


def test_seiscomp_xml_gives_what_its_stationxml_does():
    first, second = (
        detection.index(OBSPY_SAMPLES / f"seiscomp/tests/data/EB_response_{form}", False, LAYOUT)
        for form in ("sc3ml", "stationXML")
    )
    assert first["format"] == "seiscomp"
    keys = ("seed_id", "latitude", "dip_deg", "sensitivity")
    assert [[one[key] for key in keys] for one in first["epochs"]] == [
        [one[key] for key in keys] for one in second["epochs"]
    ]


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_pickle_is_never_loaded(tmp_path):
    (tmp_path / "a.mseed").write_bytes(
        pickle.dumps(["obspy.core.stream", Trap(tmp_path / "ran")], 2)
    )
    assert detection.index(tmp_path / "a.mseed", True, LAYOUT)["status"] == "skipped"
    assert not (tmp_path / "ran").exists()


def test_what_is_unpacked_is_limited(tmp_path, monkeypatch):
    written("SAC")(path := tmp_path / "records")
    content = path.read_bytes()
    monkeypatch.setattr(packing, "MAX_BYTES", 3 * len(content))
    for archive, status, reason in (
        (zipped(*[content] * 4), "partial", "unpacks to over"),
        (zipped(zipped(content)), "error", "within an archive"),
        (b"7z\xbc\xaf\x27\x1c" + content, "skipped", "packed with 7z"),
    ):
        path.write_bytes(archive)
        row = detection.index(path, True, LAYOUT)
        assert row["status"] == status
        assert reason in row["reason"]


def test_a_zip_of_records_and_metadata_is_prepared(archive):
    records = archive.add(NAME).read_bytes()
    archive.write_metadata()
    (archive.folder / "all.zip").write_bytes(
        zipped(records, (archive.raw / "stations.xml").read_bytes())
    )
    project = sastrugi.init(archive.folder / "study", waveforms=archive.folder / "all.zip")
    project.run("prepare", workers=1, quiet=True)
    assert misfit(prepared(project, "XX.A")) < 1e-4


def sac(path, samples, **header):
    defaults = {
        "delta": 1,
        "b": 0,
        "nzyear": 2020,
        "nzjday": 61,
        "knetwk": "XX",
        "kstnm": "A",
        "kcmpnm": "LHZ",
    }
    SACTrace(data=np.float32(samples), **defaults | header).write(str(path), byteorder="little")
    return path


@pytest.mark.parametrize(("header_b", "start_s"), [(27_648_000.875, 0.875), (86_400, 0)])
def test_sac_7_has_times_and_positions_in_its_footer(tmp_path, header_b, start_s):
    """Unless a program that knows no footer has changed the header since."""
    content = bytearray(
        sac(tmp_path / "a", SAMPLES, b=header_b, stla=-77.5, stlo=166.66670714).read_bytes()
    )
    content[304:308] = struct.pack("<i", 7)
    footer = np.full(22, -12345.0)
    footer[[0, 1, 18, 19]] = 1, 27_648_000.875, 166.66670714, -77.5
    (tmp_path / "a").write_bytes(content + footer.tobytes())
    row = detection.index(tmp_path / "a", True, LAYOUT)
    assert row["spans"][0]["start_time"] % 86_400_000_000 == start_s * 1e6
    assert row["epochs"][0]["longitude"] == 166.66670714


def test_records_that_are_ground_motion_keep_their_size_and_phase(archive):
    frequencies = np.fft.rfftfreq(86_400)[1:]
    velocity = counts() / GAIN * np.hanning(86_400) ** 0.5
    displacement = np.fft.irfft(
        np.append(0, np.fft.rfft(velocity)[1:] / (2j * np.pi * frequencies))
    )
    sac(archive.raw / "a", 1e9 * displacement, idep="idisp")
    sac(
        archive.raw / "b", np.round(counts()) - 0.3, idep="ivel", kstnm="B"
    )  # counts, whatever it says
    archive.describe(NAME)
    archive.describe("XX.B..LHZ")
    project = archive.run()
    assert misfit(prepared(project, "XX.A"), velocity) < 1e-3
    assert misfit(prepared(project, "XX.B")) < 1e-4
    [(subject, message)] = rows(project, "SELECT subject, message FROM warnings")
    assert subject == "XX.A"
    assert "idep" in message


def test_verticals_in_either_convention_and_under_other_names(archive):
    sac(archive.raw / "a", counts(), cmpinc=-90, stla=45, stlo=7)
    sac(archive.raw / "b", -counts(), cmpinc=180, kstnm="B", stla=45, stlo=8)
    sac(archive.raw / "c", counts(), cmpinc=0, kstnm="N.CCCH", knetwk="", kcmpnm="U")
    sac(archive.raw / "d", -counts(), kstnm="D", kcmpnm="lhz")
    (archive.raw / "list").write_text(
        "station,lat,lon,channel,dip\nN.CCCH,45,9,,\nXX.D,45,10,LHZ,180\n"
    )
    project = archive.run(settings={"prepare.remove_response": False})
    for station in ("XX.A", "XX.B", ".N_CCCH", "XX.D"):
        assert misfit(prepared(project, station), counts()) < 1e-4


def test_the_higher_publication_version_rules_where_they_differ(archive):
    def add(name, quality, start_s, seconds, late_s=0):
        recorded = trace(name, counts(1, start_s, seconds), 1, start_s + late_s)
        recorded.stats.mseed = {"dataquality": quality}
        return archive.write(recorded)

    raw, revised = add(NAME, "R", 0, 86_400, late_s=-2), add(NAME, "Q", 0, 80_000)
    raw.write_bytes(raw.read_bytes() + revised.read_bytes())
    revised.unlink()
    add("XX.B..LHZ", "Q", 0, 30_000).rename(archive.raw / "morning")
    add("XX.B..LHZ", "R", 29_000, 57_400).rename(archive.raw / "evening")
    archive.describe(NAME)
    archive.describe("XX.B..LHZ")
    project = archive.run()
    query = "SELECT coverage FROM chunks WHERE day = ? ORDER BY station"
    assert rows(project, query, DAY) == [(pytest.approx(80_000 / 86_400),), (1,)]
    assert misfit(prepared(project, "XX.A"), inside=slice(1000, 79_000)) < 1e-4


def test_ten_thousand_ten_thousandths_are_the_next_second(archive):
    path = archive.write(trace(NAME, SAMPLES[:100]))
    content = bytearray(path.read_bytes())
    struct.pack_into(">H", content, 28, 10_000)
    path.write_bytes(content)
    row = detection.index(path, True, LAYOUT)
    [run] = day_of(path, row["pieces"][0])
    assert (row["status"], run.start_s, len(run.samples)) == ("ok", 1, 100)
