"""Check that a classic netCDF file holds all that its header promises.

The netCDF library reads zeros beyond the end of such a file. A broken download then gives wrong
values, and a damaged count takes gigabytes. Versions 1, 2 and 5 of the format are known.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import BinaryIO

STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
# By the number of a type, the bytes of one value.
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
# Tags and types take one word, and names and values are padded to whole words.
_WORD_BYTES = 4


def is_whole(path: Path) -> bool:
    """False for classic netCDF that is cut short or damaged. Any other file passes."""
    with path.open("rb") as file:
        start = file.read(_WORD_BYTES)
        if start not in STARTS:
            return True
        try:
            _Header(file, path.stat().st_size, version=start[-1]).walk()
        except (EOFError, LookupError):
            return False
    return True


class _Header:
    """Raises `EOFError` at whatever reaches beyond the file's `size` in bytes."""

    def __init__(self, file: BinaryIO, size: int, version: int) -> None:
        self._file, self._size = file, size
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def walk(self) -> None:
        records = self._count()
        lengths = []
        for _ in self._list():
            self._skip(self._count())  # the name
            lengths.append(self._count() or records)
        self._skip_attributes()
        for _ in self._list():
            self._skip(self._count())
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            data_bytes = math.prod(shape) * _TYPE_BYTES[self._number(_WORD_BYTES)]
            self._count()  # the size again, which overflows for a large variable
            first_byte = self._number(self._offset_bytes)
            if data_bytes:
                self._require(first_byte + data_bytes)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._count())
            value_bytes = _TYPE_BYTES[self._number(_WORD_BYTES)]
            self._skip(self._count() * value_bytes)

    def _list(self) -> range:
        self._skip(_WORD_BYTES)  # the tag
        return range(self._count())

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _number(self, width: int) -> int:
        self._require(self._file.tell() + width)
        return int.from_bytes(self._file.read(width), "big")

    def _skip(self, count: int) -> None:
        end = self._file.tell() + count + -count % _WORD_BYTES
        self._require(end)
        self._file.seek(end)

    def _require(self, end: int) -> None:
        if end > self._size:
            raise EOFError
