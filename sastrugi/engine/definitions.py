"""Gather the sections of the settings, the tables and the views that a registry's steps define."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

from sastrugi.catalog.store import tables as common
from sastrugi.catalog.store.layout import Schema
from sastrugi.engine.description import Registry, Step
from sastrugi.engine.sections import ClusterSettings, ReleaseSettings
from sastrugi.engine.settings import Section, Settings
from sastrugi.sql import script


@cache
def sections_of(registry: Registry) -> dict[str, type[Section]]:
    of_steps = [step.load(step.settings) for step in registry.steps.values()]
    sections = [*of_steps, ClusterSettings, ReleaseSettings]
    _refuse_repeats("section", [section.heading for section in sections])
    return {section.heading: section for section in sections}


@cache
def schema_of(registry: Registry) -> Schema:
    tables, views = [], [script("views")]
    for step in registry.steps.values():
        tables += [replace(table, step=step.name) for table in step.load(step.tables)]
        if step.views:
            views.append(script(step.views, step.package))
    tables += common.TABLES
    _refuse_repeats("table", [table.name for table in tables])
    return Schema({table.name: table for table in tables}, "\n".join(views))


def settings_of(step: Step, settings: Settings) -> Section:
    return settings.sections[step.load(step.settings).heading]


def _refuse_repeats(what: str, names: list[str]) -> None:
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"two steps define the {what} {repeated[0]}")
