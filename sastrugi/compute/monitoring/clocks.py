"""One station's clock error and sign through time, from its correlations with several partners.

A clock that is ahead by e moves the correlation from a partner to the station by +e, both sides
alike (Stehly et al. 2007, GJI 171). Each substack is matched against its pair's other substacks,
the matches of all partners are added, and the likeliest history is found by dynamic programming.
That gives changes only; the symmetry of the aligned stacks then says which level is right.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from sastrugi.compute.signal.band import Band

# Log-likelihoods: what a jump must gain, and what a drift by one step of the grid must.
_JUMP, _DRIFT = 15.0, 0.7
_STEPS_PER_PERIOD = 20
# No partner counts for more than this many sigmas in a substack, so one cannot outvote the rest.
_MOST_SIGMAS = 3.0
_FOLDS = 4
_CLEAR_SIGMAS = 4.0


@dataclass(frozen=True)
class Partner:
    """Substacks from a partner to the station, centred on lag 0, in the time bins `bins`. The
    wave arrives between the lags `arrivals_s`."""

    traces: np.ndarray
    weights: np.ndarray
    bins: np.ndarray
    arrivals_s: tuple[float, float]


@dataclass(frozen=True)
class History:
    """Per time bin: how far the clock is ahead, and the sign of the records."""

    shifts_s: np.ndarray
    signs: np.ndarray


class Aligner:
    def __init__(self, partners: list[Partner], bins: int, band: Band, largest_s: float) -> None:
        self.partners, self.bins, self.band = partners, bins, band
        half = max(own.traces.shape[1] for own in partners) // 2
        reach = min(half // 2, math.ceil(largest_s / band.delta_s))
        self.size = int(fft.next_fast_len(2 * (half + reach) + 2, real=True))
        frequencies = fft.rfftfreq(self.size, band.delta_s)
        shape = band.shape(frequencies)
        top = int(np.flatnonzero(shape)[-1]) + 1
        self.omegas = 2 * np.pi * frequencies[:top]
        self.spectra = []
        for own in partners:
            centre = np.exp(1j * self.omegas * (own.traces.shape[1] // 2) * band.delta_s)
            spectra = fft.rfft(own.traces, self.size)[:, :top] * (centre * shape[:top])
            # Every substack gets the same say, however loud it is.
            spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30
            self.spectra.append(spectra.astype(np.complex64))
        self._finer = math.ceil(_STEPS_PER_PERIOD * band.delta_s / band.shortest_s)
        self._steps = np.arange(-reach * self._finer, reach * self._finer + 1)
        self.step_s = band.delta_s / self._finer

    def history(self) -> History:
        """Relative to the state that lasts longest. A change half way smears or cancels the whole
        stack, so the search also starts from each third of the time."""
        thirds = np.arange(self.bins) * 3 // self.bins
        starts = [thirds >= 0] + [thirds == own for own in range(3)] * (self.bins >= 6)
        found = [self._iterate(start) for start in starts]
        best = max(found, key=lambda own: own[0])[1]
        sign = 1 if best.signs.sum() >= 0 else -1
        levels, counts = np.unique(best.shifts_s, return_counts=True)
        return History(best.shifts_s - levels[np.argmax(counts)], best.signs * sign)

    def aligned(self, history: History) -> list[np.ndarray]:
        """Each partner's spectra with the history undone."""
        levels, which = np.unique(history.shifts_s, return_inverse=True)
        turns = np.exp(1j * np.outer(levels, self.omegas)).astype(np.complex64)
        signs = history.signs.astype(np.float32)
        return [
            spectra * turns[which[own.bins]] * signs[own.bins, None]
            for own, spectra in zip(self.partners, self.spectra, strict=True)
        ]

    def stacks(self, history: History) -> np.ndarray:
        """(partners, size), with lag 0 first."""
        return np.asarray(fft.irfft(self._stacked_spectra(history), self.size))

    def votes(self, history: History, during: np.ndarray) -> np.ndarray:
        """Per partner, by how many sigmas the bins `during` match the others better with the
        history undone than as they are; NaN if it has no say."""
        gains = np.full(len(self.partners), np.nan)
        for index, (own, aligned) in enumerate(
            zip(self.partners, self.aligned(history), strict=True)
        ):
            inside = during[own.bins]
            if inside.any() and not inside.all():
                template = self._template(own.weights[~inside] @ aligned[~inside])
                after, before = (
                    own.weights[inside] @ spectra[inside]
                    for spectra in (aligned, self.spectra[index])
                )
                scale = math.sqrt(_variance(template, after))
                if max(np.vdot(template, one).real for one in (after, before)) > 2 * scale:
                    gains[index] = np.vdot(template, after - before).real / scale
        return gains

    def centres_s(self, history: History) -> np.ndarray:
        """The lags about which the partners' aligned stacks are symmetric, each sought near the
        best for all; NaN for a partner without a clear wave on both sides."""
        spectra = np.array([self._template(own) for own in self._stacked_spectra(history)])
        squares = spectra**2
        # Doubling the grid's length makes its steps those of the centre, not of twice that.
        matches = fft.irfft(squares, 2 * self._finer * self.size, norm="forward")[
            :, 4 * self._steps
        ]
        matches /= 2 * np.sum(np.abs(squares), axis=1, keepdims=True) + 1e-300
        best = int(np.argmax(matches.sum(axis=0)))
        first = max(0, best - _STEPS_PER_PERIOD // 4)
        near = matches[:, first : best + _STEPS_PER_PERIOD // 4 + 1]
        peaks = np.argmax(near, axis=1)
        centres_s = self._steps[first + peaks] * self.step_s
        clear = self.symmetry(history, centres_s) > 0.4
        return np.where(clear & (peaks > 0) & (peaks < near.shape[1] - 1), centres_s, np.nan)

    def symmetry(self, history: History, centres_s: np.ndarray) -> np.ndarray:
        """Per partner, the correlation of the arrivals on the two sides of a centre. The lags
        between them do not count: one wave packet is symmetric about its own middle."""
        spectra = self._stacked_spectra(history)
        centred = fft.irfft(spectra * np.exp(1j * np.outer(centres_s, self.omegas)), self.size)
        lags_s = fft.fftfreq(self.size) * self.size * self.band.delta_s
        first, last = np.array([own.arrivals_s for own in self.partners]).T[..., None]
        inside = (lags_s >= first) & (lags_s <= last)
        one, other = centred * inside, np.roll(centred[:, ::-1], 1, axis=1) * inside
        norms = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
        return np.asarray((one * other).sum(axis=1) / (norms + 1e-300))

    def _stacked_spectra(self, history: History) -> np.ndarray:
        pairs = zip(self.partners, self.aligned(history), strict=True)
        return np.array([partner.weights @ spectra for partner, spectra in pairs])

    def _iterate(self, trusted: np.ndarray) -> tuple[float, History]:
        history = History(np.zeros(self.bins), np.ones(self.bins, int))
        for _ in range(5):
            before, history = history, self._likeliest(self._likelihoods(history, trusted)[0])
            same = np.array_equal(before.shifts_s, history.shifts_s)
            if same and np.array_equal(before.signs, history.signs) and trusted.all():
                break
            trusted = np.ones(self.bins, bool)
        states = np.searchsorted(self._steps, np.round(history.shifts_s / self.step_s))
        moves = np.minimum(_DRIFT * np.abs(np.diff(states)), _JUMP)
        cost = np.where(np.diff(history.signs), _JUMP, moves).sum()
        return self._likelihoods(history, trusted)[1] - float(cost), history

    def _likelihoods(self, history: History, trusted: np.ndarray) -> tuple[np.ndarray, float]:
        """Of (bins, shifts) for an unchanged sign, and of the history itself. A substack is never
        in its own template."""
        total, coherence = np.zeros((self.bins, len(self.omegas)), np.complex64), 0.0
        for own, raw, aligned in zip(
            self.partners, self.spectra, self.aligned(history), strict=True
        ):
            usable, folds = trusted[own.bins], np.arange(len(own.bins)) % _FOLDS
            products, matches = np.zeros_like(raw), np.zeros(len(raw))
            for fold in range(min(_FOLDS, len(raw))):
                others, inside = usable & (folds != fold), folds == fold
                if others.any():
                    template = self._template(own.weights[others] @ aligned[others])
                    noise = np.sqrt(np.mean(np.abs(raw[inside]) ** 2, axis=0))
                    template /= math.sqrt(_variance(template, noise))
                    products[inside] = raw[inside] * template.conj()
                    matches[inside] = (aligned[inside] @ template.conj()).real
            if usable.any() and (sigmas := matches[usable].mean()) > 0:
                total[own.bins] += products * min(sigmas, _MOST_SIGMAS**2 / sigmas)
                coherence += (
                    len(raw) * _MOST_SIGMAS**2 / 2 * math.log1p((sigmas / _MOST_SIGMAS) ** 2)
                )
        rows = np.array_split(total, max(1, self.bins // 64))
        size = self._finer * self.size
        scores = [fft.irfft(own, size, norm="forward")[:, self._steps] / 2 for own in rows]
        return np.vstack(scores), coherence

    def _likeliest(self, scores: np.ndarray) -> History:
        """Viterbi's algorithm over shift and sign."""
        states = np.arange(scores.shape[1])
        slope, best = _DRIFT * states, np.empty((self.bins, 2, len(states)), np.float32)
        reach = np.zeros((2, len(states))) - 1e-3 * np.abs(self._steps) - [[0], [1e-3]]
        for index, own in enumerate(scores):
            best[index] = here = reach - reach.max() + [own, -own]
            up = np.maximum.accumulate(here + slope, axis=1) - slope
            down = np.maximum.accumulate((here - slope)[:, ::-1], axis=1)[:, ::-1] + slope
            reach = np.maximum(np.maximum(up, down), here.max() - _JUMP)
        path, costs = np.empty((self.bins, 2), int), np.zeros((2, len(states)))
        for index in reversed(range(self.bins)):
            path[index] = side, state = divmod(int(np.argmax(best[index] - costs)), len(states))
            costs[:] = _JUMP
            costs[side] = np.minimum(_DRIFT * np.abs(states - state), _JUMP)
        return History(self._steps[path[:, 1]] * self.step_s, 1 - 2 * path[:, 0])

    def _template(self, spectrum: np.ndarray) -> np.ndarray:
        """The spectrum of a stack with everything but its arrivals faded out."""
        analytic = fft.ifft(spectrum, self.size)
        width = max(1, round(2 * self.band.shortest_s / self.band.delta_s))
        power = ndimage.uniform_filter1d(np.abs(analytic) ** 2, width, mode="wrap")
        noise = np.median(power[power >= 1e-5 * power.max()]) + 1e-300
        kept = 1 / (1 + (_CLEAR_SIGMAS * noise / (np.abs(power) + 1e-3 * noise)) ** 2)
        return np.asarray(fft.fft(analytic * kept)[: len(spectrum)])


def _variance(template: np.ndarray, noise: np.ndarray) -> float:
    """Of the match of a template with a trace of this spectrum and random phases."""
    return float(np.abs(template) ** 2 @ np.abs(noise) ** 2 / 2) + 1e-300
