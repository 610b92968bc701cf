import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from sastrugi.compute.correlation.conditioning import Conditioning, condition, cut_windows
from sastrugi.compute.correlation.cross_spectra import Blocks, CrossSpectra
from sastrugi.compute.correlation.methods import Method, correlate, harmonic_weights, path_axes
from sastrugi.compute.signal.band import Band

ONE_PAIR = np.zeros((1, 2), int)


def method(name, window, harmonics=12, step=None, **conditioning):
    return Method(
        name, Conditioning(Band(5, 50, 1), window, step or window, **conditioning), harmonics
    )


def one_pair(a, b, lag, how):
    return (
        correlate([([np.atleast_2d(a)], [np.atleast_2d(b)])], ONE_PAIR, lag, how)
        .values[0]
        .squeeze()
    )


def phasor(samples):
    analytic = signal.hilbert(samples.astype(float))
    return analytic / (np.abs(analytic) + 1e-6 * np.abs(analytic).max()) * (samples != 0)


def lagged(a, b, lag):
    for shift in range(-lag, lag + 1):
        yield a[max(0, -shift) : len(a) - max(0, shift)], b[max(0, shift) : len(b) + min(0, shift)]


DEFINITIONS = {
    "pcc2": lambda a, b, lag: [
        np.vdot(p, q).real / len(a) for p, q in lagged(phasor(a), phasor(b), lag)
    ],
    "pcc1": lambda a, b, lag: [
        np.mean(abs(p + q) - abs(p - q)) / 2 for p, q in lagged(phasor(a), phasor(b), lag)
    ],
    "ccgn": lambda a, b, lag: [x @ y / np.sqrt((x @ x) * (y @ y)) for x, y in lagged(a, b, lag)],
}


@given(
    st.integers(20, 3000),
    st.floats(0, 0.5),
    st.integers(1, 9),
    st.integers(1, 3),
    st.integers(0, 99),
)
def test_block_products_are_the_exact_sum(samples, lag_share, stations, series, seed):
    random = np.random.default_rng(seed)
    lag = max(1, int(lag_share * samples))
    left, right = random.standard_normal((2, 2, stations, series, samples), np.float32)
    rows, columns = random.integers(stations, size=(2, 7))
    engine = CrossSpectra(Blocks.choose(samples, lag), rows, columns)
    for day in range(2):
        engine.load(left[day], right[day])
        engine.accumulate()
    for found, row, column in zip(engine.take(), rows, columns, strict=True):
        pairs = zip(
            left[:, row].reshape(-1, samples), right[:, column].reshape(-1, samples), strict=True
        )
        expected = sum(signal.correlate(b.astype(float), a) for a, b in pairs)[
            samples - 1 - lag : samples + lag
        ]
        np.testing.assert_allclose(found, expected, atol=2e-5 * samples**0.5)


@pytest.mark.parametrize("name", DEFINITIONS)
def test_each_method_is_its_definition(name):
    a, b = 1e-9 * np.random.default_rng(1).standard_normal((2, 3001), np.float32)
    found = one_pair(a, b, 200, method(name, 3001, harmonics=0))
    np.testing.assert_allclose(
        found, DEFINITIONS[name](a.astype(float), b.astype(float), 200), atol=2e-6
    )


def test_pcc1_series_converges_to_the_direct_sum():
    a, b = np.random.default_rng(2).standard_normal((2, 20_000), np.float32)
    direct = one_pair(a, b, 100, method("pcc1", 20_000, 0))
    errors = [
        np.abs(one_pair(a, b, 100, method("pcc1", 20_000, n)) - direct).max() for n in (1, 12, 48)
    ]
    assert errors[0] > 10 * errors[1] > 40 * errors[2]
    assert errors[1] < 1e-4
    assert harmonic_weights(10_000).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", DEFINITIONS)
def test_positive_lag_is_travel_from_a_to_b(name):
    noise = np.random.default_rng(3).standard_normal(4017, np.float32)
    a, b, how = noise[17:], noise[:-17], method(name, 4000, whiten_width_hz=0.005)
    assert one_pair(a, b, 50, how).argmax() - 50 == 17
    np.testing.assert_allclose(one_pair(b, a, 50, how), one_pair(a, b, 50, how)[::-1], atol=1e-5)


