from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import sastrugi
from sastrugi.compute.dispersion.ftan import filter_periods
from sastrugi.steps.measure import guiding
from sastrugi.steps.measure.analysis import lone_guide
from sastrugi.steps.measure.picks import pick
from sastrugi.steps.measure.settings import reported_periods_s
from sastrugi.steps.measure.stacks import Stack
from sastrugi.steps.stack.substacks import Substacks
from sastrugi.steps.stack.work import stack_pair
from tests import real_sets
from tests.archive import rows, settings_with, true_phase_velocity, true_velocity, value
from tests.stacks import (
    FREQUENCIES,
    LAG,
    correlation,
    cross_spectrum,
    errors,
    imported,
    write_network,
    write_sac,
)

ENDS = [(0, 0), (0, 5)]
DISTANCE_KM = 556.597


def one_pair(folder, samples, settings=None, until="select"):
    write_sac(folder / "sac", "AB", ENDS, samples)
    return imported(folder, settings, until=until)


@pytest.mark.parametrize(
    ("wave", "noise"),
    [pytest.param("rayleigh", 0.02, marks=pytest.mark.slow), ("rayleigh", 0.06), ("love", 0.04)],
)
def test_a_network_is_unbiased_and_its_sigmas_mean_what_they_say(tmp_path, wave, noise):
    for seed in range(3):
        write_network(tmp_path / str(seed), 20, noise, wave=wave, spread_deg=8, seed=seed)
    measured = pd.concat(errors(imported(tmp_path / str(seed))) for seed in range(3))
    print(measured.groupby(["kind", "period_s"]).error.mean().abs().groupby("kind").max())
    assert set(measured.wave) == {wave}
    assert measured.groupby(["kind", "method", "period_s"]).error.mean().abs().max() < 0.003
    assert (
        measured.groupby(["kind", "method"])
        .sigmas.agg(lambda s: (s < 1).mean())
        .between(0.6, 0.8)
        .all()
    )
    assert len(measured) > 0.8 * 3 * 190 * 13 * 3


def test_a_very_noisy_network_keeps_honest_sigmas_and_right_cycles(tmp_path):
    write_network(tmp_path, 16, 0.2)
    measured = errors(imported(tmp_path))
    assert (
        measured.groupby(["kind", "method"])
        .sigmas.agg(lambda s: (s < 1).mean())
        .between(0.6, 0.8)
        .all()
    )
    cycles = measured.error * measured.wavelengths
    assert (cycles[measured.kind == "phase"].abs() > 0.5).mean() < 0.005


@pytest.mark.parametrize("preset", ["regional", "local"])
def test_pure_noise_is_not_accepted(tmp_path, preset):
    write_network(tmp_path, 16, 1.0, signal=0, spread_deg=3)
    write_sac(tmp_path / "sac", "AB", ENDS, correlation(cross_spectrum(DISTANCE_KM)))
    write_sac(tmp_path / "sac", "AZ", ENDS, np.zeros(2 * LAG + 1))
    project = imported(tmp_path, {"measure.periods_s": [5, 7, 10, 15, 20, 30]}, preset)
    noise = [
        value(project, f"SELECT count(*) FROM {t} WHERE station_a != 'A'")
        for t in ("rays", "measurements")
    ]
    assert noise[0] < 0.01 * noise[1]
    assert value(project, "SELECT count(*) FROM measurements WHERE station_b = 'Z'") == 0


def test_the_network_finds_the_cycle_that_a_wrong_reference_misses(tmp_path):
    write_network(tmp_path, 12, 0.03)
    (tmp_path / "slow.csv").write_text("period_s,velocity_km_s\n3,2.3\n80,3.0\n")
    settings = {"measure.reference": tmp_path / "slow.csv", "measure.periods_s": [6, 8, 10]}
    project = imported(tmp_path, settings)
    phases = errors(project).query("kind == 'phase'")
    assert len(phases) > 300
    assert phases.error.abs().max() < 0.01
    project.configure({"measure.guided": False})
    project.run("measure", workers=1, quiet=True)
    assert errors(project, "measurements").query("kind == 'phase'").error.abs().median() > 0.03


def test_the_fundamental_mode_is_followed_under_a_stronger_overtone(tmp_path):
    overtone = 3 * np.exp(-((np.log(np.maximum(FREQUENCIES, 1e-9) * 6.5) / 0.35) ** 4))
    spectrum = cross_spectrum(DISTANCE_KM) + 0.06 * overtone * np.cos(
        2 * np.pi * FREQUENCIES * DISTANCE_KM / 4.4
    )
    measured = errors(
        one_pair(tmp_path, correlation(spectrum, 0.005, np.random.default_rng(0)))
    ).query("kind == 'group'")
    assert {6, 7, 8} <= set(measured.period_s)
    assert measured.error.abs().max() < 0.02


