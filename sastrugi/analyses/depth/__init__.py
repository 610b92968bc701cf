"""The analysis `depth`: shear velocity at depth, from dispersion curves.

It inverts the curves of regions, pairs or the array one site at a time. The maps' cells are
inverted in the same way, or all together from the paths' times.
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
    version=3,
    needs=_needs,
    settings="settings:DepthSettings",
    figures=(
        Plot("profile", "depth_sites", plan="profile_figure:plan_profiles"),
        Plot("slices", "profiles", plan="slices:plan_slices"),
        Plot("cross-section", "profiles", plan="section:plan_cross_section"),
        Plot("depth-checkerboard", "direct_checkerboard", plan="slices:plan_checkerboard"),
    ),
    report=(ReportPart("Depth", write="report:write"),),
    exports="exports:write",
)
