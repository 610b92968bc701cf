"""What is drawn lies where the real coasts and borders do, with and without basemap-data."""

import json

import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure

from sastrugi.compute.earth.geodesy import unit_vectors
from sastrugi.drawing import convert_land, outlines
from sastrugi.drawing.basemap import Basemap

# The latitudes and the longitudes of points that each map must hold.
REGIONS = {
    "Hawaii": ([18.9, 20.3], [-156.1, -154.8]),
    "Alps": ([43, 49], [4, 17]),
    "Bern to Innsbruck": ([46.9, 47.3], [7.4, 11.4]),
    "Asia": ([10, 50], [60, 125]),
    "Taipei": ([24.97, 25.2], [121.37, 121.62]),
    "array at Cape Kumukahi": ([19.516, 19.517], [-154.807, -154.806]),
    "open Pacific": ([-41, -39], [-131, -129]),
    "Fiji": ([-19.3, -16], [177, -178.3]),
    "Chukotka": ([64, 72], [170, -170]),
    "Ross Ice Shelf": ([-77, -85, -77], [160, 180, -150]),
    "Antarctica": ([-63, -63, -63, -63], [0, 90, 180, 270]),
    "hemisphere": ([0, 0, 75, -75], [-75, 75, 0, 0]),
    "world": ([0, 0, 0, 60], [0, 120, -120, 0]),
}
HAWAII_CAPES = {
    "Ka Lae": (18.911, -155.681),
    "Kumukahi": (19.516, -154.806),
    "Upolu": (20.268, -155.851),
    "Keahole": (19.728, -156.061),
}


@pytest.fixture
def with_extra():
    pytest.importorskip("mpl_toolkits.basemap_data")


@pytest.fixture
def without_extra(monkeypatch):
    monkeypatch.setattr(outlines, "gshhg_folder", lambda: None)


@pytest.fixture(params=["with_extra", "without_extra"])
def either_way(request):
    request.getfixturevalue(request.param)


def basemap_of(region):
    return Basemap.around(unit_vectors(*REGIONS[region]))


def drawn_segments(region, kind=None):
    """The segments that `decorate` puts on the axes, of one kind of layer or of all, in km."""
    axes = Figure().add_subplot()
    basemap_of(region).decorate(axes)
    lines = [line for line in axes.lines if line.get_gid() and kind in (None, line.get_gid())]
    points = np.concatenate([np.empty((0, 2)), *(line.get_xydata() for line in lines)])
    segments = np.stack([points[:-1], points[1:]], axis=1)
    return shapely.linestrings(segments[np.isfinite(segments).all(axis=(1, 2))])


def distance_km(region, place, kind=None):
    point = shapely.Point(basemap_of(region).project(unit_vectors(*place)))
    return shapely.distance(point, drawn_segments(region, kind)).min()


@pytest.mark.parametrize("cape", HAWAII_CAPES)
def test_the_shipped_coast_passes_the_capes_of_hawaii(without_extra, cape):
    assert distance_km("Hawaii", HAWAII_CAPES[cape], "coastline") < 8


@pytest.mark.parametrize("cape", HAWAII_CAPES)
def test_the_finer_coast_passes_them_closer(with_extra, cape):
    assert distance_km("Hawaii", HAWAII_CAPES[cape], "coastline") < 1.5


@pytest.mark.parametrize(
    ("region", "place", "within_km"),
    [
        pytest.param("Antarctica", (-71.28, 170.23), 20, id="Cape Adare"),
        pytest.param("Ross Ice Shelf", (-77.52, 169.33), 15, id="Cape Crozier"),
        pytest.param("Fiji", (-18.14, 178.42), 8, id="Suva"),
        pytest.param("Fiji", (-18.21, -178.80), 8, id="Lakeba, beyond the date line"),
        pytest.param("Alps", (44.40, 8.92), 8, id="Genoa"),
        pytest.param("hemisphere", (-34.83, 20.00), 20, id="Cape Agulhas"),
        pytest.param("world", (-34.83, 20.00), 20, id="Cape Agulhas in the world"),
    ],
)
def test_the_coast_passes_known_places(either_way, region, place, within_km):
    assert distance_km(region, place, "coastline") < within_km


