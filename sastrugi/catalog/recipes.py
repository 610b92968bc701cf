"""Recipes: the hash of a step's settings, its algorithm version and the recipe upstream."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from sastrugi.config import Settings
from sastrugi.setting_types import Section

CHAIN = ("scan", "prepare", "correlate", "stack", "measure", "select", "invert")
# What each further analysis rests on, unless its settings ask for more.
_ANALYSES = {"depth": "select", "check": "correlate", "convergence": "measure", "monitor": "stack"}
# Steps whose settings an analysis uses, though not their results.
_BORROWS = {"monitor": ("measure",)}
STEPS = (*CHAIN, *_ANALYSES)
# Raise a step's number when the same input would give another result.
VERSIONS = dict.fromkeys(STEPS, 1)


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


def needs(settings: Settings, step: str) -> tuple[str, ...]:
    """The steps whose results `step` reads. The first is its recipe's `upstream`."""
    if step == "depth" and "cells" in settings.depth.sites:
        return ("invert",)
    if step == "stack" and settings.stack.faults != "ignore":
        return ("correlate", "check")
    return (_ANALYSES[step],) if step in _ANALYSES else CHAIN[: CHAIN.index(step)][-1:]


def lineage(settings: Settings, *steps: str) -> tuple[str, ...]:
    """The steps and all that they rest on, in an order in which they can run."""
    before = ((*lineage(settings, *needs(settings, step)), step) for step in steps)
    return tuple(dict.fromkeys(own for line in before for own in line))


def recipes_for(settings: Settings) -> dict[str, Recipe]:
    recipes: dict[str, Recipe] = {}
    for step in lineage(settings, *STEPS):
        section: Section = getattr(settings, "data" if step == "scan" else step)
        # Paths are inputs, not method: more data must not start the project afresh.
        paths = {"waveforms", "metadata", "response", "rejections"}
        shown = section.model_dump(mode="json", exclude=paths)
        # Defaults stay out of the hash, so a later version can add a setting at no cost.
        defaults = type(section)().model_dump(mode="json")
        hashed = {key: value for key, value in shown.items() if value != defaults[key]}
        if step == "prepare" and settings.correlate.needs_horizontals:
            shown["horizontals"] = hashed["horizontals"] = True
        before = needs(settings, step)
        for other in (*before[1:], *_BORROWS.get(step, ())):
            shown[f"{other}_recipe"] = hashed[f"{other}_recipe"] = recipes[other].recipe
        upstream = recipes[before[0]].recipe if before else None
        name = digest(step, VERSIONS[step], hashed, upstream)
        recipes[step] = Recipe(name, step, json.dumps(shown), VERSIONS[step], upstream)
    return recipes
