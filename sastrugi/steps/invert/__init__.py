"""The step `invert`: travel-time tomography of the selected rays.

It makes one velocity map, with its error and resolution, for each wave, kind and period.
"""

from sastrugi.engine.description import Plot, ReportPart, Step

STEP = Step(
    name="invert",
    package=__name__,
    help="Make velocity maps.",
    version=4,
    needs=("select",),
    settings="settings:InvertSettings",
    views="views",
    figures=(
        Plot("map", "models", plan="figures:plan_maps", main=True),
        Plot("resolution", "models", plan="resolution_figure:plan_resolution"),
        Plot("azimuth", "models", plan="azimuth_figure:plan_azimuth"),
    ),
    report=(ReportPart("Maps", write="report:write"),),
    why="doubts:why",
    exports="exports:write",
)
