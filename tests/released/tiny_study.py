"""Write a tiny synthetic study with every step and analysis run, and a release of it.

The noise is a diffuse field in ak135 at five stations, for two hours on each of three days. A sixth
station has five teleseisms under 2 km of ice. One pair's stack is also imported, and so is a table
of paths with one blunder.
"""

from pathlib import Path
from unittest.mock import patch

import numpy as np
from matplotlib.figure import Figure
from obspy import Inventory
from obspy.io.sac import SACTrace
from pyproj import Geod
from scipy import special

import sastrugi
from tests.analyses import test_ice
from tests.archive import PLACES, Archive, trace, true_phase_velocity, value

RATE_HZ, SECONDS_A_DAY, DAYS, STATIONS = 0.25, 7200, 3, 5
SETTINGS = {
    "prepare.sampling_rate_hz": RATE_HZ,
    "prepare.period_band_s": [10, 30],
    "prepare.min_coverage": 0.05,
    "correlate.min_velocity_km_s": 2.5,
    "measure.periods_s": [11, 14, 18, 22],
    "measure.velocity_window_km_s": [2.5, 4.5],
    "select.min_snr": 3,
    "select.min_ridge_snr": 4,
    "select.histogram_percentile": 0,
    "select.histogram_bins": 5,
    "select.rules": {"short": "distance_km < 245 AND period_s = 22"},
    "invert.cell_km": 250,
    "invert.samples": 1,
    "depth.sites": ["all", "cells"],
    # The neighbourhood search is chaotic, so its results differ between processors.
    "depth.method": "linearised",
    "depth.layers": [
        {"name": "crust", "bottom_km": [25, 45], "vs_km_s": [3.2, 4.0]},
        {"name": "mantle", "bottom_km": 60, "vs_km_s": 4.5},
    ],
    "depth.max_misfit": 10,
    "convergence.epochs": [],
    "monitor.epochs": ["2d"],
    "monitor.window": "direct",
    "spectra.channels": ["XX.S0..LHZ"],
    "spac.window_s": 900,
    "ice.sampling_rate_hz": 20,
    "ice.thickness_m": [800, 3000],
    "release.title": "A tiny synthetic study",
}
ANALYSES = ("depth", "check", "convergence", "monitor", "spectra", "beam", "spac", "ice")


def write(folder: Path) -> sastrugi.Project:
    archive = Archive(folder)
    _write_noise(archive)
    events = _write_teleseisms(archive)
    Inventory(archive.channels, "test").write(str(archive.raw / "stations.xml"), "STATIONXML")
    project = sastrugi.init(folder, waveforms=archive.raw, settings=SETTINGS)
    imports = folder / "imports"
    imports.mkdir()
    (imports / "events.csv").write_text("\n".join(["time,latitude,longitude,depth,mag", *events]))
    project.import_events(imports / "events.csv")
    project.run("stack", workers=1, quiet=True)
    project.import_correlations(_write_stack(project, imports / "COR_XX.S0_XX.S1.SAC"))
    project.import_measurements(_write_paths(imports / "paths.csv"), wave="rayleigh", kind="phase")
    run_everything(project)
    _release_with_small_figures(project, "v1")
    return project


def run_everything(project):
    """Returns the units computed, by step."""
    computed = {}
    for step in ("invert", *ANALYSES):
        for name, units in project.run(step, workers=1, quiet=True).items():
            computed[name] = computed.get(name, 0) + units
    return computed


def _write_noise(archive):
    names = [f"XX.S{number}..LHZ" for number in range(STATIONS)]
    for name, place in zip(names, PLACES, strict=False):
        archive.describe(name, place)
    traces = [
        trace(name, samples, RATE_HZ, 86_400 * day)
        for day in range(DAYS)
        for name, samples in zip(names, _diffuse_records(seed=day), strict=True)
    ]
    archive.write(*traces, name="noise.mseed", reclen=512)


def _diffuse_records(seed):
    """Counts by station, with the coherence J0(kr). The field is mixed from delayed copies of one
    white noise. Their cross terms lie beyond the stored lags, so two hours are enough.
    Only each station's own noise depends on `seed`."""
    frequencies = np.fft.rfftfreq(round(SECONDS_A_DAY * RATE_HZ), 1 / RATE_HZ)
    places, ellipsoid = PLACES[:STATIONS], Geod(ellps="WGS84")
    metres = [[ellipsoid.inv(*a[::-1], *b[::-1])[2] for a in places] for b in places]
    wavenumbers = 2 * np.pi * frequencies / true_phase_velocity()(frequencies) / 1000
    coherence = special.j0(np.multiply.outer(wavenumbers, metres)) + 0.1 * np.eye(STATIONS)
    delays_s = np.arange(STATIONS) * SECONDS_A_DAY / STATIONS
    turns = np.random.default_rng(0).random((len(frequencies), 1))
    sources = np.exp(2j * np.pi * (turns - np.outer(frequencies, delays_s)))
    records = np.fft.irfft(np.einsum("fij,fj->if", np.linalg.cholesky(coherence), sources))
    # Few counts compress well.
    return 20 * records / records.std() + np.random.default_rng(seed).normal(0, 2, records.shape)


def _write_teleseisms(archive):
    """Returns the earthquakes' lines of CSV."""
    random, events = np.random.default_rng(0), [test_ice.event(number) for number in range(1, 6)]
    archive.describe("XX.ICE..BHZ", test_ice.PLACE)
    traces = [
        trace("XX.ICE..BHZ", test_ice.motion(event, 2.0, random)[0] / 20, 40, event["p_s"] - 20)
        for event in events
    ]
    archive.write(*traces, name="teleseisms.mseed", reclen=512)
    return [event["line"] for event in events]


def _write_stack(project, path):
    """A noisy copy of a pair's own stack, which fails cuts that the original passes."""
    pair = "FROM stacks WHERE station_a = 'XX.S0' AND station_b = 'XX.S1'"
    samples = np.array(value(project, f"SELECT samples {pair}"))
    samples += 2 * samples.std() * np.random.default_rng(0).standard_normal(len(samples))
    SACTrace(
        data=samples.astype(np.float32),
        b=value(project, f"SELECT lag_start_s {pair}"),
        delta=1 / RATE_HZ,
        kevnm="S0",
        kstnm="S1",
        **dict(zip(("evla", "evlo", "stla", "stlo"), (*PLACES[0], *PLACES[1]), strict=True)),
    ).write(str(path))
    return path


def _write_paths(path):
    """Phase velocity at 25 s between six places. The first path is 20 % too fast."""
    random, lines = np.random.default_rng(0), ["sta1,lat1,lon1,sta2,lat2,lon2,period,velocity"]
    for a, b in zip(*np.triu_indices(len(PLACES), 1), strict=True):
        velocity = 3.72 * (1 + 0.003 * random.standard_normal() + (0.2 if b == 1 else 0))
        ends = (f"YY.P{n},{PLACES[n][0]},{PLACES[n][1]}" for n in (a, b))
        lines.append(f"{','.join(ends)},25,{velocity:.4f}")
    path.write_text("\n".join(lines) + "\n")
    return path


def _release_with_small_figures(project, name):
    """At full size, the report's pictures would be most of the fixture."""
    save = Figure.savefig

    def save_small(figure, file, **options):
        save(figure, file, **options | {"dpi": 6})

    with patch.object(Figure, "savefig", save_small):
        project.release(name)
