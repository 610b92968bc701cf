"""Why Greenland's group velocity at 50 s is 4.02 km/s here and 3.90 km/s in the published table.

docs/accuracy.md tells the outcome.
"""

import numpy as np
import obspy
import pytest
from scipy import optimize, signal, special
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

import sastrugi
from sastrugi.inversion.earth import layered
from tests.archive import rows, value
from tests.stacks import imported, write_sac

RECORD = "greenland-glisn/DK_NRS_DK_NUUG_Sym.SAC"
PUBLISHED_KM_S = {10: 3.1265, 20: 3.1188, 30: 3.4268, 50: 3.9009}
PUBLISHED_DISTANCE_KM = 1202.798
# Four times the record's 2,000 samples, so that no filter wraps around.
SIZE = 8192
FREQUENCIES_HZ = np.fft.rfftfreq(SIZE)
# The wave lies between these lags, and noise alone after them.
WAVE_S = slice(150, 600)
AT_50_S = "FROM measurements WHERE kind = 'group' AND period_s = 50"


@pytest.fixture(scope="module")
def record(data):
    return obspy.read(data / RECORD)[0]


@pytest.fixture(scope="module")
def project(data, tmp_path_factory):
    settings = {"measure.periods_s": [10, 13, 16, 20, 25, 30, 35, 40, 45, 50, 60, 70]}
    project = sastrugi.init(tmp_path_factory.mktemp("greenland"), settings=settings)
    project.import_correlations(data / RECORD)
    project.run("measure", workers=1, quiet=True)
    return project


@pytest.fixture(scope="module")
def fitted_earth(project):
    """The layers that best fit the path's phase velocities, whose sigma is five times smaller."""
    query = """
        SELECT period_s, velocity_km_s, sigma_km_s FROM measurements
        WHERE kind = 'phase' AND method = 'ftan' ORDER BY period_s"""
    periods_s, velocities, sigmas = np.transpose(rows(project, query))

    def misfits(parameters):
        predicted = layered.phase_velocity(earth(*parameters), periods_s, "rayleigh")
        return (predicted - velocities) / sigmas

    start = [40, 3.5, 3.9, 4.6, 4.6]
    fit = optimize.least_squares(misfits, start, diff_step=2e-3, x_scale=start)
    assert np.sqrt(np.mean(fit.fun**2)) < 1.2
    return earth(*fit.x)


def earth(moho_km, *vs_km_s):
    """Two layers of crust and two of mantle, on ak135 from 210 km down."""
    thickness_km = [18, moho_km - 18, 90 - moho_km, 120]
    vp_km_s = np.multiply(vs_km_s, [1.73, 1.75, 1.76, 1.78])
    upper = [thickness_km, vp_km_s, vs_km_s, [2.72, 2.92, 3.35, 3.38]]
    ak135 = layered.built_in("ak135")
    return layered.Layers(*np.hstack([upper, ak135.as_array()[:, ak135.tops_km >= 210]]))


def plain_ftan(samples, alpha, periods_s):
    """Group velocity from the envelopes' maxima at their instantaneous periods, in one pass."""
    spectrum, picks = np.fft.rfft(samples, SIZE), []
    for centre_s in np.geomspace(8, 62, 100):
        gaussian = np.exp(-alpha * (FREQUENCIES_HZ * centre_s - 1) ** 2)
        analytic = np.fft.ifft(spectrum * gaussian, SIZE)
        peak = WAVE_S.start + np.abs(analytic[WAVE_S]).argmax()
        before, top, after = np.abs(analytic[peak - 1 : peak + 2])
        time_s = peak + (before - after) / (before - 2 * top + after) / 2
        period_s = 4 * np.pi / np.angle(analytic[peak + 1] / analytic[peak - 1])
        picks.append((period_s, PUBLISHED_DISTANCE_KM / time_s))
    return np.interp(periods_s, *np.transpose(sorted(picks)))


