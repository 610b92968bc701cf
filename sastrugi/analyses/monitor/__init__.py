"""The analysis `monitor`: each pair's relative velocity change from a reference, by epoch.

It also keeps each epoch's dispersion curves, and the spectra that could mimic a change.
"""

from sastrugi.engine.description import Plot, ReportPart, Step

STEP = Step(
    name="monitor",
    package=__name__,
    help="Measure velocity changes from epoch to epoch.",
    version=2,
    needs=("stack",),
    settings="settings:MonitorSettings",
    views="views",
    borrows=("measure",),
    figures=(
        Plot("monitor", "velocity_changes", draw="figures:monitor_figure"),
        Plot("epochs", "dispersion_changes", draw="figures:epochs_figure"),
    ),
    report=(ReportPart("Time", figures=("monitor", "epochs")),),
)
