"""The settings of `beam`."""

from __future__ import annotations

import itertools
import math
from typing import Annotated, Literal

from pydantic import Field

from sastrugi.engine.setting_types import Auto, Bands, Count, NonNegative, Positive, Texts, setting
from sastrugi.engine.settings import Section, Settings
from sastrugi.steps.prepare.settings import PrepareSettings

_STATIONS = "The array's stations; * and ? match. Empty is all."
# A band may pass prepare's by a thousandth, so that a rounded frequency such as 0.333 Hz will do.
_BAND_TOLERANCE = 0.001


class BeamSettings(Section):
    """The directions and slownesses of the waves that cross an array."""

    heading = "beam"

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
        """The bands in Hz. Those of "auto" divide prepare's `band_s` evenly into about octaves."""
        if self.bands_hz != "auto":
            return self.bands_hz
        shortest_s, longest_s = band_s
        ratio = longest_s / shortest_s
        count = max(1, round(math.log2(ratio)))
        edges_hz = [ratio ** (edge / count) / longest_s for edge in range(count + 1)]
        return tuple(itertools.pairwise(edges_hz))

    def check_against(self, settings: Settings) -> None:
        shortest_s, longest_s = settings[PrepareSettings].period_band_s
        for low, high in self.bands((shortest_s, longest_s)):
            if low * longest_s < 1 - _BAND_TOLERANCE or high * shortest_s > 1 + _BAND_TOLERANCE:
                raise ValueError("beam.bands_hz must lie within the band of prepare.period_band_s")
