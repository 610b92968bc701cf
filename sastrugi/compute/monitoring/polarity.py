"""Stations whose records are upside down, from the phases of the network's correlations.

A reversed correlation is as symmetric as a right one. But the causal part of J0(kr) has the phase
of ``J0 - i H0`` (H0 is Struve's function), which one wavenumber per frequency must fit on paths of
all lengths. A station is reversed if turning its paths over makes that fit much better.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from sastrugi.compute.signal.band import cosine_window, log_frequencies

# How far a path's phase velocity may stray from the network's. Long paths count less for it.
_HETEROGENEITY = 0.03
_FEWEST_PARTNERS = 3
_SURE_SCORE, _SURE_SIGMAS, _SURE_SHARE = -0.25, 4.0, 0.75


def frequencies_hz(shortest_s: float, longest_s: float) -> np.ndarray:
    return log_frequencies(shortest_s, longest_s, 0.12)


def phase_lags(
    signal: np.ndarray, delta_s: float, last_s: float, frequencies: np.ndarray
) -> np.ndarray:
    """Of a folded correlation from lag 0, whose arrivals end at `last_s`."""
    times = np.arange(len(signal)) * delta_s
    halved = np.where(times > 0, signal, signal / 2)
    sums = [
        cosine_window(times, (-2, -1, last_s + 1 / own, last_s + 3 / own))
        * halved
        @ np.exp(2j * np.pi * own * times)
        for own in frequencies
    ]
    return np.asarray(np.angle(sums))


def find_reversed(
    ends: np.ndarray,
    distances_km: np.ndarray,
    lags_rad: np.ndarray,
    frequencies: np.ndarray,
    velocities_km_s: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    """Per station, whether it is reversed, and a score from -1 (surely) to 1 (surely not) that is
    NaN where its paths say too little.

    `ends` is (paths, 2) station numbers, and `lags_rad` is (paths, frequencies).
    """
    slownesses = np.geomspace(1 / velocities_km_s[1], 1 / velocities_km_s[0], 200)
    per_slowness = 2 * np.pi * np.outer(distances_km, frequencies)
    weights = np.exp(-0.5 * (per_slowness * np.median(slownesses) * _HETEROGENEITY) ** 2)
    known = np.linspace(0, 400, 8001)
    model = np.unwrap(np.arctan2(special.struve(0, known), special.j0(known)))
    fits = np.empty((*weights.shape, len(slownesses)), np.float32)
    for index, slowness in enumerate(slownesses):
        fits[..., index] = weights * np.cos(
            lags_rad - np.interp(per_slowness * slowness, known, model)
        )
    paths = [np.flatnonzero((ends == own).any(axis=1)) for own in range(ends.max() + 1)]
    is_reversed = np.zeros(len(paths), bool)
    while True:
        total = fits.sum(axis=0)
        scores, sure = np.array([_test(total, fits[own], weights[own]) for own in paths]).T
        candidates = np.flatnonzero((sure > 0) & ~is_reversed)
        if not len(candidates):
            return is_reversed, np.where(is_reversed, -scores, scores)
        worst = candidates[np.argmin(scores[candidates])]
        is_reversed[worst] = True
        fits[paths[worst]] *= -1


def _test(total: np.ndarray, fits: np.ndarray, weights: np.ndarray) -> tuple[float, bool]:
    shares = weights.sum(axis=1)
    heard = shares > 1
    if heard.sum() < _FEWEST_PARTNERS:
        return math.nan, False
    turned = total - 2 * fits.sum(axis=0)
    loss = (total.max(axis=1) - turned.max(axis=1)).sum() / 2
    score, chance = loss / shares.sum(), math.sqrt(np.square(weights).sum() / 2)
    agree = fits[:, np.arange(len(total)), turned.argmax(axis=1)].sum(axis=1)[heard] < 0
    sure = score < _SURE_SCORE and -loss > _SURE_SIGMAS * chance and agree.mean() >= _SURE_SHARE
    return score, bool(sure)
