"""Which steps rest on which, under a project's settings."""

from __future__ import annotations

from typing import Any

from sastrugi.engine.definitions import settings_of
from sastrugi.engine.description import Registry
from sastrugi.engine.settings import Settings


def needs(registry: Registry, settings: Settings, name: str) -> tuple[str, ...]:
    """The steps whose results a step reads. The first is its recipe's `upstream`."""
    step = registry.steps[name]
    return step.needs(settings_of(step, settings)) if callable(step.needs) else step.needs


def lineage(registry: Registry, settings: Settings, *names: str) -> tuple[str, ...]:
    """The steps and all that they rest on, in an order in which they can run."""
    ordered: list[str] = []
    for name in names:
        if name not in ordered:
            ordered += [*lineage(registry, settings, *needs(registry, settings, name)), name]
    return tuple(dict.fromkeys(ordered))


def asked_of(registry: Registry, settings: Settings, name: str) -> dict[str, Any]:
    """What later steps ask of a step."""
    asked: dict[str, Any] = {}
    for step in registry.steps.values():
        if step.asks:
            asked |= step.asks(settings_of(step, settings)).get(name, {})
    return asked
