"""The rows of a ray matrix: make them from the rays' pieces, and see which rays meet in a cell."""

from __future__ import annotations

import numpy as np

from sastrugi.compute.jit import kernel

# Cells that have been looked up are remembered in a table of two to this power places.
_MEMORY_BITS = 15
# 2^64 over the golden ratio, which spreads regularly spaced numbers evenly over that table.
_SCATTER = np.uint64(0x9E3779B97F4A7C15)


@kernel
def sorted_rows(
    offsets: np.ndarray, cells: np.ndarray, values: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compressed rows whose columns are the positions of `cells` (pieces,) in the sorted `known`.

    Each row's columns ascend, and `values` (pieces,) of one cell are added. A cell that is not
    known has the column -1.

    >>> pieces = np.array([0, 3]), np.array([30, 10, 30]), np.array([1.0, 2.0, 4.0])
    >>> [part.tolist() for part in sorted_rows(*pieces, np.array([10, 20, 30]))]
    [[0, 2], [0, 2], [2.0, 5.0]]
    """
    positions = positions_in(cells, known)
    new_offsets, count = np.zeros(len(offsets), np.int32), 0
    columns, sums = np.empty(len(cells), np.int32), np.empty(len(cells))
    for row in range(len(offsets) - 1):
        first, last, start = offsets[row], offsets[row + 1] - 1, count
        # Taken from its lower end, a ray is nearly in order, which suits a sort by insertion.
        is_backwards = last > first and positions[first] > positions[last]
        for number in range(last + 1 - first):
            piece = last - number if is_backwards else first + number
            column, place = positions[piece], count
            while place > start and columns[place - 1] > column:
                place -= 1
            if place > start and columns[place - 1] == column:
                sums[place - 1] += values[piece]
                continue
            for moved in range(count, place, -1):
                columns[moved], sums[moved] = columns[moved - 1], sums[moved - 1]
            columns[place], sums[place] = column, values[piece]
            count += 1
        new_offsets[row + 1] = count
    return new_offsets, columns[:count], sums[:count]


@kernel
def positions_in(cells: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(pieces,): where each of `cells` is in the sorted `known`, which is not empty; or -1."""
    positions = np.empty(len(cells), np.int32)
    remembered = np.zeros(1 << _MEMORY_BITS, np.int32)
    for piece in range(len(cells)):
        cell = cells[piece]
        slot = np.uint64(cell) * _SCATTER >> np.uint64(64 - _MEMORY_BITS)
        if known[remembered[slot]] != cell:
            low, high = 0, len(known) - 1
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if known[middle] < cell else (low, middle)
            remembered[slot] = low
        positions[piece] = remembered[slot] if known[remembered[slot]] == cell else -1
    return positions


@kernel
def share_a_station(
    offsets: np.ndarray, columns: np.ndarray, stations: np.ndarray, cells: int
) -> np.ndarray:
    """(cells,): whether all the rows in each column have one of their (rows, 2) `stations` in
    common. That holds for an empty column too."""
    is_shared, is_met = np.ones(cells, np.bool_), np.zeros(cells, np.bool_)
    common = np.empty((cells, 2), np.int64)
    for row in range(len(offsets) - 1):
        first, second = stations[row, 0], stations[row, 1]
        for entry in range(offsets[row], offsets[row + 1]):
            cell = columns[entry]
            if not is_met[cell]:
                is_met[cell], common[cell, 0], common[cell, 1] = True, first, second
            elif is_shared[cell]:
                for end in range(2):
                    if common[cell, end] != first and common[cell, end] != second:
                        common[cell, end] = -1
                is_shared[cell] = common[cell, 0] >= 0 or common[cell, 1] >= 0
    return is_shared
