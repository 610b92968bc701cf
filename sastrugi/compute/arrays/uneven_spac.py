"""An array's phase velocity from its complex coherences, in noise that favours some directions.

Each frequency has its own sources, as in `sources`. The curve has the prior of `spac`, and is found
by the same iteration, from the start that `velocity_scan` gives.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sastrugi.compute.arrays import spac, velocity_scan
from sastrugi.compute.arrays.beams import independent_spectra
from sastrugi.compute.arrays.sources import Solution, SourceFit, harmonics_of
from sastrugi.compute.signal.band import stretches

# The sources' priors are chosen anew for each of these rounds of so many iterations.
_ROUNDS = (3, 10)
# A round ends early at a change of this many sigmas.
_CONVERGED_SIGMAS = 0.1
# No step in log velocity exceeds this, which turns the longest pairs that count by a radian.
_STEP_LIMIT = 0.03
# The scan's best velocities become a prior under a Gaussian of this many frequencies.
_PRIOR_SMOOTHING = 3
# A velocity stands if the scan gives this probability to those that lie within so many of its
# sigmas, and two of the scan's steps.
_SURE_CHANCE = 0.8
_NEAR_SIGMAS = 3
_NEAR_STEPS = 0.04
AMBIGUOUS = "ambiguous: other sources would fit another velocity as well"
ALIASED = "aliased: the waves are too short for the closest pairs"
# So few neighbouring velocities, a quarter of an octave of them, can pass every test by luck.
_SHORTEST_RUN = 5
ISOLATED = "isolated: too few neighbouring frequencies have a velocity"
# Pairs share stations, so their errors are not quite independent. This factor on the variance is
# measured on sums of plane waves.
_SHARED_NOISE = 1.5
# Sources stay alike over about this many octaves, and so does the bias of those that are unknown.
_SOURCE_OCTAVES = 1.0
# Noise along one axis measures the velocity along that axis. This is the rms by which that differs
# from the mean of all directions, in a crust with the usual anisotropy of 1 %.
_DIRECTION_SIGMA = 0.007
# A station is astray if its pairs misfit by this many times those of the median station. One whose
# own pairs alone misfit reaches about half the number of stations.
_ASTRAY_RATIO = 2.0
# With fewer stations, too few pairs are free of any one to tell.
_FEWEST_TO_TELL = 6


class UnevenFit(NamedTuple):
    """A curve whose `predicted` is complex, and each frequency's `Solution.coefficients`."""

    curve: spac.Fit
    coefficients: list[np.ndarray]


class _Iterated(NamedTuple):
    """The change of log velocity, as (frequencies,), and each one's sources and their prior."""

    log_change: np.ndarray
    solutions: list[Solution]
    priors: list[np.ndarray]


