import gzip

import netCDF4
import numpy as np
import pytest
from pyproj import CRS, Transformer
from typer.testing import CliRunner

import sastrugi
from sastrugi.analyses.depth.cover import cover_at, mapped_cover
from sastrugi.analyses.depth.ice_sheets import ice_sheet_at
from sastrugi.catalog.formats.cover import netcdf
from sastrugi.cli import app
from sastrugi.compute.earth.geodesy import positions, unit_vectors
from sastrugi.errors import BadDataError
from sastrugi.inversion.grid.cubed_sphere import CubedSphere, Grid
from tests.catalog import cover_maps
from tests.catalog.cover_maps import SOUTH_POLAR, polar_axes, sheet, write_grid

NAN = np.nan
METRES = {"units": "m"}


@pytest.fixture
def project(tmp_path):
    return sastrugi.init(tmp_path / "study")


def imported(project):
    table = project._study().read("imported_cover")
    return {name: table[name].to_numpy() for name in table.column_names}


def import_text(project, text, name="cover.csv"):
    (project.folder / name).write_text(text)
    return project.import_cover(project.folder / name)


def at(project, latitudes, longitudes):
    return np.array(cover_at(project._study(), unit_vectors(latitudes, longitudes)))


def sheet_at(latitudes, longitudes):
    x, y = Transformer.from_crs(4326, 3031).transform(latitudes, longitudes)
    return sheet(x / 1000, y / 1000)


def grid_around(latitude, longitude, cell_km, radius_km):
    sphere = CubedSphere.with_cells(cell_km, latitude, longitude)
    face = 2 * sphere.per_edge**2 + np.arange(sphere.per_edge**2)
    chords = np.linalg.norm(sphere.points(face) - unit_vectors(latitude, longitude), axis=1)
    return Grid(sphere, face[chords * 6371 < radius_km])


def write_heights(path, name, heights, about=METRES):
    axes = {"lat": ([10.0, 11.0], {}), "lon": ([200.0, 201.0], {})}
    return write_grid(path, axes, {name: (np.reshape(heights, (2, 2)).astype(float), about)})


def write_world(path):
    """As GEBCO under the ice: 3 km below sea level in the south, and land in the north."""
    latitudes, longitudes = np.arange(-89.5, 90), np.arange(-179.5, 180)
    heights = np.where(latitudes[:, None] + 0 * longitudes < 0, -3000, 500).astype("i2")
    axes = {"lat": (latitudes, {"units": "degrees_north"}), "lon": (longitudes, {})}
    return write_grid(path, axes, {"elevation": (heights, METRES)})


@pytest.mark.parametrize(
    ("header", "first", "second", "ice_km", "water_km"),
    [
        ("ice_km,water_km", "2.5,0", "0.3,0.6", [2.5, 0.3], [0, 0.6]),
        ("Ice thickness (m),water_depth_m", "2500,", "-9999,600", [2.5, 0], [0, 0.6]),
        ("ice_thickness", "2500", "0", [2.5, 0], [NAN, NAN]),
        ("ice_m,elevation_m", "2500,2800", "0,-50", [2.5, 0], [NAN, NAN]),
        ("ice_km,water_km", "2.5,", "1,", [2.5, 1], [NAN, NAN]),
        ("water_ft", "1000", "0", [NAN, NAN], [0.3048, 0]),
        ("elevation", "-3000", "200", [NAN, NAN], [3, 0]),
        ("bathymetry_m", "-3000", "-20", [NAN, NAN], [3, 0.02]),
        ("bathymetry_m", "3000", "20", [NAN, NAN], [3, 0.02]),
        ("thickness_m,bed_m", "2000,-900", "102.7,-900", [2, 0.1027], [0, 0.8083]),
        ("ice_m,bed_m,surface_m", "2000,-900,1100", "300,-900,50", [2, 0.3], [0, 0.65]),
    ],
)
def test_a_table_gives_its_thicknesses(project, header, first, second, ice_km, water_km):
    assert import_text(project, f"lat,lon,{header}\n10,190,{first}\n11,20,{second}\n") == 2
    rows = imported(project)
    assert rows["longitude"].tolist() == [-170, 20]
    np.testing.assert_allclose([rows["ice_km"], rows["water_km"]], [ice_km, water_km], atol=1e-9)