def test_a_spectral_notch_is_cut_and_its_neighbours_stay(tmp_path):
    notch = 1 - 0.97 * np.exp(-((np.log(np.maximum(FREQUENCIES, 1e-9) * 12) / 0.13) ** 4))
    project = one_pair(
        tmp_path, correlation(cross_spectrum(DISTANCE_KM) * notch, 0.002, np.random.default_rng(0))
    )
    assert rows(project, "SELECT DISTINCT period_s FROM cuts WHERE rule = 'notch'") == [(12,)]


def test_a_wrong_clock_fails_the_comparison_of_sides(tmp_path):
    samples = np.roll(correlation(cross_spectrum(DISTANCE_KM), 0.01, np.random.default_rng(0)), 20)
    with pytest.raises(sastrugi.SastrugiError, match=r"were cut\. Failures by rule: sides"):
        one_pair(tmp_path, samples, {"select.min_cycle_margin": 0})
    project = sastrugi.open(tmp_path / "project")
    differences = rows(
        project, "SELECT value FROM cuts WHERE rule = 'sides' AND kind = 'group' AND period_s <= 15"
    )
    assert len(differences) >= 4
    np.testing.assert_allclose(differences, 40 / (DISTANCE_KM / 3.05), rtol=0.2)


def test_each_side_can_be_measured_alone(tmp_path):
    samples = correlation(cross_spectrum(DISTANCE_KM))
    samples[:LAG] = correlation(cross_spectrum(DISTANCE_KM * 1.1))[:LAG]
    measured = {
        side: errors(
            one_pair(
                tmp_path / side,
                samples,
                {"measure.side": side, "measure.periods_s": [10]},
                "measure",
            ),
            "measurements",
        )
        for side in ("causal", "acausal")
    }
    assert measured["causal"].query("kind == 'group'").error.item() == pytest.approx(0, abs=0.003)
    assert measured["acausal"].query("kind == 'group'").error.item() == pytest.approx(
        1 / 1.1 - 1, abs=0.003
    )


def measure_substacks(count, days_each, noise, seed, signal=lambda day: 1.0):
    random, settings = (
        np.random.default_rng(seed),
        settings_with(measure={"periods_s": [6, 8, 11, 15, 30]}),
    )
    starts = [date(2010, 1, 1) + timedelta(days_each * n) for n in range(count)]
    spectrum = cross_spectrum(DISTANCE_KM)
    traces = np.float32(
        [correlation(spectrum * signal(day), noise * count**0.5, random) for day in starts]
    )
    substacks = Substacks(
        traces, np.ones(count), starts, starts, np.full(count, days_each), -LAG, 1.0
    )
    periods = filter_periods(reported_periods_s(settings))
    guide = lone_guide(true_phase_velocity()(1 / periods), 0.03 + 0 * periods)
    stack = Stack("ZZ", DISTANCE_KM, -LAG, 1.0, stack_pair(substacks, settings), substacks)
    return pick([stack], [guide], settings).to_pandas()


@pytest.mark.parametrize(
    ("count", "days_each", "source"), [(3, 1, "snr"), (20, 1, "substacks"), (36, 10, "seasons")]
)
def test_each_source_of_sigma_is_calibrated(count, days_each, source):
    measured = pd.concat(measure_substacks(count, days_each, 0.08, seed) for seed in range(200))
    assert (measured.sigma_from == source).mean() > 0.95
    for kind, of_kind in measured.groupby("kind"):
        true = of_kind.period_s.map(
            {period: true_velocity(kind, period) for period in set(of_kind.period_s)}
        )
        assert 0.6 <= ((of_kind.velocity_km_s - true).abs() < of_kind.sigma_km_s).mean() <= 0.8


def test_seasons_without_the_wave_are_counted():
    measured = measure_substacks(36, 10, 0.01, 0, signal=lambda day: 3.0 * (day.month in (6, 7)))
    assert (measured.seasons == 12).all()
    assert measured.good_seasons.between(4, 6).all()


def test_a_phase_weighted_stack_of_noise_has_the_snr_of_noise():
    measured = pd.concat(
        measure_substacks(20, 1, 1.0, seed, signal=lambda day: 0) for seed in range(20)
    )
    assert measured.snr.quantile(0.99) < 5


def test_periods_outside_the_band_are_refused(study):
    study.configure({"measure.periods_s": [10, 80]})
    with pytest.raises(sastrugi.UsageError, match=r"80 s, outside prepare\.period_band_s"):
        study.run(workers=1, quiet=True)


