"""The coherences of plane waves whose energy varies with direction (Cox 1973), at one frequency.

With the energy ``a_0 + sum(a_m cos(m b) + b_m sin(m b))`` from the back azimuth b, a pair at the
distance r and the azimuth z has the coherence

    a_0 J_0(kr) + sum((-i)^m J_m(kr) (a_m cos(m z) + b_m sin(m z))),

whose phase is positive for a wave that reaches the first station first. Even orders make the real
part, and odd ones the imaginary part. The coefficients have a Gaussian prior, whose size and
smoothness the data choose, and are integrated out. So an order that the pairs fix is corrected for,
and one that they cannot fix adds to the velocity's variance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

# Pairs count until they have faded by this many sigmas, which leaves 4 % of their coherence.
_FADED_SIGMAS = 2.5
# J_m(kr) dies away once m is above kr, and within this many more orders.
_SPARE_ORDERS = 4
# The highest order: it describes a source 5 degrees wide, and bounds the time.
_MOST_ORDERS = 72
_ORDERS = np.arange(_MOST_ORDERS + 1)
# Bessel functions are interpolated in a table with this step in kr, to 3e-5. It ends where pairs
# have faded away, and comes from transforms that are long enough not to alias up to there.
_TABLE_STEP = 0.02
_TABLE_END = 160
_TABLE_TRANSFORM = 512

# The priors that are tried. Sources of this many radians in width, from a point to a quadrant ...
_WIDTHS_RAD = (0.0, 0.08, 0.2, 0.5)
# ... give coefficients of these variances. One plane wave alone has 2.
_VARIANCES = np.geomspace(1e-5, 2, 12)
# By width and order, the share of that variance. A scan of many velocities takes every other one.
_SHAPES = np.exp(-np.square(np.outer(_WIDTHS_RAD, _ORDERS)))
_SCANNED_SHAPES = slice(None, None, 2)
# No noise is taken to be more even than this, since sources on opposite sides leave no imaginary
# part, and a line of stations cannot see them. The lowest orders have at least this sigma, as a
# share of a_0, which falls off as for sources of this width.
_LEAST_UNEVENNESS = 0.7
_LEAST_UNEVEN_WIDTH_RAD = 0.3
# The prior variance of a_0, which leaves it free.
_FREE_VARIANCE = 100.0
# The least coherent share. At 0 the derivatives would vanish, and below it J0 would turn over.
LEAST_COHERENT_SHARE = 0.02
# Only guards divisions by zero.
_TINY = 1e-30


class Solution(NamedTuple):
    """The sources that fit one frequency, and what they leave to say of the velocity.

    coefficients : (orders + 1,), a_m + i b_m
    predicted : (pairs,), the complex coherences
    step : the change of log velocity that the data ask for
    noise_variance, source_variance : its variance from the coherences' errors, if those were
        independent, and from the sources that the pairs cannot tell
    scale : the factor, 1 or more, by which the residuals' variance exceeds that of the errors
    pulls : (pairs,), each pair's part in `step`
    freedom : (2,), the number of parameters spent on the real parts, and on the imaginary ones
    """

    coefficients: np.ndarray
    predicted: np.ndarray
    step: float
    noise_variance: float
    source_variance: float
    scale: float
    pulls: np.ndarray
    freedom: np.ndarray


@dataclass(frozen=True)
class _Part:
    """The real or the imaginary parts, as a linear problem in units of their errors.

    `design` and its derivative by log velocity, `slopes`, are (pairs, terms). `orders` is (terms,).
    """

    orders: np.ndarray
    design: np.ndarray
    slopes: np.ndarray

    @cached_property
    def gram(self) -> np.ndarray:
        return np.asarray(self.design.T @ self.design)

    def inverse(self, variances: np.ndarray) -> np.ndarray:
        """The posterior covariance of the terms, for their prior `variances`."""
        scales = np.sqrt(np.outer(variances, variances))
        return np.asarray(np.linalg.inv(self.gram * scales + np.eye(len(scales))) * scales)

    def evidence(self, data: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The misfits of (sets, pairs) as (sets, `_VARIANCES`), and the log determinants of their
        covariance as (`_VARIANCES`,), when the orders have each variance times `shape`."""
        gram, pulls, misfits = self.gram, data @ self.design, np.square(data).sum(axis=1)
        volume = 0.0
        if self.orders[0] == 0:  # a_0 is free, but for its sign
            energy = gram[0, 0] + 1
            misfits -= np.maximum(pulls[:, 0], 0) ** 2 / energy
            pulls = pulls - np.outer(pulls[:, 0], gram[0]) / energy
            gram, volume = gram - np.outer(gram[0], gram[0]) / energy, math.log(energy)
        sigmas = np.sqrt(shape[self.orders]) * (self.orders > 0)
        strengths, directions = np.linalg.eigh(gram * np.outer(sigmas, sigmas))
        growths = 1 + np.outer(np.maximum(strengths, 0), _VARIANCES)
        explained = np.square((sigmas * pulls) @ directions) @ (_VARIANCES / growths)
        return misfits[:, None] - explained, volume + np.log(growths).sum(axis=0)