@pytest.mark.parametrize(
    ("header", "values", "message"),
    [
        ("ice", "2.5 3", "could be km or m"),
        ("ice", "2.5 3 888 888 888", "could be km or m"),
        ("ice_km", "2 2500", "line 3: ice_km is 2500 km"),
        ("ice_m", "2000 -1", "line 3: .* never negative"),
        ("water_depth_m", "-3000 -200", "never negative"),
        ("ice_m", "999 2000 999 999", "looks like a code"),
        ("elevation_m", "-999 -2000 -999 -999", "looks like a code"),
        ("bathymetry_m", "-3000 200", "both signs"),
        ("z", "3000 200", "none below sea level"),
        ("thickness_km", "1 2", "what its thickness is of"),
        ("depth_km", "1 2", "no column such as .* it has depth_km"),
        ("ice_km", "nan -9999", "no value for the thickness"),
        ("ice_km", "", "no rows"),
        ("ice_m,bed_km,surface_m", "2000,0.5,2.5", "far below the bed"),
    ],
)
def test_a_doubtful_table_is_refused(project, header, values, message):
    lines = [f"{row},20,{value}\n" for row, value in enumerate(values.split())]
    with pytest.raises(BadDataError, match=message):
        import_text(project, f"lat,lon,{header}\n{''.join(lines)}")
    assert not project._study().units("imported_cover")


def test_the_command_tells_how_it_read_a_table(project):
    path = project.folder / "ice.txt"
    path.write_text("Ice thickness in km\nlat lon ice_thickness by\n1 2 2.5 a\n1 3 -9999 b\n")
    done = CliRunner().invoke(app, ["-C", str(project.folder), "import", "cover", str(path)])
    for line in ("in km as ice_km", "not used: by", "-9999 at 1 point", "imported 1 point"):
        assert line in done.output


def test_a_file_replaces_the_import_of_its_name(project, tmp_path):
    import_text(project, "lat,lon,ice_km\n1,2,1\n1,3,1\n", "a.csv")
    import_text(project, "lat,lon,ice_km\n5,2,2\n", "b.csv")
    assert import_text(project, "lat,lon,ice_km\n1,2,3\n", "a.csv") == 1
    assert imported(project)["ice_km"].tolist() == [3, 2]
    (tmp_path / "a.csv").write_text("lat,lon,ice_km\n1,2,4\n")
    with pytest.raises(sastrugi.UsageError, match="have one name"):
        project.import_cover([tmp_path / "a.csv", project.folder / "a.csv"])


