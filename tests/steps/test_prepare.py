import numpy as np
import pytest
from obspy.core.inventory import InstrumentSensitivity, PolesZerosResponseStage, Response

import sastrugi
from sastrugi.demo.diffuse_field import Sensor
from tests.archive import FLAT, GAIN, MIDNIGHT, counts, misfit, motion, prepared, rows, trace, value

NAME = "XX.A..LHZ"
TIMES = np.arange(86_400.0)
PART_DAY = {"prepare.min_coverage": 0.01}


def constant_gain(units, gain):
    stage = PolesZerosResponseStage(
        1, gain, 1, units, "COUNTS", "LAPLACE (RADIANS/SECOND)", 1, [], []
    )
    return Response(
        instrument_sensitivity=InstrumentSensitivity(gain, 1, units, "COUNTS"),
        response_stages=[stage],
    )


def test_all_rates_reach_the_grid_without_delay(archive):
    rates = (250, 100, 50, 40, 31.25, 19.99999, 1, 0.9999958)
    for number, rate_hz in enumerate(rates):
        archive.add(f"XX.S{number}..BHZ", counts(rate_hz, 0.3, 5000), rate_hz, 0.3)
    project = archive.run(settings=PART_DAY)
    for number in range(len(rates)):
        assert misfit(prepared(project, f"XX.S{number}"), inside=slice(1000, 4000)) < 2e-4


def test_pieces_at_nearly_equal_rates_are_one_channel(archive):
    archive.describe("XX.A..BHZ")
    for rate_hz, start_s in ((40, 0), (40.000016, 20_000)):
        archive.write(trace("XX.A..BHZ", counts(rate_hz, start_s, 20_000), rate_hz, start_s))
    project = archive.run(settings=PART_DAY)
    assert value(project, "SELECT gaps FROM chunks") == 0
    assert misfit(prepared(project, "XX.A"), inside=slice(1000, 39_000)) < 1e-3


def test_times_come_from_each_record(archive):
    archive.describe(NAME)
    archive.write(
        *(trace(NAME, counts(1, 100.3 * n, 100), 1, 100.3 * n) for n in range(200)), reclen=512
    )
    samples = prepared(archive.run(settings=PART_DAY), "XX.A")
    assert np.flatnonzero(samples)[-1] == pytest.approx(20_059, abs=1)
    assert misfit(samples, inside=slice(1000, 19_000)) < 0.01


def test_duplicates_and_equal_overlaps_count_once(archive):
    samples = np.round(counts())
    archive.add(NAME, samples[:50_000])
    archive.write(trace(NAME, samples[:50_000]))
    archive.write(trace(NAME, samples[40_000:], 1, 40_000, np.float32))
    project = archive.run()
    assert rows(project, "SELECT coverage, gaps, overlap_s, conflict_s FROM chunks") == [
        (1, 0, 10_000, 0)
    ]
    assert misfit(prepared(project, "XX.A")) < 1e-4


def test_overlaps_that_differ_become_a_recorded_gap(archive):
    archive.add(NAME)
    archive.write(trace(NAME, counts(1, 40_000, 1000) + 50, 1, 40_000))
    project = archive.run()
    assert rows(project, "SELECT gaps, conflict_s FROM chunks") == [(1, 1000)]
    assert np.flatnonzero(prepared(project, "XX.A") == 0).tolist() == list(range(40_000, 41_000))


def test_a_gap_under_an_offset_and_a_tide_leaves_no_ringing(archive):
    samples = counts() + 2e8 + 2e6 * np.sin(2 * np.pi * TIMES / 44_700)
    archive.describe(NAME)
    archive.write(trace(NAME, samples[:30_000]), trace(NAME, samples[33_000:], 1, 33_000))
    found = prepared(archive.run(), "XX.A")
    assert not found[30_000:33_000].any()
    assert np.abs(found).max() < 1.1 * np.abs(motion(TIMES)).max()
    assert misfit(found, inside=slice(33_300, -300)) < 0.01


def test_one_missing_sample_is_bridged(archive):
    archive.describe(NAME)
    archive.write(trace(NAME, counts()[:30_000]), trace(NAME, counts()[30_001:], 1, 30_001))
    project = archive.run()
    assert value(project, "SELECT gaps FROM chunks") == 1
    assert misfit(prepared(project, "XX.A")) < 0.05


def test_each_bad_day_gets_its_reason_and_an_earthquake_none(archive):
    noise = np.random.default_rng(0).standard_normal(86_400) * 1000
    quake = 3e6 * np.exp(-(((TIMES - 40_000) / 900) ** 2)) * np.sin(TIMES / 3)
    days = {
        "flat": np.full(86_400, 17.0),
        "clipped": noise.clip(-1200, 1200),
        "spikes": np.where(TIMES % 2000 == 77, 4e6, noise),
        "nan": np.where(TIMES > 20_000, np.nan, noise),
        "coverage": noise[:20_000],
        "gaps": np.where(TIMES % 500 < 30, np.nan, noise),
        "amplitude": noise * 1000,
        None: (noise + quake).clip(-2e6, 2e6),
    }
    archive.describe(NAME)
    for day, samples in enumerate([*days.values(), noise, noise]):
        archive.write(trace(NAME, samples, 1, 86_400 * day, np.float32))
    project = archive.run()
    found = rows(project, "SELECT split_part(reason, ':', 1), accepted FROM chunks ORDER BY day")
    assert found == [(reason, reason is None) for reason in [*days, None, None]]
    assert value(project, "SELECT count(*) FROM prepared") == 3


