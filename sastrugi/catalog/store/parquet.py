"""Atomic Parquet files whose footers hold the format version and a fingerprint."""

from __future__ import annotations

import base64
import hashlib
import os
import uuid
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sastrugi.catalog.store.table import FLOATS, Table
from sastrugi.errors import DamagedFileError, SastrugiError

FORMAT_VERSION = 1
_FORMAT_KEY = b"sastrugi.format"
_FINGERPRINT_KEY = b"sastrugi.fingerprint"
WAVEFORMS_KEY = b"sastrugi.waveforms"
# The least that a reader of waveforms has to load.
_WAVEFORM_GROUP_BYTES = 2 << 20
# Samples encoded at a time. Arrow's default of 1,024 is slow for long rows.
_WAVEFORM_BATCH = 1 << 16
# An addressed table has one page to a row group. Arrow starts another at this many bytes, or at
# 20,000 rows.
_ADDRESSED_PAGE_BYTES = 1 << 30
_MOST_WAVEFORM_ROWS = 16_384
# The least that a look-up has to load. Smaller row groups would make long footers.
_LOOKED_UP_ROWS = 8192

Rows: TypeAlias = pa.Table | Sequence[Mapping[str, Any]] | Mapping[str, Any]


def conform(table: Table, rows: Rows) -> pa.Table:
    """Records, columns or an Arrow table in the schema of `table`; absent columns are NULL."""
    schema = table.schema
    if isinstance(rows, Sequence):
        return pa.Table.from_pylist(list(rows), schema)
    return _in_schema(rows if isinstance(rows, pa.Table) else pa.table(dict(rows)), schema)


def conform_stream(table: Table, parts: Iterator[pa.RecordBatch]) -> pa.RecordBatchReader:
    """As `conform`, for rows that are too many to hold at once."""
    batches = (conform(table, pa.Table.from_batches([part])).to_batches() for part in parts)
    return pa.RecordBatchReader.from_batches(table.schema, chain.from_iterable(batches))


