"""Where a network's correlations have energy, and what the filters must do about it.

A wide filter on a steep spectrum measures the wrong period, and at the edge of the band it never
reaches the right one. Filters are therefore narrowed until the spectrum is nearly level within
each. Dividing by the spectrum would level it too, but would raise the noise beyond the edge.

A `log_spectrum` is (filters,): the logarithm of the amplitude per unit of frequency at the filters'
`centres`, up to a constant. Frequencies are in rad/s, and fall evenly in their logarithm.
"""

from __future__ import annotations

import math

import numpy as np

from sastrugi.compute.dispersion import wave_packets
from sastrugi.compute.dispersion.network import network_median

# The spectrum is read through filters of this alpha, about as wide as the centres lie apart.
_SPECTRUM_ALPHA = 150.0
# A spectrum counts as level within a filter if it pulls the mean frequency by under this share.
_MOST_PULL = 0.08
# The alphas that are tried rise by this factor, up to one whose filters even a sheer edge cannot
# pull that far.
_ALPHA_STEP = 1.25
_MOST_ALPHA = 50.0
# A filter's envelope must be short enough for the arrival to lie this many of its standard
# deviations from lag 0. The two sides of the correlation then stay apart.
_LEAST_ENVELOPE_WIDTHS = 2
# An edge is a fall by this factor within this step of log period. The flanks of the microseisms,
# and the ripples of one path's spectrum, are mostly gentler.
_EDGE_FALL = 3.0
_EDGE_WIDTH = 0.2
# An edge rings through a filter, unless that has fallen by e to this power when it gets there.
_EDGE_EXPONENT = 2
# The rms shift by a sheer edge of the same height as the band is 1 / (4 sqrt(pi)) in the units of
# `ringing_shares`. Whitening leaves the band about twice as high at its edge.
_RINGING = 0.28
# An edge this many filter widths away does nothing.
_FAR_WIDTHS = 30
# A period has no energy if another, within this step of log period, is so many times stronger.
# What is measured there has leaked from that one.
_LEAK_REACH = 0.4
_LEAK_FACTOR = 100.0
# Keeps the logarithm finite where a spectrum is zero.
_TINY = 1e-300


def log_spectra(spectra: wave_packets.Spectra, centres: np.ndarray) -> np.ndarray:
    """(paths, filters): that of each of `spectra`. Its mean is 0."""
    # Where the bins lie far apart, a filter still has to span one.
    alphas = np.minimum(_SPECTRUM_ALPHA, (centres / spectra.steps[:, None]) ** 2)
    power = wave_packets.filtered_power(spectra.power(), centres, alphas)
    logs = 0.5 * np.log(power * np.sqrt(alphas) / centres + _TINY)
    return np.asarray(logs - logs.mean(axis=1, keepdims=True))


def level_alphas(log_spectrum: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(filters,): the least alpha, from 1 on, at which the spectrum is level within each filter,
    and has no edge there.

    Beyond the first and the last centre, the spectrum is taken to stay as it is there.

    >>> centres = np.geomspace(2, 0.5, 29)
    >>> alphas = level_alphas(np.where(centres > 1.5, -9.0, 0), centres)
    >>> bool(alphas[7] > 10 > alphas[-1])
    True
    """
    offsets = np.linspace(-0.9, 0.9, 73)  # from the centre, as shares of it
    seen = np.exp(np.interp(-np.outer(centres, 1 + offsets), -centres, log_spectrum))
    ladder = _ALPHA_STEP ** np.arange(math.ceil(math.log(_MOST_ALPHA, _ALPHA_STEP)) + 1)
    gains = np.exp(-np.outer(offsets**2, ladder))
    is_pulled = np.abs((seen * offsets) @ gains) > _MOST_PULL * (seen @ gains)
    unpulled = np.where(is_pulled, _ALPHA_STEP * ladder, 1).max(axis=1)
    to_edge = np.maximum(edge_gaps(log_spectrum, centres) / centres, _MOST_PULL)
    return np.asarray(np.minimum(np.maximum(unpulled, _EDGE_EXPONENT / to_edge**2), _MOST_ALPHA))


def narrowest_alphas(centres: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """The largest alpha that a wave which arrives at `times_s` can afford."""
    return np.asarray((centres * times_s / _LEAST_ENVELOPE_WIDTHS) ** 2 / 2)


def usual_velocities_km_s(distances_km: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """(filters,): the network's median, from (paths, filters) `times_s` that are NaN where
    unknown. To be safe, no period counts as slower than a shorter one."""
    return np.asarray(np.fmax.accumulate(network_median(distances_km[:, None] / times_s)))


def edge_gaps(log_spectrum: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(filters,): how far each centre lies from the nearest edge of the spectrum, in rad/s.

    It is infinite if there is no edge, and 0 where there is no energy.
    """
    log_step = math.log(centres[0] / centres[1])
    span, gaps = max(1, round(_EDGE_WIDTH / log_step)), np.full(len(centres), np.inf)
    falls = np.abs(log_spectrum[span:] - log_spectrum[:-span])
    for first in np.flatnonzero(falls > math.log(_EDGE_FALL)):
        rows = np.arange(first, first + span + 1)
        rows = rows if log_spectrum[rows[0]] < log_spectrum[rows[-1]] else rows[::-1]
        # The edge lies where the amplitude is half that on its high side.
        rising = np.maximum.accumulate(log_spectrum[rows])
        edge = np.interp(log_spectrum[rows[-1]] - math.log(2), rising, centres[rows])
        gaps = np.minimum(gaps, np.abs(centres - edge))
    is_near = np.abs(np.log(centres[:, None] / centres)) <= _LEAK_REACH
    strongest = np.where(is_near, log_spectrum, -np.inf).max(axis=1)
    return np.where(strongest - log_spectrum > math.log(_LEAK_FACTOR), 0, gaps)


def is_clear_of_edges(gaps: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """Whether a group time can be measured at these `edge_gaps`.

    An edge rings, and the ringing of the other side of the correlation then moves the envelope. A
    travel time t parts frequencies that are pi / t apart, and no closer ones.
    """
    return np.asarray(gaps * times_s >= np.pi)


def ringing_shares(gaps: np.ndarray, times_s: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The share of a group time by which that ringing typically moves it.

    `widths` are the filters' standard deviations in rad/s. The ringing of a sheer edge falls as one
    over the time between the two sides' arrivals, and beats with the wave at the rate `gaps`.
    """
    apart = np.minimum(gaps / widths, _FAR_WIDTHS)
    return np.asarray(_RINGING * apart * np.exp(-0.5 * apart**2) / (times_s * widths) ** 2)
