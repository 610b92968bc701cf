"""The settings of `monitor`."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sastrugi.engine.setting_types import (
    Auto,
    Bands,
    Fraction,
    Listed,
    NonNegative,
    Number,
    Positive,
    Unique,
    setting,
)
from sastrugi.engine.settings import Section, Settings
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.stack import epochs
from sastrugi.steps.stack.settings import EpochName, EpochNames, StackSettings


class MonitorSettings(Section):
    """Velocity changes from epoch to epoch."""

    heading = "monitor"

    epochs: EpochNames = setting(("months",), "As in stack.epochs.", min_length=1)
    reference: EpochName = setting("all", "The epoch that they are compared with.")
    methods: Annotated[tuple[Literal["stretching", "mwcs"], ...], Listed, Unique] = setting(
        ("mwcs", "stretching"), "Stretching, moving-window cross-spectra, or both.", min_length=1
    )
    window: Literal["auto", "coda", "direct"] | tuple[NonNegative, Positive] = setting(
        "auto",
        "The lags compared, on both sides, or [first, last] in s; auto is the coda if it is "
        "steady.",
    )
    bands_s: Bands | Auto = setting(
        "auto", "Period bands, such as [[5, 10], [10, 20]]; auto is the shortest two octaves."
    )
    max_change: Annotated[Number, Field(gt=0, le=0.1)] = setting(0.02, "Largest dv/v sought.")
    min_correlation: Fraction = setting(0.4, "Least correlation with the stretched reference.")

    def bands(self, band_s: tuple[float, float]) -> tuple[tuple[float, float], ...]:
        auto = (band_s[0], min(band_s[1], 4 * band_s[0]))
        return (auto,) if self.bands_s == "auto" else self.bands_s

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not isinstance(self.window, str) and self.window[0] >= self.window[1]:
            raise ValueError("the first lag of window must be smaller than the last")
        return self

    def check_against(self, settings: Settings) -> None:
        seasons, band_s = settings[StackSettings].seasons, settings[PrepareSettings].period_band_s
        epochs.check("monitor.epochs", self.epochs, seasons)
        epochs.check("monitor.reference", [self.reference], seasons)
        for low, high in self.bands(band_s):
            if low < band_s[0] or high > band_s[1]:
                raise ValueError("monitor.bands_s must lie within prepare.period_band_s")
