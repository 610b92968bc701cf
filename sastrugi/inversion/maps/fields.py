"""The unknowns that have a prior in space, and how that prior changes with the log scales."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sastrugi.inversion.maps.priors import Precision
from sastrugi.inversion.maps.problem import Fit, Problem, from_column
from sastrugi.inversion.maps.scales import FABRIC_LENGTH, FABRIC_SIGMA

# For derivatives by the log scales: far above rounding, and far below their curvature.
DIFFERENCE = 1e-3
# Two matrices whose entries are in one ratio to within this differ only by rounding.
_SAME_SHAPE = 1e-14


@dataclass(frozen=True)
class Slope:
    """By central differences between two priors: its terms nearly cancel, being sums over cells."""

    above: Precision
    below: Precision

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The derivative of the precision."""
        return sparse.csr_array((self.above.matrix - self.below.matrix) / (2 * DIFFERENCE))

    @property
    def log_determinant(self) -> float:
        """That of the logarithm of its determinant."""
        above, below = self.above.matrix, self.below.matrix
        ratio = above.data[0] / below.data[0]
        if np.array_equal(above.indices, below.indices) and np.allclose(
            above.data, ratio * below.data, rtol=_SAME_SHAPE, atol=0
        ):  # a scale that only multiplies the precision, which needs no factorisation
            return float(above.shape[0] * np.log(ratio) / (2 * DIFFERENCE))
        return (self.above.log_determinant - self.below.log_determinant) / (2 * DIFFERENCE)


@dataclass(frozen=True)
class Field:
    """The cells' anomalies less their level, or the fabric.

    `picks` (values, unknowns) gives its values from all unknowns, among which its own are the
    `columns`. `slopes` has an entry for each learned scale on which its `precision` depends.
    """

    columns: slice
    picks: sparse.csr_array
    precision: Precision
    slopes: dict[int, Slope]


def fields_of(problem: Problem, fit: Fit, is_learned: np.ndarray) -> list[Field]:
    """Those whose priors depend on a scale that (scales,) `is_learned` flags."""
    cells, unknowns = len(fit.earth.anomalies), len(fit.earth.vector)

    def field(
        columns: slice,
        picks: sparse.csr_array,
        precision_at: Callable[[np.ndarray], Precision],
        scales: list[int],
    ) -> Field:
        steps = DIFFERENCE * np.eye(len(fit.logs))
        slopes = {
            scale: Slope(
                precision_at(fit.logs + steps[scale]), precision_at(fit.logs - steps[scale])
            )
            for scale in scales
            if is_learned[scale]
        }
        picks = from_column(picks, columns.start, unknowns)
        return Field(columns, picks, precision_at(fit.logs), slopes)

    fields = []
    if is_learned[problem.scales.of_prior].any():
        parts = [sparse.eye_array(cells, format="csr"), sparse.csr_array(-np.ones((cells, 1)))]
        less_level = sparse.csr_array(sparse.hstack(parts, format="csr"))
        fields.append(
            field(slice(0, cells), less_level, problem.cell_precision, problem.scales.of_prior)
        )
    if problem.fabric is not None and is_learned[[FABRIC_SIGMA, FABRIC_LENGTH]].any():
        columns = slice(fit.earth.of_delays.stop, unknowns)
        itself = sparse.eye_array(problem.fabric.unknowns, format="csr")
        fields.append(
            field(columns, itself, problem.fabric_precision, [FABRIC_SIGMA, FABRIC_LENGTH])
        )
    return fields
