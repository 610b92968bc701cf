"""The analysis `spectra`: power spectral densities of the raw records, the microseisms in them,
and the distant storms that those reveal."""

from sastrugi.engine.description import Plot, ReportPart, Step

STEP = Step(
    name="spectra",
    package=__name__,
    help="Compute noise spectra, microseism power and storm ridges.",
    version=1,
    needs=("scan",),
    settings="settings:SpectraSettings",
    views="views",
    borrows=("stack.seasons",),
    figures=(
        Plot("spectra", "spectra", draw="figures:density_figure"),
        Plot("spectrogram", "spectra", draw="figures:spectrogram_figure"),
        Plot("microseisms", "microseisms", draw="figures:microseisms_figure"),
    ),
    report=(ReportPart("The noise", figures=("spectra", "spectrogram", "microseisms")),),
)
