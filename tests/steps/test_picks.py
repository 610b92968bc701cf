"""Picks at the edges of the band and on real stacks, and the reasons where there is none."""

from itertools import combinations

import numpy as np
import pytest
from scipy import special

import sastrugi
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.steps.measure import reasons
from tests.archive import rows, value
from tests.stacks import imported, write_sac

# Sheer edges in s, between which the phase velocity in km/s is linear in log period.
BAND_S, VELOCITIES_KM_S = (0.8, 12), (1.6, 3.2)
PERIODS_S = [0.6, 1, 3, 6, 7, 8, 10, 16]


def phase_velocity(periods_s):
    return np.interp(np.log(periods_s), np.log(BAND_S), VELOCITIES_KM_S)


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("nodes"), np.random.default_rng(0)
    places, frequencies_hz = random.uniform(0, 0.45, (18, 2)), np.fft.rfftfreq(4096, 0.2) + 1e-9
    is_in_band = (1 / frequencies_hz > BAND_S[0]) & (1 / frequencies_hz < BAND_S[1])
    wavenumbers = 2 * np.pi * frequencies_hz / phase_velocity(1 / frequencies_hz)
    for a, b in combinations(range(len(places)), 2):
        spectrum = special.j0(wavenumbers * geodesic(*places[a], *places[b])[0]) * is_in_band
        spectrum = spectrum + 0.04 * is_in_band * (random.standard_normal((2049, 2)) @ [1, 1j])
        samples = np.roll(np.fft.irfft(spectrum), 1000)[:2001]
        write_sac(folder / "sac", (f"N{a:02}", f"N{b:02}"), places[[a, b]], samples, 0.2, -200)
    write_sac(folder / "sac", ("N00", "ZERO"), [places[0], (0.2, 0.2)], np.zeros(2001), 0.2, -200)
    return imported(folder, {"measure.periods_s": PERIODS_S}, "local")


def test_nothing_is_wrong_at_the_edges_of_the_band_or_accepted_beyond(nodes):
    rays = nodes.sql("FROM rays").df()
    true = phase_velocity(rays.period_s)
    slope = np.ptp(VELOCITIES_KM_S) / np.ptp(np.log(BAND_S))
    true = np.where(rays.kind == "group", true / (1 + slope / true), true)
    is_wrong = (rays.velocity_km_s / true - 1).abs() > 0.05
    print(is_wrong.groupby([rays.kind, rays.period_s]).agg(["size", "mean"]))
    assert is_wrong.groupby([rays.kind, rays.period_s]).mean().max() < 0.03
    assert rays.period_s.between(*BAND_S).all()
    # A wide filter never gets this near to the edge.
    assert len(rays.query("kind == 'group' and period_s == 1")) > 0.9 * 153


def test_every_period_has_a_measurement_or_a_reason(nodes):
    query = """
        SELECT count(*), count(DISTINCT (station_a, station_b, kind, method, period_s)),
            count(velocity_km_s) + count(reason)
        FROM (FROM measurements UNION ALL BY NAME FROM unmeasured)
    """
    assert rows(nodes, query) == [(154 * 3 * len(PERIODS_S),) * 3]
    assert f"none, as {reasons.EMPTY}" in nodes.why("ZERO")
    assert reasons.AT_EDGE in nodes.why("N00")


def test_a_precursor_in_south_east_tibet_is_cut(data, tmp_path):
    project = sastrugi.init(tmp_path, settings={"measure.periods_s": [5, 6, 7, 8, 10, 12, 15, 20]})
    assert project.import_correlations(data / "se-tibet") == 29
    project.run("select", workers=1, quiet=True)
    query = """
        SELECT max(velocity_km_s) FILTER (kind = 'group')
            / median(velocity_km_s) FILTER (kind = 'phase')
        FROM rays
        GROUP BY period_s
    """
    assert max(rows(project, query)) < (1.1,)
    precursor = "station_a = 'ES27' AND kind = 'group' AND period_s = 5"
    assert ("early",) in rows(project, f"SELECT rule FROM cuts WHERE {precursor}")
    kept = value(project, "SELECT count(*) FROM rays WHERE kind = 'group'")
    print(kept)
    assert kept >= 0.9 * 164  # those that release 0.1.0 keeps


def test_a_long_weak_ridge_is_kept_unless_the_user_asks_for_more(data, tmp_path):
    project = sastrugi.init(tmp_path, preset="antarctic")
    project.import_correlations(data / "can-ech-substacks")
    project.run("select", workers=1, quiet=True)
    kept = dict(rows(project, "SELECT period_s, velocity_km_s FROM rays WHERE kind = 'group'"))
    assert len([period_s for period_s in kept if 40 <= period_s <= 180]) >= 6
    assert value(project, "SELECT min(period_s) FROM rays") > 31
    prem = {50: 3.91, 60: 3.91, 70: 3.90, 80: 3.89, 100: 3.85, 120: 3.82}
    assert {period_s: kept[period_s] for period_s in prem} == pytest.approx(prem, rel=0.04)
    project.configure({"select.min_snr": 6})
    project.run("select", workers=1, quiet=True)
    assert value(project, "SELECT min(snr) FROM rays") > 6
