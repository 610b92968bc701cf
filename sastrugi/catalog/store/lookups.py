"""Look up a few rows of a large sorted table, many times over.

One unit of work after another wants neighbouring rows, so a process keeps the row groups that it
has read. They are kept under the identity of their file, and so never outlive a change to it.
"""

from __future__ import annotations

import os
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from sastrugi.catalog.store import parquet

# A row group of such a table takes one or two megabytes.
_KEPT_GROUPS = 128
# Of each file, only the least and the greatest value of each row group are kept.
_KEPT_FILES = 1024


class _File(NamedTuple):
    """A file, and all that changes when it is replaced or written to."""

    path: Path
    inode: int
    size_bytes: int
    modified_ns: int
    changed_ns: int


def matching(path: Path, **wanted: Collection[Any]) -> pa.Table:
    """The rows that have one of the `wanted` values in each named column, in the file's order.

    The file is sorted by the first of those columns, and its table `is_looked_up`.
    """
    state = os.stat(path)
    file = _File(path, state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns)
    sorted_by, values = next(iter(wanted.items()))
    schema, bounds = _outline(file, sorted_by)
    allowed = {name: pa.array(wanted[name], schema.field(name).type) for name in wanted}
    parts = []
    for number, limits in enumerate(bounds):
        if limits is None or any(limits[0] <= value <= limits[1] for value in values):
            group = _group(file, number)
            is_wanted = None
            for name, value_set in allowed.items():
                is_in = pc.is_in(group[name], value_set)
                is_wanted = is_in if is_wanted is None else pc.and_(is_wanted, is_in)
            parts.append(group.filter(is_wanted))
    return pa.concat_tables(parts) if parts else schema.empty_table()


@lru_cache(maxsize=_KEPT_FILES)
def _outline(file: _File, column: str) -> tuple[pa.Schema, list[tuple[Any, Any] | None]]:
    """The schema, and the least and greatest value of `column` in each row group, if known."""
    with parquet.opened(file.path) as opened:
        position = opened.schema_arrow.get_field_index(column)
        bounds = []
        for number in range(opened.num_row_groups):
            limits = opened.metadata.row_group(number).column(position).statistics
            is_known = limits is not None and limits.has_min_max
            bounds.append((limits.min, limits.max) if is_known else None)
        return opened.schema_arrow, bounds


@lru_cache(maxsize=_KEPT_GROUPS)
def _group(file: _File, number: int) -> pa.Table:
    with parquet.opened(file.path) as opened:
        return opened.read_row_group(number, use_threads=False)
