"""The step `scan` finds out what each raw file holds, and which station recorded it."""

from sastrugi.engine.description import Step

STEP = Step(
    name="scan",
    package=__name__,
    help="Index the records and metadata.",
    version=2,
    needs=(),
    settings="settings:DataSettings",
)
