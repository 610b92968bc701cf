"""The step `measure`: group and phase velocities, with their errors, from each stack.

Every path is measured alone, and then again with a guide that is made from its neighbours. The
network then corrects the velocities for unevenly spread noise, and calibrates their errors.
"""

from sastrugi.engine.description import Plot, ReportPart, Step

STEP = Step(
    name="measure",
    package=__name__,
    help="Measure group and phase velocities.",
    version=3,
    needs=("stack",),
    settings="settings:MeasureSettings",
    figures=(
        Plot("section", "stacks", plan="figures:plan_section", main=True),
        Plot("methods", "stacks", plan="figures:plan_methods"),
        Plot("sources", "source_energy", draw="sources_figure:draw"),
    ),
    report=(ReportPart("Stacks", write="report:write", figures=("sources",)),),
)
