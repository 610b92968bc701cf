"""The settings of `check`."""

from __future__ import annotations

from sastrugi.engine.setting_types import Auto, Count, Positive, setting
from sastrugi.engine.settings import Section

# The "auto" limits, as the help states them. A tenth of the shortest period is two steps of the
# search. Twice the longest is empirical: a wider search is slower, and has more chance matches.
_LEAST_PER_SHORTEST_PERIOD = 10
_LARGEST_IN_LONGEST_PERIODS = 2


class CheckSettings(Section):
    """The search for wrong clocks and polarities."""

    heading = "check"

    min_clock_s: Positive | Auto = setting(
        "auto", "Smallest clock error that is a fault; auto is a tenth of the shortest period."
    )
    max_clock_s: Positive | Auto = setting(
        "auto", "Largest that is sought; auto is twice the longest period."
    )
    partners: Count = setting(12, "Nearest stations that each is checked against at a time.", ge=2)

    def limits_s(self, band_s: tuple[float, float]) -> tuple[float, float]:
        """The smallest fault and the largest error sought, for prepare's band of periods."""
        shortest_s, longest_s = band_s
        least_s, largest_s = self.min_clock_s, self.max_clock_s
        if least_s == "auto":
            least_s = shortest_s / _LEAST_PER_SHORTEST_PERIOD
        if largest_s == "auto":
            largest_s = _LARGEST_IN_LONGEST_PERIODS * longest_s
        return least_s, largest_s
