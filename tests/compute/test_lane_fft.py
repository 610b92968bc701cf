import os
import subprocess
import sys

import numpy as np
import pytest

from sastrugi.compute.correlation import lane_fft
from sastrugi.compute.correlation.vectors import LANES

GROUP = LANES // 2


@pytest.mark.parametrize("size", [64, 80, 96, 128, 640, 768, 2048, 5120, 8192])
def test_blocks_go_to_numpys_spectra_and_back(size):
    random = np.random.default_rng(size)
    margin, rows = int(random.integers(0, size // 3)), int(random.integers(1, 12))
    step, samples = (
        size - 2 * margin - int(random.integers(0, 5)),
        int(random.integers(1, 3 * size)),
    )
    series, count = random.standard_normal((rows, samples), np.float32), -(-samples // step)
    padded = np.pad(series, ((0, 0), (margin, size)))
    blocks = [padded[:, n * step : (n + 1) * step + 2 * margin] for n in range(count)]
    expected = np.fft.rfft(np.stack(blocks, axis=1).reshape(rows * count, -1).astype(float), size)

    groups = np.full((size // 2 // GROUP + 1, rows * count + 1, GROUP), 7, np.complex64)
    lane_fft.forward(series, size, count, step, margin, groups)
    spectra = groups.swapaxes(0, 1).reshape(rows * count + 1, -1)
    np.testing.assert_allclose(spectra[:-1, : size // 2 + 1], expected, atol=2e-6 * size**0.5)
    assert not spectra[:-1, size // 2 + 1 :].any()
    assert (spectra[-1] == 7).all()

    order, kept = random.permutation(rows * count), int(random.integers(1, size + 1))
    result = np.full((rows * count + 1, kept), 7, np.float32)
    lane_fft.inverse(groups.ravel(), order * GROUP, groups[0].size, size, order, result)
    np.testing.assert_allclose(result[:-1], np.fft.irfft(expected)[:, :kept], atol=3e-6)
    assert (result[-1] == 7).all()


def test_a_processor_without_wide_registers_gives_the_same(tmp_path):
    script = (
        "from tests.compute import test_lane_fft as tests; assert tests.LANES == 8;"
        "[tests.test_blocks_go_to_numpys_spectra_and_back(size) for size in (80, 96, 2048)]"
    )
    plain = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    subprocess.run([sys.executable, "-c", script], env=os.environ | plain, check=True)
