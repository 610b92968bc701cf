"""Decide which parts of a station's likeliest history are faults, and how large they are."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sastrugi.analyses.check.tables import ONE_SIDED
from sastrugi.compute.monitoring.clocks import Aligner, History
from sastrugi.compute.monitoring.evidence import BANDS, PARTNERS, SIDES, Evidence, Sums
from sastrugi.compute.monitoring.symmetry import Symmetry
from sastrugi.compute.signal.band import stretches

# What one partner alone sees could be that partner's fault.
FEWEST_PARTNERS = 2
# A partner has a vote if it matches its template by this many sigmas, with or without the fault.
# Empirical: less gives a vote to those that hold only noise.
_HEARD_SIGMAS = 2
# An episode counts if two thirds of the partners see it, which allows for a poor one in three ...
_AGREEING_SHARE = 0.66
# ... and if their votes add up to this many times what chance would give. A side's waves must match
# by as many sigmas, and a clock error or a change of one must be as many of its own.
_SURE_SIGMAS = 3
# Whichever partner, side or band is left out, the rest must prefer the fault by this many sigmas.
# They count from half way to the fault, so that no fault is much further away.
_REMAINING_SIGMAS = 1.5
# Waves on one side alone will do for a reversal, or an error of a whole period, at this many
# partners: neither the earth nor the sources move so many paths that far and alike.
_FEWEST_ONE_SIDED_PARTNERS = 3
# One storm can rule a substack, so an episode of only one needs this many times the least fault.
_LONE_FACTOR = 2

# A state can be the right one only if it lasts this share of the time. Empirical: it keeps the
# many brief levels of a drift from competing.
_LASTING_SHARE = 0.1
# What one partner's symmetry may differ by chance; empirical. Another state must beat the longest
# by this over the root of the number of partners, times the share by which it is shorter.
_CHANCE_SYMMETRY = 0.25

# A partner's centre is sought within a quarter period of the common one, so on the same cycle.
_CENTRE_REACH_PERIODS = 0.25
# Uneven sources make stacks lopsided, so symmetry needs a larger error than a change does.
_SYMMETRY_FACTOR = 2
# For Gaussian scatter, the error of the median of n values is this times their mean deviation
# over the root of n - 1. Their median deviation would often be 0, among a few values on a grid.
_MEDIAN_ERROR_FACTOR = math.pi / 2
# A lasting error must be this many of those errors, and this share of the partners must be nearer
# to it than to zero. Both are empirical, and trade missed errors against false alarms.
_OFFSET_SIGMAS = 4
_OFFSET_AGREEING_SHARE = 0.75

# A level of a drifting clock spans half of the least fault. The little more keeps rounding from
# splitting shifts that differ by just that, as one step of the default grid does.
_LEVEL_SHARE = 0.501


class Level(NamedTuple):
    """A clock error that holds from the bin `first` up to, but not including, `stop`."""

    first: int
    stop: int
    size_s: float
    sigma_s: float


@dataclass(frozen=True)
class Verdict:
    """What is left of a history. The arrays have a value for each time bin.

    `faults_s` is the clock's error as steps, and 0 where there is no fault. `sigmas_s` are their
    standard errors. `dismissed` says why a change that the search saw is no fault, or is None.
    """

    history: History
    faults_s: np.ndarray
    sigmas_s: np.ndarray
    dismissed: np.ndarray

    def moved(self, by_s: float, sigma_s: float, unchanged: np.ndarray | bool = False) -> Verdict:
        """With an error added throughout. The bins that are `unchanged` become the sound ones."""
        return Verdict(
            History(self.history.shifts_s + by_s, self.history.signs),
            np.where(unchanged, 0, self.faults_s + by_s),
            np.where(unchanged, 0, np.hypot(self.sigmas_s, sigma_s)),
            self.dismissed,
        )


class Examination(NamedTuple):
    """A verdict, and each partner's centre of symmetry once it is undone; NaN if it has none."""

    verdict: Verdict
    centres_s: np.ndarray


