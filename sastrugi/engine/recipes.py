"""Recipes: the hash of a step's settings, its algorithm version and the recipe upstream."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from sastrugi.engine.setting_types import Section
from sastrugi.engine.settings import Settings

CHAIN = ("scan", "prepare", "correlate", "stack", "measure", "select", "invert")
# What each further analysis rests on, unless its settings ask for more.
_ANALYSES = {
    "depth": "select",
    "check": "correlate",
    "convergence": "measure",
    "monitor": "stack",
    "spectra": "scan",
    "beam": "prepare",
    "spac": "prepare",
    "ice": "scan",
}
# Sections and settings that an analysis uses, though it does not rest on their step.
_BORROWS = {"monitor": "measure", "spectra": "stack.seasons", "beam": "stack.seasons"}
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
    if step == "depth":
        sites = set(settings.depth.sites)
        paths = ("invert",) if "cells" in sites else ("select",) if sites != {"spac"} else ()
        measured = any(isinstance(own, str) for own in settings.depth.ice_km.values())
        return paths + ("spac",) * ("spac" in sites) + ("ice",) * measured
    if step == "select" and settings.select.max_source_angle_deg:
        return ("measure", "beam")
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
        shown, hashed = _values(settings, "data" if step == "scan" else step)
        if step in _BORROWS and (borrowed := _values(settings, _BORROWS[step])[1]):
            shown[_BORROWS[step]] = hashed[_BORROWS[step]] = borrowed
        if step == "prepare" and settings.correlate.needs_horizontals:
            shown["horizontals"] = hashed["horizontals"] = True
        before = needs(settings, step)
        for other in before[1:]:
            shown[f"{other}_recipe"] = hashed[f"{other}_recipe"] = recipes[other].recipe
        upstream = recipes[before[0]].recipe if before else None
        name = digest(step, VERSIONS[step], hashed, upstream)
        recipes[step] = Recipe(name, step, json.dumps(shown), VERSIONS[step], upstream)
    return recipes


def _values(settings: Settings, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """A section's values, or one of them, and those that go into a hash."""
    section: Section = getattr(settings, name.partition(".")[0])
    # Paths are inputs, not method: more data must not start the project afresh.
    paths = {"waveforms", "metadata", "response", "rejections"}
    shown = section.model_dump(mode="json", include=set(name.split(".")[1:]) or None, exclude=paths)
    # Defaults stay out of the hash, so a later version can add a setting at no cost.
    defaults = type(section)().model_dump(mode="json")
    return shown, {key: value for key, value in shown.items() if value != defaults[key]}
