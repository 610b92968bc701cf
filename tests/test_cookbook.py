"""Every query of docs/cookbook.md finds what was planted in a small Antarctic study."""

import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from pyproj import Geod

from sastrugi.demo.diffuse_field import record
from tests.archive import Archive, diffuse_days, rows, trace, true_velocity, value

PAGE = Path(__file__).parents[1] / "docs/cookbook.md"
QUERIES = re.findall(r"```sql\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
EAST = {"XX.S0": (-75, 90), "XX.S1": (-77.5, 92), "XX.S2": (-75.5, 100), "XX.S3": (-78, 104)}
WEST = {"XX.W0": (-78, -115), "XX.W1": (-80.5, -118), "XX.W2": (-78.2, -103), "XX.W3": (-81, -102)}
# How much faster than ak135 the rock is.
FASTER = {"East Antarctica": 0.0, "West Antarctica": -0.06}
DAYS, RATE_HZ, PERIODS_S = 6, 0.5, (12, 20)
CLIPPED_STATION, CLIPPED_DAYS = "XX.W1", (1, 4)
SETTINGS = {
    "prepare.sampling_rate_hz": RATE_HZ,
    "prepare.period_band_s": [8, 30],
    "correlate.max_distance_km": 600,  # no wave joins East and West
    "measure.periods_s": PERIODS_S,
    "select.histogram_percentile": 0,
    "select.rules": {"planted": "station_a = 'XX.S1' AND station_b = 'XX.S2' AND period_s = 20"},
    "invert.cell_km": 150,
}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Run with linear stacks, and then with the default ones."""
    archive = Archive(tmp_path_factory.mktemp("cookbook"))
    write_array(archive, EAST, FASTER["East Antarctica"], seed=0)
    write_array(archive, WEST, FASTER["West Antarctica"], seed=1)
    (archive.raw / "notes.txt").write_text("The battery was changed on Tuesday.\n")
    project = archive.project(SETTINGS)
    import_blunder(project)
    for method, step in (("linear", "measure"), ("two-stage", "invert")):
        project.configure({"stack.method": method})
        project.run(step, workers=1, quiet=True)
    return project


def write_array(archive, places, faster, seed):
    """One file for each station and day."""
    for station, place in places.items():
        archive.describe(f"{station}..LHZ", place)
    for day, spectra in enumerate(diffuse_days(list(places.values()), DAYS, seed, 0.2, faster)):
        for station, spectrum in zip(places, spectra, strict=True):
            samples = record(spectrum, RATE_HZ)
            if station == CLIPPED_STATION and day in CLIPPED_DAYS:
                samples = np.clip(samples, -samples.std(), samples.std())
            one_day = trace(f"{station}..LHZ", samples, RATE_HZ, 86_400 * day)
            archive.write(one_day, name=f"{station}.{day}")


def import_blunder(project):
    """A second group velocity of XX.S0 to XX.S3 at 12 s, which is 20 % too fast."""
    cells = ["XX.S0", *EAST["XX.S0"], "XX.S3", *EAST["XX.S3"], 1.2 * true_velocity("group", 12)]
    path = project.folder / "blunder.csv"
    path.write_text(f"sta1,lat1,lon1,sta2,lat2,lon2,velocity\n{','.join(map(str, cells))}\n")
    project.import_measurements(path, wave="rayleigh", kind="group", period_s=12)


def planted_velocity(region, kind, period_s):
    factor = 1 + FASTER[region]
    return factor * true_velocity(kind, period_s * factor)


def distance_km(a, b):
    places = EAST | WEST
    return Geod(ellps="WGS84").inv(*places[a][::-1], *places[b][::-1])[2] / 1000


def ask(project, fragment):
    """The answer to the one query that holds `fragment`."""
    [query] = [query for query in QUERIES if fragment in query]
    return project.sql(query).pl()


@pytest.mark.parametrize("query", QUERIES, ids=range(len(QUERIES)))
def test_every_query_has_an_answer(project, query):
    assert rows(project, query)


def test_the_archive(project):
    assert ask(project, "stations_per_year").rows() == [(2020, 8, 8 * DAYS)]
    [(path, status, reason)] = ask(project, "FROM files").rows()
    assert (Path(path).name, status) == ("notes.txt", "skipped")
    assert reason
    assert ask(project, "NOT accepted").rows() == [(CLIPPED_STATION, "clipped", len(CLIPPED_DAYS))]


def test_one_pairs_curves(project):
    curves = ask(project, "'XX.S0'")
    methods = [("group", "ftan"), ("phase", "ftan"), ("phase", "zero-crossing")]
    expected = [(*method, period_s) for method in methods for period_s in PERIODS_S]
    assert curves.select("kind", "method", "period_s").rows() == expected
    planted = [planted_velocity("East Antarctica", kind, period) for kind, _, period in expected]
    np.testing.assert_allclose(curves["velocity_km_s"], planted, rtol=0.02)


def test_what_each_rule_removes(project):
    cuts = ask(project, "FROM cuts")
    assert cuts.filter(rule="planted").select("period_s", "cut").rows() == [(20, 3)]
    [blunder] = cuts.filter(rule="residual", period_s=12).rows(named=True)
    assert blunder["cut"] == 1
    assert blunder["typical"] > blunder["threshold"] == 4


def test_the_regions_curves(project):
    curves = ask(project, "region_curves")
    expected = [(region, period_s) for region in FASTER for period_s in PERIODS_S]
    assert curves.select("region", "period_s").rows() == expected
    assert curves["paths"].to_list() == [6, 5, 6, 6]  # the planted rule cuts one
    planted = [planted_velocity(region, "group", period_s) for region, period_s in expected]
    np.testing.assert_allclose(curves["velocity_km_s"], planted, rtol=0.01)


def test_the_comparison_of_stacks(project):
    compared = ask(project, "history.measurements")
    counts = {12: 13, 20: 12}  # the pairs, and the blunder
    expected = [(stack, *count) for stack in ("linear", "two-stage") for count in counts.items()]
    assert compared.select("stack", "period_s", "n").rows() == expected
    assert compared["sigma"].is_between(0.001, 0.1).all()
    assert compared["sigma"].n_unique() == len(expected)


def test_the_worst_ray_is_the_blunder(project):
    worst = ask(project, "FROM residuals")
    assert worst.row(0)[:3] == ("XX.S0", "XX.S3", 12)
    assert worst["rejected"].to_list() == [True] + [False] * 9
    time_s = distance_km("XX.S0", "XX.S3") / true_velocity("group", 12)
    assert worst["residual_s"][0] == pytest.approx(time_s / 1.2 - time_s, rel=0.1)


def test_the_slowest_cell_leads_to_western_files(project):
    rays = ask(project, "WITH chosen").rows(named=True)
    query = "SELECT arg_min(hits, velocity_km_s) FROM maps WHERE kind = 'group' AND period_s = 12"
    assert len(rays) == value(project, f"{query} AND hits > 0")
    for ray in rays:
        pair = ray["station_a"], ray["station_b"]
        assert pair in combinations(WEST, 2)
        days = [
            day for day in range(DAYS) if CLIPPED_STATION not in pair or day not in CLIPPED_DAYS
        ]
        assert ray["days_stacked"] == len(days)
        names = [Path(path).name for path in ray["raw_files"]]
        assert names == [f"{station}.{day}" for station in pair for day in days]
        assert 0 < ray["length_km"] < distance_km(*pair)
        planted = planted_velocity("West Antarctica", "group", 12)
        assert ray["velocity_km_s"] == pytest.approx(planted, rel=0.02)
