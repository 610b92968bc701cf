"""The innermost loop of correlation: a tile of a complex64 matrix product, at several frequencies.

Within a kernel, ``multiply_tile(left, right, sums, add)`` computes

    sums[i, j, f] = sum over k of conj(left[i, k, f]) right[j, k, f]

or, with `add`, adds that to `sums`. All three arrays are contiguous complex64, with `ROWS`,
`COLUMNS` and `FREQUENCIES` along i, j and f.

BLAS wants each frequency's matrix contiguous, and the two transposes that this needs cost three
times the product itself. Here neighbouring frequencies share a vector register instead, just as
the FFT leaves them. The loop is written as LLVM vector code, since the compiler would not keep
the tile in registers by itself; LLVM lowers it for any processor.
"""

from __future__ import annotations

from itertools import product
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sastrugi.compute.correlation.vectors import (
    ALIGNMENT_BYTES,
    HAS_WIDE_REGISTERS,
    LANES,
    VECTOR,
    shuffled,
)

# So many complex numbers fill a register, with the real and the imaginary part of each in turn.
FREQUENCIES = LANES // 2
# A tile's totals take 2 * ROWS * COLUMNS registers, and must leave a few for the factors.
ROWS, COLUMNS = (4, 3) if HAS_WIDE_REGISTERS else (2, 2)

_REAL = 0
_IMAGINARY = 1
_PARTS = (_REAL, _IMAGINARY)
_ZERO = VECTOR([0.0] * LANES)

# By (i, part, j), the variable that sums over k that part of `left` times `right`.
_Totals = dict[tuple[int, int, int], Any]


def _type_call(typing_context: Any, left: Any, right: Any, sums: Any, add: Any) -> Any:
    """The signature and code generator of `multiply_tile`; None refuses other kinds of array."""
    for array in (left, right, sums):
        if array.layout != "C" or array.dtype != types.complex64:
            return None
    return types.void(left, right, sums, types.boolean), _generate


multiply_tile: Any = intrinsic(_type_call)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    *array_values, add = arguments
    left, right, sums = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, array_values, strict=False)
    )
    writer = _TileWriter(builder, context.get_value_type(types.intp))
    writer.store(writer.sum_products(left, right), sums, add)


class _TileWriter:
    """Emits the LLVM code of one tile. Its Python loops are unrolled in that code."""

    def __init__(self, builder: Any, index_type: Any) -> None:
        self._builder = builder
        self._index = index_type

    def sum_products(self, left: Any, right: Any) -> _Totals:
        """The loop over k, which sums Re(left) * right and Im(left) * right apart."""
        builder = self._builder
        depth = builder.extract_value(left.shape, 1)
        left_vectors, right_vectors = self._vectors(left), self._vectors(right)
        totals: _Totals = {}
        for slot in product(range(ROWS), _PARTS, range(COLUMNS)):
            totals[slot] = cgutils.alloca_once(builder, VECTOR)
            builder.store(_ZERO, totals[slot])
        with cgutils.for_range(builder, depth) as loop:
            columns = [self._load(right_vectors, j, depth, loop.index) for j in range(COLUMNS)]
            for i in range(ROWS):
                row = self._load(left_vectors, i, depth, loop.index)
                for part in _PARTS:
                    factor = self._repeated_part(row, part)
                    for j, column in enumerate(columns):
                        total = totals[i, part, j]
                        builder.store(self._fused(factor, column, builder.load(total)), total)
        return totals

    def store(self, totals: _Totals, sums: Any, add: Any) -> None:
        """Join the parts as Re(left) * right - i Im(left) * right, and write or add that."""
        builder, targets = self._builder, self._vectors(sums)
        # Times -i, the real and imaginary part (x, y) become (y, -x).
        signs = VECTOR([1.0, -1.0] * FREQUENCIES)
        for i, j in product(range(ROWS), range(COLUMNS)):
            swapped = self._swapped_parts(builder.load(totals[i, _IMAGINARY, j]))
            value = self._fused(swapped, signs, builder.load(totals[i, _REAL, j]))
            target = builder.gep(targets, [self._index(i * COLUMNS + j)])
            before = builder.select(add, builder.load(target, align=ALIGNMENT_BYTES), _ZERO)
            builder.store(builder.fadd(value, before), target, align=ALIGNMENT_BYTES)

    def _vectors(self, array: Any) -> Any:
        return self._builder.bitcast(array.data, VECTOR.as_pointer())

    def _load(self, vectors: Any, row: int, depth: Any, k: Any) -> Any:
        builder = self._builder
        offset = builder.add(builder.mul(self._index(row), depth), k)
        return builder.load(builder.gep(vectors, [offset]), align=ALIGNMENT_BYTES)

    def _repeated_part(self, vector: Any, part: int) -> Any:
        """One part of each frequency, in both of its lanes."""
        return self._shuffled(vector, [2 * (lane // 2) + part for lane in range(LANES)])

    def _swapped_parts(self, vector: Any) -> Any:
        """Each frequency's imaginary part before its real part."""
        return self._shuffled(vector, [lane ^ 1 for lane in range(LANES)])

    def _shuffled(self, vector: Any, order: list[int]) -> Any:
        return shuffled(self._builder, vector, vector, order)

    def _fused(self, factor: Any, vector: Any, addend: Any) -> Any:
        """``factor * vector + addend``, in one instruction where the processor has it."""
        term = self._builder.fmul(factor, vector, flags=["contract"])
        return self._builder.fadd(term, addend, flags=["contract"])
