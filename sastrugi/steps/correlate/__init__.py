"""The step `correlate` chooses pairs of stations, and correlates their days into substacks."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sastrugi.engine.description import Step

if TYPE_CHECKING:
    from sastrugi.steps.correlate.settings import CorrelateSettings


def _asks(settings: CorrelateSettings) -> dict[str, dict[str, bool]]:
    return {"prepare": {"horizontals": True}} if settings.needs_horizontals else {}


STEP = Step(
    name="correlate",
    package=__name__,
    help="Correlate all pairs.",
    version=2,
    needs=("prepare",),
    settings="settings:CorrelateSettings",
    asks=_asks,
)
