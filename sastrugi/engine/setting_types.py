"""The kinds of value that settings take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) or value == "auto" else [value]


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("the first number must be smaller than the second")
    return pair


def _sorted_set(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(sorted(set(values)))


# Strict, so that `true` is not taken for the number 1.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=0)]
Range = Annotated[tuple[Positive, Positive], AfterValidator(_ascending)]
Texts = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], BeforeValidator(as_list)]
Position = tuple[Annotated[Number, Field(ge=-90, le=90)], Annotated[Number, Field(ge=-360, le=360)]]
Auto = Literal["auto"]
Components = Literal["ZZ", "ZR", "ZT", "RZ", "RR", "RT", "TZ", "TR", "TT"]
Listed = BeforeValidator(as_list)
Unique = AfterValidator(_sorted_set)


@dataclass(frozen=True)
class Neutral:
    """Marks the value of a new setting under which its step does what it did without the setting,
    as in ``anisotropy: Annotated[bool, Neutral(False)]``. Older results then stay up to date."""

    value: Any


@dataclass(frozen=True)
class OnlyWith:
    """Marks a new setting that does nothing unless the setting `flag` of its section is true.
    Older results without that flag then stay up to date."""

    flag: str


def setting(default: Any, description: str, **limits: Any) -> Any:
    """A field of a `Section`. `limits` are pydantic's, such as ``le=1``."""
    return Field(default=default, description=description, **limits)


def _as_bands(value: Any) -> Any:
    """One band needs no second pair of brackets."""
    is_one = isinstance(value, list | tuple) and value and isinstance(value[0], int | float)
    return [value] if is_one else value


Bands = Annotated[tuple[Range, ...], BeforeValidator(_as_bands), Unique, Field(min_length=1)]
