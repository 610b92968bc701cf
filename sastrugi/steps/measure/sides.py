"""Compare the causal and the acausal side of a stack, which must hold the same surface wave.

A wrong clock parts them. So does a storm off the line of the stations, whose wave arrives early on
one side. `omegas` are frequencies in rad/s, and every result has one value for each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.compute.dispersion import curves
from sastrugi.compute.dispersion.curves import Reading
from sastrugi.compute.dispersion.ftan import Curve, Ftan
from sastrugi.steps.measure.analysis import Analysis, Guide, Stack

_SIDES = ("causal", "acausal")
# Two sides are compared only where each is clear enough to be measured by itself. It is the default
# of select.min_snr.
_SIDE_SNR = 5.0
# The measured arrival is that of one side if it lies within this share of the gap between the two.
_SAME_ARRIVAL = 0.25
# That is the surface wave if it lies within this many spreads of what the neighbours expect,
_NEAR_GUIDE = 2
# and the other side's arrival is earlier, or lies beyond this many.
_FAR_FROM_GUIDE = 3
# A stretch of ridge is judged by its compared filters if it has this many, about a filter's width.
_FEWEST_COMPARED = 4
# They speak for the rest of it if they are this share of it.
_COMPARED_SHARE = 1 / 3


class Sides(NamedTuple):
    """The acausal side's arrival less the causal side's; NaN unless both sides are clear.

    times_s, phases_rad : in group time and in phase lag
    conflicts : the size of the first, as a share of the measured time. It is 0 on a stretch of
        ridge that the neighbouring paths vouch for. Where a side is unclear, it is the median
        along the same stretch.
    """

    times_s: np.ndarray
    phases_rad: np.ndarray
    conflicts: np.ndarray


def compare_sides(stack: Stack, analysis: Analysis, guide: Guide, omegas: np.ndarray) -> Sides:
    """All NaN for a stack that is one-sided or folded."""
    ftan = analysis.ftan
    if not stack.has_two_sides(ftan.samples):
        return Sides(*np.full((3, len(omegas)), np.nan))
    # Each side finds a ridge by itself, since a wrong clock moves the two far apart.
    both = [ftan.measure(stack.side(stack.linear, side)[: ftan.samples]) for side in _SIDES]
    (causal_s, causal_rad), (acausal_s, acausal_rad) = (_arrivals(ftan, c, omegas) for c in both)

    at_filters, at_omegas = (_gaps(analysis, guide, both, at) for at in (ftan.centres, omegas))
    conflicts = at_omegas.shares.copy()
    for row, stretch in enumerate(at_omegas.stretches):
        on_stretch = at_filters.stretches == stretch
        along = on_stretch & np.isfinite(at_filters.shares)
        if along.sum() < _FEWEST_COMPARED:
            continue
        # One period alone agrees with the neighbours by chance too often.
        is_wide = along & (at_filters.shares >= np.nan_to_num(conflicts[row]) / 2)
        if 2 * at_filters.is_settled[is_wide].sum() > is_wide.sum():
            conflicts[row] = 0
        elif np.isnan(conflicts[row]) and along.sum() >= _COMPARED_SHARE * on_stretch.sum():
            conflicts[row] = np.median(at_filters.shares[along])
    return Sides(acausal_s - causal_s, curves.wrap(acausal_rad - causal_rad), conflicts)


class _Gaps(NamedTuple):
    """At some frequencies: the gap between the sides' arrivals as a share of the measured time,
    whether the neighbours vouch for the measured one alone, and the number of its stretch."""

    shares: np.ndarray
    is_settled: np.ndarray
    stretches: np.ndarray


def _gaps(analysis: Analysis, guide: Guide, both: list[Curve], omegas: np.ndarray) -> _Gaps:
    ftan, reading = analysis.ftan, analysis.read(omegas)
    sides_s = np.array([_arrivals(ftan, curve, omegas)[0] for curve in both])
    gaps_s = np.abs(sides_s[1] - sides_s[0])
    expected_s = ftan.distance_km / ftan.interpolate(guide["group_km_s"], omegas)
    spreads = np.abs(np.log(sides_s / expected_s)) / ftan.interpolate(guide["group_spread"], omegas)
    is_measured = np.abs(sides_s - reading.times_s) < _SAME_ARRIVAL * gaps_s
    # A wave from beside the path is always early.
    is_other_wrong = (spreads[::-1] > _FAR_FROM_GUIDE) | (sides_s[::-1] < sides_s)
    is_settled = is_measured & (spreads < _NEAR_GUIDE) & is_other_wrong
    stretches = reading.segments(curves.unwrap(analysis.curve.peaks, analysis.snr).segments)
    return _Gaps(gaps_s / reading.times_s, is_settled.any(axis=0), stretches)


def _arrivals(ftan: Ftan, curve: Curve, omegas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One side's group times in s and phase lags in rad; NaN where it is not clear."""
    reading = Reading.of(curve.peaks, ftan.centres, omegas)
    is_clear = reading.linear(curve.snr) >= _SIDE_SNR
    return np.where(is_clear, reading.times_s, np.nan), np.where(is_clear, reading.phases(), np.nan)
