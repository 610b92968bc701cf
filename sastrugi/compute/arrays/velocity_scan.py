"""How likely each velocity is at each frequency, whatever the sources and however many cycles fit.

An iteration finds only the nearest fit, and its errors describe only that one. This coarse scan
tells it where to start, and whether another curve would do as well.
"""

from __future__ import annotations

import numpy as np

from sastrugi.compute.arrays import spac
from sastrugi.compute.arrays.sources import SourceFit, harmonics_of

# The scan takes no more than about this many pairs, which bounds its time.
_MOST_PAIRS = 300
# One plane wave is tried from this many directions, so that the longest pairs that count turn by
# about a radian from one to the next.
_DIRECTIONS = 180
# So many neighbouring frequencies count as one: they overlap, and share what the model lacks.
_FREQUENCIES_ALIKE = 2
# The mean size of the slope of log velocity against log frequency, where it falls and where it
# rises. Soft soil over rock gives about -1, and a stiff lid a slight rise.
_USUAL_FALL, _USUAL_RISE = 0.7, 0.25
# A steeper rise than this is a leap to another mode, which a curve must not make.
_STEEPEST_RISE = 0.75
# It takes this many pairs to tell a wave's speed and direction, and they must be no longer than
# this many wavelengths, beyond which the scatter of their velocities blurs a cycle.
_FEWEST_SHORT_PAIRS = 3
_SHORT_WAVELENGTHS = 5
# Shorter waves predict nothing, so countless curves among them fit alike, and would outweigh one
# that fits better. This much log-likelihood offsets the two or three ways on that each has.
_ALIASED_COST = 2.0
# No frequency makes a velocity less likely than this, so that one bad frequency breaks no curve.
_LEAST_CHANCE = 1e-6
# Only guards divisions by zero.
_TINY = 1e-30


def log_likelihoods(
    real: spac.Coherences, values: np.ndarray, azimuths_rad: np.ndarray
) -> np.ndarray:
    """(frequencies, `spac.TRIALS_KM_S`), up to a constant for each frequency.

    `values` are the complex coherences, as (frequencies, pairs). Each velocity is tried with spread
    sources and with one plane wave, which a series describes only at a great cost.
    """
    chosen = slice(None, None, max(1, len(azimuths_rad) // _MOST_PAIRS))
    distances_km, azimuths_rad = real.distances_km[chosen], azimuths_rad[chosen]
    values, harmonics = values[:, chosen], harmonics_of(azimuths_rad)
    variances = np.mean(1 / real.weights, axis=1)
    directions = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    cosines = np.cos(np.subtract.outer(directions, azimuths_rad)).astype(np.float32)
    # All frequencies share one grid of wavenumbers, with the step of the trials.
    log_step = np.log(spac.TRIALS_KM_S[1] / spac.TRIALS_KM_S[0])
    wanted = np.log(np.outer(real.frequencies_hz, 2 * np.pi / spac.TRIALS_KM_S)) / log_step
    numbers = np.round(wanted).astype(int)
    found = np.zeros(numbers.shape)
    for number in np.unique(numbers):
        rows, trials = np.nonzero(numbers == number)
        kr, least = np.exp(number * log_step) * distances_km, variances[rows]
        weights = np.full(len(kr), 1 / np.median(variances))
        spread = SourceFit(kr, harmonics, weights, spac.BLUR).log_likelihoods(values[rows], least)
        found[rows, trials] = np.logaddexp(spread, _one_wave(kr, cosines, values[rows], least))
        found[rows, trials] -= _ALIASED_COST * is_aliased(kr)
    return found


def is_aliased(kr: np.ndarray) -> np.ndarray:
    """Whether the waves are too short for pairs of these lengths in radians, as (..., pairs)."""
    return np.asarray((kr < 2 * np.pi * _SHORT_WAVELENGTHS).sum(axis=-1) < _FEWEST_SHORT_PAIRS)


def chances(log_likelihoods: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """The probability of each trial at each frequency, among curves that are continuous.

    It has the shape of `log_likelihoods`, and comes from the forward-backward algorithm.
    """
    relative = log_likelihoods - log_likelihoods.max(axis=1, keepdims=True)
    likelihoods = np.exp(relative / _FREQUENCIES_ALIKE) + _LEAST_CHANCE
    logs = np.log(spac.TRIALS_KM_S)
    slopes = (logs - logs[:, None]) / np.log(frequencies_hz[1] / frequencies_hz[0])
    moves = np.exp(np.minimum(slopes / _USUAL_FALL, -slopes / _USUAL_RISE))
    moves[slopes > _STEEPEST_RISE] = 0
    from_below, from_above = np.ones((2, *likelihoods.shape))
    for index in range(1, len(likelihoods)):
        from_below[index] = _unit(from_below[index - 1] * likelihoods[index - 1]) @ moves
        from_above[-index - 1] = moves @ _unit(from_above[-index] * likelihoods[-index])
    return _unit(from_below * likelihoods * from_above)


def _one_wave(
    kr: np.ndarray, cosines: np.ndarray, values: np.ndarray, least_variances: np.ndarray
) -> np.ndarray:
    """As `SourceFit.log_likelihoods`, for one plane wave of any strength from any direction."""
    fading, phases = np.exp(-0.5 * (spac.BLUR * kr) ** 2), kr.astype(np.float32) * cosines
    faded, energy = values * fading, fading @ fading + _TINY
    beams = faded.real @ np.cos(phases).T + faded.imag @ np.sin(phases).T
    shares = np.clip(beams / energy, 0, 1)
    misfits = np.square(np.abs(values)).sum(axis=1)[:, None] - 2 * shares * beams
    misfits += shares**2 * energy
    count = 2 * len(kr)
    variances = np.maximum(misfits / count, least_variances[:, None])
    costs = misfits / variances + count * np.log(variances) + np.log1p(energy / variances)
    return np.asarray(np.logaddexp.reduce(-costs / 2, axis=1) - np.log(len(cosines)))


def _unit(weights: np.ndarray) -> np.ndarray:
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))
