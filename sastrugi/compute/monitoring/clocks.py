"""One station's clock error and sign through time, from its correlations with several partners.

A clock that is ahead by e moves the correlation from a partner to the station by +e, both sides
alike (Stehly et al. 2007, GJI 171). Each substack is matched against its pair's other substacks,
the matches of all partners are added, and the likeliest history is found by dynamic programming.
That gives changes only; the symmetry of the aligned stacks then says which level is right.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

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

# A partner has a vote if it matches its template by this many sigmas, with or without the fault.
# Empirical: less gives a vote to partners that hold only noise.
_HEARD_SIGMAS = 2
# The correlation of its two sides above which a stack has a wave on both. Empirical: less admits
# one-sided stacks, and more leaves too few partners.
_CLEAR_SYMMETRY = 0.4
# A partner's centre is sought within a quarter period of the common one, so on the same cycle.
_CENTRE_REACH_STEPS = _STEPS_PER_PERIOD // 4

# A template keeps half of an arrival whose power is this many times the noise's, and less of a
# weaker one. Empirical: more gives a cleaner template, and loses weak arrivals.
_ARRIVAL_POWER_RATIO = 4.0
# That power is averaged over this many shortest periods, so that a wave packet fades as a whole.
_ENVELOPE_PERIODS = 2
# Lags with less than this share of the highest power are padding, and say nothing of the noise.
_PADDING_POWER = 1e-5
# These only guard divisions by zero: in single precision, in double, and relative to the noise.
_TINY_SINGLE = 1e-30
_TINY = 1e-300
_TINY_SHARE = 1e-3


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
    >>> history.shifts_s.round().astype(int).tolist()
    [0, 0, 0, 0, 0, 0, 2, 2]
    """

    def __init__(self, partners: list[Partner], bins: int, band: Band, largest_s: float) -> None:
        self.partners, self.bins, self.band = partners, bins, band
        longest_lag = max(partner.traces.shape[1] for partner in partners) // 2
        largest_shift = min(longest_lag // 2, math.ceil(largest_s / band.delta_s))
        self.size = int(fft.next_fast_len(2 * (longest_lag + largest_shift) + 2, real=True))
        frequencies_hz = fft.rfftfreq(self.size, band.delta_s)
        gains = band.shape(frequencies_hz)
        top = int(np.flatnonzero(gains)[-1]) + 1
        self.omegas = 2 * np.pi * frequencies_hz[:top]
        self.spectra = [self._unit_spectra(partner.traces, gains[:top]) for partner in partners]
        self._steps_per_sample = math.ceil(_STEPS_PER_PERIOD * band.delta_s / band.shortest_s)
        largest_step = largest_shift * self._steps_per_sample
        self._steps = np.arange(-largest_step, largest_step + 1)
        self.step_s = band.delta_s / self._steps_per_sample

    def history(self) -> History:
        """The likeliest history, relative to the shift and the sign that last longest."""
        starts = [np.ones(self.bins, bool)]
        if self.bins >= _PARTS * _FEWEST_BINS_PER_PART:
            part_of_bin = np.arange(self.bins) * _PARTS // self.bins
            starts += [part_of_bin == part for part in range(_PARTS)]
        candidates = [self._iterate(trusted) for trusted in starts]
        best = max(candidates, key=lambda candidate: candidate.score).history
        usual_sign = 1 if best.signs.sum() >= 0 else -1
        levels_s, counts = np.unique(best.shifts_s, return_counts=True)
        return History(best.shifts_s - levels_s[np.argmax(counts)], best.signs * usual_sign)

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

    def votes(self, history: History, during: np.ndarray) -> np.ndarray:
        """Per partner, by how many sigmas undoing the history improves an episode.

        `during` marks the episode's bins, which are matched with the stack of all other bins.
        A partner gets NaN if it lacks either kind of bin, or if it matches neither way.
        """
        gains = np.full(len(self.partners), np.nan)
        for index, aligned in enumerate(self.aligned(history)):
            partner = self.partners[index]
            inside = during[partner.bins]
            if inside.all() or not inside.any():
                continue
            template = self._template(partner.weights[~inside] @ aligned[~inside])
            corrected = partner.weights[inside] @ aligned[inside]
            recorded = partner.weights[inside] @ self.spectra[index][inside]
            sigma = math.sqrt(_variance(template, corrected))
            best_match = max(np.vdot(template, corrected).real, np.vdot(template, recorded).real)
            if best_match > _HEARD_SIGMAS * sigma:
                gains[index] = np.vdot(template, corrected - recorded).real / sigma
        return gains

    def centres_s(self, history: History) -> np.ndarray:
        """Per partner, the lag about which its aligned stack is symmetric.

        Each is sought near the best lag for all. It is positive for a clock that is ahead, and NaN
        for a partner without a clear wave on both sides.
        """
        matches = self._mirror_matches(history)
        common = int(np.argmax(matches.sum(axis=0)))
        first = max(0, common - _CENTRE_REACH_STEPS)
        near = matches[:, first : common + _CENTRE_REACH_STEPS + 1]
        peaks = np.argmax(near, axis=1)
        centres_s = self._steps[first + peaks] * self.step_s
        is_clear = self.symmetry(history, centres_s) > _CLEAR_SYMMETRY
        is_inside = (peaks > 0) & (peaks < near.shape[1] - 1)
        return np.where(is_clear & is_inside, centres_s, np.nan)

    def symmetry(self, history: History, centres_s: np.ndarray) -> np.ndarray:
        """Per partner, the correlation, -1 to 1, of the arrivals on the two sides of its centre.

        The lags between them do not count: one wave packet is symmetric about its own middle.
        """
        spectra = self._stacked_spectra(history)
        centred = fft.irfft(spectra * np.exp(1j * np.outer(centres_s, self.omegas)), self.size)
        lags_s = fft.fftfreq(self.size) * self.size * self.band.delta_s
        first_s, last_s = np.array([partner.arrivals_s for partner in self.partners]).T
        is_arrival = (lags_s >= first_s[:, None]) & (lags_s <= last_s[:, None])
        causal = centred * is_arrival
        acausal = np.roll(centred[:, ::-1], 1, axis=1) * is_arrival
        norms = np.linalg.norm(causal, axis=1) * np.linalg.norm(acausal, axis=1)
        return np.asarray((causal * acausal).sum(axis=1) / (norms + _TINY))

    def _unit_spectra(self, traces: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Filtered, timed from lag 0, and scaled so that a loud substack has no greater say."""
        to_lag_zero = np.exp(1j * self.omegas * (traces.shape[1] // 2) * self.band.delta_s)
        spectra = fft.rfft(traces, self.size)[:, : len(gains)] * (to_lag_zero * gains)
        spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + _TINY_SINGLE
        return np.asarray(spectra.astype(np.complex64))

    def _stacked_spectra(self, history: History) -> np.ndarray:
        pairs = zip(self.partners, self.aligned(history), strict=True)
        return np.array([partner.weights @ spectra for partner, spectra in pairs])

    def _mirror_matches(self, history: History) -> np.ndarray:
        """(partners, shifts): how well each stack matches its mirror image about each shift."""
        squares = np.array([self._template(stack) for stack in self._stacked_spectra(history)]) ** 2
        # A trace that is symmetric about c, convolved with itself, peaks at 2 c. This grid has two
        # points to a step, so a centre of n steps is at its point 4 n.
        size = 2 * self._steps_per_sample * self.size
        matches = fft.irfft(squares, size, norm="forward")[:, 4 * self._steps]
        matches /= 2 * np.sum(np.abs(squares), axis=1, keepdims=True) + _TINY
        return np.asarray(matches)

    def _iterate(self, trusted: np.ndarray) -> _Candidate:
        """Stack and match in turn. The first templates hold only the `trusted` bins."""
        history = History(np.zeros(self.bins), np.ones(self.bins, int))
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
        for partner, recorded, aligned in zip(
            self.partners, self.spectra, self.aligned(history), strict=True
        ):
            usable = trusted[partner.bins]
            matches = self._match(partner.weights, recorded, aligned, usable)
            if usable.any() and (sigmas := matches.sigmas[usable].mean()) > 0:
                total[partner.bins] += matches.cross_spectra * min(sigmas, _MOST_SIGMAS**2 / sigmas)
                # A weak wave gives sigmas^2 / 2 per substack, and a strong one levels off.
                levelled = math.log1p((sigmas / _MOST_SIGMAS) ** 2)
                of_history += len(recorded) * _MOST_SIGMAS**2 / 2 * levelled
        size = self._steps_per_sample * self.size
        batches = np.array_split(total, max(1, self.bins // _BINS_PER_BATCH))
        scores = [fft.irfft(batch, size, norm="forward")[:, self._steps] / 2 for batch in batches]
        return _Likelihoods(np.vstack(scores), of_history)

    def _match(
        self, weights: np.ndarray, recorded: np.ndarray, aligned: np.ndarray, usable: np.ndarray
    ) -> _Matches:
        """Match each substack with a stack of `usable` ones, which never includes itself."""
        folds = np.arange(len(recorded)) % _FOLDS
        cross_spectra, sigmas = np.zeros_like(recorded), np.zeros(len(recorded))
        for fold in range(min(_FOLDS, len(recorded))):
            inside = folds == fold
            stacked = usable & ~inside
            if stacked.any():
                template = self._template(weights[stacked] @ aligned[stacked])
                noise = np.sqrt(np.mean(np.abs(recorded[inside]) ** 2, axis=0))
                template /= math.sqrt(_variance(template, noise))
                cross_spectra[inside] = recorded[inside] * template.conj()
                sigmas[inside] = (aligned[inside] @ template.conj()).real
        return _Matches(cross_spectra, sigmas)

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

    def _template(self, spectrum: np.ndarray) -> np.ndarray:
        """The spectrum of a stack with everything but its arrivals faded out."""
        analytic = fft.ifft(spectrum, self.size)
        width = max(1, round(_ENVELOPE_PERIODS * self.band.shortest_s / self.band.delta_s))
        power = ndimage.uniform_filter1d(np.abs(analytic) ** 2, width, mode="wrap")
        noise = np.median(power[power >= _PADDING_POWER * power.max()]) + _TINY
        kept = 1 / (1 + (_ARRIVAL_POWER_RATIO * noise / (np.abs(power) + _TINY_SHARE * noise)) ** 2)
        return np.asarray(fft.fft(analytic * kept)[: len(spectrum)])


def _variance(template: np.ndarray, noise: np.ndarray) -> float:
    """The variance of a template's match with a trace of the spectrum `noise` and random phases."""
    return float(np.abs(template) ** 2 @ np.abs(noise) ** 2 / 2) + _TINY
