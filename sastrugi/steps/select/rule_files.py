"""The files that the predicates of ``select.rules`` read, which are inputs of `select`."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import duckdb

from sastrugi.catalog.store.database import engine
from sastrugi.engine.study import Study
from sastrugi.steps.select.settings import SelectSettings

# In DuckDB's syntax tree, what follows a FROM: a name such as 'bad.csv', or read_csv(...).
_SOURCES = ("BASE_TABLE", "TABLE_FUNCTION")
_OF_CUTS = ("cuts", "uncut", "rays", "epoch_rays")
_CONTENT = "SELECT count(*), sum(hash(content)) FROM (FROM placeholder) AS content"


def search_project(study: Study, database: duckdb.DuckDBPyConnection) -> None:
    """Let a rule's relative path start at the project too, as those of other settings do."""
    database.execute("SET file_search_path = ?", [str(study.folder)])


def contents(study: Study) -> list[Any]:
    """A hash of the rows of each file, or set of files, that any rule reads.

    DuckDB itself parses the rules and reads the files, so any way of naming them will do.
    """
    predicates = study.settings[SelectSettings].rules.values()
    if not predicates:
        return []
    hashes = []
    with engine() as database:
        search_project(study, database)
        for predicate in predicates:
            for source in _sources(_parsed(database, f"SELECT ({predicate}\n)")):
                # What cannot be read by itself is a table of the project, or a list in a column.
                # Or it is a missing file: that changes the hashes, and the rule then says so.
                with suppress(duckdb.Error):
                    hashes.append(_hash(database, source))
    return hashes


def read_other_cuts(study: Study) -> bool:
    """Whether a rule looks at what the rules before it have cut, which it must then see whole."""
    predicates = study.settings[SelectSettings].rules.values()
    if not predicates:
        return False
    with engine() as database:
        trees = [_parsed(database, f"SELECT ({predicate}\n)") for predicate in predicates]
    return any(source.get("table_name", "").lower() in _OF_CUTS for source in _sources(trees))


def _parsed(database: duckdb.DuckDBPyConnection, query: str) -> Any:
    [(tree,)] = database.sql("SELECT json_serialize_sql(?::VARCHAR)", params=[query]).fetchall()
    return json.loads(tree)


def _sources(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        if node.get("type") in _SOURCES:
            yield node
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from _sources(child)


def _hash(database: duckdb.DuckDBPyConnection, source: dict[str, Any]) -> Any:
    tree = _parsed(database, _CONTENT)
    [placeholder] = _sources(tree)
    placeholder.clear()
    placeholder.update(source)
    text = database.sql("SELECT json_deserialize_sql(?::JSON)", params=[json.dumps(tree)])
    [(query,)] = text.fetchall()
    return database.sql(query).fetchall()
