"""Small archives of real miniSEED, SAC and StationXML with known contents."""

import subprocess
import sys
from datetime import date, timedelta
from functools import cache

import numpy as np
from obspy import Inventory, Stream, Trace, UTCDateTime
from obspy.core.inventory import Channel, Network, Station
from scipy.interpolate import CubicSpline

import sastrugi
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.demo.diffuse_field import DiffuseField, Sensor, day_frequencies, record
from sastrugi.engine.definitions import sections_of
from sastrugi.engine.settings_file import validate
from sastrugi.inversion.earth import layered
from sastrugi.registry import REGISTRY

DAY = date(2020, 3, 1)
MIDNIGHT = UTCDateTime(DAY)
GAIN = 1e9
FLAT = Sensor(1e7, GAIN)
PLACES = [(45, 7), (45.4, 10), (47.1, 8.2), (43.2, 8.9), (46.6, 11.9), (44, 12.2)]


def motion(times_s, phase=0.0):
    """Ground velocity in m/s, well inside the regional band."""
    return 1e-5 * sum(
        np.sin(2 * np.pi * times_s / period + phase + period) for period in (7.3, 13.1, 20, 31.7)
    )


def counts(rate_hz=1.0, start_s=0.0, seconds=86_400, phase=0.0):
    return GAIN * motion(start_s + np.arange(round(seconds * rate_hz)) / rate_hz, phase)


def trace(seed_id, samples, rate_hz=1.0, start_s=0.0, dtype=np.int32):
    header = dict(
        zip(("network", "station", "location", "channel"), seed_id.split("."), strict=True)
    )
    values = np.round(samples) if dtype == np.int32 else np.asarray(samples)
    return Trace(
        values.astype(dtype), header | {"starttime": MIDNIGHT + start_s, "sampling_rate": rate_hz}
    )


class Archive:
    def __init__(self, folder):
        self.folder, self.raw = folder, folder / "raw"
        self.raw.mkdir(parents=True)
        self.channels = []

    def write(self, *traces, name=None, format="MSEED", **options):
        path = self.raw / (name or f"file{len(list(self.raw.iterdir())):03d}")
        Stream(list(traces)).write(str(path), format, **options)
        return path

    def describe(
        self, seed_id, place=PLACES[0], sensor=FLAT, azimuth=None, dip=None, start=None, end=None
    ):
        network, station, location, code = seed_id.split(".")
        azimuth = {"E": 90}.get(code[-1], 0) if azimuth is None else azimuth
        dip = -90 * (code[-1] == "Z") if dip is None else dip
        channel = Channel(
            code,
            location,
            *place,
            100,
            0,
            azimuth,
            dip,
            start_date=start or MIDNIGHT - 1e7,
            end_date=end,
        )
        channel.response = sensor.response() if isinstance(sensor, Sensor) else sensor
        self.channels.append(Network(network, [Station(station, *place, 100, [channel])]))
        return channel

    def add(self, seed_id, samples=None, rate_hz=1.0, start_s=0.0, **metadata):
        """One file, and its channel's metadata."""
        self.describe(seed_id, **metadata)
        return self.write(
            trace(
                seed_id, counts(rate_hz, start_s) if samples is None else samples, rate_hz, start_s
            )
        )

    def write_metadata(self):
        if self.channels:
            Inventory(self.channels, "test").write(str(self.raw / "stations.xml"), "STATIONXML")

    def project(self, settings=None, name=""):
        self.write_metadata()
        if (self.folder / name / "sastrugi.toml").exists():
            project = sastrugi.open(self.folder / name)
            project.configure(settings or {})
            return project
        return sastrugi.init(self.folder / name, waveforms=self.raw, settings=settings)

    def run(self, step="prepare", settings=None, name=""):
        project = self.project(settings, name)
        project.run(step, workers=1, quiet=True)
        return project


@cache
def true_phase_velocity(wave="rayleigh"):
    """ak135's, as a function of frequency."""
    periods = np.geomspace(2, 400, 150)
    spline = CubicSpline(
        np.log(periods), layered.phase_velocity(layered.built_in("ak135"), periods, wave)
    )
    return lambda frequencies: spline(np.log(np.clip(1 / np.maximum(frequencies, 1e-9), 2, 400)))


