"""Velocities under storms, on an earth whose correlations come from the wave equation.

A velocity is judged against the same path's under even noise, with the same added noise.
"""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import special

from tests import wave_earth
from tests.archive import rows, value
from tests.stacks import imported
from tests.wave_earth import EVEN, KM_PER_DEGREE, LAG_S, SPREADS, Membrane, WaveEarth

# This gives an SNR of about 30 under even noise.
NOISE = 0.025
STORMS = SPREADS["two storm tracks"]
KEY = ["station_a", "station_b", "kind", "method", "period_s"]


@pytest.fixture(scope="module")
def earth():
    return WaveEarth(stations=24, step_km=4, solved_frequencies=14)


def measured(folder, earth, stacks, periods_s=(15,), settings=None, until="select", **header):
    earth.write(folder / "sac", stacks, **header)
    return imported(folder, {"measure.periods_s": periods_s} | (settings or {}), until=until)


def moves(project, even_project):
    """By ray, in per cent: the move `before` the correction and `after`, and whether that lies
    within its sigma."""
    even = even_project.sql("FROM rays").df()[[*KEY, "velocity_km_s"]]
    rays = project.sql("FROM rays").df().merge(even, on=KEY, suffixes=("", "_even"))
    after = rays.velocity_km_s - rays.velocity_km_s_even
    return rays.assign(
        before=100 * (after - rays.source_shift_km_s) / rays.velocity_km_s_even,
        after=100 * after / rays.velocity_km_s_even,
        is_within=after.abs() < rays.sigma_km_s,
    )


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def even(earth, tmp_path_factory):
    return measured(tmp_path_factory.mktemp("even"), earth, earth.stacks(EVEN, NOISE))


def test_the_membranes_field_is_the_hankel_function():
    nodes, step_km, wavenumber = 101, 3.0, 2 * np.pi / 37
    [field] = Membrane(np.full((nodes, nodes), wavenumber), step_km).greens_functions(
        np.array([[40, 50]])
    )
    east, north = np.indices(field.shape)
    distances_km = step_km * np.hypot(east - 40, north - 50)
    inside = (distances_km > 30) & (np.abs(east - 50) < 36) & (np.abs(north - 50) < 36)
    hankel = 0.25j * special.hankel1(0, wavenumber * distances_km[inside])
    np.testing.assert_allclose(field[inside], hankel, rtol=0.01)


def test_even_noise_is_left_alone(even):
    assert value(even, "SELECT max(abs(source_shift_km_s)) FROM measurements") == 0
    assert rows(even, "FROM source_energy") == []
    assert rows(even, "FROM warnings") == []


def test_storms_are_found_drawn_and_corrected_for(earth, even, tmp_path):
    project = measured(tmp_path, earth, earth.stacks(STORMS, NOISE, seed=1))
    energy = project.sql("FROM source_energy ORDER BY back_azimuth_deg").df()
    true = np.interp(energy.back_azimuth_deg, wave_earth.BACK_AZIMUTHS_DEG, STORMS / STORMS.mean())
    assert rms(energy.energy - true) < 0.2
    by_kind = dict(list(moves(project, even).groupby("kind")))
    for kind, rays in by_kind.items():
        print(kind, rms(rays.before), rms(rays.after), rays.after.mean(), rays.is_within.mean())
        assert 0.55 < rays.is_within.mean() < 0.8
    assert abs(by_kind["phase"].after.mean()) < 0.1 < by_kind["phase"].before.mean()
    assert rms(by_kind["phase"].after) < 0.5 * rms(by_kind["phase"].before)
    assert rms(by_kind["group"].after) < rms(by_kind["group"].before)
    [figure] = project.plot("sources", output=tmp_path / "sources.svg")
    assert "Rayleigh waves" in figure.read_text()


@pytest.mark.parametrize("case", ["love", "folded", "scaled to their peaks", "causal"])
def test_other_stacks_are_corrected_too(earth, even, tmp_path, case):
    stacks, options = earth.stacks(STORMS, NOISE, horizontal=case == "love", seed=1), {}
    if case == "love":
        options = {"components": "TT"}
        even = measured(tmp_path / "even", earth, earth.stacks(EVEN, NOISE, True), **options)
    elif case == "folded":
        stacks = {pair: trace[LAG_S:] + trace[LAG_S::-1] for pair, trace in stacks.items()}
        options = {"first_lag_s": 0}
    elif case == "causal":
        options = {"settings": {"measure.side": "causal"}}
    else:
        stacks = {pair: trace / np.abs(trace).max() for pair, trace in stacks.items()}
    phases = moves(measured(tmp_path, earth, stacks, **options), even).query("kind == 'phase'")
    before, after = phases.before.abs().quantile(0.9), phases.after.abs().quantile(0.9)
    print(len(phases), before, after, phases.after.mean(), phases.is_within.mean())
    assert after < 0.65 * before


def test_too_few_paths_are_not_corrected_but_their_sigmas_allow_for_it(earth, even, tmp_path):
    stacks = earth.stacks(STORMS, NOISE, seed=1)
    project = measured(tmp_path / "few", earth, dict(islice(stacks.items(), 7)))
    assert value(project, "SELECT max(abs(source_shift_km_s)) FROM measurements") == 0
    assert "as under uneven noise" in value(project, "SELECT message FROM warnings")
    project = measured(tmp_path, earth, stacks, settings={"measure.source_correction": False})
    rays = moves(project, even)
    print(rays.groupby("kind").is_within.mean())
    assert (rays.before == rays.after).all()
    assert rays.groupby("kind").is_within.mean().between(0.55, 0.85).all()


def map_error(project):
    """Make the phase maps alone. Returns the rms error of their resolved cells, in per cent."""
    project.configure({"select.rules": {"unmapped": "kind = 'group'"}})
    project.run(workers=1, quiet=True)
    cells = project.sql("FROM maps WHERE resolved").df()
    north_km, east_km = (cells[["latitude", "longitude"]] * KM_PER_DEGREE).to_numpy().T
    true = wave_earth.phase_velocity(east_km, north_km, cells.period_s)
    return 100 * rms(cells.velocity_km_s / true - 1)


@pytest.mark.slow
def test_sixty_stations_under_three_spreads_of_sources(tmp_path):
    earth, periods_s = WaveEarth(), (13, 22)
    even = measured(tmp_path / "even", earth, earth.stacks(EVEN, NOISE), periods_s)
    for seed, (name, power) in enumerate(SPREADS.items(), 1):
        project = measured(tmp_path / name, earth, earth.stacks(power, NOISE, seed=seed), periods_s)
        groups = moves(project, even).query("kind == 'group'")
        corrected = map_error(project)
        by_kind = pd.concat([groups, moves(project, even)]).groupby("kind")
        project.configure({"measure.source_correction": False})
        uncorrected = map_error(project)
        figures = by_kind[["before", "after"]].agg(["mean", rms]).round(2)
        print(name, uncorrected, corrected, figures, by_kind.is_within.mean(), sep="\n")
        assert abs(by_kind.after.mean()["phase"]) < 0.1
        assert by_kind.is_within.mean().between(0.55, 0.8).all()
        assert corrected < 0.75 * uncorrected
    print("even", map_error(even))
