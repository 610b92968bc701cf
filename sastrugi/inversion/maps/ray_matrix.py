"""The derivatives of the paths' times by the unknowns, held without a copy of the rays.

The rays' lengths in the cells are by far the largest array of an inversion. Each linearisation and
each weighting only scales their rows and columns, so the factors are kept beside them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.compute.earth import normal_equations

# Rows are written out about this many entries at a time, which then stay in the cache.
_ENTRIES_AT_ONCE = 200_000
# A product with several vectors holds those of this many paths at a time, for the same reason.
_PATHS_AT_ONCE = 2048
# A dense matrix of this order stays in the cache, so rows are best read as they are stored.
_MOST_CACHED_UNKNOWNS = 2500


class Block(NamedTuple):
    """Some adjacent columns: (paths, columns) `entries`, times the factors of rows and columns."""

    entries: sparse.csr_array
    row_factors: np.ndarray
    column_factors: np.ndarray


class Batch(NamedTuple):
    """The `rows` of the `paths` with these numbers."""

    paths: np.ndarray
    rows: sparse.csr_array


@dataclass(frozen=True)
class RayMatrix:
    """A (paths, unknowns) matrix of `blocks` side by side, whose entries have sorted columns.

    `order` (paths,) lists the paths so that those which cross the same cells follow each other.

    >>> matrix = RayMatrix.of(sparse.csr_array([[1.0, 2.0]])).scaled(np.array([10.0]))
    >>> matrix @ np.array([1.0, 1.0]), matrix.normal_times(np.array([1.0, 1.0]))
    (array([30.]), array([300., 600.]))
    """

    blocks: tuple[Block, ...]
    order: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array | RayMatrix) -> RayMatrix:
        if isinstance(matrix, RayMatrix):
            return matrix
        paths, unknowns = matrix.shape
        return cls((Block(matrix, np.ones(paths), np.ones(unknowns)),), np.arange(paths))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.order), sum(len(block.column_factors) for block in self.blocks)

    def has_entries_of(self, other: RayMatrix) -> bool:
        """Whether the two differ only in their factors."""
        return [id(one.entries) for one in self.blocks] == [id(one.entries) for one in other.blocks]

    def scaled(self, factors: np.ndarray) -> RayMatrix:
        """Each row times its one of the (paths,) `factors`."""
        blocks = (block._replace(row_factors=block.row_factors * factors) for block in self.blocks)
        return replace(self, blocks=tuple(blocks))

    def __matmul__(self, unknowns: np.ndarray) -> np.ndarray:
        """(paths,) or (paths, n), from (unknowns,) or (unknowns, n)."""
        if unknowns.ndim == 1:
            parts = (
                block.row_factors * (block.entries @ (block.column_factors * unknowns[columns]))
                for block, columns in self._spans()
            )
            return np.asarray(sum(parts))
        by_block = self._with_column_factors(unknowns)
        return np.concatenate([self._times(rows, by_block) for rows in self._row_slices()])

    def transposed_times(self, data: np.ndarray) -> np.ndarray:
        """(unknowns,) or (unknowns, n), from (paths,) or (paths, n)."""
        if data.ndim == 1:
            parts = [
                block.column_factors * (block.entries.T @ (block.row_factors * data))
                for block in self.blocks
            ]
            return np.concatenate(parts)
        sums = np.zeros((self.shape[1], data.shape[1]))
        for rows in self._row_slices():
            self._add_transposed(rows, data[rows], sums)
        return np.concatenate(self._with_column_factors(sums))

    def normal_times(self, unknowns: np.ndarray) -> np.ndarray:
        """``matrix' matrix`` times (unknowns,) or (unknowns, n)."""
        if unknowns.size == len(unknowns):
            return self.transposed_times(self @ unknowns.ravel()).reshape(unknowns.shape)
        by_block, sums = self._with_column_factors(unknowns), np.zeros(unknowns.shape)
        for rows in self._row_slices():
            self._add_transposed(rows, self._times(rows, by_block), sums)
        return np.concatenate(self._with_column_factors(sums))

    def products_with_itself(self, unknowns: np.ndarray) -> np.ndarray:
        """(n, n): ``y' y``, where y is the matrix times (unknowns, n)."""
        by_block = self._with_column_factors(unknowns)
        products = (self._times(rows, by_block) for rows in self._row_slices())
        return np.asarray(sum(part.T @ part for part in products))

    def mean_squares(self, unknowns: np.ndarray) -> np.ndarray:
        """(paths,): the mean square of the products with the columns of (unknowns, n)."""
        by_block = self._with_column_factors(unknowns)
        products = (self._times(rows, by_block) for rows in self._row_slices())
        return np.concatenate([np.square(part).mean(axis=1) for part in products])

    def column_squares(self) -> np.ndarray:
        """(unknowns,): the diagonal of ``matrix' matrix``."""
        squares = np.zeros(self.shape[1])
        for (entries, row_factors, column_factors), columns in self._spans():
            normal_equations.add_column_squares(
                entries.indptr, entries.indices, entries.data, row_factors, squares[columns]
            )
            squares[columns] *= column_factors**2
        return squares

    def batches(self, places: np.ndarray | None = None) -> Iterator[Batch]:
        """All rows, a few at a time. `places` (unknowns,) renumbers the columns."""
        places = np.arange(self.shape[1], dtype=np.int32) if places is None else places
        counts = np.asarray(sum(np.diff(block.entries.indptr) for block in self.blocks))
        step = max(1, _ENTRIES_AT_ONCE * len(counts) // max(int(counts.sum()), 1))
        order = self.order if self.shape[1] > _MOST_CACHED_UNKNOWNS else np.arange(len(counts))
        for first in range(0, len(counts), step):
            paths = order[first : first + step]
            offsets = np.append(0, np.cumsum(counts[paths])).astype(np.int32)
            columns, values = np.empty(offsets[-1], np.int32), np.empty(offsets[-1])
            cursors = offsets[:-1].copy()
            for (entries, row_factors, column_factors), span in self._spans():
                normal_equations.append_scaled(
                    *(entries.indptr, entries.indices, entries.data),
                    *(paths, row_factors, column_factors, places[span]),
                    *(cursors, columns, values),
                )
            shape = len(paths), self.shape[1]
            yield Batch(paths, sparse.csr_array((values, columns, offsets), shape))

    def _spans(self) -> Iterator[tuple[Block, slice]]:
        first = 0
        for block in self.blocks:
            yield block, slice(first, first + len(block.column_factors))
            first += len(block.column_factors)

    def _row_slices(self) -> list[slice]:
        firsts = range(0, len(self.order), _PATHS_AT_ONCE)
        return [slice(first, min(first + _PATHS_AT_ONCE, len(self.order))) for first in firsts]

    def _with_column_factors(self, unknowns: np.ndarray) -> list[np.ndarray]:
        return [
            np.multiply(unknowns[columns], block.column_factors[:, None], order="C")
            for block, columns in self._spans()
        ]

    def _times(self, rows: slice, by_block: list[np.ndarray]) -> np.ndarray:
        products = np.zeros((rows.stop - rows.start, by_block[0].shape[1]))
        for (entries, factors, _), vectors in zip(self.blocks, by_block, strict=True):
            normal_equations.add_products(*_rows(entries, rows), factors[rows], vectors, products)
        return products

    def _add_transposed(self, rows: slice, data: np.ndarray, sums: np.ndarray) -> None:
        data = np.ascontiguousarray(data, float)
        for (entries, factors, _), columns in self._spans():
            normal_equations.add_transposed_products(
                *_rows(entries, rows), factors[rows], data, sums[columns]
            )


def _rows(entries: sparse.csr_array, rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return entries.indptr[rows.start : rows.stop + 1], entries.indices, entries.data