def true_velocity(kind, period_s, wave="rayleigh"):
    solve = layered.group_velocity if kind == "group" else layered.phase_velocity
    return solve(layered.built_in("ak135"), np.array([float(period_s)]), wave)[0]


def diffuse_days(places, days, seed=0, top_hz=0.3, faster=0.0):
    """Per day, the spectra in counts of a diffuse field in ak135 at each place. `faster` is a
    relative change of all the rock's velocities."""
    frequencies = day_frequencies(top_hz)
    latitudes, longitudes = np.array(places, float).T
    a, b = np.indices((len(places),) * 2).reshape(2, -1)
    distances = geodesic(latitudes[a], longitudes[a], latitudes[b], longitudes[b])[0].reshape(
        len(places), -1
    )
    scaled = frequencies / (1 + faster)
    wavenumbers = 2 * np.pi * scaled / true_phase_velocity()(scaled)
    field = DiffuseField(wavenumbers[:, None, None] * distances, local=0.3)
    level = 3000 * np.minimum(frequencies / 0.01, 1) * np.minimum((top_hz - frequencies) / 0.03, 1)
    for day in range(days):
        yield field.spectra(np.random.default_rng([seed, day])) * level


def diffuse_archive(folder, stations=6, days=6):
    archive = Archive(folder)
    for number, place in enumerate(PLACES[:stations]):
        archive.describe(f"XX.S{number}..LHZ", place)
    for day, spectra in enumerate(diffuse_days(PLACES[:stations], days)):
        traces = [
            trace(f"XX.S{n}..LHZ", record(own, 1), 1, 86_400 * day) for n, own in enumerate(spectra)
        ]
        archive.write(*traces, name=f"{DAY + timedelta(day)}.mseed")
    return archive


def spectral_archive(folder, places, days):
    """An archive from (number of the day, each station's spectrum); None is a day off."""
    archive = Archive(folder)
    for number, place in enumerate(places):
        archive.describe(f"XX.S{number:02}..LHZ", place)
    for day, spectra in days:
        archive.write(
            *(
                trace(f"XX.S{n:02}..LHZ", record(own, 1), 1, 86_400 * day)
                for n, own in enumerate(spectra)
                if own is not None
            )
        )
    return archive


def scattered_places(count, spread_deg, seed=0):
    return (
        np.random.default_rng(seed).uniform(0, spread_deg, (count, 2)) + np.array([42, 7])
    ).tolist()


def rows(project, query, *values):
    """Through the connection of `sastrugi sql`, which is quicker than that of `Project.sql`."""
    return project._connect_for(query).sql(query, params=list(values) or None).fetchall()


def value(project, query, *values):
    [(found,)] = rows(project, query, *values)
    return found


def prepared(project, station, component="Z", day=DAY):
    query = "SELECT samples FROM prepared WHERE station = ? AND component = ? AND day = ?"
    return np.array(value(project, query, station, component, day))


def misfit(samples, expected=None, inside=slice(1000, -1000)):
    """The largest error away from the ends, relative to the signal's amplitude."""
    expected = motion(np.arange(len(samples))) if expected is None else expected
    return np.abs(samples - expected)[inside].max() / np.abs(expected).max()


def contents(
    project,
    tables=(
        "chunks",
        "prepared",
        "pairs",
        "correlations",
        "stacks",
        "measurements",
        "cuts",
        "maps",
    ),
):
    """A hash of each table's rows, whatever their order and files."""
    with project._connect_for(" ".join(tables)) as database:
        return {
            name: database.sql(f"SELECT count(*), bit_xor(hash(t)) FROM {name} AS t").fetchall()
            for name in tables
        }


def command(*words, **options):
    return subprocess.run(
        [sys.executable, "-m", "sastrugi", *map(str, words)],
        capture_output=True,
        text=True,
        **options,
    )


def settings_with(**sections):
    return validate(sections, sections_of(REGISTRY))
