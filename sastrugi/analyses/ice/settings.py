"""The settings of `ice`."""

from __future__ import annotations

from typing import Self

from pydantic import model_validator

from sastrugi.engine.setting_types import Count, NonNegative, Positive, Range, Texts, setting
from sastrugi.engine.settings import Section

# Samples per period at the top of the band, which then stays under 0.8 of the Nyquist frequency:
# anti-alias filters fall away above about that.
SAMPLES_PER_PERIOD = 2.5


class IceSettings(Section):
    """Ice thickness from the autocorrelation of teleseismic P coda."""

    heading = "ice"

    channel_priority: Texts = setting(("BH", "HH", "?H", "?P"), "As in [prepare].", min_length=1)
    min_magnitude: NonNegative = setting(5.5, "Smallest earthquake.")
    distance_deg: Range = setting((30, 95), "Nearest and furthest earthquake.")
    before_s: Positive = setting(10, "Start of the window, before P in ak135.", ge=4, le=300)
    after_s: Positive = setting(20, "Its end, after P.", ge=10, le=300)
    reject_pp: bool = setting(True, "Reject an event whose pP follows P by less than after_s.")
    min_snr: NonNegative = setting(2, "Least rms of the loudest 4 s over that before P.")
    min_events: Count = setting(5, "Fewest windows that make a stack.", ge=3)
    sampling_rate_hz: Positive = setting(40, "Rate of the windows.", le=1000)
    whiten_hz: Positive = setting(
        0.5, "Width of the running mean that whitens the spectrum.", ge=0.1
    )
    taper_s: NonNegative = setting(0.5, "Lags over which the peak at 0 is tapered away.", le=2)
    band_hz: Range = setting((1, 5), "The autocorrelograms' filter.")
    order: NonNegative = setting(2, "Power of the phase weight; 0 is a linear stack.")
    vp_km_s: Positive = setting(3.9, "P velocity of the ice.", le=8)
    thickness_m: Range = setting((800, 5000), "Thinnest and thickest ice that is sought.")
    vp_vs: Range = setting((1.7, 2.4), "The range in which the S reflection is sought.")
    seed: Count = setting(0, "Seed of the bootstrap.")

    @property
    def metres_per_s(self) -> float:
        """The thickness of ice for each second of P's two-way time."""
        return 1000 / 2 * self.vp_km_s

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sampling_rate_hz < SAMPLES_PER_PERIOD * self.band_hz[1]:
            raise ValueError("sampling_rate_hz must be 2.5 times the top of band_hz, or more")
        one_way_km = self.thickness_m[1] / 1000
        if 2 * one_way_km / self.vp_km_s * self.vp_vs[1] > self.after_s:
            raise ValueError(
                "the S reflection of the greatest thickness_m would come after after_s"
            )
        return self
