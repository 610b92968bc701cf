"""Bring in other people's velocity measurements. An import is whole or not at all."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType

import numpy as np
import pyarrow as pa

from sastrugi.catalog.archive.listing import expand
from sastrugi.catalog.formats.paths import aftan, dsurftomo, fmst, times_by_period, yao
from sastrugi.catalog.formats.paths.layout import LAYOUT, Options, Source
from sastrugi.catalog.formats.tables import reading
from sastrugi.catalog.formats.tables.decoding import read_bytes
from sastrugi.catalog.formats.tables.table import TextTable
from sastrugi.catalog.formats.tables.waves import Given
from sastrugi.catalog.imports.account import Account
from sastrugi.catalog.imports.path_rows import measurement_rows
from sastrugi.catalog.imports.station_places import StationPlaces
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import engine
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.tables import IMPORTED_MEASUREMENTS
from sastrugi.errors import BadDataError, ForeignFileError, UsageError

_PROGRAMS = (dsurftomo, times_by_period, fmst, aftan, yao)
_KEY = "station_a, station_b, components, epoch, wave, kind, period_s"
_MERGE = f"""
    SELECT *
    FROM old
    ANTI JOIN new USING ({_KEY})
    UNION ALL BY NAME
    SELECT *
        EXCLUDE (line, repeat)
        REPLACE (method || if(repeat > 1, '~' || repeat, '') AS method)
    FROM (
        SELECT *, row_number() OVER (PARTITION BY {_KEY}, method ORDER BY line) AS repeat
        FROM new
    )
    ORDER BY {_KEY}, method
"""


def import_measurements(
    store: Store,
    paths: Sequence[Path],
    given: Given,
    options: Options,
    header: Sequence[str],
    stations: StationPlaces | None,
    account: Account,
) -> int:
    """Returns the number of rows with a velocity. Each replaces an earlier import's of its key.

    `header` stands in for that of a plain table which has none.
    """
    parts: list[pa.Table] = []
    for table, is_plain in _tables(paths, options, header, account):
        rows = measurement_rows(table, given, stations) if len(table) else []
        # A program writes a file for every pair, also for one that gave no pick.
        if is_plain and not len(rows):
            raise BadDataError(f"{table.name} has no row with a velocity.")
        if options.pair and (is_plain or parts):
            raise UsageError("--pair names the stations of one file of AFTAN or of Yao's program.")
        account.add(table.name, *(table.account() if is_plain else table.remarks))
        if is_plain:
            account.add(table.name, f"{len(rows):,} of {len(table):,} rows taken")
        parts.append(rows)
    if not sum(map(len, parts)):
        raise BadDataError("none of the files has a row with a velocity.")
    new = pa.concat_tables(parts)
    _merge_measurements(store, new)
    return len(new)


def _tables(
    paths: Sequence[Path], options: Options, header: Sequence[str], account: Account
) -> Iterator[tuple[TextTable, bool]]:
    """Each file's table, and whether it is a plain one.

    A program's folder holds its settings and other results too, and those are passed over.
    """
    files = list(expand(paths))
    programs = {path: None if header else _program(path) for path in files}
    for path, program in programs.items():
        if program is aftan and aftan.better_version(path) in programs:
            account.add(path.name, "passed over for the same pair's file after a later pass")
            continue
        source = Source(path, read_bytes(path))
        try:
            if program:
                yield program.read(source, options), False
            else:
                yield reading.read_content(path.name, source.content, LAYOUT, header), True
        except ForeignFileError as error:
            is_beside_program = path not in paths and any(programs.values())
            if not (is_beside_program or (program and len(files) > 1)):
                raise
            account.add(path.name, f"passed over: it{str(error).removeprefix(path.name)}")


def _program(path: Path) -> ModuleType | None:
    """The module of the program that wrote the file."""
    source = Source(path, read_bytes(path))
    return next((program for program in _PROGRAMS if program.recognises(source)), None)


def _merge_measurements(store: Store, new: pa.Table) -> None:
    """Repeats of one key within an import are all kept, told apart as imported, imported~2 ..."""
    path = store.path("imported_measurements")
    old = parquet.read(path) if path.exists() else new.slice(0, 0)
    with engine() as database:
        database.register("old", old)
        database.register("new", new.append_column("line", pa.array(np.arange(len(new)))))
        merged = database.sql(_MERGE).to_arrow_table()
    parquet.write_import(path, parquet.conform(IMPORTED_MEASUREMENTS, merged))
