"""Take a setting's value as it was meant: lists with commas, and words in any case."""

from __future__ import annotations

import re
import typing
from collections.abc import Iterator
from typing import Any

from sastrugi.engine.settings import Section

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def as_meant(section: type[Section], key: str, value: Any) -> Any:
    """The value for the setting `key`. What is not understood is left for the checks to refuse.

    A path or a sentence may hold commas, so those are never split here.
    """
    field = section.model_fields.get(key)
    if field is None or key in section.inputs or key in section.prose:
        return value
    kinds = list(_kinds(field.annotation))
    if tuple in kinds and isinstance(value, str):
        # Where there are no words, spaces part the values as well as commas do.
        separator = "," if str in kinds else r"[,;\s]"
        parts = [part.strip() for part in re.split(separator, value.strip("[]()")) if part.strip()]
        value = parts if len(parts) > 1 else value
    if isinstance(value, list):
        return [_single(item, kinds) for item in value]
    return _single(value, kinds)


def _single(value: Any, kinds: list[Any]) -> Any:
    if not isinstance(value, str):
        return value
    word = value.strip().lower()
    if choice := next(
        (kind for kind in kinds if isinstance(kind, str) and kind.lower() == word), None
    ):
        return choice
    if bool in kinds and word in _TRUTHS:
        return _TRUTHS[word]
    if str not in kinds and (float in kinds or int in kinds) and _NUMBER.fullmatch(word):
        return int(word) if word.lstrip("+-").isdigit() else float(word)
    return value


def _kinds(annotation: Any) -> Iterator[Any]:
    """The plain types within an annotation, and the words that it allows."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        yield from arguments
    elif origin is not dict:
        yield origin or annotation
        for argument in arguments[:1] if origin is typing.Annotated else arguments:
            yield from _kinds(argument)
