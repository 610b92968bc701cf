import numpy as np
import pytest
from scipy import special

from sastrugi.compute.monitoring.velocity_change import Comparison, Window
from tests.archive import true_phase_velocity
from tests.stacks import FREQUENCIES, LAG, correlation

TIMES = np.arange(-LAG, LAG + 1.0)
DIRECT = Window(TIMES, (40, 220), (5, 20))


def direct(change):
    scaled = FREQUENCIES / (1 + change)
    return special.j0(2 * np.pi * scaled * 300 / true_phase_velocity()(scaled))


def measure(method, current, reference):
    return getattr(Comparison(current, reference, DIRECT), method)(0.02, 0.4)


@pytest.mark.parametrize("method", ["stretching", "mwcs"])
class TestBothMethods:
    @pytest.mark.parametrize("change", [-0.012, 0.0001, 0.001])
    def test_a_faster_medium_is_positive(self, method, change):
        measured = measure(method, correlation(direct(change)), correlation(direct(0)))
        assert measured.dv_v == pytest.approx(change, rel=0.01)

    def test_a_tilted_spectrum_is_no_change(self, method):
        tilted = correlation(direct(0) * np.exp(FREQUENCIES / 0.06))
        assert abs(measure(method, tilted, correlation(direct(0))).dv_v) < 2e-5

    def test_noise_leaves_it_unbiased_and_within_its_sigma(self, method):
        random = np.random.default_rng(0)
        changes = [
            measure(
                method,
                correlation(direct(0.004), 0.12, random),
                correlation(direct(0), 0.06, random),
            )
            for _ in range(200)
        ]
        values, sigmas = np.array(
            [(change.dv_v, change.sigma) for change in changes if not change.reason]
        ).T
        print(">>", method, len(values), values.mean(), values.std(), sigmas.mean())
        assert len(values) > 190
        assert values.mean() == pytest.approx(0.004, abs=3 * values.std() / len(values) ** 0.5)
        assert 0.8 < values.std() / sigmas.mean() < 1.2

    def test_unrelated_traces_give_a_reason(self, method):
        random = np.random.default_rng(0)
        traces = (correlation(0 * FREQUENCIES, 1, random) for _ in range(200))
        assert sum(measure(method, trace, next(traces)).reason is None for trace in traces) <= 1
