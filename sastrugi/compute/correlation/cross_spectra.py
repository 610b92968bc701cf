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

from sastrugi.compute.correlation.matrix_tile import COLUMNS, FREQUENCIES, ROWS, multiply_tile
from sastrugi.compute.jit import kernel
from sastrugi.compute.workspace import borrow

# Sized so that what one step reads stays in a core's own cache.
_GROUPS_AT_ONCE = 2
_TRANSFORM_BYTES = 1 << 19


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
        count = -(-samples // max(int(3.4 * lag), 512))
        needed = -(-samples // count) + 2 * lag
        size = min(f << max(0, (-(-needed // f) - 1).bit_length()) for f in (4, 5, 6))
        return cls(samples, lag, size, -(-samples // (size - 2 * lag)))

    @property
    def frequencies(self) -> int:
        return self.size // 2 + 1


class CrossSpectra:
    """Sums of ``left[row][n] * right[column][n + lag]`` for a list of (row, column) entries.

    Only tiles of the product that hold an entry are computed, which skips the other half of a
    triangle. Instances share their memory, so only the newest may be used.
    """

    def __init__(self, blocks: Blocks, rows: np.ndarray, columns: np.ndarray) -> None:
        self.blocks = blocks
        across = int(columns.max()) // COLUMNS + 1
        self._sizes = {True: (int(rows.max()) // ROWS + 1) * ROWS, False: across * COLUMNS}
        tiles, tile_of = np.unique(rows // ROWS * across + columns // COLUMNS, return_inverse=True)
        self._corners = np.column_stack([tiles // across * ROWS, tiles % across * COLUMNS])
        self._places = (tile_of * ROWS + rows % ROWS) * COLUMNS + columns % COLUMNS
        self._groups = -(-blocks.frequencies // FREQUENCIES)
        self._sums = borrow(
            "sums", (len(tiles), self._groups, ROWS * COLUMNS, FREQUENCIES), np.complex64
        )
        self._spectra: dict[bool, np.ndarray] = {}
        self._is_empty = True

    def load(self, left: bool, series: np.ndarray) -> None:
        """Transform (rows, series, samples) as the left or the right side."""
        blocks, depth = self.blocks, series.shape[1] * self.blocks.count
        shape = (self._groups, self._sizes[left], depth, FREQUENCIES)
        self._spectra.pop(left, None)
        self._spectra[left] = spectra = borrow(f"spectra {left}", shape, np.complex64)
        spectra[-1], spectra[:, len(series) :] = 0, 0
        # The FFT library is fastest on lines in fours.
        together = 1 if depth % 4 == 0 or depth > 100 else 2 if depth % 2 == 0 else 4
        cut = np.zeros((together * depth, blocks.size), np.float32)
        for row in range(0, min(len(series), shape[1]), together):
            own = series[row : min(shape[1], row + together)].reshape(-1, blocks.samples)
            used = cut[: len(own) * blocks.count]
            _cut_blocks(own, blocks.size - 2 * blocks.lag, 0 if left else blocks.lag, used)
            _spread(fft.rfft(used).view(np.uint64), row * depth, spectra.view(np.uint64))

    def accumulate(self) -> None:
        """Add the correlations of what is loaded to the sums."""
        _multiply(
            self._spectra[True], self._spectra[False], self._corners, self._sums, not self._is_empty
        )
        self._is_empty = False

    def take(self) -> np.ndarray:
        """The sums as (entries, lags from -lag to lag), valid until the next call of any instance.

        They start from zero again.
        """
        result = borrow("lags", (len(self._places), 2 * self.blocks.lag + 1), np.float32)
        batch = max(1, _TRANSFORM_BYTES // self._sums[0].nbytes) * ROWS * COLUMNS
        gathered = borrow("gathered", (batch, self._groups * FREQUENCIES), np.complex64)
        order = np.argsort(self._places)
        for first in range(0, len(order), batch):
            entries = order[first : first + batch]
            _gather(self._sums.view(np.uint64), self._places[entries], gathered.view(np.uint64))
            lags = fft.irfft(gathered[: len(entries), : self.blocks.frequencies], self.blocks.size)
            result[entries] = lags[:, : result.shape[1]]
        self._is_empty = True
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
def _spread(spectra: np.ndarray, first: int, groups: np.ndarray) -> None:
    """Deal spectra out to the groups of frequencies. Complex numbers move as 64-bit words."""
    lines, size = spectra.shape
    source, whole = spectra.reshape(-1), size // FREQUENCIES
    for group in range(whole):
        target = groups[group].reshape(-1)[first * FREQUENCIES :]
        for line in range(lines):
            _copy_group(source, line * size + group * FREQUENCIES, target, line * FREQUENCIES)
    for line in range(lines):
        for k in range(size - whole * FREQUENCIES):
            groups[whole].reshape(-1)[(first + line) * FREQUENCIES + k] = spectra[
                line, whole * FREQUENCIES + k
            ]


@kernel
def _multiply(
    left: np.ndarray, right: np.ndarray, corners: np.ndarray, sums: np.ndarray, add: bool
) -> None:
    for first in range(0, len(left), _GROUPS_AT_ONCE):
        for tile in range(len(corners)):
            row, column = corners[tile, 0], corners[tile, 1]
            for group in range(first, min(len(left), first + _GROUPS_AT_ONCE)):
                multiply_tile(left[group, row:], right[group, column:], sums[tile, group], add)


@kernel
def _gather(sums: np.ndarray, places: np.ndarray, gathered: np.ndarray) -> None:
    groups, per_tile = sums.shape[1], ROWS * COLUMNS
    source, target = sums.reshape(-1), gathered.reshape(-1)
    starts = (places // per_tile * groups * per_tile + places % per_tile) * FREQUENCIES
    for group in range(groups):
        for index in range(len(places)):
            at = starts[index] + group * per_tile * FREQUENCIES
            _copy_group(source, at, target, (index * groups + group) * FREQUENCIES)


@kernel
def _copy_group(source: np.ndarray, start: int, target: np.ndarray, to: int) -> None:
    for k in range(FREQUENCIES):
        target[np.uint64(to + k)] = source[np.uint64(start + k)]
