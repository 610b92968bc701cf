"""The processor's vector register of float32, as a value that kernels can compute with.

The compiler vectorises simple loops by itself, but not an FFT's butterflies. Within a kernel,
``load(array, start)`` gives `LANES` neighbouring numbers of a flat float32 array, and
``store(array, start, vector)`` writes them. Neither checks its bounds. Vectors can be added,
subtracted, and multiplied by a float32. LLVM lowers all this for any processor.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, overload, register_model

_, _, _PROCESSOR_FEATURES = cpu_target.target_context.codegen().magic_tuple()
# 32 registers of 512 bits, or else 16 of 256 bits.
HAS_WIDE_REGISTERS = "+avx512f" in _PROCESSOR_FEATURES
LANES = 16 if HAS_WIDE_REGISTERS else 8
VECTOR = ir.VectorType(ir.FloatType(), LANES)
# The arrays are only known to be aligned as a float32 is.
ALIGNMENT_BYTES = 4


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


register_model(_VectorType)(_VectorModel)
_vector = _VectorType()


def shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """LLVM code that picks lanes. Those of `second` are numbered from `LANES` on."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), LANES)(order))


def _is_flat(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float32)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), VECTOR.as_pointer())


def _type_load(typing_context: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *arguments), align=ALIGNMENT_BYTES)

    return (_vector(array, types.intp), generate) if _is_flat(array) else None


def _type_store(typing_context: Any, array: Any, start: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = _pointer(context, builder, array, *arguments[:2])
        builder.store(arguments[2], target, align=ALIGNMENT_BYTES)

    return (types.void(array, types.intp, _vector), generate) if _is_flat(array) else None


def _type_zeros(typing_context: Any) -> Any:
    return _vector(), lambda *_: VECTOR([0.0] * LANES)


def _type_transpose(typing_context: Any, array: Any, start: Any) -> Any:
    """``transpose(array, start)`` turns the square of `LANES` vectors from `start` on, in place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = _pointer(context, builder, array, *arguments)
        places = [builder.gep(first, [ir.IntType(32)(row)]) for row in range(LANES)]
        rows = [builder.load(place, align=ALIGNMENT_BYTES) for place in places]
        # Each round riffles the upper half of the rows into the lower half, like a pack of cards.
        half = LANES // 2
        riffled = [lane // 2 + LANES * (lane % 2) for lane in range(LANES)]
        for _ in range(LANES.bit_length() - 1):
            rows = [
                shuffled(builder, rows[row], rows[row + half], [lane + skip for lane in riffled])
                for row in range(half)
                for skip in (0, half)
            ]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=ALIGNMENT_BYTES)

    return (types.void(array, types.intp), generate) if _is_flat(array) else None


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Let a vector take part in an operation, with another vector or with a float32."""

    def type_call(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first, second = arguments
            if right != _vector:
                lone = builder.insert_element(VECTOR(ir.Undefined), second, ir.IntType(32)(0))
                second = shuffled(builder, lone, lone, [0] * LANES)
            return getattr(builder, instruction)(first, second, flags=["contract"])

        return _vector(left, right), generate

    call: Any = intrinsic(type_call)

    def choose(left: Any, right: Any) -> Any:
        if left == _vector and right in (_vector, types.float32):
            return lambda left, right: call(left, right)
        return None

    overload(operation, strict=False)(choose)


load: Any = intrinsic(_type_load)
store: Any = intrinsic(_type_store)
zeros: Any = intrinsic(_type_zeros)
transpose: Any = intrinsic(_type_transpose)
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
