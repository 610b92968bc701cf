"""Epochs, and convergence within them."""

from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sastrugi
from sastrugi.analyses.convergence.work import converge_pair, step_counts
from sastrugi.compute.dispersion.ftan import filter_periods
from sastrugi.inversion.earth.reference import reference_curve, reference_velocities
from sastrugi.steps.measure.analysis import lone_guide
from sastrugi.steps.measure.settings import reported_periods_s
from sastrugi.steps.measure.stacks import Stack
from sastrugi.steps.stack import epochs
from sastrugi.steps.stack.settings import StackSettings
from sastrugi.steps.stack.substacks import Substacks
from sastrugi.steps.stack.work import stack_pair
from tests.archive import PLACES, diffuse_days, rows, settings_with, spectral_archive, value
from tests.stacks import errors

SEASONS = StackSettings().seasons


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("years", {"2009": [0], "2010": [1, 2, 3]}),
        ("seasons", {"summer": [0, 1], "winter": [2, 3]}),
        ("winter", {"winter": [2, 3]}),
        ("2010-02+3m", {"2010-02+3m": [1, 2]}),
        ("2010-04", {"2010-04": [2]}),
        ("2009-11-01..2010-03-31", {"2009-11-01..2010-03-31": [0, 1]}),
        ("1999", {}),
    ],
)
def test_the_days_of_an_epoch(name, expected):
    days = [date(2009, 11, 1), date(2010, 3, 31), date(2010, 4, 1), date(2010, 10, 31)]
    assert epochs.members([name], SEASONS, days) == expected


@given(st.dates(date(1970, 1, 1), date(2100, 1, 1)), st.sampled_from(["moving", "months", "7d"]))
def test_a_series_names_epochs_that_hold_the_day(day, family):
    members = epochs.members([family], SEASONS, [day])
    assert len(members) == (3 if family == "moving" else 1)
    assert all(epochs.members([name], SEASONS, [day]) == {name: [0]} for name in members)


@pytest.mark.parametrize("name", ["sommer", "2010-13", "2011-01-01..2010-01-01", "0d"])
def test_a_wrong_epoch_is_refused(finished, name):
    with pytest.raises(sastrugi.UsageError, match="is no epoch"):
        finished.configure({"stack.epochs": name})


@given(st.integers(1, 20_000), st.integers(2, 50))
def test_the_steps_rise_to_all_substacks(total, steps):
    counts = step_counts(total, steps)
    assert counts == sorted(set(counts))
    assert (counts[-1], len(counts)) == (total, min(total, steps))


@pytest.fixture(scope="module")
def two_seasons(tmp_path_factory):
    """The end of March is 2 % faster than April."""
    summer = enumerate(diffuse_days(PLACES, 8, faster=0.02), 23)
    winter = enumerate(diffuse_days(PLACES, 24, 1), 31)
    archive = spectral_archive(tmp_path_factory.mktemp("seasons"), PLACES, [*summer, *winter])
    return archive.run(
        "select", {"stack.epochs": ["seasons", 2020], "measure.periods_s": [8, 12, 20]}
    )


def test_each_epoch_has_its_stacks_measurements_and_maps(two_seasons):
    project = two_seasons
    query = "SELECT epoch, max(days), count(*) FROM stacks GROUP BY 1 ORDER BY 1"
    expected = [("2020", 32, 15), ("all", 32, 15), ("summer", 8, 15), ("winter", 24, 15)]
    assert rows(project, query) == expected
    assert rows(project, "SELECT DISTINCT epoch FROM rays") == [("all",)]
    medians = errors(project, "epoch_rays").query("kind == 'phase'").groupby("epoch").error.median()
    assert (medians["summer"], medians["winter"]) == pytest.approx((0.022, 0), abs=0.002)
    for epoch in ("summer", "winter"):
        project.configure({"invert.epoch": epoch})
        project.run(workers=1, quiet=True)
    query = """SELECT avg(velocity_km_s) FROM history.maps JOIN history.models
        USING (recipe, wave, kind, period_s) WHERE kind = 'phase' AND epoch = ?"""
    ratio = value(project, query, "summer") / value(project, query, "winter")
    assert ratio == pytest.approx(1.022, abs=0.004)
    assert project.plot("map", kind="phase", period_s=12)[0].exists()
    assert "Stacks: 1 (ZZ)" in project.why("XX.S00", "XX.S01")
    assert sastrugi.open(project.release("r")).sql("FROM epoch_rays").fetchall()
    project.configure({"invert.epoch": "2019"})
    with pytest.raises(sastrugi.SastrugiError, match="choose 2020, all, summer, winter"):
        project.run(workers=1, quiet=True)


def test_convergence_in_a_steady_field(two_seasons):
    project = two_seasons
    project.run("convergence", workers=1, quiet=True)
    query = "SELECT median(exponent) FROM snr_growth WHERE epoch = 'winter'"
    assert value(project, query) == pytest.approx(0.5, abs=0.08)
    query = """SELECT median(from_reference), median(from_full) FROM convergence
        WHERE kind = 'phase' AND epoch = ? AND days = ?"""
    assert rows(project, query, "all", 32)[0][1] == 0
    assert rows(project, query, "winter", 24)[0][0] == pytest.approx(0, abs=0.001)
    assert rows(project, query, "summer", 8)[0][0] == pytest.approx(0.022, abs=0.003)
    query = "SELECT count(days) / count(*) FROM days_needed WHERE kind = 'phase' AND epoch = ?"
    assert value(project, query, "winter") > 0.8
    assert value(project, query, "summer") < 0.2
    query = "SELECT corr(ln(days), correlation) FROM waveform_convergence WHERE epoch = 'all'"
    assert value(project, query) > 0.7
    assert project.plot("convergence")[0].stat().st_size > 10_000


def test_convergence_of_300_real_days(data, tmp_path):
    given = np.load(data / "tspws/inputs.npz")
    settings = settings_with(
        prepare={"sampling_rate_hz": 0.25, "period_band_s": (30, 250)},
        measure={"periods_s": [50, 70, 100, 150, 200], "velocity_window_km_s": (3, 4.5)},
    )
    days = [date(2010, 1, 1) + timedelta(int(day[5:]) - 1) for day in given["days"]]
    substacks = Substacks(given["traces"], np.ones(300), days, days, np.ones(300, int), -33_000, 4)
    stack = Stack(
        "ZZ", float(given["dist_km"]), -33_000, 4, stack_pair(substacks, settings), substacks
    )
    periods = filter_periods(reported_periods_s(settings))
    velocities, spread = reference_curve(tmp_path, "prem", periods, "rayleigh")
    guide = lone_guide(velocities, spread)
    prem = reference_velocities(
        tmp_path, "prem", np.array(reported_periods_s(settings)), "rayleigh"
    )
    curves, waveforms = converge_pair(stack, guide, prem, settings)
    group = {
        name: np.reshape(values, (20, -1)) for name, values in curves[0].items() if np.ndim(values)
    }
    print(group["from_reference"][-1].round(3), group["snr"][-1].round(1))
    print(np.where(group["settled"], group["days"], 0).T, waveforms[0]["correlation"].round(2))
    assert [columns["epoch"] for columns in waveforms] == ["all", "summer", "winter"]
    assert np.abs(group["from_reference"][-1, 2:]).max() < 0.04
    assert group["settled"][-3:, 3].all()
    assert not group["settled"][:12].any()
    assert waveforms[0]["correlation"][-3] > 0.7 > waveforms[0]["correlation"][3]
