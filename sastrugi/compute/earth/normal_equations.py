"""Products of a sparse ray matrix with dense matrices.

The sparse (rays, cells) matrix comes as compressed rows with sorted columns: `offsets`, `columns`
and `values` are SciPy's ``indptr``, ``indices`` and ``data``. A dense symmetric (cells, cells)
`matrix` is held in the upper triangle of a C-ordered array, which is the lower triangle that LAPACK
sees. It may be of single precision. Indices are cast to unsigned
in the inner loops, so that numba tests none for being negative.
"""

from __future__ import annotations

import numpy as np

from sastrugi.compute.jit import kernel, summing_kernel


@kernel
def add_gram(
    offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, matrix: np.ndarray
) -> None:
    """Add the sparse matrix's transpose times itself to the upper triangle of `matrix`, in place.

    >>> matrix = np.zeros((2, 2))
    >>> add_gram(np.array([0, 2]), np.array([0, 1]), np.array([2.0, 3.0]), matrix)
    >>> matrix.tolist()
    [[4.0, 6.0], [0.0, 9.0]]
    """
    for ray in range(len(offsets) - 1):
        start, stop = offsets[ray], offsets[ray + 1]
        # Four rows of the dense matrix share each pass over the rest of the ray.
        while start < stop:
            rest = min(start + 4, stop)
            for entry in range(np.uint64(start), np.uint64(rest)):
                row = np.uint64(columns[entry])
                for later in range(entry, np.uint64(rest)):
                    matrix[row, np.uint64(columns[later])] += values[entry] * values[later]
            if rest < stop:
                a, b = np.uint64(columns[start]), np.uint64(columns[start + 1])
                c, d = np.uint64(columns[start + 2]), np.uint64(columns[start + 3])
                of_a, of_b = values[start], values[start + 1]
                of_c, of_d = values[start + 2], values[start + 3]
                for later in range(np.uint64(rest), np.uint64(stop)):
                    column, value = np.uint64(columns[later]), values[later]
                    matrix[a, column] += of_a * value
                    matrix[b, column] += of_b * value
                    matrix[c, column] += of_c * value
                    matrix[d, column] += of_d * value
            start = rest


@kernel
def quadratic_forms(
    offsets: np.ndarray, columns: np.ndarray, values: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """``row @ matrix @ row`` for each sparse row, with the shape (rays,)."""
    forms = np.empty(len(offsets) - 1)
    for ray in range(len(forms)):
        start, stop = offsets[ray], offsets[ray + 1]
        on_diagonal = above = 0.0
        while start < stop:
            rest = min(start + 4, stop)
            for entry in range(np.uint64(start), np.uint64(rest)):
                row = np.uint64(columns[entry])
                on_diagonal += matrix[row, row] * values[entry] ** 2
                for later in range(entry + np.uint64(1), np.uint64(rest)):
                    above += matrix[row, np.uint64(columns[later])] * values[entry] * values[later]
            if rest < stop:
                a, b = np.uint64(columns[start]), np.uint64(columns[start + 1])
                c, d = np.uint64(columns[start + 2]), np.uint64(columns[start + 3])
                sum_a = sum_b = sum_c = sum_d = 0.0
                for later in range(np.uint64(rest), np.uint64(stop)):
                    column, value = np.uint64(columns[later]), values[later]
                    sum_a += matrix[a, column] * value
                    sum_b += matrix[b, column] * value
                    sum_c += matrix[c, column] * value
                    sum_d += matrix[d, column] * value
                above += sum_a * values[start] + sum_b * values[start + 1]
                above += sum_c * values[start + 2] + sum_d * values[start + 3]
            start = rest
        # Terms above the diagonal stand for those below it too.
        forms[ray] = on_diagonal + 2 * above
    return forms


@kernel
def add_column_squares(
    offsets: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    row_factors: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the squares of the scaled rows to `sums` (cells,), in place."""
    for ray in range(len(offsets) - 1):
        for entry in range(np.uint64(offsets[ray]), np.uint64(offsets[ray + 1])):
            sums[np.uint64(columns[entry])] += (row_factors[ray] * values[entry]) ** 2


@kernel
def append_scaled(
    offsets: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    rays: np.ndarray,
    row_factors: np.ndarray,
    column_factors: np.ndarray,
    places: np.ndarray,
    cursors: np.ndarray,
    new_columns: np.ndarray,
    new_values: np.ndarray,
) -> None:
    """Copy the scaled row of each of `rays` (n,) to its one of `cursors` (n,), and move that on.

    `places` (cells,) has the new number of each column.
    """
    for number in range(len(rays)):
        ray, cursor = rays[number], np.uint64(cursors[number])
        for entry in range(np.uint64(offsets[ray]), np.uint64(offsets[ray + 1])):
            column = np.uint64(columns[entry])
            new_columns[cursor] = places[column]
            new_values[cursor] = values[entry] * row_factors[ray] * column_factors[column]
            cursor += np.uint64(1)
        cursors[number] = cursor


@summing_kernel
def add_products(
    offsets: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    row_factors: np.ndarray,
    by_cell: np.ndarray,
    by_ray: np.ndarray,
) -> None:
    """Add the scaled rows times `by_cell` (cells, n) to `by_ray` (rays, n), in place."""
    width, sums = by_cell.shape[1], np.empty(by_cell.shape[1])
    for ray in range(len(offsets) - 1):
        entry, stop = offsets[ray], offsets[ray + 1]
        for k in range(width):
            sums[k] = 0
        # Four entries share each load and store of the sums.
        while entry + 4 <= stop:
            a, b = np.uint64(columns[entry]), np.uint64(columns[entry + 1])
            c, d = np.uint64(columns[entry + 2]), np.uint64(columns[entry + 3])
            of_a, of_b = values[entry], values[entry + 1]
            of_c, of_d = values[entry + 2], values[entry + 3]
            for k in range(width):
                pair = of_a * by_cell[a, k] + of_b * by_cell[b, k]
                sums[k] += pair + of_c * by_cell[c, k] + of_d * by_cell[d, k]
            entry += 4
        for last in range(entry, stop):
            a, of_a = np.uint64(columns[last]), values[last]
            for k in range(width):
                sums[k] += of_a * by_cell[a, k]
        for k in range(width):
            by_ray[ray, k] += row_factors[ray] * sums[k]


@summing_kernel
def add_transposed_products(
    offsets: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    row_factors: np.ndarray,
    by_ray: np.ndarray,
    by_cell: np.ndarray,
) -> None:
    """Add the scaled rows' transpose times `by_ray` (rays, n) to `by_cell` (cells, n)."""
    width, of_ray = by_cell.shape[1], np.empty(by_cell.shape[1])
    for ray in range(len(offsets) - 1):
        for k in range(width):
            of_ray[k] = row_factors[ray] * by_ray[ray, k]
        for entry in range(np.uint64(offsets[ray]), np.uint64(offsets[ray + 1])):
            cell, value = np.uint64(columns[entry]), values[entry]
            for k in range(width):
                by_cell[cell, k] += value * of_ray[k]


@summing_kernel
def row_products(matrix: np.ndarray, firsts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """(n,): entries of ``U U'``, with U the upper triangle of `matrix`, at the (n,) places."""
    products = np.empty(len(firsts))
    for number in range(len(firsts)):
        start = max(firsts[number], seconds[number])
        first, second = matrix[firsts[number], start:], matrix[seconds[number], start:]
        total = 0.0
        for index in range(len(first)):
            total += np.float64(first[index]) * np.float64(second[index])
        products[number] = total
    return products
