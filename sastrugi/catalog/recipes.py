"""Recipes: the hash of a step's settings, its algorithm version and the recipe upstream."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from sastrugi.config import Section, Settings

# The chain, in order. Raise a step's number when the same input would give another result.
VERSIONS = {
    "scan": 1,
    "prepare": 1,
    "correlate": 1,
    "stack": 1,
    "measure": 1,
    "select": 1,
    "invert": 1,
}
STEPS = tuple(VERSIONS)


@dataclass(frozen=True)
class Recipe:
    recipe: str
    step: str
    settings: str
    version: int
    upstream: str | None


def digest(*parts: Any) -> str:
    """A short hash of plain values and arrays, the same on every machine."""
    text = json.dumps(parts, sort_keys=True, default=_as_text)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _as_text(value: Any) -> str:
    return hashlib.sha256(value.tobytes()).hexdigest() if hasattr(value, "tobytes") else str(value)


def recipes_for(settings: Settings) -> dict[str, Recipe]:
    recipes: dict[str, Recipe] = {}
    upstream = None
    for step, version in VERSIONS.items():
        section: Section = getattr(settings, "data" if step == "scan" else step)
        # Paths are inputs, not method: more data must not start the project afresh.
        paths = {"waveforms", "metadata", "response", "rejections"}
        shown = section.model_dump(mode="json", exclude=paths)
        # Defaults stay out of the hash, so a later version can add a setting at no cost.
        defaults = type(section)().model_dump(mode="json")
        hashed = {key: value for key, value in shown.items() if value != defaults[key]}
        if step == "prepare" and settings.correlate.needs_horizontals:
            shown["horizontals"] = hashed["horizontals"] = True
        name = digest(step, version, hashed, upstream)
        recipes[step] = Recipe(name, step, json.dumps(shown), version, upstream)
        upstream = name
    return recipes
