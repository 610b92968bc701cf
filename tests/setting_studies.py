"""Small studies, each with something in it for a group of settings to act on."""

from datetime import date

import numpy as np
from obspy import Inventory

from sastrugi.demo.diffuse_field import record
from sastrugi.inversion.earth import layered
from tests.analyses import test_depth, test_ice
from tests.analyses.test_arrays import LOCAL, plane_wave
from tests.archive import DAY, MIDNIGHT, PLACES, Archive, counts, diffuse_days, trace
from tests.released import tiny_study
from tests.stacks import imported
from tests.wave_earth import SPREADS, WaveEarth

SLOW_RATE_HZ, SLOW_TOP_HZ = 0.25, 0.12
SLOW = {
    "prepare.sampling_rate_hz": SLOW_RATE_HZ,
    "prepare.period_band_s": [10, 30],
    "measure.periods_s": [12, 20],
    "select.histogram_percentile": 0,
}
HOUR_S = 3600
CLOCK_ERROR_S = 12


def tiny(folder):
    """Every step and analysis, with files beside it that no setting names yet."""
    project = tiny_study.write(folder)
    (folder / "rejections.csv").write_text("station_a,station_b\nXX.S0,XX.S2\n")
    return project


def flawed(folder):
    """An hour at each station, whose name says what is special about it."""
    archive, clean = Archive(folder), counts(seconds=HOUR_S)
    spiky = clean.copy()
    spiky[[500, 1500, 2500]] = 100 * clean.max()
    archive.add("XX.SPIKY..LHZ", spiky)
    archive.add("XX.CLIP..LHZ", np.clip(clean, -0.5 * clean.max(), 0.5 * clean.max()))
    archive.add("XX.GAPPY..LHZ", clean[:1000])
    archive.write(*(trace("XX.GAPPY..LHZ", clean[:1000], 1, start_s) for start_s in (1200, 2400)))
    archive.add("XX.LOUD..LHZ", 10 * clean)
    archive.write(*(trace("XX.LOUD..LHZ", clean, 1, 86_400 * day) for day in (1, 2)))
    archive.add("XX.BARE..LHZ", clean, sensor=None)
    archive.add("XX.TWO..LHZ", clean)
    archive.add("XX.TWO..BHZ", counts(2, seconds=HOUR_S), 2)
    # Far from the others, beside which so short a move would make another station in any case.
    archive.add("XX.MOVED..LHZ", clean, place=(45.1, 7), end=MIDNIGHT + 86_400)
    north_by_56_m = (45.1005, 7)
    archive.add("XX.MOVED..LHZ", clean, 1, 86_400, place=north_by_56_m, start=MIDNIGHT + 86_400)
    for station, place in (("YY.A", PLACES[1]), ("YY.B", PLACES[2])):
        for phase, component in enumerate("ZNE"):
            archive.add(
                f"{station}..LH{component}", counts(seconds=HOUR_S, phase=phase), place=place
            )
    archive.write(trace("XX.LOST..LHZ", clean))
    _write_files_to_name(archive)
    return archive.run("prepare", {"prepare.min_coverage": 0.01})


def _write_files_to_name(archive):
    folder = archive.folder
    trace("XX.EXTRA..LHZ", counts(seconds=HOUR_S)).write(str(folder / "extra.mseed"), "MSEED")
    (folder / "degrees.csv").write_text("station,latitude,longitude\nXX.LOST,12,34\n")
    (folder / "metres.csv").write_text("station,x_m,y_m\nXX.LOST,0,0\n")
    (folder / "headless.txt").write_text("XX.LOST 12 34\n")
    Inventory(archive.channels[:1], "test").write(str(folder / "response.xml"), "STATIONXML")


def late_clock(folder):
    """Five stations for eight days, with an earthquake on the first.

    On the last three, the clock of XX.S0 is ahead.
    """
    archive, places = Archive(folder), PLACES[:5]
    for number, place in enumerate(places):
        archive.describe(f"XX.S{number}..LHZ", place)
    for day, spectra in enumerate(diffuse_days(places, 8, top_hz=SLOW_TOP_HZ)):
        frequencies_hz = np.arange(spectra.shape[1]) / 86_400
        if day >= 5:
            spectra[0] *= np.exp(-2j * np.pi * frequencies_hz * CLOCK_ERROR_S)
        if day == 0:  # a sweep of two minutes, with a quarter of the day's energy
            cycles = frequencies_hz * (40_000 + 500 * frequencies_hz)
            spectra += 0.5 * np.abs(spectra).mean() * np.exp(-2j * np.pi * cycles)
        _write_day(archive, day, spectra)
    return archive.run("check", SLOW)