def test_against_aftan(data, tmp_path):
    settings = {"measure.periods_s": np.arange(8, 22), "measure.velocity_window_km_s": [1.5, 5]}
    project = sastrugi.init(tmp_path, settings=settings)
    project.import_correlations(data / "aftan/COR_TA.M14A_TA.M17A.sac")
    project.run("select", workers=1, quiet=True)
    reference = np.loadtxt(data / "aftan/matched_clean.txt")
    for kind, column, worst in (("group", 3, 0.008), ("phase", 4, 0.005)):
        periods, velocities = np.array(
            rows(
                project,
                "SELECT period_s, velocity_km_s FROM rays WHERE kind = ? AND method = 'ftan'",
                kind,
            )
        ).T
        differences = np.abs(
            velocities / np.interp(periods, reference[:, 2], reference[:, column]) - 1
        )
        print(kind, periods, np.round(100 * differences, 2))
        assert len(periods) == 14
        assert np.median(differences) < 0.005
        assert differences.max() < worst


def test_against_the_picks_of_feidong(data, tmp_path):
    survey, picks = np.load(data / "feidong/feidong.npz"), []
    periods = survey["period_s"].astype(float).round(2)
    real_sets.write_feidong(data, tmp_path)
    for index, pair in enumerate(survey["pair"]):
        names = str(pair).split("_")[:2]
        for kind in ("group", "phase"):
            keys = dict(zip(("station_a", "station_b"), sorted(names), strict=True))
            picks.append(
                pd.DataFrame(
                    keys | {"kind": kind, "period_s": periods, "pick": survey[f"{kind}_kms"][index]}
                )
            )
    project = imported(
        tmp_path, {"measure.periods_s": periods, "measure.velocity_window_km_s": [0.5, 4]}, "local"
    )
    picks = pd.concat(picks).dropna()
    for kind, tolerance in (("group", 0.025), ("phase", 0.01)):
        picked = picks[picks.kind == kind]
        measured = picked.merge(project.sql("FROM rays WHERE method = 'ftan'").df())
        difference = (measured.velocity_km_s / measured.pick - 1).abs()
        cycles = (
            measured.distance_km
            / measured.period_s
            * (1 / measured.velocity_km_s - 1 / measured.pick)
        ).abs()
        print(kind, len(measured) / len(picked), difference.median(), (cycles > 0.5).mean())
        assert len(measured) >= 0.5 * len(picked)
        assert difference.median() <= tolerance
    assert (cycles > 0.5).mean() <= 0.05


def test_a_network_too_large_to_hold_is_guided_as_well_by_some_of_its_paths(tmp_path, monkeypatch):
    key = ["station_a", "station_b", "kind", "method", "period_s"]
    write_network(tmp_path / "all", 26, 0.08, spread_deg=8)
    write_network(tmp_path / "some", 26, 0.08, spread_deg=8)
    by_all = errors(imported(tmp_path / "all"))
    monkeypatch.setattr(guiding, "MOST_WITNESSES", 120)
    by_some = errors(imported(tmp_path / "some"))
    assert len(by_some) > 0.99 * len(by_all)
    both = by_all.merge(by_some, on=key, suffixes=("", "_by_some"))
    moved = (both.velocity_km_s - both.velocity_km_s_by_some).abs() / both.sigma_km_s
    assert 0 < moved.median() < 0.1
    assert 0.6 < (by_some.sigmas < 1).mean() < 0.8


def test_a_stack_is_measured_alike_whatever_shares_its_batch():
    settings, random = settings_with(), np.random.default_rng(0)
    periods = filter_periods(reported_periods_s(settings))
    guide = lone_guide(true_phase_velocity()(1 / periods), 0.03 + 0 * periods)
    stacks = []
    for distance_km, lag, step in ((550, LAG, 1), (90, 300, 1), (1, 300, 1), (900, 800, 2)):
        samples = correlation(cross_spectrum(distance_km), 0.05, random)
        samples = samples[LAG - lag : LAG + lag + 1 : step]
        stacks.append(Stack("ZZ", distance_km, -lag, step, samples, None))
    stacks.append(Stack("TT", 550, 0, 1.0, stacks[0].samples[LAG:], None))
    stacks.append(Stack("ZZ", 550, -LAG, 1.0, 0 * stacks[0].samples, None))
    guides = [guide | {"log_shape": n % 2 * -0.1 * np.log(periods)} for n in range(len(stacks))]
    together = pick(stacks, guides, settings).drop_columns("probes").to_pandas()
    apart = [pick([stack], [one], settings) for stack, one in zip(stacks, guides, strict=True)]
    apart = pa.concat_tables(apart).drop_columns("probes").to_pandas()
    pd.testing.assert_frame_equal(together, apart, rtol=1e-4)
    assert together.velocity_km_s.count() > 100
    assert together.reason.nunique() >= 3
