"""Beamforming and SPAC."""

import contextlib

import numpy as np
import obspy
import pytest
from obspy.core import AttribDict
from obspy.signal.array_analysis import array_processing
from pyproj import Geod

import sastrugi
from sastrugi.compute.arrays.beams import array_limits, dominant_directions
from tests.archive import (
    Archive,
    diffuse_days,
    rows,
    scattered_places,
    spectral_archive,
    true_velocity,
    value,
)

LOCAL = {"prepare.min_coverage": 0.01, "prepare.period_band_s": [5, 10]}
PILBARA = {"prepare.sampling_rate_hz": 10, "prepare.period_band_s": [0.4, 4]}
WGHS = {
    "prepare.sampling_rate_hz": 50,
    "prepare.period_band_s": [0.06, 0.5],
    "data.station_columns": ["station", "x_m", "y_m"],
}


def plane_wave(folder, centre, back_azimuth, slowness, spoil=lambda n, samples: samples):
    """Two hours at nine stations, delayed by their distance from a source 5,000 km away."""
    archive, random, geod = Archive(folder), np.random.default_rng(0), Geod(ellps="WGS84")
    source = geod.fwd(centre[1], centre[0], back_azimuth, 5e6)[:2]
    spectrum = np.fft.rfft(random.standard_normal(7200))
    for n in range(9):
        radius = 40e3 * (n / 8) ** 0.7
        longitude, latitude, _ = geod.fwd(centre[1], centre[0], 137.5 * n, radius)
        delay = slowness * (geod.inv(longitude, latitude, *source)[2] / 1000 - 5000)
        samples = np.fft.irfft(spectrum * np.exp(-2j * np.pi * np.fft.rfftfreq(7200) * delay))
        samples = spoil(n, 1000 * (samples + 0.5 * random.standard_normal(7200)))
        archive.add(f"XX.S{n}..LHZ", samples, place=(latitude, longitude))
    return archive


@pytest.mark.parametrize(
    ("centre", "back_azimuth", "settings"),
    [
        ((45, 7), 65, {}),
        ((45, 7), 200, {"beam.method": "capon"}),
        ((45, 7), 310, {"beam.frequency": "coherent"}),
        ((-90, 0), 120, {}),
        ((-17, 180), 250, {}),
    ],
)
def test_a_plane_wave_is_found_within_one_step(tmp_path, centre, back_azimuth, settings):
    """At the pole, a back azimuth is the longitude that the wave comes down."""
    project = plane_wave(tmp_path, centre, back_azimuth, 0.3).run("beam", LOCAL | settings)
    found = project.sql("FROM beams").df()
    vectors = found.slowness_s_km * np.exp(1j * np.radians(found.back_azimuth_deg))
    step = value(project, "SELECT step_s_km FROM array_responses")
    assert len(found) == 12
    assert np.abs(vectors - 0.3 * np.exp(1j * np.radians(back_azimuth))).max() < step / 2
    assert found.power.between(0.1 if "beam.method" in settings else 0.6, 1).all()
    assert found.frequency_hz.between(0.1, 0.2).all()
    assert rows(project, "SELECT back_azimuth_deg, share FROM noise_sources") == [
        (pytest.approx(back_azimuth, abs=2), 1)
    ]
    curve = project.sql("FROM beam_curve").df()
    assert len(curve) == 4 and curve.frequency_hz.between(0.1, 0.2).all()
    assert ((curve.velocity_km_s - 1 / 0.3).abs() < 1.5 * curve.sigma_km_s).all()
    assert curve.sigma_km_s.max() < 0.15


