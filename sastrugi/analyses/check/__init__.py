"""The analysis `check`: find stations with a wrong clock or polarity from their correlations,
first each by itself and then against the network."""

from sastrugi.engine.description import Plot, ReportPart, Step

STEP = Step(
    name="check",
    package=__name__,
    help="Find stations with a wrong clock or polarity.",
    version=2,
    needs=("correlate",),
    settings="settings:CheckSettings",
    figures=(Plot("clocks", "clock_errors", draw="figures:clocks_figure"),),
    report=(ReportPart("Station faults", write="report:write", figures=("clocks",)),),
    why="report:why",
)