def test_one_channel_is_chosen_by_priority_and_the_next_if_it_fails(archive):
    for name, rate_hz, phase in (
        ("XX.A.10.BHZ", 5, 1),
        ("XX.A.00.BHZ", 5, 0),
        ("XX.A.00.HHZ", 10, 2),
    ):
        archive.add(name, counts(rate_hz, phase=phase), rate_hz)
    project = archive.run()
    assert value(project, "SELECT seed_id FROM chunks") == "XX.A.00.BHZ"
    assert misfit(prepared(project, "XX.A")) < 1e-4
    archive.write(trace("XX.A.00.BHZ", np.zeros(5 * 86_400), 5), name="file001")
    assert value(archive.run(), "SELECT seed_id FROM chunks WHERE accepted") == "XX.A.10.BHZ"
    assert (
        value(
            archive.run(settings={"prepare.channel_priority": ["HH", "BH"]}),
            "SELECT seed_id FROM chunks",
        )
        == "XX.A.00.HHZ"
    )


@pytest.mark.parametrize("remove_response", [True, False])
@pytest.mark.parametrize(("dip", "gain"), [(90, GAIN), (-90, -GAIN), (90, -GAIN)])
def test_up_is_positive(archive, dip, gain, remove_response):
    archive.add(NAME, counts() * np.sign(gain) * -np.sign(dip), sensor=Sensor(1e7, gain), dip=dip)
    found = prepared(archive.run(settings={"prepare.remove_response": remove_response}), "XX.A")
    assert misfit(found / (1 if remove_response else GAIN)) < 1e-4


@pytest.mark.parametrize(
    ("codes", "azimuths"),
    [(("BH1", "BH2"), (31, 121)), (("BHN", "BHE"), (238, 328)), (("DP1", "DP2"), (100, 15))],
)
def test_horizontals_lose_their_own_gains_and_then_turn_north_and_east(archive, codes, azimuths):
    north, east = motion(TIMES, 1), 2 * motion(TIMES, 2)
    archive.add(f"XX.A..{codes[0][:2]}Z")
    for code, azimuth, gain in zip(codes, azimuths, (GAIN, 3 * GAIN), strict=True):
        along = north * np.cos(np.radians(azimuth)) + east * np.sin(np.radians(azimuth))
        archive.add(f"XX.A..{code}", gain * along, sensor=Sensor(1e7, gain), azimuth=azimuth)
    project = archive.run(settings={"correlate.components": ["TT"]})
    assert misfit(prepared(project, "XX.A", "N"), north) < 1e-4
    assert misfit(prepared(project, "XX.A", "E"), east) < 1e-4


def test_a_lone_horizontal_is_refused_with_the_reason(archive):
    archive.add(NAME)
    archive.add("XX.A..LHN")
    found = rows(
        archive.run(settings={"correlate.components": ["TT"]}),
        "SELECT component, split_part(reason, ':', 1) FROM chunks",
    )
    assert found == [("E", "horizontals"), ("N", "horizontals"), ("Z", None)]


def test_each_part_of_a_day_has_its_own_response(archive):
    archive.add(NAME, counts() * np.where(TIMES < 43_200, 1, 10), end=MIDNIGHT + 43_200)
    archive.describe(NAME, sensor=Sensor(1e7, 10 * GAIN), start=MIDNIGHT + 43_200)
    found = prepared(archive.run(), "XX.A")
    assert (
        max(misfit(found, inside=slice(1000, 42_000)), misfit(found, inside=slice(44_400, -1000)))
        < 1e-4
    )


def test_any_ground_motion_sensor_keeps_the_band_and_other_stations_get_a_reason(archive):
    spectrum, frequencies = (
        np.fft.rfft(motion(TIMES) * np.hanning(86_400) ** 0.1),
        np.fft.rfftfreq(86_400),
    )
    geophone = Sensor(0.2, 1e12)
    good = {
        "ACC": (2j * np.pi * frequencies * GAIN, constant_gain("M/S**2", GAIN)),
        "NANO": (GAIN, constant_gain("nm/s", 1)),
        "GEO": (geophone.transfer(frequencies), geophone),
    }
    for code, (transfer, sensor) in good.items():
        archive.add(f"XX.{code}..LHZ", np.fft.irfft(spectrum * transfer) * 100, sensor=sensor)
    broken = FLAT.response()
    broken.response_stages.append(FLAT.response().response_stages[0])
    bad = {"BAD": broken, "NONE": None, "PRESS": constant_gain("PA", 1)}
    for code, sensor in bad.items():
        archive.add(f"XX.{code}..LHZ", sensor=sensor)
    archive.add("XX.TWO..LHZ")
    archive.describe("XX.TWO..LHZ", sensor=Sensor(1e7, 2 * GAIN))
    project = archive.run()
    for code in good:
        assert misfit(prepared(project, f"XX.{code}") / 100, np.fft.irfft(spectrum)) < 2e-3
    reasons = dict(rows(project, "SELECT station[4:], reason FROM chunks WHERE NOT accepted"))
    expected = {
        "BAD": "evalresp rejects",
        "NONE": "no response",
        "PRESS": "not ground motion",
        "TWO": "two that differ",
    }
    assert reasons.keys() == expected.keys()
    assert all(words in reasons[code] for code, words in expected.items())


def test_a_channel_too_slow_for_the_band_is_refused(archive):
    archive.add("XX.A..VHZ", rate_hz=0.1)
    with pytest.raises(sastrugi.SastrugiError, match="1 sampling rate"):
        archive.run()


def test_no_response_anywhere_names_the_way_out(archive):
    archive.add(NAME, sensor=None)
    with pytest.raises(sastrugi.SastrugiError, match=r"prepare\.remove_response = false"):
        archive.run()
