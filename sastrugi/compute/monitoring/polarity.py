"""Stations whose records are upside down, from the phases of the network's correlations.

A reversed correlation is as symmetric as a right one. But the causal part of J0(kr) has the phase
of ``J0 - i H0`` (H0 is Struve's function), which one wavenumber per frequency must fit on paths of
all lengths. A station is reversed if turning its paths over makes that fit much better.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sastrugi.compute.signal.band import cosine_window, log_frequencies

# The step in log frequency. Empirical: closer frequencies mostly repeat each other's phases.
_LOG_STEP = 0.12
# A trace is whole until this many periods after its last arrival, so that no wave packet is cut ...
_WHOLE_PERIODS = 1
# ... and has faded out after this many. Later lags would add only noise.
_FADED_PERIODS = 3
# How far a path's phase velocity may stray from the network's. Long paths count less for it.
_HETEROGENEITY = 0.03
# Trial slownesses. Over a tenfold range they are about 1 % apart, well within that stray.
_TRIALS = 200
# The model's phase is tabulated at these kr, in steps of 0.05 rad. Longer paths weigh little.
_TABULATED_KR = np.linspace(0, 400, 8001)
# A path has a say if its weights add up to more than those of one ideal frequency.
_LEAST_PATH_WEIGHT = 1
# With fewer paths, the fault could as well be a partner's.
_FEWEST_PARTNERS = 3
# A reversal must pass three tests, which are empirical, and trade missed reversals against false
# alarms. Its score must be under this,
_SURE_SCORE = -0.25
# turning its paths over must gain this many times what chance would,
_SURE_SIGMAS = 4.0
# and this share of its paths must fit better for it.
_SURE_SHARE = 0.75


class Polarities(NamedTuple):
    """Per station: whether it is reversed, and a score from -1 (surely reversed) to 1 (surely not).
    The score is NaN where the station's paths say too little."""

    is_reversed: np.ndarray
    scores: np.ndarray


class _Verdict(NamedTuple):
    """One station's score, as in `Polarities`, and whether it is surely reversed."""

    score: float
    is_sure: bool


def frequencies_hz(shortest_s: float, longest_s: float) -> np.ndarray:
    """The frequencies across a band of periods at which phases are compared, ascending."""
    return log_frequencies(shortest_s, longest_s, _LOG_STEP)


def phase_lags(
    signal: np.ndarray, delta_s: float, last_s: float, frequencies: np.ndarray
) -> np.ndarray:
    """The phase lag in radians at each of `frequencies`, in Hz. A delay makes it positive.

    `signal` is a folded correlation from lag 0, whose arrivals end at `last_s`. A pulse that is a
    quarter of a period late:

    >>> pulse = np.where(np.arange(50) == 5, 1.0, 0.0)
    >>> np.degrees(phase_lags(pulse, 1.0, 10.0, np.array([0.05]))).round()
    array([90.])
    """
    times_s = np.arange(len(signal)) * delta_s
    # Lag 0 belongs to both sides, so the causal part has half of it.
    causal = np.where(times_s > 0, signal, signal / 2)
    spectrum = []
    for frequency in frequencies:
        whole_s = last_s + _WHOLE_PERIODS / frequency
        faded_s = last_s + _FADED_PERIODS / frequency
        # The window rises before lag 0, so only the trace's end is tapered.
        window = cosine_window(times_s, (-2, -1, whole_s, faded_s))
        spectrum.append((window * causal) @ np.exp(2j * np.pi * frequency * times_s))
    return np.asarray(np.angle(spectrum))


def find_reversed(
    ends: np.ndarray,
    distances_km: np.ndarray,
    lags_rad: np.ndarray,
    frequencies: np.ndarray,
    velocities_km_s: tuple[float, float],
) -> Polarities:
    """Turn over the most surely reversed station, and test all again, until none is left.

    `ends` is (paths, 2) station numbers, and `distances_km` is (paths,). `lags_rad` is (paths,
    frequencies), from `phase_lags`. The phase velocity is sought between the slowest and the
    fastest of `velocities_km_s`.
    """
    slowest, fastest = velocities_km_s
    slownesses = np.geomspace(1 / fastest, 1 / slowest, _TRIALS)
    kr_per_slowness = 2 * np.pi * np.outer(distances_km, frequencies)
    weights = np.exp(-0.5 * (kr_per_slowness * np.median(slownesses) * _HETEROGENEITY) ** 2)
    fits = _fits(lags_rad, weights, kr_per_slowness, slownesses)
    paths_of = [np.flatnonzero((ends == station).any(axis=1)) for station in range(ends.max() + 1)]
    is_reversed = np.zeros(len(paths_of), bool)
    while True:
        network_fit = fits.sum(axis=0)
        verdicts = [_judge(network_fit, fits[paths], weights[paths]) for paths in paths_of]
        scores = np.array([verdict.score for verdict in verdicts], float)
        is_sure = np.array([verdict.is_sure for verdict in verdicts])
        candidates = np.flatnonzero(is_sure & ~is_reversed)
        if not len(candidates):
            return Polarities(is_reversed, np.where(is_reversed, -scores, scores))
        worst = candidates[np.argmin(scores[candidates])]
        is_reversed[worst] = True
        fits[paths_of[worst]] *= -1


def _fits(
    lags_rad: np.ndarray, weights: np.ndarray, kr_per_slowness: np.ndarray, slownesses: np.ndarray
) -> np.ndarray:
    """(paths, frequencies, slownesses): the weighted cosine of each phase less the model's."""
    model_rad = np.unwrap(np.arctan2(special.struve(0, _TABULATED_KR), special.j0(_TABULATED_KR)))
    fits = np.empty((*weights.shape, len(slownesses)), np.float32)
    for index, slowness in enumerate(slownesses):
        expected_rad = np.interp(kr_per_slowness * slowness, _TABULATED_KR, model_rad)
        fits[..., index] = weights * np.cos(lags_rad - expected_rad)
    return fits


def _judge(network_fit: np.ndarray, fits: np.ndarray, weights: np.ndarray) -> _Verdict:
    """What the network's best fit loses if one station's paths, with these `fits`, are turned."""
    path_weights = weights.sum(axis=1)
    has_say = path_weights > _LEAST_PATH_WEIGHT
    if has_say.sum() < _FEWEST_PARTNERS:
        return _Verdict(math.nan, False)
    turned_fit = network_fit - 2 * fits.sum(axis=0)
    loss = (network_fit.max(axis=1) - turned_fit.max(axis=1)).sum() / 2
    score = loss / path_weights.sum()
    # The cosine of a random phase has a variance of one half.
    chance = math.sqrt(np.square(weights).sum() / 2)
    best_trials = turned_fit.argmax(axis=1)
    path_fits = fits[:, np.arange(len(best_trials)), best_trials].sum(axis=1)
    share_improved = (path_fits[has_say] < 0).mean()
    is_sure = (
        score < _SURE_SCORE and -loss > _SURE_SIGMAS * chance and share_improved >= _SURE_SHARE
    )
    return _Verdict(score, bool(is_sure))
