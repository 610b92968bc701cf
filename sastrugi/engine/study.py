"""A project's tables together with its settings and steps: what every step is handed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sastrugi.catalog.store import garbage
from sastrugi.catalog.store.layout import Recipe, Store, released_recipes
from sastrugi.engine import order, settings_file
from sastrugi.engine.definitions import schema_of, sections_of, settings_of
from sastrugi.engine.description import Registry
from sastrugi.engine.recipes import recipes_for
from sastrugi.engine.settings import Settings
from sastrugi.engine.upgrades import Upgrades


class Study(Store):
    """`recipes` says whose results are read. They are today's, but for those of a release and for
    the stand-ins of `engine.upgrades`."""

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
        today = cls(folder, registry, settings, recipes_for(registry, settings))
        # A release names its own recipes, which later algorithms must not move.
        stored = released_recipes(folder) if today.is_release else today.upgrades().stand_ins()
        return cls(folder, registry, settings, {**today.recipes, **stored})

    def as_of_today(self) -> Study:
        """Under the recipes that a run would write."""
        recipes = recipes_for(self.registry, self.settings)
        return Study(self.folder, self.registry, self.settings, recipes)

    def upgrades(self) -> Upgrades:
        return Upgrades(self.as_of_today(), self.registry, self.settings)

    def collect_garbage(self) -> int:
        """Delete the results that are neither shown nor due. Returns the bytes freed."""
        wanted = [*self.recipes.values(), *self.as_of_today().recipes.values()]
        upgrades = self.upgrades()
        described = {name for recipe in wanted for name in upgrades.ancestry(recipe)}
        return garbage.collect(self, {recipe.recipe for recipe in wanted}, described)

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
