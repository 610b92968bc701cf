"""The step `stack` joins each pair's substacks into one waveform for each epoch."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sastrugi.engine.description import Step

if TYPE_CHECKING:
    from sastrugi.steps.stack.settings import StackSettings


def _needs(settings: StackSettings) -> tuple[str, ...]:
    return ("correlate",) if settings.faults == "ignore" else ("correlate", "check")


STEP = Step(
    name="stack",
    package=__name__,
    help="Stack each pair's correlations.",
    version=2,
    needs=_needs,
    settings="settings:StackSettings",
)
