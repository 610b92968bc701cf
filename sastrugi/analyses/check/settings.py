"""The settings of `check`."""

from __future__ import annotations

from sastrugi.engine.setting_types import Auto, Count, Positive, setting
from sastrugi.engine.settings import Section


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
        return (
            band_s[0] / 10 if self.min_clock_s == "auto" else self.min_clock_s,
            2 * band_s[1] if self.max_clock_s == "auto" else self.max_clock_s,
        )
