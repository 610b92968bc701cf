from datetime import datetime, timedelta

import numpy as np
import obspy
import pytest
from obspy.signal import PPSD

import sastrugi
from sastrugi.compute.signal.storms import FREQUENCIES_HZ, find_storms
from sastrugi.demo.diffuse_field import Sensor
from tests.archive import DAY, GAIN, MIDNIGHT, rows, trace, value

NOISE = np.random.default_rng(0).standard_normal(86_400 * 5)


def test_white_velocity_noise_has_its_analytic_level(archive):
    archive.add("XX.A..BHZ", 1000 * NOISE + 5e6, 5)
    archive.describe("XX.B..LHZ", end=MIDNIGHT + 43_200)
    archive.describe("XX.B..LHZ", start=MIDNIGHT + 43_200, sensor=Sensor(1e7, 10 * GAIN))
    archive.write(trace("XX.B..LHZ", NOISE[:86_400] * np.repeat([1000, 10_000], 43_200)))
    project = archive.run("spectra")
    for seed_id, rate_hz in (("XX.A..BHZ", 5), ("XX.B..LHZ", 1)):
        spectra = project.sql(
            "FROM spectra WHERE seed_id = ? AND period_s BETWEEN 4 AND 50", [seed_id]
        ).df()
        level = 2 / rate_hz * (1000 / GAIN * 2 * np.pi) ** 2
        # The mean over an octave weights its high frequencies, and a mean of decibels lies low.
        excess = spectra.power_db - 10 * np.log10(level / spectra.period_s**2)
        assert spectra.start_time.nunique() == 24
        assert excess.groupby(spectra.start_time).mean().abs().max() < 1
        query = "SELECT power_db FROM seasonal_microseisms WHERE seed_id = ? AND band = 'secondary'"
        expected = 10 * np.log10(level * (0.25**3 - 0.1**3) / 3)
        assert value(project, f"{query} AND season = 'summer'", seed_id) == pytest.approx(
            expected, abs=0.2
        )
    query = """SELECT DISTINCT round(sum(probability), 9) FROM spectral_probabilities
        GROUP BY seed_id, period_s"""
    assert value(project, query) == 1
    for name in ("spectra", "spectrogram", "microseisms"):
        assert project.plot(name, station="XX.A")[0].stat().st_size > 10_000


def test_gaps_dead_channels_and_missing_responses(archive):
    archive.add("XX.A..LHZ", 1000 * NOISE[:2000], start_s=3600)
    archive.add("XX.DEAD..LHZ", np.full(86_400, 7))
    archive.add("XX.BARE..LHZ", 1000 * NOISE[:86_400], sensor=None)
    project = archive.run("spectra")
    query = "SELECT station, windows, split_part(reason, ':', 1) FROM spectra_days ORDER BY 1"
    assert rows(project, query) == [
        ("XX.A", 1, None),
        ("XX.BARE", 0, "no response"),
        ("XX.DEAD", 0, "coverage"),
    ]
    with pytest.raises(sastrugi.SastrugiError, match=r"spectra\.remove_response = false"):
        archive.run("spectra", {"spectra.channels": "XX.BARE.*"})
    archive.run("spectra", {"spectra.remove_response": False})
    query = "SELECT median(power_db), bool_or(calibrated) FROM spectra"
    assert rows(project, query) == [(pytest.approx(63, abs=0.6), False)]


def test_a_storm_is_located_from_its_ridge(archive):
    """Swell leaves 6,000 km away a day before the records start, and shakes at twice its
    frequency."""
    archive.describe("XX.A..LHZ")
    random, frequencies = np.random.default_rng(1), np.arange(1801) / 3600
    for day in range(10):
        hours = 24 * day + np.arange(24)[:, None] + 24.5
        crest = 2 * 9.81 * 3600 * hours / (4 * np.pi * 6e6)
        level = 1 + 1.5 * np.exp(-(((frequencies - crest) / 0.005) ** 2)) * (
            np.abs(crest - 0.14) < 0.05
        )
        spectra = level * random.standard_normal((24, 1801, 2)).view(complex)[..., 0]
        archive.write(trace("XX.A..LHZ", 1e5 * np.fft.irfft(spectra).ravel(), 1, 86_400 * day))
    [(origin, distance, sigma)] = rows(
        archive.run("spectra"), "SELECT origin_time, distance_km, sigma_km FROM storms"
    )
    print(">>", origin, distance, sigma)
    assert distance == pytest.approx(6000, abs=min(180, 3 * sigma))
    assert abs(origin - datetime(*DAY.timetuple()[:3]) + timedelta(1)) < timedelta(hours=3)


def test_a_year_of_weather_and_earthquakes_has_no_ridge():
    random = np.random.default_rng(0)
    swings = np.convolve(random.standard_normal(8760), np.hanning(72), "same")[:, None]
    power = random.normal(0, 1.5, (8760, len(FREQUENCIES_HZ))) + 30 * (
        random.random((8760, 1)) < 0.02
    )
    power += swings * np.exp(-(((FREQUENCIES_HZ - 0.15) / 0.04) ** 2))
    power[2000:2500] = np.nan
    assert find_storms(power) == []


@pytest.mark.filterwarnings("ignore:readMSEEDBuffer")
def test_against_ppsd(data, tmp_path):
    files = sorted((data / "california/seed/2005/5").iterdir())[-3:]
    project = sastrugi.init(tmp_path, waveforms=files, metadata=files)
    project.run("spectra", workers=1, quiet=True)
    stream, worst = sum((obspy.read(str(path)) for path in files), obspy.Stream()), {}
    inventory = obspy.read_inventory(str(files[-1]), "SEED")
    for (seed_id,) in rows(project, "SELECT DISTINCT seed_id FROM spectra"):
        records = stream.select(id=seed_id)
        theirs = PPSD(records[0].stats, inventory, skip_on_gaps=True)
        theirs.add(records)
        query = (
            "SELECT period_s, median(power_db) FROM spectra WHERE seed_id = ? GROUP BY 1 ORDER BY 1"
        )
        periods, ours = np.array(rows(project, query, seed_id)).T
        differences = np.abs(
            ours
            - np.interp(periods, theirs.period_bin_centers, np.median(theirs.psd_values, axis=0))
        )
        worst[seed_id] = round(np.median(differences), 2), round(differences[periods > 4].max(), 2)
    print(">>", worst)
    assert len(worst) == 7
    assert max(median for median, _ in worst.values()) < 1
