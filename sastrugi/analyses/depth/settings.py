"""The settings of the analyses beyond the main chain."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sastrugi.engine.setting_types import (
    Auto,
    Bands,
    Count,
    EpochName,
    EpochNames,
    Fraction,
    Listed,
    NonNegative,
    Number,
    Positive,
    Section,
    Texts,
    Unique,
    setting,
)


def _as_range(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


class DepthLayer(Section):
    """A number fixes a value, and two give its range. Vs is linear between the layer's nodes."""

    name: str
    bottom_km: Annotated[tuple[Positive, Positive], BeforeValidator(_as_range)]
    vs_km_s: Annotated[tuple[Positive, Positive], BeforeValidator(_as_range)]
    nodes: Annotated[Count, Field(ge=1, le=20)] = 1
    poisson: Annotated[tuple[Positive, Positive], BeforeValidator(_as_range)] = (0.25, 0.25)
    increasing: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(low > high for low, high in (self.bottom_km, self.vs_km_s, self.poisson)):
            raise ValueError(f"a range of the layer {self.name} is not in ascending order")
        if self.poisson[1] > 0.499 or self.vs_km_s[1] > 8 or self.bottom_km[1] > 1000:
            raise ValueError(f"the layer {self.name} exceeds poisson 0.499, 8 km/s or 1000 km")
        return self


def layer(name: str, bottom_km: Any, vs_km_s: Any, nodes: int, **more: Any) -> dict[str, Any]:
    return {"name": name, "bottom_km": bottom_km, "vs_km_s": vs_km_s, "nodes": nodes, **more}


class DepthSettings(Section):
    """From dispersion curves to shear velocity at depth."""

    method: Literal["auto", "neighbourhood", "linearised"] = setting(
        "auto", "auto is neighbourhood for named sites and linearised for cells."
    )
    sites: Annotated[Texts, Unique] = setting(
        ("all",), 'Regions, pairs such as "IU.SBA G.DRV", all, cells or spac.', min_length=1
    )
    layers: tuple[DepthLayer, ...] = setting(
        (
            layer("sediment", (0.1, 5), (1.5, 3.5), 1, poisson=0.28),
            layer("crust", (15, 75), (3.0, 4.2), 4),
            layer("mantle", 150, (4.0, 4.8), 2, poisson=0.275),
        ),
        "The layers and their ranges, from the top of the rock down; ak135 lies below.",
        min_length=1,
    )
    waves: Annotated[tuple[Literal["rayleigh", "love"], ...], Listed, Unique] = setting(
        ("love", "rayleigh"), "The waves that are fitted, as far as there are data.", min_length=1
    )
    ice_km: dict[str, NonNegative | str] = setting(
        {}, 'Fixed ice by site, in km or as a station in `ice`; "*" is all other sites.'
    )
    water_km: dict[str, NonNegative] = setting({}, "The same in km for water, which lies on top.")
    models: Annotated[Count, Field(ge=1000, le=2_000_000)] | Auto = setting(
        "auto", "neighbourhood: models per site; auto is 80000, or 2000 for a cell."
    )
    model_error: Positive = setting(
        0.005, "Share of each velocity added to its sigma, for what layers cannot describe.", le=0.5
    )
    max_misfit: Positive = setting(2.5, "Flag a site whose best model is more sigmas off, in rms.")
    min_hits: Count = setting(3, "Rays that a cell needs, in half of the maps or more.")
    seed: Count = setting(0, "Seed of the search.")


class CheckSettings(Section):
    """The search for wrong clocks and polarities."""

    min_clock_s: Positive | Auto = setting(
        "auto", "Smallest clock error that is a fault; auto is a tenth of the shortest period."
    )
    max_clock_s: Positive | Auto = setting(
        "auto", "Largest that is sought; auto is twice the longest period."
    )
    partners: Count = setting(12, "Nearest stations that each is checked against at a time.", ge=2)

    def limits_s(self, band_s: tuple[float, float]) -> tuple[float, float]:
        return (
            band_s[0] / 10 if self.min_clock_s == "auto" else self.min_clock_s,
            2 * band_s[1] if self.max_clock_s == "auto" else self.max_clock_s,
        )


class ConvergenceSettings(Section):
    """How the curves settle as days add up."""

    epochs: EpochNames = setting(("seasons",), "Followed besides `all`, as in stack.epochs.")
    steps: Count = setting(20, "Numbers of days that are tried.", ge=2, le=1000)
    tolerance: Positive = setting(0.01, "Relative difference from the full stack that is settled.")
    min_snr: NonNegative = setting(5, "The SNR that a settled velocity needs too.")


class MonitorSettings(Section):
    """Velocity changes from epoch to epoch."""

    epochs: EpochNames = setting(("months",), "As in stack.epochs.", min_length=1)
    reference: EpochName = setting("all", "The epoch that they are compared with.")
    methods: Annotated[tuple[Literal["stretching", "mwcs"], ...], Listed, Unique] = setting(
        ("mwcs", "stretching"), "Stretching, moving-window cross-spectra, or both.", min_length=1
    )
    window: Literal["auto", "coda", "direct"] | tuple[NonNegative, Positive] = setting(
        "auto",
        "The lags compared, on both sides, or [first, last] in s; auto is the coda if it is "
        "steady.",
    )
    bands_s: Bands | Auto = setting(
        "auto", "Period bands, such as [[5, 10], [10, 20]]; auto is the shortest two octaves."
    )
    max_change: Annotated[Number, Field(gt=0, le=0.1)] = setting(0.02, "Largest dv/v sought.")
    min_correlation: Fraction = setting(0.4, "Least correlation with the stretched reference.")

    def bands(self, band_s: tuple[float, float]) -> tuple[tuple[float, float], ...]:
        auto = (band_s[0], min(band_s[1], 4 * band_s[0]))
        return (auto,) if self.bands_s == "auto" else self.bands_s

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not isinstance(self.window, str) and self.window[0] >= self.window[1]:
            raise ValueError("the first lag of window must be smaller than the last")
        return self
