"""The settings of `depth`."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sastrugi.engine.setting_types import (
    Auto,
    Count,
    Listed,
    Neutral,
    NonNegative,
    Positive,
    Texts,
    Unique,
    setting,
)
from sastrugi.engine.settings import Presets, Section, Values

# Vp becomes infinite at a Poisson's ratio of 0.5.
_MOST_POISSON = 0.499
# No rock has a Vs above this, so a larger number is in another unit.
_FASTEST_VS_KM_S = 8
# This leaves room for ak135 beneath the layers, which ends at 1500 km.
_DEEPEST_KM = 1000


def _as_range(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


class DepthLayer(Values):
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
        if (
            max(self.poisson) > _MOST_POISSON
            or max(self.vs_km_s) > _FASTEST_VS_KM_S
            or max(self.bottom_km) > _DEEPEST_KM
        ):
            raise ValueError(
                f"the layer {self.name} exceeds poisson {_MOST_POISSON}, "
                f"{_FASTEST_VS_KM_S} km/s or {_DEEPEST_KM} km"
            )
        return self


def layer(name: str, bottom_km: Any, vs_km_s: Any, nodes: int, **more: Any) -> dict[str, Any]:
    """A layer as the settings file gives it."""
    return {"name": name, "bottom_km": bottom_km, "vs_km_s": vs_km_s, "nodes": nodes, **more}


class DepthSettings(Section):
    """From dispersion curves to shear velocity at depth."""

    heading = "depth"
    presets: ClassVar[Presets] = {
        "antarctic": {
            "sites": ("East Antarctica", "West Antarctica"),
            "layers": (
                layer("crust", (15, 65), (3.0, 4.2), 2, increasing=True),
                layer("mantle", 250, (4.0, 4.9), 5, poisson=0.28),
            ),
        },
    }

    method: Literal["auto", "neighbourhood", "linearised", "direct"] = setting(
        "auto", "auto and direct are neighbourhood for named sites, and direct for cells."
    )
    sites: Annotated[Texts, Unique] = setting(
        ("all",), 'Regions, pairs such as "IU.SBA G.DRV", all, cells or spac.', min_length=1
    )
    layers: Annotated[tuple[DepthLayer, ...], Field(min_length=1)] | Auto = setting(
        "auto",
        "The layers and their ranges, from the top of the rock down; auto follows the curves.",
    )
    radial_anisotropy: Annotated[bool, Neutral(False)] = setting(
        False, "Fit Vsh beside Vsv, where there are both Love and Rayleigh waves."
    )
    waves: Annotated[tuple[Literal["rayleigh", "love"], ...], Listed, Unique] = setting(
        ("love", "rayleigh"), "The waves that are fitted, as far as there are data.", min_length=1
    )
    ice_km: dict[str, NonNegative | str] = setting(
        {}, 'Fixed ice by site, in km or as a station in `ice`; "*" is those with no map of it.'
    )
    water_km: dict[str, NonNegative] = setting({}, "The same in km for water. Ice floats on it.")
    models: Annotated[Count, Field(ge=1000, le=2_000_000)] | Auto = setting(
        "auto", "neighbourhood: models per site; auto is 80000, or 2000 for a cell."
    )
    model_error: Positive = setting(
        0.005, "Share of each velocity added to its sigma, for what layers cannot describe.", le=0.5
    )
    max_misfit: Positive = setting(2.5, "Flag a site whose best model is more sigmas off, in rms.")
    min_hits: Count = setting(3, "Rays that a cell needs, in half of the maps or more.")
    seed: Count = setting(0, "Seed of the search and of the draws.")

    @property
    def cell_method(self) -> str:
        return "direct" if self.method == "auto" else self.method

    @property
    def named_method(self) -> str:
        return "linearised" if self.method == "linearised" else "neighbourhood"