@dataclass(frozen=True)
class ComplexCoherences:
    """The `real` parts with their errors, and the `imaginary` ones as (frequencies, pairs).

    `ends` is (pairs, 2), the stations' numbers. `azimuths_rad` is the direction from the first to
    the second, clockwise from north. A wave that reaches the first first has a positive phase.
    The coherences are means of `beams.coherence_matrices`, over windows of `window_s`.
    """

    real: spac.Coherences
    imaginary: np.ndarray
    ends: np.ndarray
    azimuths_rad: np.ndarray
    window_s: float

    def search(self) -> np.ndarray:
        """A rough curve in km/s, through the likeliest velocities."""
        best = np.log(spac.TRIALS_KM_S[self._chances(0).argmax(axis=1)])
        # The odd reflection keeps the slope at both ends.
        margin = 4 * _PRIOR_SMOOTHING
        padded = np.pad(best, margin, "reflect", reflect_type="odd")
        return np.asarray(
            np.exp(ndimage.gaussian_filter1d(padded, _PRIOR_SMOOTHING)[margin:-margin])
        )

    def fit(
        self, prior_km_s: np.ndarray, sigma: float, octaves: float, is_given: bool
    ) -> UnevenFit:
        """The likeliest curve. The arguments are those of `spac.Coherences.fit`.

        A prior that `is_given` is knowledge, and chooses between curves that fit alike. One from
        `search` is not.
        """
        prior_covariance = sigma**2 * self.real.correlation(octaves)
        trials = np.log(spac.TRIALS_KM_S / prior_km_s[:, None])
        chances = self._chances(-0.5 * (trials / sigma) ** 2 if is_given else 0)
        log_change = np.log(spac.TRIALS_KM_S[chances.argmax(axis=1)] / prior_km_s)
        log_change, solutions, priors = self._iterate(prior_km_s, prior_covariance, log_change)
        velocities_km_s = prior_km_s * np.exp(log_change)
        information = 1 / self._variances(velocities_km_s, solutions)
        covariance = spac.posterior_covariance(prior_covariance, information)
        # The smooth prior averages the frequencies, which does not lessen the errors they share.
        gain = covariance * information
        shared = self._shared_covariance(solutions) + self._shrinkage_covariance(
            velocities_km_s, priors
        )
        covariance += gain @ shared @ gain.T
        predicted = np.array([solution.predicted for solution in solutions])
        reach = _NEAR_SIGMAS * np.sqrt(np.diag(covariance)) + _NEAR_STEPS
        is_near = np.abs(trials - log_change[:, None]) < reach[:, None]
        # The series must prove itself on unseen pairs. J0 alone has no freedom to fit chance.
        by_j0 = self.real.explained_by(velocities_km_s)
        explained = np.maximum(self._foreseen(predicted, solutions), by_j0)
        reasons = self.real.reasons(explained, information)
        is_aliased = velocity_scan.is_aliased(self.real.kr(velocities_km_s))
        is_unsure = (chances * is_near).sum(axis=1) < _SURE_CHANCE
        doubts = {ALIASED: is_aliased, AMBIGUOUS: is_unsure}
        curve = spac.Fit(
            velocities_km_s=velocities_km_s,
            covariance=covariance,
            predicted=predicted * self._shrinkage,
            explained=self.real.explained(predicted.real * self._shrinkage),
            reasons=_with_doubts(reasons, doubts),
        )
        return UnevenFit(curve, [solution.coefficients for solution in solutions])

    def station_astray(self, fit: UnevenFit) -> int | None:
        """The number of a station whose pairs fit far worse than the others', if there is one."""
        if self._stations < _FEWEST_TO_TELL:
            return None
        misfits = np.sum(
            self.real.weights * np.abs(self._measured - fit.curve.predicted) ** 2, axis=0
        )
        stations, ends = np.unique(self.ends.ravel(), return_inverse=True)
        means = np.bincount(ends, misfits.repeat(2)) / np.bincount(ends)
        is_astray = means.max() > _ASTRAY_RATIO * np.median(means)
        return int(stations[np.argmax(means)]) if is_astray else None

    @cached_property
    def _values(self) -> np.ndarray:
        return np.asarray(self._measured / self._shrinkage)

    @cached_property
    def _measured(self) -> np.ndarray:
        return np.asarray(self.real.values + 1j * self.imaginary)

    @cached_property
    def _spectra(self) -> np.ndarray:
        return independent_spectra(self.real.frequencies_hz, self.window_s)

    @cached_property
    def _shrinkage(self) -> np.ndarray:
        """The factor by which the mean coherences are taken to be too small.

        In steady noise, coherences of n spectra fall short by ``(1 - |C|^2) / (4 n)``, which at
        long wavelengths passes for a lower velocity. Those of passing sources are near 1 in each
        window, and do not. Half is corrected, and the other half is an error.
        """
        return np.asarray(1 - (1 - np.abs(self._measured) ** 2) / (8 * self._spectra[:, None]))

    @cached_property
    def _harmonics(self) -> np.ndarray:
        return harmonics_of(self.azimuths_rad)

    @cached_property
    def _stations(self) -> int:
        return len(np.unique(self.ends))

    @cached_property
    def _scan(self) -> np.ndarray:
        return velocity_scan.log_likelihoods(self.real, self._values, self.azimuths_rad)

    def _chances(self, log_prior: np.ndarray | float) -> np.ndarray:
        return velocity_scan.chances(self._scan + log_prior, self.real.frequencies_hz)

    def _iterate(
        self, prior_km_s: np.ndarray, prior_covariance: np.ndarray, start: np.ndarray
    ) -> _Iterated:
        """From `start`, a change of the prior's log velocity, to the likeliest change."""
        log_change = start.copy()
        for iterations in _ROUNDS:
            priors: list[np.ndarray] = []
            for _ in range(iterations):
                velocities_km_s = prior_km_s * np.exp(log_change)
                solutions = self._solve(velocities_km_s, priors)
                information = 1 / self._variances(velocities_km_s, solutions)
                covariance = spac.posterior_covariance(prior_covariance, information)
                wanted = log_change + [solution.step for solution in solutions]
                step = covariance @ (information * wanted) - log_change
                log_change += np.clip(step, -_STEP_LIMIT, _STEP_LIMIT)
                if (np.abs(step) < _CONVERGED_SIGMAS * np.sqrt(np.diag(covariance))).all():
                    break
        return _Iterated(log_change, solutions, priors)

    def _solve(self, velocities_km_s: np.ndarray, priors: list[np.ndarray]) -> list[Solution]:
        """Each frequency's sources. An empty list of their `priors` is filled."""
        solutions = []
        for index, kr in enumerate(self.real.kr(velocities_km_s)):
            fit = SourceFit(kr, self._harmonics, self.real.weights[index], spac.BLUR)
            if index == len(priors):
                priors.append(fit.likeliest_prior(self._values[index]))
            solutions.append(fit.solve(self._values[index], priors[index]))
        return solutions

    def _variances(self, velocities_km_s: np.ndarray, solutions: list[Solution]) -> np.ndarray:
        """Those of log velocity, from each frequency's data alone.

        What misfit exceeds the errors is the model's, such as curved wavefronts or a second mode.
        Pairs share that with their neighbours, so it averages out only over the stations.
        """
        redundancy = spac.redundancy(len(self.ends), self._stations)
        # Frequencies that are smoothed over the same bins count as one.
        bins_apart = np.gradient(self.real.frequencies_hz) * self.window_s
        overlaps = np.maximum(self._spectra / bins_apart, 1)
        noises, scales, of_sources = np.array(
            [(one.noise_variance, one.scale, one.source_variance) for one in solutions]
        ).T
        # Long waves cross the array in few independent patterns, about one for each radian of the
        # longest pair. More stations than that only see the same patterns' errors again.
        patterns = 1 + self.real.kr(velocities_km_s).max(axis=1)
        overlaps *= np.maximum(self._stations / patterns, 1)
        of_noise = _SHARED_NOISE * noises * (1 + redundancy * (scales - 1))
        return np.asarray(overlaps * of_noise + of_sources)

    def _shared_covariance(self, solutions: list[Solution]) -> np.ndarray:
        """That of the errors which different frequencies share: those of unknown sources, of
        the waves' direction, and of each station, such as its ground, position or response."""
        sigmas = np.sqrt([solution.source_variance for solution in solutions])
        of_sources = np.outer(sigmas, sigmas) * self.real.correlation(_SOURCE_OCTAVES)
        # From 0 in even noise, to 1 in size for waves along one axis.
        axes = np.array([one.coefficients[2] / (2 * one.coefficients[0]) for one in solutions])
        axes /= np.maximum(np.abs(axes), 1)
        of_direction = _DIRECTION_SIGMA**2 * np.outer(axes, axes.conj()).real
        pulls = np.array([solution.pulls for solution in solutions]).T
        by_station = np.zeros((self.ends.max() + 1, len(solutions)))
        for stations in self.ends.T:
            np.add.at(by_station, stations, pulls)
        return np.asarray(
            of_sources - np.diag(sigmas**2) + of_direction + by_station.T @ by_station
        )

    def _shrinkage_covariance(
        self, velocities_km_s: np.ndarray, priors: list[np.ndarray]
    ) -> np.ndarray:
        """That of log velocity which the doubt about `_shrinkage` gives."""
        biases = []
        for index, kr in enumerate(self.real.kr(velocities_km_s)):
            fit = SourceFit(kr, self._harmonics, self.real.weights[index], spac.BLUR)
            corrected, measured = (
                fit.solve(values[index], priors[index]) for values in (self._values, self._measured)
            )
            biases.append(corrected.step - measured.step)
        return np.outer(biases, biases)

    def _foreseen(self, predicted: np.ndarray, solutions: list[Solution]) -> np.ndarray:
        """The share of the coherences that the fit would explain at pairs that it has not seen, by
        generalised cross-validation. Even noise has nothing in its imaginary parts to explain, so
        they count only where they help."""
        values, residuals = self._values, self._values - predicted
        unspent = 1 - np.array([solution.freedom for solution in solutions]).T / len(self.ends)
        left = np.square([residuals.real, residuals.imag]).sum(axis=2) / unspent**2
        total = np.square([values.real, values.imag]).sum(axis=2)
        return np.asarray(1 - np.minimum(left[0] / total[0], left.sum(axis=0) / total.sum(axis=0)))


def _with_doubts(reasons: np.ndarray, doubts: dict[str, np.ndarray]) -> np.ndarray:
    """The `reasons`, then those of `doubts` where they hold, and then `ISOLATED`."""
    reasons, is_resolved = reasons.copy(), np.array([reason is None for reason in reasons])
    for reason, holds in doubts.items():
        reasons[is_resolved & holds] = reason
        is_resolved &= ~holds
    for first, stop in stretches(is_resolved):
        if stop - first < min(_SHORTEST_RUN, len(reasons)):
            reasons[first:stop] = ISOLATED
    return reasons
