"""Read, write and edit ``sastrugi.toml``, keeping the user's comments."""

from __future__ import annotations

import codecs
import difflib
import os
import tomllib
import typing
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import ValidationError
from tomlkit.items import Array

from sastrugi.engine.settings import DEFAULT_PRESET, PRESETS, Section, Settings
from sastrugi.engine.typed_values import as_meant
from sastrugi.errors import UsageError

FILE_NAME = "sastrugi.toml"


Sections = Mapping[str, type[Section]]


def load(folder: Path, sections: Sections) -> Settings:
    return validate(_parse(_read(folder)), sections)


def validate(values: Mapping[str, Any], sections: Sections) -> Settings:
    """Settings from nested values; what they leave out comes from their preset."""
    preset = str(values.get("preset", DEFAULT_PRESET)).lower()
    if preset not in PRESETS:
        raise UsageError(f"there is no preset {preset!r}. Choose {', '.join(PRESETS)}.")
    checked, problems = {}, []
    for heading, section in sections.items():
        given = values.get(heading, {})
        if isinstance(given, dict):
            meant = {key: as_meant(section, key, value) for key, value in given.items()}
            given = {**section.presets.get(preset, {}), **meant}
        try:
            checked[heading] = section.model_validate(given)
        except ValidationError as error:
            problems += _explain(error, heading, given, sections)
    problems += [_unknown(key, sections) for key in values if key not in ("preset", *sections)]
    if problems:
        raise UsageError("\n".join(problems))
    written = (f"{heading}.{key}" for heading in sections for key in values.get(heading, ()))
    settings = Settings(preset, checked, frozenset(written))
    try:
        for values_of_section in checked.values():
            values_of_section.check_against(settings)
    except ValueError as error:
        raise UsageError(f"{error}.") from None
    return settings


def create(folder: Path, preset: str, changes: Mapping[str, Any], sections: Sections) -> None:
    if (folder / FILE_NAME).exists():
        raise UsageError(
            f"{folder / FILE_NAME} exists already. Change it with `sastrugi config set`."
        )
    text = _edited(render(validate({"preset": preset}, sections)), changes, sections)
    folder.mkdir(parents=True, exist_ok=True)
    _write(folder, text)


def edit(folder: Path, changes: Mapping[str, Any], sections: Sections) -> None:
    """Apply all of the changes, or none if the result would be invalid."""
    _write(folder, _edited(_read(folder), changes, sections))


def render(settings: Settings) -> str:
    """Every setting with its help as a comment."""
    lines = [
        "# Sastrugi settings. A key that you delete takes the value of the preset.",
        f'preset = "{settings.preset}"',
    ]
    for name, section in settings.sections.items():
        lines += ["", f"# {section.__doc__}", f"[{name}]"]
        for key, value in section.model_dump(mode="json").items():
            field = type(section).model_fields[key]
            options = choices(field.annotation)
            lines.append(f"# {field.description}" + (f" ({options})" if options else ""))
            lines.append(f"{key} = {_item(value).as_string()}")
    return "\n".join(lines) + "\n"


def choices(annotation: Any) -> str:
    is_choice = typing.get_origin(annotation) is typing.Literal
    return ", ".join(typing.get_args(annotation)) if is_choice else ""


def as_toml(value: Any) -> str:
    """On one line."""
    item = _item(value)
    return (item.multiline(False) if isinstance(item, Array) else item).as_string()


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """``KEY=VALUE`` words as a mapping; a VALUE is TOML, or else a bare word."""
    changes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise UsageError(f"{assignment!r} is not KEY=VALUE, such as select.min_snr=7.")
        text = text.strip()
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            # A shell strips the quotes from ["ZZ","TT"].
            listed = text.startswith("[") and text.endswith("]")
            value = [word.strip() for word in text[1:-1].split(",")] if listed else text
        if isinstance(value, date):  # TOML has dates, but the settings spell them as text
            value = text
        # The key of a setting is in lower case. What follows it, as a rule's name, is the user's.
        heading_and_name, rest = key.strip().split(".", 2)[:2], key.strip().split(".", 2)[2:]
        changes[".".join([*map(str.lower, heading_and_name), *rest])] = value
    return changes


