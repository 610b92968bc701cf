"""Correlations with a known dispersion, written as SAC for import."""

from itertools import combinations

import numpy as np
from obspy.io.sac import SACTrace
from scipy import special

import sastrugi
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.compute.signal.band import Band
from tests.archive import true_phase_velocity, true_velocity

FREQUENCIES = np.fft.rfftfreq(4096)
LAG = 1000


def cross_spectrum(distance_km, wave="rayleigh"):
    kr = 2 * np.pi * FREQUENCIES * distance_km / true_phase_velocity(wave)(FREQUENCIES)
    return special.j0(kr) - special.jv(2, kr) * (wave == "love")


def correlation(spectrum, noise=0.0, random=None):
    if noise:
        spectrum = (
            spectrum + noise * random.standard_normal((len(FREQUENCIES), 2)).view(complex)[:, 0]
        )
    return np.roll(np.fft.irfft(spectrum * Band(5, 50, 1).shape(FREQUENCIES) ** 2), LAG)[
        : 2 * LAG + 1
    ]


def write_sac(folder, names, places, samples, delta=1.0, b=-LAG, **header):
    folder.mkdir(parents=True, exist_ok=True)
    ends = dict(zip(("evla", "evlo", "stla", "stlo"), np.ravel(places), strict=True))
    path = folder / f"{names[0]}_{names[1]}.sac"
    SACTrace(
        data=np.float32(samples), delta=delta, b=b, kevnm=names[0], kstnm=names[1], **ends, **header
    ).write(str(path))
    return path


def imported(folder, settings=None, preset="regional", until="select"):
    project = sastrugi.init(folder / "project", preset=preset, settings=settings)
    project.import_correlations(folder / "sac")
    project.run(until, workers=1, quiet=True)
    return project


def write_network(folder, stations, noise, signal=1.0, wave="rayleigh", spread_deg=6, seed=1):
    random = np.random.default_rng(seed)
    places = random.uniform(0, spread_deg, (stations, 2))
    for a, b in combinations(range(stations), 2):
        spectrum = signal * cross_spectrum(geodesic(*places[a], *places[b])[0][0], wave)
        samples = correlation(spectrum, noise, random)
        write_sac(
            folder / "sac",
            (f"S{a:02}", f"S{b:02}"),
            places[[a, b]],
            samples,
            kcmpnm="TT" if wave == "love" else "ZZ",
        )


def errors(project, table="rays"):
    """The table with each row's relative error, and its error in sigmas."""
    measured = project.sql(f"FROM {table}").df()
    for (kind, period, wave), group in measured.groupby(["kind", "period_s", "wave"]):
        measured.loc[group.index, "true"] = true_velocity(kind, period, wave)
    difference = measured.velocity_km_s - measured.true
    return measured.assign(
        error=difference / measured.true, sigmas=(difference / measured.sigma_km_s).abs()
    )
