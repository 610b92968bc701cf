"""Exact sums of correlations for many pairs at once, as matrix products of block spectra.

Each series is cut into overlap-save blocks a few times the largest lag long. At one frequency
the spectra form a matrix of rows (stations) by blocks, and one product of the left and right
matrices sums the cross-spectra of all pairs over all blocks. However many days are added, a
pair then needs one short inverse FFT.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sastrugi.compute.jit import kernel

# Sized so that the operands and the product of one step stay in a core's own cache.
_FREQUENCIES_AT_ONCE = 32
_ROWS_AT_ONCE = 16
_TRANSFORM_BYTES = 1 << 20


@dataclass(frozen=True)
class Blocks:
    """Series of `samples` cut into `count` blocks, each transformed at `size`, for lags to
    `lag`."""

    samples: int
    lag: int
    size: int
    count: int

    @classmethod
    def choose(cls, samples: int, lag: int) -> Blocks:
        """Longer blocks waste less on overlap, but lengthen every pair's inverse transform."""
        count = -(-samples // max(4 * lag, 512))
        needed = -(-samples // count) + 2 * lag
        size = min(f << max(0, (-(-needed // f) - 1).bit_length()) for f in (4, 5, 6, 9, 15))
        return cls(samples, lag, size, -(-samples // (size - 2 * lag)))

    @property
    def frequencies(self) -> int:
        return self.size // 2 + 1


class CrossSpectra:
    """Sums of ``left[row][n] * right[column][n + lag]`` for a list of (row, column) entries."""

    def __init__(self, blocks: Blocks, rows: np.ndarray, columns: np.ndarray) -> None:
        self.blocks = blocks
        self._rows, self._columns = rows, columns
        self._sums = np.zeros((len(rows), blocks.frequencies), np.complex64)
        self._spectra: dict[bool, np.ndarray] = {}
        self._strips = []
        for first in range(0, rows.max() + 1, _ROWS_AT_ONCE):
            entries = np.flatnonzero((rows >= first) & (rows < first + _ROWS_AT_ONCE))
            if len(entries):
                own = slice(first, rows[entries].max() + 1)
                others = slice(columns[entries].min(), columns[entries].max() + 1)
                places = (rows[entries] - first) * (others.stop - others.start)
                self._strips.append(
                    (own, others, entries, places + columns[entries] - others.start)
                )

    def load(self, left: bool, series: np.ndarray) -> None:
        """Transform (rows, series, samples) as the left or the right side."""
        blocks = self.blocks
        rows = (self._rows if left else self._columns).max() + 1
        shape = (blocks.frequencies, rows, series.shape[1] * blocks.count)
        if left not in self._spectra or self._spectra[left].shape != shape:
            self._spectra.pop(left, None)
            self._spectra[left] = np.zeros(shape, np.complex64)
        cut = np.zeros((shape[2], blocks.size), np.float32)
        for row, own in enumerate(series[:rows]):
            _cut_blocks(own, blocks.size - 2 * blocks.lag, 0 if left else blocks.lag, cut)
            _transpose_into(fft.rfft(cut), self._spectra[left], row, left)

    def accumulate(self) -> None:
        """Add the correlations of what is loaded to the sums."""
        left, right = self._spectra[True], self._spectra[False].transpose(0, 2, 1)
        buffer = np.empty(_FREQUENCIES_AT_ONCE * _ROWS_AT_ONCE * right.shape[2], np.complex64)
        for first in range(0, len(left), _FREQUENCIES_AT_ONCE):
            band = slice(first, first + _FREQUENCIES_AT_ONCE)
            for own, others, entries, places in self._strips:
                a, b = left[band, own], right[band, :, others]
                shape = (len(a), a.shape[1], b.shape[2])
                products = buffer[: shape[0] * shape[1] * shape[2]].reshape(shape)
                np.matmul(a, b, out=products)
                _add_entries(products.reshape(len(a), -1), places, entries, first, self._sums)

    def take(self) -> np.ndarray:
        """The sums as (entries, lags from -lag to lag). They start from zero again."""
        result = np.empty((len(self._sums), 2 * self.blocks.lag + 1), np.float32)
        batch = max(4, _TRANSFORM_BYTES // self._sums[0].nbytes // 4 * 4)
        for first in range(0, len(result), batch):
            sums = self._sums[first : first + batch]
            result[first : first + batch] = fft.irfft(sums, self.blocks.size)[:, : result.shape[1]]
            sums[:] = 0
        return result


@kernel
def _cut_blocks(series: np.ndarray, step: int, margin: int, blocks: np.ndarray) -> None:
    """Blocks `step` apart with `margin` more samples on both sides. The rest stays zero."""
    count = len(blocks) // len(series)
    for index in range(len(series)):
        for block in range(count):
            start = block * step - margin
            first, stop = max(0, start), min(series.shape[1], start + step + 2 * margin)
            source = series[index, first:stop]
            target = blocks[index * count + block, first - start : stop - start]
            for n in range(len(source)):
                target[n] = source[n]


@kernel
def _transpose_into(spectra: np.ndarray, matrices: np.ndarray, row: int, conjugate: bool) -> None:
    for frequency in range(spectra.shape[1]):
        target = matrices[frequency, row]
        for block in range(len(spectra)):
            value = spectra[block, frequency]
            target[block] = value.conjugate() if conjugate else value


@kernel
def _add_entries(
    products: np.ndarray, places: np.ndarray, entries: np.ndarray, first: int, sums: np.ndarray
) -> None:
    for index in range(len(entries)):
        target, place = (
            sums[entries[index], first : first + len(products)],
            np.uint64(places[index]),
        )
        for frequency in range(len(products)):
            target[frequency] += products[frequency, place]
