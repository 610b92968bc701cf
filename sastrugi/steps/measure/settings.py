"""The settings of `measure`."""

from __future__ import annotations

import math
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from sastrugi.engine.setting_types import Auto, Listed, Neutral, Positive, Range, Unique, setting
from sastrugi.engine.settings import Presets, Section, Settings
from sastrugi.inversion.earth import BUILT_IN_MODELS
from sastrugi.steps.prepare.settings import PrepareSettings

# The component products that hold a surface wave, and which one.
WAVES = {"ZZ": "rayleigh", "RR": "rayleigh", "TT": "love"}
# The round numbers in each decade that auto reports, 14 to 33 % apart.
_ROUND_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8)


class MeasureSettings(Section):
    """From stacks to dispersion curves."""

    heading = "measure"
    presets: ClassVar[Presets] = {
        "antarctic": {"velocity_window_km_s": (2, 5)},
        "local": {"velocity_window_km_s": (0.5, 4)},
    }

    periods_s: Annotated[tuple[Positive, ...], Listed, Unique, Field(min_length=1)] | Auto = (
        setting("auto", "Periods to report; auto is round numbers across prepare.period_band_s.")
    )
    velocity_window_km_s: Range = setting((1.5, 5), "Slowest and fastest group velocity sought.")
    reference: str = setting(
        "ak135", "prem, ak135, or a file with a layered model or a table of phase velocities."
    )
    side: Literal["symmetric", "causal", "acausal"] = setting(
        "symmetric", "The part of the stack that is measured."
    )
    alpha: Positive | Auto = setting(
        "auto", "Narrowness of the Gaussian filters; auto grows with distance."
    )
    guided: bool = setting(True, "Let neighbouring paths guide the ridge and the phase cycle.")
    source_correction: Annotated[bool | Auto, Neutral(False)] = setting(
        "auto", "Remove the bias of unevenly spread noise; auto does where the network shows it."
    )
    zero_crossings: bool = setting(True, "Also measure phase velocity from the cross-spectrum.")

    @classmethod
    def is_path(cls, key: str, value: Any) -> bool:
        """A reference is a file unless it names a built-in model."""
        return key == "reference" and str(value).lower() not in BUILT_IN_MODELS


def reported_periods_s(settings: Settings) -> tuple[float, ...]:
    """``measure.periods_s``, with auto resolved."""
    periods_s = settings[MeasureSettings].periods_s
    if periods_s != "auto":
        return periods_s
    low, high = settings[PrepareSettings].period_band_s
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    # Parsed from text, since a product such as 3 * 0.1 is not the round number 0.3.
    ladder = (float(f"{step}e{power}") for power in decades for step in _ROUND_STEPS)
    return (low, *(period for period in ladder if low < period < high), high)
