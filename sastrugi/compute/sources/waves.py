"""A correlation as the sum of the waves of distant sources (Cox 1973, JASA 54).

A wave that travels at the angle psi from a path's direction, a to b, arrives at the lag ``u t``,
with t the path's travel time. On a plane ``u = cos(psi)``. On a sphere, for a path of half angle
h and sources 90 degrees from its middle, ``u = asin(sin(h) cos(psi)) / h``. The cross-spectrum is

    integral over psi of  E P exp(-i kr u),

where E is the waves' energy by direction. P is 1 for ZZ, and cos(psi)^2 for RR and TT. On a plane,
each term ``exp(i m azimuth)`` of E thus gives ``i^-m J_m(kr) exp(i m azimuth)`` on ZZ, and even
noise gives J0(kr).

A *spread* is E as a Fourier series in the direction of travel: the `ORDERS` + 1 factors of
``cos(m azimuth)``, and then the `ORDERS` of ``sin(m azimuth)``. Its mean, the first, is 1.

A path's *probes* are its cross-spectrum about one frequency, apart for several lags: the Fourier
transforms of the correlation under Gaussian windows at `PROBE_LAGS` times the group time. A window
at the arrival sees the sources in line with the path, and one nearer to lag 0 those beside it.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from sastrugi.compute.earth.geodesy import angle_between
from sastrugi.compute.jit import kernel, summing_kernel

# This follows storms down to a width of about 6 degrees, the angle over which a path of 15
# wavelengths gathers its wave.
ORDERS = 24
# The windows' standard deviation and spacing, as a share of the group time. Narrower ones would
# span too wide a band on a path of two wavelengths.
PROBE_WIDTH = 0.3
PROBE_LAGS = PROBE_WIDTH * np.arange(-4, 5)
# A window is cut at this many standard deviations.
_PROBE_REACH = 4
# The integral over psi takes this many points beyond those that the phase and the series need.
_SPARE_ANGLES = 14
# Keeps a direction finite at the network's antipode, where none can be carried.
_TINY = 1e-12


class Frame(NamedTuple):
    """Unit vectors of a network's `centre`, and of `north` and `east` there."""

    centre: np.ndarray
    north: np.ndarray
    east: np.ndarray

    @classmethod
    def at(cls, latitude: float, longitude: float) -> Frame:
        """In degrees. On a pole, north is the way along that longitude and across."""
        lat, lon = math.radians(latitude), math.radians(longitude)
        centre = np.array([math.cos(lon), math.sin(lon), 0]) * math.cos(lat)
        centre[2] = math.sin(lat)
        east = np.array([-math.sin(lon), math.cos(lon), 0])
        return cls(centre, np.cross(centre, east), east)


@dataclass(frozen=True)
class Bearings:
    """How paths lie. `middles` is (paths, 3) unit vectors, and the other arrays are (paths,).

    An azimuth is that of the path at its middle, carried to the network's centre without turning.
    So parallel paths have one azimuth, even around a pole.
    """

    middles: np.ndarray
    azimuths_rad: np.ndarray
    half_angles_rad: np.ndarray
    is_vertical: np.ndarray

    @classmethod
    def of(cls, ends: np.ndarray, is_vertical: np.ndarray, frame: Frame) -> Bearings:
        """`ends` is (paths, 2, 3) unit vectors."""
        middles, ways = ends.sum(axis=1), ends[:, 1] - ends[:, 0]
        middles /= np.linalg.norm(middles, axis=1, keepdims=True) + _TINY
        tilts = ways @ frame.centre / (1 + middles @ frame.centre + _TINY)
        ways -= tilts[:, None] * (middles + frame.centre)
        azimuths_rad = np.arctan2(ways @ frame.east, ways @ frame.north)
        return cls(middles, azimuths_rad, angle_between(ends[:, 0], ends[:, 1]) / 2, is_vertical)

    def take(self, rows: np.ndarray) -> Bearings:
        return replace(self, **{part.name: getattr(self, part.name)[rows] for part in fields(self)})

    def along_paths(self, spreads: np.ndarray) -> np.ndarray:
        """(paths, ORDERS + 1): the factors of ``cos(m psi)`` in one spread, or in each path's.

        The sines of psi cancel in the integral.
        """
        terms = spreads * harmonics(self.azimuths_rad)
        terms[:, 1 : ORDERS + 1] += terms[:, ORDERS + 1 :]
        return np.ascontiguousarray(terms[:, : ORDERS + 1])


