"""The settings of `prepare`."""

from __future__ import annotations

from typing import ClassVar, Self

from pydantic import model_validator

from sastrugi.constants import DAY_S
from sastrugi.engine.setting_types import (
    Count,
    Fraction,
    NonNegative,
    Positive,
    Range,
    Texts,
    setting,
)
from sastrugi.engine.settings import Presets, Section

# A day is filtered whole, so this bounds a worker's memory: 21.6 million samples to a channel.
MAX_SAMPLING_RATE_HZ = 250
# The resampling filter is flat up to 0.4 of the sampling rate, which is this many samples a period.
_MIN_SAMPLES_PER_PERIOD = 2.5
# A recorder's clock may run at this share of its nominal rate, and still count as that rate.
_SLOWEST_CLOCK = 0.999
# A day may miss a whole number of samples by this much, so that a rate such as 1/3 Hz can be
# written with six decimals.
_SAMPLES_TOLERANCE = 0.05
# A day holds at least this many longest periods, so that its two tapers take a tenth at most.
_MIN_PERIODS_PER_DAY = 20
# Resampling can lose a sample at each end of a day.
_MIDNIGHT_SLACK_SAMPLES = 1.5


class PrepareSettings(Section):
    """From raw records to filtered days on one time grid."""

    heading = "prepare"
    presets: ClassVar[Presets] = {
        "antarctic": {"sampling_rate_hz": 0.5, "period_band_s": (20, 180)},
        "local": {"sampling_rate_hz": 5, "period_band_s": (1, 10), "min_coverage": 0.01},
    }

    sampling_rate_hz: Positive = setting(1, "Rate of the prepared days.", le=MAX_SAMPLING_RATE_HZ)
    period_band_s: Range = setting((5, 50), "Shortest and longest period kept at full amplitude.")
    remove_response: bool = setting(True, "Convert to ground velocity; needs responses.")
    min_coverage: Fraction = setting(0.5, "Least share of a day that must hold usable samples.")
    channel_priority: Texts = setting(
        ("LH", "MH", "BH", "HH", "?H", "?P", "?L", "?N", "?G"),
        "Band and instrument codes, best first; * and ? match. `10.BH` names a location too.",
        min_length=1,
    )
    max_gaps: Count = setting(100, "Most gaps in a day.")
    max_spikes: Count = setting(10, "Most one-sample spikes in a day; fewer are repaired.")
    max_clipped_fraction: Fraction = setting(0.01, "Most samples at the day's extreme values.")
    max_amplitude_ratio: NonNegative = setting(
        50, "Reject a day this many times louder or quieter than its channel's norm; 0 is off."
    )

    @property
    def samples_per_day(self) -> int:
        """The length of a prepared day."""
        return round(DAY_S * self.sampling_rate_hz)

    @property
    def delta_s(self) -> float:
        """The sampling interval, which divides a day exactly."""
        return DAY_S / self.samples_per_day

    @property
    def shortest_period_s(self) -> float:
        """The start of `period_band_s`."""
        return self.period_band_s[0]

    @property
    def longest_period_s(self) -> float:
        """The end of `period_band_s`."""
        return self.period_band_s[1]

    @property
    def midnight_slack_s(self) -> float:
        """A record that ends or starts this near to midnight may go on across it."""
        return _MIDNIGHT_SLACK_SAMPLES * self.delta_s

    def is_fast_enough(self, rate_hz: float) -> bool:
        """Whether records at this rate, or at a clock's error below it, hold the whole band."""
        return rate_hz * self.shortest_period_s >= _MIN_SAMPLES_PER_PERIOD * _SLOWEST_CLOCK

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if abs(DAY_S * self.sampling_rate_hz - self.samples_per_day) > _SAMPLES_TOLERANCE:
            raise ValueError("sampling_rate_hz must give a whole number of samples in a day")
        shortest, longest = self.period_band_s
        if shortest * self.sampling_rate_hz < _MIN_SAMPLES_PER_PERIOD:
            raise ValueError(
                f"a period of {shortest:g} s in period_band_s needs a sampling_rate_hz of "
                f"{_MIN_SAMPLES_PER_PERIOD / shortest:g} or more, not {self.sampling_rate_hz:g}"
            )
        if longest > DAY_S / _MIN_PERIODS_PER_DAY:
            raise ValueError(f"period_band_s cannot go beyond {DAY_S / _MIN_PERIODS_PER_DAY:g} s")
        if 0 < self.max_amplitude_ratio <= 1:
            raise ValueError("max_amplitude_ratio must be above 1, or 0 for off")
        return self
