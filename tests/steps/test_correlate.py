from datetime import date

import numpy as np
import pytest

import sastrugi
from sastrugi.compute.earth.geodesy import geodesic
from sastrugi.steps.correlate import tiles
from tests.archive import PLACES, Archive, diffuse_archive, rows, trace, value

NINE = [a + b for a in "ZRT" for b in "ZRT"]


def correlations(project):
    found = rows(
        project, "SELECT station_a, station_b, components, start_day, samples FROM correlations"
    )
    return {tuple(row[:4]): np.array(row[4]) for row in found}


def polar_pair(folder, names, settings):
    """A wave from the first station reaches the second 40 s later; only T at both ends share it,
    and Z at the first with R at the second."""
    archive, places = Archive(folder), [(-75, 0), (-75, 90)]
    _, forward, back = geodesic(*places[0], *places[1])
    love, converted, noise_a, noise_b = 1000 * np.random.default_rng(0).standard_normal((4, 86_440))
    motions = [
        (converted[40:], noise_a[40:], love[40:]),
        (noise_b[40:], converted[:-40], love[:-40]),
    ]
    for name, place, azimuth, (z, r, t) in zip(
        names, places, np.radians([forward[0], back[0] + 180]), motions, strict=True
    ):
        north, east = (
            r * np.cos(azimuth) - t * np.sin(azimuth),
            r * np.sin(azimuth) + t * np.cos(azimuth),
        )
        for code, samples in zip("ZNE", (z, north, east), strict=True):
            archive.add(f"XX.{name}..LH{code}", samples, place=place)
    found = correlations(
        archive.run(
            "correlate", {"correlate.components": NINE, "correlate.max_lag_s": 100} | settings
        )
    )
    return {key[2]: samples for key, samples in found.items()}


@pytest.mark.parametrize("method", ["pcc2", "pcc1", "ccgn"])
def test_each_end_turns_by_its_own_azimuth_and_swapping_names_mirrors(tmp_path, method):
    found = polar_pair(tmp_path / "one", "AB", {"correlate.method": method})
    assert {name for name, samples in found.items() if np.abs(samples).max() > 0.05} == {"TT", "ZR"}
    assert found["TT"].argmax() == found["ZR"].argmax() == 140
    swapped = polar_pair(tmp_path / "other", "BA", {"correlate.method": method})
    for name in NINE:
        np.testing.assert_allclose(
            swapped[name[::-1]][::-1] * (-1) ** name.count("Z"), found[name], atol=2e-5
        )


def test_tiles_and_substacks_do_not_change_the_sum(tmp_path, monkeypatch):
    archive = diffuse_archive(tmp_path, days=2)
    daily = correlations(archive.run("correlate", name="daily"))
    monkeypatch.setattr(tiles, "_TILE_BYTES", 1e7)
    project = archive.run("correlate", {"correlate.substack_days": 2}, name="tiled")
    assert len(list(project.folder.glob("tables/correlations/*/*"))) > 3
    tiled = correlations(project)
    assert len(tiled) == 15
    for key, samples in tiled.items():
        np.testing.assert_allclose(
            samples, (daily[key] + daily[*key[:3], date(2020, 3, 2)]) / 2, atol=1e-6
        )


def test_substacks_never_cross_a_months_end(archive):
    noise = 1000 * np.random.default_rng(0).standard_normal((2, 5 * 86_400))
    for number, samples in enumerate(noise):
        archive.add(f"XX.S{number}..LHZ", samples, start_s=-3 * 86_400, place=PLACES[number])
    found = rows(
        archive.run("correlate", {"correlate.substack_days": 10}),
        "SELECT start_day, end_day, days FROM correlations ORDER BY 1",
    )
    assert found == [
        (date(2020, 2, 27), date(2020, 2, 29), 3),
        (date(2020, 3, 1), date(2020, 3, 2), 2),
    ]


def test_the_lag_grows_with_distance_and_holds_the_slowest_arrival(finished):
    distances, lags, samples = np.array(
        rows(
            finished,
            "SELECT DISTINCT distance_km, -lag_start_s, len(samples) FROM correlations JOIN "
            "pairs USING (station_a, station_b) ORDER BY 1",
        )
    ).T
    assert (np.diff(lags) >= 0).all()
    assert lags[-1] > lags[0]
    assert (lags > distances / 1.5 + 400).all()
    assert (samples == 2 * lags + 1).all()


@pytest.mark.parametrize(
    ("settings", "pairs"),
    [
        ({"correlate.pairs": ["XX.S3 XX.S1", "XX.S0 *5"]}, 2),
        ({"correlate.min_distance_km": 300}, 5),
        ({"correlate.max_distance_km": 300}, 10),
        ({"correlate.networks": ["XX"]}, 15),
    ],
)
def test_pair_selection(study, settings, pairs):
    study.configure(settings)
    study.run("correlate", workers=1, quiet=True)
    assert value(study, "SELECT count(*) FROM pairs") == pairs
    assert value(study, "SELECT count(DISTINCT (station_a, station_b)) FROM correlations") == pairs


@pytest.mark.parametrize(
    "settings",
    [
        {"correlate.networks": "YY"},
        {"correlate.min_common_days": 7},
        {"correlate.max_distance_km": 1},
    ],
)
def test_selecting_nothing_says_which_rule_removed_how_much(study, settings):
    study.configure(settings)
    with pytest.raises(sastrugi.SastrugiError, match=f"{next(iter(settings))} removed 15"):
        study.run(workers=1, quiet=True)


def test_autocorrelations_are_exact_and_neither_they_nor_twins_become_rays(tmp_path):
    archive = diffuse_archive(tmp_path, stations=2, days=1)
    archive.describe("XX.TWIN..LHZ", PLACES[0])
    archive.write(trace("XX.TWIN..LHZ", 1000 * np.random.default_rng(0).standard_normal(86_400)))
    project = archive.run(
        "select",
        {"correlate.autocorrelations": True, "correlate.method": "pcc1", "select.min_snr": 1},
    )
    peaks = rows(project, "SELECT list_max(samples) FROM correlations WHERE station_a = station_b")
    np.testing.assert_allclose(peaks, [[1]] * 3, atol=1e-4)
    assert value(project, "SELECT min(distance_km) FROM measurements") > 200
