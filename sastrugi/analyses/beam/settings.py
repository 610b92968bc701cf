"""The settings of the analyses of the noise field itself."""

from __future__ import annotations

import itertools
import math
from typing import Annotated, Literal

from pydantic import Field

from sastrugi.engine.setting_types import (
    Auto,
    Bands,
    Count,
    NonNegative,
    Positive,
    Range,
    Section,
    Texts,
    setting,
)

_STATIONS = "The array's stations; * and ? match. Empty is all."


class SpectraSettings(Section):
    """Power spectral densities of the raw records."""

    channels: Texts = setting(
        ("*Z",), "Channel codes or whole seed ids; * and ? match.", min_length=1
    )
    window_s: Positive = setting(3600, "Time that one spectrum stands for.", ge=10, le=86_400)
    smoothing_octaves: Positive = setting(
        1, "Width over which each period is averaged.", ge=0.125, le=2
    )
    remove_response: bool = setting(True, "Give ground acceleration; if false, raw counts.")
    primary_s: Range = setting((10, 20), "Periods of the primary microseism.")
    secondary_s: Range = setting((4, 10), "Periods of the secondary microseism.")


class BeamSettings(Section):
    """The directions and slownesses of the waves that cross an array."""

    stations: Texts = setting((), _STATIONS)
    method: Literal["conventional", "capon"] = setting(
        "conventional", "Capon's peaks are sharper, and need more exact stations."
    )
    bands_hz: Bands | Auto = setting(
        "auto", "Such as [[0.1, 0.2], [0.2, 0.4]]; auto is about octaves of prepare's band."
    )
    frequency: Literal["band", "coherent"] = setting(
        "band", "Average over each band, or use its most coherent frequency in each window."
    )
    window_s: Annotated[Positive, Field(le=86_400)] | Auto = setting(
        "auto", "Length of the windows; auto is 60 longest periods."
    )
    max_slowness_s_km: Positive | Auto = setting(
        "auto", "Edge of the grid; auto is the alias limit."
    )
    step_s_km: Positive | Auto = setting("auto", "Step of the grid; auto is half the resolution.")
    min_stations: Count = setting(4, "Skip a window with fewer stations.", ge=3)
    max_amplitude_ratio: NonNegative = setting(
        4, "Skip a window that is briefly this many times the day's median rms; 0 is off."
    )

    def bands(self, band_s: tuple[float, float]) -> tuple[tuple[float, float], ...]:
        if self.bands_hz != "auto":
            return self.bands_hz
        ratio = band_s[1] / band_s[0]
        count = max(1, round(math.log2(ratio)))
        edges = [ratio ** (n / count) / band_s[1] for n in range(count + 1)]
        return tuple(itertools.pairwise(edges))


class SpacSettings(Section):
    """An array's mean phase velocity, from the coherence of its pairs."""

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