def test_earthquakes_and_thin_windows_are_skipped_with_a_reason(tmp_path):
    def spoil(n, samples):
        samples[1900:2000] *= 8
        return samples[: 6000 if n > 2 else None]

    project = plane_wave(tmp_path, (45, 7), 0, 0.3, spoil).run("beam", LOCAL)
    query = "SELECT strftime(start_time, '%H:%M'), split_part(reason, ':', 1) FROM skipped_windows"
    assert rows(project, query) == [
        ("00:30", "earthquake"),
        ("01:40", "stations"),
        ("01:50", "stations"),
    ]
    for name in ("array", "beams", "beam-curve"):
        assert project.plot(name)[0].stat().st_size > 10_000
    [detail] = [step["detail"] for step in project.status() if step["step"] == "beam"]
    assert "phase velocity at 4 of 4 frequencies" in detail and detail.count(" Hz  3.3") == 4
    project.configure({"beam.stations": ["S0", "XX.S9"]})
    with pytest.raises(sastrugi.UsageError, match=r"'XX\.S9' in beam\.stations"):
        project.run("beam", workers=1, quiet=True)


def test_the_limits_of_a_square_grid():
    """Five stations 2 km apart repeat every 1 / (f d), and their lobe is half high at 0.09 of
    it."""
    positions = 2.0 * np.indices((5, 5)).reshape(2, -1).T
    resolution, alias = array_limits(positions, np.array([0.5]))
    assert resolution == pytest.approx(0.095, abs=0.008)
    assert alias == pytest.approx(0.95, abs=0.01)


def test_random_directions_have_no_dominant_one():
    random = np.random.default_rng(0)
    everywhere = random.uniform(0, 360, 1000)
    assert dominant_directions(everywhere) == []
    modes = dominant_directions(np.append(everywhere, random.normal([358, 120], 5, (300, 2))) % 360)
    assert [mode for mode, _ in modes] == pytest.approx([120, 358], abs=2)


def test_the_cut_by_angle_to_the_source(tmp_path):
    settings = LOCAL | {"select.max_source_angle_deg": 30, "select.histogram_percentile": 0}
    project = plane_wave(tmp_path, (45, 7), 65, 0.3).project(
        settings | {"select.min_wavelengths": 0}
    )
    project.run("select", workers=1, quiet=True)
    query = """SELECT DISTINCT abs((azimuth_deg - 65 + 270) % 180 - 90), value FROM measurements
        JOIN pairs USING (station_a, station_b)
        LEFT JOIN (FROM cuts WHERE rule = 'source_angle') USING (station_a, station_b)"""
    found = rows(project, query)
    assert {cut is None for _, cut in found} == {True, False}
    for angle, cut in found:
        assert angle < 32 if cut is None else cut == pytest.approx(angle, abs=2)


def test_spac_recovers_the_earth_and_its_curve_goes_to_depth(tmp_path):
    places = scattered_places(12, 1.5)
    archive = spectral_archive(tmp_path, places, enumerate(diffuse_days(places, 2)))
    project = archive.run("depth", {"depth.sites": "spac", "depth.method": "linearised"})
    curve = project.sql("FROM spac_curve WHERE velocity_km_s NOT NULL").df()
    errors = curve.velocity_km_s - [true_velocity("phase", period) for period in curve.period_s]
    print(
        ">>",
        len(curve),
        (errors / curve.velocity_km_s).abs().max(),
        (errors / curve.sigma_km_s).abs().median(),
    )
    assert len(curve) > 50
    assert (errors.abs() < 3 * curve.sigma_km_s).mean() > 0.9
    assert (errors / curve.velocity_km_s).abs().median() < 0.005
    assert curve.imaginary_ratio.median() < 0.25
    assert value(project, "SELECT moho_km FROM depth_sites") == pytest.approx(35, abs=6)
    assert not rows(project, "FROM correlations")
    assert project.plot("spac")[0].stat().st_size > 10_000


def test_unrelated_records_give_no_velocity(tmp_path):
    def noise(n, samples):
        return np.random.default_rng(n).normal(0, 1000, len(samples))

    archive = plane_wave(tmp_path, (45, 7), 0, 0.3, noise)
    with pytest.raises(sastrugi.SastrugiError, match="at no frequency"):
        archive.run("spac", LOCAL)
    project = archive.run("beam")
    query = "SELECT count(velocity_km_s), count(reason) FROM beam_curve"
    assert rows(project, query) == [(0, 4)]
    assert project.plot("beam-curve")[0].exists()


