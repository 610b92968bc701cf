"""Records of minutes: stored as such, correlated as such, and whole across midnight."""

import numpy as np
import pytest

from sastrugi.demo import diffuse_field
from tests.archive import PLACES, counts, diffuse_days, misfit, prepared, rows, value

LOCAL = {"prepare.min_coverage": 0.01, "correlate.window_s": 600, "correlate.max_lag_s": 100}
DAYS = "SELECT accepted, split_part(reason, ':', 1) FROM chunks WHERE station = ? ORDER BY day"


def record(archive, station, start_s, seconds, channels=("LHZ",)):
    for channel in channels:
        archive.add(f"XX.{station}..{channel}", counts(1, start_s, seconds), 1, start_s)


def test_a_survey_is_stored_without_the_rest_of_its_day(archive):
    record(archive, "A", 40_000, 1800)
    project = archive.run(settings=LOCAL)
    samples = prepared(project, "XX.A")
    assert len(samples) == 86_400
    assert np.flatnonzero(samples)[[0, -1]].tolist() == [40_000, 41_799]
    assert misfit(samples, inside=slice(40_400, 41_400)) < 1e-3
    [file] = project.folder.glob("tables/prepared/*/*.parquet")
    assert file.stat().st_size < 2 * 4 * 1800
    assert rows(project, "SELECT start_s, end_s FROM chunks") == [(40_000, 41_800)]


def test_a_recording_through_midnight_is_judged_whole(archive):
    record(archive, "A", 86_400 - 600, 1800)
    record(archive, "B", 86_400 - 600, 1200)  # neither part is enough alone
    record(archive, "SHORT", 86_400 - 300, 600)
    record(archive, "LONG", 0, 86_400 + 300)  # the overhang of a whole day
    record(archive, "APART", 86_400 - 600, 600)
    record(archive, "APART", 86_400 + 60, 1200)
    project = archive.run("correlate", LOCAL)
    kept, lost = (True, None), (False, "coverage")
    expected = {"A": [kept] * 2, "B": [kept] * 2, "SHORT": [lost] * 2, "LONG": [kept, lost]}
    for station, days in (expected | {"APART": [lost, kept]}).items():
        assert rows(project, DAYS, f"XX.{station}") == days
    of_pair = "FROM correlations WHERE station_a = 'XX.A' AND station_b = 'XX.B'"
    assert value(project, f"SELECT sum(overlap_s) {of_pair}") == 1200
    assert value(project, "SELECT count(*) FROM prepared") == 6
    assert value(project, "SELECT count(amplitude) FROM chunks") == 6


@pytest.mark.parametrize("overlap", [0, 0.3])
def test_only_the_recorded_windows_are_correlated_and_give_the_same(archive, overlap):
    """A third station that records all day makes the tile take every window."""
    settings = LOCAL | {"correlate.window_overlap": overlap}
    query = "SELECT samples FROM correlations WHERE station_b = 'XX.B' ORDER BY start_day"
    for number, (start_s, seconds) in enumerate([(85_100, 3000), (84_000, 3500)]):
        noise = np.random.default_rng(number).normal(0, 1000, seconds)
        archive.add(f"XX.{'AB'[number]}..LHZ", noise, 1, start_s)
    alone = rows(archive.run("correlate", settings, name="alone"), query)
    record(archive, "C", 0, 2 * 86_400)
    together = rows(archive.run("correlate", settings, name="together"), query)
    assert len(alone) == 2
    np.testing.assert_allclose(alone, together, atol=1e-6)


def test_a_few_minutes_across_midnight_do_not_spoil_the_stack(archive):
    days = list(diffuse_days(PLACES[:3], 2))
    for number, place in enumerate(PLACES[:3]):
        samples = np.concatenate([diffuse_field.record(day[number], 1) for day in days])
        archive.add(f"XX.S{number}..LHZ", samples[1200:87_300], 1, 1200, place=place)
    query = "SELECT samples FROM stacks ORDER BY station_a, station_b"
    project = archive.run("stack")
    assert rows(project, "SELECT DISTINCT days FROM stacks") == [(2,)]
    linear = archive.run("stack", {"stack.method": "linear"}, name="linear")
    np.testing.assert_allclose(rows(project, query), rows(linear, query), atol=1e-7)
