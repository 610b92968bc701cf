"""The settings of `invert`."""

from __future__ import annotations

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sastrugi.engine.setting_types import (
    Auto,
    Count,
    Neutral,
    NonNegative,
    Number,
    Position,
    Positive,
    setting,
)
from sastrugi.engine.settings import Presets, Section
from sastrugi.steps.stack.settings import EpochName

# By method, the settings that it has no use for.
_UNUSED = {
    "least-squares": ("prior_sigma_km_s", "correlation_km"),
    "bayesian": ("damping", "smoothing"),
    "eikonal": ("prior_sigma_km_s", "correlation_km", "damping", "smoothing", "rays"),
}


class InvertSettings(Section):
    """From rays to maps."""

    heading = "invert"
    presets: ClassVar[Presets] = {"antarctic": {"cell_km": 83, "face_centre": (-90, 0)}}

    method: Literal["least-squares", "bayesian", "eikonal"] = setting(
        "least-squares", "Damping and smoothing; a prior covariance; or gradients of phase times."
    )
    anisotropy: Annotated[bool, Neutral(False)] = setting(
        False, "Also fit the fast axis, and by how much it is faster."
    )
    rays: Annotated[Literal["auto", "straight", "bent"], Neutral("straight")] = setting(
        "auto", "auto bends them where that changes times by a fifth of their errors."
    )
    cell_km: Annotated[Number, Field(ge=0.001, le=2500)] | Auto = setting(
        "auto", "Cell size; auto gives about two cells per path, 400 to 6000 in all."
    )
    face_centre: Position | Auto = setting(
        "auto", "Latitude and longitude of a cube face's centre; auto is the stations'."
    )
    damping: NonNegative | Auto = setting(
        "auto", "least-squares: weight of the log slowness's distance from the prior."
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
        4, "Leave out rays this many standard deviations off; 0 is off."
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
        if self.method == "eikonal" and self.samples:
            raise ValueError("the method eikonal has no posterior to draw from; set samples to 0")
        for key in _UNUSED[self.method]:
            if getattr(self, key) != "auto":
                raise ValueError(
                    f'{key} does not apply to the method {self.method}; set it to "auto"'
                )
        return self
