"""The step `prepare` turns raw records into checked and filtered days on one time grid."""

from sastrugi.engine.description import ReportPart, Step

STEP = Step(
    name="prepare",
    package=__name__,
    help="Resample, check and filter each station's days.",
    version=3,
    needs=("scan",),
    settings="settings:PrepareSettings",
    report=(ReportPart("Records", write="report:write"),),
)
