"""The analysis `convergence`."""

from sastrugi.engine.description import Plot, ReportPart, Step

STEP = Step(
    name="convergence",
    package=__name__,
    help="Tell how many days each pair and period needs.",
    version=1,
    needs=("measure",),
    settings="settings:ConvergenceSettings",
    views="views",
    figures=(Plot("convergence", "convergence", draw="figures:convergence_figure"),),
    report=(ReportPart("Time", figures=("convergence",)),),
)
