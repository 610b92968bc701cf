"""The analysis `depth`: shear velocity at depth, from dispersion curves.

It inverts the curves of regions, pairs, the array or the maps' cells, one site at a time.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from sastrugi.engine.description import Plot, ReportPart, Step

if TYPE_CHECKING:
    from sastrugi.analyses.depth.settings import DepthSettings


def _needs(settings: DepthSettings) -> tuple[str, ...]:
    """The steps that give the chosen sites their curves and their ice."""
    needs = []
    if settings.sites != ("spac",):
        needs.append("invert")  # for its maps, and for its verdict on each ray
    if "spac" in settings.sites:
        needs.append("spac")
    if any(isinstance(thickness, str) for thickness in settings.ice_km.values()):
        needs.append("ice")
    return tuple(needs)


STEP = Step(
    name="depth",
    package=__name__,
    help="Invert dispersion curves for shear velocity at depth.",
    version=2,
    needs=_needs,
    settings="settings:DepthSettings",
    figures=(
        Plot("profile", "depth_sites", plan="figures:plan_profiles"),
        Plot("slices", "profiles", plan="figures:plan_slices"),
        Plot("cross-section", "profiles", plan="figures:plan_cross_section"),
    ),
    report=(ReportPart("Depth", write="report:write"),),
    exports="exports:write",
)
