"""Runs, their merging, quality control and resampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sastrugi.compute.signal import quality, runs
from sastrugi.compute.signal.resample import resample


def run(samples, start_s=0.0, delta_s=1.0):
    arrays = (np.array([value]) for value in (start_s, len(samples), delta_s))
    return runs.runs_of_records(np.asarray(samples, float), *arrays)[0]


@given(
    st.sampled_from([1, 0.9999958, 2.5, 20, 31.25, 40.000016, 100]),
    st.floats(-1, 1),
    st.floats(0.01, 0.4),
)
def test_resampling_has_no_delay_and_passes_the_band(rate_hz, start_s, frequency):
    times = start_s + np.arange(int(300 * rate_hz)) / rate_hz
    first, values = resample(
        run(1e6 + np.sin(2 * np.pi * frequency * times), start_s, 1 / rate_hz), 1.0, 300, 0.4
    )
    expected = 1e6 + np.sin(2 * np.pi * frequency * (first + np.arange(len(values))))
    np.testing.assert_allclose(values[20:-20], expected[20:-20], rtol=0, atol=1e-4)


@given(st.floats(0.7, 9.9))
def test_nothing_aliases_into_the_band(frequency):
    _, values = resample(
        run(np.cos(2 * np.pi * frequency * np.arange(4000) / 20), 0, 0.05), 1.0, 200, 0.3
    )
    assert np.abs(values[20:-20]).max() < 3e-5


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(1, 80)), min_size=1, max_size=12))
def test_equal_pieces_in_any_order_merge_to_their_union(pieces):
    truth, covered = np.random.default_rng(0).standard_normal(300), np.zeros(300, bool)
    for start, size in pieces:
        covered[start : start + size] = True
    merged, repeated_s, conflict_s = runs.merge(run(truth[a : a + n], a) for a, n in pieces)
    np.testing.assert_array_equal(np.concatenate([part.samples for part in merged]), truth[covered])
    assert len(merged) == np.count_nonzero(np.diff(covered, prepend=False) & covered)
    assert (repeated_s, conflict_s) == (sum(size for _, size in pieces) - covered.sum(), 0)


def test_only_the_disagreeing_part_of_an_overlap_is_lost():
    one, other = np.arange(100.0), np.arange(60.0, 160)
    other[10:20] += 1
    merged, repeated_s, conflict_s = runs.merge([run(one), run(other, 60)])
    assert [(part.start_s, part.end_s) for part in merged] == [(0, 70), (80, 160)]
    assert (repeated_s, conflict_s) == (30, 10)


@given(st.integers(10, 1500), st.integers(20, 400))
def test_a_flat_stretch_is_found_wherever_it_lies(start, size):
    samples = np.random.default_rng(1).standard_normal(2000)
    samples[start : start + size] = 0.123
    kept, found = quality.clean([run(samples)], flat_s=20)
    assert [(part.start_s, part.end_s) for part in kept] == [(0, start), (start + size, 2000)]
    assert found.flat_fraction == size / 2000


def test_spikes_and_zero_fill_are_told_from_an_earthquake():
    times = np.arange(5000.0)
    samples = 5e4 + np.random.default_rng(2).standard_normal(5000)
    samples += 1e4 * np.exp(-np.abs(times - 3000) / 100) * np.sin(times) * (times > 3000)
    samples[700], samples[1500:1505] = 9e6, 0
    kept, found = quality.clean([run(samples)], flat_s=20)
    assert found.spikes == 1
    assert [(part.start_s, part.end_s) for part in kept] == [(0, 1500), (1505, 5000)]
    assert kept[0].samples[700] == pytest.approx(5e4, abs=5)
    assert samples[700] == 9e6
