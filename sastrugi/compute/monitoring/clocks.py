"""One station's clock error and sign through time, from its correlations with several partners.

A clock that is ahead by e moves the correlation from a partner to the station by +e, both sides
alike (Stehly et al. 2007, GJI 171). Each substack is matched against the surface waves of its
pair's other substacks, the matches of all partners are added, and the likeliest history is found
by dynamic programming. That gives changes only; the symmetry of the aligned stacks then says which
level is right.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from sastrugi.compute.monitoring.surface_waves import Bands, SurfaceWaves
from sastrugi.compute.monitoring.symmetry import Symmetry
from sastrugi.compute.signal.band import Band

# The log-likelihood that a jump or a reversal must gain. Empirical: less finds shorter faults, and
# raises more false alarms.
_JUMP_COST = 15.0
# What a drift by one step of the grid must gain. Empirical: less follows quicker drifts, and noise.
_DRIFT_COST = 0.7
# Between histories that are equally likely, this prefers a small shift and an unchanged sign.
_TIE_COST = 1e-3
# Steps of the grid of shifts in the shortest period. The default least fault is then two steps.
_STEPS_PER_PERIOD = 20
# No partner counts for more than this many sigmas in a substack, so one cannot outvote the rest.
_MOST_SIGMAS = 3.0
# Substacks are dealt into folds, and each fold is matched with the stack of the others. More folds
# give fuller templates, and take longer.
_FOLDS = 4
# A change half way smears or cancels the whole stack, so the search also starts from each of this
# many parts of the time. A single change leaves two of three parts clean.
_PARTS = 3
# A part needs two bins, since a substack is never matched with itself.
_FEWEST_BINS_PER_PART = 2
# The most rounds of restacking and matching. They end sooner once the history repeats.
_MOST_ROUNDS = 5
# About so many bins are transformed to the fine grid at once, which bounds the memory.
_BINS_PER_BATCH = 64

# Only guards divisions by zero, in single precision.
_TINY_SINGLE = 1e-30


@dataclass(frozen=True)
class Partner:
    """The substacks of the correlation from a partner to the station.

    `traces` is (substacks, lags), with lag 0 in the middle. `weights` and `bins` give each
    substack's weight in a stack and the number of its time bin. The wave arrives between the two
    lags of `arrivals_s`.
    """

    traces: np.ndarray
    weights: np.ndarray
    bins: np.ndarray
    arrivals_s: tuple[float, float]


@dataclass(frozen=True)
class History:
    """Per time bin: how far the clock is ahead, and the sign of the records, 1 or -1."""

    shifts_s: np.ndarray
    signs: np.ndarray


class _Candidate(NamedTuple):
    """A history, and its log-likelihood less the cost of its changes."""

    history: History
    score: float


class _Likelihoods(NamedTuple):
    """Log-likelihoods: of each shift with an unchanged sign, as (bins, shifts); and of the history
    from which the templates were stacked."""

    of_shifts: np.ndarray
    of_history: float


class _Matches(NamedTuple):
    """One partner's substacks against templates that are scaled to give sigmas.

    `cross_spectra` is (substacks, frequencies), of the substacks as recorded. `sigmas` is
    (substacks,): the match at lag 0 once the history is undone.
    """

    cross_spectra: np.ndarray
    sigmas: np.ndarray


class Aligner:
    """Finds and tests the history of one station over `bins` time bins.

    Shifts are sought up to `largest_s`, or half of the longest lag. A clock that jumps ahead by
    2 s in the last two of eight bins:

    >>> lags_s = np.arange(-200, 201) - np.array([0, 0, 0, 0, 0, 0, 2, 2])[:, None]
    >>> waves = np.cos(lags_s * 2 * np.pi / 10) * np.exp(-(((np.abs(lags_s) - 60) / 10) ** 2))
    >>> noises = np.random.default_rng(0).normal(0, 0.05, (6, *waves.shape))
    >>> partners = [Partner(waves + noise, np.ones(8), np.arange(8), (40, 80)) for noise in noises]
    >>> history = Aligner(partners, 8, Band(5, 20, 1.0), largest_s=10).history()
    >>> (history.shifts_s - history.shifts_s[0]).round().astype(int).tolist()
    [0, 0, 0, 0, 0, 0, 2, 2]
    """

    def __init__(self, partners: list[Partner], bins: int, band: Band, largest_s: float) -> None:
        self.partners, self.bins, self.band = partners, bins, band
        longest_lag = max(partner.traces.shape[1] for partner in partners) // 2
        largest_shift = min(longest_lag // 2, math.ceil(largest_s / band.delta_s))
        self.size = int(fft.next_fast_len(2 * (longest_lag + largest_shift) + 2, real=True))
        self.bands = Bands(band, self.size)
        self.omegas = self.bands.omegas
        gains = band.shape(self.omegas / (2 * np.pi))
        self.spectra = [self._unit_spectra(partner.traces, gains) for partner in partners]
        self._noise_powers = [np.mean(np.abs(spectra) ** 2, axis=0) for spectra in self.spectra]
        self.waves = [
            SurfaceWaves(self.bands, partner.arrivals_s, partner.traces.shape[1] / 2 * band.delta_s)
            for partner in partners
        ]
        self._steps_per_sample = math.ceil(_STEPS_PER_PERIOD * band.delta_s / band.shortest_s)
        largest_step = largest_shift * self._steps_per_sample
        self._steps = np.arange(-largest_step, largest_step + 1)
        self.step_s = band.delta_s / self._steps_per_sample

    def history(self, start_s: float = 0.0) -> History:
        """The likeliest history, with signs that are relative to the one that lasts longest.

        The search starts from a clock that is ahead by `start_s`. The shifts bring the waves into
        their windows, and so are right only up to a constant.
        """
        starts = [np.ones(self.bins, bool)]
        if self.bins >= _PARTS * _FEWEST_BINS_PER_PART:
            part_of_bin = np.arange(self.bins) * _PARTS // self.bins
            starts += [part_of_bin == part for part in range(_PARTS)]
        candidates = [self._iterate(trusted, start_s) for trusted in starts]
        best = max(candidates, key=lambda candidate: candidate.score).history
        usual_sign = 1 if best.signs.sum() >= 0 else -1
        return History(best.shifts_s, best.signs * usual_sign)

    def aligned(self, history: History) -> list[np.ndarray]:
        """Each partner's spectra with the history undone, as (substacks, `omegas`)."""
        levels_s, level_of_bin = np.unique(history.shifts_s, return_inverse=True)
        advances = np.exp(1j * np.outer(levels_s, self.omegas)).astype(np.complex64)
        signs = history.signs.astype(np.float32)
        return [
            spectra * advances[level_of_bin[partner.bins]] * signs[partner.bins, None]
            for partner, spectra in zip(self.partners, self.spectra, strict=True)
        ]

    def stacks(self, history: History) -> np.ndarray:
        """The stacks with the history undone, as (partners, `size`). Lag 0 comes first, and the
        negative lags last."""
        return np.asarray(fft.irfft(self._stacked_spectra(history), self.size))

    def symmetry(self, history: History) -> Symmetry:
        """That of the stacks with the history undone, about each shift that is sought."""
        stacks = self._stacked_spectra(history)
        return Symmetry.of(stacks, self.waves, self._steps, self._steps_per_sample)

    def _unit_spectra(self, traces: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Filtered, timed from lag 0, and scaled so that no substack is loud in any band."""
        to_lag_zero = np.exp(1j * self.omegas * (traces.shape[1] // 2) * self.band.delta_s)
        spectra = fft.rfft(traces, self.size)[:, : len(gains)] * (to_lag_zero * gains)
        spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + _TINY_SINGLE
        levels = np.sqrt(self.bands.sums(np.abs(spectra) ** 2)) + _TINY_SINGLE
        spectra *= (np.median(levels, axis=0) / levels) @ self.bands.gains
        return np.asarray(spectra.astype(np.complex64))

    def _stacked_spectra(self, history: History) -> np.ndarray:
        pairs = zip(self.partners, self.aligned(history), strict=True)
        return np.array([partner.weights @ spectra for partner, spectra in pairs])

    def _iterate(self, trusted: np.ndarray, shift_s: float) -> _Candidate:
        """Stack and match in turn. The first templates hold the `trusted` bins, at `shift_s`."""
        history = History(np.full(self.bins, shift_s), np.ones(self.bins, int))
        for _ in range(_MOST_ROUNDS):
            before = history
            history = self._likeliest(self._likelihoods(before, trusted).of_shifts)
            same_shifts = np.array_equal(before.shifts_s, history.shifts_s)
            if same_shifts and np.array_equal(before.signs, history.signs) and trusted.all():
                break
            trusted = np.ones(self.bins, bool)
        states = np.searchsorted(self._steps, np.round(history.shifts_s / self.step_s))
        shift_costs = np.minimum(_DRIFT_COST * np.abs(np.diff(states)), _JUMP_COST)
        cost = np.where(np.diff(history.signs), _JUMP_COST, shift_costs).sum()
        return _Candidate(history, self._likelihoods(history, trusted).of_history - float(cost))

    def _likelihoods(self, history: History, trusted: np.ndarray) -> _Likelihoods:
        """A wave of s sigmas makes s times its match a log-likelihood. The partners' are added."""
        total = np.zeros((self.bins, len(self.omegas)), np.complex64)
        of_history = 0.0
        for index, aligned in enumerate(self.aligned(history)):
            partner = self.partners[index]
            usable = trusted[partner.bins]
            if not usable.any():
                continue
            matches = self._match(index, aligned, usable)
            if (sigmas := matches.sigmas[usable].mean()) > 0:
                total[partner.bins] += matches.cross_spectra * min(sigmas, _MOST_SIGMAS**2 / sigmas)
                # A weak wave gives sigmas^2 / 2 per substack, and a strong one levels off.
                levelled = math.log1p((sigmas / _MOST_SIGMAS) ** 2)
                of_history += len(aligned) * _MOST_SIGMAS**2 / 2 * levelled
        size = self._steps_per_sample * self.size
        batches = np.array_split(total, max(1, self.bins // _BINS_PER_BATCH))
        scores = [fft.irfft(batch, size, norm="forward")[:, self._steps] / 2 for batch in batches]
        return _Likelihoods(np.vstack(scores), of_history)

    def _match(self, index: int, aligned: np.ndarray, usable: np.ndarray) -> _Matches:
        """Match each substack of a partner with a stack of `usable` ones other than itself.

        Each side and band counts by its mean match over its variance. That variance is the noise's,
        or the scatter of its phase if that is larger: a wave that wanders is a poor clock.
        """
        weights, recorded = self.partners[index].weights, self.spectra[index]
        folds = np.arange(len(recorded)) % _FOLDS
        templates = np.zeros((_FOLDS, 2, len(self.omegas)), np.complex64)
        for fold in range(min(_FOLDS, len(recorded))):
            if (stacked := usable & (folds != fold)).any():
                stack = weights[stacked] @ aligned[stacked] / weights[stacked].sum()
                templates[fold] = self.waves[index].sides(stack).conj()
        matches = self.bands.sums(aligned[:, None] * templates[folds])
        powers = np.mean(np.abs(templates[folds[:_FOLDS]]) ** 2, axis=0)
        chance = self.bands.sums(powers * self._noise_powers[index]) / 2
        variances = np.maximum(chance, np.mean(matches[usable].imag ** 2, axis=0)) + _TINY_SINGLE
        # Less its standard error, so that a band with nothing in it seldom gets a say.
        means = matches[usable].real.mean(axis=0) - np.sqrt(variances / usable.sum())
        says = np.maximum(means, 0) / variances
        says /= math.sqrt(np.sum(says**2 * variances)) + _TINY_SINGLE
        combined = (templates * (says @ self.bands.gains)).sum(axis=1)
        return _Matches(recorded * combined[folds], (matches.real * says).sum(axis=(1, 2)))

    def _likeliest(self, scores: np.ndarray) -> History:
        """Viterbi's algorithm over sign and shift, from the log-likelihoods of (bins, shifts)."""
        best = self._best_scores(scores)
        states = np.arange(len(self._steps))
        sides, path = np.empty(self.bins, int), np.empty(self.bins, int)
        # From the last bin backwards; `costs` are those of going on to the state chosen there.
        costs = np.zeros((2, len(states)))
        for index in reversed(range(self.bins)):
            side, state = divmod(int(np.argmax(best[index] - costs)), len(states))
            sides[index], path[index] = side, state
            costs[:] = _JUMP_COST
            costs[side] = np.minimum(_DRIFT_COST * np.abs(states - state), _JUMP_COST)
        return History(self._steps[path] * self.step_s, np.where(sides == 0, 1, -1))

    def _best_scores(self, scores: np.ndarray) -> np.ndarray:
        """(bins, unchanged or reversed, shifts): the score of the best history that ends so."""
        count = len(self._steps)
        best = np.empty((self.bins, 2, count), np.float32)
        slope = _DRIFT_COST * np.arange(count)
        arriving = np.zeros((2, count)) - _TIE_COST * np.abs(self._steps)
        arriving[1] -= _TIE_COST
        for index, bin_scores in enumerate(scores):
            here = arriving - arriving.max() + [bin_scores, -bin_scores]
            best[index] = here
            # A drift's cost is linear, so a running maximum finds the best state to drift from.
            from_below = np.maximum.accumulate(here + slope, axis=1) - slope
            from_above = np.maximum.accumulate((here - slope)[:, ::-1], axis=1)[:, ::-1] + slope
            arriving = np.maximum(np.maximum(from_below, from_above), here.max() - _JUMP_COST)
        return best