@pytest.mark.parametrize("most_points", [500_000, 1000])
@pytest.mark.parametrize("write", [cover_maps.write_bedmap, cover_maps.write_bedmachine])
def test_a_polar_grid_gives_grounded_ice_a_shelf_and_a_sea(
    project, tmp_path, monkeypatch, write, most_points
):
    monkeypatch.setattr(netcdf, "MOST_POINTS", most_points)
    stride = 4 if most_points == 1000 else 1
    assert project.import_cover(write(tmp_path / "map.nc")) == (100 // stride + 1) ** 2
    rows = imported(project)
    truth = sheet_at(rows["latitude"], rows["longitude"])
    is_clear = np.abs(truth["ice"] / 1000 - rows["ice_km"]) < 0.001
    assert is_clear.mean() > 0.998  # but for nodes that lie on a front, to rounding
    np.testing.assert_allclose(
        rows["water_km"][is_clear], truth["water"][is_clear] / 1e3, atol=2e-3
    )
    assert (rows["water_km"][rows["ice_km"] > 1] == 0).all()
    np.testing.assert_allclose(rows["spacing_km"], 66.7 * stride, rtol=0.12)  # the map's scale


@pytest.mark.parametrize(
    ("mapping", "attributes", "unit", "offset_km"),
    [
        (SOUTH_POLAR | {"standard_parallel": 71.0}, {}, "m", 0),
        (SOUTH_POLAR | {"false_easting": 500.0}, {}, "km", 500),
        ({"crs_wkt": CRS(3031).to_wkt()}, {}, "km", 0),
        ({"spatial_ref": CRS(3031).to_wkt("WKT1_GDAL")}, {}, "", 0),
        (None, {"epsg": 3031}, "m", 0),
        (None, {"proj4": "+proj=stere +lat_0=-90 +lat_ts=-71 +ellps=WGS84 +units=km"}, "m", 0),
    ],
)
def test_a_projection_is_stated_in_any_way(project, tmp_path, mapping, attributes, unit, offset_km):
    x_km, y_km = np.array([-500.0, 0, 600]), np.array([100.0, 700])
    scale = 1 if unit == "km" else 1000
    axes = {
        "time": ([0.0], {}),
        "x": ((x_km + offset_km) * scale, {"units": unit}),
        "y": (y_km * scale, {"units": unit}),
    }
    ice = sheet(x_km[None, :, None], y_km)["ice"]
    path = write_grid(tmp_path / "a.nc", axes, {"lithk": (ice, METRES)}, mapping, **attributes)
    project.import_cover(path)
    rows = imported(project)
    truth = sheet_at(rows["latitude"], rows["longitude"])
    np.testing.assert_allclose(rows["ice_km"], truth["ice"] / 1000, atol=1e-6)


@pytest.mark.parametrize(
    ("mapping", "attributes", "message"),
    [
        (None, {}, "does not state the projection"),
        (None, {"projection": "Polar Stereographic"}, "does not state the projection"),
        (None, {"epsg": 4326}, "not understood"),
        ({"grid_mapping_name": "polar_stereographic"}, {}, "not understood"),
        (SOUTH_POLAR, {"proj4": "+init=epsg:3413"}, "different projections"),
    ],
)
def test_a_doubtful_projection_is_refused(project, tmp_path, mapping, attributes, message):
    axes, truth = polar_axes(5)
    variables = {"ice_thickness": (truth["ice"], METRES)}
    with pytest.raises(BadDataError, match=message):
        project.import_cover(write_grid(tmp_path / "a.nc", axes, variables, mapping, **attributes))


def test_the_mask_tells_noise_from_lakes_and_gaps_from_open_water(project, tmp_path):
    meanings = "ocean ice_free_land grounded_ice floating_ice non-Greenland land"
    about = {"flag_values": np.arange(5), "flag_meanings": meanings}
    axes = {"lat": ([70.0, 71], {}), "lon": ([-40.0, -39, -38], {})}
    variables = {
        "mask": ([[2, 2, 2], [1, 4, 0]], about),
        "thickness": ([[2000, 2000, NAN], [0, 0, NAN]], METRES),
        "surface": ([[1530, 1900, 1500], [-20, 900, NAN]], METRES),
        "bed": ([[-500, -500, -500], [-20, 900, -500]], METRES),
    }
    project.import_cover(write_grid(tmp_path / "a.nc", axes, variables))
    rows = imported(project)
    np.testing.assert_allclose([rows["ice_km"], rows["water_km"]], [[2, 2, 0, 0], [0, 0.4, 0, 0.5]])


@pytest.mark.parametrize(
    ("name", "heights", "about", "column", "expected"),
    [
        ("z", [-3000, -9999, 200, -50], {}, "water_km", [3, 0, 0.05]),
        ("z", [3000, NAN, -200, 50], {"positive": "down"}, "water_km", [3, 0, 0.05]),
        ("bathymetry", [3000, NAN, -200, 50], {"positive": "down"}, "water_km", [3, 0, 0.05]),
        ("z", [3, 1, 0, 2], {"long_name": "Ice thickness [km]"}, "ice_km", [3, 1, 0, 2]),
        ("ice_m", [10, 30, 20, 40], {"along": ("lon", "lat")}, "ice_km", [0.01, 0.03, 0.02, 0.04]),
    ],
)
def test_a_grid_is_read_as_it_is_described(
    project, tmp_path, name, heights, about, column, expected
):
    project.import_cover(write_heights(tmp_path / "a.nc", name, heights, about))
    np.testing.assert_allclose(imported(project)[column], expected)
    assert set(imported(project)["longitude"]) == {-160, -159}


def test_variables_may_differ_in_the_order_of_their_dimensions(project, tmp_path):
    axes, about = {"j": ([0, 1], {}), "i": ([0, 1], {})}, METRES | {"along": ("i", "j")}
    variables = {
        "lat": ([[1.0, 1.1], [2.0, 2.1]], {}),
        "lon": ([[5.0, 6.0], [5.1, 6.1]], {}),
        "ice": ([[100, 200], [300, 400]], METRES),
        "water": ([[10, 30], [20, 40]], about),
    }
    project.import_cover(write_grid(tmp_path / "a.nc", axes, variables))
    np.testing.assert_allclose(at(project, [1.1, 2], [6, 5.1]), [[0.2, 0.3], [0.02, 0.03]])


def test_files_that_cannot_be_read_are_refused_with_advice(project, tmp_path):
    whole = cover_maps.write_bedmachine(tmp_path / "a", format="NETCDF3_CLASSIC").read_bytes()
    contents = {
        "gdal_translate": b"II*\0" + bytes(100),
        "damaged": whole.replace(b"no_data\0\0\0\0\6\0", b"no_data\0\0\0\0\6\x40"),
        "Unpack it": gzip.compress(whole),
        "not readable netCDF": cover_maps.write_bedmap(tmp_path / "a").read_bytes()[:5000],
        "ncrename": write_heights(tmp_path / "b", "Band1", [1, 2, 3, 4]).read_bytes(),
        "in km and in m": write_heights(tmp_path / "b", "ice_km", [1, 2, 3, 4]).read_bytes(),
        "at 11.00 N": write_heights(tmp_path / "b", "ice", [1, 2, -30, 4]).read_bytes(),
    }
    for number, (message, content) in enumerate(contents.items()):
        (tmp_path / f"{number}").write_bytes(content)
        with pytest.raises(BadDataError, match=message):
            project.import_cover(tmp_path / f"{number}")
    with netCDF4.Dataset(tmp_path / "b", "a") as dataset:
        dataset["ice"].units = "m/s"
    with pytest.raises(BadDataError, match="'m/s' of ice is not understood"):
        project.import_cover(tmp_path / "b")


@pytest.mark.parametrize("version", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
def test_classic_netcdf_is_read_unless_its_last_value_is_missing(project, tmp_path, version):
    path = cover_maps.write_bedmachine(tmp_path / "a.nc", 9, format=f"NETCDF3_{version}")
    assert project.import_cover(path) == 81
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(BadDataError, match="cut short"):
        project.import_cover(path)


def test_a_bed_under_an_ice_sheet_is_no_water(project, tmp_path, capsys):
    project.import_cover(write_world(tmp_path / "world.nc"))
    assert "below sea level is taken as water" in "".join(capsys.readouterr())
    ice_km, water_km = at(project, [-90, -80, -50, 40], [0, -110, 180, 0])
    np.testing.assert_equal([ice_km, water_km], [[NAN] * 4, [NAN, NAN, 3, 0]])
    with pytest.raises(BadDataError, match="lies on an ice sheet"):
        import_text(project, "lat,lon,bed_m\n-80,-110,-1500\n")


def test_a_map_with_ice_wins_over_one_without(project, tmp_path):
    project.import_cover([write_world(tmp_path / "a.nc"), cover_maps.write_bedmap(tmp_path / "b")])
    grid = grid_around(-65, 180, 200, 2000)
    latitudes, longitudes = positions(grid.centres)
    ice_km, water_km = mapped_cover(project._study(), grid)
    truth, is_sea = sheet_at(latitudes, longitudes), (latitudes > -71) & (latitudes < -62)
    np.testing.assert_allclose(water_km[is_sea], truth["water"][is_sea] / 1000, atol=0.01)
    assert (ice_km[is_sea] == 0).all()
    assert np.isnan(ice_km[latitudes > -50]).all()
    assert set(water_km[latitudes > -50]) == {3}


def test_ice_alone_takes_stated_water_but_no_sea_from_under_it(project, tmp_path):
    project.import_cover(write_world(tmp_path / "world.nc"))
    import_text(project, "lat,lon,ice_km\n-50,0,1\n-50,1,0\n-50,2,0.2\n", "ice.csv")
    import_text(project, "lat,lon,water_km\n-50,2,0.7\n", "cavity.csv")
    np.testing.assert_equal(at(project, -50, [0, 1, 2]), [[1, 0, 0.2], [NAN, 3, 0.7]])


@pytest.mark.parametrize(("cell_km", "tolerance_km"), [(200, 0.012), (25, 0.014)])
def test_cells_around_the_pole_take_the_mean_or_the_nearest(
    project, tmp_path, cell_km, tolerance_km
):
    project.import_cover(cover_maps.write_bedmap(tmp_path / "a.nc", 201))
    grid = grid_around(-90, 30, cell_km, 1000)
    cover = mapped_cover(project._study(), grid)
    truth = sheet_at(*positions(grid.centres))
    np.testing.assert_allclose(cover.ice_km, truth["ice"] / 1000, atol=tolerance_km)
    assert (cover.water_km == 0).all()


def test_a_cell_takes_the_mean_across_the_date_line(project):
    import_text(project, "lat,lon,ice_km\n0,179.9,1\n0,-179.9,2\n0,180.3,4.5\n")
    grid = grid_around(0, 180, 99, 400)
    ice_km = mapped_cover(project._study(), grid).ice_km
    assert ice_km[np.isfinite(ice_km)].tolist() == [2.5]


def test_a_table_in_degrees_has_no_holes_at_the_pole_and_ends_at_its_edge(project):
    rows = [f"{lat},{lon},2\n" for lat in np.arange(-89.5, -80) for lon in range(360)]
    import_text(project, f"lat,lon,ice_km\n{''.join(rows)}")
    grid = grid_around(-90, 0, 30, 1500)
    latitudes, _ = positions(grid.centres)
    ice_km = mapped_cover(project._study(), grid).ice_km
    assert set(ice_km[latitudes < -80]) == {2}
    assert np.isnan(ice_km[latitudes > -79.4]).all()


def test_the_edge_of_a_fine_map_does_not_hide_a_coarse_one(project):
    import_text(project, "lat,lon,ice_km\n0,0,1\n0,2,1\n", "coarse.csv")
    import_text(project, "lat,lon,ice_km\n0,0.9,3\n0,0.91,3\n", "fine.csv")
    np.testing.assert_equal(at(project, 0, [0.905, 0.8, 9])[0], [3, 1, NAN])


def test_without_an_import_nothing_is_known(project):
    grid = grid_around(0, 0, 500, 1000)
    cover = mapped_cover(project._study(), grid)
    assert np.shape(cover) == (2, len(grid))
    assert np.isnan(cover).all()
    assert np.isnan(at(project, [0], [0])).all()


def test_the_ice_sheets_hold_their_shelves_and_no_neighbour():
    places = {
        "Antarctic": [
            (-90, 0), (-90, 180), (-81, 180), (-81, -180), (-80, 190), (-87, 180), (-79, -60),
            (-70, 71), (-78.5, 106.8), (-79.5, -112), (-67.5, -62),
        ],
        "Greenland": [(72.58, -38.46), (72.58, 321.54), (65.2, -43.8), (77.5, -51)],
        "": [
            (64.4, -17), (80, -80), (73, -67), (-60, 0), (-75, 180), (-72, -40), (90, 0), (0, 0),
            (-72.58, -38.46), (85, 100), (NAN, NAN),
        ],
    }  # fmt: skip
    for name, points in places.items():
        assert ice_sheet_at(*np.transpose(points)).tolist() == [name] * len(points)
