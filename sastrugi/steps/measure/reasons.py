"""Why a stack has no measurement at a period: the reasons in the table `unmeasured`."""

from __future__ import annotations

import numpy as np

from sastrugi.steps.measure.analysis import Analysis
from sastrugi.steps.measure.stacks import Stack

EMPTY = "the stack is empty"
TOO_SHORT = "the path is too short, or the lags too few, for measure.velocity_window_km_s"
TOO_COARSE = "the period is too short for the stack's sampling rate"
NO_ENERGY = "the stacks have no energy at this period"
NO_ARRIVAL = "no arrival of this period lies within measure.velocity_window_km_s"
AT_EDGE = "the period is too near an edge of the stacks' spectrum for a path this short"
NEAR_FIELD = "the path is shorter than half a wavelength"
NO_CYCLE = "the phase cannot be followed to this period"
FEW_CROSSINGS = "the cross-spectrum has too few zeros near this period"
NO_ERROR = "the arrival is too weak for an error to be estimated"

# Flags, (paths, periods), and the reason that applies where they are set.
Cause = tuple[np.ndarray, str]


def for_whole_stack(stack: Stack) -> str:
    """For a stack that `analyse` cannot work on."""
    return TOO_SHORT if stack.samples.any() else EMPTY


def for_any_kind(analysis: Analysis, edge_gaps: np.ndarray) -> list[Cause]:
    """The causes for which nothing at all is measured at a period."""
    return [
        (~analysis.ftan.is_searched(analysis.omegas), TOO_COARSE),
        (edge_gaps == 0, NO_ENERGY),
        (np.isnan(analysis.at_periods.times_s), NO_ARRIVAL),
    ]


def first_of(*causes: Cause) -> np.ndarray:
    """At each place, the first reason that is flagged there, or None."""
    reasons = np.full(causes[0][0].shape, None)
    for applies, reason in reversed(causes):
        reasons[applies] = reason
    return reasons