def harmonics(azimuths_rad: np.ndarray) -> np.ndarray:
    """(azimuths, 2 ORDERS + 1): times a spread, this is the energy that travels each way."""
    turns = np.cumprod(np.outer(np.exp(1j * azimuths_rad), np.ones(ORDERS)), axis=1)
    return np.hstack([np.ones((len(turns), 1)), turns.real, turns.imag])


def probe(
    samples: np.ndarray, lag_start_s: float, delta_s: float, omegas: np.ndarray, times_s: np.ndarray
) -> np.ndarray:
    """(frequencies, lags): the probes of a two-sided correlation at `omegas` in rad/s.

    `times_s` has the group time at each frequency. Where that is NaN, so are the probes.
    """
    probes = np.full((len(omegas), len(PROBE_LAGS)), complex(np.nan, 0))
    times = np.fmax(times_s / delta_s, 0)  # which turns NaN into 0
    _fill_probes(samples, -lag_start_s / delta_s, omegas * delta_s, times, probes)
    return probes


@summing_kernel
def _fill_probes(
    samples: np.ndarray, zero: float, omegas: np.ndarray, times: np.ndarray, probes: np.ndarray
) -> None:
    """Times are in samples, and lag 0 lies at the index `zero`."""
    real, imaginary, window = np.empty(len(samples)), np.empty(len(samples)), np.empty(len(samples))
    for row in range(len(omegas)):
        if times[row] == 0:
            continue
        width = PROBE_WIDTH * times[row]
        reach = PROBE_LAGS[-1] * times[row] + _PROBE_REACH * width
        first, stop = max(0, int(zero - reach) - 1), min(len(samples), int(zero + reach) + 2)
        # The carrier and the window by recurrences, which save two exponentials a sample.
        carrier = cmath.rect(1.0, omegas[row] * (zero - first))
        turn = cmath.rect(1.0, -omegas[row])
        for index in range(first, stop):
            real[index], imaginary[index] = (
                samples[index] * carrier.real,
                samples[index] * carrier.imag,
            )
            carrier *= turn
        for lag in range(len(PROBE_LAGS)):
            middle = zero + PROBE_LAGS[lag] * times[row]
            first = max(0, math.ceil(middle - _PROBE_REACH * width))
            stop = min(len(samples), int(middle + _PROBE_REACH * width) + 1)
            weights = window[: max(0, stop - first)]
            _fill_gaussian((first - middle) / width, 1 / width, weights)
            reals, imaginaries, real_sum, imaginary_sum = real[first:], imaginary[first:], 0.0, 0.0
            for index in range(len(weights)):
                real_sum += weights[index] * reals[index]
                imaginary_sum += weights[index] * imaginaries[index]
            probes[row, lag] = complex(real_sum, imaginary_sum)


@kernel
def _fill_gaussian(start: float, step: float, values: np.ndarray) -> None:
    """``exp(-x^2 / 2)`` at ``x = start + n step``.

    Four recurrences run side by side, since each step of one has to wait for the step before.
    """
    stride = 4 * step
    decay, shift = math.exp(-stride * stride), math.exp(-stride * step)
    gain_0, gain_1 = math.exp(-0.5 * start**2), math.exp(-0.5 * (start + step) ** 2)
    gain_2, gain_3 = (
        math.exp(-0.5 * (start + 2 * step) ** 2),
        math.exp(-0.5 * (start + 3 * step) ** 2),
    )
    ratio = math.exp(-stride * (start + 0.5 * stride))
    whole = len(values) // 4
    for block in range(whole):
        values[4 * block], values[4 * block + 1] = gain_0, gain_1
        values[4 * block + 2], values[4 * block + 3] = gain_2, gain_3
        gain_0, gain_1 = gain_0 * ratio, gain_1 * (ratio * shift)
        gain_2, gain_3 = gain_2 * (ratio * shift**2), gain_3 * (ratio * shift**3)
        ratio *= decay
    for index in range(4 * whole, len(values)):
        values[index], gain_0, gain_1 = gain_0, gain_1, gain_2


