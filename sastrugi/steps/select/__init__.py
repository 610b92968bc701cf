"""The step `select`: the cuts that decide which measurements become rays.

It records every failure of a rule, and finds the paths that lie inside each region.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from sastrugi.engine.description import Plot, ReportPart, Step

if TYPE_CHECKING:
    from sastrugi.steps.select.settings import SelectSettings


def _needs(settings: SelectSettings) -> tuple[str, ...]:
    """The cut by source angle takes the noise's directions from `beam`."""
    return ("measure", "beam") if settings.max_source_angle_deg else ("measure",)


STEP = Step(
    name="select",
    package=__name__,
    help="Apply the cuts.",
    version=2,
    needs=_needs,
    settings="settings:SelectSettings",
    figures=(
        Plot("ftan", "stacks", plan="figures:plan_ftan", main=True),
        Plot("histogram", "histogram", plan="figures:plan_histograms", main=True),
    ),
    report=(ReportPart("Dispersion", write="report:write"),),
)
