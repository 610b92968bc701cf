"""An upgrade hides nothing: find the results that an earlier Sastrugi made from the same settings.

A new version of a step, or a new default, changes recipes though the user has changed nothing.
Until such a step has run again, its stored *predecessor* stands in under the plain table names.
Results of settings that the user has changed never stand in.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.layout import Recipe, Store
from sastrugi.engine import defaults
from sastrugi.engine.definitions import settings_of
from sastrugi.engine.description import Registry
from sastrugi.engine.settings import Settings
from sastrugi.engine.settings_file import as_toml
from sastrugi.errors import DamagedFileError

_ABSENT = object()


class Upgrades:
    """Compares the recipes that a project has stored with those of `today`."""

    def __init__(self, today: Store, registry: Registry, settings: Settings) -> None:
        self._today, self._registry, self._settings = today, registry, settings
        self._current = {recipe.recipe for recipe in today.recipes.values()}
        self._stored: dict[str, Recipe] = {}
        for name in set(today.units("recipes")) - self._current:
            # A query must not fail for the sake of a recipe that it may not need.
            with suppress(FileNotFoundError, DamagedFileError):
                [row] = parquet.read(today.path("recipes", name)).to_pylist()
                if row["step"] in registry.steps:
                    self._stored[name] = Recipe(**row)

    def stand_ins(self) -> dict[str, Recipe]:
        """By step that has not finished under today's recipe, its latest stored predecessor."""
        usable = [
            recipe
            for recipe in self._stored.values()
            if not self._finished_ns(self._today.recipes[recipe.step])
            and self._is_predecessor(recipe)
            and self._has_results(recipe)
        ]
        usable.sort(key=lambda recipe: (self._finished_ns(recipe), recipe.version, recipe.recipe))
        return {recipe.step: recipe for recipe in usable}

    def ancestry(self, recipe: Recipe) -> set[str]:
        """A recipe's name, and those of all former recipes that it rests on."""
        earlier = (self._stored[name] for name in self._upstream(recipe) if name in self._stored)
        return {recipe.recipe}.union(*map(self.ancestry, earlier))

    def reason(self, predecessor: Recipe) -> str:
        """What this Sastrugi does differently."""
        step, today = predecessor.step, self._today.recipes[predecessor.step]
        causes = []
        if predecessor.version != today.version:
            causes.append(f"{step} is now at version {today.version}, not {predecessor.version}")
        for name, (old, new) in self._differences(predecessor).items():
            if old is _ABSENT:
                causes.append(f"{name} is new")
            else:
                causes.append(f"{name} is now {as_toml(new)} by default, not {as_toml(old)}")
        return "; ".join(causes) or "a step before it has changed"

    def _is_predecessor(self, recipe: Recipe) -> bool:
        """Whether nothing that the user chose differs from today, in it or upstream of it."""
        if recipe.version > self._today.recipes[recipe.step].version:
            return False
        for name, (old, _) in self._differences(recipe).items():
            if not self._was_not_chosen(name, old):
                return False
        return all(
            name in self._current
            or (name in self._stored and self._is_predecessor(self._stored[name]))
            for name in self._upstream(recipe)
        )

    def _was_not_chosen(self, name: str, old: Any) -> bool:
        heading, _, key = name.partition(".")
        section, preset = self._settings.sections[heading], self._settings.preset
        if key not in type(section).model_fields:  # it is what a later step asks for
            return False
        if name in self._settings.given:
            return False
        return old is _ABSENT or old in defaults.former_defaults(
            self._registry, preset, heading, key
        )

    def _differences(self, recipe: Recipe) -> dict[str, tuple[Any, Any]]:
        """By ``heading.key``, the old value and today's.

        A setting that came after the recipe is `_ABSENT` in it, even if it has a neutral value:
        nobody chose that value.
        """
        old, new = self._values(recipe), self._values(self._today.recipes[recipe.step])
        stated, differences = self._stated(recipe), {}
        for name in old | new:
            before, now = old.get(name, _ABSENT), new.get(name, _ABSENT)
            if before != now:
                heading, _, key = name.partition(".")
                is_known = key in stated.get(heading, {})
                is_known |= key in defaults.first_defaults(self._registry, heading)
                differences[name] = before if is_known else _ABSENT, now
        return differences

    def _stated(self, recipe: Recipe) -> dict[str, dict[str, Any]]:
        """By heading, the settings that a recipe lists. Of borrowed ones, those are the changed."""
        step, stored = self._registry.steps[recipe.step], json.loads(recipe.settings)
        by_heading = {name.partition(".")[0]: stored.pop(name, {}) for name in step.borrows}
        by_heading[settings_of(step, self._settings).heading] = {
            key: value for key, value in stored.items() if key not in self._upstream_keys()
        }
        return by_heading

    def _values(self, recipe: Recipe) -> dict[str, Any]:
        """The settings behind a recipe, borrowed ones too, by ``heading.key``."""
        values: dict[str, Any] = {}
        for heading, stated in self._stated(recipe).items():
            baseline = defaults.baseline(self._registry, type(self._settings.sections[heading]))
            values |= {f"{heading}.{key}": value for key, value in (baseline | stated).items()}
        return values

    def _upstream(self, recipe: Recipe) -> list[str]:
        stored: Mapping[str, Any] = json.loads(recipe.settings)
        names = [recipe.upstream, *(stored.get(key) for key in self._upstream_keys())]
        return [name for name in names if name]

    def _upstream_keys(self) -> list[str]:
        return [f"{step}_recipe" for step in self._registry.steps]

    def _has_results(self, recipe: Recipe) -> bool:
        return Store(self._today.folder, self._today.schema, {recipe.step: recipe}).has_run(
            recipe.step
        )

    def _finished_ns(self, recipe: Recipe) -> int:
        """When it was last marked as complete; 0 if never."""
        try:
            return self._today.path("completed", recipe.recipe).stat().st_mtime_ns
        except FileNotFoundError:
            return 0
