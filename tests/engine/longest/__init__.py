"""A toy analysis, which CONTRIBUTING.md walks through: each station's longest pair."""

from sastrugi.engine.description import Plot, ReportPart, Step

STEP = Step(
    name="longest",
    package=__name__,
    help="Find each station's longest pair.",
    version=1,
    needs=("correlate",),
    settings="settings:LongestSettings",
    figures=(Plot("longest", "longest_pairs", draw="figures:bars"),),
    report=(ReportPart("Longest pairs", write="figures:table", figures=("longest",)),),
)
