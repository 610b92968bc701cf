"""What paths count for, where whole groups of them share an error."""

from itertools import combinations

import numpy as np
import pytest

from sastrugi.compute.earth.geodesy import EARTH_RADIUS_KM, angle_between, unit_vectors
from sastrugi.inversion.maps.bundles import Bundles
from sastrugi.inversion.maps.paths import Paths

ARRAYS, PER_ARRAY = 36, 4


@pytest.fixture(scope="module")
def paths():
    """Between small arrays, 3 degrees apart on a square lattice."""
    centres = 3.0 * np.indices((6, 6)).reshape(2, -1).T
    places = np.repeat(centres, PER_ARRAY, axis=0)
    places += np.random.default_rng(0).normal(0, 0.005, places.shape)
    pairs = combinations(range(len(places)), 2)
    stations = np.array([(a, b) for a, b in pairs if a // PER_ARRAY != b // PER_ARRAY])
    ends, ones = unit_vectors(*places.T)[stations], np.ones(len(stations))
    distances_km = EARTH_RADIUS_KM * angle_between(ends[:, 0], ends[:, 1])
    return Paths(ends, stations, distances_km, ones, ones, 0 * ones, "phase", 20, len(places))


@pytest.mark.parametrize("correlation", [0, 0.3, 1])
def test_a_path_counts_as_one_over_the_design_effect(paths, correlation):
    random = np.random.default_rng(1)
    shared = random.standard_normal((ARRAYS, ARRAYS))[*(paths.stations // PER_ARRAY).T]
    apart = random.standard_normal(len(paths))
    deviations = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * apart
    shares = Bundles.of(paths).shares(deviations, np.ones(len(paths), bool))
    assert 1 / shares == pytest.approx(1 + (PER_ARRAY**2 - 1) * correlation, rel=0.1)


def test_outliers_and_perfect_fits_tell_nothing_of_the_correlation(paths):
    is_used = paths.stations[:, 0] >= PER_ARRAY
    assert (Bundles.of(paths).shares(np.where(is_used, 0.0, 50), is_used) == 1).all()
