"""A kernel with the types of its arguments, as plain data, so that it can be compiled unasked.

A type is a name such as ``"float64"``; ``"float64 2 C"`` for an array of two dimensions in C
order, with ``" read-only"`` if it is; a list for a tuple; or ``{"module:Class": [fields]}``.
"""

from __future__ import annotations

import pkgutil
from typing import Any, NamedTuple

from numba import types


class KernelCall(NamedTuple):
    """`kernel` is ``"module:name"``.

    >>> call = KernelCall("sastrugi.compute.signal.resample:_dot", ["float64 1 C", "float64 1 C"])
    >>> KernelCall.of(call.dispatcher, call.signature) == call
    True
    """

    kernel: str
    arguments: list[Any]

    @classmethod
    def of(cls, dispatcher: Any, signature: tuple[Any, ...]) -> KernelCall:
        return cls(_name_of(dispatcher.py_func), [_described(kind) for kind in signature])

    @property
    def dispatcher(self) -> Any:
        return pkgutil.resolve_name(self.kernel)

    @property
    def signature(self) -> tuple[Any, ...]:
        return tuple(map(_numba_type, self.arguments))

    def needs_compiling(self) -> bool:
        """Whether its machine code is missing from the cache, and could be kept there."""
        try:
            # numba has no public way to ask without loading the code.
            cache = self.dispatcher._cache
            key = cache._index_key(self.signature, self.dispatcher.targetctx.codegen())
            return key not in cache._cache_file._load_index()
        except (AttributeError, ImportError):  # there is no cache, or the kernel has been renamed
            return False


def _name_of(thing: Any) -> str:
    return f"{thing.__module__}:{thing.__qualname__}"


def _described(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}{'' if kind.mutable else ' read-only'}"
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        return {_name_of(kind.instance_class): [_described(field) for field in kind]}
    if isinstance(kind, types.Tuple | types.UniTuple):
        return [_described(member) for member in kind]
    return str(kind)


def _numba_type(described: Any) -> Any:
    if isinstance(described, dict):
        [(name, fields)] = described.items()
        return types.BaseTuple.from_types(
            list(map(_numba_type, fields)), pkgutil.resolve_name(name)
        )
    if isinstance(described, list):
        return types.BaseTuple.from_types(list(map(_numba_type, described)))
    name, *of_array = described.split()
    scalar = types.boolean if name == "bool" else getattr(types, name)
    if not of_array:
        return scalar
    dimensions, layout, *read_only = of_array
    return types.Array(scalar, int(dimensions), layout, readonly=bool(read_only))
