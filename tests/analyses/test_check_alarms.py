"""What moves correlations without being a fault, and the small faults that hide among it."""

from dataclasses import replace
from datetime import timedelta

import duckdb
import numpy as np
import pytest

from sastrugi.analyses.check.network import judge_rows
from sastrugi.analyses.check.tables import ONE_SIDED
from sastrugi.analyses.check.work import check_substacks
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.steps.stack.substacks import Substacks
from tests.archive import DAY, settings_with

HICLIMB = ["XF.H0810", "XF.H1250", "XF.H1422", "XF.H1530", "XF.H1620"]
FREQUENCIES = np.fft.rfftfreq(1024)
DAYS = 16
LATER = np.arange(DAYS)[:, None] >= 10


def daily(traces, days, weights):
    return Substacks(traces, weights, days, days, np.ones(len(days)), -(traces.shape[1] // 2), 1.0)


def checked(pairs, distances_km, stations):
    histories, phases, settings = [], [], settings_with()
    for station in stations:
        its_pairs = {key: substacks for key, substacks in pairs.items() if station in key}
        found = check_substacks(station, its_pairs, distances_km, settings)
        histories += found["station_histories"]
        phases += found["station_phases"]
    return judge_rows(histories, phases, settings)


@pytest.fixture(scope="module")
def hiclimb(data):
    table = duckdb.read_parquet(str(data / "hiclimb-daily/correlations.parquet")).order("day").df()
    pairs, distances_km = {}, {}
    for key, days in table.groupby(["station_a", "station_b", "components"]):
        ends = days[["lat_a", "lon_a", "lat_b", "lon_b"]].iloc[0]
        distances_km[key] = geodesic(*ends)[0][0]
        pairs[key] = daily(np.stack(days.samples), list(days.day.dt.date), days.overlap_s.values)
    return pairs, distances_km


def with_clock(pairs, station, ahead_s):
    """`ahead_s` has whole seconds for each day."""
    spoilt = {}
    for (a, b, components), substacks in pairs.items():
        lates = ahead_s * ((b == station) - (a == station))
        traces = [np.roll(trace, late) for trace, late in zip(substacks.traces, lates, strict=True)]
        spoilt[a, b, components] = replace(substacks, traces=np.array(traces))
    return spoilt


def test_a_month_of_moving_body_waves_is_no_fault(hiclimb):
    assert checked(*hiclimb, HICLIMB)["station_faults"] == []


@pytest.mark.parametrize("station", HICLIMB)
@pytest.mark.parametrize(("first", "size_s"), [(10, 1), (20, -1)])
def test_a_step_of_a_second_in_that_month_is_found(hiclimb, station, first, size_s):
    """The earlier step lasts longer than the right time does. With the later one, the partners are
    checked too, and must not share the blame."""
    pairs, distances_km = hiclimb
    spoilt = with_clock(pairs, station, size_s * (np.arange(30) >= first))
    [fault] = checked(spoilt, distances_km, HICLIMB if first > 15 else [station])["station_faults"]
    print(">>", station, round(fault["size"], 2), round(fault["sigma_s"], 2))
    assert (fault["station"], fault["fault"]) == (station, "clock")
    assert (fault["start_day"].day, fault["end_day"].day) == (first + 1, 30)
    assert abs(fault["size"] - size_s) < 2.5 * fault["sigma_s"] < 0.75


def test_a_clock_so_wrong_that_the_waves_leave_their_windows(hiclimb):
    pairs, distances_km = hiclimb
    spoilt = with_clock(pairs, "XF.H1530", 60 + 2 * (np.arange(30) >= 20))
    faults = checked(spoilt, distances_km, ["XF.H1530"])["station_faults"]
    assert [(fault["start_day"].day, fault["size"]) for fault in faults] == [
        (1, pytest.approx(60, abs=0.6)),
        (21, pytest.approx(62, abs=0.6)),
    ]


def hub(incoming_s=0, outgoing_s=0, body_s=0, outgoing=1.0, seed=0):
    """The check of a station with five partners. From day 10, the waves that come in, those that go
    out and the strong body waves lie later by so many seconds, which may depend on frequency."""
    random, pairs, distances_km = np.random.default_rng(seed), {}, {}
    band = np.interp(FREQUENCIES, [0.01, 0.02, 0.2, 0.3], [0, 1, 1, 0])
    microseism = np.exp(-(((FREQUENCIES - 0.15) / 0.03) ** 2))

    def wave(lag_s, late_s):
        return np.exp(-2j * np.pi * FREQUENCIES * (lag_s + LATER * late_s))

    for number, distance_km in enumerate([120, 170, 210, 260, 330]):
        travel_s = distance_km / (3.6 - 3 * FREQUENCIES)
        spectra = wave(travel_s, incoming_s) + outgoing * wave(-travel_s, outgoing_s)
        spectra += 20 * microseism * wave(0.03 * distance_km, body_s)
        spectra += 2 * random.standard_normal((DAYS, len(FREQUENCIES), 2)).view(complex)[..., 0]
        traces = np.roll(np.fft.irfft(band * spectra), 400, axis=1)[:, :801]
        key = (f"XX.A{number}", "XX.HUB", "ZZ")
        pairs[key] = daily(traces, [DAY + timedelta(day) for day in range(DAYS)], np.ones(DAYS))
        distances_km[key] = distance_km
    return checked(pairs, distances_km, ["XX.HUB"])


SHORT_PERIODS = 1.5 * (FREQUENCIES > 0.13)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"body_s": 2}, None),
        ({"incoming_s": 1.5, "outgoing_s": -1.5, "outgoing": 0.5}, "sides: they do not"),
        ({"incoming_s": 1.5, "outgoing": 0.5}, "sides: they do not"),
        ({"incoming_s": SHORT_PERIODS, "outgoing_s": SHORT_PERIODS}, None),
        ({"incoming_s": 1.5, "outgoing": 0}, ONE_SIDED),
    ],
    ids=["body waves", "slower earth", "one side", "one band", "no other side"],
)
def test_what_moves_only_some_waves_is_no_fault(change, reason):
    found = hub(**change)
    assert found["station_faults"] == []
    if reason:
        assert found["clock_errors"][-1]["dismissed"].startswith(reason)


def test_one_side_will_do_for_an_error_of_more_than_a_period():
    [fault] = hub(incoming_s=8, body_s=8, outgoing=0)["station_faults"]
    assert (fault["start_day"], fault["size"]) == (DAY + timedelta(10), pytest.approx(8, abs=0.2))


def test_the_sigma_of_a_fault_is_its_scatter():
    sizes_s = np.linspace(0.9, 3, 16)
    faults = [hub(*[size_s] * 3, seed=n)["station_faults"] for n, size_s in enumerate(sizes_s)]
    assert {len(found) for found in faults} == {1}
    errors_s = np.array([fault["size"] for [fault] in faults]) - sizes_s
    sigmas_s = np.array([fault["sigma_s"] for [fault] in faults])
    print(">>", errors_s.std(), np.median(sigmas_s), np.mean(np.abs(errors_s) < sigmas_s))
    assert 0.5 < np.sqrt(np.mean((errors_s / sigmas_s) ** 2)) < 1.3