def examine(aligner: Aligner, least_s: float) -> Examination:
    """The station's faults of `least_s` or more: its changes, and then which state is right."""
    # A clock that is never nearly right keeps the waves out of their windows.
    as_recorded = History(np.zeros(aligner.bins), np.ones(aligner.bins, int))
    start = _offset(aligner, aligner.symmetry(as_recorded), least_s)
    verdict = _confirmed(aligner, aligner.history(start.size_s if start else 0), least_s)
    symmetry = aligner.symmetry(verdict.history)
    if (anchored := _anchored(verdict, symmetry, least_s)) is not verdict:
        verdict, symmetry = anchored, aligner.symmetry(anchored.history)
    centres_s = _centres_s(aligner, symmetry)
    if (offset := _offset(aligner, symmetry, least_s)) is None:
        return Examination(verdict, centres_s)
    is_right = np.abs(verdict.faults_s + offset.size_s) < least_s
    verdict = verdict.moved(offset.size_s, offset.sigma_s, is_right)
    return Examination(verdict, centres_s - offset.size_s)


def _confirmed(aligner: Aligner, history: History, least_s: float) -> Verdict:
    """The episodes on which partners, sides and bands agree, relative to the usual state."""
    usual_s = _usual_s(history.shifts_s, least_s)
    shifts_s, signs = history.shifts_s - usual_s, history.signs.copy()
    faults_s, sigmas_s = np.zeros((2, aligner.bins))
    dismissed = np.full(aligner.bins, None)
    is_changed = (np.abs(shifts_s) >= least_s) | (signs < 0)
    evidence = Evidence.of(aligner, history, usual_s, ~is_changed)
    for first, stop in stretches(is_changed):
        episode = slice(first, stop)
        is_gross = (np.abs(shifts_s[episode]) >= aligner.band.shortest_s) | (signs[episode] < 0)
        needed_sigmas = max(_REMAINING_SIGMAS, _luck_sigmas(stop - first, aligner.bins))
        sums = evidence.during(first, stop)
        if reason := _objection(sums, bool(is_gross.mean() > 0.5), needed_sigmas):
            shifts_s[episode], signs[episode], dismissed[episode] = 0, 1, reason
            continue
        for level in _levels(evidence, shifts_s, first, stop, least_s):
            during = slice(level.first, level.stop)
            if _is_sure(
                level, aligner.bins, least_s if stop - first > 1 else _LONE_FACTOR * least_s
            ):
                faults_s[during], sigmas_s[during] = level.size_s, level.sigma_s
            elif (signs[during] > 0).all():
                shifts_s[during] = 0
                dismissed[during] = f"size: {level.size_s:+.2g} s, sigma {level.sigma_s:.2g} s"
    return Verdict(History(shifts_s, signs), faults_s, sigmas_s, dismissed)


def _usual_s(shifts_s: np.ndarray, least_s: float) -> float:
    """The shift that has most others near it, so that a state counts whole though it jitters."""
    levels_s, counts = np.unique(shifts_s, return_counts=True)
    nearness = np.maximum(1 - np.abs(np.subtract.outer(levels_s, levels_s)) / least_s, 0)
    return float(levels_s[np.argmax(nearness @ counts)])


def _luck_sigmas(length: int, bins: int) -> float:
    """What the luckiest stretch of `length` among so many bins reaches by chance."""
    return math.sqrt(2 * math.log(bins / length))


def _is_sure(level: Level, bins: int, least_s: float) -> bool:
    sigmas = max(_SURE_SIGMAS, 1 + _luck_sigmas(level.stop - level.first, bins))
    return abs(level.size_s) >= max(least_s, sigmas * level.sigma_s)


def _objection(sums: Sums, is_gross: bool, needed_sigmas: float) -> str | None:
    """Why an episode is no fault of this station, if it is none."""
    votes = sums.votes(PARTNERS)[sums.heard_sigmas(PARTNERS) > _HEARD_SIGMAS]
    agreeing = np.count_nonzero(votes > 0)
    if agreeing < max(FEWEST_PARTNERS, _AGREEING_SHARE * len(votes)):
        return f"partners: only {agreeing} of {len(votes)} see it"
    if votes.sum() < _SURE_SIGMAS * math.sqrt(len(votes)):
        return "partners: they see it no better than chance would"
    if sums.votes_without(PARTNERS).min() < needed_sigmas:
        return "partners: it rests on one of them"
    if sums.votes_without(BANDS).min() < needed_sigmas:
        return "bands: it rests on one of them"
    is_heard, side_votes = sums.heard_sigmas(SIDES) > _SURE_SIGMAS, sums.votes(SIDES)
    if (is_heard & (side_votes >= needed_sigmas)).all():
        return None
    if (is_heard & (side_votes < 0)).any():
        return "sides: they do not move together"
    return None if is_gross and agreeing >= _FEWEST_ONE_SIDED_PARTNERS else ONE_SIDED