def year(folder):
    """One pair on the first ten days of each month. From July on, no wave joins the two."""
    archive, places = Archive(folder), PLACES[:2]
    for number, place in enumerate(places):
        archive.describe(f"XX.S{number}..LHZ", place)
    days = [date(2021, month, day) for month in range(1, 13) for day in range(1, 11)]
    random = np.random.default_rng(0)
    for day, spectra in zip(days, diffuse_days(places, len(days), top_hz=SLOW_TOP_HZ), strict=True):
        if day.month >= 7:
            spectra[0] *= np.exp(2j * np.pi * random.random(spectra.shape[1]))
        _write_day(archive, (day - DAY).days, spectra)
    project = archive.project(SLOW | {"correlate.substack_days": 10})
    # A path that no rule cuts, since a run fails when all are cut.
    (folder / "path.csv").write_text("lat1,lon1,lat2,lon2,period,velocity\n45,7,47,9,25,3.7\n")
    project.import_measurements(folder / "path.csv", wave="rayleigh", kind="phase")
    project.run("select", workers=1, quiet=True)
    return project


def array(folder):
    """A plane wave from a back azimuth of 65 degrees at nine stations, for two hours.

    An earthquake comes at 00:32, and XX.S8 stops five minutes early.
    """

    def spoil(number, samples):
        samples[1900:2000] *= 8
        return samples[:-300] if number == 8 else samples

    return plane_wave(folder, (45, 7), 65, 0.3, spoil).run("beam", LOCAL)


def icy(folder):
    """Six teleseisms under 2 km of ice, with a second vertical sensor.

    The one at 35 degrees is shallow, those at 57 to 79 degrees are large, and the one at 90 degrees
    is noisy. One has no horizontal records.
    """
    archive, random = Archive(folder), np.random.default_rng(0)
    events = [test_ice.event(number, magnitude=7) for number in (2, 3, 4)]
    events += [test_ice.event(1), test_ice.event(5), test_ice.event(6, depth_km=30)]
    for channel in ("BHZ", "BHN", "BHE", "HHZ"):
        archive.describe(f"XX.ICE..{channel}", test_ice.PLACE)
    for event, noise in zip(events, [0.02, 0.02, 0.02, 0.02, 0.3, 0.02], strict=True):
        up, radial = test_ice.motion(event, 2.0, random, noise)
        azimuth = np.radians(event["azimuth"])
        channels = {
            "BHZ": up,
            "BHN": -radial * np.cos(azimuth),
            "BHE": -radial * np.sin(azimuth),
            "HHZ": test_ice.motion(event, 2.0, random, noise)[0],
        }
        if event is events[0]:
            del channels["BHN"], channels["BHE"]
        for channel, samples in channels.items():
            archive.write(trace(f"XX.ICE..{channel}", samples, 40, event["p_s"] - 20))
    project = test_ice.with_events(archive, events)
    project.configure({"ice.min_events": 3})
    project.run("ice", workers=1, quiet=True)
    return project


def stormy(folder):
    """Imported stacks of ten stations, whose noise comes mostly from two storm tracks."""
    earth = WaveEarth(stations=10, step_km=6, solved_frequencies=6)
    earth.write(folder / "sac", earth.stacks(SPREADS["two storm tracks"], noise=0.1))
    return imported(folder, {"measure.periods_s": [12, 20, 30]})


def two_waves(folder):
    """Imported curves of both waves in ak135, on one path."""
    curves = {"B": test_depth.curves_of(layered.built_in("ak135"))}
    return test_depth.study_of(folder, curves, {"depth.method": "linearised"})


def _write_day(archive, day, spectra):
    traces = [
        trace(f"XX.S{number}..LHZ", record(spectrum, SLOW_RATE_HZ), SLOW_RATE_HZ, 86_400 * day)
        for number, spectrum in enumerate(spectra)
    ]
    archive.write(*traces)