def harmonics_of(azimuths_rad: np.ndarray) -> np.ndarray:
    """``exp(i m z)`` of the pairs' azimuths, as (pairs, orders)."""
    return np.asarray(np.exp(1j * np.outer(azimuths_rad, _ORDERS)))


class SourceFit:
    """Fits sources to complex coherences that have `weights` of one over their variance.

    `kr` is each pair's length in radians of the wave, and `harmonics` are from `harmonics_of`.
    Coherence fades as ``exp(-(blur kr)^2 / 2)``. A wave from the east that is 2 % faster than `kr`
    supposes:

    >>> kr, azimuths = np.linspace(1, 6, 60), 2.4 * np.arange(60)
    >>> values = np.exp(-1j * kr / 1.02 * np.sin(azimuths))
    >>> fit = SourceFit(kr, harmonics_of(azimuths), np.full(60, 1e4), blur=0.001)
    >>> solution = fit.solve(values, fit.likeliest_prior(values))
    >>> round(solution.step, 2), round(np.degrees(np.angle(solution.coefficients[1])))
    (0.02, 90)
    """

    def __init__(
        self, kr: np.ndarray, harmonics: np.ndarray, weights: np.ndarray, blur: float
    ) -> None:
        reach = kr[kr < _FADED_SIGMAS / blur].max(initial=0)
        self.highest = min(math.ceil(reach) + _SPARE_ORDERS, _MOST_ORDERS)
        self._roots = np.sqrt(weights)
        scales = np.exp(-0.5 * (blur * kr) ** 2) * self._roots
        bessels = _bessels(kr, self.highest + 1) * scales[:, None]
        below = np.hstack([-bessels[:, 1:2], bessels[:, :-2]])
        slopes = kr[:, None] * (bessels[:, 1:] - below) / 2
        self._parts = []
        for parity in (0, 1):
            orders = np.arange(parity, self.highest + 1, 2)
            turned = harmonics[:, orders] * (-1) ** ((orders + 1) // 2)
            # Each order has a cosine and a sine. The sine of order 0 is a column of zeros.
            design, derivative = (
                np.ascontiguousarray(turned * radial[:, orders]).view(float)
                for radial in (bessels, slopes)
            )
            self._parts.append(_Part(orders.repeat(2), design, derivative))

    def log_likelihoods(self, values: np.ndarray, least_variances: np.ndarray) -> np.ndarray:
        """That of each of (sets, pairs), whose errors have at least the variances (sets,).

        The weights must all be the same.
        """
        weight = self._roots[0] ** 2
        costs, _ = self._costs(values, _SHAPES[_SCANNED_SHAPES], least_variances * weight)
        total = np.logaddexp.reduce(-costs.reshape(len(values), -1), axis=1)
        return np.asarray(total - math.log(costs[0].size) + len(self._roots) * math.log(weight))

    def likeliest_prior(self, values: np.ndarray) -> np.ndarray:
        """The prior variance of each order, over the scale of the errors, for `values` of (pairs,).

        It is the mean of the trial priors, weighted by how likely each makes the data.
        """
        [costs], [scales] = self._costs(values[None], _SHAPES, np.ones(1))
        chances = np.exp(costs.min() - costs)
        chances /= chances.sum()
        variances = (chances @ _VARIANCES) @ _SHAPES
        variances[0] = _FREE_VARIANCE
        real = self._parts[0]
        terms = real.inverse(variances[real.orders]) @ (values.real * self._roots @ real.design)
        sigma = _LEAST_UNEVENNESS * np.clip(terms[0], LEAST_COHERENT_SHARE, 1)
        least = sigma**2 * np.exp(-((_LEAST_UNEVEN_WIDTH_RAD * _ORDERS) ** 2))
        return np.asarray(np.maximum(variances, least / np.sum(chances * scales)))

    def solve(self, values: np.ndarray, variances: np.ndarray) -> Solution:
        """The fit to `values` of (pairs,), under a prior from `likeliest_prior`."""
        data = np.array([values.real, values.imag]) * self._roots
        coefficients = np.zeros(self.highest + 1, complex)
        predicted, slopes, levers = np.zeros((3, *data.shape))
        freedom, volume_slope = np.zeros(2), 0.0
        for parity, part in enumerate(self._parts):
            terms, inverse = _terms(part, data[parity], variances[part.orders])
            coefficients[parity::2] = terms.view(complex)
            predicted[parity], slopes[parity] = part.design @ terms, part.slopes @ terms
            # The part of the derivative that other sources cannot imitate.
            imitated = part.design @ (inverse @ (slopes[parity] @ part.design))
            levers[parity] = slopes[parity] - imitated
            freedom[parity] = np.sum(inverse * part.gram)
            volume_slope += np.sum(inverse * (part.design.T @ part.slopes))
        residuals, information = data - predicted, max(np.sum(levers * slopes), _TINY)
        scale = max(np.square(residuals).sum() / (data.size - freedom.sum()), 1)
        noise_variance = np.square(levers).sum() / information**2
        # Shorter waves give the series more ways to fit, which `volume_slope` makes them pay for.
        pull = np.sum(slopes * residuals) - scale * volume_slope
        return Solution(
            coefficients=coefficients,
            predicted=(predicted[0] + 1j * predicted[1]) / self._roots,
            step=float(pull / information),
            noise_variance=noise_variance,
            source_variance=scale * max(1 / information - noise_variance, 0),
            scale=scale,
            pulls=np.sum(levers * residuals, axis=0) / information,
            freedom=freedom,
        )

    def _costs(
        self, values: np.ndarray, shapes: np.ndarray, least_scales: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Minus the log-likelihood of each trial prior, and the factor on the errors' variance that
        it asks for. Both are (sets, shapes, `_VARIANCES`)."""
        misfits = np.zeros((len(values), len(shapes), len(_VARIANCES)))
        volumes = np.zeros(misfits.shape[1:])
        for part, data in zip(self._parts, (values.real, values.imag), strict=True):
            for index, shape in enumerate(shapes):
                misfit, volume = part.evidence(data * self._roots, shape)
                misfits[:, index] += misfit
                volumes[index] += volume
        count = 2 * len(self._roots)
        scales = np.maximum(misfits / count, least_scales[:, None, None])
        return (misfits / scales + count * np.log(scales) + volumes) / 2, scales


def energies(coefficients: np.ndarray, back_azimuths_deg: np.ndarray) -> np.ndarray:
    """The energy from evenly spaced directions, with a mean of 1.

    The series is tapered to the orders that this spacing can show, and negative ripples are cut.
    """
    highest = len(back_azimuths_deg) // 2
    orders = np.arange(min(len(coefficients), highest))
    tapered = coefficients[orders] * np.cos(np.pi / 2 * orders / highest) ** 2
    turns = np.exp(-1j * np.outer(np.radians(back_azimuths_deg), orders))
    positive = np.maximum((turns @ tapered).real, 0)
    return np.asarray(positive / positive.mean())


def _terms(part: _Part, data: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest terms and their covariance. a_0 is held where it would pass its limits."""
    inverse = part.inverse(variances)
    terms = inverse @ (data @ part.design)
    if part.orders[0] > 0 or LEAST_COHERENT_SHARE <= terms[0] <= 1:
        return terms, inverse
    share = np.clip(terms[0], LEAST_COHERENT_SHARE, 1)
    inverse = part.inverse(np.append(0, variances[1:]))
    terms = inverse @ ((data - share * part.design[:, 0]) @ part.design)
    terms[0] = share
    return terms, inverse


def _bessels(kr: np.ndarray, highest: int) -> np.ndarray:
    """J_0 to J_highest, as (pairs, orders)."""
    table = _bessel_table()
    rows, shares = np.divmod(np.minimum(kr / _TABLE_STEP, len(table) - 2), 1)
    lower, upper = (table[rows.astype(int) + step, : highest + 1] for step in (0, 1))
    return np.asarray(lower + shares[:, None] * (upper - lower))


@cache
def _bessel_table() -> np.ndarray:
    """J_m(x) is the m-th Fourier coefficient of exp(i x sin(angle))."""
    sines = np.sin(2 * np.pi * np.arange(_TABLE_TRANSFORM) / _TABLE_TRANSFORM)
    waves = np.exp(1j * np.outer(np.arange(0, _TABLE_END, _TABLE_STEP), sines))
    return np.ascontiguousarray(fft.fft(waves, norm="forward")[:, : _MOST_ORDERS + 2].real)
