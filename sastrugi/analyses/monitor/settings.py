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

# The automatic band spans two octaves from the shortest period, where a given dv/v shifts the phase
# most.
_AUTO_BAND_RATIO = 4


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
        "The lags compared, on both sides, or [first, last] in s; "
        "auto is the coda if it is steady.",
    )
    bands_s: Bands | Auto = setting(
        "auto", "Period bands, such as [[5, 10], [10, 20]]; auto is the shortest two octaves."
    )
    max_change: Annotated[Number, Field(gt=0, le=0.1)] = setting(0.02, "Largest dv/v sought.")
    min_correlation: Fraction = setting(0.4, "Least correlation with the stretched reference.")

    def bands(self, band_s: tuple[float, float]) -> tuple[tuple[float, float], ...]:
        """`bands_s`, with auto resolved within the prepared band `band_s`."""
        if self.bands_s != "auto":
            return self.bands_s
        shortest_s, longest_s = band_s
        return ((shortest_s, min(longest_s, _AUTO_BAND_RATIO * shortest_s)),)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not isinstance(self.window, str) and self.window[0] >= self.window[1]:
            raise ValueError("the first lag of window must be smaller than the last")
        return self

    def check_against(self, settings: Settings) -> None:
        """Refuse a name that is no epoch, and a band in which the records hold nothing."""
        seasons = settings[StackSettings].seasons
        shortest_s, longest_s = band_s = settings[PrepareSettings].period_band_s
        epochs.check("monitor.epochs", self.epochs, seasons)
        epochs.check("monitor.reference", [self.reference], seasons)
        for low, high in self.bands(band_s):
            if low < shortest_s or high > longest_s:
                raise ValueError("monitor.bands_s must lie within prepare.period_band_s")
