"""The settings of `stack`."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sastrugi.engine.setting_types import Auto, Count, Listed, Positive, Unique, setting
from sastrugi.engine.settings import Section, Settings
from sastrugi.steps.stack import epochs


def _standard_name(value: Any) -> Any:
    """A year that is written without quotes arrives as a number, and a day as a date."""
    return epochs.standard_name(str(value)) if isinstance(value, int | str | date) else value


def _one_epoch(name: str) -> str:
    if epochs.is_family(name):
        raise ValueError("should be one epoch, such as 2010 or summer")
    return name


Months = Annotated[tuple[Annotated[Count, Field(ge=1, le=12)], ...], Listed, Field(min_length=1)]
_Epoch = Annotated[str, BeforeValidator(_standard_name)]
EpochName = Annotated[_Epoch, AfterValidator(_one_epoch)]
EpochNames = Annotated[tuple[_Epoch, ...], Listed, Unique]


class StackSettings(Section):
    """From substacks to one waveform per pair."""

    heading = "stack"

    method: Literal["linear", "pws", "tf-pws", "ts-pws", "two-stage"] = setting(
        "two-stage", "two-stage is ts-pws of linear pre-stacks."
    )
    power: Positive = setting(2, "Exponent of the phase coherence in the weight.")
    groups: Count = setting(10, "Linear pre-stacks of two-stage.", ge=2)
    unbiased: bool | Auto = setting(
        "auto", "Remove the weight's bias (power 2 only); auto does so for two-stage."
    )
    epochs: EpochNames = setting(
        (), 'Stacks besides `all`: years, months, seasons, moving, "10d", or one such as "2010".'
    )
    seasons: dict[str, Months] = setting(
        {"summer": (11, 12, 1, 2, 3), "winter": (4, 5, 6, 7, 8, 9, 10)},
        "The months of each named season; these are the austral ones.",
    )
    faults: Literal["ignore", "exclude", "correct"] = setting(
        "ignore", "What to do with the days on which `check` finds a wrong clock or polarity."
    )

    @property
    def removes_bias(self) -> bool:
        """`unbiased`, with auto resolved."""
        if self.unbiased == "auto":
            return self.method == "two-stage" and self.power == 2
        return self.unbiased

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.unbiased is True and self.power != 2:
            raise ValueError("the unbiased weight exists only for power = 2")
        for name in self.seasons:
            if name == "all" or epochs.is_family(name) or not name[:1].isalpha():
                raise ValueError(f"{name!r} cannot name a season")
        return self

    def check_against(self, settings: Settings) -> None:
        """Raise ValueError for a name in `epochs` that is no epoch."""
        epochs.check("stack.epochs", self.epochs, self.seasons)
