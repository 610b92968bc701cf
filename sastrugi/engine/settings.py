"""Every setting, defined once with its default, unit and help, and the presets."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    model_validator,
)

from sastrugi.analyses.beam.settings import BeamSettings, SpacSettings, SpectraSettings
from sastrugi.analyses.depth.settings import (
    CheckSettings,
    ConvergenceSettings,
    DepthSettings,
    MonitorSettings,
    layer,
)
from sastrugi.analyses.ice.settings import IceSettings
from sastrugi.engine.setting_types import (
    Auto,
    Components,
    Count,
    EpochName,
    EpochNames,
    Fraction,
    Listed,
    Months,
    NonNegative,
    Number,
    Position,
    Positive,
    Range,
    Section,
    Texts,
    Unique,
    setting,
)
from sastrugi.steps.stack import epochs

DAY_S = 86_400
MAX_SAMPLING_RATE_HZ = 250
MAX_LAG_SAMPLES = 200_000
BUILT_IN_MODELS = ("ak135", "prem")
WAVES = {"ZZ": "rayleigh", "RR": "rayleigh", "TT": "love"}
PATH_SETTINGS = (
    "data.waveforms",
    "data.metadata",
    "data.response",
    "measure.reference",
    "select.rejections",
)


class DataSettings(Section):
    """Where the raw data are. They are only ever read."""

    waveforms: Texts = setting(
        (), "Files, folders or globs of miniSEED, full SEED or SAC; relative to the project."
    )
    metadata: Texts = setting(
        (), "The same of StationXML, SEED, RESP, SAC pole-zero files or station lists."
    )
    response: str = setting("", "A file with one response, for every channel that has none.")
    station_columns: Texts = setting(
        (), 'The header of station lists that have none, such as ["station", "x_m", "y_m"].'
    )
    origin: Position = setting((0, 0), "Latitude and longitude that x_m and y_m count from.")
    same_site_m: Positive = setting(
        100, "Positions of one station code further apart than this are separate stations."
    )


class PrepareSettings(Section):
    """From raw records to filtered days on one time grid."""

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
        return round(DAY_S * self.sampling_rate_hz)

    @property
    def delta_s(self) -> float:
        return DAY_S / self.samples_per_day

    def is_fast_enough(self, rate_hz: float) -> bool:
        """Whether records at this rate, or at a clock's error below it, hold the whole band."""
        return rate_hz * self.period_band_s[0] >= 2.5 * 0.999

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if abs(DAY_S * self.sampling_rate_hz - self.samples_per_day) > 0.05:
            raise ValueError("sampling_rate_hz must give a whole number of samples in a day")
        shortest, longest = self.period_band_s
        if shortest * self.sampling_rate_hz < 2.5:
            raise ValueError(
                f"a period of {shortest:g} s in period_band_s needs a sampling_rate_hz of "
                f"{2.5 / shortest:g} or more, not {self.sampling_rate_hz:g}"
            )
        if longest > DAY_S / 20:
            raise ValueError(f"period_band_s cannot go beyond {DAY_S / 20:g} s")
        if 0 < self.max_amplitude_ratio <= 1:
            raise ValueError("max_amplitude_ratio must be above 1, or 0 for off")
        return self


class CorrelateSettings(Section):
    """From prepared days to correlations of pairs."""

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
    min_common_days: Count = setting(1, "Least days that both stations of a pair have.", ge=1)
    min_distance_km: NonNegative = setting(0, "Shortest pair.")
    max_distance_km: NonNegative = setting(0, "Longest pair; 0 is no limit.")
    networks: Texts = setting((), "Use only stations of these networks; empty is all.")
    pairs: Texts = setting(
        (), 'Use only these pairs, such as "IU.SBA G.DRV" or "IU.SBA *"; empty is all.'
    )

    @property
    def needs_horizontals(self) -> bool:
        return self.components != ("ZZ",)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_lag_s != "auto" and self.max_lag_s > self.window_s / 2:
            raise ValueError(f"max_lag_s cannot exceed half of window_s ({self.window_s / 2:g} s)")
        if 0 < self.max_distance_km <= self.min_distance_km:
            raise ValueError("max_distance_km must be above min_distance_km")
        if 0 < self.max_window_ratio <= 1:
            raise ValueError("max_window_ratio must be above 1, or 0 for off")
        if self.max_window_ratio and self.window_s > DAY_S / 3:
            raise ValueError("max_window_ratio needs three windows in a day: shorten window_s")
        for pair in self.pairs:
            if len(pair.split()) != 2:
                raise ValueError(f"{pair!r} in pairs is not two stations with a space between")
        return self


