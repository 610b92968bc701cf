"""What each partner, side and band says of a station's supposed faults.

A clock moves all of them alike. A change of the earth moves the two sides in opposite directions,
a change of the sources moves one side or some bands, and a partner's fault moves one partner.

Each substack X, with the supposed fault undone, is matched with the surface waves T of the sound
substacks. With the power v of its noise, the log-likelihood of a further delay d is
``2 Re sum(X conj(T) exp(i w d)) / v``, whose slope and curvature give d and its variance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sastrugi.compute.monitoring.clocks import Aligner, History
from sastrugi.compute.monitoring.surface_waves import SurfaceWaves

# The axes of the sums over an episode.
PARTNERS, SIDES, BANDS = 0, 1, 2
# Only guards divisions by zero.
_TINY = 1e-30


class Delay(NamedTuple):
    """A delay and its standard error, which is infinite if no wave was heard."""

    delay_s: float
    sigma_s: float


class Sums(NamedTuple):
    """Sums over substacks and frequencies, each as (partners, sides, bands).

    `matches` are with the fault undone, and `gains` are how far those exceed the matches without
    that. `slopes` and `curvatures` are those of the match by delay. The variances are the noise's.
    """

    matches: np.ndarray
    match_variances: np.ndarray
    gains: np.ndarray
    gain_variances: np.ndarray
    slopes: np.ndarray
    slope_variances: np.ndarray
    curvatures: np.ndarray

    def heard_sigmas(self, axis: int) -> np.ndarray:
        """Along an axis, by how many sigmas the waves match, with or without the fault."""
        matches, gains = _along(self.matches, axis), _along(self.gains, axis)
        best = np.maximum(matches, matches - gains)
        return np.asarray(best / np.sqrt(_along(self.match_variances, axis) + _TINY))

    def votes(self, axis: int) -> np.ndarray:
        """Along an axis, by how many sigmas the fault fits better than none."""
        variances = _along(self.gain_variances, axis)
        return np.asarray(_along(self.gains, axis) / np.sqrt(variances + _TINY))

    def votes_without(self, axis: int) -> np.ndarray:
        """The same for all together, when each along the axis is left out in turn."""
        gains, variances = _along(self.gains, axis), _along(self.gain_variances, axis)
        return np.asarray((gains.sum() - gains) / np.sqrt(variances.sum() - variances + _TINY))

    def delay(self) -> Delay:
        """The delay that is left with the fault undone.

        Its sigma is the largest that the scatter of the partners, sides or bands gives.
        """
        means = [self._mean_delay(axis) for axis in (PARTNERS, SIDES, BANDS)]
        return Delay(means[PARTNERS].delay_s, max(mean.sigma_s for mean in means))

    def _mean_delay(self, axis: int) -> Delay:
        """Each delay errs by its noise, and by as much more as their scatter asks for
        (DerSimonian and Laird's random effects)."""
        curvatures = _along(self.curvatures, axis)
        has_peak = curvatures > 0
        if not has_peak.any():
            return Delay(0.0, math.inf)
        curvatures = curvatures[has_peak]
        slopes, variances, match_variances = (
            _along(values, axis)[has_peak]
            for values in (self.slopes, self.slope_variances, self.match_variances)
        )
        # The match is a cosine of the delay, at this angular frequency.
        omegas = np.sqrt(variances / match_variances)
        delays_s = np.arctan(omegas * slopes / curvatures) / omegas
        weights = curvatures**2 / variances
        misfit = weights @ (delays_s - np.average(delays_s, weights=weights)) ** 2
        if len(weights) > 1 and (excess := misfit - (len(weights) - 1)) > 0:
            extra_variance = excess / (weights.sum() - weights @ weights / weights.sum() + _TINY)
            weights = 1 / (1 / weights + extra_variance)
        return Delay(float(np.average(delays_s, weights=weights)), float(weights.sum() ** -0.5))


@dataclass(frozen=True)
class Evidence:
    """The `Sums` of each time bin, as (bins, fields, partners, sides, bands).

    `shares` is (bins, partners): a substack's weight over that of all its pair's sound ones.
    """

    terms: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, aligner: Aligner, history: History, usual_s: float, sound: np.ndarray) -> Evidence:
        """Of `history`, against a clock that keeps the shift `usual_s`, as in the `sound` bins."""
        partners, bands = len(aligner.partners), len(aligner.bands.periods_s)
        terms = np.zeros((aligner.bins, len(Sums._fields), partners, 2, bands))
        shares = np.zeros((aligner.bins, partners))
        shifts_s = np.where(sound, usual_s, history.shifts_s)
        for index, aligned in enumerate(aligner.aligned(History(shifts_s, history.signs))):
            partner = aligner.partners[index]
            is_sound = sound[partner.bins]
            if is_sound.all() or not is_sound.any():
                continue
            weights = partner.weights / partner.weights[is_sound].sum()
            stack, bins = weights[is_sound] @ aligned[is_sound], partner.bins[~is_sound]
            turns = np.exp(-1j * np.outer(shifts_s[bins] - usual_s, aligner.bands.omegas))
            faults = turns * history.signs[bins, None]
            terms[bins, :, index] = _terms(aligner.waves[index], stack, aligned[~is_sound], faults)
            shares[bins, index] = weights[~is_sound]
        return cls(terms, shares)

    def during(self, first: int, stop: int) -> Sums:
        """The sums over those bins. Their variances include the noise of the sound substacks."""
        sums = Sums(*self.terms[first:stop].sum(axis=0))
        factors = 1 + self.shares[first:stop].sum(axis=0)[:, None, None]
        return sums._replace(
            gain_variances=factors * sums.gain_variances,
            slope_variances=factors * sums.slope_variances,
        )


def _terms(
    waves: SurfaceWaves, stack: np.ndarray, aligned: np.ndarray, faults: np.ndarray
) -> np.ndarray:
    """One partner's `Sums` for each substack, as (substacks, fields, sides, bands).

    `aligned` are their spectra with the fault undone, and a product with `faults` puts it back.
    Both are (substacks, frequencies). `stack` is the spectrum of the sound substacks.
    """
    bands, omegas = waves.bands, waves.bands.omegas
    templates = waves.sides(stack)
    stack, aligned = waves.muted(stack), waves.muted(aligned)
    powers = np.abs(templates) ** 2
    crossed = aligned[:, None] * templates.conj()
    noises = np.abs(aligned - stack)[:, None] ** 2 * powers
    # A window that cuts into a wave gives even the stack a slope, which is no delay.
    own = stack * templates.conj()
    own_delays_s = bands.sums(omegas * own.imag) / (bands.sums(omegas**2 * own.real) + _TINY)
    curvatures = bands.sums(omegas**2 * crossed.real)
    weights = bands.sums(powers) / (bands.sums(noises) + _TINY)
    changes = 1 - faults[:, None]
    sums = Sums(
        matches=weights * bands.sums(crossed.real),
        match_variances=weights**2 * bands.sums(noises) / 2,
        gains=weights * bands.sums((crossed * changes).real),
        gain_variances=weights**2 * bands.sums(noises * np.abs(changes) ** 2) / 2,
        slopes=weights * (own_delays_s * curvatures - bands.sums(omegas * crossed.imag)),
        slope_variances=weights**2 * bands.sums(omegas**2 * noises) / 2,
        curvatures=weights * curvatures,
    )
    return np.stack(sums, axis=1)


def _along(values: np.ndarray, axis: int) -> np.ndarray:
    """Summed over the other two axes."""
    return np.asarray(values.sum(axis=tuple({PARTNERS, SIDES, BANDS} - {axis})))
