"""The settings of `select`."""

from __future__ import annotations

from typing import Annotated, ClassVar

from sastrugi.engine.setting_types import Count, Fraction, Neutral, NonNegative, setting
from sastrugi.engine.settings import Presets, Section


class SelectSettings(Section):
    """Which measurements become rays. For each threshold, 0 is off."""

    heading = "select"
    inputs = ("rejections",)
    presets: ClassVar[Presets] = {
        "local": {"min_snr": 3, "min_wavelengths": 1.5, "max_sigma_km_s": 0.25}
    }

    min_snr: NonNegative = setting(5, "Least spectral signal-to-noise ratio.")
    min_ridge_span: Annotated[NonNegative, Neutral(0)] = setting(
        2,
        "A clear ridge over this factor in period is kept down to an SNR of 3, "
        "unless min_snr is above 5.",
    )
    min_wavelengths: NonNegative = setting(2, "Least path length in wavelengths.")
    min_ridge_snr: NonNegative = setting(7, "Least SNR of the curve's whole unbroken stretch.")
    max_sigma_km_s: NonNegative = setting(0.15, "Largest standard error.")
    min_good_seasons: Fraction = setting(
        0.5, "Least share of a pair's 3-month stacks that show the wave, where it has enough."
    )
    max_side_difference: NonNegative = setting(
        0.15, "Largest relative difference of causal and acausal velocity, where both are clear."
    )
    max_group_over_phase: Annotated[NonNegative, Neutral(0)] = setting(
        1.04, "Largest ratio of an arrival's group velocity to its phase velocity."
    )
    max_over_neighbours: Annotated[NonNegative, Neutral(0)] = setting(
        3.5, "Most by which a velocity may exceed the nearest paths', in their scatter."
    )
    max_notch_db: NonNegative = setting(10, "Deepest hole in the spectrum along the ridge.")
    max_jump: NonNegative = setting(3, "Steepest slope of log group velocity against log period.")
    min_cycle_margin: NonNegative = setting(
        2, "Least log-odds of the chosen phase cycle against the next best."
    )
    max_crossing_mismatch: NonNegative = setting(
        0.25, "Largest disagreement of up- and down-crossings, in units of the zeros' spacing."
    )
    max_source_angle_deg: NonNegative = setting(
        0, "Largest angle of a path to the nearest dominant source that `beam` finds.", le=90
    )
    histogram_percentile: NonNegative = setting(
        85, "Cut period-velocity bins with counts below this percentile of all bins.", lt=100
    )
    histogram_per_period: bool = setting(False, "Take the percentile within each period.")
    histogram_bins: Count = setting(70, "Velocity bins across the velocity window.", ge=2, le=2000)
    histogram_keep_fraction: Fraction = setting(
        0.05, "Never cut a bin with this share of the count of its period's fullest bin."
    )
    rules: dict[str, str] = setting(
        {}, 'Your own cuts, as name = "SQL predicate on measurements that is true to cut".'
    )
    rejections: str = setting("", "A CSV file of stations, pairs or periods to reject by hand.")
