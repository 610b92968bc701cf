"""Where a project's tables are."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import pyarrow as pa

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.snapshots import file_states, listing_hash, units_in
from sastrugi.catalog.store.table import Table
from sastrugi.catalog.store.tables import RECIPES
from sastrugi.errors import DamagedFileError, SastrugiError, UsageError

RELEASE_FILE = "release.json"
# Of the hidden folders in `tables` that hold a large query's temporary files.
SPILL_ENDING = ".spill"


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
        """The names of a table's files."""
        units = units_in(self.directory(table))
        if self.tables[table].file_per_recipe:
            in_use = {recipe.recipe for recipe in self.recipes.values()}
            return [unit for unit in units if unit in in_use]
        return units

    def read(self, table: str, columns: list[str] | None = None) -> pa.Table:
        """All rows. Columns that older files lack are NULL."""
        schema = self.tables[table].schema
        if columns is not None:
            schema = pa.schema([schema.field(name) for name in columns])
        parts = [parquet.read_as(self.path(table, unit), schema) for unit in self.units(table)]
        return pa.concat_tables(parts) if parts else schema.empty_table()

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
        imports = ("imported_correlations", "imported_substacks", "imported_measurements")
        return any(map(self.units, imports))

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
