"""The analysis `beam`: the direction and slowness of the strongest wave that crosses an array, in
each window and band, the directions that dominate, and the dispersion curve."""

from sastrugi.engine.description import Plot, ReportPart, Step

STEP = Step(
    name="beam",
    package=__name__,
    help="Find where the noise comes from, by beamforming.",
    version=2,
    needs=("prepare",),
    settings="settings:BeamSettings",
    borrows=("stack.seasons",),
    figures=(
        Plot("array", "array_responses", draw="figures:response_figure"),
        Plot("beams", "beams", draw="figures:beams_figure"),
        Plot("beam-curve", "beam_curve", draw="figures:curve_figure"),
    ),
    report=(ReportPart("The noise", figures=("array", "beams", "beam-curve")),),
)