def _in_schema(given: pa.Table, schema: pa.Schema) -> pa.Table:
    columns = [
        _cast(given[field.name], field.type)
        if field.name in given.column_names
        else pa.nulls(len(given), field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def _cast(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """A needless cast would load Arrow's kernels, which `status` and `sql` can do without."""
    return column if column.type.equals(kind, check_metadata=True) else column.cast(kind)


def from_columns(table: Table, parts: Sequence[Mapping[str, Any]]) -> pa.Table:
    """Sets of columns, one after the other. A single value stands for all rows; NaN is NULL."""
    lengths = np.array([_row_count(part) for part in parts], int)
    columns = [_joined(field, parts, lengths) for field in table.schema]
    return pa.Table.from_arrays(columns, schema=table.schema)


def _is_single(value: Any) -> bool:
    return not isinstance(value, np.ndarray) and (np.isscalar(value) or isinstance(value, date))


def _row_count(part: Mapping[str, Any]) -> int:
    return next(len(values) for values in part.values() if not _is_single(values))


def _joined(field: pa.Field, parts: Sequence[Mapping[str, Any]], lengths: np.ndarray) -> pa.Array:
    """One column of all parts. Arrow's calls are slow beside a small part, so few are made."""
    given = [part[field.name] for part in parts if field.name in part]
    if not given:
        return pa.nulls(lengths.sum(), field.type)
    is_given = np.array([field.name in part for part in parts])
    repeats = lengths[is_given]
    if all(map(_is_single, given)):
        values = pa.array(given, from_pandas=True).take(np.repeat(np.arange(len(given)), repeats))
    elif all(isinstance(one, np.ndarray) and one.dtype == given[0].dtype for one in given):
        values = pa.array(np.concatenate(given), from_pandas=True)
    else:
        values = pa.concat_arrays(
            [_piece(*one, field.type) for one in zip(given, repeats, strict=True)]
        )
    if len(values) != repeats.sum():
        raise ValueError(f"the column {field.name} is not as long as the others")
    if is_given.all():
        return values.cast(field.type)
    has_value = np.repeat(is_given, lengths)
    return values.cast(field.type).take(pa.array(np.cumsum(has_value) - 1, mask=~has_value))


def _piece(values: Any, length: int, kind: pa.DataType) -> pa.Array:
    array = pa.array([values] * length if _is_single(values) else values, from_pandas=True)
    return array if array.type == kind else array.cast(kind)


def write(
    path: Path,
    table: pa.Table | pa.RecordBatchReader,
    fingerprint: str,
    keep_equal: bool = False,
    definition: Table | None = None,
) -> None:
    """Write under a temporary name, sync and rename: a reader sees all of it or nothing.

    With `keep_equal`, a file that has got this fingerprint in the meantime is left as it is.
    The table's `definition` may ask for a layout.
    """
    footer = {_FORMAT_KEY: str(FORMAT_VERSION), _FINGERPRINT_KEY: fingerprint}
    options: dict[str, Any] = {"compression": "zstd", "write_page_checksum": True}
    group_rows = _LOOKED_UP_ROWS if definition and definition.is_looked_up else None
    listed = {}
    if "samples" in table.schema.names and len(table):
        # Noise does not compress, and small row groups let a reader take one station.
        group_rows = max(1, _WAVEFORM_GROUP_BYTES * len(table) // table.nbytes)
        group_rows = min(group_rows, _MOST_WAVEFORM_ROWS)
        options.update(
            compression="none",
            use_dictionary=False,
            write_statistics=[field.name for field in table.schema if field.type != FLOATS],
            write_batch_size=_WAVEFORM_BATCH,
        )
        if definition and definition.is_addressed:
            options.update(data_page_size=_ADDRESSED_PAGE_BYTES)
            listed[WAVEFORMS_KEY] = base64.b64encode(lengths_and_checksums(table["samples"]).data)
    schema = table.schema.with_metadata(footer)
    with (
        atomic(path, unless=lambda: keep_equal and has_fingerprint(path, fingerprint)) as temporary,
        pq.ParquetWriter(str(temporary), schema, **options) as writer,
    ):
        for part in [table] if isinstance(table, pa.Table) else table:
            writer.write(part, group_rows)
        if listed:
            writer.add_key_value_metadata(listed)


def lengths_and_checksums(column: pa.ChunkedArray) -> np.ndarray:
    """(2, rows): the number of samples in each waveform, and their CRC-32."""
    rows = waveforms(column)
    return np.array([[len(row) for row in rows], [zlib.crc32(row.data) for row in rows]], "<u4")


def write_import(path: Path, table: pa.Table) -> None:
    """Write data that have no inputs but themselves: the fingerprint is that of the content."""
    content = pa.BufferOutputStream()
    pq.write_table(table.combine_chunks(), content, compression="none")
    write(path, table, hashlib.sha256(content.getvalue()).hexdigest()[:16])


@contextmanager
def atomic(path: Path, unless: Callable[[], bool] | None = None) -> Iterator[Path]:
    """A temporary name that becomes `path` once the block has written it in full, `unless` it is
    no longer wanted by then."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if unless is None or not unless():
            temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def opened(path: Path) -> Iterator[pq.ParquetFile]:
    """The file, with its version checked and the pages that are read checked for damage."""
    try:
        with pq.ParquetFile(str(path), page_checksum_verification=True, pre_buffer=False) as file:
            version = (file.metadata.metadata or {}).get(_FORMAT_KEY, b"")
            if not version.isdigit():
                raise DamagedFileError(str(path))
            check_version(path, int(version))
            yield file
    except (FileNotFoundError, PermissionError):
        raise
    except (OSError, pa.ArrowInvalid, UnicodeDecodeError) as error:
        raise DamagedFileError(str(path)) from error


def check_version(path: Path, version: int) -> None:
    """Refuse a file or a release that a later Sastrugi wrote in a later format."""
    if version > FORMAT_VERSION:
        raise SastrugiError(
            f"{path} has format version {version}, and this Sastrugi reads up to "
            f"{FORMAT_VERSION}.\nUpgrade Sastrugi to open it."
        )


def fingerprint_of(path: Path) -> str:
    """The hash of the inputs from which the file was made."""
    with opened(path) as file:
        return str(file.metadata.metadata.get(_FINGERPRINT_KEY, b"").decode())


def has_fingerprint(path: Path, fingerprint: str) -> bool:
    """False too if the file is missing or damaged."""
    try:
        return fingerprint_of(path) == fingerprint
    except (FileNotFoundError, DamagedFileError):
        return False


def read(path: Path, columns: list[str] | None = None) -> pa.Table:
    with opened(path) as file:
        return file.read(columns, use_threads=False)


def check(path: Path) -> None:
    """Read every page, a row group at a time. Raises `DamagedFileError` if one is spoilt."""
    with opened(path) as file:
        for group in range(file.num_row_groups):
            file.read_row_group(group, use_threads=False)


def read_as(path: Path, schema: pa.Schema) -> pa.Table:
    """The columns of `schema`. Those that were added after the file was written are NULL."""
    with opened(path) as file:
        return columns_of(file, schema)


def columns_of(file: pq.ParquetFile, schema: pa.Schema) -> pa.Table:
    """As `read_as`, from a file that is open."""
    stored = file.schema_arrow.names
    present = [name for name in schema.names if name in stored]
    return _in_schema(file.read(present, use_threads=False), schema)


def read_matching(path: Path, column: str, values: Sequence[str]) -> pa.Table:
    """The rows with one of `values` in `column`, reading only the row groups that can hold any."""
    with opened(path) as file:
        position = file.schema_arrow.get_field_index(column)
        groups = []
        for group in range(file.num_row_groups):
            limits = file.metadata.row_group(group).column(position).statistics
            known = limits is not None and limits.has_min_max
            if not known or any(limits.min <= value <= limits.max for value in values):
                groups.append(group)
        table = file.read_row_groups(groups, use_threads=False)
    wanted = set(values)
    keep = [value in wanted for value in table[column].to_pylist()]
    return table if all(keep) else table.filter(pa.array(keep))


def waveforms(column: pa.ChunkedArray) -> list[np.ndarray]:
    """A list column as one read-only array per row, without a copy."""
    rows = []
    for chunk in column.chunks:
        values, offsets = chunk.values.to_numpy(), chunk.offsets.to_numpy().tolist()
        rows += [values[start:stop] for start, stop in pairwise(offsets)]
    return rows


def matrix(column: pa.ChunkedArray) -> np.ndarray:
    """A list column that has rows, all of one length, as a read-only (rows, length) array."""
    values = [chunk.flatten().to_numpy() for chunk in column.chunks]
    return (values[0] if len(values) == 1 else np.concatenate(values)).reshape(len(column), -1)


def with_waveforms(
    table: Table, rows: Rows, **columns: Sequence[np.ndarray | None] | np.ndarray
) -> pa.Table:
    """`rows` in the schema of `table`, with list columns filled from one array per row."""
    result = conform(table, rows)
    for name, arrays in columns.items():
        result = result.set_column(result.column_names.index(name), name, list_column(arrays))
    return result


def list_column(rows: Sequence[np.ndarray | None] | np.ndarray) -> pa.Array:
    """The rows as a column of type `FLOATS`."""
    if isinstance(rows, np.ndarray):  # rows of one length need no copy
        offsets = np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1]
        return pa.ListArray.from_arrays(offsets, np.asarray(rows, np.float32).ravel(), FLOATS)
    given = [row for row in rows if row is not None]
    offsets = np.cumsum([0, *(0 if row is None else len(row) for row in rows)]).astype(np.int32)
    values = np.concatenate(given, dtype=np.float32) if given else np.empty(0, np.float32)
    is_null = pa.array([row is None for row in rows]) if len(given) < len(rows) else None
    return pa.ListArray.from_arrays(offsets, values, FLOATS, mask=is_null)
