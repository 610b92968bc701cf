import io
import json
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import geopandas
import numpy as np
import obspy
import polars as pl
import pytest
import shapely
import xarray
from lxml import etree
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException
from pyproj import Geod

import sastrugi
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid
from sastrugi.publish.web import results, station, waveforms
from sastrugi.publish.web.parameters import Refusal, parse
from sastrugi.steps.invert import exports as models
from tests.archive import command, contents, rows, value

ZERO = obspy.UTCDateTime(2000, 1, 1)
TIMES = "start=1999-12-31&end=2000-01-02"


@pytest.fixture(scope="module")
def source(finished, tmp_path_factory):
    project = sastrugi.open(
        shutil.copytree(finished.folder, tmp_path_factory.mktemp("source") / "study")
    )
    project.configure(
        {
            "select.min_snr": 14,
            "release.title": "<b>Alps</b> & more",
            "release.authors": ["A Survey"],
        }
    )
    project.run(workers=1, quiet=True)
    return project


@pytest.fixture(scope="module")
def release(source):
    return sastrugi.open(source.release("v1"))


@pytest.fixture(scope="module")
def url(source, release):
    call = [sys.executable, "-m", "sastrugi", "-C", source.folder, "serve", "v1", "--port", "0"]
    with subprocess.Popen(call, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+", server.stderr.readline())[0]
        finally:
            server.terminate()


def ask(address, body=None):
    try:
        with build_opener(ProxyHandler({})).open(address, body, timeout=60) as reply:
            return reply.status, reply.read()
    except HTTPError as error:
        return error.code, error.read()


def test_a_release_reads_as_its_project_and_cannot_change(source, release):
    tables = ("chunks", "pairs", "correlations", "stacks", "measurements", "cuts", "rays", "maps")
    assert contents(release, tables) == contents(source, tables)
    assert "Rayleigh group velocity" in release.why("XX.S0")
    for change in (
        release.run,
        release.gc,
        release.plot,
        lambda: release.configure({"select.min_snr": 1}),
        lambda: release.import_prior("x"),
    ):
        with pytest.raises(sastrugi.UsageError, match="is a release"):
            change()
    for name in ("v1", "../v2"):
        with pytest.raises(sastrugi.UsageError, match=r"never overwritten|cannot name"):
            source.release(name)
    citation = json.loads((release.folder / "CITATION.cff").read_text())
    assert citation["references"][0]["title"] == "Seismic network XX"
    assert len(pl.read_csv(release.folder / "dictionary.csv").filter(table="maps")) > 10


def test_a_release_is_whole_or_absent_and_never_stale(study, monkeypatch):
    monkeypatch.setattr(models, "write", lambda *_: open("/no/such/folder/file", "w"))  # noqa: SIM115
    with pytest.raises(FileNotFoundError):
        study.release("v1")
    assert not list((study.folder / "releases").iterdir())
    (study.folder / "raw/2020-03-06.mseed").unlink()
    with pytest.raises(sastrugi.SastrugiError, match="not up to date"):
        study.release("v1")


def test_verify(source, release, tmp_path):
    assert command("-C", source.folder, "release", "v1", "--verify").returncode == 0
    copy = shutil.copytree(release.folder, tmp_path / "copy")
    (copy / "stations.xml").write_text("x")
    (copy / "CITATION.cff").rename(copy / "other")
    done = command("-C", copy, "release", "--verify")
    assert done.returncode == 1
    assert all(
        text in done.stderr
        for text in ("changed: stations.xml", "missing: CITATION.cff", "not in the manifest: other")
    )


def test_sac_and_geocsv_import_to_the_same_stacks_and_maps(source, release, tmp_path):
    header = obspy.read(str(release.folder / "COR/XX.S0/COR_XX.S0_XX.S1.SAC"))[0].stats.sac
    assert (header.kevnm, header.kstnm, header.evla, header.user0) == ("S0", "S1", 45, 6)
    project = sastrugi.init(tmp_path, settings={"invert.cell_km": 60})
    project.import_correlations(release.folder / "COR")
    project.import_measurements(release.folder / "measurements.csv")
    project.run(workers=1, quiet=True)
    stacks = (
        "SELECT station_a, station_b, components, days, distance_km, lag_start_s, delta_s, "
        "samples FROM stacks ORDER BY ALL"
    )
    assert rows(project, stacks) == rows(source, stacks)
    assert (
        0
        < value(project, "SELECT count(*) FROM rays")
        == value(source, "SELECT count(*) FROM rays")
        < 135
    )
    maps = "SELECT cell, velocity_km_s, sigma_km_s FROM maps ORDER BY kind, period_s, cell"
    np.testing.assert_allclose(rows(project, maps), rows(source, maps), rtol=1e-7)


def test_xarray_and_geopandas_open_the_models(release):
    cells = release.sql("FROM maps WHERE kind = 'phase' AND period_s = 12 AND hits > 0").df()
    with xarray.open_dataset(release.folder / "models/v1-rayleigh-phase-12s.r0.0.nc") as model:
        found = model.velocity.sel(
            latitude=xarray.DataArray(cells.latitude),
            longitude=xarray.DataArray(cells.longitude),
            method="nearest",
        )
        np.testing.assert_allclose(found, cells.velocity_km_s, rtol=1e-6)
        assert (model.geospatial_lat_max, model.velocity.units, model.author_name) == (
            model.latitude.max(),
            "km.s-1",
            "A Survey",
        )
        assert "repository_pid" not in model.attrs
    for frame in (
        geopandas.read_parquet(release.folder / "models/maps.parquet"),
        geopandas.read_file(release.folder / "models/maps.gpkg"),
    ):
        assert len(frame) == value(release, "SELECT count(*) FROM maps")
        assert shapely.contains_xy(frame.geometry.values, frame.longitude, frame.latitude).all()


@pytest.mark.parametrize(
    ("per_edge", "centre"), [(12, (-90, 0)), (11, (-90, 0)), (12, (-63, 180)), (12, (0, 0))]
)
def test_polygons_at_the_poles_and_the_date_line_are_valid_and_tile_the_earth(per_edge, centre):
    grid = Grid(CubedSphere(per_edge, *centre), np.arange(6 * per_edge**2))
    polygons = models.cell_polygons(grid)
    assert shapely.is_valid(polygons).all()
    assert np.abs(shapely.get_coordinates(polygons)[:, 0]).max() <= 180
    assert shapely.area(polygons).sum() == pytest.approx(360 * 180, rel=0.002)
    sphere = Geod(a=6371, f=0)
    outlines = [shapely.orient_polygons(shapely.segmentize(polygon, 1)) for polygon in polygons]
    areas = [abs(sphere.geometry_area_perimeter(outline)[0]) for outline in outlines]
    np.testing.assert_allclose(areas, grid.areas_km2, rtol=0.02)


def test_obspy_reads_the_stations(url, release):
    client = Client(url)
    assert {"station", "dataselect"} <= client.services.keys()
    expected = rows(release, "SELECT station, latitude, longitude FROM stations ORDER BY 1")
    for format in ("xml", "text"):
        assert [
            (f"XX.{site.code}", site.latitude, site.longitude)
            for site in client.get_stations(format=format)[0]
        ] == expected
        assert client.get_stations(level="network", format=format)[0].total_number_of_stations == 6
        channels = client.get_stations(level="channel", format=format).get_contents()["channels"]
        assert sorted(channels) == sorted(
            row[0]
            for row in rows(
                release, "SELECT seed_id FROM channels UNION SELECT seed_id FROM traces"
            )
        )
    near = client.get_stations(
        latitude=45, longitude=7, maxradius=2.2, channel="LH?", location="--", level="response"
    )
    assert [site.code for site in near[0]] == ["S0", "S1"]
    assert near[0][0][0].response.instrument_sensitivity.value == pytest.approx(1e9)
    bulk = client.get_stations_bulk(
        [("XX", "S2", "*", "XZZ", ZERO - 9, ZERO), ("XX", "S4", "", "LHZ", ZERO, ZERO + 1e9)],
        level="channel",
    )
    assert bulk.get_contents()["channels"] == ["XX.S2.00.XZZ", "XX.S2.01.XZZ", "XX.S4..LHZ"]
    with pytest.raises(FDSNNoDataException):
        client.get_stations(minlongitude=170, maxlongitude=-170)


def test_stationxml_validates(url, release, data):
    schema = etree.XMLSchema(etree.parse(data / "fdsn-formats/fdsn-station.xsd"))
    schema.assertValid(etree.parse(release.folder / "stations.xml"))
    for level in ("network", "station", "channel", "response"):
        schema.assertValid(etree.fromstring(ask(f"{url}/fdsnws/station/1/query?level={level}")[1]))


def test_twenty_clients_at_once_get_the_stacks(url, release):
    stacks = rows(
        release,
        "SELECT seed_id, lag_start_s, samples FROM traces JOIN stacks USING (station_a, "
        "station_b, components)",
    )

    def records(number):
        codes = dict(
            zip(("net", "sta", "loc", "cha"), stacks[number % 15][0].split("."), strict=True)
        )
        query = "&".join(f"{key}={code}" for key, code in codes.items())
        return ask(f"{url}/fdsnws/dataselect/1/query?{query}&{TIMES}")[1], ask(
            f"{url}/sastrugi/maps/1/query?period=12"
        )[1]

    with ThreadPoolExecutor(20) as pool:
        replies = list(pool.map(records, range(60)))
    for number, (content, _) in enumerate(replies):
        [trace] = obspy.read(io.BytesIO(content))
        assert (trace.id, trace.stats.starttime - ZERO, trace.data.tolist()) == stacks[number % 15]
    assert len({table for _, table in replies}) == 1


def test_obspy_reads_the_waveforms(url, release):
    client = Client(url)
    causal = value(
        release,
        "SELECT samples FROM stack_parts WHERE station_a = 'XX.S1' AND station_b = 'XX.S3' "
        "AND part = 'causal'",
    )
    assert (
        client.get_waveforms("XX", "S3", "01", "XZZ", ZERO, ZERO + 100)[0].data.tolist()
        == causal[:101]
    )
    bulk = client.get_waveforms_bulk(
        [
            ("XX", "S?", "00", "*", ZERO - 9.5, ZERO + 9.5),
            ("XX", "S3", "01", "XZZ", ZERO, ZERO + 1e5),
        ]
    )
    assert sorted(len(trace) for trace in bulk) == [19] * 5 + [len(causal)]
    assert len(obspy.read(str(release.folder / "miniseed/XX.S0.mseed"))) == 5


def test_availability(url):
    root = f"{url}/fdsnws/availability/1"
    lines = ask(f"{root}/extent?sta=S2")[1].decode().splitlines()
    assert lines[0] == (
        "#Network Station Location Channel Quality SampleRate Earliest Latest Updated "
        "TimeSpans Restriction"
    )
    assert [line.split()[:4] for line in lines[1:]] == [
        ["XX", "S2", "00", "XZZ"],
        ["XX", "S2", "01", "XZZ"],
    ]
    [found] = json.loads(
        ask(f"{root}/query", b"format=json\nXX S1 * * 2000-01-01 2000-01-01T00:01:00")[1]
    )["datasources"]
    assert found["timespans"] == [["2000-01-01T00:00:00.000000Z", "2000-01-01T00:01:00.000000Z"]]
    request = ask(f"{root}/query?format=request&limit=3")[1]
    assert len(obspy.read(io.BytesIO(ask(f"{url}/fdsnws/dataselect/1/query", request)[1]))) == 3
    assert ask(f"{root}/query?format=geocsv")[1].startswith(b"#dataset: GeoCSV 2.0")
    assert ask(f"{root}/version") == (200, b"1.0.0")
    assert b'path="extent"' in ask(f"{root}/application.wadl")[1]


def test_measurements_and_maps(url, release):
    found = json.loads(
        ask(
            f"{url}/sastrugi/measurements/1/query?period=12&kind=group&maxlon=11&sta=S0&format=json"
        )[1]
    )
    query = (
        "SELECT station_b, velocity_km_s FROM rays WHERE period_s = 12 AND kind = 'group' AND "
        "lon_b <= 11 AND station_a = 'XX.S0' ORDER BY 1"
    )
    assert [(row["station_b"], row["velocity_km_s"]) for row in found] == rows(release, query)
    assert (
        len(pl.read_csv(ask(f"{url}/sastrugi/measurements/1/query", b"includecut=true")[1])) == 135
    )
    cells = pl.read_csv(
        ask(f"{url}/sastrugi/maps/1/query?minperiod=10&lat=90&lon=0&maxradius=45&format=geocsv")[1],
        separator="|",
        comment_prefix="#",
    )
    assert len(cells) == value(
        release, "SELECT count(*) FROM maps WHERE period_s > 10 AND latitude >= 45"
    )
    assert "/sastrugi/maps/1/query" in json.loads(ask(f"{url}/openapi.json")[1])["paths"]
    assert ask(url) == (200, (release.folder / "report.html").read_bytes())


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("fdsnws/station/1/query?colour=red", None, 400, "no parameter 'colour'"),
        ("fdsnws/station/1/query?net=XX&network=XX", None, 400, "twice"),
        ("fdsnws/station/1/query?minlat=nan", None, 400, "a number from -90 to 90"),
        ("fdsnws/station/1/query?start=0001-01-01T00:00%2B05:00", None, 400, "a time"),
        ("fdsnws/station/1/query?level=response&format=text", None, 400, "no level response"),
        ("fdsnws/station/1/query?sta=none&nodata=404", None, 404, "No data"),
        ("fdsnws/dataselect/1/query?sta=S1", None, 400, "required"),
        ("fdsnws/dataselect/1/query?start=2001-01-01&end=2000-01-01", None, 400, "greater"),
        ("fdsnws/dataselect/1/query", b"\xff\xfe", 400, "not text"),
        ("fdsnws/dataselect/1/query", b"XX S1 *", 400, "NET STA LOC CHA"),
        ("fdsnws/dataselect/1/query", b"* * * *\n" * 5001, 413, "5000 lines"),
        ("fdsnws/availability/1/query?limit=-1", None, 400, "whole number"),
        ("sastrugi/maps/1/query", b"XX S1 * *", 400, "no parameter"),
        ("sastrugi/measurements/1/query?sta=x%27%20OR%20true", None, 400, "codes"),
        ("sastrugi/maps/1/query?wave=" + "x" * 9000, None, 414, "Use POST"),
        ("%2e%2e/%2e%2e/sastrugi.toml", None, 404, "no such resource"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_malformed_requests_get_their_cause(url, path, body, status, cause):
    found, text = ask(f"{url}/{path}", body)
    assert (found, text[:9]) == (status, b"Error %d" % status)
    assert cause in text.decode()


def test_too_much_is_refused(release, monkeypatch):
    for module, limit in (
        (results, "MAX_ROWS"),
        (station, "MAX_CHANNELS"),
        (waveforms, "MAX_SAMPLES"),
    ):
        monkeypatch.setattr(module, limit, 10)
    times = [("start", "1999-01-01"), ("end", "2001-01-01")]
    for answer, query in (
        (results.ResultService(release.connect()).maps, parse([], results.MAPS)),
        (
            station.StationService(release.folder).query,
            parse([("level", "channel")], station.PARAMETERS),
        ),
        (
            waveforms.WaveformService(release.connect(), ZERO.datetime).dataselect,
            parse(times, waveforms.DATASELECT),
        ),
    ):
        with pytest.raises(Refusal) as refusal:
            answer([query])
        assert refusal.value.status == 413


def test_hostile_names_stay_text_in_a_release_of_imports(tmp_path):
    names = ["=1+1", "<script>alert(1)</script>", "../a|b", "it's"]
    lines = [f"{names[a]},{names[b]},{a},{a * a},{b},{b * b},3" for a in range(4) for b in range(a)]
    (tmp_path / "in.csv").write_text(
        "\n".join(["station_a,station_b,lat1,lon1,lat2,lon2,phase", *lines])
    )
    project = sastrugi.init(tmp_path / "project")
    project.import_measurements(tmp_path / "in.csv", period_s=5)
    project.run(workers=1, quiet=True)
    folder = project.release("v1")
    assert "'=1+1" in (folder / "measurements.csv").read_text()
    again = sastrugi.init(tmp_path / "again")
    again.import_measurements(folder / "measurements.csv")
    assert {row[0] for row in rows(again, "SELECT station FROM stations")} == set(names)
    assert len(obspy.read_inventory(str(folder / "stations.xml")).get_contents()["stations"]) == 4


def test_the_report_in_a_browser(release):
    from playwright.sync_api import sync_playwright

    browser_path = shutil.which("chromium")
    if not browser_path:
        pytest.skip("chromium is not installed")
    with sync_playwright() as driver:
        page = driver.chromium.launch(
            executable_path=browser_path, args=["--disable-quic"]
        ).new_page()
        noise, address = [], (release.folder / "report.html").as_uri()
        page.on("console", lambda message: noise.append(message.text))
        page.on("pageerror", noise.append)
        page.on(
            "request",
            lambda request: (
                request.url == address
                or request.url.startswith("data:")
                or noise.append(request.url)
            ),
        )
        page.goto(address)
        assert page.inner_text("h1") == "<b>Alps</b> & more"
        assert page.locator("h2").all_inner_texts() == [
            "Warnings",
            "From files to rays",
            "Records",
            "Stacks",
            "Dispersion",
            "Maps",
            "Settings",
        ]
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")
        choice = page.locator(".choice", has_text="Period").first
        choice.locator("select").select_option("12 s")
        figures = choice.locator("figure").all()
        assert [figure.is_visible() for figure in figures][:2] == [False, True]
        assert noise == []
