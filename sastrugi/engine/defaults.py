"""The defaults that each release had.

``released_defaults.json`` holds them by release, preset, section and key. The first release's
default preset is whole, and every other entry has only what differs from that. An entry never
changes.
"""

from __future__ import annotations

import json
from functools import cache
from typing import Any

from pydantic_core import to_jsonable_python

from sastrugi.engine.description import Registry
from sastrugi.engine.setting_types import Neutral
from sastrugi.engine.settings import DEFAULT_PRESET, Section


def baseline(registry: Registry, section: type[Section]) -> dict[str, Any]:
    """The values that a recipe's hash leaves out.

    They are the first release's defaults, and not today's: so a changed default changes the
    recipe. A later setting is always hashed, unless it has its `Neutral` value.
    """
    neutral = {
        key: to_jsonable_python(note.value)
        for key, field in section.model_fields.items()
        for note in field.metadata
        if isinstance(note, Neutral)
    }
    return neutral | first_defaults(registry, section.heading)


def first_defaults(registry: Registry, heading: str) -> dict[str, Any]:
    """A section's defaults in the first release."""
    first_release = next(iter(_releases(registry).values()))
    return dict(first_release[DEFAULT_PRESET].get(heading, {}))


def former_defaults(registry: Registry, preset: str, heading: str, key: str) -> list[Any]:
    """The values that releases gave a setting which a project of this preset left out."""
    releases = list(_releases(registry).values())
    values = []
    for release in releases:
        layers = (releases[0][DEFAULT_PRESET], release.get(preset, {}))
        stated = [layer[heading][key] for layer in layers if key in layer.get(heading, {})]
        values += stated[-1:]
    return values


@cache
def _releases(registry: Registry) -> dict[str, Any]:
    return dict(json.loads(registry.released_defaults.read_text(encoding="utf-8")))
