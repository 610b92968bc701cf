"""The one rule for text tables: the values that were meant, or a refusal."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from sastrugi.catalog.formats import station_lists, times
from sastrugi.catalog.formats.paths.layout import LAYOUT
from sastrugi.catalog.formats.tables import reading
from sastrugi.catalog.formats.tables.waves import Given
from sastrugi.catalog.imports.path_rows import measurement_rows
from sastrugi.errors import BadDataError
from sastrugi.inversion.earth.reference import load_layers, reference_curve
from tests.catalog import random_tables

ENDS = "lat1,lon1,lat2,lon2"
PATH = "-77,166,-66,140"
PATH_KM = 1507.4


def paths(text, name="m.csv", **given):
    table = reading.parse(name, text, LAYOUT)
    return measurement_rows(table, Given(**{"kind": "group"} | given), None).to_pylist(), table


def stations(text):
    return station_lists.read_epochs(station_lists.parse("list", text, ()), (0, 0))


def layers(tmp_path, text):
    (tmp_path / "model").write_text(text)
    return load_layers(Path(), str(tmp_path / "model"))


@pytest.mark.parametrize(
    ("write", "read"),
    [
        (random_tables.paths, random_tables.read_paths),
        (random_tables.stations, random_tables.read_stations),
        (random_tables.model, random_tables.read_model),
    ],
)
def test_a_random_table_gives_its_true_values_or_a_refusal(write, read):
    outcomes = [random_tables.outcome(write, read, seed) for seed in range(400)]
    assert outcomes.count("read") > 0.6 * len(outcomes)  # the rest are ambiguous on purpose


@pytest.mark.parametrize(
    ("headers", "cells", "given", "expected"),
    [
        ("period,velocity,Error (%)", "20,3,2", {}, {"sigma_km_s": 0.06}),
        (
            "Period (ms),Velocity (m s-1),err",
            "500,300,6",
            {},
            {"period_s": 0.5, "sigma_km_s": 0.006},
        ),
        (
            "Frequency [mHz],velocity,unit",
            "50,3100,m/s",
            {},
            {"period_s": 20, "velocity_km_s": 3.1},
        ),
        ("period,velocity,components", "20,3,TT", {}, {"wave": "love"}),
        ("period,velocity,chan", "20,3,BHT", {}, {"wave": "love", "components": "TT"}),
        ("period,velocity,what", "20,3,Love", {}, {"wave": "love"}),
        (
            "period,Love phase velocity (km/s)",
            "20,3",
            {"kind": None},
            {"wave": "love", "kind": "phase"},
        ),
        ("period,velocity,quality,array", "20,3,C,TT", {}, {"wave": "rayleigh", "kind": "group"}),
        ("velocity,t", "3.1,486", {"period_s": 20}, {"period_s": 20}),
        ("velocity,T", "3.1,20", {}, {"period_s": 20}),
        (
            "period,traveltime,sigma",
            "20,500,5",
            {},
            {"velocity_km_s": PATH_KM / 500, "sigma_km_s": PATH_KM / 50_000},
        ),
    ],
)
def test_what_changes_a_column_is_applied(headers, cells, given, expected):
    [row], _ = paths(f"{ENDS},{headers}\n{PATH},{cells}\n", **given)
    for key, value in expected.items():
        assert row[key] == (value if isinstance(value, str) else pytest.approx(value, rel=1e-3))


@pytest.mark.parametrize(
    ("headers", "cells", "message"),
    [
        ("period,velocity (%)", "20,3", "unit of 'velocity \\(%\\)'"),
        ("period,velocity (km/h)", "20,3", "is not understood"),
        ("period,velocity,units", "20,3,%", "is not understood"),
        ("period,velocity_km_s,velocity_unit", "20,3,m/s", "says km/s, and the column"),
        ("period,velocity,mode", "20,3,1", "no row of the fundamental mode"),
        ("period,velocity,wave,components", "20,3,rayleigh,TT", "TT holds love waves"),
        ("period,velocity,dist", "20,3,2900", "which columns are latitudes"),
        ("velocity,t", "3.1,486", "--period"),
        ("period,velocity,type", "20,3,Love wave", "seems to name Love waves"),
        ("period,velocity,comp1,comp2", "20,3,T,T", "seems to name Love waves|could each be"),
        ("period,velocity", f"20,3\n# Love\n{PATH},20,4\n# Rayleigh", "speaks of both waves"),
        ("period,time", "20,5", "is no seismic velocity"),
    ],
)
def test_or_else_it_is_refused(headers, cells, message):
    with pytest.raises(BadDataError, match=message):
        paths(f"{ENDS},{headers}\n{PATH},{cells}\n")


def test_a_title_names_units():
    table = f"{ENDS},period,velocity,sigma\n{PATH},20,2.5,2\n"
    [row], _ = paths(f"# from Love et al. (2010); errors in per cent\n{table}")
    assert (row["sigma_km_s"], row["wave"]) == (0.05, "rayleigh")
    with pytest.raises(BadDataError, match="is not understood"):
        paths(f"# velocity in %\n{table}")


def test_every_column_and_row_is_accounted_for():
    rows, table = paths(
        f"{ENDS},Period (ms),vel,mode,good,picker\n"
        f"{PATH},200,310,0,yes,a\n# a pause\n{PATH},200,410,1,yes,a\n{PATH},300,320,0,no,b\n"
    )
    assert [row["velocity_km_s"] for row in rows] == [0.31]
    account = "\n".join(table.account())
    for said in (
        "Period (ms) in ms as period_s, vel in m/s as velocity_km_s",
        "not used: picker",
        "1 line with #",
        "1 of its rows are overtones",
        "1 of its rows are marked as bad",
        "taken as Rayleigh",
    ):
        assert said in account


@pytest.mark.parametrize(
    ("title", "name"), [("# Love waves\n", "m.csv"), ("", "LoveGroup.csv"), ("", "disp_TT.csv")]
)
def test_a_title_or_a_name_tells_the_wave(title, name):
    [row], _ = paths(f"{title}{ENDS},period,velocity\n{PATH},20,3\n", name)
    assert row["wave"] == "love"


@pytest.mark.parametrize(
    ("notes", "count"),
    [
        (['"good', "ok", "ok"], 3),
        (['"', '"', "ok"], 3),
        (['"good', "ok", 'about 5"'], 3),
        (['"two\nlines, and a comma"', "ok"], 2),
    ],
)
def test_a_quote_swallows_no_row(notes, count):
    text = "".join(f"{PATH},{10 + row},3,{note}\n" for row, note in enumerate(notes))
    rows, _ = paths(f"{ENDS},period,velocity,note\n{text}")
    assert [row["period_s"] for row in rows] == [10, 11, 12][:count]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("#lon1,lat1,lon2,lat2,period,velocity\n10,20,30,40,20,3\n", "line 3: a second header"),
        (f"{ENDS},period,velocity,sigma\n{PATH},20,3,0.1\n", "line 2: values stand above"),
    ],
)
def test_two_tables_in_one_file_are_refused(second, message):
    with pytest.raises(BadDataError, match=message):
        paths(f"{ENDS},period,velocity\n{PATH},20,3\n{second}")


@pytest.mark.parametrize(
    "text",
    [
        "sta,X,Y,coordinates\nA,-166.75,-77.85,DEG",
        "sta,x (deg),y (deg)\nA,-166.75,-77.85",
        "# x, y in degrees\nsta x y\nA -166.75 -77.85",
        "sta,x,y\n,deg,deg\nA,-166.75,-77.85",
        "sta,Lat (°S),Lon (°W)\nA,77.85,166.75",
        "sta,lat,NS,lon,EW\nA,77.85,S,166.75,W",
        "sta,lat,,lon,\nA,77.85,S,166.75,W",
        "sta,lat,lon,lat_hemisphere,lon_hemisphere\nA,77.85,166.75,South,West",
        "sta,lat,lon\nA,77.85S,W 166.75",
        "sta;lat;lon\nA;77°51'00\"S;166° 45' W",
        "sta,lat_deg,lat_min,lon_deg,lon_min\nA,-77,51,-166,45",
        "sta,lat,min,sec,ns,lon,min,sec,ew\nA,77,51,0,S,166,45,0,W",
        "sta,Lat (degrees),Lon (degrees)\nA,-77.85,-166.75",
        "Deployment,2010,2012\ncode,name,Lat (NAD83),Lon,strike,dip\nA,Hut,-77.85,-166.75,120,35",
        "sta,lat,lon,active\nA,-77.85,-166.75,N",
    ],
)
def test_a_position_in_the_ways_that_lists_give_it(text):
    [epoch] = stations(text)
    assert (epoch["latitude"], epoch["longitude"]) == (-77.85, -166.75)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sta,x,y\nA,166.76,-77.85\nB,161.85,-77.52", "look like degrees"),
        ("sta,x,y\nA,2.35,48.85\nB,13.4,52.52\nC,-3.7,20.4", "look like degrees"),
        ("sta,lat (S),lon\nA,-77.85,10", "either side"),
        ("sta,lat,ns,lon\nA,-77.85,N,10", "ns is 'N'"),
        ("sta,x,y,zone\nA,500000,4e6,32\nB,500100,4e6,33", "2 zones"),
        ("sta,lat,lon,start,end\nA,1,2,2011-02-01,2011-01-01", "before start_time"),
        ("sta,lat,lon,start\nA,1,2,01/02/2011", "Write it as"),
        ("sta,lat,lon,start (local)\nA,1,2,2011-02-01", "is not understood"),
    ],
)
def test_a_doubtful_list_is_refused(text, message):
    with pytest.raises(BadDataError, match=message):
        stations(text)


def test_a_list_includes_its_last_day_and_takes_feet():
    [epoch] = stations("sta,lat,lon,Elevation (ft),start,end\nA,1,2,1000,2011.001,1 Jan 2011")
    assert epoch["elevation_m"] == pytest.approx(304.8)
    assert (epoch["start_time"], epoch["end_time"]) == (datetime(2011, 1, 1), datetime(2011, 1, 2))


@pytest.mark.parametrize(
    ("text", "top_km"),
    [
        ("Thickness,Vp (m/s),Vs (m/s),rho\n15,600,200,1800\n0,3000,1500,2200", 0.015),
        ("h vp vs rho\n35 6000 3500 2700\n0 8100 4500 3300", 35),
        ("h vp vs rho\n35000 6000 3500 2700\n0 8100 4500 3300", 35),
        ("H(KM) VP(KM/S) VS(KM/S) RHO(GM/CC)\n35 6 3.5 2.7\n0 8.1 4.5 3.3", 35),
        ("h (m) vp (km s-1) vs (km s-1) ρ (g/cm³)\n35 6 3.5 2.7\n0 8.1 4.5 3.3", 0.035),  # noqa: RUF001
        ("h vp vs rho\n15 5000 2800 2500\n0 6000 3400 2700", None),
        ("h vp vs rho\n15 0.6 0.2 1.8\n0 3 1.5 2.2", 0.015),
        ("h vp vs rho\n60 2.5 1.3 1.1\n800 3.85 1.95 1.1\ninf 5.8 3.3 2.7", 0.06),
        ("# all lengths in metres\nh vp vs rho\n35 6 3.5 2.7\n0 8.1 4.5 3.3", 0.035),
        ("# h vp vs rho Qp\n# m km/s km/s g/cc\n35 6 3.5 2.7 9\n0 8.1 4.5 3.3 9", 0.035),
    ],
)
def test_a_thickness_has_the_one_unit_that_an_earth_allows(tmp_path, text, top_km):
    if top_km is None:
        with pytest.raises(BadDataError, match="thickness_m or thickness_km"):
            layers(tmp_path, text)
    else:
        model = layers(tmp_path, text)
        assert model.thickness_km[0] == pytest.approx(top_km)
        assert 1 < model.density_g_cm3[0] < 3


def test_a_reference_curve_is_that_of_the_right_wave_kind_and_mode(tmp_path):
    (tmp_path / "curve").write_text(
        "freq,velocity,wave,kind,mode\n0.1,3.2,R,phase,0\n0.1,2.9,R,group,0\n0.1,4.4,R,phase,1\n"
        "0.1,3.6,L,phase,0\n"
    )
    assert reference_curve(tmp_path, "curve", np.array([10.0]), "rayleigh").velocity_km_s == [3.2]


@pytest.mark.parametrize(
    "day",
    [
        "2010-03-05",
        "2010/3/5",
        "2010.03.05",
        "20100305",
        "2010.064",
        "2010,064",
        "5 Mar 2010",
        "March 5, 2010",
        "05-MAR-2010",
    ],
)
@pytest.mark.parametrize(
    "clock", ["T09:47:06Z", " 9:47:06", "T094706", " 11:47:06+02:00", " 9:47:06 AM"]
)
def test_the_forms_of_a_time(day, clock):
    assert times.parse_time(day + clock) == datetime(2010, 3, 5, 9, 47, 6)


@pytest.mark.parametrize(
    "text", ["05/03/2010", "2010-02-30", "2010.366", "2010", "2010-03-05 25:00", "5 Ju 2010"]
)
def test_what_is_no_sure_time(text):
    assert times.parse_time(text) is None
