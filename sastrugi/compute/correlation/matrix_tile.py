"""The innermost loop of correlation: a tile of a complex64 matrix product, at several frequencies.

BLAS wants each frequency's matrix contiguous, and the two transposes that this needs cost three
times the product itself. Here neighbouring frequencies share a vector register instead, just as
the FFT leaves them. The loop is written as LLVM vector code, since the compiler would not keep
the tile in registers by itself; LLVM lowers it for any processor.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

_HAS_WIDE_REGISTERS = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]
# Frequencies in a register, and the tile that 32 or 16 registers hold.
FREQUENCIES, ROWS, COLUMNS = (8, 4, 3) if _HAS_WIDE_REGISTERS else (4, 2, 2)


def _type_call(typing_context: Any, left: Any, right: Any, sums: Any, add: Any) -> Any:
    """``sums[i, j, f] = (sums[i, j, f] if add) + sum over k of conj(left[i, k, f]) right[j, k,
    f]``.

    All three are contiguous complex64, with ROWS, COLUMNS and FREQUENCIES along i, j and f.
    """
    if not all(
        array.layout == "C" and array.dtype == types.complex64 for array in (left, right, sums)
    ):
        return None
    return types.void(left, right, sums, types.boolean), _generate


multiply_tile: Any = intrinsic(_type_call)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    lanes = 2 * FREQUENCIES
    vector, index = ir.VectorType(ir.FloatType(), lanes), context.get_value_type(types.intp)
    arrays = [
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:3], arguments[:3], strict=True)
    ]
    left, right, sums = (builder.bitcast(array.data, vector.as_pointer()) for array in arrays)
    depth, zero = builder.extract_value(arrays[0].shape, 1), vector([0.0] * lanes)

    def shuffled(value: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), lanes)(order))

    def fused(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

    def element(matrix: Any, row: int, k: Any) -> Any:
        return builder.load(
            builder.gep(matrix, [builder.add(builder.mul(index(row), depth), k)]), align=4
        )

    # Part 0 sums Re(left) * right, and part 1 Im(left) * right.
    slots = [(i, part, j) for i in range(ROWS) for part in (0, 1) for j in range(COLUMNS)]
    totals = {slot: cgutils.alloca_once(builder, vector) for slot in slots}
    for total in totals.values():
        builder.store(zero, total)
    with cgutils.for_range(builder, depth) as loop:
        columns = [element(right, j, loop.index) for j in range(COLUMNS)]
        for i in range(ROWS):
            row = element(left, i, loop.index)
            for part in (0, 1):
                factor = shuffled(row, [lane - lane % 2 + part for lane in range(lanes)])
                for j, column in enumerate(columns):
                    builder.store(
                        fused(factor, column, builder.load(totals[i, part, j])), totals[i, part, j]
                    )
    for i in range(ROWS):
        for j in range(COLUMNS):
            crossed = shuffled(builder.load(totals[i, 1, j]), [lane ^ 1 for lane in range(lanes)])
            value = fused(crossed, vector([1.0, -1.0] * FREQUENCIES), builder.load(totals[i, 0, j]))
            target = builder.gep(sums, [index(i * COLUMNS + j)])
            before = builder.select(arguments[3], builder.load(target, align=4), zero)
            builder.store(builder.fadd(value, before), target, align=4)
