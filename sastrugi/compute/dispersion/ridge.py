"""Follow one ridge through a whole frequency-time diagram, by dynamic programming.

Each row of the diagram is one filter, and offers its highest envelope maxima as candidates. A
ridge takes one candidate from a row or leaves the row out. It pays for weak candidates, for rows
left out, for jumps in time and for straying from a guide, and the cheapest ridge wins.

The costs are empirical. What matters is how they compare, which their comments give.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sastrugi.compute.jit import kernel

# More candidates keep a weak mode in play among stronger peaks; the time grows with their square.
_CANDIDATES = 6
# A row's costs are stated for this step in log period, so the filters' spacing does not matter.
_UNIT_LOG_STEP = 0.05
# A peak that is not its row's highest costs its log amplitude ratio, up to this.
_MAX_PEAK_COST = 1.0
# Leaving a row out costs more, so a weak, continuous mode beats a strong piece of another.
_SKIP_COST = 1.2
# The most rows that a ridge can bridge, as at a notch in the spectrum.
_MAX_SKIPPED = 5
# Group velocity may change as fast as period does for free.
_FREE_SLOPE = 1.0
# A skipped row adds only this share of that allowance, so that a gap is no cheap way to jump.
_FREE_SHARE_OF_SKIPPED = 0.5
# A jump beyond costs this much per unit of log time, which makes one of 10 % as dear as 40 % of
# period off the top.
_JUMP_COST = 80.0
# A peak on the guide earns this much. It is under _MAX_PEAK_COST, so in a clear row a guide alone
# cannot draw the ridge to a very weak peak.
_GUIDE_REWARD = 0.8
# The reward falls by this times the squared distance in spreads, and so is gone at four spreads.
_GUIDE_STIFFNESS = 0.05
# A row's costs are weighted by the SNR of its highest peak. The weight rises from 0 at about the
# SNR that noise reaches by itself,
_NOISE_SNR = 2
# to 1 at an SNR that is this much higher.
_SNR_RAMP = 3
# It never falls below this, so that a ridge is still traced through noise.
_LEAST_WEIGHT = 0.15
# Keeps logarithms and quotients finite where a value is zero.
_TINY = 1e-30


class Candidates(NamedTuple):
    """The highest envelope maxima of each filter, in no order.

    times_s : (paths, filters, candidates)
    heights : (paths, filters, candidates), in the unit of the signal; 0 marks an empty place
    """

    times_s: np.ndarray
    heights: np.ndarray


def no_candidates(paths: int, filters: int) -> Candidates:
    """Empty places for `find_peaks` to fill."""
    return Candidates(*np.zeros((2, paths, filters, _CANDIDATES)))


@kernel
def find_peaks(
    analytic: np.ndarray,
    paths: np.ndarray,
    filters: np.ndarray,
    durations_s: np.ndarray,
    firsts_s: np.ndarray,
    lasts_s: np.ndarray,
    candidates: Candidates,
) -> None:
    """Fill the `candidates` with each path's maxima between its `firsts_s` and `lasts_s`.

    `analytic` is complex64, (rows, samples), and `paths` and `filters` say what each row holds.
    A path's samples span its one of `durations_s`, from time 0. A maximum is placed between
    samples by a parabola through the log power, which is exact for a Gaussian.
    """
    size = analytic.shape[1]
    power = np.empty(size, np.float32)
    for row in range(len(analytic)):
        path = paths[row]
        times = candidates.times_s[path, filters[row]]
        heights = candidates.heights[path, filters[row]]
        step_s, first_s, last_s = durations_s[path] / size, firsts_s[path], lasts_s[path]
        first, stop = max(1, int(first_s / step_s)), min(size - 1, int(last_s / step_s) + 2)
        values, weakest = analytic[row, first - 1 : stop + 1], 0
        for n in range(len(values)):
            power[n] = values[n].real * values[n].real + values[n].imag * values[n].imag
        for n in range(1, len(values) - 1):
            # One test of all three is quicker than three, whose outcomes cannot be foreseen.
            is_maximum = (power[n] > power[n - 1]) & (power[n] >= power[n + 1])
            if is_maximum & (power[n] > heights[weakest] * heights[weakest]):
                log_before = math.log((power[n - 1] + _TINY) / power[n])
                log_after = math.log((power[n + 1] + _TINY) / power[n])
                shift = 0.5 * (log_before - log_after) / (log_before + log_after - _TINY)
                time = (first - 1 + n + shift) * step_s
                if first_s <= time <= last_s:
                    # The vertex is (after - before) shift / 4 higher in log power: half that in
                    # log amplitude.
                    rise = math.exp(0.125 * (log_after - log_before) * shift)
                    times[weakest], heights[weakest] = time, math.sqrt(power[n]) * rise
                    weakest = 0
                    for place in range(1, _CANDIDATES):
                        if heights[place] < heights[weakest]:
                            weakest = place


def track(
    candidates: Candidates,
    noise: np.ndarray,
    log_step: float,
    guide_times_s: np.ndarray,
    guide_spread: np.ndarray,
) -> np.ndarray:
    """The time in s of each path's cheapest ridge, (paths, filters); NaN where it has none.

    The filters are `log_step` apart in log period. The other arrays are (paths, filters). `noise`
    is the rms noise, in the unit of the heights. `guide_times_s`, where not NaN, favour the peaks
    within a few of their relative `guide_spread`.
    """
    times_s, heights = candidates
    tops, is_peak, row_share = heights.max(axis=2), heights > 0, log_step / _UNIT_LOG_STEP
    weights = np.clip((tops / (noise + _TINY) - _NOISE_SNR) / _SNR_RAMP, _LEAST_WEIGHT, 1)
    # The cost of leaving out all rows before each, and before the end.
    skipped = np.pad(np.cumsum(_SKIP_COST * weights * row_share, axis=1), ((0, 0), (1, 0)))
    log_times = np.log(np.maximum(times_s, _TINY))
    weakness = np.log(np.divide(tops[..., None], heights, np.ones_like(heights), where=is_peak))
    costs = weights[..., None] * np.minimum(_MAX_PEAK_COST, weakness)
    is_guided = guide_times_s > 0
    if is_guided.any():
        log_guides = np.log(np.where(is_guided, guide_times_s, np.nan))
        spreads = (log_times - log_guides[..., None]) / guide_spread[..., None]
        costs += np.fmin(_GUIDE_REWARD, _GUIDE_STIFFNESS * spreads**2) - _GUIDE_REWARD
    ridges_s = np.full(noise.shape, np.nan)
    costs = np.where(is_peak, costs * row_share, np.inf)
    _cheapest_ridges(times_s, log_times, costs, weights, skipped, log_step, ridges_s)
    return ridges_s


@kernel
def _cheapest_ridges(
    times_s: np.ndarray,
    log_times: np.ndarray,
    costs: np.ndarray,
    weights: np.ndarray,
    skipped: np.ndarray,
    log_step: float,
    ridges_s: np.ndarray,
) -> None:
    """`costs` are those of taking each candidate, and infinite for an empty place."""
    rows = times_s.shape[1]
    # The cost of the cheapest ridge that ends on each candidate, the least of those in each row,
    # and the flat index of the candidate before it; -1 if it starts there.
    total, least = np.empty((rows, _CANDIDATES)), np.empty(rows)
    origin = np.empty(rows * _CANDIDATES, np.int64)
    for path in range(len(times_s)):
        logs, skips = log_times[path], skipped[path]
        best_cost, end = np.inf, -1
        for row in range(rows):
            least[row] = np.inf
            for peak in range(_CANDIDATES):
                total[row, peak] = np.inf
                if costs[path, row, peak] == np.inf:
                    continue
                cheapest, came_from = skips[row], -1
                for before in range(row - 1, max(0, row - 1 - _MAX_SKIPPED) - 1, -1):
                    gap_cost = skips[row] - skips[before + 1]
                    if least[before] + gap_cost >= cheapest:
                        continue
                    skipped_rows = row - before - 1
                    free = _FREE_SLOPE * log_step * (1 + _FREE_SHARE_OF_SKIPPED * skipped_rows)
                    price = _JUMP_COST * max(weights[path, row], weights[path, before])
                    for source in range(_CANDIDATES):
                        jump = max(0.0, abs(logs[row, peak] - logs[before, source]) - free)
                        cost = total[before, source] + gap_cost + price * jump
                        if cost < cheapest:
                            cheapest, came_from = cost, before * _CANDIDATES + source
                origin[row * _CANDIDATES + peak] = came_from
                total[row, peak] = cheapest + costs[path, row, peak]
                least[row] = min(least[row], total[row, peak])
                cost_if_last = total[row, peak] + skips[rows] - skips[row + 1]
                if cost_if_last < best_cost:
                    best_cost, end = cost_if_last, row * _CANDIDATES + peak
        while end >= 0:
            row = end // _CANDIDATES
            ridges_s[path, row] = times_s[path, row, end % _CANDIDATES]
            end = origin[end]
