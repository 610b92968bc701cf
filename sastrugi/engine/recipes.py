"""Recipes: the hash of a step's settings, its algorithm's version and the recipes upstream."""

from __future__ import annotations

import json
from typing import Any

from sastrugi.catalog.store.hashing import digest
from sastrugi.catalog.store.layout import Recipe
from sastrugi.engine import order
from sastrugi.engine.defaults import baseline
from sastrugi.engine.definitions import settings_of
from sastrugi.engine.description import Registry
from sastrugi.engine.setting_types import OnlyWith
from sastrugi.engine.settings import Section, Settings


def recipes_for(registry: Registry, settings: Settings) -> dict[str, Recipe]:
    recipes: dict[str, Recipe] = {}
    for name in order.lineage(registry, settings, *registry.steps):
        step = registry.steps[name]
        shown, hashed = _values(registry, settings_of(step, settings))
        shared = order.asked_of(registry, settings, name)
        for borrowed in step.borrows:
            heading, _, key = borrowed.partition(".")
            if changed := _values(registry, settings.sections[heading], key)[1]:
                shared[borrowed] = changed
        before = order.needs(registry, settings, name)
        shared |= {f"{other}_recipe": recipes[other].recipe for other in before[1:]}
        upstream = recipes[before[0]].recipe if before else None
        recipe = digest(name, step.version, hashed | shared, upstream)
        recipes[name] = Recipe(recipe, name, json.dumps(shown | shared), step.version, upstream)
    return recipes


def _values(
    registry: Registry, section: Section, only: str = ""
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A section's values, or one of them, and those that go into a hash."""
    shown = section.model_dump(
        mode="json", include={only} if only else None, exclude=set(section.inputs)
    )
    unhashed = baseline(registry, type(section))
    for key, field in type(section).model_fields.items():
        flags = [note.flag for note in field.metadata if isinstance(note, OnlyWith)]
        if key in shown and not all(getattr(section, flag) for flag in flags):
            unhashed[key] = shown[key]
    return shown, {
        key: value for key, value in shown.items() if key not in unhashed or value != unhashed[key]
    }
