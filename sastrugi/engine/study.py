"""A project's tables together with its settings and steps: what every step is handed."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sastrugi.catalog.store.layout import RELEASE_FILE, Recipe, Store, released_recipes
from sastrugi.engine import order, settings_file
from sastrugi.engine.definitions import schema_of, sections_of
from sastrugi.engine.description import Registry
from sastrugi.engine.recipes import recipes_for
from sastrugi.engine.settings import Settings


class Study(Store):
    def __init__(
        self, folder: Path, registry: Registry, settings: Settings, recipes: Mapping[str, Recipe]
    ) -> None:
        super().__init__(folder, schema_of(registry), recipes)
        self.registry = registry
        self.settings = settings

    def __reduce__(self) -> tuple[Any, ...]:
        # It travels with every unit of work, and a worker can find the schema by itself.
        return Study, (self.folder, self.registry, self.settings, self.recipes)

    @classmethod
    def open(cls, folder: Path, registry: Registry) -> Study:
        settings = settings_file.load(folder, sections_of(registry))
        recipes = recipes_for(registry, settings)
        if (folder / RELEASE_FILE).exists():
            # A release names its own recipes, which later algorithms must not move.
            recipes |= released_recipes(folder)
        return cls(folder, registry, settings, recipes)

    def needs(self, step: str) -> tuple[str, ...]:
        return order.needs(self.registry, self.settings, step)

    def lineage(self, *steps: str) -> tuple[str, ...]:
        return order.lineage(self.registry, self.settings, *steps)

    def asked_of(self, step: str) -> dict[str, Any]:
        return order.asked_of(self.registry, self.settings, step)
