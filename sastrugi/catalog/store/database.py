"""In-memory DuckDB connections with views over a project's Parquet files."""

from __future__ import annotations

import glob
import re
import time
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import duckdb
import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.layout import SPILL_ENDING, Schema, Store
from sastrugi.catalog.store.snapshots import units_in
from sastrugi.catalog.store.table import Table
from sastrugi.errors import DamagedFileError
from sastrugi.sql import literal

Result = TypeVar("Result")
_SQL_TYPES = {
    pa.string(): "VARCHAR",
    pa.bool_(): "BOOLEAN",
    pa.int64(): "BIGINT",
    pa.float32(): "FLOAT",
    pa.float64(): "DOUBLE",
    pa.date32(): "DATE",
    pa.timestamp("us"): "TIMESTAMP",
    pa.binary(): "BLOB",
}
# A run takes milliseconds to remove a table's outdated files, so a few short waits outlast it.
_RETRIES = 5
_RETRY_WAIT_S = 0.05
# With the interpreter and the rows on their way to a file, this keeps a process under 2 GB. Each
# thread needs its own buffers within that.
_BOUNDED_MB = 800
_BOUNDED_THREADS = 2
# A view's columns carry their comment as "-- text" at the end of their line in views.sql.
_VIEW = re.compile(
    r"^-- (?P<comment>.+)\nCREATE (?:OR REPLACE )?VIEW (?P<name>\w+) AS", re.MULTILINE
)
_VIEW_NAME = re.compile(r"^CREATE (?:OR REPLACE )?VIEW (?:stored\.)?(\w+) AS", re.MULTILINE)
_COLUMN = re.compile(r"(\w+),? +-- (.+)$", re.MULTILINE)


def engine() -> duckdb.DuckDBPyConnection:
    """An empty connection that downloads nothing and sees no Python variable."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute("SET enable_progress_bar = false; SET python_enable_replacements = false")
    return connection


def working(
    store: Store, *tables: str, with_units: bool = False, units: Sequence[str] | None = None
) -> duckdb.DuckDBPyConnection:
    """A connection for a step: only the named tables, exactly as their files hold them.

    `with_units` adds the name of each row's file as the column ``unit``. `units` names the files
    to read, if not all.
    """
    connection = engine()
    for name in tables:
        if units is None:
            source = _rows(store, name, with_units)
        else:
            source = _source(store.tables[name], store.directory(name), with_units, units)
        connection.execute(f"CREATE VIEW {name} AS {source}")
    return connection


def bound_memory(connection: duckdb.DuckDBPyConnection, store: Store) -> None:
    """Have a step's queries over a whole archive spill to the project's disk, and not grow."""
    spill = store.folder / "tables" / f".{uuid.uuid4().hex}{SPILL_ENDING}"
    connection.execute(
        f"SET temp_directory = {literal(str(spill))}; "
        f"SET memory_limit = '{_BOUNDED_MB}MB'; "
        f"SET threads = least(current_setting('threads'), {_BOUNDED_THREADS})"
    )


def connect(store: Store, with_comments: bool = False) -> duckdb.DuckDBPyConnection:
    """A connection for a user: all tables, `history` and the derived views. The comments take
    longer to set than all of those."""
    return despite_a_run(lambda: _connect(store, with_comments))


def connect_for(store: Store, query: str) -> duckdb.DuckDBPyConnection:
    """A connection for this query and no other. It has only the views that the query names, which
    is several times quicker, unless the query could list them or names none."""
    if can_see_comments(query) or not (names := _names_needed(store.schema, query)):
        return connect(store, can_see_comments(query))
    return despite_a_run(lambda: _connect(store, with_comments=False, only=names))


def can_see_comments(query: str) -> bool:
    """Whether a query has any word by which it could read the tables' comments."""
    words = r"comment|descri|duckdb_|information_schema|pg_|sqlite_|show|pragma|export|query"
    return bool(re.search(words, query, re.IGNORECASE))


def despite_a_run(action: Callable[[], Result]) -> Result:
    """Try again if a run removes an outdated file just as it is about to be read."""
    for _ in range(_RETRIES):
        with suppress(duckdb.IOException, FileNotFoundError):
            return action()
        time.sleep(_RETRY_WAIT_S)
    return action()


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.lower()))


def _view_statements(schema: Schema) -> list[tuple[str, str]]:
    """The name and the text of each statement of the derived views, in their order."""
    found = ((_VIEW_NAME.search(text), text) for text in schema.views.split(";\n"))
    return [(view[1], text) for view, text in found if view]


def _names_needed(schema: Schema, query: str) -> set[str]:
    """The tables and views that a query names, with all that those rest on."""
    statements = _view_statements(schema)
    known = {*schema.tables, *(name for name, _ in statements)}
    names = _words(query) & known
    for name, text in reversed(statements):
        if name in names:
            names |= _words(re.sub("--.*", "", text)) & known
    return names


def _connect(
    store: Store, with_comments: bool, only: set[str] | None = None
) -> duckdb.DuckDBPyConnection:
    connection = engine()
    statements = ["CREATE SCHEMA stored", "CREATE SCHEMA history"]
    for name, table in store.tables.items():
        if table.internal or (only is not None and name not in only):
            continue
        source = _rows(store, name)
        statements.append(f"CREATE VIEW {name} AS {source}")
        if f"stored.{name} " in store.schema.views:
            statements.append(f"CREATE VIEW stored.{name} AS {source}")
        if table.step:
            statements.append(f"CREATE VIEW history.{name} AS {_history(store, name)}")
    statements.append(_files_lack(store))
    views = _view_statements(store.schema)
    statements += [text for name, text in views if only is None or name in only]
    statements += _comments(store.schema) if with_comments else ()
    connection.execute("\n;".join(["BEGIN", *statements, "COMMIT"]))
    return connection