def real(folder, step, settings, **paths):
    settings = {"prepare.remove_response": False} | settings
    project = sastrugi.init(folder, preset="local", settings=settings, **paths)
    project.run(step, workers=1, quiet=True)
    return project


@pytest.fixture(scope="module", params=["norsar", "pilbara"])
def array(request, data, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "norsar":
        settings = {"beam.bands_hz": [0.12, 0.2], "prepare.period_band_s": [1.5, 10]}
        return real(folder, "beam", settings, waveforms=data / "norsar/sac"), data / "norsar/sac/*"
    paths = {"waveforms": data / "pilbara", "metadata": data / "pilbara/PSAR.metadata"}
    return real(
        folder, "beam", PILBARA | {"beam.bands_hz": [0.5, 0.7]}, **paths
    ), data / "pilbara/*BHZ*"


def test_against_array_processing(array):
    project, files = array
    places = {
        row[0]: row[1:]
        for row in rows(
            project,
            "SELECT station, latitude, longitude FROM stations SEMI JOIN prepared USING (station)",
        )
    }
    stream = obspy.Stream(
        [trace for trace in obspy.read(str(files)) if trace.id.rsplit(".", 2)[0] in places]
    )
    for trace in stream:
        latitude, longitude = places[trace.id.rsplit(".", 2)[0]]
        trace.stats.coordinates = AttribDict(latitude=latitude, longitude=longitude, elevation=0)
    [(low, high)] = rows(project, "SELECT min_frequency_hz, max_frequency_hz FROM array_responses")
    apart = []
    query = (
        "SELECT start_time, back_azimuth_deg, slowness_s_km FROM beams ORDER BY 1 LIMIT 4 OFFSET 1"
    )
    for start, azimuth, slowness in rows(project, query):
        first = obspy.UTCDateTime(start)
        length = 60 * project.settings["prepare"]["period_band_s"][1]
        [theirs] = array_processing(
            stream,
            length,
            1,
            -0.4,
            0.4,
            -0.4,
            0.4,
            0.02,
            -1e9,
            -1e9,
            low,
            high,
            first,
            first + length + 1,
            0,
        )
        vectors = np.array([slowness, theirs[4]]) * np.exp(1j * np.radians([azimuth, theirs[3]]))
        apart.append(abs(vectors[0] - vectors[1]))
    print(">>", np.round(apart, 3), rows(project, "SELECT resolution_s_km FROM array_responses"))
    assert np.median(apart) < 0.02


@pytest.mark.parametrize("start", [0.8, 1.2])
def test_spac_from_a_wrong_start(array, start):
    project, files = array
    expected = {0.19: 3.2, 0.45: 3.05} if "norsar" in str(files) else {0.47: 3.37, 1.9: 3.17}
    project.configure({"spac.start_km_s": [[f, start * km_s] for f, km_s in expected.items()]})
    project.run("spac", workers=1, quiet=True)
    curve = np.array(rows(project, "SELECT frequency_hz, velocity_km_s FROM spac_curve"), float).T
    found = np.interp(list(expected), *curve)
    print(">>", start, found.round(3))
    assert found == pytest.approx(list(expected.values()), rel=0.05)


def test_spac_agrees_with_the_beam_in_one_sided_noise(array):
    """In this band J0 alone is 3 % below the beam at NORSAR."""
    project, _ = array
    project.configure({"spac.start_km_s": "auto"})
    project.run("spac", workers=1, quiet=True)
    curve = project.sql("FROM spac_curve").df()
    beam = project.sql("FROM beam_curve WHERE reason IS NULL").df()
    found_km_s, sigmas_km_s = (
        np.interp(beam.frequency_hz, curve.frequency_hz, curve[name])
        for name in ("velocity_km_s", "sigma_km_s")
    )
    print(">>", (found_km_s / beam.velocity_km_s - 1).round(4).tolist())
    assert len(beam) >= 2
    # At NORSAR a higher mode is stronger from 0.53 Hz on, and the curve must not leap to it.
    assert curve.velocity_km_s.notna().all() and curve.velocity_km_s.iloc[-5:].max() < 3.15
    assert (abs(found_km_s - beam.velocity_km_s) < np.hypot(sigmas_km_s, beam.sigma_km_s)).all()


def test_against_geopsy(data, tmp_path):
    """Geopsy lists up to five peaks per window; the strongest is compared."""
    strongest = {}
    for line in (data / "wghs/nz_wghs_c50_fk-vt.max").read_text().splitlines():
        if line[:1].isdigit() and len(cells := line.split()) == 9:
            windows = strongest.setdefault(float(cells[1]), {})
            windows[cells[0]] = max(
                windows.get(cells[0], ()), (float(cells[7]), 1e-3 / float(cells[3]))
            )
    theirs = {
        f: np.median([v for _, v in peaks.values()])
        for f, peaks in sorted(strongest.items())
        if 2.5 < f < 15
    }
    settings = WGHS | {"beam.bands_hz": [[0.95 * f, 1.05 * f] for f in theirs]}
    project = real(
        tmp_path,
        "beam",
        settings,
        waveforms=data / "wghs/records",
        metadata=data / "wghs/nz_wghs_c50.txt",
    )
    found = rows(
        project,
        """
        SELECT median(1 / slowness_s_km), min(resolution_s_km), min(alias_s_km)
        FROM beams
        JOIN array_responses USING (min_frequency_hz)
        GROUP BY frequency_hz
        ORDER BY frequency_hz
        """,
    )
    differences = {
        round(f, 1): round(ours / geopsy - 1, 3)
        for (f, geopsy), (ours, resolution, alias) in zip(theirs.items(), found, strict=True)
        if resolution < 1 / geopsy < alias
    }
    print(
        ">>",
        np.median(np.abs(list(differences.values()))),
        {f: float(v) for f, v in differences.items()},
    )
    query = "SELECT frequency_hz, velocity_km_s, sigma_km_s FROM beam_curve WHERE reason IS NULL"
    curve_hz, curve_km_s, sigmas_km_s = np.array(rows(project, query)).T
    apart_km_s = np.abs(curve_km_s - np.interp(curve_hz, list(theirs), list(theirs.values())))
    print(
        ">>", len(curve_hz), np.median(apart_km_s / curve_km_s), np.mean(apart_km_s < sigmas_km_s)
    )
    assert len(curve_hz) >= 8 and np.median(apart_km_s / curve_km_s) < 0.04
    assert len(differences) >= 8
    assert np.median(np.abs(list(differences.values()))) < 0.1


@pytest.mark.parametrize("analysis", ["beam", "spac"])
def test_an_array_that_needs_much_memory_is_announced_or_refused(
    tmp_path, monkeypatch, capsys, analysis
):
    project = plane_wave(tmp_path, (45, 7), 65, 0.3).run("prepare", LOCAL)
    # With samples this large, nine stations are as many thousands.
    monkeypatch.setattr("sastrugi.analyses.array._SAMPLE_BYTES", 1e9)
    with pytest.raises(
        sastrugi.SastrugiError, match=rf"GB in each worker(.|\n)*{analysis}\.stations"
    ):
        project.run(analysis, workers=1, quiet=True)
    monkeypatch.setattr("sastrugi.analyses.array._SAMPLE_BYTES", 2300)
    with contextlib.suppress(sastrugi.SastrugiError):  # one plane wave is not enough for spac
        project.run(analysis, workers=1)
    assert "2.2 GB in each worker for its 9 stations. About 8 fit" in capsys.readouterr().err
