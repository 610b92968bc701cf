"""A project's tables together with its settings and steps: what every step is handed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sastrugi.catalog.store.layout import RELEASE_FILE, Recipe, Store, released_recipes
from sastrugi.engine import order, settings_file
from sastrugi.engine.definitions import schema_of, sections_of, settings_of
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

    def seen_by(self, step: str) -> Study:
        """With only the settings and tables that the step's recipe covers. To read any other
        is a bug, since a change there would leave the step's old results in place."""
        steps = [self.registry.steps[name] for name in self.lineage(step)]
        headings = {settings_of(earlier, self.settings).heading for earlier in steps}
        headings |= {name.partition(".")[0] for earlier in steps for name in earlier.borrows}
        settings = replace(self.settings, allowed=frozenset(headings))
        recipes = {earlier.name: self.recipes[earlier.name] for earlier in steps}
        return Study(self.folder, self.registry, settings, recipes)

    def with_present_inputs(self) -> Study:
        """The same recipes, on the data that the settings file names by now."""
        present = settings_file.load(self.folder, sections_of(self.registry)).sections
        sections = {
            heading: section.model_copy(
                update={key: getattr(present[heading], key) for key in section.inputs}
            )
            for heading, section in self.settings.sections.items()
        }
        settings = replace(self.settings, sections=sections)
        return Study(self.folder, self.registry, settings, self.recipes)

    def needs(self, step: str) -> tuple[str, ...]:
        return order.needs(self.registry, self.settings, step)

    def lineage(self, *steps: str) -> tuple[str, ...]:
        return order.lineage(self.registry, self.settings, *steps)

    def asked_of(self, step: str) -> dict[str, Any]:
        return order.asked_of(self.registry, self.settings, step)