def _levels(
    evidence: Evidence, shifts_s: np.ndarray, first: int, stop: int, least_s: float
) -> list[Level]:
    """An episode as steps, each of which differs surely from the next."""
    levels, start = [], first
    for end in range(first + 1, stop + 1):
        if end == stop or np.ptp(shifts_s[start : end + 1]) > _LEVEL_SHARE * least_s:
            left = evidence.during(start, end).delay()
            size_s = float(shifts_s[start:end].mean()) + left.delay_s
            levels.append(Level(start, end, size_s, left.sigma_s))
            start = end
    while len(levels) > 1:
        _, _, sizes_s, sigmas_s = np.array(levels).T
        contrasts = np.abs(np.diff(sizes_s)) / np.hypot(sigmas_s[:-1], sigmas_s[1:])
        if contrasts[index := int(np.argmin(contrasts))] >= _SURE_SIGMAS:
            break
        levels[index : index + 2] = [_merged(evidence, levels[index], levels[index + 1])]
    return levels


def _merged(evidence: Evidence, earlier: Level, later: Level) -> Level:
    weights = np.array([earlier.sigma_s, later.sigma_s]) ** -2.0
    sizes_s = [earlier.size_s, later.size_s]
    size_s = float(np.average(sizes_s, weights=weights if weights.any() else None))
    sigma_s = evidence.during(earlier.first, later.stop).delay().sigma_s
    return Level(earlier.first, later.stop, size_s, sigma_s)


def _anchored(verdict: Verdict, symmetry: Symmetry, least_s: float) -> Verdict:
    """The verdict relative to the lasting state with the most symmetric stacks."""
    levels_s, counts = np.unique(verdict.faults_s, return_counts=True)
    is_lasting = (counts >= _LASTING_SHARE * counts.sum()) | (levels_s == 0)
    levels_s, counts = levels_s[is_lasting], counts[is_lasting]
    chance = _CHANCE_SYMMETRY / math.sqrt(len(symmetry.products))
    scores = np.array([symmetry.at(-level_s).mean() for level_s in levels_s])
    usual_count = counts[levels_s == 0].sum()
    scores -= chance * np.maximum(1 - counts / usual_count, 0)
    if (right_s := levels_s[np.argmax(scores)]) == 0:
        return verdict
    sigma_s = verdict.sigmas_s[verdict.faults_s == right_s].max()
    return verdict.moved(-right_s, sigma_s, np.abs(verdict.faults_s - right_s) < least_s)


def _centres_s(aligner: Aligner, symmetry: Symmetry) -> np.ndarray:
    return symmetry.partner_centres_s(_CENTRE_REACH_PERIODS * aligner.band.shortest_s)


def _offset(aligner: Aligner, symmetry: Symmetry, least_s: float) -> Level | None:
    """The error that the clock has throughout, if half of the partners show one and agree on it."""
    centres_s = _centres_s(aligner, symmetry)
    clear_s = centres_s[np.isfinite(centres_s)]
    if len(clear_s) < max(FEWEST_PARTNERS, len(centres_s) / 2):
        return None
    median_s = float(np.median(clear_s))
    deviations_s = np.abs(clear_s - median_s)
    scatter_s = _MEDIAN_ERROR_FACTOR * deviations_s.mean() / math.sqrt(len(clear_s) - 1)
    # The centres lie on the grid of shifts, so that even equal ones are half a step in doubt.
    sigma_s = math.hypot(scatter_s, aligner.step_s / 2)
    is_large = abs(median_s) >= max(_OFFSET_SIGMAS * sigma_s, _SYMMETRY_FACTOR * least_s)
    is_agreed = np.mean(deviations_s < np.abs(clear_s)) >= _OFFSET_AGREEING_SHARE
    if is_large and is_agreed and symmetry.bands_prefer(median_s):
        return Level(0, aligner.bins, median_s, sigma_s)
    return None
