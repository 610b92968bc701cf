"""A project's settings: frozen sections, each of which a step asks for by its class."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar, cast

from pydantic import BaseModel, ConfigDict

PRESETS = ("regional", "antarctic", "local")
DEFAULT_PRESET = "regional"

# By preset, the settings in which it differs from the section's defaults.
Presets = Mapping[str, Mapping[str, Any]]


class Values(BaseModel):
    """Checked values that cannot change."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)


class Section(Values):
    """One ``[heading]`` of ``sastrugi.toml``. The docstring of a subclass is written above it."""

    heading: ClassVar[str]
    presets: ClassVar[Presets] = {}
    # Settings that name data. They are no part of a recipe, or else more data would start the
    # project afresh; the step's `inputs` must watch the files.
    inputs: ClassVar[tuple[str, ...]] = ()
    # Lists whose entries may hold commas themselves, as a person's name does.
    prose: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def is_path(cls, key: str, value: Any) -> bool:
        """Whether the value names files, and so is stored relative to the project."""
        return key in cls.inputs

    def check_against(self, settings: Settings) -> None:
        """Raise ValueError if this section contradicts another."""


_Section = TypeVar("_Section", bound=Section)


@dataclass(frozen=True)
class Settings:
    """``settings[StackSettings]`` is a section. `sections` has them all, by heading.

    `given` has each ``heading.key`` that the user wrote, rather than left to the preset.
    While a step runs, `allowed` has the headings that its recipe covers.
    """

    preset: str
    sections: Mapping[str, Section]
    given: frozenset[str]
    allowed: frozenset[str] | None = None

    def __getitem__(self, section: type[_Section]) -> _Section:
        if self.allowed is not None and section.heading not in self.allowed:
            raise LookupError(
                f"[{section.heading}] is not in this step's recipe, so a change to it would go "
                "unnoticed. Name it in the step's `borrows`."
            )
        return cast(_Section, self.sections[section.heading])

    def as_dict(self) -> dict[str, Any]:
        values = {name: section.model_dump(mode="json") for name, section in self.sections.items()}
        return {"preset": self.preset, **values}
