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
from sastrugi.compute.jit import kernel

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
_SPARE_ANGLES = 10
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
    angles = np.outer(azimuths_rad, np.arange(ORDERS + 1))
    return np.hstack([np.cos(angles), np.sin(angles[:, 1:])])


@kernel
def probe(
    samples: np.ndarray, lag_start_s: float, delta_s: float, omegas: np.ndarray, times_s: np.ndarray
) -> np.ndarray:
    """(frequencies, lags): the probes of a two-sided correlation at `omegas` in rad/s.

    `times_s` has the group time at each frequency. Where that is NaN, so are the probes.
    """
    probes = np.zeros((len(omegas), len(PROBE_LAGS)), np.complex128)
    for row in range(len(omegas)):
        if not times_s[row] > 0:
            probes[row] = np.nan
            continue
        width = PROBE_WIDTH * times_s[row] / delta_s  # in samples, as `middle` is
        turn = cmath.exp(-1j * omegas[row] * delta_s)
        for lag in range(len(PROBE_LAGS)):
            middle = (PROBE_LAGS[lag] * times_s[row] - lag_start_s) / delta_s
            first = max(0, math.ceil(middle - _PROBE_REACH * width))
            stop = min(len(samples), int(middle + _PROBE_REACH * width) + 1)
            # The window and the carrier by a recurrence, which saves two exponentials a sample.
            offset = (first - middle) / width
            carrier = -1j * omegas[row] * (lag_start_s + first * delta_s)
            factor = cmath.exp(carrier - 0.5 * offset**2)
            ratio, decay = turn * math.exp(-(offset + 0.5 / width) / width), math.exp(-1 / width**2)
            for index in range(first, stop):
                probes[row, lag] += samples[index] * factor
                factor *= ratio
                ratio *= decay
    return probes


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
    terms = (windows * waves[:, None]).reshape(-1, count) @ cosines
    return np.asarray(terms.reshape(len(kr), len(PROBE_LAGS), -1))