class StackSettings(Section):
    """From substacks to one waveform per pair."""

    method: Literal["linear", "pws", "tf-pws", "ts-pws", "two-stage"] = setting(
        "two-stage", "two-stage is ts-pws of linear pre-stacks."
    )
    power: Positive = setting(2, "Exponent of the phase coherence in the weight.")
    groups: Count = setting(10, "Linear pre-stacks of two-stage.", ge=2)
    unbiased: bool | Auto = setting(
        "auto", "Remove the weight's bias (power 2 only); auto does so for two-stage."
    )
    epochs: EpochNames = setting(
        (), 'Stacks besides `all`: years, months, seasons, moving, "10d", or one such as "2010".'
    )
    seasons: dict[str, Months] = setting(
        {"summer": (11, 12, 1, 2, 3), "winter": (4, 5, 6, 7, 8, 9, 10)},
        "The months of each named season; these are the austral ones.",
    )
    faults: Literal["ignore", "exclude", "correct"] = setting(
        "ignore", "What to do with the days on which `check` finds a wrong clock or polarity."
    )

    @property
    def removes_bias(self) -> bool:
        if self.unbiased == "auto":
            return self.method == "two-stage" and self.power == 2
        return self.unbiased

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.unbiased is True and self.power != 2:
            raise ValueError("the unbiased weight exists only for power = 2")
        for name in self.seasons:
            if name == "all" or epochs.is_family(name) or not name[:1].isalpha():
                raise ValueError(f"{name!r} cannot name a season")
        return self


class MeasureSettings(Section):
    """From stacks to dispersion curves."""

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
    zero_crossings: bool = setting(True, "Also measure phase velocity from the cross-spectrum.")


