import gzip

import geopandas
import netCDF4
import numpy as np
import polars as pl
import pytest
import shapely
from pyproj import Transformer

import sastrugi
from sastrugi.catalog.imports import regions
from tests.archive import rows, value
from tests.stacks import write_sac

CLEAN = (
    "lat1,lon1,lat2,lon2,period_s,velocity_km_s,sigma_km_s\n"
    "-70.5,-120.25,-80,10.5,20,3.125,0.05\n-75,170,-66.5,140,30.5,3.5,\n"
)
SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "title": b"Velocity picks, lat and lon in degrees\n\n" + CLEAN.encode() + b",,,,,,\n",
    "other headers": (
        "LAT_A,Lon A,stla,stlo,Period (s),Velocity [km/s],Error" + CLEAN[CLEAN.index("\n") :]
    ).encode(),
    "longitudes to 360": CLEAN.replace("-120.25", "239.75").encode(),
    "m/s": CLEAN.replace("_km_s", "_m_s")
    .replace("3.125,0.05", "3125,50")
    .replace("3.5,", "3500,")
    .encode(),
    "m/s unnamed": CLEAN.replace("_km_s", "")
    .replace("3.125,0.05", "3125,50")
    .replace("3.5,", "3500,")
    .encode(),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.fixture
def project(tmp_path):
    return sastrugi.init(tmp_path / "project")


def bring_in(project, content, **options):
    path = project.folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    project.import_measurements(path, **{"kind": "group"} | options)
    return rows(project, "FROM imported_measurements ORDER BY ALL")


