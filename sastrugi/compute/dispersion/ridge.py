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

    times_s : (filters, candidates)
    heights : (filters, candidates), in the unit of the signal; 0 marks an empty place
    """

    times_s: np.ndarray
    heights: np.ndarray


def no_candidates(filters: int) -> Candidates:
    """Empty places for `find_peaks` to fill."""
    return Candidates(np.zeros((filters, _CANDIDATES)), np.zeros((filters, _CANDIDATES)))


@kernel
def find_peaks(
    analytic: np.ndarray,
    step_s: float,
    first_s: float,
    last_s: float,
    times: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Fill the `Candidates` `times` and `heights` with the maxima from `first_s` to `last_s`.

    `analytic` is complex64, (filters, samples), with samples `step_s` apart from time 0. A maximum
    is placed between samples by a parabola through the log power, which is exact for a Gaussian.
    """
    first = max(1, int(first_s / step_s))
    stop = min(analytic.shape[1] - 1, int(last_s / step_s) + 2)
    power = np.empty(max(0, stop - first + 2), np.float32)
    for row in range(len(analytic)):
        parts = analytic[row, first - 1 : stop + 1].view(np.float32)
        for n in range(len(power)):
            power[n] = parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1]
        for n in range(1, len(power) - 1):
            if power[n] > power[n - 1] and power[n] >= power[n + 1]:
                weakest = np.argmin(heights[row])
                if power[n] <= heights[row, weakest] ** 2:
                    continue
                log_before = math.log((power[n - 1] + _TINY) / power[n])
                log_after = math.log((power[n + 1] + _TINY) / power[n])
                shift = 0.5 * (log_before - log_after) / (log_before + log_after - _TINY)
                time = (first - 1 + n + shift) * step_s
                if first_s <= time <= last_s:
                    # The vertex is (after - before) shift / 4 higher in log power: half that in
                    # log amplitude.
                    rise = math.exp(0.125 * (log_after - log_before) * shift)
                    times[row, weakest] = time
                    heights[row, weakest] = math.sqrt(power[n]) * rise


@kernel
def track(
    times: np.ndarray,
    heights: np.ndarray,
    noise: np.ndarray,
    log_step: float,
    guide_times: np.ndarray,
    guide_spread: np.ndarray,
) -> np.ndarray:
    """The time in s of the cheapest ridge in each row, (filters,); NaN where it has none.

    `times` and `heights` are `Candidates`, whose rows are `log_step` apart in log period. The
    other arrays are (filters,). `noise` is the rms noise, in the unit of `heights`. `guide_times`
    in s, where not NaN, favour the peaks within a few of their relative `guide_spread`.
    """
    rows, peaks = times.shape
    weights, skipped = _weights_and_skip_costs(heights, noise, log_step)
    log_times = np.log(np.maximum(times, _TINY))
    # The cost of the cheapest ridge that ends on each candidate, and the flat index of the
    # candidate before it; -1 if it starts there.
    total = np.full((rows, peaks), np.inf)
    origin = np.full((rows, peaks), -1)
    best_cost, best_end = np.inf, -1
    for row in range(rows):
        top = heights[row].max()
        for peak in range(peaks):
            if heights[row, peak] <= 0:
                continue
            cheapest = skipped[row]
            for before in range(max(0, row - 1 - _MAX_SKIPPED), row):
                free = _FREE_SLOPE * log_step * (1 + _FREE_SHARE_OF_SKIPPED * (row - before - 1))
                price = _JUMP_COST * max(weights[row], weights[before])
                for source in range(peaks):
                    jump = max(0.0, abs(log_times[row, peak] - log_times[before, source]) - free)
                    cost = total[before, source] + skipped[row] - skipped[before + 1] + price * jump
                    if cost < cheapest:
                        cheapest = cost
                        origin[row, peak] = before * peaks + source
            peak_cost = weights[row] * min(_MAX_PEAK_COST, math.log(top / heights[row, peak]))
            if guide_times[row] > 0:
                spreads = (log_times[row, peak] - math.log(guide_times[row])) / guide_spread[row]
                forfeit = min(_GUIDE_REWARD, _GUIDE_STIFFNESS * spreads * spreads)
                peak_cost += forfeit - _GUIDE_REWARD
            total[row, peak] = cheapest + peak_cost * log_step / _UNIT_LOG_STEP
            cost_if_last = total[row, peak] + skipped[rows] - skipped[row + 1]
            if cost_if_last < best_cost:
                best_cost, best_end = cost_if_last, row * peaks + peak
    return _trace_back(times, origin, best_end)


@kernel
def _weights_and_skip_costs(
    heights: np.ndarray, noise: np.ndarray, log_step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's weight, (rows,), and the cost of leaving out all rows before it, (rows + 1,)."""
    weights = np.empty(len(heights))
    skipped = np.zeros(len(heights) + 1)
    for row in range(len(heights)):
        snr = heights[row].max() / (noise[row] + _TINY)
        weights[row] = min(1.0, max(_LEAST_WEIGHT, (snr - _NOISE_SNR) / _SNR_RAMP))
        skipped[row + 1] = skipped[row] + _SKIP_COST * weights[row] * log_step / _UNIT_LOG_STEP
    return weights, skipped


@kernel
def _trace_back(times: np.ndarray, origin: np.ndarray, end: int) -> np.ndarray:
    """The times of the ridge that ends on the candidate with the flat index `end`."""
    ridge = np.full(len(times), np.nan)
    while end >= 0:
        row, peak = divmod(end, times.shape[1])
        ridge[row] = times[row, peak]
        end = origin[row, peak]
    return ridge
