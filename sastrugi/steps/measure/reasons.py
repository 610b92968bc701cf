"""Why a stack has no measurement at a period: the reasons in the table `unmeasured`."""

from __future__ import annotations

import numpy as np

from sastrugi.steps.measure.analysis import Analysis, Stack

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


def for_whole_stack(stack: Stack) -> str:
    """For a stack that `analyse` cannot work on."""
    return TOO_SHORT if stack.samples.any() else EMPTY


def for_any_kind(analysis: Analysis, edge_gaps: np.ndarray, omegas: np.ndarray) -> np.ndarray:
    """(frequencies,): the reason for which nothing is measured at each of `omegas`, or None."""
    return first_of(
        (~analysis.ftan.is_searched(omegas), TOO_COARSE),
        (edge_gaps == 0, NO_ENERGY),
        (np.isnan(analysis.read(omegas).times_s), NO_ARRIVAL),
    )


def first_of(*causes: tuple[np.ndarray, str | np.ndarray]) -> np.ndarray:
    """Of some pairs of flags and a reason, the first reason that is flagged at each place."""
    reasons = np.full(len(causes[0][0]), None)
    for applies, reason in reversed(causes):
        reasons = np.where(applies, reason, reasons)
    return reasons
