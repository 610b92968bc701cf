"""What a table's definition is made of."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

TEXT, FLAG, INT, REAL = pa.string(), pa.bool_(), pa.int64(), pa.float64()
DAY, TIME, BLOB = pa.date32(), pa.timestamp("us"), pa.binary()
FLOATS = pa.list_(pa.field("element", pa.float32(), nullable=False))

# Its name, its type and its comment.
Column = tuple[str, pa.DataType, str]


@dataclass(frozen=True)
class Table:
    """A table of a `step`, which the registry fills in, has a folder of files for each recipe.

    An `internal` table has no view and is not released. One with a `file_per_recipe` is shared by
    all steps, and shows the files of the recipes in use.

    Two flags say how its files are laid out. One that `is_looked_up` is sorted, and has small row
    groups for `lookups`. One that `is_addressed` lists its waveforms in the footer for `addresses`.
    """

    name: str
    comment: str
    columns: tuple[Column, ...]
    internal: bool = False
    file_per_recipe: bool = False
    is_looked_up: bool = False
    is_addressed: bool = False
    step: str | None = None

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(name, kind) for name, kind, _ in self.columns])
