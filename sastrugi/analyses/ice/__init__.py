"""The analysis `ice`: the thickness and Vp/Vs of the ice under each station, from the echoes that
follow teleseismic P waves."""

from sastrugi.engine.description import Plot, ReportPart, Step

STEP = Step(
    name="ice",
    package=__name__,
    help="Measure the ice under each station from teleseismic P coda.",
    version=1,
    needs=("scan",),
    settings="settings:IceSettings",
    figures=(Plot("ice", "ice_stacks", draw="figures:ice_figure"),),
    report=(ReportPart("Ice", write="report:write", figures=("ice",)),),
)
