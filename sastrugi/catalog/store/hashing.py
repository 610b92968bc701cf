"""The hashes behind recipes and fingerprints."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np
import pyarrow as pa

# The shifts and factors of SplitMix64's finaliser (Steele, Lea & Flood 2014).
_MIXING = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
# Any odd number that no column is likely to hold.
_NULL = 0x9E3779B97F4A7C15


def digest(*parts: Any) -> str:
    """A short hash of plain values and arrays, the same on every machine."""
    text = json.dumps(parts, sort_keys=True, default=_as_text)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def array_digest(array: Any) -> str:
    """What stands for an array in a `digest`."""
    return hashlib.sha256(array.tobytes()).hexdigest()


def _as_text(value: Any) -> str:
    return array_digest(value) if hasattr(value, "tobytes") else str(value)


def row_hashes(table: pa.Table | pa.RecordBatch) -> np.ndarray:
    """(rows,): 64 bits for each row of texts, numbers, flags and times, the same on every machine.

    >>> first, second, third = row_hashes(pa.table({"a": ["x", "y", "x"], "b": [1, 1, 1]}))
    >>> bool(first == third), bool(first == second)
    (True, False)
    """
    hashes = np.full(len(table), _NULL, np.uint64)
    for column in table.columns:
        hashes ^= _as_words(column if isinstance(column, pa.Array) else column.combine_chunks())
        for shift, factor in _MIXING:
            hashes ^= hashes >> np.uint64(shift)
            hashes *= np.uint64(factor)
    return hashes


def _as_words(column: pa.Array) -> np.ndarray:
    """(rows,) uint64, which differ where the values do."""
    if pa.types.is_string(column.type):
        coded = column.dictionary_encode()
        texts = (text.encode() for text in coded.dictionary.to_pylist())
        hashes = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
        column = pa.array(np.frombuffer(hashes, "<u8")).take(coded.indices)
    elif pa.types.is_boolean(column.type):
        column = column.cast(pa.uint64())
    elif column.type.bit_width == 32:
        column = column.view(pa.uint32()).cast(pa.uint64())
    return np.asarray(column.view(pa.uint64()).fill_null(pa.scalar(_NULL, pa.uint64())))