def _item(value: Any) -> Any:
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _item(entry) for key, entry in value.items()})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(_item(element) for element in value)
        return array.multiline(any(isinstance(element, Mapping) for element in value))
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if hasattr(value, "tolist"):
        return _item(value.tolist())
    return tomlkit.item(int(value) if isinstance(value, float) and value.is_integer() else value)


def _edited(text: str, changes: Mapping[str, Any], sections: Sections) -> str:
    before = _parse(text)
    document: Any = tomlkit.parse(text)
    for key, value in changes.items():
        *parents, leaf = key.split(".", 2)
        if len(parents) == 1 and parents[0] in sections:
            value = as_meant(sections[parents[0]], leaf, value)
        if key == "preset" and value != before.get("preset", DEFAULT_PRESET):
            raise UsageError("the preset is chosen once, by `sastrugi init --preset`.")
        table = document
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise UsageError(_unknown(key, sections))
        table[leaf] = _item(value)
    edited = tomlkit.dumps(document)
    validate(_parse(edited), sections)
    return edited


def _read(folder: Path) -> str:
    if not folder.is_dir():
        raise UsageError(
            f"the folder {folder} does not exist. Create a project with `sastrugi init FOLDER`."
        )
    try:
        raw = (folder / FILE_NAME).read_bytes()
    except FileNotFoundError:
        raise UsageError(
            f"{folder} is not a project: it has no {FILE_NAME}.\n"
            "Create one with `sastrugi init FOLDER`, or name one with `sastrugi -C FOLDER`."
        ) from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UsageError(f"line {line} of {FILE_NAME} is not UTF-8. Save it as UTF-8.") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{FILE_NAME} is not valid TOML: {error}.") from None


def _write(folder: Path, text: str) -> None:
    temporary = folder / f".{FILE_NAME}.{os.getpid()}.tmp"
    temporary.write_bytes(text.encode())
    temporary.replace(folder / FILE_NAME)


def _unknown(key: str, sections: Sections) -> str:
    known = [f"{name}.{field}" for name, model in sections.items() for field in model.model_fields]
    close = [name for name in known if name.endswith("." + key.split(".")[-1])]
    close = close or difflib.get_close_matches(key, [*known, *sections], n=1)
    hint = f"Did you mean {' or '.join(close)}?" if close else "`sastrugi config show` lists them."
    return f"there is no setting {key}. {hint}"


def _explain(error: ValidationError, heading: str, given: Any, sections: Sections) -> list[str]:
    """One line per wrong setting; a setting with alternatives fails once for each."""
    lines = []
    causes: dict[tuple[str, ...], list[str]] = {}
    for problem in error.errors():
        # Its `loc` is the key, and for a list of records also a number and the record's key.
        place = (heading, *map(str, problem["loc"][:1]))
        if inner := [part for part in problem["loc"][2:] if str(part).isidentifier()]:
            lines.append(f"{'.'.join(place)}: {inner[0]}: {problem['msg'].lower()}.")
            continue
        if problem["type"] == "extra_forbidden":
            lines.append(_unknown(".".join(place), sections))
            continue
        cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if problem["type"] in ("tuple_type", "missing", "too_long"):
            cause = "should be a list of " + ("values" if place[-1] == "periods_s" else "2 numbers")
        elif problem["type"] == "too_short":
            cause = "should not be empty"
        elif problem["type"] == "model_type":
            cause = "should be a section of settings"
        causes.setdefault(place, []).append(cause)
    for place, found in causes.items():
        name = ".".join(place)
        if len(place) == 2:
            name += f" = {as_toml(given[place[1]])}"
        lines.append(f"{name}: {', or '.join(dict.fromkeys(found))}.")
    return lines
