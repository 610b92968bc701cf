"""The settings of `correlate`."""

from __future__ import annotations

from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from sastrugi.constants import DAY_S
from sastrugi.engine.setting_types import (
    Auto,
    Components,
    Count,
    Fraction,
    Listed,
    NonNegative,
    OnlyWith,
    Positive,
    Texts,
    Unique,
    setting,
)
from sastrugi.engine.settings import Presets, Section, Settings
from sastrugi.steps.prepare.settings import PrepareSettings

# It bounds the memory and disk of a pair: one substack of this lag takes 1.6 MB.
MAX_LAG_SAMPLES = 200_000
# A loud window stands out from the day's median only among this many windows or more.
_MIN_COMPARED_WINDOWS = 3
# A window holds at least this many longest periods. Empirical: a shorter one has too few
# frequencies at the low end of the band to whiten them.
_MIN_WINDOW_PERIODS = 4


class CorrelateSettings(Section):
    """From prepared days to correlations of pairs."""

    heading = "correlate"
    presets: ClassVar[Presets] = {
        "antarctic": {"substack_days": 10, "min_velocity_km_s": 2.0},
        "local": {"window_s": 600, "min_velocity_km_s": 0.5},
    }

    method: Literal["pcc2", "pcc1", "ccgn"] = setting(
        "pcc2", "Phase cross-correlation of power 2 or 1, or the normalised classical one."
    )
    normalize: Literal["none", "one-bit", "running-mean"] = setting(
        "none", "Amplitude normalisation in time, before whitening. ccgn needs one."
    )
    whiten: bool = setting(True, "Flatten the spectrum within the band.")
    window_s: Positive = setting(DAY_S, "Length of the windows that are correlated.", le=DAY_S)
    window_overlap: Fraction = setting(0, "Share of a window that the next one repeats.", le=0.9)
    max_window_ratio: NonNegative = setting(
        0, "Drop a window whose rms is this many times the day's median; 0 is off."
    )
    max_lag_s: Positive | Auto = setting(
        "auto", "Largest lag; auto is the slowest arrival plus a noise window, pair by pair."
    )
    min_velocity_km_s: Positive = setting(1.5, "The slowest arrival that an auto lag holds.")
    substack_days: Count = setting(
        1, "Days summed into one stored correlation, within a month.", ge=1, le=31
    )
    components: Annotated[tuple[Components, ...], Listed, Unique] = setting(
        ("ZZ",), "Products of Z, R and T. ZZ and RR give Rayleigh waves, TT Love.", min_length=1
    )
    running_mean_s: Positive | Auto = setting(
        "auto", "Window of running-mean; auto is half the longest period."
    )
    whiten_width_hz: Positive | Auto = setting(
        "auto", "Smoothing of the whitening; auto is a quarter of the lowest frequency."
    )
    harmonics: Count = setting(12, "Terms of the pcc1 series; 0 is the slow direct sum.", le=200)
    autocorrelations: bool = setting(False, "Also correlate each station with itself.")
    autocorrelation_whiten_hz: Annotated[Positive | Auto, OnlyWith("autocorrelations")] = setting(
        "auto",
        "Their whiten_width_hz; auto is a quarter of the highest frequency, or that if wider.",
    )
    min_common_days: Count = setting(1, "Least days that both stations of a pair have.", ge=1)
    min_distance_km: NonNegative = setting(0, "Shortest pair.")
    max_distance_km: NonNegative = setting(0, "Longest pair; 0 is no limit.")
    networks: Texts = setting((), "Use only stations of these networks; empty is all.")
    pairs: Texts = setting(
        (), 'Use only these pairs, such as "IU.SBA G.DRV" or "IU.SBA *"; empty is all.'
    )

    @property
    def needs_horizontals(self) -> bool:
        """Whether any product has an R or a T."""
        return self.components != ("ZZ",)

    def window_and_step(self, sampling_rate_hz: float) -> tuple[int, int]:
        """In samples: a window's length, and the way from its start to that of the next."""
        window = round(self.window_s * sampling_rate_hz)
        return window, max(1, round(window * (1 - self.window_overlap)))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_lag_s != "auto" and self.max_lag_s > self.window_s / 2:
            raise ValueError(f"max_lag_s cannot exceed half of window_s ({self.window_s / 2:g} s)")
        if 0 < self.max_distance_km <= self.min_distance_km:
            raise ValueError("max_distance_km must be above min_distance_km")
        if 0 < self.max_window_ratio <= 1:
            raise ValueError("max_window_ratio must be above 1, or 0 for off")
        if self.max_window_ratio and self.window_s > DAY_S / _MIN_COMPARED_WINDOWS:
            raise ValueError("max_window_ratio needs three windows in a day: shorten window_s")
        for pair in self.pairs:
            if len(pair.split()) != 2:
                raise ValueError(f"{pair!r} in pairs is not two stations with a space between")
        return self

    def check_against(self, settings: Settings) -> None:
        """Raise ValueError if the window or the lag does not suit the prepared days."""
        prepare = settings[PrepareSettings]
        shortest_window_s = _MIN_WINDOW_PERIODS * prepare.longest_period_s
        if self.window_s < shortest_window_s:
            raise ValueError(
                f"correlate.window_s must be at least {shortest_window_s:g} s, "
                "four times the longest period of prepare.period_band_s"
            )
        lag_s = self.max_lag_s
        if lag_s != "auto" and not 1 <= lag_s * prepare.sampling_rate_hz <= MAX_LAG_SAMPLES:
            raise ValueError(f"correlate.max_lag_s must be 1 to {MAX_LAG_SAMPLES:,} samples long")
