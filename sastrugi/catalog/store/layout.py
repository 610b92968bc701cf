"""Where a project's tables are."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.snapshots import file_states, listing_hash, units_in
from sastrugi.catalog.store.table import Table
from sastrugi.catalog.store.tables import RECIPES
from sastrugi.errors import DamagedFileError, SastrugiError, UsageError

RELEASE_FILE = "release.json"

# A temporary file this old belongs to no running writer.
_ABANDONED_S = 3600


@dataclass(frozen=True)
class Recipe:
    """A row of `recipes`. `recipe` is the hash that names the folders of a step's results."""

    recipe: str
    step: str
    settings: str
    version: int
    upstream: str | None


@dataclass(frozen=True)
class Schema:
    """Every stored table by name, and the SQL that creates the views on them."""

    tables: Mapping[str, Table]
    views: str


class Store:
    """The files of each table, under one recipe for each step."""

    def __init__(self, folder: Path, schema: Schema, recipes: Mapping[str, Recipe]) -> None:
        self.folder = folder
        self.schema = schema
        self.tables = schema.tables
        self.recipes = recipes

    @property
    def is_release(self) -> bool:
        return (self.folder / RELEASE_FILE).exists()

    def tables_of(self, step: str) -> list[str]:
        return [name for name, table in self.tables.items() if table.step == step]

    def has_run(self, step: str) -> bool:
        return any(self.units(table) for table in self.tables_of(step))

    def directory(self, table: str) -> Path:
        step = self.tables[table].step
        root = self.folder / "tables" / table
        return root / f"recipe={self.recipes[step].recipe}" if step else root

    def path(self, table: str, unit: str = "all") -> Path:
        return self.directory(table) / f"{unit}.parquet"

    def units(self, table: str) -> list[str]:
        return units_in(self.directory(table))

    def read(self, table: str, columns: list[str] | None = None) -> pa.Table:
        parts = [parquet.read(self.path(table, unit), columns) for unit in self.units(table)]
        empty = self.tables[table].schema.empty_table()
        return pa.concat_tables(parts) if parts else empty.select(columns or empty.column_names)

    def count(self, table: str, at_most: float = float("inf")) -> int:
        """Rows, from the footers alone; counting stops once `at_most` is reached."""
        total = 0
        for unit in self.units(table):
            with parquet.opened(self.path(table, unit)) as file:
                total += file.metadata.num_rows
            if total >= at_most:
                break
        return total

    def fingerprints(self, table: str) -> dict[str, str]:
        return {unit: parquet.fingerprint_of(self.path(table, unit)) for unit in self.units(table)}

    def has_imports(self) -> bool:
        return bool(self.units("imported_correlations") or self.units("imported_measurements"))

    def listing(self, step: str) -> str:
        """A hash that changes whenever a file of the step is added, removed or rewritten."""
        tables = self.tables_of(step)
        return listing_hash({table: file_states(self.directory(table)) for table in tables})

    def record_recipe(self, step: str) -> None:
        recipe = self.recipes[step]
        path = self.path("recipes", recipe.recipe)
        try:
            parquet.fingerprint_of(path)
        except (FileNotFoundError, DamagedFileError):
            parquet.write(path, parquet.conform(RECIPES, [asdict(recipe)]), recipe.recipe)

    def unused(self) -> list[Path]:
        """Results of other recipes than today's, and what killed runs left. Never imports."""
        current = {recipe.recipe for recipe in self.recipes.values()}
        found = []
        for name, table in self.tables.items():
            if table.step:
                others = (self.folder / "tables" / name).glob("recipe=*")
                found += [path for path in others if path != self.directory(name)]
        for name in ("completed", "recipes"):
            found += [self.path(name, unit) for unit in self.units(name) if unit not in current]
        for name in self.tables:
            leftovers = self.directory(name).glob(".*.tmp")
            found += [p for p in leftovers if p.stat().st_mtime < time.time() - _ABANDONED_S]
        return found

    def collect_garbage(self) -> int:
        """Delete what is `unused`, and return the bytes freed."""
        freed = 0
        for path in self.unused():
            files = list(path.glob("*")) if path.is_dir() else [path]
            for file in files:
                with suppress(FileNotFoundError):  # a run has renamed or removed it
                    size_bytes = file.stat().st_size
                    file.unlink()
                    freed += size_bytes
            with suppress(OSError):  # it is a file, or a run has written into it again
                path.rmdir()
        return freed


def refuse_release(folder: Path) -> None:
    if (folder / RELEASE_FILE).exists():
        raise UsageError(
            f"{folder} is a release, which never changes.\n"
            "Query it with `sql`, or draw it with `plot --output FILE`."
        )


def released_recipes(folder: Path) -> dict[str, Recipe]:
    path = folder / RELEASE_FILE
    try:
        about = json.loads(path.read_text(encoding="utf-8"))
        parquet.check_version(path, int(about["format"]))
        return {recipe["step"]: Recipe(**recipe) for recipe in about["recipes"]}
    except (ValueError, KeyError, TypeError):
        raise SastrugiError(f"{path} is damaged.\nGet a new copy of the release.") from None
