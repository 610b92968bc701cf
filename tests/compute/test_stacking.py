from functools import partial

import numpy as np
import pytest
from scipy import signal

from sastrugi.compute.correlation import stacking
from sastrugi.compute.correlation.stacking import Weight
from sastrugi.compute.correlation.wavelets import Frame

TIMES = np.arange(1201.0)
PULSE = np.exp(-(((TIMES - 400) / 40) ** 2)) * np.cos(2 * np.pi * TIMES / 15)
METHODS = {
    "pws": stacking.pws,
    "tf-pws": stacking.tf_pws,
    "ts-pws": partial(stacking.ts_pws, frame=Frame.covering(0.02, 0.2)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1, 1e-20])
def test_equal_traces_stack_to_themselves(method, scale):
    found = METHODS[method](np.tile(scale * PULSE, (5, 1)), np.ones(5), Weight(2, True))
    np.testing.assert_allclose(found / scale, PULSE, atol=0.005)


@pytest.mark.parametrize("method", METHODS)
def test_incoherent_noise_is_suppressed_and_the_pulse_stays(method):
    traces = PULSE + 0.3 * np.random.default_rng(0).standard_normal((30, len(TIMES)))
    found = METHODS[method](traces, np.ones(30), Weight())
    assert found[700:].std() < 0.2 * traces.mean(axis=0)[700:].std()
    assert np.corrcoef(found, PULSE)[0, 1] > 0.95


def test_pws_is_its_definition():
    traces = np.random.default_rng(1).standard_normal((6, 1201)) * signal.windows.hann(1201)
    coherence = np.abs(np.exp(1j * np.angle(signal.hilbert(traces, 1512)[:, :1201])).mean(axis=0))
    np.testing.assert_allclose(
        stacking.pws(traces, np.ones(6), Weight(1.5)),
        traces.mean(axis=0) * coherence**1.5,
        atol=2e-3,
    )


def test_tf_pws_is_the_weighted_s_transform():
    traces = PULSE[250:550] + 0.5 * np.random.default_rng(2).standard_normal((4, 300))
    size = 343
    spectra, offsets = np.fft.fft(traces, size), np.fft.fftfreq(size, 1 / size)
    expected = np.zeros(size // 2 + 1, complex)
    for voice in range(1, len(expected)):
        voices = np.fft.ifft(
            np.roll(spectra, -voice, axis=1) * np.exp(-2 * (np.pi * offsets / voice) ** 2)
        )
        expected[voice] = (
            voices.mean(axis=0) * np.abs((voices / np.abs(voices)).mean(axis=0)) ** 2
        ).sum()
    found = stacking.tf_pws(traces, np.ones(4), Weight())
    assert np.corrcoef(found, np.fft.irfft(expected, size)[:300])[0, 1] > 0.9995


def test_the_unbiased_weight_of_random_phases_averages_zero():
    sums = np.exp(2j * np.pi * np.random.default_rng(3).random((10, 100_000))).sum(axis=0)
    assert Weight(2, True).of(sums, 10).mean() == pytest.approx(0, abs=0.002)
    assert Weight(2).of(sums, 10).mean() == pytest.approx(0.1, abs=0.002)


def test_prestacks_keep_the_linear_stack():
    random = np.random.default_rng(4)
    traces, weights = random.standard_normal((37, 50)), random.uniform(0.2, 1, 37)
    groups, totals = stacking.prestack(traces, weights, 10)
    assert len(groups) == 10
    np.testing.assert_allclose(stacking.linear(groups, totals), np.average(traces, 0, weights))


def test_sides_and_the_greens_function():
    assert stacking.one_side(np.array([1.0, 2, 3, 4, 7]), 2).tolist() == [3, 3, 4]
    assert stacking.one_side(np.array([1.0, 2, 3, 4, 7]), 2, "acausal").tolist() == [3, 2, 1]
    assert stacking.one_side(np.array([1.0, 2, 3]), 0).tolist() == [1, 2, 3]
    gaussian = np.exp(-(((TIMES - 400) / 9) ** 2))
    np.testing.assert_allclose(
        stacking.negative_derivative(gaussian, 0.5), 4 * (TIMES - 400) / 81 * gaussian, atol=1e-9
    )


@pytest.mark.parametrize(
    ("case", "folded", "groups", "weight"),
    [
        ("default", False, 300, Weight()),
        ("band", True, 300, Weight()),
        ("band_unbiased", True, 300, Weight(2, True)),
        ("twostage", True, 10, Weight(2, True)),
        ("twostage_biased", True, 10, Weight()),
        ("band_wu1_nofold", False, 300, Weight(1)),
    ],
)
def test_against_the_ts_pws_program(data, case, folded, groups, weight):
    traces, expected = (
        np.load(data / "tspws/inputs.npz")["traces"],
        np.load(data / "tspws/outputs.npz")[f"{case}_tspws"],
    )
    if folded:
        traces = (traces + traces[:, ::-1]) / 2
    frame = Frame(2, 11) if case == "default" else Frame(7.890778, 3)
    found = stacking.ts_pws(*stacking.prestack(traces, np.ones(300), groups), weight, frame)[
        -len(expected) :
    ]
    assert np.corrcoef(found, expected)[0, 1] >= 0.999
    assert found.std() == pytest.approx(expected.std(), rel=0.02)
