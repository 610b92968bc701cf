"""From a fitted 3-D model to profiles with their errors, their resolution and a checkerboard."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sastrugi.compute.earth.columns import interpolate_rows
from sastrugi.inversion.direct.column import Column
from sastrugi.inversion.direct.inversion import Fit, Inversion
from sastrugi.inversion.direct.prior import totals
from sastrugi.inversion.direct.system import Trial, dots
from sastrugi.inversion.maps import resolution

# The sigma of n draws errs by 1 / sqrt(2 n), which is 9 % for these batches of so many.
_BATCHES, _DRAWS_AT_ONCE = 4, 16
# A Moho that is known to this many times the share that counts as sure for Vs is sure too.
_MOHO_OVER_VS = 3
# A checker is this many nodes high, and this strong in log Vs.
_CHECKER_NODES, _CHECKER_SIZE = 3, 0.05


class Profile(NamedTuple):
    """One cell's (depths,) columns of the table `profiles`, and those of its `moho`.

    `is_narrowed` says where the data, and not the prior, tell the cell from others.
    """

    columns: dict[str, np.ndarray]
    is_narrowed: np.ndarray
    moho: dict[str, float]


class Checkerboard(NamedTuple):
    """The (layers,) middles of its layers, the (layers, cells) pattern, and what is made of it."""

    depths_km: np.ndarray
    pattern: np.ndarray
    recovered: np.ndarray


@dataclass(frozen=True)
class Appraisal:
    """Of the `fit` that an `inversion` has made."""

    inversion: Inversion
    fit: Fit

    @property
    def column(self) -> Column:
        return self.fit.system.prior.column

    @cached_property
    def unknowns(self) -> np.ndarray:
        """(cells, unknowns): the likeliest model."""
        return totals(self.fit.state.model)[..., 0]

    def profile(self, cell: int, depths_km: np.ndarray, with_vsh: bool) -> Profile:
        """That of the cell at this position in the grid, at depths below the surface."""
        column, cover, draws = self.column, self.inversion.covers[cell], self.draws(cell)
        knots, best = column.knots(draws), column.knots(self.unknowns[[cell]])
        in_rock_km, mohos_km = depths_km - cover.thickness_km, column.mohos_km(draws)
        is_rock = in_rock_km >= 0
        spread, prior_spread = is_rock * interpolate_rows(
            in_rock_km,
            np.tile(best.depths_km, (2, 1)),
            np.array([column.spreads, column.prior_spreads]),
        )
        columns = {"depth_km": depths_km, "best_vs_km_s": best.at(depths_km, cover)[0]}
        columns["vs_km_s"], columns["sigma_km_s"] = _moments(knots.at(depths_km, cover), spread)
        if with_vsh:
            vsh_km_s = knots.at(depths_km, cover, horizontal=True)
            columns["vsh_km_s"], columns["vsh_sigma_km_s"] = _moments(vsh_km_s, spread)

        share, is_narrowed = self._recovery(cell, self._slopes(cell, in_rock_km, mohos_km.std()))
        columns["resolution"] = is_rock * share
        is_narrowed &= is_rock & resolution.is_narrowed(spread, prior_spread)
        of_moho = np.eye(column.size)[:, column.of_moho] / _MOHO_OVER_VS
        moho_km = float(np.median(mohos_km))
        moho = {
            "moho_km": moho_km + cover.thickness_km,
            "moho_sigma_km": max(mohos_km.std(), column.moho_spread * moho_km),
            "moho_resolved": bool(self._recovery(cell, of_moho)[1].any()),
        }
        return Profile(columns, is_narrowed, moho)

    def _recovery(self, cell: int, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For logarithms with these (unknowns, n) derivatives: the share of their variance from
        cell to cell that is recovered, and whether that is enough."""
        true, recovered = (models[cell].T @ slopes for models in self._trial)
        found, missed = np.mean(recovered**2, axis=0), np.mean((true - recovered) ** 2, axis=0)
        return found / (found + missed), resolution.is_narrowed(
            missed**0.5, (found + missed) ** 0.5
        )

    def _slopes(self, cell: int, depths_km: np.ndarray, moho_sigma_km: float) -> np.ndarray:
        """(unknowns, depths): the derivatives of the mean log Vs at depths in the rock.

        The Moho's step is blurred by the uncertainty of its depth.
        """
        column, best = self.column, self.unknowns[[cell]]
        [knots_km], [vs_km_s], _ = column.knots(best)
        slopes = np.zeros((column.size, len(depths_km)))
        slopes[column.of_vs] = interpolate_rows(
            depths_km, np.tile(knots_km, (len(column.hats), 1)), column.hats
        )
        if moho_sigma_km > 0:
            [moho_km], above = column.mohos_km(best), np.argmin(np.diff(column.depths_km))
            step = np.log(vs_km_s[above] / vs_km_s[above + 1])
            bell = np.exp(-(((depths_km - moho_km) / moho_sigma_km) ** 2) / 2)
            slopes[column.of_moho] = step * moho_km * bell / (moho_sigma_km * np.sqrt(2 * np.pi))
        return slopes

    def draws(self, cell: int) -> np.ndarray:
        """(draws, unknowns): the cell in each draw of the posterior, and in its mirror image."""
        errors = (self._trial.true[[cell, -1]] - self._trial.recovered[[cell, -1]]).sum(axis=0).T
        return np.asarray(self.unknowns[cell] + np.vstack([errors, -errors]))

    def checkerboard(self, square_km: float) -> Checkerboard:
        """A pattern of Vs that also alternates with depth, sent without noise through the rays,
        kernels and prior."""
        across = resolution.patterns(self.inversion.grid, square_km)["checkerboard"]
        down = (-1.0) ** (np.arange(len(self.column.node_levels)) // _CHECKER_NODES)
        pattern, model = np.outer(across, down), np.zeros_like(self.fit.state.model)
        model[:-1, self.column.of_vs, 0] = _CHECKER_SIZE * pattern
        recovered = totals(self.fit.system.solve(self.fit.system.predict(model)))
        middles = np.arange(_CHECKER_NODES // 2, len(down), _CHECKER_NODES)
        return Checkerboard(
            self.column.at_nodes(self.column.depths_km)[middles],
            pattern.T[middles],
            recovered[..., 0].T[middles] / _CHECKER_SIZE,
        )

    @cached_property
    def parameters(self) -> float:
        """How many unknowns' worth the data resolve: the trace of the resolution matrix."""
        true, recovered = self._trial
        return max(0, float(dots(true, self.fit.system.prior.pulls(recovered)).mean()))

    @cached_property
    def _trial(self) -> Trial:
        random = np.random.default_rng([self.inversion.seed, 1])
        system = self.fit.system
        trials = [
            system.trial(
                _DRAWS_AT_ONCE, random, system.errors.pattern_noise(_DRAWS_AT_ONCE, random)
            )
            for _ in range(_BATCHES)
        ]
        return Trial(*(np.concatenate(parts, axis=2) for parts in zip(*trials, strict=True)))


def _moments(draws_km_s: np.ndarray, least_share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of (draws, depths) velocities, and a sigma of at least this share of it."""
    mean_km_s = draws_km_s.mean(axis=0)
    return mean_km_s, np.maximum(draws_km_s.std(axis=0), least_share * mean_km_s)
