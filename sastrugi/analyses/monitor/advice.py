"""What to try when no comparison gave a dv/v."""

from __future__ import annotations

from typing import NamedTuple

from sastrugi.analyses.monitor.settings import MonitorSettings
from sastrugi.engine.settings import Settings

# Two of the values of `velocity_changes.reason`. The others come from the comparison itself.
LAGS_END = "the stored lags end before the window"
WINDOW_TOO_SHORT = "the window is shorter than two of the band's longest periods"


class Attempt(NamedTuple):
    """The commonest reason, and what the comparisons that gave it had tried.

    `lags` is their usual window: coda, direct or given. `first_lag_s` is its latest start, and
    `longest_s` the longest period of their bands.
    """

    reason: str
    lags: str
    is_one_station: bool
    first_lag_s: float
    longest_s: float


def advice(attempt: Attempt, settings: Settings) -> str:
    """A sentence on the remedies for that reason, without those that were just tried."""
    monitor = settings[MonitorSettings]
    if attempt.reason == LAGS_END:
        needed_s = attempt.first_lag_s + 2 * attempt.longest_s
        return f"Raise correlate.max_lag_s to well over {needed_s:.3g} s, or choose earlier lags."
    if attempt.reason == WINDOW_TOO_SHORT:
        window = (
            'monitor.window = "coda"' if attempt.lags == "direct" else "a longer monitor.window"
        )
        return f"Try {window}, or shorter periods in monitor.bands_s."
    if "monitor.max_change" in attempt.reason:
        return (
            f"Raise monitor.max_change above {monitor.max_change:g}, "
            "and run `sastrugi check`: a wrong clock also looks like a large change."
        )
    remedies = ["longer monitor.epochs", "other monitor.bands_s"]
    if attempt.lags == "given":
        remedies.append('monitor.window = "auto"')
    elif attempt.lags == "coda" and monitor.window == "coda" and not attempt.is_one_station:
        remedies.append('monitor.window = "direct"')
    elif attempt.lags == "coda":
        remedies.append("earlier lags as monitor.window = [first, last]")
    elif monitor.window == "direct":
        remedies.append('monitor.window = "coda"')
    return f"Try {', '.join(remedies[:-1])}, or {remedies[-1]}."
