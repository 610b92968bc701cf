"""The settings of `convergence`."""

from __future__ import annotations

from sastrugi.engine.setting_types import Count, NonNegative, Positive, setting
from sastrugi.engine.settings import Section, Settings
from sastrugi.steps.stack import epochs
from sastrugi.steps.stack.settings import EpochNames, StackSettings


class ConvergenceSettings(Section):
    """How the curves settle as days add up."""

    heading = "convergence"

    epochs: EpochNames = setting(("seasons",), "Followed besides `all`, as in stack.epochs.")
    steps: Count = setting(20, "Numbers of days that are tried.", ge=2, le=1000)
    tolerance: Positive = setting(0.01, "Relative difference from the full stack that is settled.")
    min_snr: NonNegative = setting(5, "The SNR that a settled velocity needs too.")

    def check_against(self, settings: Settings) -> None:
        """Refuse a name that is no epoch."""
        epochs.check("convergence.epochs", self.epochs, settings[StackSettings].seasons)
