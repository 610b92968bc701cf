"""The analysis `spac`: an array's mean Rayleigh phase velocity, from how the coherence of its
pairs changes with distance and direction."""

from sastrugi.engine.description import Plot, ReportPart, Step

STEP = Step(
    name="spac",
    package=__name__,
    help="Fit an array's phase velocity to its coherences.",
    version=2,
    needs=("prepare",),
    settings="settings:SpacSettings",
    figures=(Plot("spac", "spac_curve", draw="figures:spac_figure"),),
    report=(ReportPart("The noise", figures=("spac",)),),
)
