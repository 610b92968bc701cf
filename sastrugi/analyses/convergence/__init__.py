"""The analysis `convergence`: how many days each pair's velocities take to settle.

It stacks and measures ever more of a pair's first days, and compares them with the full stack.
"""

from sastrugi.engine.description import Plot, ReportPart, Step

STEP = Step(
    name="convergence",
    package=__name__,
    help="Tell how many days each pair and period needs.",
    version=2,
    needs=("measure",),
    settings="settings:ConvergenceSettings",
    views="views",
    figures=(Plot("convergence", "convergence", draw="figures:convergence_figure"),),
    report=(ReportPart("Time", figures=("convergence",)),),
)