def probe_terms(bearings: Bearings, kr: np.ndarray) -> np.ndarray:
    """(paths, lags, ORDERS + 1): the probes that each term ``cos(m psi)`` of the energy gives."""
    count = math.ceil((kr.max() + ORDERS) / 2) + _SPARE_ANGLES
    angles = (np.arange(count) + 0.5) * np.pi / count
    half_angles = bearings.half_angles_rad[:, None]
    delays = np.arcsin(np.sin(half_angles) * np.cos(angles)) / half_angles
    waves = np.exp(-1j * kr[:, None] * delays) / count
    waves *= np.where(bearings.is_vertical[:, None], 1, np.cos(angles) ** 2)
    windows = np.exp(-0.5 * ((PROBE_LAGS[:, None] - delays[:, None]) / PROBE_WIDTH) ** 2)
    cosines = np.cos(np.outer(angles, np.arange(ORDERS + 1)))
    real, imaginary = (
        (windows * part[:, None]).reshape(-1, count) @ cosines for part in (waves.real, waves.imag)
    )
    return np.asarray((real + 1j * imaginary).reshape(len(kr), len(PROBE_LAGS), -1))


def model_probes(bearings: Bearings, kr: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """(paths, lags): the sum of `probe_terms` times the (paths, ORDERS + 1) `energies`.

    It is several times quicker than those terms are.
    """
    probes = np.zeros((len(kr), len(PROBE_LAGS)), complex)
    arrays = (energies, bearings.half_angles_rad, bearings.is_vertical, kr)
    _add_waves(*(np.require(array, requirements=["C", "W"]) for array in arrays), probes)
    probes *= np.exp(-0.5 * (PROBE_LAGS / PROBE_WIDTH) ** 2)
    return probes


@kernel
def _add_waves(
    energies: np.ndarray,
    half_angles_rad: np.ndarray,
    is_vertical: np.ndarray,
    kr: np.ndarray,
    probes: np.ndarray,
) -> None:
    """A window at k widths weighs a wave at x widths by exp(-x^2 / 2) exp(x)^k exp(-k^2 / 2). The
    last factor is left to the caller. The waves at psi and at pi - psi are added together: they
    arrive at opposite lags, and the odd orders of their energies have opposite signs."""
    last = len(PROBE_LAGS) - 1
    for path in range(len(kr)):
        half_angle, factors = half_angles_rad[path], energies[path]
        count = math.ceil(((kr[path] + ORDERS) / 2 + _SPARE_ANGLES) / 2)
        sine, direction = math.sin(half_angle), cmath.rect(1.0, np.pi / (4 * count))
        turn = direction * direction
        for _ in range(count):
            cosine = direction.real
            direction *= turn
            # Chebyshev's recurrence, in steps of two orders.
            double = 2 * (2 * cosine * cosine - 1)
            even, even_term, even_before = factors[0], 0.5 * double, 1.0
            odd, odd_term, odd_before = 0.0, cosine, cosine
            for order in range(1, ORDERS, 2):
                odd, even = odd + factors[order] * odd_term, even + factors[order + 1] * even_term
                odd_before, odd_term = odd_term, double * odd_term - odd_before
                even_before, even_term = even_term, double * even_term - even_before
            delay = math.asin(sine * cosine) / half_angle
            widths = delay / PROBE_WIDTH
            weight = math.exp(-widths * (0.5 * widths + last / 2)) / (2 * count)
            weight *= 1.0 if is_vertical[path] else cosine * cosine
            ratio, real, imaginary = (
                math.exp(widths),
                math.cos(kr[path] * delay),
                math.sin(kr[path] * delay),
            )
            for lag in range(last + 1):
                ahead, behind = weight * (even + odd), weight * (even - odd)
                probes[path, lag] += complex(ahead * real, -ahead * imaginary)
                probes[path, last - lag] += complex(behind * real, behind * imaginary)
                weight *= ratio
