"""The step `select`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sastrugi.engine.description import Plot, ReportPart, Step

if TYPE_CHECKING:
    from sastrugi.steps.select.settings import SelectSettings


def _needs(settings: SelectSettings) -> tuple[str, ...]:
    return ("measure", "beam") if settings.max_source_angle_deg else ("measure",)


STEP = Step(
    name="select",
    package=__name__,
    help="Apply the cuts.",
    version=1,
    needs=_needs,
    settings="settings:SelectSettings",
    figures=(
        Plot("ftan", "stacks", plan="figures:plan_ftan", main=True),
        Plot("histogram", "histogram", plan="figures:plan_histograms", main=True),
    ),
    report=(ReportPart("Dispersion", write="report:write"),),
)