def smooth_amplitudes(samples):
    """The amplitude spectrum, averaged over about 0.003 Hz."""
    tapered = samples * signal.windows.tukey(len(samples), 0.2)
    return np.sqrt(gaussian_filter1d(np.abs(np.fft.rfft(tapered, SIZE)) ** 2, 12))


def twins(record, layers, distance_km, count):
    """Correlations through `layers`, with the spectra of the record's wave and of its noise."""
    periods_s = np.geomspace(3, 400, 120)
    velocities = layered.phase_velocity(layers, periods_s, "rayleigh")
    curve = CubicSpline(1 / periods_s[::-1], velocities[::-1])
    kr = 2 * np.pi * FREQUENCIES_HZ * distance_km / curve(np.clip(FREQUENCIES_HZ, 1 / 400, 1 / 3))
    wave = smooth_amplitudes(record.data[WAVE_S]) * special.j0(kr) * np.sqrt(2 * np.pi * kr)
    tail = record.data[WAVE_S.stop :]
    white = np.fft.rfft(np.random.default_rng(0).standard_normal((count, SIZE)))
    noise = white * smooth_amplitudes(tail) / np.sqrt(len(tail))
    return np.fft.irfft(wave + noise)[:, : len(record.data)]


def test_wide_filters_give_the_published_curve_and_ours_a_faster_one(record, project):
    wide = plain_ftan(record.data, 7, list(PUBLISHED_KM_S))
    np.testing.assert_allclose(wide, list(PUBLISHED_KM_S.values()), rtol=0.0015)
    # 22 is what `measure.alpha = "auto"` takes at this distance.
    assert plain_ftan(record.data, 22, 50) == pytest.approx(3.968, abs=0.003)
    distance_km = value(project, f"SELECT distance_km {AT_50_S}")
    assert distance_km / PUBLISHED_DISTANCE_KM == pytest.approx(1.003, abs=0.0005)


def test_the_phase_velocities_favour_the_published_value(project, fitted_earth):
    [implied] = layered.group_velocity(fitted_earth, np.array([50.0]), "rayleigh")
    print(f"the fitted earth has {implied:.3f} km/s")
    measured = value(project, f"SELECT velocity_km_s {AT_50_S}")
    assert implied == pytest.approx(3.93, abs=0.01)
    assert abs(PUBLISHED_KM_S[50] - implied) < abs(measured - implied) / 2


def test_noisy_twins_show_no_bias_but_a_sigma_that_is_too_small(
    record, project, fitted_earth, tmp_path
):
    """The bounds on the scatter pin a known shortcoming. An honest sigma would make it 1."""
    header = record.stats.sac
    places = [(header.evla, header.evlo), (header.stla, header.stlo)]
    distance_km = value(project, f"SELECT distance_km {AT_50_S}")
    correlations = twins(record, fitted_earth, distance_km, 200)
    for number, samples in enumerate(correlations):
        write_sac(tmp_path / "sac", (f"A{number}", f"B{number}"), places, samples, b=0)
    settings = {"measure.periods_s": [10, 20, 30, 50], "measure.guided": False}
    measured = imported(tmp_path, settings, until="measure").sql(AT_50_S).df()
    [true] = layered.group_velocity(fitted_earth, np.array([50.0]), "rayleigh")
    errors, sigma = measured.velocity_km_s - true, measured.sigma_km_s.mean()
    wide_errors = [
        plain_ftan(samples, 7, 50) * distance_km / PUBLISHED_DISTANCE_KM - true
        for samples in correlations[:50]
    ]
    print(f"ours: {errors.mean():+.3f} ± {errors.std():.3f} km/s, with a sigma of {sigma:.3f}")
    print(f"within one sigma: {(errors.abs() < measured.sigma_km_s).mean():.0%}")
    print(f"wide filters: {np.mean(wide_errors):+.3f} ± {np.std(wide_errors):.3f} km/s")
    assert len(errors) == len(correlations)
    assert abs(errors.mean()) < 0.01
    assert 1.15 < errors.std() / sigma < 1.6
    assert np.mean(wide_errors) == pytest.approx(-0.044, abs=0.01)