@pytest.mark.parametrize(
    ("region", "inland", "clear_km"),
    [
        pytest.param("Antarctica", (-90, 0), 400, id="South Pole"),
        pytest.param("Antarctica", (-80, 0), 400, id="Greenwich meridian"),
        pytest.param("Ross Ice Shelf", (-81, 180), 100, id="ice shelf"),
        pytest.param("Chukotka", (67.5, 180), 50, id="Chukotka"),
        pytest.param("Chukotka", (71.25, 180), 10, id="Wrangel Island"),
        pytest.param("Fiji", (-16.87, 180), 2, id="Taveuni"),
        pytest.param("world", (-90, 0), 50, id="the world's pole"),
    ],
)
def test_no_seam_crosses_the_land(either_way, region, inland, clear_km):
    assert distance_km(region, inland) > clear_km


@pytest.mark.parametrize("region", ["world", "hemisphere", "Antarctica", "Chukotka"])
def test_no_line_jumps_across_the_map(either_way, region):
    assert shapely.length(drawn_segments(region)).max() < 300


def test_the_extra_adds_borders_lakes_and_the_ice_front(with_extra):
    brenner_pass, nathu_la, lausanne = (47.003, 11.506), (27.387, 88.831), (46.506, 6.627)
    assert distance_km("Alps", brenner_pass, "borders") < 3
    assert distance_km("Asia", nathu_la, "borders") < 10
    assert distance_km("Alps", lausanne, "coastline") < 3
    assert distance_km("Ross Ice Shelf", (-78, 180), "ice front") < 40


def test_a_basin_gets_the_finer_coast(with_extra):
    tamsui_mouth = (25.175, 121.41)
    assert distance_km("Taipei", tamsui_mouth, "coastline") < 1.5


@pytest.mark.parametrize("region", ["Taipei", "Bern to Innsbruck"])
def test_the_shipped_coast_is_left_off_a_basin_and_an_inland_map(without_extra, region):
    assert len(drawn_segments(region)) == 0
    assert basemap_of(region).coast_credit == ""


@pytest.mark.parametrize("region", ["array at Cape Kumukahi", "open Pacific"])
def test_nothing_is_drawn_or_credited(either_way, region):
    assert len(drawn_segments(region)) == 0
    assert not basemap_of(region).coast_credit
    assert basemap_of(region).coast_credit == ""


@pytest.mark.parametrize(
    ("region", "credit"),
    [
        ("Hawaii", "Coastline: GSHHG"),
        ("Alps", "Coastline, borders: GSHHG"),
        ("Asia", "Coastline: Natural Earth; borders: GSHHG"),
        ("Antarctica", "Coastline: Natural Earth; ice front: GSHHG"),
        ("world", "Coastline: Natural Earth"),
    ],
)
def test_the_credit_names_what_is_drawn(with_extra, monkeypatch, region, credit):
    assert basemap_of(region).coast_credit == credit
    monkeypatch.setattr(outlines, "gshhg_folder", lambda: None)
    assert basemap_of(region).coast_credit == "Coastline: Natural Earth"


def test_only_the_view_is_drawn_and_a_second_map_reads_nothing(either_way):
    assert len(drawn_segments("Hawaii")) < 100
    readers = (outlines.read_gshhg, outlines.read_natural_earth)
    reads = [reader.cache_info().misses for reader in readers]
    drawn_segments("Hawaii")
    assert [reader.cache_info().misses for reader in readers] == reads


def test_the_conversion_keeps_every_point(tmp_path):
    arcs = [[[5, 7], [1, -2]], [[3, 3], [0, 1], [-1, 0]]]
    topology = {"arcs": arcs, "transform": {"scale": [2, 1], "translate": [-180, -90]}}
    (tmp_path / "land.json").write_text(json.dumps(topology))
    convert_land.convert(tmp_path / "land.json", tmp_path / "land.npz")
    with np.load(tmp_path / "land.npz") as land:
        assert land["counts"].tolist() == [2, 3]
        assert land["steps"].cumsum(axis=1).tolist() == [[5, 6, 3, 3, 2], [7, 5, 3, 4, 4]]
