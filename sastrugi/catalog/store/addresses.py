"""Read single waveforms from the middle of a Parquet file, by where their bytes lie.

A Parquet reader loads a whole row group to get one row. But waveforms are written uncompressed,
with one page to a row group, and a page ends with its values as they are in memory. So the rows'
lengths, which the footer of an addressed table lists with their checksums, tell where each lies.

No result rests on that. A row that does not match its checksum is read the ordinary way.
"""

from __future__ import annotations

import base64
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq

from sastrugi.catalog.store import parquet
from sastrugi.errors import DamagedFileError

# In place of the first byte of a row whose file does not say where it lies.
_UNKNOWN = -1
_SAMPLE_BYTES = 4


class Addresses(NamedTuple):
    """Arrays (rows,): a row's number in its file, where its samples start, how many they are,
    and their CRC-32."""

    row: np.ndarray
    first_byte: np.ndarray
    length: np.ndarray
    checksum: np.ndarray


def of_rows(file: pq.ParquetFile) -> Addresses:
    """The addresses of all the waveforms in a file."""
    listed = file.metadata.metadata.get(parquet.WAVEFORMS_KEY)
    if listed is None:
        waveforms = file.read(["samples"], use_threads=False)["samples"]
        lengths, checksums = parquet.lengths_and_checksums(waveforms).astype(np.int64)
        first_bytes = np.full(len(lengths), _UNKNOWN)
    else:
        numbers = np.frombuffer(base64.b64decode(listed), "<u4")
        lengths, checksums = numbers.reshape(2, -1).astype(np.int64)
        first_bytes = _first_bytes(file, lengths)
    return Addresses(np.arange(len(lengths)), first_bytes, lengths, checksums)


def _first_bytes(file: pq.ParquetFile, lengths: np.ndarray) -> np.ndarray:
    position = file.schema_arrow.get_field_index("samples")
    groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]
    pages = [group.column(position) for group in groups]
    page_ends = np.array([page.data_page_offset + page.total_compressed_size for page in pages])
    rows = np.array([group.num_rows for group in groups])
    # As if the samples of all rows lay one after the other.
    starts = _SAMPLE_BYTES * np.cumsum([0, *lengths])
    return np.asarray(starts[:-1] + np.repeat(page_ends - starts[np.cumsum(rows)], rows))


def read_into(
    path: str,
    targets: Sequence[np.ndarray],
    rows: Sequence[int],
    first_bytes: Sequence[int],
    checksums: Sequence[int],
) -> None:
    """Fill each of the float32 `targets` with the waveform at its address in the file."""
    missed, position = {}, 0
    with open(path, "rb", buffering=0) as file:
        for target, row, start, checksum in zip(targets, rows, first_bytes, checksums, strict=True):
            if start != _UNKNOWN:
                if start != position:
                    file.seek(start)
                content = target.data
                position = start + (file.readinto(content) or 0)
                if position == start + content.nbytes and zlib.crc32(content) == checksum:
                    continue
            missed[row] = target
    if missed:
        _read_row_groups(Path(path), missed)


def _read_row_groups(path: Path, targets: dict[int, np.ndarray]) -> None:
    """Fill the `targets`, which are given by row. This raises if the file is damaged."""
    with parquet.opened(path) as file:
        first = 0
        for group in range(file.num_row_groups):
            stop = first + file.metadata.row_group(group).num_rows
            if rows := targets.keys() & range(first, stop):
                table = file.read_row_group(group, ["samples"], use_threads=False)
                waveforms = parquet.waveforms(table["samples"])
                for row in rows:
                    targets[row][:] = waveforms[row - first]
            first = stop
    if max(targets) >= first:
        raise DamagedFileError(str(path))
