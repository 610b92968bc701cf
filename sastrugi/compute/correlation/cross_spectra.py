"""Exact sums of correlations for many pairs at once, as matrix products of block spectra.

Each series is cut into overlap-save blocks a few times the largest lag long. At one frequency
the spectra form a matrix of rows (stations) by blocks, and one product of the left and right
matrices sums the cross-spectra of all pairs over all blocks. However many days are added, a
pair then needs one short inverse FFT.

Frequencies are stored in groups of `FREQUENCIES`, and the product is computed in tiles of `ROWS`
by `COLUMNS`: see `matrix_tile`. The transforms are those of `lane_fft`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sastrugi.compute.correlation import lane_fft
from sastrugi.compute.correlation.matrix_tile import COLUMNS, FREQUENCIES, ROWS, multiply_tile
from sastrugi.compute.jit import kernel
from sastrugi.compute.workspace import borrow

# A block advances by about this many largest lags, and by this many samples at least. Both are
# empirical: longer blocks waste less on overlap, but lengthen every pair's inverse transform.
_BLOCK_STEP_LAGS = 3.4
_MIN_BLOCK_STEP = 512
# A block's size is one of these times a power of two: quick to transform, and finely spaced.
_SIZE_FACTORS = (64, 80, 96)


@dataclass(frozen=True)
class Blocks:
    """How series are cut into overlapping blocks. All lengths are in samples.

    samples: the length of a series.
    lag: the largest lag.
    size: the length at which each block is transformed.
    count: the blocks to a series.
    """

    samples: int
    lag: int
    size: int
    count: int

    @classmethod
    def choose(cls, samples: int, lag: int) -> Blocks:
        """Blocks of a quick FFT size for series of `samples`, correlated to `lag` samples.

        >>> Blocks.choose(86_400, 1500)
        Blocks(samples=86400, lag=1500, size=8192, count=17)
        """
        aimed_step = max(int(_BLOCK_STEP_LAGS * lag), _MIN_BLOCK_STEP)
        even_step = math.ceil(samples / math.ceil(samples / aimed_step))
        size = min(_doubled_to(even_step + 2 * lag, factor) for factor in _SIZE_FACTORS)
        return cls(samples, lag, size, count=math.ceil(samples / (size - 2 * lag)))

    @property
    def step(self) -> int:
        """The samples from the start of one block to that of the next."""
        return self.size - 2 * self.lag

    @property
    def frequencies(self) -> int:
        """The length of a block's spectrum."""
        return self.size // 2 + 1


class CrossSpectra:
    """Sums of ``left[row][n] * right[column][n + lag]`` for a list of (row, column) entries.

    `rows` and `columns` are (entries,). Only tiles of the product that hold an entry are computed,
    which skips the other half of a triangle. Instances share their memory, so only the newest may
    be used.

    >>> left, right = np.float32([[[0, 1, 0, 0]]]), np.float32([[[0, 0, 3, 0]]])
    >>> spectra = CrossSpectra(Blocks.choose(4, lag=1), np.array([0]), np.array([0]))
    >>> spectra.load(left, right)
    >>> spectra.accumulate()
    >>> abs(spectra.take()).round(3).tolist()
    [[0.0, 0.0, 3.0]]
    """

    def __init__(self, blocks: Blocks, rows: np.ndarray, columns: np.ndarray) -> None:
        self.blocks = blocks
        tiles_down = int(rows.max()) // ROWS + 1
        tiles_across = int(columns.max()) // COLUMNS + 1
        self._rows, self._columns = tiles_down * ROWS, tiles_across * COLUMNS
        tile_numbers = rows // ROWS * tiles_across + columns // COLUMNS
        tiles, tile_of_entry = np.unique(tile_numbers, return_inverse=True)
        # The first row and column of each tile that is computed.
        tile_rows, tile_columns = np.divmod(tiles, tiles_across)
        self._corners = np.column_stack([tile_rows * ROWS, tile_columns * COLUMNS])
        # Each entry's index in an array (tiles, ROWS, COLUMNS) that is laid flat.
        self._places = (tile_of_entry * ROWS + rows % ROWS) * COLUMNS + columns % COLUMNS
        self._groups = math.ceil(blocks.frequencies / FREQUENCIES)
        shape = (self._groups, len(tiles), ROWS * COLUMNS, FREQUENCIES)
        self._sums = borrow("sums", shape, np.complex64)
        self._spectra: dict[str, np.ndarray] = {}
        self._has_sums = False

    def load(self, left: np.ndarray, right: np.ndarray) -> None:
        """Transform both sides, float32 (rows or columns, series, samples).

        The correlations of a row's and a column's first series, second series ... are summed.
        """
        self._spectra.clear()  # so that a buffer of the wrong size is freed before the next is made
        self._spectra["left"] = self._transform("left", left, self._rows, margin=0)
        self._spectra["right"] = self._transform("right", right, self._columns, self.blocks.lag)

    def accumulate(self) -> None:
        """Add the correlations of what is loaded to the sums."""
        left, right = self._spectra["left"], self._spectra["right"]
        _multiply(left, right, self._corners, self._sums, self._has_sums)
        self._has_sums = True

    def take(self) -> np.ndarray:
        """The sums as (entries, lags from -lag to lag), valid until the next call of any instance.

        They start from zero again.
        """
        result = borrow("lags", (len(self._places), 2 * self.blocks.lag + 1), np.float32)
        # In the order in which they are stored, so that neighbours are read together.
        entries = np.argsort(self._places)
        starts, stride = self._places[entries] * FREQUENCIES, self._sums[0].size
        lane_fft.inverse(self._sums.reshape(-1), starts, stride, self.blocks.size, entries, result)
        self._has_sums = False
        return result

    def _transform(self, side: str, series: np.ndarray, rows: int, margin: int) -> np.ndarray:
        """The blocks' spectra as (groups, rows, lines, FREQUENCIES); a line is one block."""
        blocks = self.blocks
        lines = series.shape[1] * blocks.count
        spectra = borrow(f"spectra {side}", (self._groups, rows, lines, FREQUENCIES), np.complex64)
        spectra[:, len(series) :] = 0  # the series may not fill the last tile
        flat = np.require(series[:rows].reshape(-1, blocks.samples), np.float32, ["C"])
        by_line = spectra.reshape(self._groups, -1, FREQUENCIES)
        lane_fft.forward(flat, blocks.size, blocks.count, blocks.step, margin, by_line)
        return spectra


def _doubled_to(needed: int, size: int) -> int:
    """`size`, doubled until it is at least `needed`."""
    while size < needed:
        size *= 2
    return size


@kernel
def _multiply(
    left: np.ndarray, right: np.ndarray, corners: np.ndarray, sums: np.ndarray, add: bool
) -> None:
    """Write each tile's product to `sums` or, with `add`, add it."""
    for group in range(len(left)):
        for tile in range(len(corners)):
            row, column = corners[tile, 0], corners[tile, 1]
            multiply_tile(left[group, row:], right[group, column:], sums[group, tile], add)
