"""A step's results change only with its version."""

import json

import numpy as np
import pyarrow as pa
import pytest

from sastrugi.registry import REGISTRY
from tests.released import results


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return results.compute(tmp_path_factory.mktemp("results"))


@pytest.mark.parametrize("step", REGISTRY.steps)
def test_the_same_recipe_gives_the_same_results(today, step):
    pinned = json.loads(results.PINNED.read_text()).get(step, {})
    assert pinned.get("recipe") == today[step]["recipe"], "a new recipe: run `make pin-results`"
    changed = results.differences(pinned, today[step])
    assert not changed, f"raise the version of {step}, and run `make pin-results`"


@pytest.mark.parametrize(
    ("change", "is_seen"),
    [
        (lambda values: values * (1 + 1e-6), False),
        (lambda values: values * 1.0005, True),
        (lambda values: values + 0.05 * (np.arange(100) == 17), True),
        (lambda values: values[::-1], True),
        (lambda values: values[1:], True),
        (lambda values: np.where(np.arange(100) == 17, np.nan, values), True),
    ],
)
def test_a_sketch_sees_changes_but_not_rounding(change, is_seen):
    values = np.linspace(3, 4, 100)
    old, new = (
        {"columns": {"velocity": results.sketch(pa.chunked_array([column]))}}
        for column in (values, change(values))
    )
    assert bool(results.differences(old, new)) == is_seen
