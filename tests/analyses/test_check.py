"""Planted clock errors and reversals, in raw records."""

from datetime import timedelta

import numpy as np
import pytest

import sastrugi
from tests.archive import DAY, diffuse_days, rows, scattered_places, spectral_archive, value
from tests.stacks import errors

FAULTS = "SELECT station, fault, start_day, end_day, size FROM station_faults ORDER BY ALL"


def checked(folder, stations, days, ahead_s=lambda n, day: 0, sign=lambda n, day: 1, seed=0):
    """The wave reaches a clock that is ahead at a later time stamp."""
    places = scattered_places(stations, 4, seed)

    def spoil(day, spectra):
        omegas = 2 * np.pi * np.arange(spectra.shape[1]) / 86_400
        return [
            spectrum * sign(n, day) * np.exp(-1j * omegas * ahead_s(n, day))
            for n, spectrum in enumerate(spectra)
        ]

    records = ((n, spoil(n, spectra)) for n, spectra in enumerate(diffuse_days(places, days, seed)))
    return spectral_archive(folder, places, records).run(
        "check", {"measure.periods_s": [8, 12, 20]}
    )


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return checked(
        tmp_path_factory.mktemp("faults"),
        25,
        12,
        lambda n, day: 3.0 * (n == 4 and day >= 6),
        lambda n, day: -1 if n == 17 else 1,
    )


def test_a_clock_step_and_a_reversal_are_found_with_no_false_alarm(network):
    last = DAY + timedelta(11)
    print(">>", rows(network, FAULTS))
    assert rows(network, FAULTS) == [
        ("XX.S04", "clock", DAY + timedelta(6), last, pytest.approx(3, abs=0.3)),
        ("XX.S17", "polarity", DAY, last, -1),
    ]
    query = "SELECT min(polarity_score) FROM station_checks WHERE station != 'XX.S17'"
    assert value(network, query) > 0.3


def test_status_why_and_the_report_show_them(network):
    [detail] = [step["detail"] for step in network.status() if step["step"] == "check"]
    assert "XX.S04 has a clock error of +3 s, 2020-03-07 to 2020-03-12" in detail
    assert "XX.S17 is reversed" in detail
    [(size_s, sigma_s), (_, no_sigma)] = rows(network, "SELECT size, sigma_s FROM station_faults")
    assert abs(size_s - 3) < 3 * sigma_s < 0.2 and no_sigma is None
    assert f"(sigma {sigma_s:.2g} s)" in detail
    assert "the polarity of XX.S17 is wrong" in network.why("XX.S17")
    assert "<td>XX.S04</td><td>clock</td>" in network.report().read_text()
    assert network.plot("clocks")[0].stat().st_size > 10_000


def test_correcting_restores_their_paths_and_excluding_drops_the_days(network):
    network.configure({"measure.guided": False, "measure.zero_crossings": False})
    found = {}
    for faults in ("ignore", "correct"):
        network.configure({"stack.faults": faults})
        assert network.run("select", workers=1, quiet=True)["correlate"] == 0
        phases = errors(network).query("kind == 'phase'")
        for station in ("XX.S04", "XX.S17", "XX.S09"):
            paths = phases[(phases.station_a == station) | (phases.station_b == station)]
            found[faults, station] = len(paths), paths.error.abs().median(), paths.snr.median()
    print(">>", found)
    count, error, snr = found["correct", "XX.S09"]
    assert found["ignore", "XX.S17"][0] < 0.2 * count  # half a cycle off, so cut
    assert found["ignore", "XX.S04"][2] < 0.85 * found["correct", "XX.S04"][2]
    for station in ("XX.S04", "XX.S17"):
        its_count, its_error, its_snr = found["correct", station]
        assert its_count > 0.7 * count and its_error < 2 * error and its_snr > 0.7 * snr
    network.configure({"stack.faults": "exclude"})
    network.run("stack", workers=1, quiet=True)
    query = "SELECT list(DISTINCT days) FROM stacks WHERE ? IN (station_a, station_b)"
    assert (value(network, query, "XX.S04"), value(network, query, "XX.S17")) == ([6], None)
    assert "other than on faulty days" in network.why("XX.S17")
    network.configure({"stack.faults": "ignore"})


def test_a_drift_a_lasting_error_and_a_reversal_half_way(tmp_path):
    def ahead_s(n, day):
        return {1: -0.6 * max(0, day - 5), 3: 21.0, 7: 4.0 * (day < 9)}.get(n, 0)

    project = checked(tmp_path, 10, 14, ahead_s, lambda n, day: -1 if n == 5 and day < 7 else 1)
    for station, day, error_s, sign in rows(
        project, "SELECT station, start_day, error_s, sign FROM clock_errors"
    ):
        n, day = int(station[-2:]), (day - DAY).days
        assert error_s == pytest.approx(ahead_s(n, day), abs=0.5), (station, day)
        assert sign == (-1 if n == 5 and day < 7 else 1)
    assert {row[:2] for row in rows(project, FAULTS)} == {
        *((f"XX.S0{n}", "clock") for n in (1, 3, 7)),
        ("XX.S05", "polarity"),
    }


def test_of_three_stations_only_the_guilty_one_is_blamed(tmp_path):
    project = checked(tmp_path, 3, 12, lambda n, day: -7.0 * (n == 1 and day >= 8), seed=2)
    assert [row[:3] for row in rows(project, FAULTS)] == [("XX.S01", "clock", DAY + timedelta(8))]


def test_a_small_step_in_noise_from_one_side_is_a_warning(tmp_path):
    """The noise runs up a line of stations, so the last only ever receives it."""
    places, frequencies = [(44 + n, 7) for n in range(4)], np.arange(25_920) / 86_400
    level = 3000 * np.interp(frequencies, [0, 0.01, 0.27, 0.3], [0, 1, 1, 0])
    random = np.random.default_rng(0)

    def spectra(day):
        source, *own = random.standard_normal((5, len(frequencies), 2)).view(complex)[..., 0]
        times_s = 111 / 3.0 * np.arange(4) + [0, 0, 0, 2.0 * (day >= 5)]
        return level * (source * np.exp(-2j * np.pi * np.outer(times_s, frequencies)) / 3 + own)

    project = spectral_archive(tmp_path, places, enumerate(map(spectra, range(8)))).run("check")
    assert not rows(project, FAULTS)
    [(station, message)] = rows(
        project, "SELECT subject, message FROM warnings WHERE step = 'check'"
    )
    assert station == "XX.S03" and "from 2020-03-06 to 2020-03-08" in message


def test_two_stations_cannot_be_checked(tmp_path):
    with pytest.raises(sastrugi.SastrugiError, match="with two others"):
        checked(tmp_path, 2, 2)
