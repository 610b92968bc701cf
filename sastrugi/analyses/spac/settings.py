"""The settings of `spac`."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from sastrugi.engine.setting_types import Auto, Neutral, NonNegative, Positive, Texts, setting
from sastrugi.engine.settings import Section

_STATIONS = "The array's stations; * and ? match. Empty is all."
# The windows that a pair needs. With fewer, their scatter says next to nothing of its error.
FEWEST_WINDOWS = 3


class SpacSettings(Section):
    """An array's mean phase velocity, from the coherence of its pairs."""

    heading = "spac"

    stations: Texts = setting((), _STATIONS)
    window_s: Annotated[Positive, Field(le=86_400)] | Auto = setting(
        "auto", "Length of the windows; auto is 60 longest periods."
    )
    max_amplitude_ratio: NonNegative = setting(4, "As in [beam].")
    start_km_s: (
        Positive | Annotated[tuple[tuple[Positive, Positive], ...], Field(min_length=1)] | Auto
    ) = setting(
        "auto", "The prior: one velocity, or [[Hz, km/s], ...]; auto searches each frequency."
    )
    prior_sigma: Positive = setting(0.3, "Relative standard deviation of the prior.", le=2)
    smoothing_octaves: Positive = setting(0.6, "Correlation length of the prior in frequency.")
    source_correction: Annotated[bool, Neutral(False)] = setting(
        True, "Fit the sources' directions too; false takes the noise to come evenly from all."
    )