def sql_type(kind: pa.DataType) -> str:
    if pa.types.is_list(kind):
        return f"{sql_type(kind.value_type)}[]"
    if pa.types.is_struct(kind):
        return "STRUCT(" + ", ".join(f'"{f.name}" {sql_type(f.type)}' for f in kind) + ")"
    return _SQL_TYPES[kind]


def derived_views(schema: Schema) -> dict[str, tuple[str, dict[str, str]]]:
    """Name, comment and column comments of each view that is not also a table."""
    views = {}
    for statement in schema.views.split(";\n"):
        view = _VIEW.search(statement)
        if view and view["name"] not in schema.tables:
            columns = dict(_COLUMN.findall(statement[view.end() :]))
            views[view["name"]] = (view["comment"], columns)
    return views


def _files_lack(store: Store) -> str:
    """The macro by which the views ask whether the files of a table with a measurement's key
    are older than one of its columns, as in ``files_lack('cuts.source')``."""
    lacking = []
    for name in ("cuts", "residuals"):
        if units := store.units(name):
            present = _columns_of(store.path(name, units[0]))
            absent = set(store.tables[name].schema.names) - present
            lacking += [literal(f"{name}.{column}") for column in absent]
    return f"CREATE MACRO files_lack(name) AS name IN ({', '.join(lacking) or literal('')})"


def _rows(store: Store, name: str, with_units: bool = False) -> str:
    table = store.tables[name]
    if not table.file_per_recipe:
        return _source(table, store.directory(name), with_units)
    in_use = ", ".join(literal(recipe.recipe) for recipe in store.recipes.values())
    everything = _source(table, store.directory(name), with_units=True)
    return f"SELECT * EXCLUDE (unit) FROM ({everything}) WHERE unit IN ({in_use})"


def _source(
    table: Table, directory: Path, with_units: bool = False, only: Sequence[str] | None = None
) -> str:
    """A query for the files in one folder, or `only` some. Columns that they lack are NULL."""
    units = units_in(directory) if only is None else only
    if not units:
        return f"SELECT *, '' AS unit FROM ({_empty(table)})" if with_units else _empty(table)
    present, is_mixed = _columns_of(directory / f"{units[0]}.parquet"), False
    # The files of one recipe are alike. Imports and logs may come from several versions.
    for unit in [] if table.step else units[1:]:
        with suppress(DamagedFileError):  # it must stop only the queries that read it
            others = _columns_of(directory / f"{unit}.parquet")
            is_mixed = is_mixed or others != present
            present |= others
    columns = [
        f'"{column}"' if column in present else _null(column, kind)
        for column, kind, _ in table.columns
    ]
    if with_units:
        columns.append("parse_filename(filename, true) AS unit")
    pattern = literal(f"{glob.escape(str(directory))}/[!.]*.parquet")
    if only is not None:
        paths = (glob.escape(f"{directory}/{unit}.parquet") for unit in only)
        pattern = f"[{', '.join(map(literal, paths))}]"
    options = f"hive_partitioning = false, union_by_name = {is_mixed}"
    return f"SELECT {', '.join(columns)} FROM read_parquet({pattern}, {options})"


def _columns_of(path: Path) -> set[str]:
    with parquet.opened(path) as file:  # refuses a newer format
        return set(file.schema_arrow.names)


def _null(column: str, kind: pa.DataType) -> str:
    return f'NULL::{sql_type(kind)} AS "{column}"'


def _history(store: Store, name: str) -> str:
    table = store.tables[name]
    parts = [f"SELECT NULL::VARCHAR AS recipe, * FROM ({_empty(table)})"]
    for directory in sorted(store.directory(name).parent.glob("recipe=*")):
        recipe = literal(directory.name.removeprefix("recipe="))
        try:
            parts.append(f"SELECT {recipe} AS recipe, * FROM ({_source(table, directory)})")
        except DamagedFileError as error:
            # Damage in an old recipe must stop only the queries that read it.
            parts.append(f"SELECT error({literal(str(error))})::VARCHAR AS recipe")
    return " UNION ALL BY NAME ".join(parts)


def _empty(table: Table) -> str:
    columns = (_null(column, kind) for column, kind, _ in table.columns)
    return f"SELECT {', '.join(columns)} WHERE false"


def _comments(schema: Schema) -> Iterable[str]:
    views = derived_views(schema)
    for name, table in schema.tables.items():
        if not table.internal:
            columns = {column: comment for column, _, comment in table.columns}
            views[name] = (table.comment, columns)
            if table.step:
                recipe = {"recipe": "The settings behind the row; joins `recipes`"}
                views[f"history.{name}"] = (f"{table.comment}, of all recipes", recipe | columns)
    for name, (comment, columns) in views.items():
        yield f"COMMENT ON VIEW {name} IS {literal(comment)}"
        for column, text in columns.items():
            yield f'COMMENT ON COLUMN {name}."{column}" IS {literal(text)}'