@pytest.mark.parametrize("form", SAVED_AS)
def test_tables_as_people_save_them(project, tmp_path, form):
    assert bring_in(project, SAVED_AS[form]) == bring_in(sastrugi.init(tmp_path / "clean"), CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3.125", "3125", "line 2: velocity_km_s is 3125 km/s"),
        ("3.125", "3,125", "line 2: 8 values under 7 headers"),
        ("3.125", '"3,125"', "decimals or thousands"),
        ("-80", "-95", "line 2: lat2 is -95"),
        ("30.5", "May-30", "line 3: period_s is 'May-30'"),
        ("period_s", "when", "--period"),
        ("lon2", "lat2", "could each be lat2"),
        ("-70.5", "#DIV/0!", "line 2: lat1 is '#DIV/0!'"),
        ("0.05", "50", "sigma exceeds"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(project, old, new, message):
    with pytest.raises(sastrugi.SastrugiError, match=message):
        bring_in(project, CLEAN.replace(old, new))
    assert value(project, "SELECT count(*) FROM imported_measurements") == 0


def test_the_kind_is_never_guessed(project):
    with pytest.raises(sastrugi.SastrugiError, match="--kind"):
        bring_in(project, CLEAN, kind=None)
    with pytest.raises(sastrugi.SastrugiError, match="header says phase"):
        bring_in(project, CLEAN.replace("velocity_km_s", "phase_kms"))


def test_imports_are_ordered_replace_themselves_keep_repeats_and_outlive_gc(project):
    table = (
        "station_a,station_b,lat1,lon1,lat2,lon2,velocity\nZ');--,=A,1,2,3,9,3.1\n"
        "=A,Z');--,3,9,1,2,3.2\n"
    )
    bring_in(project, table.replace("3.1", "2.9"), period_s=10)
    bring_in(project, table, period_s=10, wave="rayleigh")
    project.run("select", workers=1, quiet=True)
    project.configure({"select.min_snr": 100})
    project.gc()
    project.run("select", workers=1, quiet=True)
    assert rows(project, "SELECT station_a, lat_a, method, velocity_km_s FROM rays") == [
        ("=A", 3, "imported", 3.1),
        ("=A", 3, "imported~2", 3.2),
    ]
    assert rows(project, "SELECT station, latitude FROM stations ORDER BY 1") == [
        ("=A", 3),
        ("Z');--", 1),
    ]
    assert value(project, "SELECT count(*) FROM pairs") == 1


def test_a_correlation_seen_from_the_other_end(project, tmp_path):
    samples = np.arange(41.0)
    project.import_correlations(
        write_sac(
            tmp_path,
            "BA",
            [(1, 2), (3, 4)],
            samples,
            0.02,
            -0.2,
            kcmpnm="ZR",
            knetwk="XX",
            user0=31,
        )
    )
    [found] = rows(
        project,
        "SELECT station_a, components, lat_a, days, delta_s, lag_start_s, samples FROM "
        "imported_correlations",
    )
    assert found == ("XX.A", "RZ", 3, 31, 0.02, -0.6, (-samples[::-1]).tolist())


def test_a_correlation_without_coordinates_or_a_zero_lag_is_refused(project, tmp_path):
    with pytest.raises(sastrugi.SastrugiError, match="lacks evla"):
        project.import_correlations(
            write_sac(tmp_path, "AB", [(-12345, 2), (3, 4)], np.ones(41), b=-20)
        )
    with pytest.raises(sastrugi.SastrugiError, match="no sample is at lag 0"):
        project.import_correlations(
            write_sac(tmp_path, "AB", [(1, 2), (3, 4)], np.ones(41), b=-20.5)
        )


def test_a_one_sided_correlation_from_greenland(project, data):
    project.configure({"measure.periods_s": [10, 20, 30, 50]})
    project.import_correlations(data / "greenland-glisn/DK_NRS_DK_NUUG_Sym.SAC")
    project.run("measure", workers=1, quiet=True)
    query = "SELECT velocity_km_s, sigma_km_s FROM measurements WHERE kind = 'group'"
    velocities, sigmas = np.transpose(rows(project, f"{query} ORDER BY period_s"))
    np.testing.assert_allclose(velocities[:3], [3.127, 3.119, 3.427], rtol=0.011)
    # At 50 s we disagree with the published value, by 3.7 sigma, and it is the likelier of the two.
    # tests/steps/test_greenland.py shows why.
    assert velocities[3] - 3.901 == pytest.approx(0.12, abs=0.01)
    assert sigmas[3] == pytest.approx(0.033, abs=0.003)


def test_regions_hold_only_paths_that_stay_inside(project, tmp_path):
    shapes = {
        "cap": shapely.Point(0, 0).buffer(1.2e6),
        "ring": shapely.Point(0, 0).buffer(1.2e6) - shapely.Point(0, 0).buffer(3e5),
    }
    geopandas.GeoDataFrame(
        {"Name": list(shapes)}, geometry=list(shapes.values()), crs=3031
    ).to_file(tmp_path / "polar.gpkg")
    geopandas.GeoDataFrame(geometry=[shapely.box(170, -86, 190, -60)], crs=4326).to_file(
        tmp_path / "line.geojson"
    )
    assert project.import_regions([tmp_path / "polar.gpkg", tmp_path / "line.geojson"]) == [
        "cap",
        "ring",
        "line",
    ]
    table = (
        "station_a,station_b,lat1,lon1,lat2,lon2,velocity\nover,pole,-85,0,-85,180,3\n"
        "date,line,-82,175,-84,-172,4\nfar,out,-82,175,-50,175,3\n"
    )
    bring_in(project, table, period_s=10)
    project.run("select", workers=1, quiet=True)
    imported = "WHERE region NOT LIKE '%Antarctica' ORDER BY ALL"
    assert rows(project, f"SELECT region, station_a FROM region_paths {imported}") == [
        ("cap", "date"),
        ("cap", "over"),
        ("line", "date"),
        ("ring", "date"),
    ]
    assert rows(
        project, f"SELECT region, round(velocity_km_s, 3), paths FROM region_curves {imported}"
    )[0] == ("cap", 3.429, 2)
    assert value(project, "SELECT sum(count) FROM region_histogram WHERE region = 'cap'") == 2


def test_east_and_west_antarctica_against_the_published_mask(data):
    mask = pl.read_csv(data / "antarctic-geography/East-West_Coord.csv", separator="\t")
    for side in ("East", "West"):
        points = mask.select(f"Lon-{side}", f"Lat-{side}").drop_nulls().to_numpy()
        places = Transformer.from_crs(3031, 4326).transform(*points.T)
        share = regions.holds_points(
            regions.built_in()[f"{side} Antarctica"]["wkt"], *places
        ).mean()
        print(side, share)
        assert share > 0.93


@pytest.mark.parametrize("format", ["long", "wide", "netcdf"])
def test_cells_without_rays_fall_back_on_an_imported_prior(project, tmp_path, format):
    latitudes, longitudes = np.meshgrid(np.arange(-5.0, 16), np.arange(-5.0, 16), indexing="ij")
    places, maps = (
        {"lat": latitudes.ravel(), "lon": longitudes.ravel()},
        [3 + 0.02 * latitudes, 3 + 0.02 * latitudes],
    )
    path = tmp_path / "prior"
    if format == "long":
        pl.concat(
            pl.DataFrame(places | {"period": period, "U": speeds.ravel()})
            for period, speeds in zip((10, 40), maps, strict=True)
        ).write_csv(path)
    elif format == "wide":
        pl.DataFrame(places | {"U_100mHz": maps[0].ravel(), "U_25mHz": maps[1].ravel()}).write_csv(
            path
        )
    else:
        with netCDF4.Dataset(path, "w") as file:
            for name, values in (
                ("period", [10, 40]),
                ("longitude", longitudes[0]),
                ("latitude", latitudes[:, 0]),
            ):
                file.createDimension(name, len(values))
                file.createVariable(name, "f4", name)[:] = values
            velocity = file.createVariable(
                "group_velocity", "f4", ("period", "longitude", "latitude")
            )
            velocity[:], velocity.units = 1000 * np.transpose(maps, (0, 2, 1)), "m.s-1"
    assert project.import_prior(path) == 2
    bring_in(
        project,
        "lat1,lon1,lat2,lon2,velocity,sigma\n0,0,9,9,3.0,.01\n0,9,9,0,3.0,.01\n0,0,0,9,2.95,.01\n",
        period_s=20,
    )
    project.configure(
        {
            "invert.method": "bayesian",
            "invert.prior_sigma_km_s": 0.2,
            "invert.correlation_km": 0,
            "invert.cell_km": 100,
        }
    )
    project.run(workers=1, quiet=True)
    latitude, velocity, sigma = np.array(
        rows(project, "SELECT latitude, velocity_km_s, sigma_km_s FROM maps WHERE hits = 0")
    ).T
    np.testing.assert_allclose(velocity, 3 + 0.02 * latitude, atol=0.005)
    # The paths lie two deviations from the prior, so all errors are widened a little.
    widening = value(project, "SELECT sigma_scale FROM models")
    assert 1 <= widening < 1.3
    np.testing.assert_allclose(sigma, 0.2 * widening, rtol=0.06)
    assert value(project, "SELECT prior FROM models") == "imported"


@pytest.mark.parametrize(
    "text",
    [
        "time,latitude,longitude,depth,mag,place\n2010-02-27T06:34:11.530Z,-36.122,-72.898,22.9,8.8,Chile",
        "#EventID|Time|Latitude|Longitude|Depth/km|MagType|Magnitude\n7|2010-02-27T06:34:11.53|-36.122|-72.898|22.9|Mww|8.8",
        "year,month,day,hour,minute,second,lat,lon,depth,mb,Mw\n2010,2,27,6,34,11.53,-36.122,-72.898,22.9,7.2,8.8",
        "date time lat lon depth Mw Ms\n2010.058 6:34:11.53 36.122S 72.898W 22.9 0 8.8",
        "Date;Time;Lat;Lon;Depth (m);Mw\n2010/02/27;06:34:11.53;-36,122;287,102;22900;8,8",
    ],
)
def test_events_in_the_usual_tables(tmp_path, text):
    project, path = sastrugi.init(tmp_path), tmp_path / "events.csv"
    for version in (text.replace("11.53", "14.53"), text):  # the second replaces the first
        path.write_text(version)
        assert project.import_events(path) == 1
    query = "SELECT time::TEXT, latitude, longitude, depth_km, magnitude FROM events"
    assert project.sql(query).fetchall() == [
        ("2010-02-27 06:34:11.53", -36.122, -72.898, 22.9, 8.8)
    ]


@pytest.mark.parametrize(
    "time", ["2010-02-27", "2010-02-27 06:34", "02/03/2010 06:34:11", "34:11.5"]
)
def test_an_event_needs_its_second(tmp_path, time):
    (tmp_path / "events.csv").write_text(f"time,lat,lon,depth\n{time},1,2,3")
    with pytest.raises(sastrugi.SastrugiError, match="line 2: the time is"):
        sastrugi.init(tmp_path).import_events(tmp_path / "events.csv")
