"""What the sources' spread, corrected or not, adds to the error of a measurement.

Even noise gives a correlation whose two sides are mirror images, whatever the earth. So the part
of the probes in which the sides differ, and which the spread does not explain, shows how far the
sources are misjudged. Their effect on the mean of the sides cannot be seen, but is of a like size.

The factors here were fitted to the errors on earths of the wave equation, under three spreads of
sources; see docs/accuracy.md. A phase is in rad, and a group time in widths of its envelope.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.compute.sources.spread import Probed, Spreads
from sastrugi.compute.sources.waves import PROBE_WIDTH

# Noise alone leaves 2.6 times its power in one probe unexplained, on average. One path in ten has
# more than the first of these multiples, and the median of a few paths seldom more than the second.
_NOISE_OF_ONE = 7
_NOISE_OF_MANY = 4
# Sides that share nothing at all would make the ratio boundless.
_MOST_UNEXPLAINED = 2.0


class Factors(NamedTuple):
    """A variance is the sum of these factors times: what is unexplained in the path, what is
    typically unexplained in the network over kr, and the square of the path's shifts."""

    of_path: float
    of_network: float
    of_shifts: float


# By whether the shift is corrected, and by kind. Without a correction, most of the difference
# between the sides is a harmless one of amplitude.
FACTORS = {
    (True, "phase"): Factors(0.6, 12, 0.02),
    (True, "group"): Factors(0.35, 3.5, 0.008),
    (False, "phase"): Factors(1.0, 3, 0),
    (False, "group"): Factors(0.7, 0.15, 0),
}


class Unexplained(NamedTuple):
    """(paths,) shares of the folded probes' power, beyond what noise would leave.

    of_path : the lesser of that in the mean of the sides and that in their difference
    between_sides : the latter, of which the network's median is to be taken
    """

    of_path: np.ndarray
    between_sides: np.ndarray


def unexplained(
    paths: Probed, spreads: Spreads, snr: np.ndarray, envelope_widths: np.ndarray
) -> Unexplained:
    """`snr` is each path's, through a filter whose envelope's standard deviation is
    `envelope_widths` times the group time."""

    def power(parts: np.ndarray, sign: int) -> np.ndarray:
        real, imaginary = np.split(parts, 2, axis=1)
        values = real + 1j * imaginary
        return np.asarray((np.abs(values + sign * values[:, ::-1].conj()) ** 2).sum(axis=1))

    residuals, whole = paths.match(spreads).residuals, power(paths.data, 1)
    in_mean = power(residuals, 1) / whole
    between_sides = np.where(paths.is_folded, in_mean, power(residuals, -1) / whole)
    # A window that lasts longer than the envelope lets in more noise for the same wave.
    noise = 2 / snr**2 * PROBE_WIDTH / envelope_widths
    return Unexplained(
        (np.minimum(in_mean, between_sides) - _NOISE_OF_ONE * noise).clip(0, _MOST_UNEXPLAINED),
        (between_sides - _NOISE_OF_MANY * noise).clip(0, _MOST_UNEXPLAINED),
    )
