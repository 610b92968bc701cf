"""The step `scan`."""

from sastrugi.engine.description import Step

STEP = Step(
    name="scan",
    package=__name__,
    help="Index the records and metadata.",
    version=1,
    needs=(),
    settings="settings:DataSettings",
)
