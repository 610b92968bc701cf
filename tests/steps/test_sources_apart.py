"""A pair that is both measured and imported has two sets of rows, told apart by `source`."""

import csv

import numpy as np
import pytest
from obspy.io.sac import SACTrace

import sastrugi
from sastrugi.publish.release.geocsv import MEASUREMENTS
from tests.archive import PLACES, rows, value
from tests.released.pin import RELEASES, unpack

PAIR = "station_a = 'XX.S0' AND station_b = 'XX.S2'"
OURS = f"SELECT kind, method, period_s FROM rays WHERE {PAIR} AND source IS NULL ORDER BY ALL"


def import_stack(project, samples):
    path = project.folder / "COR_XX.S0_XX.S2.SAC"
    ends = dict(zip(("evla", "evlo", "stla", "stlo"), (*PLACES[0], *PLACES[2]), strict=True))
    first_s = -(len(samples) // 2)
    SACTrace(data=np.float32(samples), b=first_s, delta=1, kevnm="S0", kstnm="S2", **ends).write(
        str(path)
    )
    project.import_correlations(path)
    project.run(workers=1, quiet=True)


def stack_of(project):
    return np.array(value(project, f"SELECT samples FROM stacks WHERE {PAIR}"))


def test_an_imported_stacks_failures_leave_our_measurements(study):
    before, samples = rows(study, OURS), stack_of(study)
    import_stack(
        study, samples + np.random.default_rng(0).normal(0, 5 * samples.std(), len(samples))
    )
    assert value(study, f"SELECT count(*) FROM cuts WHERE {PAIR} AND rule = 'snr'") >= 3
    assert len(before) >= 8
    assert rows(study, OURS) == before
    release = study.release("v1")
    assert value(sastrugi.open(release), f"SELECT count(*) FROM traces WHERE {PAIR}") == 1
    exported = SACTrace.read(str(release / "COR/XX.S0/COR_XX.S0_XX.S2.SAC"))
    np.testing.assert_array_equal(exported.data, samples)
    with (release / "measurements.csv").open() as file:
        released = list(csv.DictReader((line for line in file if line[0] != "#"), delimiter="|"))
    assert len(released) == value(study, "SELECT count(*) FROM measurements")
    assert sum(row["accepted"] == "true" for row in released) == value(
        study, "SELECT count(*) FROM rays"
    )


def test_an_imported_outlier_leaves_our_rays(study):
    before, samples = rows(study, OURS), stack_of(study)
    lags = np.arange(len(samples)) - len(samples) // 2
    study.configure({"select.histogram_percentile": 0})
    import_stack(study, np.interp(lags * 1.05, lags, samples))  # 5 % too fast
    assert value(study, f"SELECT count(*) FROM residuals WHERE {PAIR} AND rejected") >= 3
    assert rows(study, OURS) == before
    query = f"SELECT DISTINCT source FROM cuts WHERE {PAIR} AND rule = 'residual'"
    assert rows(study, query) == [("COR_XX.S0_XX.S2.SAC",)]


@pytest.mark.parametrize("figure", ["ftan", "methods", "section"])
def test_a_pair_with_two_stacks_is_drawn(tmp_path, figure):
    project = unpack(RELEASES[0], tmp_path)
    assert project.plot(figure, pair=("XX.S0", "XX.S1"))[0].stat().st_size > 10_000


def test_cuts_that_name_no_source_apply_to_every_source(tmp_path):
    """As in the files of 0.1.0."""
    release = sastrugi.open(unpack(RELEASES[0], tmp_path).folder / "releases" / "v1")
    assert rows(release, "FROM rays WHERE station_a = 'YY.P0' AND station_b = 'YY.P1'") == []
    accepted = value(release, f"SELECT count(*) FROM ({MEASUREMENTS}) WHERE accepted")
    assert accepted == value(release, "SELECT count(*) FROM rays")
