"""What a round of learning needs of the posterior's covariance: exactly, or by simulation.

The exact values need a dense inverse, whose cost grows as the cube of the cells. On a fine grid
they can instead be taken from the search grid, and corrected for the difference between the two.
That difference is measured by inverting the same simulated earths and noise on both grids. Most of
the sampling error is then common to both, and cancels: the search grid is a control variate
(Owen 2013, Monte Carlo Theory, Methods and Examples, 8.9). No error of a finished map is simulated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sastrugi.inversion.maps.exact import Exact
from sastrugi.inversion.maps.fields import Field, fields_of
from sastrugi.inversion.maps.problem import Linearised

# Alone, n simulations would give each scale to 1 / sqrt(n) of its standard error, and the control
# variate about halves that. With the six columns of the scales, these fill 32.
_SIMULATIONS = 26
# Keeps a term that is known perfectly, or not at all, from dividing by zero.
_TINY = 1e-100


class Expectations(NamedTuple):
    """Under the present scales, whatever the data are."""

    # (paths,) and (stations,): the posterior variance of each log time and of each station term.
    prediction_variances: np.ndarray
    delay_variances: np.ndarray
    # By scale: the mean of ``x' dQ x`` for the solution x, with dQ the slope of its precision.
    penalties: dict[int, float]


def exact_expectations(linear: Linearised, fields: list[Field]) -> Expectations:
    """Nothing can be solved after this."""
    solver, penalties = linear.solver, {}
    assert isinstance(solver, Exact)
    of_paths = linear.prediction_variances  # first, since the rest is then only looked up
    for field in fields:
        for scale, slope in field.slopes.items():
            among_all = sparse.csr_array(field.picks.T.tocsr() @ slope.matrix @ field.picks)
            penalties[scale] = slope.log_determinant - solver.trace_with(among_all)
    delay_variances = solver.variances()[linear.solution.of_delays]
    return Expectations(of_paths, delay_variances, penalties)


class _Sample(NamedTuple):
    """Means over the simulations, of the fields of `Expectations`, and of each term's square."""

    prediction_variances: np.ndarray
    delay_variances: np.ndarray
    penalties: dict[int, float]
    delay_squares: np.ndarray


class Simulation:
    """Earths from the prior, and noise, inverted on the search grid and ready for a fine one.

    `search` is solved exactly, and `nearest` (cells,) has the cell of its grid that each fine cell
    lies in. The fine covariance times `right_for` gives the errors that `expectations` takes.
    """

    def __init__(self, search: Linearised, nearest: np.ndarray, is_learned: np.ndarray) -> None:
        random, problem = np.random.default_rng(0), search.problem
        shape = len(search.variances), _SIMULATIONS
        self._noise = 2 * random.integers(2, size=shape, dtype=np.int8) - 1
        # A root begins with one or two rows for each cell. Its others are alike on both grids.
        cells = len(problem.rays.grid)
        layers = problem.cell_root(search.fit.logs).shape[0] // cells
        of_cells = random.standard_normal((layers, len(nearest), _SIMULATIONS))
        of_others = random.standard_normal((search.root.shape[0] - layers * cells, _SIMULATIONS))
        self._white = np.vstack([*of_cells, of_others])
        coarse = [_coarsened(layer, nearest, cells, random) for layer in of_cells]

        pulls = search.root.T @ np.vstack([*coarse, of_others])
        errors = search.solver.solve_roughly(pulls - search.matrix.transposed_times(self._noise))
        fields = fields_of(problem, search.fit, is_learned)
        self._sampled = _sample(search, fields, pulls, errors)
        self._exact = exact_expectations(search, fields)

    def right_for(self, linear: Linearised) -> np.ndarray:
        """(unknowns, simulations)."""
        return np.asarray(linear.root.T @ self._white - linear.matrix.transposed_times(self._noise))

    def expectations(
        self, linear: Linearised, fields: list[Field], errors: np.ndarray
    ) -> Expectations:
        fine = _sample(linear, fields, linear.root.T @ self._white, errors)
        coarse, exact = self._sampled, self._exact
        gains = fine.prediction_variances / np.maximum(coarse.prediction_variances, _TINY)
        # A term's prior variance is what the data explain plus what they leave. Each part is
        # corrected by its own ratio, so that the smaller one keeps its digits.
        of_prior = linear.fit.station_sigmas_s**2
        left = exact.delay_variances * fine.delay_variances / (coarse.delay_variances + _TINY)
        explained = (of_prior - exact.delay_variances).clip(0)
        explained *= fine.delay_squares / (coarse.delay_squares + _TINY)
        penalties = {
            scale: penalty + fine.penalties[scale] - coarse.penalties[scale]
            for scale, penalty in exact.penalties.items()
        }
        return Expectations(
            exact.prediction_variances * gains, of_prior * left / (left + explained), penalties
        )


def _sample(
    linear: Linearised, fields: list[Field], pulls: np.ndarray, errors: np.ndarray
) -> _Sample:
    """`pulls` is the prior's precision times the true unknowns. Both arrays are (unknowns, n)."""
    penalties, of_delays = {}, linear.solution.of_delays
    for field in fields:
        found = field.precision.solve(pulls[field.columns]) - field.picks @ errors
        for scale, slope in field.slopes.items():
            penalties[scale] = float(np.vdot(found, slope.matrix @ found)) / found.shape[1]
    delays_s = pulls[of_delays] * linear.fit.station_sigmas_s[:, None] ** 2 - errors[of_delays]
    return _Sample(
        linear.derivatives.mean_squares(errors),
        np.square(errors[of_delays]).mean(axis=1),
        penalties,
        np.square(delays_s).mean(axis=1),
    )


def _coarsened(
    white: np.ndarray, nearest: np.ndarray, cells: int, random: np.random.Generator
) -> np.ndarray:
    """(cells, n) white noise on the search grid, as like that on the fine grid as can be."""
    counts = np.bincount(nearest, minlength=cells)
    entries = counts[nearest] ** -0.5, (nearest, np.arange(len(nearest)))
    coarse = sparse.csr_array(entries, (cells, len(nearest))) @ white
    coarse[counts == 0] = random.standard_normal(coarse[counts == 0].shape)
    return np.asarray(coarse)
