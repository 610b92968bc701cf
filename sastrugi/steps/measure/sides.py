"""Compare the causal and the acausal side of a stack, which must hold the same surface wave.

A wrong clock parts them. So does a storm off the line of the stations, whose wave arrives early on
one side. Every result is (paths, reported periods).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sastrugi.compute.dispersion import curves
from sastrugi.compute.dispersion.curves import Reading
from sastrugi.compute.dispersion.ftan import Curves
from sastrugi.steps.measure.analysis import Analysis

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
    are_two : (paths,), whether the stack has both sides, and one is not the other's mirror image
    """

    times_s: np.ndarray
    phases_rad: np.ndarray
    conflicts: np.ndarray
    are_two: np.ndarray


def compare_sides(analysis: Analysis) -> Sides:
    """All NaN for a stack that is one-sided or folded."""
    samples, most = analysis.ftan.windows.samples, analysis.signals.shape[1]
    signals, are_two = np.zeros((2, len(samples), most)), np.ones(len(samples), bool)
    for side, rows in zip(("causal", "acausal"), signals, strict=True):
        values, lengths = analysis.linear_side(side)
        rows[:, : values.shape[1]] = values[:, :most]
        are_two &= lengths >= samples
    signals *= np.arange(most) < samples[:, None]
    are_two &= (signals[0] != signals[1]).any(axis=1)
    if not are_two.any():
        nothing = np.full(analysis.at_periods.share.shape, np.nan)
        return Sides(nothing, nothing, nothing, are_two)
    # Each side finds a ridge by itself, since a wrong clock moves the two far apart.
    both = [analysis.ftan.measure(rows * are_two[:, None]) for rows in signals]
    at_filters = _gaps(analysis, both, analysis.at_filters, analysis.ftan.centres)
    at_periods = _gaps(analysis, both, analysis.at_periods, analysis.omegas)
    conflicts = _conflicts(at_filters, at_periods)
    return Sides(at_periods.times_s, at_periods.phases_rad, conflicts, are_two)


class _Gaps(NamedTuple):
    """Between the sides' arrivals, at some frequencies. Each field is (paths, frequencies).

    times_s, phases_rad : as in `Sides`
    shares : the size of the first, as a share of the measured time
    is_settled : whether the neighbours vouch for the measured arrival alone
    stretches : the number of the stretch of ridge
    """

    times_s: np.ndarray
    phases_rad: np.ndarray
    shares: np.ndarray
    is_settled: np.ndarray
    stretches: np.ndarray


def _conflicts(at_filters: _Gaps, at_periods: _Gaps) -> np.ndarray:
    """Judge each period by its whole stretch. The flags are (paths, periods, filters)."""
    shares, conflicts = at_filters.shares[:, None], at_periods.shares.copy()
    on_stretch = at_filters.stretches[:, None] == at_periods.stretches[..., None]
    along = on_stretch & np.isfinite(shares)
    compared = along.sum(axis=2)
    # One period alone agrees with the neighbours by chance too often.
    is_wide = along & (shares >= np.nan_to_num(conflicts)[..., None] / 2)
    is_vouched = 2 * (is_wide & at_filters.is_settled[:, None]).sum(axis=2) > is_wide.sum(axis=2)
    is_judged = compared >= _FEWEST_COMPARED
    conflicts[is_judged & is_vouched] = 0
    borrows = (
        is_judged & np.isnan(conflicts) & (compared >= _COMPARED_SHARE * on_stretch.sum(axis=2))
    )
    of_stretches = np.where(along[borrows], at_filters.shares[np.nonzero(borrows)[0]], np.nan)
    conflicts[borrows] = np.nanmedian(of_stretches, axis=1)
    return conflicts


def _gaps(analysis: Analysis, both: list[Curves], reading: Reading, omegas: np.ndarray) -> _Gaps:
    """`reading` places `omegas` on the measured curves."""
    arrivals = (_arrivals(side, analysis.ftan.centres, omegas) for side in both)
    sides_s, sides_rad = (np.array(values) for values in zip(*arrivals, strict=True))
    gaps_s = sides_s[1] - sides_s[0]
    expected_s = analysis.distances_km / analysis.from_guide("group_km_s", omegas)
    spreads = np.abs(np.log(sides_s / expected_s)) / analysis.from_guide("group_spread", omegas)
    is_measured = np.abs(sides_s - reading.times_s) < _SAME_ARRIVAL * np.abs(gaps_s)
    # A wave from beside the path is always early.
    is_other_wrong = (spreads[::-1] > _FAR_FROM_GUIDE) | (sides_s[::-1] < sides_s)
    is_settled = is_measured & (spreads < _NEAR_GUIDE) & is_other_wrong
    return _Gaps(
        times_s=gaps_s,
        phases_rad=curves.wrap(sides_rad[1] - sides_rad[0]),
        shares=np.abs(gaps_s) / reading.times_s,
        is_settled=is_settled.any(axis=0),
        stretches=reading.segments(analysis.unwrapped.segments),
    )


def _arrivals(
    side: Curves, centres: np.ndarray, omegas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One side's group times in s and phase lags in rad; NaN where it is not clear."""
    reading = Reading.of(side.peaks, centres, omegas)
    is_clear = reading.linear(side.snr) >= _SIDE_SNR
    return np.where(is_clear, reading.times_s, np.nan), np.where(is_clear, reading.phases(), np.nan)