class SelectSettings(Section):
    """Which measurements become rays. For each threshold, 0 is off."""

    min_snr: NonNegative = setting(5, "Least spectral signal-to-noise ratio.")
    min_wavelengths: NonNegative = setting(2, "Least path length in wavelengths.")
    min_ridge_snr: NonNegative = setting(7, "Least SNR of the curve's whole unbroken stretch.")
    max_sigma_km_s: NonNegative = setting(0.15, "Largest standard error.")
    min_good_seasons: Fraction = setting(
        0.5, "Least share of a pair's 3-month stacks that show the wave, where it has enough."
    )
    max_side_difference: NonNegative = setting(
        0.15, "Largest relative difference of causal and acausal velocity, where both are clear."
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


class InvertSettings(Section):
    """From rays to maps."""

    method: Literal["least-squares", "bayesian"] = setting(
        "least-squares", "Damping and smoothing, or a prior covariance with a correlation length."
    )
    cell_km: Annotated[Number, Field(ge=0.001, le=2500)] | Auto = setting(
        "auto", "Cell size; auto gives about two cells per path, 400 to 6000 in all."
    )
    face_centre: Position | Auto = setting(
        "auto", "Latitude and longitude of a cube face's centre; auto is the stations'."
    )
    damping: NonNegative | Auto = setting(
        "auto", "least-squares: weight of the relative slowness's distance from the prior."
    )
    smoothing: NonNegative | Auto = setting(
        "auto", "least-squares: weight of its Laplacian; 0 gives the raw model."
    )
    prior_sigma_km_s: Positive | Auto = setting(
        "auto", "bayesian: standard deviation of a cell about the prior."
    )
    correlation_km: NonNegative | Auto = setting(
        "auto", "bayesian: distance at which cells correlate by 0.14; 0 is independent cells."
    )
    prior: Literal["auto", "mean", "reference", "imported"] = setting(
        "auto", "What cells without rays fall back to; auto is imported if there is one, else mean."
    )
    max_residual: NonNegative = setting(
        4, "Invert again without rays this many standard deviations off; 0 is off."
    )
    min_rays: Count = setting(3, "Fewest paths that make a map.", ge=1)
    epoch: EpochName = setting("all", "The epoch to map; see stack.epochs.")
    checker_km: Positive | Auto = setting(
        "auto", "Size of the checkerboard's squares; auto follows the resolution."
    )
    samples: Count = setting(0, "Maps to draw from the posterior, into `map_samples`.", le=1000)
    seed: Count = setting(0, "Seed of the samples and of stochastic estimates.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        own = ("damping", "smoothing"), ("prior_sigma_km_s", "correlation_km")
        for key in own[self.method == "least-squares"]:
            if getattr(self, key) != "auto":
                raise ValueError(
                    f'{key} does not apply to the method {self.method}; set it to "auto"'
                )
        return self


class ClusterSettings(Section):
    """Where the work is done. It has no effect on the results."""

    scheduler: str = setting("", "Address of a Dask scheduler; empty means this machine.")


class ReleaseSettings(Section):
    """What the report and a release say about the study. It has no effect on the results."""

    title: str = setting("", "Title of the study.")
    summary: str = setting("", "A few sentences on it.")
    authors: Texts = setting((), "Its authors.")
    institution: str = setting("", "Their institution.")
    reference: str = setting("", "The publication to cite.")
    doi: str = setting("", "Its DOI, such as 10.1234/example.")
    licence: str = setting("", "The results' licence, as an SPDX name such as CC-BY-4.0.")


class Settings(Section):
    preset: Literal["regional", "antarctic", "local"] = "regional"
    data: DataSettings = DataSettings()
    prepare: PrepareSettings = PrepareSettings()
    correlate: CorrelateSettings = CorrelateSettings()
    stack: StackSettings = StackSettings()
    measure: MeasureSettings = MeasureSettings()
    select: SelectSettings = SelectSettings()
    invert: InvertSettings = InvertSettings()
    depth: DepthSettings = DepthSettings()
    check: CheckSettings = CheckSettings()
    convergence: ConvergenceSettings = ConvergenceSettings()
    monitor: MonitorSettings = MonitorSettings()
    spectra: SpectraSettings = SpectraSettings()
    beam: BeamSettings = BeamSettings()
    spac: SpacSettings = SpacSettings()
    ice: IceSettings = IceSettings()
    cluster: ClusterSettings = ClusterSettings()
    release: ReleaseSettings = ReleaseSettings()

    @property
    def periods_s(self) -> tuple[float, ...]:
        """``measure.periods_s``, with auto resolved."""
        if self.measure.periods_s != "auto":
            return self.measure.periods_s
        low, high = self.prepare.period_band_s
        decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        ladder = (float(f"{step}e{power}") for power in decades for step in _ROUND_STEPS)
        return (low, *(period for period in ladder if low < period < high), high)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        longest = self.prepare.period_band_s[1]
        if self.correlate.window_s < 4 * longest:
            raise ValueError(
                f"correlate.window_s must be at least {4 * longest:g} s, four times the longest "
                "period of prepare.period_band_s"
            )
        for name in ("stack", "convergence", "monitor"):
            epochs.check(f"{name}.epochs", getattr(self, name).epochs, self.stack.seasons)
        epochs.check("monitor.reference", [self.monitor.reference], self.stack.seasons)
        for low, high in self.monitor.bands(self.prepare.period_band_s):
            if low < self.prepare.period_band_s[0] or high > longest:
                raise ValueError("monitor.bands_s must lie within prepare.period_band_s")
        for low, high in self.beam.bands(self.prepare.period_band_s):
            if low * longest < 0.999 or high * self.prepare.period_band_s[0] > 1.001:
                raise ValueError("beam.bands_hz must lie within the band of prepare.period_band_s")
        lag = self.correlate.max_lag_s
        if lag != "auto" and not 1 <= lag * self.prepare.sampling_rate_hz <= MAX_LAG_SAMPLES:
            raise ValueError(f"correlate.max_lag_s must be 1 to {MAX_LAG_SAMPLES:,} samples long")
        return self


_ROUND_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8)

SECTIONS: dict[str, type[Section]] = {
    name: type(field.default) for name, field in Settings.model_fields.items() if name != "preset"
}

PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "regional": {},
    "antarctic": {
        "data": {"same_site_m": 1000},
        "prepare": {"sampling_rate_hz": 0.5, "period_band_s": (20, 180)},
        "correlate": {"substack_days": 10, "min_velocity_km_s": 2.0},
        "measure": {"velocity_window_km_s": (2, 5)},
        "invert": {"cell_km": 83, "face_centre": (-90, 0)},
        "depth": {
            "sites": ("East Antarctica", "West Antarctica"),
            "layers": (
                layer("crust", (15, 65), (3.0, 4.2), 2, increasing=True),
                layer("mantle", 250, (4.0, 4.9), 5, poisson=0.28),
            ),
        },
    },
    "local": {
        "data": {"same_site_m": 20},
        "prepare": {"sampling_rate_hz": 5, "period_band_s": (1, 10), "min_coverage": 0.01},
        "correlate": {"window_s": 600, "min_velocity_km_s": 0.5},
        "measure": {"velocity_window_km_s": (0.5, 4)},
        "select": {"min_snr": 3, "min_wavelengths": 1.5},
        "depth": {
            "layers": (
                layer("sediment", (0.05, 3), (0.5, 3.3), 2, poisson=(0.25, 0.4), increasing=True),
                layer("basement", 20, (2.3, 4.1), 5),
            )
        },
    },
}