@pytest.mark.parametrize("name", DEFINITIONS)
def test_gaps_add_nothing_even_after_whitening_and_the_phasor(name):
    a, b = np.random.default_rng(4).standard_normal((2, 6000), np.float32)
    a[3000:], b[:2990] = 0, 0
    found = one_pair(a, b, 100, method(name, 6000, whiten_width_hz=0.005))
    # Only ten samples overlap at lag 0, and none at all from lag -10 back.
    assert np.abs(found[:91]).max() < 1e-4 < np.abs(found[100:]).mean()


def test_days_are_weighted_by_the_time_they_share():
    days = np.random.default_rng(5).standard_normal((3, 2, 1, 2000), np.float32)
    days[1, 0, :, 500:] = 0
    how = method("pcc2", 2000)
    sides = [([a], [b]) for a, b in days[:2]] + [([None], [days[2, 1]])]
    found = correlate(sides, ONE_PAIR, 30, how)
    assert found.shared[:, 0].tolist() == [2000, 500, 0]
    expected = 0.8 * one_pair(*days[0], 30, how) + 0.2 * one_pair(*days[1], 30, how)
    np.testing.assert_allclose(found.values.squeeze(), expected, atol=1e-6)


@pytest.mark.parametrize("name", DEFINITIONS)
def test_overlapping_windows_average_their_own_correlations(name):
    a, b = np.random.default_rng(6).standard_normal((2, 2000), np.float32)
    windows = [DEFINITIONS[name](a[i : i + 1000], b[i : i + 1000], 40) for i in (0, 500, 1000)]
    np.testing.assert_allclose(
        one_pair(a, b, 40, method(name, 1000, 0, step=500)), np.mean(windows, axis=0), atol=1e-5
    )


def test_a_loud_window_is_dropped():
    day = np.random.default_rng(7).standard_normal((1, 5000), np.float32)
    day[0, 2100:2300] *= 100
    kept = cut_windows(day, method("ccgn", 1000, max_window_ratio=3).conditioning)[0].any(axis=1)
    assert kept.tolist() == [True, True, False, True, True]


def test_running_mean_and_one_bit_and_whitening_level_the_record():
    random = np.random.default_rng(8)
    loud = (random.standard_normal(8000) * np.repeat([1, 1000], 4000)).astype(np.float32)

    def conditioned(samples, **how):
        return condition(
            samples[None, None, None].copy(), method("ccgn", 8000, **how).conditioning, False
        )[0].ravel()

    np.testing.assert_allclose(conditioned(loud, normalize="one-bit"), np.sign(loud), rtol=1e-6)
    levelled = conditioned(loud, normalize="running-mean", running_mean=25)
    assert levelled[:3900].std() == pytest.approx(levelled[4100:].std(), rel=0.05)
    red = np.cumsum(random.standard_normal(8000)).astype(np.float32)
    spectrum = np.abs(np.fft.rfft(conditioned(red, whiten_width_hz=0.005)))
    assert spectrum[200:400].mean() == pytest.approx(spectrum[1300:1500].mean(), rel=0.1)


@pytest.mark.parametrize("name", ["pcc2", "ccgn"])
@pytest.mark.parametrize("normalize", ["none", "one-bit", "running-mean"])
def test_normalisation_commutes_with_rotation(name, normalize):
    a, b = np.random.default_rng(9).standard_normal((2, 2, 3000), np.float32) * np.float32(
        [[1], [5]]
    )
    axes_a, axes_b = path_axes(np.array([33.0, 251.0]))
    how = method(name, 3000, normalize=normalize, running_mean=25, whiten_width_hz=0.005)
    after = np.einsum("ai,bj,ijl->abl", axes_a, axes_b, one_pair(a, b, 60, how))
    np.testing.assert_allclose(one_pair(axes_a @ a, axes_b @ b, 60, how), after, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "case", "options", "tolerance"),
    [
        ("pcc2", "pcc2", {}, 1e-5),
        ("ccgn", "gncc", {}, 1e-5),
        ("ccgn", "cc1b", {"normalize": "one-bit"}, 1e-5),
        ("pcc1", "pcc1", {"harmonics": 0}, 1e-5),
        ("pcc1", "pcc1", {}, 1e-4),
    ],
)
def test_against_fastpcc(data, name, case, options, tolerance):
    inputs, expected = (
        np.load(data / "fastpcc/inputs.npz"),
        np.load(data / "fastpcc/outputs.npz")[case],
    )
    found = [
        one_pair(a, b, 3000, method(name, 21_600, **options))
        for a, b in zip(inputs["x1_CAN"], inputs["x2_ECH"], strict=True)
    ]
    assert np.abs(found - expected).max() < tolerance
